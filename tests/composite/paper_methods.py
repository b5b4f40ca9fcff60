"""The papers' algorithms in NumPy, line by line, as oracles that share nothing with the core.

Each takes a `Model` and a start, and yields a `Step` for every counted iteration, without end.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np


class Model(NamedTuple):
    f: Callable
    T: Callable
    R: np.ndarray

    def G(self, y):
        return self.R @ (y - self.T(y))

    def norm_of_G(self, y):
        return np.sqrt(self.G(y) @ (y - self.T(y)))


class Step(NamedTuple):
    origin: np.ndarray  # the point that T was applied to
    objective: float
    first: bool  # of a run that follows a restart


def nesterov():
    """Pairs t_{k-1}, t_k from k = 1."""
    t = 1
    while True:
        last, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        yield last, t


def proximal_gradient(p, z):
    """Thesis Alg. 1."""
    while True:
        yield Step(z, p.f(p.T(z)), False)
        z = p.T(z)


def fista(p, r, stop, restarted=False, betas=None):
    """Thesis Alg. 4, until stop([z_0, ..., z_k], y_{k-1}, y_k). Returns those z and y_k."""
    y = p.T(r)
    z = [y]
    for beta in betas or ((last - 1) / t for last, t in nesterov()):
        z.append(p.T(y))
        yield Step(y, p.f(z[-1]), restarted and len(z) == 2)
        before, y = y, z[-1] + beta * (z[-1] - z[-2])
        if stop(z, before, y):
            break
    return z, y


def mfista(p, r, stop, restarted=False):
    """Thesis Alg. 5, until stop([z_0, ..., z_k]). Returns those z."""
    y, z = r, [r]
    for last, t in nesterov():
        v = p.T(y)
        z.append(v if p.f(v) <= p.f(z[-1]) else z[-1])
        yield Step(y, p.f(z[-1]), restarted and len(z) == 2)
        y = z[-1] + last / t * (v - z[-1]) + (last - 1) / t * (z[-1] - z[-2])
        if stop(z):
            break
    return z


def restarted(p, r, rule, period=None, optimal_value=None):
    """Thesis Alg. 6, with a condition of its section 3.1 or the speed test of Bao et al."""
    conditions = {
        "none": lambda z, y, _: False,
        "function": lambda z, y, _: p.f(z[-1]) > p.f(z[-2]),
        "gradient": lambda z, y, _: p.G(y) @ (z[-1] - z[-2]) > 0,
        "fixed": lambda z, y, _: len(z) > period,
        "optimal_value": lambda z, y, _: (
            p.f(z[-1]) - optimal_value <= (p.f(z[0]) - optimal_value) / np.e**2
        ),
        "speed": lambda z, y, _: (
            len(z) > period and np.linalg.norm(z[-1] - z[-2]) < np.linalg.norm(z[-2] - z[-3])
        ),
    }
    for j in count():
        z, _ = yield from fista(p, r, conditions[rule], j > 0)
        r = z[-1]


def doubling(p, start):
    """Thesis Alg. 7."""
    r, n = [start], [0]

    def stop(z, *_):
        k = len(z) - 1
        first, middle, last = p.f(z[0]), p.f(z[k // 2 + 1]), p.f(z[k])
        return middle - last <= (first - middle) / np.e and last <= first and k >= n[-1]

    for j in count(1):
        z, _ = yield from fista(p, r[-1], stop, j > 1)
        r.append(z[-1])
        n.append(len(z) - 1)
        if j > 1 and p.f(r[j - 1]) - p.f(r[j]) > (p.f(r[j - 2]) - p.f(r[j - 1])) / np.e:
            n[j] = 2 * n[j - 1]


def gradient_norm(p, r):
    """Thesis Alg. 8."""

    def stop(z, before, y):
        return p.norm_of_G(y) <= p.norm_of_G(r) / np.e

    for j in count():
        _, r = yield from fista(p, r, stop, j > 0)


def delayed(p, start):
    """Thesis Alg. 10, on MFISTA as in Remark 3.28."""
    r, m = [start], [1, 1]

    def stop(z):
        k = len(z) - 1
        return k >= n and p.f(z[k // 2]) - p.f(z[k]) <= (p.f(z[0]) - p.f(z[k // 2])) / 3

    for j in count():
        s = np.sqrt((p.f(r[j - 1]) - p.f(r[j])) / (p.f(r[j - 2]) - p.f(r[j]))) if j >= 2 else 0
        n = max(m[-1], 4 * s * m[-2])
        z = yield from mfista(p, r[j], stop, j > 0)
        r.append(z[-1])
        m.append(len(z) - 1)


def growth(p, start, C=6.38):
    """Alg. 1 and 2 of Aujol et al. L cancels from the test, so `mu` is their estimate over L."""
    F, n, r = [p.f(start)], [int(2 * C)], start
    for j in count(1):
        betas = ((k - 1) / (k + 2) for k in range(1, n[-1] + 1))
        z, _ = yield from fista(p, r, lambda *_: False, j > 1, betas)
        r = z[-1]
        F.append(p.f(r))
        bounds = [4 / (n[i - 1] + 1) ** 2 * (F[i - 1] - F[j]) / (F[i] - F[j]) for i in range(1, j)]
        mu = min(bounds, default=np.inf)
        n.append(2 * n[-1] if n[-1] <= C * np.sqrt(1 / mu) else n[-1])


def giselsson(p, x, rule):
    """Alg. 2 of Giselsson and Boyd, with T1, T2 or T3."""
    x_before, y_before, theta, theta_before, fresh = x, None, 1, 1, False
    tests = {
        "function": lambda: p.f(new) - p.f(x) > 0,
        "gradient": lambda: (y - new) @ p.R @ (new - x) > 0,
        "nonmonotone": lambda: (
            y_before is not None and (y_before - x) @ p.R @ (new - (x + y_before) / 2) > 0
        ),
    }
    while True:
        y = x + theta * (1 / theta_before - 1) * (x - x_before)
        new = p.T(y)
        yield Step(y, p.f(new), fresh)
        if fresh := bool(tests[rule]()):
            y, new = None, p.T(x)
        x_before, x, y_before = x, new, y
        theta_before, theta = theta, (np.sqrt(theta**4 + 4 * theta**2) - theta**2) / 2


def bao(p, x, r=None):
    """Alg. 2 of Bao et al., with their momentum (5), or (6) if `r` is given."""
    y, j, t, fresh = x, 1, [None, 1], False
    for k in count(1):
        t.append((k + r) / r if r else (1 + np.sqrt(1 + 4 * t[k] ** 2)) / 2)
        z = p.T(y)
        yield Step(y, p.f(z), fresh)
        if fresh := bool((z - x) @ p.R @ (y - z) > 0):
            x = y = p.T(x)
            j = 1
        else:
            x, y = z, z + (t[j] - 1) / t[j + 1] * (z - x)
            j += 1
