"""The smooth terms. A matrix is an array, a sparse matrix or a LinearOperator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from cvxrestart import checks
from cvxrestart.composite._parts import HUBER, LOGISTIC, SQUARES, Parts, Rows, SmoothTerm, Supplied

_MOST_REPEATED_ENTRIES = 5_000_000
_LARGEST_CHECKED_FORM = 2000


class _Loss(SmoothTerm):
    """A loss on the entries of A @ x. If the data have columns, so has x."""

    def __init__(self, A: Any, name: str, data: ArrayLike, weight: ArrayLike) -> None:
        A, values = checks.operator("A", A), checks.array(name, data)
        if values.ndim not in (1, 2) or len(values) != A.shape[0] or not values.size:
            raise ValueError(
                f"{name} has shape {values.shape}, but needs one entry or row for each of A's "
                f"{A.shape[0]} rows."
            )
        weights = checks.array("weight", weight, least=0)
        by_row = weights[:, None] if weights.ndim == 1 and values.ndim == 2 else weights
        weights = checks.spread("weight", by_row, values.shape).reshape(values.shape)
        self._shape = (A.shape[1], *values.shape[1:])
        self._matrix = _on_columns(A, values.size // len(values))
        self._data, self._weight = values.T.ravel(), weights.T.ravel()


class LeastSquares(_Loss):
    """sum(weight * (A @ x - b) ** 2) / 2"""

    def __init__(self, A: Any, b: ArrayLike, weight: ArrayLike = 1.0) -> None:
        super().__init__(A, "b", b, weight)

    def _add_to(self, parts: Parts) -> None:
        parts.rows.append(Rows(SQUARES, self._matrix, -self._data, self._weight, np.zeros(0)))


class Huber(_Loss):
    """As LeastSquares, but linear where |A @ x - b| passes `threshold`. Half of CVXPY's huber."""

    def __init__(
        self, A: Any, b: ArrayLike, threshold: float = 1.0, weight: ArrayLike = 1.0
    ) -> None:
        super().__init__(A, "b", b, weight)
        self._slope = checks.number("threshold", threshold, least=0) * self._weight

    def _add_to(self, parts: Parts) -> None:
        parts.rows.append(Rows(HUBER, self._matrix, -self._data, self._weight, self._slope))


class Logistic(_Loss):
    """sum(weight * log(1 + exp(-labels * (A @ x)))), for labels of 1 and -1. A 0 counts as -1."""

    def __init__(self, A: Any, labels: ArrayLike, weight: ArrayLike = 1.0) -> None:
        super().__init__(A, "labels", labels, weight)
        if not any(np.isin(self._data, pair).all() for pair in ((-1, 1), (0, 1))):
            raise ValueError("labels must be -1 and 1, or 0 and 1. Recode the two classes.")

    def _add_to(self, parts: Parts) -> None:
        # log(1 + exp(-r)) = log(1 + exp(r)) - r, so A need not be copied to flip its rows.
        offset = np.zeros(len(self._data))
        parts.rows.append(Rows(LOGISTIC, self._matrix, offset, self._weight, np.zeros(0)))
        parts.linear -= self._matrix.T @ (self._weight * (self._data > 0))


class Quadratic(SmoothTerm):
    """x @ Q @ x / 2 + q @ x, for a positive semidefinite Q. A number or a vector is a diagonal."""

    def __init__(self, Q: Any, q: ArrayLike = 0.0) -> None:
        self._q = checks.array("q", q)
        if sp.issparse(Q) or isinstance(Q, LinearOperator) or np.ndim(Q) == 2:
            self._Q = _symmetric(checks.operator("Q", Q))
        else:
            self._Q = checks.array("Q", Q, least=0)
        self._shape = self._q.shape or self._Q.shape[:1] or None

    def _add_to(self, parts: Parts) -> None:
        Q = self._Q
        parts.linear += checks.spread("q", self._q, parts.shape)
        if Q.shape[:1] not in ((), (parts.size,)):
            raise ValueError(f"Q has shape {Q.shape}, but the variable has {parts.size} entries.")
        if isinstance(Q, LinearOperator):
            form = Supplied(lambda x: Q @ x.ravel(), lambda x: x.ravel() @ (Q @ x.ravel()) / 2)
            parts.gradients.append(form)
        elif Q.ndim == 2:
            parts.quadratics.append(Q)
        else:
            parts.quadratics.append(sp.diags_array(checks.spread("Q", Q, (parts.size,))))


class Linear(SmoothTerm):
    """sum(q * x)"""

    def __init__(self, q: ArrayLike) -> None:
        self._q = checks.array("q", q)
        self._shape = self._q.shape or None

    def _add_to(self, parts: Parts) -> None:
        parts.linear += checks.spread("q", self._q, parts.shape)


class Smooth(SmoothTerm):
    """Your own convex function. `value` is needed only by the rules that read the objective."""

    def __init__(
        self,
        gradient: Callable[[np.ndarray], ArrayLike],
        value: Callable[[np.ndarray], float] | None = None,
    ) -> None:
        known = None if value is None else checks.function("value", value)
        self._supplied = Supplied(checks.function("gradient", gradient), known)

    def _add_to(self, parts: Parts) -> None:
        parts.gradients.append(self._supplied)


def _on_columns(A: Any, count: int) -> Any:
    """The map from X, flattened by rows, to A @ X, flattened by columns."""
    if count == 1:
        return A
    if not isinstance(A, LinearOperator) and A.size * count <= _MOST_REPEATED_ENTRIES:
        blocks = sp.block_diag([sp.csc_array(A)] * count, format="csc")
        return blocks[:, np.arange(blocks.shape[1]).reshape(count, -1).T.ravel()]
    return LinearOperator(
        (A.shape[0] * count, A.shape[1] * count),
        matvec=lambda x: (A @ x.reshape(-1, count)).T.ravel(),
        rmatvec=lambda y: (A.T @ y.reshape(count, -1).T).ravel(),
        dtype=float,
    )


def _symmetric(Q: Any) -> Any:
    size = Q.shape[0]
    if Q.shape != (size, size):
        raise ValueError(f"Q must be square, not of shape {Q.shape}.")
    if isinstance(Q, LinearOperator):
        return Q
    Q = (Q + Q.T) / 2
    diagonal = Q.diagonal()
    convex = diagonal.min() >= 0
    if convex and size <= _LARGEST_CHECKED_FORM:
        shift = 1e-9 * diagonal + 1e-15 * diagonal.max() + 1e-300
        try:
            np.linalg.cholesky(Q + np.diag(shift))
        except np.linalg.LinAlgError:
            convex = False
    if not convex:
        raise ValueError("Q has a negative eigenvalue. It must be positive semidefinite.")
    return Q
