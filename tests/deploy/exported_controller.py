"""Export a controller, and call it in a process of its own, under the sanitizers."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from exported_solver import STRICT, run

from cvxrestart import mpc

DRIVER = Path(__file__).with_name("control_driver.c")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * (
    sys.platform == "linux"
)
STATUSES = (
    *("optimal", "optimal_inaccurate", "user_limit", "infeasible", "unbounded"),
    *("solver_error", "invalid_input"),
)


class ExportedController:
    """Each call returns `status`, `iterations`, `u` and, with an observer, `estimate`."""

    def __init__(self, controller, folder, flags=SANITIZERS, **options):
        self.export = controller.export_c(folder, prefix="s", **options)
        self._inputs, program = controller.system.m, Path(folder) / "driver"
        flags = [*flags, *["-DWITH_OBSERVER"] * isinstance(controller, mpc.OutputFeedback)]
        every_source = Path(folder).rglob("*.c")  # as an IDE would find them
        run("cc", *STRICT, *flags, f"-I{folder}", *every_source, DRIVER, "-o", program, "-lm")
        self._process = subprocess.Popen(
            [program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self._process.communicate()
        assert self._process.returncode == 0

    def control(self, x, x_ref, u_ref=None):
        return self._call("c", x, x_ref, u_ref)

    def follow(self, x, x_ref=None, u_ref=None, y_ref=None, d=None):
        return self._call("f", x, x_ref, u_ref, y_ref, d)

    def feedback(self, y, x_ref=None, u_ref=None, y_ref=None, d=None):
        return self._call("y", y, x_ref, u_ref, y_ref, d)

    def reset(self, u=None):
        return self._call("r", u)

    def expect_state(self, x):
        return self._call("x", x)

    def configure(self, max_iter=None, warm_start=1, parameters=None):
        return self._call("s", None if max_iter is None else [max_iter, warm_start], parameters)

    def _call(self, letter, *arrays):
        words = [letter]
        for array in (*arrays, *[None] * (5 - len(arrays))):
            values = [] if array is None else np.ravel(array).astype(float).tolist()
            words += map(repr, [len(values), *values])
        print(*words, file=self._process.stdin, flush=True)
        status, iterations, *values = map(float, self._process.stdout.readline().split())
        u, estimate = np.split(values, [self._inputs])
        return SimpleNamespace(
            status=STATUSES[int(status)], iterations=int(iterations), u=u, estimate=estimate
        )
