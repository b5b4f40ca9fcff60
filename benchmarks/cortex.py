"""Build C for a Cortex-M, and replay a closed loop on it under QEMU.

With -icount, an instruction takes one nanosecond of the emulated clock, so counts repeat exactly.
They are instructions and not cycles: loads, branches and flash wait states take longer on a chip.
"""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
PACKAGES = "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm"
# By precision: the processor, and a board of QEMU's that has it.
TARGETS = {
    "single": (["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"], "mps2-an386"),
    "double": (["-mcpu=cortex-m7", "-mfpu=fpv5-d16"], "mps2-an500"),
}
FLAGS = ["-std=gnu99", "-Os", "-mthumb", "-mfloat-abi=hard", "-fno-math-errno"]
FLAGS += ["-ffunction-sections", "-fdata-sections", "--specs=nano.specs"]
INSTRUCTIONS_PER_TICK = 40  # the boards' timer runs at 25 MHz
REPLAY = Path(__file__).with_name("cortex_replay.c")


class Footprint(NamedTuple):
    """Bytes, with the stack in `ram`; the instructions of each step; and the largest error."""

    flash: int
    ram: int
    instructions: np.ndarray
    error: float


def is_available():
    return all(map(shutil.which, TOOLS))


def measure(folder, sources, precision, given, expected, flags=()):
    """The sources define `int step(const real *given, real *u)`, which returns 0 for an input.

    `given` and `expected` have a row for each step.
    """

    def run(*command):
        done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    processor, board = TARGETS[precision]
    real = "float" if precision == "single" else "double"
    gcc = [TOOLS[0], *FLAGS, *processor, f"-Dreal={real}", f"-I{folder}", *flags]
    run(*gcc, "-c", *sources)
    objects = [Path(source).with_suffix(".o").name for source in sources]
    alone = ["--specs=nosys.specs", "-nostartfiles", "-Wl,--gc-sections,--entry=step"]
    run(*gcc, *alone, *objects, "-lm", "-o", "alone.elf")
    text, data, zeros = map(int, run("arm-none-eabi-size", "alone.elf").split()[6:9])

    tables = (as_c_table("given", given), as_c_table("expected", expected))
    (Path(folder) / "tape.h").write_text("".join(tables))
    hosted = ["--specs=rdimon.specs", "-Wl,--gc-sections,-u,vectors,--section-start=.vectors=0"]
    run(*gcc, *hosted, REPLAY, *objects, "-lm", "-o", "replay.elf")
    quiet = [
        word
        for device in ("display", "monitor", "serial", "nic")
        for word in (f"-{device}", "none")
    ]
    output = run(
        TOOLS[1], "-M", board, *quiet, "-semihosting", "-icount", "shift=0", "-kernel", "replay.elf"
    )
    *steps, stack = (list(map(int, line.split())) for line in output.splitlines())
    ticks, errors = np.transpose(steps)
    return Footprint(
        text + data, data + zeros + stack[0], INSTRUCTIONS_PER_TICK * ticks, errors.max() / 1e9
    )


def as_c_table(name, rows):
    body = ",\n".join("{" + ", ".join(map(repr, row)) + "}" for row in np.asarray(rows).tolist())
    return f"static const real {name}[][{len(rows[0])}] = {{\n{body}}};\n"
