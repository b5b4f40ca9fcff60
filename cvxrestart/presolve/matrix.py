"""Sparse matrices whose entries may depend on theta. The constant ones stay in SciPy's hands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxrestart.presolve.formulas import Formulas, Values
from cvxrestart.presolve.problem import AffineMatrix
from cvxrestart.presolve.sparse import row_numbers

MOST_PRODUCTS = 20_000_000


class Unsplittable(Exception):
    """The problem is not composite. The message is the reason."""


class Entries(NamedTuple):
    row: np.ndarray
    col: np.ndarray
    value: Values

    def where(self, keep: np.ndarray) -> Entries:
        return Entries(self.row[keep], self.col[keep], self.value[keep])


@dataclass(frozen=True, eq=False)
class Matrix:
    """`constant` plus the entries in `extra`, of which several may share a place."""

    constant: sp.csr_array
    extra: Entries

    @classmethod
    def of(cls, formulas: Formulas, matrix: AffineMatrix) -> Matrix:
        values = Values(formulas, matrix.coefficient, matrix.slot)
        return cls(matrix.constant, Entries(matrix.row, matrix.col, values))

    @classmethod
    def build(cls, row: np.ndarray, col: np.ndarray, value: Values, *shape: int) -> Matrix:
        entries, varies = Entries(row, col, value), value.varies
        fixed = entries.where(value.nonzero & ~varies)
        constant = sp.csr_array((fixed.value.coefficient, (fixed.row, fixed.col)), shape)
        return cls(constant, entries.where(varies))

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    @property
    def formulas(self) -> Formulas:
        return self.extra.value.formulas

    @property
    def T(self) -> Matrix:
        row, col, value = self.extra
        return Matrix(self.constant.T.tocsr(), Entries(col, row, value))

    @cached_property
    def pattern(self) -> sp.csr_array:
        """Stores an entry wherever there can be one."""
        row, col, _ = self.extra
        if not len(row):
            return self.constant
        return abs(self.constant) + sp.csr_array((np.ones(len(row)), (row, col)), self.shape)

    @property
    def row_counts(self) -> np.ndarray:
        return np.diff(self.pattern.indptr)

    @cached_property
    def column_counts(self) -> np.ndarray:
        return np.bincount(self.pattern.indices, minlength=self.shape[1])

    @cached_property
    def entries(self) -> Entries:
        """One for each place, row by row."""
        fixed = self._constant_entries()
        if not len(self.extra.row):
            return fixed
        row, col, value = _chain(fixed, self.extra)
        places, group = np.unique(row.astype(np.int64) * self.shape[1] + col, return_inverse=True)
        return Entries(*np.divmod(places, self.shape[1]), value.sum_by(group, len(places)))

    def rows(self, index: np.ndarray) -> Matrix:
        """The rows with these distinct numbers, in that order."""
        row, col, value = self.extra
        row = _positions(index, self.shape[0])[row]
        if len(index) and (np.diff(index) == 1).all():
            constant = _row_range(self.constant, index[0], index[-1] + 1)
        else:
            constant = self.constant[index]
        return Matrix(constant, Entries(row, col, value).where(row >= 0))

    def columns(self, index: np.ndarray) -> Matrix:
        row, col, value = self.extra
        col = _positions(index, self.shape[1])[col]
        return Matrix(self.constant[:, index], Entries(row, col, value).where(col >= 0))

    def keeping(self, columns: np.ndarray) -> Matrix:
        """Of the same shape, with only the columns in this mask."""
        whole = self.constant
        keep = np.flatnonzero(columns[whole.indices])
        starts = np.searchsorted(keep, whole.indptr).astype(whole.indptr.dtype)
        constant = sp.csr_array((whole.data[keep], whole.indices[keep], starts), self.shape)
        return Matrix(constant, self.extra.where(columns[self.extra.col]))

    def scaled(self, factor: np.ndarray) -> Matrix:
        """Each row times its factor."""
        whole, (row, col, value) = self.constant, self.extra
        data = whole.data * np.repeat(factor, np.diff(whole.indptr))
        constant = sp.csr_array((data, whole.indices, whole.indptr), self.shape)
        return Matrix(constant, Entries(row, col, value * factor[row]))

    def __add__(self, other: Matrix) -> Matrix:
        if self.constant.nnz and other.constant.nnz:
            constant = self.constant + other.constant
        else:
            constant = self.constant if self.constant.nnz else other.constant
        return Matrix(constant, _chain(self.extra, other.extra))

    def __matmul__(self, other: Matrix) -> Matrix:
        parts = [self.extra.where(np.zeros(0, int))]
        if len(self.extra.row):
            parts.append(_products(self.extra, other.entries, other.shape[0]))
        if len(other.extra.row):
            parts.append(_products(self._constant_entries(), other.extra, other.shape[0]))
        return Matrix(_constant_product(self.constant, other.constant), _chain(*parts))

    def times(self, vector: Values) -> Values:
        """matrix @ vector"""
        varies, (row, col, value) = vector.varies, self.extra
        known = self.constant @ np.where(varies, 0.0, vector.coefficient)
        terms = Entries(row, col, value * vector[col])
        if varies.any():
            row, col, value = self.keeping(varies)._constant_entries()
            terms = _chain(terms, Entries(row, col, vector[col] * value.coefficient))
        return terms.value.sum_by(terms.row, self.shape[0]) + known

    def combine(self, weights: Values) -> Values:
        """weights @ matrix"""
        used = np.flatnonzero(weights.nonzero)
        return self.rows(used).T.times(weights[used])

    def _constant_entries(self) -> Entries:
        matrix = self.constant
        return Entries(row_numbers(matrix), matrix.indices, self.formulas.constant(matrix.data))


@dataclass(frozen=True, eq=False)
class Expressions:
    """matrix @ x + offset"""

    matrix: Matrix
    offset: Values

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, index: np.ndarray) -> Expressions:
        return Expressions(self.matrix.rows(index), self.offset[index])

    def __add__(self, other: Expressions) -> Expressions:
        return Expressions(self.matrix + other.matrix, self.offset + other.offset)

    def scaled(self, factor: np.ndarray | float) -> Expressions:
        factor = np.broadcast_to(factor, len(self))
        return Expressions(self.matrix.scaled(factor), self.offset * factor)

    def without(self, variables: np.ndarray) -> Expressions:
        keep = np.ones(self.matrix.shape[1], bool)
        keep[variables] = False
        return Expressions(self.matrix.keeping(keep), self.offset)

    def substitute(self, variables: np.ndarray, values: Expressions) -> Expressions:
        if not self.matrix.column_counts[variables].any():
            return self
        uses = self.matrix.columns(variables)
        return self.without(variables) + Expressions(
            uses @ values.matrix, uses.times(values.offset)
        )

    def at(self, x: Values) -> Values:
        return self.matrix.times(x) + self.offset


def stack(parts: list[Expressions]) -> Expressions:
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    tops = np.cumsum([0, *map(len, filled)])
    extras = [part.matrix.extra for part in filled]
    extra = _chain(*(e._replace(row=e.row + top) for e, top in zip(extras, tops, strict=False)))
    constant = sp.vstack([part.matrix.constant for part in filled], format="csr")
    offset = extra.value.formulas.join(part.offset for part in filled)
    return Expressions(Matrix(constant, extra), offset)


def _chain(*parts: Entries) -> Entries:
    rows, cols, values = zip(*parts, strict=True)
    return Entries(np.concatenate(rows), np.concatenate(cols), values[0].formulas.join(values))


def _positions(index: np.ndarray, size: int) -> np.ndarray:
    position = np.full(size, -1)
    position[index] = np.arange(len(index))
    return position


def _row_range(matrix: sp.csr_array, top: int, bottom: int) -> sp.csr_array:
    span = slice(matrix.indptr[top], matrix.indptr[bottom])
    parts = matrix.data[span], matrix.indices[span], matrix.indptr[top : bottom + 1] - span.start
    return sp.csr_array(parts, (bottom - top, matrix.shape[1]))


def _products(left: Entries, right: Entries, inner: int) -> Entries:
    """The terms of left @ right, unsummed."""
    counts = np.bincount(right.row, minlength=inner)
    repeats = counts[left.col]
    if repeats.sum() > MOST_PRODUCTS:
        raise Unsplittable("a Parameter multiplies a product of large matrices")
    first = np.repeat(np.arange(len(repeats)), repeats)
    within = np.arange(len(first)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    starts = np.cumsum(counts) - counts
    second = np.argsort(right.row, kind="stable")[starts[left.col[first]] + within]
    return Entries(left.row[first], right.col[second], left.value[first] * right.value[second])


def _constant_product(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    counts = np.diff(left.indptr)
    if counts.max(initial=0) <= 1:  # it only picks and scales rows
        picked = right[left.indices]
        if (left.data != 1).any():
            picked.data *= np.repeat(left.data, np.diff(picked.indptr))
        shape = left.shape[0], right.shape[1]
        return sp.csr_array((picked.data, picked.indices, picked.indptr[left.indptr]), shape)
    work = np.diff(right.indptr)[left.indices].sum(dtype=float)
    if 50 * work > float(left.shape[0]) * left.shape[1] * right.shape[1]:
        return sp.csr_array(left.toarray() @ right.toarray())
    return left @ right
