import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from mpc_cases import declare, two_states, violation
from numpy.testing import assert_allclose

from cvxrestart import mpc, plot

matplotlib.use("Agg")


@pytest.fixture
def controller():
    yield mpc.TrackingMPC(two_states(dt=0.5, E=[0, 1], F=[1], y_bounds=(-1, 2)), N=4, Q=1, R=2)
    pyplot.close("all")


def test_run_records_the_loop_with_its_disturbances(controller):
    kicks = np.random.default_rng(0).normal(0, 0.01, (20, 2))
    run = mpc.simulate(controller, [1, 0], [4, 0.5], steps=20, disturbance=kicks)
    system = controller.system
    assert (run.x.shape, run.u.shape, run.t[-1]) == ((21, 2), (20, 1), 10)
    assert_allclose(run.x[1:], run.x[:-1] @ system.A.T + run.u @ system.B.T + kicks)
    assert run.stage_cost[0] == pytest.approx(3**2 + 0.5**2 + 2 * run.u[0, 0] ** 2)
    assert (run.solve_time > 0).all()


def test_references_may_be_arrays_or_functions(controller):
    schedule = np.repeat([[4, 0.5], [-4, -0.5]], 60, axis=0)
    by_array = mpc.simulate(controller, [0, 0], schedule, np.zeros(120), steps=120)
    by_function = mpc.simulate(controller, [0, 0], lambda k: schedule[k], steps=120)
    assert_allclose(by_array.x, by_function.x, atol=1e-4)
    assert_allclose(by_array.x[[60, 120]], schedule[[0, -1]], atol=1e-3)


def test_plant_may_differ_from_the_model(controller):
    weaker = mpc.LinearSystem(controller.system.A, 0.5 * controller.system.B)
    run = mpc.simulate(controller, [1, 0], steps=1, plant=weaker)
    assert_allclose(run.x[1], weaker.step([1, 0], run.u[0]))


def test_nonlinear_ball_reaches_its_target():
    ball = mpc.plants.ball_and_plate(position_scale=1)
    controller = declare("harmonic", ball, N=5, soft=1e4)
    run = mpc.simulate(controller, np.zeros(8), ball.x_ref, steps=70, plant=ball.nonlinear)
    assert_allclose(run.x[-1], ball.x_ref, atol=1e-2)
    assert violation(ball.system, run.x[:-1], run.u) < 0.02


def test_nonlinear_reactor_is_controlled_in_engineering_units():
    reactor = mpc.plants.reactor()
    x_op = reactor.system.x_op
    run = mpc.simulate(declare("lax", reactor), x_op, reactor.x_ref, plant=reactor.nonlinear)
    assert abs(x_op[11] - reactor.x_ref[11]) > 3
    assert run.x[-1, 11] == pytest.approx(reactor.x_ref[11], abs=0.3)


def test_a_failed_run_keeps_the_steps_before_the_failure(controller):
    with pytest.raises(mpc.InfeasibleError) as caught:
        mpc.simulate(controller, [0, 0], disturbance=lambda k: [100 * (k == 2), 0])
    assert "step 3" in caught.value.__notes__[0]
    assert caught.value.run.x.shape == (4, 2)
    assert len(plot.trajectories(caught.value.run).axes) == 4


@pytest.mark.parametrize(
    "options, message",
    [
        ({"steps": 0}, "steps must be a positive integer"),
        ({"x_ref": np.zeros((3, 2))}, r"a row per step, \(50, 2\)"),
        ({"u_ref": lambda k: [0, 0]}, r"u_ref\(0\) must have 1 entries"),
        ({"plant": lambda x, u: x * np.nan}, "state after step 0 contains NaN"),
        ({"plant": mpc.plants.masses()}, "plant must be a LinearSystem or a function"),
    ],
)
def test_bad_simulations_are_named(controller, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mpc.simulate(controller, [0, 0], **options)


def test_only_long_runs_show_progress(controller, capsys, monkeypatch):
    mpc.simulate(controller, [0, 0], steps=3)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(mpc.simulation, "_PATIENCE", 0)
    mpc.simulate(controller, [0, 0], steps=3, progress=False)
    assert capsys.readouterr().err == ""
    mpc.simulate(controller, [0, 0], steps=3)
    assert "0/3" in capsys.readouterr().err


def test_extras_are_optional(controller, monkeypatch):
    with monkeypatch.context() as patch:
        for name in "tqdm", "matplotlib":
            patch.setitem(sys.modules, name, None)
        run = mpc.simulate(controller, [0, 0], steps=3)
        with pytest.raises(ImportError, match=r"cvxrestart\[plot\]"):
            plot.trajectories(run)


def test_trajectories_are_drawn_with_their_bounds(controller):
    runs = {str(v): mpc.simulate(controller, [0, 0], [8 * v, v]) for v in (1, -1)}
    state, force = plot.trajectories(runs, states=["x[0]"], inputs=[0]).axes
    assert_allclose(state.lines[1].get_ydata(), runs["-1"].x[:, 0])
    assert_allclose(force.lines[0].get_ydata()[:-1], runs["1"].u[:, 0])
    for ax, bound in (state, 10), (force, 0.5):
        drawn = [line.get_ydata()[0] for line in ax.lines if line.get_label() == "bound"]
        assert drawn == [-bound, bound]
    with pytest.raises(ValueError, match="no signal 'speed'"):
        plot.trajectories(runs, states=["speed"])


def test_smaller_domains_are_drawn_on_top(controller):
    small = mpc.domain_of_attraction(mpc.EquMPC(controller.system, 3, 1, 1))
    patches = plot.domains({"small": small, "large": mpc.domain_of_attraction(controller)}).patches
    assert_allclose(patches[0].get_xy()[:-1], small.vertices)
    assert patches[0].zorder > patches[1].zorder
