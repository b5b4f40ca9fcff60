"""Which variables only stand for the maximum of two lines, as those of abs and pos do.

Such a variable has two floors, which are rows that hold it up, and at most one other row, its cap.
A variable of the user's that no loss depends on, as under a zero column of the data, can look the
same: x >= 0 and t >= -x are two floors of x. Either reading is the same problem, but only one of
them splits.
"""

from __future__ import annotations

import numpy as np

from cvxrestart.detect.terms.draft import Draft
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Entries
from cvxrestart.presolve.mismatch import NotComposite

_FLOORS = 2
_FLOORS_AND_CAP = 3


def find_maxima(draft: Draft, entries: Entries) -> np.ndarray:
    """A mask of the variables, of which no floor holds two. `entries` are the inequalities'."""
    n, m = draft.size, draft.reduced.problem.rows
    row, col, is_floor = entries.row, entries.col, entries.value.fixed > 0
    uses = np.bincount(col, minlength=n)
    found = (np.bincount(col, is_floor, n) == _FLOORS) & (uses == draft.uses)
    found &= uses <= _FLOORS_AND_CAP
    found &= draft.reduced.free & (draft.squared_uses == 0)
    if not found.any():
        return found
    length = np.bincount(row, minlength=m)[row]
    bounds = np.bincount(col, is_floor & (length == 1), n)
    cost = draft.cost.fixed

    # A negative cost lifts a variable off its floors, towards its cap. Plain bounds need no guard
    # on the sign of a Parameter.
    has_cap = uses == _FLOORS_AND_CAP
    found &= ~(has_cap & (cost < 0))
    found &= ~(has_cap & np.isnan(cost) & (bounds == _FLOORS))

    # A bound and a long row make a member of a half-space. Many such rows are a hinge loss.
    long = is_floor & (length > 2) & (found & (bounds == 1))[col]
    priced = long & draft.cost.nonzero[col]
    if len(np.unique(row[priced])) > 1:
        long &= ~priced
    found[col[long]] = False

    # What another maximum is taken of is a plain variable, unless it is an absolute value itself.
    is_line = marked(row[is_floor & found[col]], m)[row]
    arguments = marked(col[~is_floor & is_line & found[col]], n)
    is_shared = np.bincount(row, found[col], m)[row] > 1
    own_lines = np.bincount(col, is_floor & (length > 1) & ~is_shared, n)
    if (arguments & (own_lines == _FLOORS)).any():
        raise NotComposite("an absolute value or a maximum is taken of another one")
    found &= ~arguments

    # Of those that still share a floor, keep the one that the rest constrains least.
    cap_length = np.bincount(col, ~is_floor * length, n)
    order = np.lexsort((cost >= 0, cap_length, uses == _FLOORS))
    rank = np.where(found, order.argsort(), -1)
    best = np.full(m, -1)
    np.maximum.at(best, row[is_floor], rank[col[is_floor]])
    found[col[is_floor & (rank[col] < best[row])]] = False
    return found
