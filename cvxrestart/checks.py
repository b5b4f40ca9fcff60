"""Turn what users pass into float arrays of the right shape, or say what is wrong with it.

`frozen_array` copies, for the small data that a controller keeps. `array` does not, for the large
data of `minimize`. Each has the checks that build on it below it, and errors of its own.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

Bounds = tuple[ArrayLike | None, ArrayLike | None]

_MOST_ENTRIES = 2**31 - 1  # the core's indices have 32 bits
_REAL_KINDS = "biuf"  # of NumPy's dtypes
# What rounding may leave in a weight, relative to its largest entry.
_ASYMMETRY = 1e-8  # as in the solution of a Riccati equation
_NEGATIVE_EIGENVALUE = 1e-12
_NEGATIVE_DIAGONAL = 1e-15
_LIBRARIES = ("cvxrestart.", "cvxpy.")


def warn(message: str) -> None:
    """Blame the line that called into this package or CVXPY, however deep the check is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _refused_entries(values: np.ndarray, allow_infinity: bool) -> str | None:
    """What is wrong with some entry, if anything: "NaN", or else "infinity"."""
    flat = values.ravel("K")
    with np.errstate(all="ignore"):  # the cheapest way to clear a large matrix of both
        if np.isfinite(flat @ flat):
            return None
    if np.isnan(flat).any():
        return "NaN"
    return "infinity" if not allow_infinity and np.isinf(flat).any() else None


def frozen_array(name: str, value: ArrayLike, *, infinite: bool = False) -> np.ndarray:
    """A read-only float copy: a compiled controller would not notice a later edit."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, but it is {value!r}.") from None
    refused = _refused_entries(values, infinite)
    if refused == "NaN":
        raise ValueError(f"{name} contains NaN; every entry must be a number.")
    if refused:
        raise ValueError(f"{name} contains an infinity; every entry must be finite.")
    values.flags.writeable = False
    return values


def vector(name: str, value: ArrayLike, size: int, *, infinite: bool = False) -> np.ndarray:
    """Accept `size` entries in a row or a column, or one scalar for all of them."""
    values = frozen_array(name, value, infinite=infinite)
    if values.ndim == 0:
        return frozen_array(name, np.full(size, values), infinite=infinite)
    if values.shape not in ((size,), (size, 1), (1, size)):
        raise ValueError(f"{name} must have {size} entries, but its shape is {values.shape}.")
    return values.reshape(size)


def signal(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """One vector, or else a matrix with a row for each of several steps."""
    values = frozen_array(name, value)
    if values.shape == (size,):
        return values
    if values.shape in ((), (size, 1), (1, size)):
        return vector(name, values, size)
    rows = values[:, None] if size == 1 and values.ndim == 1 else values
    if rows.ndim != 2 or rows.shape[1] != size or not len(rows):
        hint = " Transpose it." if rows.ndim == 2 and len(rows) == size else ""
        raise ValueError(
            f"{name} must have {size} entries, or a row of {size} for each step, but its shape is "
            f"{values.shape}.{hint}"
        )
    return rows


def matrix(name: str, value: ArrayLike, columns: int) -> np.ndarray:
    values = np.atleast_2d(frozen_array(name, value))
    if values.ndim != 2 or values.shape[1] != columns:
        raise ValueError(f"{name} must have {columns} columns, but its shape is {values.shape}.")
    return values


def positive(name: str, value: ArrayLike, *, or_zero: bool = False) -> float:
    values = frozen_array(name, value)
    if values.ndim or values < 0 or (values == 0 and not or_zero):
        kind = "nonnegative" if or_zero else "positive"
        raise ValueError(f"{name} must be a {kind} number, but it is {value!r}.")
    return float(values)


def count(name: str, value: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, but it is {value!r}.")
    return int(value)


def bounds(name: str, pair: Bounds | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper bounds. None leaves a side open, or one entry of it."""
    hint = ""
    if _is_pair_per_entry(pair, size):
        hint = f" For a pair per entry, as SciPy takes them, write tuple(zip(*{name}))."
    try:
        low, high = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high), but it is {pair!r}.{hint}") from None
    low = vector(f"{name}[0]", _without_none(low, -np.inf), size, infinite=True)
    high = vector(f"{name}[1]", _without_none(high, np.inf), size, infinite=True)
    crossed = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if crossed.size:
        i = crossed[0]
        raise ValueError(
            f"{name} are crossed at entry {i}: no value lies between the lower bound {low[i]:g} "
            f"and the upper bound {high[i]:g}. Pass them as (low, high).{hint}"
        )
    in_scipy_style = isinstance(pair, list) and isinstance(pair[0], tuple)
    if hint and (in_scipy_style or (low == high).all()):
        warn(f"{name} is read as (low, high), with low = {low} and high = {high}.{hint}")
    return low, high


def _without_none(side: Any, infinity: float) -> ArrayLike:
    if isinstance(side, list | tuple):
        return [infinity if entry is None else entry for entry in side]
    return infinity if side is None else side


def _is_pair_per_entry(pairs: Any, size: int) -> bool:
    """Whether it would also make sense as [(low, high), (low, high), ...]."""
    try:
        ordered = [low is None or high is None or bool(low < high) for low, high in pairs]
    except (TypeError, ValueError):
        return False
    return len(ordered) == size and all(ordered)


def weight(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """A positive semidefinite matrix from a scalar, a diagonal or a matrix."""
    values = frozen_array(name, value)
    if values.shape in ((), (size,)):
        values = np.diag(np.broadcast_to(values, size))
    if values.shape != (size, size):
        raise ValueError(
            f"{name} must be a scalar, a vector of {size} entries or a {size} x {size} matrix, "
            f"but its shape is {values.shape}."
        )
    largest = np.abs(values).max()
    if np.abs(values - values.T).max() > _ASYMMETRY * largest:
        raise ValueError(f"{name} is not symmetric. Pass ({name} + {name}.T) / 2.")
    values = (values + values.T) / 2
    smallest = np.linalg.eigvalsh(values)[0]
    negative_diagonal = (np.diag(values) < -_NEGATIVE_DIAGONAL * largest).any()
    if negative_diagonal or smallest < -_NEGATIVE_EIGENVALUE * largest:
        raise ValueError(
            f"{name} must be positive semidefinite, but it is indefinite or negative: "
            f"it has the eigenvalue {smallest:.3g}."
        )
    return frozen_array(name, values)


def array(name: str, value: Any, *, least: float = -np.inf, finite: bool = True) -> np.ndarray:
    """The user's own array, if it is of floats already."""
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in _REAL_KINDS:
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}.")
    values = values.astype(float, copy=False)
    if _refused_entries(values, allow_infinity=not finite):
        refused = "NaN or infinite" if finite else "NaN"
        raise ValueError(f"{name} has entries that are {refused}. Replace them.")
    if least > -np.inf and (values < least).any():
        raise ValueError(f"{name} must be at least {least:g}, but has {values.min():g}.")
    return values


def number(name: str, value: Any, **limits: Any) -> float:
    values = array(name, value, **limits)
    if values.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {values.shape}.")
    return float(values)


def operator(name: str, value: Any) -> Any:
    """An array, a sparse array or a LinearOperator."""
    if isinstance(value, LinearOperator):
        if np.dtype(value.dtype).kind == "c":
            raise TypeError(f"{name} is complex. Stack its real and imaginary parts.")
        return value
    if not sp.issparse(value):
        value = array(name, value)
    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(f"{name} must be a matrix with entries, not of shape {value.shape}.")
    if sp.issparse(value):
        if max(value.nnz, *value.shape) > _MOST_ENTRIES:
            raise ValueError(f"{name} is past 32-bit indices. Pass it as a LinearOperator.")
        value = value.tocsc()
        value = sp.csc_array((array(name, value.data), value.indices, value.indptr), value.shape)
        value.check_format()
    return value


def function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r:.60}.")
    return value


def spread(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One value for each entry of an array of this shape, flat."""
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}. Pass a number, or an array of shape {shape}."
        ) from None


def returned(name: str, value: Any, size: int) -> np.ndarray:
    """What one of the user's functions gave back, flat."""
    values = np.asarray(value)
    if values.dtype.kind not in _REAL_KINDS or values.size != size:
        got = f"{values.dtype} of shape {values.shape}" if values.ndim else repr(value)
        raise ValueError(f"{name} must return {size} real number{'s' * (size > 1)}, not {got}.")
    return values.ravel()
