"""The equalities as a graph, which joins each row to the variables in it."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.sparse import Sparse, from_arrays

UNREACHED = -1


class EqualityGraph:
    """Its nodes are the rows and then the variables. Edge k joins row[k] and variable col[k].

    A row with one variable is a pin, as x[0] == x0 is. A row with several is a link.
    """

    def __init__(self, pattern: Sparse, followed: np.ndarray) -> None:
        """`followed` says which entries of the equalities' pattern are edges."""
        self.rows, self.variables = pattern.shape
        edges = pattern.where(followed)
        self.row, self.col, self.length = edges.row, edges.indices, edges.lengths
        self.is_link = self.length > 1
        # Each node's neighbours, with the 32-bit indices that scipy.sparse.csgraph needs.
        back = edges.T
        self._start = np.concatenate(
            [edges.indptr, back.indptr[1:] + len(self.col)], dtype=np.int32
        )
        self._neighbour = np.concatenate([self.rows + self.col, back.indices], dtype=np.int32)

    def linked_variables(self) -> np.ndarray:
        """Each once for every link that it is in."""
        return self.col[self.is_link[self.row]]

    def levels(self, seeds: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The level of each row and of each variable, in a breadth-first search from these rows.

        The seeds are at level `first`. A variable has the level of the row that brings it in.
        """
        root = self.rows + self.variables
        order, parent = breadth_first_order(self._with_root(seeds), root)
        # Each round doubles how far up the tree a node has counted.
        reached = parent >= 0
        ancestor, depth = np.where(reached, parent, root).astype(np.intp), reached.astype(np.intp)
        while ancestor[order[-1]] != root:
            depth += depth[ancestor]
            ancestor = ancestor[ancestor]
        level = (depth[:root] - 1) // 2  # the search passes a variable between two rows
        level[level >= 0] += first
        return level[: self.rows], level[self.rows :]

    def components(self) -> np.ndarray:
        """By row: a label that it shares with the rows that it is connected to."""
        _, labels = connected_components(self._with_root(self.row[:0]), directed=False)
        return labels[: self.rows]

    def _with_root(self, seeds: np.ndarray) -> Sparse:
        """The graph with one more node, from which an edge leads to each of the seeds."""
        neighbour = np.concatenate([self._neighbour, seeds], dtype=np.int32)
        start = np.concatenate([self._start, [len(neighbour)]], dtype=np.int32)
        nodes = len(start) - 1
        return from_arrays((nodes, nodes), (start, neighbour, np.ones(len(neighbour))))

    def explicit_rows(
        self, row_level: np.ndarray, level: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Two masks of the rows that look like x+ = Ax + Bu.

        The first has those with a new variable that no other row of their level holds. The second
        has those of them whose variable the next level uses.
        """
        row, col = self.row, self.col
        lag = row_level[row] - level[col]
        is_new = (lag == 0) & (row_level[row] > 0)
        is_own = is_new & (np.bincount(col[is_new], minlength=self.variables) == 1)[col]
        used_later = marked(col[lag > 0], self.variables)[col]
        return marked(row[is_own], self.rows), marked(row[is_own & used_later], self.rows)
