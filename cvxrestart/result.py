"""What a solve returns. Duals and the objective are worked out only when they are read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from cvxrestart.core.binding import Report, sum_of_products
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import Sparse
from cvxrestart.restart import History
from cvxrestart.workspace.route import Route

ANSWERED = frozenset(("optimal", "optimal_inaccurate", "user_limit"))
UNDECIDED = frozenset(("optimal_inaccurate", "solver_error"))  # another route may do better


class Reader(Protocol):
    """Finds the user's variables and constraints in a canonical answer."""

    def variable(self, result: Result, key: Any) -> Any: ...
    def dual(self, result: Result, constraint: Any) -> Any: ...
    def value(self, result: Result) -> float | None: ...
    def snapshot(self, result: Result) -> Snapshot: ...


def find_variable(by_key: Mapping[Any, Any], key: Any, names: Iterable[str]) -> Any:
    """`by_key` has the ids of the variables, and those of their names that are unambiguous."""
    own = key if isinstance(key, str) else getattr(key, "id", None)
    if own in by_key:
        return by_key[own]
    names = list(names)
    if own in names:
        raise KeyError(f"Several variables are named {key!r}. Pass the Variable itself.")
    raise KeyError(f"{key!r} is not a variable of this problem, whose variables are {names}.")


def find_constraint(by_id: Mapping[Any, Any], constraint: Any) -> Any:
    if getattr(constraint, "id", None) not in by_id:
        raise KeyError(f"{constraint!r} is not a constraint of this problem.")
    return by_id[constraint.id]


class Snapshot(NamedTuple):
    """The Reader of a copied or pickled Result, which leaves the problem behind."""

    variables: dict[Any, Any]
    names: list[str]
    duals: dict[int, Any]
    objective: float | None

    def variable(self, result: Result, key: Any) -> Any:
        return deepcopy(find_variable(self.variables, key, self.names))

    def dual(self, result: Result, constraint: Any) -> Any:
        return deepcopy(find_constraint(self.duals, constraint))

    def value(self, result: Result) -> float | None:
        return self.objective

    def snapshot(self, result: Result) -> Snapshot:
        return self


class Decoder:
    """Reads the answers [theta | x | memo] of one route."""

    def __init__(self, problem: ConeProblem, route: Route) -> None:
        self.problem = problem
        self.structure, self.horizon = route.structure, route.horizon
        self.variables = slice(problem.slots, problem.slots + problem.variables)
        self._gradient_duals, self._route = route.gradient_duals, route

    @cached_property
    def _duals(self) -> Sparse:
        return Sparse.of(self._route.duals)

    @cached_property
    def objective_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """By term: the three entries of an answer that it multiplies, and its weight."""
        P, q, first = self.problem.P, self.problem.q, self.problem.slots
        row, col, value = P.terms
        slot = value.slot
        one, fed = first - 1, self.problem.offset.nonzero()[0]
        weights = np.concatenate([value.coefficient / 2, q.data, self.problem.offset[fed]])
        factors = np.full((len(weights), 3), one, np.int32)
        factors[:, 0] = np.concatenate([first + row, first + q.row, fed])
        factors[: len(weights) - len(fed), 1] = np.concatenate([first + col, q.indices])
        factors[: len(slot), 2] = np.where(slot < 0, one, slot)
        return factors, weights

    def objective(self, answer: np.ndarray) -> float:
        return sum_of_products(answer, *self.objective_terms)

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
        self.structure, self.horizon = decoder.structure, decoder.horizon


class Statistics(Report):
    """How a solve went: `status`, `structure`, `methods`, `finished_by`, `backend`, `iterations`,
    `restarts`, `polish_steps`, `factorizations`, `primal_residual`, `dual_residual`, `gap`,
    `solve_time` and `reused`.
    """

    history: History | None = None
    reused: str | None = None  # "template" or "analysis", if one made for other numbers served
    _parameters: tuple[tuple[Any, Any], ...] = ()  # with their values, where theta lacks them

    @property
    def structure(self) -> str:
        return self._source.structure

    @property
    def horizon(self) -> int | None:
        return self._source.horizon

    def __reduce__(self) -> tuple[Any, ...]:
        restore, (*fields, _, source) = super().__reduce__()
        reader = source.reader and source.reader.snapshot(self)
        detached = SimpleNamespace(structure=self.structure, horizon=self.horizon, reader=reader)
        return restore, (*fields, None, detached), {"history": self.history, "reused": self.reused}

    def __repr__(self) -> str:
        methods = " and ".join(self.methods) or "inspection"
        return (
            f"<{self.status}: {self.structure} by {methods}, {self.iterations} iterations, "
            f"{self.solve_time * 1e3:.3g} ms>"
        )


class Result(Statistics):
    """The answer of `Program.solve`. It does not change at the next solve.

    `result["u"]` and `result[u]` are a variable's value, or None if there is no answer.
    """

    __iter__ = None  # or Python would iterate by result[0], result[1], ...
    # What the Reader has worked out so far.
    _duals: np.ndarray | None = None
    _solution: Any = None

    def __getitem__(self, key: Any) -> Any:
        return self._source.reader.variable(self, key)

    def dual(self, constraint: Any) -> Any:
        """What `constraint.dual_value` would be; for an infeasible problem, the certificate."""
        return self._source.reader.dual(self, constraint)

    @property
    def value(self) -> float | None:
        """What `problem.value` would be."""
        return self._source.reader.value(self)


def canonical_answer(report: Report) -> np.ndarray:
    """[theta | x | memo], as the route wrote it."""
    return report._answer


def canonical_value(report: Report) -> float | None:
    status = report.status
    if status in ANSWERED:
        return report._source.decoder.objective(report._answer)
    return {"infeasible": math.inf, "unbounded": -math.inf}.get(status)


def kept_duals(result: Result) -> np.ndarray | None:
    """The canonical duals, worked out once for all the constraints that are asked for."""
    if result._duals is None:
        result._duals = canonical_duals(result)
    return result._duals


def canonical_duals(report: Report) -> np.ndarray | None:
    status = report.status
    if status in ANSWERED or status == "infeasible":
        return report._source.decoder.duals(report._answer, certificate=status == "infeasible")
    return None
