"""Output references, and the steady states that the target calculation gives them."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpc_cases import FORMULATIONS, cart, on, solve_sharply, tanks
from numpy.testing import assert_allclose

from cvxrestart import mpc


def nearest_outputs(system, y_ref, weights):
    x, u = cp.Variable(system.n), cp.Variable(system.m)
    y = system.y_op + system.C @ x + system.D @ u
    constraints = [x == system.A @ x + system.B @ u]
    limited = [(system.u_op + u, system.u_bounds), *([(y, system.y_bounds)] * bool(len(system.E)))]
    for signal, (low, high) in limited:
        constraints += [low <= signal, signal <= high]
    solve_sharply(cp.Problem(cp.Minimize(weights @ cp.square(y - y_ref)), constraints))
    return y.value


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_targets_are_the_nearest_admissible_steady_states(seed, m, p, integrates):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.uniform(-0.8, 0.8, (4, 4)))
    A[0, 0] = 1 if integrates else 1.2
    B, C, D = (rng.normal(size=shape) for shape in ((4, m), (p, 4), (p, m)))
    system = mpc.LinearSystem(A, B, C=C, D=D, u_bounds=(-1, 2), u_op=0.5, y_op=3)
    weights, y_ref = rng.uniform(0.1, 10, p), rng.normal(3, 5, p)
    controller = mpc.LaxMPC(system, 3, Qy=weights, R=0.1)
    controller(np.zeros(4), y_ref=y_ref)
    x, u = (controller.problem.param_dict[name].value for name in ("xr", "ur"))
    assert_allclose(system.step(x, u), x, atol=1e-8)
    assert (np.abs(u - 0.5) <= 1.5 + 1e-8).all()
    assert_allclose(system.output(x, u), nearest_outputs(system, y_ref, weights), atol=1e-4)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    "system, y_ref",
    [
        (tanks(y_bounds=(0, [13, 20])), [15, 13]),
        (tanks(C=np.eye(3, 4)), [13, 13, 3]),
        (tanks(C=np.eye(1, 4)), [13.5]),
    ],
    ids=["beyond a bound", "more outputs", "more inputs"],
)
def test_loops_settle_at_the_nearest_outputs(formulation, system, y_ref):
    weights = np.arange(1, system.p + 1)
    controller = on(system, formulation, 25, Qy=weights, Rdu=0.1)
    run = mpc.simulate(controller, system.x_op, y_ref=y_ref, steps=200)
    assert_allclose(run.y[-1], nearest_outputs(system, y_ref, weights), atol=2e-4)


@pytest.mark.parametrize("formulation", ["lax", "tracking", "harmonic"])
@pytest.mark.parametrize(
    "system, y_ref",
    [(tanks(), [25, 12]), (tanks(C=np.eye(1, 4), u_bounds=(0, [3.1, 6])), [14])],
    ids=["out of reach", "a spare input takes over"],
)
def test_loops_settle_there_with_a_saturated_input(formulation, system, y_ref):
    weights = np.arange(1, system.p + 1)
    controller = on(system, formulation, 20, Qy=weights, R=0.01, Rdu=0.1)
    run = mpc.simulate(controller, system.x_op, y_ref=y_ref, steps=400)
    assert_allclose(run.y[-1], nearest_outputs(system, y_ref, weights), atol=1e-3)
    assert run.u[-1, 0] == pytest.approx(system.u_bounds[1][0], abs=2e-4)


def test_spare_inputs_go_to_the_preferred_values():
    system = mpc.LinearSystem(0.5, [[1, 1]], C=1)
    controller = mpc.LaxMPC(system, 10, Qy=1, R=0.1)
    for preferred, expected in (None, [1, 1]), ([2, 0], [2, 0]), ([3, 0], [2.5, -0.5]):
        run = mpc.simulate(controller, 0, None, preferred, y_ref=4)
        assert_allclose(run.u[-1], expected, atol=1e-6)


@pytest.mark.parametrize("forecast", [3.0, [3.0, 3.1]], ids=["constant", "varying"])
def test_a_load_beyond_the_input_does_not_drag_the_output_to_its_target(forecast):
    room = mpc.LinearSystem(0.95, 0.05, C=1, Bd=0.05, u_bounds=(0, 5))
    assert mpc.LaxMPC(room, 20, Qy=1, R=0.01)(1, y_ref=1, d=forecast) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_y_ref_and_x_ref_mix_with_either_weight(formulation):
    for weights in {"Q": 1}, {"Qy": 1}:
        controller = on(cart(), formulation, 20, R=0.01, **weights)
        for reference in {"y_ref": 1}, {"x_ref": [1, 0]}:
            run = mpc.simulate(controller, [0, 0], steps=200, **reference)
            assert_allclose(run.x[-1], [1, 0], atol=1e-4)


def test_a_measured_disturbance_leaves_the_outputs_of_x_ref_alone():
    system = tanks(Bd=[0.02, 0, 0, 0])
    run = mpc.simulate(mpc.LaxMPC(system, 20, 1, 0.1), system.x_op, system.x_op, d=1, steps=300)
    assert_allclose(run.y[-1], system.y_op, atol=1e-6)


def test_the_offset_weight_may_have_the_size_of_the_outputs():
    system, y_ref = tanks(), [13, 12]
    on_outputs = mpc.TrackingMPC(system, 10, Qy=1, Rdu=1, T=[5, 7])
    on_states = mpc.TrackingMPC(system, 10, Qy=1, Rdu=1, T=[5, 7, 0, 0])
    assert_allclose(on_outputs(system.x_op, y_ref=y_ref), on_states(system.x_op, y_ref=y_ref))


def test_a_fixed_terminal_set_that_excludes_the_target_warns():
    system = cart(x_bounds=(-5, 5))
    terminal = mpc.Ellipsoid(1, [0, 0], r=0.5)
    controller = mpc.EllipMPC(system, 20, Qy=1, R=1, terminal=terminal)
    with pytest.warns(UserWarning, match="follow_reference"):
        controller([0, 0], y_ref=2)
