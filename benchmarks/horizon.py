"""Set-up time, time per iteration, time per solve and memory, against the horizon."""

import time
from functools import partial

import numpy as np
from cases import assign
from entrants import OURS, stock
from racing import duration, header, race, row
from workloads import on, random_plant

import cvxrestart
from cvxrestart.program import parts_of

HORIZONS = (10, 30, 100, 300, 1000, 3000, 10_000)


def loop_of(N):
    plant = partial(random_plant, 6, 2, 30)
    return on(plant, N=N, steps=12 if N <= 1000 else 4, period=6, noise=0.05)


def growth(N):
    """Our share of the set-up, one iteration of each method, and the workspace in bytes."""
    loop = loop_of(N)()
    assign(loop.problem, loop.parameters(0, np.zeros(6)))
    loop.problem.get_problem_data("RESTART_FISTA")
    start = time.perf_counter()
    program = cvxrestart.compile(loop.problem)
    set_up, iteration = time.perf_counter() - start, {}
    for backend in ("fista", "admm"):
        endless = {"polish": False, "warm_start": False, "eps_abs": 1e-300, "eps_rel": 0}
        solve = partial(program.solve, backend=backend, x0=np.full(6, 0.5), **endless)
        short, long = (
            min((solve(max_iter=k) for _ in range(3)), key=lambda r: r.solve_time) for k in (5, 15)
        )
        iteration[backend] = (long.solve_time - short.solve_time) / (
            long.iterations - short.iterations
        )
    arrays = parts_of(program).plan.call.kernel.instance.arrays
    # These are reserved, but their memory is only touched as it is needed.
    memory = sum(
        array.nbytes
        for name, array in arrays.items()
        if name not in ("hessian.columns", "kkt.krylov")
    )
    return set_up, iteration["fista"], iteration["admm"], memory


def main(peers, picture):
    names = [name for name in peers if name in ("PIQP", "CLARABEL", "OSQP")]
    peers = stock(names, loop_of(HORIZONS[0])().problem)
    header("N", "Set-up", "FISTA iteration", "ADMM iteration", "Workspace", "Solve", *peers)
    curves = {}
    for N in HORIZONS:
        *times, memory = growth(N)
        timings = race(loop_of(N), {"cvxrestart": OURS["compile"]} | peers)
        for name, timing in timings.items():
            curves.setdefault(name, []).append((N, timing.core))
        solves = [
            duration(timings[k].core) if k in timings else "misses" for k in ("cvxrestart", *peers)
        ]
        row(f"{N:,}", *map(duration, times), f"{memory / 1e6:.1f} MB", *solves)
    if picture:
        draw(curves, picture)


def draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        horizons, seconds = np.transpose(points)
        axes.loglog(horizons, 1e3 * seconds, marker="o", label=name)
    axes.set(xlabel="horizon N", ylabel="solver time per step (ms)", title="6 states, 2 inputs")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
