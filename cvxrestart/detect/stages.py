"""Place every variable in a stage of the band, or in the border that couples the stages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxrestart.detect.chain import BORDER, REACH, Chain, stages_reached
from cvxrestart.detect.dynamics import find_chain
from cvxrestart.detect.graph import UNREACHED
from cvxrestart.detect.sets import SetProblem, leading_coefficients
from cvxrestart.presolve.hashing import fingerprint, marked, ordinals, totals
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.problem import ConeProblem, Hints
from cvxrestart.presolve.sparse import Sparse, row_numbers, selection

# Variables between a stage and the last that depends on it. Each level of nested atoms adds a few.
_LONGEST_ATTACHMENT = 12
# Each round moves one variable of every long coupling. One that needs more is a row of the border.
_BORDER_ROUNDS = 3
# With this many long constraints on a variable, it is cheaper in the border than they would be.
_LEAST_LONG_CONSTRAINTS = 3
# The border is dense in the factor. Up to this many variables and rows, that is always cheap.
_SMALL_BORDER = 64
# A larger one is worse than the general sparse factor if it is this many stages wide, or holds
# this many variables for each one in the band.
_WIDEST_BORDER_IN_STAGES = 32
_MOST_BORDER_PER_BAND = 3
_LEAST_TRACKING_STAGES = 2  # the cost ties a reference to several stages, if there are several
_AFTER_ALL_STAGES = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False, repr=False)
class Stages:
    horizon: int
    states: int
    level: np.ndarray  # by variable: its stage, or BORDER
    rank: np.ndarray  # by variable: which of its stage's variables it is
    artificial_reference: bool

    def of(self, columns: np.ndarray) -> Stages:
        return replace(self, level=self.level[columns], rank=self.rank[columns])

    @property
    def precedence(self) -> np.ndarray:
        """An order of the variables that is the same around every stage."""
        return np.lexsort((self.rank, self.level)).argsort()


def spans(groups: sp.csr_array, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last stage of the band in each row; the last is negative if there is none."""
    row, stage = row_numbers(groups), level[groups.indices]
    first, last = np.full(groups.shape[0], _AFTER_ALL_STAGES), np.full(groups.shape[0], BORDER)
    row, stage = row[stage >= 0], stage[stage >= 0]
    np.minimum.at(first, row, stage)
    np.maximum.at(last, row, stage)
    return first, last


def find_stages(problem: ConeProblem, hints: Hints) -> Stages | Mismatch:
    chain = find_chain(problem, hints)
    if isinstance(chain, Mismatch):
        return chain
    level, horizon = chain.level.copy(), chain.steps
    groups = _couplings(problem)
    _attach(groups, level)
    constraints = problem.rows - int(problem.soc.sum()) + len(problem.soc)
    _cover_long_couplings(groups, constraints, level)

    outside = level < 0
    first, last = spans(groups, level)
    width = outside.sum() + np.sum(last - first > REACH)
    if _border_is_too_wide(width, outside, horizon):
        return Mismatch(f"{width} variables and rows couple distant stages: too many for a border")
    artificial = bool((chain.level == BORDER).any())
    if outside.any() and not artificial:
        # A steady state that no terminal equality ties to the chain, but that the cost tracks.
        steady = ((last < 0) & (np.arange(len(last)) < problem.zero))[groups.row]
        reached = stages_reached(problem.P.pattern, level)
        tracked = outside & (reached >= min(horizon, _LEAST_TRACKING_STAGES))
        artificial = bool(tracked[groups.indices[steady]].any())
    # What nothing ties to a stage can go anywhere, and needs no border made for it.
    level[level == UNREACHED] = BORDER if (level == BORDER).any() else horizon
    return Stages(horizon, chain.width, level, _ranks(problem, hints, chain, level), artificial)


def _border_is_too_wide(width: int, outside: np.ndarray, horizon: int) -> bool:
    if width <= _SMALL_BORDER:
        return False
    in_band = np.sum(~outside)
    if width > _WIDEST_BORDER_IN_STAGES * in_band / horizon:
        return True
    return bool(outside.sum() > _MOST_BORDER_PER_BAND * in_band)


def _couplings(problem: ConeProblem) -> Sparse:
    """A row for each equality, inequality and cone, and for each pair that the cost couples."""
    sizes = np.concatenate([np.ones(problem.zero + problem.nonneg, np.intp), problem.soc])
    A, P = problem.A.pattern, problem.P.pattern
    above = np.flatnonzero(P.indices > P.row)
    pair = len(sizes) + np.arange(len(above))
    return selection(
        np.concatenate([np.arange(len(sizes)).repeat(sizes)[A.row], pair, pair]),
        np.concatenate([A.indices, P.row[above], P.indices[above]]),
        (len(sizes) + len(above), problem.variables),
    )


def _attach(groups: sp.csr_array, level: np.ndarray) -> None:
    """Slacks and the like join the stage that they act on; if they act on many, the border."""
    row, col = row_numbers(groups), groups.indices
    for _ in range(_LONGEST_ATTACHMENT):
        if not (level == UNREACHED).any():
            break
        first, last = spans(groups, level)
        local = (level[col] == UNREACHED) & (last[row] >= 0) & (last - first <= REACH)[row]
        if not local.any():
            break
        earliest, latest = np.full(len(level), _AFTER_ALL_STAGES), np.full(len(level), UNREACHED)
        np.minimum.at(earliest, col[local], last[row[local]])
        np.maximum.at(latest, col[local], last[row[local]])
        found = latest >= 0
        level[found] = np.where(latest - earliest > REACH, BORDER, latest)[found]


def _cover_long_couplings(groups: sp.csr_array, first_pair: int, level: np.ndarray) -> None:
    """Move to the border the variables behind couplings of distant stages.

    A long constraint can be a row of the border itself, so it only counts if there are several.
    """
    row, col = row_numbers(groups), groups.indices
    for _ in range(_BORDER_ROUNDS):
        first, last = spans(groups, level)
        long = (last - first > REACH)[row] & (level[col] >= 0)
        if not long.any():
            return
        degree = np.bincount(col[long], minlength=len(level))
        # Within each long coupling, first the variable that is in most of them, then the latest.
        order = np.lexsort((-level[col[long]], -degree[col[long]], row[long]))
        group, busiest = row[long][order], col[long][order]
        leads = np.r_[True, group[1:] != group[:-1]]
        in_cost = group >= first_pair
        moves = leads & (in_cost | (degree[busiest] >= _LEAST_LONG_CONSTRAINTS))
        level[busiest[moves]] = BORDER


def _ranks(problem: ConeProblem, hints: Hints, chain: Chain, level: np.ndarray) -> np.ndarray:
    """Tell a stage's variables apart.

    A Variable that runs along the horizon keeps its entries in one order. Those of a single stage
    are known by their size and by the part that they play.
    """
    owner, n = hints.variable, len(level)
    owners = selection(owner, np.arange(n), (owner.max() + 1, n))
    first, last = spans(owners, level)
    running = (last - first >= min(REACH + 1, chain.steps - 1))[owner]
    # A running Variable is known by its number, made negative to keep it apart from the sizes.
    role = np.where(running, -1 - owner, owners.lengths[owner])
    if not running.all():
        A, attached = problem.A.pattern, chain.level == UNREACHED
        row_level, stage = spans(A, level)[1][A.row], level[A.indices]
        # Rows of two variables are left out, as they hold an input and differ between stages.
        link = (A.row < problem.zero) & (A.lengths[A.row] > 2)
        counted = np.where(attached[A.indices], row_level >= 0, link & (row_level == stage))
        uses = np.bincount(owner[A.indices[counted]], minlength=len(first))[owner]
        traits = (np.where(running, 0, trait) for trait in (ordinals(owner), attached, uses))
        role = fingerprint(role, *traits)
        # States come before inputs that look the same.
        is_state = marked(A.indices[link & (row_level > stage)], n)
        order = np.argsort(~running & ~is_state, stable=True)
    else:
        order = np.arange(n)
    ordinal = np.empty(n, np.intp)
    ordinal[order] = ordinals(fingerprint(role, level)[order])
    return fingerprint(role, ordinal)


def successors(keys: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each item, the one with its key a stage later; itself if there is none."""
    own = fingerprint(keys, ordinals(fingerprint(keys, level))) + level.astype(np.uint64)
    wanted = own + np.uint64(1)
    order = np.argsort(own)
    match = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
    return np.where((own[match] == wanted) & (level >= 0), match, np.arange(len(own)))


def set_levels(problem: SetProblem, stages: Stages) -> tuple[np.ndarray, np.ndarray]:
    """The first and last stage of each row of C; a cone's rows have those of the whole cone."""
    first, last = spans(problem.C.pattern, stages.level)
    heads, rows = problem.cone_start[:-1], slice(problem.intervals, problem.cone_start[-1])
    if len(heads):
        sizes = np.diff(problem.cone_start)
        first[rows] = np.repeat(np.minimum.reduceat(first[: rows.stop], heads), sizes)
        last[rows] = np.repeat(np.maximum.reduceat(last[: rows.stop], heads), sizes)
    return first, last


def row_successors(problem: SetProblem, stages: Stages) -> np.ndarray:
    """For each row of C, the one that holds the same variables a stage later."""
    C = problem.C.pattern
    row, col, level = row_numbers(C), C.indices, set_levels(problem, stages)[1]
    lag = np.where(stages.level[col] >= 0, level[row] - stages.level[col], -1)
    keys = totals(row, fingerprint(stages.rank[col], lag), C.shape[0])
    if len(row) > len(problem.variable):  # rows other than bounds also differ in place and sign
        within, starts = np.zeros(C.shape[0], np.intp), problem.cone_start
        cones = np.arange(starts[0], starts[-1])
        within[cones] = 1 + cones - starts[starts.searchsorted(cones, side="right") - 1]
        keys = fingerprint(keys, within, leading_coefficients(problem.C, stages.precedence) > 0)
    return successors(keys, level)
