"""Fill the core's structs from Python, by the compiler's description of them."""

from __future__ import annotations

import ctypes
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxrestart.core.abi import SOURCES, constant, ctype, enumerators, fields

__all__ = ["SOURCES", "Instance", "Record", "Scratch", "Zeros", "constant", "enumerators", "fields"]

ALIGNMENT = 64
_MOST_COPIED = 1 << 16  # entries; aligning a larger constant array is not worth its memory
_DEBUG = constant("CR_GUARD_ZONE") > 0  # the core was built with CR_DEBUG
_DTYPES: dict[str, Any] = {"int": np.int32, "cr_index": np.int32, "cr_real": np.float64}


@dataclass(frozen=True)
class Zeros:
    """Workspace of this many entries, which starts as zeros."""

    size: int


class Scratch(Zeros):
    """Reals that the core writes before it reads, so a part that it never uses costs nothing."""


def _address(array: np.ndarray) -> int:
    if array.size and array.flags.writeable:  # several times quicker than NumPy's own way
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data


def _exact_zeros(size: int, dtype: Any) -> np.ndarray:
    """A block that ends where the array does, so that AddressSanitizer sees any overrun.

    It is not NumPy's, which would recycle a small block with an arena's poison still on it.
    """
    length = size * np.dtype(dtype).itemsize
    calloc = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t)
    free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)
    address = calloc(("PyMem_RawCalloc", ctypes.pythonapi))(length, 1)
    if not address:
        raise MemoryError(f"Cannot allocate {length} bytes.")
    block = (ctypes.c_char * length).from_address(address)
    weakref.finalize(block, free(("PyMem_RawFree", ctypes.pythonapi)), address).atexit = False
    return np.frombuffer(block, dtype)


def _aligned(size: int, dtype: Any, *, zeroed: bool = False) -> np.ndarray:
    if _DEBUG:  # alignment is only for speed, and its padding would hide an overrun
        array = _exact_zeros(size, dtype)
        if not zeroed and dtype is np.float64:
            array[:] = np.nan  # which shows if it is read too soon
        return array
    width = np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + ALIGNMENT // width, dtype)
    skip = -_address(raw) % ALIGNMENT // width
    return raw[skip : skip + size]


class Record:
    """The values of one struct: numbers, arrays, `Zeros` and other Records. The rest is zero.

    A Record is a description and never changes. A `void *` field takes a function that returns
    an address in this process; exported code leaves it null.
    """

    def __init__(self, struct: str, /, **values: Any) -> None:
        known = fields(struct)
        self.struct = struct
        self.values = values
        for name, value in values.items():
            field = known[name]
            if isinstance(value, Record) and value.struct != field.type:
                raise TypeError(f"{struct}.{name} is a {field.type}, not a {value.struct}.")
            if field.pointer and field.type in _DTYPES and not isinstance(value, Zeros):
                values[name] = _as_array(value, _DTYPES[field.type])

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.struct, self.values)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def replace(self, **values: Any) -> Record:
        return Record(self.struct, **(self.values | values))

    def instantiate(self) -> Instance:
        """A live struct with workspace of its own. Constant arrays are shared."""
        return Instance(self)


def _restore(struct: str, values: dict[str, Any]) -> Record:
    return Record(struct, **values)


def _as_array(value: Any, dtype: Any) -> np.ndarray:
    array = np.ascontiguousarray(value, dtype).ravel()
    if array.size > _MOST_COPIED:
        return array
    # A debug build copies regardless, since the array may be a slice of a longer one.
    if not _DEBUG and (dtype is np.int32 or not _address(array) % ALIGNMENT):
        return array
    aligned = _aligned(array.size, dtype)
    aligned[:] = array
    return aligned


class Instance:
    """A struct in memory. `arrays` holds what it points to, by dotted field name."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.arrays: dict[str, np.ndarray] = {}
        self.struct = ctype(record.struct)()
        self._fill(self.struct, record, "")
        self.address = ctypes.addressof(self.struct)

    def __reduce__(self) -> tuple[Any, ...]:
        return Instance, (self.record,)

    def _fill(self, target: Any, record: Record, path: str) -> None:
        known = fields(record.struct)
        for name, value in record.values.items():
            field = known[name]
            if isinstance(value, Record):
                self._fill(getattr(target, name), value, f"{path}{name}.")
            elif not field.pointer:
                setattr(target, name, int(value) if field.type == "int" else float(value))
            elif field.type == "void":
                setattr(target, name, value())
            else:
                array = value
                if isinstance(value, Zeros) or not field.constant:
                    array = _aligned(
                        int(value.size), _DTYPES[field.type], zeroed=type(value) is Zeros
                    )
                    if not isinstance(value, Zeros):
                        array[:] = value
                self.arrays[path + name] = array
                setattr(target, name, _address(array))
