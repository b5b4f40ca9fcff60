"""Lay out the core's cr_kkt: the unknowns of the linear system, their order and their entries."""

from __future__ import annotations

import numpy as np

from cvxrestart.core.layout import Record, Zeros
from cvxrestart.detect.chain import BORDER, REACH
from cvxrestart.detect.sets import LANES, SetProblem, padded
from cvxrestart.detect.stages import Stages, set_levels, spans
from cvxrestart.presolve.sparse import row_numbers
from cvxrestart.workspace.panels import Panels
from cvxrestart.workspace.patterns import banded_pattern, sparse_pattern

# Refinement in a Krylov space takes a step for each direction that the factor has lost. Its memory
# is in reals, and is touched only by a solve that everything else has failed on.
_MOST_KRYLOV_STEPS = 40
_KRYLOV_MEMORY = 8_000_000


def lay_out_kkt(
    problem: SetProblem,
    stages: Stages | None,
    objective: Panels,
    constraints: Panels,
    *,
    compact: bool,
) -> Record:
    (p, n), m, first_cone = problem.G.shape, problem.C.shape[0], problem.intervals
    unknowns, cones = padded(n) + padded(p), len(problem.cone_kind)
    cone_of_row = np.repeat(np.arange(cones), np.diff(problem.cone_start))

    # Number what exists of [z | nu | lower sides | upper sides | terms]; the rest gets -1.
    sides = problem.has_side.copy()
    sides[0, :first_cone] |= np.diff(problem.C.pattern.indptr)[:first_cone] > 0
    sides[:, : problem.simple] = False
    terms = np.tile(sides[:, problem.cone_start[:-1]], (2, 1))
    exists = np.r_[np.arange(padded(n)) < n, np.arange(padded(p)) < p, sides.ravel(), terms.ravel()]
    number = np.where(exists, np.cumsum(exists) - 1, -1)
    side_number = number[unknowns : unknowns + 2 * m]
    term_number = number[unknowns + 2 * m :].reshape(4, cones)

    lower = objective.row >= objective.col
    in_G = constraints.row < padded(p)
    entry = np.tile(np.flatnonzero(~in_G), 2)
    entry_side = constraints.row[entry] - padded(p) + m * (np.arange(len(entry)) >= len(entry) // 2)
    entry, entry_side = (
        entry[side_number[entry_side] >= 0],
        entry_side[side_number[entry_side] >= 0],
    )
    term_of_row = term_number[:, cone_of_row].ravel()
    term_rows = np.tile(
        side_number.reshape(2, m)[:, first_cone : problem.cone_start[-1]].ravel(), 2
    )
    has_term = term_of_row >= 0
    first = np.r_[
        objective.row[lower],
        n + constraints.row[in_G],
        side_number[entry_side],
        term_of_row[has_term],
    ]
    second = np.r_[
        objective.col[lower], constraints.col[in_G], constraints.col[entry], term_rows[has_term]
    ]

    if stages is None:
        pattern = sparse_pattern(int(exists.sum()), first, second)
    else:
        pattern = banded_pattern(_stage_order(problem, stages, sides, terms), first, second)
    node = np.append(pattern.node, -1)[number]
    place = pattern.place(pattern.node[first], pattern.node[second])
    entries = len(place) - int(has_term.sum())
    term_place = np.zeros(len(has_term), np.intp)
    term_place[has_term] = place[entries:]
    size = pattern.record["size"]
    factor = Record("cr_ldl", lower=Zeros(pattern.record["entries"]), inverse_pivot=Zeros(size))
    vector = unknowns + 2 * m
    krylov_steps = 0 if compact else min(_MOST_KRYLOV_STEPS, _KRYLOV_MEMORY // (2 * vector))
    return Record(
        "cr_kkt",
        pattern=pattern.record,
        factor=factor,
        weights=Record(
            "cr_weights",
            weight=Zeros(2 * m),
            direction=Zeros(len(term_of_row)),
            ratio=Zeros(term_number.size),
        ),
        objective_entries=lower.sum(),
        equality_entries=in_G.sum(),
        row_entries=len(entry),
        place=place[:entries],
        source=np.r_[objective.source[lower], constraints.source[in_G], constraints.source[entry]],
        entry_side=entry_side,
        node=node[: unknowns + 2 * m],
        term_node=node[unknowns + 2 * m :],
        term_place=term_place,
        diagonal=pattern.place(np.arange(size), np.arange(size)),
        unit=Zeros(size),
        root=Zeros(2 * m),
        nodes=Zeros(LANES * size),
        rows=Zeros(padded(p) + m),
        residual=Zeros(vector),
        trial=Zeros(vector),
        krylov_steps=krylov_steps,
        krylov=Zeros(2 * (krylov_steps + 1) * vector if krylov_steps else 0),
    )


def _stage_order(
    problem: SetProblem, stages: Stages, sides: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """Backwards in time, as a Riccati recursion goes, and the border last.

    Within a stage come the inequalities, the states, the equalities and the inputs, so that each
    pivot has already received the curvature that it needs.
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
