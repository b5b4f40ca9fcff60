"""The approximate minimum degree order of a graph, and its fill, as QDLDL finds them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError
from scipy.sparse.csgraph import connected_components, dijkstra

from cvxrestart.limits import FACTOR_ENTRIES, require_factor_size
from cvxrestart.presolve.sparse import Sparse, from_arrays, row_numbers, selection

_CHEAP_ROUNDS = 2
_CHEAP_DEGREE = 10
UPGRADE_QDLDL = "Versions before 0.1.7.post1 do that: run pip install --upgrade qdldl."


def minimum_degree(size: int, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, Sparse]:
    """The order, and in its numbering the rows below the diagonal in each column of L."""
    if not len(first):
        return np.arange(size), selection(first, second, (size, size))
    ends = np.minimum(first, second), np.maximum(first, second)
    _refuse_dense_fill(ends, size)
    # With a dominant diagonal and the rest negative, no entry of L cancels.
    every, degree = np.arange(size), np.bincount(np.concatenate(ends), minlength=size)
    values = np.concatenate([np.full(len(first), -1.0), 1.0 + degree])
    row, col = (np.concatenate([end, every]) for end in ends)
    by_column = selection(col, row, (size, size), values).narrowed()
    dominant = sp.csc_matrix((by_column.data, by_column.indices, by_column.indptr), (size, size))
    factor, order = _factorise(dominant)
    require_factor_size(factor.nnz + size)
    arrays = factor.indptr.astype(np.intp), factor.indices.astype(np.intp), np.ones(factor.nnz)
    return order, from_arrays((size, size), arrays)


def _factorise(upper: sp.csc_matrix) -> tuple[sp.csc_matrix, np.ndarray]:
    """L without its diagonal, and the order. The core would follow any index in them."""
    import qdldl

    solver = qdldl.Solver(upper, upper=True)
    if not hasattr(solver, "factors"):
        raise SolverError(f"qdldl does not show its factors. {UPGRADE_QDLDL}")
    factor, _, order = solver.factors()
    factor = factor.tocsc()
    factor.sort_indices()
    col = np.repeat(np.arange(factor.shape[1]), np.diff(factor.indptr))
    below = (col < factor.indices) & (factor.indices < upper.shape[0])
    if factor.shape != upper.shape or not below.all():
        raise SolverError(f"qdldl gave a factor that is not triangular. {UPGRADE_QDLDL}")
    order = np.asarray(order, np.intp)
    if not np.array_equal(np.sort(order), np.arange(upper.shape[0])):
        raise SolverError(f"qdldl gave an ordering that is no permutation. {UPGRADE_QDLDL}")
    return factor, order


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
