"""Lay out the core's cr_small_cones: those whose weight goes straight onto their variables."""

from __future__ import annotations

import numpy as np

from cvxrestart.core.layout import Record, Zeros, constant
from cvxrestart.detect.sets import SetProblem, padded
from cvxrestart.presolve.hashing import ranges
from cvxrestart.workspace.panels import Panels
from cvxrestart.workspace.patterns import pairs

_NUMBERS_OF_A_WEIGHT = 3


class SmallCones:
    """`variable` has that of each entry, and `pairs` those of each product of two entries."""

    def __init__(self, problem: SetProblem, constraints: Panels) -> None:
        start, first_row = problem.cone_start, padded(problem.G.shape[0])
        counts = np.diff(problem.C.support.indptr[start])
        self.is_small = counts <= constant("CR_SMALL_CONE_ENTRIES")
        lower = np.flatnonzero(self.is_small)
        self.cone = np.concatenate([lower, np.flatnonzero(self.is_small & problem.paired)])
        self._lower_sides, lengths = len(lower), counts[self.cone]
        self._start = np.concatenate([[0], np.cumsum(lengths)])

        # The entries of the small cones, row by row, and again for the upper sides.
        entry = np.zeros(0, np.intp)
        if len(lower):
            is_wanted = np.zeros(first_row + problem.C.shape[0], bool)
            is_wanted[ranges(first_row + start[lower], np.diff(start)[lower])] = True
            entry = np.flatnonzero(is_wanted[constraints.row])
            entry = entry[np.argsort(constraints.row[entry], kind="stable")]
            own = counts * self.is_small
            entry = entry[ranges((np.cumsum(own) - own)[self.cone], lengths)]
        self._side, self._source = constraints.row[entry] - first_row, constraints.source[entry]
        self._side[self._start[len(lower)] :] += problem.C.shape[0]
        self.variable = constraints.col[entry]
        self.pairs = [self.variable[entries] for entries in pairs(self._start)]

    def lay_out(self, node: np.ndarray, target: np.ndarray) -> Record:
        """`node` is by variable, and `target` has the place of each pair in the factor."""
        return Record(
            "cr_small_cones",
            count=len(self.cone),
            lower_sides=self._lower_sides,
            cone=self.cone,
            start=self._start,
            side=self._side,
            node=node[self.variable],
            source=self._source,
            target=target,
            value=Zeros(len(self.variable)),
            numbers=Zeros(_NUMBERS_OF_A_WEIGHT * len(self.cone)),
        )
