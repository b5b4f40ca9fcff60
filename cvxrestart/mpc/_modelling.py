"""Vectorised CVXPY pieces of an MPC model. A trajectory has one row per stage."""

import cvxpy as cp
import numpy as np

from cvxrestart.mpc.system import Limits


def repeat(vector: cp.Expression, stages: int) -> cp.Expression:
    """One copy per stage. Implicit broadcasting would leave CVXPY's fast compiler."""
    return np.ones((stages, 1)) @ cp.reshape(vector, (1, vector.size), order="C")


def plus(expression: cp.Expression, row: np.ndarray) -> cp.Expression:
    """Add a constant to every stage."""
    return expression + np.broadcast_to(row, expression.shape) if row.any() else expression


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


def outputs(limits: Limits, x: cp.Expression, u: cp.Expression | None) -> cp.Expression:
    """C x + D u. `u` may be None where D is zero."""
    if not limits.D.any():
        return x @ limits.C.T
    return x @ limits.C.T + u @ limits.D.T if limits.C.any() else u @ limits.D.T


def within(
    limits: Limits, y: cp.Expression, room: cp.Expression | None = None
) -> list[cp.Constraint]:
    """low − room <= y <= high + room, wherever the bound is finite."""
    constraints = []
    for sign, bound in ((-1, limits.low), (1, limits.high)):
        rows = np.flatnonzero(np.isfinite(bound))
        if rows.size:
            side = sign * y if room is None else sign * y - room
            if rows.size < bound.size:
                side = side @ np.eye(bound.size)[:, rows]
            constraints.append(side <= np.broadcast_to(sign * bound[rows], side.shape))
    return constraints
