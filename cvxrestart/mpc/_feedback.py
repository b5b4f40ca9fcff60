"""Unconstrained linear feedback. Weights are in scaled units and gains in the user's."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from cvxrestart.mpc._modelling import square_root
from cvxrestart.mpc.system import LinearSystem

# With R = 0, spare inputs are integrators that nothing weighs, and the Riccati equation has no
# stabilising solution. This share of Rdu weighs them, too little to change the control.
_SHARE_OF_MOVE_WEIGHT = 1e-8


class StageCost(NamedTuple):
    """The weights of one step. With `Rdu`, a cost-to-go is of the state and the last input."""

    Q: np.ndarray
    R: np.ndarray
    Qy: np.ndarray | None = None
    Rdu: np.ndarray | None = None


def scaled_outputs(system: LinearSystem) -> np.ndarray:
    """The matrix [C D] between scaled signals."""
    outputs = np.hstack([system.C / system.x_scale, system.D / system.u_scale])
    return system.y_scale[:, None] * outputs


def _regulation(system: LinearSystem, cost: StageCost) -> tuple[np.ndarray, ...]:
    """A, B, and one weight for the state and the input together."""
    (A, B), n, m = system._scaled_dynamics, system.n, system.m
    weight = la.block_diag(cost.Q, cost.R)
    if cost.Qy is not None:
        weight += scaled_outputs(system).T @ cost.Qy @ scaled_outputs(system)
    if cost.Rdu is not None:
        x, last, u = np.split(np.eye(n + 2 * m), [n, n + m])
        weight[n:, n:] += _SHARE_OF_MOVE_WEIGHT * cost.Rdu
        weight = np.vstack([x, u]).T @ weight @ np.vstack([x, u])
        weight += (u - last).T @ cost.Rdu @ (u - last)
        A, B = la.block_diag(A, np.zeros((m, m))), np.vstack([B, np.eye(m)])
    return A, B, (weight + weight.T) / 2


def riccati(system: LinearSystem, cost: StageCost) -> np.ndarray:
    """The cost-to-go of the optimal unconstrained controller."""
    A, B, weight = _regulation(system, cost)
    n = len(A)
    cross = weight[:n, n:] if weight[:n, n:].any() else None
    try:
        T = la.solve_discrete_are(A, B, weight[:n, :n], weight[n:, n:], s=cross)
    except (la.LinAlgError, ValueError) as error:
        raise ValueError(
            "The Riccati equation has no stabilising solution for these weights. Make R or Rdu "
            "positive definite and let Q or Qy weigh every undamped mode, or pass the terminal "
            "cost T yourself."
        ) from error
    return T if cost.Rdu is None else _without_drift(system, cost, T)


def _without_drift(system: LinearSystem, cost: StageCost, T: np.ndarray) -> np.ndarray:
    """Let the steady states that cost nothing be free in T too, as they would be without the share
    of Rdu. Spare inputs would otherwise creep for ever, and keep the outputs a little off."""
    A, B, weight = _regulation(system, cost._replace(Rdu=None))
    rows = np.vstack([np.hstack([A - np.eye(system.n), B]), square_root(weight).T])
    free = la.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    if not free.size:
        return T
    root = square_root(T)
    kept = root @ la.null_space(free.T @ root)
    return kept @ kept.T


def lqr_gain(system: LinearSystem, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    A, B = system._scaled_dynamics
    T = riccati(system, StageCost(Q, R))
    return unscale_gain(system, -np.linalg.lstsq(R + B.T @ T @ B, B.T @ T @ A)[0])


def scale_gain(system: LinearSystem, K: np.ndarray) -> np.ndarray:
    return system.u_scale[:, None] * K / system.x_scale


def unscale_gain(system: LinearSystem, K: np.ndarray) -> np.ndarray:
    return K * system.x_scale / system.u_scale[:, None]


def closed_loop(system: LinearSystem, K: np.ndarray) -> np.ndarray:
    """The scaled matrix A + B K, which must be stable."""
    if K.shape != (system.m, system.n):
        raise ValueError(f"K must have shape {(system.m, system.n)}, but it has {K.shape}.")
    A, B = system._scaled_dynamics
    loop = A + B @ scale_gain(system, K)
    radius = np.abs(np.linalg.eigvals(loop)).max()
    if radius >= 1:
        raise ValueError(
            f"The gain K does not stabilise the system: A + B K has spectral radius {radius:.4g}. "
            "The law is u = u_ref + K (x − x_ref), so negate a gain that comes from dlqr."
        )
    return loop


def cost_to_go(system: LinearSystem, K: np.ndarray, cost: StageCost) -> np.ndarray:
    """The infinite-horizon cost of the gain K: Krupa's thesis, equation (5.50)."""
    closed_loop(system, K)  # refuses a gain that does not stabilise
    A, B, weight = _regulation(system, cost)
    K = scale_gain(system, K) @ np.eye(system.n, len(A))
    state_and_input = np.vstack([np.eye(len(A)), K])
    loop, (balance, _) = la.matrix_balance(A + B @ K, permute=False, separate=True)
    units = np.outer(balance, balance)
    T = (
        la.solve_discrete_lyapunov(loop.T, state_and_input.T @ weight @ state_and_input * units)
        / units
    )
    return (T + T.T) / 2
