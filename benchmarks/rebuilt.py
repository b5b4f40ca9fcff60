"""Scripts that write a new problem with plain numbers at each step. `size` is the horizon."""

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from cases import Rebuilt
from practice import GRAVITY, sampled

STEPS = 12


def crane(size=20):
    """A gantry crane moves its load. One plant, with a loop over the stages and quad_form."""
    rope = 2.5
    swing = np.array([[0, 1, 0, 0], [0, -0.1, 0, 0], [0, 0, 0, 1], [0, 0, -GRAVITY / rope, 0]])
    A, B = sampled(swing, np.array([[0], [1], [0], [-1 / rope]]), 0.15)
    Q, R = np.diag([4.0, 0.5, 30, 1]), np.array([[0.2]])
    final = la.solve_discrete_are(A, B, Q, R)

    def write(state, target):
        x, u = cp.Variable((size + 1, 4), name="x"), cp.Variable((size, 1), name="u")
        cost, constraints = cp.quad_form(x[size] - target, final), [x[0] == state]
        for k in range(size):
            cost += cp.quad_form(x[k] - target, Q) + cp.quad_form(u[k], R)
            constraints += [x[k + 1] == A @ x[k] + B @ u[k], u[k] >= -1, u[k] <= 1]
            constraints += [cp.abs(x[k + 1, 1]) <= 0.8]
        return cp.Problem(cp.Minimize(cost), constraints)

    def script(rng, plan):
        state = rng.normal(0, 0.02, 4)
        for step in range(STEPS):
            yield {"state": state, "target": np.array([3.0 if step < 7 else -1.0, 0, 0, 0])}
            state = plan("x")[1] + rng.normal(0, 0.005, 4)

    return Rebuilt(write, script)


def rover(size=12):
    """A two-wheeled robot joins a circle. Each stage is linearised along the last plan."""
    period, track, radius = 0.2, 0.4, 2.0
    wheels = np.array([[0.5, 0.5], [-1 / track, 1 / track]])  # to forward speed and turn rate

    def write(pose, headings, speeds, path):
        x, u = cp.Variable((3, size + 1), name="x"), cp.Variable((2, size), name="u")
        cost, constraints = 0.5 * cp.sum_squares(cp.diff(u, axis=1)), [x[:, 0] == pose]
        for k, (heading, speed) in enumerate(zip(headings, speeds, strict=True)):
            cos, sin = np.cos(heading), np.sin(heading)
            drive = np.array([[cos, 0], [sin, 0], [0, 1]]) @ wheels
            veer = speed * np.array([-sin, cos, 0]) * (x[2, k] - heading)
            constraints += [x[:, k + 1] == x[:, k] + period * (drive @ u[:, k] + veer)]
            constraints += [cp.abs(u[:, k]) <= 1]
            cost += 5 * cp.sum_squares(x[:2, k + 1] - path[k]) + 0.1 * cp.sum_squares(u[:, k])
        return cp.Problem(cp.Minimize(cost), constraints)

    def script(rng, plan):
        pose, headings, speeds = np.array([1.2, -0.6, 1.0]), np.ones(size), np.full(size, 0.5)
        for step in range(STEPS):
            angle = 0.08 * (step + 1 + np.arange(size))
            path = radius * np.column_stack([np.cos(angle), np.sin(angle)])
            yield {"pose": pose, "headings": headings, "speeds": speeds, "path": path}
            pose = plan("x")[:, 1] + rng.normal(0, 0.01, 3)
            headings, speeds = plan("x")[2, 1:], wheels[0] @ plan("u")

    return Rebuilt(write, script)


def platoon(size=30):
    """Five lorries follow a leader that brakes. It is written without a loop."""
    lorries, period = 5, 0.3

    def write(gaps, speeds, leader):
        gap, speed = (cp.Variable((size + 1, lorries), name=name) for name in ("gap", "speed"))
        u = cp.Variable((size, lorries), name="u")
        closing = speed[:-1] - cp.hstack([leader[:, None], speed[:-1, :-1]])
        constraints = [gap[0] == gaps, speed[0] == speeds, u >= -2.5, u <= 0.8, gap[2:] >= 10]
        constraints += [cp.diff(gap) == -period * closing, cp.diff(speed) == period * u]
        cost = cp.sum_squares(gap - 0.7 * speed) + cp.sum_squares(closing) + cp.sum_squares(u)
        return cp.Problem(cp.Minimize(cost), constraints)

    def script(rng, plan):
        gaps, speeds = rng.uniform(14, 22, lorries), rng.uniform(21, 23, lorries)
        for step in range(STEPS):
            leader = np.interp(step + np.arange(size), [3, 16, 24, 34], [22, 13, 13, 18])
            yield {"gaps": gaps, "speeds": speeds, "leader": leader}
            gaps, speeds = plan("gap")[1], plan("speed")[1] + rng.normal(0, 0.05, lorries)

    return Rebuilt(write, script)


REBUILT = {"crane, in a loop": crane, "rover, in a loop": rover, "platoon, vectorised": platoon}
