"""Builds the core: one binding, and the C99 sources once for each instruction set."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("cvxrestart/core")
FLAGS = ["-std=c99", "-ffp-contract=fast", "-fno-math-errno"]
if "-O" not in os.environ.get("CFLAGS", ""):
    FLAGS += ["-O3", "-g0"]
MSVC_FLAGS = ["/std:c11"]  # its default dialect has no `restrict`


class BuildAlsoInPlace(build_ext):
    """Python started in the checkout imports the checkout, so that must work after any install."""

    def build_extension(self, extension):
        extension.extra_compile_args = (
            MSVC_FLAGS if self.compiler.compiler_type == "msvc" else FLAGS
        )
        super().build_extension(extension)

    def run(self):
        super().run()
        if not self.inplace:
            self.copy_extensions_to_source()


binding = Extension(
    "cvxrestart.core.binding",
    sources=[str(path) for path in (CORE / "binding.pyx", *sorted(CORE.glob("targets/*.c")))],
    depends=[str(path) for path in CORE.rglob("*.[ch]")],
    include_dirs=[str(CORE), numpy.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
)
setup(ext_modules=cythonize([binding], build_dir="build"), cmdclass={"build_ext": BuildAlsoInPlace})
