"""Which equalities only name an expression. This is the quick test that turns MPC away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.problem import ConeProblem

# CVXPY's name for an argument, and the user's own name for a part of it. More is dynamics.
_DEPTH = 2
# Among the variables that a row could define. Each outweighs all that come after it.
_CONFINED_MERIT = -4
_SQUARED_MERIT = 2
_UNIT_MERIT = 1


class Pivots(NamedTuple):
    """Each of these rows is solved for its variable, whose constant coefficient is given."""

    rows: np.ndarray
    variables: np.ndarray
    coefficients: np.ndarray


def find_definitions(problem: ConeProblem) -> list[Pivots]:
    """Rounds of equalities that each define a variable which no other remaining one has."""
    n, zero, A = problem.variables, problem.zero, problem.A
    pattern = A.support
    starts, columns = pattern.indptr[: zero + 1], pattern.indices[: pattern.indptr[zero]]
    lengths = np.diff(starts)
    cones_end = pattern.indptr[problem.rows - 3 * problem.exp]
    confined = np.zeros(n, bool)
    confined[pattern.indices[len(columns) : cones_end]] = True
    fixed = columns[starts[:-1][lengths == 1]]
    confined[fixed] = True
    squared = np.diff(problem.P.constant.indptr) == 1
    squared[problem.P.row] = True

    # A name is squared in the objective, and no bound or cone confines it.
    merit = _SQUARED_MERIT * squared + _CONFINED_MERIT * confined

    left = lengths > 1
    rounds: list[Pivots] = []
    for depth in range(_DEPTH + 1):
        live = np.flatnonzero(left)
        used = columns if left.all() else columns[np.repeat(left, lengths)]
        uses = np.bincount(used, minlength=n)
        # What is left shares no variable and copies none, so it is constraints, as of a simplex.
        if uses.max(initial=0) <= 1 and depth and not (lengths[live] == 2).any():
            return rounds
        # Fixed variables with several equalities left are an initial state and its dynamics.
        if depth == _DEPTH or (depth and len(fixed) and len(live) > 1):
            break
        place = np.flatnonzero((uses == 1)[used])
        row = live[np.searchsorted(np.cumsum(lengths[live]), place, "right")]
        variable = used[place]
        usable = ~confined[variable] | (lengths[row] == 2)
        pivots = _choose(problem, row[usable], variable[usable], merit)
        if len(pivots.rows):
            rounds.append(pivots)
            left[pivots.rows] = False
    if uses.max(initial=0) > 1:
        raise NotComposite("several equality constraints share variables")
    return rounds


def _choose(problem: ConeProblem, row: np.ndarray, col: np.ndarray, merit: np.ndarray) -> Pivots:
    """The best candidate of each row. A unit coefficient marks a name, and loses no digits."""
    A, n = problem.A, problem.variables
    if not len(row):
        return Pivots(row, col, np.zeros(0))
    coefficient = -A.constant[row, col]
    usable = coefficient != 0
    if A.varies:
        usable &= ~np.isin(row * n + col, A.row * n + A.col)
    row, col, coefficient = row[usable], col[usable], coefficient[usable]
    score = merit[col] + _UNIT_MERIT * (abs(coefficient) == 1)
    order = np.lexsort((-abs(coefficient), -score, row))
    best = order[np.diff(row[order], prepend=-1) > 0]
    return Pivots(row[best], col[best], coefficient[best])
