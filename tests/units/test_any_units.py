"""A quick slice of the property that judge.py checks at length."""

import cvxpy as cp
import numpy as np
import pytest
from judge import FAMILIES, solve_rebuilt, solve_sequence


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", FAMILIES)
def test_verdicts_and_answers_hold_in_any_units_and_about_any_origin(name, seed):
    outcomes = list(solve_sequence(FAMILIES[name], seed))
    assert [outcome for outcome in outcomes if outcome.grade in ("wrong", "no verdict")] == []
    assert any(outcome.grade == "right" for outcome in outcomes)


@pytest.mark.parametrize("name", ["tracking", "soft", "economic", "estimation", "cones", "simplex"])
def test_they_hold_on_the_condensed_route_of_exports(name):
    seeds = (*range(10), 11, 29)
    outcomes = [one for seed in seeds for one in solve_sequence(FAMILIES[name], seed, True)]
    assert [outcome for outcome in outcomes if outcome.grade in ("wrong", "no verdict")] == []
    assert name == "economic" or any(outcome.grade == "right" for outcome in outcomes)


@pytest.mark.parametrize("keyword", ["solver", "method"])
@pytest.mark.parametrize("name", FAMILIES)
def test_they_hold_when_a_model_is_rebuilt_in_other_units(name, keyword):
    outcomes = list(solve_rebuilt(FAMILIES[name], 0, **{keyword: "RESTART_FISTA"}))
    assert [outcome for outcome in outcomes if outcome.grade in ("wrong", "no verdict")] == []
    assert any(outcome.grade == "right" for outcome in outcomes)


def linear_part(kind, seed, length, price):
    """A cost and constraints whose matrices do not depend on the units."""
    rng, x = np.random.default_rng([seed, kind]), cp.Variable(8)
    A, b, c = rng.standard_normal((12, 8)), rng.uniform(0.2, 1, 12), rng.standard_normal(8)
    if kind == 0:
        return price * c @ x, [A @ x <= length * b, cp.abs(x) <= 2 * length]
    if kind == 1:
        return price * c @ x, [A @ x <= length * b, cp.norm(x) <= 2 * length]
    if kind == 2:
        return price * cp.norm1(A @ x - length * b), [x >= -length, x <= length]
    return price * abs(c) @ x, [abs(A) @ x >= length * b, x >= 0]


@pytest.mark.parametrize("seed", range(12))
def test_new_sides_and_prices_may_put_each_part_of_a_problem_in_other_units(seed):
    def solve(lengths, solver):
        parts = [linear_part((seed + k) % 4, seed, lengths[k], 1 / lengths[k]) for k in (0, 1)]
        costs, rows = zip(*parts, strict=True)
        problem = cp.Problem(cp.Minimize(sum(costs)), rows[0] + rows[1])
        problem.solve(solver=solver)
        assert problem.status == "optimal"
        for length, own in zip(lengths, rows, strict=True):
            assert max(np.max(row.violation()) for row in own) <= 2e-5 * length
        return [cost.value for cost in costs]

    best = solve([1, 1], "CLARABEL")
    for lengths in 10 ** np.random.default_rng(seed).uniform(-5, 5, (8, 2)):
        assert solve(lengths, "RESTART_FISTA") == pytest.approx(best, rel=2e-5, abs=2e-5)
