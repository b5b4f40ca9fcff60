"""Merge inequality rows into sets: bounds, intervals, cones, pairs of cones and balls."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.hashing import fingerprint, firsts, marked, ordinals, totals
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import (
    HUGE,
    NO_BOUND,
    ConeProblem,
    constant_part,
    depends_on_parameters,
)
from cvxrestart.presolve.sparse import Sparse, identity, selection

LANES = 4  # the entries that the core works on at a time

# The kinds of interval, in the order of their rows in C.
_BOUND, _EMPTY, _GENERAL = range(3)


def padded(count: int) -> int:
    """The least positive multiple of LANES that holds this many."""
    return max((count + LANES - 1) // LANES, 1) * LANES


class ConeKind(IntEnum):
    """The core's cr_cone_kind."""

    CONE = 0
    BALL = 1
    SQUARED_BALL = 2


@dataclass(frozen=True, eq=False, repr=False)
class SetProblem:
    """Minimise z'Pz/2 + q'z subject to Gz = b and Cz in the sets that core/cones/sets.h describes.

    The rows of C are bounds on `variable`, zeros up to `simple`, other intervals up to
    `cone_start[0]`, then cones. Rows that only pad have no sides. The duals of the ConeProblem are
    `duals` times [equalities | lower sides | upper sides].
    """

    P: Matrix
    q: Sparse
    G: Matrix
    b: Sparse
    C: Matrix
    low: Sparse
    high: Sparse
    has_side: np.ndarray  # by side and row: whether it can be finite
    variable: np.ndarray
    simple: int
    cone_start: np.ndarray
    cone_kind: np.ndarray
    duals: Sparse

    def __post_init__(self) -> None:
        for name in ("q", "b", "low", "high", "duals"):
            object.__setattr__(self, name, Sparse.of(getattr(self, name)))

    @property
    def intervals(self) -> int:
        return int(self.cone_start[0])

    @property
    def paired(self) -> np.ndarray:
        """By cone: whether it is a pair."""
        return self.has_side[1, self.cone_start[:-1]]


class _Sides(NamedTuple):
    """Row `row` of the cone problem, divided by `factor`, is a side of row `place` of C."""

    row: np.ndarray
    place: np.ndarray
    upper: np.ndarray
    factor: np.ndarray


def collect_sets(
    problem: ConeProblem, *, cover: bool = False, precedence: np.ndarray | None = None
) -> SetProblem:
    """With `cover`, a variable that no inequality holds gets a bound with no sides.

    In a two-sided row, the variable of the highest `precedence` has a positive coefficient.
    """
    if precedence is None:
        precedence = np.arange(problem.variables)
    directions = _directions(problem.A, precedence)
    free = np.zeros(0, np.intp)
    intervals, variable, simple, count = _intervals(problem, *directions)
    if cover:
        held = np.r_[intervals.row, problem.zero + problem.nonneg : problem.rows]
        free = np.flatnonzero(~marked(problem.A.pattern.take(held).indices, problem.variables))
    first_cone = padded(len(free) + count)
    cones, cone_start, kind = _cones(problem, *directions, first_cone)
    m = padded(int(cone_start[-1]))
    row = np.concatenate([intervals.row, cones.row])
    upper = np.concatenate([intervals.upper, cones.upper])
    place = np.concatenate([len(free) + intervals.place, cones.place])
    factor = np.concatenate([intervals.factor, cones.factor])

    variable = np.concatenate([free, variable])
    one = firsts(place)  # side of each row gives its coefficients; those of a bound are 1
    one = one[place[one] >= len(variable)]
    C = problem.A.combine_rows(selection(place[one], row[one], (m, problem.rows), 1 / factor[one]))
    bounds = selection(np.arange(len(variable)), variable, C.shape)
    C = replace(C, constant=C.constant + bounds)

    side = place + m * upper
    has_side = np.zeros(2 * m, bool)
    has_side[side] = True
    low, high = _sides(
        problem, selection(side, row, (2 * m, problem.rows), 1 / factor), has_side, cone_start, kind
    )
    equalities = np.arange(problem.zero)
    duals = selection(
        np.concatenate([equalities, row]),
        np.concatenate([equalities, problem.zero + side]),
        (problem.rows, problem.zero + 2 * m),
        np.concatenate([np.ones(problem.zero), np.where(upper, 1, -1) / factor]),
    )
    G = problem.A.combine_rows(identity(problem.zero, problem.rows))
    b = problem.b.between(0, problem.zero)
    return SetProblem(
        P=problem.P,
        q=problem.q,
        G=G,
        b=b,
        C=C,
        low=low,
        high=high,
        has_side=has_side.reshape(2, m),
        variable=variable,
        simple=len(free) + simple,
        cone_start=cone_start,
        cone_kind=kind,
        duals=duals,
    )


def leading_coefficients(matrix: Matrix, precedence: np.ndarray) -> np.ndarray:
    """By row: that of the variable with the highest precedence, or 1 if the row is empty."""
    row, col, value = matrix.terms
    order = np.lexsort((value.slot, precedence[col], row))
    leading = np.ones(matrix.shape[0])
    leading[row[order]] = value.coefficient[order]  # the last one stays
    return leading


def _prints(matrix: Matrix, sign: np.ndarray) -> np.ndarray:
    row, col, value = matrix.terms
    prints = fingerprint(col, value.slot, value.coefficient * sign[row])
    return totals(row, prints, matrix.shape[0])


def _directions(matrix: Matrix, precedence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row: its leading coefficient, and a fingerprint that its negative shares."""
    leading = leading_coefficients(matrix, precedence)
    return leading, _prints(matrix, np.sign(leading))


def _intervals(
    problem: ConeProblem, leading: np.ndarray, prints: np.ndarray
) -> tuple[_Sides, np.ndarray, int, int]:
    """The sides, each bound's variable, and the numbers of simple rows and of all rows."""
    A, bound = problem.A, constant_part(problem.b)
    row = np.arange(problem.zero, problem.zero + problem.nonneg)
    fed, length = depends_on_parameters(problem.b)[row], A.pattern.lengths[row]
    needed = (bound[row] < NO_BOUND) & (fed | (length > 0) | (bound[row] < 0))
    row, fed, length = row[needed], fed[needed], length[needed]

    # Rows with the same key limit the same expression. A bound's key is its variable.
    single = (length == 1) & ~marked(A.row, problem.rows)[row]
    column, key = np.full(len(row), -1), prints[row]
    column[single] = A.pattern.indices[A.pattern.indptr[row[single]]]
    factor = np.where(single, leading[row], np.sign(leading[row]))
    key[single] = fingerprint(column[single])

    # Of the constant bounds on one side of an expression, only the tightest can bind.
    order = np.lexsort((bound[row] / abs(factor), fed))
    side = key + (factor > 0)  # a key for each side
    kept = np.sort(order[fed[order] | (ordinals(side[order]) == 0)])
    row, factor, key, column, length = (a[kept] for a in (row, factor, key, column, length))

    # The k-th lower side and the k-th upper side of an expression make one interval.
    key = fingerprint(key, ordinals(side[kept]))
    _, first, interval, sides = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    # The core keeps the weight of a row on its lower side, so that one must exist.
    flip = (sides[interval] == 1) & (factor > 0) & (column < 0)
    factor = np.where(flip, -factor, factor)

    group = np.where(column >= 0, _BOUND, np.where(length == 0, _EMPTY, _GENERAL))[first]
    order = np.lexsort((row[first], column[first], group))
    place = np.empty(len(first), np.intp)
    place[order] = np.arange(len(first))
    variable = column[first][order][: np.sum(group == _BOUND)]
    found = _Sides(row, place[interval], factor > 0, factor)
    return found, variable, int(np.sum(group != _GENERAL)), len(first)


def _cones(
    problem: ConeProblem, leading: np.ndarray, prints: np.ndarray, first_place: int
) -> tuple[_Sides, np.ndarray, np.ndarray]:
    """Two cones are a pair if their tails are the same and their heads are opposite."""
    heads, sizes = problem.cone_heads, problem.soc
    if not len(sizes):
        return _Sides(sizes, sizes, sizes > 0, np.zeros(0)), np.array([first_place]), sizes
    cone = np.repeat(np.arange(len(sizes)), sizes)
    row = np.arange(problem.zero + problem.nonneg, problem.rows)
    within = row - heads[cone]
    centres = _prints(Matrix.fixed(problem.b.take(row)), np.ones(len(row)))
    tail_prints = fingerprint(prints[row], leading[row] > 0, centres, within)
    tails = totals(cone[within > 0], tail_prints[within > 0], len(sizes))

    partner = np.arange(len(sizes))
    waiting: dict[tuple[int, int, bool], int] = {}
    described = zip(tails.tolist(), prints[heads].tolist(), leading[heads] > 0, strict=True)
    for k, (tail, head, positive) in enumerate(described):
        if head and (tail, head, not positive) in waiting:
            partner[k] = waiting.pop((tail, head, not positive))
        else:
            waiting[tail, head, bool(positive)] = k
    own = partner == np.arange(len(sizes))
    cone_start = first_place + np.r_[0, np.cumsum(sizes[own])]
    start = cone_start[(np.cumsum(own) - 1)[partner]]
    upper = ~own[cone]
    factor = np.where(upper & (within == 0), 1.0, -1.0)

    # A constant head makes a ball. sum_squares(v) <= r also has a constant first entry below it.
    empty = np.append(problem.A.pattern.lengths == 0, False)
    ball = empty[heads[own]]
    squared = ball & empty[heads[own] + 1] & (sizes[own] > 2)
    kind = np.where(squared, ConeKind.SQUARED_BALL, np.where(ball, ConeKind.BALL, ConeKind.CONE))
    return _Sides(row, start[cone] + within, upper, factor), cone_start, kind


def _sides(
    problem: ConeProblem,
    rows: Sparse,
    has_side: np.ndarray,
    cone_start: np.ndarray,
    kind: np.ndarray,
) -> tuple[Sparse, Sparse]:
    """The maps from theta to `low` and `high`."""
    m = len(has_side) // 2
    tail = np.zeros(m, bool)
    tail[cone_start[0] : cone_start[-1]] = True
    tail[cone_start[:-1]] = False
    # The cones of a pair share a tail, so both sides read it from the lower one.
    source = np.concatenate([np.arange(m), np.arange(m) + m * ~tail])
    target, weight = np.arange(2 * m), np.ones(2 * m)
    # A squared ball |(c, v)| <= h is stored as h - c and h + c, which have no cancellation.
    head = cone_start[:-1][kind == ConeKind.SQUARED_BALL]
    weight[head] = weight[head + 1] = -1
    mixing = selection(
        np.concatenate([target, head, head + 1]),
        np.concatenate([source, head + 1, head]),
        (2 * m, 2 * m),
        np.concatenate([weight, np.ones(len(head)), -np.ones(len(head))]),
    )
    absent = np.flatnonzero(~has_side[source])
    last = np.full(len(absent), problem.slots - 1)
    infinite = selection(absent, last, (2 * m, problem.slots), np.where(absent < m, -HUGE, HUGE))
    sides = mixing @ rows @ problem.b + infinite
    return sides.between(0, m), sides.between(m, 2 * m)
