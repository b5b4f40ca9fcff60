"""Say which formulation of MPC a banded problem is. No answer depends on the name."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from cvxrestart.detect.chain import BORDER, REACH
from cvxrestart.detect.sets import ConeKind, SetProblem
from cvxrestart.detect.stages import Stages, set_levels, spans, successors
from cvxrestart.presolve.hashing import fingerprint, marked, totals
from cvxrestart.presolve.sparse import Sparse

_RANK_TOLERANCE = 1e-9  # of rows with unit norm; well above the rounding of a discretised plant
_AT_REST = 1e-6  # a drift below this is the rounding of the two null spaces
_COMPARED_DIGITS = 6  # of rows that are the same but for their scale and its rounding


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
    _, last = spans(G, level)
    bordering = marked(G.row[level[G.indices] == BORDER], G.shape[0])

    # The final states that the equalities of the border allow, if each is a copy of its entries.
    ending = G.take(np.flatnonzero(bordering))
    columns = np.unique(ending.indices)
    final = columns[level[columns] >= 0]
    tying = G.take(np.flatnonzero(bordering & (last >= 0)))
    copies = level[tying.indices] == stages.horizon
    alone = np.bincount(ending.indices, minlength=len(level))[tying.indices[~copies]] == 1
    one_row_each = len(final) == copies.sum() == tying.shape[0]
    if problem.G.varies or alone.any() or not len(final) or not one_row_each:
        return True
    allowed = null_space(_unit_rows(ending[:, columns].toarray()), _RANK_TOLERANCE)[
        level[columns] >= 0
    ]

    before = G.take(np.flatnonzero(~bordering & (last == stages.horizon - 1)))
    step = G.take(np.flatnonzero(~bordering & (last == stages.horizon)))
    successor = successors(stages.rank, level)
    if not before.nnz or _shapes(before, successor) != _shapes(step, np.arange(len(level))):
        return True  # the steps differ, so nothing says which state is which

    # Write the last step with x+ = x, and ask if some input meets it for every allowed state.
    following = successor[step.indices]
    at_rest = np.where(np.isin(following, final), following, step.indices)
    columns, column = np.unique(np.concatenate([final, at_rest]), return_inverse=True)
    rows = np.zeros((step.shape[0], len(columns)))
    np.add.at(rows, (step.row, column[len(final) :]), step.data)
    rows /= np.sqrt(np.bincount(step.row, step.data**2))[:, None]
    is_final = np.isin(columns, final)
    without_inputs = null_space(rows[:, ~is_final].T, _RANK_TOLERANCE).T @ rows[:, is_final]
    return bool(np.abs(without_inputs @ allowed).max(initial=0) < _AT_REST)


def _shapes(rows: Sparse, renamed: np.ndarray) -> set[int]:
    """Fingerprints of the rows with their variables renamed, whatever their scale."""
    shares = rows.data**2 / np.bincount(rows.row, rows.data**2)[rows.row]
    prints = fingerprint(renamed[rows.indices], shares.round(_COMPARED_DIGITS))
    return set(totals(rows.row, prints, rows.shape[0]).tolist())


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
