"""Presolve for the composite route: the objective stays in factors, and the way back is formulas.

Substituting r = Ax - b in |r|^2 would form A'A, which is larger than the data of a wide regression
and hides which loss each row has. So the objective keeps its variables u, and u = image(x).
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.definitions import Pivots
from cvxrestart.presolve.expressions import Expressions
from cvxrestart.presolve.formulas import Formulas, Values
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Entries, Matrix
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.pipeline import Presolved, Step
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import identity

UNBOUNDED = "a term of the objective has a negative weight, so the problem may be unbounded"


@dataclass
class FactoredProblem:
    """Minimise u'Pu/2 + q'u for u = image(x), with slack(x) in the cones. Nothing is renumbered:
    rows and variables that are gone are just no longer `live` or `free`."""

    problem: ConeProblem
    formulas: Formulas
    P: Matrix
    q: Values
    image: Expressions
    slack: Expressions
    live: np.ndarray
    free: np.ndarray
    guards: list[Values] = field(default_factory=list)  # what each solve checks to be at least 0

    @classmethod
    def of(cls, problem: ConeProblem) -> FactoredProblem:
        formulas, n = Formulas(problem.slots), problem.variables
        image = Expressions(Matrix.fixed(identity(n, n), formulas), formulas.zeros(n))
        slack = Expressions(-problem.A.using(formulas), formulas.of_theta(problem.b))
        P, q = problem.P.using(formulas), formulas.of_theta(problem.q)
        live, free = np.ones(problem.rows, bool), np.ones(n, bool)
        return cls(problem, formulas, P, q, image, slack, live, free)

    @property
    def cone_starts(self) -> np.ndarray:
        """The first row of each second-order cone, then that of the exponential cones."""
        return self.problem.zero + self.problem.nonneg + np.r_[0, np.cumsum(self.problem.soc)]

    def entries(self, top: int, bottom: int) -> Entries:
        """Of the slack's rows in this range."""
        entries = self.slack.matrix.rows(np.arange(top, bottom)).entries
        return entries._replace(row=entries.row + top)

    def inequalities(self) -> Entries:
        return self.entries(self.problem.zero, self.problem.zero + self.problem.nonneg)

    def squared_uses(self) -> np.ndarray:
        """For each variable, how many entries of u that P multiplies depend on it."""
        return self.image.matrix.rows(np.flatnonzero(self.P.row_counts)).column_counts

    def cost(self) -> Values:
        """The linear cost of each variable."""
        return self.image.matrix.combine(self.q)

    def require(self, values: Values, reason: str) -> None:
        """That these are not negative: now if they are constant, otherwise in every solve."""
        if (values.fixed < 0).any():
            raise NotComposite(reason)
        self.guards.append(values[values.varies])

    def without_rows(self, rows: np.ndarray) -> FactoredProblem:
        live = self.live & ~marked(rows, len(self.live))
        picker = Matrix.diagonal(self.formulas.constant(live))
        slack = Expressions(picker @ self.slack.matrix, self.slack.offset * live)
        return replace(self, slack=slack, live=live)


class Duals(NamedTuple):
    """The answer that the steps invert. The variables need no inverse, as `image` gives them."""

    gradient: Values  # of the objective in u
    y: Values


class _Eliminated(NamedTuple):
    """Pivots, and where their variables stood in the objective and the other rows at the time."""

    pivots: Pivots
    in_image: Matrix
    in_slack: Matrix


class Elimination(Step[FactoredProblem, Duals]):
    """Take rows as equalities, solve each for a variable, and drop both."""

    @abstractmethod
    def choose(self, problem: FactoredProblem) -> Pivots:
        """No row may hold the variable of another."""

    def apply(self, problem: FactoredProblem) -> tuple[FactoredProblem, _Eliminated] | None:
        pivots = self.choose(problem)
        rows, variables, coefficients = pivots
        if not len(rows):
            return None
        values = problem.slack[rows].without(variables).scaled(-1 / coefficients)
        problem = problem.without_rows(rows)
        image, slack = problem.image, problem.slack
        smaller = replace(
            problem,
            image=image.substitute(variables, values),
            slack=slack.substitute(variables, values),
            free=problem.free & ~marked(variables, len(problem.free)),
        )
        in_image, in_slack = image.matrix.columns(variables), slack.matrix.columns(variables)
        return smaller, _Eliminated(pivots, in_image, in_slack)

    def invert(self, answer: Duals, record: _Eliminated) -> Duals:
        """A dropped row's dual follows from the stationarity of its variable."""
        gradient, y = answer
        force = record.in_image.combine(gradient) - record.in_slack.combine(y)
        dropped = (force / record.pivots.coefficients).sum_by(record.pivots.rows, len(y))
        return Duals(gradient, y + dropped)


def restore_duals(presolved: Presolved[FactoredProblem, Duals], u: Values, y: Values) -> Values:
    """All the duals, from the canonical variables u and the duals y of the rows that are left."""
    # Each row of the gradient is formulas that the core evaluates, so take only those needed.
    needed = np.zeros(len(u), bool)
    for _, record in presolved.applied:
        if isinstance(record, _Eliminated):
            needed |= record.in_image.row_counts > 0
    rows, problem = np.flatnonzero(needed), presolved.problem
    gradient = problem.P.rows(rows).times(u).sum_by(rows, len(u)) + problem.q
    return presolved.invert(Duals(gradient, y)).y
