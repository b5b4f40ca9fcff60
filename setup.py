"""Builds the core: one binding, a table of its structs, and the C once for each instruction set."""

import os
import runpy
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("cvxrestart/core")
ABI_TABLE = Path("build/abi_table.c")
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
        extension.sources = sorted({*extension.sources, str(self.write_abi_table())})
        super().build_extension(extension)

    def write_abi_table(self):
        if self.compiler.compiler_type == "msvc":
            if not self.compiler.initialized:
                self.compiler.initialize()
            compiler = [self.compiler.cc, "/nologo"]
        else:
            compiler = self.compiler.linker_exe  # the compiler's command, without CFLAGS
        text = runpy.run_path("tools/abi_table.py")["table"](CORE, compiler)
        if not ABI_TABLE.exists() or ABI_TABLE.read_text("utf-8") != text:
            ABI_TABLE.parent.mkdir(exist_ok=True)
            ABI_TABLE.write_text(text, "utf-8")
        return ABI_TABLE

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
