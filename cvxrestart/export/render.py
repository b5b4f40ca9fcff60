"""Fill the templates: the solver's header and source, the example and the Makefile."""

from __future__ import annotations

import string
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from cvxrestart.batch.theta import Theta
from cvxrestart.core.binding import STATUSES
from cvxrestart.core.layout import Zeros, enumerators
from cvxrestart.export.data import StaticData
from cvxrestart.export.members import Member, declarations, initialiser, members
from cvxrestart.options import Options
from cvxrestart.plugin.model import Model
from cvxrestart.result import ANSWERED, Result, canonical_answer
from cvxrestart.workspace.route import Route

# How far the example may be from Python's answer, in tolerances of the solver, and at least.
_EXAMPLE_SLACK, _EXAMPLE_FLOOR = 100, 1e-4


class _Template(string.Template):
    delimiter = "@"  # make has a use for the dollar


def render(
    model: Model,
    route: Route,
    options: Options,
    parts: Mapping[str, bool],
    theta: Theta,
    example: Result,
    prefix: str,
    data: StaticData,
) -> dict[str, str]:
    """The text of each file, by name. `data` ends up with the sizes."""
    leaves = {variable.id: variable for variable in model.problem.variables()}
    inputs = members(((e.parameter, e.offset) for e in theta.entries.values()), prefix)
    outputs = members(((leaves[key], at[0].start) for key, at in model.places.items()), prefix)
    settings, single = options.settings, data.real is np.float32
    data.struct(route.solver, "solver", constant=False)
    data.struct(settings, "settings", constant=True)
    data.array("answer", "cr_real", Zeros(route.duals.shape[1]), constant=False)
    rules = (theta.low > -1) + 2 * (theta.high < 1) + 4 * np.isinf([theta.low, theta.high]).any(0)
    rules_name = data.array("rules", "unsigned char", rules.astype(np.uint8), constant=True)
    stores = [_store(member, model.places[member.leaf.id][2], data) for member in outputs]
    load = "valid &= cr_take_value(parameters->{{entry}}, {} + {{place}});"
    check = "error = worse(error, got.{entry}, expected.{entry});"
    answered = example.status in ANSWERED
    statuses = [f"{prefix}_{status}".upper() for status in STATUSES]
    tolerance = max(_EXAMPLE_SLACK * max(settings["eps_abs"], settings["eps_rel"]), _EXAMPLE_FLOOR)
    methods = ", ".join(route.methods_for(options))
    words = {
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "real": "float" if single else "double",
        "description": f"structure {route.structure}, methods {methods}",
        "switches": "#define CR_SINGLE\n" * single
        + "".join(f"#define {name} {int(used)}\n" for name, used in parts.items()),
        "struct": route.solver.struct,
        "parameters": declarations(inputs, f"{prefix}_real"),
        "variables": declarations(outputs, f"{prefix}_real"),
        "data": "\n".join(data.declarations),
        "rules": rules_name,
        "last_slot": len(theta.low) - 1,
        "loads": "\n".join(member.for_each(load.format(member.offset)) for member in inputs),
        "stores": "\n".join(stores),
        "statuses": "\n".join(
            f"    case {own}: return {public};"
            for own, public in zip(enumerators("cr_status"), statuses, strict=True)
            if own != "CR_RUNNING"
        ),
        "sign": "-" * (model.sign < 0),
        "max_iter": settings["max_iter"],
        "warm_start": int(settings["warm_start"]),
        "eps_abs": data.number(settings["eps_abs"]),
        "eps_rel": data.number(settings["eps_rel"]),
        "default_parameters": initialiser(inputs, canonical_answer(example), data),
        "expected": initialiser(outputs if answered else [], canonical_answer(example), data),
        "expected_status": statuses[STATUSES.index(example.status)],
        "expected_objective": data.number(example.value if answered else 0),
        "checks": "\n".join(member.for_each(check) for member in outputs),
        "tolerance": f"{tolerance:g}",
        "constant_bytes": data.constant_bytes,
        "workspace_bytes": data.workspace_bytes,
    }
    names = {name: name for name in ("main.c", "Makefile")}
    names |= {f"{prefix}_{name}": name for name in ("solver.h", "solver.c")}
    templates = files(__package__) / "templates"
    return {
        name: _Template((templates / f"{source}.in").read_text("utf-8")).substitute(words)
        for name, source in names.items()
    }


def _store(member: Member, project: Any, data: StaticData) -> str:
    """A variable with a sign or with bounds is clipped to them, as CVXPY does."""
    value = f"cr_data_answer[{member.offset} + {{place}}]"
    for end, function in ((-np.inf, "cr_max"), (np.inf, "cr_min")) if project else ():
        limit = np.ravel(project(np.full(member.leaf.shape, end)), "F").astype(float)
        if (limit != limit[0]).any():
            name = data.array(f"{function}_{member.offset}", "cr_real", limit, constant=True)
            value = f"{function}({value}, {name}[{{place}}])"
        elif np.isfinite(limit[0]):
            value = f"{function}({value}, {data.number(limit[0])})"
    return member.for_each(f"variables->{{entry}} = {value};")
