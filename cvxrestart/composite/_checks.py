"""Turn the user's data into float arrays, or say what is wrong with them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

MOST_ENTRIES = 2**31 - 1


def array(name: str, value: Any, *, least: float = -np.inf, finite: bool = True) -> np.ndarray:
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}.")
    values = values.astype(float, copy=False)
    flat = values.ravel("K")
    with np.errstate(all="ignore"):  # the cheapest way to find NaN or infinity in a large matrix
        suspect = not np.isfinite(flat @ flat)
    if suspect and (~np.isfinite(values) if finite else np.isnan(values)).any():
        raise ValueError(f"{name} has entries that are NaN{' or infinite' * finite}. Replace them.")
    if least > -np.inf and (values < least).any():
        raise ValueError(f"{name} must be at least {least:g}, but has {values.min():g}.")
    return values


def number(name: str, value: Any, **limits: Any) -> float:
    values = array(name, value, **limits)
    if values.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {values.shape}.")
    return float(values)


def matrix(name: str, value: Any) -> Any:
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
        if max(value.nnz, *value.shape) > MOST_ENTRIES:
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
    if values.dtype.kind not in "biuf" or values.size != size:
        got = f"{values.dtype} of shape {values.shape}" if values.ndim else repr(value)
        raise ValueError(f"{name} must return {size} real number{'s' * (size > 1)}, not {got}.")
    return values.ravel()
