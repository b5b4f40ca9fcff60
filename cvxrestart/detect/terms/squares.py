"""What the quadratic term stands for: least squares, Huber losses and a quadratic form."""

from __future__ import annotations

import numpy as np

from cvxrestart.detect.terms.draft import Draft, Losses, Solution
from cvxrestart.presolve.expressions import Expressions, stack
from cvxrestart.presolve.factored import UNBOUNDED
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import HUGE


def take_squares(draft: Draft) -> None:
    """Squares of several variables become rows of losses, and the rest one quadratic form."""
    reduced, formulas, n = draft.reduced, draft.formulas, draft.size
    P, image = reduced.P, reduced.image
    counts = P.row_counts
    counts[draft.squared_norms] = 0
    single = np.flatnonzero(counts == 1)
    _, col, weight = P.rows(single).entries
    plain, weight = single[col == single], weight[col == single]
    counts[plain] = 0
    if (coupled := np.flatnonzero(counts)).size:
        _add_quadratic(draft, image[coupled], P.rows(coupled).columns(coupled))

    rows = stack([draft.norm_squares.rows, image[plain]])
    weight = formulas.join([draft.norm_squares.weight, weight])
    reduced.require(weight, UNBOUNDED)
    lengths = rows.matrix.row_counts
    short = np.flatnonzero(lengths <= 1)
    short_rows = rows[short]
    if len(short):
        _add_quadratic(draft, short_rows, Matrix.diagonal(weight[short]))
    huber, v, coefficient = _outliers(draft, rows)
    lengths[huber] = 0
    long = np.r_[huber, np.flatnonzero(lengths > 1)]
    draft.squares = Losses(rows[long], weight[long])
    draft.threshold = draft.weight[v] / abs(coefficient)
    reduced.free[v] = False

    def invert(solution: Solution) -> None:
        r, w = solution.squares[: len(v)], weight[huber]
        beyond = r.sign() * (w * abs(r) - draft.threshold).maximum(0.0) / w
        solution.set_variables(v, -beyond / coefficient)
        kink = -w * (r - beyond) * coefficient / draft.weight[v]
        solution.kink = solution.kink + kink.sum_by(v, n)
        parts = [r - beyond, solution.squares[len(v) :], short_rows.at(solution.x)]
        solution.squares = formulas.join(parts)[np.argsort(np.r_[long, short])]
        solution.known = plain, solution.squares[len(draft.norm_squares.rows) :]

    draft.inverses.append(invert)


def _add_quadratic(draft: Draft, u: Expressions, P: Matrix) -> None:
    """u'Pu / 2"""
    pull = P.times(u.offset)
    draft.quadratic = draft.quadratic + u.matrix.T @ (P @ u.matrix)
    draft.add_linear(Expressions(u.matrix, u.offset * 0.5), pull)


def _outliers(draft: Draft, rows: Expressions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Huber's loss arrives as the least (r - v)^2 + c |v|, with a v that is nowhere else.

    Returns those rows, their v, and its coefficient.
    """
    private = draft.weight.nonzero & (draft.squared_uses == 1) & (draft.uses == 2)
    private &= ~(draft.grouped | draft.linear.nonzero | draft.centre.nonzero)
    private &= (draft.lower.fixed == -HUGE) & (draft.upper.fixed == HUGE)
    if not private.any():
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    private &= (rows.matrix.column_counts == 1) & (draft.quadratic.row_counts == 0)
    private &= draft.logistic.rows.matrix.column_counts == 0
    row, v, value = rows.matrix.keeping(private).entries
    # Any one of them would do. CVXPY's has a unit coefficient, and is named after the user's.
    unit = np.flatnonzero((abs(value.fixed) == 1) & (rows.matrix.row_counts[row] > 1))
    unit = unit[np.diff(row[unit], append=-1) != 0]
    return row[unit], v[unit], value.coefficient[unit]
