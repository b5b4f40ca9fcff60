"""How `solve_batch` scales with threads, against a Python loop over `solve`.

    OPENBLAS_NUM_THREADS=1 python benchmarks/batch.py [--seconds 0.5] [--threads 1 2 4]

Each batch is sized to take about --seconds on one thread. Times are the best of five, from the
call to the returned object, with the runs of all columns interleaved.
"""

import argparse
import time
from functools import partial

import cvxpy as cp
import numpy as np

import cvxrestart
from cvxrestart import mpc


def controller_case(plant, kind, rng):
    """Initial states scattered along the way from the operating point to the reference."""
    plant = plant.scaled()
    program = kind(plant.system, N=plant.N, Q=plant.Q, R=plant.R).program

    def draw(count):
        return rng.uniform(0, 1, (count, 1)) * plant.x_ref + rng.normal(0, 0.01, (count, size))

    size = plant.system.n
    return program, "x0", draw, {"xr": plant.x_ref, "ur": plant.u_ref}


def lasso_case(rng):
    A, x, b = rng.standard_normal((100, 200)), cp.Variable(200), cp.Parameter(100, name="b")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 20 * cp.norm1(x)))
    return cvxrestart.compile(problem), "b", lambda count: rng.standard_normal((count, 100)), {}


def loop(program, name, values, shared):
    return [program.solve(**{name: value}, **shared) for value in values]


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=0.5)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    cases = {
        "masses, LaxMPC": controller_case(mpc.plants.masses(), mpc.LaxMPC, rng),
        "ball, TrackingMPC": controller_case(mpc.plants.ball_and_plate(), mpc.TrackingMPC, rng),
        "reactor, LaxMPC": controller_case(mpc.plants.reactor(), mpc.LaxMPC, rng),
        "lasso, 100 x 200": lasso_case(rng),
    }
    columns = ["loop, µs", *(f"threads={count}, µs" for count in arguments.threads), "speed-up"]
    print(f"| Problem | Items | {' | '.join(columns)} |\n|---|{'---:|' * (len(columns) + 1)}")
    for title, (program, name, draw, shared) in cases.items():
        batch = partial(program.solve_batch, progress=False, **shared)
        typical = np.median(batch({name: draw(200)}).solve_time)
        values = draw(max(int(arguments.seconds / typical), 100))
        calls = [partial(loop, program, name, values, shared)]
        calls += [partial(batch, {name: values}, threads=count) for count in arguments.threads]
        best = np.min([[seconds(call) for call in calls] for _ in range(5)], axis=0)
        cells = " | ".join(f"{each / len(values) * 1e6:.1f}" for each in best)
        print(f"| {title} | {len(values)} | {cells} | {best[1] / best[-1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
