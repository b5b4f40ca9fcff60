"""An answer is for the values that were meant: never for older ones, nor for later ones."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from test_program import GOAL, KINDS, TABLE, echo

import cvxrestart

pytestmark = pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")


def add_in_place(parameter, array):
    parameter.value += 1


def edit_and_set(parameter, array):
    array *= 2
    parameter.value = array


def edit_only(parameter, array):
    array[1] = 8


def set_unchanged(parameter, array):
    parameter.value = array


def set_to_itself(parameter, array):
    parameter.value = parameter.value


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stride", [1, 2])
def test_setting_or_editing_a_value_ends_a_given_one(kind, stride):
    problem = echo(kind)
    goal, array = problem.param_dict["goal"], GOAL.repeat(stride)[::stride]
    goal.value = array
    programs = [cvxrestart.compile(problem) for _ in range(2)]
    for change in (add_in_place, edit_and_set, edit_only, set_unchanged, set_to_itself):
        for number, program in enumerate(programs):
            program.solve(goal=np.full(3, number), table=TABLE)
        for number, program in enumerate(programs):
            assert program.solve()["x"] == pytest.approx(np.full(3, number), abs=1e-6)
        change(goal, array)
        assert programs[0].solve()["x"] == pytest.approx(array, abs=1e-6)
        assert programs[1].solve_batch(level=[1, 2])["x"][1] == pytest.approx(array, abs=1e-6)
        assert copy.copy(programs[1]).solve()["x"] == pytest.approx(array, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_number_that_is_set_again_counts(kind):
    program = cvxrestart.compile(echo(kind))
    for _ in range(2):
        program.problem.param_dict["level"].value = 2
        assert program.solve(goal=GOAL, table=TABLE)["t"] == pytest.approx(2)
        assert program.solve(level=5)["t"] == pytest.approx(5)


def test_a_copy_of_a_parameter_is_free_of_the_program():
    program = cvxrestart.compile(echo())
    program.solve(goal=GOAL, table=TABLE, level=3)
    level = program.problem.param_dict["level"]
    assert b"cvxrestart" not in pickle.dumps(level)
    for twin in (copy.deepcopy(level), pickle.loads(pickle.dumps(level))):
        twin.value = 7
        assert (twin.value, level.value) == (7, 1)
        assert program.solve()["t"] == pytest.approx(3)


def circle(kind="direct", radius=1.0):
    """The answer is [radius + shift, area], and a callback works out the area."""
    x, shift = cp.Variable(2, name="x"), cp.Parameter(name="shift", value=0.0)
    r = cp.Parameter(name="radius", value=radius)
    area = cp.CallbackParam(lambda: np.pi * r.value**2, name="area")
    cost = cp.sum_squares(x - cp.hstack([r + shift, area]))
    return cp.Problem(cp.Minimize(cost + (kind == "not DPP" and 0 * r * r * x[0])), [x <= 1e3])


@pytest.mark.parametrize("kind", ["direct", "not DPP"])
@pytest.mark.parametrize("radius", [1.0, None])
def test_a_callback_sees_the_given_values(kind, radius):
    problem = circle(kind, radius)
    program = cvxrestart.compile(problem)
    assert program.solve(radius=2)["x"] == pytest.approx([2, 4 * np.pi])
    assert program.solve(shift=1)["x"] == pytest.approx([3, 4 * np.pi])
    radii = np.array([3.0, 4, 5])
    assert program.solve_batch(radius=radii)["x"] == pytest.approx(
        np.c_[radii + 1, np.pi * radii**2]
    )
    assert program.solve_batch(shift=radii)["x"][:, 1] == pytest.approx(4 * np.pi)
    assert program.solve_batch(shift=radii, radius=3)["x"][:, 1] == pytest.approx(9 * np.pi)
    assert problem.param_dict["radius"].value == radius
    problem.param_dict["radius"].value = 1.0
    assert program.solve()["x"] == pytest.approx([2, np.pi])


@pytest.mark.parametrize("kind", ["direct", "not DPP"])
def test_a_value_given_to_a_callback_parameter_replaces_the_callback(kind):
    problem = circle(kind)
    program = cvxrestart.compile(problem)
    assert program.solve_batch(area=[5, 6])["x"][:, 1] == pytest.approx([5, 6])
    assert program.solve(area=7)["x"] == pytest.approx([1, 7])
    assert program.solve(radius=2)["x"] == pytest.approx([2, 7])
    assert problem.param_dict["area"].value == np.pi


def test_a_callback_that_fails_leaves_everything_as_it_was():
    x, mass = cp.Variable(name="x"), cp.Parameter(name="mass", value=4.0)
    inverse = cp.CallbackParam(lambda: 1 / float(mass.value), nonneg=True)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(x), [x >= inverse, x <= 9 + mass]))
    program.solve(mass=2)
    with pytest.raises(ZeroDivisionError):
        program.solve(mass=0)
    with pytest.raises(ValueError, match="Item 1.*nonnegative"):
        program.solve_batch(mass=[1, -1])
    assert (program.solve().value, mass.value) == (pytest.approx(0.5), 4)


@pytest.mark.parametrize("kind", KINDS)
def test_problem_data_keep_the_values_that_they_were_taken_with(kind, name):
    problem = echo(kind)
    goal, taken = problem.param_dict["goal"], []
    goal.value, problem.param_dict["table"].value = GOAL.copy(), TABLE
    for _ in range(3):
        taken.append((goal.value.copy(), problem.get_problem_data(name, solver_opts={})))
        goal.value[:] += 1
    problem.solve(method=name)
    for want, (data, chain, inverse) in reversed(taken):
        problem.unpack_results(chain.solve_via_data(problem, data), chain, inverse)
        assert problem.var_dict["x"].value == pytest.approx(want, abs=1e-5)


def test_problem_data_that_were_taken_without_values_are_not_solved(name):
    problem = echo()
    data, chain, _ = problem.get_problem_data(name)
    problem.param_dict["goal"].value, problem.param_dict["table"].value = GOAL, TABLE
    with pytest.raises(cp.error.ParameterError, match="has no value"):
        chain.solve_via_data(problem, data)
    assert problem.solve(solver=name) == pytest.approx(1, abs=1e-5)
