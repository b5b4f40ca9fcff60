"""The one sparse type of the analysis: SciPy's CSR array, with quicker common operations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxrestart.presolve.hashing import positions
from cvxrestart.presolve.kernels import Arrays, choose_kernels

_kernels = choose_kernels()
# Up to here, looking for a short cut to a product takes as long as the product.
_FEW_ENTRIES = 2000


class Sparse(sp.csr_array):
    """Never changed in place. Its rows are sorted, and hold no column twice.

    The operations that it inherits give instances without that promise. `of` restores it.
    """

    _normalised = False

    @classmethod
    def of(cls, matrix: sp.sparray) -> Sparse:
        if type(matrix) is cls and matrix._normalised:
            return matrix
        if matrix.format == "csr" and matrix.has_canonical_format and matrix.data.all():
            indptr, indices = (np.asarray(a, np.intp) for a in (matrix.indptr, matrix.indices))
            return from_arrays(matrix.shape, (indptr, indices, np.asarray(matrix.data, float)))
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

    def columns_in(self, top: int, bottom: int) -> np.ndarray:
        """The column of each entry in the rows from `top` up to `bottom`."""
        return self.indices[self.indptr[top] : self.indptr[bottom]]

    @property
    def T(self) -> Sparse:
        return from_arrays(self.shape[::-1], _kernels.transpose(self.shape, _arrays(self)))

    def with_values(self, values: np.ndarray) -> Sparse:
        matrix = from_arrays(self.shape, (self.indptr, self.indices, values))
        matrix._normalised = self._normalised
        return matrix

    def narrowed(self) -> Sparse:
        """With the 32-bit indices that scipy.sparse.csgraph needs."""
        indptr, indices = self.indptr.astype(np.int32), self.indices.astype(np.int32)
        return from_arrays(self.shape, (indptr, indices, self.data))

    def __matmul__(self, other: Any) -> Any:
        if type(other) is np.ndarray and other.shape == self.shape[1:] and other.dtype == float:
            return _kernels.times_vector(self.shape, (self.indptr, self.indices, self.data), other)
        if not sp.issparse(other) or other.ndim != 2 or other.shape[0] != self.shape[1]:
            return super().__matmul__(other)
        shape = self.shape[0], other.shape[1]
        left, right = _arrays(self), _arrays(other)
        if not (len(left[2]) and len(right[2])):
            return zeros(*shape)
        if len(left[2]) + len(right[2]) > _FEW_ENTRIES and Sparse.of(self).lengths.max() == 1:
            return Sparse.of(other)._picked_by(Sparse.of(self))
        return from_arrays(shape, _kernels.multiply(shape, left, right))

    def _picked_by(self, left: Sparse) -> Sparse:
        """The product with a matrix that only picks and scales rows, which needs no sorting."""
        picked = self.take(left.indices)
        if (left.data != 1).any():
            picked = picked.with_values(picked.data * left.data.repeat(picked.lengths))
        arrays = picked.indptr[left.indptr], picked.indices, picked.data
        product = from_arrays((left.shape[0], self.shape[1]), arrays)
        return product if picked.data.all() else product.where(picked.data != 0)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, float) and other:
            own = Sparse.of(self)
            return own.with_values(own.data * other)
        return super().__mul__(other)

    def __add__(self, other: Any) -> Any:
        if not sp.issparse(other) or other.shape != self.shape:
            return super().__add__(other)
        left, right = Sparse.of(self), Sparse.of(other)
        if not len(right.data):
            return left
        if not len(left.data):
            return right
        return from_arrays(self.shape, _kernels.add(self.shape, _arrays(left), _arrays(right)))

    def __sub__(self, other: Any) -> Any:
        if not sp.issparse(other) or other.shape != self.shape:
            return super().__sub__(other)
        return self + Sparse.of(other) * -1.0

    def take(self, rows: np.ndarray) -> Sparse:
        """These rows. Consecutive ones are not copied."""
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all():
            return self.between(rows[0], rows[-1] + 1)
        arrays = _kernels.take_rows(self.shape, _arrays(self), rows)
        return from_arrays((len(rows), self.shape[1]), arrays)

    def between(self, top: int, bottom: int) -> Sparse:
        """The rows from `top` up to `bottom`, without a copy of their entries."""
        indptr, indices, data = _arrays(self)
        span = slice(indptr[top], indptr[bottom])
        arrays = indptr[top : bottom + 1] - span.start, indices[span], data[span]
        return from_arrays((bottom - top, self.shape[1]), arrays)

    def where(self, keep: np.ndarray) -> Sparse:
        """With only the entries in this mask."""
        kept = np.count_nonzero(keep)
        if kept == len(keep):
            return self
        # The rows' new starts come from a list of the rarer kind of entry.
        if 2 * kept > len(keep):
            indptr = self.indptr - np.flatnonzero(~keep).searchsorted(self.indptr)
        else:
            keep = np.flatnonzero(keep)
            indptr = keep.searchsorted(self.indptr)
        matrix = from_arrays(self.shape, (indptr, self.indices[keep], self.data[keep]))
        matrix._normalised = self._normalised
        return matrix

    def columns(self, index: np.ndarray) -> Sparse:
        """The columns with these distinct numbers, in that order."""
        renumbered = positions(index, self.shape[1])[self.indices]
        matrix = from_arrays((self.shape[0], len(index)), (self.indptr, renumbered, self.data))
        # Sorting the rows again would take as long as the rest of a regression's analysis, so it
        # waits for an operation that needs it.
        matrix._normalised = self._normalised and bool((index[1:] > index[:-1]).all())
        return matrix.where(renumbered >= 0)

    def enlarged(self, rows: int, cols: int, left: int = 0) -> Sparse:
        """At the top of a matrix of this shape, with its first column at `left`."""
        indptr, indices, data = _arrays(self)
        indptr = np.concatenate([indptr, indptr[-1:].repeat(rows - self.shape[0])])
        return from_arrays((rows, cols), (indptr, indices + left if left else indices, data))

    def merged_rows(self, height: int) -> Arrays:
        """Each `height` rows as one, whose entries are columns of that many values."""
        return _kernels.merge_rows(self.shape, _arrays(self), height)


def stacked(parts: Sequence[Sparse]) -> Sparse:
    """One below the other."""
    starts, indices, data = zip(*map(_arrays, parts), strict=True)
    indptr = [starts[0]]
    for start, before in zip(starts[1:], accumulate(map(len, data)), strict=False):
        indptr.append(start[1:] + before)
    arrays = np.concatenate(indptr), np.concatenate(indices), np.concatenate(data)
    return from_arrays((len(arrays[0]) - 1, parts[0].shape[1]), arrays)


def selection(
    rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int], values: np.ndarray | float = 1.0
) -> Sparse:
    """The matrix with these entries. Those in one place add up, and zeros are left out."""
    if not len(rows):
        return zeros(*shape)
    data = np.empty(len(rows))
    data[:] = values
    return from_arrays(shape, _kernels.compress(shape, rows, cols, data))


def identity(rows: int, cols: int) -> Sparse:
    count = min(rows, cols)
    indptr = np.minimum(np.arange(rows + 1), count)
    return from_arrays((rows, cols), (indptr, np.arange(count), np.ones(count)))


def zeros(rows: int, cols: int) -> Sparse:
    arrays = np.zeros(rows + 1, np.intp), np.empty(0, np.intp), np.empty(0)
    return from_arrays((rows, cols), arrays)


def from_arrays(shape: tuple[int, ...], arrays: Arrays) -> Sparse:
    """Nothing is checked: each row must be sorted already, and hold no column twice."""
    matrix = _kernels.wrap(Sparse, (int(shape[0]), int(shape[1])), arrays)
    matrix._normalised = True
    return matrix


def row_numbers(matrix: sp.csr_array) -> np.ndarray:
    """The row of each stored entry."""
    if isinstance(matrix, Sparse):
        return matrix.row
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _arrays(matrix: sp.sparray) -> Arrays:
    own = Sparse.of(matrix)
    return own.indptr, own.indices, own.data
