"""Cone programs whose data are affine in a parameter vector theta, whose last entry is 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.sparse import Sparse, row_numbers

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


@dataclass(frozen=True, eq=False, repr=False)
class ConeProblem:
    """Minimise x'Px/2 + q'x + offset subject to b - Ax in K.

    K is `zero` equalities, `nonneg` inequalities, second-order cones (t, v) of the sizes in `soc`,
    then `exp` exponential cones (x, y, z): y exp(x / y) <= z. The dual y satisfies
    Px + q + A'y = 0. P holds both triangles. The vectors q and b are matrices that multiply theta.
    """

    P: Matrix
    q: Sparse
    offset: np.ndarray
    A: Matrix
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
