"""Composite CVXPY problems: recognition, answers, duals, parameters and limits."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from composite_models import MODELS, NEAR_MISSES, NOT_LOGISTIC, Data, problem_of

import cvxrestart
from cvxrestart.restart import choices
from cvxrestart.workspace import composite_solver

WITHOUT_UNIQUE_DUALS = ("repeated bounds", "nonnegative groups")


def solve(problem, **options):
    """The statistics of a solve that the composite route answered itself."""
    problem.solve(solver="RESTART_FISTA", **options)
    stats = problem.solver_stats.extra_stats
    assert (stats.structure, stats.backend) == ("composite", "fista")
    return stats


def answer(problem):
    duals = [np.ravel(constraint.dual_value) for constraint in problem.constraints]
    return problem.value, np.concatenate([v.value.ravel() for v in problem.variables()]), duals


def oracle(problem):
    copy = cp.Problem(problem.objective, problem.constraints)
    copy.solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10, ignore_dpp=True)
    assert copy.status == cp.OPTIMAL
    return answer(copy)


def assert_agrees(problem, duals=True, **options):
    solve(problem, **options)
    assert problem.status == cp.OPTIMAL
    ours, theirs = answer(problem), oracle(problem)
    assert ours[0] == pytest.approx(theirs[0], rel=1e-7, abs=1e-7)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-6)
    for got, wanted in zip(ours[2], theirs[2], strict=True) if duals else ():
        np.testing.assert_allclose(got, wanted, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_every_spelling_gives_the_oracles_answer_and_duals(name):
    data = Data()
    problem = problem_of(MODELS[name], data)
    assert_agrees(problem, duals=name not in WITHOUT_UNIQUE_DUALS)
    for _ in range(2 * bool(problem.parameters())):
        data.redraw(problem)
        assert_agrees(problem)


@pytest.mark.parametrize("name", list(MODELS)[1::4])
def test_fista_alone_gives_the_same_answer(name):
    problem = problem_of(MODELS[name], Data(seed=1))
    assert_agrees(problem, duals=False, polish=False)
    assert problem.solver_stats.extra_stats.polish_steps == 0


def test_repeated_bounds_share_their_multiplier():
    d = Data()
    problem = problem_of(MODELS["repeated bounds"], d)
    solve(problem)
    first, slack, again = (constraint.dual_value for constraint in problem.constraints)
    np.testing.assert_allclose(first + np.pad(again, (0, 8)), 2 * d.A.T @ d.r.value, atol=1e-9)
    assert first.min() >= 0 and again.min() >= 0 and not slack.any()


@pytest.mark.parametrize("name", ["lasso", "huber", "three losses", "parameter form", "hinges"])
def test_the_history_is_of_the_users_objective(name):
    problem = problem_of(MODELS[name], Data())
    history = solve(problem, history=True, polish=False).history
    assert history.objective[-1] == pytest.approx(problem.value, rel=1e-9)
    assert history.gradient_norm[-1] < 1e-6 * history.gradient_norm[0]


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_explained_and_solved_by_another_route(name):
    model, reason = NEAR_MISSES[name]
    problem = problem_of(model, Data())
    report = cvxrestart.explain(problem)
    assert report.structure == "general" and reason in str(report)
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(oracle(problem)[0], rel=1e-5)


@pytest.mark.parametrize("name", NOT_LOGISTIC)
def test_other_exponential_cones_are_refused(name):
    with pytest.raises(cp.SolverError, match="logistic"):
        problem_of(NOT_LOGISTIC[name], Data()).solve(solver="RESTART_FISTA")


@pytest.mark.parametrize("rule", choices("restart"))
@pytest.mark.parametrize("metric", choices("metric"))
def test_every_rule_and_metric_serves_cvxpy_problems(rule, metric):
    problem = problem_of(MODELS["lasso"], Data(rows=20, size=30))
    best = cp.Problem(problem.objective).solve(solver="RESTART_FISTA")
    needs = {"fixed": {"period": 30}, "optimal_value": {"optimal_value": best}}.get(rule, {})
    stats = solve(problem, restart=rule, metric=metric, polish=False, **needs)
    assert problem.value == pytest.approx(best, rel=1e-10)
    assert (stats.restarts > 0) == (rule != "none")


def planted(kind, condition, rng, n=40):
    """A, b, the minimiser, and the weight: b is chosen to make that point optimal."""
    U, V = (np.linalg.qr(rng.standard_normal((rows, n)))[0] for rows in (2 * n, n))
    values, weight = np.geomspace(1, 1 / condition, n), min(1e-2, 10 / condition)
    x = rng.standard_normal(n) * (rng.random(n) < 0.6)
    subgradient = np.where(x != 0, np.sign(x), rng.uniform(-0.9, 0.9, n))
    if kind == "simplex":
        x, subgradient = abs(x), 0.3 - rng.uniform(0.1, 1, n) * (x == 0)
    elif kind == "ball":
        subgradient = x / np.linalg.norm(x)
    A = U * values @ V.T
    return A, A @ x + U @ (V.T @ subgradient * weight / values), x, weight


@pytest.mark.parametrize("kind", ["lasso", "l1 ball", "simplex", "ball"])
@pytest.mark.parametrize("condition", [10, 1e5])
@pytest.mark.parametrize("scale", [1e-6, 1e12])
def test_accuracy_survives_bad_conditioning_weights_and_units(kind, condition, scale):
    rng = np.random.default_rng(0)
    A, b, wanted, weight = planted(kind, condition, rng)
    x = cp.multiply(10 ** rng.uniform(-3, 3, len(wanted)), cp.Variable(len(wanted)))
    cost = cp.sum_squares(A @ x - b) / 2 + (weight * cp.norm1(x) if kind == "lasso" else 0)
    constraints = {
        "l1 ball": [cp.norm1(x) <= abs(wanted).sum()],
        "simplex": [x >= 0, cp.sum(x) == wanted.sum()],
        "ball": [cp.norm(x) <= np.linalg.norm(wanted)],
    }
    assert solve(cp.Problem(cp.Minimize(scale * cost), constraints.get(kind))).status == "optimal"
    np.testing.assert_allclose(x.value, wanted, atol=1e-5)


def test_a_kernel_machine_moves_pairs_of_variables():
    """Its worst violators are all of one class, and cannot move under the equality alone."""
    rng = np.random.default_rng(0)
    points = rng.standard_normal((200, 2))
    labels = np.where(points[:, 0] * points[:, 1] > 0.3, 1, -1)
    kernel = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2)) + 0.01 * np.eye(200)
    a = cp.Variable(200)
    cost = cp.quad_form(a, cp.psd_wrap(kernel * np.outer(labels, labels))) / 2 - cp.sum(a)
    assert_agrees(cp.Problem(cp.Minimize(cost), [a >= 0, a <= 10, labels @ a == 0]))


def test_plain_c_stands_in_for_blas(monkeypatch):
    d = Data(rows=400, size=300)
    first, second = (problem_of(MODELS["elastic net"], d) for _ in range(2))
    solve(first)
    with_blas = d.x.value
    monkeypatch.setattr(composite_solver, "_routine", lambda name: None)
    solve(second)
    np.testing.assert_allclose(d.x.value, with_blas, atol=1e-12)


def test_a_path_is_warm_started_and_keeps_exact_zeros():
    d, weight = Data(rows=60, size=150), cp.Parameter(nonneg=True, name="weight", value=1.0)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(d.fit / 2 + weight * d.l1)))
    grid = np.abs(d.A.T @ d.b).max() * np.geomspace(1.1, 0.02, 20)
    warm = [program.solve(weight=value) for value in grid]
    cold = [program.solve(weight=value, warm_start=False) for value in grid]
    assert sum(r.iterations for r in warm) < sum(r.iterations for r in cold)
    assert not warm[0]["x"].any() and 0 < np.count_nonzero(warm[-1]["x"]) <= 60
    for a, b in zip(warm, cold, strict=True):
        np.testing.assert_allclose(a["x"], b["x"], atol=1e-10)


def test_an_infinite_bound_is_no_bound():
    d = Data()
    bounds = d.x <= np.where(d.c > 0, 0.1, np.inf)
    solve(cp.Problem(cp.Minimize(d.fit), [bounds]))
    assert bounds.dual_value.any() and not bounds.dual_value[d.c <= 0].any()
    np.testing.assert_allclose(bounds.dual_value, -2 * d.A.T @ d.r.value, atol=1e-9)


def test_parameters_may_be_zero_or_infinite():
    d = Data()
    weights, upper, radius = d.free(d.n), cp.Parameter(d.n, value=d.w), cp.Parameter(value=1.0)
    cost = d.fit + 5 * cp.norm1(cp.multiply(weights, d.x))
    problem = cp.Problem(cp.Minimize(cost), [d.x <= upper, cp.norm(d.x) <= radius])
    values = weights.value, upper.value, radius.value
    infinity = 1e30  # CVXPY 1.8 refuses inf, which we store as this
    weights.value, upper.value, radius.value = np.zeros(d.n), np.full(d.n, infinity), infinity
    solve(problem)
    np.testing.assert_allclose(d.x.value, np.linalg.lstsq(d.A, d.b)[0], atol=1e-10)
    radius.value = 0
    solve(problem)
    assert not d.x.value.any()
    weights.value, upper.value, radius.value = values
    assert_agrees(problem)


def test_a_failed_solve_does_not_spoil_the_next():
    d = Data()
    lower = d.free()
    problem = cp.Problem(cp.Minimize(d.fit), [d.x >= lower, cp.sum(d.x) == 1])
    for value in (0.0, 1.0, -0.1, 1e9, 0.05):
        lower.value = value
        if value * d.n > 1:
            problem.solve(solver="RESTART_FISTA")
            assert problem.status == cp.INFEASIBLE
        else:
            assert_agrees(problem)


@pytest.mark.parametrize(
    "model",
    [
        lambda d: d.fit + d.c @ d.x,
        lambda d: d.fit + d.c @ d.x + 0.01 * d.l1,
        lambda d: cp.sum_squares(d.x[1:]) - d.x[0],
    ],
)
def test_an_unbounded_problem_is_not_called_optimal(model):
    problem = problem_of(model, Data(rows=6))
    problem.solve(solver="RESTART_FISTA")
    assert problem.status == cp.UNBOUNDED


@pytest.mark.parametrize(
    "model", [lambda d: d.logit + d.c @ d.x, lambda d: (d.logit, d.x >= 1, d.l1 <= 1)]
)
def test_a_logistic_problem_without_a_minimiser_raises(model):
    with pytest.raises(cp.SolverError):
        problem_of(model, Data(rows=6)).solve(solver="RESTART_FISTA")


def test_separable_classes_reach_the_infimum():
    problem = problem_of(lambda d: d.logit, Data(rows=6))
    assert solve(problem).status == "optimal" and problem.value < 1e-9


def test_a_stiff_banded_problem_is_handed_over_early():
    size = 3000
    signal, x = np.cumsum(np.random.default_rng(0).standard_normal(size)), cp.Variable(size)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x - signal) + 1e7 * cp.sum_squares(cp.diff(x, 2)))
    )
    problem.solve(solver="RESTART_FISTA")
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    wanted = sp.linalg.spsolve((sp.eye_array(size) + 1e7 * D.T @ D).tocsc(), signal)
    assert problem.solver_stats.num_iters < 3000
    np.testing.assert_allclose(x.value, wanted, atol=1e-4)


@pytest.mark.parametrize("limit", [{"max_iter": 3}, {"time_limit": 1e-9}])
def test_a_limit_returns_a_feasible_iterate(limit):
    d = Data(rows=60, size=90)
    problem = problem_of(MODELS["simplex"], d)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stats = solve(problem, **limit)
    assert problem.status == cp.USER_LIMIT and stats.iterations <= 3
    assert d.x.value.min() >= 0 and d.x.value.sum() == pytest.approx(1)
    assert problem.value < np.sum((d.A.mean(axis=1) - d.b) ** 2)
    assert_agrees(problem)


def test_a_compiled_problem_can_be_pickled():
    program = cvxrestart.compile(problem_of(MODELS["parameter weight"], Data()))
    first = program.solve()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(program)).solve()["x"], first["x"])
