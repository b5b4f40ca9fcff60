"""Vectorised CVXPY pieces of an MPC model. A trajectory has one row per stage."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxrestart.mpc._limits import Limits


class Side(NamedTuple):
    """The lower or upper `bound` of some rows. It is a constraint only where `present`."""

    bound: np.ndarray | cp.Expression
    present: np.ndarray

    def select(self, rows: np.ndarray) -> "Side":
        return Side(self.bound[np.flatnonzero(rows)], self.present[rows])


def repeat(vector: cp.Expression, stages: int) -> cp.Expression:
    """One copy per stage. Implicit broadcasting would leave CVXPY's fast compiler."""
    return np.ones((stages, 1)) @ as_row(vector)


def as_row(vector: cp.Expression) -> cp.Expression:
    return cp.reshape(vector, (1, vector.size), order="C")


def spread(row: np.ndarray | cp.Expression, shape: tuple[int, ...]) -> np.ndarray | cp.Expression:
    """The same row at every stage of a trajectory of this shape."""
    if isinstance(row, np.ndarray):
        return np.broadcast_to(row, shape)
    return row if len(shape) == 1 else repeat(row, shape[0])


def plus(expression: cp.Expression, row: np.ndarray | cp.Expression) -> cp.Expression:
    """Add the same row to every stage."""
    if isinstance(row, np.ndarray) and not row.any():
        return expression
    return expression + spread(row, expression.shape)


def square_root(weight: np.ndarray) -> np.ndarray:
    """L with L Lᵀ = weight and no zero column, as sparse as it comes cheaply."""
    used = np.flatnonzero(np.diag(weight) > 0)
    core = weight[np.ix_(used, used)]
    try:
        root = np.linalg.cholesky(core)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(core)
        kept = values > 1e-14 * values[-1]
        root = vectors[:, kept] * np.sqrt(values[kept])
    return np.eye(len(weight))[:, used] @ root


def penalty(error: cp.Expression, weight: np.ndarray, scale: np.ndarray) -> cp.Expression:
    """The sum over stages of ‖scale * error‖² in the norm of `weight`."""
    root = scale[:, None] * square_root(weight)
    # A zero weight still names its reference, so that every controller has the same Parameters.
    return cp.sum_squares(error @ root) if root.size else 0 * cp.sum(error)


def combination(
    C: np.ndarray, D: np.ndarray, x: cp.Expression, u: cp.Expression | None
) -> cp.Expression:
    """C x + D u. `u` may be None where D is zero."""
    if not D.any():
        return x @ C.T
    return x @ C.T + u @ D.T if C.any() else u @ D.T


def finite_sides(limits: Limits) -> tuple[Side, Side]:
    return Side(limits.low, np.isfinite(limits.low)), Side(limits.high, np.isfinite(limits.high))


def within(
    sides: Sequence[Side], y: cp.Expression, room: cp.Expression | None = None
) -> list[cp.Constraint]:
    """low − room <= y <= high + room, wherever the side is present."""
    constraints = []
    for sign, (bound, present) in zip((-1, 1), sides, strict=True):
        rows = np.flatnonzero(present)
        if rows.size:
            side = sign * y if room is None else sign * y - room
            if rows.size < present.size:
                side = side @ np.eye(present.size)[:, rows]
            constraints.append(side <= spread(sign * bound[rows], side.shape))
    return constraints
