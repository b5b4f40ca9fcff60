"""Controllers with every feature on, against the best stock solver at equal accuracy.

Each closed loop has outputs, an offset-free observer, noise and model error, a preview, a forecast,
move weights and limits, a control horizon and soft output bounds. It runs as declared, and again
with weights, bounds, A and B made tunable. Every solver then replays the problems of its steps.
"""

import contextlib
import time
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cases import ACCURACY, Case, distance
from entrants import SETTINGS, TIGHT, through_cvxpy
from racing import duration, geometric_means, header, ratio, row

from cvxrestart import mpc

KINDS = [mpc.LaxMPC, mpc.EquMPC, mpc.EllipMPC, mpc.TrackingMPC, mpc.HarmonicMPC]
STEPS, REPLAYS = 60, 3  # each step counts with its least time in the replays
FAR_BEHIND = 3  # times the best so far, at which a solver drops out


class Scenario(NamedTuple):
    model: mpc.LinearSystem
    tuning: dict
    y_ref: np.ndarray
    d: np.ndarray
    noise: float


def tanks():
    rates, k = 1 / np.array([62, 90, 23, 30]), np.arange(2 * STEPS)[:, None]
    model = mpc.LinearSystem.from_continuous(
        np.diag(-rates) + np.diag(rates[2:], k=2),
        np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) / 9,
        dt=5.0,
        C=np.eye(2, 4),
        Bd=[0, 0, 0.003, 0],
        x_op=[12.4, 12.7, 1.8, 1.4],
        u_op=3,
        u_bounds=(0, 6),
        du_bounds=(-0.3, 0.3),
        y_bounds=(10, 13.3),
    )
    y_ref = model.y_op + np.sign(np.sin(k / 12)) * [0.4, 0.3]
    tuning = {"N": 30, "Qy": 1, "R": 0.001, "Rdu": 0.1, "control_horizon": 25}
    return Scenario(model, tuning, y_ref, np.sin(k / 9), noise=0.01)


def masses():
    system, k = mpc.plants.masses().system, np.arange(2 * STEPS)[:, None]
    model = mpc.LinearSystem(
        system.A,
        system.B,
        C=np.eye(6)[[0, 2]],
        Bd=system.B @ [0.1, -0.05],
        u_bounds=system.u_bounds,
        du_bounds=(-0.15, 0.15),
        y_bounds=(-0.2, 0.2),
        x_scale=system.x_scale,
        y_scale=10,
    )
    y_ref = np.hstack([0.15 * np.sign(np.sin(k / 10)), 0.1 * np.sin(k / 7)])
    tuning = {"N": 25, "Qy": 15, "R": 0.01, "Rdu": 0.1, "control_horizon": 18}
    return Scenario(model, tuning, y_ref, np.cos(k / 5), noise=0.001)


CASES = {"tanks": tanks, "masses": masses}


def closed_loop(case, kind, tuned):
    """The loop, and a function that runs it and yields the seconds of each call."""
    model, options = case.model, case.tuning | {"soft": 1e3}
    if kind is mpc.EllipMPC:
        options |= {"terminal": mpc.design_ellipsoid(model), "follow_reference": True}
    loop = mpc.OutputFeedback(kind(model, **options))
    if tuned:
        of_model = ("A", "B", "u_bounds", "du_bounds", "y_bounds")
        loop.tune(**{name: getattr(model, name) for name in of_model})
        loop.tune(**{name: options[name] for name in ("Qy", "R", "Rdu")})

    def run():
        loop.reset()
        x, rng = model.x_op, np.random.default_rng(0)
        for k in range(STEPS):
            y = model.output(x) + rng.normal(0, case.noise, model.p)
            start = time.perf_counter()
            u = loop(y, y_ref=case.y_ref[k:], d=case.d[k:])
            yield time.perf_counter() - start
            x = model.step(x, model.u_op + 0.9 * (u - model.u_op), case.d[k])

    return loop, run


def solve_tightly(problem):
    """By SCS wherever Clarabel does not get that far."""
    with contextlib.suppress(cp.SolverError):
        problem.solve(solver="CLARABEL", warm_start=False, **TIGHT)
        if problem.status == cp.OPTIMAL:
            return
    problem.solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10)


def record(loop, run):
    """Each step's problem and parameters, with the inputs of a tight solve, and our worst error."""
    tape, error = [], 0.0
    for _ in run():
        problem = loop.controller.problem
        values = {parameter.name(): parameter.value for parameter in problem.parameters()}
        solve_tightly(problem)
        tape.append((problem, values, loop.controller.u.value.copy()))
        error = max(error, distance(loop.plan.u, tape[-1][2]))
    return tape, error


def replay(tape, solver, settings, budget=np.inf):
    """The solver's time at each step but the first. None if it is inaccurate or over budget."""
    times = []
    for problem, values, wanted in tape:
        try:
            _, seconds, found = through_cvxpy(Case(problem), solver=solver, **settings)(values)
        except cp.SolverError:
            return None
        times.append(seconds)
        if not distance(found, wanted) <= ACCURACY or sum(times[1:]) > budget:
            return None
    return np.array(times[1:])


def best_stock(tape, peers):
    """The name and mean time of the fastest, at its loosest settings that are accurate enough."""
    name, best = "none", np.inf
    for solver in (solver for solver in SETTINGS if solver in peers):
        for settings in SETTINGS[solver]:
            first = replay(tape, solver, settings, budget=FAR_BEHIND * best * len(tape))
            if first is None:
                continue
            again = (replay(tape, solver, settings) for _ in range(REPLAYS - 1))
            runs = [first, *(times for times in again if times is not None)]
            if (seconds := np.min(runs, axis=0).mean()) < best:
                name, best = solver, seconds
            break
    return name, best


def main(peers):
    columns = "Structure", "Solver time", "Whole call", "Best stock solver", "Lead", "Error"
    for tuned in False, True:
        header("Tuned loop" if tuned else "Closed loop", *columns)
        leads = []
        for name in CASES:
            for kind in KINDS:
                loop, run = closed_loop(CASES[name](), kind, tuned)
                tape, error = record(loop, run)
                runs = [[(loop.result.solve_time, wall) for wall in run()] for _ in range(REPLAYS)]
                ours, wall = np.min(runs, axis=0)[1:].mean(axis=0)
                peer, theirs = best_stock(tape, peers)
                leads.append([theirs / ours])
                times = duration(ours), duration(wall), f"{duration(theirs)} ({peer})"
                label = f"{name}, {kind.__name__}"
                row(label, loop.result.structure, *times, ratio(theirs / ours), f"{error:.0e}")
        row("geometric mean", "", "", "", "", *geometric_means(leads), "")
