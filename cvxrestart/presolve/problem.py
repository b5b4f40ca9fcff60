"""Cone programs whose data are affine in a parameter vector theta, whose last entry is 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxrestart.presolve.sparse import Sparse, row_numbers, selection

# The core's CR_HUGE and CR_NO_BOUND: how infinity is stored, and where a bound stops counting.
HUGE = 1e30
NO_BOUND = 1e20


def depends_on_parameters(vector: sp.csr_array) -> np.ndarray:
    """By row of a map of theta: whether more than its last entry, the constant, feeds it."""
    fed = (vector.indices != vector.shape[1] - 1) & (vector.data != 0)
    return np.bincount(row_numbers(vector)[fed], minlength=vector.shape[0]) > 0


def constant_part(vector: sp.csr_array) -> np.ndarray:
    values = np.where(vector.indices == vector.shape[1] - 1, vector.data, 0.0)
    return np.bincount(row_numbers(vector), values, vector.shape[0]).astype(float)


class Mismatch(NamedTuple):
    """Why a problem does not have a structure, in words for its author."""

    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class AffineMatrix:
    """`constant`, plus coefficient[k] * theta[slot[k]] at (row[k], col[k]) for every k."""

    constant: Sparse
    row: np.ndarray
    col: np.ndarray
    slot: np.ndarray
    coefficient: np.ndarray

    @classmethod
    def fixed(cls, matrix: sp.sparray) -> AffineMatrix:
        none = np.zeros(0, np.intp)
        return cls(Sparse.of(matrix), none, none, none, np.zeros(0))

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    @property
    def varies(self) -> bool:
        return len(self.row) > 0

    @cached_property
    def pattern(self) -> Sparse:
        """Ones where an entry can be nonzero, whatever the parameters are today."""
        marks = self.constant.with_values(np.ones(len(self.constant.data)))
        if self.varies:
            marks = marks + selection(self.row, self.col, self.shape)
            marks = marks.with_values(np.ones(len(marks.data)))
        return marks

    @property
    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The row, column, slot and coefficient of every term. The slot of a constant is -1."""
        fixed = self.constant
        row, col, slot, value = fixed.row, fixed.indices, np.full(len(fixed.data), -1), fixed.data
        if self.varies:
            row, col = np.concatenate([row, self.row]), np.concatenate([col, self.col])
            slot, value = (
                np.concatenate([slot, self.slot]),
                np.concatenate([value, self.coefficient]),
            )
        return row, col, slot, value

    @cached_property
    def T(self) -> AffineMatrix:
        return AffineMatrix(self.constant.T, self.col, self.row, self.slot, self.coefficient)

    def times(self, right: sp.csr_array) -> AffineMatrix:
        """The product with a constant matrix on the right."""
        constant = self.constant @ right
        if not self.varies:
            return AffineMatrix.fixed(constant)
        slots = int(self.slot.max()) + 1
        keys, layer = np.unique(self.row * np.int64(slots) + self.slot, return_inverse=True)
        product = selection(layer, self.col, (len(keys), self.shape[1]), self.coefficient) @ right
        row, slot = np.divmod(keys[product.row], slots)
        return AffineMatrix(constant, row, product.indices, slot, product.data)

    def combine_rows(self, left: sp.csr_array) -> AffineMatrix:
        """The product with a constant matrix on the left."""
        if not self.varies:
            return AffineMatrix.fixed(Sparse.of(left) @ self.constant)
        return self.T.times(Sparse.of(left).T).T

    def fed_product(self, vector: np.ndarray, slots: int) -> Sparse:
        """The parameters' part of the product with a constant vector, as a map of theta."""
        values = self.coefficient * vector[self.col]
        return selection(self.row, self.slot, (self.shape[0], slots), values)

    def at(self, theta: np.ndarray) -> sp.csr_array:
        if not self.varies:
            return self.constant
        values = self.coefficient * theta[self.slot]
        return self.constant + selection(self.row, self.col, self.shape, values)


@dataclass(frozen=True, eq=False, repr=False)
class ConeProblem:
    """Minimise x'Px/2 + q'x + offset subject to b - Ax in K.

    K is `zero` equalities, `nonneg` inequalities, second-order cones (t, v) of the sizes in `soc`,
    then `exp` exponential cones (x, y, z): y exp(x / y) <= z. The dual y satisfies
    Px + q + A'y = 0. P holds both triangles. The vectors q and b are matrices that multiply theta.
    """

    P: AffineMatrix
    q: Sparse
    offset: np.ndarray
    A: AffineMatrix
    b: Sparse
    zero: int
    nonneg: int
    soc: np.ndarray
    exp: int = 0

    @property
    def variables(self) -> int:
        return self.A.shape[1]

    @property
    def rows(self) -> int:
        return self.A.shape[0]

    @cached_property
    def cone_heads(self) -> np.ndarray:
        """The first row of each second-order cone."""
        return self.zero + self.nonneg + np.cumsum(self.soc) - self.soc

    @property
    def slots(self) -> int:
        """The length of theta."""
        return len(self.offset)


class Hints(NamedTuple):
    """What CVXPY's spelling suggests. Hints steer the search; no answer depends on them."""

    lifted: np.ndarray  # by variable: seems to be CVXPY's name for an affine expression
    variable: np.ndarray  # by variable: the number of the Variable that it is an entry of
    constraint: np.ndarray  # by row: the number of the constraint that it came from
    parameter: np.ndarray  # by entry of theta: the number of its Parameter
