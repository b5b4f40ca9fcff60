"""Restarted FISTA and ADMM without the exact methods, against OSQP and SCS at equal accuracy."""

from typing import NamedTuple

import numpy as np
from cases import ACCURACY, distance
from entrants import through_cvxpy
from racing import duration, header, ratio, record, row
from workloads import CONTROL

MOST_ITERATIONS = 20_000
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)


class Effort(NamedTuple):
    seconds: float  # the mean that the solver reports
    iterations: list


def replay(loop, tape, **options):
    """None at the first answer that misses the accuracy."""
    solve, times, iterations = through_cvxpy(loop, **options), [], []
    solve(tape[-1][0])
    for values, wanted in tape:
        _, seconds, found = solve(values)
        if not distance(found, wanted) <= ACCURACY:
            return None
        times.append(seconds)
        iterations.append(loop.problem.solver_stats.num_iters)
    return Effort(np.mean(times), iterations)


def at_equal_accuracy(build, tape, **options):
    for eps in TOLERANCES:
        if effort := replay(build(), tape, eps_abs=eps, eps_rel=eps, **options):
            return effort
    return None


def shown(effort):
    if not effort:
        return "misses"
    counts = effort.iterations
    return f"{np.mean(counts):,.0f} ({max(counts):,}), {duration(effort.seconds)}"


def main():
    header("Closed loop", "Peer", "Its effort", "FISTA", "ADMM", "FISTA's lead", "ADMM's lead")
    for name, build in CONTROL.items():
        tape = record(build)
        peer, limit = ("OSQP", "max_iter") if build().problem.is_qp() else ("SCS", "max_iters")
        theirs = at_equal_accuracy(build, tape, solver=peer, **{limit: MOST_ITERATIONS})
        alone = {"solver": "RESTART_FISTA", "polish": False, "max_iter": MOST_ITERATIONS}
        ours = [at_equal_accuracy(build, tape, backend=way, **alone) for way in ("fista", "admm")]
        leads = [ratio(theirs.seconds / own.seconds) if theirs and own else "" for own in ours]
        row(name, peer, *map(shown, (theirs, *ours)), *leads)
