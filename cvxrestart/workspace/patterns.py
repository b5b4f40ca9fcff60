"""Symbolic factorisation: where the entries of L are, for the core's two kinds of factor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError
from scipy.sparse.csgraph import connected_components, dijkstra

from cvxrestart.core.layout import Record
from cvxrestart.detect.sets import LANES, padded
from cvxrestart.limits import FACTOR_ENTRIES, require_factor_size
from cvxrestart.presolve.sparse import Sparse, row_numbers, selection

BLOCK = LANES * LANES
_CHEAP_ROUNDS = 2
_CHEAP_DEGREE = 10
_UPGRADE_QDLDL = "Versions before 0.1.7.post1 do that: run pip install --upgrade qdldl."


@dataclass(frozen=True)
class Pattern:
    """`node` is each unknown's turn in the elimination; `place` finds the entry of two nodes."""

    record: Record
    node: np.ndarray
    place: Callable[[np.ndarray, np.ndarray], np.ndarray]


def banded_pattern(order: np.ndarray, first: np.ndarray, second: np.ndarray) -> Pattern:
    """Eliminate in this order. The matrix has an entry for each pair of unknowns given."""
    node = _turns(order, len(order))
    assert node is not None, "the stages must order each unknown once"
    size = padded(len(order))
    rows = np.arange(size // LANES)
    blocks = node[first] // LANES, node[second] // LANES
    begin = rows.copy()
    np.minimum.at(begin, np.maximum(*blocks), np.minimum(*blocks))
    length = rows - begin
    start = np.r_[0, np.cumsum(length + 1)]
    require_factor_size(BLOCK * int(start[-1]))

    row = np.repeat(rows, length)
    block = np.arange(len(row)) + row
    col = block - start[row] + begin[row]
    by_column = np.argsort(col, kind="stable")
    record = Record(
        "cr_pattern",
        size=size,
        entries=BLOCK * start[-1],
        banded=1,
        factor_flops=2.0
        * BLOCK
        * LANES
        * (np.sum(col - np.maximum(begin[row], begin[col]) + 2) + 8 * len(rows)),
        start=start,
        cross_start=np.r_[0, np.cumsum(np.bincount(col, minlength=len(rows)))],
        cross_entry=block[by_column],
        cross_line=row[by_column],
    )

    def place(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        i, j = np.maximum(one, other), np.minimum(one, other)
        block = start[i // LANES] + j // LANES - begin[i // LANES]
        return BLOCK * block + LANES * (j % LANES) + i % LANES

    return Pattern(record, node, place)


def sparse_pattern(count: int, first: np.ndarray, second: np.ndarray) -> Pattern:
    """Eliminate in the approximate minimum degree order that QDLDL finds."""
    size, apart = padded(count), first != second
    ends = np.minimum(first, second)[apart], np.maximum(first, second)[apart]
    _refuse_dense_fill(ends, size)
    # With a dominant diagonal and the rest negative, no entry of L cancels.
    every, degree = np.arange(size), np.bincount(np.concatenate(ends), minlength=size)
    values = np.concatenate([np.full(len(ends[0]), -1.0), 1.0 + degree])
    row, col = (np.concatenate([end, every]) for end in ends)
    by_column = selection(col, row, (size, size), values).narrowed()
    dominant = sp.csc_matrix((by_column.data, by_column.indices, by_column.indptr), (size, size))
    factor, order = _factorise(dominant)
    require_factor_size(factor.nnz + size)
    node = _turns(order, size)
    if node is None:
        raise SolverError(f"qdldl gave an ordering that is no permutation. {_UPGRADE_QDLDL}")

    length = np.diff(factor.indptr)
    start = np.r_[0, np.cumsum(length + 1)]
    col = np.repeat(np.arange(size), length)
    entry = np.arange(factor.nnz) + col + 1
    row = np.repeat(np.arange(size), length + 1)
    keys = row * size
    row[entry] = factor.indices
    keys += row
    by_row = np.argsort(factor.indices, kind="stable")
    record = Record(
        "cr_pattern",
        size=size,
        entries=start[-1],
        # A flop of this scalar loop takes about as long as six of the banded kernel's.
        factor_flops=6.0 * np.sum((length + 2.0) ** 2),
        start=start,
        row=row,
        cross_start=np.r_[0, np.cumsum(np.bincount(factor.indices, minlength=size))],
        cross_entry=entry[by_row],
        cross_line=col[by_row],
    )

    def place(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        wanted = np.minimum(one, other) * size + np.maximum(one, other)
        found = np.searchsorted(keys, wanted)
        if (keys[found] != wanted).any():
            raise SolverError(f"qdldl gave a factor that does not fit its order. {_UPGRADE_QDLDL}")
        return found

    return Pattern(record, node[:count], place)


def _factorise(upper: sp.csc_matrix) -> tuple[sp.csc_matrix, np.ndarray]:
    """L without its diagonal, and the order. The core would follow any index in them."""
    import qdldl

    solver = qdldl.Solver(upper, upper=True)
    if not hasattr(solver, "factors"):
        raise SolverError(f"qdldl does not show its factors. {_UPGRADE_QDLDL}")
    factor, _, order = solver.factors()
    factor = factor.tocsc()
    factor.sort_indices()
    col = np.repeat(np.arange(factor.shape[1]), np.diff(factor.indptr))
    below = (col < factor.indices) & (factor.indices < upper.shape[0])
    if factor.shape != upper.shape or not below.all():
        raise SolverError(f"qdldl gave a factor that is not triangular. {_UPGRADE_QDLDL}")
    return factor, np.asarray(order)


def _turns(order: np.ndarray, size: int) -> np.ndarray | None:
    """The inverse of a permutation of `size` unknowns, or None if `order` is not one."""
    turns = np.argsort(order).astype(np.int64)
    is_permutation = order.shape == (size,) and np.array_equal(order[turns], np.arange(size))
    return turns if is_permutation else None


def _refuse_dense_fill(ends: tuple[np.ndarray, np.ndarray], size: int) -> None:
    """QDLDL allocates L before it can be asked for its size, so estimate that first."""
    if size**2 / 2 <= FACTOR_ENTRIES:
        return
    upper = selection(*ends, (size, size))
    graph = sp.csr_array(upper + upper.T)
    # Like the ordering, set the few dense rows aside.
    sparse = np.diff(graph.indptr) <= 10 * np.sqrt(graph.shape[0])
    graph = sp.csr_array(graph[sparse][:, sparse])
    for _ in range(_CHEAP_ROUNDS):
        if _separator_size(graph) ** 2 / 2 <= FACTOR_ENTRIES:
            return
        graph = _eliminate_cheap_nodes(graph)
    require_factor_size(_separator_size(graph) ** 2 // 2)


def _separator_size(graph: sp.csr_array) -> int:
    """The widest front of a breadth-first search that stays joined beyond it. It fills in."""
    if graph.shape[0] ** 2 / 2 <= FACTOR_ENTRIES:
        return graph.shape[0]
    whole = Sparse.of(graph).narrowed()
    component = connected_components(whole, directed=False)[1]
    start = np.argmax(component == np.argmax(np.bincount(component)))
    distance = dijkstra(whole, indices=start, unweighted=True)
    level = np.where(np.isfinite(distance), distance, -1).astype(np.intp)
    widest = np.argmax(np.bincount(level[level >= 0]))
    beyond = level >= widest
    part = connected_components(Sparse.of(graph[beyond][:, beyond]).narrowed(), directed=False)[1]
    return int(np.bincount(part[level[beyond] == widest]).max())


def _eliminate_cheap_nodes(graph: sp.csr_array) -> sp.csr_array:
    """Those of low degree that have no neighbour of a lower one."""
    degree = np.diff(graph.indptr)
    key = degree + np.random.default_rng(0).random(len(degree))
    least_neighbour = np.full(len(key), np.inf)
    np.minimum.at(least_neighbour, row_numbers(graph), key[graph.indices])
    leaving = (key <= least_neighbour) & (degree <= _CHEAP_DEGREE)
    rest = graph[~leaving]
    return sp.csr_array(rest[:, ~leaving] + rest[:, leaving] @ rest[:, leaving].T)
