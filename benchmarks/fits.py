"""Problems that are solved once: nonsmooth fits, portfolios, and general ones with a chain."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def features(rng, samples, count):
    """Neighbouring columns are correlated, and the columns differ in scale."""
    white = rng.standard_normal((samples, count + 1))
    return (white[:, 1:] + 0.6 * white[:, :-1]) * rng.uniform(0.5, 2, count)


def differences(size):
    return sp.eye_array(size - 1, size, k=1) - sp.eye_array(size - 1, size)


def hinge(size=1200):
    """A classifier of `size` samples, with an elastic net."""
    rng, count = np.random.default_rng(0), size // 15 + 2
    X = features(rng, size, count)
    labels = np.where(X[:, ::4].sum(axis=1) + rng.logistic(0, 1.5, size) > 1, 1, -1)
    w, intercept = cp.Variable(count), cp.Variable()
    losses = cp.maximum(0, 1 - (labels[:, None] * X) @ w - labels * intercept)
    return cp.Problem(cp.Minimize(cp.sum(losses) + 2 * cp.sum_squares(w) + cp.norm1(w)))


def quantile(size=2000):
    """The upper decile of `size` loads, from the season and the weather."""
    rng, time = np.random.default_rng(1), np.linspace(0, 12 * np.pi, size)
    waves = np.outer(time, np.arange(1, size // 200 + 2))
    weather = features(rng, size, size // 100 + 1)
    X = np.column_stack([np.ones(size), np.sin(waves), np.cos(waves), weather])
    load = 10 + 3 * np.sin(time) + weather[:, 0] + (1.2 + np.cos(time)) * rng.gumbel(size=size)
    error = load - X @ cp.Variable(X.shape[1])
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * error, -0.1 * error))))


def unsquared_norm(size=250):
    """Recover a sparse signal from `size` measurements whose noise level is not known."""
    rng, count = np.random.default_rng(2), 3 * size
    X = features(rng, size, count) / np.sqrt(size)
    signal = np.zeros(count)
    signal[rng.choice(count, size // 12 + 1, replace=False)] = 3
    x, measured = cp.Variable(count), X @ signal + rng.normal(0, 0.1, size)
    weights = np.linalg.norm(X, axis=0) * np.sqrt(np.log(count) / size)
    return cp.Problem(cp.Minimize(cp.norm2(measured - X @ x) + weights @ cp.abs(x)))


def variation_1d(size=15_000):
    """The levels of a telegraph signal, from `size` samples of uneven quality."""
    rng = np.random.default_rng(3)
    levels, noise = np.cumsum(rng.random(size) < 0.004) % 3, rng.uniform(0.3, 0.9, size)
    x, samples = cp.Variable(size), levels + noise * rng.standard_normal(size)
    misfit = cp.sum_squares(cp.multiply(1 / noise, x - samples))
    return cp.Problem(cp.Minimize(misfit + 25 * cp.norm1(differences(size) @ x)))


def variation_2d(size=80):
    """Denoise a picture of discs, `size` pixels high, by its isotropic total variation."""
    rng, shape = np.random.default_rng(4), (size, size + size // 4)
    down, across = np.indices(shape) / size
    discs = sum(np.hypot(down - y, across - x) < 0.2 for y, x in rng.random((6, 2)))
    X, noisy = cp.Variable(shape), discs / 3 + rng.normal(0, 0.12, shape)
    slopes = [cp.diff(X, axis=0)[:, 1:], cp.diff(X, axis=1)[1:]]
    edges = cp.norm(cp.vstack([cp.vec(slope, order="F") for slope in slopes]), axis=0)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - noisy) + 0.25 * cp.sum(edges)))


def trend_filter(size=4000):
    """A piecewise linear trend in `size` prices."""
    rng = np.random.default_rng(5)
    prices = np.cumsum(0.03 * np.sin(np.arange(size) / 170) + 0.15 * rng.standard_t(4, size))
    trend = cp.Variable(size)
    bends = trend[2:] - 2 * trend[1:-1] + trend[:-2]
    return cp.Problem(cp.Minimize(cp.sum_squares(prices - trend) + 300 * cp.sum(cp.abs(bends))))


def factor_portfolio(size=1500):
    """Rebalance `size` stocks against an index, with limits on sectors and on turnover."""
    rng, styles, sectors = np.random.default_rng(6), size // 60 + 1, size // 150 + 2
    membership = np.arange(size) % sectors == np.arange(sectors)[:, None]
    loadings = np.vstack([membership, rng.normal(0, 0.4, (styles, size))])
    mixing = rng.standard_normal((len(loadings), 2 * len(loadings)))
    covariance = mixing @ mixing.T / mixing.shape[1]
    index = rng.lognormal(0, 0.8, size)
    index /= index.mean()  # holdings are in units of the mean position
    w, exposure = cp.Variable(size, nonneg=True), cp.Variable(len(loadings))
    active = w - index
    risk = cp.quad_form(exposure, covariance) + rng.uniform(1, 4, size) @ cp.square(active)
    constraints = [exposure == loadings @ active, cp.sum(active) == 0]
    constraints += [cp.abs(exposure[:sectors]) <= 1, cp.norm1(active) <= 0.3 * size]
    return cp.Problem(cp.Maximize(rng.standard_normal(size) @ w - 0.1 * risk), constraints)


def convexification(size=60):
    """One pass of successive convexification: a glider with drag passes pillars in least time."""
    rng, drag, guessed_period = np.random.default_rng(7), 0.05, 20 / size
    share = np.linspace(0, 1, size + 1)
    route = np.column_stack([60 * share, 8 * np.sin(3 * share), 20 - 12 * share**2])
    guess = np.hstack([route, np.gradient(route, guessed_period, axis=0)])
    x, u, period = cp.Variable((size + 1, 6)), cp.Variable((size, 3)), cp.Variable(nonneg=True)
    virtual, trust = cp.Variable((size, 6)), cp.Variable(size + 1)

    jacobians, rates = [], []
    for velocity in guess[:-1, 3:]:
        speed = np.linalg.norm(velocity)
        braking = drag * (speed * np.eye(3) + np.outer(velocity, velocity) / speed)
        jacobians.append(np.block([[np.zeros((3, 3)), np.eye(3)], [np.zeros((3, 3)), -braking]]))
        rates.append(np.r_[velocity, -drag * speed * velocity])
    moved = x - guess
    response = cp.reshape(sp.block_diag(jacobians) @ cp.vec(moved[:-1], "C"), (size, 6), "C")
    change = guessed_period * (response + u @ np.eye(3, 6, k=3)) + period * np.array(rates)
    constraints = [cp.diff(x) == change + virtual, moved[0] == 0, moved[-1, :3] == 0]
    constraints += [cp.norm(u, axis=1) <= 1.5, cp.norm(moved, axis=1) <= trust]
    for pillar in route[size // 4 :: size // 4][:3, :2] + rng.normal(0, 1, (3, 2)):
        away = route[1:-1, :2] - pillar
        normals = away / np.linalg.norm(away, axis=1, keepdims=True)
        constraints += [cp.sum(cp.multiply(normals, x[1:-1, :2]), axis=1) >= normals @ pillar + 2]
    penalties = 1e3 * cp.sum(cp.abs(virtual)) + cp.sum_squares(trust) / size
    return cp.Problem(cp.Minimize(size * period + penalties), constraints)


def market_impact(size=100):
    """Move a book of `size` stocks over six days, at a cost of the 3/2 power of each trade."""
    rng, days = np.random.default_rng(8), 6
    loadings, specific = rng.normal(0, 0.3, (size, 8)), rng.uniform(0.5, 1.5, size)
    forecast = rng.normal(0, 0.5, size) * np.exp(-np.outer(np.arange(days), rng.random(size)))
    held, trades = cp.Variable((days + 1, size)), cp.Variable((days, size))
    impact = cp.sum(cp.power(cp.abs(trades), 1.5) @ rng.uniform(0.1, 0.5, size))
    risk = cp.sum_squares(held[1:] @ loadings) / size + cp.sum(cp.square(held[1:]) @ specific)
    gain = cp.sum(cp.multiply(forecast, held[1:])) - 0.05 * risk - impact
    constraints = [held[0] == rng.uniform(0, 2, size), cp.diff(held) == trades]
    constraints += [cp.sum(trades, axis=1) == 0, held[1:] >= 0, held[1:] <= 4]
    return cp.Problem(cp.Maximize(gain), constraints)


def truss(size=40):
    """The lightest cantilever among the short bars of a grid that is `size` nodes long."""
    height = size // 4 + 2
    nodes = np.indices((size, height)).reshape(2, -1).T
    bars = []
    for reach in np.array([(0, 1), (1, 0), (1, 1), (1, -1), (2, 1), (2, -1), (1, 2), (1, -2)]):
        ends = nodes + reach
        first = np.flatnonzero((ends[:, 0] < size) & (ends[:, 1] >= 0) & (ends[:, 1] < height))
        bars.append(np.column_stack([first, ends[first] @ [height, 1]]))
    first, second = np.vstack(bars).T
    span = nodes[second] - nodes[first]
    length, at_node = np.hypot(*span.T), sp.eye_array(len(nodes), format="csc")
    incidence = (at_node[:, second] - at_node[:, first]).tocsr()[height:]  # the wall holds the rest
    load = np.zeros((len(nodes) - height, 2))
    load[-height, 1] = -1
    tension, area = cp.Variable(len(length)), cp.Variable(len(length))
    constraints = [
        incidence @ cp.multiply(span[:, k] / length, tension) == load[:, k] for k in (0, 1)
    ]
    constraints += [tension <= area, -tension <= 0.7 * area]
    return cp.Problem(cp.Minimize(length @ area), constraints)


def heated_plate(size=50):
    """Poisson's equation on a `size` by `size` grid: the bounded heating that fits a profile."""
    down, across = np.indices((size + 2, size + 2)) / (size + 1)
    wanted = np.sin(np.pi * down) * np.sin(2 * np.pi * across) ** 2
    T, heating = cp.Variable(wanted.shape), cp.Variable((size, size))
    neighbours = T[2:, 1:-1] + T[:-2, 1:-1] + T[1:-1, 2:] + T[1:-1, :-2]
    constraints = [4 * T[1:-1, 1:-1] - neighbours == 30 / (size + 1) ** 2 * heating]
    constraints += [T[0] == 0, T[-1] == 0, T[1:-1, 0] == 0, T[1:-1, -1] == 0]
    constraints += [heating >= 0, heating <= 1, T <= 0.6]
    cost = cp.sum_squares(T - wanted) + 0.01 * cp.sum_squares(heating)
    return cp.Problem(cp.Minimize(cost), constraints)


def transport(size=30):
    """Move one heap of earth onto another along the roads of a `size` by `size` grid."""
    rng = np.random.default_rng(9)
    line, same = differences(size), sp.eye_array(size)
    roads = sp.vstack([sp.kron(line, same), sp.kron(same, line)]).T
    down, across = np.indices((size, size)).reshape(2, -1) / size
    heaps = [
        np.exp(-12 * ((down - y) ** 2 + (across - x) ** 2)) for y, x in [(0.2, 0.3), (0.7, 0.8)]
    ]
    surplus = heaps[0] / heaps[0].sum() - heaps[1] / heaps[1].sum()
    flow = cp.Variable((roads.shape[1], 2), nonneg=True)  # in each direction
    constraints = [roads @ (flow[:, 0] - flow[:, 1]) == size * surplus, flow <= 1.5]
    return cp.Problem(
        cp.Minimize(rng.uniform(1, 3, flow.shape[0]) @ cp.sum(flow, axis=1)), constraints
    )


FITS = {
    "hinge loss": hinge,
    "quantile regression": quantile,
    "unsquared norm": unsquared_norm,
    "total variation, 1-D": variation_1d,
    "total variation, 2-D": variation_2d,
    "trend filter": trend_filter,
    "factor portfolio": factor_portfolio,
    "successive convexification": convexification,
    "portfolio, 3/2-power cost": market_impact,
}
CHAINS = {"truss": truss, "PDE grid": heated_plate, "transport LP": transport}
