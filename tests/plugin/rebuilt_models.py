"""Models as scripts write them. Each takes the step and `data`, which wraps what changes.

With `data` as the identity a model is rebuilt from plain numbers. `Parameters` makes it a kept one,
which mostly is not DPP. Each has one minimiser.
"""

import cvxpy as cp
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

A0, B0, N = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), 6
SHARED = cp.Variable(5, nonneg=True)


def plain(value, **attributes):
    return value


class Parameters:
    """Makes Parameters for the first problem that it serves, and then only sets their values."""

    def __init__(self):
        self.made, self.turn = [], 0

    def __call__(self, value, **attributes):
        if sp.issparse(value):
            value = sp.coo_array(value)
            attributes = attributes or {"sparsity": value.coords}
        if self.turn == len(self.made):
            self.made.append(cp.Parameter(np.shape(value), **attributes))
        parameter, self.turn = self.made[self.turn], self.turn + 1
        if "sparsity" in attributes:
            parameter.value_sparse = value
        else:
            parameter.value = value.toarray() if sp.issparse(value) else value
        return parameter

    def build(self, model, step):
        self.turn = 0
        return model(step, self)


def fixed(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def drifting(step, *shape):
    return fixed(*shape) + 0.1 * np.random.default_rng([step, *shape]).standard_normal(shape)


def covariance(step, n):
    F = drifting(step, n, n)
    return F @ F.T / n + 0.1 * np.eye(n)


def linearised_in_a_loop(step, data):
    x, u, cost, rows = cp.Variable((2, N + 1)), cp.Variable((1, N)), 0, []
    for k in range(N):
        angle = 0.3 * (step + k)
        A = data(A0 + [[0, 0], [-0.1 * np.cos(angle), 0]])
        about = data(np.array([np.sin(angle), 0.1]))
        rows += [x[:, k + 1] == about + A @ (x[:, k] - about) + B0 @ u[:, k], cp.abs(u[0, k]) <= 1]
        cost += cp.quad_form(about - x[:, k + 1], np.diag([5, 1])) + 0.1 * cp.square(u[0, k])
    return cp.Problem(cp.Minimize(cost), [*rows, x[:, 0] == data(drifting(step, 2))])


def scheduled_weights(step, data):
    x, u, cost = cp.Variable((N + 1, 2)), cp.Variable((N, 1)), 0
    goal, Q = data(drifting(step, 2)), data(covariance(step, 2), PSD=True)
    discount, effort = data(0.9 + 0.01 * np.sin(step), nonneg=True), data(1 + step, nonneg=True)
    for k in range(N):
        cost += discount**k * (
            cp.quad_form(x[k + 1] - goal, Q) + effort * cp.sum_squares(u[k]) / 50
        )
    rows = [x[0] == 0, x[1:] == x[:-1] @ A0.T + u @ B0.T, u <= 0.5, u >= -0.5]
    return cp.Problem(cp.Minimize(cost / data(N + step, pos=True)), rows)


def lists_of_variables(step, data):
    x, u = [cp.Variable(2) for _ in range(N + 1)], [cp.Variable() for _ in range(N)]
    dt, mass = data(0.1 + 0.01 * step, nonneg=True), data(1 + 0.1 * np.sin(step))
    rows = [x[0] == data(drifting(step, 2))]
    for k in range(N):
        rows += [x[k + 1][0] == x[k][0] + dt * x[k][1], x[k + 1][1] == x[k][1] + dt * u[k] / mass]
    inputs = cp.hstack(u)
    cost = dt * cp.sum_squares(cp.vstack(x)) + 0.01 * cp.sum_squares(inputs)
    return cp.Problem(cp.Minimize(cost), [*rows, cp.norm(inputs, "inf") <= 1.5])


def single_shooting(step, data):
    u, x, cost = cp.Variable((N, 1)), data(drifting(step, 2)), 0
    A = data(A0 + 0.01 * drifting(step, 2, 2))
    for k in range(N):
        x = A @ x + B0 @ u[k]
        cost += cp.sum_squares(x) + 0.01 * cp.sum_squares(u[k])
    return cp.Problem(cp.Minimize(cost), [cp.abs(u) <= 1])


def sparse_stacked(step, data):
    blocks = [A0 + [[0, 0], [0.01 * (1 + step + k), 0]] for k in range(N)]
    A, B = data(sp.block_diag(blocks, "csr")), sp.kron(sp.eye(N), B0)
    weights = (
        sp.diags(np.tile([3.0 + step, 1], N)) + sp.eye(2 * N, k=1) / 4 + sp.eye(2 * N, k=-1) / 4
    )
    x, u, goal = cp.Variable(2 * N + 2), cp.Variable(N), data(np.tile(drifting(step, 2), N))
    cost = cp.quad_form(x[2:] - goal, cp.psd_wrap(data(weights))) + 0.1 * cp.sum_squares(u)
    rows = [x[:2] == 0, x[2:] == A @ (x[:-2] - goal) + goal + B @ u, u <= 1, u >= -1]
    return cp.Problem(cp.Minimize(cost), rows)


def soft_corridor(step, data):
    """A step in the reference travels down the horizon, so the stages take turns to change."""
    x, u, cost = cp.Variable((2, N + 1)), cp.Variable((1, N)), 0
    rows, price = [x[:, 0] == data(0.1 * drifting(step, 2))], data(5.0 + step, nonneg=True)
    for k in range(N):
        edge = data(0.05 if step + k < N + 2 else -0.05)
        cost += price * cp.square(cp.pos(x[0, k + 1] - edge)) + cp.huber(x[0, k + 1] - 1, 0.7)
        rows += [x[:, k + 1] == A0 @ x[:, k] + B0 @ u[:, k]]
    return cp.Problem(cp.Minimize(cost + 0.01 * cp.sum_squares(u)), rows)


def changing_bounds(step, data):
    high = np.array([0.3 + 0.02 * step, np.inf, 0.1, np.inf if step % 2 else 0.2])
    if data is not plain:  # the Parameters of CVXPY 1.8 refuse infinity
        high = np.minimum(high, 1e30)
    x, y = cp.Variable(4, bounds=[-0.4 - 0.01 * step * (data is plain), None]), cp.Variable(4)
    cost = data(2.0 + step, nonneg=True) * cp.sum_squares(x - data(drifting(step, 4)))
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(y - x - 1)), [y <= data(high)])


def terminal_ellipsoid(step, data):
    x, u, goal = cp.Variable((2, N + 1)), cp.Variable((1, N)), data(np.array([0.02 * step, 0]))
    rows = [x[:, 0] == [1, 0], x[:, 1:] == A0 @ x[:, :-1] + B0 @ u]
    rows += [cp.quad_form(x[:, N] - goal, data(covariance(step, 2), PSD=True)) <= 0.02]
    return cp.Problem(cp.Minimize(cp.sum_squares(u) / 100 + cp.sum_squares(x)), rows)


def thrust_cones(step, data):
    u, size = cp.Variable((3, N)), cp.Variable(N)
    tilt, wanted = data(0.3 + 0.02 * step, nonneg=True), data(drifting(step, 3, N))
    rows = [cp.SOC(size, u, axis=0), cp.norm(u[:2], axis=0) <= cp.sqrt(tilt) * u[2] + 0.1]
    cost = cp.sum_squares(u - wanted) + 0.3 * cp.sum(size)
    return cp.Problem(cp.Minimize(cost), [*rows, cp.sum(u[2]) >= 2 * tilt**2])


def lasso_path(step, data):
    x, weight = cp.Variable(12), data(0.8**step, nonneg=True)
    penalty = weight * (data(0.5 + 0.01 * step, nonneg=True) * cp.norm1(x) + cp.sum_squares(x) / 9)
    return cp.Problem(cp.Minimize(cp.sum_squares(fixed(20, 12) @ x - fixed(20)) / 2 + penalty))


def reweighted_fit(step, data):
    x, weights = cp.Variable(4), data(np.abs(drifting(step, 15)) + 0.1, nonneg=True)
    residual = data(drifting(step, 15, 4)) @ x - data(drifting(step, 15))
    cost = weights @ cp.huber(residual) + cp.sum_squares(cp.multiply(cp.sqrt(weights), residual))
    return cp.Problem(cp.Minimize(cost))


def portfolio(step, data):
    w, held = cp.Variable(8), data(np.full(8, 1 / 8) + 0.01 * drifting(step, 8))
    risk = data(2.0 + step / 4, nonneg=True) * cp.quad_form(w, data(covariance(step, 8), PSD=True))
    gain = (
        data(drifting(step, 8)) @ w
        - risk
        - data(0.1 + step / 100, nonneg=True) * cp.norm1(w - held)
    )
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0])


def barrier_filter(step, data):
    """A safety filter on variables that outlive the problems."""
    normal, distance = data(drifting(step, 5)), data(0.5 + 0.05 * step)
    cost = cp.sum_squares(SHARED - data(drifting(step + 1, 5)))
    return cp.Problem(cp.Minimize(cost), [normal @ SHARED / cp.norm(normal) <= cp.square(distance)])


def block_matrices(step, data):
    X, v = cp.Variable((2, 2)), cp.Variable((2, 1))
    gain, rotation = data(1 + 0.1 * step), data(la.expm(0.1 * step * np.array([[0, 1], [-1, 0]])))
    whole = cp.bmat([[rotation @ X @ rotation.T, gain * v], [v.T, np.ones((1, 1))]])
    cost = cp.sum_squares(whole - fixed(3, 3)) + cp.quad_over_lin(X - gain, cp.abs(gain))
    return cp.Problem(cp.Minimize(cost), [cp.trace(X) == gain**2, X[[0, 1], [1, 0]] <= 0.1])


def diagonal_weights(step, data):
    x, weights = cp.Variable(5), data(np.abs(drifting(step, 5)) + 0.1, nonneg=True)
    Q = cp.diag(weights) if data is not plain else np.diag(weights)
    cost = cp.quad_form(x - data(drifting(step, 5)), Q)
    return cp.Problem(cp.Minimize(cost), [cp.cumsum(x) <= 0.2])


MODELS = {
    model.__name__: model
    for model in (
        linearised_in_a_loop,
        scheduled_weights,
        lists_of_variables,
        single_shooting,
        sparse_stacked,
        soft_corridor,
        changing_bounds,
        terminal_ellipsoid,
        thrust_cones,
        lasso_path,
        reweighted_fit,
        portfolio,
        barrier_filter,
        block_matrices,
        diagonal_weights,
    )
}
