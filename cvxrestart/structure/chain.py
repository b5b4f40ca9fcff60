"""Find the dynamics: a chain of equalities in which each link touches only the next.

A breadth-first search from the initial condition visits one time step after another, however the
model is spelled. Which rows are the initial condition is not known, so the plausible ones are tried,
and the search that finds the most steps of one size wins.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from cvxrestart.structure.problem import (
    ConeProblem,
    Hints,
    Mismatch,
    constant_part,
    depends_on_parameters,
    row_numbers,
)

UNREACHED = -1
_MOST_GUESSES = 5  # of each kind


@dataclass(frozen=True)
class Chain:
    """Level k holds what step k - 1 of the dynamics brings in: its input, and the next state."""

    level: np.ndarray  # by variable
    steps: int
    width: int  # equalities in a step
    regular: int  # steps of exactly that width
    coverage: float  # the share of the equalities that lie in the steps
    forwardness: float

    @property
    def merit(self) -> tuple[float, float]:
        return self.regular**2 * self.width, self.forwardness

    @property
    def convincing(self) -> bool:
        return self.coverage >= 0.6 and 3 * self.regular >= self.steps > 0


class _Graph:
    """Variables and equalities, joined where one appears in the other."""

    def __init__(self, pattern: sp.csr_array, ignored_rows: np.ndarray, hubs: np.ndarray) -> None:
        self.rows, self.variables = pattern.shape
        row, col = row_numbers(pattern), pattern.indices
        used = ~ignored_rows[row] & ~hubs[col]
        row, col = row[used], col[used]
        self.length = np.bincount(row, minlength=self.rows)
        self.links = self.length > 1
        degree = np.bincount(col[self.links[row]], minlength=self.variables)
        self.fanout = np.bincount(row, degree[col], self.rows)
        ends = np.r_[row, self.rows + col], np.r_[self.rows + col, row]
        size = self.rows + self.variables
        ends32 = tuple(end.astype(np.int32) for end in ends)
        self.edges = sp.csr_array((np.ones(2 * len(row)), ends32), (size, size))

    def distances(self, seeds: np.ndarray) -> np.ndarray:
        """In rows passed, for the rows and then the variables."""
        steps = dijkstra(self.edges, indices=seeds, unweighted=True, min_only=True)
        return np.where(np.isfinite(steps), steps / 2, UNREACHED).astype(np.intp)

    def search(self, seeds: np.ndarray) -> Chain:
        pinned = not self.links[seeds].any()
        level = self.distances(seeds)
        level[level >= 0] += not pinned
        row_level, level = level[: self.rows], level[self.rows :]
        counted = self.links.copy()
        counted[seeds] = not pinned
        counts = np.bincount(row_level[counted & (row_level > 0)], minlength=2)[1:]
        narrowest = max(counts[:2].min(), 1)
        steps = int(np.argmin(np.append((counts >= narrowest) & (counts <= 4 * narrowest), False)))
        frequency = np.bincount(counts[:steps], minlength=1)
        width = int(np.argmax(frequency))
        if steps == len(counts) and counts[-1] < width:
            steps -= 1  # only outputs of the last state
        regular = int(frequency[width])
        if regular == 1 and not (pinned and len(counts) == 1 and len(seeds) == width):
            steps = 0
        coverage = counts[:steps].sum() / max(counted.sum(), 1)
        # An initial state appears in more equalities than a final one does.
        forwardness = self.fanout[seeds].mean() if pinned else 1.001
        return Chain(level, steps, width, regular * (steps > 0), coverage, forwardness)


def find_chain(problem: ConeProblem, hints: Hints) -> Chain | Mismatch:
    """`hints` are by variable and row of this problem."""
    pattern = problem.A.pattern[: problem.zero]
    length = np.diff(pattern.indptr)
    if not (length > 1).any():
        return Mismatch("no equality links variables, as dynamics would")
    degree = np.bincount(pattern.indices, minlength=problem.variables)
    # A name that could not be removed hangs off the chain, and so does its definition.
    names = hints.lifted & (np.bincount(problem.A.pattern.indices, minlength=len(degree)) == 1)
    definitions, no_hubs = pattern @ names.astype(float) > 0, np.zeros(len(degree), bool)
    # Holding an input, or a parameter of the plant, takes a short cut along the chain.
    hubs = degree > 2 * np.quantile(degree[degree > 0], 0.7) + 1
    variants = [(definitions, no_hubs)]
    variants += [(definitions | (length == 2), no_hubs)] * bool((length == 2).any())
    variants += [(definitions, hubs)] * bool(hubs.any())

    graphs, found = [], []
    for ignored, skipped in variants:
        graphs.append(graph := _Graph(pattern, ignored, skipped))
        chains = (graph.search(seeds) for seeds in _beginnings(problem, hints, graph))
        found += [chain for chain in chains if chain.convincing]
        if any(chain.regular * chain.width >= 0.7 * graph.links.sum() for chain in found):
            break
    if not found and graphs[0].links.any():
        found = [c for c in _from_the_ends(graphs[0]) if c.convincing and c.regular >= 3]
    if not found:
        return Mismatch("the equalities do not form a chain of steps of one size")
    return max(found, key=lambda chain: chain.merit)


def _beginnings(problem: ConeProblem, hints: Hints, graph: _Graph) -> Iterator[np.ndarray]:
    """Sets of rows that may be the initial condition, the likeliest first."""
    b = problem.b[: problem.zero]
    fed, pins = depends_on_parameters(b), graph.length == 1
    parameter = np.full(problem.zero, -1)
    np.maximum.at(parameter, row_numbers(b), hints.parameter[b.indices])
    guesses = [pins & fed, pins]
    for label, allowed in (
        (parameter, pins & fed),
        (hints.constraint[: problem.zero], pins),
        (parameter, fed),
    ):
        values, first, counts = np.unique(label[allowed], return_index=True, return_counts=True)
        likeliest = values[np.lexsort((first, -counts))[:_MOST_GUESSES]]
        guesses += [allowed & (label == value) for value in likeliest]
    guesses += [fed, constant_part(b) != 0]
    if len(np.unique(hints.constraint[: problem.zero][pins])) > 2:
        distance = graph.distances(np.flatnonzero(pins)[:1])[: graph.rows]
        near = distance <= distance.max() / 2
        guesses += [pins & near, pins & ~near]
    seen = set()
    for guess in guesses:
        seeds = np.flatnonzero(guess & (graph.length > 0))
        if len(seeds) and seeds.tobytes() not in seen:
            seen.add(seeds.tobytes())
            yield seeds


def _from_the_ends(graph: _Graph) -> Iterator[Chain]:
    """With a free initial state, as in estimation, start from the rows that are farthest away."""
    seeds = np.flatnonzero(graph.links)[-1:]
    for _ in range(2):
        distance = np.where(graph.links, graph.distances(seeds)[: graph.rows], UNREACHED)
        seeds = np.flatnonzero(distance == distance.max())
        yield graph.search(seeds)
