"""Group equal things without comparing every pair: fingerprints, and ranks among equal keys."""

from __future__ import annotations

import numpy as np

_MULTIPLIER, _INCREMENT, _HALF = np.array([0xBF58476D1CE4E5B9, 0x9E3779B97F4A7C15, 32], np.uint64)


def fingerprint(*fields: np.ndarray) -> np.ndarray:
    """One well-mixed integer for each tuple of entries; floats count bit for bit."""
    state = np.full(len(fields[0]), _INCREMENT)
    for field in fields:
        state += field.view(np.uint64) if field.itemsize == 8 else field.astype(np.uint64)
        for _ in range(2):
            state ^= state >> _HALF
            state *= _MULTIPLIER
    state ^= state >> _HALF
    return state


def totals(group: np.ndarray, prints: np.ndarray, groups: int) -> np.ndarray:
    """The fingerprint of each group's members, whatever their order; 0 for an empty group."""
    sums = np.zeros(groups, np.uint64)
    np.add.at(sums, group, prints)
    return sums


def ordinals(keys: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same key."""
    order = keys.argsort(kind="stable")
    ordered, result = keys[order], np.empty(len(keys), np.intp)
    result[order] = np.arange(len(keys)) - ordered.searchsorted(ordered)
    return result


def firsts(keys: np.ndarray) -> np.ndarray:
    """Where each key first appears, in the order of the keys."""
    order = keys.argsort(kind="stable")
    ordered, new = keys[order], np.ones(len(keys), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    return order[new]


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys in order, each once, and the place of every entry among them."""
    values = keys[firsts(keys)]
    return values, values.searchsorted(keys)


def marked(indices: np.ndarray, size: int) -> np.ndarray:
    """True at these indices."""
    marks = np.zeros(size, bool)
    marks[indices] = True
    return marks
