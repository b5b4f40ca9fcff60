"""Recognise rotated cones, and balance their legs.

CVXPY writes a square, a root, a power or a quotient as cones |rest|^2 <= ab, in the rows
(a + b, a - b, rest) up to a factor. One leg is often the constant 1, so that in large units it is
lost beside the other. A boost divides a and multiplies b by one number, which leaves the set as it
was (the Lorentz boost; Alizadeh and Goldfarb, "Second-order cone programming", 2003, section 4).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum

import numpy as np

from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import Sparse, selection

# Exponents of two: about the range of units that one boost serves, and the largest boost, which
# keeps a constant leg well below the sides that count as infinite.
_STRIDE, _MOST_EXPONENT = 10, 50


class Legs(IntEnum):
    """The core's cr_legs."""

    NOT_ROTATED = 0
    FREE = 1
    CONSTANT_SUM = 2  # of the first two rows
    CONSTANT_DIFFERENCE = 3
    CONSTANT_REST = 4


def find_legs(matrix: Matrix, heads: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By cone: its Legs. The first two rows of a rotated one differ only in signs."""
    legs, rows = np.zeros(len(heads), np.intp), matrix.support
    cones = np.flatnonzero((sizes > 2) & (rows.lengths[heads] > 0))
    cones = cones[rows.lengths[heads[cones]] == rows.lengths[heads[cones] + 1]]
    if not len(cones):
        return legs
    head = heads[cones]
    first, second = _by_term(matrix, head)
    magnitudes = [part.with_values(abs(part.data)) for part in (first, second)]
    is_rotated = _is_zero(magnitudes[0] - magnitudes[1])
    if not is_rotated.any():
        return legs
    has_constant_rest = rows.indptr[head + 2] == rows.indptr[head + sizes[cones]]
    legs[cones] = np.select(
        [~is_rotated, _is_zero(first + second), _is_zero(first - second), has_constant_rest],
        [Legs.NOT_ROTATED, Legs.CONSTANT_SUM, Legs.CONSTANT_DIFFERENCE, Legs.CONSTANT_REST],
        Legs.FREE,
    )
    return legs


def _by_term(matrix: Matrix, head: np.ndarray) -> tuple[Sparse, Sparse]:
    """These rows and those after them, with a column for each variable and slot of theta."""
    rows = matrix.constant
    if matrix.varies:
        row, col, value = matrix.terms
        terms, column = np.unique(col * (value.slot.max() + 2) + value.slot, return_inverse=True)
        rows = selection(row, column, (matrix.shape[0], len(terms)), value.coefficient)
    return rows.take(head), rows.take(head + 1)


def _is_zero(rows: Sparse) -> np.ndarray:
    return np.bincount(rows.row, abs(rows.data), rows.shape[0]) == 0


class RotatedCones:
    """Those of a problem. Boosts are by rotated cone, and powers of two, so that they are exact."""

    def __init__(self, problem: ConeProblem) -> None:
        legs = find_legs(problem.A, problem.cone_heads, problem.soc)
        is_rotated = legs != Legs.NOT_ROTATED
        self._legs, self._heads = legs[is_rotated], problem.cone_heads[is_rotated]
        self._ends, self._rows = self._heads + problem.soc[is_rotated], problem.rows
        ones = np.ones(len(self._heads))
        self._to_legs = self._mixing(ones, ones)
        self._in_legs = _with_rows(problem, self._to_legs)

    def __len__(self) -> int:
        return len(self._legs)

    def guesses(self) -> Iterator[np.ndarray]:
        """Boosts for ever larger units, where a constant leg tells which way that is."""
        way = np.select(
            [self._legs == Legs.CONSTANT_DIFFERENCE, self._legs == Legs.CONSTANT_SUM], [1, -1]
        )
        if way.any():
            yield from (2.0 ** (way * power) for power in range(_STRIDE, _MOST_EXPONENT, _STRIDE))

    def boosted(self, boosts: np.ndarray) -> tuple[ConeProblem, Sparse]:
        """The same problem, and the map from its duals to those of the given one."""
        to_rows = self._mixing(0.5 / boosts, 0.5 * boosts)
        return _with_rows(self._in_legs, to_rows), (to_rows @ self._to_legs).T

    @np.errstate(all="ignore")  # the best point of a failed solve can be anything
    def balancing(self, answer: np.ndarray) -> np.ndarray:
        """The boosts that give each cone legs as long as its rest, at an answer [theta | x | ...].

        A rest near zero says nothing of its units, so a short one is not magnified."""
        problem = self._in_legs
        theta, x = answer[: problem.slots], answer[problem.slots :][: problem.variables]
        slack = problem.b @ theta - problem.A.at(theta) @ x
        a, b = abs(slack[self._heads]), abs(slack[self._heads + 1])
        edges = np.column_stack([self._heads + 2, self._ends]).ravel()
        rest = np.sqrt(np.add.reduceat(np.append(slack, 0) ** 2, edges)[::2])
        longer = np.maximum(a, b)
        shortest = np.where(self._legs == Legs.CONSTANT_REST, 0, np.minimum(longer, 1))
        exponents = np.select(
            [self._legs == Legs.CONSTANT_DIFFERENCE, self._legs == Legs.CONSTANT_SUM],
            [np.log2(rest / b).clip(min=0), np.log2(a / rest).clip(max=0)],
            np.sign(a - b) * np.log2(longer / np.maximum(rest, shortest)).clip(min=0),
        )
        exponents = np.nan_to_num(exponents, posinf=0, neginf=0).round()
        return 2.0 ** exponents.clip(-_MOST_EXPONENT, _MOST_EXPONENT)

    def _mixing(self, first: np.ndarray, second: np.ndarray) -> Sparse:
        """Replace the first two rows of each cone, times these, by their sum and difference."""
        head, after = self._heads, self._heads + 1
        others = np.flatnonzero(~marked(np.r_[head, after], self._rows))
        return selection(
            np.r_[others, head, head, after, after],
            np.r_[others, head, after, head, after],
            (self._rows, self._rows),
            np.r_[np.ones(len(others)), first, second, first, -second],
        )


def _with_rows(problem: ConeProblem, mixing: Sparse) -> ConeProblem:
    return replace(problem, A=problem.A.combine_rows(mixing), b=mixing @ problem.b)
