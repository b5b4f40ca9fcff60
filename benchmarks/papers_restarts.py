"""The experiments on restart rules in chapter 3 of Krupa's thesis (2021), with its figures."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from cvxrestart.composite import L1, LeastSquares, Quadratic, minimize

RULES = ("doubling", "gradient_norm", "delayed", "function", "gradient", "optimal_value")
DRAWS = 100
# Alg. 8 restarts from y_k, and so does the core. The thesis's figures are of restarts from z_k.
FROM_Z = "gradient_norm from z_k, in NumPy"

# Iterations and runs.
EXAMPLE_3_1 = {
    "none": (853, 1),
    "function": (246, 5),
    "gradient": (221, 5),
    "optimal_value": (415, 13),
    "doubling": (237, 8),
    "delayed": (239, 5),
    "gradient_norm": (431, 14),
}


class Instance(NamedTuple):
    """`step` is T in NumPy, for the variant of Alg. 8 that the core does not have."""

    smooth: LeastSquares | Quadratic
    penalty: L1 | None
    start: np.ndarray
    metric: np.ndarray
    eps: float
    step: Callable[[np.ndarray], np.ndarray]


def _quadratic(
    H: np.ndarray, q: np.ndarray, start: np.ndarray, metric: np.ndarray, eps: float
) -> Instance:
    return Instance(Quadratic(H, q), None, start, metric, eps, lambda y: y - (H @ y + q) / metric)


EXAMPLE = _quadratic(
    np.diag([0.5, 1]), -np.array([0.1, 1]), -np.array([2.0, 5]), np.full(2, 100.0), 1e-6
)


def _random_lasso(rng: np.random.Generator) -> Instance:
    A = rng.standard_normal((100, 200)) * (rng.random((100, 200)) < 0.1)
    b, weights = rng.standard_normal(100), rng.uniform(0, 0.3, 200)
    metric = np.maximum(np.abs(A.T @ A / 100).sum(axis=1), 1e-9)

    def step(y: np.ndarray) -> np.ndarray:
        v = y - A.T @ (A @ y - b) / 100 / metric
        return v - np.clip(v, -weights / metric, weights / metric)

    return Instance(LeastSquares(A, b, 0.01), L1(weights), np.zeros(200), metric, 1e-7, step)


def _random_quadratic(alpha: float, rng: np.random.Generator) -> Instance:
    """The text draws M uniformly, but the tables' condition numbers are of a Gaussian M."""
    M = rng.standard_normal((200, 200))
    H = M.T @ M / 2 + alpha * np.eye(200)
    return _quadratic(H, rng.uniform(0, 20, 200), np.zeros(200), np.abs(H).sum(axis=1), 1e-5)


# The problems, and the mean iterations of each of RULES.
TABLES = {
    "3.2": (_random_lasso, (91.33, 146.5, 83.04, 87.53, 82.96, 136.42)),
    "3.3": (partial(_random_quadratic, 10), (177.39, 324.76, 179.5, 189.23, 184.82, 304.95)),
    "3.4": (partial(_random_quadratic, 0.1), (1816.4, 3115.8, 1784.8, 1725.3, 1724.1, 3037.2)),
}


def solve(p: Instance, restart: str, **options: Any) -> OptimizeResult:
    if restart == "optimal_value":
        options["optimal_value"] = minimize(p.smooth, p.penalty).fun
    options |= {"metric": p.metric, "eps_abs": p.eps, "restart": restart}
    return minimize(p.smooth, p.penalty, p.start, published=True, **options)


def _gradient_norm_from_z(p: Instance) -> tuple[int, int]:
    def step(y: np.ndarray) -> tuple[np.ndarray, float]:
        z = p.step(y)
        return z, np.sqrt(p.metric @ (y - z) ** 2)

    z, iterations, runs = p.start, 0, 0
    while True:
        runs += 1
        (z, first), t = step(z), 1.0
        ahead, norm = step(z)
        while True:
            iterations += 1
            if norm <= p.eps:
                return iterations, runs
            before, z, last, t = z, ahead, t, (1 + np.sqrt(1 + 4 * t * t)) / 2
            ahead, norm = step(z + (last - 1) / t * (z - before))
            if norm <= first / np.e:
                break


def counts(p: Instance, rule: str) -> tuple[int, int]:
    """Iterations and runs."""
    if rule == FROM_Z:
        return _gradient_norm_from_z(p)
    result = solve(p, rule)
    return result.nit, result.restarts + 1


def random_problems(table: str, draws: int = DRAWS) -> dict[str, tuple[float, float, float]]:
    """By rule: the thesis's mean iterations, ours, and the standard error of their difference."""
    (draw, means), rng = TABLES[table], np.random.default_rng(0)
    theirs = dict(zip(RULES, means, strict=True))
    theirs[FROM_Z] = theirs["gradient_norm"]
    problems = (draw(rng) for _ in range(draws))
    ours = np.array([[counts(problem, rule)[0] for rule in theirs] for problem in problems])
    errors = np.sqrt(1 / draws + 1 / DRAWS) * ours.std(axis=0)
    return dict(
        zip(theirs, zip(theirs.values(), ours.mean(axis=0), errors, strict=True), strict=True)
    )
