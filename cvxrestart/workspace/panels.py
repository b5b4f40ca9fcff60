"""Lay a sparse matrix out as the core's cr_matrix: panels of four rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxrestart.core.layout import Record
from cvxrestart.detect.sets import LANES
from cvxrestart.presolve.hashing import distinct, fingerprint, firsts, totals
from cvxrestart.presolve.matrix import Entries

_FEW_VALUES = 512  # stay in the first cache whether or not they are shared


class Panels(NamedTuple):
    """The laid-out matrix, and where among its values each entry (row, col) is."""

    record: Record
    row: np.ndarray
    col: np.ndarray
    source: np.ndarray


def lay_out(entries: Entries, rows: int) -> Panels:
    panels, width = rows // LANES, int(entries.col.max(initial=0)) + 1
    keys, column = distinct(entries.row // LANES * width + entries.col)
    start = np.searchsorted(keys, np.arange(panels + 1) * width)
    place = LANES * column + entries.row % LANES
    slot, coefficient = entries.value.slot, entries.value.coefficient
    fed = slot >= 0
    values = np.bincount(place[~fed], coefficient[~fed], LANES * len(keys)).astype(float)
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
            "term_slot": slot[fed],
            "term_coefficient": coefficient[fed],
        }
    elif len(values) > _FEW_VALUES:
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
    first = firsts(prints)
    original = first[prints[first].searchsorted(prints)]
    kept = original == np.arange(len(lengths))
    offset = (np.cumsum(lengths * kept) - lengths * kept)[original]
    return values[kept[panel]], offset
