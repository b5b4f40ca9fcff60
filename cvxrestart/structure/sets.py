"""Merge inequality rows into sets: bounds, intervals, cones, pairs of cones and balls."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import scipy.sparse as sp

from cvxrestart.structure.hashing import fingerprint, ordinals, totals
from cvxrestart.structure.problem import (
    HUGE,
    NO_BOUND,
    AffineMatrix,
    ConeProblem,
    constant_part,
    depends_on_parameters,
    row_numbers,
    selection,
)

LANES = 4


def padded(count: int) -> int:
    """The core works on four entries at a time."""
    return max(-(-count // LANES), 1) * LANES


class ConeKind(IntEnum):
    """The core's cr_cone_kind."""

    CONE = 0
    BALL = 1
    SQUARED_BALL = 2


@dataclass(frozen=True)
class SetProblem:
    """Minimise z'Pz/2 + q'z subject to Gz = b and Cz in the sets that core/conic/conic.h describes.

    The rows of C are bounds on `variable`, zeros up to `simple`, other intervals up to
    `cone_start[0]`, then cones. Rows that only pad have no sides. The duals of the ConeProblem are
    `duals` times [equalities | lower sides | upper sides].
    """

    P: AffineMatrix
    q: sp.csr_array
    G: AffineMatrix
    b: sp.csr_array
    C: AffineMatrix
    low: sp.csr_array
    high: sp.csr_array
    has_side: np.ndarray  # by side and row: whether it can be finite
    variable: np.ndarray
    simple: int
    cone_start: np.ndarray
    cone_kind: np.ndarray
    duals: sp.csr_array

    @property
    def intervals(self) -> int:
        return int(self.cone_start[0])

    @property
    def paired(self) -> np.ndarray:
        """By cone: whether it is a pair."""
        return self.has_side[1, self.cone_start[:-1]]


@dataclass(frozen=True)
class _Sides:
    """Row `row` of the cone problem, divided by `factor`, is a side of row `place` of C."""

    row: np.ndarray
    place: np.ndarray
    upper: np.ndarray
    factor: np.ndarray


def collect_sets(problem: ConeProblem, *, cover: bool = False) -> SetProblem:
    """With `cover`, a variable that no inequality holds gets a bound with no sides."""
    prints = _row_prints(problem.A, 1.0), _row_prints(problem.A, -1.0)
    free = np.zeros(0, np.intp)
    intervals, variable, simple, count = _intervals(problem, prints)
    if cover:
        held = problem.A.pattern[np.r_[intervals.row, problem.zero + problem.nonneg : problem.rows]]
        free = np.setdiff1d(np.arange(problem.variables), held.indices)
    first_cone = padded(len(free) + count)
    cones, cone_start, kind = _cones(problem, prints, first_cone)
    m = padded(int(cone_start[-1]))
    row, upper = np.r_[intervals.row, cones.row], np.r_[intervals.upper, cones.upper]
    place = np.r_[len(free) + intervals.place, cones.place]
    factor = np.r_[intervals.factor, cones.factor]

    _, one = np.unique(place, return_index=True)
    C = problem.A.combine_rows(selection(place[one], row[one], (m, problem.rows), 1 / factor[one]))
    variable = np.r_[free, variable]
    exact = selection(np.arange(len(variable)), variable, (len(variable), problem.variables))
    constant = sp.vstack([exact, C.constant[len(variable) :]], format="csr")
    C = AffineMatrix(constant, C.row, C.col, C.slot, C.coefficient)

    side = place + m * upper
    has_side = np.zeros(2 * m, bool)
    has_side[side] = True
    low, high = _sides(
        problem, selection(side, row, (2 * m, problem.rows), 1 / factor), has_side, cone_start, kind
    )
    equalities = np.arange(problem.zero)
    duals = selection(
        np.r_[equalities, row],
        np.r_[equalities, problem.zero + side],
        (problem.rows, problem.zero + 2 * m),
        np.r_[np.ones(problem.zero), np.where(upper, 1, -1) / factor],
    )
    G = problem.A.combine_rows(sp.eye_array(problem.zero, problem.rows, format="csr"))
    return SetProblem(
        problem.P, problem.q, G, problem.b[: problem.zero], C, low, high, has_side.reshape(2, m),
        variable, len(free) + simple, cone_start, kind, duals,
    )  # fmt: skip


def _row_prints(matrix: AffineMatrix, sign: float) -> np.ndarray:
    constant = matrix.constant
    row = np.r_[row_numbers(constant), matrix.row]
    slot = np.r_[np.full(constant.nnz, -1), matrix.slot]
    value = sign * np.r_[constant.data, matrix.coefficient]
    prints = fingerprint(np.r_[constant.indices, matrix.col], slot, value)
    return totals(row[value != 0], prints[value != 0], matrix.shape[0])


def _intervals(
    problem: ConeProblem, prints: tuple[np.ndarray, np.ndarray]
) -> tuple[_Sides, np.ndarray, int, int]:
    """The sides, each bound's variable, and the numbers of simple rows and of all rows."""
    A, bound = problem.A, constant_part(problem.b)
    row = np.arange(problem.zero, problem.zero + problem.nonneg)
    fed = depends_on_parameters(problem.b)[row]
    length = np.diff(A.pattern.indptr)[row]
    needed = (bound[row] < NO_BOUND) & (fed | (length > 0) | (bound[row] < 0))
    row, fed, length = row[needed], fed[needed], length[needed]

    factor = np.where(prints[0][row] >= prints[1][row], 1.0, -1.0)
    key = np.maximum(prints[0][row], prints[1][row])
    single = (length == 1) & ~np.isin(row, A.row)
    column = np.full(len(row), -1)
    column[single] = A.pattern.indices[A.pattern.indptr[row[single]]]
    factor[single] = (A.constant @ np.ones(problem.variables))[row[single]]
    key[single] = fingerprint(column[single])

    # Of the constant bounds on one side of an expression, only the tightest can bind.
    order = np.lexsort((bound[row] / abs(factor), fed))
    kept = order[fed[order] | (ordinals(fingerprint(key, factor > 0, fed)[order]) == 0)]
    row, factor, key, column, length = (a[kept] for a in (row, factor, key, column, length))
    key = fingerprint(key, ordinals(fingerprint(key, factor > 0)))
    _, first, interval, sides = np.unique(key, True, True, True)
    # The core keeps the weight of a row on its lower side, so that one must exist.
    flip = (sides[interval] == 1) & (factor > 0) & (column < 0)
    factor = np.where(flip, -factor, factor)

    group = np.where(column >= 0, 0, np.where(length == 0, 1, 2))[first]
    order = np.lexsort((row[first], column[first], group))
    place = np.empty(len(first), np.intp)
    place[order] = np.arange(len(first))
    variable = column[first][order][: np.sum(group == 0)]
    found = _Sides(row, place[interval], factor > 0, factor)
    return found, variable, int(np.sum(group < 2)), len(first)


def _cones(
    problem: ConeProblem, prints: tuple[np.ndarray, np.ndarray], first_place: int
) -> tuple[_Sides, np.ndarray, np.ndarray]:
    """Two cones are a pair if their tails are the same and their heads are opposite."""
    heads, sizes = problem.cone_heads, problem.soc
    cone = np.repeat(np.arange(len(sizes)), sizes)
    row = np.arange(problem.zero + problem.nonneg, problem.rows)
    within = row - heads[cone]
    tail_prints = np.zeros(0, np.uint64)
    if len(row):
        centres = _row_prints(AffineMatrix.fixed(problem.b[row]), 1.0)
        tail_prints = fingerprint(prints[0][row], centres, within)
    tails = totals(cone[within > 0], tail_prints[within > 0], len(sizes))

    partner = np.arange(len(sizes))
    waiting: dict[tuple[int, int], int] = {}
    opposite = prints[1][heads].tolist()
    for k, (tail, head) in enumerate(zip(tails.tolist(), prints[0][heads].tolist(), strict=True)):
        if head and (tail, opposite[k]) in waiting:
            partner[k] = waiting.pop((tail, opposite[k]))
        else:
            waiting[tail, head] = k
    own = partner == np.arange(len(sizes))
    cone_start = first_place + np.r_[0, np.cumsum(sizes[own])]
    start = cone_start[(np.cumsum(own) - 1)[partner]]
    upper = ~own[cone]
    factor = np.where(upper & (within == 0), 1.0, -1.0)

    empty = np.append(np.diff(problem.A.pattern.indptr) == 0, False)
    ball = empty[heads[own]]
    squared = ball & empty[heads[own] + 1] & (sizes[own] > 2)
    kind = np.select([squared, ball], [ConeKind.SQUARED_BALL, ConeKind.BALL], ConeKind.CONE)
    return _Sides(row, start[cone] + within, upper, factor), cone_start, kind


def _sides(
    problem: ConeProblem,
    rows: sp.csr_array,
    has_side: np.ndarray,
    cone_start: np.ndarray,
    kind: np.ndarray,
) -> tuple[sp.csr_array, sp.csr_array]:
    """The maps from theta to `low` and `high`."""
    m = len(has_side) // 2
    tail = np.zeros(m, bool)
    tail[cone_start[0] : cone_start[-1]] = True
    tail[cone_start[:-1]] = False
    source = np.r_[np.arange(m), np.arange(m) + m * ~tail]
    target, weight = np.arange(2 * m), np.ones(2 * m)
    # A squared ball |(c, v)| <= h is stored as h - c and h + c, which have no cancellation.
    head = cone_start[:-1][kind == ConeKind.SQUARED_BALL]
    weight[head] = weight[head + 1] = -1
    mixing = selection(
        np.r_[target, head, head + 1],
        np.r_[source, head + 1, head],
        (2 * m, 2 * m),
        np.r_[weight, np.ones(len(head)), -np.ones(len(head))],
    )
    absent = np.flatnonzero(~has_side[source])
    last = np.full(len(absent), problem.slots - 1)
    infinite = selection(absent, last, (2 * m, problem.slots), np.where(absent < m, -HUGE, HUGE))
    sides = mixing @ rows @ problem.b + infinite
    return sides[:m], sides[m:]
