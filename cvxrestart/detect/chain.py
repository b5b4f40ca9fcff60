"""Read the levels of one search as steps of the dynamics, and judge how well they fit.

The thresholds are heuristics. A wrong verdict costs a slower factor or warm start, and never an
answer. tests/structure has the spellings and the counterexamples that they must tell apart.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from cvxrestart.detect.graph import EqualityGraph
from cvxrestart.presolve.hashing import fingerprint, firsts, marked, totals
from cvxrestart.presolve.sparse import Sparse

BORDER = -2
REACH = 2  # stages that a coupling may span within the band; a second difference spans two

# When levels count as dynamics.
_LEAST_COVERAGE = 0.6  # most equalities are in the chain, with room for outputs and definitions
_LEAST_REGULAR_SHARE = 0.5  # of the steps; both ends and a control horizon may differ from the rest
_ALIKE_ONE_IN = 3  # steps repeat the lengths of another's rows, which chance hardly ever does
_PERIOD = 4  # steps back that a step may find its like, since move blocking alternates their sizes
_SHORT_CHAIN = 2  # steps, up to which nothing repeats, so that other evidence must decide

# Where the steps end.
_OPENING_LEVELS = 2  # may be thin, while the search spreads from the initial condition
_MOST_GROWTH = 4  # over the opening levels; a search of a general sparse matrix fans out faster
_LASTING_SHARE = 0.5  # of the usual size, for a thinner level that lasts, as past a control horizon
_LEAST_NEW_VARIABLES = 0.5  # for each row of a level; with fewer it is a terminal condition

# An artificial reference, which the cost ties to all the steps.
_LEAST_TRACKED_STAGES = 2  # a variable that the cost ties to one distant stage is no reference
_TRACKED_ONE_IN = 3  # stages at least are tied to a reference; the others may have no weight
_DEEPEST_REFERENCE = 6  # levels that the equalities of a steady state or of harmonics take up
_CHAIN_ONE_IN = 3  # levels at least come before the reference
_EARLIEST_REFERENCE = REACH + 1  # before it, no variable is distant from two stages
_DEEPEST_SINGLE_STEP = 4  # levels of one step together with its reference

# Ranking the chains of different searches.
_REFERENCE_FIT = 2.0  # cutting a reference off shortens the chain, which must not lose by that
_TANGLED_FIT = 0.5  # a cost that ties distant steps suggests a search from the wrong place
_BACKWARD_WEIGHT = 2  # against 3 for a chain that runs forwards, which is otherwise the same


class Chain(NamedTuple):
    """Level k holds what step k - 1 of the dynamics brings in: its input, and the next state."""

    level: np.ndarray  # by variable; an artificial reference at the end of the chain is BORDER
    steps: int
    width: int  # equalities in a step
    regular: int  # steps that repeat an earlier one, and the first
    coverage: float  # the share of the equalities that lie in the steps or in the reference
    fit: float  # above 1 if the cost ties the steps to a reference, below 1 if to each other
    forwardness: float  # the share of the equalities that hand a state on to the next step
    position: float  # of its first variables; an initial state tends to be written first
    exact: bool  # its steps are all alike, and hold every equality but the first state's

    @property
    def convincing(self) -> bool:
        is_regular = self.regular >= _LEAST_REGULAR_SHARE * self.steps
        return self.steps > 0 and is_regular and self.coverage >= _LEAST_COVERAGE

    @property
    def merit(self) -> tuple[float, ...]:
        """Coverage counts twice, so that leaving equalities out cannot buy a longer chain."""
        length = self.steps * self.coverage**2 * self.fit
        return length * (_BACKWARD_WEIGHT + self.forwardness), self.regular, -self.position


def stages_reached(pattern: Sparse, level: np.ndarray, distance: int = 0) -> np.ndarray:
    """By variable: with how many stages the cost couples it, of those `distance` or more back."""
    row, stage = pattern.row, level[pattern.indices]
    counted = (stage >= 0) & ((stage <= level[row] - distance) | (level[row] < 0))
    row, stage = row[counted], stage[counted]
    pairs = row * (int(stage.max(initial=0)) + 1) + stage
    return np.bincount(row[firsts(pairs)], minlength=len(level))


def follow_chain(
    graph: EqualityGraph, cost: Sparse, seeds: np.ndarray, is_step: bool = False
) -> Chain:
    """The chain that begins at the rows `seeds`. `cost` is the pattern of P.

    Seeds that are all pins are the initial condition, at level 0, unless `is_step` says otherwise.
    Any others are the first step, at level 1.
    """
    pinned = not (is_step or graph.is_link[seeds].any())
    row_level, level = graph.levels(seeds, first=0 if pinned else 1)
    counted = graph.is_link.copy()
    counted[seeds] = not pinned
    # From level 1 on: how many rows each has, and how many variables they bring in.
    sizes = np.bincount(row_level[counted & (row_level > 0)], minlength=2)[1:].tolist()
    new_variables = np.bincount(level[level > 0], minlength=len(sizes) + 1)[1:].tolist()

    end, fit = _find_reference(cost, level, depth=len(sizes))
    level[level > end] = BORDER
    steps = _count_steps(sizes[:end], new_variables)
    step_sizes = sizes[:steps]

    trailing = [size for size in sizes[steps:end][:REACH] if size <= sizes[steps - 1]]
    covered = sum(step_sizes) + sum(trailing) + sum(sizes[end:])
    one_shape = len(set(zip(step_sizes, new_variables, strict=False))) == 1
    exact = one_shape and sum(step_sizes) + len(seeds) == np.count_nonzero(graph.length)

    regular = _count_regular(step_sizes, new_variables, pins=len(seeds) if pinned else 0)
    defining, handing_on = graph.explicit_rows(row_level, level)
    if 0 < steps <= _SHORT_CHAIN and np.sum(row_level[defining] == steps) < step_sizes[-1]:
        regular = 0  # some row of the last step defines no state
    if not exact and not _steps_are_alike(graph, np.where(counted, row_level, 0), steps, pinned):
        regular = 0

    return Chain(
        level=level,
        steps=steps,
        width=Counter(step_sizes).most_common(1)[0][0] if steps else 0,
        regular=regular,
        coverage=covered / max(counted.sum(), 1),
        fit=fit,
        forwardness=handing_on.sum() / max(sum(sizes), 1),
        position=graph.col[marked(seeds, graph.rows)[graph.row]].mean(),
        exact=exact,
    )


def _find_reference(cost: Sparse, level: np.ndarray, depth: int) -> tuple[int, float]:
    """An artificial reference looks like further steps, but the cost ties it to all of them.

    Returns the last level before it, and the chain's `fit`.
    """
    # After a single step, there is only the initial state to tie it to.
    tied_to_start = (level[cost.row] == 2) & (level[cost.indices] == 0)
    if depth <= _DEEPEST_SINGLE_STEP and tied_to_start.any():
        return 1, _REFERENCE_FIT

    reached = stages_reached(cost, level, REACH)
    tracked_levels = level[(reached >= _LEAST_TRACKED_STAGES) & (level >= 0)]
    if not len(tracked_levels):
        return depth, 1.0
    start = int(tracked_levels.min())
    earliest = max(depth - _DEEPEST_REFERENCE, (depth + 1) // _CHAIN_ONE_IN, _EARLIEST_REFERENCE)
    if start < earliest or _TRACKED_ONE_IN * reached.max() < start:
        return depth, _TANGLED_FIT
    return start - 1, _REFERENCE_FIT


def _count_steps(sizes: list[int], new_variables: list[int]) -> int:
    """Outputs and delayed inputs hang off each step, and trail past the last in thinner levels."""
    steps, largest = 0, _MOST_GROWTH * max(sizes[:_OPENING_LEVELS], default=0)
    for k, size in enumerate(sizes):
        if size == 0 or new_variables[k] == 0 or size > largest:
            break
        # The usual size is the least of the last period, without the opening once it is over.
        since = max(steps - _PERIOD, min(steps - 1, _OPENING_LEVELS), 0)
        usual = min(sizes[since:steps], default=0)
        is_lasting = k > REACH and sizes[k - REACH : k] == [size] * REACH
        if size >= (_LASTING_SHARE * usual if is_lasting else usual):
            steps = k + 1
        if new_variables[k] < _LEAST_NEW_VARIABLES * size:
            break
    return steps


def _count_regular(sizes: list[int], new_variables: list[int], pins: int) -> int:
    """One step or two hardly repeat, so they must look like dynamics in other ways."""
    if not 0 < len(sizes) <= _SHORT_CHAIN:
        return 1 + sum(size in sizes[max(k - _PERIOD, 0) : k] for k, size in enumerate(sizes))
    if len(sizes) == 1:  # a row for each state, and inputs besides
        plausible = sizes[0] == pins and new_variables[0] > sizes[0]
    elif pins:  # at least a row for each state
        plausible = pins <= sizes[0] <= sizes[1]
    else:  # two equal steps with inputs
        plausible = sizes[0] == sizes[1] and new_variables[0] == new_variables[1] > sizes[1]
    return len(sizes) if plausible else 0


def _steps_are_alike(graph: EqualityGraph, row_level: np.ndarray, steps: int, pinned: bool) -> bool:
    """Sparse equalities can fall into levels of one size by chance, but not with equal rows."""
    first = 1 if pinned else 2  # a first step that holds the initial state has shorter rows
    inside = (row_level >= first) & (row_level <= steps)
    prints = totals(row_level[inside], fingerprint(graph.length[inside]), steps + 1).tolist()
    later = range(first + 1, steps + 1)
    repeats = sum(prints[k] in prints[max(k - _PERIOD, first) : k] for k in later)
    return _ALIKE_ONE_IN * repeats >= len(later)
