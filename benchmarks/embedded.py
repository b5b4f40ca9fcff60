"""Flash and RAM of exported solvers on a Cortex-M. Needs gcc-arm-none-eabi and its newlib.

    python benchmarks/embedded.py [--horizon 10]

Each solver is linked by itself, with the routines that it needs from newlib-nano and without unused
sections. The stack is the deepest chain of the solver's own frames, where a call through a
pointer may reach any function that nobody calls directly.
"""

import argparse
import re
import subprocess
import tempfile
from collections import defaultdict
from functools import cache

import cvxpy as cp
import numpy as np

import cvxrestart
from cvxrestart import mpc

TARGETS = {
    "single": ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"],
    "double": ["-mcpu=cortex-m7", "-mfpu=fpv5-d16"],
}
FLAGS = ["-std=c99", "-Os", "-mfloat-abi=hard", "-fno-math-errno", "-Wall", "-Wextra", "-Werror"]
FLAGS += ["-ffunction-sections", "-fdata-sections"]
# Calls through pointers nest no deeper: a step of the strategy, its iteration, and an interlude.
NESTED_POINTERS = 3


def programs(horizon):
    plant = mpc.plants.masses()
    tuning = {"system": plant.system, "N": horizon, "Q": plant.Q, "R": plant.R}
    terminal = mpc.design_ellipsoid(plant.system, plant.x_ref, plant.u_ref)
    yield "LaxMPC", mpc.LaxMPC(**tuning)
    yield "LaxMPC, polish=False", mpc.LaxMPC(**tuning, polish=False)
    yield "EquMPC", mpc.EquMPC(**tuning)
    yield "EllipMPC", mpc.EllipMPC(**tuning, terminal=terminal)
    yield "TrackingMPC", mpc.TrackingMPC(**tuning)
    yield "HarmonicMPC", mpc.HarmonicMPC(**tuning)
    A = np.random.default_rng(0).standard_normal((20, 40))
    x, b = cp.Variable(40, name="x"), cp.Parameter(20, name="b")
    lasso = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x)))
    yield "lasso, 20 x 40", cvxrestart.compile(lasso)


def deepest_stack(graph, entry):
    frames = re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*?(\d+) bytes', graph)
    frames, calls = {name: int(size) for name, size in frames}, defaultdict(set)
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph):
        calls[caller].add(callee)
    calls["__indirect_call"] = frames.keys() - set().union(*calls.values()) - {entry}

    @cache
    def depth(name, pointers_left):
        if name == "__indirect_call":
            if not pointers_left:
                return 0
            pointers_left -= 1
        below = (depth(callee, pointers_left) for callee in calls[name])
        return frames.get(name, 0) + max(below, default=0)

    return depth(entry, NESTED_POINTERS)


def measure(export, precision):
    """Bytes of flash, of static RAM and of stack."""

    def run(tool, *arguments):
        command = [f"arm-none-eabi-{tool}", *arguments]
        return subprocess.check_output(command, cwd=export.folder, text=True)

    flags, entry = FLAGS + TARGETS[precision], f"{export.prefix}_solve"
    run("gcc", *flags, "-fcallgraph-info=su", "-c", f"{entry}r.c", "-o", "solver.o")
    alone = ["--specs=nano.specs", "-nostartfiles", f"-Wl,--gc-sections,--entry={entry}"]
    run("gcc", *flags, *alone, "solver.o", "-lm", "-o", "solver.elf")
    text, data, zeros = map(int, run("size", "solver.elf").splitlines()[1].split()[:3])
    return (
        text + data,
        data + zeros,
        deepest_stack((export.folder / "solver.ci").read_text(), entry),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--horizon", type=int, default=10)
    columns = [
        f"{what}, {precision}" for precision in TARGETS for what in ("Flash", "RAM", "Stack")
    ]
    print(f"| KiB | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for title, program in programs(parser.parse_args().horizon):
        sizes = []
        for precision in TARGETS:
            with tempfile.TemporaryDirectory() as folder:
                export = program.export_c(folder, prefix="bench", precision=precision)
                sizes += measure(export, precision)
        print(f"| {title} | {' | '.join(f'{size / 1024:.1f}' for size in sizes)} |", flush=True)


if __name__ == "__main__":
    main()
