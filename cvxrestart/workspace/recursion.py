"""Linear maps as recursions, and their layout as the core's cr_map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from cvxrestart.core.layout import Record
from cvxrestart.presolve.hashing import marked

# Starting a run costs about as much as this many entries, so a shorter gap is filled with zeros.
_RUN_OVERHEAD = 4
# A plain matrix may be this much larger than the recursion. It rounds less, and a few of its rows
# can be read without computing the others.
_FLAT_ADVANTAGE = 3
_LARGEST_ADVANTAGED = 12_000  # entries; flash is then the greater concern
# Runs are shared if they agree to this many bits, since the stages of a Riccati recursion that has
# settled still differ by rounding.
_SHARED_BITS = 44


class Terms(NamedTuple):
    """A vector that is `matrix` times these `registers`."""

    matrix: np.ndarray
    registers: np.ndarray

    @classmethod
    def of_rows(cls, rows: sp.csr_array) -> Terms:
        registers = np.unique(rows.indices)
        return cls(rows[:, registers].toarray(), registers)

    @classmethod
    def of_registers(cls, registers: np.ndarray) -> Terms:
        return cls(np.eye(len(registers)), registers)

    @classmethod
    def stack(cls, parts: Sequence[Terms]) -> Terms:
        registers = np.unique(np.concatenate([part.registers for part in parts]))
        blocks = [np.zeros((len(part.matrix), len(registers))) for part in parts]
        for block, part in zip(blocks, parts, strict=True):
            block[:, np.searchsorted(registers, part.registers)] = part.matrix
        return cls(np.vstack(blocks), registers)

    def times(self, factor: np.ndarray) -> Terms:
        return Terms(factor @ self.matrix, self.registers)


class RecursionBuilder:
    """Collects definitions of states, which are numbered after the inputs."""

    def __init__(self, inputs: int) -> None:
        self._inputs = self._registers = inputs
        self._definitions: list[Terms] = []

    def define(self, value: Terms) -> np.ndarray:
        """The registers that now hold the value."""
        self._definitions.append(value)
        self._registers += len(value.matrix)
        return np.arange(self._registers - len(value.matrix), self._registers)

    def finish(self, outputs: np.ndarray) -> Recursion:
        """With these registers as its outputs."""
        every = sp.eye_array(self._registers, format="csr")
        rows = [sp.csr_array(matrix) @ every[used] for matrix, used in self._definitions]
        return Recursion(self._inputs, sp.vstack([every[:0], *rows], format="csr"), every[outputs])


@dataclass(frozen=True)
class Recursion:
    """A linear map. The rows of `states` and `outputs` act on the registers [inputs | states], and
    each state depends only on those before it."""

    inputs: int
    states: sp.csr_array
    outputs: sp.csr_array

    def then(self, matrix: sp.sparray) -> Recursion:
        return replace(self, outputs=sp.csr_array(matrix @ self.outputs))

    def of_inputs(self, used: slice, places: int | None = None) -> Recursion:
        """With the other inputs at zero, and only the states that still matter. The inputs that are
        left come first among as many `places`, by default their own number."""
        kept = np.arange(self.inputs)[used]
        places = len(kept) if places is None else places
        size = self.outputs.shape[1]
        depends = sp.vstack([sp.csr_array((self.inputs, size)), self.states], format="csr")
        is_live = _reached(depends.T, kept) & _reached(depends, np.unique(self.outputs.indices))
        states = np.flatnonzero(is_live[self.inputs :])
        old = np.concatenate([kept, self.inputs + states])
        new = np.concatenate([np.arange(len(kept)), places + np.arange(len(states))])
        renumber = sp.csr_array((np.ones(len(old)), (old, new)), (size, places + len(states)))
        return Recursion(places, self.states[states] @ renumber, self.outputs @ renumber)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """Of a vector, or of the columns of a matrix."""
        states = self.states[:, : self.inputs] @ inputs
        if states.size:
            steps = sp.eye_array(len(states)) - self.states[:, self.inputs :]
            states = splu(sp.csc_array(steps), "NATURAL", diag_pivot_thresh=0).solve(states)
        return self.outputs @ np.concatenate([inputs, states])

    @cached_property
    def matrix(self) -> np.ndarray:
        return self(np.eye(self.inputs))

    def flattened(self) -> Recursion:
        return Recursion(self.inputs, sp.csr_array((0, self.inputs)), sp.csr_array(self.matrix))

    def or_flattened(self) -> Recursion:
        """Whichever form suits its size."""
        flat = self.flattened()
        affordable = max(min(_FLAT_ADVANTAGE * self._cost, _LARGEST_ADVANTAGED), self._cost)
        return flat if flat._cost <= affordable else self

    @cached_property
    def _rows(self) -> sp.csr_array:
        rows = sp.vstack([self.states, self.outputs], format="csr")
        rows.eliminate_zeros()
        rows.sort_indices()
        return rows

    @cached_property
    def _run_starts(self) -> np.ndarray:
        """The entries of `_rows` that begin a run, and then the number of entries."""
        after_gap = np.flatnonzero(np.diff(self._rows.indices) > _RUN_OVERHEAD + 1) + 1
        return np.union1d(self._rows.indptr, after_gap)

    @property
    def _cost(self) -> int:
        return self._rows.nnz + _RUN_OVERHEAD * len(self._run_starts)

    def laid_out(self) -> Record:
        rows, starts, states = self._rows, self._run_starts, self.states.shape[0]
        offsets: dict[bytes, int] = {}
        runs: list[tuple[int, int, int]] = []
        values: list[float] = []
        for first, end in zip(starts[:-1], starts[1:], strict=True):
            columns = rows.indices[first:end]
            run = np.zeros(columns[-1] - columns[0] + 1)
            run[columns - columns[0]] = rows.data[first:end]
            fraction, exponent = np.frexp(run)
            key = np.round(np.ldexp(fraction, _SHARED_BITS)).tobytes() + exponent.tobytes()
            if key not in offsets:
                offsets[key] = len(values)
                values += run.tolist()
            runs.append((columns[0], len(run), offsets[key]))
        return Record(
            "cr_map",
            inputs=self.inputs,
            states=states,
            outputs=self.outputs.shape[0],
            state_entries=rows.indptr[states],
            output_entries=rows.nnz - rows.indptr[states],
            start=np.searchsorted(starts, rows.indptr),
            runs=runs,
            values=values,
        )


def _reached(graph: sp.sparray, sources: np.ndarray) -> np.ndarray:
    """By node: whether a path leads to it from one of the sources."""
    size, edges = graph.shape[0], graph.tocoo()
    tails = np.concatenate([edges.row, np.full(len(sources), size)]).astype(np.int32)
    heads = np.concatenate([edges.col, sources]).astype(np.int32)
    rooted = sp.csr_array((np.ones(len(tails)), (tails, heads)), (size + 1, size + 1))
    return marked(breadth_first_order(rooted, size, return_predecessors=False), size + 1)[:size]
