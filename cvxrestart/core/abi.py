"""The core's structs, enums and constants, as the compiler saw them when it built the binding.

Importing this fails if the headers have changed since, or if Python would place a field elsewhere.
"""

from __future__ import annotations

import ctypes
import zlib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from cvxrestart.core import binding

SOURCES = Path(__file__).parent
_REBUILD = (
    "Build it again: run `pip install --editable .` in the checkout, or reinstall cvxrestart."
)
_SCALARS: dict[str, Any] = {"int": ctypes.c_int, "cr_real": ctypes.c_double}
# The words that are CVXPY's, or are meant for a reader, and the core's names for them.
_SYNONYMS = {
    "optimal_inaccurate": "inaccurate",
    "user_limit": "limit",
    "solver_error": "failed",
    "interior point": "interior",
}

if not hasattr(binding, "compiled_structs"):
    raise ImportError(f"The compiled core of cvxrestart is older than its sources. {_REBUILD}")
_STRUCTS = binding.compiled_structs()
_NUMBERS = binding.compiled_numbers()


class Field(NamedTuple):
    name: str
    type: str
    pointer: bool
    constant: bool


@cache
def fields(struct: str) -> dict[str, Field]:
    """The fields of a struct, in order."""
    return {member[0]: Field(*member[:4]) for member in _STRUCTS[struct][1]}


@cache
def enumerators(enum: str) -> tuple[str, ...]:
    """The names in an enum; the position of each is its value."""
    values = _NUMBERS[enum]
    if list(values.values()) != list(range(len(values))):
        raise ValueError(f"Python needs {enum} to count up from zero, but it is {values}.")
    return tuple(values)


def constant(name: str) -> int:
    """An integer that a header defines."""
    value = _NUMBERS[""][name]
    if not isinstance(value, int):
        raise TypeError(f"{name} is {value}, which is not an integer.")
    return value


def constant_names() -> tuple[str, ...]:
    """Every macro that is a number."""
    return tuple(_NUMBERS[""])


@cache
def ctype(struct: str) -> Any:
    """The ctypes class of a struct."""
    members = [
        (name, ctypes.c_void_p if pointer else _SCALARS.get(kind) or ctype(kind))
        for name, kind, pointer, *_ in _STRUCTS[struct][1]
    ]
    return type(struct, (ctypes.Structure,), {"_fields_": members})


def require_order(enum: str, prefix: str, words: Iterable[str]) -> None:
    """Fail unless `words` spell the enumerators after their prefix, in the same order."""
    spelt = tuple(prefix + _SYNONYMS.get(word, word).upper().replace(" ", "_") for word in words)
    if spelt != enumerators(enum):
        raise ImportError(f"Python takes {enum} for {spelt}, but C has {enumerators(enum)}.")


def require_values(values: Mapping[str, float]) -> None:
    """Fail unless these macros or enumerators have these values."""
    known = {name: value for numbers in _NUMBERS.values() for name, value in numbers.items()}
    for name, value in values.items():
        if known.get(name) != value:
            raise ImportError(f"Python takes {name} for {value}, but C has {known.get(name)}.")


def require_current_headers() -> None:
    """Fail if a header is no longer the one that was compiled."""
    for name, checksum in binding.compiled_headers().items():
        try:
            with open(f"{SOURCES}/{name}", "rb", buffering=0) as file:
                current = zlib.crc32(file.read()) == checksum
        except FileNotFoundError:
            current = False
        if not current:
            raise ImportError(f"{SOURCES / name} has changed since the core was built. {_REBUILD}")


def _require_same_layout() -> None:
    """Compiler options can pack a struct or change a type, and ctypes would not know."""
    for struct, (size, members) in _STRUCTS.items():
        ours = ctype(struct)
        for name, _, _, _, offset, width in members:
            member = getattr(ours, name)
            if (member.offset, member.size) != (offset, width):
                raise ImportError(
                    f"C has {struct}.{name} in {width} bytes at {offset}, but Python in "
                    f"{member.size} at {member.offset}. Check CFLAGS. {_REBUILD}"
                )
        if ctypes.sizeof(ours) != size:
            raise ImportError(f"C and Python differ on the size of {struct}. {_REBUILD}")


require_current_headers()
_require_same_layout()
require_order("cr_status", "CR_", binding.STATUSES)
require_order("cr_backend", "CR_", binding.BACKENDS)
require_order("cr_phase", "CR_PHASE_", binding.PHASES)
