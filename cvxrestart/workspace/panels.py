"""Lay a sparse matrix out as the core's cr_matrix: panels of four rows.

A quad is one column of a panel. The core stores all four values of each quad that has an entry.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cvxrestart.core.layout import Record
from cvxrestart.detect.sets import LANES
from cvxrestart.presolve.hashing import fingerprint, first_equals, run_totals
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.sparse import Sparse

_FEW_VALUES = 512  # stay in the first cache whether or not they are shared
# Unlike the weights of the quads, or a block and its transpose would have the same sum.
_LANE_WEIGHTS = fingerprint(-1 - np.arange(LANES))


class Panels(NamedTuple):
    """The laid-out matrix, and where among its values each entry (row, col) is."""

    record: Record
    row: np.ndarray
    col: np.ndarray
    source: np.ndarray


def lay_out(matrix: Matrix | Sparse, rows: int, *, share: bool = True) -> Record:
    """With rows of zeros added, up to `rows`. To `share` equal panels pays over many solves."""
    return _lay_out(matrix, rows, share)[0]


def lay_out_and_locate(matrix: Matrix, rows: int, *, share: bool = True) -> Panels:
    record, marks = _lay_out(matrix, rows, share)
    start, offset = record["start"], record["offset"]
    panel = np.arange(record["panels"]).repeat(start[1:] - start[:-1])
    place = np.flatnonzero(marks != 0)
    quad = place // LANES
    row = place + (LANES * (panel - np.arange(len(panel))))[quad]
    source = place + (offset - LANES * start[:-1].astype(np.intp))[panel][quad]
    return Panels(record, row, record["column"].astype(np.intp)[quad], source)


def _lay_out(matrix: Matrix | Sparse, rows: int, share: bool) -> tuple[Record, np.ndarray]:
    """The record, and quads that are nonzero wherever the matrix has an entry."""
    if isinstance(matrix, Sparse):
        matrix = Matrix.fixed(matrix)
    start, column, quads = matrix.support.enlarged(rows, matrix.shape[1]).merged_rows(LANES)
    values = {"fixed": quads, "offset": LANES * start[:-1]}
    if matrix.varies:
        values |= _fed_values(matrix, start, column)
    elif share and quads.size > _FEW_VALUES:
        values["fixed"], values["offset"] = _share_equal_panels(quads, start)
    return Record("cr_matrix", panels=rows // LANES, start=start, column=column, **values), quads


def _fed_values(matrix: Matrix, start: np.ndarray, column: np.ndarray) -> dict[str, Any]:
    width, constant = matrix.shape[1], matrix.constant
    keys = (width * np.arange(len(start) - 1)).repeat(start[1:] - start[:-1]) + column

    def place(row: np.ndarray, col: np.ndarray) -> np.ndarray:
        return LANES * keys.searchsorted(row // LANES * width + col) + row % LANES

    values = np.zeros(LANES * len(column))
    values[place(constant.row, constant.indices)] = constant.data
    return {
        "fixed": values,
        "live": values,
        "terms": len(matrix.row),
        "term_entry": place(matrix.row, matrix.col),
        "term_slot": matrix.slot,
        "term_coefficient": matrix.coefficient,
    }


def _share_equal_panels(quads: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quads of the panels that differ from all before them, and each panel's offset."""
    lengths, every = start[1:] - start[:-1], np.arange(len(start) - 1)
    within = np.arange(len(quads)) - start[:-1].repeat(lengths)
    # A weighted sum is a quick guess, which a comparison confirms. Round numbers differ only in
    # their first bytes, and a product would push those out.
    sums = quads.byteswap().view(np.uint64) @ _LANE_WEIGHTS
    sums *= fingerprint(np.arange(lengths.max()))[within]
    original = first_equals(run_totals(start, sums))
    original = np.where(lengths[original] == lengths, original, every)
    if (original == every)[lengths > 0].all():
        return quads, LANES * start[:-1]
    differences = np.flatnonzero(quads.take(start[original].repeat(lengths) + within, 0) != quads)
    different = start.searchsorted(differences // LANES, side="right") - 1
    original[different] = different

    kept = original == every
    offset = LANES * (np.cumsum(lengths * kept) - lengths * kept)
    return quads.compress(kept.repeat(lengths), axis=0), offset[original]
