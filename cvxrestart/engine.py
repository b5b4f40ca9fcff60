"""Solve a canonical problem for values of theta. All three entry points run on this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvxrestart.core.binding import Call, Kernel, count_fork
from cvxrestart.forks import in_child
from cvxrestart.options import Options, parse
from cvxrestart.progress import ProgressTable
from cvxrestart.restart import take_history
from cvxrestart.result import (
    UNDECIDED,
    Decoder,
    Reader,
    Result,
    Source,
    Statistics,
    canonical_answer,
)
from cvxrestart.workspace.route import Route
from cvxrestart.workspace.select import Analysis

_REMEMBERED_PLANS = 32
# Whoever compiles a problem will solve it often, so more work in advance pays off.
_COMPILED_BUDGET_FACTOR = 100
# Boosts suit an answer that asks for none further than this factor from them. Each round can follow
# one more level of a chain of cones, as a power has.
_BALANCE = 100
_BALANCING_ROUNDS = 8

in_child(count_fork)


class Plan(NamedTuple):
    """A route with its workspace and the settings of a solve."""

    options: Options
    route: Route
    call: Call
    bare: bool  # nothing is left to do after the call


class _Workspace(NamedTuple):
    route: Route
    kernel: Kernel
    source: Source


class _Boosted(NamedTuple):
    """A workspace that stands in for the route `plain`."""

    plain: Route
    boosts: np.ndarray
    workspace: _Workspace


class Engine:
    """The workspaces of one problem, which hold its factors and its warm start."""

    def __init__(self, analysis: Analysis, reader: Reader | None = None) -> None:
        self.analysis, self._reader = analysis, reader
        self._workspaces: dict[int, _Workspace] = {}
        self._boosted: _Boosted | None = None  # that gave the last answer
        self._plans: dict[Any, Plan] = {}

    @property
    def workspace_count(self) -> int:
        return len(self._workspaces) + (self._boosted is not None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.analysis, self._reader)

    def plan(self, options: Mapping[str, Any]) -> Plan:
        key = tuple((name, type(value), value) for name, value in options.items())
        try:
            return self._plans[key]
        except (KeyError, TypeError):  # `parse` refuses whatever cannot be hashed
            parsed = parse(options)
        if len(self._plans) >= _REMEMBERED_PLANS:
            self._plans.clear()
        plan = self._plans[key] = self._bind(parsed, self._kept(self.analysis.route_for(parsed)))
        return plan

    def solve(self, plan: Plan, theta: np.ndarray) -> Result:
        if plan.bare:
            return plan.call.solve(theta)
        if plan.route.has_rotated_cones:
            return self._solve_in_balance(plan, theta)
        result = self._run(plan, theta)
        if result.status in UNDECIDED and (route := self.analysis.fallback(plan.route)):
            options = _remaining(plan.options, result)
            second = self._run(self._bind(options, self._kept(route)), theta)
            if second.status == "solver_error":
                result._count_in(second)
                return result
            second._count_in(result)
            return second
        return result

    def _solve_in_balance(self, plan: Plan, theta: np.ndarray) -> Result:
        """Where the cones are too lopsided for a verdict, boost them to suit the best point.

        The core tests cones that lack a boost but not those with too much of one, so an answer
        with boosts counts only if it asks for about the same."""
        options, last, spent = plan.options, self._boosted, None
        if last and last.plain is plan.route and options.settings["warm_start"]:
            spent = self._run(self._bind(options, last.workspace), theta)
            if spent.status not in UNDECIDED and self._is_in_balance(spent, last.boosts):
                return spent
            plan = self._bind(_remaining(options, spent), self._kept(plan.route))
        self._boosted = None
        first = self._run(plan, theta)
        if spent:
            first._count_in(spent)
        return self._search_boosts(plan, theta, first) if first.status in UNDECIDED else first

    def _search_boosts(self, plan: Plan, theta: np.ndarray, first: Result) -> Result:
        cones, result = self.analysis.rotated_cones, first
        boosts, guesses = np.ones(len(cones)), cones.guesses()
        for _ in range(_BALANCING_ROUNDS):
            if not self._is_in_balance(result, boosts):
                boosts = cones.balancing(canonical_answer(result))
            elif result.status == "solver_error" and (guess := next(guesses, None)) is not None:
                boosts = guess  # it never came near the answer
            else:
                break
            workspace = self._new_workspace(self.analysis.boosted_route(plan.options, boosts))
            result = self._run(self._bind(_remaining(plan.options, first), workspace), theta)
            is_better = result.status not in ("solver_error", first.status)
            if is_better and self._is_in_balance(result, boosts):
                self._boosted = _Boosted(plan.route, boosts, workspace)
                result._count_in(first)
                return result
            first._count_in(result)
        return first

    def _is_in_balance(self, result: Result, boosts: np.ndarray) -> bool:
        if result.status != "optimal" and result.status not in UNDECIDED:
            return True  # a certificate has been tested for that, and a limit claims nothing
        ratios = self.analysis.rotated_cones.balancing(canonical_answer(result)) / boosts
        return bool(np.all((ratios < _BALANCE) & (ratios > 1 / _BALANCE)))

    def _new_workspace(self, route: Route) -> _Workspace:
        source = Source(Decoder(self.analysis.problem, route), self._reader)
        return _Workspace(route, Kernel(route.solver.instantiate()), source)

    def _kept(self, route: Route) -> _Workspace:
        if id(route) not in self._workspaces:
            self._workspaces[id(route)] = self._new_workspace(route)
        return self._workspaces[id(route)]

    def _bind(self, options: Options, workspace: _Workspace) -> Plan:
        route, kernel, source = workspace
        budget = options.settings["precompute_budget"]
        if self._reader:
            budget *= _COMPILED_BUDGET_FACTOR
        settings = options.settings.replace(precompute_budget=budget).instantiate()
        kind = Result if self._reader else Statistics
        call = Call(kernel, settings, route.duals.shape[1], options.time_limit, kind, source)
        has_no_fallback = route.is_conic and not route.has_rotated_cones
        bare = has_no_fallback and not options.verbose and not settings.arrays
        return Plan(options, route, call, bare)

    def _run(self, plan: Plan, theta: np.ndarray) -> Result:
        table = ProgressTable(plan.route) if plan.options.verbose else None
        history = plan.call.settings.arrays.get("fista.history")
        if history is not None:
            history[0] = 0  # the count of rows, which a solve that was cut short leaves behind
        result = plan.call.solve(theta, table)
        if table:
            table.finish(result)
        if history is not None:
            result.history = take_history(history)
        return result


def _remaining(options: Options, spent: Result) -> Options:
    """The options of a second attempt, whose limits are what the first one left."""
    settings = options.settings.replace(
        max_iter=max(options.settings["max_iter"] - spent.iterations, 1)
    )
    seconds = max(options.time_limit - spent.solve_time, 0.0)
    return replace(options, time_limit=seconds, settings=settings)
