"""Undo CVXPY's lifting: choose the auxiliary variables that substitution can remove."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.hashing import firsts, marked
from cvxrestart.presolve.problem import NO_BOUND, ConeProblem, constant_part
from cvxrestart.presolve.reduction import Reduction, can_substitute, substitute
from cvxrestart.presolve.sparse import identity, selection, zeros

# Squaring a longer row makes P denser than keeping the row would, unless many rows share the fill.
_LONGEST_SQUARED_ROW = 200
_MOST_COPIES = 4
_EPIGRAPH_ROUNDS = 3


def unlift(problem: ConeProblem, lifted: np.ndarray) -> Reduction:
    """Remove the names that sum_squares, quad_form, abs, norm and the like gave to expressions."""
    reduction = _copy_shared_norms(problem)
    lifted = np.concatenate([lifted, np.zeros(len(reduction.copy_of), bool)])
    reduction = substitute(reduction, *_definitions(reduction.problem, lifted))
    for _ in range(_EPIGRAPH_ROUNDS):
        rows, cols = _epigraphs(reduction.problem)
        if not len(rows):
            break
        reduction = substitute(reduction, rows, cols)
    return reduction


def fix_variables(reduction: Reduction) -> Reduction:
    """Remove the variables that an equality pins, such as the initial state."""
    problem = reduction.problem
    pattern = problem.A.pattern
    rows = np.flatnonzero(pattern.lengths[: problem.zero] == 1)
    cols = pattern.indices[pattern.indptr[rows]]
    allowed = can_substitute(problem, rows, cols)
    first = firsts(cols[allowed])
    rows, cols = rows[allowed][first], cols[allowed][first]
    goes = ~_would_empty_a_constraint(problem, rows, cols)
    return substitute(reduction, rows[goes], cols[goes])


def _would_empty_a_constraint(
    problem: ConeProblem, rows: np.ndarray, cols: np.ndarray
) -> np.ndarray:
    """By fixed variable: whether it is in an equality or a cone that holds no others.

    Without its variables, nothing would tell such a constraint's rounding from a violation.
    """
    pattern, first_cone = problem.A.pattern, problem.zero + problem.nonneg
    constraint = np.arange(problem.rows)
    constraint[first_cone:] = np.repeat(problem.cone_heads, problem.soc)
    owner, is_free = constraint[pattern.row], ~marked(cols, problem.variables)[pattern.indices]
    emptied = ~marked(owner[is_free], problem.rows)
    emptied[rows] = emptied[problem.zero : first_cone] = False
    return marked(pattern.indices[emptied[owner]], problem.variables)[cols]


def _definitions(problem: ConeProblem, lifted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equalities that only give a name to an expression of the objective."""
    pattern = problem.A.pattern
    row, col = pattern.row, pattern.indices
    private = lifted & (np.bincount(col, minlength=problem.variables) == 1)
    private &= problem.P.pattern.lengths > 0
    found = private[col] & (row < problem.zero)
    first = firsts(row[found])
    rows = row[found][first]
    alone = np.bincount(row[found], minlength=problem.rows)[rows] == 1
    cols = col[found][first]
    long = pattern.lengths[rows] > _LONGEST_SQUARED_ROW
    if long.any():
        block = pattern.take(rows[long])
        long &= (len(np.unique(block.indices)) - long.sum()) ** 2 > 2 * block.nnz
    chosen = alone & ~long & can_substitute(problem, rows, cols)
    return rows[chosen], cols[chosen]


class _Limits(NamedTuple):
    """The inequalities that stop a costless variable from moving one way, where all else gains."""

    rows: np.ndarray
    cols: np.ndarray
    finite: np.ndarray


def _limits(problem: ConeProblem, direction: int) -> _Limits:
    A, first_cone = problem.A.constant, problem.zero + problem.nonneg
    row, col, value = A.row, A.indices, direction * A.data
    free = (problem.P.pattern.lengths == 0) & (problem.q.lengths == 0)
    free[problem.A.col] = free[col[row < problem.zero]] = False
    if not free.any():
        return _Limits(row[:0], col[:0], free[:0])

    # A cone gains if the variable moves its head at least as fast as its tail.
    in_cone = free[col] & (row >= first_cone)
    if in_cone.any():
        heads = problem.cone_heads
        cone = np.searchsorted(heads, row[in_cone], side="right") - 1
        loss = np.where(row[in_cone] == heads[cone], value[in_cone], abs(value[in_cone]))
        pairs, pair = np.unique(cone * np.int64(len(free)) + col[in_cone], return_inverse=True)
        free[pairs[np.bincount(pair, loss) > 0] % len(free)] = False

    gains = np.zeros(len(free), bool)
    gains[col[(value < 0) & (row >= problem.zero)]] = True
    stops = (free & gains)[col] & (value > 0) & (row < first_cone)
    return _Limits(row[stops], col[stops], constant_part(problem.b)[row[stops]] < NO_BOUND)


def _epigraphs(problem: ConeProblem) -> tuple[np.ndarray, np.ndarray]:
    """A costless variable that one row alone stops may as well sit at that row."""
    for direction in (1, -1):
        limits = _limits(problem, direction)
        finite_count = np.bincount(limits.cols[limits.finite], minlength=problem.variables)
        sole = finite_count[limits.cols] == limits.finite
        first = firsts(limits.cols[sole])
        rows, cols = limits.rows[sole][first], limits.cols[sole][first]
        if not len(rows):
            continue
        is_candidate = np.zeros(problem.variables)
        is_candidate[cols] = 1
        chosen = (problem.A.pattern @ is_candidate)[rows] == 1
        chosen &= can_substitute(problem, rows, cols)
        if direction < 0:  # Going down, |x| <= t would turn into a bound of x on t.
            chosen &= problem.A.pattern.lengths[rows] == 1
        if chosen.any():
            return rows[chosen], cols[chosen]
    return np.zeros(0, np.intp), np.zeros(0, np.intp)


def _copy_shared_norms(problem: ConeProblem) -> Reduction:
    """Give each limit on a shared norm a variable and a cone of its own, so that all can go.

    Harmonic MPC has two limits on each amplitude.
    """
    reduction = Reduction.identity(problem)
    if not len(problem.soc):
        return reduction
    limits, n, first_cone = _limits(problem, 1), problem.variables, problem.zero + problem.nonneg
    A, heads = problem.A.constant, problem.cone_heads
    row, col = A.row, A.indices
    count = np.bincount(limits.cols, minlength=n)
    shared = (count > 1) & (count <= _MOST_COPIES)
    shared &= np.bincount(col[row < first_cone], minlength=n) == count
    if not shared.any():
        return reduction
    entries = np.flatnonzero(shared[col] & (row >= first_cone))
    cone = np.searchsorted(heads, row[entries], side="right") - 1
    pairs = np.unique(np.c_[col[entries], cone], axis=0)
    fed_cones = np.searchsorted(heads, problem.A.row, side="right") - 1
    simple = np.bincount(pairs[:, 0], minlength=n)[pairs[:, 0]] == 1
    simple &= np.bincount(pairs[:, 1], minlength=len(heads))[pairs[:, 1]] == 1
    cone_of = np.full(n, -1)
    simple &= ~np.isin(pairs[:, 1], fed_cones)
    cone_of[pairs[simple, 0]] = pairs[simple, 1]

    moved = cone_of[limits.cols] >= 0
    moved[firsts(limits.cols)] = False
    copy_of, limit_rows = limits.cols[moved], limits.rows[moved]
    if not len(copy_of) or len(np.unique(limit_rows)) < len(limit_rows):
        return reduction
    sizes = problem.soc[cone_of[copy_of]]
    copied = np.concatenate([heads[c] + np.arange(problem.soc[c]) for c in cone_of[copy_of]])
    rows = np.r_[np.arange(problem.rows), copied]
    repeat = selection(np.arange(len(rows)), rows, (len(rows), problem.rows))
    longer = reduction.with_rows(repeat, rows, soc=np.r_[problem.soc, sizes])

    copy_in_row = np.full(len(rows), -1)
    copy_in_row[limit_rows] = np.arange(len(copy_of))
    copy_in_row[problem.rows :] = np.repeat(np.arange(len(copy_of)), sizes)
    A, total = longer.problem.A.constant, n + len(copy_of)
    copy = copy_in_row[A.row]
    renamed = np.where((copy >= 0) & (A.indices == copy_of[copy]), n + copy, A.indices)
    widen = identity(total, n)
    wider = replace(
        longer.problem,
        P=problem.P.combine_rows(widen).combine_columns(widen.T),
        q=widen @ problem.q,
        A=replace(
            longer.problem.A,
            constant=selection(A.row, renamed, (len(rows), total), A.data),
        ),
    )
    gradient_duals = zeros(problem.rows, total)
    start = Reduction.identity(wider)
    return replace(
        start, duals=longer.duals, gradient_duals=gradient_duals, rows=rows, copy_of=copy_of
    )
