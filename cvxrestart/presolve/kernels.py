"""The operations on CSR arrays that `Sparse` is built on. Only this file uses SciPy's internals.

SciPy's checks around each kernel take ten times as long as the kernel does on a small model. With
some two hundred operations in an analysis, they would double the time of a first solve. So
`PrivateKernels` goes past them, and `PublicKernels` takes over if that fails a test at import.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

Shape = tuple[int, int]
# The indptr, indices and data of a matrix whose rows are sorted and hold no column twice.
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


class PublicKernels:
    """By SciPy's documented operations. Indices are of type intp, and values are doubles."""

    def wrap(self, kind: type, shape: Shape, arrays: Arrays) -> Any:
        """An instance of `kind`, a subclass of csr_array, that holds these very arrays."""
        matrix = kind(shape)
        matrix.indptr, matrix.indices, matrix.data = arrays
        return matrix

    def compress(self, shape: Shape, row: np.ndarray, col: np.ndarray, data: np.ndarray) -> Arrays:
        """Entries in one place add up, and zeros are left out."""
        matrix = sp.csr_array((data, (row, col)), shape)
        matrix.sum_duplicates()  # the constructor of SciPy 1.13.0 does not
        matrix.eliminate_zeros()
        return _sorted_arrays(matrix)

    def transpose(self, shape: Shape, arrays: Arrays) -> Arrays:
        return _sorted_arrays(_csr(shape, arrays).T.tocsr())

    def take_rows(self, shape: Shape, arrays: Arrays, rows: np.ndarray) -> Arrays:
        return _sorted_arrays(_csr(shape, arrays)[rows])

    def times_vector(self, shape: Shape, arrays: Arrays, vector: np.ndarray) -> np.ndarray:
        return _csr(shape, arrays) @ vector

    def multiply(self, shape: Shape, left: Arrays, right: Arrays) -> Arrays:
        """`shape` is that of the product."""
        inner = len(right[0]) - 1
        return _sorted_arrays(_csr((shape[0], inner), left) @ _csr((inner, shape[1]), right))

    def add(self, shape: Shape, left: Arrays, right: Arrays) -> Arrays:
        return _sorted_arrays(_csr(shape, left) + _csr(shape, right))

    def merge_rows(self, shape: Shape, arrays: Arrays, height: int) -> Arrays:
        """Each `height` rows as one, whose entries are columns of that many values."""
        blocks = _csr(shape, arrays).tobsr((height, 1))
        indptr, indices, data = _sorted_arrays(blocks)
        return indptr, indices, data.reshape(-1, height)


def _csr(shape: Shape, arrays: Arrays) -> sp.csr_array:
    indptr, indices, data = arrays
    return sp.csr_array((data, indices, indptr), shape)


def _sorted_arrays(matrix: sp.csr_array) -> Arrays:
    matrix.sort_indices()
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data


class PrivateKernels(PublicKernels):
    """The same results, from SciPy's compiled kernels and without its constructor."""

    def __init__(self) -> None:
        self._tools = import_module("scipy.sparse._sparsetools")
        self._blank = vars(sp.csr_array((1, 1)))

    def wrap(self, kind: type, shape: Shape, arrays: Arrays) -> Any:
        indptr, indices, data = arrays
        matrix: Any = object.__new__(kind)
        own = {"_shape": shape, "indptr": indptr, "indices": indices, "data": data}
        matrix.__dict__ = self._blank | own
        return matrix

    def compress(self, shape: Shape, row: np.ndarray, col: np.ndarray, data: np.ndarray) -> Arrays:
        if _is_outside(row, shape[0]) or _is_outside(col, shape[1]):  # the kernel would follow it
            raise ValueError("An entry is outside the matrix.")
        result = _allocate(shape[0], len(row))
        self._tools.coo_tocsr(*shape, len(row), row, col, data, *result)
        if not self._tools.csr_has_canonical_format(shape[0], *result[:2]):
            self._tools.csr_sort_indices(shape[0], *result)
            self._tools.csr_sum_duplicates(*shape, *result)
        self._tools.csr_eliminate_zeros(*shape, *result)
        return _trimmed(result)

    def transpose(self, shape: Shape, arrays: Arrays) -> Arrays:
        result = _allocate(shape[1], len(arrays[2]))
        self._tools.csr_tocsc(*shape, *arrays, *result)
        return result

    def take_rows(self, shape: Shape, arrays: Arrays, rows: np.ndarray) -> Arrays:
        lengths = arrays[0][1:] - arrays[0][:-1]
        indptr = np.zeros(len(rows) + 1, np.intp)
        lengths[rows].cumsum(out=indptr[1:])
        indices, data = np.empty(indptr[-1], np.intp), np.empty(indptr[-1])
        self._tools.csr_row_index(len(rows), rows, *arrays, indices, data)
        return indptr, indices, data

    def times_vector(self, shape: Shape, arrays: Arrays, vector: np.ndarray) -> np.ndarray:
        product = np.zeros(shape[0])
        self._tools.csr_matvec(*shape, *arrays, vector, product)
        return product

    def multiply(self, shape: Shape, left: Arrays, right: Arrays) -> Arrays:
        result = _allocate(shape[0], self._tools.csr_matmat_maxnnz(*shape, *left[:2], *right[:2]))
        self._tools.csr_matmat(*shape, *left, *right, *result)
        self._tools.csr_sort_indices(shape[0], *result)
        return _trimmed(result)

    def add(self, shape: Shape, left: Arrays, right: Arrays) -> Arrays:
        result = _allocate(shape[0], len(left[2]) + len(right[2]))
        self._tools.csr_plus_csr(*shape, *left, *right, *result)
        return _trimmed(result)

    def merge_rows(self, shape: Shape, arrays: Arrays, height: int) -> Arrays:
        rows = shape[0] // height
        count = self._tools.csr_count_blocks(*shape, height, 1, *arrays[:2])
        indptr, indices = np.zeros(rows + 1, np.intp), np.empty(count, np.intp)
        data = np.zeros((count, height))
        self._tools.csr_tobsr(*shape, height, 1, *arrays, indptr, indices, data.ravel())
        if self._tools.csr_has_canonical_format(rows, indptr, indices):
            return indptr, indices, data
        order = np.arange(count)
        self._tools.csr_sort_indices(rows, indptr, indices, order)
        return indptr, indices, data.take(order, axis=0)


def _is_outside(index: np.ndarray, size: int) -> bool:
    # As an unsigned number, a negative index is larger than any size.
    return len(index) > 0 and np.asarray(index, np.intp).view(np.uintp).max() >= size


def _allocate(rows: int, entries: int) -> Arrays:
    return np.zeros(rows + 1, np.intp), np.empty(entries, np.intp), np.empty(entries)


def _trimmed(arrays: Arrays) -> Arrays:
    """Without the room that a kernel did not use."""
    indptr, indices, data = arrays
    return indptr, indices[: indptr[-1]], data[: indptr[-1]]


def _passes_self_test(kernels: PublicKernels) -> bool:
    """Every operation once, against NumPy, on entries that are unsorted, repeat and cancel.

    No result is used before it is checked, since compiled code would follow a wrong index.
    """
    dense, vector = np.array([[3.0, 0.0, 2.0], [0.0, 6.0, 5.0]]), np.array([1.0, 2.0, 3.0])
    row, col = np.array([1, 0, 0, 1, 1, 0, 0]), np.array([2, 2, 0, 2, 1, 1, 1])
    data = np.array([1.0, 2.0, 3.0, 4.0, 6.0, 7.0, -7.0])
    shape, a = (2, 3), _compressed(dense)
    merged = np.array([0, 3]), np.arange(3), dense.T
    matrix = kernels.wrap(sp.csr_array, shape, a)
    return (
        matrix.shape == shape
        and np.array_equal(matrix.toarray(), dense)
        and np.array_equal(kernels.times_vector(shape, a, vector), dense @ vector)
        and _holds(kernels.compress(shape, row, col, data), dense)
        and _holds(kernels.transpose(shape, a), dense.T)
        and _holds(kernels.take_rows(shape, a, np.array([1, 0])), dense[::-1])
        and _holds(kernels.multiply((3, 3), _compressed(dense.T), a), dense.T @ dense)
        and _holds(kernels.add(shape, a, _compressed(dense[::-1])), dense + dense[::-1])
        and all(map(np.array_equal, kernels.merge_rows(shape, a, 2), merged))
    )


def _compressed(dense: np.ndarray) -> Arrays:
    row, col = dense.nonzero()
    return row.searchsorted(np.arange(len(dense) + 1)), col.copy(), dense[row, col]


def _holds(arrays: Arrays, dense: np.ndarray) -> bool:
    return all(map(np.array_equal, arrays, _compressed(dense)))


def choose_kernels() -> PublicKernels:
    try:
        private = PrivateKernels()
        if _passes_self_test(private):
            return private
    except Exception:  # a private interface promises nothing, not even how it fails
        pass
    return PublicKernels()
