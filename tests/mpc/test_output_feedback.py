"""The observer, and loops without an offset."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpc_cases import FORMULATIONS, cart, on, tanks
from numpy.testing import assert_allclose

from cvxrestart import mpc


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_no_offset_on_a_mismatched_plant(formulation):
    model, y_ref = tanks(du_bounds=(-0.5, 0.5)), [13, 12.9]
    controller = on(model, formulation, 25, Qy=1, Rdu=0.1)
    options = {"y_ref": y_ref, "plant": tanks((0.62, 0.66)), "disturbance": [-0.02, 0, 0.01, 0]}
    free, biased = (
        mpc.simulate(mpc.OutputFeedback(controller, offset_free), model.x_op, steps=350, **options)
        for offset_free in (True, False)
    )
    assert_allclose(free.y[-1], y_ref, atol=1e-6)
    assert np.abs(biased.y[-1] - y_ref).max() > 0.01


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_no_offset_on_the_nonlinear_reactor(formulation):
    reactor, measured = mpc.plants.reactor(), [0, 4, 8, 11]
    system = reactor.system._replace(C=np.eye(12)[measured], y_scale=[1, 1, 1, 0.1])
    terminal = {}
    if formulation == "ellip":
        terminal = {"terminal": mpc.Ellipsoid(np.diag(system.x_scale**2), system.x_op, r=2)}
    controller = on(system, formulation, 20, Qy=5, Rdu=0.1, soft=1e4, **terminal)
    y_ref, loop = reactor.x_ref[measured], mpc.OutputFeedback(controller)
    run = mpc.simulate(loop, system.x_op, y_ref=y_ref, steps=150, plant=reactor.nonlinear)
    assert_allclose(run.y[-1], y_ref, rtol=0, atol=1e-4)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.sampled_from([0.9, 1, 1.05]), st.integers(1, 2), st.booleans())
def test_no_offset_whatever_the_plant_and_its_units(seed, pole, p, has_feedthrough):
    rng = np.random.default_rng(seed)
    A = np.diag([pole, *rng.uniform(0.2, 0.9, 2)])
    B, C = 0.1 * (np.eye(3, 2) + 0.2 * rng.random((3, 2))), np.eye(p, 3) + 0.2 * rng.random((p, 3))
    D = 0.05 * has_feedthrough * np.eye(p, 2)
    sx, su, sy = (10 ** rng.uniform(-3, 3, size) for size in (3, 2, p))
    units = {"x_scale": sx, "u_scale": su, "y_scale": sy, "x_op": 3 / sx, "u_op": -2 / su}
    outputs = {"C": C * sx / sy[:, None], "D": D * su / sy[:, None], "y_op": 7 / sy}
    model, plant = (
        mpc.LinearSystem(A, gain * B * su / sx[:, None], **outputs, **units) for gain in (1, 1.2)
    )
    loop = mpc.OutputFeedback(mpc.LaxMPC(model, 15, Qy=1, R=0, Rdu=0.1))
    run = mpc.simulate(
        loop, model.x_op, y_ref=8 / sy, steps=250, plant=plant, disturbance=0.01 / sx
    )
    assert_allclose(sy * run.y[-1], 8, atol=1e-5)


def pendulum(gravity=14, gain=1):
    A = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, gravity, 0]]
    return mpc.LinearSystem.from_continuous(A, [0, gain, 0, -1.4 * gain], 0.05, C=np.eye(4)[::2])


@pytest.mark.parametrize("plant", [pendulum(15.4, 0.9), pendulum(gain=0.8), pendulum(gain=1.2)])
def test_the_default_observer_keeps_up_with_an_unstable_plant(plant):
    loop = mpc.OutputFeedback(mpc.LaxMPC(pendulum(), 40, Qy=1, R=0.01))
    options = {"y_ref": [0.5, 0], "plant": plant, "disturbance": 0.2 * plant.B[:, 0]}
    run = mpc.simulate(loop, [0, 0, 0.05, 0], steps=400, **options)
    assert_allclose(run.y[-1], [0.5, 0], atol=1e-5)


def test_a_long_outage_of_an_unstable_plant_leaves_the_filter_usable():
    system, lost = mpc.LinearSystem(3, 1, C=1), np.where(np.arange(500) < 400, np.nan, 0)
    loop, kick = mpc.OutputFeedback(mpc.LaxMPC(system, 3, Qy=1, R=1)), np.arange(500) == 405
    run = mpc.simulate(loop, 0, steps=500, noise=lost, disturbance=kick)
    assert_allclose(run.x[[406, 500], 0], [1, 0], atol=1e-6)


def test_redundant_sensors_and_a_measured_state_are_no_obstacle():
    for system, y_ref in (cart(C=[[1, 0], [2, 0]]), [1, 2]), (cart(C=None), [1, 0]):
        loop = mpc.OutputFeedback(mpc.LaxMPC(system, 15, Qy=1, Rdu=0.01))
        run = mpc.simulate(loop, 0, y_ref=y_ref, steps=250, disturbance=0.3 * system.B[:, 0])
        assert_allclose(run.y[-1], y_ref, atol=1e-6)
        assert_allclose(run.x_estimate[-1], [1, 0], atol=1e-6)


def test_the_estimates_are_those_of_a_textbook_kalman_filter():
    system = tanks(D=[[0.1, 0], [0, 0]], Bd=[0.02, 0, 0, 0], x_scale=[1, 2, 3, 4], y_scale=[5, 1])
    A, C, W, V = system.A, system.C, np.diag([1, 2, 3, 4]) * 1e-3, np.array([[2, 1], [1, 3]]) * 1e-2
    controller = mpc.LaxMPC(system, 10, Qy=1, Rdu=1)
    loop = mpc.OutputFeedback(controller, False, process_noise=W, measurement_noise=V)
    x, u, P, rng = system.x_op + 0.3, system.u_op, W, np.random.default_rng(0)
    loop.reset(x=x)
    for _ in range(1000):
        P = A @ (P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)) @ A.T + W
    for k in range(150):
        y, d = system.y_op + rng.normal(size=2), rng.normal(size=1)
        seen = rng.random(2) > 0.4 * (10 < k < 30)
        H = C[seen]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + V[seen][:, seen])
        x = x + gain @ (y - C @ x - system.D @ u)[seen]
        u = loop(np.where(seen, y, np.nan), d=d)
        assert_allclose(loop.x_estimate, x, atol=1e-5)
        if k == 50:
            u = np.array([1.0, 5.0])
            controller.reset(u=u)
        x, P = system.step(x, u, d), A @ (P - gain @ H @ P) @ A.T + W


def test_a_slow_sensor_and_an_outage_leave_no_offset():
    model, lost = tanks(), np.zeros((500, 2))
    lost[np.arange(500) % 5 > 0, 1] = lost[:3] = lost[60:80] = np.nan
    loop = mpc.OutputFeedback(mpc.LaxMPC(model, 15, Qy=1, Rdu=0.1))
    run = mpc.simulate(loop, model.x_op, y_ref=13, steps=500, plant=tanks((0.6, 0.7)), noise=lost)
    assert_allclose(run.y[-1], 13, atol=1e-5)


def test_noise_is_filtered_as_the_covariances_say():
    system, spreads = tanks(), []
    controller = mpc.LaxMPC(system, 15, Qy=1, Rdu=0.1)
    for options in {"disturbance_gain": 3}, {}, {"measurement_noise": 0.1}:
        loop = mpc.OutputFeedback(controller, **options)
        run = mpc.simulate(loop, system.x_op, steps=300, noise=0.05)
        assert (run.y_estimate - run.y).std() < 0.7 * (run.measured - run.y).std()
        spreads.append(run.u[100:].std())
    assert spreads == sorted(spreads, reverse=True)


@pytest.mark.parametrize("formulation", ["lax", "tracking", "harmonic"])
def test_saturation_winds_nothing_up(formulation):
    model, plant = (mpc.LinearSystem(0.9, b, C=1, u_bounds=(0, 1)) for b in (0.1, 0.08))
    loop, recoveries = mpc.OutputFeedback(on(model, formulation, 15, Qy=1, Rdu=0.01)), []
    for wait in 200, 600:
        run = mpc.simulate(loop, 0, y_ref=[5] * wait + [0.5] * 80, steps=wait + 80, plant=plant)
        assert run.u[wait - 1] > 0.999 and run.u[wait] < 0.5
        recoveries.append(run.y[wait:])
    assert_allclose(*recoveries, atol=1e-6)
    assert_allclose(recoveries[0][-1], 0.5, atol=1e-3)


def test_the_first_measurement_starts_the_estimate_at_rest():
    system = tanks()
    x = mpc.simulate(lambda x: [3.5, 2.8], system.x_op, steps=400, plant=system).x[-1]
    loop = mpc.OutputFeedback(mpc.LaxMPC(system, 10, Qy=1, Rdu=1))
    loop.reset(u=[3.5, 2.8])
    assert_allclose(loop(x[:2], y_ref=x[:2]), [3.5, 2.8], atol=1e-3)
    assert_allclose(loop.x_estimate, x, atol=1e-3)


def test_the_loop_recovers_from_an_infeasible_step_and_ignores_a_malformed_one():
    system = cart(x_bounds=(-2, 2))
    loop, twin = (mpc.OutputFeedback(mpc.LaxMPC(system, 10, Qy=1, Rdu=1)) for _ in range(2))
    assert_allclose(loop(0.1), twin(0.1))
    for arguments in {"y": [1, 2]}, {"y": np.inf}, {"y": 5, "y_ref": np.nan}, {"y": 5, "d": 1}:
        with pytest.raises(ValueError):
            loop(**arguments)
    assert_allclose(loop(None), twin(np.nan))
    with pytest.raises(mpc.InfeasibleError):
        loop(30)
    assert loop.x_estimate[0] > 2
    x, failures = np.zeros(2), 0
    for _ in range(300):
        try:
            u = loop(x[:1])
        except mpc.InfeasibleError:
            failures += 1
            loop.controller.reset(u=(u := np.zeros(1)))
        x = system.step(x, u)
    assert 0 < failures < 40
    assert_allclose(x, 0, atol=1e-5)


@pytest.mark.parametrize(
    "system, options, message",
    [
        (cart(C=[0, 1], x_names=["place", "speed"]), {}, "not detectable.*eigenvalue 1.*place"),
        (cart(), {"process_noise": np.eye(3)}, "process_noise must be a scalar, a vector of 2"),
        (cart(), {"measurement_noise": -1}, "measurement_noise must be positive semidefinite"),
        (cart(), {"process_noise": 0, "offset_free": False}, "No Kalman filter converges"),
        (cart(), {"disturbance_gain": 0}, "disturbance_gain must be a positive"),
    ],
)
def test_bad_observers_are_named(system, options, message):
    with pytest.raises(ValueError, match=message):
        mpc.OutputFeedback(mpc.LaxMPC(system, 5, 1, 1), **options)
