"""A template's Parameters, and the NumPy that works out those which depend on others."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.settings import EIGVAL_TOL
from scipy.linalg.lapack import dpotrf

from cvxrestart.plugin.expressions import nodes, value_at_optimum
from cvxrestart.plugin.reuse.backend import require_affordable
from cvxrestart.plugin.reuse.outline import Pattern

_DENSE_ENTRIES = 40_000  # up to here, a sparse matrix is quicker to work with as an array
_ASYMMETRY = 1e-12  # relative to the largest entry; CVXPY's uses of a matrix differ beyond it
_PROBE_SEED = 0


class Block(NamedTuple):
    """An array that changes: its slots among a template's values, and what stands for it."""

    expression: Any
    parameter: Any  # holds the stored entries
    slots: np.ndarray  # of the stored entries, in C's order
    pattern: Pattern | None

    def read(self, values: np.ndarray) -> Any:
        return self.filled(values[self.slots])

    def filled(self, entries: np.ndarray) -> Any:
        shape = self.expression.shape
        if self.pattern is None:
            return entries.reshape(shape)
        if math.prod(shape) > _DENSE_ENTRIES:
            return sp.csc_array((entries, self.pattern), shape)
        matrix = np.zeros(shape)
        np.add.at(matrix, self.pattern, entries)
        return matrix


class Formula(NamedTuple):
    """Fills a block from earlier ones. `finish` returns None for a value that it refuses."""

    expression: Any
    operands: list[Block]
    finish: Callable[[Any], Any] | None
    target: Block | None  # None if the formula is only a check

    def apply(self, values: np.ndarray) -> bool:
        known = {id(operand.expression): operand.read(values) for operand in self.operands}
        value = value_at_optimum(self.expression, known)
        if self.finish and (value := self.finish(value)) is None:
            return False
        if self.target is None:
            return True
        if self.target.pattern is None:
            values[self.target.slots] = np.ravel(_dense(value))
        else:
            matrix = value if type(value) is np.ndarray else sp.csr_array(value)
            values[self.target.slots] = matrix[self.target.pattern]
        return True


class Blocks:
    """Lays out a template's values: first the problem's numbers, then what is derived from them."""

    def __init__(self, numbers: int) -> None:
        self.size, self._entries = numbers, 0
        self.by_expression: dict[int, Block] = {}
        self.formulas: list[Formula] = []
        self._checked: set[int] = set()

    def add(
        self,
        shape: tuple[int, ...],
        pattern: Pattern | None,
        signs: tuple[bool, bool] = (False, False),
        slots: np.ndarray | None = None,
    ) -> Block:
        """`signs`: whether it is nonnegative, and nonpositive. Without `slots` it gets new ones."""
        size = math.prod(shape) if pattern is None else len(pattern[0])
        self._entries += size
        require_affordable(size, self._entries)
        if slots is None:
            slots = np.arange(self.size, self.size + size)
            self.size += size
        own_shape = shape if pattern is None else (size,)
        parameter = cp.Parameter(own_shape, nonneg=bool(signs[0]), nonpos=bool(signs[1]))
        expression = parameter
        if pattern is not None:
            flat = np.ravel_multi_index(pattern, shape, order="F")
            scatter = sp.csc_array((np.ones(size), (flat, range(size))), (math.prod(shape), size))
            expression = cp.reshape(scatter @ parameter, shape, order="F")
        block = self.by_expression[id(expression)] = Block(expression, parameter, slots, pattern)
        return block

    def derived(self, expression: Any, *, is_product: bool) -> Any:
        """A Parameter in place of an expression that is not affine in its own."""
        pattern = self._pattern(expression) if is_product else None
        signs = expression.is_nonneg(), expression.is_nonpos()
        return self._derive(expression, None, self.add(expression.shape, pattern, signs)).expression

    def reciprocal(self, expression: Any, *, nonneg: bool = False) -> Any:
        """With `nonneg`, the expression must be positive, whatever its known sign."""
        signs = nonneg or expression.is_nonneg(), expression.is_nonpos()
        target = self.add(expression.shape, None, signs)
        return self._derive(expression, _reciprocal, target).expression

    def semidefinite(self, matrix: Any) -> Block:
        """A block for a matrix that must be positive semidefinite."""
        target = self.add(matrix.shape, self._pattern(matrix))
        return self._derive(matrix, _if_semidefinite, target)

    def factor(self, matrix: Any) -> Any:
        """A Parameter L, with L'L equal to a matrix that must be positive semidefinite."""
        pattern = self._pattern(matrix)
        if pattern is not None and (pattern[0] != pattern[1]).any():
            pattern = None
        return self._derive(matrix, _factor, self.add(matrix.shape, pattern)).expression

    def require_semidefinite(self, matrix: Any) -> None:
        if id(matrix) not in self._checked:
            self._checked.add(id(matrix))
            self.formulas.append(Formula(matrix, self._operands(matrix), _if_semidefinite, None))

    def _derive(self, expression: Any, finish: Any, target: Block) -> Block:
        self.formulas.append(Formula(expression, self._operands(expression), finish, target))
        return target

    def _operands(self, expression: Any) -> list[Block]:
        found = (self.by_expression.get(id(node)) for node in nodes(expression))
        return [block for block in found if block]

    def _pattern(self, polynomial: Any) -> Pattern | None:
        """A polynomial that is zero at a random point is zero everywhere. None if it is dense."""
        if len(polynomial.shape) != 2:
            return None
        random = np.random.default_rng(_PROBE_SEED)
        known = {
            id(block.expression): block.filled(random.uniform(1, 2, block.parameter.size))
            for block in self._operands(polynomial)
        }
        rows, columns = value_at_optimum(polynomial, known).nonzero()
        return (rows, columns) if 0 < len(rows) < polynomial.size else None


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if sp.issparse(value) else value


def _reciprocal(value: Any) -> np.ndarray | None:
    value = _dense(value)
    return np.divide(1, value) if np.isfinite(value).all() and np.all(value) else None


def _is_diagonal(matrix: Any) -> bool:
    entries = matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)
    return entries == np.count_nonzero(matrix.diagonal())


def _if_semidefinite(matrix: Any) -> Any:
    """Stricter than CVXPY, which decides the cases near the edge."""
    if _is_diagonal(matrix):
        return matrix if matrix.diagonal().min() >= 0 else None
    if not abs(matrix - matrix.T).max() <= _ASYMMETRY * abs(matrix).max():
        return None
    if sp.issparse(matrix) and (2 * matrix.diagonal() >= abs(matrix).sum(axis=0)).all():
        return matrix
    shifted = _dense(matrix) + EIGVAL_TOL / 2 * np.eye(matrix.shape[0])
    return None if dpotrf(shifted)[1] else matrix


def _factor(matrix: Any) -> np.ndarray | None:
    if _if_semidefinite(matrix) is None:
        return None
    if _is_diagonal(matrix):
        return matrix**0.5
    upper, is_singular = dpotrf(_dense(matrix))
    if not is_singular:
        return upper
    eigenvalues, vectors = np.linalg.eigh(_dense(matrix))
    return np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T
