"""Where the entries of L are, in the core's cr_pattern, and how long the core takes over them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cvxpy.error import SolverError

from cvxrestart.core.layout import Record, constant
from cvxrestart.detect.sets import LANES, padded
from cvxrestart.limits import require_factor_size
from cvxrestart.presolve.hashing import ranges
from cvxrestart.presolve.sparse import Sparse, selection
from cvxrestart.workspace.minimum_degree import UPGRADE_QDLDL

BLOCK = LANES * LANES

# Times in flops of a dense kernel, for a factorisation and then for a solve.
_PRODUCT_FLOPS = 2 * LANES * BLOCK
_BLOCK_FLOPS, _BLOCK_SOLVE_FLOPS = 3 * _PRODUCT_FLOPS, 4 * BLOCK
_COLUMN_FLOPS, _COLUMN_SOLVE_FLOPS = 1500, 600
_UPDATE_FLOPS = 20
_LEAF_ENTRY_FLOPS, _LEAF_ENTRY_SOLVE_FLOPS = 60, 50
_NODE_SOLVE_FLOPS = 40
_CHUNK = 8192  # entries whose places are found at a time, so that the work stays in the cache


@dataclass(frozen=True, eq=False)
class Elimination:
    """The `leaves` in turn, and then the `rest` in fours."""

    leaves: np.ndarray
    lengths: np.ndarray  # by leaf: its neighbours at its turn
    neighbours: np.ndarray
    rest: np.ndarray
    blocks: Sparse  # by block column: its block rows, with the diagonal one
    banded: bool = False

    @cached_property
    def factor_flops(self) -> float:
        blocks = self.blocks.lengths.astype(float)
        lengths = self.lengths.astype(float)
        return float(
            _PRODUCT_FLOPS * blocks @ (blocks - 1) / 2
            + _BLOCK_FLOPS * self.blocks.nnz
            + _COLUMN_FLOPS * len(blocks)
            + _UPDATE_FLOPS * lengths @ (lengths + 1) / 2
            + _LEAF_ENTRY_FLOPS * len(self.neighbours)
            + constant("CR_LEAF_FLOPS") * len(self.leaves)
        )

    @cached_property
    def solve_flops(self) -> float:
        return float(
            _BLOCK_SOLVE_FLOPS * self.blocks.nnz
            + _COLUMN_SOLVE_FLOPS * self.blocks.shape[0]
            + _LEAF_ENTRY_SOLVE_FLOPS * len(self.neighbours)
            + _NODE_SOLVE_FLOPS * (len(self.leaves) + len(self.rest))
        )


class Pattern:
    """`node` is each unknown's turn in the elimination; `place` finds the entry of two nodes."""

    def __init__(self, elimination: Elimination, optional: int = 0) -> None:
        """The first `optional` leaves are those that a matrix may leave out."""
        leaves, rest, blocks = elimination.leaves, elimination.rest, elimination.blocks
        count = padded(len(leaves))  # with empty ones, to keep the blocks' vector aligned
        size = count + LANES * blocks.shape[0]
        entries = BLOCK * blocks.nnz + count + len(elimination.neighbours)
        require_factor_size(entries)
        self.node = np.empty(len(leaves) + len(rest), np.intp)
        self.node[leaves], self.node[rest] = np.arange(len(leaves)), count + np.arange(len(rest))

        column = np.arange(len(leaves)).repeat(elimination.lengths)
        below = selection(column, self.node[elimination.neighbours], (count, size))
        self._leaves, self._blocks = _Columns(below), _Columns(blocks)
        later, earlier = pairs(below.indptr)
        # A stray index from the ordering must not reach the core.
        if (below.indices <= below.row).any():
            raise _misfit()
        self.diagonal = np.r_[
            BLOCK * blocks.nnz + np.arange(count),
            (BLOCK * blocks.indptr[:-1, None] + (LANES + 1) * np.arange(LANES)).ravel(),
        ]
        self.record = Record(
            "cr_pattern",
            size=size,
            entries=entries,
            banded=elimination.banded,
            factor_flops=elimination.factor_flops,
            solve_flops=elimination.solve_flops,
            leaves=Record(
                "cr_leaves",
                count=count,
                optional=optional,
                optional_targets=later.searchsorted(below.indptr[optional]),
                start=below.indptr,
                row=below.indices,
                column=below.row,
                target=self.place(below.indices[later], below.indices[earlier]),
            ),
            blocks=_lay_out_blocks(blocks),
        )

    def place(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        found = np.empty(len(one), np.int32)
        for start in range(0, len(one), _CHUNK):
            own = slice(start, start + _CHUNK)
            found[own] = self._place(
                np.maximum(one[own], other[own]), np.minimum(one[own], other[own])
            )
        return found

    def _place(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        count = self._leaves.count
        if column.min() >= count:
            return self._place_in_blocks(row - count, column - count)
        found, apart = self.diagonal[column], row != column
        own = np.flatnonzero(apart & (column < count))
        first_entry = BLOCK * self._blocks.entries + count
        found[own] = first_entry + self._leaves.find(row[own], column[own])
        own = np.flatnonzero(apart & (column >= count))
        found[own] = self._place_in_blocks(row[own] - count, column[own] - count)
        return found

    def _place_in_blocks(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        i, j = row // LANES, column // LANES
        return BLOCK * (self._blocks.find(i, j) - j) + LANES * (column - i) + row


class _Columns:
    """Finds the entries of a pattern whose rows stand for columns."""

    def __init__(self, columns: Sparse) -> None:
        (self.count, self._height), self.entries = columns.shape, columns.nnz
        self._ends = columns.indptr[1:]
        self._keys = np.append(columns.row * self._height + columns.indices, -1)

    def find(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        wanted = column * self._height + row
        # Most columns end without gaps, which spares the search.
        last = self._ends[column] - 1
        found = np.maximum(last - (self._keys[last] - wanted), 0)
        missed = np.flatnonzero(self._keys.take(found, mode="clip") != wanted)
        found[missed] = self._keys[:-1].searchsorted(wanted[missed])
        if (self._keys[found[missed]] != wanted[missed]).any():
            raise _misfit()
        return found


def _misfit() -> SolverError:
    return SolverError(f"qdldl gave a factor that does not fit its order. {UPGRADE_QDLDL}")


def _lay_out_blocks(blocks: Sparse) -> Record:
    numbered = blocks.with_values(1.0 + np.arange(blocks.nnz)).T
    left = numbered.indices < numbered.row
    return Record(
        "cr_blocks",
        columns=blocks.shape[0],
        start=blocks.indptr,
        row=blocks.indices,
        cross_start=numbered.indptr - np.arange(len(numbered.indptr)),
        cross_entry=numbered.data[left] - 1,
        cross_line=numbered.indices[left],
    )


def fours(count: int) -> int:
    return (count + LANES - 1) // LANES


def pairs(start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry with those before it in its group, and then with itself."""
    entries, first = np.arange(start[-1]), start[:-1].repeat(start[1:] - start[:-1])
    counts = entries - first + 1
    return entries.repeat(counts), ranges(first, counts)
