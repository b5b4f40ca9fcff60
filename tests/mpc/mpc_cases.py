"""Systems, controllers and an oracle that the tests of cvxrestart.mpc share."""

import numpy as np

from cvxrestart import mpc

BALL_OFFSET = np.tile([600, 50, 50, 50], 2)
FORMULATIONS = ["lax", "equ", "ellip", "tracking", "harmonic"]
CLASSES = [mpc.LaxMPC, mpc.EquMPC, mpc.EllipMPC, mpc.TrackingMPC, mpc.HarmonicMPC]
STRUCTURES = ["mpc", "mpc", "mpc_ellipsoid", "mpc_tracking", "mpc_harmonic"]


def two_states(**options):
    """The example of §6.5.2 in Krupa's thesis. Its steady states are (8 v, v), with u = 0."""
    bounds = {"x_bounds": ([-10, -np.inf], [10, np.inf]), "u_bounds": (-0.5, 0.5)}
    return mpc.LinearSystem([[0.9, 0.8], [0, 1]], [0.8, 1], **bounds | options)


def declare(formulation, plant, **options):
    arguments = {"N": plant.N, "Q": plant.Q, "R": plant.R} | options
    if formulation == "ellip" and "terminal" not in arguments:
        arguments["terminal"] = mpc.design_ellipsoid(plant.system, plant.x_ref, plant.u_ref)
    return CLASSES[FORMULATIONS.index(formulation)](plant.system, **arguments)


def solve_sharply(problem):
    """On cones, SCS gets nearer to the minimiser than Clarabel does."""
    if problem.is_qp():
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    else:
        problem.solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10)
    assert problem.status == "optimal"
    return problem.value


def violation(system, x, u):
    """The furthest that any pair of rows of x and u is beyond a bound, in scaled units."""
    y = x @ system.E.T + u @ system.F.T
    signals = [(x, system.x_bounds, system.x_scale), (u, system.u_bounds, system.u_scale)]
    return max(
        np.max(scale * np.maximum(low - values, values - high), initial=-np.inf)
        for values, (low, high), scale in [*signals, (y, system.y_bounds, 1)]
    )


def tanks(splits=(0.7, 0.6), **options):
    """Four tanks and two pumps, about an operating point. The lower two levels are the outputs."""
    (first, second), rates = splits, 1 / np.array([62, 90, 23, 30])
    A = np.diag(-rates) + np.diag(rates[2:], k=2)
    B = np.array([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]]) / 9
    defaults = {"C": np.eye(2, 4), "x_op": [12.4, 12.7, 1.8, 1.4], "u_op": 3, "u_bounds": (0, 6)}
    return mpc.LinearSystem.from_continuous(A, B, 5.0, **defaults | options)


def cart(**options):
    defaults = {"C": [1, 0], "u_bounds": (-2, 2)}
    return mpc.LinearSystem.from_continuous([[0, 1], [0, 0]], [0, 1], 0.1, **defaults | options)


def on(system, formulation, N, **options):
    """A controller that follows any reference near the operating point."""
    if formulation == "ellip" and "terminal" not in options:
        options = {"terminal": mpc.design_ellipsoid(system), "follow_reference": True} | options
    return CLASSES[FORMULATIONS.index(formulation)](system, N, **options)
