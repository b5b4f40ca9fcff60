import pickle

import cvxpy as cp
import numpy as np
import pytest
from mpc_cases import FORMULATIONS, declare, solve_sharply, two_states
from numpy.testing import assert_allclose

from cvxrestart import mpc

MASSES = mpc.plants.masses()
START = np.zeros(6), MASSES.x_ref, MASSES.u_ref


def test_weights_may_be_scalars_vectors_or_matrices():
    near = np.full(6, 0.01)
    inputs = [declare("lax", MASSES, Q=Q)(near) for Q in (2, [2] * 6, 2 * np.eye(6))]
    assert_allclose(inputs, [inputs[0]] * 3, atol=1e-9)
    assert np.abs(inputs[0] - declare("lax", MASSES, Q=1)(near)).max() > 1e-2


@pytest.mark.parametrize("Q", [np.ones((2, 2)), [1, 0], 0], ids=["rank one", "diagonal", "zero"])
def test_weights_may_be_singular(Q):
    controller = mpc.LaxMPC(two_states(), 4, Q, 1, T=1)
    controller([2, 1])
    x, u = controller.plan
    cost = np.sum(x[:-1] @ controller.Q * x[:-1]) + np.sum(u**2) + x[-1] @ x[-1]
    assert solve_sharply(controller.problem) == pytest.approx(cost, rel=1e-6)


def test_references_default_to_steady_states():
    plant = mpc.plants.reactor()
    controller = declare("lax", plant)
    assert_allclose(controller(plant.system.x_op), plant.system.u_op, atol=1e-3)
    assert_allclose(controller(plant.x_ref, plant.x_ref), plant.u_ref, atol=1e-3)


def test_plan_and_problem_describe_the_last_call_even_if_its_arrays_change():
    controller, x = declare("lax", MASSES), np.full(6, 0.01)
    assert controller.plan is None
    u = controller(x, *START[1:])
    plan, expected = controller.plan, u.copy()
    x[:], u[:] = 0.1, 0
    solve_sharply(controller.problem)
    controller(x)
    assert (plan.x.shape, plan.u.shape) == ((11, 6), (10, 2))
    assert_allclose(plan.u[0], expected, atol=1e-6)
    assert_allclose(plan.x, controller.x.value, atol=1e-4)


def test_users_add_costs_constraints_and_parameters():
    controller, previous = declare("lax", MASSES), cp.Parameter((1, 2), value=np.zeros((1, 2)))
    controller(*START)
    moves = cp.diff(cp.vstack([previous, controller.u]), axis=0)
    controller.add(cp.sum_squares(moves), cp.abs(moves) <= 0.1)
    assert_allclose(controller(*START), [0.1, 0.1], atol=1e-5)
    previous.value = np.full((1, 2), 0.2)
    assert_allclose(controller(*START), [0.3, 0.3], atol=1e-5)
    assert controller.result.value == pytest.approx(solve_sharply(controller.problem), rel=1e-5)


def test_a_rejected_addition_leaves_the_controller_as_it_was():
    controller = declare("lax", MASSES)
    u, problem = controller(*START), controller.problem
    with pytest.raises(cp.DCPError):
        controller.add(-cp.sum_squares(controller.u))
    with pytest.raises(TypeError, match="constraints="):
        controller.add([controller.u <= 0])
    assert controller.problem is problem
    assert_allclose(controller(*START), u, atol=1e-6)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_an_infeasible_step_raises_and_the_next_one_works(formulation):
    controller = declare(formulation, MASSES)
    u = controller(*START)
    with pytest.raises(mpc.InfeasibleError, match="infeasible.*N = 10"):
        controller(np.ones(6), *START[1:])
    assert controller.plan is None
    controller.problem.solve(solver="CLARABEL")
    assert controller.problem.status == "infeasible"
    assert_allclose(controller(*START), u, atol=1e-4)


def test_an_unfinished_solve_raises_unless_accepted():
    options = {"max_iter": 2, "polish": False, "backend": "admm"}
    strict = declare("lax", MASSES, **options)
    with pytest.raises(cp.SolverError, match="accept_limit"):
        strict(*START)
    assert strict.plan is None
    lenient = declare("lax", MASSES, accept_limit=True, **options)
    assert np.abs(lenient(*START)).max() <= 0.8
    assert lenient.result.status != "optimal"


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((np.zeros(5),), "x must have 6 entries"),
        ((np.zeros(6), [1, 2]), "x_ref must have 6 entries"),
        ((np.zeros(6), None, np.zeros(3)), "u_ref must have 2 entries"),
        ((np.full(6, np.nan),), "NaN"),
        ((None,), "x must hold real numbers"),
    ],
)
def test_bad_calls_are_named_and_harmless(arguments, message):
    controller = declare("lax", MASSES)
    u = controller(*START)
    with pytest.raises(ValueError, match=message):
        controller(*arguments)
    assert controller.plan is None
    assert_allclose(controller(np.zeros((6, 1)), list(MASSES.x_ref)), u, atol=1e-6)


@pytest.mark.parametrize(
    "formulation, options, message",
    [
        ("lax", {"N": 0}, "N must be a positive integer"),
        ("lax", {"N": 2.5}, "N must be a positive integer"),
        ("lax", {"Q": np.eye(5)}, "Q must be a scalar, a vector of 6"),
        ("lax", {"R": [[1, 2], [2, 1]]}, "R must be positive semidefinite.*-1"),
        ("lax", {"R": [[1, 1], [0, 1]]}, "R is not symmetric"),
        ("lax", {"T": -1}, "T must be positive semidefinite"),
        ("lax", {"soft": 0}, "soft must be positive"),
        ("lax", {"soft": True}, "quadratic price"),
        ("lax", {"soft_linear": 1}, "quadratic price"),
        ("lax", {"terminal": mpc.Ellipsoid(1, np.zeros(6))}, "must be an mpc.Polyhedron"),
        ("equ", {"epsilon": 1}, "epsilon"),
        ("ellip", {"terminal": mpc.Ellipsoid(1, [0, 0])}, "terminal has 2 states"),
        ("ellip", {"terminal": mpc.Ellipsoid(1, np.zeros(6)), "follow_reference": True}, "gain K"),
        ("tracking", {"S": np.eye(6)}, "S must be a scalar"),
        ("tracking", {"margin": -1}, "margin must be a nonnegative"),
        ("harmonic", {"Th": -1}, "Th must be positive semidefinite"),
        ("harmonic", {"w": -1}, "w must be a nonnegative"),
        ("harmonic", {"harmonics": 0}, "harmonics must be a positive integer"),
    ],
)
def test_bad_declarations_are_named(formulation, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        declare(formulation, MASSES, **options)


def test_a_controller_can_be_sent_to_another_process():
    controller, near = declare("tracking", MASSES), np.full(6, 0.01)
    u = controller(near)
    assert_allclose(pickle.loads(pickle.dumps(controller))(near), u, atol=1e-6)


def test_an_aliased_frequency_warns():
    with pytest.warns(UserWarning, match="radians per sample"):
        declare("harmonic", MASSES, w=5)
