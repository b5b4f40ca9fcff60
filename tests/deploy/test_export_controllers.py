"""Exported controllers against Python's, call by call and under the sanitizers."""

import ctypes

import cvxpy as cp
import numpy as np
import pytest
from exported_controller import ExportedController
from exported_solver import ExportedSolver, needs_compiler
from numpy.testing import assert_allclose
from random_controllers import compare_calls

from cvxrestart import mpc

pytestmark = needs_compiler
MASSES = mpc.plants.masses()
KINDS = [mpc.LaxMPC, mpc.EquMPC, mpc.EllipMPC, mpc.TrackingMPC, mpc.HarmonicMPC]
ERROR = {"double": 1e-6, "single": 3e-4}  # in scaled inputs, which are bounded by about 1
PRECISIONS = pytest.mark.parametrize("precision", ERROR)


def on_masses(kind, N=10, **options):
    if kind is mpc.EllipMPC:
        terminal = mpc.design_ellipsoid(MASSES.system, MASSES.x_ref, MASSES.u_ref)
        options |= {"terminal": terminal, "follow_reference": True}
    return kind(MASSES.system, N, MASSES.Q, MASSES.R, **options)


def tanks(**changes):
    """In units of its own, with an input to spare and a measured disturbance."""
    units = {"x_scale": [0.1, 10, 1], "u_scale": [0.01, 1, 5], "y_scale": [0.1, 1]}
    sx, su, sy = map(np.array, units.values())
    A = np.array([[0.8, 0.1, 0], [0.05, 0.7, 0.1], [0, 0.2, 0.75]])
    B = np.array([[0.4, 0, 0.1], [0, 0.3, 0.1], [0.1, 0.1, 0.3]])
    C = np.array([[1, 0, 0], [0, 0.5, 1]])
    x_op, u_op = np.array([30, 0.4, -2]), np.array([200, 0, 1])
    arguments = {
        "C": C * sx / sy[:, None],
        "Bd": np.array([0.2, 0, 0.1]) / sx,
        "Dd": np.array([0, 0.1]) / sy,
        "d_op": 5,
        "x_op": x_op,
        "u_op": u_op,
        "x_bounds": (x_op - 4 / sx, x_op + 4 / sx),
        "u_bounds": (u_op - 1 / su, u_op + [0.5, 1, 1] / su),
        "du_bounds": (-0.4 / su, 0.3 / su),
    }
    return mpc.LinearSystem(
        A * sx / sx[:, None], B * su / sx[:, None], **units, **arguments | changes
    )


def on_tanks(kind, system=None, **options):
    system = system or tanks()
    if kind is mpc.EllipMPC:
        terminal = mpc.design_ellipsoid(system, system.x_op, system.u_op)
        options |= {"terminal": terminal, "follow_reference": True}
    return kind(system, 8, Q=0.1, R=0.1, Qy=5, Rdu=0.5, **options)


def assert_same_call(controller, call, precision, *arguments, **signals):
    """Returns Python's input, or None if there is none."""
    got = call(*arguments, **signals)
    try:
        expected = controller(*arguments, **signals)
    except mpc.InfeasibleError:
        assert got.status == "infeasible"
        return None
    system = controller.system
    assert got.status == "optimal"
    assert_allclose(system.u_scale * (got.u - expected), 0, atol=ERROR[precision])
    low, high = (
        bound.astype(np.float32 if precision == "single" else float) for bound in system.u_bounds
    )
    assert (low <= got.u).all() and (got.u <= high).all()
    return expected


@PRECISIONS
@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_passes_through_infeasible_steps_and_comes_back(kind, precision, tmp_path):
    controller, system, inputs = on_masses(kind), MASSES.system, []
    x, pushed = system.x_op, np.array([2.9, 0, 0, 9, 0, 0])
    with ExportedController(controller, tmp_path, precision=precision) as exported:
        assert exported.export.not_condensed is None
        for step in range(45):
            x_ref = MASSES.x_ref * (1 if step < 25 else 0.2)
            measured = pushed if step in (3, 4, 30) else x
            u = assert_same_call(controller, exported.control, precision, measured, x_ref)
            inputs.append(u)
            x = x if u is None else system.step(x, u)
    assert [step for step, u in enumerate(inputs) if u is None] == [3, 4, 30]
    assert abs(inputs[0]).max() == pytest.approx(0.8)  # the bounds did matter


def requests(system, rng):
    """Every kind of call, with set points inside and beyond what the inputs can hold."""

    def near(centre, scale, size, rows=None):
        if rows is None:
            return centre + size * rng.uniform(-1, 1, len(centre)) / scale
        phase = 0.4 * np.arange(rows)[:, None] + rng.uniform(0, 6, len(centre))
        return centre + size * np.sin(phase) * rng.uniform(0.5, 1, len(centre)) / scale

    def y(size, rows=None):
        return near(system.y_op, system.y_scale, size, rows)

    def u(rows=None):
        return near(system.u_op, system.u_scale, 0.2, rows)

    def x(rows=None):
        return near(system.x_op, system.x_scale, 0.3, rows)

    def d(rows=None):
        return near(system.d_op, 1, 0.5, rows)

    step = np.array([system.x_op] * 3 + [x()] * 4)
    return [
        *({}, {"y_ref": y(0.5)}, {"y_ref": y(9)}, {"y_ref": y(9), "d": d()}, {"d": d()}),
        *({"x_ref": x()}, {"x_ref": x(), "u_ref": u()}, {"x_ref": x(), "d": d()}),
        *({"y_ref": y(0.5), "u_ref": u()}, {"x_ref": x(), "u_ref": u(), "d": d()}),
        *({"y_ref": y(0.5, 20)}, {"y_ref": y(3, 5)}, {"y_ref": y(0.5), "d": d(12)}),
        *({"y_ref": y(0.5, 9), "u_ref": u(4)}, {"x_ref": x(), "d": d(3)}, {"u_ref": u(6)}),
        *({"x_ref": x(20)}, {"x_ref": x(4), "d": d(9)}, {"x_ref": step}),
        *({"x_ref": x(9), "u_ref": u(9)}, {"y_ref": np.tile(y(0.5), (5, 1))}),
    ]


@pytest.mark.filterwarnings("ignore:x_ref = ")
@pytest.mark.parametrize(
    ("kind", "options", "precision"),
    [
        *((kind, {}, "double") for kind in KINDS),
        (mpc.HarmonicMPC, {"harmonics": 2}, "double"),
        (mpc.LaxMPC, {"soft": 1e3, "soft_linear": 10}, "single"),
        (mpc.HarmonicMPC, {}, "single"),
    ],
)
def test_set_points_previews_and_forecasts(kind, options, precision, tmp_path):
    controller, rng, solved = on_tanks(kind, **options), np.random.default_rng(0), 0
    system, x = controller.system, controller.system.x_op
    with ExportedController(controller, tmp_path, precision=precision) as exported:
        for request in requests(system, rng) + requests(system, rng):
            u = assert_same_call(controller, exported.follow, precision, x, **request)
            x, solved = (x, solved) if u is None else (system.step(x, u), solved + 1)
    assert solved >= 20


@PRECISIONS
@pytest.mark.parametrize(
    ("kind", "offset_free"), [(mpc.LaxMPC, True), (mpc.HarmonicMPC, True), (mpc.TrackingMPC, False)]
)
def test_output_feedback_with_missing_samples(kind, offset_free, precision, tmp_path):
    system = tanks(D=[[0, 1, 0], [0, 0, 0]])
    loop, rng = mpc.OutputFeedback(on_tanks(kind, system), offset_free), np.random.default_rng(1)
    x, u = system.x_op + 0.3 / system.x_scale, system.u_op
    y_ref, load = system.y_op + 0.5 / system.y_scale, 0.03 / system.x_scale
    with ExportedController(loop, tmp_path, precision=precision) as exported:
        for step in range(60):
            d = system.d_op + 0.3 * np.sin(0.2 * np.arange(step, step + 4))[:, None]
            y = system.output(x, u, d[0]) + 0.01 * rng.standard_normal(2) / system.y_scale
            if step in (0, 12, 13):
                y[step % 2] = np.nan
            if step == 40:
                loop.reset(u, x=x)
                assert exported.reset(u).estimate.size == 0
                exported.expect_state(x)
            request = {"y_ref": y_ref, "d": d if step % 2 else d[0]}
            u = assert_same_call(
                loop, exported.feedback, precision, None if step == 20 else y, **request
            )
            x = system.step(x, u, d[0]) + load
        refused = exported.feedback([np.inf, 0])
        assert refused.status == "invalid_input"
        assert_allclose(
            system.x_scale * (refused.estimate - loop.x_estimate), 0, atol=ERROR[precision]
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(10))
def test_random_controllers_in_random_units(seed, tmp_path):
    calls = list(compare_calls(seed, "single", tmp_path))
    assert [call for call in calls if call.python != call.exported] == []
    assert 0 < max(call.error for call in calls) < 1e-3


def test_a_control_horizon_gives_way_to_the_terminal_constraint(tmp_path):
    controller, released = on_masses(mpc.EquMPC, control_horizon=4), []
    with ExportedController(controller, tmp_path) as exported:
        for share in (0.05, 1, 0.05):
            assert_same_call(
                controller, exported.control, "double", np.zeros(6), share * MASSES.x_ref
            )
            released.append(np.ptp(controller.plan.u[4:], axis=0).max() > 1e-6)
    assert released == [False, True, False]


def test_a_tuned_controller_is_condensed_and_its_problem_keeps_the_parameters(tmp_path):
    controller = on_masses(mpc.LaxMPC)
    controller.tune(R=3, u_bounds=(-0.6, 0.6))
    with ExportedController(controller, tmp_path) as exported:
        assert exported.export.not_condensed is None
        u = assert_same_call(controller, exported.control, "double", np.zeros(6), MASSES.x_ref)
    assert u == pytest.approx([0.6, 0.6])
    solver = ExportedSolver(exported.export)
    solver.solve(xr=MASSES.x_ref, ur=MASSES.u_ref, upper=solver.parameters["upper"] - 0.05)
    assert solver.variables["u"][0] == pytest.approx([0.55, 0.55])


def test_a_named_backend_runs_inside_the_controller(tmp_path):
    controller = on_masses(mpc.LaxMPC, backend="admm")
    with ExportedController(controller, tmp_path) as exported:
        assert exported.export.methods[0] == "admm"
        assert_same_call(controller, exported.control, "double", np.ones(6), MASSES.x_ref)


def test_settings_and_added_parameters_are_configured(tmp_path):
    controller, most = on_masses(mpc.LaxMPC), cp.Parameter(nonneg=True, name="most", value=2.0)
    controller.add(constraints=[cp.sum(controller.u, axis=1) <= most])
    others, start = np.zeros(14), np.zeros(6)  # x0, xr and ur come first
    with ExportedController(controller, tmp_path) as exported:
        assert exported.control(start, MASSES.x_ref).u.sum() == pytest.approx(1.6)
        assert exported.configure(parameters=np.r_[others, 1.2]).status == "optimal"
        assert exported.configure(parameters=np.r_[others, -1]).status == "invalid_input"
        assert exported.configure(max_iter=0).status == "invalid_input"
        most.value = 1.2
        assert_same_call(controller, exported.control, "double", start, MASSES.x_ref)

        exported.configure(max_iter=2, warm_start=0)
        unfinished = exported.control(start, MASSES.x_ref)
    assert (unfinished.status, unfinished.iterations) == ("user_limit", 2)
    assert abs(unfinished.u).max() <= 0.8


def test_a_bad_call_is_refused_and_changes_nothing(tmp_path):
    controller = on_tanks(mpc.LaxMPC)
    system, nan = controller.system, np.full(3, np.nan)
    x, y_ref = system.x_op, system.y_op + 20
    with ExportedController(controller, tmp_path, with_preview=False) as exported:
        exported.reset(system.u_op - 5 / system.u_scale)  # no move leads into the bounds
        controller.reset(system.u_op - 5 / system.u_scale)
        before = assert_same_call(controller, exported.follow, "double", x, y_ref=y_ref)
        outcomes = [
            *(
                exported.control(*call)
                for call in [(nan, x), (x, nan), (x, x, nan), (None, x), (x, None)]
            ),
            exported.follow(x, x_ref=x, y_ref=y_ref),
            exported.follow(x, d=[np.inf]),
            exported.follow(x, y_ref=[y_ref, y_ref + 1]),
            exported.follow(None),
            exported.reset(nan),
        ]
        assert {outcome.status for outcome in outcomes} == {"invalid_input"}
        assert_allclose(outcomes[-1].u, before, atol=1e-6)
        assert exported.control(np.full(3, 1e300), x).status in ("infeasible", "solver_error")
        assert_same_call(controller, exported.follow, "double", x, y_ref=y_ref)


@PRECISIONS
def test_a_state_that_inverts_an_unstable_zero_is_plainly_infeasible(precision, tmp_path):
    controller, rng, refused = on_masses(mpc.LaxMPC), np.random.default_rng(0), 0
    with ExportedController(controller, tmp_path, precision=precision) as exported:
        for _ in range(300):
            x = rng.choice([-1, 1], 6) * rng.uniform(0.7, 1) * [3, 3, 3, 1, 1, 1]
            x_ref = rng.uniform(-2, 2) * MASSES.x_ref
            refused += assert_same_call(controller, exported.control, precision, x, x_ref) is None
    assert refused > 200


@PRECISIONS
def test_a_harmonic_loop_rides_its_constraints_towards_references_out_of_reach(precision, tmp_path):
    rng, x = np.random.default_rng(1), np.zeros(6)
    with ExportedController(on_masses(mpc.HarmonicMPC), tmp_path, precision=precision) as exported:
        for _ in range(25):
            x_ref = MASSES.x_ref * rng.uniform(-6, 6, 6)
            for _ in range(30):
                outcome = exported.control(x, x_ref)
                assert outcome.status == "optimal"
                x = MASSES.system.step(x, outcome.u)
                assert abs(x[:3]).max() <= 3 + 1e-4


def test_growth_beyond_the_precision_is_not_taken_for_infeasibility(tmp_path):
    pendulum = mpc.LinearSystem.from_continuous([[0, 1], [20, 0]], [0, 5], 0.05, u_bounds=(-1, 1))
    controller, statuses = mpc.LaxMPC(pendulum, 60, 1, 1), {}
    for precision in ERROR:
        with ExportedController(controller, tmp_path / precision, precision=precision) as exported:
            angles = np.linspace(0.2, 3, 30)  # beyond 0.25, it falls whatever the input is
            statuses[precision] = {exported.control([a, 0], [0, 0]).status for a in angles}
    assert statuses["double"] == {"optimal"} and "infeasible" not in statuses["single"]


def test_a_sample_of_references_takes_the_radius_that_a_call_would(tmp_path):
    ranges = {"x0": (0, 0), "xr": (np.zeros(6), np.r_[4, 4, 4, 0, 0, 0])}
    found = on_masses(mpc.EllipMPC).export_c(tmp_path, parameter_ranges=ranges, sample_size=40)
    assert sum(found.worst_case.statuses.values()) == 80
    assert set(found.worst_case.statuses) == {"optimal", "infeasible"}


def test_the_steady_input_follows_the_reference(tmp_path):
    oven = mpc.LinearSystem(
        0.95, 0.002, x_op=450, u_op=2000, x_scale=0.05, u_scale=1e-3, u_bounds=(0, 3000)
    )
    export = mpc.LaxMPC(oven, 10, 1, 1).export_c(tmp_path, prefix="oven", xr=[470])
    solver = ExportedSolver(export)
    assert solver.parameters["ur"] == pytest.approx(2500)
    x, x_ref, u = np.array([450.0]), np.array([470.0]), np.zeros(1)
    control = ctypes.CDLL(str(solver.library_path)).oven_control
    for _ in range(300):
        assert control(x.ctypes, x_ref.ctypes, None, u.ctypes) == 0
        x = oven.step(x, u)
    assert x == pytest.approx(470, abs=1e-6)


def test_a_long_horizon_takes_memory_in_proportion(tmp_path):
    short, long = (on_masses(mpc.LaxMPC, N).export_c(tmp_path / f"n{N}") for N in (100, 300))
    assert long.constant_bytes < 3.3 * short.constant_bytes
    assert long.workspace_bytes < 3.3 * short.workspace_bytes


@PRECISIONS
def test_more_rows_are_active_than_the_factor_has_room_for(precision, tmp_path):
    system = mpc.LinearSystem([[0.99, 0.02], [0, 0.9]], [0, 0.1], u_bounds=(-1, 1))
    controller, x = mpc.LaxMPC(system, 100, [10, 0.1], 1), np.zeros(2)
    with ExportedController(controller, tmp_path, precision=precision, max_active=40) as exported:
        assert "#define CR_WITH_HELD_ROWS 1" in (tmp_path / "s_solver.c").read_text()
        for level in (1.9, 1.9, -1.8, 0.1):
            x_ref = [level, level / 2]
            x = system.step(x, assert_same_call(controller, exported.control, precision, x, x_ref))
            assert level == 0.1 or np.isclose(abs(controller.plan.u), 1).sum() > 60


def test_fista_alone_does_not_stall_in_single_precision(tmp_path):
    controller, x = on_masses(mpc.LaxMPC, polish=False), np.zeros(6)
    with ExportedController(controller, tmp_path, flags=["-O1"], precision="single") as exported:
        for sign in np.repeat([1, -1], 50):
            outcome = exported.control(x, sign * MASSES.x_ref)
            assert outcome.status == "optimal"
            x = MASSES.system.step(x, outcome.u)


@pytest.mark.parametrize("options", [{}, {"polish": False}])
def test_single_precision_has_no_spikes_at_rest(options, tmp_path):
    controller, rng = on_masses(mpc.LaxMPC, **options), np.random.default_rng(0)
    x, iterations = MASSES.x_ref, []
    with ExportedController(controller, tmp_path, flags=["-O0"], precision="single") as exported:
        for _ in range(200):
            outcome = exported.control(x, MASSES.x_ref)
            assert outcome.status == "optimal"
            iterations.append(outcome.iterations)
            x = MASSES.system.step(x, outcome.u) + 1e-4 * rng.standard_normal(6)
    assert max(iterations) == 1
