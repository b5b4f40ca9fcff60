"""Cone programs whose data are affine in a parameter vector theta, whose last entry is 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

# The core's CR_HUGE and CR_NO_BOUND: how infinity is stored, and where a bound stops counting.
HUGE = 1e30
NO_BOUND = 1e20


@dataclass(frozen=True)
class Mismatch:
    """Why a problem does not have a structure, in words for its author."""

    reason: str


@dataclass(frozen=True)
class AffineMatrix:
    """`constant`, plus coefficient[k] * theta[slot[k]] at (row[k], col[k]) for every k."""

    constant: sp.csr_array
    row: np.ndarray
    col: np.ndarray
    slot: np.ndarray
    coefficient: np.ndarray

    @classmethod
    def fixed(cls, matrix: sp.sparray) -> AffineMatrix:
        none = np.zeros(0, np.intp)
        return cls(sp.csr_array(matrix), none, none, none, np.zeros(0))

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    @property
    def varies(self) -> bool:
        return len(self.row) > 0

    @cached_property
    def pattern(self) -> sp.csr_array:
        """Ones where an entry can be nonzero, whatever the parameters are today."""
        marks = abs(self.constant)
        if self.varies:
            marks = marks + sp.csr_array((np.ones(len(self.row)), (self.row, self.col)), self.shape)
        marks.sum_duplicates()
        marks.eliminate_zeros()
        marks.data[:] = 1.0
        return marks

    def at(self, theta: np.ndarray) -> sp.csr_array:
        if not self.varies:
            return self.constant
        values = self.coefficient * theta[self.slot]
        return self.constant + sp.csr_array((values, (self.row, self.col)), self.shape)


@dataclass(frozen=True)
class ConeProblem:
    """Minimise x'Px/2 + q'x + offset subject to b - Ax in K.

    K is `zero` equalities, `nonneg` inequalities, second-order cones (t, v) of the sizes in `soc`,
    then `exp` exponential cones (x, y, z): y exp(x / y) <= z. The dual y satisfies
    Px + q + A'y = 0. P holds both triangles. The vectors q and b are matrices that multiply theta.
    """

    P: AffineMatrix
    q: sp.csr_array
    offset: np.ndarray
    A: AffineMatrix
    b: sp.csr_array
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

    @property
    def slots(self) -> int:
        """The length of theta."""
        return len(self.offset)


@dataclass(frozen=True)
class Hints:
    """What CVXPY's spelling suggests. Hints steer the search; no answer depends on them."""

    lifted: np.ndarray  # by variable: seems to be CVXPY's name for an affine expression
    constraint: np.ndarray  # by row: the number of the constraint that it came from
    parameter: np.ndarray  # by entry of theta: the number of its Parameter
