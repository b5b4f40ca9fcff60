"""Recast MPC for tracking in deviations from its artificial steady state, for the extended ADMM.

This is (5.43) of Krupa's thesis: the deviations, the steady state and the bounded variables are the
three blocks, and the rows of C tie them together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxrestart.detect.chain import BORDER
from cvxrestart.detect.sets import SetProblem, collect_sets
from cvxrestart.detect.stages import Stages, spans
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.reduction import Reduction
from cvxrestart.presolve.sparse import Sparse, row_numbers, selection

_ROUNDING = 1e-11  # relative; what is left of terms that cancel in the change of variables
# A variable tracks an entry of the border if its best value follows that entry this closely.
_TRACKING_TOLERANCE = 1e-3


@dataclass(frozen=True)
class ThreeBlocks:
    """The first `deviations` variables and `deviation_rows` equalities are one block."""

    reduction: Reduction
    problem: SetProblem
    stages: Stages
    deviations: int
    deviation_rows: int
    stiff: np.ndarray  # by row of C: whether it takes the larger penalty of Remark 5.35


def split_in_three(reduction: Reduction, stages: Stages) -> ThreeBlocks | Mismatch:
    if reduction.problem.P.varies or reduction.problem.A.varies:
        return Mismatch("a Parameter feeds a matrix, and the three blocks need constant ones")
    reduction = _pins_as_bounds(reduction, stages)
    problem = collect_sets(reduction.problem, cover=True)
    if problem.C.pattern.nnz > len(problem.variable) or len(problem.cone_kind):
        return Mismatch(
            "it has cones or coupled constraints, and the three blocks take bounds only"
        )
    band, border = np.flatnonzero(stages.level >= 0), np.flatnonzero(stages.level == BORDER)
    G, n = problem.G.constant, len(stages.level)
    partner, terminal = _partners(problem, stages, band, border)
    linked = np.flatnonzero(partner[band] >= 0)
    order = np.r_[band, border]
    change = selection(
        np.r_[order, band[linked]], np.r_[np.arange(n), len(band) + partner[band[linked]]], (n, n)
    )

    P = sp.csr_array(change.T @ problem.P.constant @ change)
    sizes = sp.csr_array(change.T @ abs(problem.P.constant) @ change)
    cross = abs(P[: len(band), len(band) :]) - _ROUNDING * sizes[: len(band), len(band) :]
    if cross.max() > 0:
        return Mismatch("the stage cost is not one of deviations from a steady state")
    steady = spans(problem.G.pattern, stages.level)[1] < 0
    moving, steady_rows = sp.csr_array(G[~steady] @ change), G[steady][:, border].toarray()
    leftover = moving[:, len(band) :].toarray()
    multiples = np.linalg.lstsq(steady_rows.T, leftover.T)[0].T
    scale = abs(moving).max(axis=1).toarray().reshape(-1, 1)
    if (abs(leftover - multiples @ steady_rows) > _ROUNDING * scale).any():
        return Mismatch("the artificial reference is not a steady state of the dynamics")

    pick = sp.eye_array(len(steady), format="csr")
    combination = sp.vstack(
        [pick[~steady] - sp.csr_array(multiples) @ pick[steady], pick[steady]], format="csr"
    )
    blocks = slice(len(band)), slice(len(band), n)
    recast = replace(
        problem,
        P=Matrix.fixed(sp.block_diag([P[block, block] for block in blocks])),
        q=Sparse.of(change.T @ problem.q),
        G=Matrix.fixed(sp.block_diag([moving[:, blocks[0]], sp.csr_array(steady_rows)])),
        b=combination @ problem.b,
        C=problem.C.combine_columns(change),
        variable=problem.variable[:0],
        simple=0,
        duals=problem.duals
        @ sp.block_diag([combination.T, sp.eye_array(problem.has_side.size)], format="csr"),
    )
    stiff = np.zeros(problem.C.shape[0], bool)
    stiff[: len(problem.variable)] = (terminal | (stages.level <= 0))[problem.variable]
    reduction = replace(
        reduction, variables=reduction.variables @ change, columns=reduction.columns[order]
    )
    return ThreeBlocks(reduction, recast, stages.of(order), len(band), int(np.sum(~steady)), stiff)


def _pins_as_bounds(reduction: Reduction, stages: Stages) -> Reduction:
    """The initial condition couples two blocks, so it must be a row of C."""
    problem = reduction.problem
    G = problem.A.pattern[: problem.zero]
    pins = (np.diff(G.indptr) == 1) & (spans(G, stages.level)[1] >= 0)
    count = int(pins.sum())
    rows = np.r_[
        np.flatnonzero(~pins), np.tile(np.flatnonzero(pins), 2), problem.zero : problem.rows
    ]
    signs = np.ones(len(rows))
    signs[problem.zero : problem.zero + count] = -1
    combination = selection(np.arange(len(rows)), rows, (len(rows), problem.rows), signs)
    return reduction.with_rows(
        combination, rows, zero=problem.zero - count, nonneg=problem.nonneg + 2 * count
    )


def _partners(
    problem: SetProblem, stages: Stages, band: np.ndarray, border: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By variable: the entry of the border that it tracks, or -1; and if it is a final state."""
    G, P, n = problem.G.pattern, problem.P.constant, len(stages.level)
    number, partner = np.full(n, -1), np.full(n, -1)
    number[border] = np.arange(len(border))

    ends = G.indices[np.diff(G.indptr)[row_numbers(G)] == 2].reshape(-1, 2)
    ends = ends[(number[ends] >= 0).sum(axis=1) == 1]
    final = np.where(number[ends[:, 0]] >= 0, ends[:, 1], ends[:, 0])
    terminal = np.zeros(n, bool)
    terminal[final] = True
    # A state without a weight tracks what the same state tracks at the end of the horizon.
    tracked = dict(zip(stages.rank[final].tolist(), number[ends].max(axis=1).tolist(), strict=True))
    partner[band] = [tracked.get(rank, -1) for rank in stages.rank[band].tolist()]

    weighted = band[P.diagonal()[band] > 0]
    block = P[weighted][:, weighted]
    factor = splu(sp.csc_array(block + sp.diags_array(_ROUNDING * block.diagonal())))
    shares = -factor.solve(P[weighted][:, border].toarray())
    clear = abs(shares.max(axis=1) - 1) < _TRACKING_TOLERANCE
    partner[weighted[clear]] = shares.argmax(axis=1)[clear]

    # No step brings the initial state in, so it has no rank; its order is that of the final one.
    unknown = np.flatnonzero((partner < 0) & (stages.level == 0))
    initial, states = np.flatnonzero(stages.level == 0), np.sort(final)
    if len(unknown) and len(initial) == len(states):
        partner[unknown] = partner[states[np.searchsorted(initial, unknown)]]
    return partner, terminal
