"""Compile an export strictly, and call it through its header alone."""

import ctypes
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def source_of(export):
    return export.folder / f"{export.prefix}_solver.c"


class ExportedSolver:
    """`parameters` and `variables` are the C structs, as NumPy records."""

    def __init__(self, export, optimisation="-O0"):
        self.export, self.library_path = export, export.folder / "solver.so"
        flags = [*STRICT, optimisation, "-shared", "-fPIC"]
        run("cc", *flags, source_of(export), "-o", self.library_path, "-lm")
        self._library = ctypes.CDLL(str(self.library_path))
        header = re.sub(
            r"/\*.*?\*/", "", source_of(export).with_suffix(".h").read_text(), flags=re.S
        )
        self._header = header.replace(f"{export.prefix}_", "")
        words = re.findall(
            rf"{export.prefix.upper()}_(\w+)", re.search(r"enum \{.*?\}", header, re.S)[0]
        )
        self._statuses = [word.lower() for word in words]
        self.parameters, self.variables = self._default("parameters"), self._struct("variables")

    def solve(self, settings=None, **values):
        for name, value in values.items():
            self.parameters[name] = value
        chosen, info = self._default("settings"), self._struct("info")
        for name, value in (settings or {}).items():
            chosen[name] = value
        structs = self.parameters, self.variables, chosen, info
        solve = self._library[f"{self.export.prefix}_solve"]
        status = solve(*(ctypes.c_void_p(struct.ctypes.data) for struct in structs))
        reported = {name: info[name].item() for name in info.dtype.names}
        return SimpleNamespace(status=self._statuses[status], **reported)

    def _struct(self, name):
        real = "f" if "typedef float real;" in self._header else "d"
        body = re.search(rf"struct \{{([^{{}}]*)\}} {name};", self._header)[1]
        members = [
            (
                member,
                {"real": real, "int": "i", "char": "b"}[kind],
                tuple(map(int, re.findall(r"\d+", axes))),
            )
            for kind, member, axes in re.findall(r"(\w+) (\w+)([\[\]\d]*);", body)
        ]
        return np.zeros((), np.dtype(members, align=True))

    def _default(self, name):
        struct = self._struct(name)
        symbol = ctypes.c_char.in_dll(self._library, f"{self.export.prefix}_default_{name}")
        ctypes.memmove(struct.ctypes.data, ctypes.addressof(symbol), struct.nbytes)
        return struct
