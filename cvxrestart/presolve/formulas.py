"""Vectors that depend on theta, or on the solution, as straight-line code for the core.

They behave like NumPy vectors. What is constant is computed at once; the rest becomes formulas
that the core evaluates in every solve.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxrestart.presolve.sparse import Sparse

_FOLDS: dict[str, tuple[np.ufunc, float]] = {
    "sum": (np.add, 0.0),
    "max": (np.maximum, -np.inf),
    "log_sum_exp": (np.logaddexp, -np.inf),
}
_MAPS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "reciprocal": lambda v: np.divide(1.0, v, out=np.zeros(len(v)), where=v != 0),
    "sqrt": lambda v: np.sqrt(np.maximum(v, 0)),
    "exp": np.exp,
    "step": lambda v: (v >= 0).astype(float),
}


class Block(NamedTuple):
    """Formulas with one operation. Each takes the next `lengths` of the operands."""

    op: str
    lengths: np.ndarray
    operands: Values


class Formulas:
    """The code so far. Registers begin with theta, whose last entry is 1."""

    def __init__(self, slots: int) -> None:
        self.one = slots - 1
        self.size = slots
        self.blocks: list[Block] = []

    def constant(self, values: Any) -> Values:
        coefficient = np.asarray(values, float)
        return Values(self, coefficient, np.full(len(coefficient), self.one))

    def zeros(self, count: int) -> Values:
        return self.constant(np.zeros(count))

    def of_theta(self, matrix: Sparse) -> Values:
        """matrix @ theta"""
        return Values(self, matrix.data, matrix.indices).sum_by(matrix.row, matrix.shape[0])

    def join(self, parts: Iterable[Values]) -> Values:
        listed = list(parts) or [self.zeros(0)]
        coefficient = np.concatenate([part.coefficient for part in listed])
        return Values(self, coefficient, np.concatenate([part.slot for part in listed]))

    def append(self, op: str, lengths: np.ndarray, operands: Values) -> np.ndarray:
        """Add formulas, and return their registers."""
        self.blocks.append(Block(op, lengths, operands))
        self.size += len(lengths)
        return np.arange(self.size - len(lengths), self.size)

    def inputs(self, count: int) -> Values:
        """Registers that the solver writes."""
        registers = self.append("input", np.zeros(count, int), self.zeros(0))
        return Values(self, np.ones(count), registers)

    def store(self, values: Values) -> int:
        """Put values side by side, and return the first one's register."""
        self.append("sum", np.ones(len(values), int), values)
        return self.size - len(values)


class _NoFormulas(Formulas):
    """For data that must stay affine in theta. A constant has the slot -1, the last of theta."""

    def append(self, op: str, lengths: np.ndarray, operands: Values) -> np.ndarray:
        raise TypeError(f"The data must stay affine in theta, and {op!r} needs a formula.")


NO_FORMULAS = _NoFormulas(slots=0)


@dataclass(frozen=True, eq=False)
class Values:
    """Entry i is coefficient[i] times the register slot[i]."""

    formulas: Formulas
    coefficient: np.ndarray
    slot: np.ndarray

    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self.coefficient)

    def __getitem__(self, index: Any) -> Values:
        return Values(self.formulas, self.coefficient[index], self.slot[index])

    @property
    def varies(self) -> np.ndarray:
        return (self.slot != self.formulas.one) & self.nonzero

    @property
    def nonzero(self) -> np.ndarray:
        """Where an entry can be nonzero."""
        return self.coefficient != 0

    @property
    def fixed(self) -> np.ndarray:
        """The constant entries, with NaN for the others."""
        return np.where(self.varies, np.nan, self.coefficient)

    def __neg__(self) -> Values:
        return self * -1.0

    def __abs__(self) -> Values:
        return self.maximum(-self)

    def __add__(self, other: Any) -> Values:
        return self._pairwise("sum", other)

    def __sub__(self, other: Any) -> Values:
        return self + -other

    def __mul__(self, other: Any) -> Values:
        if not isinstance(other, Values):
            return Values(self.formulas, self.coefficient * other, self.slot)
        slot = np.where(self.varies, self.slot, other.slot)
        if (both := np.flatnonzero(self.varies & other.varies)).size:
            pairs = np.column_stack([self.slot[both], other.slot[both]]).ravel()
            operands = Values(self.formulas, np.ones(len(pairs)), pairs)
            slot[both] = self.formulas.append("product", np.full(len(both), 2), operands)
        return Values(self.formulas, self.coefficient * other.coefficient, slot)

    def __truediv__(self, other: Any) -> Values:
        """Division by zero gives zero."""
        return self * self._like(other).map("reciprocal")

    def maximum(self, other: Any) -> Values:
        return self._pairwise("max", other)

    def log_add_exp(self, other: Values) -> Values:
        return self._pairwise("log_sum_exp", other)

    def sign(self) -> Values:
        return self.map("step") - (-self).map("step")

    def is_zero(self) -> Values:
        return (-abs(self)).map("step")

    def sum_by(self, group: np.ndarray, count: int) -> Values:
        return self._fold("sum", group, count)

    def max_by(self, group: np.ndarray, count: int) -> Values:
        """Minus infinity for a group without entries."""
        return self._fold("max", group, count)

    def total(self) -> Values:
        return self.sum_by(np.zeros(len(self), int), 1)

    def map(self, op: str) -> Values:
        """One of _MAPS, entry by entry."""
        varies = self.varies
        result = self.formulas.constant(_MAPS[op](np.where(varies, 1.0, self.coefficient)))
        if varies.any():
            result.coefficient[varies] = 1.0
            result.slot[varies] = self.formulas.append(op, np.ones(varies.sum(), int), self[varies])
        return result

    def _like(self, other: Any) -> Values:
        if isinstance(other, Values):
            return other
        return self.formulas.constant(np.broadcast_to(other, len(self)))

    def _pairwise(self, op: str, other: Any) -> Values:
        other = self._like(other)
        if not (self.varies.any() or other.varies.any()):
            return self.formulas.constant(_FOLDS[op][0](self.coefficient, other.coefficient))
        both = self.formulas.join([self, other])
        return both._fold(op, np.tile(np.arange(len(self)), 2), len(self))

    def _fold(self, op: str, group: np.ndarray, count: int) -> Values:
        ufunc, identity = _FOLDS[op]
        varies = self.varies
        result = self.formulas.constant(np.full(count, identity))
        ufunc.at(result.coefficient, group[~varies], self.coefficient[~varies])
        if not varies.any():
            return result
        mixed = np.zeros(count, bool)
        mixed[group[varies]] = True
        mixed &= result.coefficient != identity
        operands = self.formulas.join([self[varies], result[mixed]])
        group = np.concatenate([group[varies], np.flatnonzero(mixed)])
        lengths = np.bincount(group, minlength=count)
        result.coefficient[group], result.slot[group] = operands.coefficient, operands.slot
        if (several := lengths > 1).any():
            order = np.argsort(group, kind="stable")
            operands = operands[order[several[group[order]]]]
            result.coefficient[several] = 1.0
            result.slot[several] = self.formulas.append(op, lengths[several], operands)
        return result
