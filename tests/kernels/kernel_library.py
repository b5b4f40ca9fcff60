"""Compile some of the core's files into a library, and call their functions directly.

Outside core.c a CR_FUNCTION is external. A shim reaches what is static or inline, and structs that
only C uses:

    core = load(target, "linalg/updated.c", shim="...")
    pivot = core.call("cr_updated_eliminate", factor, row, 2.0, out, returns=float)
"""

import ctypes
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from cvxrestart.core.layout import SOURCES, Instance

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", f"-I{SOURCES}"]
TARGETS = {"portable": [], "simd": ["-DCR_SIMD", "-mavx2", "-mfma", "-ffp-contract=fast"]}
_RETURNS = {None: None, int: ctypes.c_int, float: ctypes.c_double}


def cc(*arguments):
    """Run the compiler, with warnings as errors."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    done = subprocess.run(["cc", *STRICT, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class Library:
    def __init__(self, path):
        self._library = ctypes.CDLL(str(path))

    def call(self, name, *arguments, returns=None):
        """An int or a float goes by value; an array, an Instance or None as a pointer."""
        function = self._library[name]
        function.restype = _RETURNS[returns]
        return function(*map(_argument, arguments))


def _argument(value):
    if isinstance(value, Instance):
        return ctypes.c_void_p(value.address)
    if isinstance(value, np.ndarray):
        assert value.dtype in (np.float64, np.int32) and value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)
    if value is None:
        return ctypes.c_void_p()
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int(value)


@cache
def load(target, *patterns, shim=""):
    """The core's files that match the glob patterns, and the C text `shim`. Built once a run."""
    sources = [path for pattern in patterns for path in sorted(SOURCES.glob(pattern))]
    with tempfile.TemporaryDirectory() as folder:
        extra, library = Path(folder, "shim.c"), Path(folder, "kernels.so")
        extra.write_text(f'#include "base.h"\n{shim}\n')
        cc(*TARGETS[target], "-O1", "-shared", "-fPIC", *sources, extra, "-o", library, "-lm")
        return Library(library)
