"""Hold an answer of ours against the stock solvers and against the optimality conditions."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero

import cvxrestart

TIGHT = {
    "CLARABEL": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    "ECOS": {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10},
    "SCS": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 50_000},
}
ENTRANCES = ("solver", "method", "compile")


def snapshot(problem):
    """What a solve has left in a problem."""
    return SimpleNamespace(
        status=problem.status,
        value=problem.value,
        variables=[v.value for v in problem.variables()],
        duals=[c.dual_value for c in problem.constraints],
    )


def ours(problem, entrance="solver", name="RESTART_FISTA", **options):
    if entrance != "compile":
        problem.solve(**{entrance: name}, **options)
        return snapshot(problem)
    backend = {"backend": "admm"} if name == "RESTART_ADMM" else {}
    return read(problem, cvxrestart.compile(problem, **backend, **options).solve())


def read(problem, result):
    return SimpleNamespace(
        status=result.status,
        value=result.value,
        variables=[result[v] for v in problem.variables()],
        duals=[result.dual(c) for c in problem.constraints],
    )


def oracle(problem, solver="CLARABEL"):
    """Solves a twin, so that the problem keeps its compiled form and its warm start."""
    twin = cp.Problem(problem.objective, problem.constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            twin.solve(solver=solver, **TIGHT[solver])
        except cp.SolverError:  # Clarabel can stall at these tolerances on a degenerate problem.
            twin.solve(solver="SCS", **TIGHT["SCS"])
    answer = snapshot(twin)
    answer.status = answer.status.removesuffix("_inaccurate")
    return answer


def distance(got, want):
    """The largest error in nested lists of arrays, each relative to its own size."""
    if isinstance(want, list):
        return max((distance(*pair) for pair in zip(got, want, strict=True)), default=0.0)
    got, want = (a.toarray() if hasattr(a, "toarray") else np.asarray(a) for a in (got, want))
    assert got.shape == want.shape
    miss = np.abs(got - want).max(initial=0) / max(np.abs(want).max(initial=0), 1)
    return np.nan_to_num(miss, nan=np.inf)


def assert_agrees(problem, answer, solver="CLARABEL", tolerance=1e-4):
    """Where the oracle's minimiser or duals differ, ours must meet the optimality conditions."""
    want = oracle(problem, solver)
    assert answer.status == want.status
    if want.status != "optimal":
        assert answer.value == want.value
        return
    assert distance(answer.value, want.value) <= tolerance / 10
    if distance([answer.variables, answer.duals], [want.variables, want.duals]) > tolerance:
        assert_optimal(problem, answer, tolerance)


def assert_optimal(problem, answer, tolerance=1e-4):
    """Feasible, complementary, and a fixed point of the Lagrangian's proximal step."""
    for variable, value in zip(problem.variables(), answer.variables, strict=True):
        variable.save_value(value)
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    terms, scale = [sign * problem.objective.expr], max(abs(answer.value), 1)
    for constraint, dual in zip(problem.constraints, answer.duals, strict=True):
        assert np.max(constraint.violation()) <= tolerance
        term = _priced(constraint, dual)
        assert abs(term.value) <= tolerance * scale
        terms.append(term)
    # The step is short, since the dual tolerance is relative to the size of the gradient.
    pull = scale * sum(cp.sum_squares(v - v.value) for v in problem.variables())
    nearest = oracle(cp.Problem(cp.Minimize(cp.sum(terms) + pull)))
    assert nearest.status == "optimal"
    assert distance([v.value for v in problem.variables()], answer.variables) <= tolerance


def _priced(constraint, dual):
    if isinstance(constraint, SOC):
        pairs = zip(dual, constraint.args, strict=True)
        return -sum(cp.sum(cp.multiply(np.reshape(y, arg.shape), arg)) for y, arg in pairs)
    dual, expression = np.reshape(dual, constraint.shape), constraint.expr
    if not isinstance(constraint, Equality | Zero):
        assert isinstance(constraint, Inequality | NonNeg)
        assert dual.min() >= -1e-7 * max(dual.max(), 1)
        expression = -expression if isinstance(constraint, NonNeg) else expression
        if np.isinf(expression.value).all():
            assert not dual.any()
            return cp.Constant(0)
        dual = np.maximum(dual, 0)
    return cp.sum(cp.multiply(dual, expression))
