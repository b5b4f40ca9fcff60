"""Sixty-four-bit fingerprints, to find equal rows without comparing every pair."""

from __future__ import annotations

import numpy as np


def fingerprint(*fields: np.ndarray) -> np.ndarray:
    """One well-mixed integer for each tuple of entries; floats count bit for bit."""
    state = np.zeros(len(fields[0]), np.uint64)
    for field in fields:
        bits = field.view(np.uint64) if field.dtype == np.float64 else field.astype(np.uint64)
        state = (state ^ bits) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
        state ^= state >> np.uint64(31)
    return state


def totals(group: np.ndarray, prints: np.ndarray, groups: int) -> np.ndarray:
    """The fingerprint of each group's members, whatever their order; 0 for an empty group."""
    sums = np.zeros(groups, np.uint64)
    np.add.at(sums, group, prints)
    return sums


def ordinals(keys: np.ndarray) -> np.ndarray:
    """How many earlier entries have the same key."""
    order = np.argsort(keys, kind="stable")
    position = np.arange(len(keys))
    starts = np.r_[True, keys[order][1:] != keys[order][:-1]][: len(keys)]
    result = np.empty(len(keys), np.intp)
    result[order] = position - np.maximum.accumulate(np.where(starts, position, 0))
    return result
