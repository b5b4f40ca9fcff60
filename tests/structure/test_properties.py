"""Properties of random models. CVXRESTART_EXAMPLES=n tries n examples of each."""

import os
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from oracles import assert_agrees, distance, ours, read
from spellings import ENDINGS, Design, Spelling, random_plant, write

import cvxrestart

quick = settings(
    max_examples=int(os.environ.get("CVXRESTART_EXAMPLES", "6")),
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # a smaller seed is no simpler model
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
seeds = st.integers(0, 2**32 - 1)
designs, spellings = seeds.map(Design.random), seeds.map(Spelling.random)


@quick
@given(designs, spellings, spellings)
def test_the_spelling_changes_neither_the_answer_nor_the_structure(design, one, other):
    values = []
    # With the initial state written into the first step, that step may look like a pinned state.
    for spelling in (one, replace(other, start="parameter")):
        written = write(design, spelling)
        answer = ours(written.problem, "method")
        values.append(written.sign * answer.value)
    assert values[0] == pytest.approx(values[1], rel=1e-5)
    report = cvxrestart.explain(written.problem)
    assert report.structure == ENDINGS[design.ending]
    held = {"control horizon", "move blocking"} & set(design.features)
    if not (held and design.plant == "delay"):  # where holds and delays look alike
        assert report.horizon == design.horizon
    assert_agrees(written.problem, answer)


@quick
@given(designs, spellings, st.integers(-4, 6))
def test_scaling_the_cost_and_the_rows_scales_the_value(design, spelling, exponent):
    plain = write(design, replace(spelling, scaled=False)).problem
    scaled = write(design, replace(spelling, scaled=True)).problem
    scaled = cp.Problem(scaled.objective * 10.0**exponent, scaled.constraints)
    answer = ours(scaled)
    assert answer.status == "optimal"
    assert answer.value / 10.0**exponent == pytest.approx(ours(plain).value, rel=1e-4)


@quick
@given(designs, spellings, seeds, st.sampled_from(["auto", "admm"]))
def test_a_stream_of_parameters(design, spelling, seed, backend):
    written, rng = write(design, spelling), np.random.default_rng(seed)
    program = cvxrestart.compile(written.problem, backend=backend)
    for _ in range(3):
        assert_agrees(written.problem, read(written.problem, program.solve()))
        written.perturb(rng)


def extended(written, cost=0, constraints=()):
    problem = written.problem
    objective = cp.Minimize(written.sign * problem.objective.expr + cost)
    return cp.Problem(objective, [*problem.constraints, *constraints])


@quick
@given(designs, spellings, st.booleans())
def test_an_extra_row_that_couples_distant_steps_is_kept(design, spelling, equality):
    written = write(design, spelling)
    gap = written.u[0][0] - written.u[-1][-1]
    problem = extended(written, constraints=[gap == 0 if equality else cp.abs(gap) <= 0.01])
    assert_agrees(problem, ours(problem))


@quick
@given(designs, spellings)
def test_a_parameter_that_is_zero_at_first_counts(design, spelling):
    written, gain = write(design, spelling), cp.Parameter(value=0.0)
    weight, x, u = cp.Parameter(nonneg=True, value=0.0), written.x, written.u
    coupling = [gain * x[-1][0] + u[0][0] <= 0.3 + abs(design.seed % 2)]
    problem = extended(written, weight * cp.sum_squares(x[1] - x[-1]), coupling)
    program = cvxrestart.compile(problem)
    for gain.value, weight.value in ((0.0, 0.0), (0.1, 5.0), (0.0, 0.0)):
        assert_agrees(problem, read(problem, program.solve()))


@quick
@given(seeds, st.sampled_from([0, 1e-3, 0.1]))
def test_a_reference_that_is_no_steady_state_is_not_tracking(seed, error):
    rng = np.random.default_rng(seed)
    (A, B), miss = random_plant(rng, "dense", 4, 1), np.zeros((4, 4))
    miss[tuple(rng.integers(4, size=2))] = error
    x, u, xs, us = (cp.Variable(shape) for shape in ((4, 9), (1, 8), (4, 1), (1, 1)))
    constraints = [x[:, 0] == 0, x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 0.2]
    constraints += [xs == (A + miss) @ xs + B @ us, x[:, -1:] == xs]
    cost = cp.sum_squares(x[:, :-1] - xs) + cp.sum_squares(u - us) + 10 * cp.sum_squares(xs - 1)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    assert cvxrestart.explain(problem).structure == ("mpc" if error else "mpc_tracking")
    assert_agrees(problem, ours(problem))
    if error:
        with pytest.raises(cp.SolverError, match="does not fit"):
            problem.solve(solver="RESTART_EADMM")


@pytest.mark.parametrize(
    "near_miss",
    [
        lambda x, u: cp.norm(x[3]) <= 1,
        lambda x, u: cp.norm(x[-1]) <= 0.5 + u[-1][0],
        lambda x, u: cp.norm(x[-1] - x[1]) <= 0.5,
        lambda x, u: cp.norm1(x[-1]) <= 1,
    ],
    ids=["midway", "moving radius", "two steps", "polytope"],
)
def test_other_cones_are_not_a_terminal_ellipsoid(near_miss):
    written = write(Design())
    problem = extended(written, constraints=[near_miss(written.x, written.u)])
    assert cvxrestart.explain(problem).structure == "mpc"
    assert_agrees(problem, ours(problem), "SCS")


def test_a_cost_that_couples_every_step_is_not_banded():
    written = write(Design(horizon=60, inputs=4), Spelling(sliced=True))
    mixing = np.random.default_rng(0).standard_normal((20, 240))
    problem = extended(written, cp.quad_form(cp.hstack(written.u), cp.psd_wrap(mixing.T @ mixing)))
    report = cvxrestart.explain(problem)
    assert report.structure == "general"
    assert "couple distant stages" in report.reasons[0]
    assert_agrees(problem, ours(problem))


@pytest.mark.parametrize("change", [0, 1e-9, 0.3])
def test_rows_and_cones_that_are_almost_a_pair_stay_apart(change):
    x, row = cp.Variable(3), np.array([1.0, 2, -1])
    other = row + [0, change, 0]
    constraints = [row @ x <= 1, -other @ x <= 1]
    constraints += [cp.norm(x[1:]) <= 2 - x[0], cp.norm(x[1:] + change) <= 2 + x[0]]
    goal = cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), constraints)
    for goal.value in (3 * row, -3 * row, [9, 1, 1], [-9, 1, 1], [0, 3, 6]):
        answer = ours(problem)
        assert_agrees(problem, answer, "SCS")
        assert distance(answer.variables, [x.value]) < 1e-5
