"""Place every variable in a stage of the band, or in the border that couples the stages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxrestart.detect.chain import BORDER, REACH, UNREACHED, Chain, find_chain, stages_reached
from cvxrestart.detect.sets import SetProblem, leading_coefficients
from cvxrestart.presolve.hashing import fingerprint, marked, ordinals, totals
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.problem import ConeProblem, Hints
from cvxrestart.presolve.sparse import Sparse, row_numbers, selection

_LONGEST_ATTACHMENT = 12  # variables between a stage and the last that depends on it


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
    first, last = np.full(groups.shape[0], len(level)), np.full(groups.shape[0], BORDER)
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
    _cover_long_couplings(groups, problem.rows - int(problem.soc.sum()) + len(problem.soc), level)

    outside, typical = level < 0, np.sum(level >= 0) / horizon
    first, last = spans(groups, level)
    width = outside.sum() + np.sum(last - first > REACH)
    if width > max(32 * typical, 64) or (width > 64 and outside.sum() > 3 * np.sum(~outside)):
        return Mismatch(f"{width} variables and rows couple distant stages: too many for a border")
    artificial = bool((chain.level == BORDER).any())
    if outside.any() and not artificial:
        # A steady state that no terminal equality ties to the chain, but that the cost tracks.
        steady = ((last < 0) & (np.arange(len(last)) < problem.zero))[groups.row]
        tracked = outside & (stages_reached(problem.P.pattern, level) >= min(horizon, 2))
        artificial = bool(tracked[groups.indices[steady]].any())
    level[level == UNREACHED] = BORDER if (level == BORDER).any() else horizon
    return Stages(horizon, chain.width, level, _ranks(problem, hints, chain, level), artificial)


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
    for _ in range(_LONGEST_ATTACHMENT if (level == UNREACHED).any() else 0):
        first, last = spans(groups, level)
        local = (level[col] == UNREACHED) & (last[row] >= 0) & (last - first <= REACH)[row]
        if not local.any():
            break
        earliest, latest = np.full(len(level), len(level)), np.full(len(level), UNREACHED)
        np.minimum.at(earliest, col[local], last[row[local]])
        np.maximum.at(latest, col[local], last[row[local]])
        found = latest >= 0
        level[found] = np.where(latest - earliest > REACH, BORDER, latest)[found]


def _cover_long_couplings(groups: sp.csr_array, first_pair: int, level: np.ndarray) -> None:
    """Move to the border the variables behind couplings of distant stages.

    A long constraint can be a row of the border itself, so it only counts if there are several.
    """
    row, col = row_numbers(groups), groups.indices
    for _ in range(3):
        first, last = spans(groups, level)
        long = (last - first > REACH)[row] & (level[col] >= 0)
        if not long.any():
            return
        degree = np.bincount(col[long], minlength=len(level))
        order = np.lexsort((-level[col[long]], -degree[col[long]], row[long]))
        group, busiest = row[long][order], col[long][order]
        leads = np.r_[True, group[1:] != group[:-1]]
        level[busiest[leads & ((group >= first_pair) | (degree[busiest] >= 3))]] = BORDER


def _ranks(problem: ConeProblem, hints: Hints, chain: Chain, level: np.ndarray) -> np.ndarray:
    """Tell a stage's variables apart.

    A Variable that runs along the horizon keeps its entries in one order. Those of a single stage
    are known by their size and by the part that they play.
    """
    owner, n = hints.variable, len(level)
    owners = selection(owner, np.arange(n), (owner.max() + 1, n))
    first, last = spans(owners, level)
    running = (last - first >= min(REACH + 1, chain.steps - 1))[owner]
    role = np.where(running, -1 - owner, owners.lengths[owner])
    if not running.all():
        A, attached = problem.A.pattern, chain.level == UNREACHED
        row_level, stage = spans(A, level)[1][A.row], level[A.indices]
        link = (A.row < problem.zero) & (A.lengths[A.row] > 2)
        counted = np.where(attached[A.indices], row_level >= 0, link & (row_level == stage))
        uses = np.bincount(owner[A.indices[counted]], minlength=len(first))[owner]
        role = fingerprint(role, *(~running * f for f in (ordinals(owner), attached, uses)))
        # States come before inputs that look the same.
        order = np.argsort(
            ~running & ~marked(A.indices[link & (row_level > stage)], n), stable=True
        )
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
    C = problem.C.pattern
    row, col, level = row_numbers(C), C.indices, set_levels(problem, stages)[1]
    lag = np.where(stages.level[col] >= 0, level[row] - stages.level[col], -1)
    keys = totals(row, fingerprint(stages.rank[col], lag), C.shape[0])
    if len(row) > len(problem.variable):
        within, starts = np.zeros(C.shape[0], np.intp), problem.cone_start
        cones = np.arange(starts[0], starts[-1])
        within[cones] = 1 + cones - starts[starts.searchsorted(cones, side="right") - 1]
        keys = fingerprint(keys, within, leading_coefficients(problem.C, stages.precedence) > 0)
    return successors(keys, level)
