"""Say which formulation of MPC a banded problem is. No answer depends on the name."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from cvxrestart.detect.chain import BORDER, REACH
from cvxrestart.detect.sets import ConeKind, SetProblem
from cvxrestart.detect.stages import Stages, set_levels, spans, successors
from cvxrestart.presolve.hashing import fingerprint, marked, totals
from cvxrestart.presolve.sparse import Sparse


def name_structure(problem: SetProblem, stages: Stages) -> str:
    first = last = np.zeros(0, np.intp)
    if len(problem.cone_kind):
        first, last = (level[problem.cone_start[:-1]] for level in set_levels(problem, stages))
    ball = problem.cone_kind != ConeKind.CONE
    if stages.artificial_reference and ((last < 0) & ~ball).any():
        return "mpc_harmonic"
    if stages.artificial_reference and _may_end_at_rest(problem, stages):
        return "mpc_tracking"
    # A ball at the end is terminal unless the stages before it have one like it.
    sizes, ending = np.diff(problem.cone_start), ball & (last >= stages.horizon)
    for size in set(sizes[ending & (last - first <= REACH)].tolist()):
        alike = ball & (sizes == size)
        in_every_step = stages.horizon > 1 and np.sum(alike & (last >= 0)) % stages.horizon == 0
        before = np.sum(alike & (last == stages.horizon - 1))
        if np.sum(alike & ending) > before and not in_every_step:
            return "mpc_ellipsoid"
    return "mpc"


def _may_end_at_rest(problem: SetProblem, stages: Stages) -> bool:
    """False if the border fixes a final state that the last step of the dynamics cannot hold."""
    G, level = problem.G.constant, stages.level
    last, bordering = spans(G, level)[1], marked(G.row[level[G.indices] == BORDER], G.shape[0])
    ending = G.take(np.flatnonzero(bordering))
    columns = np.unique(ending.indices)
    final = columns[level[columns] >= 0]
    tying = G.take(np.flatnonzero(bordering & (last >= 0)))
    copies = level[tying.indices] == stages.horizon
    alone = np.bincount(ending.indices, minlength=len(level))[tying.indices[~copies]] == 1
    if problem.G.varies or alone.any() or not 0 < len(final) == copies.sum() == tying.shape[0]:
        return True
    allowed = null_space(_unit_rows(ending[:, columns].toarray()), 1e-9)[level[columns] >= 0]

    before, step = (
        G.take(np.flatnonzero(~bordering & (last == stages.horizon - back))) for back in (1, 0)
    )
    successor = successors(stages.rank, level)
    if not before.nnz or _shapes(before, successor) != _shapes(step, np.arange(len(level))):
        return True  # the steps differ, so nothing says which state is which
    following = successor[step.indices]
    at_rest = np.where(np.isin(following, final), following, step.indices)
    columns, column = np.unique(np.concatenate([final, at_rest]), return_inverse=True)
    rows = np.zeros((step.shape[0], len(columns)))
    np.add.at(rows, (step.row, column[len(final) :]), step.data)
    rows /= np.sqrt(np.bincount(step.row, step.data**2))[:, None]
    is_final = np.isin(columns, final)
    without_inputs = null_space(rows[:, ~is_final].T, 1e-9).T @ rows[:, is_final]
    return bool(np.abs(without_inputs @ allowed).max(initial=0) < 1e-6)


def _shapes(rows: Sparse, renamed: np.ndarray) -> set[int]:
    """Fingerprints of the rows with their variables renamed, whatever their scale."""
    shares = rows.data**2 / np.bincount(rows.row, rows.data**2)[rows.row]
    prints = fingerprint(renamed[rows.indices], shares.round(6))
    return set(totals(rows.row, prints, rows.shape[0]).tolist())


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
