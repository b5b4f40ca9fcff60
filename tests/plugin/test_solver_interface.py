"""Registration, statistics, options, refusals, copies: the solver as CVXPY's users meet it."""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_agrees, distance, ours
from spellings import Design, Spelling, write

import cvxrestart

DUPLICATES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
}
by_solve = pytest.mark.parametrize("how", ["solver", "method"])


@pytest.fixture
def problem():
    return write(Design(horizon=6), Spelling(sliced=True)).problem


def test_the_default_solver_does_not_change():
    script = """
import cvxpy as cp
def choices():
    x, n, X = cp.Variable(2), cp.Variable(2, integer=True), cp.Variable((2, 2), PSD=True)
    costs = cp.sum(cp.abs(x)), cp.sum_squares(x), cp.norm(x), cp.sum(cp.exp(x)), cp.trace(X)
    for cost in (*costs, cp.norm1(n), cp.norm(n), cp.sum(cp.exp(n)) + cp.trace(X)):
        try:
            problem = cp.Problem(cp.Minimize(cost))
            problem.solve()
            yield problem.solver_stats.solver_name
        except cp.SolverError as error:
            yield str(error)
before = list(choices())
import cvxrestart
assert list(choices()) == before, (list(choices()), before)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_names_are_installed_once():
    for name in ("RESTART_FISTA", "RESTART_ADMM", "RESTART_EADMM"):
        assert cp.installed_solvers().count(name) == 1


@by_solve
def test_statistics(problem, how, name):
    problem.solve(**{how: name})
    stats, extra = problem.solver_stats, problem.solver_stats.extra_stats
    assert stats.solver_name == name
    assert min(stats.solve_time, stats.setup_time, problem.compilation_time) > 0
    assert stats.num_iters == extra.iterations > 0
    assert (extra.structure, extra.horizon) == ("mpc", 6)
    assert extra.backend == name.removeprefix("RESTART_").lower()
    assert max(extra.primal_residual, extra.dual_residual) < 1e-5
    assert extra.restarts >= 0


def test_verbose_prints_a_table_and_only_then(problem, entrance, name, capsys):
    ours(problem, entrance, name)
    assert capsys.readouterr().out == ""
    ours(problem, entrance, name, verbose=True)
    printed = capsys.readouterr().out
    assert "structure mpc" in printed and "pri res" in printed and "status: optimal" in printed


@by_solve
def test_warm_start_is_on_unless_turned_off(problem, how, name):
    def iterations(**options):
        problem.solve(**{how: name}, polish=False, **options)
        return problem.solver_stats.num_iters

    cold = iterations()
    assert iterations() < cold
    assert iterations(warm_start=False) == cold
    assert iterations(warm_start=True) < cold


def test_switching_solvers_and_entrances(problem):
    routes = [("solver", "RESTART_FISTA"), ("method", "RESTART_FISTA"), ("method", "RESTART_ADMM")]
    program, x0 = cvxrestart.compile(problem), problem.param_dict["x0"]
    for how, name in routes * 2:
        x0.value = 0.9 * x0.value
        value = problem.solve(**{how: name})
        assert problem.solver_stats.solver_name == name
        assert program.solve().value == pytest.approx(value, rel=1e-6)
        if name == "RESTART_ADMM":
            assert problem.solve(solver="CLARABEL") == pytest.approx(value, rel=1e-6)


@by_solve
def test_a_limit_returns_the_best_point_with_a_warning(problem, how):
    with pytest.warns(UserWarning, match="may be inaccurate"):
        value = problem.solve(**{how: "RESTART_ADMM"}, max_iter=2)
    assert problem.status == "user_limit"
    assert value == problem.objective.value
    assert_agrees(problem, ours(problem, how, "RESTART_ADMM"))


@by_solve
def test_values_do_not_change_at_the_next_solve(problem, how):
    first = ours(problem, how)
    kept, solution = copy.deepcopy(first), problem.solution
    problem.param_dict["goal"].value = np.zeros(4)
    assert distance(ours(problem, how).variables, kept.variables) > 0.1
    assert distance([first.variables, first.duals], [kept.variables, kept.duals]) == 0
    assert distance([solution.primal_vars[v.id] for v in problem.variables()], kept.variables) == 0
    for array in first.variables + [v.value for v in problem.variables()]:
        array[:] = np.nan
    assert_agrees(problem, ours(problem, how))


@by_solve
@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_a_solved_problem_can_be_duplicated(problem, how, duplicate):
    value = problem.solve(**{how: "RESTART_FISTA"})
    twin = DUPLICATES[duplicate](problem)
    if duplicate != "copy":  # which CVXPY builds anew from the objective and the constraints
        assert (twin.value, twin.status) == (value, "optimal")
        assert twin.solver_stats.extra_stats.structure == "mpc"
    twin.param_dict["goal"].value = np.zeros(4)
    answer = ours(twin, how)
    assert problem.value == value != answer.value
    assert_agrees(twin, answer)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda: cp.sum_squares(cp.Variable(2, integer=True)), "integer.*HIGHS"),
        (lambda: cp.sum(cp.Variable(2, boolean=True)), "boolean.*HIGHS"),
        (lambda: cp.lambda_max(cp.Variable((2, 2))), "semidefinite.*CLARABEL"),
        (lambda: cp.trace(cp.Variable((2, 2), PSD=True)), "semidefinite.*CLARABEL"),
        (lambda: cp.log_sum_exp(cp.Variable(3)), "exponential.*CLARABEL"),
    ],
)
def test_a_refusal_names_the_cause_and_a_solver(cost, words, entrance, name):
    with pytest.raises(cp.SolverError, match=words):
        ours(cp.Problem(cp.Minimize(cost())), entrance, name)


def test_power_cones_are_refused(entrance):
    x = cp.Variable(3)
    with pytest.raises(cp.SolverError, match="power.*CLARABEL"):
        ours(cp.Problem(cp.Minimize(x[0]), [cp.PowCone3D(x[0], x[1], x[2], 0.3)]), entrance)


def test_a_nonconvex_problem_gets_cvxpys_error(entrance):
    with pytest.raises(cp.DCPError):
        ours(cp.Problem(cp.Maximize(cp.sum_squares(cp.Variable(2)))), entrance)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"eps_abz": 1e-3}, "Did you mean 'eps_abs'"),
        ({"eps_abs": -1}, "eps_abs must be"),
        ({"eps_rel": float("nan")}, "eps_rel must be"),
        ({"eps_abs": 0, "eps_rel": 0}, "both 0"),
        ({"max_iter": 0.5}, "whole number"),
        ({"max_iter": float("inf")}, "whole number"),
        ({"max_iter": 5, "max_iters": 6}, "same option"),
        ({"rho": [1.0]}, "rho must be a number"),
        ({"polish": "no"}, "True or False"),
        ({"backend": "osqp"}, "backend must be"),
        ({"restart": "sometimes"}, "restart"),
    ],
    ids=str,
)
def test_a_bad_option_is_named_and_the_next_solve_works(problem, entrance, options, words):
    with pytest.raises(ValueError, match=words):
        ours(problem, entrance, **options)
    assert ours(problem, entrance).status == "optimal"


@by_solve
def test_a_name_that_contradicts_the_backend_is_refused(problem, how):
    with pytest.raises(ValueError, match="means backend='admm'"):
        problem.solve(**{how: "RESTART_ADMM"}, backend="fista")


def test_method_takes_no_other_solver(problem):
    with pytest.raises(ValueError, match="already names the solver"):
        problem.solve(method="RESTART_FISTA", solver="SCS")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_parameter_that_is_not_finite_is_named(problem, entrance, bad):
    x0 = problem.param_dict["x0"]
    value, good = ours(problem, entrance).value, x0.value[0]
    x0.value[0] = bad
    with pytest.raises(ValueError, match="'x0' contains (NaN|Inf)"):
        ours(problem, entrance)
    x0.value[0] = good
    assert ours(problem, entrance).value == pytest.approx(value)


def test_a_parameter_without_a_value_is_named(problem, entrance):
    x0 = problem.param_dict["x0"]
    value, x0.value = x0.value, None
    with pytest.raises(cp.error.ParameterError, match="'x0'"):
        ours(problem, entrance)
    x0.value = value
    assert ours(problem, entrance).status == "optimal"


@pytest.mark.parametrize("where", ["cost", "matrix", "equality", "bound", "cone"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_constant_that_is_not_finite(where, bad, entrance):
    x, data = cp.Variable(2), dict.fromkeys(("cost", "matrix", "equality", "bound", "cone"), 1.0)
    data[where] = bad
    constraints = [np.array([data["matrix"], 1]) @ x == data["equality"], x <= data["bound"]]
    constraints += [cp.SOC(x[0] + 9, x - data["cone"])]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + data["cost"] * x[0]), constraints)
    if where == "bound" and bad == np.inf:
        assert ours(problem, entrance).value == pytest.approx(0.875)
    else:
        with pytest.raises(ValueError, match="NaN"):
            ours(problem, entrance)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_an_infinite_bound_on_the_wrong_side_is_infeasible(factor, entrance):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [factor * x >= np.array([0, np.inf])])
    assert ours(problem, entrance).status == "infeasible"
