"""Problems that the tests of batches, exports and comparisons share."""

import cvxpy as cp
import numpy as np


def double_integrator(N=8):
    """MPC that is infeasible from a state that is far out or fast."""
    A, B = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])
    x, u = cp.Variable((N + 1, 2), name="x"), cp.Variable((N, 1), name="u")
    x0, xr = cp.Parameter(2, name="x0"), cp.Parameter(2, name="xr", value=np.zeros(2))
    cost = sum(cp.sum_squares(x[k] - xr) for k in range(N + 1)) + 0.1 * cp.sum_squares(u)
    dynamics = x[1:] == x[:-1] @ A.T + u @ B.T
    limits = [u <= 1, u >= -1, x[1:] <= 5, x[1:] >= -5]
    return cp.Problem(cp.Minimize(cost), [x[0] == x0, dynamics, *limits])


def states(count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2)) * [3, 1]


def lasso(rows=20, size=8):
    rng = np.random.default_rng(1)
    x = cp.Variable(size, name="x")
    b = cp.Parameter(rows, name="b", value=rng.standard_normal(rows))
    weight = cp.Parameter(nonneg=True, name="weight", value=2.0)
    fit = cp.sum_squares(rng.standard_normal((rows, size)) @ x - b)
    return cp.Problem(cp.Minimize(fit + weight * cp.norm1(x)))


def boxed():
    """Composite, until its Parameters make the box empty."""
    x, low = cp.Variable(3, name="x"), cp.Parameter(3, name="low", value=np.zeros(3))
    A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4], [1, 1, 1]])
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1)), [x >= low, x <= 1])


def not_dpp():
    x, gain = cp.Variable(2, name="x"), cp.Parameter(name="gain", value=1.0)
    target = cp.Parameter(2, name="target", value=np.ones(2))
    return cp.Problem(cp.Minimize(cp.sum_squares(gain * gain * x - target)), [cp.sum(x) <= 1])


def symmetric_parameter():
    x, M = cp.Variable(2, name="x"), cp.Parameter((2, 2), symmetric=True, name="M")
    shift = cp.Parameter(2, name="shift", value=np.ones(2))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - shift)), [M @ x <= 1])


def by_clarabel(problem, **values):
    """Solve with an independent solver, leaving the answer in the problem."""
    for name, value in values.items():
        problem.param_dict[name].value = value
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem
