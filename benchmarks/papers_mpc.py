"""The closed loops in chapters 5 and 6 of Krupa's thesis (2021), with its figures.

Iteration counts depend on how a problem is split, so the models here have exactly the thesis's
variables and constraints, in its scaled units.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg as la

import cvxrestart
from cvxrestart import mpc
from cvxrestart.mpc.plants import Plant

PLANTS = {
    "reactor": mpc.plants.reactor().scaled(),
    "ball": mpc.plants.ball_and_plate().scaled(),
    "masses": mpc.plants.masses().scaled(),
}
STEPS, TOLERANCE = 50, 1e-4
PUBLISHED = {"published": True, "eps_abs": TOLERANCE, "warm_start": False}
BALL_OFFSETS = np.diag(np.tile([600.0, 50, 50, 50], 2)), 0.3 * np.eye(2)
_CONTRACTION = 0.95
_TRACKING_PENALTIES = {"reactor": (2, 40), "ball": (10, 200), "masses": (2, 40)}  # Table 5.6


class Loop(NamedTuple):
    """`terminal` is the source of T: (5.50), the Riccati solution's row sums, or section 5.8.6."""

    plant: str
    formulation: str
    backend: str
    terminal: str = ""


# The tables that hold each loop, and its mean, median, most and fewest iterations.
LOOPS = {
    Loop("reactor", "lax", "admm", "lyapunov"): ("5.7", (130.28, 127, 151, 127)),
    Loop("reactor", "equ", "admm"): ("5.7, 5.10, 5.13", (130.64, 128, 151, 127)),
    Loop("reactor", "ellip", "admm", "lyapunov"): ("5.7", (130.2, 127, 151, 127)),
    Loop("reactor", "tracking", "eadmm", "lyapunov"): ("5.7", (197.32, 197, 206, 196)),
    Loop("ball", "lax", "admm", "lyapunov"): ("5.8", (131.58, 87, 233, 83)),
    Loop("ball", "equ", "admm"): ("5.8, 5.11", (120.36, 82.5, 246, 68)),
    Loop("ball", "ellip", "admm", "lyapunov"): ("5.8", (114.44, 53, 252, 48)),
    Loop("ball", "tracking", "eadmm", "lyapunov"): ("5.8", (128.34, 104, 351, 91)),
    Loop("masses", "lax", "admm", "lyapunov"): ("5.9", (183.84, 182, 256, 111)),
    Loop("masses", "equ", "admm"): ("5.9, 5.12", (265.9, 269, 352, 62)),
    Loop("masses", "ellip", "admm", "lyapunov"): ("5.9, 5.15", (262.52, 267, 397, 63)),
    Loop("masses", "tracking", "eadmm", "lyapunov"): ("5.9", (157.76, 107, 680, 63)),
    Loop("reactor", "lax", "admm", "diagonal"): ("5.10", (129.46, 126, 151, 126)),
    Loop("reactor", "lax", "fista", "diagonal"): ("5.10", (1, 1, 1, 1)),
    Loop("reactor", "equ", "fista"): ("5.10, 5.13", (1, 1, 1, 1)),
    Loop("ball", "lax", "admm", "diagonal"): ("5.11, 5.14", (113.78, 73, 243, 59)),
    Loop("ball", "lax", "fista", "diagonal"): ("5.11, 5.14", (138.86, 1, 1203, 1)),
    Loop("ball", "equ", "fista"): ("5.11", (130.1, 1, 1089, 1)),
    Loop("masses", "lax", "admm", "diagonal"): ("5.12", (193.26, 186, 307, 102)),
    Loop("masses", "lax", "fista", "diagonal"): ("5.12", (24.24, 1, 360, 1)),
    Loop("masses", "equ", "fista"): ("5.12", (26.96, 1, 279, 1)),
    Loop("ball", "tracking", "eadmm", "given"): ("5.16", (211.54, 92, 1999, 80)),
    Loop("ball", "extended state", "admm", "given"): ("5.16", (142.98, 84, 693, 76)),
}

# The table, the steps with active constraints, and the figures by rule. The equMPC half of
# Table 5.18 repeats that of Table 5.17, and is left out.
RESTARTED_LOOPS = {
    ("ball", "lax"): ("5.17", 11, {
        "none": (374.2, 354, 501, 227),
        "doubling": (494.7, 504, 764, 276),
        "gradient_norm": (612.6, 614, 796, 255),
        "delayed": (514.3, 508, 786, 278),
        "function": (425.9, 427, 517, 276),
        "gradient": (583.8, 590, 773, 237),
        "optimal_value": (679.7, 667, 856, 579),
    }),
    ("ball", "equ"): ("5.17", 11, {
        "none": (396.1, 400, 491, 202),
        "doubling": (506.9, 511, 816, 237),
        "gradient_norm": (603.5, 589, 715, 513),
        "delayed": (549, 553, 639, 410),
        "function": (469.2, 475, 622, 344),
        "gradient": (615.2, 609, 838, 440),
        "optimal_value": (651.3, 633, 775, 548),
    }),
    ("masses", "lax"): ("5.18", 8, {
        "none": (182.9, 114.5, 472, 67),
        "doubling": (107.4, 92.5, 195, 39),
        "gradient_norm": (328.3, 232, 904, 112),
        "delayed": (104.6, 82.5, 228, 40),
        "function": (235.5, 110, 1166, 38),
        "gradient": (212, 91.5, 1101, 35),
        "optimal_value": (338.4, 211, 1151, 106),
    }),
}  # fmt: skip

# The closed-loop cost by formulation and horizon.
TABLE_6_2 = {
    ("tracking", 5): 2014.03,
    ("tracking", 8): 844.16,
    ("tracking", 15): 488.88,
    ("harmonic", 5): 511.09,
}


def summary(counts: Sequence[int]) -> tuple[float, ...]:
    return tuple(float(of(counts)) for of in (np.mean, np.median, np.max, np.min))


def diagonal_riccati(plant: Plant) -> np.ndarray:
    """The terminal cost of section 5.8.2."""
    riccati = la.solve_discrete_are(plant.system.A, plant.system.B, plant.Q, plant.R)
    return np.diag(riccati.sum(axis=1))


@cache
def terminal_ingredients(name: str) -> tuple[np.ndarray, np.ndarray]:
    """P of (5.41) and T of (5.50). `mpc.design_ellipsoid` maximises the volume, not the trace."""
    plant = PLANTS[name]
    system, A, B = plant.system, plant.system.A, plant.system.B
    W, Y = cp.Variable(A.shape, symmetric=True), cp.Variable(B.T.shape)
    x_room = np.abs(np.array(system.x_bounds) - plant.x_ref).min(axis=0)
    u_room = np.abs(np.array(system.u_bounds) - plant.u_ref).min(axis=0)
    successor = A @ W + B @ Y
    lmis = [cp.bmat([[_CONTRACTION * W, successor.T], [successor, W]]) >> 0]
    lmis += [W[i, i] <= room**2 for i, room in enumerate(x_room) if room < np.inf]
    for j, room in enumerate(u_room):
        lmis += [cp.bmat([[np.array([[room**2]]), Y[j : j + 1]], [Y[j : j + 1].T, W]]) >> 0]
    cp.Problem(cp.Maximize(cp.trace(W)), lmis).solve(solver=cp.CLARABEL)
    P = np.linalg.inv(W.value)
    K = Y.value @ P
    return P, la.solve_discrete_lyapunov((A + B @ K).T, plant.Q + K.T @ plant.R @ K)


def _within(expression: cp.Expression, bounds: Sequence[np.ndarray]) -> list[cp.Constraint]:
    return [expression >= bounds[0][:, None], expression <= bounds[1][:, None]]


def _weighted(weight: np.ndarray, deviation: cp.Expression) -> cp.Expression:
    return cp.sum_squares(la.cholesky(weight) @ deviation)


def _prediction(plant: Plant, N: int) -> tuple[cp.Variable, cp.Variable, list[cp.Constraint]]:
    """States and inputs by columns, with every constraint but those on the final state."""
    system = plant.system
    x, u = cp.Variable((system.n, N + 1), name="x"), cp.Variable((system.m, N), name="u")
    constraints = [x[:, 0] == cp.Parameter(system.n, name="x0")]
    constraints += [x[:, 1:] == system.A @ x[:, :-1] + system.B @ u]
    return x, u, constraints + _within(u, system.u_bounds) + _within(x[:, 1:-1], system.x_bounds)


def regulator(
    plant: Plant, formulation: str, T: np.ndarray, P: np.ndarray | None = None
) -> cp.Problem:
    """equMPC (5.16), laxMPC (5.17) or ellipMPC (5.20)."""
    x, u, constraints = _prediction(plant, plant.N)
    error = x - plant.x_ref[:, None]
    cost = _weighted(plant.Q, error[:, :-1]) + _weighted(plant.R, u - plant.u_ref[:, None])
    if formulation == "equ":
        return cp.Problem(cp.Minimize(cost), [*constraints, x[:, -1] == plant.x_ref])
    if formulation == "lax":
        constraints += _within(x[:, -1:], plant.system.x_bounds)
    else:
        constraints += [cp.norm(la.sqrtm(P).real @ error[:, -1]) <= 1]
    return cp.Problem(cp.Minimize(cost + _weighted(T, error[:, -1:])), constraints)


def _tracking(
    plant: Plant, x: cp.Expression, u: cp.Variable, T: np.ndarray, S: np.ndarray, copies: int
) -> tuple[cp.Variable, cp.Variable, cp.Minimize, list[cp.Constraint]]:
    """Copies of an admissible steady state, and the cost of MPCT."""
    system = plant.system
    xs, us = cp.Variable((system.n, copies)), cp.Variable((system.m, copies))
    constraints = [xs[:, 0] == system.A @ xs[:, 0] + system.B @ us[:, 0]]
    constraints += _within(xs, system.x_bounds) + _within(us, system.u_bounds)
    offset = _weighted(T, xs - plant.x_ref[:, None]) + _weighted(S, us - plant.u_ref[:, None])
    cost = _weighted(plant.Q, x - xs) + _weighted(plant.R, u - us) + offset / copies
    return xs, us, cp.Minimize(cost), constraints


def tracker(plant: Plant, N: int, T: np.ndarray, S: np.ndarray) -> cp.Problem:
    """MPCT (5.42)."""
    x, u, constraints = _prediction(plant, N)
    xs, _, objective, steady = _tracking(plant, x[:, :-1], u, T, S, copies=1)
    return cp.Problem(objective, [*constraints, *steady, x[:, -1:] == xs])


def extended_tracker(plant: Plant, N: int, T: np.ndarray, S: np.ndarray) -> cp.Problem:
    """MPCT on the extended state of section 5.8.6: each stage has a copy of the steady state."""
    system = plant.system
    x, u = cp.Variable((system.n, N), name="x"), cp.Variable((system.m, N), name="u")
    xs, us, objective, constraints = _tracking(plant, x, u, T, S, copies=N)
    successors = system.A @ x + system.B @ u
    constraints += [x[:, 0] == cp.Parameter(system.n, name="x0"), x[:, 1:] == successors[:, :-1]]
    constraints += [
        xs[:, -1] == successors[:, -1],
        xs[:, 1:] == xs[:, :-1],
        us[:, 1:] == us[:, :-1],
    ]
    constraints += _within(x[:, 1:], system.x_bounds) + _within(u, system.u_bounds)
    return cp.Problem(objective, constraints)


def tracking_tuning(loop: Loop) -> tuple[int, np.ndarray, np.ndarray, float, float]:
    """N, T, S and the two penalties. Section 5.8.1 does not give S, for which R stands in."""
    plant = PLANTS[loop.plant]
    if loop.terminal == "given":
        return 15, *BALL_OFFSETS, 10, 2000
    return plant.N, terminal_ingredients(loop.plant)[1], plant.R, *_TRACKING_PENALTIES[loop.plant]


def _set_up(loop: Loop) -> tuple[cp.Problem, dict[str, Any]]:
    plant = PLANTS[loop.plant]
    if loop.formulation == "tracking":
        N, T, S, rho, rho_stiff = tracking_tuning(loop)
        return tracker(plant, N, T, S), {"rho": rho, "rho_stiff": rho_stiff}
    if loop.formulation == "extended state":
        return extended_tracker(plant, *tracking_tuning(loop)[:3]), {"rho": 25}
    if loop.terminal == "lyapunov":
        P, T = terminal_ingredients(loop.plant)
        return regulator(plant, loop.formulation, T, P), {}
    return regulator(plant, loop.formulation, diagonal_riccati(plant)), {}


def closed_loop(loop: Loop) -> tuple[list[cvxrestart.Result], np.ndarray]:
    """Every solve from the operating point to the reference, and the last state."""
    system, (problem, penalties) = PLANTS[loop.plant].system, _set_up(loop)
    program = cvxrestart.compile(problem, backend=loop.backend, **PUBLISHED, **penalties)
    state, results = np.zeros(system.n), []
    for _ in range(STEPS):
        results.append(program.solve(x0=state))
        state = system.step(state, results[-1]["u"][:, 0])
    return results, state


# Enough for every rule to pass the exit test of section 5.8.7, which is read from the history.
_FAR_ENOUGH = {"eps_abs": 1e-9, "max_iter": 2500, "history": True}


def restarted_loop(name: str, formulation: str, rule: str) -> list[int]:
    """The iterations of section 5.8.7, where each rule steers a closed loop of its own."""
    plant = PLANTS[name]
    program = cvxrestart.compile(
        regulator(plant, formulation, diagonal_riccati(plant)), **PUBLISHED
    )
    state, counts = np.zeros(plant.system.n), []
    for _ in range(RESTARTED_LOOPS[name, formulation][1]):
        options = _FAR_ENOUGH | {"x0": state, "restart": rule}
        if rule == "optimal_value":
            values = program.solve(**options | {"restart": "doubling"}).history.objective
            options["optimal_value"] = values.min()
        # The exit test is on G in the norm of W's inverse, and W belongs to half of our cost.
        norms = program.solve(**options).history.gradient_norm / np.sqrt(2)
        result = program.solve(**options | {"max_iter": np.flatnonzero(norms <= TOLERANCE)[0] + 1})
        state = plant.system.step(state, result["u"][:, 0])
        # Unlike Alg. 5, the tables do not count MFISTA's first step.
        counts.append(result.iterations - (rule == "delayed"))
    return counts


def closed_loop_cost(formulation: str, N: int) -> float:
    """An entry of Table 6.2. Chapter 6 does not scale positions, and sums steps 1 to 50."""
    plant, (T, S) = mpc.plants.ball_and_plate(position_scale=1), BALL_OFFSETS
    common = plant.system, N, plant.Q, plant.R, T, S
    if formulation == "tracking":
        controller = mpc.TrackingMPC(*common)
    else:
        controller = mpc.HarmonicMPC(*common, Th=T, Sh=S / 2, w=0.3254)
    run = mpc.simulate(controller, np.zeros(8), plant.x_ref, plant.u_ref, steps=STEPS + 1)
    return float(run.stage_cost[1:].sum())
