"""Choose the route, the tolerances and the iteration cap with which a problem is exported."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxrestart.batch.theta import Theta
from cvxrestart.core.layout import Record, fields
from cvxrestart.export.example import solve_example
from cvxrestart.options import Options, parse
from cvxrestart.parts import ProgramParts
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.parameters import SIGNS, attributes
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.result import UNDECIDED, Result
from cvxrestart.workspace.route import Route

REALS: dict[str, Any] = {"double": np.float64, "single": np.float32}
# Any tighter, and rounding alone makes the exact methods miss them.
_SINGLE_DEFAULTS = {"eps_abs": 1e-4, "eps_rel": 1e-4}
_LEAST_SINGLE_TOLERANCE = 1e-6
_SPARE_DIGITS = 1e-2  # even in double precision, the example must meet this share of the tolerances
_GENERAL_CODE = 20_000  # words by which the code of the other routes is larger
# The default caps. On the condensed route it is about twice the most that random closed loops take.
_GENERAL_ITERATIONS = 5000
_LEAST_ITERATIONS, _ITERATIONS_PER_FACE, _ITERATIONS_PER_CONE_ROW = 30, 8, 20
_SWEEPS_OF_HELD_ROWS = 3


@dataclass(frozen=True)
class Embedded:
    """A problem with its route. `reason` says why that is not the condensed one."""

    model: Model
    route: Route
    options: Options
    theta: Theta
    values: Mapping[int, Any]  # by id: of the Parameters that the example has other values for
    example: Result
    reason: str | None


def embed(
    program: ProgramParts,
    values: Mapping[Any, Any],
    options: dict[str, Any],
    precision: str,
    max_active: int | None = None,
) -> Embedded:
    """`values` is keyed by Parameter, and may have some that this problem lacks."""
    parsed, model = _parse(options, precision), program.model
    _require_exportable(model)
    analysis, theta = model.compiled.analysis, Theta(program.inputs, program.given)
    own = {p.id: value for p, value in values.items() if p.id in theta.entries}

    def embedded(route: Route, reason: str | None) -> Embedded:
        capped = parsed
        if not options.get("max_iter"):
            capped = replace(parsed, settings=parsed.settings.replace(max_iter=_default_cap(route)))
        example = solve_example(model, route, capped, theta, own)
        return Embedded(model, route, capped, theta, own, example, reason)

    route = analysis.route_for(parsed, compact=True)
    if parsed.backend != "auto" or not parsed.settings["polish"]:
        condensed: Route | Mismatch = Mismatch("the options ask for a first-order method")
    else:
        condensed = analysis.condensed(max_active)
    if isinstance(condensed, Route):
        if _words(condensed.solver) > _words(route.solver) + _GENERAL_CODE:
            condensed = Mismatch("that would take more memory")
        elif _has_enough_digits(found := embedded(condensed, None), precision):
            return found
        else:
            condensed = Mismatch("its cost is so nearly linear that too many digits would cancel")
    found = embedded(route, condensed.reason)
    if found.example.status in UNDECIDED and analysis.fallback(route):
        # Python would go on to the conic route, and only one route is exported.
        return embedded(analysis.route("admm", compact=True), condensed.reason)
    return found


def _has_enough_digits(embedded: Embedded, precision: str) -> bool:
    """Whether the example ends with a verdict, at tolerances that are as near to the rounding of
    double precision as the export's are to its own."""
    share = min(np.finfo(float).eps / np.finfo(REALS[precision]).eps, _SPARE_DIGITS)
    settings = embedded.options.settings
    tight = settings.replace(**{name: share * settings[name] for name in _SINGLE_DEFAULTS})
    options = replace(embedded.options, settings=tight)
    example = solve_example(
        embedded.model, embedded.route, options, embedded.theta, embedded.values
    )
    return example.status not in UNDECIDED


def _words(record: Record) -> int:
    known = fields(record.struct)
    return sum(
        _words(value) if isinstance(value, Record) else value.size if known[name].pointer else 1
        for name, value in record.values.items()
        if known[name].type != "void"
    )


def _default_cap(route: Route) -> int:
    if not route.is_condensed:
        return _GENERAL_ITERATIONS
    nearest = route.solver["nearest"]
    faces, starts = nearest["faces"]["factor"]["capacity"], nearest["sets"]["cone_start"]
    if "held" in nearest.values:
        faces = _SWEEPS_OF_HELD_ROWS * nearest["response"]["inputs"]
    for_cones = _ITERATIONS_PER_CONE_ROW * int(starts[-1] - starts[0])
    return _LEAST_ITERATIONS + _ITERATIONS_PER_FACE * faces + for_cones


def _parse(options: dict[str, Any], precision: str) -> Options:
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
