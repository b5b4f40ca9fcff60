"""The restart rules against the figures and the theorems of the papers that they come from."""

from dataclasses import dataclass

import numpy as np
import pytest
from papers_restarts import EXAMPLE, EXAMPLE_3_1, FROM_Z, counts, random_problems, solve

from cvxrestart.composite import L1, LeastSquares, Prox, Quadratic, Smooth, minimize
from cvxrestart.restart import choices

SEEDS = range(5)


@pytest.mark.parametrize("rule", [rule for rule in EXAMPLE_3_1 if rule != "gradient_norm"])
def test_example_3_1(rule):
    result = solve(EXAMPLE, rule)
    assert (result.nit, result.restarts + 1) == EXAMPLE_3_1[rule]
    np.testing.assert_allclose(result.x, [0.2, 1], atol=1e-4)


def test_example_3_1_by_gradient_norm():
    """Alg. 8 as printed ends its 14th run at 433. The thesis's 431 is of restarts from z_k."""
    assert counts(EXAMPLE, FROM_Z) == EXAMPLE_3_1["gradient_norm"]
    assert counts(EXAMPLE, "gradient_norm") == (411, 14)
    longer = solve(EXAMPLE._replace(eps=1e-9), "gradient_norm", history=True)
    assert longer.history.restarts[13] == 433


def test_a_fixed_period_follows_from_mu():
    period = int(np.ceil(2 * np.e * np.sqrt(100 / 0.5)))
    for options in ({"mu": 0.5}, {"period": period}):
        restarts = solve(EXAMPLE, "fixed", history=True, **options).history.restarts
        assert list(restarts) == [period * k for k in (1, 2, 3, 4)]


@pytest.mark.parametrize(("table", "draws"), [("3.2", 100), ("3.3", 100), ("3.4", 10)])
def test_mean_iterations_match_the_thesis(table, draws):
    means = random_problems(table, draws)
    del means["gradient_norm"]  # the thesis's figures fit restarts from z_k, to about 1 %
    for rule, (theirs, ours, error) in means.items():
        assert abs(ours - theirs) <= max(3 * error, 0.015 * theirs if rule == FROM_Z else 0), rule


@dataclass
class Lasso:
    """A strongly convex lasso, so that its growth constant is known."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.A = rng.standard_normal((30, 20)) * np.geomspace(1, 0.1, 20)
        self.b, self.weight, self.x0 = rng.standard_normal(30), 0.05, 3 * rng.standard_normal(20)
        self.mu, *_, self.L = np.linalg.eigvalsh(self.A.T @ self.A)
        self.terms = LeastSquares(self.A, self.b), L1(self.weight)
        self.x = minimize(*self.terms, eps_abs=1e-12, eps_rel=1e-12).x
        self.best = self.f(self.x)

    def f(self, x):
        return np.sum((self.A @ x - self.b) ** 2) / 2 + self.weight * np.abs(x).sum()

    def gradient(self, x):
        return self.A.T @ (self.A @ x - self.b)

    def prox(self, v, step):
        return np.sign(v) * np.maximum(np.abs(v) - step * self.weight, 0)

    def T(self, x, L=None):
        step = 1 / (L or self.L)
        return self.prox(x - step * self.gradient(x), step)

    def run(self, eps=1e-6, **options):
        options = {"metric": self.L, "history": True, "restart": "gradient"} | options
        result = minimize(*self.terms, self.x0, published=True, eps_abs=eps, **options)
        assert result.success or "max_iter" in options
        return result

    def iterates(self, count, restart_due, on_restart, L=None):
        """Bao's Alg. 2 and Giselsson's Alg. 2: every iterate and restart."""
        x = y = self.x0
        t, points, restarts = 1, [x], []
        for k in range(count):
            z, last_t = self.T(y, L), t
            t = (1 + np.sqrt(1 + 4 * t * t)) / 2
            if restart_due(y, z, x):
                restarts.append(k + 1)
                z = self.T(x, L)
                if on_restart == "redo":
                    last_t = t = 1
            x, y = z, z + (last_t - 1) / t * (z - x)
            points.append(x)
        return np.array(points), restarts


def uphill(y, z, x):
    return (y - z) @ (z - x) > 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("algorithm", ["fista", "mfista"])
@pytest.mark.parametrize("momentum", choices("momentum"))
def test_thesis_propositions_2_12_and_2_13(seed, algorithm, momentum):
    p = Lasso(seed)
    history = p.run(restart="none", algorithm=algorithm, momentum=momentum).history
    distance, k = np.sqrt(p.L) * np.linalg.norm(p.T(p.x0) - p.x), history.iteration
    assert (history.objective - p.best <= 2 * distance**2 / (k + 1) ** 2).all()
    if algorithm == "fista":
        assert (history.gradient_norm <= 4 * distance / (k + 1)).all()
    else:
        assert np.diff(history.objective).max() <= 1e-13


@pytest.mark.parametrize("seed", SEEDS)
def test_the_proximal_gradient_method_contracts(seed):
    p, points = Lasso(seed), []
    p.run(algorithm="ista", restart="none", max_iter=200, callback=points.append)
    np.testing.assert_allclose(points[1], p.T(points[0]), atol=1e-13)
    errors = np.linalg.norm(points - p.x, axis=1)
    assert (errors[1:] <= (1 - p.mu / p.L) * errors[:-1]).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_thesis_theorem_3_16(seed):
    p = Lasso(seed)
    result, root = p.run(restart="doubling"), np.sqrt(p.mu / p.L)
    assert np.diff(result.history.restarts, prepend=0).max() <= 4 * np.sqrt(np.e + 1) / root
    assert result.nit <= 16 / root * np.ceil(np.log(1 + 2 * (p.f(p.x0) - p.best) / 1e-12))


@pytest.mark.parametrize("seed", SEEDS)
def test_thesis_theorem_3_20(seed):
    p = Lasso(seed)
    result, mu = p.run(restart="gradient_norm"), p.mu / p.L
    first = np.sqrt(p.L) * np.linalg.norm(p.x0 - p.T(p.x0))
    longest = 4 * np.e * (1 + np.sqrt(mu + 1)) / mu
    assert np.diff(result.history.restarts, prepend=0).max() <= longest
    assert result.nit <= longest * np.ceil(np.log(first / 1e-6))
    assert result.restarts <= np.log(first / 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_thesis_theorem_3_33(seed):
    p = Lasso(seed)
    result, longest = p.run(restart="delayed"), np.ceil(4 * np.sqrt(4 * p.L / p.mu))
    lengths = np.diff(result.history.restarts, prepend=0)
    assert lengths.max() <= longest and (np.diff(lengths) >= 0).all()
    runs = 5 + np.log(1 + (p.f(p.x0) - p.best) / (1e-12 / 2)) / np.log(15)
    assert result.nit <= np.e * longest / 2 * np.ceil(runs)


@pytest.mark.parametrize("seed", SEEDS)
def test_giselsson_theorem_1(seed):
    p = Lasso(seed)
    x, restarts = p.iterates(150, uphill, "keep")
    result = p.run(1e-30, on_restart="keep", max_iter=150)
    assert restarts and list(result.history.restarts) == [k for k in restarts if k < 150]
    t = [1.0]
    for _ in x:
        t.append((1 + np.sqrt(1 + 4 * t[-1] ** 2)) / 2)
    constant = np.sum((x[0] - p.x) ** 2)
    for k in range(1, len(x)):
        if k in restarts:
            z = x[k - 2] + t[k - 2] * (x[k - 1] - x[k - 2])
            constant += np.sum((x[k - 1] - p.x) ** 2) - np.sum((z - p.x) ** 2)
        else:
            assert result.history.objective[k - 1] == pytest.approx(p.f(x[k]), rel=1e-12)
            assert result.history.objective[k - 1] - p.best <= 2 * p.L * constant / (k + 1) ** 2


@pytest.mark.parametrize("seed", SEEDS)
def test_giselssons_t3_fires_only_when_the_objective_rose(seed):
    history = Lasso(seed).run(restart="nonmonotone").history
    last = history.restarts - 1
    assert len(last) and (history.objective[last] > history.objective[last - 1]).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_bao_theorem_2(seed):
    p, points = Lasso(seed), []
    step = 0.5 / p.L
    x, restarts = p.iterates(250, uphill, "redo", 1 / step)
    p.run(1e-30, on_restart="redo", metric=1 / step, max_iter=250, callback=points.append)
    kept = np.setdiff1d(np.arange(1, 251), restarts)
    assert restarts
    np.testing.assert_allclose(np.array(points)[kept - 1], x[kept], atol=1e-10)
    rho = 1 - (1 - p.L * step) * p.mu * step / 3
    bound = (1 - p.mu * step) * rho ** (kept - 1) * np.sum((x[0] - p.x) ** 2)
    assert (np.sum((np.array(points)[kept - 1] - p.x) ** 2, axis=1) <= bound).all()


def test_the_speed_rule_waits_for_its_least_length():
    p, points = Lasso(0), []
    restarts = p.run(restart="speed", period=15, callback=points.append).history.restarts
    speed = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert np.diff(restarts, prepend=0).min() >= 15
    assert (speed[restarts - 2] < speed[restarts - 3]).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_aujol_theorem_1_and_lemmas_2_and_3(seed):
    p, C, eps = Lasso(seed), 6.38, 1e-6
    result = p.run(eps * np.sqrt(p.L), restart="growth", momentum="linear")
    estimates = result.history.mu[~np.isnan(result.history.mu)]
    assert (np.diff(estimates) <= 0).all() and estimates.min() > p.mu
    lengths = np.diff(result.history.restarts, prepend=0)
    assert list(lengths[:2]) == [12, 12] and lengths.max() <= 2 * C * np.sqrt(p.L / p.mu)
    rate = np.log(C**2 / 4 - 1)
    start = np.log(1 + 16 / (C**2 - 16) * 2 * (p.f(p.x0) - p.best) / (p.L * eps**2))
    assert result.nit <= 4 * C / rate * np.sqrt(p.L / p.mu) * (2 * rate + start)


@pytest.mark.parametrize("rule", ["none", "gradient", "nonmonotone", "speed", "growth", "function"])
def test_the_objective_is_evaluated_only_when_the_rule_needs_it(rule):
    p, calls = Lasso(0), []
    smooth = Smooth(p.gradient, lambda x: calls.append(x) or p.f(x))
    result = minimize(
        smooth, Prox(p.prox, lambda x: 0), p.x0, published=True, metric=p.L, restart=rule
    )
    runs = result.restarts + 1
    assert len(calls) - 1 == {"growth": runs, "function": result.nit + runs}.get(rule, 0)


def rule_options(rule, p):
    return {"fixed": {"mu": p.mu}, "optimal_value": {"optimal_value": p.best}}.get(rule, {})


@pytest.mark.parametrize("rule", choices("restart"))
def test_every_combination_converges_past_the_rounding_of_the_objective(rule):
    p = Lasso(1)
    for on_restart in choices("on_restart"):
        for algorithm in choices("algorithm"):
            for momentum in choices("momentum"):
                options = {"on_restart": on_restart, "algorithm": algorithm, "momentum": momentum}
                result = p.run(
                    1e-11, restart=rule, history=False, **options, **rule_options(rule, p)
                )
                np.testing.assert_allclose(result.x, p.x, atol=1e-8, err_msg=str(options))


@pytest.mark.parametrize("rule", ["doubling", "delayed"])
def test_runs_may_outgrow_the_store_of_objective_values(rule):
    smooth = Quadratic(np.geomspace(1e-6, 1, 30), -np.geomspace(1e-6, 1, 30))
    result = minimize(smooth, metric=1, published=True, eps_abs=1e-11, restart=rule, history=True)
    assert result.success and np.diff(result.history.restarts).max() > 1024
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
