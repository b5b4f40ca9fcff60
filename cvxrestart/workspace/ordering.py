"""Choose the order of a factor by its predicted time: a band, or minimum degree."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from cvxrestart.detect.sets import LANES
from cvxrestart.limits import FACTOR_ENTRIES, require_factor_size
from cvxrestart.presolve.hashing import marked, positions, ranges
from cvxrestart.presolve.sparse import Sparse, selection
from cvxrestart.workspace.minimum_degree import minimum_degree
from cvxrestart.workspace.patterns import BLOCK, Elimination, Pattern, fours, pairs

LONGEST_LEAF = 8  # neighbours; a column with more is quicker in blocks
_MOST_REPEATS = 4  # of each edge of a leaf, which earlier leaves may have given it
# A band with no more entries than this for each of the matrix is not worth a second opinion.
_LEAN_BAND = 4
# Nor is one that takes less than this many flops an iteration, in a problem that is solved once.
_CHEAP_BAND = 6e6
# A band's pivots are the safer ones, so another order must be this many times quicker.
_BAND_PREFERENCE = 1.5
_SOLVES_PER_FACTOR = 4
# Dense rows are set aside if they have this many entries, hold half of all, and fill this share of
# a full border. Less will do if QDLDL's own factorisation would take more than so many flops.
_LEAST_DENSE_ROW = 32
_LEAST_FULLNESS, _LEAST_FULLNESS_IF_COSTLY = 0.35, 0.12
_CHEAP_FACTOR = 5e6
_SPARSE_BLOCKS = 0.5  # blocks that are emptier than this are worth another grouping
_NONE = np.zeros(0, np.intp)


class Round(NamedTuple):
    """Nodes with safe pivots. Each goes first if it has at most `most` neighbours, none like it."""

    nodes: np.ndarray
    most: int = LONGEST_LEAF


class _Graph(NamedTuple):
    """What is left of a matrix after some leaves. An edge may be listed several times."""

    left: np.ndarray  # by node
    first: np.ndarray
    second: np.ndarray
    leaves: np.ndarray
    lengths: np.ndarray
    neighbours: np.ndarray

    def degrees(self) -> np.ndarray:
        count = len(self.left)
        return np.bincount(self.first, minlength=count) + np.bincount(self.second, minlength=count)


def choose_pattern(
    count: int,
    first: np.ndarray,
    second: np.ndarray,
    rounds: Iterable[Round] = (),
    band: np.ndarray | None = None,
    definite: np.ndarray = _NONE,
    *,
    is_one_off: bool = False,
) -> Pattern:
    """For a matrix with an entry for each pair of unknowns given. `band` is an order to consider.

    The leaves of the first round are the pattern's optional ones. Minimum degree knows nothing of
    pivots, so the `definite` nodes get a round before it, and give their neighbours some.
    """
    apart = first != second
    graph = _Graph(np.ones(count, bool), first[apart], second[apart], _NONE, _NONE, _NONE)
    peeled = []
    for eligible in rounds:
        graph = _peel(graph, eligible)
        peeled.append(len(graph.leaves))
    return Pattern(
        _quickest(graph, band, Round(definite), is_one_off), optional=peeled[0] if peeled else 0
    )


def _quickest(
    graph: _Graph, band: np.ndarray | None, definite: Round, is_one_off: bool
) -> Elimination:
    banded = None if band is None else _as_band(graph, band[graph.left[band]])
    if banded is None:
        return _by_minimum_degree(_peel(graph, definite))
    if BLOCK * banded.blocks.nnz <= _LEAN_BAND * (len(graph.first) + len(banded.rest)):
        return banded
    if is_one_off and _time(banded) < _CHEAP_BAND:
        return banded
    general = _by_minimum_degree(_peel(graph, definite))
    return general if _BAND_PREFERENCE * _time(general) < _time(banded) else banded


def _time(elimination: Elimination) -> float:
    return elimination.factor_flops + _SOLVES_PER_FACTOR * elimination.solve_flops


def _peel(graph: _Graph, eligible: Round) -> _Graph:
    """Eliminate a round's nodes, and join the neighbours of each."""
    count, first, second = len(graph.left), graph.first, graph.second
    if not len(eligible.nodes):
        return graph
    chosen = marked(eligible.nodes, count) & graph.left
    chosen &= graph.degrees() <= _MOST_REPEATS * eligible.most
    if not chosen.any():
        return graph
    at_first, at_second = chosen[first], chosen[second]
    adjacent = selection(
        np.concatenate([first[at_first], second[at_second]]),
        np.concatenate([second[at_first], first[at_second]]),
        (count, count),
    )
    chosen &= adjacent.lengths <= eligible.most
    chosen &= adjacent @ chosen.astype(float) == 0
    leaves = np.flatnonzero(chosen)
    columns = adjacent.take(leaves)
    later, earlier = pairs(columns.indptr)
    apart, kept = later != earlier, ~(chosen[first] | chosen[second])
    return _Graph(
        graph.left & ~chosen,
        np.concatenate([first[kept], columns.indices[later[apart]]]),
        np.concatenate([second[kept], columns.indices[earlier[apart]]]),
        np.concatenate([graph.leaves, leaves]),
        np.concatenate([graph.lengths, columns.lengths]),
        np.concatenate([graph.neighbours, columns.indices]),
    )


def _as_band(graph: _Graph, order: np.ndarray) -> Elimination | None:
    """Each block row runs without gaps up to the diagonal. None if that is too large to hold."""
    block = positions(order, len(graph.left)) // LANES
    ends, rows = (block[graph.first], block[graph.second]), np.arange(fours(len(order)))
    begin = rows.copy()
    np.minimum.at(begin, np.maximum(*ends), np.minimum(*ends))
    lengths = rows - begin + 1
    if BLOCK * lengths.sum() > FACTOR_ENTRIES:
        return None
    blocks = selection(ranges(begin, lengths), rows.repeat(lengths), (len(rows), len(rows)))
    return Elimination(graph.leaves, graph.lengths, graph.neighbours, order, blocks, banded=True)


def _by_minimum_degree(graph: _Graph) -> Elimination:
    """Dense rows go last without the ordering, which would take as long as a plain factor."""
    count, border = len(graph.left), _dense_rows(graph)
    in_border = marked(border, count)
    nodes = np.flatnonzero(graph.left & ~in_border)
    number, first, second = positions(nodes, count), graph.first, graph.second
    if len(border):
        inner = ~(in_border[first] | in_border[second])
        first, second = first[inner], second[inner]
    order, factor = minimum_degree(len(nodes), number[first], number[second])
    nodes = nodes[order]

    by_depth, is_leaf = _branches(factor)
    is_leaf &= not len(border)
    leaves = by_depth[is_leaf[by_depth]]
    short = factor.take(leaves)

    def with_blocks_of(others: np.ndarray) -> Elimination:
        return Elimination(
            np.concatenate([graph.leaves, nodes[leaves]]),
            np.concatenate([graph.lengths, short.lengths]),
            np.concatenate([graph.neighbours, nodes[short.indices]]),
            np.concatenate([nodes[others], border]),
            _blocks(factor, others, len(border)),
        )

    # A block mostly holds a node and its ancestors, but siblings can be more alike if most of
    # their entries are in the last, full columns.
    by_branch = with_blocks_of(np.flatnonzero(~is_leaf))
    in_root = factor.lengths == np.arange(len(nodes))[::-1]
    is_sparse = factor.nnz - short.nnz < _SPARSE_BLOCKS * BLOCK * by_branch.blocks.nnz
    if len(border) or not is_sparse or 2 * np.count_nonzero(in_root[factor.indices]) < factor.nnz:
        return by_branch
    by_level = with_blocks_of(_with_root_grouped(factor, by_depth[~is_leaf[by_depth]], in_root))
    return min(by_branch, by_level, key=_time)


def _with_root_grouped(factor: Sparse, order: np.ndarray, full: np.ndarray) -> np.ndarray:
    """Any order suits the `full` columns. Sort them by where their rows begin."""
    count, in_root = factor.shape[0], full[order]
    taken, begin = factor.take(order[~in_root]), np.full(count, count)
    np.minimum.at(begin, taken.indices, taken.row)
    root = order[in_root]
    return np.concatenate([order[~in_root], root[np.argsort(begin[root], kind="stable")]])


def _blocks(factor: Sparse, order: np.ndarray, border: int) -> Sparse:
    """Those that hold these columns of the factor, and then so many full rows."""
    taken, block = factor.take(order), positions(order, factor.shape[0]) // LANES
    columns = np.arange(fours(len(order) + border))
    full = columns[len(order) // LANES :] if border else _NONE
    require_factor_size(BLOCK * int(full.sum()))
    ends = taken.row // LANES, block[taken.indices]
    return selection(
        np.concatenate([np.minimum(*ends), columns, ranges(0 * full, full)]),
        np.concatenate([np.maximum(*ends), columns, full.repeat(full)]),
        (len(columns), len(columns)),
    )


def _dense_rows(graph: _Graph) -> np.ndarray:
    """Those that have more neighbours than there are rows as dense, if they are most of it."""
    degree = graph.degrees()
    dense = np.flatnonzero(degree >= _LEAST_DENSE_ROW)
    dense = dense[np.argsort(-degree[dense], kind="stable")]
    dense = dense[degree[dense] > np.arange(len(dense))]
    # Past the point where the degrees fall by half, the rows belong to the other side of the data.
    if len(dense):
        dense = dense[2 * degree[dense] > np.median(degree[dense])]
    held, border = int(degree[dense].sum()), len(dense) * int(graph.left.sum())
    is_costly = len(dense) * border > _CHEAP_FACTOR
    fullness = _LEAST_FULLNESS_IF_COSTLY if is_costly else _LEAST_FULLNESS
    worthwhile = 2 * held >= len(graph.first) and held >= fullness * border
    return np.sort(dense) if worthwhile else dense[:0]


def _branches(factor: Sparse) -> tuple[np.ndarray, np.ndarray]:
    """The columns, the deepest in the elimination tree first, so that few wait for the one before.

    And by column: whether it is short, and so are all that update it.
    """
    count, lengths = factor.shape[0], factor.lengths
    every, long = np.arange(count), np.flatnonzero(lengths > LONGEST_LEAF)
    parent = np.full(count, count)
    parent[lengths > 0] = factor.indices[factor.indptr[:-1][lengths > 0]]
    shape = count + 2, count + 2
    source = np.full(len(long), count + 1)
    upwards = selection(np.concatenate([every, source]), np.concatenate([parent, long]), shape)
    above = breadth_first_order(upwards.narrowed(), count + 1, return_predecessors=False)
    downwards = selection(parent, every, shape)
    by_depth = breadth_first_order(downwards.narrowed(), count, return_predecessors=False)[:0:-1]
    return by_depth.astype(np.intp), ~marked(above, count + 2)[:count]
