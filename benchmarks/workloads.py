"""Closed loops and regressions, written in plain CVXPY."""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from cases import Case

from cvxrestart import mpc
from cvxrestart.mpc import plants


class Loop(Case):
    """An MPC problem, and the disturbed plant whose set point flips every `period` steps."""

    def __init__(self, problem, plant, steps=40, period=14, noise=0.002):
        super().__init__(problem)
        self.plant, self.steps, self.period, self.noise = plant, steps, period, noise

    def script(self, rng):
        state = np.zeros(len(self.plant.x_ref))
        for step in range(self.steps):
            yield self.parameters(step, state)
            state = self.advance(rng)

    def parameters(self, step, state):
        on = step // self.period % 2 == 0
        return {"x0": state, "xr": on * self.plant.x_ref, "ur": on * self.plant.u_ref}

    def advance(self, rng):
        """The state after the problem's current solution has been applied for one step."""
        x, u = (self.problem.var_dict[name].value for name in "xu")
        return x[1] + self.plant.system.B @ (self.noise * rng.standard_normal(len(u[0])))


def inside(expression, bounds):
    low, high = bounds
    kept = np.flatnonzero(np.isfinite(high))
    part = expression[:, kept]
    return [part >= low[None, kept], part <= high[None, kept]] if len(kept) else []


def squared(deviation, weight):
    return cp.sum_squares(deviation @ la.cholesky(weight).T)


def regulation(plant, kind="terminal cost", **loop):
    system, N = plant.system, plant.N
    (n, m), riccati = system.B.shape, la.solve_discrete_are(system.A, system.B, plant.Q, plant.R)
    x, u = cp.Variable((N + 1, n), name="x"), cp.Variable((N, m), name="u")
    x0, xr, ur = (cp.Parameter(size, name=k) for k, size in (("x0", n), ("xr", n), ("ur", m)))
    error, effort = x - cp.reshape(xr, (1, n), "C"), u - cp.reshape(ur, (1, m), "C")
    cost = squared(error[:-1], plant.Q) + squared(effort, plant.R) + squared(error[-1:], riccati)
    constraints = [x[0] == x0, x[1:] == x[:-1] @ system.A.T + u @ system.B.T]
    limits, input_limits = inside(x[1:], system.x_bounds), inside(u, system.u_bounds)
    if kind == "terminal equality":
        constraints += [x[-1] == xr]
    elif kind == "ellipsoid":
        constraints += [cp.norm(la.cholesky(riccati) @ error[-1]) <= 1]
    elif kind == "rates":
        cost += cp.sum_squares(cp.diff(u))
        constraints += [cp.abs(cp.diff(u)) <= 0.3]
    elif kind == "l1":
        cost += cp.sum(cp.abs(effort))
    elif kind == "linear":
        cost = cp.sum(cp.abs(error)) + 0.1 * cp.sum(cp.abs(effort))
    elif kind == "thrust":
        input_limits = [cp.norm(u, axis=1) <= system.u_bounds[1].max()]
    elif kind in ("soft", "exact penalty"):
        slack = cp.Variable(limits[0].shape, nonneg=True)
        cost += 1e6 * cp.sum_squares(slack) if kind == "soft" else 1e3 * cp.sum(slack)
        limits = [limit.expr <= slack for limit in limits]
    problem = cp.Problem(cp.Minimize(cost), constraints + limits + input_limits)
    return Loop(problem, plant, **loop)


def declared(controller, N, **weights):
    plant = plants.ball_and_plate(1.0).scaled()
    problem = controller(plant.system, N=N, Q=plant.Q, R=plant.R, **weights).problem
    # A new Problem, since the controller's own has been compiled already.
    return Loop(cp.Problem(problem.objective, problem.constraints), plant, period=20, noise=0)


class Vehicle(Loop):
    """A bicycle model that is linearised again at every step, as its speed changes."""

    def __init__(self, N=20):
        x, u = cp.Variable((N + 1, 4), name="x"), cp.Variable((N, 2), name="u")
        A, B = cp.Parameter((4, 4), name="A"), cp.Parameter((4, 2), name="B")
        error = x - cp.Parameter((1, 4), name="xr")
        cost = squared(error, np.diag([0.1, 5, 1, 2])) + squared(u, np.diag([0.1, 1]))
        constraints = [x[0] == cp.Parameter(4, name="x0"), x[1:] == x[:-1] @ A.T + u @ B.T]
        constraints += [cp.abs(u) <= np.array([[2, 0.3]]), cp.abs(cp.diff(u[:, 1])) <= 0.1]
        system = mpc.LinearSystem(0.9 * np.eye(4), np.eye(4, 2))
        plant = plants.Plant(system, np.eye(4), np.eye(2), N, np.zeros(4), np.zeros(2))
        super().__init__(cp.Problem(cp.Minimize(cost), constraints), plant)

    def parameters(self, step, state):
        speed, heading, dt = 8 + state[2], state[3], 0.1
        A, B = np.eye(4), np.zeros((4, 2))
        A[:2, 2:] = dt * np.array(
            [
                [np.cos(heading), -speed * np.sin(heading)],
                [np.sin(heading), speed * np.cos(heading)],
            ]
        )
        B[2, 0], B[3, 1] = dt, dt * speed / 2.7
        lane = 3.5 * (step // self.period % 2 == 0)
        return {"x0": state, "A": A, "B": B, "xr": np.array([[lane, lane, 0, 0]])}


def random_plant(states, inputs, N, seed=0):
    """Lightly damped, with a set point that needs most of the input range."""
    rng = np.random.default_rng([seed, states, N])
    S, B = rng.standard_normal((states, states)), 0.2 * rng.standard_normal((states, inputs))
    A = la.expm(0.3 * (S - S.T) / np.sqrt(states) - 0.01 * np.eye(states))
    u_ref = rng.uniform(-0.8, 0.8, inputs)
    x_ref = np.linalg.solve(np.eye(states) - A, B @ u_ref)
    shrink = min(1.0, 4 / abs(x_ref).max())
    x_max = np.where(np.arange(states) % 2, np.inf, 1.2 * shrink * abs(x_ref).max())
    system = mpc.LinearSystem(A, B, x_bounds=(-x_max, x_max), u_bounds=(-1, 1))
    Q = np.diag(rng.uniform(1, 10, states))
    return plants.Plant(system, Q, 0.1 * np.eye(inputs), N, shrink * x_ref, shrink * u_ref)


def on(make_plant, kind="terminal cost", N=None, **loop):
    def build():
        plant = make_plant().scaled()
        return regulation(replace(plant, N=N or plant.N), kind, **loop)

    return build


def hot_reactor():
    """A set point beyond the temperature limit, so that state bounds stay active."""
    plant = plants.reactor().scaled()
    return replace(plant, x_ref=1.5 * plant.x_ref, u_ref=1.5 * plant.u_ref)


OFFSET = np.tile([600, 50, 50, 50], 2)
BOXED = {
    "masses": on(plants.masses),
    "ball and plate": on(plants.ball_and_plate),
    "reactor": on(hot_reactor),
    "15 masses, N = 50": on(partial(plants.mass_chain, 15), N=50),
}
CONTROL = BOXED | {
    "masses, terminal equality": on(plants.masses, "terminal equality", noise=0),
    "masses, ellipsoid": on(plants.masses, "ellipsoid", noise=0),
    "masses, rate limits": on(plants.masses, "rates", N=20),
    "AFTI-16, soft": on(plants.afti16, "soft", period=25),
    "ball, tracking": partial(declared, mpc.TrackingMPC, 15, T=OFFSET, S=0.3),
    "ball, harmonic": partial(
        declared, mpc.HarmonicMPC, 5, Te=OFFSET, Se=0.3, Th=OFFSET, Sh=0.15, w=0.3254
    ),
}
SIZES = [(2, 1, 5), (6, 2, 30), (12, 4, 100), (30, 8, 20), (60, 15, 5), (60, 15, 50)]
RANDOM = {
    f"n = {n}, m = {m}, N = {N}": on(partial(random_plant, n, m, N), steps=20, period=8, noise=0.05)
    for n, m, N in SIZES
}
OTHER = {"vehicle, A and B as Parameters": Vehicle} | {
    f"n = 8, N = 30, {kind}": on(partial(random_plant, 8, 3, 30), kind, noise=0.05)
    for kind in ("exact penalty", "l1", "thrust", "linear")
}


def regression(kind, rows, columns):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((rows, columns)) + 0.3 * rng.standard_normal((rows, 1))
    if kind == "sparse lasso":
        A = sp.csr_array(A * (rng.random(A.shape) < 0.1))
    b = A @ (rng.standard_normal(columns) * (rng.random(columns) < 0.04)) + rng.standard_normal(
        rows
    )
    x, weight = cp.Variable(columns, name="x"), 0.1 * abs(A.T @ b).max()
    fit, constraints = cp.sum_squares(A @ x - b) / 2, []
    if kind == "logistic":
        fit, weight = cp.sum(cp.logistic(cp.multiply(-np.sign(b), A @ x))), 10
    penalty = weight * cp.norm1(x)
    if kind == "group lasso":
        penalty = weight * cp.sum(cp.norm(cp.reshape(x, (-1, 8), "C"), axis=1))
    if kind in ("nonnegative", "simplex"):
        penalty, constraints = 0, [x >= 0, *([cp.sum(x) == 1] if kind == "simplex" else [])]
    return cp.Problem(cp.Minimize(fit + penalty), constraints)


REGRESSIONS = {
    f"{kind}, {rows} x {columns}": partial(regression, kind, rows, columns)
    for kind, rows, columns in [
        ("lasso", 400, 1600),
        ("sparse lasso", 600, 800),
        ("group lasso", 400, 960),
        ("nonnegative", 1000, 500),
        ("simplex", 1000, 500),
        ("logistic", 800, 300),
    ]
}
