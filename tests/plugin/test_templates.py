"""Problems that are built anew for each solve, or are not DPP, are compiled once."""

import copy
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import assert_agrees, distance, ours, read, snapshot
from rebuilt_models import A0, B0, MODELS, Parameters, drifting, fixed, plain

import cvxrestart
from cvxrestart.plugin.reuse import cache, form, template

NAME = "RESTART_FISTA"
REUSED = {"method": "template", "solver": "analysis"}
pytestmark = pytest.mark.filterwarnings("ignore:.*(sparse CVXPY expression|not DPP)")


def stats(problem):
    return problem.solver_stats.extra_stats


def solved(problem, entrance="method", **options):
    problem.solve(**{entrance: NAME}, **options)
    return problem


def regulator(start, A=A0, weight=0.1, limit=1.0, N=10):
    x, u = cp.Variable((2, N + 1), name="x"), cp.Variable((1, N), name="u")
    rows = [x[:, 0] == start, x[:, 1:] == A @ x[:, :-1] + B0 @ u, u <= limit, u >= -1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + weight * cp.sum_squares(u)), rows)


def after_two_others(make, last, entrance="method"):
    """The problem for `last`, solved where a template is waiting."""
    solved(make(1.0), entrance)
    assert stats(solved(make(2.0), entrance)).reused == REUSED[entrance]
    return solved(make(last), entrance)


@pytest.fixture
def builds(monkeypatch):
    """Counts how often CVXPY compiles a template, and how often a form is analysed."""
    counts = {"compiled": 0, "analysed": 0}

    def counting(name, function):
        def counted(*args, **keywords):
            counts[name] += 1
            return function(*args, **keywords)

        return counted

    monkeypatch.setattr(template, "Model", counting("compiled", template.Model))
    monkeypatch.setattr(form, "Analysis", counting("analysed", form.Analysis))
    return counts


@pytest.mark.parametrize("entrance", REUSED)
@pytest.mark.parametrize("label", MODELS)
def test_a_rebuilt_model(label, entrance):
    for step in range(4):
        problem = MODELS[label](step, plain)
        answer = ours(problem, entrance)
    assert stats(problem).reused == REUSED[entrance]
    assert_agrees(problem, answer)


@pytest.mark.parametrize("label", MODELS)
def test_a_kept_model_that_is_not_dpp(label, builds):
    parameters = Parameters()
    problem = parameters.build(MODELS[label], 0)
    program = cvxrestart.compile(problem)
    for step in range(3):
        parameters.build(MODELS[label], step)
        answer, result = ours(problem, "method"), program.solve()
    assert stats(problem).reused == result.reused == "template"
    assert builds["compiled"] == 2
    assert_agrees(problem, answer)
    assert distance(read(problem, result).variables, answer.variables) < 1e-4
    assert result.value == pytest.approx(answer.value, rel=1e-6)


@pytest.mark.parametrize("entrance", REUSED)
@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
def test_the_problem_is_left_as_by_a_fresh_solve(status, entrance):
    def make(level):
        x, y, t = cp.Variable((2, 2), nonneg=True), cp.Variable(), cp.Variable(2)
        rows = [cp.sum(x) == level, x[0, 0] >= 0.1, cp.SOC(t, x - fixed(2, 2), axis=1), y <= 1]
        slope = -1.0 if level > 5 else level
        return cp.Problem(cp.Maximize(slope * y - cp.sum(t) - cp.sum_squares(x)), rows)

    level = {"optimal": 3.0, "infeasible": -1.0, "unbounded": 6.0}[status]
    got, want = after_two_others(make, level, entrance), make(level)
    want.solve(solver=NAME, warm_start=False)
    assert (got.status, got.solution.status, stats(got).reused) == (
        status,
        status,
        REUSED[entrance],
    )
    assert [got.value, got.solution.opt_val] == pytest.approx([want.value, want.value])
    assert got.solver_stats.solver_name == NAME

    def parts(problem):
        left, solution = snapshot(problem), problem.solution
        primal = [solution.primal_vars.get(variable.id) for variable in problem.variables()]
        duals = [solution.dual_vars.get(constraint.id) for constraint in problem.constraints]
        return [*left.variables, *left.duals[:2], *left.duals[2], left.duals[3], *primal, *duals]

    for mine, theirs in zip(parts(got), parts(want), strict=True):
        assert (type(mine), np.shape(mine)) == (type(theirs), np.shape(theirs))
        assert status != "optimal" or distance(mine, theirs) < 1e-5


@pytest.mark.parametrize(
    ("make", "bad", "error"),
    [
        (lambda w: regulator([1, 0], weight=w), -1.0, cp.error.DCPError),
        (lambda w: regulator([1, 0], weight=w), np.inf, ValueError),
        (lambda s: regulator([s, 0]), np.nan, ValueError),
        (lambda s: regulator([s, 0]), np.inf, ValueError),
        (lambda a: regulator([1, 0], A=A0 + np.diag([0, a / 100])), np.inf, ValueError),
        (
            lambda d: minimised(lambda x: cp.quad_form(x, np.array([[d, 1], [1, 1]]))),
            0.5,
            cp.error.DCPError,
        ),
        (
            lambda d: minimised(
                lambda x: cp.quad_form(x, cp.Constant(d * np.eye(2)) + 5 * np.eye(2))
            ),
            -1.0,
            cp.error.DCPError,
        ),
        (lambda c: minimised(lambda x: cp.sum_squares(cp.abs(x) + c)), -0.5, cp.error.DCPError),
        (
            lambda c: minimised(lambda x: (cp.Constant(c) + 5) * cp.norm1(x)),
            -1.0,
            cp.error.DCPError,
        ),
    ],
)
def test_what_cvxpy_refuses_is_refused_and_spoils_nothing(make, bad, error):
    with pytest.raises(error):
        after_two_others(make, bad)
    with pytest.raises(error):
        make(bad).solve(solver=NAME, warm_start=False)
    problem = solved(make(3.0))
    assert stats(problem).reused == "template"
    assert_agrees(problem, snapshot(problem))


def minimised(term):
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(term(x) + cp.sum_squares(x - 3)))


@pytest.mark.parametrize(("last", "status"), [(np.inf, "optimal"), (-np.inf, "infeasible")])
def test_a_bound_that_turns_infinite(last, status):
    problem = after_two_others(lambda limit: regulator([-3, 0], limit=limit), last)
    assert problem.status == status
    assert problem.value == pytest.approx(
        solved(regulator([-3, 0], limit=last), warm_start=False).value
    )


def test_an_optimum_on_the_edge_of_a_domain_can_be_evaluated():
    def make(level):
        x, floor = cp.Variable(3), level * np.array([0.1, 0.2, 0.3])
        return cp.Problem(cp.Minimize(level * cp.sum(cp.power(x - floor, 1.5)) + cp.sum(x)))

    problem = after_two_others(make, 3.0)
    assert stats(problem).reused == "template"
    assert [problem.value, problem.objective.value] == pytest.approx([1.8, 1.8], abs=1e-5)


def test_an_array_that_is_edited_in_place_between_problems():
    start, rows = np.array([1.0, 0]), np.array([0, 1])
    for step in range(5):
        start += 0.5
        rows[0] = step == 4
        x = cp.Variable(2)
        problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x - start)), [x[rows] <= 0]))
        assert x.value == pytest.approx([start[0] * rows[0], 0], abs=1e-6)
        assert (stats(problem).reused == "template") == (step in (1, 2, 3))


@pytest.mark.parametrize("convert", [int, bool, np.float32, lambda k: sp.csr_array([[k + 1]])])
def test_constants_of_other_types(convert):
    for step in range(3):
        x, value = cp.Variable((1, 1)), convert(step % 2)
        problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x - 5)), [x <= value]))
        assert x.value == pytest.approx(sp.csr_array(value + np.zeros((1, 1))).toarray(), abs=1e-6)
    assert stats(problem).reused == "template"


def test_constraints_without_variables_and_repeated_ones():
    def make(level):
        x = cp.Variable(2)
        twice = x <= level
        return cp.Problem(
            cp.Minimize(cp.sum_squares(x - 9)), [twice, cp.Constant(level) <= 4, twice]
        )

    problem = after_two_others(make, 3.0)
    assert (
        distance(snapshot(problem).duals, snapshot(solved(make(3.0), warm_start=False)).duals)
        < 1e-6
    )
    assert stats(solved(make(5.0))).status == "infeasible"


def test_a_shared_subexpression_is_met_once():
    x = expression = cp.Variable()
    for _ in range(12):
        expression = cp.maximum(expression, expression)
    assert len(template.Outline(cp.Problem(cp.Minimize(expression), [x >= 1])).nodes) == 16


class Doubled(cp.abs):
    pass


@pytest.mark.parametrize(
    ("term", "why"),
    [
        (lambda x, c: cp.dotsort(x, np.array([1, 2])) + c * x[0], "dotsort"),
        (lambda x, c: cp.sum(Doubled(cp.Constant([c, 1]))) * x[0], "Doubled"),
        (lambda x, c: cp.sum_squares(cp.Variable((2, 2), "S", symmetric=True) - c), "'S'"),
        (lambda x, c: cp.abs(x[0] + 1j * c), "complex"),
        (lambda x, c: cp.sum_squares(cp.convolve(np.array([c, 1]), x)), "allow no Parameter"),
    ],
)
def test_explain_says_why_there_is_no_template(term, why):
    for level in (1.0, 2.0, 3.0):
        problem = solved(minimised(lambda x, level=level: term(x, level)))
    assert stats(problem).reused == "analysis"
    assert_agrees(problem, snapshot(problem))
    assert why in cvxrestart.explain(problem).reasons[-1]


def test_explain_describes_the_template_of_a_model_that_is_not_dpp():
    report = cvxrestart.explain(Parameters().build(MODELS["scheduled_weights"], 0))
    assert report.structure == "mpc" and "template" in report.facts[-1]
    assert "template" not in str(cvxrestart.explain(regulator([1, 0])))


@pytest.mark.parametrize("entrance", REUSED)
def test_what_never_changed_keeps_its_factor(entrance):
    for step in range(4):
        problem = solved(regulator([1 + step / 100, 0]), entrance)
    assert (stats(problem).structure, stats(problem).factorizations) == ("mpc", 0)


def test_the_zeros_of_a_changing_array_stay_zeros():
    def make(gain):
        x, u, N = cp.Variable(42), cp.Variable(20), 20
        A, B = np.kron(np.eye(N), A0 + np.diag([0, gain / 100])), np.kron(np.eye(N), B0)
        rows = [x[:2] == 1, x[2:] == A @ x[:-2] + B @ u]
        return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rows)

    problem = after_two_others(make, 3.0)
    assert (stats(problem).reused, stats(problem).horizon) == ("template", 20)
    assert_agrees(problem, snapshot(problem))


def test_a_squared_norm_stays_composite():
    def make(weight):
        x = cp.Variable(5)
        return cp.Problem(cp.Minimize(cp.norm(fixed(8, 5) @ x - 1) ** 2 + weight * cp.norm1(x)))

    problem = after_two_others(make, 3.0)
    assert (stats(problem).reused, stats(problem).structure) == ("template", "composite")


def test_a_long_array_of_changing_weights():
    def make(level):
        x = cp.Variable((20, 15))
        return cp.Problem(
            cp.Minimize(cp.sum(cp.multiply(level + fixed(20, 15) ** 2, cp.square(x)) - x))
        )

    (x,) = after_two_others(make, 3.0).variables()
    assert x.value == pytest.approx(0.5 / (3 + fixed(20, 15) ** 2))


@pytest.mark.parametrize("entrance", REUSED)
def test_entries_that_take_turns_to_change_cause_few_builds(entrance, builds):
    M, reused = np.triu(fixed(5, 5)) if entrance == "method" else fixed(5, 5), []
    for step in range(25):
        M.flat[step] += 0.1
        x = cp.Variable(5)
        problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [M @ x <= 1]), entrance)
        reused.append(stats(problem).reused)
    assert reused[1:] == 24 * [REUSED[entrance]]
    assert builds["compiled"] <= 1 and builds["analysed"] <= 4
    assert_agrees(problem, snapshot(problem))


def test_models_that_take_turns_are_built_once_each(builds):
    for step in range(5):
        for A, N in ((A0, 5), (0.9 * A0, 5), (A0, 6), (A0, 7)):
            problem = solved(regulator(drifting(step, 2), A, N=N))
            assert step == 0 or stats(problem).reused == "template"
    assert builds["compiled"] <= 4


@pytest.mark.parametrize("entrance", REUSED)
def test_a_problem_with_the_same_numbers_builds_nothing(entrance, builds):
    assert [stats(solved(regulator([1, 0]), entrance)).reused for _ in range(3)] == 3 * [None]
    assert builds == {"compiled": 0, "analysed": 0}


@pytest.mark.parametrize("entrance", REUSED)
def test_a_cold_solve_does_not_depend_on_history(entrance):
    def cold():
        answer = ours(regulator([3, 0]), entrance, warm_start=False)
        return answer.variables, answer.duals

    first = cold()
    after_two_others(lambda level: regulator([level, 1], weight=level), 3.0, entrance)
    assert distance(list(cold()), list(first)) == 0


def test_a_solved_problem_is_not_disturbed_by_later_ones():
    problem = after_two_others(lambda start: regulator([start, 0]), 3.0)
    before = copy.deepcopy(snapshot(problem))
    solved(regulator([-5, 1]))
    primal = [problem.solution.primal_vars[variable.id] for variable in problem.variables()]
    assert distance([primal, snapshot(problem).duals], [before.variables, before.duals]) == 0
    assert stats(pickle.loads(pickle.dumps(problem))).reused == "template"
    assert distance(ours(problem, "method").variables, before.variables) < 1e-6


def test_a_rebuilt_problem_with_parameters_gets_its_own_workspace_if_it_is_kept():
    start = cp.Parameter(2, value=[1, 0])
    problem = after_two_others(lambda weight: regulator(start, weight=weight), 3.0)
    start.value = [0, 2]
    assert stats(solved(regulator(start, weight=4.0))).reused == "template"
    assert stats(solved(problem)).reused is None
    assert_agrees(problem, snapshot(problem))
    assert stats(solved(regulator(start, weight=5.0))).reused is None


@pytest.mark.parametrize("entrance", REUSED)
def test_the_cache_keeps_nothing_of_the_users_alive(entrance):
    references = []
    for step in range(3):
        arrays = []

        def data(value, arrays=arrays, **attributes):
            arrays.append(cp.Constant(value))
            return arrays[-1]

        problem = solved(MODELS["scheduled_weights"](step, data), entrance)
        held = [problem, *problem.variables(), *problem.constants(), *problem.constraints]
        held += [constant.value for constant in arrays]
        references += map(weakref.ref, held)
    assert stats(problem).reused == REUSED[entrance]
    del problem, held, arrays, data
    gc.collect()
    assert [reference() for reference in references if reference() is not None] == []


def test_the_cache_stays_within_its_limit_and_does_not_thrash(builds):
    after_two_others(lambda start: regulator([start, 0]), 3.0)
    limit = 2 * cache._cache.size
    cvxrestart.set_cache_limit(limit)
    for step in range(10):
        for N in range(10, 14):
            solved(regulator([step, 1], N=N))
            held = sum(cache._footprint(history) for history in cache._cache.histories.values())
            assert held <= limit
    assert 4 < builds["compiled"] <= 9


def test_the_cache_can_be_switched_off():
    assert cvxrestart.set_cache_limit(0) == cache.DEFAULT_LIMIT
    for entrance in REUSED:
        assert [stats(solved(regulator([k, 0]), entrance)).reused for k in range(3)] == 3 * [None]
    assert "switched off" in cvxrestart.explain(regulator([1, 0])).reasons[-1]
    for bad in (-1, 1.5, True, None):
        with pytest.raises(ValueError, match="whole number of bytes"):
            cvxrestart.set_cache_limit(bad)


def test_compare_gives_no_entrant_the_warm_start_of_another():
    after_two_others(lambda start: regulator([start, 0]), 3.0, "solver")
    cold = stats(solved(regulator([3, 0]), warm_start=False)).iterations
    assert cvxrestart.compare(regulator([3, 0]), [NAME]).records()[0]["iterations"] == cold > 0


def test_threads_get_their_own_answers():
    starts = [drifting(step, 2) for step in range(40)]
    program = cvxrestart.compile(regulator(cp.Parameter(2, "start")))
    problems = [regulator(start) for start in starts]
    after_two_others(lambda start: regulator([start, start]), 3.0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda problem: solved(problem, backend="admm"), problems))
    for start, problem in zip(starts, problems, strict=True):
        assert stats(problem).reused == "template"
        assert distance(problem.var_dict["u"].value, program.solve(start=start)["u"]) < 1e-4


def tracking():
    x, goal = cp.Variable(2, name="x"), cp.Parameter(2, name="goal")
    weight, mass = cp.Parameter(name="weight", nonneg=True), cp.Parameter(name="mass")
    cost = weight * cp.sum_squares(x - goal) + cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), [x[0] / mass <= 1])


@pytest.mark.filterwarnings("error")
def test_a_program_that_is_not_dpp_does_all_that_others_do(builds):
    problem = tracking()
    program = cvxrestart.compile(problem)
    result = program.solve(goal=[4, 2], weight=1, mass=1)
    assert result["x"] == pytest.approx([1, 1]) and result.value == pytest.approx(12)
    assert result.dual(problem.constraints[0]) == pytest.approx(4)
    assert program.solve(mass=3)["x"] == pytest.approx([2, 1])
    assert builds["compiled"] == 1 and all(p.value is None for p in problem.parameters())

    assert pickle.loads(pickle.dumps(result))["x"] == pytest.approx([1, 1])
    assert pickle.loads(pickle.dumps(program)).solve(weight=3)["x"] == pytest.approx([3, 1.5])
    assert program.solve_batch(weight=[0, 3])["x"] == pytest.approx(np.array([[0, 0], [3, 1.5]]))
    with pytest.raises(KeyError, match="not a variable"):
        result["y"]


@pytest.mark.parametrize("bad", [{"weight": -1}, {"goal": [np.nan, 0]}, {"goal": [np.inf, 0]}])
def test_a_refused_value_leaves_such_a_program_as_it_was(bad):
    program = cvxrestart.compile(tracking())
    program.solve(goal=[4, 2], weight=1, mass=1)
    with pytest.raises(ValueError):
        program.solve(**bad)
    result = program.solve()
    assert result.reused == "template" and result["x"] == pytest.approx([1, 1])
