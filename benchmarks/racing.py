"""Record a case once, replay it with each entrant, and print tables."""

import ctypes
import os
import sys
import time
from contextlib import contextmanager
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from entrants import TIGHT

# Enough for an objective, and within Clarabel's reach on degenerate problems too.
FAIRLY_TIGHT = dict.fromkeys(TIGHT, 1e-9)


class Timing(NamedTuple):
    """Seconds per solve: the mean from call to return, and the solver's own mean and worst."""

    wall: float
    core: float
    worst: float


def record(build):
    """Each step's values, with the reference's answer."""
    case, tape = build(), []
    tolerances = TIGHT if case.compared else FAIRLY_TIGHT
    for values in case.script(np.random.default_rng(0)):
        problem = case.pose(values)
        problem.solve(solver="CLARABEL", **tolerances)
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise RuntimeError(f"The reference finds step {len(tape)} {problem.status}.")
        tape.append((values, case.answer()))
    return tape


def replay(build, tape, rung, budget):
    """The best of three replays, or None at the first answer that misses the accuracy."""
    runs, start = [], time.perf_counter()
    while len(runs) < 3 and (not runs or time.perf_counter() - start < 2):
        case = build()
        solve = rung(case)
        if case.warms_up:
            solve(tape[-1][0])
        runs.append([])
        for values, wanted in tape:
            wall, core, found = solve(values)
            runs[-1].append((wall, core))
            if len(runs) == 1 and sum(core for _, core in runs[0]) > budget:
                raise TimeoutError
            if not case.is_accurate(found, wanted):
                return None
    wall, core = np.min(runs, axis=0).T
    return Timing(wall.mean(), core.mean(), core.max())


def race(build, entrants, rivals=()):
    """By entrant, the timing of its loosest rung that is accurate enough. Others are left out.

    So is one of the `rivals` that falls too far behind another to be the best by any measure.
    """
    tape, timings = record(build), {}
    for name, ladder in entrants.items():
        ahead = [timing for key, timing in timings.items() if key in rivals and name in rivals]
        budget = len(tape) * min((max(t.wall, t.worst) for t in ahead), default=np.inf)
        for rung in ladder:
            try:
                timing = replay(build, tape, rung, budget)
            except (cp.SolverError, TimeoutError):
                break
            if timing:
                timings[name] = timing
                break
    return timings


@contextmanager
def silence():
    """CVXPYgen prints from compiled code."""
    saved = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            ctypes.CDLL(None).fflush(None)
            os.dup2(saved, 1)
            os.close(saved)


def duration(seconds):
    value, unit = (seconds * 1e6, "µs") if seconds < 1e-3 else (seconds * 1e3, "ms")
    return f"{value:.0f} {unit}" if value >= 10 else f"{value:.1f} {unit}"


def ratio(value):
    return f"{value:.0f}x" if value >= 10 else f"{value:.1f}x"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def geometric_means(rows):
    return [ratio(value) for value in np.exp(np.mean(np.log(rows), axis=0))]
