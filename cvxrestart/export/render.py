"""Write the text of an export: the solver's header and source, the example and the Makefile."""

from __future__ import annotations

import textwrap

import numpy as np

from cvxrestart.core.binding import STATUSES
from cvxrestart.core.layout import enumerators
from cvxrestart.export.control import EmbeddedControl
from cvxrestart.export.data import StaticData
from cvxrestart.export.embedding import Embedded
from cvxrestart.export.fill import fill
from cvxrestart.export.members import declarations, initialiser
from cvxrestart.export.solvers import DeclaredSolver
from cvxrestart.export.sources import core_text, parts_of_route
from cvxrestart.export.summary import WorstCase
from cvxrestart.result import ANSWERED

# How far the example may be from Python's answer, in tolerances of the solver, and at least.
_EXAMPLE_SLACK, _EXAMPLE_FLOOR = 100, 1e-4
_COMMENT_WIDTH = 96


def render(
    embedded: Embedded,
    control: EmbeddedControl | None,
    worst_case: WorstCase | None,
    prefix: str,
    data: StaticData,
) -> dict[str, str]:
    """The text of each file, by name. `data` ends up with the sizes."""
    route, settings, single = embedded.route, embedded.options.settings, data.real is np.float32
    solver = DeclaredSolver(embedded, "solver", prefix, data)
    data.struct(settings, "settings", constant=True)
    statuses = [f"{prefix}_{status}".upper() for status in STATUSES]
    methods = ", ".join(route.methods_for(embedded.options))
    words = {
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "real": "float" if single else "double",
        "description": f"structure {route.structure}, methods {methods}",
        "worst_case": _worst_case(worst_case, prefix),
        "parameters": declarations(solver.inputs, f"{prefix}_real"),
        "variables": declarations(solver.outputs, f"{prefix}_real"),
        "answer": solver.answer,
        "last_slot": len(embedded.theta.low) - 1,
        "solve": solver.whole_solve(),
        "loads": "\n".join(solver.loads(solver.inputs, solver.answer)),
        "stores": "\n".join(solver.stores()),
        "objective": textwrap.indent("\n".join(solver.objective()), "    "),
        "statuses": "\n".join(
            f"    case {own}: return {public};"
            for own, public in zip(enumerators("cr_status"), statuses, strict=True)
            if own != "CR_RUNNING"
        ),
        "sign": "-" * (embedded.model.sign < 0),
        "max_iter": settings["max_iter"],
        "warm_start": int(settings["warm_start"]),
        "eps_abs": data.number(settings["eps_abs"]),
        "eps_rel": data.number(settings["eps_rel"]),
        "default_parameters": initialiser(solver.inputs, solver.example, data),
    }
    words |= _example(solver, prefix, data)
    parts = parts_of_route(route, embedded.options) | (control.parts if control else set())
    header, source = control.render(solver, words, data) if control else ("", "")
    types = "#define CR_SINGLE\n" * single + f"#define CR_INDEX {data.index_type}\n"
    words |= {
        "control_header": header,
        "control_source": source,
        "core": types + core_text(parts),
        "data": "\n".join(data.declarations),
        "constant_bytes": data.constant_bytes,
        "workspace_bytes": data.workspace_bytes,
    }
    names = {name: name for name in ("main.c", "Makefile")}
    names |= {f"{prefix}_{name}": name for name in ("solver.h", "solver.c")}
    return {name: fill(template, words) for name, template in names.items()}


def _example(solver: DeclaredSolver, prefix: str, data: StaticData) -> dict[str, str]:
    example, settings = solver.embedded.example, solver.embedded.options.settings
    answered = example.status in ANSWERED
    check = "error = worse(error, got.{entry}, expected.{entry});"
    tolerance = max(_EXAMPLE_SLACK * max(settings["eps_abs"], settings["eps_rel"]), _EXAMPLE_FLOOR)
    return {
        "expected": initialiser(solver.outputs if answered else [], solver.example, data),
        "expected_status": f"{prefix}_{example.status}".upper(),
        "expected_objective": data.number(example.value if answered else 0),
        "checks": "\n".join(member.for_each(check) for member in solver.outputs),
        "tolerance": f"{tolerance:g}",
    }


def _worst_case(found: WorstCase | None, prefix: str) -> str:
    if found is None:
        return ""
    comment = "\n * ".join(textwrap.wrap(repr(found), _COMMENT_WIDTH))
    return (
        f"\n/* {comment} */\n#define {prefix.upper()}_SAMPLED_ITERATIONS {found.iterations}\n"
        f"#define {prefix.upper()}_SAMPLED_OPERATIONS {found.operations}\n"
    )
