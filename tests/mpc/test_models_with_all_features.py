"""With outputs, forecasts and moves, each controller solves a problem that is written out here a
stage at a time, and solved by a stock solver."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from mpc_cases import FORMULATIONS, STRUCTURES, on, solve_sharply
from numpy.testing import assert_allclose

from cvxrestart import mpc

N, HOLD, W, SOFT, MARGIN = 12, 9, 0.4, 50.0, 1e-4
SYSTEM = mpc.LinearSystem(
    [[0.8, 0.3, 0], [-0.2, 0.8, 0.1], [0, 0, 0.5]],
    [[0, 0.1], [0.4, 0], [0.1, 0.5]],
    C=[[1, 0, 0], [0, 1, 1]],
    D=[[0, 0], [0.1, 0]],
    Bd=[0.05, 0, 0.1],
    Dd=[0.2, 0],
    u_bounds=([-1, 1], [0.6, 3.5]),
    du_bounds=([-0.3, -0.1], [0.15, 0.2]),
    y_bounds=([40, -9], [50.8, 9]),
    x_op=[100, 5, -3],
    u_op=[0, 2],
    y_op=[50, 1],
    d_op=10,
    x_scale=[0.5, 2, 1],
    u_scale=[3, 0.5],
    y_scale=[2, 0.7],
)
WEIGHTS = {"Q": [0.1, 0, 0.2], "R": 0.01, "Qy": [[3, 1], [1, 2]], "Rdu": [0.02, 0.3]}
X0, LAST = SYSTEM.x_op + [0.1, -0.1, 0.2], SYSTEM.u_op + [-0.1, 0.1]


def step(x, u, d):
    s = SYSTEM
    return s.x_op + s.A @ (x - s.x_op) + s.B @ (u - s.u_op) + s.Bd @ (d - s.d_op)


def output(x, u, d):
    s = SYSTEM
    return s.y_op + s.C @ (x - s.x_op) + s.D @ (u - s.u_op) + s.Dd @ (d - s.d_op)


def square(error, weight, scale):
    return cp.quad_form(cp.multiply(scale, error), weight, assume_PSD=True)


def between(value, bounds, inset=0):
    return [bounds[0] + inset <= value, value <= bounds[1] - inset]


def weighted(c, x, u):
    y = SYSTEM.C @ x + SYSTEM.D @ u
    parts = (x, c.Q, SYSTEM.x_scale), (u, c.R, SYSTEM.u_scale), (y, c.Qy, SYSTEM.y_scale)
    return sum(square(*part) for part in parts)


def oracle(formulation, c, xr, ur, d, waves=None):
    """The inputs for references and a forecast with N + 1 rows. `waves` is their oscillation."""
    s, su, sy = SYSTEM, SYSTEM.u_scale, SYSTEM.y_scale
    x, u = cp.Variable((N + 1, 3)), cp.Variable((N, 2))
    cost, constraints = 0, [x[0] == X0]
    goals, drift, following = list(zip(xr, ur, strict=True)), [0] * (N + 1), None
    if formulation in ("lax", "ellip"):
        cost = square(cp.hstack([x[N] - xr[N], u[-1] - ur[N - 1]]), c.T, np.r_[s.x_scale, su])
    if formulation == "ellip":
        constraints += [cp.norm(la.cholesky(c.terminal.P) @ (x[N] - xr[N])) <= c.radius.value]
    if formulation == "equ":
        constraints += [x[N] == xr[N]]
        following, drift[N] = ur[N], ur[N] - ur[N - 1]
    if formulation in ("tracking", "harmonic"):
        xe, ue, ds = cp.Variable(3), cp.Variable(2), cp.Variable(1)
        constraints += [xe == step(xe, ue, ds), *between(ds, (d.min(), d.max()))]
        end, following, centre, swings = xe, ue, (xr[N], ur[N]), (0, 0)
        if not np.ptp(xr, axis=0).any():
            goals = [(xe, ue)] * N
    if formulation == "harmonic":
        xs, xc, us, uc = (cp.Variable(size) for size in (3, 3, 2, 2))
        centre, sine, cosine = waves or (centre, (0, 0), (0, 0))
        constraints += [xs * np.cos(W) - xc * np.sin(W) == s.A @ xs + s.B @ us]
        constraints += [xs * np.sin(W) + xc * np.cos(W) == s.A @ xc + s.B @ uc]
        gain = 2 * np.sin(W / 2)
        for of_x, of_u, wanted in (xs, us, sine), (xc, uc, cosine):
            cost += N * weighted(c, of_x - wanted[0], of_u - wanted[1])
            cost += N * gain**2 * square(of_u - wanted[1], c.Rdu, su)
        sin, cos = np.sin(W * np.arange(-N - 1, 1)), np.cos(W * np.arange(-N - 1, 1))
        inputs = [ue + us * sin[j] + uc * cos[j] for j in range(N + 2)]
        goals = [(xe + xs * sin[j] + xc * cos[j], inputs[j]) for j in range(1, N + 1)]
        drift = [inputs[j + 1] - inputs[j] for j in range(N + 1)]
        end, following = xe + xc, ue + uc
        pairs = [us, uc], [s.C @ xs + s.D @ us, s.C @ xc + s.D @ uc]
        swings = [cp.norm(cp.vstack(pair), axis=0) for pair in pairs]
        constraints += between(0, s.du_bounds, gain * swings[0])
    if formulation in ("tracking", "harmonic"):
        cost += N * weighted(c, xe - centre[0], ue - centre[1])
        constraints += [x[N] == end, *between(ue, s.u_bounds, MARGIN / su + swings[0])]
        constraints += between(output(xe, ue, ds), s.y_bounds, MARGIN / sy + swings[1])

    for k in range(N):
        move = u[k] - (u[k - 1] if k else LAST)
        cost += weighted(c, x[k] - goals[k][0], u[k] - goals[k][1])
        cost += square(move - drift[k], c.Rdu, su)
        constraints += [x[k + 1] == step(x[k], u[k], d[k]), *between(u[k], s.u_bounds)]
        constraints += [move == 0] if k >= HOLD else between(move, s.du_bounds)
    if following is not None:
        cost += square(following - u[-1] - drift[N], c.Rdu, su)
        constraints += between(following - u[-1], s.du_bounds)
    # The first output has no feedthrough, so its bounds start a stage later.
    for i, stages in enumerate([range(1, N + (formulation == "lax")), range(N)]):
        for k in stages:
            y = output(x[k], u[min(k, N - 1)], d[k])[i]
            excess = cp.maximum(s.y_bounds[0][i] - y, y - s.y_bounds[1][i], 0)
            cost += SOFT * cp.square(sy[i] * excess)
    solve_sharply(cp.Problem(cp.Minimize(cost), constraints))
    return u.value


def steady_state(y, d):
    x, u = cp.Variable(3), cp.Variable(2)
    solve_sharply(cp.Problem(cp.Minimize(0), [x == step(x, u, d), output(x, u, d) == y]))
    return x.value, u.value


@pytest.fixture(scope="module", params=FORMULATIONS)
def declared(request):
    extra = {"w": W} if request.param == "harmonic" else {}
    options = WEIGHTS | extra | {"control_horizon": HOLD, "soft": SOFT}
    return request.param, on(SYSTEM, request.param, N, **options)


def check(formulation, controller, *arguments, **named):
    assert controller.problem.is_dpp()
    found = controller.result.structure, controller.result.horizon
    if formulation == "tracking" and "waves" in named:
        # No cost ties the steady state to the stages, so it may count as further ones.
        assert found in [("mpc", N), ("mpc", N + 2)]
    else:
        assert found == (STRUCTURES[FORMULATIONS.index(formulation)], N)
    moves = np.diff(controller.plan.u, axis=0, prepend=LAST[None])
    assert np.isclose(moves[:, None], SYSTEM.du_bounds).any(), "a move limit should be active"
    assert_allclose(
        controller.plan.u, oracle(formulation, controller, *arguments, **named), atol=1e-4
    )


def test_a_set_point_and_a_constant_disturbance(declared):
    (formulation, controller), y_ref, d = declared, [50.75, 1.8], np.array([10.5])
    controller.reset(LAST)
    controller(X0, y_ref=y_ref, d=d)
    rows = (np.tile(row, (N + 1, 1)) for row in (*steady_state(y_ref, d), d))
    check(formulation, controller, *rows)


def test_a_preview_and_a_forecast(declared):
    formulation, controller = declared
    centre = steady_state([50.6, 1.6], SYSTEM.d_op)
    u_phasor = np.array([0.05, 0.03j])
    x_phasor = np.linalg.solve(np.exp(1j * W) * np.eye(3) - SYSTEM.A, SYSTEM.B @ u_phasor)
    phasors, turn = (x_phasor, u_phasor), np.exp(1j * W * np.arange(-N, 1))[:, None]
    xr, ur = (middle + (turn * z).real for middle, z in zip(centre, phasors, strict=True))
    forecast = np.array([[10], [10.5], [12], [11.5], [10.2]])
    controller.reset(LAST)
    controller(X0, xr, ur, d=forecast)
    waves = centre, [-z.imag for z in phasors], [z.real for z in phasors]
    check(formulation, controller, xr, ur, forecast[np.minimum(range(N + 1), 4)], waves=waves)


@pytest.mark.parametrize("kind", [mpc.LaxMPC, mpc.TrackingMPC])
def test_a_preview_of_outputs_is_the_plain_sum_of_their_errors(kind):
    system = SYSTEM._replace(y_bounds=None)
    controller = kind(system, N, Qy=[3, 2], R=0, Rdu=0.1, T=0)
    rng = np.random.default_rng(0)
    y_ref, d = system.y_op + rng.normal(0, 1, (N, 2)), 10 + rng.normal(0, 1, (N, 1))
    controller(X0, y_ref=y_ref, d=d)
    x, u = cp.Variable((N + 1, 3)), cp.Variable((N + 1, 2))
    cost, constraints = 0, [x[0] == X0]
    for k in range(N + 1):
        move = u[k] - (u[k - 1] if k else system.u_op)
        cost += square(move, 0.1 * np.eye(2), system.u_scale)
        constraints += between(move, system.du_bounds)
        if k < N:
            cost += square(output(x[k], u[k], d[k]) - y_ref[k], np.diag([3, 2]), system.y_scale)
            constraints += [x[k + 1] == step(x[k], u[k], d[k]), *between(u[k], system.u_bounds)]
    if kind is mpc.TrackingMPC:
        ds = cp.Variable(1)
        constraints += [x[N] == step(x[N], u[N], ds), *between(ds, (d.min(), d.max()))]
        constraints += between(u[N], system.u_bounds, MARGIN / system.u_scale)
    solve_sharply(cp.Problem(cp.Minimize(cost), constraints))
    assert_allclose(controller.plan.u, u.value[:N], atol=1e-5)


def test_the_default_terminal_cost_is_that_of_an_endless_horizon():
    free = SYSTEM._replace(u_bounds=None, du_bounds=None, y_bounds=None)
    short, long = mpc.LaxMPC(free, 1, **WEIGHTS), mpc.LaxMPC(free, 80, T=0, **WEIGHTS)
    assert_allclose(short(X0, y_ref=[51, 0]), long(X0, y_ref=[51, 0]), atol=1e-6)


def test_a_scaled_system_has_the_same_controller():
    s, y_ref = SYSTEM, np.array([[50.2, 1], [51, 1.3]])
    u = mpc.LaxMPC(s, N, soft=SOFT, **WEIGHTS)(X0, y_ref=y_ref, d=10.5)
    scaled = mpc.LaxMPC(s.scaled(), N, soft=SOFT, **WEIGHTS)
    v = scaled(s.x_scale * (X0 - s.x_op), y_ref=s.y_scale * (y_ref - s.y_op), d=0.5)
    assert_allclose(v, s.u_scale * (u - s.u_op), atol=1e-6)
