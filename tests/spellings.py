"""Random MPC models, each of which can be written in many ways.

A `Design` says what the controller is, and a `Spelling` how its author wrote it down. All
spellings of one design have the same optimal value.
"""

from dataclasses import dataclass, field
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

PLANTS = ("dense", "sparse", "integrators", "delay", "axes", "companion")
ENDINGS = {
    "cost": "mpc",
    "free": "mpc",
    "equality": "mpc",
    "polytope": "mpc",
    "ellipsoid": "mpc_ellipsoid",
    "point ellipsoid": "mpc_ellipsoid",
    "steady state": "mpc_tracking",
    "harmonic": "mpc_harmonic",
    "two harmonics": "mpc_harmonic",
}
FEATURES = (
    "full weights",
    "output weights",
    "weight parameter",
    "plant parameter",
    "time-varying",
    "drift",
    "preview",
    "rate cost",
    "rate limit",
    "move variables",
    "output variables",
    "control horizon",
    "move blocking",
    "slacks",
    "shared slack",
    "hinge",
    "l1",
    "peak",
    "huber",
    "one-sided",
    "funnel",
    "bound parameter",
    "coupled",
    "thrust",
    "friction",
    "budget",
)
CHOICES = {
    "layout": ("columns", "rows", "lists", "flat", "stacked"),
    "sliced": (False, True),
    "start": ("parameter", "constant", "substituted"),
    "square": ("sum_squares", "quad_form", "square"),
    "box": ("pair", "abs", "matrix", "entries"),
    "ball": ("norm", "quad_form", "sum_squares"),
    "swapped": (False, True),
    "shuffled": (False, True),
    "scaled": (False, True),
    "sparse": (False, True),
    "maximise": (False, True),
}


@dataclass(frozen=True)
class Design:
    seed: int = 0
    states: int = 4
    inputs: int = 2
    horizon: int = 8
    plant: str = "dense"
    ending: str = "cost"
    features: tuple = ()

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng([seed, 1])
        ending = str(rng.choice([*ENDINGS, "cost", "cost", "cost"]))
        features = rng.choice(FEATURES, rng.integers(4), replace=False).tolist()
        states = int(rng.integers(2 if "ellipsoid" in ending else 1, 7))
        inputs, horizon = int(rng.integers(1, min(states, 3) + 1)), int(rng.integers(5, 13))
        return cls(seed, states, inputs, horizon, str(rng.choice(PLANTS)), ending, tuple(features))


@dataclass(frozen=True)
class Spelling:
    layout: str = "columns"
    sliced: bool = False
    start: str = "parameter"
    square: str = "sum_squares"
    box: str = "pair"
    ball: str = "norm"
    swapped: bool = False
    shuffled: bool = False
    scaled: bool = False
    sparse: bool = False
    maximise: bool = False

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng([seed, 2])
        return cls(**{name: values[rng.integers(len(values))] for name, values in CHOICES.items()})


@dataclass
class Written:
    problem: cp.Problem
    structure: str
    x: list
    u: list
    sign: int
    nominal: dict = field(default_factory=dict)

    def perturb(self, rng, size=0.02):
        """Give every Parameter a value near its first one."""
        for parameter, value in self.nominal.values():
            parameter.value = value * (1 + size * rng.uniform(-1, 1, np.shape(value)))


def random_plant(rng, kind, n, m):
    """A controllable pair whose free response stays bounded over a short horizon."""
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    last = np.cumsum([len(axis) for axis in np.array_split(np.arange(n), m)]) - 1
    if kind == "sparse":
        A = A * (rng.random((n, n)) < 0.25) + np.roll(np.eye(n), 1, axis=1)
        B = np.eye(n)[:, last]
    elif kind == "integrators":
        A, B = np.eye(n) + 0.3 * np.eye(n, k=1), 0.5 * np.eye(n)[:, last]
        A[last[:-1], last[:-1] + 1] = 0
        return A, B
    elif kind == "delay" and n > m:
        A[n - m :], B = 0, np.eye(n)[:, n - m :]
    elif kind == "axes":
        axis = np.searchsorted(last, np.arange(n))
        A, B = A * (axis[:, None] == axis), B * (axis[:, None] == np.arange(m))
    elif kind == "companion":
        A, B = np.eye(n, k=1), np.eye(n)[:, last]
        A[-1] = 0.9 * rng.dirichlet(np.ones(n)) * rng.choice([-1, 1], n)
        return A, B
    return A * rng.uniform(0.7, 0.95) / abs(np.linalg.eigvals(A)).max(), B


def write(design, spelling=Spelling()):  # noqa: B008
    return _Author(design, spelling).write()


class _Author:
    def __init__(self, design, spelling):
        self.design, self.spelling, self.has = design, spelling, design.features.__contains__
        self.n, self.m, self.N = design.states, design.inputs, design.horizon
        self.whim = np.random.default_rng(design.seed)  # for the spelling only
        self.constraints, self.costs, self.nominal = [], [], {}
        self.artificial = ENDINGS[design.ending] in ("mpc_tracking", "mpc_harmonic")
        self.data = self.draw(np.random.default_rng([design.seed, 0]))

    def draw(self, rng):
        """The numbers, chosen so that a small constant input is strictly feasible."""
        n, m, N, d = self.n, self.m, self.N, SimpleNamespace()
        d.A, d.B = random_plant(rng, self.design.plant, n, m)
        varying = self.has("time-varying") and not self.artificial
        d.gain = 1 + 0.1 * varying * np.sin(np.arange(N))
        d.drift = 0.05 * rng.standard_normal(n) * (self.has("drift") and not self.artificial)
        d.x0 = rng.standard_normal(n) * (0.02 if self.artificial else 0.5)
        d.goal, d.C = 2 * rng.standard_normal(n), rng.standard_normal((max(n // 2, 1), n))
        d.Q, d.R = np.diag(rng.uniform(0.5, 2, n)), np.diag(rng.uniform(0.2, 1, m))
        d.T, d.E = la.qr(rng.standard_normal((n, n)))[0] @ d.Q, rng.standard_normal((2, n + m))
        if self.has("full weights"):
            d.Q, d.R = d.T, d.R + 0.1
        if self.has("output weights"):
            d.Q = d.C
        d.u_max, d.path = rng.uniform(0.5, 1, m), [d.x0]
        for k in range(N):
            d.path.append(d.gain[k] * d.A @ d.path[-1] + d.B @ np.full(m, 0.02) + d.drift)
        d.x_max = 1.2 * np.abs(d.path).max(axis=0) + 0.5
        return d

    def parameter(self, name, value, **attributes):
        parameter = cp.Parameter(np.shape(value), name=name, value=value, **attributes)
        self.nominal[name] = parameter, value
        return parameter

    def trajectory(self, name, size, steps):
        layout = self.spelling.layout
        if layout == "lists":
            return [cp.Variable(size, name=f"{name}{k}") for k in range(steps)], None
        if layout == "flat":
            flat = cp.Variable(size * steps, name=name)
            whole = cp.reshape(flat, (size, steps), order="F")
        else:
            shape = (steps, size) if layout == "rows" else (size, steps)
            whole = cp.Variable(shape, name=name)
            whole = whole.T if layout == "rows" else whole
        return [whole[:, k] for k in range(steps)], whole

    def variables(self):
        n, m, N = self.n, self.m, self.N
        start, first = self.spelling.start, int(self.spelling.start == "substituted")
        # A product of two Parameters is not DPP.
        if first and (self.has("plant parameter") or self.has("weight parameter")):
            start, first = "parameter", 0
        x0 = self.data.x0 if start == "constant" else self.parameter("x0", self.data.x0)
        if self.spelling.layout == "stacked":
            z = cp.Variable((N + 1 - first) * n + N * m, name="z")
            begins = [k * (n + m) - first * n for k in range(N + 1)]
            x = [z[b : b + n] for b in begins[first:]]
            u, X, U = [z[b + n : b + n + m] for b in begins[:-1]], None, None
        else:
            (x, X), (u, U) = self.trajectory("x", n, N + 1 - first), self.trajectory("u", m, N)
        if first:
            x, X = [x0, *x], None
        else:
            self.equal(x[0], x0)
        self.x, self.u = x, u
        self.X, self.U = (cp.vstack(v).T if V is None else V for v, V in ((x, X), (u, U)))

    def factor(self):
        return 10 ** self.whim.uniform(-2, 2) if self.spelling.scaled else None

    def equal(self, left, right):
        if self.spelling.swapped and self.whim.random() < 0.7:
            left, right = right, left
        factor = self.factor()
        self.constraints.append(factor * (left - right) == 0 if factor else left == right)

    def at_most(self, left, right):
        if factor := self.factor():
            left, right = factor * left, factor * right
        self.constraints.append(right >= left if self.spelling.swapped else left <= right)

    def box(self, v, limit, lower=True):
        form, size = self.spelling.box, v.shape[0]
        if form == "abs" and lower:
            self.at_most(cp.abs(v), limit)
        elif form == "matrix" and lower:
            both = np.vstack([np.eye(size), -np.eye(size)])
            self.at_most(both @ v, abs(both) @ limit)
        else:
            for rows in range(size) if form == "entries" else [slice(None)]:
                self.at_most(v[rows], limit[rows])
                self.at_most(-limit[rows] if lower else -np.inf, v[rows])

    def boxes(self, vectors, whole, limit, lower=True):
        if self.spelling.sliced and isinstance(limit, np.ndarray):
            self.box(whole, np.tile(limit[:, None], len(vectors)), lower)
        else:
            for v in vectors:
                self.box(v, limit, lower)

    def squared(self, root, v):
        form = self.spelling.square
        if form == "quad_form" and v.ndim == 1 and v.variables():
            return cp.quad_form(v, cp.psd_wrap(root.T @ root))
        return cp.sum(cp.square(root @ v)) if form == "square" else cp.sum_squares(root @ v)

    def matrix(self, value):
        return sp.csc_array(value) if self.spelling.sparse else value

    def dynamics(self):
        d, x, u = self.data, self.x, self.u
        A, B = self.matrix(d.A), self.matrix(d.B)
        if self.has("plant parameter"):
            A, B = self.parameter("A", d.A), self.parameter("B", d.B)
        self.A, self.B = A, B
        drift = self.parameter("drift", d.drift) if d.drift.any() else np.zeros(self.n)
        if self.spelling.sliced and (d.gain == 1).all():
            self.equal(self.X[:, 1:], A @ self.X[:, :-1] + B @ self.U + drift[:, None])
        else:
            for k in range(self.N):
                self.equal(x[k + 1], d.gain[k] * (A @ x[k]) + B @ u[k] + drift)

    def stage_costs(self, x_goal, u_goal):
        d = self.data
        errors = [x - goal for x, goal in zip(self.x, x_goal, strict=False)]
        efforts = [u - goal for u, goal in zip(self.u, u_goal, strict=True)]
        weight = 1
        if self.has("weight parameter"):
            weight = self.parameter("weight", 1.5, nonneg=True)
        if self.spelling.sliced:
            errors, efforts = [cp.vstack(errors).T], [cp.vstack(efforts).T]
        self.costs += [self.squared(d.Q, error) for error in errors]
        self.costs += [weight * self.squared(d.R, effort) for effort in efforts]

    def limits(self):
        d, x, u, N = self.data, self.x, self.u, self.N
        u_max = self.parameter("u_max", d.u_max) if self.has("bound parameter") else d.u_max
        self.boxes(u, self.U, u_max)
        if self.has("slacks") or self.has("shared slack"):
            shared = cp.Variable(name="slack", nonneg=True)
            slacks = (
                [shared] * N if self.has("shared slack") else self.trajectory("s", self.n, N)[0]
            )
            for state, slack in zip(x[1:], slacks, strict=True):
                self.box(state, d.x_max + slack + np.zeros(self.n))
                self.at_most(0, slack)
                self.costs += [10 * cp.sum(slack), 100 * cp.sum_squares(slack)]
        elif self.has("hinge"):
            self.costs += [20 * cp.sum(cp.pos(state - d.x_max)) for state in x[1:]]
        elif self.has("funnel"):
            for k in range(1, N + 1):
                self.box(x[k], d.x_max * (2 - k / N))
        else:
            self.boxes(x[1:], self.X[:, 1:], d.x_max, lower=not self.has("one-sided"))

    def rates(self):
        m, N, u = self.m, self.N, self.u
        if not any(map(self.has, ("rate cost", "rate limit", "move variables"))):
            return
        before = [self.parameter("u_last", np.full(m, 0.02)), *u]
        moves = [u[k] - before[k] for k in range(N)]
        if self.has("move variables"):
            moves = self.trajectory("du", m, N)[0]
            for k in range(N):
                self.equal(u[k], before[k] + moves[k])
        if self.has("rate limit"):
            self.boxes(moves, cp.vstack(moves).T, np.full(m, 0.3))
        if self.has("rate cost") or self.has("move variables"):
            self.costs += [self.squared(np.eye(m), move) for move in moves]

    def extras(self):
        d, x, u, N, has = self.data, self.x, self.u, self.N, self.has
        if has("output variables"):
            for state, y in zip(x[1:], self.trajectory("y", len(d.C), N)[0], strict=True):
                self.equal(y, d.C @ state)
                self.box(y, abs(d.C) @ d.x_max)
                self.costs.append(self.squared(np.eye(len(d.C)), y))
        for k in range(1, N):
            if has("control horizon") and k > N // 2:
                self.equal(u[k], u[N // 2] if self.design.seed % 2 else u[k - 1])
            elif has("move blocking") and k % 2:
                self.equal(u[k], u[k - 1])
        for k in range(N):
            if has("coupled"):
                self.at_most(
                    d.E @ cp.hstack([x[k], u[k]]), abs(d.E) @ np.r_[d.x_max, d.u_max] / 1.2
                )
            if has("thrust"):
                self.at_most(cp.norm(u[k]), 0.6)
            if has("friction"):
                self.at_most(cp.norm(u[k]), 0.5 + 0.3 * u[k][0])
            if has("l1"):
                self.costs.append(0.5 * cp.norm1(u[k]))
            if has("huber"):
                self.costs.append(cp.sum(cp.huber(x[k + 1], 0.3)))
        if has("peak"):
            self.costs.append(cp.max(cp.abs(self.U)))
        if has("budget"):
            self.at_most(cp.sum(self.U), 0.1 * N)

    def regulate(self, goal):
        d, final, ending = self.data, self.x[-1], self.design.ending
        goals = [goal] * self.N
        if self.has("preview"):
            preview = self.parameter("preview", np.outer(d.goal, np.linspace(0, 1, self.N)))
            goals = [preview[:, k] for k in range(self.N)]
        self.stage_costs(goals, [np.zeros(self.m)] * self.N)
        if ending != "free":
            self.costs.append(self.squared(d.T, final - goal))
        if ending == "equality":
            self.equal(final, self.parameter("target", d.path[-1]))
        elif ending == "polytope":
            self.box(d.T @ (final - d.path[-1]), np.full(self.n, 0.3))
        elif ending.endswith("ellipsoid"):
            radius, form = 0.3 * (ending == "ellipsoid"), self.spelling.ball
            # A squared radius of 0 has no multiplier for the oracles to find.
            form = form if radius else "norm"
            offset = final - self.parameter("centre", d.path[-1])
            size = cp.norm(d.T @ offset) if form == "norm" else cp.sum_squares(d.T @ offset)
            size = cp.quad_form(offset, d.T.T @ d.T) if form == "quad_form" else size
            power = 1 if form == "norm" else 2
            self.at_most(size, self.parameter("radius", radius**power, nonneg=True))

    def track(self, goal):
        d, n, m, N, A, B = self.data, self.n, self.m, self.N, self.A, self.B
        xe, ue = cp.Variable(n, name="xe"), cp.Variable(m, name="ue")
        self.equal(xe, A @ xe + B @ ue)
        self.costs += [self.squared(3 * d.T, xe - goal), self.squared(d.R, ue)]
        count = ("steady state", "harmonic", "two harmonics").index(self.design.ending)
        x_goal, u_goal, swings = [xe] * (N + 1), [ue] * N, []
        outputs = d.E if self.has("coupled") else np.eye(n + m)
        for w in (0.4, 1.1)[:count]:
            xs, xc, us, uc = (cp.Variable(size) for size in (n, n, m, m))
            self.equal(xs * np.cos(w) - xc * np.sin(w), A @ xs + B @ us)
            self.equal(xs * np.sin(w) + xc * np.cos(w), A @ xc + B @ uc)
            for goals, sine, cosine in ((x_goal, xs, xc), (u_goal, us, uc)):
                for k in range(len(goals)):
                    goals[k] = goals[k] + np.sin(w * (k - N)) * sine + np.cos(w * (k - N)) * cosine
            self.costs += [self.squared(np.eye(v.size), v) for v in (xs, xc, us, uc)]
            pair = cp.vstack([outputs @ cp.hstack([xs, us]), outputs @ cp.hstack([xc, uc])])
            each = [cp.norm(pair[:, i]) for i in range(len(outputs))]
            swings.append(cp.norm(pair, axis=0) if self.spelling.sliced else cp.hstack(each))
        limit = 0.99 * abs(outputs) @ np.r_[d.x_max, d.u_max]
        for sign in (1, -1):
            self.at_most(sum(swings) + sign * outputs @ cp.hstack([xe, ue]), limit)
        self.equal(self.x[-1], x_goal[-1])
        self.stage_costs(x_goal[:-1], u_goal)

    def write(self):
        self.variables()
        self.dynamics()
        goal = self.parameter("goal", self.data.goal)
        (self.track if self.artificial else self.regulate)(goal)
        self.limits()
        self.rates()
        self.extras()
        for items in (self.constraints, self.costs) if self.spelling.shuffled else ():
            self.whim.shuffle(items)
        cost, sign = cp.sum(self.costs), -1 if self.spelling.maximise else 1
        problem = cp.Problem(
            cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost), self.constraints
        )
        return Written(problem, ENDINGS[self.design.ending], self.x, self.u, sign, self.nominal)
