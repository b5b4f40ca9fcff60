"""LPs, QPs and SOCPs without any structure, with planted answers and planted faults."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from core_models import BACKENDS
from oracles import assert_agrees, read

import cvxrestart

every_backend = pytest.mark.parametrize("backend", BACKENDS)


def planted(seed, kind, spread=0.0, n=40):
    """A problem built from its own optimality conditions, degenerate ones included."""
    rng = np.random.default_rng(seed)
    rows, columns = 10 ** rng.uniform(-spread, spread, 70), 10 ** rng.uniform(-spread, spread, n)
    A = sp.random_array((70, n), density=0.15, rng=rng, data_sampler=rng.standard_normal).toarray()
    A = rows[:, None] * A * columns
    best, x = rng.standard_normal(n) / columns, cp.Variable(n)
    y = np.r_[rng.standard_normal(10), rng.random(60) * (rng.random(60) < 0.4)] / rows
    slack = rows * rng.random(70) * (y == 0) * (rng.random(70) < 0.8)
    constraints = [A[:10] @ x == A[:10] @ best, A[10:] @ x <= A[10:] @ best + slack[10:]]
    q, cost = -A.T @ y, 0
    if kind == "qp":
        root = rng.standard_normal((n // 4, n)) * columns
        cost, q = cp.sum_squares(root @ x) / 2, q - root.T @ root @ best
    for size in (2, 3, 30) if kind == "socp" else ():
        M, d = rng.standard_normal((size, n)) * columns, rng.standard_normal(n) * columns
        length = np.linalg.norm(M @ best)
        constraints += [cp.norm(M @ x) <= d @ (x - best) + length]
        q = q - M.T @ M @ best / length + d
    problem = cp.Problem(cp.Minimize(cost + q @ x), constraints)
    x.value = best
    return problem, problem.objective.value


@every_backend
@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("kind", ["lp", "qp", "socp"])
def test_planted_optimum(kind, spread, backend):
    for seed in range(4):
        problem, want = planted(seed, kind, spread)
        result = cvxrestart.compile(problem, backend=backend).solve()
        assert (result.status, result.structure) == ("optimal", "general")
        assert result.value == pytest.approx(want, rel=1e-6)
    if not spread:
        assert_agrees(problem, read(problem, result))


@pytest.mark.parametrize("kind", ["lp", "qp", "socp"])
def test_admm_alone(kind):
    problem, want = planted(0, kind)
    result = cvxrestart.compile(problem, backend="admm", polish=False).solve()
    assert (result.status, result.finished_by) == ("optimal", "iteration")
    assert result.value == pytest.approx(want, rel=1e-5)


@every_backend
@pytest.mark.parametrize("kind", ["lp", "qp", "socp"])
def test_asking_for_better_than_the_optimum_is_infeasible(kind, backend):
    for seed in range(3):
        problem, best = planted(seed, kind)
        greedy = [*problem.constraints, problem.objective.expr <= best - 0.01 * abs(best)]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(problem.variables()[0])), greedy)
        assert cvxrestart.compile(problem, backend=backend).solve().status == "infeasible"


@pytest.mark.parametrize(
    "options", [{}, {"backend": "fista"}, {"backend": "admm", "polish": False}]
)
def test_unbounded_and_doubly_infeasible(options):
    x = cp.Variable(4)
    open_ended = [x[0] + x[1] >= 1, x[0] - 2 * x[2] <= 3, cp.norm(x[2:]) <= x[1] + x[0] / 2]
    cost = cp.Minimize(cp.square(x[2] - x[3]) - x[1] + x[0] / 4)
    result = cvxrestart.compile(cp.Problem(cost, open_ended), **options).solve()
    assert (result.status, result.value) == ("unbounded", -np.inf)
    # A ray of descent remains, but there is no point to start from.
    impossible = [*open_ended, x[2] + x[3] >= 1, x[2] <= 0, x[3] - x[2] <= 0]
    assert (
        cvxrestart.compile(cp.Problem(cost, impossible), **options).solve().status == "infeasible"
    )


def test_a_large_cone_keeps_the_factor_sparse():
    rng = np.random.default_rng(0)
    x, b = cp.Variable(3000), rng.standard_normal(3000)
    problem = cp.Problem(cp.Minimize(cp.norm(x - b)), [x[1:] + x[:-1] <= 0.5])
    entries = int(cvxrestart.explain(problem).facts[-1].split()[3])
    assert entries < 50 * x.size
    assert_agrees(problem, read(problem, cvxrestart.compile(problem).solve()))
