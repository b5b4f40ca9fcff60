"""The block kernels' share of one core's peak flops. Needs a C compiler, AVX2 and FMA."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from racing import duration, header, row
from workloads import random_plant, regulation

import cvxrestart
from cvxrestart.core.layout import SOURCES
from cvxrestart.program import parts_of

FLAGS = ["-std=c99", "-O3", "-mavx2", "-mfma", "-ffp-contract=fast", "-fno-math-errno"]


def block_flops(pattern):
    """What a factorisation and a solve execute, the zeros inside their 4 x 4 blocks included."""
    below = np.diff(pattern["blocks"]["start"]) - 1
    products = np.sum(below * (below + 1) // 2)
    return 128 * products + 64 * below.sum(), 4 * pattern["entries"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(__file__).with_suffix(".c"), Path(folder, "kernel.so")
        subprocess.run(
            ["cc", *FLAGS, "-shared", "-fPIC", f"-I{SOURCES}", source, "-o", target], check=True
        )
        library = ctypes.CDLL(str(target))
    timers = library.factor_seconds, library.solve_seconds
    for function in (*timers, library.peak_flops):
        function.restype = ctypes.c_double
    peak = max(library.peak_flops(10**7) for _ in range(5))
    print(f"\nPeak: {peak / 1e9:.0f} Gflop/s")
    header("States, inputs (N = 20)", "Factor", "Share of peak", "Solve", "Share of peak")
    for n, m in [(4, 2), (12, 4), (30, 8), (60, 15)]:
        loop = regulation(random_plant(n, m, 20))
        program = cvxrestart.compile(loop.problem)
        program.solve(**loop.parameters(0, np.zeros(n)))
        instance = parts_of(program).plan.call.kernel.instance
        cells = []
        for timer, flops in zip(
            timers, block_flops(instance.record["kkt"]["pattern"]), strict=True
        ):
            seconds = min(timer(ctypes.c_void_p(instance.address)) for _ in range(100))
            cells += [duration(seconds), f"{flops / seconds / peak:.0%}"]
        row(f"{n}, {m}", *cells)
