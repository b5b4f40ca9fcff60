"""`Program.export_c`: check the request, choose the route, and write the folder."""

from __future__ import annotations

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cvxrestart.batch.theta import Theta
from cvxrestart.export.data import StaticData
from cvxrestart.export.example import solve_example
from cvxrestart.export.folder import write_files
from cvxrestart.export.names import choose_prefix
from cvxrestart.export.render import render
from cvxrestart.export.sources import core_files, needed_parts
from cvxrestart.export.summary import Export
from cvxrestart.options import Options, parse
from cvxrestart.parts import ProgramParts
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.parameters import SIGNS, attributes
from cvxrestart.result import UNDECIDED

_REALS: dict[str, Any] = {"double": np.float64, "single": np.float32}
# Any tighter, and rounding alone makes the exact methods miss them.
_SINGLE_DEFAULTS = {"eps_abs": 1e-4, "eps_rel": 1e-4}
_LEAST_SINGLE_TOLERANCE = 1e-6


def export_c(
    program: ProgramParts,
    values: Mapping[Any, Any],
    options: dict[str, Any],
    folder: str | PathLike[str],
    prefix: str | None,
    precision: str,
    overwrite: bool,
) -> Export:
    """`values` is keyed by Parameter."""
    folder, model = Path(folder).expanduser(), program.model
    prefix, parsed = choose_prefix(prefix, folder.resolve().name), _parse(options, precision)
    if not isinstance(overwrite, bool):
        raise ValueError(f"overwrite must be True or False, not {overwrite!r}.")
    _require_exportable(model)

    analysis, theta = model.compiled.analysis, Theta(program.inputs, program.given)
    route = analysis.route_for(parsed, compact=True)
    example = solve_example(model, route, parsed, theta, values)
    if example.status in UNDECIDED and analysis.fallback(route):
        # Python would go on to the conic route, and only one route is exported.
        route = analysis.route("admm", compact=True)
        example = solve_example(model, route, parsed, theta, values)

    parts, data = needed_parts(route, parsed), StaticData(_REALS[precision])
    texts = render(model, route, parsed, parts, theta, example, prefix, data)
    texts |= {f"core/{path}": text for path, text in sorted(core_files(parts).items())}
    written = write_files(folder, texts, prefix, overwrite)
    return Export(folder, prefix, written, data.constant_bytes, data.workspace_bytes)


def _parse(options: dict[str, Any], precision: str) -> Options:
    if not isinstance(precision, str) or precision not in _REALS:
        raise ValueError(f"precision must be 'double' or 'single', not {precision!r}.")
    if precision == "single":
        unset = {name: eps for name, eps in _SINGLE_DEFAULTS.items() if options.get(name) is None}
        options = options | unset
    parsed = parse(options)
    if parsed.time_limit < math.inf:
        raise ValueError(
            "Exported code has no clock, so it cannot keep a time_limit. Pass time_limit=None, "
            "and bound the work with max_iter."
        )
    loosest = max(parsed.settings["eps_abs"], parsed.settings["eps_rel"])
    if precision == "single" and loosest < _LEAST_SINGLE_TOLERANCE:
        raise ValueError(
            f"Single precision cannot reach a tolerance of {loosest:g}. Pass eps_abs=None and "
            "eps_rel=None for its defaults, or precision='double'."
        )
    return parsed


def _require_exportable(model: Model) -> None:
    if model.folded:
        return
    problem = model.problem
    if not model.reusable and model.keywords.get("ignore_dpp"):
        reason = "ignore_dpp=True has CVXPY compile it again at every solve. Compile without it"
    elif not model.reusable:
        reason = (
            "it is not DPP, so Python must work out its data from the values of its Parameters. "
            "Give each product or function of Parameters a Parameter of its own"
        )
    else:
        special = [
            f"{leaf.name()!r} is {name}"
            for leaf in (*problem.parameters(), *problem.variables())
            if leaf.id not in model.places
            for name in sorted(attributes(leaf) - SIGNS)
        ]
        reason = (
            f"CVXPY must transform its data at every solve ({', '.join(special) or 'complex data'})"
            ". Use real Parameters and variables that declare no more than a sign, and state the "
            "rest as constraints"
        )
    raise ValueError(f"This problem cannot be exported: {reason}.")
