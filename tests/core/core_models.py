"""Small seeded models that stress the numerics rather than the detection."""

import cvxpy as cp
import numpy as np

BACKENDS = ("auto", "fista", "admm")


def random_plant(seed, states=4, inputs=2, radius=1.05):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((states, states))
    A *= radius / abs(np.linalg.eigvals(A)).max()
    return A, rng.standard_normal((states, inputs)), rng


def regulator(A, B, N, *, q=1.0, r=1.0, u_max=0.5, x_max=None, terminal=None, units=1.0):
    """States are measured in `units`; weights and bounds are given for units of one."""
    (n, m), units = B.shape, np.broadcast_to(units, len(A))[:, None]
    x, u = cp.Variable((n, N + 1), name="x"), cp.Variable((m, N), name="u")
    constraints = [
        x[:, 0] == cp.Parameter(n, name="x0"),
        x[:, 1:] == (units * A / units.T) @ x[:, :-1] + (units * B) @ u,
        u <= u_max,
        u >= -u_max,
    ]
    if x_max is not None:
        constraints += [x[:, 1:] <= units * x_max, x[:, 1:] >= -units * x_max]
    if terminal == "equality":
        constraints += [x[:, -1] == 0]
    if terminal == "ball":
        constraints += [cp.norm(cp.multiply(1 / units, x[:, -1:]), "fro") <= 0.3]
    root = np.sqrt(np.broadcast_to(q, n))[:, None] / units
    return cp.Problem(
        cp.Minimize(cp.sum_squares(cp.multiply(root, x)) + r * cp.sum_squares(u)), constraints
    )


def extended(problem, cost=0, constraints=()):
    return cp.Problem(
        cp.Minimize(problem.objective.expr + cost), [*problem.constraints, *constraints]
    )


def at(problem, x0):
    problem.param_dict["x0"].value = np.asarray(x0, float)
    return problem


def tracking(A, B, N, q=1.0, x_max=2.5):
    n, m = B.shape
    x, u = cp.Variable((n, N + 1), name="x"), cp.Variable((m, N), name="u")
    xs, us = cp.Variable((n, 1), name="xs"), cp.Variable((m, 1), name="us")
    cost = cp.sum_squares(cp.multiply(np.broadcast_to(q, n)[:, None], x[:, :-1] - xs))
    cost += cp.sum_squares(u - us) + cp.sum_squares(us)
    cost += 20 * cp.sum_squares(xs[:, 0] - cp.Parameter(n, name="xr", value=np.full(n, 2.0)))
    constraints = [
        x[:, 0] == cp.Parameter(n, name="x0"),
        x[:, 1:] == A @ x[:, :-1] + B @ u,
        x[:, -1:] == xs,
        xs == A @ xs + B @ us,
        cp.abs(u) <= 0.5,
        cp.abs(us) <= 0.49,
        cp.abs(x[:, 1:-1]) <= x_max,
        cp.abs(xs) <= 0.99 * x_max,
    ]
    return cp.Problem(cp.Minimize(cost), constraints)


def formulation(kind, seed, N=12):
    """Every kind of set and of cost that the conic route has a part for."""
    A, B, rng = random_plant(seed, radius=0.98)
    if kind == "tracking":
        return tracking(A, B, N), A, B, rng
    terminal = kind if kind in ("equality", "ball") else None
    problem = regulator(A, B, N, r=0.1, x_max=3, terminal=terminal)
    x, u = problem.var_dict["x"], problem.var_dict["u"]
    slack = cp.Variable((2, N), nonneg=True)
    soft = [x[:2, 1:] <= 0.2 + slack, x[:2, 1:] >= -0.2 - slack]
    additions = {
        "rates": (cp.sum_squares(cp.diff(u, axis=1)), [cp.abs(cp.diff(u, axis=1)) <= 0.2]),
        "l1": (0.5 * cp.sum(cp.abs(u)) + cp.sum(cp.pos(x[0] - 0.1)), []),
        "exact penalty": (3 * cp.sum(slack), soft),
        "quadratic penalty": (50 * cp.sum_squares(slack) + cp.sum(slack), soft),
        "thrust": (0, [cp.norm(u, axis=0) <= 0.4]),
        "friction": (0, [cp.abs(u[1]) <= 0.3, cp.norm(x[2:, 2:], axis=0) <= 1.5 + u[0, 1:]]),
        "norm cost": (cp.sum(cp.norm(u, axis=0)), []),
        "squared ball": (0, [cp.sum_squares(x[:, -1]) <= 1e-4]),
        "budget": (0, [cp.sum(u[0]) == 0.1, cp.sum(u[1]) <= -0.2]),
    }
    if kind == "linear":
        cost = cp.sum(cp.abs(x)) + 0.3 * cp.sum(cp.abs(u))
        return cp.Problem(cp.Minimize(cost), problem.constraints), A, B, rng
    return extended(problem, *additions.get(kind, ())), A, B, rng


KINDS = (
    *("plain", "equality", "ball", "squared ball", "tracking", "rates", "l1", "linear"),
    *("exact penalty", "quadratic penalty", "thrust", "friction", "norm cost", "budget"),
)
