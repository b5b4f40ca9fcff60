"""Solve a private copy of the problem, and measure each answer by the same rule."""

from __future__ import annotations

import io
import math
import pickle
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import cvxpy as cp
import numpy as np

from cvxrestart.plugin.leaves import clear_value
from cvxrestart.plugin.reuse.cache import isolated
from cvxrestart.result import Statistics

Instance = Mapping[int, Any]  # values by the id of the user's Parameter


@dataclass(frozen=True)
class Trial:
    """One call of `Problem.solve`. NaN stands for what is not known."""

    status: str
    objective: float = math.nan
    violation: float = math.nan
    iterations: float = math.nan
    time: float = math.nan
    solver_time: float = math.nan
    error: str = ""
    methods: str = ""  # ours that ran


class Copy:
    """It shares no state with the original, and has no solver caches or variable values."""

    def __init__(self, problem: cp.Problem) -> None:
        self.problem = cp.Problem(*_duplicate((problem.objective, problem.constraints)))
        self._parameters = {parameter.id: parameter for parameter in self.problem.parameters()}
        for variable in self.problem.variables():
            clear_value(variable)

    def assign(self, instance: Instance) -> None:
        for key, value in instance.items():
            try:
                self._parameters[key].value = value
            except ValueError as error:
                name = self._parameters[key].name()
                raise ValueError(f"Parameter {name!r} refuses a value: {error}") from None

    def run(self, instances: Sequence[Instance], keywords: Mapping[str, Any]) -> list[Trial]:
        trials = []
        with warnings.catch_warnings(), isolated():
            warnings.simplefilter("ignore")  # the status says it all
            for instance in instances:
                self.assign(instance)
                trials.append(self._trial(keywords))
        return trials

    def _trial(self, keywords: Mapping[str, Any]) -> Trial:
        problem, start = self.problem, time.perf_counter()
        try:
            problem.solve(**keywords)
            elapsed, stats = time.perf_counter() - start, problem.solver_stats
            answered = all(variable.value is not None for variable in problem.variables())
            return Trial(
                problem.status,
                _number(problem.objective.value if answered else problem.value),
                self._violation() if answered else math.nan,
                _number(stats and stats.num_iters),
                elapsed,
                _number(stats and stats.solve_time or None),  # 0 if a solver keeps no time
                methods=_methods(stats and stats.extra_stats),
            )
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in a solver written in Rust is no Exception
            return Trial("error", error=f"{type(error).__name__}: {' '.join(str(error).split())}")

    def _violation(self) -> float:
        declared = [limit for variable in self.problem.variables() for limit in variable.domain]
        limits = [limit for limit in (*self.problem.constraints, *declared) if limit.size]
        return float(np.max([np.max(limit.violation()) for limit in limits], initial=0.0))


def _duplicate(parts: Any) -> Any:
    """`deepcopy` would renumber the leaves but not their cached forms, which crashes CVXPY."""
    stream, shared = io.BytesIO(), []

    class Writer(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, FunctionType | type):  # lambdas and local classes do not pickle
                return None
            shared.append(item)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, position: int) -> Any:
            return shared[position]

    Writer(stream).dump(parts)
    return Reader(io.BytesIO(stream.getvalue())).load()


def _methods(report: Any) -> str:
    return ", ".join(report.methods) if isinstance(report, Statistics) else ""


def _number(value: Any) -> float:
    return math.nan if value is None else float(np.real(value))
