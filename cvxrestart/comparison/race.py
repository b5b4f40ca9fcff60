"""`compare`: run every solver over the instances, and judge them against one reference."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import cvxpy as cp
from cvxpy.error import ParameterError

from cvxrestart.batch.sweep import split
from cvxrestart.comparison.entrants import default_solvers, entrants, keywords
from cvxrestart.comparison.table import Comparison
from cvxrestart.comparison.trials import Copy, Instance, Trial
from cvxrestart.plugin.leaves import has_stored_value
from cvxrestart.plugin.parameters import as_array, unique_names

_REFERENCE = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
_FEASIBLE = 1e-6


def compare(
    problem: cp.Problem,
    solvers: Any = None,
    *,
    parameters: Iterable[Mapping[Any, Any]] | Mapping[Any, Any] | None = None,
    repeats: int = 3,
    reference: Any = None,
    **options: Any,
) -> Comparison:
    """Run solvers on copies of a problem, and tabulate their accuracy and speed.

    solvers: a list, or a dict by label. Each is a solver's name, one of our backends or restart
        schemes, or a dict of keywords for `Problem.solve`. By default, ours and all installed.
    parameters: a sequence of values, solved in order with warm starts: a list of dicts, or a dict
        of arrays with a leading axis. Without it, today's values are solved 1 + `repeats` times,
        each from a cold start.
    reference: the solver whose objective defines the gap; by default Clarabel at 1e-10.

    Other keywords are options for our solvers. A solver that fails is a row with its error.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy.Problem, not {type(problem).__name__}.")
    if isinstance(repeats, bool) or not isinstance(repeats, Integral) or repeats < 0:
        raise ValueError(f"repeats must be a whole number, at least 0, not {repeats!r}.")
    instances = _instances(problem, parameters)
    judged = Copy(problem)
    for instance in instances:  # a bad value is the user's error, not a solver's
        judged.assign(instance)
    field = entrants(default_solvers(judged.problem) if solvers is None else solvers, options)

    # The reference goes first, so that no row pays for what CVXPY imports on its first solve.
    judge = _REFERENCE if reference is None else keywords(reference)
    verdicts = Copy(problem).run(instances, judge)
    if reference is not None and all(trial.error for trial in verdicts):
        raise ValueError(f"The reference failed ({verdicts[0].error}). Choose another reference=.")
    times, warm = (1 + repeats, False) if parameters is None else (1, True)
    trials = {
        label: Copy(problem).run(instances * times, {"warm_start": warm} | own)
        for label, own in field.items()
    }
    best = max if isinstance(problem.objective, cp.Maximize) else min
    optima = [
        _optimum(verdict, [own[k] for own in trials.values()], best)
        for k, verdict in enumerate(verdicts)
    ]
    return Comparison(trials, optima * times)


def _optimum(verdict: Trial, rivals: list[Trial], best: Any) -> float:
    """Where the reference has no answer, the best feasible one stands in."""
    if verdict.status == cp.OPTIMAL:
        return verdict.objective
    sound = [t.objective for t in rivals if t.status == cp.OPTIMAL and t.violation <= _FEASIBLE]
    return best(sound, default=math.nan)


def _instances(problem: cp.Problem, parameters: Any) -> list[Instance]:
    instances: list[Instance] = [{}]
    if isinstance(parameters, Mapping):
        sweep = split(_by_parameter(problem, parameters))
        instances = [sweep.item(k) for k in range(sweep.count)]
    elif parameters is not None:
        listed = parameters if isinstance(parameters, Iterable) else [parameters]
        keyed = [_by_parameter(problem, values) for values in listed]
        instances = [{p.id: as_array(p, value) for p, value in each.items()} for each in keyed]
    if not instances:
        raise ValueError("parameters is empty. Give at least one instance, or leave it out.")
    for parameter in problem.parameters():
        if isinstance(parameter, cp.CallbackParam):
            if parameters is not None:
                raise ValueError(
                    f"The callback of {parameter.name()!r} would not see the values in parameters=,"
                    " which go to a copy of the problem. Use a plain Parameter."
                )
        elif parameter.id not in instances[0] and not has_stored_value(parameter):
            raise ParameterError(
                f"Parameter {parameter.name()!r} has no value. Set its .value, or give it in "
                "parameters=."
            )
    return instances


def _by_parameter(problem: cp.Problem, values: Any) -> dict[Any, Any]:
    if not isinstance(values, Mapping):
        raise TypeError(
            "parameters must be a list of dicts, such as [{'x0': x}, ...], or a dict of arrays "
            "with a leading axis, such as {'x0': states}."
        )
    own = problem.parameters()
    known = unique_names(own) | {parameter.id: parameter for parameter in own}
    keyed = {}
    for key, value in values.items():
        parameter = known.get(key if isinstance(key, str) else getattr(key, "id", None))
        if parameter is None:
            raise ValueError(
                f"{key!r} does not name exactly one of this problem's Parameters, which are "
                f"{[each.name() for each in own]}. A key may also be the Parameter itself."
            )
        keyed[parameter] = value
    return keyed
