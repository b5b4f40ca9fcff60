"""A likely mistake gets the meaning that was intended, or a message that names its cause."""

import control
import cvxpy as cp
import numpy as np
import pytest
from mpc_cases import cart, tanks
from numpy.testing import assert_allclose

from cvxrestart import mpc

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
LAG = mpc.LinearSystem([[0.9, 0.1], [0, 0.8]], [0, 0.2], C=[1, 0])


def lax(system=None, **options):
    return mpc.LaxMPC(system or cart(), 20, **{"Q": [10, 1], "R": 1} | options)


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda: mpc.simulate(lax(), [0, 0], [3, 0], 80), "Write steps=80"),
        (lambda: tanks(u_bounds=[(0, 10), (0, 10)]), "pair per entry"),
        (lambda: tanks(u_bounds=[(0, 1), (2, 3)]), r"low = \[0. 1.\]"),
        (lambda: mpc.LinearSystem(A, B, np.array([[0, 0], [0, 1]])), "C=C"),
        (lambda: setattr(lax(), "N", 5), "no effect"),
        (lambda: mpc.simulate(lax(), [0, 0], plant=cart()._replace(dt=0.001)), "dt = 0.001"),
        (lambda: mpc.simulate(lax(cart(Bd=[0, 1])), 0, d=1, plant=cart()), "d does not act"),
        (lambda: lax(LAG, Q=[1, 0])([0, 0], [1, 0]), "no steady state.*y_ref"),
        (lambda: lax(LAG, Q=None, Qy=1)([0, 0], [1, 0]), "no steady state.*y_ref"),
        (lambda: lax(cart(C=[0, 1]))([0, 0], y_ref=1), "cannot move some weighted outputs"),
        (lambda: mpc.EquMPC(cart(), 10, 1, 1, control_horizon=1), "at least 2"),
        (lambda: mpc.TrackingMPC(cart(), 10, 1, 1, control_horizon=1), "at least 2"),
    ],
)
def test_what_runs_but_is_probably_not_meant_warns_at_its_line(mistake, message):
    with pytest.warns(UserWarning, match=message) as caught:
        mistake()
    assert "tests" in caught[0].filename


@pytest.mark.filterwarnings("error")
def test_what_is_meant_does_not_warn():
    assert_allclose(tanks(u_bounds=([-2, -1], [1, 2])).u_bounds, [[-2, -1], [1, 2]])
    assert_allclose(mpc.LinearSystem(A, B, (-3, 3), (-1, 1)).u_bounds, [[-1], [1]])
    open_entry = mpc.LinearSystem(A, B, x_bounds=([None, -1], [None, 1]))
    assert_allclose(open_entry.x_bounds, [[-np.inf, -1], [np.inf, 1]])
    for reference in {"x_ref": [1, 1]}, {"y_ref": 1}:
        run = mpc.simulate(lax(LAG, Q=[1, 0]), [0, 0], steps=300, **reference)
        assert_allclose(run.y[-1], 1, atol=1e-6)


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda: mpc.LinearSystem(A, B, np.eye(2), np.zeros((2, 1))), "C=C, D=D"),
        (lambda: mpc.LinearSystem(A, B, x_bounds=[(-1, 1), (-2, 0)]), "crossed.*pair per entry"),
        (lambda: mpc.LinearSystem(A, B, u_bounds=[(-1, 1)]), "pair per entry"),
        (lambda: mpc.LinearSystem(A, B, D=1), "Pass C"),
        (lambda: mpc.LinearSystem(A, B, C=[1, 0, 0]), "C must have 2 columns"),
        (lambda: mpc.LinearSystem(A, B, Bd=[1, 0, 0]), "Bd must have 2 rows"),
        (lambda: mpc.LinearSystem(A, B, y_bounds=(0, 1)), "need outputs C"),
        (lambda: mpc.LinearSystem([[0.9, 0.1], [0, 1]], [0.1, 0]), "Bd=.*offset_free"),
        (lambda: mpc.LinearSystem.from_state_space((A, B, np.eye(2), 0)), "tuple. For matrices"),
        (lambda: mpc.LaxMPC(cart(), 5, R=1), "Q, or on the outputs, Qy"),
        (lambda: mpc.LaxMPC(cart(), 5, Qy=1), "R, or on their moves, Rdu"),
        (lambda: lax(control_horizon=21), "at most N = 20"),
        (lambda: lax()([0, 0], [1, 0], y_ref=1), "not both"),
        (lambda: lax()([0, 0], d=1), "Bd="),
        (lambda: lax()([0, 0], np.zeros((2, 9))), "Transpose"),
        (lambda: lax()([0, 0], y_ref=[0, np.nan]), "y_ref contains NaN"),
        (lambda: mpc.OutputFeedback(cart()), "must be an mpc controller"),
        (lambda: mpc.simulate(lambda x: 0, [0, 0]), "Pass plant="),
        (lambda: mpc.simulate(lax(), [0, 0], d=1), "disturbance="),
        (lambda: mpc.simulate(lax(), [0, 0], plant=tanks()), "plant has 2 inputs"),
        (lambda: mpc.simulate(lax(), 0, plant=control.ss(-1, 1, 1, 0)), "needs an OutputFeedback"),
    ],
)
def test_what_cannot_run_names_its_cause(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_advice_on_infeasibility_fits_the_controller():
    system = cart(x_bounds=(-9, 9))
    for options, advises_soft in ({}, True), ({"soft": 1e4}, False):
        with pytest.raises(mpc.InfeasibleError, match="lengthen N") as caught:
            mpc.TrackingMPC(system, 3, 1, 1, **options)([0, 5])
        assert ("soft=" in str(caught.value)) == advises_soft


def test_assignments_take_effect():
    controller, x = lax(), [0.1, 0]
    controller.R = 100
    assert_allclose(controller(x), lax(R=100)(x), atol=1e-9)
    controller.system.u_bounds = (-0.01, 0.01)
    controller([0, 0], [3, 0])
    assert controller.plan.u.max() == pytest.approx(0.01)
    with pytest.raises(ValueError, match="crossed"):
        controller.system.u_bounds = (1, -1)
    controller.system = cart(u_bounds=(-0.02, 0.02))
    assert_allclose(controller([0, 0], [3, 0]), 0.02)


def test_a_last_input_of_your_own_is_noticed(tmp_path):
    controller, applied = lax(), cp.Parameter((1, 1), value=np.zeros((1, 1)))
    controller.add(constraints=cp.abs(cp.diff(cp.vstack([applied, controller.u]), axis=0)) <= 0.5)
    with pytest.warns(UserWarning, match="u_last"):
        mpc.simulate(controller, [0, 0], steps=2)
    with pytest.warns(UserWarning, match="name="):
        controller.export_c(tmp_path, prefix="own")
