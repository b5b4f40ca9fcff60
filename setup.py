"""Builds the core: one binding, and the C99 sources once for each instruction set."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("cvxrestart/core")
FLAGS = [] if os.name == "nt" else ["-std=c99", "-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno"]

binding = Extension(
    "cvxrestart.core.binding",
    sources=[str(path) for path in (CORE / "binding.pyx", *sorted(CORE.glob("targets/*.c")))],
    depends=[str(path) for path in CORE.rglob("*.[ch]")],
    include_dirs=[str(CORE), numpy.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    extra_compile_args=FLAGS,
)
setup(ext_modules=cythonize([binding], build_dir="build"), options={"build_ext": {"parallel": 2}})
