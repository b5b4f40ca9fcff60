"""Python and C cannot disagree about a struct, an enum or a constant without an error."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import pytest
from kernel_library import cc

import cvxrestart
from cvxrestart.core import abi, binding
from cvxrestart.core.layout import SOURCES, Record
from cvxrestart.workspace import agreement

GENERATOR = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "abi_table.py"))
HEADER = """
#include "base.h"
#define CR_TOY_WIDTH (2 * 3)
#define CR_TOY_SHARE CR_REAL(0.5)
#define CR_TOY_LOOP for (;;)
typedef enum { CR_TOY_A, /* CR_TOY_COMMENT, */ CR_TOY_B = 5 } cr_toy_kind;
typedef struct {
    int count; // int comment;
#if 0
    int absent;
#endif
    cr_real const *restrict data, share;
} cr_toy;
typedef struct cr_toy_private cr_toy_private;
struct cr_toy_private { char letters[3]; int (*function)(void); };
CR_FUNCTION int cr_toy_count(const cr_toy *toy);
static inline size_t cr_toy_size(void) { typedef struct { char c; } local; return sizeof(local); }
"""
PRINT_TABLE = r"""
#include <stdio.h>
int main(void) {
    for (const cr_abi_field *f = cr_abi_fields; f->name; f++)
        printf("%s.%s %s %d %d %zu\n", f->owner, f->name, f->type, f->pointer, f->constant,
               f->offset);
    for (const cr_abi_number *n = cr_abi_numbers; n->name; n++)
        printf("%s %g %d\n", n->name, n->value, n->integer);
}
"""


def table_of(folder, header):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    for name in ("base.h", "switches.h"):
        shutil.copy(SOURCES / name, folder)
    (folder / "toy.h").write_text(header)
    (folder / "core.c").write_text('#include "toy.h"\n')
    return GENERATOR["table"](folder, ["cc"])


@pytest.mark.parametrize(("flags", "offset"), [([], 8), (["-fpack-struct"], 4)])
def test_the_table_is_the_compilers_view(tmp_path, flags, offset):
    (tmp_path / "table.c").write_text(table_of(tmp_path, HEADER) + PRINT_TABLE)
    cc(*flags, tmp_path / "table.c", "-o", tmp_path / "table")
    rows = subprocess.check_output([tmp_path / "table"], text=True).splitlines()
    assert [row for row in rows if "toy" in row.lower()] == [
        "cr_toy.count int 0 0 0",
        f"cr_toy.data cr_real 1 1 {offset}",
        f"cr_toy.share cr_real 0 1 {offset + 8}",
        "CR_TOY_A 0 1",
        "CR_TOY_B 5 1",
        "CR_TOY_SHARE 0.5 0",
        "CR_TOY_WIDTH 6 1",
    ]


@pytest.mark.parametrize(
    "member",
    ["int x[2]", "long x", "unsigned int x", "float *x", "int **x", "int x : 3", "cr_status x"],
)
def test_a_member_that_python_cannot_fill_fails_the_build(tmp_path, member):
    with pytest.raises(GENERATOR["UnsupportedField"], match=r"toy\.h:2.*cr_toy\.x"):
        table_of(tmp_path, f'#include "base.h"\ntypedef struct {{ {member}; }} cr_toy;\n')


def add_a_field(core):
    header = core / "base.h"
    header.write_text(header.read_text().replace("int status;", "int extra, status;"))


def test_a_header_that_changed_after_the_build_fails_the_import(tmp_path):
    shutil.copytree(SOURCES.parent, tmp_path / "cvxrestart")
    add_a_field(tmp_path / "cvxrestart" / "core")
    done = subprocess.run(
        [sys.executable, "-c", "import cvxrestart"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    error = done.stderr.splitlines()[-1]
    assert error.startswith("ImportError") and "base.h has changed" in error
    assert "pip install --editable ." in error


def test_a_header_that_changed_after_the_import_fails_an_export(tmp_path, monkeypatch):
    x = cp.Variable(2)
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [x <= 0]))
    monkeypatch.setattr(abi, "SOURCES", shutil.copytree(SOURCES, tmp_path / "core"))
    add_a_field(abi.SOURCES)
    with pytest.raises(ImportError, match=r"base\.h has changed"):
        program.export_c(tmp_path / "solver")
    assert not (tmp_path / "solver").exists()


def test_a_packed_struct_fails_the_import(monkeypatch):
    members = [("count", "int", False, False, 0, 4), ("share", "cr_real", False, False, 4, 8)]
    monkeypatch.setattr(binding, "compiled_structs", lambda: {"cr_toy": (12, members)})
    with pytest.raises(ImportError, match=r"cr_toy\.share in 8 bytes at 4"):
        runpy.run_path(abi.__file__)


@pytest.mark.parametrize("words", ["STATUSES", "BACKENDS", "PHASES"])
def test_words_out_of_order_fail_the_import(monkeypatch, words):
    first, second, *rest = getattr(binding, words)
    monkeypatch.setattr(binding, words, (second, first, *rest))
    with pytest.raises(ImportError, match="Python takes cr_"):
        runpy.run_path(abi.__file__)


@pytest.mark.parametrize(
    ("owner", "name"),
    [("", "CR_HUGE"), ("", "CR_NO_BOUND"), ("", "CR_LANES"), ("cr_cone_kind", "CR_BALL")],
)
def test_a_number_that_differs_fails_the_import(monkeypatch, owner, name):
    monkeypatch.setitem(abi._NUMBERS[owner], name, 7)
    with pytest.raises(ImportError, match=f"Python takes {name} for .* but C has 7"):
        runpy.run_path(agreement.__file__)


def test_an_enum_with_gaps_has_no_positions(monkeypatch):
    monkeypatch.setitem(abi._NUMBERS, "cr_toy_kind", {"CR_TOY_A": 0, "CR_TOY_B": 5})
    with pytest.raises(ValueError, match="count up from zero"):
        abi.enumerators("cr_toy_kind")


def test_a_record_refuses_the_wrong_struct():
    with pytest.raises(TypeError, match="is a cr_fista_settings, not a cr_fista"):
        Record("cr_settings", fista=Record("cr_fista"))
