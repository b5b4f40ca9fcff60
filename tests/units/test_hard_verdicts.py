"""Verdicts that a test against the size of a residual's terms gets wrong."""

import cvxpy as cp
import numpy as np
import pytest
from cancelling_models import OPEN_SIDED, data_driven, nearly_linear, smoothest_path
from oracles import oracle, read
from scipy.linalg import expm

import cvxrestart

every_backend = pytest.mark.parametrize("backend", ["auto", "fista", "admm"])


def solve(problem, **options):
    return cvxrestart.compile(problem, **options).solve()


def worst_violation(problem, result):
    for variable, value in zip(problem.variables(), read(problem, result).variables, strict=True):
        variable.value = value
    return max(np.max(constraint.violation()) for constraint in problem.constraints)


def drone(origin, wall):
    """Fly towards a point behind a wall, with a limit on the thrust."""
    position, speed = cp.Variable((2, 21)), cp.Variable((2, 21))
    thrust, origin = cp.Variable((2, 20), name="thrust"), np.reshape(origin, (2, 1))
    rows = [position[:, :1] == origin, speed[:, 0] == [4, 1], cp.norm(thrust, axis=0) <= 2.5]
    rows += [
        cp.diff(position, axis=1) == 0.2 * speed[:, :-1],
        cp.diff(speed, axis=1) == 0.2 * thrust,
    ]
    rows += [np.array([0.8, 0.6]) @ (position - origin) <= wall]
    cost = cp.sum_squares(position - origin - np.array([[9], [2]])) + cp.sum_squares(thrust)
    return cp.Problem(cp.Minimize(cost), rows)


@every_backend
@pytest.mark.parametrize("origin", [(4.5e5, 5.9e6), (-3e7, 0)])
def test_a_flight_in_map_coordinates(origin, backend):
    near = solve(drone((0, 0), wall=5), backend=backend)
    far = solve(drone(origin, wall=5), backend=backend)
    assert far.status == "optimal"
    assert far.value == pytest.approx(oracle(drone((0, 0), wall=5)).value, rel=1e-7)
    assert far["thrust"] == pytest.approx(near["thrust"], abs=1e-5)
    assert solve(drone(origin, wall=3), backend=backend).status == "infeasible"


@every_backend
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1, 1e5), (1e-6, 1), (1e5, 1e10)])
@pytest.mark.parametrize(("start", "status"), [(1.04, "optimal"), (1.06, "infeasible")])
def test_a_bound_that_the_first_step_barely_meets_or_misses(start, status, unit, offset, backend):
    level, flow = cp.Variable(7), cp.Variable(6)
    rows = [level[0] == offset + unit * start, cp.diff(level) == 0.1 * unit * flow]
    rows += [cp.abs(flow) <= 0.5, level[1:] <= offset + unit]
    cost = cp.sum_squares((level - offset) / unit - 2) + cp.sum_squares(flow)
    assert solve(cp.Problem(cp.Minimize(cost), rows), backend=backend).status == status


@pytest.mark.parametrize("limit", [0, 1e-6, 1, 3e7, 1e12])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_a_measured_state_may_pass_its_bound_by_rounding_but_no_more(unit, limit):
    limit = min(limit, 1e6 * unit)
    level, flow, now = cp.Variable(9), cp.Variable(8), cp.Parameter(name="now")
    rows = [level[0] == now, cp.diff(level) == 0.3 * unit * flow, level <= limit, cp.abs(flow) <= 1]
    cost = cp.sum_squares((level - limit) / unit - 1) + cp.sum_squares(flow)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cost), rows))
    rounding = 4 * np.spacing(max(limit, unit))
    statuses = [program.solve(now=limit + excess).status for excess in (rounding, 1e-3 * unit, 0)]
    assert statuses == ["optimal", "infeasible", "optimal"]


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e5])
def test_crossed_bounds_in_any_units(unit, offset):
    x, low = cp.Variable(3), cp.Parameter(name="low")
    rows = [x >= low, x <= unit * (offset + 1), cp.diff(x) <= unit, x[0] + x[2] >= 2 * low - unit]
    program = cvxrestart.compile(
        cp.Problem(cp.Minimize(cp.sum_squares(x / unit - offset - 2)), rows)
    )
    assert program.solve(low=np.nextafter(unit * (offset + 1), np.inf)).status == "optimal"
    assert program.solve(low=unit * (offset + 1.01)).status == "infeasible"


@pytest.mark.parametrize(("count", "degree", "order"), [(7, 7, 4), (9, 7, 4), (14, 5, 3)])
def test_polynomials_in_absolute_time_meet_their_waypoints(count, degree, order):
    waypoints = np.random.default_rng(count).uniform(-2, 2, count)
    problem = smoothest_path(waypoints, degree, order)
    result, twin = solve(problem), smoothest_path(waypoints, degree, order, local_time=True)
    assert result.status == "optimal"
    assert result.value == pytest.approx(oracle(twin).value, rel=1e-6)
    assert worst_violation(problem, result) < 1e-5


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("level", [0, 1e3, 1e4, 1e5, 1e7])
def test_control_from_a_hankel_matrix_is_right_or_says_otherwise(level, seed):
    problem, right = data_driven(seed, level), oracle(data_driven(seed, 0, from_data=False)).value
    result = solve(problem)
    assert result.status == "optimal" or level > 1e3
    if result.status != "solver_error":
        promised = {"optimal": 1e-5, "optimal_inaccurate": 1e-2}[result.status]
        assert worst_violation(problem, result) < promised
        assert result.value == pytest.approx(right, rel=promised)


@every_backend
@pytest.mark.parametrize("capacity", [1, 1e6, 1e12])
def test_a_tiny_price_on_a_huge_store_is_earned(capacity, backend):
    price = np.array([1, 3, 1, 1, 3, 3]) / capacity
    bought, room = cp.Variable(6), cp.Variable(2)
    rows = [cp.cumsum(bought) >= 0, cp.cumsum(bought) <= capacity, cp.abs(bought) <= capacity]
    cost = price @ bought + cp.sum_squares(room - 5)
    result = solve(cp.Problem(cp.Minimize(cost), [*rows, room <= 3]), backend=backend)
    assert (result.status, result.value) == ("optimal", pytest.approx(8 - 4, abs=1e-6))


@every_backend
@pytest.mark.parametrize("price", [1, 1e-4, 1e-7])
@pytest.mark.parametrize("way", ["alone", "through an equality", "along a valley"])
def test_a_tiny_price_without_a_limit_is_unbounded(way, price, backend):
    x = cp.Variable(4)
    rows = [x[1] >= x[0], x[2] <= x[1], x[0] + x[2] >= -1]
    rows += [x[3] == x[1] + x[2]] if way == "through an equality" else []
    valley = cp.square(x[3] - x[1] - 1) if way == "along a valley" else 0
    cost = cp.square(x[0] - 2) + valley - price * x[1 if way == "alone" else 3]
    assert solve(cp.Problem(cp.Minimize(cost), rows), backend=backend).status == "unbounded"


@pytest.mark.parametrize("weight", [1e-6, 1e-9, 1e-11])
def test_weak_curvature_bounds_the_cost(weight):
    x = cp.Variable(3)
    cost = weight * cp.square(x[0] + 2 * x[1]) + cp.square(2 * x[0] - x[1]) - x[0] - 2 * x[1]
    result = solve(cp.Problem(cp.Minimize(cost), [x[2] >= -x[0], x[2] >= -x[1]]))
    assert result.status in ("optimal", "optimal_inaccurate")
    assert result.value == pytest.approx(-1 / (4 * weight), rel=1e-4)


@pytest.mark.parametrize("backend", ["auto", "admm"])
@pytest.mark.parametrize("seed", range(15))
def test_small_lps_in_slack_form(seed, backend):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 4), rng.integers(1, 5)
    x, slack = cp.Variable(n), cp.Variable(m)
    rows = [rng.standard_normal((m, n)) @ x + slack == 1, slack >= 0]
    problem = cp.Problem(cp.Minimize(rng.standard_normal(n) @ x), rows)
    result, want = solve(problem, backend=backend), oracle(problem)
    assert (result.status, result.value) == (want.status, pytest.approx(want.value, abs=1e-7))


@every_backend
@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize(("miss", "status"), [(0, "optimal"), (1e-3, "infeasible")])
def test_redundant_equalities_agree_only_to_rounding(miss, status, offset, backend):
    rng = np.random.default_rng(0)
    A, point, x = rng.standard_normal((9, 4)), offset + rng.standard_normal(4), cp.Variable(5)
    rows = [A @ x[:4] == A @ point + miss * np.eye(9)[0], cp.abs(x[4] - x[0] + point[0]) <= 1]
    assert solve(cp.Problem(cp.Minimize(x[4]), rows), backend=backend).status == status


def test_an_inaccurate_answer_keeps_its_promise():
    x = cp.Variable(6)
    rows = [cp.norm(x[:3] - x[3:] - 1) <= 0.5, cp.sum(x) == 2e6, cp.diff(x) <= 0.3]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(x)) + cp.norm(x - x[0])), rows)
    result = solve(problem, eps_abs=1e-15, eps_rel=0)
    assert result.status == "optimal_inaccurate"
    assert worst_violation(problem, result) <= 1e-6


@pytest.mark.parametrize(("horizon", "weight"), [(5, 1), (5, 10), (10, 100), (15, 1), (15, 100)])
def test_variables_that_the_dynamics_fix_do_not_loosen_the_test(horizon, weight):
    """The steady speed and angle are zero, and their rounding must not pass for their scale."""
    AB = expm(0.1 * (np.diag([1, 9.81, 1, 10], 1) - np.diag([0, 0, 0, 2, 0])))[:4]
    limit, steps = np.array([3, 3, 0.4, 4, 1]), np.arange(horizon + 1)
    z, steady = cp.Variable((5, horizon + 1)), cp.Variable(5)  # the states and the input
    rows = [z[:4, 0] == 0, z[:4, 1:] == AB @ z[:, :-1], steady[:4] == AB @ steady]
    path, sizes, cost = cp.outer(steady, np.ones(horizon + 1)), 0, weight * cp.square(steady[0] - 1)
    for w in (0.1, 0.2):
        wave = cp.Variable((5, 2))
        turn = np.array([[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]])
        rows += [wave[:4] @ turn == AB @ wave]
        path += wave @ np.array([np.sin(w * steps), np.cos(w * steps)])
        sizes += cp.norm(wave, axis=1)
        cost += 10 * cp.sum_squares(wave[0] - np.array([1, 0]))
    rows += [z[:4, -1] == path[:4, -1], cp.abs(z) <= limit[:, None]]
    rows += [steady + sizes <= limit, steady - sizes >= -limit]
    problem = cp.Problem(cp.Minimize(cost + cp.sum_squares((z - path)[[0, 4]])), rows)
    wanted = problem.solve(solver="CLARABEL")
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(wanted, rel=1e-6)
    assert problem.solver_stats.extra_stats.dual_residual < 1e-5


@pytest.mark.parametrize("weight", [1e-6, 1e-10, 1e-12, 1e-14, 1e-26])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e3)])
@pytest.mark.parametrize("shape", OPEN_SIDED)
def test_a_linear_cost_with_a_faint_regulariser(shape, unit, origin, weight):
    x, plain = cp.Variable(5), cp.Variable(5)
    program = cvxrestart.compile(nearly_linear(shape, x / unit - origin, weight))
    twin = nearly_linear(shape, plain, weight)
    for price in np.random.default_rng(1).standard_normal((5, 5)):
        twin.param_dict["price"].value = price
        best, result = twin.solve(solver="CLARABEL"), program.solve(price=price)
        assert result.status == "optimal"
        plain.value = result[x] / unit - origin
        assert twin.objective.value == pytest.approx(best, abs=2e-5)
        assert max(np.max(row.violation()) for row in twin.constraints) <= 2e-5


def test_a_state_that_decays_while_its_input_rests_on_an_open_bound():
    x, u, x0 = cp.Variable(9), cp.Variable(8, name="u"), cp.Parameter(name="x0")
    rows = [x[0] == x0, x[1:] == 0.5 * x[:-1] + u, u >= 0]
    cost = cp.sum_squares(x + 1) + cp.sum_squares(u)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cost), rows))
    for start in 10.0 ** -np.arange(40):
        result = program.solve(x0=start)
        assert result.status == "optimal"
        assert result["u"] == pytest.approx(0, abs=1e-12)
