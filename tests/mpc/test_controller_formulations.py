"""Each controller solves the problem that the thesis states, and behaves as it proves."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from mpc_cases import (
    BALL_OFFSET,
    FORMULATIONS,
    STRUCTURES,
    declare,
    solve_sharply,
    two_states,
    violation,
)
from numpy.testing import assert_allclose
from papers_mpc import TABLE_6_2, closed_loop_cost

import cvxrestart
from cvxrestart import mpc

MASSES, BALL = mpc.plants.masses(), mpc.plants.ball_and_plate(position_scale=1)
BALL_TRACKING = {"T": BALL_OFFSET, "S": 0.3}
BALL_HARMONIC = {"Te": BALL_OFFSET, "Se": 0.3, "Th": BALL_OFFSET, "Sh": 0.15, "w": 0.3254}


def textbook(formulation, controller, x0, x_ref, u_ref):
    """The optimal cost and scaled inputs, from a stage-by-stage model in scaled coordinates."""
    c, physical, system, N = controller, controller.system, controller.system.scaled(), controller.N
    x0, xr = (physical.x_scale * (x - physical.x_op) for x in (x0, x_ref))
    ur = physical.u_scale * (u_ref - physical.u_op)
    A, B, n, m = system.A, system.B, system.n, system.m
    rows = np.vstack([np.eye(n + m), np.hstack([system.E, system.F])])
    low, high = np.hstack([system.x_bounds, system.u_bounds, system.y_bounds])

    def inside(x, u, which, inset=0):
        y = rows @ cp.hstack([x, u])
        lower, upper = which & np.isfinite(low), which & np.isfinite(high)
        return [(y - inset)[lower] >= low[lower], (y + inset)[upper] <= high[upper]]

    x, u = cp.Variable((N + 1, n)), cp.Variable((N, m))
    has_input, every = rows[:, n:].any(axis=1), np.full(len(rows), True)
    goals, cost, constraints = [(xr, ur)] * N, 0, [x[0] == x0]
    if formulation in ("lax", "ellip"):
        cost = cp.quad_form(x[N] - xr, c.T)
    if formulation == "lax":
        constraints += inside(x[N], np.zeros(m), ~has_input)
    elif formulation == "equ":
        constraints += [x[N] == xr]
    elif formulation == "ellip":
        offset = x[N] / physical.x_scale + physical.x_op - c.terminal.c
        constraints += [cp.norm(la.cholesky(c.terminal.P) @ offset) <= c.terminal.r]
    else:
        xe, ue = cp.Variable(n), cp.Variable(m)
        T, S = (c.T, c.S) if formulation == "tracking" else (c.Te, c.Se)
        cost = cp.quad_form(xe - xr, T) + cp.quad_form(ue - ur, S)
        goals, end, inset = [(xe, ue)] * N, xe, 1e-4
        for i in range(1, 1 + getattr(c, "harmonics", 0)):
            w, (xs, xc, us, uc) = i * c.w, (cp.Variable(size) for size in (n, n, m, m))
            cost += sum(map(cp.quad_form, (xs, xc, us, uc), (c.Th, c.Th, c.Sh, c.Sh)))
            constraints += [xs * np.cos(w) - xc * np.sin(w) == A @ xs + B @ us]
            constraints += [xs * np.sin(w) + xc * np.cos(w) == A @ xc + B @ uc]
            sin, cos = np.sin(w * np.arange(-N, 0)), np.cos(w * np.arange(-N, 0))
            goals = [
                (gx + xs * sin[j] + xc * cos[j], gu + us * sin[j] + uc * cos[j])
                for j, (gx, gu) in enumerate(goals)
            ]
            end = end + xc
            swing = cp.vstack([rows @ cp.hstack([xs, us]), rows @ cp.hstack([xc, uc])])
            inset = inset + cp.norm(swing, axis=0)
        constraints += [x[N] == end, xe == A @ xe + B @ ue, *inside(xe, ue, every, inset)]
    for j, (x_goal, u_goal) in enumerate(goals):
        cost += cp.quad_form(x[j] - x_goal, c.Q) + cp.quad_form(u[j] - u_goal, c.R)
        constraints += [x[j + 1] == A @ x[j] + B @ u[j]]
        constraints += inside(x[j], u[j], every if j else has_input)
    return solve_sharply(cp.Problem(cp.Minimize(cost), constraints)), u.value


def coupled_plant():
    """Full weights, one-sided and coupled bounds, scaling and an operating point, all at once."""
    system = mpc.LinearSystem(
        [[0.9, 0.3, 0], [-0.2, 0.9, 0.1], [0, 0, 0.7]],
        [[0, 0.1], [0.4, 0], [0.1, 0.5]],
        x_bounds=([98, -np.inf, -np.inf], [103, 5.6, np.inf]),
        u_bounds=([-1, 1], [0.55, 3.5]),
        E=[[0, 1, 1], [1, -1, 0]],
        F=[[1, 0], [0, 0]],
        y_bounds=([-np.inf, 93], [3.0, 97]),
        x_op=[100, 5, -3],
        u_op=[0, 2],
        x_scale=[0.5, 2, 1],
        u_scale=[3, 0.5],
    )
    push = np.array([0.4, -0.2])
    x_ref = system.x_op + np.linalg.solve(np.eye(3) - system.A, system.B @ push)
    Q, R = np.eye(3) + 2, np.array([[0.02, 0.01], [0.01, 0.03]])
    return mpc.plants.Plant(system, Q, R, 6, x_ref, system.u_op + push)


@pytest.mark.parametrize("plant", [MASSES, coupled_plant()], ids=["masses", "coupled"])
@pytest.mark.parametrize(
    "formulation, options", [(f, {}) for f in FORMULATIONS] + [("harmonic", {"harmonics": 2})]
)
def test_controllers_solve_the_textbook_problem(formulation, options, plant):
    controller, system = declare(formulation, plant, **options), plant.system
    controller(system.x_op, plant.x_ref, plant.u_ref)
    value, u = textbook(formulation, controller, system.x_op, plant.x_ref, plant.u_ref)
    plan = controller.plan
    assert abs(violation(system, plan.x[:-1], plan.u)) < 1e-5, "a bound should be active"
    assert controller.result.value == pytest.approx(value, rel=1e-5)
    assert_allclose(system.u_scale * (plan.u - system.u_op), u, atol=1e-4)


@pytest.mark.parametrize("formulation, structure", list(zip(FORMULATIONS, STRUCTURES, strict=True)))
@pytest.mark.parametrize(
    "plant, options",
    [(MASSES, {}), (MASSES, {"soft": 1e4}), (mpc.plants.reactor(), {}), (coupled_plant(), {})],
    ids=["masses", "soft", "reactor", "coupled"],
)
def test_structure_and_horizon_are_detected(formulation, structure, plant, options):
    problem = declare(formulation, plant, **options).problem
    report = cvxrestart.explain(problem)
    assert problem.is_dpp()
    assert (report.structure, report.horizon) == (structure, plant.N)


def test_several_harmonics_are_detected():
    report = cvxrestart.explain(declare("harmonic", MASSES, harmonics=3).problem)
    assert (report.structure, report.horizon) == ("mpc_harmonic", MASSES.N)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    "plant", [MASSES, BALL, mpc.plants.reactor()], ids=["masses", "ball", "reactor"]
)
def test_closed_loops_agree_with_stock_solvers(formulation, plant):
    controller, system = declare(formulation, plant), plant.system
    x = system.x_op
    for step in range(21):
        u = controller(x, plant.x_ref, plant.u_ref)
        if step % 10 == 0:
            solve_sharply(controller.problem)
            assert_allclose(system.u_scale * (u - controller.u.value[0]), 0, atol=1e-4)
        x = system.step(x, u)


@pytest.mark.parametrize("formulation, N", TABLE_6_2)
def test_table_6_2(formulation, N):
    assert closed_loop_cost(formulation, N) == pytest.approx(TABLE_6_2[formulation, N], rel=1e-3)


@pytest.mark.parametrize(
    "formulation, tuning",
    [
        ("tracking", BALL_TRACKING),
        ("harmonic", BALL_HARMONIC),
        ("harmonic", BALL_HARMONIC | {"harmonics": 2}),
    ],
)
def test_feasibility_survives_any_reference_jump(formulation, tuning):
    jumps = np.repeat(np.random.default_rng(0).uniform(-5, 5, (15, 8)), 8, axis=0)
    run = mpc.simulate(declare(formulation, BALL, N=5, **tuning), 0, jumps, steps=len(jumps))
    assert abs(violation(BALL.system, run.x[:-1], run.u)) < 1e-5, "a bound should be just met"


@pytest.mark.parametrize("formulation", [mpc.TrackingMPC, mpc.HarmonicMPC])
@pytest.mark.parametrize(
    "reference, nearest",
    [
        ([8, 1], [8, 1]),
        ([11.4286, 1.4286], [9.9999, 9.9999 / 8]),
        ([3, 41], [8, 1]),
    ],
    ids=["admissible", "beyond a bound", "not steady"],
)
def test_convergence_to_the_nearest_admissible_steady_state(formulation, reference, nearest):
    run = mpc.simulate(formulation(two_states(), 2, 5, 5, 10, 0.1), [0, 0], reference, 0, steps=300)
    assert_allclose(run.x[-1], nearest, atol=1e-3)


def test_harmonic_mpc_without_oscillation_is_feasible_where_tracking_mpc_is():
    controllers = (
        mpc.HarmonicMPC(two_states(), 2, 5, 5, w=0),
        mpc.TrackingMPC(two_states(), 2, 5, 5),
    )
    harmonic, tracking = (mpc.domain_of_attraction(c).area for c in controllers)
    assert harmonic == pytest.approx(tracking, rel=1e-3)


def test_suggested_frequencies_are_near_the_published_ones():
    assert declare("harmonic", BALL, N=5).w == pytest.approx(0.3254, rel=0.1)
    assert mpc.HarmonicMPC(two_states(), 2, 5, 5).w == pytest.approx(np.pi / 16, rel=0.1)
    assert declare("harmonic", mpc.plants.afti16(), harmonics=3).w * 3 <= np.pi / 2


@pytest.mark.parametrize(
    "pole, gain, expected", [(0.9, 1, 0.1055), (1, 0.2, 0.2003)], ids=["bandwidth", "crossover"]
)
def test_suggested_frequency_without_state_bounds(pole, gain, expected):
    controller = mpc.HarmonicMPC(mpc.LinearSystem(pole, gain, u_bounds=(-1, 1)), 3, 1, 1)
    assert controller.w == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("N", [1, 7])
def test_lax_mpc_without_constraints_is_lqr(N):
    system = two_states(x_bounds=None, u_bounds=None)
    A, B, x = system.A, system.B, np.array([3.0, -1.0])
    T = la.solve_discrete_are(A, B, np.eye(2), 2)
    expected = -np.linalg.solve(2 + B.T @ T @ B, B.T @ T @ A @ x)
    assert_allclose(mpc.LaxMPC(system, N=N, Q=1, R=2)(x), expected, atol=1e-6)


@pytest.mark.parametrize("shape", ["ellipsoid", "polyhedron"])
def test_terminal_sets_make_the_optimal_cost_a_lyapunov_function(shape):
    system, x, reference = MASSES.system, np.zeros(6), (MASSES.x_ref, MASSES.u_ref)
    if shape == "ellipsoid":
        controller = declare("ellip", MASSES)
    else:
        controller = declare(
            "lax", MASSES, N=7, terminal=mpc.maximal_invariant_set(system, *reference)
        )
    values = []
    for _ in range(80):
        x = system.step(x, controller(x, *reference))
        assert controller.terminal.contains(controller.plan.x[-1], 1e-4)
        values.append(controller.result.value)
    assert np.diff(values).max() < 1e-6
    assert_allclose(x, MASSES.x_ref, atol=1e-4)


def test_ellipsoid_follows_the_reference_and_shrinks_to_fit():
    system = two_states()
    terminal = mpc.design_ellipsoid(system)
    controller = mpc.EllipMPC(system, 12, 1, 1, terminal=terminal, follow_reference=True)
    run = mpc.simulate(controller, [0, 0], [8, 1], steps=60)
    assert_allclose(run.x[-1], [8, 1], atol=1e-4)
    assert controller.problem.is_dpp()
    assert 8 + controller.radius.value * np.sqrt(np.linalg.inv(terminal.P)[0, 0]) == pytest.approx(
        10
    )
    with pytest.raises(mpc.InfeasibleError, match=r"reference violates the bound of x\[0\]"):
        controller([8, 1], [16, 2])


def test_soft_constraints_rescue_a_state_beyond_its_bounds():
    plant, x = mpc.plants.afti16(), np.array([0, 5.0, 20, 0])
    with pytest.raises(mpc.InfeasibleError, match="soft="):
        declare("lax", plant, T=plant.Q)(x)
    with pytest.raises(mpc.InfeasibleError):
        declare("lax", plant, T=plant.Q, soft=[1, np.inf, 1, 1])(x)
    controller = declare("lax", plant, T=plant.Q, soft=1e3)
    u = controller(x)
    solve_sharply(controller.problem)
    assert_allclose(u, controller.u.value[0], atol=1e-4)
    assert np.abs(mpc.simulate(controller, x, steps=40).x[-1, 1]) < 0.5


def test_a_linear_price_makes_soft_constraints_exact():
    def plan(**options):
        controller = declare("lax", coupled_plant(), **options)
        controller([100, 5, -3], [103, 6, -2])
        return controller.plan.u

    assert_allclose(plan(soft=10, soft_linear=1e3), plan(), atol=1e-4)
    assert np.abs(plan(soft=10) - plan()).max() > 1e-2
