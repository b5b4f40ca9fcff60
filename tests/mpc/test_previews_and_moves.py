"""References and disturbances that are known ahead, and limits on the moves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpc_cases import FORMULATIONS, cart, on, tanks, violation
from numpy.testing import assert_allclose

from cvxrestart import mpc

STEPS = np.arange(400)[:, None]


def oscillation(system, w, u_phasor):
    x_phasor = np.linalg.solve(np.exp(1j * w) * np.eye(system.n) - system.A, system.B @ u_phasor)
    return system.x_op + (np.exp(1j * w * STEPS) * x_phasor).real


def rms(error):
    return np.sqrt(np.mean(error**2))


@pytest.mark.parametrize("harmonics", [1, 2])
@pytest.mark.parametrize("reference", ["x_ref", "y_ref"])
@pytest.mark.parametrize(
    "system, u_phasor",
    [
        (cart(x_bounds=(-3, 3), du_bounds=(-0.5, 0.5)), [0.8]),
        (tanks(D=[[0.1, 0], [0, 0]], du_bounds=(-1, 1)), [1, 0.5j]),
    ],
    ids=["cart", "tanks"],
)
def test_harmonic_mpc_tracks_a_sinusoid_exactly(system, u_phasor, reference, harmonics):
    w, u_phasor = 0.2, np.array(u_phasor)
    x = oscillation(system, w, u_phasor)
    if harmonics == 2:
        x += oscillation(system, 2 * w, 0.3 * u_phasor) - system.x_op
    path = x if reference == "x_ref" else system.output(x)
    controller = mpc.HarmonicMPC(system, 8, Qy=10, R=0.01, Rdu=0.01, w=w, harmonics=harmonics)
    run = mpc.simulate(controller, system.x_op, steps=300, preview=True, **{reference: path})
    followed = run.x if reference == "x_ref" else run.y
    assert_allclose(followed[260:300], path[260:300], atol=1e-6)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_preview_improves_on_the_present_reference(formulation):
    path = 0.3 * np.sin(0.05 * STEPS) + 0.1 * np.sin(0.13 * STEPS)
    controller = on(cart(), formulation, 20, Qy=10, Rdu=0.01)
    runs = [mpc.simulate(controller, 0, y_ref=path, steps=200, preview=p) for p in (True, False)]
    ahead, behind = (rms((run.y - run.y_ref)[50:]) for run in runs)
    assert ahead < behind / 10


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_forecast_improves_on_the_present_disturbance(formulation):
    system = mpc.LinearSystem(0.9, 0.1, C=1, Bd=0.1, u_bounds=(-5, 5), du_bounds=(-0.2, 0.2))
    controller, load = on(system, formulation, 25, Qy=1, Rdu=0.01), 1.0 * (STEPS >= 40)
    runs = [
        mpc.simulate(controller, 0, y_ref=0, d=load, steps=120, preview=p) for p in (True, False)
    ]
    ahead, behind = (rms(run.y) for run in runs)
    assert ahead < behind / 2
    assert_allclose([run.y[-1] for run in runs], 0, atol=1e-6)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_last_row_is_held_and_equal_rows_are_one_reference(formulation):
    controller, x = on(cart(), formulation, 20, Q=1, R=1), [0.1, 0]
    rows = np.array([[0, 0], [0.2, 0], [0.5, 0]])
    short = controller(x, rows)
    assert_allclose(controller(x, rows[np.minimum(range(99), 2)]), short, atol=1e-6)
    assert_allclose(controller(x, np.tile([0.5, 0], (7, 1))), controller(x, [0.5, 0]), atol=1e-6)
    assert abs(controller(x, [0.5, 0]) - short) > 1e-3


def test_a_step_in_a_preview_of_states_is_not_fed_forward():
    controller = mpc.LaxMPC(mpc.LinearSystem(0.95, 0.05), 15, Q=1, R=1)
    ahead, behind = (mpc.simulate(controller, 0, STEPS >= 20, preview=p) for p in (True, False))
    assert 0 < ahead.u[15] < ahead.u.max() < behind.u.max()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**31),
    st.sampled_from(["tracking", "harmonic"]),
    st.sampled_from([None, 4]),
    st.booleans(),
)
def test_no_reference_makes_a_tracker_infeasible(seed, formulation, control_horizon, is_honest):
    """A preview that is not honest changes all of its rows at each step."""
    rng, limits = np.random.default_rng(seed), {"du_bounds": (-0.3, 0.2)}
    system = tanks(x_bounds=(0, 14), **limits) if seed % 2 else cart(x_bounds=(-1, 1), **limits)
    controller = on(system, formulation, 10, Qy=1, Rdu=0.1, control_horizon=control_horizon)
    path = system.y_op + np.repeat(rng.uniform(-8, 8, (20, system.p)), 7, axis=0)
    x, u = [system.x_op], [system.u_op]
    for k in range(70):
        u.append(controller(x[-1], y_ref=path[k:] if is_honest else rng.permutation(path)))
        x.append(system.step(x[-1], u[-1]))
    assert violation(system, np.array(x), np.array(u)) < 1e-5
    assert np.abs(np.diff(u, axis=0) + 0.05).max() == pytest.approx(0.25, abs=1e-12)


def test_a_tracker_releases_a_held_input_sooner_than_fail():
    system, x = cart(), [0, 1.5]
    controller = mpc.TrackingMPC(system._replace(x_bounds=(-0.7, 2)), 20, 1, 1, control_horizon=2)
    controller([0, 0], [1, 0])
    assert np.ptp(controller.plan.u[1:]) < 1e-9
    controller(-np.array(x) * [1, 0.4] - [0.5, 0])
    assert np.ptp(controller.plan.u[1:]) > 0.1


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_move_limits_hold_across_steps(formulation):
    controller = on(cart(du_bounds=(-0.25, 0.125)), formulation, 40, Qy=100, R=0.001)
    run = mpc.simulate(controller, [0, 0], y_ref=1, steps=120)
    moves = np.diff(run.u[:, 0], prepend=0)
    assert_allclose(run.u[:3, 0], [0.125, 0.25, 0.375], atol=1e-6)
    assert_allclose([moves.min(), moves.max()], [-0.25, 0.125], atol=1e-12)
    assert_allclose(run.x[-1], [1, 0], atol=1e-3)


@pytest.mark.parametrize("formulation", ["equ", "tracking", "harmonic"])
def test_the_optimal_cost_still_falls_with_moves(formulation):
    system, x, values = cart(du_bounds=(-0.2, 0.2)), np.zeros(2), []
    controller = on(system, formulation, 30, Qy=1, R=0.01, Rdu=1)
    for _ in range(60):
        x = system.step(x, controller(x, y_ref=1))
        values.append(controller.result.value)
    assert np.diff(values).max() < 1e-7


def test_the_last_input_is_remembered_until_it_is_reset():
    system = cart(du_bounds=(-0.5, 0.5), x_bounds=(-9, 9), u_op=0.25)
    controller = mpc.LaxMPC(system, 20, Qy=100, R=0.01)
    u = controller([0, 0], y_ref=5)
    assert_allclose(u, 0.75)
    u[:] = -2
    with pytest.raises(mpc.InfeasibleError, match=r"last input, \[0.75\]"):
        controller([50, 0], y_ref=5)
    assert_allclose(controller([0, 0], y_ref=5), 1.25)
    controller.reset(u=-1)
    assert_allclose(controller([0, 0], y_ref=5), -0.5)
    controller.reset()
    assert_allclose(controller([0, 0], y_ref=5), 0.75)


def test_input_bounds_prevail_over_move_limits():
    controller = mpc.LaxMPC(cart(du_bounds=(-0.1, 0.1)), 10, 1, 1)
    controller.reset(u=5)
    assert_allclose([controller([0, 0]), controller([0, 0])], [[2], [1.9]], atol=1e-6)


def test_moves_of_your_own_can_use_the_last_input():
    controller = mpc.LaxMPC(cart(), 20, [10, 1], 0.1)
    controller.add(constraints=controller.u[0] - controller.u_last <= 0.5)
    run = mpc.simulate(controller, [0, 0], [3, 0], steps=3)
    assert_allclose(run.u[:, 0], [0.5, 1, 1.5], atol=1e-5)
