"""Models as they are written in tutorials and applications, each with what `explain` should say."""

import cvxpy as cp
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from spellings import random_plant

CONTROL, ORDINARY = {}, {}
N = 12


def control(structure="mpc", horizon=N):
    def register(build):
        CONTROL[build.__name__] = build, structure, horizon
        return build

    return register


def ordinary(build):
    ORDINARY[build.__name__] = build
    return build


def given(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def minimise(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def regulator(rng, n=4, m=2, steps=N):
    A, B = random_plant(rng, "dense", n, m)
    x, u = cp.Variable((n, steps + 1)), cp.Variable((m, steps))
    constraints = [x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 0.5]
    return A, B, x, u, cp.sum_squares(x) + cp.sum_squares(u), constraints


@control()
def sum_of_problems(rng):
    A, B = random_plant(rng, "dense", 5, 2)
    x, u, steps = cp.Variable((5, N + 1)), cp.Variable((2, N)), []
    for k in range(N):
        step = [x[:, k + 1] == A @ x[:, k] + B @ u[:, k], cp.norm(u[:, k], "inf") <= 1]
        steps.append(minimise(cp.sum_squares(x[:, k + 1]) + cp.sum_squares(u[:, k]), step))
    whole = sum(steps)
    ends = [x[:, N] == 0, x[:, 0] == rng.standard_normal(5)]
    return cp.Problem(whole.objective, whole.constraints + ends)


@control()
def kronecker_products(rng):
    A, B = random_plant(rng, "integrators", 4, 2)
    Ax = sp.kron(sp.eye(N + 1), -sp.eye(4)) + sp.kron(sp.eye(N + 1, k=-1), A)
    G = sp.hstack([Ax, sp.kron(sp.eye(N + 1, N, k=-1), B)])
    z, x0 = cp.Variable(G.shape[1]), given(rng.standard_normal(4))
    right = cp.hstack([-x0, np.zeros(4 * N)])
    return minimise(cp.quad_form(z, sp.eye(z.size)), [G @ z == right, z[4 * N + 4 :] <= 0.3])


@control()
def one_parameter_for_all_equalities(rng):
    A, B = random_plant(rng, "dense", 3, 1)
    Ax = sp.eye(3 * N) - sp.kron(sp.eye(N, k=-1), A)
    z, right = cp.Variable(4 * N), given(np.r_[rng.standard_normal(3), np.zeros(3 * N - 3)])
    G = sp.hstack([Ax, -sp.kron(sp.eye(N), B)])
    return minimise(cp.sum_squares(z), [G @ z == right, cp.abs(z[3 * N :]) <= 0.3])


@control()
def scalar_equations_of_a_car(rng):
    p, v, a = cp.Variable(N + 1), cp.Variable(N + 1), cp.Variable(N, bounds=[-2, 1])
    constraints = [p[0] == given(0.0), v[0] == given(1.0), v <= 2]
    for k in range(N):
        constraints += [p[k + 1] == p[k] + 0.2 * v[k], v[k + 1] == v[k] + 0.2 * a[k]]
    return minimise(cp.sum_squares(p - 5) + cp.sum_squares(cp.diff(a)) + cp.sum(a**2), constraints)


@control()
def differences(rng):
    p, v, a = cp.Variable((N + 1, 2)), cp.Variable((N + 1, 2)), cp.Variable((N, 2))
    motion = [cp.diff(p) == 0.5 * (v[1:] + v[:-1]), cp.diff(v) == a]
    ends = [p[0] == [0, 0], v[0] == 0, p[-1] == [4, 1], v[-1] == 0]
    return minimise(cp.sum(cp.norm(a, axis=1)) + cp.sum_squares(a), motion + ends)


@control()
def linearised_bicycle(rng):
    x, u, constraints = cp.Variable((4, N + 1)), cp.Variable((2, N)), []
    for k in range(N):
        A = given(np.eye(4) + 0.1 * np.triu(rng.standard_normal((4, 4)), 1))
        B, c = given(0.2 * np.eye(4)[:, 2:]), given(0.01 * rng.standard_normal(4))
        constraints += [x[:, k + 1] == A @ x[:, k] + B @ u[:, k] + c]
    constraints += [x[:, 0] == given(np.ones(4)), cp.abs(u) <= 1, cp.abs(cp.diff(u[1])) <= 0.1]
    return minimise(cp.sum_squares(x - given(rng.random((4, N + 1)))) + cp.sum(u**2), constraints)


@control()
def powered_descent(rng):
    r, v = cp.Variable((3, N + 1)), cp.Variable((3, N + 1))
    f, size = cp.Variable((3, N)), cp.Variable(N)
    constraints = [r[:, 0] == given([3.0, 2, 20]), v[:, 0] == given([0.0, 1, -2])]
    constraints += [r[:, N] == 0, v[:, N] == 0, cp.SOC(size, f), size <= 3, size >= 0.2]
    for k in range(N):
        constraints += [
            v[:, k + 1] == v[:, k] + f[:, k] - np.array([0, 0, 1]),
            r[:, k + 1] == r[:, k] + (v[:, k] + v[:, k + 1]) / 2,
            cp.norm(r[:2, k]) <= r[2, k],
        ]
    return minimise(cp.sum(size) + 0.1 * cp.sum_squares(f), constraints)


@control()
def battery(rng):
    charge, discharge = cp.Variable(N, nonneg=True), cp.Variable(N, nonneg=True)
    stored, grid = cp.Variable(N + 1), cp.Variable(N)
    constraints = [
        stored[1:] == stored[:-1] + 0.9 * charge - discharge / 0.9,
        grid == given(rng.random(N)) + charge - discharge,
        stored[0] == 1,
        stored >= 0,
        stored <= 3,
        stored[-1] >= 1,
    ]
    return minimise(given(rng.random(N)) @ grid + 0.5 * cp.max(grid), constraints)


@control()
def thermostat(rng):
    T, heat, slack = cp.Variable(N + 1), cp.Variable(N), cp.Variable(N + 1, nonneg=True)
    outside, constraints = given(rng.uniform(0, 10, N)), [T[0] == given(18.0)]
    for k in range(N):
        constraints += [T[k + 1] == 0.9 * T[k] + 0.1 * outside[k] + heat[k]]
    constraints += [20 - slack <= T, 23 + slack >= T, heat >= 0, heat <= 2]
    return minimise(cp.sum(heat) + 10 * cp.sum(slack), constraints)


@control(horizon=N // 2)  # a stage spans the order of the recurrence
def input_output_model(rng):
    y, u = cp.Variable(N + 2), cp.Variable(N)
    constraints = [y[:2] == given([0.1, 0.2]), y[2:] == 1.2 * y[1:-1] - 0.4 * y[:-2] + u, u <= 0.3]
    return minimise(cp.sum_squares(y - 1) + cp.sum_squares(u), constraints)


@control()
def dead_time(rng):
    A, B = random_plant(rng, "dense", 3, 1)
    x, u, past = cp.Variable((3, N + 1)), cp.Variable((1, N)), given(rng.random((1, 3)))
    constraints = [x[:, 0] == given(np.ones(3)), cp.abs(u) <= 1]
    for k in range(N):
        constraints += [x[:, k + 1] == A @ x[:, k] + B @ (u[:, k - 3] if k >= 3 else past[:, k])]
    return minimise(cp.sum_squares(x) + cp.sum_squares(u), constraints)


@control()
def few_moves(rng):
    A, B = random_plant(rng, "dense", 3, 2)
    x, u = cp.Variable((3, N + 1)), cp.Variable((2, 3))
    constraints = [x[:, k + 1] == A @ x[:, k] + B @ u[:, min(k, 2)] for k in range(N)]
    constraints += [x[:, 0] == given(np.ones(3)), cp.abs(u) <= 0.2]
    return minimise(cp.sum_squares(x - 1) + cp.sum_squares(u), constraints)


@control()
def blocks_of_four(rng):
    A, B = random_plant(rng, "dense", 3, 1)
    x, u = cp.Variable((3, N + 1)), cp.Variable((1, N // 4))
    constraints = [x[:, k + 1] == A @ x[:, k] + B @ u[:, k // 4] for k in range(N)]
    constraints += [x[:, 0] == given(np.ones(3)), cp.abs(u) <= 0.2]
    return minimise(cp.sum_squares(x - 1) + cp.sum_squares(u), constraints)


@control()
def dual_mode(rng):
    A, B = random_plant(rng, "dense", 3, 1)
    x, u = cp.Variable((3, N + 1)), cp.Variable((1, 4))
    constraints = [x[:, 1:5] == A @ x[:, :4] + B @ u, x[:, 5:] == A @ x[:, 4:-1]]
    constraints += [x[:, 0] == given(np.ones(3)), cp.abs(u) <= 0.2]
    return minimise(cp.sum_squares(x) + cp.sum_squares(u), constraints)


@control()
def prestabilised(rng):
    A, B, x, u, cost, constraints = regulator(rng)
    c, K = cp.Variable((2, N)), -0.3 * la.pinv(B) @ A
    return minimise(cost, [*constraints, u == K @ x[:, :-1] + c, x[:, 0] == given(np.ones(4))])


@control()
def first_input_already_sent(rng):
    _, _, x, u, cost, constraints = regulator(rng)
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4)), u[:, 0] == given([0.1, 0])])


@control()
def waypoint(rng):
    _, _, x, _, cost, constraints = regulator(rng)
    return minimise(cost, [*constraints, x[0, 6] == given(0.1), x[:, 0] == given(np.ones(4))])


@control()
def tube(rng):
    _, _, x, _, cost, constraints = regulator(rng)
    return minimise(cost, [*constraints, cp.abs(x[:, 0] - given(np.ones(4))) <= 0.1])


@control(horizon=N + 1)  # a stage for each measurement
def moving_horizon_estimation(rng):
    A, C = random_plant(rng, "dense", 3, 2)
    x, w, v = cp.Variable((3, N + 1)), cp.Variable((3, N)), cp.Variable((2, N + 1))
    model = [x[:, 1:] == A @ x[:, :-1] + w, given(rng.random((2, N + 1))) == C.T @ x + v]
    cost = cp.sum_squares(w) + cp.sum_squares(v) + cp.sum_squares(x[:, 0] - given(np.ones(3)))
    return minimise(cost, [*model, cp.abs(w) <= 0.1])


@control()
def platoon(rng):
    A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]])
    cars = [(cp.Variable((2, N + 1)), cp.Variable((1, N))) for _ in range(7)]
    constraints, cost = [], 0
    for number, (x, u) in enumerate(cars):
        constraints += [x[:, 1:] == A @ x[:, :-1] + B @ u, x[:, 0] == given([-2.0 * number, 1])]
        constraints += [cars[number - 1][0][0] - x[0] >= 1.9] if number else []
        cost += cp.sum_squares(x[1] - number) + cp.sum_squares(u)
    return minimise(cost, constraints)


@control()
def scenarios(rng):
    constraints, cost, x0, first = [], 0, given(np.ones(4)), cp.Variable(2)
    for _ in range(3):
        _, _, x, u, own, dynamics = regulator(rng)
        constraints += [*dynamics, x[:, 0] == x0, u[:, 0] == first]
        cost += own
    return minimise(cost, constraints)


@control()
def moving_obstacle(rng):
    _, _, x, _, cost, constraints = regulator(rng)
    normals, offsets = given(rng.standard_normal((2, N))), given(np.full(N, 2.0))
    constraints += [cp.sum(cp.multiply(normals, x[:2, 1:]), axis=0) <= offsets]
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4))])


@control()
def trading(rng):
    weights, trades, risk = cp.Variable((N + 1, 4)), cp.Variable((N, 4)), rng.random((4, 2))
    constraints = [weights[0] == given(np.full(4, 0.25)), weights[1:] == weights[:-1] + trades]
    constraints += [cp.sum(trades, axis=1) == 0, weights >= 0]
    gain = cp.sum(cp.multiply(given(rng.random((N, 4))), weights[1:]))
    cost = cp.sum_squares(weights @ risk) + cp.sum_squares(trades) + 0.1 * cp.sum(cp.abs(trades))
    return cp.Problem(cp.Maximize(gain - cost), constraints)


@control()
def column_vectors(rng):
    A, B = random_plant(rng, "dense", 3, 1)
    x, u = [cp.Variable((3, 1)) for _ in range(N + 1)], [cp.Variable((1, 1)) for _ in range(N)]
    constraints = [x[k + 1] == A @ x[k] + B @ u[k] for k in range(N)]
    cost = sum(cp.quad_form(v, np.eye(v.size)) for v in x + u)
    return minimise(cost, [*constraints, x[0] == given(np.ones((3, 1))), cp.hstack(u) <= 0.1])


@control()
def implicit_dynamics(rng):
    A, B, x, u, cost, _ = regulator(rng)
    dynamics = (np.eye(4) - 0.1 * A) @ x[:, 1:] == x[:, :-1] + B @ u
    return minimise(cost, [dynamics, x[:, 0] == given(np.ones(4)), cp.abs(u) <= 0.1])


@control()
def unused_last_input(rng):
    A, B = random_plant(rng, "dense", 3, 2)
    x, u = cp.Variable((N + 1, 3)), cp.Variable((N + 1, 2))
    constraints = [x[1:] == x[:-1] @ A.T + u[:-1] @ B.T, x[0] == given(np.ones(3)), u >= -0.1]
    return minimise(cp.sum_squares(x) + cp.sum_squares(u), constraints)


@control()
def errors_as_variables(rng):
    _, _, x, u, _, constraints = regulator(rng)
    error = cp.Variable((4, N + 1))
    constraints += [error == x - given(rng.random((4, N + 1))), x[:, 0] == given(np.ones(4))]
    return minimise(cp.sum_squares(error) + cp.sum_squares(u), constraints)


@control()
def linear_norms(rng):
    _, _, x, u, _, constraints = regulator(rng)
    cost = sum(cp.norm(x[:, k + 1], "inf") + cp.norm1(u[:, k]) for k in range(N))
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4))])


@control()
def one_norm_of_everything(rng):
    _, _, x, u, _, constraints = regulator(rng)
    cost = cp.norm(x, "fro") + cp.norm(u, "fro")
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4))])


@control()
def energy_budget(rng):
    _, _, x, u, cost, constraints = regulator(rng)
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4)), cp.sum_squares(u) <= 0.05])


@control()
def weights_as_parameters(rng):
    _, _, x, u, _, constraints = regulator(rng)
    Q, r = given(rng.standard_normal((4, 4))), given(np.array([1.0, 2]), nonneg=True)
    cost = cp.sum_squares(Q @ x) + r @ cp.sum(cp.square(u), axis=1)
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4))])


@control("mpc_ellipsoid")
def ellipsoid_as_a_cone(rng):
    _, _, x, _, cost, constraints = regulator(rng)
    terminal = cp.SOC(given(0.01), rng.random((4, 4)) @ x[:, -1])
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4)), terminal])


@control("mpc_ellipsoid")
def ellipsoid_and_state_balls(rng):
    _, _, x, _, cost, constraints = regulator(rng)
    constraints += [cp.norm(x, axis=0) <= 5, cp.quad_form(x[:, -1], np.diag([1, 2, 3, 4])) <= 0.1]
    return minimise(cost, [*constraints, x[:, 0] == given(np.ones(4))])


@control("mpc_tracking")
def steady_states_by_their_basis(rng):
    A, B, x, u, _, constraints = regulator(rng)
    theta = cp.Variable((2, 1))
    steady = la.null_space(np.c_[A - np.eye(4), B]) @ theta
    cost = cp.sum_squares(cp.vstack([x[:, :-1], u]) - steady) + 10 * cp.sum_squares(theta - 1)
    return minimise(cost, [*constraints, x[:, 0] == given(np.zeros(4)), x[:, -1:] == steady[:4]])


@control("mpc_tracking")
def tracking_with_a_terminal_cost(rng):
    A, B, x, u, _, constraints = regulator(rng)
    xs, us = cp.Variable((4, 1)), cp.Variable((2, 1))
    cost = (
        cp.sum_squares(x - xs) + cp.sum_squares(u - us) + 10 * cp.norm1(xs - given(np.ones((4, 1))))
    )
    return minimise(cost, [*constraints, x[:, 0] == given(np.zeros(4)), xs == A @ xs + B @ us])


@control("mpc_tracking", N - 1)  # the last step leads into the border
def tracking_the_final_state(rng):
    A, B, x, u, _, constraints = regulator(rng, steps=N + 1)
    cost = cp.sum_squares(x[:, :N] - x[:, N : N + 1]) + cp.sum_squares(u[:, :N] - u[:, N:])
    constraints += [x[:, 0] == given(np.zeros(4)), x[:, N + 1] == x[:, N]]
    return minimise(cost + 10 * cp.sum_squares(x[:, N] - 1), constraints)


@ordinary
def standard_lp(rng):
    x, A = cp.Variable(20, nonneg=True), rng.standard_normal((8, 20))
    return minimise(rng.random(20) @ x, [A @ x == given(A @ rng.random(20))])


@ordinary
def sparse_qp(rng):
    x, A = cp.Variable(120), sp.random(60, 120, 0.03, random_state=rng) + sp.eye(60, 120)
    return minimise(cp.sum_squares(x) + rng.random(120) @ x, [A @ x == A @ np.ones(120), x >= 0])


@ordinary
def pinned_qp(rng):
    x, A = cp.Variable(12), rng.standard_normal((3, 12))
    return minimise(cp.sum_squares(x - 1), [A @ x == 1, x[:3] == given(np.ones(3)), x >= -5])


@ordinary
def assignment(rng):
    x = cp.Variable((6, 6), nonneg=True)
    sums = [cp.sum(x, axis=0) == given(np.ones(6)), cp.sum(x, axis=1) == given(np.ones(6))]
    return minimise(cp.sum(cp.multiply(rng.random((6, 6)), x)), sums)


@ordinary
def network_flow(rng):
    tails = np.r_[0:30, rng.integers(30, size=50)]
    heads = np.r_[1:30, 0, (tails[30:] + rng.integers(1, 30, size=50)) % 30]
    flow, incidence = cp.Variable(80, nonneg=True), np.eye(30)[:, heads] - np.eye(30)[:, tails]
    demand = np.eye(30)[17] - np.eye(30)[0]
    return minimise(rng.random(80) @ flow, [incidence @ flow == demand, flow <= 1])


@ordinary
def grid_flow(rng):
    across, down = cp.Variable((7, 8)), cp.Variable((8, 7))
    source = np.zeros((7, 7))
    source[0, 0], source[-1, -1] = 1, -1
    balance = cp.diff(across, axis=1) + cp.diff(down, axis=0) == source
    return minimise(cp.sum_squares(across) + cp.sum_squares(down), [balance, across >= 0])


@ordinary
def factor_portfolio(rng):
    w, f, F = cp.Variable(30), cp.Variable(4), rng.standard_normal((30, 4))
    cost = cp.sum_squares(f) + cp.sum_squares(w) - given(rng.random(30)) @ w
    return minimise(cost, [cp.sum(w) == 1, f == F.T @ w, cp.norm1(w) <= 1.5])


@ordinary
def support_vectors(rng):
    w, b, A = cp.Variable(5), cp.Variable(), rng.standard_normal((30, 5))
    margins = cp.multiply(np.sign(rng.standard_normal(30)), A @ w + b)
    return minimise(cp.sum(cp.pos(1 - margins)) + cp.sum_squares(w))


@ordinary
def named_residuals(rng):
    x, r, A = cp.Variable(6), cp.Variable(15), rng.standard_normal((15, 6))
    return minimise(cp.sum_squares(r) + cp.norm1(x), [r == A @ x - given(rng.random(15))])


@ordinary
def robust_regression(rng):
    x, A = cp.Variable(6), rng.standard_normal((15, 6))
    return minimise(cp.sum(cp.huber(A @ x - rng.random(15))), [x[0] == 1, cp.sum(x) == 2])


@ordinary
def random_socp(rng):
    x, F = cp.Variable(10), rng.standard_normal((4, 10))
    cones = [cp.norm(rng.standard_normal((5, 10)) @ x) <= rng.random(10) @ x + 2 for _ in range(4)]
    return minimise(rng.standard_normal(10) @ x, [*cones, F @ x == 0])


@ordinary
def two_layers(rng):
    x, y, z = cp.Variable(5), cp.Variable(5), cp.Variable(5)
    layers = [y == rng.random((5, 5)) @ x + 1, z == rng.random((5, 5)) @ y]
    return minimise(cp.norm1(z) + cp.sum_squares(x), layers)


@ordinary
def trend_filter(rng):
    x = cp.Variable(40)
    return minimise(cp.sum_squares(x - rng.random(40)) + cp.norm1(cp.diff(x, 2)), [x[0] == 0])
