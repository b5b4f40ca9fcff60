"""Steer a chain of masses with MPC written in plain CVXPY, and time it beside stock solvers."""

import argparse
import time

import cvxpy as cp
import numpy as np
import scipy.linalg as la

import cvxrestart

MASSES, HORIZON, SAMPLE_TIME = 4, 20, 0.25


def plant():
    """Unit masses between two walls, joined by springs. The outer two can be pushed."""
    springs = np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * np.eye(MASSES)
    n = 2 * MASSES
    rates = np.zeros((n + 2, n + 2))
    rates[:MASSES, MASSES:n], rates[MASSES:n, :MASSES] = np.eye(MASSES), springs
    rates[[MASSES, n - 1], [n, n + 1]] = 1
    step = la.expm(SAMPLE_TIME * rates)
    return step[:n, :n], step[:n, n:]


def model(A, B):
    x, u = cp.Variable((len(A), HORIZON + 1)), cp.Variable((2, HORIZON), name="u")
    constraints = [
        x[:, 0] == cp.Parameter(len(A), name="x0"),
        x[:, 1:] == A @ x[:, :-1] + B @ u,
        cp.abs(u) <= 0.5,
        cp.abs(x[:MASSES, 1:]) <= 1.5,
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), constraints)


def through_cvxpy(problem, **options):
    x0, u = problem.param_dict["x0"], problem.var_dict["u"]

    def control(state):
        x0.value = state
        problem.solve(**options)
        return u.value[:, 0]

    return control


def compiled(problem):
    program = cvxrestart.compile(problem)
    return lambda state: program.solve(x0=state)["u"][:, 0]


def closed_loop(A, B, control, steps):
    """The inputs, and the mean seconds per step after the first, which includes compilation."""
    state, inputs, seconds = np.r_[1.2, -1.0, 0.6, -1.2, np.zeros(MASSES)], [], []
    for _ in range(steps):
        start = time.perf_counter()
        inputs.append(control(state))
        seconds.append(time.perf_counter() - start)
        state = A @ state + B @ inputs[-1]
    return np.array(inputs), np.mean(seconds[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer steps")
    steps = 10 if parser.parse_args().quick else 100
    A, B = plant()
    print(cvxrestart.explain(model(A, B)), end="\n\n")
    controllers = {
        'solve(solver="CLARABEL")': through_cvxpy(model(A, B), solver="CLARABEL"),
        'solve(solver="OSQP")': through_cvxpy(model(A, B), solver="OSQP"),
        'solve(solver="RESTART_FISTA")': through_cvxpy(model(A, B), solver="RESTART_FISTA"),
        'solve(method="RESTART_FISTA")': through_cvxpy(model(A, B), method="RESTART_FISTA"),
        "cvxrestart.compile(...).solve": compiled(model(A, B)),
    }
    runs = {name: closed_loop(A, B, control, steps) for name, control in controllers.items()}
    reference, slow = next(iter(runs.values()))
    print(f"{f'{steps} closed-loop steps':32}{'ms per step':>12}{'speed-up':>10}  inputs differ by")
    for name, (inputs, seconds) in runs.items():
        difference = abs(inputs - reference).max()
        print(f"{name:32}{1e3 * seconds:12.3f}{slow / seconds:9.1f}x  {difference:.0e}")


if __name__ == "__main__":
    main()
