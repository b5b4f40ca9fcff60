"""Sparse matrices whose entries may depend on theta, by rows and as lists of entries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxrestart.presolve.formulas import NO_FORMULAS, Formulas, Values
from cvxrestart.presolve.hashing import positions, ranges
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.sparse import Sparse, selection, stacked

# The core evaluates each such product in every solve, and stores its operands.
_MOST_PRODUCTS = 20_000_000
# BLAS does about this many flops of a dense product in the time of one of a sparse product.
_DENSE_SPEEDUP = 50


class Entries(NamedTuple):
    """A matrix as a list. Entries in one place add up."""

    row: np.ndarray
    col: np.ndarray
    value: Values

    @classmethod
    def join(cls, *parts: Entries) -> Entries:
        if len(parts) == 1:
            return parts[0]
        rows, cols, values = zip(*parts, strict=True)
        return cls(np.concatenate(rows), np.concatenate(cols), values[0].formulas.join(values))

    @property
    def T(self) -> Entries:
        return Entries(self.col, self.row, self.value)

    def moved(self, down: int, right: int) -> Entries:
        if not (down or right):
            return self
        return Entries(self.row + down, self.col + right, self.value)

    def where(self, keep: np.ndarray) -> Entries:
        return Entries(self.row[keep], self.col[keep], self.value[keep])


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    """`constant`, plus coefficient[k] times the register slot[k] at (row[k], col[k]) for every k.

    The registers begin with theta. With NO_FORMULAS there are no others, so the matrix is affine
    in theta, and an operation whose result would not be is an error.
    """

    constant: Sparse
    row: np.ndarray
    col: np.ndarray
    slot: np.ndarray
    coefficient: np.ndarray
    formulas: Formulas = NO_FORMULAS

    @classmethod
    def fixed(cls, matrix: sp.sparray, formulas: Formulas = NO_FORMULAS) -> Matrix:
        none = np.zeros(0, np.intp)
        return cls(Sparse.of(matrix), none, none, none, np.zeros(0), formulas)

    @classmethod
    def from_parts(cls, constant: Sparse, fed: Entries) -> Matrix:
        row, col, value = fed
        return cls(constant, row, col, value.slot, value.coefficient, value.formulas)

    @classmethod
    def diagonal(cls, values: Values) -> Matrix:
        every = np.arange(len(values))
        constants = np.where(values.varies, 0.0, values.coefficient)
        constant = selection(every, every, (len(values), len(values)), constants)
        return cls.from_parts(constant, Entries(every, every, values).where(values.varies))

    @classmethod
    def stacked(cls, parts: Sequence[Matrix]) -> Matrix:
        """One below the other."""
        fed, top = [], 0
        for part in parts:
            fed.append(part.fed.moved(top, 0))
            top += part.shape[0]
        return cls.from_parts(stacked([part.constant for part in parts]), Entries.join(*fed))

    def using(self, formulas: Formulas) -> Matrix:
        """The same matrix, whose operations may add to these formulas."""
        return replace(self, formulas=formulas)

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    @property
    def varies(self) -> bool:
        return len(self.row) > 0

    @property
    def is_zero(self) -> bool:
        return not (self.varies or self.constant.nnz)

    @cached_property
    def pattern(self) -> Sparse:
        """Ones where an entry can be nonzero, whatever the parameters are today."""
        marks = self.constant.with_values(np.ones(len(self.constant.data)))
        if self.varies:
            marks = marks + selection(self.row, self.col, self.shape)
            marks = marks.with_values(np.ones(len(marks.data)))
        return marks

    @property
    def support(self) -> Sparse:
        """The places of `pattern` with any values, which saves a large constant matrix a copy."""
        return self.pattern if self.varies else self.constant

    @property
    def row_counts(self) -> np.ndarray:
        """A new array, which the caller may change."""
        return self.support.lengths.copy()

    @cached_property
    def column_counts(self) -> np.ndarray:
        return np.bincount(self.support.indices, minlength=self.shape[1])

    @property
    def fed(self) -> Entries:
        """The terms that depend on theta."""
        return Entries(self.row, self.col, Values(self.formulas, self.coefficient, self.slot))

    @property
    def terms(self) -> Entries:
        """The constant terms and then the others. Several may share a place."""
        constants = self._constant_entries()
        return Entries.join(constants, self.fed) if self.varies else constants

    @cached_property
    def entries(self) -> Entries:
        """The sum of the terms in each place, row by row."""
        if not self.varies:
            return self.terms
        row, col, value = self.terms
        places, group = np.unique(row.astype(np.int64) * self.shape[1] + col, return_inverse=True)
        return Entries(*np.divmod(places, self.shape[1]), value.sum_by(group, len(places)))

    def _constant_entries(self) -> Entries:
        matrix = self.constant
        return Entries(matrix.row, matrix.indices, self.formulas.constant(matrix.data))

    # Parts and rearrangements.

    @cached_property
    def T(self) -> Matrix:
        return Matrix.from_parts(self.constant.T, self.fed.T)

    def rows(self, index: np.ndarray) -> Matrix:
        """The rows with these distinct numbers, in that order."""
        constant = self.constant.take(index)
        if not self.varies:
            return Matrix.fixed(constant, self.formulas)
        row = positions(index, self.shape[0])[self.row]
        return Matrix.from_parts(constant, self.fed._replace(row=row).where(row >= 0))

    def columns(self, index: np.ndarray) -> Matrix:
        """The columns with these distinct numbers, in that order."""
        col = positions(index, self.shape[1])[self.col] if self.varies else self.col
        fed = self.fed._replace(col=col).where(col >= 0)
        return Matrix.from_parts(self.constant.columns(index), fed)

    def keeping(self, columns: np.ndarray) -> Matrix:
        """Of the same shape, with only the columns in this mask."""
        whole = Sparse.of(self.constant)
        constant = whole.where(columns[whole.indices])
        return Matrix.from_parts(constant, self.fed.where(columns[self.col]))

    def enlarged(self, rows: int, cols: int) -> Matrix:
        """With rows and columns of zeros added, up to this shape."""
        return Matrix.from_parts(self.constant.enlarged(rows, cols), self.fed)

    # Operations that keep a matrix affine in theta.

    def scaled(self, factor: np.ndarray) -> Matrix:
        """Each row times its factor."""
        if (factor == 1).all():
            return self
        whole = self.constant
        values = factor.repeat(whole.lengths)
        values *= whole.data
        constant = whole.with_values(values)
        return replace(self, constant=constant, coefficient=self.coefficient * factor[self.row])

    def __neg__(self) -> Matrix:
        constant = self.constant.with_values(-self.constant.data)
        return replace(self, constant=constant, coefficient=-self.coefficient)

    def __add__(self, other: Matrix) -> Matrix:
        return Matrix.from_parts(self.constant + other.constant, Entries.join(self.fed, other.fed))

    def combine_columns(self, right: sp.csr_array) -> Matrix:
        """The product with a constant matrix on the right."""
        constant = self.constant @ right
        if not self.varies:
            return Matrix.fixed(constant, self.formulas)
        # The terms of one row and one slot are a constant row, so one product serves them all.
        slots = int(self.slot.max()) + 1
        keys, layer = np.unique(self.row * np.int64(slots) + self.slot, return_inverse=True)
        product = selection(layer, self.col, (len(keys), self.shape[1]), self.coefficient) @ right
        row, slot = np.divmod(keys[product.row], slots)
        return Matrix(constant, row, product.indices, slot, product.data, self.formulas)

    def combine_rows(self, left: sp.csr_array) -> Matrix:
        """The product with a constant matrix on the left."""
        if not self.varies:
            return Matrix.fixed(Sparse.of(left) @ self.constant, self.formulas)
        return self.T.combine_columns(Sparse.of(left).T).T

    def fed_product(self, vector: np.ndarray, slots: int) -> Sparse:
        """The parameters' part of the product with a constant vector, as a map of theta."""
        values = self.coefficient * vector[self.col]
        return selection(self.row, self.slot, (self.shape[0], slots), values)

    def at(self, registers: np.ndarray) -> Sparse:
        if not self.varies:
            return self.constant
        values = self.coefficient * registers[self.slot]
        return self.constant + selection(self.row, self.col, self.shape, values)

    # Operations that may multiply one parameter by another, and so need formulas.

    def __matmul__(self, other: Matrix) -> Matrix:
        fed = [self.fed.where(np.zeros(0, int))]
        if self.varies:
            fed.append(_products(self.fed, other.entries, other.shape[0]))
        if other.varies:
            fed.append(_products(self._constant_entries(), other.fed, other.shape[0]))
        constant = _constant_product(self.constant, other.constant)
        return Matrix.from_parts(constant, Entries.join(*fed))

    def times(self, vector: Values) -> Values:
        """matrix @ vector"""
        varies = vector.varies
        known = self.constant @ np.where(varies, 0.0, vector.coefficient)
        row, col, value = self.fed
        terms = Entries(row, col, value * vector[col])
        if varies.any():
            row, col, value = self.keeping(varies)._constant_entries()
            terms = Entries.join(terms, Entries(row, col, vector[col] * value.coefficient))
        return terms.value.sum_by(terms.row, self.shape[0]) + known

    def combine(self, weights: Values) -> Values:
        """weights @ matrix"""
        used = np.flatnonzero(weights.nonzero)
        return self.rows(used).T.times(weights[used])


def _products(left: Entries, right: Entries, inner: int) -> Entries:
    """The terms of left @ right, unsummed."""
    counts = np.bincount(right.row, minlength=inner)
    repeats = counts[left.col]
    if repeats.sum() > _MOST_PRODUCTS:
        raise NotComposite("a Parameter multiplies a product of large matrices")
    first = np.repeat(np.arange(len(repeats)), repeats)
    starts = np.cumsum(counts) - counts
    second = np.argsort(right.row, kind="stable")[ranges(starts[left.col], repeats)]
    return Entries(left.row[first], right.col[second], left.value[first] * right.value[second])


def _constant_product(left: Sparse, right: Sparse) -> Sparse:
    """In the way that suits the data of a regression, which may be large and dense."""
    if left.lengths.max(initial=0) <= 1:  # it only picks and scales rows
        return left @ right
    sparse_flops = right.lengths[left.indices].sum(dtype=float)
    dense_flops = float(left.shape[0]) * left.shape[1] * right.shape[1]
    if _DENSE_SPEEDUP * sparse_flops > dense_flops:
        return Sparse.of(sp.csr_array(left.toarray() @ right.toarray()))
    return left @ right
