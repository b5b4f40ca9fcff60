"""Neither the origin nor the units of a composite problem change its verdict or its answer."""

import cvxpy as cp
import numpy as np
import pytest
from composite_models import Data
from scipy.sparse.linalg import aslinearoperator

import cvxrestart
from cvxrestart import composite as c
from cvxrestart import minimize
from cvxrestart.workspace.select import Analysis

# A cost and constraints, given the data and a variable e of unit scale about zero.
MODELS = {
    "slack ball": lambda d, e: (cp.sum_squares(d.A @ (e - 0.1)), [cp.norm(e) <= 1]),
    "tight ball": lambda d, e: (cp.sum_squares(d.A @ e - d.b), [cp.norm(e) <= 0.5]),
    "wide group lasso": lambda d, e: (
        cp.sum_squares(d.A[:7] @ e - d.b[:7]) + 0.02 * (cp.norm(e[:5]) + cp.norm(e[5:])),
        [],
    ),
    "form on a simplex": lambda d, e: (cp.quad_form(e, d.Q) + d.c @ e, [e >= 0, cp.sum(e) == 1]),
    "huber": lambda d, e: (cp.sum(cp.huber(d.A @ e - d.b, 0.3)), []),
    "logistic": lambda d, e: (cp.sum(cp.logistic(d.A @ e - d.b)), [cp.norm1(e) <= 2]),
}


@pytest.fixture(autouse=True)
def without_the_general_solver(monkeypatch):
    monkeypatch.setattr(Analysis, "fallback", lambda self, route: None)


def solved(cost, constraints=(), **options):
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cost), list(constraints)))
    result = program.solve(**options)
    assert result.structure == "composite"
    return result


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("unit", "distance", "polish"),
    [(1e-6, 1e6, True), (1, 1e8, True), (1e-6, 1e6, False), (1e5, 1e6, False)],
)
def test_a_far_centre_leaves_the_answer_alone(name, unit, distance, polish):
    d = Data()
    cost, constraints = MODELS[name](d, d.s)
    cp.Problem(cp.Minimize(cost), constraints).solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10)
    centre = distance * unit * d.c
    result = solved(*MODELS[name](d, (d.x - centre) / unit), polish=polish)
    assert result.status == "optimal"
    np.testing.assert_allclose((result["x"] - centre) / unit, d.s.value, atol=1e-4)


def test_a_centre_may_be_a_parameter_that_jumps():
    d, centre = Data(), cp.Parameter(12, name="centre")
    cost, constraints = MODELS["tight ball"](d, d.x - centre)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cost), constraints))
    wanted = program.solve(centre=np.zeros(d.n))["x"]
    for distance in (1e7, -1e3, 0, 1e8):
        result = program.solve(centre=distance * d.c)
        assert result.status == "optimal"
        np.testing.assert_allclose(result["x"] - distance * d.c, wanted, atol=1e-6)


def test_a_huge_term_excuses_no_error_in_other_variables():
    d = Data()
    wanted = solved(d.fit + 5 * d.l1)["x"]
    result = solved(d.fit + 5 * d.l1 + 1e10 * cp.square(d.t - 1e6), polish=False)
    assert result.status == "optimal"
    np.testing.assert_allclose(result["x"], wanted, atol=1e-6)


@pytest.mark.parametrize("price", [1e-5, 1e-9, 1e-13])
@pytest.mark.parametrize("kind", ["box", "budget", "balance", "ball"])
def test_a_tiny_price_on_a_huge_range_is_collected(price, kind):
    t, x, most = cp.Variable(), cp.Variable(2), 10 / price
    constraints, profit = {
        "box": ([x >= 0, x <= most], 70),
        "budget": ([x >= 0, cp.sum(x) <= most], 40),
        "balance": ([x >= 0, cp.sum(x) + t == most], 40 - 8 * price + 4 * price**2),
        "ball": ([cp.norm(x) <= most], 50),
    }[kind]
    result = solved(cp.square(t - 2) - price * (3 * x[0] + 4 * x[1]), constraints)
    assert result.status == "optimal" and result.value == pytest.approx(-profit)


@pytest.mark.parametrize("price", np.geomspace(1e-5, 1e-14, 10))
def test_a_price_below_the_rounding_of_its_row_gives_no_wrong_answer(price):
    x = cp.Variable(2)
    result = solved(cp.square(cp.sum(x) - 10 / price) - price * (3 * x[0] + 4 * x[1]), [x >= 0])
    assert result.status == "solver_error" or result.value == pytest.approx(-40)


@pytest.mark.parametrize("price", [1e-7, 1e-12])
@pytest.mark.parametrize(
    "smooth",
    [
        c.Quadratic([1, 0], [1, 0]),
        c.LeastSquares([[1, -1]], [1]),
        c.LeastSquares(aslinearoperator(np.array([[1.0, -1]])), [1]),
        c.Quadratic([[1, -1], [-1, 1]], [1, -1]),
    ],
)
def test_a_slight_slope_without_an_end_has_no_answer(smooth, price):
    assert minimize(smooth + c.Linear([0, -price])).status == "solver_error"


@pytest.mark.parametrize(("unit", "distance"), [(1e-12, 0), (1e-6, 1e6), (1, 1e7)])
@pytest.mark.parametrize("kind", ["simplex", "l1 ball", "ball"])
def test_a_set_that_is_barely_empty_has_no_answer(kind, unit, distance):
    x = cp.Variable(4)
    e = x - distance * unit
    for radius, status in ((1.001, "optimal"), (0.999, "solver_error")):
        size = {"simplex": cp.sum(e) / 4, "l1 ball": cp.norm1(e) / 4, "ball": cp.norm(e) / 2}[kind]
        limit = size == radius * unit if kind == "simplex" else size <= radius * unit
        cost = cp.sum_squares(e / unit - np.arange(4))
        assert solved(cost, [e >= unit, limit]).status == status


def test_a_set_that_few_numbers_lie_in_is_solved_inaccurately():
    d = Data()
    wanted, centre = minimize(c.LeastSquares(d.A, d.b), c.L2Ball(0.5)).x, 1e11 * d.w
    result = minimize(c.LeastSquares(d.A, d.b + d.A @ centre), c.L2Ball(0.5, centre))
    assert result.status == "optimal_inaccurate"
    np.testing.assert_allclose(result.x - centre, wanted, atol=1e-3)


def test_the_callers_gradient_in_large_units_far_from_the_start():
    d, unit = Data(), 1e5
    wanted, centre = minimize(c.LeastSquares(d.A, d.b), c.Box(-0.2, 0.2)).x, 1e6 * unit * d.c
    smooth = c.Smooth(lambda x: d.A.T @ (d.A @ (x - centre) / unit - d.b) / unit)
    result = minimize(smooth, c.Box(centre - 0.2 * unit, centre + 0.2 * unit), np.zeros(d.n))
    assert result.success
    np.testing.assert_allclose((result.x - centre) / unit, wanted, atol=1e-6)


def test_gross_outliers_do_not_spoil_the_start_of_a_huber_fit():
    d = Data(rows=60, size=4)
    b = d.b.copy()
    b[:3] = 100
    wanted = minimize(c.Huber(d.A, b, 1e-4))
    b[:3] = 1e7
    result = minimize(c.Huber(d.A, b, 1e-4))
    assert wanted.success and result.success
    np.testing.assert_allclose(result.x, wanted.x, atol=1e-6)
