"""Find the slacks with a linear price: those of exact penalties, and of abs and pos in a cost.

Such a slack only caps the multipliers of its rows, so neither the active-set method nor the factor
need carry it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvxrestart.detect.sets import SetProblem
from cvxrestart.presolve.hashing import marked, ordinals
from cvxrestart.presolve.sparse import Sparse, selection

NONE = -1
_MOST_ENTRIES = 3  # two rows and a bound


@dataclass(frozen=True)
class Slacks:
    """Each relaxes one row, or two that bound one expression from both sides."""

    variable: np.ndarray
    rows: np.ndarray  # by slack: two rows of C, of which the second may be NONE
    coefficient: np.ndarray  # in those rows
    floor: np.ndarray  # the row of its bound at zero; NONE for an absolute value


def find_slacks(problem: SetProblem) -> Slacks:
    C, (m, n), bounds = problem.C.constant, problem.C.shape, len(problem.variable)
    # A slack has a linear cost only, and is in no equality.
    fits = (problem.P.pattern.lengths == 0) & (problem.q.lengths > 0)
    fits &= ~marked(problem.G.pattern.indices, n)
    if not fits.any():
        none = np.zeros(0, np.intp)
        return Slacks(none, none.reshape(0, 2), np.zeros(0), none)

    # It relaxes constant one-sided rows that have no other slack, and its only bound is zero.
    row, col = C.row, C.indices
    fits &= np.bincount(col, minlength=n) <= _MOST_ENTRIES
    relaxable = problem.has_side[0] & ~problem.has_side[1] & ~marked(problem.C.row, m)
    relaxable[problem.intervals :] = False
    relaxable[:bounds] &= _is_zero(problem.low)[:bounds]
    relaxable &= np.bincount(row[fits[col]], minlength=m) == 1
    fits[col[~relaxable[row] | (C.data <= 0)]] = False
    fits[problem.C.col] = False
    general = fits[col] & (row >= bounds)
    count = np.bincount(col[general], minlength=n)
    fits &= (count >= 1) & (count <= 2) & (np.bincount(problem.variable, minlength=n) <= 1)

    general &= fits[col]
    rows, coefficients, floor = np.full((n, 2), NONE), np.zeros((n, 2)), np.full(n, NONE)
    place = col[general], ordinals(col[general])
    rows[place], coefficients[place] = row[general], C.data[general]
    floor[problem.variable] = np.arange(bounds)

    # Two rows bound one expression from both sides if only the slack is left in their sum.
    paired = np.flatnonzero(fits & (count == 2))
    both = selection(np.repeat(paired, 2), rows[paired].ravel(), (n, m))
    total = both @ C
    opposite = np.bincount(total.row[total.data != 0], minlength=n) == 1
    opposite &= coefficients[:, 0] == coefficients[:, 1]
    has_floor, is_absolute_value = floor >= 0, _is_zero(both @ problem.low)
    fits &= np.where(count == 2, opposite & (has_floor | is_absolute_value), has_floor)
    variable = np.flatnonzero(fits)
    return Slacks(variable, rows[variable], coefficients[variable, 0], floor[variable])


def _is_zero(vector: Sparse) -> np.ndarray:
    return ~marked(vector.row[vector.data != 0], vector.shape[0])
