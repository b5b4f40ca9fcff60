"""`method=`: the results of `solver=`, written straight into the problem."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
from cvxpy.error import ParameterError, SolverError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.settings import INACCURATE

from cvxrestart import checks
from cvxrestart.core.binding import write_values
from cvxrestart.engine import Engine, Plan
from cvxrestart.options import NAMES
from cvxrestart.plugin.leaves import STORED_VALUE
from cvxrestart.plugin.model import Model, compile_exclusively
from cvxrestart.plugin.overrides import placeholders
from cvxrestart.plugin.reuse import cache as histories
from cvxrestart.plugin.reuse.outline import NoTemplate, Outline
from cvxrestart.plugin.reuse.own import OwnTemplate
from cvxrestart.plugin.reuse.reading import Reading
from cvxrestart.plugin.reuse.template import Template
from cvxrestart.plugin.solver import Kept, is_dpp, shared_engine, solver_options
from cvxrestart.result import Result

_DIRECT_OPTIONS = NAMES - {"verbose"}
_BAD_VALUE = (ParameterError, ValueError)  # which the ordinary way reports in its own words


class _Writer(Protocol):
    """Finds a problem's values in a canonical answer."""

    def write(self, result: Result) -> Any: ...
    def solution(self, result: Result, setup_time: float) -> Solution: ...


# How a problem is solved: from the problem, the options and the time of the call, to its value.
_Way = Callable[[cp.Problem, dict[str, Any], float], Any]


class _LazySolution(Solution):
    """`problem.solution`, which few programs read, worked out when one does."""

    def __init__(self, writer: _Writer, result: Result, value: Any, setup_time: float) -> None:
        self._writer, self._result, self._setup_time = writer, result, setup_time
        self.status, self.opt_val = result.status, value

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.status, self.opt_val, self.primal_vars, self.dual_vars, self.attr)

    @cached_property
    def _full(self) -> Solution:
        return self._writer.solution(self._result, self._setup_time)

    primal_vars = cached_property(lambda self: self._full.primal_vars)
    dual_vars = cached_property(lambda self: self._full.dual_vars)
    attr = cached_property(lambda self: self._full.attr)


def _publish(
    name: str, problem: cp.Problem, writer: _Writer, result: Result, setup_time: float
) -> Any:
    """Leave the problem as CVXPY would."""
    if result.status == "optimal":
        value = writer.write(result)
        problem._value, problem._status = np.float64(value), "optimal"
        problem._solution = _LazySolution(writer, result, value, setup_time)
    elif result.status == "solver_error":
        raise SolverError(
            f"Solver '{name}' failed. Try another solver, or solve with verbose=True for more "
            "information."
        )
    else:
        problem.unpack(writer.solution(result, setup_time))
    problem._solver_stats = SolverStats(
        name, result.solve_time, setup_time, result.iterations, result
    )
    problem._compilation_time, problem._solve_time = setup_time, result.solve_time
    if result.status in INACCURATE:
        checks.warn(
            "Solution may be inaccurate. Try another solver, adjusting the solver settings, "
            "or solve with verbose=True for more information."
        )
    return problem._value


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
        return _publish(model.solver, problem, self, result, setup_time)

    def write(self, result: Result) -> Any:
        model, answer, decoder = self.model, result._answer, result._source.decoder
        write_values(self.variables, STORED_VALUE, answer)
        for variable, project in self.projected:
            variable._value = project(variable._value)
        write_values(model.dual_places, STORED_VALUE, decoder.duals(answer))
        return model.value(result) if model.stale_offset else model.sign * decoder.objective(answer)

    def solution(self, result: Result, setup_time: float) -> Solution:
        return self.model.invert(self.model.compiled.solution(result, setup_time))


class _Rewritten:
    """A model that is not DPP, on a template of its own."""

    def __init__(self, name: str, problem: cp.Problem) -> None:
        with placeholders(problem):
            self.name, self.template = name, OwnTemplate(problem)
        self.engine = Engine(self.template.narrowed.analysis)

    def solve(self, problem: cp.Problem, options: dict[str, Any], start: float) -> Any:
        narrowed, result = self.template.narrowed, None
        with suppress(*_BAD_VALUE, SolverError):
            plan = self.engine.plan(solver_options(self.name, options))
            if (theta := self.template.theta()) is not None:
                result = narrowed.solve(self.engine, plan, theta)
        if result is None:
            try:
                return _with_constants(self.name, problem, options)
            finally:
                _keep(self.name, problem, self.solve)
        if narrowed.edges:
            narrowed.edges.move_inside(result)
        setup_time = time.perf_counter() - start - result.solve_time
        return _publish(self.name, problem, self.template.reading, result, setup_time)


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
    if not options.keys() <= _DIRECT_OPTIONS:
        return _through_cvxpy(name, problem, options, start)
    kept = problem._solver_cache.get((name, "method"))
    if kept is None or kept.value is None:
        return _solve_first(name, problem, options, start)
    return kept.value(problem, options, start)


def _keep(name: str, problem: cp.Problem, way: _Way) -> _Way:
    """Call it after compiling, which may empty the problem's cache."""
    problem._solver_cache[name, "method"] = Kept(way)
    return way


def _through_cvxpy(name: str, problem: cp.Problem, options: dict[str, Any], start: float) -> Any:
    return problem.solve(solver=name, **options)


def _with_constants(name: str, problem: cp.Problem, options: dict[str, Any]) -> Any:
    """For a model that is not DPP, without CVXPY's warning that later solves will be as slow."""
    return problem.solve(solver=name, ignore_dpp=True, **options)


def _solve_first(name: str, problem: cp.Problem, options: dict[str, Any], start: float) -> Any:
    """Nothing tells yet whether the problem will be kept, so do nothing that only pays if it is."""
    if not options.get("warm_start", True):
        return _keep(name, problem, _prepare(name, problem))(problem, options, start)
    key = served = None
    if histories.is_on():
        try:
            outline = Outline(problem)
            numbers = outline.numbers()
        except (NoTemplate, *_BAD_VALUE):
            pass
        else:
            key, make_form = (name, outline.key), partial(Template, outline)
            served = histories.solve_from_history(
                key, numbers, make_form, solver_options(name, options)
            )
    if served:
        template, result = served
        if outline.parameters:
            _keep(name, problem, partial(_solve_second, name, key, None))
        setup_time = time.perf_counter() - start - result.solve_time
        return _publish(name, problem, Reading(template, outline), result, setup_time)

    if not problem.parameters():
        compile_exclusively(problem, name)
        value = _through_cvxpy(name, problem, options, start)
        _keep(name, problem, partial(_solve_second, name, None, None))
    elif is_dpp(problem):
        way = _prepare(name, problem)
        _keep(name, problem, partial(_solve_second, name, key, way))
        value = way(problem, options, start)
    else:
        value = _with_constants(name, problem, options)
        _keep(name, problem, partial(_solve_second, name, key, None))
    return value


def why_no_shared_template(name: str, problem: cp.Problem) -> str | None:
    """What its outline shows, or else why the last attempt for a problem of its shape failed."""
    try:
        outline = Outline(problem)
    except NoTemplate as refusal:
        return str(refusal)
    count = max((place.stop for place in outline.places.values()), default=0)
    return histories.refusal((name, outline.key), count)


def _solve_second(
    name: str,
    key: Any,
    way: _Way | None,
    problem: cp.Problem,
    options: dict[str, Any],
    start: float,
) -> Any:
    """The problem is kept, so it gets a workspace of its own, and so will others of its shape."""
    if key:
        histories.note_that_problems_are_kept(key)
    return _keep(name, problem, way or _prepare(name, problem))(problem, options, start)


def _prepare(name: str, problem: cp.Problem) -> _Way:
    if not any(variable.size for variable in problem.variables()):
        return partial(_through_cvxpy, name)
    if problem.parameters() and not is_dpp(problem):
        try:
            return _Rewritten(name, problem).solve
        except (NoTemplate, *_BAD_VALUE):
            return partial(_through_cvxpy, name)
    with placeholders(problem):
        model = Model(problem, name)
    if model.loadable and model.placed:
        return _Shortcut(model).solve
    return partial(_through_cvxpy, name)
