"""Size what the dual methods keep. Their memory is bounded, so it grows as O(N) in the end."""

from __future__ import annotations

import math

import numpy as np

from cvxrestart.core.layout import Record, Scratch, Zeros
from cvxrestart.detect.sets import LANES, padded
from cvxrestart.detect.slacks import NONE
from cvxrestart.presolve.problem import HUGE
from cvxrestart.workspace.problem import LaidOutProblem

# Beyond this many active rows, a dense factor is slower than the other methods.
_MOST_ACTIVE_ROWS = 1024
# In reals: for the columns of the dual Hessian, and for columns that also hold z and nu, which is
# about what a core's share of the last cache holds.
_COLUMN_MEMORY = 16_000_000
_WIDE_COLUMN_MEMORY = 800_000
# Allow for one in this many equalities being redundant.
_REDUNDANT_ONE_IN = 8


def lay_out_dual_methods(
    problem: LaidOutProblem, kkt: Record, equalities: int, *, repeated: bool, compact: bool
) -> dict[str, Record]:
    """The fields of cr_conic for the dual Hessian, the active set and Newton's dense steps.

    `repeated` says that later solves may have the same dual Hessian.
    """
    n, p, m = problem.sizes
    has_cones = problem.record["sets"]["cones"] > 0
    wide = not compact and m * (m + n + p) <= _WIDE_COLUMN_MEMORY
    width = m + n + p if wide else m

    # Independent active intervals are no more than the degrees of freedom.
    freedom = max(n - problem.record["padding"] - equalities, 0) + equalities // _REDUNDANT_ONE_IN
    most = min(_MOST_ACTIVE_ROWS, _COLUMN_MEMORY // width - 2 * LANES)
    capacity = padded(min(m if has_cones else freedom + LANES, m + 1, most))
    if compact:  # no more memory than the two sparse factors take
        capacity = min(capacity, padded(math.isqrt(2 * kkt["pattern"]["entries"])))

    # There must be a slot for each active row, and one for the row that enters.
    slots = min(m, max(capacity + 1, 0 if compact else _COLUMN_MEMORY // width))
    computes_ahead = repeated and not compact
    eager = computes_ahead and m * m <= _COLUMN_MEMORY
    basis = problem.vector_slots
    if not computes_ahead or 2 * len(basis) * width > kkt["pattern"]["solve_flops"]:
        basis = basis[:0]
    return {
        "hessian": _dual_hessian(problem, kkt, m if eager else slots, width, basis, eager),
        "active_set": Record("cr_active_set") if has_cones else _active_set(problem, capacity),
        "newton": _weighted_rows(m, capacity) if has_cones else Record("cr_weighted_rows"),
    }


def _dual_hessian(
    problem: LaidOutProblem, kkt: Record, slots: int, width: int, basis: np.ndarray, eager: bool
) -> Record:
    n, p, m = problem.sizes
    equality = Record(
        "cr_equality_kkt",
        factor=kkt["factor"],
        shift=Zeros(n),
        centre=Zeros(n),
        rhs=Zeros(n + p),
        duals=Zeros(p + m),
    )
    return Record(
        "cr_dual_hessian",
        equality=equality,
        slots=slots,
        width=width,
        eager=eager,
        columns=Scratch(slots * width),
        slot=Zeros(m),
        owner=Zeros(slots),
        basis_size=len(basis),
        basis_slot=basis,
        basis=Zeros(len(basis) * width),
        unconstrained=Zeros(m + n + p),
        variance=Zeros(m),
        reach=Zeros(m),
        response=Zeros(m + n + p + m),
        listed=Zeros(max(m, len(basis))),
        factors=Zeros(max(m, len(basis))),
    )


def _active_set(problem: LaidOutProblem, capacity: int) -> Record:
    m = problem.sizes[2]
    soft = Record("cr_soft_rows")
    slacks = problem.record["slacks"]
    if slacks["count"]:
        mirror, pairs = np.arange(m), slacks["rows"].reshape(-1, 2)[slacks["floor"] == NONE]
        mirror[pairs] = pairs[:, ::-1]
        soft = soft.replace(cap=np.full(m, HUGE), held=Zeros(m), sides=Zeros(2 * m), mirror=mirror)
    return Record(
        "cr_active_set",
        factor=updated_factor(capacity),
        row=Zeros(capacity),
        slot=Zeros(capacity),
        side=Zeros(m),
        excused=Zeros(m),
        candidates=Zeros(m),
        soft=soft,
    )


def updated_factor(capacity: int) -> Record:
    """A cr_updated. The capacity is a multiple of LANES."""
    lower = Scratch(capacity * (capacity + LANES) // 2)
    return Record("cr_updated", capacity=capacity, lower=lower, pivot=Zeros(capacity))


def _weighted_rows(rows: int, capacity: int) -> Record:
    return Record(
        "cr_weighted_rows",
        capacity=capacity,
        row=Zeros(capacity),
        slot=Zeros(capacity),
        in_use=Zeros(rows),
    )
