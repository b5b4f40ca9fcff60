"""`method=`: the results of `solver=`, written straight into the problem."""

from __future__ import annotations

import time
import warnings
from functools import cached_property
from typing import Any

import cvxpy as cp
from cvxpy.error import SolverError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from cvxrestart.options import NAMES
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.solver import Kept, session, solver_options, statistics
from cvxrestart.result import ANSWERED, Result

_DIRECT_OPTIONS = NAMES - {"verbose"}


class _LazySolution(Solution):
    """`problem.solution`, which few programs read, worked out when one does."""

    def __init__(self, model: Model, result: Result, value: float) -> None:
        self._model, self._result, self.status, self.opt_val = model, result, result.status, value

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.status, self.opt_val, self.primal_vars, self.dual_vars, self.attr)

    @cached_property
    def _full(self) -> Solution:
        return self._model.invert(self._model.compiled.solution(self._result))

    primal_vars = property(lambda self: self._full.primal_vars)
    dual_vars = property(lambda self: self._full.dual_vars)
    attr = property(lambda self: statistics(self._result, 0.0))


class _Shortcut:
    """A folded model, on the workspace that `solver=` uses for the same problem."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.inputs, self.engine = session(
            model.compiled, model.solver, model.problem._solver_cache
        )
        self.variables = [(v, *model.places[v.id]) for v in model.problem.variables()]

    def solve(self, options: dict[str, Any], start: float) -> float:
        model = self.model
        plan = self.engine.plan(solver_options(model.solver, options))
        self.inputs.load()
        setup_time = time.perf_counter() - start
        result = self.engine.solve(plan, self.inputs.theta)
        problem, status = model.problem, result.status
        if status in ANSWERED:
            self._write(result)
        elif status == "solver_error":
            raise SolverError(
                f"Solver '{model.solver}' failed. Try another solver, or solve with verbose=True "
                "for more information."
            )
        else:
            problem.unpack(model.invert(model.compiled.solution(result)))
        problem._solver_stats = SolverStats(
            model.solver, result.solve_time, setup_time, result.iterations, result
        )
        problem._compilation_time, problem._solve_time = setup_time, result.solve_time
        if status != "optimal" and status in ANSWERED:
            warnings.warn(
                f"Solution may be inaccurate (status {status}). Try another solver, adjusting the "
                "solver settings, or solve with verbose=True for more information.",
                stacklevel=4,
            )
        return problem._value

    def _write(self, result: Result) -> None:
        model, answer, decoder = self.model, result._answer, result._source.decoder
        for variable, own, shape, project in self.variables:
            value = answer[own].reshape(shape, order="F")
            variable._value = project(value) if project else value
        y = decoder.duals(answer)
        for dual_variable, index in model.dual_places:
            dual_variable._value = y[index]
        problem, value = model.problem, model.sign * decoder.objective(answer)
        problem._value, problem._status = value, result.status
        problem._solution = _LazySolution(model, result, value)


def solve_directly(name: str, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    """Whatever the shortcut does not cover takes CVXPY's own way to the same solver."""
    start = time.perf_counter()
    if args or "solver" in options:
        if args or str(options["solver"]).upper() != name:
            raise ValueError(
                f"method={name!r} already names the solver. Pass keyword options only."
            )
        del options["solver"]
    if options.get("verbose") is False:
        del options["verbose"]
    if options.keys() <= _DIRECT_OPTIONS:
        kept = problem._solver_cache.get((name, "method"))
        if kept is None or kept.value is None:
            kept = _prepare(name, problem)
        if kept.value:
            return kept.value.solve(options, start)
    return problem.solve(solver=name, **options)


def _prepare(name: str, problem: cp.Problem) -> Kept:
    kept = Kept(False)
    if problem.variables() and problem.is_dpp():
        model = Model(problem, name)
        kept.value = model.folded and _Shortcut(model)
    problem._solver_cache[name, "method"] = kept
    return kept
