"""Each method of the conic route gives the oracle's values and duals."""

import cvxpy as cp
import numpy as np
import pytest
from core_models import (
    BACKENDS,
    KINDS,
    at,
    extended,
    formulation,
    random_plant,
    regulator,
    tracking,
)
from oracles import assert_agrees, oracle, read

import cvxrestart
from cvxrestart.core.binding import TARGETS
from cvxrestart.restart import choices


def closed_loop(problem, A, B, rng, steps=5, **options):
    program, state = cvxrestart.compile(problem, **options), rng.uniform(-1.2, 1.2, len(A))
    for _ in range(steps):
        result = program.solve(x0=state)
        yield at(problem, state), result
        moved = A @ state + B @ result["u"][:, 0] if result.status == "optimal" else state / 2
        state = moved + 0.05 * rng.standard_normal(len(A))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("kind", KINDS)
def test_closed_loop(kind, backend):
    statuses = set()
    for problem, result in closed_loop(*formulation(kind, KINDS.index(kind)), backend=backend):
        assert_agrees(problem, read(problem, result))
        assert result.backend == ("admm" if backend == "admm" else "fista")
        statuses.add(result.status)
    assert "optimal" in statuses


@pytest.mark.parametrize("backend", ["fista", "admm"])
@pytest.mark.parametrize("kind", ["plain", "ball", "tracking", "l1", "thrust", "friction"])
def test_the_iteration_alone_reaches_the_answer(kind, backend):
    options = {"backend": backend, "polish": False, "eps_abs": 1e-8, "eps_rel": 1e-8}
    for problem, result in closed_loop(*formulation(kind, 1), steps=2, **options):
        assert (result.status, result.finished_by, result.polish_steps) == (
            "optimal",
            "iteration",
            0,
        )
        assert_agrees(problem, read(problem, result))


@pytest.mark.parametrize("kind", ["plain", "equality", "tracking", "l1", "exact penalty"])
def test_the_default_needs_no_new_factor_in_a_loop(kind):
    results = [result for _, result in closed_loop(*formulation(kind, 2), steps=8)]
    assert [result.factorizations for result in results[1:]] == [0] * 7
    assert {result.finished_by for result in results} <= {"active set", "unconstrained"}


@pytest.mark.parametrize("on_restart", choices("on_restart"))
@pytest.mark.parametrize("rule", [r for r in choices("restart") if r != "optimal_value"])
def test_every_restart_rule_serves_the_dual_fista(rule, on_restart):
    A, B, _ = random_plant(0)
    problem = at(regulator(A, B, 15, r=0.01, u_max=0.3, x_max=3), [1.4, -0.7, 0.7, 0.7])
    options = {"restart": rule, "on_restart": on_restart, "period": 30 if rule == "fixed" else None}
    result = cvxrestart.compile(problem, backend="fista", polish=False, **options).solve()
    assert_agrees(problem, read(problem, result))
    assert (result.restarts > 0) == (rule != "none")


def test_restarts_shorten_the_dual_fista():
    A, B, _ = random_plant(0)
    program = cvxrestart.compile(
        regulator(A, B, 15, r=0.01, u_max=0.3, x_max=3), polish=False, metric="diagonal"
    )
    counts = [
        program.solve(x0=[1.4, -0.7, 0.7, 0.7], restart=rule, warm_start=False).iterations
        for rule in ("gradient", "none")
    ]
    assert counts[0] < counts[1] / 2


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("q", [1.0, (1.0, 0.0, 2.0, 0.0)])
def test_extended_admm(q, polish):
    A, B, rng = random_plant(3, radius=0.95)
    options = {"backend": "eadmm", "polish": polish, "eps_abs": 1e-8, "eps_rel": 1e-8}
    for problem, result in closed_loop(tracking(A, B, 8, q), A, B, rng, steps=3, **options):
        assert (result.status, result.backend) == ("optimal", "eadmm")
        assert_agrees(problem, read(problem, result))


def test_extended_admm_by_name():
    problem = at(tracking(*random_plant(3, radius=0.95)[:2], 8), np.full(4, 0.3))
    want = oracle(problem).value
    assert problem.solve(solver="RESTART_EADMM") == pytest.approx(want, rel=1e-7)
    assert problem.solver_stats.extra_stats.backend == "eadmm"


def test_the_safeguard_takes_over_when_three_blocks_stop_converging():
    problem = at(tracking(*random_plant(3, radius=0.95)[:2], 8), np.full(4, 0.3))
    options = {"published": True, "eps_abs": 1e-7, "rho": 1e3, "rho_stiff": 1e-3}
    result = cvxrestart.compile(problem, backend="eadmm", **options).solve()
    assert result.restarts == 1
    assert_agrees(problem, read(problem, result))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x, u: (0, [u[0] + u[1] <= 0.6]), "coupled constraints"),
        (lambda x, u: (cp.sum_squares(x[0, 2]), []), "deviations from a steady state"),
    ],
)
def test_extended_admm_says_why_it_does_not_fit(change, reason):
    problem = at(tracking(*random_plant(3)[:2], 8), np.zeros(4))
    problem = extended(problem, *change(problem.var_dict["x"], problem.var_dict["u"]))
    with pytest.raises(cp.SolverError, match=reason):
        problem.solve(solver="RESTART_EADMM")
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(oracle(problem).value, rel=1e-7)


def test_other_misfits_are_explained():
    problem = at(formulation("rates", 0)[0], np.zeros(4))
    with pytest.raises(cp.SolverError, match="its structure is 'mpc'"):
        problem.solve(solver="RESTART_FISTA", backend="eadmm")
    with pytest.raises(cp.SolverError, match="not diagonal"):
        problem.solve(solver="RESTART_FISTA", published=True)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kind", ["equality", "thrust", "linear"])
def test_every_instruction_set_that_this_processor_has(target, kind, monkeypatch):
    monkeypatch.setenv("CVXRESTART_KERNELS", target)
    for backend in ("auto", "admm"):
        for problem, result in closed_loop(*formulation(kind, 5), steps=2, backend=backend):
            assert_agrees(problem, read(problem, result))


def test_a_matrix_is_factored_again_only_when_it_changes():
    A, B, _ = random_plant(1)
    x, u, dynamics = cp.Variable((4, 9)), cp.Variable((2, 8)), cp.Parameter((4, 4), name="A")
    steps = [x[:, 0] == cp.Parameter(4, name="x0"), x[:, 1:] == dynamics @ x[:, :-1] + B @ u]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), [*steps, u <= 0.1])
    program = cvxrestart.compile(problem)
    for scale, state, factored in [(1, 1, True), (1, 2, False), (0.5, 2, True), (0, 1, True)]:
        dynamics.value = scale * A
        result = program.solve(x0=at(problem, np.full(4, state)).param_dict["x0"].value)
        assert (result.factorizations > 0) == factored
        assert_agrees(problem, read(problem, result))
