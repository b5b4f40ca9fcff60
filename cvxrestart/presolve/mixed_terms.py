"""Which penalties are taken of several variables at once, as in total variation or a hinge loss.

These quick tests turn such fits away before any of their data are copied. They refuse only what
the full recognition would, and leave the doubtful cases to it.
"""

from __future__ import annotations

import numpy as np

from cvxrestart.presolve.definitions import Pivots
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import Sparse

MIXED_MAXIMUM = (
    "an absolute value or a maximum is taken of an expression in several variables, as in "
    "total variation"
)
MIXED_NORM = "a norm is taken of expressions that each mix several variables"
# Up to here, the full recognition takes no longer than these tests.
_FEW_ENTRIES = 500
# A few maxima are evidence enough, and the rows of each may be long.
_EXAMINED_MAXIMA = 8


def refuse_mixed_terms(problem: ConeProblem, definitions: list[Pivots]) -> None:
    """Raises NotComposite."""
    A, n = problem.A, problem.variables
    if A.varies or problem.exp or len(A.constant.data) <= _FEW_ENTRIES:
        return
    # A definition that takes a variable's place may cancel the others in its row.
    defined = np.zeros(n, bool)
    for pivots in definitions:
        defined[pivots.variables] = True
    priced = (problem.q.lengths > 0) & (problem.P.support.lengths == 0)
    if _has_mixed_norm(problem, priced, defined):
        raise NotComposite(MIXED_NORM)
    if _has_mixed_maxima(problem, priced, defined):
        raise NotComposite(MIXED_MAXIMUM)


def _has_mixed_norm(problem: ConeProblem, priced: np.ndarray, defined: np.ndarray) -> bool:
    A, heads, first_cone = problem.A.constant, problem.cone_heads, problem.zero + problem.nonneg
    is_long = A.lengths[first_cone:] > 1
    if not is_long.any():
        return False
    is_norm = (priced & (problem.A.column_counts == 1)).astype(float)
    is_term = (A.lengths[heads] == 1) & (A.take(heads) @ is_norm < 0)
    rows = first_cone + np.flatnonzero(is_long & is_term.repeat(problem.soc))
    return len(rows) > 0 and not defined[A.columns_in(rows[0], rows[0] + 1)].any()


def _has_mixed_maxima(problem: ConeProblem, priced: np.ndarray, defined: np.ndarray) -> bool:
    """Several of them, since a single long row may be a half-space."""
    inequalities = problem.A.constant.between(problem.zero, problem.zero + problem.nonneg)
    if np.count_nonzero(inequalities.lengths > 2) < 2:
        return False
    uses = problem.A.column_counts
    is_maximum = priced & (uses == 2)
    floors = inequalities.where(is_maximum[inequalities.indices] & (inequalities.data < 0))
    shares_a_floor = marked(floors.indices[floors.lengths[floors.row] > 1], len(uses))
    has_long_floor = marked(floors.indices[inequalities.lengths[floors.row] > 2], len(uses))
    has_two_floors = np.bincount(floors.indices, minlength=len(uses)) == 2
    t = np.flatnonzero(has_two_floors & has_long_floor & ~shares_a_floor)[:_EXAMINED_MAXIMA]
    gaps = _gaps(inequalities, floors.columns(t).T)
    # Presolve removes a variable that is in one row only, together with that row.
    doubtful = (defined | (uses == 1))[gaps.indices]
    is_mixed = (gaps.lengths > 1) & ~marked(gaps.row[doubtful], len(t))
    return bool(is_mixed.sum() > 1)


def _gaps(inequalities: Sparse, floors: Sparse) -> Sparse:
    """By maximum: the difference of its two lines. `floors` has its coefficients in them."""
    first, second = floors.data[::2], floors.data[1::2]
    weights = np.column_stack([second, -first]).ravel()
    return floors.with_values(weights) @ inequalities
