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


def run_totals(start: np.ndarray, prints: np.ndarray) -> np.ndarray:
    """As `totals`, for groups whose members lie side by side, from each `start` to the next."""
    sums = np.zeros(len(prints) + 1, np.uint64)
    prints.cumsum(out=sums[1:])
    return sums[start[1:]] - sums[start[:-1]]


def repeated(keys: np.ndarray) -> np.ndarray:
    """The entries whose key another entry has too."""
    ordered = np.sort(keys)
    several = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(several):
        return np.zeros(0, np.intp)
    return np.flatnonzero(several[several[:-1].searchsorted(keys)] == keys)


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


def first_equals(keys: np.ndarray) -> np.ndarray:
    """For each entry, the first one with the same key."""
    order = keys.argsort()  # on fingerprints, several times quicker than a stable sort
    ordered, new = keys[order], np.ones(len(keys), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    first = np.empty(len(keys), np.intp)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(new))[new.cumsum() - 1]
    return first


def positions(index: np.ndarray, size: int) -> np.ndarray:
    """Where each number below `size` is in `index`, or -1."""
    position = np.full(size, -1)
    position[index] = np.arange(len(index))
    return position


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges of these starts and lengths, joined."""
    return np.arange(lengths.sum()) + (starts - np.cumsum(lengths) + lengths).repeat(lengths)


def marked(indices: np.ndarray, size: int) -> np.ndarray:
    """True at these indices."""
    marks = np.zeros(size, bool)
    marks[indices] = True
    return marks
