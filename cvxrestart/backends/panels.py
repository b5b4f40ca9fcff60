"""Lay a sparse matrix out as the core's cr_matrix: panels of four rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxrestart.core.layout import Record
from cvxrestart.structure.hashing import fingerprint, totals
from cvxrestart.structure.problem import AffineMatrix
from cvxrestart.structure.sets import LANES


@dataclass(frozen=True)
class Entries:
    """A matrix as a list. An entry's slot is that of its parameter in theta, or -1."""

    row: np.ndarray
    col: np.ndarray
    slot: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, *blocks: tuple[AffineMatrix | sp.sparray, int, int]) -> Entries:
        """The blocks, each with the row and the column of its corner."""
        parts = []
        for matrix, top, left in blocks:
            fixed = sp.coo_array(matrix.constant if isinstance(matrix, AffineMatrix) else matrix)
            kept = fixed.data != 0
            row, col = fixed.row[kept].astype(np.int64), fixed.col[kept].astype(np.int64)
            parts.append((top + row, left + col, np.full(len(row), -1), fixed.data[kept]))
            if isinstance(matrix, AffineMatrix):
                parts.append((top + matrix.row, left + matrix.col, matrix.slot, matrix.coefficient))
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @property
    def T(self) -> Entries:
        return Entries(self.col, self.row, self.slot, self.value)


@dataclass(frozen=True)
class Panels:
    """The laid-out matrix, and where among its values each entry (row, col) is."""

    record: Record
    row: np.ndarray
    col: np.ndarray
    source: np.ndarray


def lay_out(entries: Entries, rows: int) -> Panels:
    panels, width = rows // LANES, int(entries.col.max(initial=0)) + 1
    keys, column = np.unique(entries.row // LANES * width + entries.col, return_inverse=True)
    start = np.searchsorted(keys, np.arange(panels + 1) * width)
    place = LANES * column + entries.row % LANES
    fed = entries.slot >= 0
    values = np.bincount(place[~fed], entries.value[~fed], LANES * len(keys)).astype(float)
    used = np.zeros(len(values), bool)
    used[place] = True
    place_of = np.flatnonzero(used)
    panel, col = np.divmod(keys[place_of // LANES], width)

    offset, fed_fields = LANES * start[:-1], {}
    if fed.any():
        fed_fields = {
            "terms": fed.sum(),
            "live": values,
            "term_entry": place[fed],
            "term_slot": entries.slot[fed],
            "term_coefficient": entries.value[fed],
        }
    else:
        values, offset = _share_equal_panels(values, LANES * start)
    record = Record(
        "cr_matrix", panels=panels, start=start, column=keys % width, offset=offset, fixed=values,
        **fed_fields,
    )  # fmt: skip
    source = place_of - LANES * start[panel] + offset[panel]
    return Panels(record, LANES * panel + place_of % LANES, col, source)


def _share_equal_panels(values: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.diff(start)
    panel = np.repeat(np.arange(len(lengths)), lengths)
    within = np.arange(len(values)) - start[panel]
    prints = totals(panel, fingerprint(values, within), len(lengths))
    _, first, group = np.unique(prints, return_index=True, return_inverse=True)
    original = first[group]
    kept = original == np.arange(len(lengths))
    offset = (np.cumsum(lengths * kept) - lengths * kept)[original]
    return values[kept[panel]], offset
