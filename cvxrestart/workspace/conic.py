"""Lay out the conic route: the core's cr_conic for a presolved problem, and the way back."""

from __future__ import annotations

from typing import Any

import numpy as np

from cvxrestart.core.binding import size_arenas
from cvxrestart.core.layout import Record, Scratch, Zeros, enumerators, fields
from cvxrestart.detect.sets import LANES, SetProblem, padded
from cvxrestart.detect.slacks import find_slacks
from cvxrestart.detect.stages import Stages, row_successors, successors
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.reduction import Reduction
from cvxrestart.presolve.sparse import Sparse, from_arrays, identity
from cvxrestart.restart import fista_workspace
from cvxrestart.workspace.dual_methods import lay_out_dual_methods
from cvxrestart.workspace.kkt import lay_out_kkt
from cvxrestart.workspace.panels import lay_out
from cvxrestart.workspace.problem import lay_out_problem

# The objective values of a FISTA run that the restart rules can look back on.
_REMEMBERED_VALUES = 1024
_REMEMBERED_VALUES_IF_COMPACT = 64


def lay_out_solver(
    original: ConeProblem,
    reduction: Reduction,
    problem: SetProblem,
    stages: Stages | None,
    backend: str,
    *,
    compact: bool = False,
    **admm: Any,
) -> Record:
    """With `compact`, spend little memory: for embedded code. `admm` fills cr_admm."""
    is_dual = backend == "fista"
    slacks = find_slacks(problem)
    pivots = is_dual and not len(problem.cone_kind)
    laid_out = lay_out_problem(original, reduction, problem, folded=slacks if pivots else None)
    kkt = lay_out_kkt(
        problem, stages, slacks, laid_out.objective, laid_out.constraints, compact=compact
    )
    matrix_slots = laid_out.record["matrix_slots"]
    repeated = is_dual and problem.has_parameters
    n, p, m = laid_out.sizes
    entries, point = n + p + m, m + n + p + m
    remembered = _REMEMBERED_VALUES_IF_COMPACT if compact else _REMEMBERED_VALUES
    present = Record(
        "cr_present_sides",
        quad=Zeros(2 * problem.intervals // LANES),
        cone=Zeros(2 * len(problem.cone_kind)),
    )
    solver = Record(
        "cr_conic",
        problem=laid_out.record,
        recovery=lay_out_recovery(reduction, n),
        scaling=Record(
            "cr_scaling",
            will_be_sampled=is_dual,
            scale=Zeros(entries),
            measure=Zeros(entries),
            profile=Zeros(n + entries if matrix_slots else 0),
        ),
        kkt=kkt,
        **lay_out_dual_methods(
            laid_out, kkt, problem.G.shape[0], repeated=repeated, compact=compact
        ),
        fista=Record(
            "cr_dual_fista", loop=fista_workspace(max(2 * m, p), remembered), diagonal=Zeros(m)
        ),
        admm=Record("cr_admm", **admm),
        interior=Record("cr_interior", present=present),
        default_backend=enumerators("cr_backend").index(f"CR_{backend.upper()}"),
        warm_start=_warm_start(problem, stages),
        best=Record("cr_incumbent", point=Zeros(point)),
        point=Zeros(point),
        kept=Zeros(point),
    )
    return solver.replace(**_arenas(solver))


def _arenas(solver: Record) -> dict[str, Record]:
    """Each method declares its own vectors, so the core says how much room they take."""
    outline = _numbers_of(solver).instantiate()
    size_arenas(outline)
    names = [name for name, field in fields(solver.struct).items() if field.type == "cr_arena"]
    sizes = {name: getattr(outline.struct, name).capacity for name in names}
    return {
        name: Record("cr_arena", capacity=size, memory=Scratch(size))
        for name, size in sizes.items()
    }


def _numbers_of(record: Record) -> Record:
    """The record without its arrays."""
    known = fields(record.struct)
    numbers = {
        name: _numbers_of(value) if isinstance(value, Record) else value
        for name, value in record.values.items()
        if not known[name].pointer
    }
    return Record(record.struct, **numbers)


def lay_out_recovery(reduction: Reduction, variables: int) -> Record:
    outputs, copies = reduction.variables.shape[0], len(reduction.copy_of)
    shape = outputs, variables + reduction.constants.shape[1]
    matrix = reduction.variables.enlarged(*shape) + reduction.constants.enlarged(*shape, variables)
    return Record(
        "cr_recovery",
        outputs=outputs - copies,
        copies=copies,
        copy_of=reduction.copy_of,
        matrix=lay_out(matrix, padded(outputs), share=reduction.problem.slots > 1),
    )


def _warm_start(problem: SetProblem, stages: Stages | None) -> Record:
    start = Record("cr_warm_start", side=Zeros(problem.C.shape[0]))
    if stages is None or not problem.has_parameters:  # time then never moves on
        return start
    n = len(stages.level)
    next_variable = np.r_[successors(stages.rank, stages.level), n : padded(n)]
    return start.replace(
        prefer_shift=1, next_row=row_successors(problem, stages), next_variable=next_variable
    )


def recover_duals(
    original: ConeProblem, reduction: Reduction, problem: SetProblem
) -> tuple[Sparse, Sparse | None]:
    """A Route's `duals` and `gradient_duals`."""
    n, equalities = original.variables, problem.G.shape[0]
    gradient, multipliers = reduction.gradient_duals, reduction.duals @ problem.duals
    if len(reduction.copy_of):
        gradient = gradient @ identity(gradient.shape[1], n)
    first_multiplier = original.slots + padded(reduction.variables.shape[0])
    shape = original.rows, first_multiplier + padded(equalities) + problem.has_side.size
    skip = np.where(multipliers.indices < equalities, 0, padded(equalities) - equalities)
    column = first_multiplier + multipliers.indices + skip
    duals = (
        (gradient @ original.q).enlarged(*shape)
        + (gradient @ original.P.constant).enlarged(*shape, original.slots)
        + from_arrays(shape, (multipliers.indptr, column, multipliers.data))
    )
    fed = marked(np.concatenate([original.P.row, original.A.col]), n)[gradient.indices].any()
    return duals, gradient if fed else None
