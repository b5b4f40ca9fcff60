"""The elimination of equalities, against the user's own cost and constraints."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cvxrestart
from cvxrestart.program import parts_of


def condensed(problem):
    return parts_of(cvxrestart.compile(problem)).model.compiled.analysis.condensed()


def regulator(A, B, N, weights, *, ends_at_rest):
    x, u = cp.Variable((N + 1, len(A)), name="x"), cp.Variable((N, B.shape[1]), name="u")
    start = cp.Parameter(len(A), name="start")
    rows = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T, u <= 1e6, *[x[N] == 0] * ends_at_rest]
    return cp.Problem(cp.Minimize(cp.sum_squares(x @ np.diag(weights)) + cp.sum_squares(u)), rows)


@settings(deadline=None, max_examples=25, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_any_w_meets_the_equalities_and_costs_half_its_square(seed, ends_at_rest):
    rng = np.random.default_rng(seed)
    n, m, N = rng.integers(2, 5), rng.integers(1, 3), rng.integers(6, 15)
    units = 10 ** rng.uniform(-5, 5, n)
    A = rng.uniform(0.8, 1.2) * la.expm(0.4 * rng.standard_normal((n, n)) / np.sqrt(n))
    A, B = units[:, None] * A / units, units[:, None] * rng.standard_normal((n, m))
    weights = rng.choice([0, 0.1, 10], n) / units
    problem = regulator(A, B, N, weights, ends_at_rest=ends_at_rest)
    route, places = condensed(problem), parts_of(cvxrestart.compile(problem)).model.places
    theta = np.r_[units * rng.standard_normal(n), 1]
    w = rng.standard_normal(N * m - n * ends_at_rest)

    def cost_at(w):
        answer = np.r_[theta, route.variables(np.r_[theta, w])]
        x, u = (answer[places[v.id][0]].reshape(v.shape, order="F") for v in problem.variables())
        size = 1e-9 * max(abs(x / units).max(), abs(u).max())
        assert_allclose((x[1:] - x[:-1] @ A.T - u @ B.T) / units, 0, atol=size)
        assert_allclose((x[0] - theta[:n]) / units, 0, atol=size)
        assert not ends_at_rest or abs(x[N] / units).max() <= size
        return np.sum((x * weights) ** 2) + np.sum(u**2)

    assert cost_at(w) == pytest.approx(cost_at(0 * w) + w @ w / 2, rel=1e-8)


def test_a_short_horizon_is_dense_and_a_long_one_a_recursion():
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    short, long, longer = (
        condensed(regulator(A, B, N, [1, 1], ends_at_rest=False)).solver["nearest"]["response"]
        for N in (10, 200, 400)
    )
    assert short["states"] == 0 < long["states"]
    assert longer["state_entries"] < 2.1 * long["state_entries"]


def test_equalities_that_constrain_the_parameters_are_left_to_the_general_solver():
    A, B = np.eye(3) + np.eye(3, k=1), np.array([[0], [0], [1.0]])
    assert (
        "constrain the Parameters"
        in condensed(regulator(A, B, 2, [1, 1, 1], ends_at_rest=True)).reason
    )
