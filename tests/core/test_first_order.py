"""FISTA and ADMM run when they are asked for, undisturbed, and every report says what ran."""

import cvxpy as cp
import numpy as np
import pytest
from core_models import KINDS, at, formulation, random_plant, regulator
from oracles import assert_agrees, read

import cvxrestart

STATE = [1.4, -0.7, 0.7, 0.7]
FISTA_OPTIONS = [
    {"restart": "gradient"},
    {"restart": "fixed", "period": 7},
    {"on_restart": "keep"},
    {"algorithm": "mfista"},
    {"momentum": "linear"},
    {"metric": "diagonal"},
    {"history": True},
]


def mpc():
    A, B, _ = random_plant(0)
    return at(regulator(A, B, 15, r=0.01, u_max=0.3, x_max=3), STATE)


def lasso():
    rng, x = np.random.default_rng(0), cp.Variable(20)
    fit = cp.sum_squares(rng.standard_normal((30, 20)) @ x - rng.standard_normal(30))
    return cp.Problem(cp.Minimize(fit + cp.norm1(x)))


def linear_program():
    rng, x = np.random.default_rng(0), cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum(x)), [rng.standard_normal((20, 5)) @ x <= 1])


def ill_conditioned():
    """Two nearly parallel constraints are active, so an iteration has far to go."""
    x, rows = cp.Variable(3), np.array([[1, 1e-4, 0], [1, -1e-4, 0]])
    target = rows.T @ [1, 30]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [rows @ x <= 0])


@pytest.mark.parametrize("build", [mpc, lasso, linear_program])
@pytest.mark.parametrize("options", [*FISTA_OPTIONS, {"rho": 2.0}], ids=str)
def test_an_option_that_steers_a_method_makes_it_run(build, options):
    problem, method = build(), "admm" if "rho" in options else "fista"
    result = cvxrestart.compile(problem, **options).solve()
    assert (result.status, result.backend, result.methods[0]) == ("optimal", method, method)
    assert result.iterations > result.polish_steps
    assert cvxrestart.explain(problem, **options).methods[0] == method
    assert_agrees(problem, read(problem, result))


def test_it_runs_from_a_warm_start_too():
    program = cvxrestart.compile(mpc())
    assert program.solve().methods == ("active set",)
    result = program.solve(x0=np.multiply(STATE, 0.99), history=True)
    assert "fista" in result.methods and len(result.history.objective) > 0
    assert program.solve(x0=STATE, history=False).methods == ("active set",)


def test_a_named_backend_prevails():
    result = cvxrestart.compile(mpc(), backend="admm", restart="doubling").solve()
    assert result.methods[0] == "admm"


def test_rho_does_not_make_a_logistic_loss_fail():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.logistic(x)) + cp.sum_squares(x)))
    result = cvxrestart.compile(problem, rho=1.0).solve()
    assert (result.status, result.backend) == ("optimal", "fista")


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"backend": "admm"}], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_explain_names_the_method_that_starts(kind, options):
    problem = at(formulation(kind, 1)[0], STATE)
    planned = cvxrestart.explain(problem, **options).methods
    ran = cvxrestart.compile(problem, max_iter=2000, **options).solve().methods
    assert set(ran) <= set(planned)
    # Newton's method has nothing to start from in the first solve of a flat cost.
    assert planned[0] in ran or (planned[0] == "newton" and planned[1] in ran)


def test_the_tables_name_what_ran(capsys):
    problem = mpc()
    problem.solve(solver="RESTART_FISTA", verbose=True)
    assert "methods: active set;" in capsys.readouterr().out
    assert "methods:   active set, then interior point, then fista" in str(
        cvxrestart.explain(problem)
    )
    comparison = cvxrestart.compare(problem, ["RESTART_FISTA", "none", "CLARABEL"])
    assert [row["methods"] for row in comparison.records()] == ["active set", "fista", ""]
    assert "active set" in str(comparison)


def test_the_question_of_feasibility_leaves_the_sequence_alone_and_is_counted():
    options = {"polish": False, "restart": "none", "history": True, "metric": "diagonal"}
    result = cvxrestart.compile(ill_conditioned(), max_iter=5000, **options).solve()
    history = result.history
    assert (result.methods, result.restarts) == (("fista", "interior point"), 0)
    gaps = np.diff(history.iteration) - 1
    assert np.flatnonzero(gaps).tolist() == [2999]
    assert len(history.iteration) + gaps.sum() == result.iterations == 5000
    # Without its momentum, the next step would gain hundreds of times less than the last.
    before, after = -np.diff(history.objective)[2998:3000]
    assert after == pytest.approx(before, rel=0.01)


def test_the_attempts_of_newtons_method_leave_it_alone_too():
    """No method can meet these tolerances, so the bursts go on."""
    options = {"restart": "none", "history": True, "eps_abs": 1e-300, "eps_rel": 0}
    alone = cvxrestart.compile(ill_conditioned(), polish=False, max_iter=200, **options).solve()
    mixed = cvxrestart.compile(ill_conditioned(), max_iter=200, **options).solve()
    steps = len(mixed.history.objective)
    assert mixed.polish_steps > 0 and steps > 125
    np.testing.assert_allclose(mixed.history.objective, alone.history.objective[:steps], 1e-12)


@pytest.mark.parametrize("backend", ["fista", "admm"])
def test_a_cold_solve_does_not_depend_on_the_solves_before(backend):
    program = cvxrestart.compile(mpc(), backend=backend, polish=False, warm_start=False)
    first = program.solve(x0=STATE)
    program.solve(x0=[0.2, 1, -1, 0.5])
    again = program.solve(x0=STATE)
    assert again.iterations == first.iterations
    np.testing.assert_array_equal(again["u"], first["u"])


def mean_iterations(kind, **options):
    counts = []
    for seed in range(5):
        problem = at(formulation(kind, seed)[0], np.multiply(STATE, 0.5))
        problem.solve(**options)
        counts += [problem.solver_stats.num_iters] if problem.status == "optimal" else []
    return np.mean(counts)


@pytest.mark.parametrize("kind", ["plain", "equality", "rates", "tracking", "exact penalty"])
def test_admm_takes_fewer_iterations_than_osqp(kind):
    tolerances = {"eps_abs": 1e-6, "eps_rel": 1e-6}
    ours = mean_iterations(kind, solver="RESTART_ADMM", polish=False, **tolerances)
    assert ours < mean_iterations(kind, solver="OSQP", check_termination=1, **tolerances)


def test_the_shrinking_metric_saves_iterations():
    alone = {"solver": "RESTART_FISTA", "backend": "fista", "polish": False}
    fixed = mean_iterations("tracking", metric="diagonal", **alone)
    assert mean_iterations("tracking", **alone) < 0.8 * fixed
