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
from cvxrestart.result import UNDECIDED, Decoder, Reader, Result, Source, Statistics
from cvxrestart.workspace.route import Route
from cvxrestart.workspace.select import Analysis

_REMEMBERED_PLANS = 32
# Whoever compiles a problem will solve it often, so more work in advance pays off.
_COMPILED_BUDGET_FACTOR = 100

in_child(count_fork)


class Plan(NamedTuple):
    """A route with its workspace and the settings of a solve."""

    options: Options
    route: Route
    call: Call
    bare: bool  # nothing is left to do after the call


class Engine:
    """The workspaces of one problem, which hold its factors and its warm start."""

    def __init__(self, analysis: Analysis, reader: Reader | None = None) -> None:
        self.analysis, self._reader = analysis, reader
        self._workspaces: dict[int, tuple[Kernel, Source]] = {}
        self._plans: dict[Any, Plan] = {}

    @property
    def workspace_count(self) -> int:
        return len(self._workspaces)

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
        plan = self._plans[key] = self._bind(parsed, self.analysis.route_for(parsed))
        return plan

    def solve(self, plan: Plan, theta: np.ndarray) -> Result:
        if plan.bare:
            return plan.call.solve(theta)
        result = self._run(plan, theta)
        if result.status in UNDECIDED and (route := self.analysis.fallback(plan.route)):
            second = self._run(self._bind(_remaining(plan.options, result), route), theta)
            if second.status == "solver_error":
                result._count_in(second)
                return result
            second._count_in(result)
            return second
        return result

    def _bind(self, options: Options, route: Route) -> Plan:
        if id(route) not in self._workspaces:
            source = Source(Decoder(self.analysis.problem, route), self._reader)
            self._workspaces[id(route)] = Kernel(route.solver.instantiate()), source
        kernel, source = self._workspaces[id(route)]
        budget = options.settings["precompute_budget"]
        if self._reader:
            budget *= _COMPILED_BUDGET_FACTOR
        settings = options.settings.replace(precompute_budget=budget).instantiate()
        kind = Result if self._reader else Statistics
        call = Call(kernel, settings, route.duals.shape[1], options.time_limit, kind, source)
        bare = route.is_conic and not options.verbose and not settings.arrays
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
