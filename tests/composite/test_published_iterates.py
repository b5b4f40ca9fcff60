"""With published=True, every route takes the steps that the rule's paper states."""

from functools import cache, partial
from itertools import islice, takewhile

import cvxpy as cp
import numpy as np
import paper_methods as papers
import pytest
from numpy.testing import assert_allclose
from papers_mpc import PLANTS, diagonal_riccati, regulator

import cvxrestart
from cvxrestart import composite as c

STEPS = 300
# Nearer to the optimum than this, rounding decides the papers' tests on f.
CLEAR_GAP = 1e-11

METHODS = {
    "ista": ({"algorithm": "ista"}, papers.proximal_gradient),
    "fista": ({}, partial(papers.restarted, rule="none")),
    "mfista": ({"algorithm": "mfista"}, partial(papers.mfista, stop=lambda z: False)),
    "doubling": ({"restart": "doubling"}, papers.doubling),
    "gradient_norm": ({"restart": "gradient_norm"}, papers.gradient_norm),
    "delayed": ({"restart": "delayed"}, papers.delayed),
    "growth": ({"restart": "growth"}, papers.growth),
    "nonmonotone": ({"restart": "nonmonotone"}, partial(papers.giselsson, rule="nonmonotone")),
    "bao": ({"restart": "gradient", "on_restart": "redo"}, papers.bao),
    "bao linear": (
        {"restart": "gradient", "on_restart": "redo", "momentum": "linear", "damping": 3},
        partial(papers.bao, r=3),
    ),
    "speed": ({"restart": "speed"}, partial(papers.restarted, rule="speed", period=10)),
    "fixed": (
        {"restart": "fixed", "period": 17},
        partial(papers.restarted, rule="fixed", period=17),
    ),
}
for rule in ("function", "gradient", "optimal_value"):
    METHODS[rule] = {"restart": rule}, partial(papers.restarted, rule=rule)
for rule in ("function", "gradient"):
    METHODS[f"{rule} keep"] = (
        {"restart": rule, "on_restart": "keep"},
        partial(papers.giselsson, rule=rule),
    )


def least_value(model, start):
    return min(step.objective for step in islice(papers.bao(model, start), 5 * STEPS))


def expect(method, model, start, best):
    """The options that select a method, and its steps by the paper."""
    options, oracle = METHODS[method]
    known = {"optimal_value": best} if method == "optimal_value" else {}
    steps = islice(oracle(model, start, **known), STEPS)
    steps = list(takewhile(lambda step: step.objective - best > CLEAR_GAP * abs(best), steps))
    assert len(steps) > 40
    assert any(step.first for step in steps) == ("restart" in options)
    limits = {"published": True, "history": True, "eps_abs": 1e-30, "max_iter": len(steps)}
    return options | known | limits, steps


def assert_history(history, model, steps, shift=0):
    assert list(history.restarts) == [k for k, step in enumerate(steps) if step.first]
    assert_allclose(history.objective + shift, [step.objective for step in steps], rtol=1e-9)
    assert_allclose(history.gradient_norm, [model.norm_of_G(step.origin) for step in steps], 1e-5)


def regression(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((30, 20)) * np.geomspace(1, 0.05, 20)
    return A, rng.standard_normal(30), 3 * rng.standard_normal(20)


def lasso(A, b, metric, weight=0.05, low=-np.inf):
    def f(x):
        value = np.sum((A @ x - b) ** 2) / 2 + weight * np.abs(x).sum()
        return value if x.min() >= low else np.inf

    def T(y):
        v = y - A.T @ (A @ y - b) / metric
        return np.maximum(np.sign(v) * np.maximum(np.abs(v) - weight / metric, 0), low)

    return papers.Model(f, T, np.diag(metric * np.ones(A.shape[1])))


def assert_minimize(method, model, terms, start):
    options, steps = expect(method, model, start, least_value(model, start))
    points = []
    result = c.minimize(*terms, start, metric=np.diag(model.R), callback=points.append, **options)
    assert_allclose(points, [model.T(step.origin) for step in steps], atol=1e-10)
    assert_history(result.history, model, steps)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
def test_minimize(method, seed):
    A, b, start = regression(seed)
    # The speed test is stated for one step size, and the others for any metric.
    metric = np.linalg.norm(A, 2) ** 2 if method == "speed" else 4 * np.abs(A.T @ A).sum(axis=1)
    assert_minimize(method, lasso(A, b, metric), (c.LeastSquares(A, b), c.L1(0.05)), start)


@pytest.mark.parametrize("method", ["fista", "gradient", "gradient_norm", "function keep", "bao"])
def test_a_start_outside_the_sets_is_not_projected(method):
    A, b, start = regression(0)
    model = lasso(A, b, np.linalg.norm(A, 2) ** 2, weight=0, low=0)
    assert_minimize(method, model, (c.LeastSquares(A, b), c.NonNegative()), start)


@pytest.mark.parametrize("rule", ["doubling", "delayed", "growth"])
def test_rules_on_values_survive_a_start_that_is_better_than_any_feasible_point(rule):
    A, b, _ = regression(0)
    smooth, start = c.LeastSquares(A, b), np.linalg.lstsq(A, b)[0]
    wanted = c.minimize(smooth, c.NonNegative()).x
    for penalty in (c.NonNegative(), c.Prox(lambda v, step: v.clip(0), lambda x: 0)):
        result = c.minimize(smooth, penalty, start, published=True, restart=rule, eps_abs=1e-9)
        assert result.restarts > 0
        assert_allclose(result.x, wanted, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"restart": "delayed"}, {"restart": "function", "on_restart": "keep"}]
)
def test_a_start_outside_a_ball_ends_inside_it(options):
    A, b, start = regression(0)
    terms = c.LeastSquares(A, b), c.L2Ball(1.0)
    result = c.minimize(*terms, start, published=True, eps_abs=1e-9, **options)
    assert np.linalg.norm(start) > 1 and result.success
    assert_allclose(result.x, c.minimize(*terms).x, atol=1e-6)


def test_growth_estimates_mu_from_the_objective_at_the_start():
    A, b, start = regression(0)
    L = np.linalg.norm(A, 2) ** 2
    model, terms = lasso(A, b, L), (c.LeastSquares(A, b), c.L1(0.05))
    history = c.minimize(
        *terms, start, metric=L, published=True, restart="growth", history=True
    ).history
    first, second = history.objective[[11, 23]]
    assert history.mu[24] == pytest.approx(
        4 * L / 13**2 * (model.f(start) - second) / (first - second)
    )


def test_named_options_override_the_papers():
    A, b, start = regression(0)
    L = np.linalg.norm(A, 2) ** 2
    solve = partial(c.minimize, c.LeastSquares(A, b), c.L1(0.05), start, metric=L, published=True)
    plain = solve(max_iter=12).x
    assert_allclose(solve(max_iter=12, restart="growth", momentum="nesterov").x, plain)
    assert_allclose(solve(max_iter=12, restart="nonmonotone", on_restart="reset").x, plain)
    damped = solve(max_iter=12, momentum="linear", damping=4).x
    assert_allclose(solve(max_iter=12, restart="growth", damping=4).x, damped)


@pytest.mark.parametrize("method", METHODS)
def test_the_composite_route(method):
    A, b, _ = regression(0)
    x = cp.Variable(20, name="x")
    program = cvxrestart.compile(
        cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + 0.05 * cp.norm1(x)))
    )
    # The route picks its own L, which the first step gives away: from zero, |G| is |T(0)| √L.
    first = program.solve(
        published=True, metric="scalar", algorithm="ista", history=True, max_iter=1
    )
    L = (np.linalg.norm(lasso(A, b, 1).T(np.zeros(20))) / first.history.gradient_norm[0]) ** 2
    model = lasso(A, b, L)
    options, steps = expect(method, model, np.zeros(20), least_value(model, np.zeros(20)))
    result = program.solve(metric="scalar", warm_start=False, **options)
    assert result.structure == "composite"
    assert_history(result.history, model, steps)


@cache
def dual_of_mpc():
    """Thesis Alg. 14 for laxMPC from the origin, with the cost as a user writes it."""
    plant = PLANTS["masses"]
    system, N, T = plant.system, plant.N, diagonal_riccati(plant)
    H = 2 * np.tile(np.r_[np.diag(plant.R), np.diag(plant.Q)], N)
    H[-system.n :] = 2 * np.diag(T)
    goal = np.tile(np.r_[plant.u_ref, plant.x_ref], N)
    low, high = np.tile(np.hstack([system.u_bounds, system.x_bounds]), N)
    G = np.kron(np.eye(N), np.c_[system.B, -np.eye(system.n)])
    G += np.kron(np.eye(N, k=-1), np.c_[0 * system.B, system.A])
    W = G / H @ G.T
    inverse = np.linalg.inv(W)

    def primal(y):
        return np.clip(goal + G.T @ y / H, low, high)

    def f(y):
        z = primal(y)
        return y @ G @ z - z @ (H * (z / 2 - goal))

    model = papers.Model(f, lambda y: y - inverse @ G @ primal(y), W)
    start = np.zeros(len(W))
    return cvxrestart.compile(regulator(plant, "lax", T)), model, start, least_value(model, start)


@pytest.mark.parametrize("method", METHODS)
def test_the_dual_fista_of_mpc(method):
    program, model, start, best = dual_of_mpc()
    options, steps = expect(method, model, start, best)
    assert_history(program.solve(x0=np.zeros(6), warm_start=False, **options).history, model, steps)
