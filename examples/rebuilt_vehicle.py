"""Steer a car through a slalom with an MPC problem that is built anew, in loops, at every step.

The script is written for a stock solver. Only the keyword of `solve` differs between the runs.
"""

import argparse
import time

import cvxpy as cp
import numpy as np

import cvxrestart  # noqa: F401  (registers the solver)

HORIZON, SAMPLE_TIME, WHEELBASE, SPEED = 10, 0.1, 2.7, 8.0
MOST_ACCELERATION, MOST_STEERING, MOST_STEERING_CHANGE = 2.0, 0.4, 0.08
Q, R, R_CHANGE = np.diag([1, 1, 0.5, 0.5]), np.diag([0.01, 0.01]), np.diag([0.01, 1])


def move(state, control):
    """A kinematic bicycle. Its state is x, y, speed and heading; it accelerates and steers."""
    _, _, speed, heading = state
    turn = speed * np.tan(control[1]) / WHEELBASE
    rates = [speed * np.cos(heading), speed * np.sin(heading), control[0], turn]
    return state + SAMPLE_TIME * np.array(rates)


def linearise(state, control):
    _, _, speed, heading = state
    cos, sin = np.cos(heading), np.sin(heading)
    A, B = np.eye(4), np.zeros((4, 2))
    A[:2, 2:] = SAMPLE_TIME * np.array([[cos, -speed * sin], [sin, speed * cos]])
    A[3, 2] = SAMPLE_TIME * np.tan(control[1]) / WHEELBASE
    B[2, 0] = SAMPLE_TIME
    B[3, 1] = SAMPLE_TIME * speed / (WHEELBASE * np.cos(control[1]) ** 2)
    return A, B, move(state, control) - A @ state - B @ control


def course(step):
    along = SPEED * SAMPLE_TIME * step
    return np.array([along, 2 * np.sin(along / 5), SPEED, np.arctan(0.4 * np.cos(along / 5))])


def model(step, state, last_plan):
    """Linearised along the path that the last plan's inputs would take from here."""
    x, u = cp.Variable((4, HORIZON + 1)), cp.Variable((2, HORIZON))
    cost, constraints, predicted = 0, [x[:, 0] == state], state
    for k in range(HORIZON):
        A, B, c = linearise(predicted, last_plan[:, k])
        predicted = move(predicted, last_plan[:, k])
        constraints += [x[:, k + 1] == A @ x[:, k] + B @ u[:, k] + c]
        cost += cp.quad_form(x[:, k + 1] - course(step + k + 1), Q) + cp.quad_form(u[:, k], R)
        if k > 0:
            cost += cp.quad_form(u[:, k] - u[:, k - 1], R_CHANGE)
            constraints += [cp.abs(u[1, k] - u[1, k - 1]) <= MOST_STEERING_CHANGE]
    constraints += [cp.abs(u[0]) <= MOST_ACCELERATION, cp.abs(u[1]) <= MOST_STEERING]
    return cp.Problem(cp.Minimize(cost), constraints), u


def drive(steps, **keywords):
    """The inputs, and for each step the seconds of building and of solving."""
    state, plan = np.array([0, -1, 6.0, 0]), np.zeros((2, HORIZON))
    inputs, seconds = [], []
    for step in range(steps):
        start = time.perf_counter()
        problem, u = model(step, state, plan)
        built = time.perf_counter()
        problem.solve(**keywords)
        seconds.append((built - start, time.perf_counter() - built))
        inputs.append(u.value[:, 0])
        state, plan = move(state, inputs[-1]), np.c_[u.value[:, 1:], u.value[:, -1]]
    return np.array(inputs), np.array(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer steps")
    steps = 5 if parser.parse_args().quick else 100
    runs = {
        'solve(solver="CLARABEL")': drive(steps, solver="CLARABEL"),
        'solve(solver="RESTART_FISTA")': drive(steps, solver="RESTART_FISTA"),
        'solve(method="RESTART_FISTA")': drive(steps, method="RESTART_FISTA"),
    }
    reference, slow = next(iter(runs.values()))
    print(f"Mean ms over all {steps} steps, the first ones included")
    print(f"{'':30}{'build':>7}{'solve':>8}{'whole step':>12}{'speed-up':>10}  inputs differ by")
    for name, (inputs, seconds) in runs.items():
        build, solve = 1e3 * seconds.mean(axis=0)
        times = f"{build:7.2f}{solve:8.2f}{build + solve:12.2f}{slow.sum() / seconds.sum():9.1f}x"
        print(f"{name:30}{times}  {abs(inputs - reference).max():.0e}")


if __name__ == "__main__":
    main()
