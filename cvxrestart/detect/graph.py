"""The equalities as a graph, which joins each row to the variables in it."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.sparse import Sparse, selection

UNREACHED = -1


class EqualityGraph:
    """Its nodes are the rows and then the variables. Edge k joins row[k] and variable col[k].

    A row with one variable is a pin, as x[0] == x0 is. A row with several is a link.
    """

    def __init__(self, pattern: Sparse, followed: np.ndarray) -> None:
        """`followed` says which entries of the equalities' pattern are edges."""
        self.rows, self.variables = pattern.shape
        self.row, self.col = pattern.row[followed], pattern.indices[followed]
        self.length = np.bincount(self.row, minlength=self.rows)
        self.is_link = self.length > 1

    def linked_variables(self) -> np.ndarray:
        """Each once for every link that it is in."""
        return self.col[self.is_link[self.row]]

    def levels(self, seeds: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The level of each row and of each variable, in a breadth-first search from these rows.

        The seeds are at level `first`. A variable has the level of the row that brings it in.
        """
        root, variable_node = self.rows + self.variables, self.rows + self.col
        tails = np.concatenate([self.row, variable_node, np.full(len(seeds), root)])
        heads = np.concatenate([variable_node, self.row, seeds])
        edges = selection(tails, heads, (root + 1, root + 1))
        order, parent = breadth_first_order(edges.narrowed(), root)
        depth, parents = [UNREACHED] * (root + 1), parent.tolist()
        for node in order[1:].tolist():
            depth[node] = depth[parents[node]] + 1
        level = np.array(depth[:root]) // 2  # the search passes a variable between two rows
        level[level >= 0] += first
        return level[: self.rows], level[self.rows :]

    def components(self) -> np.ndarray:
        """By row: a label that it shares with the rows that it is connected to."""
        nodes = self.rows + self.variables
        edges = selection(self.row, self.rows + self.col, (nodes, nodes))
        _, labels = connected_components(edges.narrowed(), directed=False)
        return labels[: self.rows]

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
