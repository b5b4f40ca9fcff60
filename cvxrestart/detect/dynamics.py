"""Find the dynamics: a chain of equalities in which each link touches only the next.

A breadth-first search from the initial condition visits one time step after another, however the
model is spelled. Which rows are the initial condition is not known, so the plausible ones are
tried, and the search that finds the most steps of one size wins.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cvxrestart.detect.chain import Chain, follow_chain
from cvxrestart.detect.graph import UNREACHED, EqualityGraph
from cvxrestart.presolve.hashing import firsts, marked
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.problem import ConeProblem, Hints, constant_part, depends_on_parameters
from cvxrestart.presolve.sparse import Sparse

_MOST_GUESSES = 5  # of each kind, as each costs a search
# A search from a free end has no initial condition to vouch for it, so its steps must repeat.
_LEAST_REGULAR_FROM_AN_END = 3
# Of the longest component's depth. The shorter ones are equalities beside the dynamics.
_LEAST_DEPTH_SHARE = 0.5
# A hub is in far more equalities than a state. States are in more than inputs, so the degree of a
# state is read off above the median.
_STATE_PERCENTILE = 70
_HUB_FACTOR = 2


def find_chain(problem: ConeProblem, hints: Hints) -> Chain | Mismatch:
    """`hints` are by variable and row of this problem."""
    pattern, cost = problem.A.support.between(0, problem.zero), problem.P.support
    if not (pattern.lengths > 1).any():
        return Mismatch("no equality links variables, as dynamics would")
    graphs, found = [], []
    for followed in _edges_to_follow(problem, pattern, hints):
        graph = EqualityGraph(pattern, followed)
        graphs.append(graph)
        for seeds, is_step in _beginnings(problem, hints, graph):
            chain = follow_chain(graph, cost, seeds, is_step)
            if chain.convincing and chain.exact:
                return chain
            if chain.convincing:
                found.append(chain)

    # Where only some of several plants have an initial condition, the others were not reached.
    whole = graphs[0]
    linked = whole.linked_variables()
    if len(linked) and all((chain.level[linked] == UNREACHED).any() for chain in found):
        for seeds in _free_ends(whole):
            chain = follow_chain(whole, cost, seeds)
            if chain.convincing and chain.regular >= _LEAST_REGULAR_FROM_AN_END:
                found.append(chain)
    if not found:
        return Mismatch("the equalities do not form a chain of steps of one size")
    return max(found, key=lambda chain: chain.merit)


def _edges_to_follow(problem: ConeProblem, pattern: Sparse, hints: Hints) -> Iterator[np.ndarray]:
    """Masks of the equalities' entries: nearly all, and then without each kind of short cut."""
    row, col, n = pattern.row, pattern.indices, problem.variables
    # A name that could not be removed hangs off the chain, and so does its definition.
    is_name = hints.lifted & (problem.A.column_counts == 1)
    followed = ~marked(row[is_name[col]], problem.zero)[row]
    yield followed

    # Holding an input, as in u[k] == u[0], is a constraint whose rows only copy a variable.
    constraint, length = hints.constraint[row], pattern.lengths[row]
    has_longer_rows = marked(constraint[length > 2], constraint.max() + 1)[constraint]
    copies = (length == 2) & ~has_longer_rows & (problem.b.lengths[row] == 0)
    if copies.any():
        yield followed & ~copies

    # A variable that every step holds, such as a constant disturbance, joins all of them.
    degree = np.bincount(col, minlength=n)
    degrees = np.sort(degree[degree > 0])
    state_degree = degrees[len(degrees) * _STATE_PERCENTILE // 100]
    is_hub = degree > _HUB_FACTOR * state_degree + 1
    if is_hub.any():
        yield followed & ~is_hub[col]


def _beginnings(
    problem: ConeProblem, hints: Hints, graph: EqualityGraph
) -> Iterator[tuple[np.ndarray, bool]]:
    """Each guess once, and whether its rows are a first step even if they look like pins."""
    b = problem.b.between(0, problem.zero)
    # With the initial state written into the first step, a row without an input is a pin. But it
    # shares its constraint with links, and several entries of theta feed it.
    constraint = hints.constraint[: graph.rows]
    is_step = marked(constraint[graph.is_link], constraint.max() + 1)[constraint]
    is_step &= np.bincount(b.row[b.indices < problem.slots - 1], minlength=graph.rows) > 1
    seen = set()
    for guess in _guesses(b, hints, graph):
        seeds = np.flatnonzero(guess & (graph.length > 0))
        if len(seeds) and seeds.tobytes() not in seen:
            seen.add(seeds.tobytes())
            yield seeds, bool(is_step[seeds].any())


def _guesses(b: Sparse, hints: Hints, graph: EqualityGraph) -> Iterator[np.ndarray]:
    """Masks of rows that may be the initial condition or the first step, the likeliest first."""
    fed, pins = depends_on_parameters(b), graph.length == 1
    yield pins & fed
    yield pins

    # Other pins, such as a terminal state, have another Parameter or another constraint.
    parameter, constraint = hints.parameter[b.indices], hints.constraint[: graph.rows]
    for number in _commonest(parameter[(parameter >= 0) & pins[b.row]]):
        yield pins & marked(b.row[parameter == number], graph.rows)
    for number in _commonest(constraint[pins]):
        yield pins & (constraint == number)

    # The initial state may be written into the first step, as a Parameter or as numbers.
    for number in _commonest(parameter[parameter >= 0]):
        yield marked(b.row[parameter == number], graph.rows)
    yield fed
    yield constant_part(b) != 0

    # Both ends may be pinned entry by entry, in more than a constraint each. Split them by place.
    if len(set(constraint[pins].tolist())) > 2:
        distance, _ = graph.levels(np.flatnonzero(pins)[:1])
        near = distance <= distance.max() / 2
        yield pins & near
        yield pins & ~near


def _commonest(labels: np.ndarray) -> list[int]:
    return [label for label, _ in Counter(labels.tolist()).most_common(_MOST_GUESSES)]


def _free_ends(graph: EqualityGraph) -> Iterator[np.ndarray]:
    """With a free initial state, as in estimation, start from the rows that are farthest away.

    Independent axes or plants are components of the graph, and each has two ends of its own.
    """
    if np.bincount(graph.linked_variables()).max() == graph.is_link.sum():
        return  # every row is next to every other
    component = graph.components()

    def one_of_each(rows: np.ndarray) -> np.ndarray:
        return rows[firsts(component[rows])]

    def farthest(seeds: np.ndarray) -> np.ndarray:
        distance = np.where(graph.is_link, graph.levels(seeds)[0], UNREACHED)
        depth = np.zeros(component.max() + 1, int)
        np.maximum.at(depth, component, distance)
        is_long = depth >= _LEAST_DEPTH_SHARE * depth.max()
        return np.flatnonzero((distance == depth[component]) & is_long[component])

    def forwardness(seeds: np.ndarray) -> np.ndarray:
        """By component: the rows that hand a state on, if the seeds are the first step."""
        _, handing_on = graph.explicit_rows(*graph.levels(seeds, first=1))
        return np.bincount(component, handing_on)

    # From the middle of a chain, both of its ends are the farthest. From one, only the other is.
    either_end = farthest(one_of_each(np.flatnonzero(graph.is_link)))
    one_end = farthest(one_of_each(either_end))
    other_end = farthest(one_end)
    if len(one_of_each(one_end)) > 1:
        # The order of the rows need not agree between plants, so turn each to run forwards.
        turned = (forwardness(other_end) > forwardness(one_end))[component]
        yield np.concatenate([one_end[~turned[one_end]], other_end[turned[other_end]]])
    yield one_end
    yield other_end
