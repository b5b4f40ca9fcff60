import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from mpc_cases import cart, declare, two_states, violation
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


def test_a_run_starts_from_the_last_reset_unless_it_goes_on():
    loop = mpc.OutputFeedback(mpc.LaxMPC(cart(du_bounds=(-0.1, 0.1)), 30, Qy=1, R=0.01))
    loop.reset(u=-0.2)
    whole = mpc.simulate(loop, [0, 0], y_ref=1, steps=20)
    first = mpc.simulate(loop, [0, 0], y_ref=1, steps=8)
    second = mpc.simulate(loop, first.x[-1], y_ref=1, steps=12)
    assert_allclose(whole.u[0], -0.1)
    assert_allclose(np.vstack([first.u, second.u]), whole.u, atol=1e-6)


def test_noise_reaches_the_controller_and_not_the_plant():
    system, noise = cart(), np.random.default_rng(0).normal(0, 0.01, (20, 2))
    controller = mpc.LaxMPC(system, 10, Qy=2, R=3, Rdu=4)
    run = mpc.simulate(controller, [0, 0], y_ref=1, steps=20, noise=noise)
    assert_allclose(run.measured, run.x[:-1] + noise)
    assert_allclose(run.y, run.x[:-1, :1])
    assert run.stage_cost[0] == pytest.approx(2 + 7 * run.u[0, 0] ** 2)
    controller.reset()
    assert_allclose(controller(noise[0], y_ref=1), run.u[0])
    white = mpc.simulate(controller, [0, 0], steps=500, noise=0.01)
    assert (white.measured - white.x[:-1]).std() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    "law, references",
    [
        (lambda x: 1 - x[0] - 2 * x[1], {}),
        (lambda x, xr, ur: ur + (xr - x) @ [1, 2], {"x_ref": [1, 0]}),
        (lambda x, x_ref, gain=2: (x_ref - x) @ [1, gain], {"x_ref": [1, 0]}),
        (lambda x, *, y_ref: y_ref[0] - x @ [1, 2], {"y_ref": 1, "preview": 5}),
        (lambda y, r: r - y, {"y_ref": 1}),
    ],
)
def test_any_function_can_be_the_controller(law, references):
    run = mpc.simulate(law, [0, 0], steps=200, plant=cart(C=[1, 2]), **references)
    assert_allclose(run.x[-1], [1, 0], atol=1e-5)


def test_functions_can_be_both_controller_and_plant():
    run = mpc.simulate(lambda x: [1 - x[0], 1], [0], steps=60, plant=lambda x, u: x + u.sum() / 2)
    assert (run.u.shape, run.x[-1, 0]) == ((60, 2), pytest.approx(2))


def test_outputs_estimates_and_plans_are_drawn(controller):
    system = cart(Bd=[0, 1], y_bounds=(-1, 1), y_names=["place"], x_names=["p", "v"])
    loop = mpc.OutputFeedback(mpc.LaxMPC(system, 10, Qy=1, Rdu=0.01, soft=1e3))
    path, load = 0.5 * np.sin(np.arange(60) / 9), np.linspace(0, 0.1, 60)
    plant = lambda x, u, d: system.step(x, u, d)  # noqa: E731
    run = mpc.simulate(loop, 0, y_ref=path, d=load, noise=0.01, preview=True, plant=plant)
    axes = plot.trajectories(run).axes
    assert [ax.get_ylabel() for ax in axes] == ["place", "p", "v", "u[0]", "d[0]"]
    (ax,) = plot.trajectories(run, outputs="place", plans=[7]).axes
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(drawn["reference"], path[:50])
    assert_allclose(drawn["measured"], run.measured[:, 0])
    assert_allclose(drawn["estimate"], run.x_estimate[:, 0])
    assert_allclose(drawn["plan"], run.plans[7].x[:-1, 0])
    assert "bound" in drawn
    assert plot.trajectories(run, states=1).axes[0].get_ylabel() == "v"
