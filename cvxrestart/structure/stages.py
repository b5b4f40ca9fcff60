"""Place every variable in a stage of the band, or in the border that couples the stages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxrestart.structure.chain import UNREACHED, Chain, find_chain
from cvxrestart.structure.hashing import fingerprint, ordinals, totals
from cvxrestart.structure.problem import ConeProblem, Hints, Mismatch, row_numbers, selection
from cvxrestart.structure.sets import ConeKind, SetProblem

BORDER = -2
REACH = 2  # stages that a coupling may span within the band; a second difference spans two


@dataclass(frozen=True)
class Stages:
    horizon: int
    states: int
    level: np.ndarray  # by variable: its stage, or BORDER
    rank: np.ndarray  # by variable: which of its stage's variables it is
    artificial_reference: bool

    def of(self, columns: np.ndarray) -> Stages:
        return replace(self, level=self.level[columns], rank=self.rank[columns])


def spans(groups: sp.csr_array, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last stage of the band in each row; the last is negative if there is none."""
    row, stage = row_numbers(groups), level[groups.indices]
    first, last = np.full(groups.shape[0], len(level)), np.full(groups.shape[0], BORDER)
    np.minimum.at(first, row[stage >= 0], stage[stage >= 0])
    np.maximum.at(last, row[stage >= 0], stage[stage >= 0])
    return first, last


def find_stages(problem: ConeProblem, hints: Hints) -> Stages | Mismatch:
    chain = find_chain(problem, hints)
    if isinstance(chain, Mismatch):
        return chain
    level, horizon = _cut_reference(problem, chain)
    groups = _couplings(problem)
    _attach(groups, level)
    _cover_long_couplings(groups, problem.rows - int(problem.soc.sum()) + len(problem.soc), level)

    border, typical = level == BORDER, np.sum(level >= 0) / max(horizon, 1)
    first, last = spans(groups, level)
    width = border.sum() + np.sum(last - first > REACH)
    if width > max(32 * typical, 64) or (width > 64 and border.sum() > 3 * np.sum(~border)):
        return Mismatch(f"{width} variables and rows couple distant stages: too many for a border")
    priced = _stages_reached(problem.P.pattern, level)[border] >= min(horizon, 2)
    steady = (last[: problem.zero] < 0) & (np.diff(groups.indptr[: problem.zero + 1]) > 1)
    artificial = horizon < chain.steps or bool(priced.any() or (border.any() and steady.any()))
    return Stages(horizon, chain.width, level, _ranks(problem, chain, level), artificial)


def _stages_reached(pattern: sp.csr_array, level: np.ndarray, distance: int = 0) -> np.ndarray:
    """By variable: with how many stages the cost couples it, of those `distance` or more back."""
    row, stage = row_numbers(pattern), level[pattern.indices]
    counted = (stage >= 0) & ((stage <= level[row] - distance) | (level[row] < 0))
    pairs = np.unique(row[counted] * np.int64(len(level) + 1) + stage[counted])
    return np.bincount(pairs // (len(level) + 1), minlength=len(level))


def _cut_reference(problem: ConeProblem, chain: Chain) -> tuple[np.ndarray, int]:
    """An artificial reference looks like further steps, but the cost ties it to all of them."""
    level = chain.level.copy()
    far_reaching = _stages_reached(problem.P.pattern, level, REACH) >= 2
    hubs = level[far_reaching & (level >= 0)]
    if not len(hubs) or hubs.min() < max(chain.steps - 3, 3):
        return level, chain.steps
    level[level >= hubs.min()] = BORDER
    return level, min(int(hubs.min()) - 1, chain.steps)


def _couplings(problem: ConeProblem) -> sp.csr_array:
    """A row for each equality, inequality and cone, and for each pair that the cost couples."""
    sizes = np.r_[np.ones(problem.zero + problem.nonneg, np.intp), problem.soc]
    A, P = problem.A.pattern, problem.P.pattern
    above = np.flatnonzero(P.indices > row_numbers(P))
    pair = len(sizes) + np.arange(len(above))
    return selection(
        np.r_[np.repeat(np.arange(len(sizes)), sizes)[row_numbers(A)], pair, pair],
        np.r_[A.indices, row_numbers(P)[above], P.indices[above]],
        (len(sizes) + len(above), problem.variables),
    )


def _attach(groups: sp.csr_array, level: np.ndarray) -> None:
    """Slacks and the like join the stage that they act on; if they act on many, the border."""
    row, col = row_numbers(groups), groups.indices
    while (level == UNREACHED).any():
        first, last = spans(groups, level)
        local = (level[col] == UNREACHED) & (last[row] >= 0) & (last - first <= REACH)[row]
        if not local.any():
            break
        earliest, latest = np.full(len(level), len(level)), np.full(len(level), UNREACHED)
        np.minimum.at(earliest, col[local], last[row[local]])
        np.maximum.at(latest, col[local], last[row[local]])
        found = latest >= 0
        level[found] = np.where(latest - earliest > REACH, BORDER, latest)[found]
    level[level == UNREACHED] = BORDER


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


def _ranks(problem: ConeProblem, chain: Chain, level: np.ndarray) -> np.ndarray:
    """Tell a stage's variables apart by the step that brings them in, then by their order."""
    G = problem.A.pattern[: problem.zero]
    row, col = row_numbers(G), G.indices
    own = (spans(G, level)[1][row] == level[col]) & (np.diff(G.indptr)[row] > 1)
    role = totals(col[own], fingerprint(np.minimum(np.diff(G.indptr)[row[own]], 2)), len(level))
    role = fingerprint(role, chain.level == UNREACHED)
    return fingerprint(role, ordinals(fingerprint(role, level)))


def successors(keys: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each item, the one with its key a stage later; itself if there is none."""
    ordinal = ordinals(fingerprint(keys, level))
    own, wanted = fingerprint(keys, ordinal, level), fingerprint(keys, ordinal, level + 1)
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
    sign = np.sign(problem.C.constant @ np.arange(1.0, C.shape[1] + 1))
    within = np.zeros(C.shape[0], np.intp)
    heads = np.repeat(problem.cone_start[:-1], np.diff(problem.cone_start))
    within[problem.intervals : problem.cone_start[-1]] = (
        1 + problem.intervals + np.arange(len(heads)) - heads
    )
    entries = totals(row, fingerprint(stages.rank[col], lag), C.shape[0])
    one_sided = np.where(problem.has_side.all(axis=0), 0, sign).astype(np.intp)
    return successors(fingerprint(entries, within, one_sided), level)


def name_structure(problem: SetProblem, stages: Stages) -> str:
    level = set_levels(problem, stages)[1][problem.cone_start[:-1]]
    ball = problem.cone_kind != ConeKind.CONE
    if stages.artificial_reference:
        return "mpc_harmonic" if ((level < 0) & ~ball).any() else "mpc_tracking"
    final = stages.level.max(initial=0)
    terminal = np.sum(ball & (level == final)) > np.sum(ball & (level == final - 1))
    return "mpc_ellipsoid" if terminal else "mpc"
