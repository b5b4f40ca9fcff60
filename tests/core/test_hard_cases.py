"""The failures that users of first-order solvers report."""

import cvxpy as cp
import numpy as np
import pytest
from core_models import BACKENDS, at, extended, random_plant, regulator
from oracles import TIGHT, assert_agrees, oracle, read

import cvxrestart

every_backend = pytest.mark.parametrize("backend", BACKENDS)


def check(problem, backend):
    result = cvxrestart.compile(problem, backend=backend).solve()
    assert_agrees(problem, read(problem, result))
    return result


@every_backend
@pytest.mark.parametrize(("pole", "N"), [(1.1, 100), (1.2, 100), (2, 50), (1.05, 600), (2, 100)])
def test_a_saturated_unstable_plant_is_feasible(pole, N, backend):
    states = [30.0]
    for _ in range(N):
        states.append(pole * states[-1] - 1)
    problem = regulator(np.array([[pole]]), np.eye(1), N, u_max=1)
    result = cvxrestart.compile(problem, backend=backend).solve(x0=[30])
    assert result.status == "optimal"
    assert result["x"][0] == pytest.approx(states, rel=1e-5)


@every_backend
def test_growth_beyond_double_precision_is_never_called_infeasible(backend):
    problem = regulator(np.array([[3, 0.1], [0, 0.9]]), np.array([[0], [0.1]]), 100, u_max=1)
    result = cvxrestart.compile(problem, backend=backend).solve(x0=[10, 1])
    assert result.status not in ("infeasible", "unbounded")
    if result.status == "optimal":
        assert result["u"][0, 0] == pytest.approx(-1)


@every_backend
@pytest.mark.parametrize(
    "spoiler",
    [
        {"x0": [1e3, 0, 0, 0]},
        {"x0": [1e200, 0, 0, 0]},
        {"x0": [-1.4, 0.7, -0.7, -0.7]},
        {"max_iter": 1},
    ],
    ids=["infeasible", "overflowing", "opposite", "cut short"],
)
@pytest.mark.parametrize("terminal", [None, "ball"])
def test_a_solve_is_not_spoilt_by_the_one_before(spoiler, terminal, backend):
    A, B, _ = random_plant(0)
    problem = at(regulator(A, B, 15, x_max=3, terminal=terminal), [1.4, -0.7, 0.7, 0.7])
    program = cvxrestart.compile(problem, backend=backend)
    cold = program.solve()
    program.solve(**spoiler)
    again = program.solve(x0=[1.4, -0.7, 0.7, 0.7])
    assert cold.status == again.status == "optimal"
    assert again["u"] == pytest.approx(cold["u"], abs=1e-6)


@every_backend
@pytest.mark.parametrize("terminal", [None, "equality", "ball"])
@pytest.mark.parametrize(
    ("q", "r"), [(1, 1), (1, 1e-6), (1e12, 1e-6), (1e-6, 1e12), (1, 0), ([1, 0, 0, 0], 0.01)]
)
def test_the_answer_does_not_depend_on_units(q, r, terminal, backend):
    A, B, rng = random_plant(1)
    x0, q, largest = rng.uniform(-2, 2, 4), np.array(q, float), max(np.max(q), r)
    settings = {"x_max": 3, "terminal": terminal}
    reference = at(regulator(A, B, 15, q=q / largest, r=r / largest, **settings), x0)
    want, inputs = oracle(reference).value * largest, []
    for units, factor in [
        (1, 1),
        ([1e6, 1, 1e6, 1], 1),
        ([1e-6, 1, 1, 1e-6], 1),
        (1, 1e-8),
        (1, 1e9),
    ]:
        problem = regulator(A, B, 15, q=q * factor, r=r * factor, units=units, **settings)
        result = cvxrestart.compile(problem, backend=backend).solve(x0=x0 * units)
        assert result.status == "optimal"
        assert result.value / factor == pytest.approx(want, rel=1e-6, abs=1e-10 * largest)
        inputs.append(result["u"])
    assert np.ptp(inputs, axis=0).max() < 1e-5


@every_backend
@pytest.mark.parametrize("price", [1e3, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("penalty", [cp.sum, cp.sum_squares])
def test_dear_slacks(penalty, price, backend):
    A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]])
    hard = at(regulator(A, B, 12, r=10, u_max=5, x_max=0.9), [0.6, 0.85])
    soft = at(regulator(A, B, 12, r=10, u_max=5), [0.6, 0.85])
    slack, x = cp.Variable((2, 12), nonneg=True), soft.var_dict["x"][:, 1:]
    soft = extended(soft, price * penalty(slack), [x <= 0.9 + slack, x >= -0.9 - slack])
    result = cvxrestart.compile(soft, backend=backend).solve()
    # The oracle cannot take the dearest prices, but at those the soft problem is the hard one.
    reference = hard if price > 1e6 else soft
    assert oracle(reference).status == result.status == "optimal"
    assert abs(result["x"]).max() > 0.899
    assert result["u"] == pytest.approx(reference.var_dict["u"].value, abs=1e-5)


@every_backend
def test_a_bound_in_tiny_units_can_be_infeasible(backend):
    A, B, units = np.eye(2), np.array([[0.1], [1]]), [1e-6, 1]
    problem = regulator(A, B, 5, x_max=1, units=units)
    program = cvxrestart.compile(problem, backend=backend)
    assert program.solve(x0=[1.04e-6, 0]).status == "optimal"
    assert program.solve(x0=[1.1e-6, 0]).status == "infeasible"


DEGENERATE = {
    "duplicate dynamics": lambda p, x, u: [c.args[0] == c.args[1] for c in p.constraints[:2]],
    "dependent equalities": lambda p, x, u: [
        u[0, 3] + u[1, 3] == 0.1,
        u[0, 3] - u[1, 4] == 0.2,
        u[1, 3] + u[1, 4] == -0.1,
    ],
    "inconsistent equalities": lambda p, x, u: [u[0, 3] + u[1, 3] == 0.1, u[0, 3] + u[1, 3] == 0.2],
    "equal bounds": lambda p, x, u: [
        u[0] <= 0.1,
        u[0] >= 0.1,
        x[0, 6] + u[1, 5] <= 0,
        x[0, 6] + u[1, 5] >= 0,
    ],
    "crossed bounds": lambda p, x, u: [u[0, 2] >= 0.6],
    "duplicate inequalities": lambda p, x, u: [2 * u <= 1, u[0] + u[1] <= 1, u[0] + u[1] <= 1],
    "control horizon": lambda p, x, u: [u[:, 3:] == u[:, 2:3]],
    "inputs off": lambda p, x, u: [u[:, 3:] == 0],
    "ball of radius zero": lambda p, x, u: [cp.norm(x[:, -1]) <= 0],
}


@every_backend
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_constraints(case, backend):
    A, B, _ = random_plant(2, radius=0.9)
    problem = at(regulator(A, B, 10, r=0.1, x_max=4), [1, -1, 1, 1])
    added = DEGENERATE[case](problem, problem.var_dict["x"], problem.var_dict["u"])
    result = check(extended(problem, constraints=added), backend)
    assert result.status == (
        "infeasible" if case.startswith(("inconsistent", "crossed")) else "optimal"
    )


@every_backend
@pytest.mark.parametrize("bound", [np.inf, 1e30, 1e20, 1e15])
def test_a_huge_bound_is_no_bound(bound, backend):
    A, B, _ = random_plant(2)
    want = oracle(at(regulator(A, B, 10), [1, -1, 1, 1])).value
    result = cvxrestart.compile(regulator(A, B, 10, x_max=bound), backend=backend).solve(
        x0=[1, -1, 1, 1]
    )
    assert (result.status, result.value) == ("optimal", pytest.approx(want, rel=1e-8))


@every_backend
@pytest.mark.parametrize(("N", "q", "r"), [(1, 1, 1), (2, 1, 0), (10, 0, 1), (10, 0, 0)])
def test_short_horizons_and_zero_weights(N, q, r, backend):
    A, B, _ = random_plant(4)
    assert (
        check(at(regulator(A, B, N, q=q, r=r, x_max=2), [1, 0, 1, 0]), backend).status == "optimal"
    )


@every_backend
@pytest.mark.parametrize("terminal", [None, "equality", "ball"])
@pytest.mark.parametrize(("seed", "radius"), [(0, 1.2), (1, 0.95)])
def test_either_side_of_the_feasible_set(seed, radius, terminal, backend):
    A, B, rng = random_plant(seed, radius=radius)
    problem = regulator(A, B, 20, r=0.1, u_max=0.3, x_max=2, terminal=terminal)
    direction, reach = rng.standard_normal(4), cp.Variable()
    start = problem.var_dict["x"][:, 0] == reach * direction
    edge = cp.Problem(cp.Maximize(reach), [start, *problem.constraints[1:]])
    farthest = edge.solve(solver="CLARABEL", **TIGHT["CLARABEL"]) * direction
    program = cvxrestart.compile(problem, backend=backend)
    for excess in (-1e-2, 1, 1e-2, -1e-4, 1e-4, -1e-6):
        status = program.solve(x0=(1 + excess) * farthest).status
        assert status == ("infeasible" if excess > 0 else "optimal")


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"backend": "admm", "polish": False}])
def test_an_infeasible_verdict_comes_with_its_certificate(options):
    A, B, _ = random_plant(0, radius=1.3)
    problem = at(regulator(A, B, 20, u_max=0.05, x_max=2), [1.5, 1.5, -1.5, 1.5])
    result = cvxrestart.compile(problem, **options).solve()
    assert (result.status, result.value) == ("infeasible", np.inf)
    assert result.iterations < 5000
    duals = [result.dual(constraint) for constraint in problem.constraints]
    assert min(dual.min() for dual in duals[2:]) >= 0
    # The combination of the constraints must be a positive constant, whatever the variables are.
    rng, totals = np.random.default_rng(0), []
    for _ in range(3):
        for variable in problem.variables():
            variable.value = rng.standard_normal(variable.shape)
        totals.append(
            sum(np.sum(y * c.expr.value) for y, c in zip(duals, problem.constraints, strict=True))
        )
    assert totals == pytest.approx([1, 1, 1], abs=1e-6)


@every_backend
def test_an_initial_state_outside_its_own_bound_needs_no_iteration(backend):
    A, B, _ = random_plant(0)
    problem = regulator(A, B, 40)
    x, u = problem.var_dict["x"], problem.var_dict["u"]
    limit = x <= 2
    problem = extended(problem, cp.sum(cp.huber(x[0])), [limit, cp.norm(u, axis=0) <= 0.3])
    program = cvxrestart.compile(problem, backend=backend)
    result = program.solve(x0=[0, 2.1, 0, 0])
    assert (result.status, result.iterations) == ("infeasible", 0)
    assert np.argwhere(result.dual(limit)).tolist() == [[1, 0]]
    assert program.solve(x0=[0, 2 + 1e-9, 0, 0]).iterations > 0


@pytest.mark.parametrize("seed", range(12))
def test_a_stream_of_awkward_parameters_and_options(seed):
    """Prices of zero, crossed soft bounds and vanishing input ranges, on one warm Program."""
    A, B, rng = random_plant(seed, 3, 2, radius=1.15)
    problem = regulator(A, B, 15, q=rng.choice([0, 1], 3), r=1e-3, u_max=2, x_max=4)
    x, u, slack = problem.var_dict["x"][:, 1:], problem.var_dict["u"], cp.Variable((3, 15))
    price, high, reach = cp.Parameter(nonneg=True), cp.Parameter(), cp.Parameter()
    added = [x <= high + slack, x >= -1 - slack, slack >= 0]
    added += [cp.norm(u, axis=0) <= reach if seed % 3 == 0 else cp.abs(u) <= reach]
    problem = extended(problem, price * (cp.sum(slack) + cp.sum(cp.abs(u)) / 10), added)
    program = cvxrestart.compile(problem)
    for _ in range(6):
        price.value, high.value = rng.choice([0, 1, 1e4]), rng.choice([-1.5, 0, 1])
        reach.value = rng.choice([0, 0.3, 1])
        at(problem, rng.standard_normal(3))
        assert program.solve(max_iter=rng.integers(1, 5)).status != "solver_error"
        result, want = program.solve(backend=rng.choice(BACKENDS)), oracle(problem)
        assert result.status == want.status
        assert result.value == pytest.approx(want.value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(45, 280, 2))
def test_redundant_equalities_that_disagree_are_infeasible_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 60)
    rank = rng.integers(1, n + 1)
    m = rank + rng.integers(1, 60)
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    b = A @ rng.standard_normal(n) + 10.0 ** rng.integers(-3, 1) * rng.standard_normal(m)
    rows, columns, x = 10 ** rng.uniform(-3, 3, m), 10 ** rng.uniform(-2, 2, n), cp.Variable(n)
    cost = [cp.sum_squares(x), cp.sum(x), 0 * x[0], cp.norm1(x)][seed // 2 % 4]
    problem = cp.Problem(cp.Minimize(cost), [(rows[:, None] * A * columns) @ x == rows * b])
    assert cvxrestart.compile(problem).solve().status == "infeasible"
