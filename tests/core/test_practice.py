"""What problems from practice need: nonsmooth terms, a warm central path, and no doomed methods."""

import cvxpy as cp
import numpy as np
import pytest
from controllers import CASES
from controllers import closed_loop as controller_loop
from fits import truss
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_agrees, read
from practice import cold_store, scenario_tree, waterworks

import cvxrestart
from cvxrestart import mpc

TERMS = {
    "absolute values": cp.norm1,
    "hinges": lambda e: cp.sum(cp.pos(e)),
    "dead zones": lambda e: cp.sum(cp.maximum(e - 0.3, -e - 0.3, 0)),
    "huber": lambda e: cp.sum(cp.huber(e, 0.5)),
    "small cones": lambda e: cp.sum(cp.norm(cp.reshape(e, (2, 6), order="F"), axis=0)),
    "one cone": cp.norm2,
    "largest": cp.norm_inf,
}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(list(TERMS)), min_size=1, max_size=3),
    st.sampled_from([0.15, 1.0]),
    st.sampled_from(["auto", "admm", "fista"]),
    st.integers(0, 2**32),
)
def test_nonsmooth_terms_of_any_affine_expression(names, density, backend, seed):
    rng, x, shift = np.random.default_rng(seed), cp.Variable(14), cp.Parameter(12)

    def rows():
        return (rng.standard_normal((12, 14)) * (rng.random((12, 14)) < density)) @ x

    cost = 0.05 * cp.sum_squares(x) + sum(TERMS[name](rows() - shift) for name in names)
    two_sided = rows()
    problem = cp.Problem(cp.Minimize(cost), [two_sided <= 1, two_sided >= -0.5, x <= 2])
    program = cvxrestart.compile(problem, backend=backend)
    for _ in range(3):
        shift.value = rng.standard_normal(12)
        assert_agrees(problem, read(problem, program.solve()))


def closed_loop(case, **options):
    """Each step's Result, with the plan of the last one in the variables."""
    program = cvxrestart.compile(case.problem, **options)
    for values in case.script(np.random.default_rng(0)):
        result = program.solve(**values)
        assert result.status == "optimal"
        case.quality_of(result, values)
        yield result


def test_the_interior_point_method_starts_from_the_last_answer():
    warm, cold = (list(closed_loop(waterworks(), warm_start=start)) for start in (True, False))
    assert {result.finished_by for result in warm + cold} == {"interior point"}
    assert sum(r.iterations for r in warm) < 0.95 * sum(r.iterations for r in cold)


@pytest.mark.parametrize("model", [waterworks, cold_store])
def test_a_large_linear_programme_pays_for_no_pivots_and_few_newton_steps(model):
    results = list(closed_loop(model()))
    assert {name for result in results for name in result.methods} <= {"newton", "interior point"}
    assert max(result.factorizations for result in results) <= 35


def test_a_cold_solve_does_not_depend_on_the_path_before_it():
    case = waterworks(12)
    values = next(case.script(np.random.default_rng(0)))
    program = cvxrestart.compile(case.problem)
    first = program.solve(**values)
    program.solve(**{name: 0.97 * value for name, value in values.items()})
    again = program.solve(**values, warm_start=False)
    assert (again.iterations, again.value) == (first.iterations, first.value)


def test_a_linear_programme_recovers_from_an_infeasible_step():
    x, demand = cp.Variable(200, nonneg=True), cp.Parameter(name="demand")
    price = np.linspace(1, 2, 200)
    problem = cp.Problem(cp.Minimize(price @ x), [x <= 1, cp.cumsum(x)[-1] >= demand])
    program = cvxrestart.compile(problem)
    results = [program.solve(demand=wanted) for wanted in (50, 51, 201, 52)]
    assert [r.status for r in results] == ["optimal", "optimal", "infeasible", "optimal"]
    assert results[-1].value == pytest.approx(price[:52].sum(), rel=1e-8)


def test_the_two_rows_of_an_absolute_value_take_no_pivots_against_each_other():
    """With those, this takes about 900."""
    x, w, seen = cp.Variable((31, 2)), cp.Variable((30, 2)), cp.Parameter(31, name="seen")
    misfit = cp.sum(cp.huber(20 * (x[:, 0] - seen), 1.5))
    cost = cp.sum_squares(x[0]) + 100 * cp.sum_squares(w) + misfit
    dynamics = x[1:] == x[:-1] @ np.array([[1, 0], [0.1, 1]]) + w
    problem = cp.Problem(cp.Minimize(cost), [dynamics, cp.abs(w) <= 0.3, x[:, 1] <= 90])
    program, results = cvxrestart.compile(problem, warm_start=False), []
    for rng in map(np.random.default_rng, range(12)):
        results.append(program.solve(seen=rng.normal(0, 0.05, 31) + 3 * (rng.random(31) < 0.2)))
    assert {result.finished_by for result in results} == {"active set"}
    assert sum(result.iterations for result in results) < 800


def factor_of(problem):
    kind, _, _, entries, _ = cvxrestart.explain(problem).facts[-1].split()
    return kind, int(entries)


def test_a_tree_and_a_mesh_are_not_forced_into_a_band():
    tree = scenario_tree().problem
    assert cvxrestart.explain(tree).structure == "mpc"
    kind, entries = factor_of(tree)
    assert kind == "sparse" and entries < 15 * sum(v.size for v in tree.variables())
    assert factor_of(truss())[0] == "sparse"


def test_a_risk_model_keeps_its_factors():
    rng, w = np.random.default_rng(0), cp.Variable((4, 100))
    risk = cp.sum_squares(w @ rng.standard_normal((100, 5))) + cp.sum_squares(w)
    problem = cp.Problem(cp.Minimize(risk + cp.sum(cp.abs(cp.diff(w)))), [cp.sum(w, axis=1) == 1])
    assert factor_of(problem)[1] < 4 * 100**2 / 2  # which the squares alone would take


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("plant", CASES)
def test_states_without_a_weight_do_not_make_a_strongly_convex_cost_look_flat(plant, tuned):
    loop, run = controller_loop(CASES[plant](), mpc.HarmonicMPC, tuned)
    finishes = [loop.result.finished_by for _ in run()]
    assert finishes.count("newton") >= 0.9 * len(finishes)
