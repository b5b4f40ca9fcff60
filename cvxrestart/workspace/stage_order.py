"""The order in which a problem with stages is eliminated."""

from __future__ import annotations

import numpy as np

from cvxrestart.detect.chain import BORDER, REACH
from cvxrestart.detect.sets import SetProblem
from cvxrestart.detect.stages import Stages, set_levels, spans
from cvxrestart.presolve.sparse import row_numbers


def stage_order(
    problem: SetProblem, stages: Stages, sides: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """Backwards in time, as a Riccati recursion goes, and the border last.

    Within a stage come the inequalities, the states, the equalities and the inputs, so that each
    pivot has already received the curvature that it needs. The nodes are the variables, the
    equalities, and the `sides` and `terms` that are true.
    """
    first, last = spans(problem.G.pattern, stages.level)
    equality = np.where(last - first > REACH, BORDER, last)
    # A final state that is fixed, or tied to the border, leaves its step more rows than variables.
    # Those rows would have no pivots until the inputs before them have been eliminated.
    crowded = _in_same_stage(stages.level, equality) < _in_same_stage(equality, equality)
    tied = (problem.G.pattern @ (stages.level == BORDER).astype(float) > 0) & (equality >= 0)
    pinning = tied if tied.any() else crowded
    if pinning.sum() <= 3 * stages.states:
        equality[pinning] = BORDER
    first, last = set_levels(problem, stages)
    row = np.where(last - first > REACH, BORDER, last)
    # Only its terms tie the rows of a long cone together, so the rows can stay in their stages.
    first, last = spans(problem.C.pattern, stages.level)
    side = np.where((row == BORDER) & (last - first <= REACH), last, row)
    side_row, term_row = np.nonzero(sides)[1], problem.cone_start[np.nonzero(terms)[1]]
    owner = np.arange(len(row))
    owner[problem.intervals : problem.cone_start[-1]] = np.repeat(
        problem.cone_start[:-1], np.diff(problem.cone_start)
    )

    parts = (stages.level, equality, side[side_row], row[term_row])
    kind = np.repeat([1, 2, 0, 0], [len(part) for part in parts])
    kind[: len(stages.level)][_inputs(problem, stages.level, equality)] = 3
    within = np.r_[np.zeros(len(stages.level) + len(equality), np.intp), owner[side_row], term_row]
    return np.lexsort((within, kind, -np.concatenate(parts)))


def _inputs(problem: SetProblem, level: np.ndarray, equality: np.ndarray) -> np.ndarray:
    """The variables that act on several equalities of their stage, and on no later one."""
    G, n = problem.G.pattern, len(level)
    lag = equality[row_numbers(G)] - level[G.indices]
    own, later = (np.bincount(G.indices[found], minlength=n) for found in (lag == 0, lag > 0))
    inputs = (own > 1) & (later == 0) & (level >= 0)
    states = _in_same_stage(level[(own > 0) & ~inputs], level)
    return inputs & (states >= _in_same_stage(equality, level))


def _in_same_stage(counted: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each `level`, how many of the `counted` levels equal it. The border has none.

    Presolve may leave fewer variables than stages, so their number is no bound on a level.
    """
    counts = np.bincount(counted[counted >= 0], minlength=level.max(initial=0) + 1)
    return np.where(level >= 0, counts[np.maximum(level, 0)], 0)
