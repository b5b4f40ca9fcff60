import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from cvxrestart import mpc

control = pytest.importorskip("control")

CART = np.array([[0, 1], [0, 0]]), np.array([[0], [1]]), np.array([[1, 2]]), np.array([[3]])
SAMPLED_CART = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


@pytest.mark.parametrize(
    "model, dt",
    [
        (control.ss(*CART), 0.1),
        (control.ss(*CART).sample(0.1), None),
        (control.ss(*SAMPLED_CART, *CART[2:], True), 0.1),
        (signal.StateSpace(*CART), 0.1),
        (signal.StateSpace(*CART).to_discrete(0.1), 0.1),
    ],
)
def test_state_space_objects_are_sampled_with_a_zero_order_hold(model, dt):
    system = mpc.LinearSystem.from_state_space(model, dt, y_bounds=(-1, 1))
    ours = system.A, system.B, system.E, system.F
    assert_allclose(np.concatenate(ours, None), np.concatenate(SAMPLED_CART + CART[2:], None))
    assert system.dt == 0.1


def test_unusable_state_space_objects_are_refused():
    with pytest.raises(ValueError, match="sampling time"):
        mpc.LinearSystem.from_state_space(control.ss(*CART))
    with pytest.raises(ValueError, match="already sampled at 0.1"):
        mpc.LinearSystem.from_state_space(control.ss(*CART).sample(0.1), dt=0.2)
    with pytest.raises(TypeError, match="transfer function"):
        mpc.LinearSystem.from_state_space(control.tf([1], [1, 1]), dt=0.1)


def test_outputs_names_and_disturbances_are_kept():
    names = {"states": ["p", "v"], "inputs": ["wind", "force"], "outputs": ["gauge"]}
    model = control.ss(CART[0], [[0, 0], [2, 1]], CART[2], [[4, 3]], **names)
    system = mpc.LinearSystem.from_state_space(model, 0.1, disturbances=["wind"])
    assert (system.y_names, system.u_names, system.d_names) == (("gauge",), ("force",), ("wind",))
    assert_allclose(system.Bd, 2 * SAMPLED_CART[1])
    assert_allclose(system.output([1, 10], [100], [1000]), [1 + 20 + 300 + 4000])
    with pytest.raises(ValueError, match="no input 'rain'"):
        mpc.LinearSystem.from_state_space(model, 0.1, disturbances="rain")

    controller = mpc.LaxMPC(system, 10, Qy=1, R=1)
    runs = [mpc.simulate(controller, [1, 0], d=0.1, plant=plant) for plant in (None, model)]
    assert_allclose(runs[0].y, runs[1].y, atol=1e-9)


@pytest.mark.parametrize(
    "plant, states",
    [
        (control.tf(1.3, [2, 3, 1]), 2),
        (control.ss(control.tf(1.3, [2, 3, 1])).sample(0.2), 2),
        (signal.TransferFunction([1.3], [2, 3, 1]), 2),
        (control.nlsys(lambda t, x, u, _: u - x**3, states=1, inputs=1, outputs=1), 1),
        (control.nlsys(lambda t, x, u, _: 0.9 * x + np.tanh(u) / 5, states=1, inputs=1, dt=0.2), 1),
    ],
)
def test_they_serve_as_plants_of_any_order(plant, states):
    model = mpc.LinearSystem.from_continuous(-0.4, 0.4, 0.2, C=1)
    loop = mpc.OutputFeedback(mpc.LaxMPC(model, 20, Qy=1, Rdu=1))
    run = mpc.simulate(loop, np.zeros(states), y_ref=1, steps=400, plant=plant)
    assert_allclose(run.y[-1], 1, atol=1e-4)
    assert (run.x.shape, run.x_estimate.shape) == ((401, states), (400, 1))
