"""Systems, controllers and an oracle that the tests of cvxrestart.mpc share."""

import numpy as np

from cvxrestart import mpc

BALL_OFFSET = np.tile([600, 50, 50, 50], 2)
FORMULATIONS = ["lax", "equ", "ellip", "tracking", "harmonic"]


def two_states(**options):
    """The example of §6.5.2 in Krupa's thesis. Its steady states are (8 v, v), with u = 0."""
    bounds = {"x_bounds": ([-10, -np.inf], [10, np.inf]), "u_bounds": (-0.5, 0.5)}
    return mpc.LinearSystem([[0.9, 0.8], [0, 1]], [0.8, 1], **bounds | options)


def declare(formulation, plant, **options):
    arguments = {"N": plant.N, "Q": plant.Q, "R": plant.R} | options
    if formulation == "ellip" and "terminal" not in arguments:
        arguments["terminal"] = mpc.design_ellipsoid(plant.system, plant.x_ref, plant.u_ref)
    classes = [mpc.LaxMPC, mpc.EquMPC, mpc.EllipMPC, mpc.TrackingMPC, mpc.HarmonicMPC]
    return classes[FORMULATIONS.index(formulation)](plant.system, **arguments)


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
