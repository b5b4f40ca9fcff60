"""Which variables can grow without ever leaving a second-order cone."""

from __future__ import annotations

import numpy as np


def loosens_its_cone(
    heads: np.ndarray, row: np.ndarray, col: np.ndarray, coefficient: np.ndarray
) -> np.ndarray:
    """By entry of the cones' slacks: whether its variable raises the head as fast as the tail.

    That is, whether the variable's column lies in the cone. `heads` has the first row of each
    cone. A coefficient of NaN, for one that is not known, counts against its variable.
    """
    cone = np.searchsorted(heads, row, side="right") - 1
    _, pair = np.unique(col.astype(np.int64) * len(heads) + cone, return_inverse=True)
    is_head = row == heads[cone]
    head = np.bincount(pair, coefficient * is_head)
    tail = np.sqrt(np.bincount(pair, coefficient**2 * ~is_head))
    return (head >= tail)[pair]
