"""SciPy's CSR array, with the operations of presolve going straight to SciPy's kernels.

The checks around each kernel take ten times as long as the kernel does on a small model. With some
two hundred operations in an analysis, they would double the time of a first solve.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import _sparsetools as kernels

_BLANK = vars(sp.csr_array((1, 1)))


class Sparse(sp.csr_array):
    """Never changed in place. Its rows are sorted, and hold no column twice."""

    _own = False  # made here, and not by an operation that SciPy provides

    @classmethod
    def of(cls, matrix: sp.sparray) -> Sparse:
        if type(matrix) is cls and matrix._own:
            return matrix
        entries = matrix.tocoo()
        return selection(entries.row, entries.col, matrix.shape, entries.data)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of entries in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def row(self) -> np.ndarray:
        """The row of each entry."""
        return np.arange(self.shape[0]).repeat(self.lengths)

    @property
    def T(self) -> Sparse:
        arrays = _space(self.shape[1], len(self.data))
        kernels.csr_tocsc(*self.shape, *_arrays(self), *arrays)
        return _wrap(self.shape[::-1], *arrays)

    def with_values(self, values: np.ndarray) -> Sparse:
        return _wrap(self.shape, self.indptr.copy(), self.indices.copy(), values)

    def narrowed(self) -> Sparse:
        """With the 32-bit indices that scipy.sparse.csgraph needs."""
        indptr, indices = self.indptr.astype(np.int32), self.indices.astype(np.int32)
        return _wrap(self.shape, indptr, indices, self.data)

    def __matmul__(self, other: Any) -> Any:
        if type(other) is np.ndarray and other.shape == self.shape[1:] and other.dtype == float:
            product = np.zeros(self.shape[0])
            kernels.csr_matvec(*self.shape, self.indptr, self.indices, self.data, other, product)
            return product
        if not sp.issparse(other) or other.ndim != 2 or other.shape[0] != self.shape[1]:
            return super().__matmul__(other)
        shape, left, right = (self.shape[0], other.shape[1]), _arrays(self), _arrays(other)
        if not (len(left[2]) and len(right[2])):
            return zeros(*shape)
        arrays = _space(shape[0], kernels.csr_matmat_maxnnz(*shape, *left[:2], *right[:2]))
        kernels.csr_matmat(*shape, *left, *right, *arrays)
        kernels.csr_sort_indices(shape[0], *arrays)
        return _wrap(shape, *arrays)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, float) and other:
            return Sparse.of(self).with_values(Sparse.of(self).data * other)
        return super().__mul__(other)

    def __add__(self, other: Any) -> Any:
        return self._combine(other, kernels.csr_plus_csr, super().__add__)

    def __sub__(self, other: Any) -> Any:
        return self._combine(other, kernels.csr_minus_csr, super().__sub__)

    def _combine(self, other: Any, kernel: Any, otherwise: Any) -> Any:
        if not sp.issparse(other) or other.shape != self.shape:
            return otherwise(other)
        left, right = _arrays(self), _arrays(other)
        if not len(right[2]):
            return self
        arrays = _space(self.shape[0], len(left[2]) + len(right[2]))
        kernel(*self.shape, *left, *right, *arrays)
        return _wrap(self.shape, *arrays)

    def take(self, rows: np.ndarray) -> Sparse:
        """These rows."""
        indptr = np.zeros(len(rows) + 1, np.intp)
        self.lengths[rows].cumsum(out=indptr[1:])
        _, indices, data = _space(0, indptr[-1])
        kernels.csr_row_index(len(rows), rows, self.indptr, self.indices, self.data, indices, data)
        return _wrap((len(rows), self.shape[1]), indptr, indices, data)

    def between(self, top: int, bottom: int) -> Sparse:
        """The rows from `top` up to `bottom`."""
        return self.take(np.arange(top, bottom))


def selection(
    rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int], values: np.ndarray | float = 1.0
) -> Sparse:
    """The matrix with these entries. Those in one place add up, and zeros are left out."""
    count = len(rows)
    data, arrays = np.empty(count), _space(shape[0], count)
    data[:] = values
    if count:  # raises for an index out of range, which the kernel would follow
        np.ravel_multi_index((rows, cols), shape)
    kernels.coo_tocsr(*shape, count, rows, cols, data, *arrays)
    kernels.csr_sort_indices(shape[0], *arrays)
    kernels.csr_sum_duplicates(*shape, *arrays)
    kernels.csr_eliminate_zeros(*shape, *arrays)
    return _wrap(shape, *arrays)


def identity(rows: int, cols: int) -> Sparse:
    count = min(rows, cols)
    return _wrap(
        (rows, cols), np.minimum(np.arange(rows + 1), count), np.arange(count), np.ones(count)
    )


def zeros(rows: int, cols: int) -> Sparse:
    return _wrap((rows, cols), *_space(rows, 0))


def _space(rows: int, entries: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros(rows + 1, np.intp), np.empty(entries, np.intp), np.empty(entries)


def _arrays(matrix: sp.sparray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    own = Sparse.of(matrix)
    return own.indptr, own.indices, own.data


def _wrap(shape: Any, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Sparse:
    matrix, count = object.__new__(Sparse), indptr[-1]
    matrix.__dict__ = _BLANK | {
        "_own": True,
        "_shape": (int(shape[0]), int(shape[1])),
        "indptr": indptr,
        "indices": indices[:count],
        "data": data[:count],
    }
    return matrix
