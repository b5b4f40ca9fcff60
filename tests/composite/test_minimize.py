"""`minimize`: its terms against CVXPY's, operators and callables, and bad input."""

import signal
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from composite_models import Data, problem_of
from scipy.fft import dct
from scipy.sparse.linalg import aslinearoperator

from cvxrestart import composite as c
from cvxrestart import minimize

GROUPS = [[7, 1, 4], [0, 11], [3]]
STORAGES = [np.asarray, np.asfortranarray, sp.csr_matrix, sp.coo_array, aslinearoperator]
COSINES = dct(np.eye(12), norm="ortho", axis=0)

# The terms, given the data and their matrix in some storage; and the same model in CVXPY.
CASES = {
    "least squares": (lambda d, A: [c.LeastSquares(A, d.b)], lambda d: d.fit / 2),
    "weighted lasso": (
        lambda d, A: [c.LeastSquares(A, d.b, abs(d.b)), c.L1(9 * d.w)],
        lambda d: abs(d.b) @ cp.square(d.r) / 2 + 9 * d.w @ cp.abs(d.x),
    ),
    "elastic net": (
        lambda d, A: [c.LeastSquares(A, d.b), c.ElasticNet(3, 4)],
        lambda d: d.fit / 2 + 3 * d.l1 + 2 * d.ridge,
    ),
    "huber in a box": (
        lambda d, A: [c.Huber(A, d.b, 0.5), c.Box(-d.w / 4, 0.3) + c.L1(0.1)],
        lambda d: (cp.sum(cp.huber(d.r, 0.5)) / 2 + 0.1 * d.l1, d.x >= -d.w / 4, d.x <= 0.3),
    ),
    "logistic": (lambda d, A: [c.Logistic(A, d.labels > 0), c.L1()], lambda d: d.logit + d.l1),
    "sum": (
        lambda d, A: [
            sum(
                [c.LeastSquares(d.S, d.b), c.Logistic(A, d.labels), c.Quadratic(d.Q), c.Linear(d.c)]
            ),
            c.NonNegative(),
        ],
        lambda d: (
            cp.sum_squares(d.S @ d.x - d.b) / 2 + d.logit + cp.quad_form(d.x, d.Q) / 2 + d.c @ d.x,
            d.x >= 0,
        ),
    ),
    "scattered groups": (
        lambda d, A: [
            c.LeastSquares(A, d.b) + c.Quadratic(d.w, d.c),
            c.GroupNorm([9, 90, 2], GROUPS),
        ],
        lambda d: (
            (d.fit + d.w @ cp.square(d.x)) / 2
            + d.c @ d.x
            + sum(w * cp.norm(d.x[g]) for w, g in zip([9, 90, 2], GROUPS, strict=True))
        ),
    ),
    "sparse groups": (
        lambda d, A: [c.LeastSquares(A, d.b), c.GroupNorm(10, 3) + c.L1(4)],
        lambda d: d.fit / 2 + 10 * d.groups + 4 * d.l1,
    ),
    "row norms": (
        lambda d, A: [c.LeastSquares(A, d.B), c.RowNorm(8)],
        lambda d: d.fits / 2 + 8 * cp.mixed_norm(d.X, 2, 1),
    ),
    "l1 ball": (
        lambda d, A: [c.LeastSquares(A, d.b), c.L1Ball(2)],
        lambda d: (d.fit / 2, d.l1 <= 2),
    ),
    "l2 ball": (
        lambda d, A: [c.LeastSquares(A, d.b), c.L2Ball(2, d.c)],
        lambda d: (d.fit / 2, cp.norm(d.x - d.c) <= 2),
    ),
    "simplex": (
        lambda d, A: [c.Quadratic(aslinearoperator(d.Q), d.c), c.Simplex(2)],
        lambda d: (cp.quad_form(d.x, d.Q) / 2 + d.c @ d.x, d.x >= 0, cp.sum(d.x) == 2),
    ),
    "transform": (
        lambda d, A: [c.LeastSquares(A, d.b), c.L1(8, aslinearoperator(COSINES))],
        lambda d: d.fit / 2 + 8 * cp.norm1(COSINES @ d.x),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_terms_mean_what_cvxpys_do_in_every_storage(name):
    d, (terms, model) = Data(), CASES[name]
    problem = problem_of(model, d)
    problem.solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10)
    for store in STORAGES:
        result = minimize(*terms(d, store(d.A)))
        assert result.success and result.status == "optimal"
        assert result.fun == pytest.approx(problem.value, rel=1e-8)
        np.testing.assert_allclose(result.x, problem.variables()[0].value, atol=1e-6)


def soft(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0)


@pytest.mark.parametrize("metric", ["auto", "scalar", "backtracking", 100.0])
def test_callables_give_the_answer_of_the_built_in_terms(metric):
    d = Data()
    wanted = minimize(c.LeastSquares(d.A, d.b), c.L1()).x
    smooth = c.Smooth(lambda X: d.A.T @ (d.A @ X.ravel() - d.b))
    result = minimize(smooth, c.Prox(soft), np.zeros((3, 4)), metric=metric)
    assert result.success and result.x.shape == (3, 4) and np.isnan(result.fun)
    np.testing.assert_allclose(result.x.ravel(), wanted, atol=1e-6)


def test_a_function_that_is_far_steeper_at_the_start():
    target = np.array([0.5, 1, 2, 4])
    result = minimize(c.Smooth(lambda x: np.exp(x) - target), x0=[200, 0, -5, 3])
    assert result.success
    np.testing.assert_allclose(result.x, np.log(target), atol=1e-6)


class Mine(Exception):
    pass


@pytest.mark.parametrize("where", ["gradient", "value", "prox", "callback"])
def test_an_exception_in_a_callable_reaches_the_user(where):
    error, calls = Mine(), []

    def breaking(name, function):
        def wrapped(*arguments):
            assert calls.count(where) < 4, "called again after it raised"
            calls.append(name)
            if calls.count(where) == 4:
                raise error
            return function(*arguments)

        return wrapped

    scale = np.array([1, 1e-3])
    gradient, value = (lambda x: scale * x - 2), (lambda x: scale @ x**2 / 2 - 2 * x.sum())
    smooth = c.Smooth(breaking("gradient", gradient), breaking("value", value))
    penalty = c.Prox(breaking("prox", soft), lambda x: abs(x).sum())
    with pytest.raises(Mine) as caught:
        minimize(smooth, penalty, [0, 0], restart="function", callback=breaking("callback", len))
    assert caught.value is error and caught.traceback[-1].name == "wrapped"


def test_ctrl_c_stops_a_solve():
    d = Data()
    with pytest.raises(KeyboardInterrupt):
        minimize(c.LeastSquares(d.A, d.b), callback=lambda x: signal.raise_signal(signal.SIGINT))


def test_the_callback_sees_every_iterate_and_may_stop():
    d, seen = Data(rows=40, size=90), []
    terms = c.LeastSquares(d.A, d.b), c.GroupNorm(30, GROUPS) + c.L1(20)
    result = minimize(*terms, callback=seen.append)
    assert len(seen) == result.nit
    np.testing.assert_allclose(seen[-1], result.x, atol=1e-12)

    def stop(x):
        raise StopIteration

    stopped = minimize(*terms, callback=stop)
    assert (stopped.nit, stopped.status, stopped.success) == (1, "user_limit", False)


def test_the_progress_bar_counts_iterations(capsys):
    d = Data()
    result = minimize(c.LeastSquares(d.A, d.b), c.L1(), progress=True)
    assert f"{result.nit}it" in capsys.readouterr().err


def test_the_start_is_used_and_left_alone():
    d = Data(rows=40, size=90)
    terms = c.LeastSquares(d.A, d.b), c.L1(5)
    cold = minimize(*terms)
    start = cold.x + 1e-9 * (cold.x != 0)
    kept = start.copy()
    assert minimize(*terms, start).nit < cold.nit / 4
    np.testing.assert_array_equal(start, kept)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ((c.Quadratic([1, 0], [0, 1]),), {}),
        ((c.Linear([1, -1]), c.NonNegative()), {}),
        ((c.Quadratic(aslinearoperator(np.diag([1.0, 0])), [0, 1]),), {}),
        ((c.Quadratic([1, 1]), c.Simplex() + c.Box(upper=0.1)), {}),
        ((c.Quadratic([1, 9], [1, 1]),), {"metric": 0.1, "polish": False}),
        ((c.Smooth(lambda x: x * np.nan), None, [1.0]), {}),
    ],
)
def test_what_has_no_answer_is_not_a_success(arguments, options):
    result = minimize(*arguments, **options)
    assert result.status == "solver_error" and not result.success and result.nit < 100_000


def test_a_hidden_flat_direction_is_not_mistaken_for_convergence():
    curvature = np.geomspace(1e-6, 1, 50)
    result = minimize(c.LeastSquares(aslinearoperator(np.diag(curvature**0.5)), curvature**0.5))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_a_million_variables_need_memory_in_proportion():
    rng, rows, n = np.random.default_rng(0), 100_000, 1_000_000
    entries = rng.standard_normal(3 * n), rng.integers(rows, size=3 * n), np.arange(0, 3 * n + 1, 3)
    A, b = sp.csc_array(entries, (rows, n)), rng.standard_normal(rows)
    A.sum_duplicates()
    weight = 0.5 * np.abs(A.T @ b).max()
    tracemalloc.start()
    result = minimize(c.LeastSquares(A, b), c.L1(weight))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    correlation, support = A.T @ (b - A @ result.x), result.x != 0
    assert result.success and peak < 200 * A.nnz
    assert np.abs(correlation).max() <= weight * (1 + 1e-6)
    np.testing.assert_allclose(correlation[support], weight * np.sign(result.x[support]), rtol=1e-6)


FIT = c.LeastSquares(np.eye(3), np.ones(3))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: c.LeastSquares(np.eye(3), [1, 2]), ValueError, "3 rows"),
        (lambda: c.LeastSquares([[np.nan]], [1]), ValueError, "NaN"),
        (lambda: c.LeastSquares(sp.csr_array([[np.inf]]), [1]), ValueError, "infinite"),
        (lambda: c.LeastSquares([[1j]], [1]), TypeError, "real"),
        (lambda: c.LeastSquares([1, 2], [1, 2]), ValueError, "matrix"),
        (lambda: c.Logistic(np.eye(2), [1, 2]), ValueError, "labels"),
        (lambda: c.Quadratic([[1, 2], [2, 1]]), ValueError, "semidefinite"),
        (lambda: c.L1(-1), ValueError, "at least 0"),
        (lambda: c.L1(1, np.ones((3, 3))), ValueError, "orthogonal"),
        (lambda: FIT + c.L1(), TypeError, "cannot be added"),
        (lambda: minimize(np.sum, x0=[1]), TypeError, "Smooth"),
        (lambda: minimize(FIT, np.ones(3)), TypeError, "Prox"),
        (lambda: minimize(FIT, x0=[1, 2]), ValueError, "agree"),
        (lambda: minimize(c.Smooth(np.sign)), ValueError, "x0"),
        (lambda: minimize(FIT, c.L1([1, 2])), ValueError, "shape"),
        (lambda: minimize(FIT, c.Box(1, 0)), ValueError, "bounds"),
        (lambda: minimize(FIT, c.GroupNorm(1, [[0, 1], [1, 2]])), ValueError, "disjoint"),
        (lambda: minimize(FIT, c.GroupNorm(1, [[3]])), ValueError, "from 0 to 2"),
        (lambda: minimize(FIT, c.GroupNorm(1, 2)), ValueError, "split"),
        (lambda: minimize(FIT, c.RowNorm()), ValueError, "matrix variable"),
        (lambda: minimize(FIT, c.Prox(soft) + c.L1()), ValueError, "only penalty"),
        (lambda: minimize(FIT, c.Prox(soft), restart="growth"), ValueError, "value="),
        (lambda: minimize(FIT, c.Prox(lambda v, step: v[:2])), ValueError, "3 real numbers"),
        (lambda: minimize(FIT, metric=0), ValueError, "positive"),
        (lambda: minimize(FIT, tol=1), TypeError, "no option 'tol'"),
        (lambda: minimize(FIT, restart="adaptive"), ValueError, "'gradient'"),
        (lambda: minimize(FIT, restart="fixed"), ValueError, "period="),
        (lambda: minimize(FIT, restart="fixed", period=2.5), ValueError, "whole number"),
        (lambda: minimize(FIT, restart="optimal_value"), ValueError, "optimal_value="),
        (lambda: minimize(FIT, mu=1), ValueError, "does not use mu"),
        (lambda: minimize(FIT, momentum="linear", damping=1), ValueError, "at least 2"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
