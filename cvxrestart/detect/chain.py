"""Find the dynamics: a chain of equalities in which each link touches only the next.

A breadth-first search from the initial condition visits one time step after another, however the
model is spelled. Which rows are the initial condition is not known, so the plausible ones are
tried, and the search that finds the most steps of one size wins.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cvxrestart.presolve.hashing import fingerprint, firsts, marked, totals
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.problem import ConeProblem, Hints, constant_part, depends_on_parameters
from cvxrestart.presolve.sparse import Sparse, selection

UNREACHED = -1
BORDER = -2
REACH = 2  # stages that a coupling may span within the band; a second difference spans two
_MOST_GUESSES = 5  # of each kind


class Chain(NamedTuple):
    """Level k holds what step k - 1 of the dynamics brings in: its input, and the next state."""

    level: np.ndarray  # by variable; an artificial reference at the end of the chain is BORDER
    steps: int
    width: int  # equalities in a step
    regular: int  # steps that repeat an earlier one, and the first
    coverage: float  # the share of the equalities that lie in the steps or in the reference
    fit: float  # above 1 if the cost ties the steps to a reference, below 1 if to each other
    forwardness: (
        float  # the share of the equalities that hand a state of their own to the next step
    )
    position: float  # of its first variables; an initial state tends to be written first
    exact: bool  # its steps are all alike, and hold every equality but the first state's

    @property
    def convincing(self) -> bool:
        return self.coverage >= 0.6 and 2 * self.regular >= self.steps > 0

    @property
    def merit(self) -> tuple[float, ...]:
        length = self.steps * self.coverage**2 * self.fit
        return length * (2 + self.forwardness), self.regular, -self.position


def stages_reached(pattern: Sparse, level: np.ndarray, distance: int = 0) -> np.ndarray:
    """By variable: with how many stages the cost couples it, of those `distance` or more back."""
    row, stage = pattern.row, level[pattern.indices]
    counted = (stage >= 0) & ((stage <= level[row] - distance) | (level[row] < 0))
    row = row[counted]
    return np.bincount(row[firsts(row * (len(level) + 2) + stage[counted])], minlength=len(level))


class _Graph:
    """Variables and equalities, joined where one appears in the other."""

    def __init__(self, problem: ConeProblem, pattern: Sparse, used: np.ndarray) -> None:
        self.cost, (self.rows, self.variables) = problem.P.pattern, pattern.shape
        self.row, self.col = pattern.row[used], pattern.indices[used]
        self.length = np.bincount(self.row, minlength=self.rows)
        self.links = self.length > 1

    def distances(self, seeds: np.ndarray) -> np.ndarray:
        """In rows passed, for the rows and then the variables."""
        root, col = self.rows + self.variables, self.rows + self.col
        tails = np.concatenate([self.row, col, np.full(len(seeds), root)])
        edges = selection(tails, np.concatenate([col, self.row, seeds]), (root + 1, root + 1))
        order, parent = breadth_first_order(edges.narrowed(), root)
        depth, parents = [-1] * (root + 1), parent.tolist()
        for node in order[1:].tolist():
            depth[node] = depth[parents[node]] + 1
        return np.array(depth[:-1]) // 2

    def components(self) -> np.ndarray:
        """By row: a label that it shares with the rows that it is connected to."""
        nodes = self.rows + self.variables
        edges = selection(self.row, self.rows + self.col, (nodes, nodes))
        return connected_components(edges.narrowed(), directed=False)[1][: self.rows]

    def handing_on(self, seeds: np.ndarray) -> np.ndarray:
        """The rows that hand a state of their own to the next step, if `seeds` are the first."""
        level = self.distances(seeds)
        level[level >= 0] += 1
        return self._explicit_rows(level[: self.rows], level[self.rows :])[1]

    def search(self, seeds: np.ndarray, stepped: bool = False) -> Chain:
        """`stepped` says that the seeds are a first step even if each only pins a variable."""
        pinned = not (stepped or self.links[seeds].any())
        level = self.distances(seeds)
        level[level >= 0] += not pinned
        row_level, level = level[: self.rows], level[self.rows :]
        counted = self.links.copy()
        counted[seeds] = not pinned
        counts = np.bincount(row_level[counted & (row_level > 0)], minlength=2)[1:].tolist()
        fresh = np.bincount(level[level > 0], minlength=len(counts) + 1)[1:].tolist()

        end, fit = self._find_reference(level, len(counts))
        level[level > end] = BORDER
        steps = _count_steps(counts[:end], fresh)
        trailing = [count for count in counts[steps:end][:REACH] if count <= counts[steps - 1]]
        covered = sum(counts[:steps]) + sum(trailing) + sum(counts[end:])
        sizes = set(zip(counts[:steps], fresh, strict=False))
        exact = len(sizes) == 1 and sum(counts[:steps]) + len(seeds) == np.count_nonzero(
            self.length
        )
        regular = _count_regular(counts[:steps], fresh, len(seeds) * pinned)
        defining, handing_on = self._explicit_rows(row_level, level)
        if 0 < steps <= 2 and np.sum(row_level[defining] == steps) < counts[steps - 1]:
            regular = 0
        if not exact and not self._steps_are_alike(row_level * counted, steps, pinned):
            regular = 0
        width, total = Counter(counts[:steps] or [0]).most_common(1)[0][0], max(sum(counts), 1)
        coverage, forwardness = covered / max(counted.sum(), 1), handing_on.sum() / total
        position = self.col[marked(seeds, self.rows)[self.row]].mean()
        return Chain(level, steps, width, regular, coverage, fit, forwardness, position, exact)

    def _steps_are_alike(self, row_level: np.ndarray, steps: int, pinned: bool) -> bool:
        """Sparse equalities can fall into levels of one size by chance, but not with equal rows."""
        first = 1 if pinned else 2  # a first step that holds the initial state has shorter rows
        inside = (row_level >= first) & (row_level <= steps)
        prints = totals(row_level[inside], fingerprint(self.length[inside]), steps + 1).tolist()
        later = range(first + 1, steps + 1)
        return 3 * sum(prints[k] in prints[max(k - 4, first) : k] for k in later) >= len(later)

    def _find_reference(self, level: np.ndarray, depth: int) -> tuple[int, float]:
        """An artificial reference looks like further steps, but the cost ties it to all of them.

        Returns the last level before it, and the chain's `fit`.
        """
        reached = stages_reached(self.cost, level, REACH)
        hubs = level[(reached >= 2) & (level >= 0)]
        if ((level[self.cost.row] == 2) & (level[self.cost.indices] == 0)).any() and depth <= 4:
            return 1, 2.0  # after a single step, there is only the initial state to tie it to
        if not len(hubs):
            return depth, 1.0
        if hubs.min() < max(depth - 6, (depth + 1) // 3, 3) or 3 * reached.max() < hubs.min():
            return depth, 0.5
        return int(hubs.min()) - 1, 2.0

    def _explicit_rows(
        self, row_level: np.ndarray, level: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those with a new variable of their own, as in x+ = Ax + Bu; those that hand it on."""
        row, col = self.row, self.col
        lag = row_level[row] - level[col]
        own = (lag == 0) & (row_level[row] > 0)
        alone = own & (np.bincount(col[own], minlength=self.variables) == 1)[col]
        needed = marked(col[lag > 0], self.variables)[col]
        return marked(row[alone], self.rows), marked(row[alone & needed], self.rows)


def _count_regular(counts: list[int], fresh: list[int], pins: int) -> int:
    """One step or two hardly repeat, so they must look like dynamics in other ways."""
    if len(counts) == 1:
        return fresh[0] > counts[0] == pins
    if len(counts) == 2 and pins:
        return 2 * (pins <= counts[0] <= counts[1])
    if len(counts) == 2:
        return 2 * (counts[0] == counts[1] and fresh[0] == fresh[1] > counts[1])
    return 1 + sum(count in counts[max(k - 4, 0) : k] for k, count in enumerate(counts))


def _count_steps(counts: list[int], fresh: list[int]) -> int:
    """Outputs and delayed inputs hang off each step, and trail past the last in thinner levels."""
    steps = 0
    for k, count in enumerate(counts):
        if not count or not fresh[k] or count > 4 * max(counts[:2]):
            break
        recent = counts[max(steps - 4, min(steps - 1, 2), 0) : steps]
        lasting = k > REACH and counts[k - REACH : k] == [count] * REACH
        if count * (2 if lasting else 1) >= min(recent, default=0):
            steps = k + 1
        if fresh[k] < count / 2:  # too few unknowns for another state
            break
    return steps


def find_chain(problem: ConeProblem, hints: Hints) -> Chain | Mismatch:
    """`hints` are by variable and row of this problem."""
    pattern = problem.A.pattern.between(0, problem.zero)
    if not (pattern.lengths > 1).any():
        return Mismatch("no equality links variables, as dynamics would")
    graphs, found = [], []
    for used in _variants(problem, pattern, hints):
        graphs.append(graph := _Graph(problem, pattern, used))
        for seeds, stepped in _beginnings(problem, hints, graph):
            chain = graph.search(seeds, stepped)
            if chain.convincing and chain.exact:
                return chain
            found += [chain] if chain.convincing else []
    # Where only some of several plants have an initial condition, the others were not reached.
    linked = graphs[0].col[graphs[0].links[graphs[0].row]]
    if len(linked) and all((chain.level[linked] == UNREACHED).any() for chain in found):
        found += [c for c in _from_the_ends(graphs[0]) if c.convincing and c.regular >= 3]
    if not found:
        return Mismatch("the equalities do not form a chain of steps of one size")
    return max(found, key=lambda chain: chain.merit)


def _variants(problem: ConeProblem, pattern: Sparse, hints: Hints) -> Iterator[np.ndarray]:
    """Which entries of the equalities to follow."""
    row, col, n = pattern.row, pattern.indices, problem.variables
    # A name that could not be removed hangs off the chain, and so does its definition.
    names = hints.lifted & (np.bincount(problem.A.pattern.indices, minlength=n) == 1)
    used = ~marked(row[names[col]], problem.zero)[row]
    yield used
    # Holding an input, or a parameter of the plant, takes a short cut along the chain.
    constraint = hints.constraint[row]
    longer = marked(constraint[pattern.lengths[row] > 2], constraint.max() + 1)
    copies = (pattern.lengths[row] == 2) & ~longer[constraint] & (problem.b.lengths[row] == 0)
    if copies.any():
        yield used & ~copies
    degree = np.bincount(col, minlength=n)
    degrees = np.sort(degree[degree > 0])
    hubs = degree > 2 * degrees[len(degrees) * 7 // 10] + 1
    if hubs.any():
        yield used & ~hubs[col]


def _beginnings(
    problem: ConeProblem, hints: Hints, graph: _Graph
) -> Iterator[tuple[np.ndarray, bool]]:
    """Sets of rows that may be the initial condition or the first step, the likeliest first."""
    b, seen = problem.b.between(0, problem.zero), set()
    # With the initial state written into the first step, a row without an input only pins.
    constraint = hints.constraint[: graph.rows]
    stepping = marked(constraint[graph.links], constraint.max() + 1)[constraint]
    stepping &= np.bincount(b.row[b.indices < problem.slots - 1], minlength=graph.rows) > 1
    for guess in _guesses(b, hints, graph):
        seeds = np.flatnonzero(guess & (graph.length > 0))
        if len(seeds) and seeds.tobytes() not in seen:
            seen.add(seeds.tobytes())
            yield seeds, bool(stepping[seeds].any())


def _guesses(b: Sparse, hints: Hints, graph: _Graph) -> Iterator[np.ndarray]:
    fed, pins = depends_on_parameters(b), graph.length == 1
    yield pins & fed
    yield pins
    parameter, constraint = hints.parameter[b.indices], hints.constraint[: graph.rows]
    for number in _commonest(parameter[(parameter >= 0) & pins[b.row]]):
        yield pins & marked(b.row[parameter == number], graph.rows)
    for number in _commonest(constraint[pins]):
        yield pins & (constraint == number)
    for number in _commonest(parameter[parameter >= 0]):
        yield marked(b.row[parameter == number], graph.rows)
    yield fed
    yield constant_part(b) != 0
    if len(set(constraint[pins].tolist())) > 2:
        distance = graph.distances(np.flatnonzero(pins)[:1])[: graph.rows]
        near = distance <= distance.max() / 2
        yield pins & near
        yield pins & ~near


def _commonest(labels: np.ndarray) -> Iterator[int]:
    return islice((label for label, _ in Counter(labels.tolist()).most_common()), _MOST_GUESSES)


def _from_the_ends(graph: _Graph) -> Iterator[Chain]:
    """With a free initial state, as in estimation, start from the rows that are farthest away.

    Independent axes or plants are components of the graph, and each has two ends of its own.
    """
    uses = np.bincount(graph.col[graph.links[graph.row]])
    if uses.max() == graph.links.sum():  # every row is next to every other
        return
    component = graph.components()

    def one_of_each(rows: np.ndarray) -> np.ndarray:
        return rows[firsts(component[rows])]

    def farthest(seeds: np.ndarray) -> np.ndarray:
        distance = np.where(graph.links, graph.distances(seeds)[: graph.rows], UNREACHED)
        depth = np.zeros(component.max() + 1, int)
        np.maximum.at(depth, component, distance)
        long = 2 * depth >= depth.max()  # the others are equalities beside the dynamics
        return np.flatnonzero((distance == depth[component]) & long[component])

    # From the middle of a chain, both of its ends are the farthest.
    end = farthest(one_of_each(farthest(one_of_each(np.flatnonzero(graph.links)))))
    ends = end, farthest(end)
    if len(one_of_each(end)) > 1:
        # The order of the rows need not agree between plants, so turn each to run forwards.
        first, second = (np.bincount(component, graph.handing_on(seeds)) for seeds in ends)
        turned = (second > first)[component]
        yield graph.search(np.r_[ends[0][~turned[ends[0]]], ends[1][turned[ends[1]]]])
    for seeds in ends:
        yield graph.search(seeds)
