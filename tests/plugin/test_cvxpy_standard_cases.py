"""CVXPY's own tests of a solver, at default settings."""

import inspect

import cvxpy as cp
import pytest
from cvxpy.reductions.solution import Solution
from cvxpy.tests import solver_test_helpers as helpers
from oracles import ours

SUITES = [helpers.StandardTestLPs, helpers.StandardTestQPs, helpers.StandardTestSOCPs]
# These ask for arbitrary precision, or look at how bounds reach a solver that takes them apart.
FOR_OTHER_SOLVERS = ("_mi_", "lp_7", "p_bound_attr")
CASES = {
    name: case
    for suite in SUITES
    for name, case in inspect.getmembers(suite, callable)
    if name.startswith("test_") and not any(part in name for part in FOR_OTHER_SOLVERS)
}
if hasattr(helpers, "StandardTestInfeasibleProblems"):
    for case in ("test_lp_ineq_constraints", "test_lp_eq_constraints", "test_soc"):
        CASES[case] = getattr(helpers.StandardTestInfeasibleProblems, case)


def unpack(problem, answer):
    """Leave a Program's answer in the problem, where CVXPY's checks look for it."""
    primal = {v.id: value for v, value in zip(problem.variables(), answer.variables, strict=True)}
    duals = {c.id: dual for c, dual in zip(problem.constraints, answer.duals, strict=True)}
    problem.unpack(Solution(answer.status, answer.value, primal, {}, {}))
    problem.solution.dual_vars = duals
    for constraint, dual in zip(problem.constraints, answer.duals, strict=True):
        parts = dual if isinstance(dual, list) else [dual]
        for dual_variable, part in zip(constraint.dual_variables, parts, strict=True):
            dual_variable.save_value(part)
    problem._value = answer.value


@pytest.fixture
def rerouted(entrance, name, monkeypatch):
    """CVXPY's tests pass solver=, which this turns into each of our entrances."""
    solve = cp.Problem.solve

    def through_entrance(problem, solver=None, **options):
        if solver != name:
            return solve(problem, solver=solver, **options)
        if entrance != "compile":
            with monkeypatch.context() as inside:  # method= may itself go on to solver=
                inside.setattr(cp.Problem, "solve", solve)
                return solve(problem, **{entrance: name}, **options)
        unpack(problem, ours(problem, entrance, name, **options))
        return problem.value

    monkeypatch.setattr(cp.Problem, "solve", through_entrance)


@pytest.mark.parametrize("case", CASES)
def test_standard_case(case, name, rerouted):
    CASES[case](solver=name)


@pytest.mark.parametrize("build", ["lp_bound_attr", "qp_bound_attr"])
def test_bounds_as_attributes(build, name, rerouted):
    if not hasattr(helpers, build):
        pytest.skip("this version of CVXPY does not have the case")
    case = getattr(helpers, build)()
    case.solve(name)
    case.verify_objective(places=4)
    case.verify_primal_values(places=4)
