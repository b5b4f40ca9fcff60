"""Print the tables of docs/performance.md, or with `papers` those of docs/papers.md.

    python benchmarks/run.py [TABLE ...] [--peers PIQP,OSQP] [--picture horizon.png]

Peers that are not installed are left out. Run it on an otherwise idle machine.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import subprocess
import sys
import time
import warnings
from functools import partial

import cvxpy as cp
import first_order
import horizon
import kernel
import numpy as np
import papers
from entrants import OURS, SETTINGS, TIGHT, assign, by_hand, stock
from racing import ACCURACY, distance, duration, geometric_means, header, race, ratio, row, silence
from workloads import BOXED, CONTROL, OTHER, RANDOM, REGRESSIONS

HAND_CALLED = ("daqp", "tinympc", "cvxpygen")


def closed_loops(loops, peers):
    header(
        "Closed loop",
        "Our solve",
        "Best peer",
        "`solver=`",
        "`method=`",
        "Solver time",
        "Worst step",
    )
    leads = []
    for name, build in loops.items():
        # DAQP is dense, so one solve of a large uncondensed problem takes it minutes.
        small = sum(variable.size for variable in build().problem.variables()) <= 500
        entered = [peer for peer in peers if small or peer != "DAQP"]
        timings = race(build, OURS | stock(entered), rivals=entered)
        rivals = {key: timing for key, timing in timings.items() if key not in OURS}
        if len(timings) - len(rivals) < len(OURS) or not rivals:
            row(name, f"only {', '.join(timings) or 'the reference'} within {ACCURACY}", *[""] * 5)
            continue
        wall, core, worst = np.min(list(rivals.values()), axis=0)
        ours, best = timings["solver="], min(rivals, key=lambda key: rivals[key].wall)
        leads.append(
            [wall / ours.wall, wall / timings["method="].wall, core / ours.core, worst / ours.worst]
        )
        row(
            name,
            duration(timings["compile"].wall),
            f"{duration(wall)} ({best})",
            *map(ratio, leads[-1]),
        )
    if leads:
        row("**geometric mean**", "", "", *geometric_means(leads))


def hand_called(peers):
    rivals = by_hand(name for name in HAND_CALLED if name.upper() in peers)
    header("Closed loop", "`compile`", *rivals, "Lead")
    for name, build in BOXED.items():
        with silence():
            timings = race(build, {"ours": OURS["compile"]} | rivals)
        cells = [
            duration(timings[key].wall) if key in timings else "misses" for key in ("ours", *rivals)
        ]
        ours = timings.pop("ours", None)
        row(name, *cells, ratio(min(timings.values()).wall / ours.wall) if ours and timings else "")


def cold_seconds(problem, **options):
    start = time.perf_counter()
    problem.solve(**options)
    return time.perf_counter() - start


def first_solves(_):
    def first(build, solver):
        loop = build()
        assign(loop.problem, loop.parameters(0, np.zeros(len(loop.plant.x_ref))))
        return cold_seconds(loop.problem, solver=solver)

    header("First solve", "Ours", "Clarabel", "Ours over Clarabel's")
    for name, build in (CONTROL | RANDOM).items():
        runs = [
            [first(build, solver) for solver in ("RESTART_FISTA", "CLARABEL")] for _ in range(5)
        ]
        ours, theirs = np.min(runs, axis=0)
        row(name, duration(ours), duration(theirs), f"{ours / theirs:.2f}")
    script = "import time, cvxpy; t = time.time(); import cvxrestart; print(time.time() - t)"
    seconds = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))
    print(f"\nImport, after CVXPY's: {duration(seconds)}")


def regressions(peers):
    def accurate_seconds(build, wanted, solver, ladder):
        for rung in ladder:
            problem = build()
            try:
                seconds = cold_seconds(problem, solver=solver, **rung)
            except cp.SolverError:
                break
            if distance(problem.var_dict["x"].value, wanted) <= ACCURACY:
                return seconds
        return np.inf

    header("Problem", "Ours", "Best peer", "Lead")
    for name, build in REGRESSIONS.items():
        reference = build()
        reference.solve(solver="CLARABEL", **TIGHT)
        timed = partial(accurate_seconds, build, reference.var_dict["x"].value)
        rivals = {
            key: timed(key, SETTINGS[key]) for key in stock(peers) if key not in ("DAQP", "ECOS")
        }
        ours, best = timed("RESTART_FISTA", [{}]), min(rivals, key=rivals.get)
        row(name, duration(ours), f"{duration(rivals[best])} ({best})", ratio(rivals[best] / ours))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tables = {
        "control": partial(closed_loops, CONTROL),
        "random": partial(closed_loops, RANDOM),
        "other": partial(closed_loops, OTHER),
        "alone": lambda _: first_order.main(),
        "hand": hand_called,
        "first": first_solves,
        "composite": regressions,
        "horizon": lambda peers: horizon.main(peers, arguments.picture),
        "kernel": lambda _: kernel.main(),
        "papers": lambda _: papers.main(),
    }
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; all by default")
    parser.add_argument("--peers", default=",".join([*SETTINGS, "TINYMPC", "CVXPYGEN"]))
    parser.add_argument("--picture", help="where the horizon table's plot goes")
    arguments = parser.parse_args()
    for unknown in set(arguments.tables) - set(tables):
        parser.error(f"there is no table {unknown!r}; choose from {', '.join(tables)}")
    peers = arguments.peers.upper().split(",")
    warnings.simplefilter("ignore")
    for name in arguments.tables or tables:
        tables[name](peers)


if __name__ == "__main__":
    main()
