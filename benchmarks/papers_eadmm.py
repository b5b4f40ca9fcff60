"""Alg. 19 of Krupa's thesis (2021) in NumPy, on the splitting (5.43) as it is printed.

The core ties the final state to the steady state exactly, and so has no final input. This version
shows how much of its distance from the thesis's tables comes from the splitting.
"""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from papers_mpc import PLANTS, STEPS, TOLERANCE, Loop, tracking_tuning

_MOST_ITERATIONS = 10_000


def _minimiser(H: np.ndarray, G: np.ndarray) -> np.ndarray:
    """The map from q to the minimiser of z'Hz / 2 + q'z with Gz = 0."""
    basis = la.null_space(G)
    return -basis @ np.linalg.solve(basis.T @ H @ basis, basis.T)


def printed_eadmm(loop: Loop) -> list[int]:
    """The iterations of each step of the closed loop."""
    plant, (N, T, S, penalty, stiff) = PLANTS[loop.plant], tracking_tuning(loop)
    system, A, B = plant.system, plant.system.A, plant.system.B
    n, stage = system.n, system.n + system.m
    size = (N + 1) * stage

    # The rows are the initial condition, the congruence of each stage, and the final condition.
    C1 = sp.csr_array(np.vstack([np.eye(n, size), -np.eye(size), -np.eye(stage, size, N * stage)]))
    C2 = sp.csr_array(np.vstack([np.zeros((n, stage)), *[np.eye(stage)] * (N + 2)]))
    C3 = sp.csr_array(np.eye(n + size + stage, size, -n))
    rho = np.full(n + size + stage, float(penalty))
    rho[: 2 * n] = rho[-2 * stage :] = stiff  # Remark 5.35
    H1, H2, H3 = ((C.T * rho @ C).toarray() for C in (C1, C2, C3))

    low, high = np.tile(np.hstack([system.x_bounds, system.u_bounds]), N + 1)
    low[:n], high[:n] = -np.inf, np.inf
    pull = np.r_[T @ plant.x_ref, S @ plant.u_ref]
    M2 = _minimiser(H2 + la.block_diag(T, S), np.c_[A - np.eye(n), B])
    G3 = np.kron(np.eye(N, N + 1), np.c_[A, B]) - np.kron(np.eye(N, N + 1, 1), np.eye(n, stage))
    M3 = _minimiser(H3 + la.block_diag(*[plant.Q, plant.R] * (N + 1)), G3)

    state, counts = np.zeros(n), []
    for _ in range(STEPS):
        b = np.r_[state, np.zeros(size + stage)]
        z2, z3, prices, count, residual = np.zeros(stage), np.zeros(size), 0 * b, 0, np.inf
        while residual > TOLERANCE and count < _MOST_ITERATIONS:
            before = np.r_[z2, z3]
            q1 = C1.T @ (rho * (C2 @ z2 + C3 @ z3 - b) + prices)
            z1 = np.clip(-q1 / np.diag(H1), low, high)
            z2 = M2 @ (C2.T @ (rho * (C1 @ z1 + C3 @ z3 - b) + prices) - pull)
            z3 = M3 @ (C3.T @ (rho * (C1 @ z1 + C2 @ z2 - b) + prices))
            gap = C1 @ z1 + C2 @ z2 + C3 @ z3 - b
            prices += rho * gap
            count, residual = count + 1, np.abs(np.r_[gap, np.r_[z2, z3] - before]).max()
        counts.append(count)
        state = system.step(state, z1[n:stage])
    return counts
