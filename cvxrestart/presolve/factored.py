"""Eliminate the variables that a row defines, and recover them and that row's dual afterwards."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.definitions import Pivots
from cvxrestart.presolve.expressions import Expressions
from cvxrestart.presolve.formulas import Formulas, Values
from cvxrestart.presolve.matrix import Entries, Matrix
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import identity

UNBOUNDED = "a term of the objective has a negative weight, so the problem may be unbounded"


class Elimination(NamedTuple):
    """Pivots, and where their variables stood in the objective and the other rows at the time."""

    pivots: Pivots
    in_image: Matrix
    in_slack: Matrix


@dataclass
class Reduced:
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
    guards: list[Values] = field(default_factory=list)
    eliminations: list[Elimination] = field(default_factory=list)

    @classmethod
    def of(cls, problem: ConeProblem) -> Reduced:
        formulas, n = Formulas(problem.slots), problem.variables
        image = Expressions(Matrix.fixed(identity(n, n), formulas), formulas.zeros(n))
        A = problem.A.using(formulas).scaled(np.full(problem.rows, -1.0))
        slack = Expressions(A, formulas.of_theta(problem.b))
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

    def drop(self, rows: np.ndarray) -> None:
        self.live[rows] = False
        picker = Matrix.diagonal(self.formulas.constant(self.live))
        self.slack = Expressions(picker @ self.slack.matrix, self.slack.offset * self.live)

    def eliminate(self, pivots: Pivots) -> None:
        rows, variables, coefficients = pivots
        values = self.slack[rows].without(variables).scaled(-1 / coefficients)
        self.drop(rows)
        self.free[variables] = False
        in_image, in_slack = (part.matrix.columns(variables) for part in (self.image, self.slack))
        self.eliminations.append(Elimination(pivots, in_image, in_slack))
        self.image = self.image.substitute(variables, values)
        self.slack = self.slack.substitute(variables, values)

    def restore_duals(self, u: Values, y: Values) -> Values:
        """Add the duals of the eliminated rows, from stationarity in their variables."""
        wanted = np.zeros(len(u), bool)
        for elimination in self.eliminations:
            wanted |= elimination.in_image.row_counts > 0
        rows = np.flatnonzero(wanted)
        gradient = self.P.rows(rows).times(u).sum_by(rows, len(u)) + self.q
        for pivots, in_image, in_slack in reversed(self.eliminations):
            force = in_image.combine(gradient) - in_slack.combine(y)
            y = y + (force / pivots.coefficients).sum_by(pivots.rows, len(y))
        return y


def presolve(problem: ConeProblem, definitions: list[Pivots]) -> Reduced:
    reduced = Reduced.of(problem)
    for pivots in definitions:
        reduced.eliminate(pivots)
    if len(problem.soc) and problem.nonneg:
        _drop_implied_signs(reduced)
    # A variable that is only bounded by a norm, or only bounds one, is at most a few layers deep.
    for _ in range(4 if problem.nonneg else 0):
        pivots = _tight_rows(reduced)
        if not len(pivots.rows):
            break
        reduced.eliminate(pivots)
    return reduced


def _drop_implied_signs(reduced: Reduced) -> None:
    """abs(norm) and pos(norm) are the norm: drop the rows that only repeat that it is positive."""
    matrix, m = reduced.slack.matrix, reduced.problem.rows
    homogeneous, lengths = ~reduced.slack.offset.nonzero, matrix.row_counts
    heads = reduced.cone_starts[:-1]
    _, col, value = matrix.rows(heads[homogeneous[heads] & (lengths[heads] == 1)]).entries
    positive = np.zeros(matrix.shape[1], bool)
    positive[col[value.fixed > 0]] = True
    row, col, value = reduced.inequalities()
    above_norm = np.bincount(row, positive[col] & (value.fixed < 0), m) == 1
    above_norm &= homogeneous & (lengths == 2)
    positive[col[above_norm[row] & (value.fixed > 0)]] = True
    terms = np.bincount(row, positive[col] & (value.fixed > 0), m)
    reduced.drop(np.flatnonzero(homogeneous & (terms == lengths) & (lengths > 0)))


def _tight_rows(reduced: Reduced) -> Pivots:
    """Inequalities that some minimiser meets exactly: a variable's only row, and the only upper
    bound of a variable that costs nothing and loosens every other row."""
    matrix, n = reduced.slack.matrix, reduced.problem.variables
    row, col, value = reduced.inequalities()
    coefficient, uses = value.fixed, matrix.column_counts
    alone = (uses[col] == 1) & ~value.varies
    cap = (coefficient < 0) & (matrix.row_counts[row] == 1)
    if not (alone | cap).any():
        return Pivots(row[:0], col[:0], coefficient[:0])
    loosened = np.bincount(col, coefficient > 0, n) + _uses_that_loosen_cones(reduced)
    cost = reduced.cost()
    cap &= (loosened[col] == uses[col] - 1) & ~cost.nonzero[col]
    chosen = np.flatnonzero((alone | cap) & (reduced.squared_uses()[col] == 0))
    # In a row with several such variables, all but one would be left without a constraint.
    chosen = chosen[np.bincount(row[chosen])[row[chosen]] == 1]
    reduced.require(cost[col[chosen]] * coefficient[chosen], UNBOUNDED)
    return Pivots(row[chosen], col[chosen], coefficient[chosen])


def _uses_that_loosen_cones(reduced: Reduced) -> np.ndarray:
    """For each variable, its entries in second-order cones that its column lies in."""
    starts, n = reduced.cone_starts, reduced.problem.variables
    in_head = reduced.slack.matrix.rows(starts[:-1]).column_counts > 0
    row, col, value = reduced.slack.matrix.keeping(in_head).entries
    inside = (row >= starts[0]) & (row < starts[-1])
    row, col, coefficient = row[inside], col[inside], value.fixed[inside]
    cone = np.searchsorted(starts, row, "right") - 1
    _, pair = np.unique(cone * n + col, return_inverse=True)
    is_head = row == starts[cone]
    head, tail = (
        np.bincount(pair, coefficient * is_head),
        np.bincount(pair, coefficient**2 * ~is_head),
    )
    return np.bincount(col, (head >= np.sqrt(tail))[pair], n)
