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
