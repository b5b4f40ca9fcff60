"""Affine expressions in the variables, whose coefficients may depend on theta."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvxrestart.presolve.formulas import Values
from cvxrestart.presolve.matrix import Matrix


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
        factor = np.full(len(self), factor, float)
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
    """One below the other."""
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    offset = filled[0].offset.formulas.join(part.offset for part in filled)
    return Expressions(Matrix.stacked([part.matrix for part in filled]), offset)
