"""Export a controller's calls: its versions, and the structs of core/control."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxrestart.core.layout import Record, fields
from cvxrestart.export import control_data
from cvxrestart.export.control_data import Numbers
from cvxrestart.export.data import StaticData
from cvxrestart.export.embedding import Embedded
from cvxrestart.export.fill import fill
from cvxrestart.export.sampling import Completion
from cvxrestart.export.solvers import DeclaredSolver
from cvxrestart.export.sources import parts_of_route
from cvxrestart.parts import ProgramParts

_ABSENT = -1


class VersionDesign(NamedTuple):
    """A compiled problem of a controller, and by name the Parameters that each call sets."""

    program: ProgramParts
    parameters: Mapping[str, Any]
    released: VersionDesign | None


class ControlDesign(NamedTuple):
    """All that a controller does around its solve. `inputs` is the Variable of its planned inputs,
    and the `Numbers` are the constants of the structs in core/control, by the names there."""

    plain: VersionDesign
    preview: VersionDesign | None
    inputs: Any
    complete: Completion
    controller: Numbers
    goals: Numbers
    target: Numbers
    fitter: Numbers | None
    observer: Numbers | None


class EmbeddedControl:
    """A design with the route of each version. One that is the `main` problem shares its solver."""

    def __init__(
        self, design: ControlDesign, main: Embedded, embed: Callable[[ProgramParts], Embedded]
    ) -> None:
        self._design = design
        self._versions: dict[str, tuple[VersionDesign, Embedded]] = {}
        for name, version in (("plain", design.plain), ("preview", design.preview)):
            while version:
                is_main = version.program.model is main.model
                self._versions[name] = version, main if is_main else embed(version.program)
                name, version = f"{name}_released", version.released
        every = [embedded for _, embedded in self._versions.values()]
        self.plain = every[0]
        self.max_iter: int = max(embedded.options.settings["max_iter"] for embedded in every)
        optional = {
            "PREVIEW": design.preview,
            "HARMONIC_FIT": design.fitter,
            "OBSERVER": design.observer,
        }
        self.parts = {"CONTROL", "CONDENSED", *filter(optional.get, optional)}
        self.parts = self.parts.union(*(parts_of_route(e.route, e.options) for e in every))

    def render(
        self, main: DeclaredSolver, words: dict[str, Any], data: StaticData
    ) -> tuple[str, str]:
        """What it adds to the header and to the source."""
        design, sizes = self._design, self._design.controller
        definitions, checks, loads = [], [], []
        for name, (version, embedded) in reversed(self._versions.items()):
            is_main = embedded is main.embedded
            solver = main if is_main else DeclaredSolver(embedded, name, words["prefix"], data)
            definitions.append(self._version(name, version, solver, data))
            of_calls = {parameter.id for parameter in version.parameters.values()}
            others = [member for member in main.inputs if member.leaf.id not in of_calls]
            loads += solver.loads(others, f"cr_data_{name}_theta")
            checks = solver.loads(others, None)

        data.struct(control_data.controller(sizes), "controller", constant=True)
        data.struct(
            control_data.goals(sizes, design.goals, design.target, design.fitter, data.real),
            "goals",
            False,
        )
        words = words | {
            "states": sizes["states"],
            "inputs": sizes["inputs"],
            "outputs": sizes["outputs"],
            "disturbances": sizes["disturbances"],
            "rows": design.goals["rows"],
            "control_max_iter": self.max_iter,
            "versions": "\n".join(definitions),
            "preview": "preview" if design.preview else "plain",
            "checks": "\n".join(checks),
            "loads": "\n".join(loads),
            "on_reset": "",
        }
        templates = ["control"]
        if design.observer:
            data.struct(control_data.observer(sizes, design.observer, data.real), "observer", False)
            words["on_reset"] = (
                "    cr_restart_observer(&cr_data_controller, &cr_data_observer, 0);\n"
            )
            templates.append("observer")
        header, source = (
            "".join(fill(f"{name}.{kind}", words) for name in templates) for kind in "hc"
        )
        return header, source

    def _version(
        self, name: str, version: VersionDesign, solver: DeclaredSolver, data: StaticData
    ) -> str:
        theta = solver.embedded.theta
        slots = dict.fromkeys(fields("cr_slots"), _ABSENT)
        slots |= {key: theta.entries[p.id].offset for key, p in version.parameters.items()}
        data.struct(Record("cr_slots", **slots), f"{name}_slots", constant=True)
        start = np.array(solver.example[: len(theta.low)])
        array = data.array(f"{name}_theta", "cr_real", start, constant=False)
        statements = solver.solve_for_first_row(self._design.inputs, array)
        words = {
            "name": name,
            "statements": "\n".join(f"    {statement}" for statement in statements),
            "released": f"&cr_version_{name}_released" if version.released else "0",
        }
        return fill("version.c", words)
