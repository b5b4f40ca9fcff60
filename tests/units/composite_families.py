"""Families of composite problems, one for each penalty. The smooth part is drawn at random."""

import cvxpy as cp
from units import Instance


class Regression:
    """A variable in blocks, a loss on it, and Parameters that the penalties ask for."""

    def __init__(self, rng, units):
        self.rng, self.units, self.draws = rng, units, {}
        size, count = rng.integers(2, 5), rng.integers(1, 5)
        self.n = size * count
        self.blocks = [slice(k * size, (k + 1) * size) for k in range(count)]
        self.x = units.variable("x", self.n)
        self.loss = self._loss()

    def _loss(self):
        rng, n = self.rng, self.n
        kind = rng.choice(["tall", "wide", "quadratic", "huber", "logistic"])
        self.can_be_infeasible = kind != "logistic"  # which has no certificates, and raises
        m = {"wide": max(n // 2, 1), "logistic": 4 * n + 8}.get(kind, 2 * n + 2)
        A = rng.standard_normal((m, n)) + rng.choice([0, 2]) * rng.standard_normal((m, 1))
        if kind == "quadratic":
            price = self.units.coefficients("price", n)
            self.draws["price"] = lambda rng: rng.choice([0.1, 3]) * rng.standard_normal(n)
            return cp.quad_form(self.x, A.T @ A / m) + price @ self.x
        if rng.random() < 0.2:  # a feature that never occurs
            A[:, 0] = 0
        fit = A @ self.x
        if rng.random() < 0.3:
            fit += self.units.variable("intercept", 1)
        r = fit - self.units.parameter("b", m)
        self.draws["b"] = lambda rng: (
            A @ (rng.standard_normal(n) * (rng.random(n) < 0.6))
            + rng.choice([0, 0.1, 1]) * rng.standard_normal(m)
        )
        if kind == "logistic":  # every sample is in both classes, so that there is a minimiser
            share = rng.uniform(0.1, 0.9, m)
            return (share @ cp.logistic(r) + (1 - share) @ cp.logistic(-r)) / 4
        return cp.sum(cp.huber(r, 0.5)) if kind == "huber" else cp.sum_squares(r)

    def number(self, name, choices, emptying=()):
        """One of the choices, anew in each solve. Those in `emptying` may leave no point."""
        choices = [*choices, *emptying] if self.can_be_infeasible else choices
        self.draws[name] = lambda rng: rng.choice(choices)
        return self.units.coefficients(name, ())

    def weighted(self, penalty):
        """A convex penalty times a weight that spans three decades."""
        weight = cp.Parameter(name="weight", nonneg=True)
        self.units.coefficients("weight", ())
        self.units.leaves["weight"] = weight, self.units.leaves["weight"][1]
        self.draws["weight"] = lambda rng: 10 ** rng.uniform(-2, 1)
        return weight * penalty

    def point(self, name, spread):
        """A Parameter in the units of x."""
        self.draws[name] = lambda rng: spread * rng.uniform(-1, 1, self.n)
        return self.units.parameter(name, self.n, like="x")

    def maybe_floor(self):
        """Half of the time, a lower bound that now and then empties a set about the origin."""
        if self.rng.random() < 0.5:
            return []
        return [
            self.units.rows(self.x - self.number("floor", [-1, -0.2, -0.1], [0, 0, 0.05, 0.7])) >= 0
        ]

    def instance(self, penalty=0, constraints=()):
        def draw(rng, last):
            return {name: value(rng) for name, value in self.draws.items()}

        return Instance(self.units.problem(self.loss + penalty, list(constraints)), draw)


def l1(rng, units):
    fit = Regression(rng, units)
    if rng.random() < 0.5:
        return fit.instance(fit.weighted(cp.norm1(fit.x)), fit.maybe_floor())
    return fit.instance(rng.uniform(0.05, 2, fit.n) @ cp.abs(fit.x - fit.point("centre", 1)))


def hinges(rng, units):
    fit = Regression(rng, units)
    above, below = rng.uniform(0.1, 2, (2, fit.n))
    penalty = above @ cp.pos(fit.x - 0.3) + rng.choice([0, 1]) * below @ cp.neg(fit.x - 0.3)
    return fit.instance(fit.weighted(penalty), fit.maybe_floor())


def group_norm(rng, units):
    fit = Regression(rng, units)
    if rng.random() < 0.5:
        return fit.instance(fit.weighted(sum(cp.norm(fit.x[block]) for block in fit.blocks)))
    error = fit.x - fit.point("centre", 1)
    penalty = sum(10 ** rng.uniform(-2, 1) * cp.norm(error[block]) for block in fit.blocks)
    return fit.instance(penalty, fit.maybe_floor())


def sparse_group(rng, units):
    fit = Regression(rng, units)
    penalty = sum(cp.norm(fit.x[block]) for block in fit.blocks) + 0.5 * cp.norm1(fit.x)
    return fit.instance(fit.weighted(penalty), fit.maybe_floor())


def box(rng, units):
    fit = Regression(rng, units)
    error, room = fit.x - fit.point("centre", 0.5), fit.number("room", [1, 1, 0.3, 0.01], [-0.001])
    rows = [units.rows(error - room) <= 0, units.rows(error + room) >= 0]
    return fit.instance(0, rows + (units.within(fit.x, -1, 1) if rng.random() < 0.5 else []))


def l1_ball(rng, units):
    fit = Regression(rng, units)
    error = fit.x - fit.point("centre", 0.1) if rng.random() < 0.5 else fit.x
    radius = fit.number("radius", [30, 3, 1, 0.1], [-0.001])
    return fit.instance(0, [units.rows(cp.norm1(error) - radius) <= 0, *fit.maybe_floor()])


def l2_ball(rng, units):
    fit = Regression(rng, units)
    error = fit.x - fit.point("centre", 0.1) if rng.random() < 0.5 else fit.x
    radius = fit.number("radius", [10, 1, 1, 0.3, 0.03])
    balls = [units.norm_at_most(error[block], radius) for block in fit.blocks]
    return fit.instance(0, balls + fit.maybe_floor())


def simplex(rng, units):
    fit = Regression(rng, units)
    total = fit.number("total", [1, 1, 0.05], [3, -0.001])
    rows = [units.rows(fit.x) >= 0, units.rows(cp.sum(fit.x) - total) == 0]
    return fit.instance(0, rows + ([units.rows(fit.x - 0.6) <= 0] if rng.random() < 0.4 else []))


def half_space(rng, units):
    """Or a hyperplane."""
    fit = Regression(rng, units)
    normal = rng.uniform(0.3, 2, fit.n) * rng.choice([-1, 1], fit.n)
    row = units.rows(normal @ fit.x - fit.number("level", [0.5, 0, -0.5], [-2, -5]))
    rows = [row == 0 if rng.random() < 0.5 else row <= 0]
    return fit.instance(0, rows + (units.within(fit.x, -1, 1) if rng.random() < 0.5 else []))


FAMILIES = (l1, hinges, group_norm, sparse_group, box, l1_ball, l2_ball, simplex, half_space)
