"""No file of the core depends on being included after another, and any part can be left out."""

import os
import re

import pytest
from kernel_library import cc

from cvxrestart.core.abi import constant_names
from cvxrestart.core.layout import SOURCES

EXEMPT = {"targets"}  # they include core.c, and .ci/run compiles them
FILES = sorted(
    path.relative_to(SOURCES).as_posix()
    for path in SOURCES.rglob("*.[ch]")
    if path.relative_to(SOURCES).parts[0] not in EXEMPT
)
SWITCHES = [name for name in constant_names() if name.startswith("CR_WITH_")]
LEAST = ("CR_WITH_CONIC",)
INCLUDED_SOURCE = re.compile(r'^ *# *include "(.*\.c)"', re.M)


def compile_text(folder, text, *flags):
    (folder / "unit.c").write_text(text)
    cc(*flags, "-c", folder / "unit.c", "-o", os.devnull)


@pytest.mark.parametrize("name", [name for name in FILES if name != "core.c"])
def test_a_file_compiles_alone(tmp_path, name):
    assert INCLUDED_SOURCE.findall((SOURCES / name).read_text("utf-8")) == []
    compile_text(tmp_path, f'#include "{name}"\ntypedef int not_empty;\n')


def test_the_one_unit_holds_every_file_and_compiles_in_reverse(tmp_path):
    text = (SOURCES / "core.c").read_text("utf-8")
    included = INCLUDED_SOURCE.findall(text)
    assert {name for name in FILES if name.endswith(".c")} - set(included) == {"core.c"}
    backwards = reversed(included)
    compile_text(tmp_path, INCLUDED_SOURCE.sub(lambda _: f'#include "{next(backwards)}"', text))


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    "without",
    [[], *([name] for name in SWITCHES), [name for name in SWITCHES if name not in LEAST]],
    ids=lambda names: "-".join(names).replace("CR_WITH_", "no_") or "whole",
)
def test_the_one_unit_compiles_without_some_parts(tmp_path, without, precision):
    flags = [f"-D{name}=0" for name in without] + ["-DCR_SINGLE"] * (precision == "single")
    compile_text(tmp_path, '#include "core.c"\n', *flags)
