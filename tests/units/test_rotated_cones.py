"""Squares, roots, powers and quotients of quantities in large units."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxrestart
from cvxrestart.engine import Engine
from cvxrestart.options import parse
from cvxrestart.program import parts_of

WEIGHTS = np.array([1.0, 2, 3])
squares = cp.sum_squares
# By name: a cost and constraints on x in the unit s, whose answer is s times that in unit scale.
MODELS = {
    "line losses": lambda x, s: (
        squares(x / s),
        [x[0] >= 5 * s + x[1] + 0.1 / s * x[1] ** 2, x[1] >= -s],
    ),
    "disc": lambda x, s: (squares(x / s - WEIGHTS), [x[0] ** 2 + x[1] ** 2 + x[2] ** 2 <= s**2]),
    "paraboloid": lambda x, s: ((x[2] - x[0] - x[1]) / s, [squares(x[:2]) / s <= x[2]]),
    "forced": lambda x, s: (cp.sum(x) / s, [x[0] >= s, x[1] >= 0, x[0] ** 2 / s <= x[2]]),
    "maximum": lambda x, s: (cp.maximum(squares(x - s * WEIGHTS), 2 * squares(x + s)) / s**2, []),
    "root": lambda x, s: (-WEIGHTS @ cp.sqrt(x) / s**0.5, [cp.sum(x) <= s]),
    "reciprocal": lambda x, s: (s * WEIGHTS @ cp.inv_pos(x), [cp.sum(x) <= s]),
    "reciprocal limit": lambda x, s: (WEIGHTS @ x / s, [s * cp.sum(cp.inv_pos(x)) <= 1]),
    "cube": lambda x, s: (cp.sum(cp.power(x, 3)) / s**3 - WEIGHTS @ x / s, []),
    "at the apex": lambda x, s: (squares(x / s - [0, 0, 1]), [squares(x[:2]) / s <= x[2]]),
}


def build(name, unit):
    cost, rows = MODELS[name](cp.Variable(3, name="x"), unit)
    return cp.Problem(cp.Minimize(cost), rows)


@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize("keyword", ["solver", "method"])
@pytest.mark.parametrize("name", MODELS)
def test_answers_follow_the_unit(name, keyword):
    plain = build(name, 1.0)
    plain.solve(solver="CLARABEL")
    for unit in (1e-3, 1e2, 1e4, 1e6, 1e5, 1.0):
        problem = build(name, unit)
        assert problem.solve(**{keyword: "RESTART_FISTA"}) == pytest.approx(plain.value, abs=1e-4)
        assert problem.status == "optimal"
        assert_allclose(problem.var_dict["x"].value / unit, plain.var_dict["x"].value, atol=1e-3)


@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize("name", ["paraboloid", "forced", "maximum", "root", "cube"])
def test_no_guess_at_the_boosts_makes_a_false_certificate(name):
    analysis = parts_of(cvxrestart.compile(build(name, 1.0))).model.compiled.analysis
    guesses = list(analysis.rotated_cones.guesses())
    assert len(guesses) > 1
    for boosts in guesses:
        engine = Engine(analysis)
        route = analysis.boosted_route(parse({}), boosts)
        result = engine._run(engine._bind(parse({}), engine._new_workspace(route)), np.ones(1))
        assert result.status not in ("infeasible", "unbounded")


def test_a_form_for_one_model_does_not_hide_the_cones_of_another_with_its_pattern():
    for unit in (1.0, 2.0, 1e4, 1e6):
        for name in ("reciprocal", "reciprocal limit"):
            value = build(name, unit).solve(solver="RESTART_FISTA")
            assert value == pytest.approx(np.sqrt(WEIGHTS).sum() ** 2, rel=1e-5)


def test_a_program_follows_its_parameters_from_watts_to_megawatts_and_back():
    line, generator = cp.Variable(), cp.Variable(name="generator")
    limit, resistance = cp.Parameter(name="limit"), cp.Parameter(name="resistance", nonneg=True)
    rows = [generator >= 2 * limit - line + resistance * line**2, line <= limit]
    program = cvxrestart.compile(cp.Problem(cp.Minimize(generator), rows))
    iterations = []
    for size in (1, 1e6, 1.1e6, 1e8, 1e3, 1, 1e6):
        result = program.solve(limit=size, resistance=0.1 / size)
        assert result.status == "optimal"
        assert result["generator"] == pytest.approx(1.1 * size, rel=1e-5)
        assert [result.dual(row) for row in rows] == pytest.approx([1, 0.8], rel=1e-3)
        iterations.append(result.iterations)
    assert iterations[2] < iterations[1] / 2  # it has kept the boosts


def test_the_duals_of_a_cone_that_the_user_wrote_belong_to_its_own_rows():
    x, t, size = cp.Variable(1), cp.Variable(), 1e5
    cone = cp.SOC(t + 1, cp.hstack([t - 1, 2 * x[0]]))
    problem = cp.Problem(cp.Minimize(t / size**2 - 2 * x[0] / size), [cone])
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(-1, rel=1e-5)
    head, tail = map(np.ravel, cone.dual_value)
    assert_allclose([*head, *tail], [0.5, -0.5, -1 / size], rtol=1e-3)


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_true_certificates_are_still_found(unit):
    x, t = cp.Variable(), cp.Variable()
    parabola = [x**2 / unit <= t]
    empty = cp.Problem(cp.Minimize(t), [*parabola, x >= 2 * unit, t <= unit])
    endless = cp.Problem(cp.Minimize(x - t), parabola)
    statuses = [cvxrestart.compile(problem).solve().status for problem in (empty, endless)]
    assert statuses == ["infeasible", "unbounded"]


@pytest.mark.parametrize("name", ["line losses", "paraboloid", "maximum", "reciprocal limit"])
def test_a_batch_has_no_boosts_but_gives_no_wrong_verdict(name):
    problem, best = build(name, 1e6), build(name, 1.0).solve(solver="CLARABEL")
    shift = cp.Parameter(name="shift")
    shifted = cp.Problem(cp.Minimize(problem.objective.expr + shift), problem.constraints)
    batch = cvxrestart.compile(shifted).solve_batch(shift=np.zeros(2))
    for status, value in zip(batch.status, batch.value, strict=True):
        assert status in ("optimal_inaccurate", "solver_error") or value == pytest.approx(best)


def test_a_cone_that_only_presolve_makes_rotated():
    x, t, fixed = cp.Variable(), cp.Variable(), cp.Variable()
    cone = cp.SOC(t + fixed, cp.hstack([t - 1, 2 * x]))
    problem = cp.Problem(cp.Minimize(t / 1e14 - 2 * x / 1e7), [cone, fixed == 1])
    result = cvxrestart.compile(problem).solve()
    assert result.status in ("optimal_inaccurate", "solver_error") or result.value == pytest.approx(
        -1
    )
