"""Valid models at the rim: nothing left to solve, nested problems, edges of domains, huge sizes."""

import copy

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from oracles import ENTRANCES, ours

import cvxrestart


@pytest.mark.parametrize("free", [[], [0], [11], [5], [2, 9], [0, 1, 10, 11]], ids=str)
@pytest.mark.parametrize("error", [0, 0.5])
def test_a_trajectory_that_is_given_but_for_a_few_inputs(free, error, entrance, name):
    A, B, steps = np.array([[0.9, 0.2], [-0.1, 1]]), np.array([[0.3], [1]]), 12
    inputs, path = np.sin(np.arange(steps))[None], np.ones((2, steps + 1))
    for k in range(steps):
        path[:, k + 1] = A @ path[:, k] + B @ inputs[:, k]
    path[0, 7] += error
    x, u, given = cp.Variable(path.shape), cp.Variable((1, steps)), np.delete(range(steps), free)
    constraints = [x[:, 1:] == A @ x[:, :-1] + B @ u, x == path, u[:, given] == inputs[:, given]]
    answer = ours(cp.Problem(cp.Minimize(cp.sum_squares(u)), constraints), entrance, name)
    assert answer.status == ("infeasible" if error else "optimal")
    assert answer.value == pytest.approx(np.inf if error else np.sum(inputs**2), rel=1e-5)


@pytest.mark.parametrize("squared", [False, True])
def test_problems_and_constraints_inside_the_objective(squared, entrance):
    x, y, level = cp.Variable(2), cp.Variable(2), cp.Parameter(value=1.0)
    inner = cp.Problem(
        cp.Minimize(cp.sum_squares(x - y) + (cp.square(level) if squared else 0)), [y <= 1]
    )
    cost = partial_optimize(inner, [y], [x], solver="CLARABEL") + indicator([x >= level + 1])
    problem = cp.Problem(cp.Minimize(cost))
    for level.value in (1.0, 3.0):
        assert ours(problem, entrance).value == pytest.approx((2 + squared) * level.value**2)


def test_the_square_of_a_parameter_stays_current_beside_complex_data():
    x, level = cp.Variable(), cp.Parameter(name="level", value=1.0)
    phasor = cp.Parameter(1, complex=True, value=np.array([2j]))
    cost = cp.square(x - cp.imag(phasor)[0]) + cp.square(level)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cost)))
    results = [program.solve(level=value) for value in (2, 3)]
    assert [result.value for result in results] == pytest.approx([4, 9])


def share(x, price):
    """CVXPY clips these variables at zero, which must not push their sum above one."""
    parts = cp.Variable(4, nonneg=True)
    return cp.power(1 - cp.sum(parts), 1.5) + (price - 3) @ parts


MIXING = np.eye(4) + 0.3 * np.sin(np.arange(16)).reshape(4, 4)
EDGES = {
    "power": lambda x, c: cp.sum(cp.power(x, 2.5)) + (c - 1.5) @ x,
    "power of a sum": lambda x, c: cp.sum(cp.power(MIXING @ x + 3, 1.5)) + c @ MIXING @ x,
    "matrix Parameter": lambda x, c: (
        cp.sum(cp.power(cp.Parameter((4, 4), value=MIXING) @ x, 1.5)) + c @ MIXING @ x
    ),
    "squared Parameter": lambda x, c: (
        cp.sum(cp.power(x, 1.5)) + (c - 1.5) @ x + cp.square(cp.Parameter(value=2.0))
    ),
    "clipped": share,
    "sqrt": lambda x, c: c @ x - np.array([0, 1, 0, 1]) @ cp.sqrt(x),
    "geo_mean": lambda x, c: c @ x - cp.geo_mean(x),
    "nested": lambda x, c: c @ x - cp.geo_mean(cp.minimum(x, 2 * x)),
    "harmonic_mean": lambda x, c: c @ x - cp.harmonic_mean(x),
    "pnorm": lambda x, c: 5 * c @ x - cp.pnorm(x, 0.5),
    "quad_over_lin": lambda x, c: cp.quad_over_lin(x[1:], x[0]) + 4 * x[0] + c[1:] @ x[1:],
    "inv_pos": lambda x, c: np.array([1e-9, 1, 1, 1]) @ cp.inv_pos(x) + c @ x,
}


@pytest.mark.filterwarnings("ignore:.*being approximated", "error::RuntimeWarning")
@pytest.mark.parametrize("atom", EDGES)
def test_the_value_at_the_edge_of_a_domain_is_finite(atom):
    for seed in range(12 if atom == "clipped" else 4):
        prices = np.random.default_rng(seed).uniform(1, 2, 4)
        problem, values = cp.Problem(cp.Minimize(EDGES[atom](cp.Variable(4), prices))), []
        for entrance in ENTRANCES:
            values += [ours(problem, entrance).value, problem.objective.value]
        assert np.isfinite(values).all()
        assert values == pytest.approx([values[0]] * len(values), rel=1e-5, abs=1e-5)


def test_thousands_of_arguments_at_the_edge():
    x = cp.Variable(2000)
    rises, prices = x - cp.hstack([0, x[:-1] / 2]), np.cos(np.arange(2000))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.power(rises, 1.5)) + prices @ rises))
    best = -4 / 27 * np.sum(np.maximum(-prices, 0) ** 3)
    assert problem.solve(solver="RESTART_FISTA") == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("where", ["constraint", "objective", "inside a constraint"])
def test_too_many_rows_are_refused_before_cvxpy_expands_them(where, entrance, monkeypatch):
    monkeypatch.setattr(Dcp2Cone, "apply", lambda *_: pytest.fail("it was expanded"))
    table = cp.Variable((6000, 1)) @ np.ones((1, 6000))
    problem = {
        "constraint": cp.Problem(cp.Minimize(0), [table >= 1]),
        "objective": cp.Problem(cp.Minimize(cp.sum_squares(table))),
        "inside a constraint": cp.Problem(cp.Minimize(0), [cp.max(table) <= 1]),
    }[where]
    with pytest.raises(cp.SolverError, match="36,0.* the limit is 20,000,000"):
        ours(problem, entrance)


def scaled_goal(dpp=True):
    x, goal = cp.Variable(2, name="x"), cp.Parameter(2, name="goal")
    cost = cp.sum_squares(x - goal) + (0 if dpp else 0 * goal[0] * goal[1] * x[0])
    return cp.Problem(cp.Minimize(cost), [x <= 2])


@pytest.mark.parametrize(
    "keywords",
    [
        {"canon_backend": "SCIPY"},
        {"ignore_dpp": True},
        {"enforce_dpp": True},
        {"use_quad_obj": False},
        {"gp": False, "qcp": False, "canon_backend": None},
    ],
    ids=str,
)
def test_compile_takes_the_keywords_of_cvxpys_compiler(keywords):
    program = cvxrestart.compile(scaled_goal(), **keywords)
    assert program.solve(goal=[1, 5]).value == pytest.approx(9, rel=1e-5)
    assert copy.deepcopy(program).solve(goal=[4, 0]).value == pytest.approx(4, rel=1e-5)
    assert program.solve_batch(goal=[[3, 3], [6, 1]]).value == pytest.approx([2, 16], rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_the_keywords_mean_what_they_mean_to_cvxpy():
    program = cvxrestart.compile(scaled_goal(dpp=False), ignore_dpp=True)
    assert program.solve(goal=[1, 5]).value == pytest.approx(9)
    with pytest.raises(ValueError, match="Pass it to cvxrestart.compile"):
        program.solve(ignore_dpp=False)
    problem = scaled_goal(dpp=False)
    cvxrestart.compile(problem)
    without_template = [*problem.constraints, cp.Variable((2, 2), symmetric=True) == 0]
    with pytest.warns(UserWarning, match="not DPP"):
        cvxrestart.compile(cp.Problem(problem.objective, without_template))
    for refused in (problem, scaled_goal(dpp=False)):
        with pytest.raises(cp.error.DPPError):
            cvxrestart.compile(refused, enforce_dpp=True)
    with pytest.raises(ValueError, match="gp=True.*problem.solve"):
        cvxrestart.compile(scaled_goal(), gp=True)


def test_the_names_of_osqp_and_scs_are_understood(entrance):
    def iterations(**options):
        x = cp.Variable(6)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(6))), [cp.cumsum(x) <= 1])
        if entrance == "compile":
            return (
                cvxrestart.compile(problem, backend="admm", eps_abs=1e-3)
                .solve(**options)
                .iterations
            )
        problem.solve(**{entrance: "RESTART_ADMM"}, **options)
        return problem.solver_stats.num_iters

    sharp = iterations(polish=False, eps_abs=1e-9, eps_rel=1e-9)
    assert iterations(polishing=False, eps=1e-9) == sharp
    assert iterations(polishing=False, eps=0.1, eps_abs=1e-9, eps_rel=1e-9) == sharp
    assert iterations(polishing=True, eps=1e-9) == iterations(polish=True, eps=1e-9) != sharp
    assert iterations(polish=False, eps=1e-2) < sharp
    with pytest.raises(ValueError, match="eps must be"):
        iterations(eps=-1)
    with pytest.raises(ValueError, match="same option"):
        iterations(polish=True, polishing=False)
