"""The checks of a build with CR_DEBUG do fire."""

import os
import signal
import subprocess
import sys

import pytest
from kernel_library import cc

# Takes two vectors from a block with room for exactly those, and then makes the given mistake.
PROGRAM = """
#include "arena.h"

int main(int count, char **arguments) {
    const char *mistake = arguments[count - 1];
    cr_arena counter = {0};
    cr_take(&counter, 3);
    cr_take(&counter, 5);
    const cr_arena block = {.capacity = counter.used,
                            .memory = calloc((size_t)counter.used, sizeof(cr_real))};
    cr_arena arena = cr_open_arena(&block);
    volatile cr_real *first = cr_take(&arena, 3);
    cr_real *second = cr_borrow(&arena, strcmp(mistake, "too much") ? 5 : 6);
    first[2] = second[4] = 1;
    if (!strcmp(mistake, "overrun")) first[3] = 1;
    cr_give_back(&arena, second);
    if (!strcmp(mistake, "given back")) first[0] = second[0];
    if (!strcmp(mistake, "given back twice")) cr_give_back(&arena, second);
    if (!strcmp(mistake, "negative")) cr_take(&arena, -1);
    free(block.memory);
    return 0;
}
"""
WRITE_TO_ARRAY = """
import ctypes, sys
import numpy as np
from cvxrestart.core.layout import Record, Zeros

values = {"vectors": Zeros(3), "values": np.ones(3)}
slices = {"start": np.zeros(8, np.int32)[:3], "value": np.zeros(8)[:3]}
records = Record("cr_fista", **values), Record("cr_columns", **slices)
arrays = records[0].instantiate().arrays | records[1].instantiate().arrays
array = arrays[sys.argv[1]]
ctypes.memset(array.ctypes.data, 0, array.nbytes)
print("filled", flush=True)
ctypes.memset(array.ctypes.data, 0, array.nbytes + array.itemsize)
"""


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arena")
    (folder / "main.c").write_text(PROGRAM)
    cc("-DCR_DEBUG", "-fsanitize=address", folder / "main.c", "-o", folder / "main")
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    return lambda mistake: subprocess.run(
        [folder / "main", mistake], capture_output=True, text=True, env=environment, cwd=folder
    )


def test_an_arena_of_the_counted_size_is_enough(make):
    done = make("none")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("mistake", ["too much", "negative", "given back twice"])
def test_the_arena_aborts(make, mistake):
    assert make(mistake).returncode == -signal.SIGABRT


@pytest.mark.parametrize("mistake", ["overrun", "given back"])
def test_the_sanitizer_sees_inside_the_arena(make, mistake):
    assert "use-after-poison" in make(mistake).stderr


@pytest.mark.skipif("asan" not in os.environ.get("LD_PRELOAD", ""), reason="the sanitizer's run")
@pytest.mark.parametrize("name", ["vectors", "values", "start", "value"])
def test_no_padding_hides_an_overrun_of_one_entry(tmp_path, name):
    command = [sys.executable, "-c", WRITE_TO_ARRAY, name]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout == "filled\n"
    assert "heap-buffer-overflow" in done.stderr
