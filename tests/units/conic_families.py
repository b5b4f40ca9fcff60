"""Families of control and estimation problems. Each is `family(rng, units) -> Instance`."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from units import Instance


def random_plant(rng):
    """Dense, or with the zeros and the unit diagonal of a sampled mechanical system."""
    n, m = rng.integers(2, 5), rng.integers(1, 4)
    if rng.random() < 0.5:
        A = rng.standard_normal((n, n))
        A *= rng.uniform(0.7, 1.1) / abs(np.linalg.eigvals(A)).max()
        return A, 0.4 * rng.standard_normal((n, m))
    A = np.diag(rng.choice([0.9, 1], n)) + np.diag(rng.uniform(0.1, 0.3, n - 1), 1)
    B = 0.3 * rng.standard_normal((n, m)) * (rng.random((n, m)) < 0.5)
    B[-1] = rng.uniform(0.2, 0.5, m)
    return A, B


def controlled(rng, units, varying=False):
    """States and inputs under the dynamics, from a measured state."""
    A, B = random_plant(rng)
    (n, m), N = B.shape, rng.integers(3, 16)
    x, u = units.variable("x", (n, N + 1)), units.variable("u", (m, N))
    start = units.parameter("x0", n, like="x")
    reference = units.parameter("reference", (n, 1), like="x")
    if varying:
        step = [units.coefficients(f"A{k % 3}", (n, n)) for k in range(3)]
        free = cp.vstack([step[k % 3] @ x[:, k] for k in range(N)]).T
    else:
        free = A @ x[:, :-1]
    constraints = [units.rows(x[:, 0] - start) == 0, units.rows(x[:, 1:] - free - B @ u) == 0]

    def draw(rng, last):
        values = {"reference": rng.uniform(-1.5, 1.5, (n, 1)) * (rng.random() < 0.8)}
        if last is not None and rng.random() < 0.6:
            values["x0"] = last["x"][:, 1]
        else:
            values["x0"] = rng.uniform(-1, 1, n) * rng.choice([0, 0.3, 1, 1.1, 3])
        for k in range(3 * varying):
            values[f"A{k}"] = A * (1 + 0.1 * rng.standard_normal(A.shape))
        return values

    error = cp.multiply(10 ** rng.uniform(-1, 1, (n, 1)), x - reference)
    quadratic = cp.sum_squares(error) + 10 ** rng.uniform(-2, 1) * cp.sum_squares(u)
    return SimpleNamespace(
        x=x, u=u, n=n, m=m, N=N, A=A, B=B, reference=reference,
        quadratic=quadratic, constraints=constraints, draw=draw,
    )  # fmt: skip


def limits(rng, units, plant):
    """Bounds on the inputs, and some of: those on the states, rate limits and a final state."""
    rows = units.within(plant.u, -1, 1)
    if plant.m > 1 and rng.random() < 0.15:  # a simplex, which has no two-sided row
        rows = [units.rows(plant.u + 0.5) >= 0, units.rows(cp.sum(plant.u, axis=0) - 1) <= 0]
    x = plant.x[:, rng.integers(2) :]
    kind = rng.integers(4)
    if kind == 0:
        rows += [units.rows(x - 1) <= 0]
    elif kind < 3:
        rows += units.within(x, -1, 1)
    if rng.random() < 0.3:
        rows += units.within(cp.diff(plant.u, axis=1), -0.4, 0.4)
    if rng.random() < 0.3:
        rows += [units.rows(rng.standard_normal((2, plant.n)) @ x - 1) <= 0]
    if rng.random() < 0.25:
        rows += [units.rows(plant.x[:, -1]) == 0]
    if kind == 3 and rng.random() < 0.5:  # huge bounds that stand for none
        rows += units.within(x, -1e7, 1e7)
    return rows


def tracking(rng, units):
    plant = controlled(rng, units)
    cost, rows = plant.quadratic, limits(rng, units, plant)
    if rng.random() < 0.3:  # towards an artificial steady state
        xs = units.variable("xs", (plant.n, 1), like="x")
        us = units.variable("us", (plant.m, 1), like="u")
        cost = cp.sum_squares(plant.x - xs) + cp.sum_squares(plant.u - us) + cp.sum_squares(us)
        cost += 10 * cp.sum_squares(xs - plant.reference)
        rows += [units.rows(xs - plant.A @ xs - plant.B @ us) == 0]
        rows += [units.rows(plant.x[:, -1:] - xs) == 0, *units.within(us, -0.99, 0.99)]
    return Instance(units.problem(cost, plant.constraints + rows), plant.draw)


def soft(rng, units):
    plant = controlled(rng, units)
    x, price, kind = plant.x[:, 1:], 10 ** rng.uniform(0, 3), rng.integers(4)
    rows = units.within(plant.u, -1, 1) + units.within(x[:1], -2, 2)
    if kind == 0:
        penalty = cp.sum(cp.pos(x - 0.5) + cp.pos(-0.5 - x))
    else:
        slack = units.variable("slack", x.shape)
        rows += [units.rows(part) >= 0 for part in (slack, 0.5 + slack - x, 0.5 + slack + x)]
        penalty = (kind != 1) * cp.sum(slack) + (kind != 2) * cp.sum_squares(slack)
    cost = plant.quadratic + price * penalty
    return Instance(units.problem(cost, plant.constraints + rows), plant.draw)


def economic(rng, units):
    plant = controlled(rng, units)
    cost = cp.sum(cp.multiply(rng.uniform(-0.3, 1, plant.u.shape), plant.u))
    kind, error = rng.integers(4), plant.x - plant.reference
    if kind == 0:
        cost += cp.sum(cp.abs(error))
    elif kind == 1:
        cost += cp.sum(cp.max(cp.abs(error), axis=0)) + cp.max(plant.u)
    elif kind == 2:
        cost += cp.sum_squares(error[0])
    else:
        cost += cp.sum(plant.reference) + cp.sum(rng.uniform(-1, 1, plant.n) @ plant.x)
    rows = limits(rng, units, plant)
    return Instance(units.problem(cost, plant.constraints + rows), plant.draw)


def time_varying(rng, units):
    plant = controlled(rng, units, varying=True)
    rows = limits(rng, units, plant)
    return Instance(units.problem(plant.quadratic, plant.constraints + rows), plant.draw)


def harmonic(rng, units):
    """Sums of norms limit a reference that the dynamics tie down, and in part may fix."""
    plant, sizes = controlled(rng, units), 0
    AB, steps = np.hstack([plant.A, plant.B]), np.arange(plant.N + 1)
    xs = units.variable("xs", (plant.n, 1), like="x")
    us = units.variable("us", (plant.m, 1), like="u")
    steady = cp.vstack([xs, us])
    rows, path = [units.rows(xs - AB @ steady) == 0], steady @ np.ones((1, plant.N + 1))
    cost = 10 ** rng.uniform(0, 2) * cp.sum_squares(xs[0] - plant.reference[0])
    for k in range(rng.integers(1, 3)):
        w, wave = 0.15 * (k + 1), units.variable(f"wave{k}", (plant.n + plant.m, 2))
        turn = np.array([[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]])
        rows += [units.rows(wave[: plant.n] @ turn - AB @ wave) == 0]
        path += wave @ np.array([np.sin(w * steps), np.cos(w * steps)])
        sizes += cp.norm(wave, axis=1)
        cost += 10 * cp.sum_squares(wave[0] - np.array([0.5, 0]))
    rows += [units.rows(plant.x[:, -1] - path[: plant.n, -1]) == 0, *units.within(plant.u, -1, 1)]
    rows += [cp.abs(steady[:, 0]) + sizes <= 1]
    cost += cp.sum_squares(plant.x[0] - path[0]) + cp.sum_squares(plant.u - path[plant.n :, :-1])
    return Instance(units.problem(cost, plant.constraints + rows), plant.draw)


def estimation(rng, units):
    A, B = random_plant(rng)
    (n, m), N, outputs = B.shape, rng.integers(4, 16), rng.integers(1, 3)
    C = np.eye(outputs, n) if rng.random() < 0.5 else rng.standard_normal((outputs, n))
    x, w = units.variable("x", (n, N + 1)), units.variable("w", (m, N))
    prior = units.parameter("prior", n, like="x")
    miss = C @ x[:, 1:] - units.parameter("y", (outputs, N))
    loss = (cp.sum_squares(miss), cp.sum(cp.huber(miss, 0.2)), cp.sum(cp.abs(miss)))
    cost = 5 * loss[rng.integers(3)] + cp.sum_squares(w) + cp.sum_squares(x[:, 0] - prior)
    rows = [units.rows(x[:, 1:] - A @ x[:, :-1] - B @ w) == 0]
    rows += units.within(w, -1, 1) if rng.random() < 0.7 else []
    rows += [units.rows(x[0] + 0.5) >= 0] if rng.random() < 0.5 else []
    rows += units.within(miss, -0.6, 0.6) if rng.random() < 0.6 else []

    def draw(rng, last):
        states = [rng.uniform(-1, 1, n)]
        for _ in range(N):
            states.append(A @ states[-1] + B @ rng.uniform(-1, 1, m))
        noise = rng.choice([0, 0.1, 0.3, 1]) * rng.standard_normal((outputs, N))
        return {"prior": states[0], "y": C @ np.transpose(states[1:]) + noise}

    return Instance(units.problem(cost, rows), draw)


def cones(rng, units):
    plant = controlled(rng, units)
    x, u, cost, kind = plant.x, plant.u, plant.quadratic, rng.integers(5)
    rows = [units.norm_at_most(u, 1, axis=0)]
    if kind == 0:
        rows = [*units.within(u, -1, 1), units.norm_at_most(x[:, -1], 0.5)]
    elif kind == 1:
        factor = units.factors(())
        rows += [cp.sum_squares(factor * x[:, -1]) <= 0.25 * factor**2]
    elif kind == 2:  # a glide slope
        rows += [units.norm_at_most(x[1:, 1:], 1 + x[0, 1:], axis=0)]
    elif kind == 3:  # least fuel
        cost = cp.sum(cp.norm(u, axis=0)) + 3 * cp.norm(x[:, -1:] - plant.reference, "fro")
    if rng.random() < 0.5:
        rows += units.within(x[:, rng.integers(2) :], -1, 1)
    return Instance(units.problem(cost, plant.constraints + rows), plant.draw)


def general(rng, units):
    """Small LPs and QPs without stages, of which many are unbounded."""
    n, m = rng.integers(2, 9), rng.integers(1, 14)
    x, right = units.variable("x", n), units.parameter("b", m)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7)
    A[np.arange(m), rng.integers(n, size=m)] = 1
    cost = units.coefficients("price", n) @ x
    if rng.random() < 0.4:
        cost += cp.sum_squares(x[: rng.integers(1, n)])
    if rng.random() < 0.5:
        slack = units.variable("slack", m)
        rows = [units.rows(A @ x + slack - right) == 0, units.rows(slack) >= 0]
    else:
        rows = [units.rows(A @ x - right) <= 0]

    def draw(rng, last):
        bounded = -A.T @ rng.random(m)
        price = bounded if rng.random() < 0.6 else rng.standard_normal(n)
        return {"b": rng.choice([0, 1]) + rng.choice([0, 1]) * rng.normal(size=m), "price": price}

    return Instance(units.problem(cost, rows), draw)


FAMILIES = (tracking, soft, economic, time_varying, harmonic, estimation, cones, general)
