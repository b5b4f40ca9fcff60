"""Write arrays and Records as static C data, and count their bytes."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from cvxrestart.core.abi import ctype
from cvxrestart.core.layout import Record, Zeros, fields

_MOST_BYTES = 2**30  # static data end at 2 GiB on desktop targets, and compilers give up earlier
_MOST_SHORT = 2**16 - 1
_INDENT = "    "


class StaticData:
    """Collects the arrays that initialisers point to. Equal constant arrays are written once."""

    def __init__(self, real: type[np.floating]) -> None:
        self.real = real
        self.workspace_bytes = self._other_constant_bytes = 0
        self._indices = self._largest_index = 0
        self.declarations: list[str] = []
        self._constants: dict[tuple[str, bytes], str] = {}
        self._dtypes: dict[str, Any] = {"int": np.int32, "cr_real": real, "unsigned char": np.uint8}

    @property
    def index_type(self) -> str:
        """The C type that holds every cr_index so far."""
        return "unsigned short" if self._largest_index <= _MOST_SHORT else "int"

    @property
    def constant_bytes(self) -> int:
        return self._other_constant_bytes + self._indices * (4 if self.index_type == "int" else 2)

    def number(self, value: Any) -> str:
        """The shortest literal that reads back as this real."""
        with np.errstate(over="ignore"):
            rounded = self.real(value)
        if np.isfinite(rounded):
            return str(rounded) + "f" * (self.real is np.float32) if rounded else "0"
        if np.isfinite(value):
            raise ValueError(
                f"The problem holds the number {value:g}, which is beyond single precision. "
                "Scale the problem, or pass precision='double'."
            )
        return "NAN" if np.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"

    def nested(self, values: np.ndarray, depth: int) -> str:
        """The initialiser of a real, or of an array of them with any number of axes."""
        if values.ndim == 0:
            return self.number(values[()])
        if values.ndim == 1:
            return _wrapped(list(map(self.number, values)), depth)
        return braced([self.nested(row, depth + 1) for row in values], depth)

    def array(self, name: str, kind: str, values: np.ndarray | Zeros, constant: bool) -> str:
        """Declare an array, and return its name. C has no empty arrays, and null means absent."""
        name, size = f"cr_data_{name}", max(int(values.size), 1)
        blank = isinstance(values, Zeros) or not values.size
        if constant and not isinstance(values, Zeros):
            if known := self._constants.get((kind, values.tobytes())):
                return known
            self._constants[kind, values.tobytes()] = name
        if kind == "cr_index" and isinstance(values, np.ndarray):
            self._indices += size
            self._largest_index = max(self._largest_index, values.max(initial=0))
        else:
            self._count(size * np.dtype(self._dtypes[kind]).itemsize, constant, blank)
        declaration = f"static {'const ' * constant}{kind} {name}[{size}]"
        if not isinstance(values, Zeros) and values.size:
            spell = self.number if kind == "cr_real" else str
            declaration += f" = {_wrapped(list(map(spell, values.tolist())), 0)}"
        elif constant:
            declaration += " = {0}"
        self.declarations.append(f"{declaration};")
        return name

    def struct(self, record: Record, name: str, constant: bool) -> None:
        """Declare it. It counts as on this machine, which is the most that it can take."""
        initialiser = self._initialiser(record, name, 0)
        self._count(ctypes.sizeof(ctype(record.struct)), constant, blank=False)
        self.declarations.append(
            f"static {'const ' * constant}{record.struct} cr_data_{name} = {initialiser};"
        )

    def _initialiser(self, record: Record, path: str, depth: int) -> str:
        members = []
        for name, field in fields(record.struct).items():
            value = record.values.get(name)
            if value is None or field.type == "void":
                continue
            if isinstance(value, Record):
                text = self._initialiser(value, f"{path}__{name}", depth + 1)
            elif field.pointer:
                text = self.array(f"{path}__{name}", field.type, value, field.constant)
            else:
                text = str(int(value)) if field.type == "int" else self.number(value)
            if text not in ("0", "{0}"):
                members.append(f".{name} = {text}")
        return braced(members, depth)

    def _count(self, size: int, constant: bool, blank: bool) -> None:
        self._other_constant_bytes += size * (constant or not blank)
        self.workspace_bytes += size * (not constant)
        if self.constant_bytes + self.workspace_bytes > _MOST_BYTES:
            raise ValueError(
                "The solver would need more than 1 GiB of static memory, which is too much to "
                "export. Reduce the problem, or solve it from Python."
            )


def braced(items: list[str], depth: int) -> str:
    """An initialiser with an item on each line."""
    lines = "".join(f"{_INDENT * (depth + 1)}{item},\n" for item in items)
    return f"{{\n{lines}{_INDENT * depth}}}" if items else "{0}"


def _wrapped(numbers: list[str], depth: int) -> str:
    text = ", ".join(numbers)
    if len(text) <= 60:
        return f"{{{text}}}"
    per_line = max(88 // (max(map(len, numbers)) + 2), 1)
    rows = range(0, len(numbers), per_line)
    return braced([", ".join(numbers[first : first + per_line]) for first in rows], depth)
