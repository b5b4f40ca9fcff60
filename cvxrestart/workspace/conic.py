"""Lay out the conic route: the core's cr_conic for a presolved problem, and the way back."""

from __future__ import annotations

from typing import Any

import numpy as np

from cvxrestart.core.layout import Record, Zeros, enumerators
from cvxrestart.detect.sets import LANES, SetProblem, padded
from cvxrestart.detect.slacks import find_slacks
from cvxrestart.detect.stages import Stages, row_successors, successors
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Entries
from cvxrestart.presolve.problem import HUGE, ConeProblem, depends_on_parameters
from cvxrestart.presolve.reduction import Reduction
from cvxrestart.presolve.sparse import Sparse, identity, selection
from cvxrestart.restart import fista_workspace
from cvxrestart.workspace.kkt import lay_out_kkt
from cvxrestart.workspace.panels import lay_out

# Budgets of the dense dual operator, in reals and in flops.
_MOST_ACTIVE_ROWS = 1024
_COLUMN_MEMORY = 16_000_000
_WIDE_COLUMN_MEMORY = 800_000  # about what a core's share of the last cache holds
_MOST_KRYLOV_STEPS = 40


def lay_out_solver(
    original: ConeProblem,
    reduction: Reduction,
    problem: SetProblem,
    stages: Stages | None,
    backend: str,
    *,
    compact: bool = False,
    **extended: Any,
) -> Record:
    """With `compact`, spend little memory on the dense dual operator: for embedded code."""
    (equalities, variables), m, slots = problem.G.shape, problem.C.shape[0], problem.q.shape[1]
    n, p = padded(variables), padded(equalities)
    point, outputs = n + p + 2 * m, reduction.variables.shape[0]
    rows = Entries.of((problem.G, 0, 0), (problem.C, p, 0))
    objective, constraints = lay_out(Entries.of((problem.P, 0, 0)), n), lay_out(rows, p + m)
    vectors = Entries.of((problem.q, 0, 0), (problem.b, n, 0))
    recovery = Entries.of((reduction.variables, 0, 0), (reduction.constants, 0, n))
    kkt = lay_out_kkt(problem, stages, objective, constraints)
    steps = 0 if compact else min(_MOST_KRYLOV_STEPS, _COLUMN_MEMORY // (2 * point))
    kkt = kkt.replace(krylov_steps=steps, krylov=Zeros(2 * (steps + 1) * point if steps else 0))
    diagonal = np.full(n, -1)
    on_diagonal = objective.row == objective.col
    diagonal[objective.row[on_diagonal]] = objective.source[on_diagonal]
    matrix_slot = np.unique(np.r_[problem.P.slot, problem.G.slot, problem.C.slot])
    repeated = slots > 1 and not len(matrix_slot) and backend == "fista"
    gram, active = _dense_operator(problem, kkt, np.unique(vectors.col), repeated, compact)
    cones, cone_rows = len(problem.cone_kind), int(problem.cone_start[-1]) - problem.intervals
    capacity = active["factor"]["capacity"]
    return Record(
        "cr_conic",
        variables=n,
        equalities=p,
        slots=slots,
        outputs=outputs - len(reduction.copy_of),
        copies=len(reduction.copy_of),
        copy_of=reduction.copy_of,
        default_backend=enumerators("cr_backend").index(f"CR_{backend.upper()}"),
        matrix_slots=len(matrix_slot),
        matrix_slot=matrix_slot,
        diagonal=diagonal,
        objective=objective.record,
        constraints=constraints.record,
        transposed=lay_out(rows.T, n).record,
        vectors=lay_out(vectors, n + p).record,
        offset=lay_out(Entries.of((reduction.offset, 0, 0)), padded(slots)).record,
        recovery=lay_out(recovery, padded(outputs)).record,
        sets=_sets(problem),
        weights=Record(
            "cr_weights",
            weight=Zeros(2 * m),
            direction=Zeros(4 * cone_rows),
            ratio=Zeros(4 * cones),
        ),
        kkt=kkt,
        gram=gram,
        active=active,
        slacks=_slacks(problem, backend),
        memory=_memory(problem, stages),
        fista=fista_workspace(max(2 * m, p), 64 if compact else 1024),
        origin=Record(
            "cr_origin", z=Zeros(n), given_vectors=Zeros(n + p), given_sides=Zeros(2 * m)
        ),
        fixed=_fixed_variables(original, reduction, problem),
        theta=Zeros(slots),
        q=Zeros(n + p),
        scale=Zeros(n + p + m),
        measure=Zeros(n + p + m),
        shift=Zeros(n),
        centre=Zeros(n),
        metric=Zeros(m),
        point=Zeros(point),
        best=Zeros(point),
        resumed=Zeros(point),
        residuals=Zeros(2 * (n + p + m) + 2 * n + max(n + padded(slots), m)),
        scratch=Zeros(2 * point),
        # The interior-point method needs the most, beside the dense factor's vectors.
        work=Zeros(5 * point + 14 * m + 3 * n + 5 * capacity),
        present=Zeros(2 * m),
        **extended,
    )


def _sets(problem: SetProblem) -> Record:
    m = problem.C.shape[0]
    return Record(
        "cr_sets",
        rows=m,
        bounds=len(problem.variable),
        simple=problem.simple,
        intervals=problem.intervals,
        cones=len(problem.cone_kind),
        varying=depends_on_parameters(problem.low).any()
        or depends_on_parameters(problem.high).any(),
        variable=problem.variable,
        cone_start=problem.cone_start,
        cone_kind=problem.cone_kind,
        sides=lay_out(Entries.of((problem.low, 0, 0), (problem.high, m, 0)), 2 * m).record,
        low=Zeros(2 * m),
        crossing=Zeros(2 * m),
        folded=Zeros(2 * len(problem.cone_kind)),
    )


def _fixed_variables(original: ConeProblem, reduction: Reduction, problem: SetProblem) -> Record:
    """A row that presolve left without variables keeps the unit of those that were in it."""
    if problem.simple == len(problem.variable):
        return Record("cr_fixed")
    equalities, m = problem.G.shape[0], problem.C.shape[0]
    p, sides = padded(equalities), problem.duals
    place = np.where(
        sides.indices < equalities, sides.indices, p + (sides.indices - equalities) % m
    )
    to_rows = selection(place, reduction.rows[sides.row], (p + m, original.rows), abs(sides.data))
    A = original.A.constant
    is_fixed = reduction.variables.lengths[A.indices] == 0
    entries = to_rows @ A.with_values(abs(A.data) * is_fixed)
    row, col, value = entries.row, entries.indices, entries.data
    in_zero_row = (row >= p + len(problem.variable)) & (row < p + problem.simple)
    wanted = marked(col[in_zero_row], original.variables)
    number, count = np.cumsum(wanted) - 1, padded(int(wanted.sum()))
    elsewhere = wanted[col] & ~in_zero_row
    columns = selection(number[col[elsewhere]], row[elsewhere], (count, p + m), value[elsewhere])
    rows = selection(row[in_zero_row] - p, number[col[in_zero_row]], (m, count), value[in_zero_row])
    return Record(
        "cr_fixed",
        columns=lay_out(Entries.of((columns, 0, 0)), count).record,
        rows=lay_out(Entries.of((rows, 0, 0)), padded(problem.simple)).record,
        scale=Zeros(count),
    )


def _slacks(problem: SetProblem, backend: str) -> Record:
    slacks, m = find_slacks(problem), problem.C.shape[0]
    if backend != "fista" or not len(slacks.variable):
        return Record("cr_slacks")
    return Record(
        "cr_slacks",
        count=len(slacks.variable),
        variable=slacks.variable,
        rows=slacks.rows,
        floor=slacks.floor,
        coefficient=slacks.coefficient,
        cap=np.full(m, HUGE),
        held=Zeros(m),
        sides=Zeros(2 * m),
    )


def _memory(problem: SetProblem, stages: Stages | None) -> Record:
    memory = Record("cr_memory", side=Zeros(problem.C.shape[0]))
    if stages is None:
        return memory
    n = len(stages.level)
    next_variable = np.r_[successors(stages.rank, stages.level), n : padded(n)]
    return memory.replace(
        prefer_shift=1, next_row=row_successors(problem, stages), next_variable=next_variable
    )


def _dense_operator(
    problem: SetProblem, kkt: Record, data_slots: np.ndarray, repeated: bool, compact: bool
) -> tuple[Record, Record]:
    """Size the kept columns and the active rows' factor. Their memory is bounded, so O(N) holds."""
    (equalities, variables), m = problem.G.shape, problem.C.shape[0]
    whole = m + padded(variables) + padded(equalities)
    pattern = kkt["pattern"]
    solve_flops = (
        pattern["entries"] * (4 if pattern.values.get("banded") else 16) + 60 * pattern["size"]
    )
    eager = repeated and not compact and m * m <= _COLUMN_MEMORY
    width = whole if not compact and m * whole <= _WIDE_COLUMN_MEMORY else m

    # Independent active intervals are no more than the degrees of freedom.
    freedom = (
        m if len(problem.cone_kind) else max(variables - equalities, 0) + equalities // 8 + LANES
    )
    capacity = padded(min(freedom, m + 1, _MOST_ACTIVE_ROWS, _COLUMN_MEMORY // width - 2 * LANES))
    if compact:
        capacity = min(capacity, padded(int(np.sqrt(2 * pattern["entries"]))))
    slots = m if eager else min(m, capacity + 1 if compact else _COLUMN_MEMORY // width)
    slots = max(slots, min(capacity + 1, m))
    basis = (
        data_slots
        if repeated and not compact and 2 * len(data_slots) * width <= solve_flops
        else data_slots[:0]
    )
    gram = Record(
        "cr_gram",
        slots=slots,
        width=width,
        eager=eager,
        basis_size=len(basis),
        basis_slot=basis,
        basis=Zeros(len(basis) * width),
        columns=Zeros(slots * width),
        slot=Zeros(m),
        owner=Zeros(slots),
        unconstrained=Zeros(whole),
        variance=Zeros(m),
        reach=Zeros(m),
    )
    active = Record(
        "cr_active",
        factor=Record(
            "cr_updated", capacity=capacity, lower=Zeros(capacity**2), pivot=Zeros(capacity)
        ),
        row=Zeros(capacity),
        slot=Zeros(capacity),
        state=Zeros(m),
        candidates=Zeros(max(m, len(basis)) + 1),
        multiplier=Zeros(capacity),
        work=Zeros(m + 1),
        square=Zeros(capacity**2 if len(problem.cone_kind) else 0),
    )
    return gram, active


def recover_duals(
    original: ConeProblem, reduction: Reduction, problem: SetProblem
) -> tuple[Sparse, Sparse | None]:
    """A Route's `duals` and `gradient_duals`."""
    n, equalities = original.variables, problem.G.shape[0]
    gradient, multipliers = reduction.gradient_duals, reduction.duals @ problem.duals
    if len(reduction.copy_of):
        gradient = gradient @ identity(gradient.shape[1], n)
    first_multiplier = original.slots + padded(reduction.variables.shape[0])
    entries = Entries.of(
        (gradient @ original.q, 0, 0), (gradient @ original.P.constant, 0, original.slots)
    )
    skip = np.where(multipliers.indices < equalities, 0, padded(equalities) - equalities)
    duals = selection(
        np.concatenate([entries.row, multipliers.row]),
        np.concatenate([entries.col, first_multiplier + multipliers.indices + skip]),
        (original.rows, first_multiplier + padded(equalities) + problem.has_side.size),
        np.concatenate([entries.value.coefficient, multipliers.data]),
    )
    fed = marked(np.concatenate([original.P.row, original.A.col]), n)[gradient.indices].any()
    return duals, gradient if fed else None
