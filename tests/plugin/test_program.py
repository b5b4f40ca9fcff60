"""`compile`, for control loops: its inputs, its Results, its copies and its threads."""

import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import assert_agrees, distance, read
from spellings import Design, write
from test_solver_interface import DUPLICATES

import cvxrestart

GOAL, TABLE = np.array([3.0, -2, 1]), np.array([[1.0, 2, 3], [4, 5, 6]])
KINDS = ("direct", "checked", "complex", "not DPP")

pytestmark = pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")


def echo(kind="direct"):
    """The answer repeats the Parameters. Each kind takes another way from values to the core."""
    x, X, t = cp.Variable(3, name="x"), cp.Variable((2, 3), name="X"), cp.Variable(name="t")
    goal, table = cp.Parameter(3, name="goal"), cp.Parameter((2, 3), name="table")
    level = cp.Parameter(name="level", nonneg=True, value=1.0)
    extra = {
        "direct": 0,
        "checked": cp.trace(cp.Parameter((2, 2), name="S", PSD=True, value=np.eye(2))),
        "complex": cp.imag(cp.Parameter(2, name="c", complex=True, value=np.full(2, 1j))[0]),
        "not DPP": 0 * level * level * t,
    }[kind]
    cost = cp.sum_squares(x - goal) + cp.sum_squares(X - table) + cp.square(t) + extra
    return cp.Problem(cp.Minimize(cost), [t >= level, cp.sum(x) <= 1e6])


@pytest.fixture(params=KINDS)
def program(request):
    program = cvxrestart.compile(echo(request.param))
    program.solve(goal=np.zeros(3), table=np.zeros((2, 3)))
    return program


FORMS = {
    "list": lambda a: a.tolist(),
    "integers": lambda a: a.astype(np.int8),
    "single": lambda a: a.astype(np.float32),
    "long": lambda a: a.astype(np.longdouble),
    "swapped bytes": lambda a: a.astype(a.dtype.newbyteorder()),
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "unaligned": lambda a: np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(a.shape),
    "column": lambda a: a[:, None] if a.ndim == 1 else a,
    "row": np.atleast_2d,
    "sparse": lambda a: sp.csr_array(np.atleast_2d(a)),
    "objects": lambda a: np.vectorize(Fraction, otypes=[object])(a),
    "unmasked": np.ma.array,
}


def test_arrays_in_any_form(program):
    for scale, (label, form) in enumerate(FORMS.items(), 1):
        result = program.solve(goal=form(scale * GOAL), table=form(scale * TABLE), level=scale)
        found = [result["x"], result["X"], result["t"]]
        assert distance(found, [scale * GOAL, scale * TABLE, scale]) < 1e-6, label


BAD_VALUES = [
    ({"goal": np.zeros(4)}, r"'goal' has shape \(3,\)"),
    ({"goal": 1.0}, r"'goal' has shape \(3,\)"),
    ({"table": TABLE.T}, r"'table' has shape \(2, 3\)"),
    ({"table": TABLE.ravel()}, r"'table' has shape \(2, 3\)"),
    ({"goal": [1, np.nan, 2]}, "'goal'.*NaN"),
    ({"goal": GOAL * 1j}, "'goal' needs an array of real"),
    ({"goal": "123"}, "'goal' needs an array of real"),
    ({"goal": [1, [2, 3], 4]}, "'goal' needs an array of real"),
    ({"goal": np.ma.array(GOAL, mask=[0, 1, 0])}, "masked"),
    ({"level": -1.0}, "'level'.*nonnegative"),
    ({"gaol": GOAL}, "Did you mean 'goal'"),
    ({"goal": GOAL, "eps_abs": -1}, "eps_abs must be"),
]


def test_a_refused_call_changes_nothing(program):
    for values, words in BAD_VALUES:
        with pytest.raises(ValueError, match=words):
            program.solve(**{"level": 9.0, "table": TABLE} | values)
        result = program.solve()
        assert distance([result["x"], result["X"], result["t"]], [0 * GOAL, 0 * TABLE, 1]) < 1e-6


def test_a_value_stays_until_it_is_given_or_set_again(program):
    goal = program.problem.param_dict["goal"]
    given = GOAL.copy()
    program.solve({goal: given})
    given[:] = 0
    assert goal.value is None
    assert all(variable.value is None for variable in program.problem.variables())
    assert program.solve()["x"] == pytest.approx(GOAL)
    goal.value = 2 * GOAL
    assert program.solve()["x"] == pytest.approx(2 * GOAL)
    goal.value[0] = 7
    assert program.solve()["x"][0] == pytest.approx(7)
    assert program.solve({"goal": -GOAL})["x"] == pytest.approx(-GOAL)


def test_a_missing_value_is_named():
    for kind in KINDS:
        with pytest.raises(cp.error.ParameterError, match="table"):
            cvxrestart.compile(echo(kind)).solve(goal=GOAL)


def test_a_weight_must_be_semidefinite():
    x, Q = cp.Variable(2, name="x"), cp.Parameter((2, 2), PSD=True, name="Q")
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cp.quad_form(x, Q)), [cp.sum(x) == 3]))
    assert program.solve(Q=[[1, 0], [0, 2]])["x"] == pytest.approx([2, 1])
    for bad in ([[1, 0], [0, -2]], [[1, 1], [0, 2]]):
        with pytest.raises(ValueError, match="'Q' refuses.*semidefinite"):
            program.solve(Q=bad)
    assert program.solve()["x"] == pytest.approx([2, 1])
    assert DUPLICATES["pickle"](program).solve()["x"] == pytest.approx([2, 1])
    assert program.solve(Q=[[2, 0], [0, 1]])["x"] == pytest.approx([1, 2])


def test_options_hold_for_one_solve_or_for_all():
    problem = write(Design()).problem
    program = cvxrestart.compile(problem, backend="admm")
    assert program.solve(max_iter=1, warm_start=False).status == "user_limit"
    assert program.solve(backend="fista").backend == "fista"
    result = program.solve()
    assert (result.status, result.backend, result.structure) == ("optimal", "admm", "mpc")


def test_names_that_are_options_or_are_shared():
    x, y = cp.Variable(name="x"), cp.Variable(name="x")
    rho, a, b = (cp.Parameter(name=name) for name in ("rho", "p", "p"))
    program = cvxrestart.compile(cp.Problem(cp.Minimize(x + y), [x >= rho + a, y >= b]))
    result = program.solve({a: 1, b: 2}, rho=-4)
    assert (result[x], result[y]) == pytest.approx((-3, 2))
    with pytest.raises(ValueError, match="Several Parameters"):
        program.solve(p=1)
    with pytest.raises(KeyError, match="Several variables"):
        result["x"]


def test_strangers_are_refused(program):
    result = program.solve()
    for key in ("y", cp.Variable(), 0, program.problem.param_dict["goal"]):
        with pytest.raises(KeyError, match="not a variable"):
            result[key]
    with pytest.raises(KeyError, match="not a constraint"):
        result.dual(cp.Variable() >= 0)
    with pytest.raises(ValueError, match="not a Parameter"):
        program.solve({cp.Parameter(): 1})
    with pytest.raises(TypeError, match="by name"):
        program.solve(GOAL)
    with pytest.raises(TypeError, match="cvxpy.Problem"):
        cvxrestart.compile(cp.Minimize(0))


def test_a_result_never_changes(program):
    unread = program.solve(goal=GOAL, table=TABLE, level=2)
    seen = program.solve()
    want = read(program.problem, seen)
    for array in read(program.problem, seen).variables:
        array[...] = np.nan
    program.solve(goal=-GOAL, level=5)
    for result in (unread, seen):
        got = read(program.problem, result)
        assert (
            distance(
                [got.value, got.variables, got.duals], [want.value, want.variables, want.duals]
            )
            < 1e-6
        )


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_a_duplicate_program_has_the_same_values_and_its_own_future(program, duplicate):
    program.solve(goal=GOAL, table=TABLE)
    twin = DUPLICATES[duplicate](program)
    assert twin.solve()["X"] == pytest.approx(TABLE)
    assert twin.solve(goal=-GOAL)["x"] == pytest.approx(-GOAL)
    assert program.solve()["x"] == pytest.approx(GOAL)


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_a_duplicate_result_answers_to_the_same_keys(program, duplicate):
    result = program.solve(goal=GOAL, table=TABLE, level=2)
    twin, problem = DUPLICATES[duplicate](DUPLICATES[duplicate](result)), program.problem
    assert repr(twin) == repr(result)
    assert (twin.value, twin.dual(problem.constraints[0])) == (result.value, pytest.approx(4))
    assert twin["X"].tolist() == twin[problem.var_dict["X"]].tolist() == result["X"].tolist()


@pytest.fixture
def restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield ThreadPoolExecutor(3)
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("shared", [True, False])
def test_each_thread_gets_the_answer_to_its_own_values(program, shared, restless_threads):
    rounds = 300 if program._model.reusable else 3

    def loop(number):
        own = program if shared else cvxrestart.compile(program.problem)
        for step in range(rounds):
            goal = GOAL * number + step
            result = own.solve(goal=goal.tolist() if step % 2 else goal, table=TABLE * number)
            assert distance([result["x"], result["X"]], [goal, TABLE * number]) < 1e-6

    list(restless_threads.map(loop, range(3)))


def test_programs_of_one_controller_run_side_by_side(restless_threads):
    problem = write(Design(features=("rate limit", "thrust"))).problem

    def loop(_):
        program = cvxrestart.compile(problem)
        return [program.solve(goal=np.full(4, np.sin(k))) for k in range(40)]

    first, *others = restless_threads.map(loop, range(3))
    for results in others:
        assert [result.value for result in results] == [result.value for result in first]
    problem.param_dict["goal"].value = np.full(4, np.sin(39))
    assert_agrees(problem, read(problem, first[-1]), "SCS")
