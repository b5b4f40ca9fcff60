"""`method=`: the results of `solver=`, written straight into the problem."""

from __future__ import annotations

import time
import warnings
from functools import cache, cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.error import SolverError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.settings import INACCURATE

from cvxrestart.core.binding import write_values
from cvxrestart.engine import Plan
from cvxrestart.options import NAMES
from cvxrestart.plugin.leaves import STORED_VALUE
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import NOT_DPP, placeholders
from cvxrestart.plugin.solver import Kept, shared_engine, solver_options
from cvxrestart.result import Result

_DIRECT_OPTIONS = NAMES - {"verbose"}


class _LazySolution(Solution):
    """`problem.solution`, which few programs read, worked out when one does."""

    def __init__(self, model: Model, result: Result, value: Any, setup_time: float) -> None:
        self._model, self._result, self._setup_time = model, result, setup_time
        self.status, self.opt_val = result.status, value

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.status, self.opt_val, self.primal_vars, self.dual_vars, self.attr)

    @cached_property
    def _full(self) -> Solution:
        return self._model.invert(self._model.compiled.solution(self._result, self._setup_time))

    primal_vars = cached_property(lambda self: self._full.primal_vars)
    dual_vars = cached_property(lambda self: self._full.dual_vars)
    attr = cached_property(lambda self: self._full.attr)


class _Shortcut:
    """A model that needs none of CVXPY's reductions, on the workspace that `solver=` uses too."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.engine = shared_engine(model.compiled, model.solver, model.problem._solver_cache)
        self.inputs, self.edges = model.inputs(), model.compiled.edges
        readers = [(variable, *model.reader(variable)) for variable in model.problem.variables()]
        self.variables = [(variable, place) for variable, place, _ in readers]
        self.projected = [(variable, project) for variable, _, project in readers if project]
        self.usual_plan = cache(lambda: self._plan({}))

    def _plan(self, options: dict[str, Any]) -> Plan:
        return self.engine.plan(solver_options(self.model.solver, options))

    def solve(self, problem: cp.Problem, options: dict[str, Any], start: float) -> Any:
        model, plan = self.model, self._plan(options) if options else self.usual_plan()
        self.inputs.load()
        setup_time = time.perf_counter() - start
        result = self.engine.solve(plan, self.inputs.theta)
        if self.edges:
            self.edges.move_inside(result)
        if result.status == "optimal":
            self._write(problem, result, setup_time)
        elif result.status == "solver_error":
            raise SolverError(
                f"Solver '{model.solver}' failed. Try another solver, or solve with verbose=True "
                "for more information."
            )
        else:
            problem.unpack(model.invert(model.compiled.solution(result, setup_time)))
        problem._solver_stats = SolverStats(
            model.solver, result.solve_time, setup_time, result.iterations, result
        )
        problem._compilation_time, problem._solve_time = setup_time, result.solve_time
        if result.status in INACCURATE:
            warnings.warn(
                "Solution may be inaccurate. Try another solver, adjusting the solver settings, "
                "or solve with verbose=True for more information.",
                stacklevel=4,
            )
        return problem._value

    def _write(self, problem: cp.Problem, result: Result, setup_time: float) -> None:
        model, answer, decoder = self.model, result._answer, result._source.decoder
        write_values(self.variables, STORED_VALUE, answer)
        for variable, project in self.projected:
            variable._value = project(variable._value)
        write_values(model.dual_places, STORED_VALUE, decoder.duals(answer))
        value = (
            model.value(result) if model.stale_offset else model.sign * decoder.objective(answer)
        )
        problem._value = np.float64(value)
        problem._status = "optimal"
        problem._solution = _LazySolution(model, result, value, setup_time)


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
    if options.get("warm_start") is True:
        del options["warm_start"]
    if options.keys() <= _DIRECT_OPTIONS:
        kept = problem._solver_cache.get((name, "method"))
        if kept is None or kept.value is None:
            kept = _prepare(name, problem)
        if kept.value:
            return kept.value.solve(problem, options, start)
    return problem.solve(solver=name, **options)


def _prepare(name: str, problem: cp.Problem) -> Kept:
    kept = Kept(False)
    if any(variable.size for variable in problem.variables()):
        with placeholders(problem), warnings.catch_warnings():
            warnings.filterwarnings("ignore", NOT_DPP)  # CVXPY's own way warns of that
            model = Model(problem, name)
        kept.value = model.loadable and model.placed and _Shortcut(model)
    problem._solver_cache[name, "method"] = kept
    return kept
