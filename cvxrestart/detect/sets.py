"""Merge inequality rows into sets: bounds, intervals, cones, pairs of cones and balls."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.hashing import (
    fingerprint,
    first_equals,
    firsts,
    marked,
    ordinals,
    repeated,
    run_totals,
    totals,
)
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import (
    HUGE,
    NO_BOUND,
    ConeProblem,
    constant_part,
    depends_on_parameters,
)
from cvxrestart.presolve.sparse import Sparse, selection

LANES = 4  # the entries that the core works on at a time

_DROPPED = -1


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
    def has_parameters(self) -> bool:
        return self.q.shape[1] > 1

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
    leading = leading_coefficients(problem.A, precedence)
    free = np.zeros(0, np.intp)
    intervals, variable, simple, count = _intervals(problem, leading)
    if cover:
        held = np.r_[intervals.row, problem.zero + problem.nonneg : problem.rows]
        free = np.flatnonzero(~marked(problem.A.support.take(held).indices, problem.variables))
    first_cone = padded(len(free) + count)
    cones, cone_start, kind = _cones(problem, leading, first_cone)
    m = padded(int(cone_start[-1]))
    row = np.concatenate([intervals.row, cones.row])
    upper = np.concatenate([intervals.upper, cones.upper])
    place = np.concatenate([len(free) + intervals.place, cones.place])
    factor = np.concatenate([intervals.factor, cones.factor])

    variable = np.concatenate([free, variable])
    one = firsts(place)  # side of each row gives its coefficients; those of a bound are 1
    one = one[place[one] >= len(variable)]
    bounds = len(variable)
    others = selection(place[one] - bounds, row[one], (m - bounds, problem.rows), 1 / factor[one])
    C = problem.A.combine_rows(others)
    if bounds:
        units = selection(np.arange(bounds), variable, (bounds, problem.variables))
        C = Matrix.stacked([Matrix.fixed(units), C])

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
    G = problem.A.rows(equalities)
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


def leading_coefficients(matrix: Matrix, precedence: np.ndarray | None) -> np.ndarray:
    """By row: that of the variable with the highest precedence, or 1 if the row is empty.

    Without a precedence, it is that of the last variable.
    """
    leading, constant = np.ones(matrix.shape[0]), matrix.constant
    if precedence is None and not matrix.varies:
        filled = constant.lengths > 0
        leading[filled] = constant.data[constant.indptr[1:][filled] - 1]
        return leading
    row, col, value = matrix.terms
    rank = col if precedence is None else precedence[col]
    if matrix.varies:  # of one variable's terms, that of the last slot leads
        rank = rank * (value.slot.max() + 2) + value.slot + 1
    highest = np.zeros(matrix.shape[0], np.intp)
    np.maximum.at(highest, row, rank)
    leads = np.flatnonzero(rank == highest[row])
    leading[row[leads]] = value.coefficient[leads]
    return leading


def _prints(matrix: Matrix, rows: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """For each of these rows, a fingerprint that its negative shares; 0 if it is empty."""
    row, col, value = matrix.rows(rows).terms
    coefficient = value.coefficient * np.sign(leading[rows])[row]
    return totals(row, fingerprint(col, value.slot, coefficient), len(rows))


def _pair_up(key: np.ndarray, is_upper: np.ndarray) -> np.ndarray:
    """The k-th lower and the k-th upper side with one key are a pair. By side: its pair's first."""
    return first_equals(fingerprint(key, ordinals(key + is_upper)))


def _intervals(problem: ConeProblem, leading: np.ndarray) -> tuple[_Sides, np.ndarray, int, int]:
    """The sides, each bound's variable, and the numbers of simple rows and of all rows."""
    A, n, linear = problem.A, problem.variables, slice(problem.zero, problem.zero + problem.nonneg)
    fed, bound = depends_on_parameters(problem.b), constant_part(problem.b)
    needed = (bound < NO_BOUND) & (fed | (A.support.lengths > 0) | (bound < 0))
    row = problem.zero + np.flatnonzero(needed[linear])
    length = A.support.lengths[row]
    single = (length == 1) & ~marked(A.row, problem.rows)[row]
    column = np.full(len(row), -1)
    column[single] = A.support.indices[A.support.indptr[row[single]]]
    factor = np.where(single, leading[row], np.sign(leading[row]))

    # By side: the first side of its interval. Rows with the same key limit the same expression.
    first, alike = np.arange(len(row)), _may_be_alike(A.constant, row, column)
    if len(alike):
        rows, key, general = row[alike], fingerprint(column[alike]), ~single[alike]
        if general.any():
            key[general] = _prints(A, rows[general], leading)
        # Of the constant bounds on one side of an expression, only the tightest can bind.
        is_upper = factor[alike] > 0
        order = np.lexsort((bound[rows] / abs(factor[alike]), fed[rows]))
        kept = np.sort(order[fed[rows][order] | (ordinals((key + is_upper)[order]) == 0)])
        first[alike] = _DROPPED
        first[alike[kept]] = alike[kept][_pair_up(key[kept], is_upper[kept])]
    kept = np.flatnonzero(first != _DROPPED)
    sides = np.bincount(first[kept], minlength=len(row))
    # The core keeps the weight of a row on its lower side, so that one must exist.
    factor = np.where((sides == 1) & (factor > 0) & ~single, -factor, factor)[kept]

    # The bounds come in the order of their variables, then the empty rows, then the others.
    intervals = np.flatnonzero(sides)
    rank = np.where(single, column, n + (length > 0))[intervals]
    order = rank.argsort(kind="stable")
    place = np.empty(len(row), np.intp)
    place[intervals[order]] = np.arange(len(intervals))
    variable = rank[order[: np.count_nonzero(rank < n)]]
    found = _Sides(row[kept], place[first[kept]], factor > 0, factor)
    return found, variable, int(np.count_nonzero(rank <= n)), len(intervals)


def _may_be_alike(A: Sparse, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Which of these rows may be another's equal or negative, or bound the same `column`.

    Such rows have the same size at any point, and one product costs far less than fingerprints.
    """
    point = np.sqrt(np.arange(A.shape[1]) + np.pi)
    size, is_bound = abs(A @ point)[row], column >= 0
    size[is_bound] = point[column[is_bound]]
    return repeated(size)


def _partners(problem: ConeProblem, leading: np.ndarray) -> np.ndarray:
    """By cone: the first of its pair, or itself. A pair has one tail and opposite heads."""
    partner, heads = np.arange(len(problem.soc)), problem.cone_heads
    head_prints = _prints(problem.A, heads, leading)
    cones = repeated(head_prints)
    cones = cones[head_prints[cones] != 0]
    if not len(cones):
        return partner
    sizes = problem.soc[cones] - 1
    start = np.concatenate([[0], sizes.cumsum()])
    within = np.arange(start[-1]) - start[:-1].repeat(sizes)
    row = (heads[cones] + 1).repeat(sizes) + within
    centres = _prints(Matrix.fixed(problem.b), row, np.ones(problem.rows))
    tails = fingerprint(_prints(problem.A, row, leading), leading[row] > 0, centres, within)
    key = fingerprint(run_totals(start, tails), head_prints[cones])
    partner[cones] = cones[_pair_up(key, leading[heads[cones]] > 0)]
    return partner


def _cones(
    problem: ConeProblem, leading: np.ndarray, first_place: int
) -> tuple[_Sides, np.ndarray, np.ndarray]:
    """The sides, and the first row and the kind of each cone or pair."""
    heads, sizes = problem.cone_heads, problem.soc
    if not len(sizes):
        return _Sides(sizes, sizes, sizes > 0, np.zeros(0)), np.array([first_place]), sizes
    cone = np.repeat(np.arange(len(sizes)), sizes)
    row = np.arange(problem.zero + problem.nonneg, problem.rows)
    within = row - heads[cone]

    partner = _partners(problem, leading)
    own = partner == np.arange(len(sizes))
    cone_start = first_place + np.concatenate([[0], np.cumsum(sizes[own])])
    start = cone_start[(np.cumsum(own) - 1)[partner]]
    upper = ~own[cone]
    factor = np.where(upper & (within == 0), 1.0, -1.0)

    # A constant head makes a ball. sum_squares(v) <= r also has a constant first entry below it.
    empty = np.append(problem.A.support.lengths == 0, False)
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
    sides = (rows @ problem.b).take(source)
    # A squared ball |(c, v)| <= h is stored as h - c and h + c, which have no cancellation.
    head = cone_start[:-1][kind == ConeKind.SQUARED_BALL]
    if len(head):
        every, weight = np.arange(2 * m), np.ones(2 * m)
        weight[head] = weight[head + 1] = -1
        mixing = selection(
            np.concatenate([every, head, head + 1]),
            np.concatenate([every, head + 1, head]),
            (2 * m, 2 * m),
            np.concatenate([weight, np.ones(len(head)), -np.ones(len(head))]),
        )
        sides = mixing @ sides
    absent = np.flatnonzero(~has_side[source])
    last = np.full(len(absent), problem.slots - 1)
    infinite = selection(absent, last, (2 * m, problem.slots), np.where(absent < m, -HUGE, HUGE))
    sides = sides + infinite
    return sides.between(0, m), sides.between(m, 2 * m)
