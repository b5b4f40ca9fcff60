"""Lay out the core's cr_problem: the presolved problem as maps of theta."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxrestart.core.layout import Record, Zeros
from cvxrestart.detect.rotated import find_legs
from cvxrestart.detect.sets import SetProblem, padded
from cvxrestart.detect.slacks import Slacks
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import ConeProblem, depends_on_parameters
from cvxrestart.presolve.reduction import Reduction
from cvxrestart.presolve.sparse import selection, stacked
from cvxrestart.workspace.panels import Panels, lay_out, lay_out_and_locate


class LaidOutProblem(NamedTuple):
    record: Record
    objective: Panels
    constraints: Panels
    vector_slots: np.ndarray  # the entries of theta that feed q or b

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The padded numbers of variables, equalities and rows."""
        return self.record["variables"], self.record["equalities"], self.record["sets"]["rows"]


def lay_out_problem(
    original: ConeProblem, reduction: Reduction, problem: SetProblem, *, folded: Slacks | None
) -> LaidOutProblem:
    (equalities, variables), m, slots = problem.G.shape, problem.C.shape[0], problem.q.shape[1]
    n, p = padded(variables), padded(equalities)
    rows = Matrix.stacked([problem.G.enlarged(p, variables), problem.C])
    share = problem.has_parameters
    objective = lay_out_and_locate(problem.P, n, share=share)
    constraints = lay_out_and_locate(rows, p + m, share=share)
    vectors = stacked([problem.q.enlarged(n, slots), problem.b])
    diagonal = np.full(n, -1)
    on_diagonal = objective.row == objective.col
    diagonal[objective.row[on_diagonal]] = objective.source[on_diagonal]
    matrix_slot = np.flatnonzero(marked(np.concatenate([problem.P.slot, rows.slot]), slots))
    origin = Record("cr_origin", z=Zeros(n), given_vectors=Zeros(n + p), given_sides=Zeros(2 * m))
    record = Record(
        "cr_problem",
        variables=n,
        padding=n - variables,
        equalities=p,
        slots=slots,
        matrix_slots=len(matrix_slot),
        matrix_slot=matrix_slot,
        diagonal=diagonal,
        separable=on_diagonal.all(),
        objective=objective.record,
        constraints=constraints.record,
        transposed=lay_out(rows.T, n, share=share),
        vectors=lay_out(vectors, n + p, share=share),
        offset=lay_out(reduction.offset, padded(slots)),
        sets=lay_out_sets(problem),
        slacks=lay_out_slacks(folded),
        fixed=_fixed_variables(original, reduction, problem),
        origin=origin,
        theta=Zeros(slots),
        q=Zeros(n + p),
    )
    vector_slots = np.flatnonzero(marked(vectors.indices, slots))
    return LaidOutProblem(record, objective, constraints, vector_slots)


def lay_out_sets(problem: SetProblem) -> Record:
    m, starts = problem.C.shape[0], problem.cone_start
    legs = find_legs(problem.C, starts[:-1], np.diff(starts)) * ~problem.paired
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
        sides=lay_out(stacked([problem.low, problem.high]), 2 * m, share=problem.has_parameters),
        low=Zeros(2 * m),
        crossing=Zeros(2 * m),
        folded=Zeros(2 * len(problem.cone_kind)),
        **({"legs": legs} if legs.any() else {}),
    )


def lay_out_slacks(slacks: Slacks | None) -> Record:
    if slacks is None or not len(slacks.variable):
        return Record("cr_slacks", count=0)
    return Record(
        "cr_slacks",
        count=len(slacks.variable),
        variable=slacks.variable,
        rows=slacks.rows,
        floor=slacks.floor,
        coefficient=slacks.coefficient,
    )


def _fixed_variables(original: ConeProblem, reduction: Reduction, problem: SetProblem) -> Record:
    """A row that presolve left without variables keeps the unit of those that were in it."""
    if problem.simple == len(problem.variable):
        return Record("cr_fixed")

    # The magnitudes of the fixed variables' coefficients, in the rows of [G; C].
    equalities, m = problem.G.shape[0], problem.C.shape[0]
    p, sides = padded(equalities), problem.duals
    place = np.where(
        sides.indices < equalities, sides.indices, p + (sides.indices - equalities) % m
    )
    to_rows = selection(place, reduction.rows[sides.row], (p + m, original.rows), abs(sides.data))
    A = original.A.constant
    fixed = A.where((reduction.variables.lengths == 0)[A.indices])
    entries = to_rows @ fixed.with_values(abs(fixed.data))

    # Keep those that are in a row of zeros, and number them.
    row, col, value = entries.row, entries.indices, entries.data
    in_zero_row = (row >= p + len(problem.variable)) & (row < p + problem.simple)
    wanted = marked(col[in_zero_row], original.variables)
    number, count = np.cumsum(wanted) - 1, padded(int(wanted.sum()))
    elsewhere = wanted[col] & ~in_zero_row
    columns = selection(number[col[elsewhere]], row[elsewhere], (count, p + m), value[elsewhere])
    rows = selection(row[in_zero_row] - p, number[col[in_zero_row]], (m, count), value[in_zero_row])
    return Record(
        "cr_fixed",
        columns=lay_out(columns, count),
        rows=lay_out(rows.between(0, problem.simple), padded(problem.simple)),
        scale=Zeros(count),
    )
