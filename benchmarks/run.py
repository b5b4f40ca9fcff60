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

import controllers
import cvxpy as cp
import first_order
import horizon
import kernel
import numpy as np
import papers
from cases import OneOff
from entrants import LP_SETTINGS, OURS, SETTINGS, THROUGH_CVXPY, by_hand, stock
from fits import CHAINS, FITS
from practice import PRACTICE
from racing import duration, geometric_means, header, race, ratio, row, silence
from rebuilt import REBUILT
from workloads import BOXED, CONTROL, OTHER, RANDOM, REGRESSIONS

import cvxrestart

# By column: our entrant, and the time in which it is compared with the peer that is best in it.
LEADS = {
    "`solver=`": ("solver=", "wall"),
    "`method=`": ("method=", "wall"),
    "Solver time": ("solver=", "core"),
    "Worst step": ("solver=", "worst"),
}


def first_step(case):
    """The case's first problem, and its values."""
    values = next(iter(case.script(np.random.default_rng(0))))
    return case.pose(values), values


def against_stock(title, cases, ours, shown, columns, peers):
    """A table of leads over solvers that are called through CVXPY, and the wall time of `shown`."""
    header(title, f"Ours by `{shown}`", "Best peer", *columns)
    leads = []
    for name, build in cases.items():
        entered = stock(peers, first_step(build())[0])
        timings = race(build, ours | entered, rivals=entered)
        rivals = {key: timing for key, timing in timings.items() if key not in ours}
        if len(timings) - len(rivals) < len(ours) or not rivals:
            accurate = ", ".join(timings) or "the reference"
            row(name, f"only {accurate} accurate enough", "", *[""] * len(columns))
            continue
        leads.append([lead(timings, rivals, *LEADS[column]) for column in columns])
        best = min(rivals, key=lambda key: rivals[key].wall)
        times = duration(timings[shown].wall), f"{duration(rivals[best].wall)} ({best})"
        row(name, *times, *map(ratio, leads[-1]))
    if leads:
        label = "" if len(leads) == len(cases) else f" of {len(leads)}"
        row(f"**geometric mean{label}**", "", "", *geometric_means(leads))


def lead(timings, rivals, entrant, measure):
    best = min(getattr(timing, measure) for timing in rivals.values())
    return best / getattr(timings[entrant], measure)


def closed_loops(loops, peers):
    against_stock("Closed loop", loops, OURS, "compile", list(LEADS), peers)


def rebuilt_scripts(peers):
    columns = ["`solver=`", "`method=`"]
    against_stock("Rebuilt at each step", REBUILT, THROUGH_CVXPY, "method=", columns, peers)


def one_offs(title, problems, peers, compared=None):
    cases = {name: partial(OneOff, write, compared) for name, write in problems.items()}
    ours = {"solver=": OURS["solver="]}
    against_stock(title, cases, ours, "solver=", ["`solver=`", "Solver time"], peers)


def fits(peers):
    one_offs("Fit", FITS, peers)
    one_offs("General problem", CHAINS, peers)


def regressions(peers):
    general = [name for name in peers if name in SETTINGS and name not in ("DAQP", "ECOS")]
    one_offs("Problem", REGRESSIONS, general, compared="x")
    entered = ", ".join(name for name in general if name in cp.installed_solvers())
    print(f"\nThe baseline is the fastest general solver through CVXPY, of {entered}.")
    print("Solvers that are made for lassos are raced by benchmarks/lasso.py.")


def hand_called(peers):
    """A hand-called solver's wall time has its NumPy glue, and its own time has no update."""
    rivals = by_hand(peers)
    print("\nEach cell has the wall time, then the time that the solver reports.")
    header("Closed loop", "`compile`", *rivals, "Lead in wall time", "Lead in solver time")
    for name, build in BOXED.items():
        with silence():
            timings = race(build, {"ours": OURS["compile"]} | rivals)
        cells = dict.fromkeys(("ours", *rivals), "misses")
        cells |= {key: f"{duration(t.wall)}, {duration(t.core)}" for key, t in timings.items()}
        others = {key: timing for key, timing in timings.items() if key in rivals}
        leads = ["", ""]
        if others and "ours" in timings:
            leads = [ratio(lead(timings, others, "ours", measure)) for measure in ("wall", "core")]
        row(name, *cells.values(), *leads)


def seconds_of(call, *arguments, **options):
    start = time.perf_counter()
    outcome = call(*arguments, **options)
    return time.perf_counter() - start, outcome


def first_solves(_):
    def through_cvxpy(build, solver):
        problem, _ = first_step(build())
        return seconds_of(problem.solve, solver=solver)[0]

    def compiled(build):
        problem, values = first_step(build())
        compiling, program = seconds_of(cvxrestart.compile, problem)
        return compiling, seconds_of(program.solve, **values)[0]

    columns = "Ours", "Clarabel", "Ours over Clarabel's", "`compile`", "The Program's first solve"
    header("First solve", *columns)
    for name, build in (CONTROL | RANDOM).items():
        runs = [
            [
                through_cvxpy(build, "RESTART_FISTA"),
                through_cvxpy(build, "CLARABEL"),
                *compiled(build),
            ]
            for _ in range(5)
        ]
        ours, theirs, *program = np.min(runs, axis=0)
        row(name, duration(ours), duration(theirs), f"{ours / theirs:.2f}", *map(duration, program))
    script = "import time, cvxpy; t = time.time(); import cvxrestart; print(time.time() - t)"
    seconds = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))
    print(f"\nImport, after CVXPY's: {duration(seconds)}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tables = {
        "control": partial(closed_loops, CONTROL),
        "random": partial(closed_loops, RANDOM),
        "other": partial(closed_loops, OTHER),
        "practice": partial(closed_loops, PRACTICE),
        "rebuilt": rebuilt_scripts,
        "fits": fits,
        "controllers": controllers.main,
        "alone": lambda _: first_order.main(),
        "hand": hand_called,
        "first": first_solves,
        "composite": regressions,
        "horizon": lambda peers: horizon.main(peers, arguments.picture),
        "kernel": lambda _: kernel.main(),
        "papers": lambda _: papers.main(),
    }
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; all by default")
    parser.add_argument("--peers", default=",".join([*SETTINGS, *LP_SETTINGS, "CVXPYGEN"]))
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
