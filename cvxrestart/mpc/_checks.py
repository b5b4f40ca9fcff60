"""Turn what users pass into arrays of the right shape, or say what is wrong with it."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

Bounds = tuple[ArrayLike | None, ArrayLike | None]


def numbers(name: str, value: ArrayLike, *, infinite: bool = False) -> np.ndarray:
    """A read-only float copy: a compiled controller would not notice a later edit."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, but it is {value!r}.") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN; every entry must be a number.")
    if not infinite and np.isinf(array).any():
        raise ValueError(f"{name} contains an infinity; every entry must be finite.")
    array.flags.writeable = False
    return array


def vector(name: str, value: ArrayLike, size: int, *, infinite: bool = False) -> np.ndarray:
    """Accept `size` entries in a row or a column, or one scalar for all of them."""
    array = numbers(name, value, infinite=infinite)
    if array.ndim == 0:
        return numbers(name, np.full(size, array), infinite=infinite)
    if array.shape not in ((size,), (size, 1), (1, size)):
        raise ValueError(f"{name} must have {size} entries, but its shape is {array.shape}.")
    return array.reshape(size)


def matrix(name: str, value: ArrayLike, columns: int) -> np.ndarray:
    array = np.atleast_2d(numbers(name, value))
    if array.ndim != 2 or array.shape[1] != columns:
        raise ValueError(f"{name} must have {columns} columns, but its shape is {array.shape}.")
    return array


def positive(name: str, value: ArrayLike, *, or_zero: bool = False) -> float:
    array = numbers(name, value)
    if array.ndim or array < 0 or (array == 0 and not or_zero):
        kind = "nonnegative" if or_zero else "positive"
        raise ValueError(f"{name} must be a {kind} number, but it is {value!r}.")
    return float(array)


def count(name: str, value: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, but it is {value!r}.")
    return int(value)


def bounds(name: str, pair: Bounds | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high), but it is {pair!r}.") from None
    low = vector(f"{name}[0]", -np.inf if low is None else low, size, infinite=True)
    high = vector(f"{name}[1]", np.inf if high is None else high, size, infinite=True)
    crossed = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if crossed.size:
        i = crossed[0]
        raise ValueError(
            f"{name} are crossed at entry {i}: no value lies between the lower bound {low[i]:g} "
            f"and the upper bound {high[i]:g}. Pass them as (low, high)."
        )
    return low, high


def weight(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """A positive semidefinite matrix from a scalar, a diagonal or a matrix."""
    array = numbers(name, value)
    if array.shape in ((), (size,)):
        array = np.diag(np.broadcast_to(array, size))
    if array.shape != (size, size):
        raise ValueError(
            f"{name} must be a scalar, a vector of {size} entries or a {size} x {size} matrix, "
            f"but its shape is {array.shape}."
        )
    largest = np.abs(array).max()
    if np.abs(array - array.T).max() > 1e-8 * largest:
        raise ValueError(f"{name} is not symmetric. Pass ({name} + {name}.T) / 2.")
    array = (array + array.T) / 2
    smallest = np.linalg.eigvalsh(array)[0]
    if smallest < -1e-12 * largest or (np.diag(array) < -1e-15 * largest).any():
        raise ValueError(
            f"{name} must be positive semidefinite, but it is indefinite or negative: "
            f"it has the eigenvalue {smallest:.3g}."
        )
    return numbers(name, array)
