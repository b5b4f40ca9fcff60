"""Unconstrained linear feedback. Weights are in scaled units and gains in the user's."""

import numpy as np
import scipy.linalg as la

from cvxrestart.mpc.system import LinearSystem


def riccati(system: LinearSystem, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    """The cost-to-go of the optimal unconstrained controller."""
    try:
        return la.solve_discrete_are(*system._scaled_dynamics, Q, R)
    except (la.LinAlgError, ValueError) as error:
        raise ValueError(
            "The Riccati equation has no stabilising solution for these weights. Make R positive "
            "definite and let Q weigh every undamped mode, or pass the terminal cost T yourself."
        ) from error


def lqr_gain(system: LinearSystem, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    A, B = system._scaled_dynamics
    T = riccati(system, Q, R)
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


def cost_to_go(system: LinearSystem, K: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    """The infinite-horizon cost of the gain K: Krupa's thesis, equation (5.50)."""
    loop, K = closed_loop(system, K), scale_gain(system, K)
    loop, (balance, _) = la.matrix_balance(loop, permute=False, separate=True)
    units = np.outer(balance, balance)
    T = la.solve_discrete_lyapunov(loop.T, (Q + K.T @ R @ K) * units) / units
    return (T + T.T) / 2
