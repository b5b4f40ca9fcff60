"""A base frequency for harmonic MPC, read off the frequency response."""

import numpy as np

from cvxrestart.mpc.system import LinearSystem


def suggest_frequency(system: LinearSystem, highest: float) -> float:
    """Follows Krupa's thesis, §6.4. Frequencies are in radians per sample.

    Faster harmonics are better for as long as the inputs can still swing a state across its
    bounds. If they never can, take the bandwidth, or the gain crossover of an integrating plant.
    """
    A, B = system._scaled_dynamics
    # An irrational offset keeps the grid off the poles of undamped plants.
    grid = highest * np.geomspace(1e-3 / np.e, 1, 400)
    identity = np.eye(system.n)
    response = np.array([np.linalg.solve(np.exp(1j * w) * identity - A, B) for w in grid])

    limits = system._limits.select(system._limits.two_sided)
    half_width = (limits.high - limits.low) / 2
    C, D = limits.C / system.x_scale, limits.D / system.u_scale
    amplitude = np.full(system.m, np.inf)
    for row in np.flatnonzero(~C.any(axis=1) & (np.count_nonzero(D, axis=1) == 1)):
        j = np.flatnonzero(D[row])[0]
        amplitude[j] = min(amplitude[j], half_width[row] / abs(D[row, j]))

    states = limits.on_state_alone
    swing = np.abs(C[states] @ response) @ np.where(np.isfinite(amplitude), amplitude, 0)
    useful = (swing > half_width[states]).any(axis=1)
    if not useful.any():
        gain = np.linalg.norm(response, 2, axis=(1, 2))
        integrates = np.abs(np.linalg.eigvals(A) - 1).min() < grid[0]
        useful = gain >= min(1.0 if integrates else np.inf, gain[0] / np.sqrt(2))
    return float(grid[useful][-1])
