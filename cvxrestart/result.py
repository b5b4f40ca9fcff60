"""What a solve returns. Duals and the objective are worked out only when they are read."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cvxrestart.backends.route import Route
from cvxrestart.core.binding import Report, sum_of_products
from cvxrestart.restart import History
from cvxrestart.structure.problem import ConeProblem, row_numbers

ANSWERED = frozenset(("optimal", "optimal_inaccurate", "user_limit"))


class Reader(Protocol):
    """Finds the user's variables and constraints in a canonical answer."""

    def variable(self, result: Result, key: Any) -> Any: ...
    def dual(self, result: Result, constraint: Any) -> Any: ...
    def value(self, result: Result) -> float | None: ...


class Decoder:
    """Reads the answers [theta | x | memo] of one route."""

    def __init__(self, problem: ConeProblem, route: Route) -> None:
        self.problem = problem
        self.structure, self.horizon = route.structure, route.horizon
        self.variables = slice(problem.slots, problem.slots + problem.variables)
        self._duals, self._gradient_duals = route.duals, route.gradient_duals

    @cached_property
    def _objective_terms(self) -> tuple[np.ndarray, np.ndarray]:
        P, q, first, one = (
            self.problem.P,
            self.problem.q,
            self.problem.slots,
            self.problem.slots - 1,
        )
        fed = np.flatnonzero(self.problem.offset)
        terms = [
            (first + row_numbers(P.constant), first + P.constant.indices, one, P.constant.data / 2),
            (first + P.row, first + P.col, P.slot, P.coefficient / 2),
            (first + row_numbers(q), q.indices, one, q.data),
            (fed, one, one, self.problem.offset[fed]),
        ]
        factors = np.vstack([np.column_stack(np.broadcast_arrays(*term[:3])) for term in terms])
        return np.ascontiguousarray(factors, np.int32), np.concatenate([term[3] for term in terms])

    def objective(self, answer: np.ndarray) -> float:
        return sum_of_products(answer, *self._objective_terms)

    def duals(self, answer: np.ndarray, *, certificate: bool = False) -> np.ndarray:
        problem, theta = self.problem, answer[: self.problem.slots]
        if certificate:
            answer = np.r_[np.zeros(self.variables.stop), answer[self.variables.stop :]]
        y = self._duals @ answer
        if self._gradient_duals is not None:
            P, A, x, n = problem.P, problem.A, answer[self.variables], problem.variables
            gradient = np.bincount(A.col, A.coefficient * theta[A.slot] * y[A.row], n).astype(float)
            if P.varies:
                gradient += np.bincount(P.row, P.coefficient * theta[P.slot] * x[P.col], n)
            y += self._gradient_duals @ gradient
        return y


class Source:
    """What the Results of one Program share."""

    def __init__(self, decoder: Decoder, reader: Reader | None) -> None:
        self.decoder, self.reader = decoder, reader


class Statistics(Report):
    """How a solve went: `status`, `structure`, `backend`, `finished_by`, `iterations`, `restarts`,
    `polish_steps`, `factorizations`, `primal_residual`, `dual_residual`, `gap` and `solve_time`.
    """

    history: History | None = None

    @property
    def structure(self) -> str:
        return self._source.decoder.structure

    @property
    def horizon(self) -> int | None:
        return self._source.decoder.horizon

    def __repr__(self) -> str:
        return (
            f"<{self.status}: {self.structure} by {self.backend}, {self.iterations} iterations, "
            f"{self.solve_time * 1e3:.3g} ms>"
        )


class Result(Statistics):
    """The answer of `Program.solve`. It does not change at the next solve.

    `result["u"]` and `result[u]` are a variable's value, or None if there is no answer.
    """

    def __getitem__(self, key: Any) -> Any:
        return self._source.reader.variable(self, key)

    def dual(self, constraint: Any) -> Any:
        """What `constraint.dual_value` would be; for an infeasible problem, the certificate."""
        return self._source.reader.dual(self, constraint)

    @property
    def value(self) -> float | None:
        """What `problem.value` would be."""
        return self._source.reader.value(self)


def canonical_value(report: Report) -> float | None:
    status = report.status
    if status in ANSWERED:
        return report._source.decoder.objective(report._answer)
    return {"infeasible": math.inf, "unbounded": -math.inf}.get(status)


def canonical_duals(report: Report) -> np.ndarray | None:
    status = report.status
    if status in ANSWERED or status == "infeasible":
        return report._source.decoder.duals(report._answer, certificate=status == "infeasible")
    return None
