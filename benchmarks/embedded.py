"""Flash, RAM and instructions of exported controllers on a Cortex-M, under QEMU.

    python benchmarks/embedded.py [--daqp FOLDER]

Each controller replays 100 steps of a closed loop, whose reference changes at the first and at the
51st. To compare with DAQP, pass the csrc folder of its sources, which come from
`pip download --no-deps --no-binary daqp daqp==0.11.0`.
"""

import argparse
import sys
import tempfile
from typing import NamedTuple

import cortex
import embedded_daqp
import numpy as np

from cvxrestart import mpc

STEPS, JUMPS = 100, 1500
STEP = """#include "bench_solver.h"
int step(const real *given, real *u) {
    return bench_control(given, given + BENCH_STATES, given + 2 * BENCH_STATES, u);
}
"""
COLUMNS = ("Flash, KiB", "RAM, KiB", "Median step", "Worst step", "Worst jump", "Error")


class Case(NamedTuple):
    """The second reference is `later` times the first."""

    title: str
    controller: mpc.Controller
    x_ref: np.ndarray
    u_ref: np.ndarray
    later: float
    precision: str = "single"
    against_daqp: bool = False
    jumps: bool = False


def quadrotor():
    """Near hover: position, angles, and their rates. The inputs are the four thrusts."""
    A, B = np.zeros((12, 12)), np.zeros((12, 4))
    A[:6, 6:], A[6, 4], A[7, 3] = np.eye(6), 9.81, -9.81
    mass, roll, yaw = 0.5, 0.17 / 3.2e-3, 0.016 / 5.5e-3
    B[8], B[11] = 1 / mass, yaw * np.array([1, -1, 1, -1])
    B[9, [1, 3]], B[10, [2, 0]] = (roll, -roll), (roll, -roll)
    most = np.repeat([5, 0.5, 3, 2, 8], [3, 2, 1, 3, 3])
    system = mpc.LinearSystem.from_continuous(
        A, B, 0.05, x_bounds=(-most, most), u_bounds=(-1.2, 1.2)
    )
    return mpc.LaxMPC(system, 10, np.repeat([100, 4, 40, 4, 0.2, 0.4], [3, 2, 1, 3, 2, 1]), 4)


def cases():
    plant = mpc.plants.masses().scaled()
    terminal = mpc.design_ellipsoid(plant.system, plant.x_ref, plant.u_ref)

    def masses(title, kind, N=10, later=-1, **options):
        controller = kind(plant.system, N, plant.Q, plant.R, **options)
        jumps = N == plant.N and options.get("polish", True)
        return Case(title, controller, plant.x_ref, plant.u_ref, later, jumps=jumps)

    yield masses("LaxMPC", mpc.LaxMPC)._replace(against_daqp=True)
    hover = np.r_[2, -1.5, 1, np.zeros(9)]
    yield Case("LaxMPC, quadrotor", quadrotor(), hover, np.zeros(4), 0, against_daqp=True)
    yield masses("EquMPC", mpc.EquMPC, later=0)
    yield masses("EllipMPC", mpc.EllipMPC, later=0, terminal=terminal, follow_reference=True)
    yield masses("TrackingMPC", mpc.TrackingMPC)
    yield masses("HarmonicMPC", mpc.HarmonicMPC)
    yield masses("LaxMPC, soft=1e4", mpc.LaxMPC, soft=1e4)
    for N in (30, 100, 300):
        yield masses(f"LaxMPC, N = {N}", mpc.LaxMPC, N)
    yield masses("LaxMPC, double", mpc.LaxMPC)._replace(precision="double")
    yield masses("HarmonicMPC, double", mpc.HarmonicMPC)._replace(precision="double")
    yield masses("LaxMPC, polish=False", mpc.LaxMPC, polish=False)


def write_step(case, folder):
    export = case.controller.export_c(folder, prefix="bench", precision=case.precision)
    (export.folder / "step.c").write_text(STEP)
    return ["step.c", "bench_solver.c"]


def measure(case, daqp=None):
    """By title: the Footprint of the export, and that of DAQP if its sources are given."""
    share = np.where(np.arange(STEPS) < STEPS // 2, 1, case.later)[:, None]
    start = np.zeros(len(case.x_ref))
    run = mpc.simulate(case.controller, start, share * case.x_ref, share * case.u_ref, steps=STEPS)
    tape = np.hstack([run.x[:STEPS], run.x_ref, run.u_ref]), run.u
    with tempfile.TemporaryDirectory() as folder:
        sources = write_step(case, folder)
        found = {case.title: cortex.measure(folder, sources, case.precision, *tape)}
        if daqp and case.against_daqp:
            sources, flags = embedded_daqp.write_step(case.controller, folder, daqp)
            found["the same by DAQP"] = cortex.measure(folder, sources, "single", *tape, flags)
    return found


def worst_jump(case):
    """The most instructions at unrelated states and references of the masses, most infeasible."""
    rng = np.random.default_rng(0)
    states = rng.uniform(-1, 1, (JUMPS, 6)) * np.sqrt(rng.random((JUMPS, 1))) * [3, 3, 3, 1, 1, 1]
    share = rng.uniform(-1, 1, (JUMPS, 1))
    given = np.hstack([states, share * case.x_ref, share * case.u_ref])
    with tempfile.TemporaryDirectory() as folder:
        sources = write_step(case, folder)
        return cortex.measure(
            folder, sources, case.precision, given, 0 * given[:, -2:]
        ).instructions.max()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--daqp", metavar="FOLDER")
    daqp = parser.parse_args().daqp
    if not cortex.is_available():
        sys.exit(f"This needs {cortex.PACKAGES}.")
    print(f"| Controller | {' | '.join(COLUMNS)} |\n|---|{'---:|' * len(COLUMNS)}")
    for case in cases():
        for title, (flash, ram, instructions, error) in measure(case, daqp).items():
            sizes = f"{flash / 1024:.1f} | {ram / 1024:.1f}"
            steps = f"{np.median(instructions) / 1000:,.1f} | {instructions.max() / 1000:,.0f}"
            jump = f"{worst_jump(case) / 1000:,.0f}" if case.jumps and title == case.title else ""
            error_text = f"{error:.0e}" if error else "< 1e-09"
            print(f"| {title} | {sizes} | {steps} | {jump} | {error_text} |", flush=True)


if __name__ == "__main__":
    main()
