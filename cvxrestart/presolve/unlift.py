"""The steps of the conic route's presolve, most of which undo CVXPY's lifting."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from cvxrestart.presolve.cones import loosens_its_cone
from cvxrestart.presolve.hashing import firsts, marked
from cvxrestart.presolve.problem import NO_BOUND, ConeProblem, constant_part
from cvxrestart.presolve.reduction import (
    LinearStep,
    Reduction,
    Substitution,
    can_substitute,
    reduce,
)
from cvxrestart.presolve.sparse import Sparse, from_arrays, identity, selection, zeros

# Squaring a longer row makes P denser than keeping the row would, unless many rows share the fill.
_LONGEST_SQUARED_ROW = 40
# Each copy of a norm is a whole cone, so beyond a few the shared variable is the cheaper way.
_MOST_COPIES = 4
_NO_ROWS = np.zeros(0, np.intp), np.zeros(0, np.intp)


def unlift(problem: ConeProblem, lifted: np.ndarray) -> Reduction:
    """Remove the names that sum_squares, quad_form, abs, norm and the like gave to expressions."""
    steps = [CopySharedNorms(), SubstituteDefinitions(lifted), SubstituteEpigraphs()]
    reduction = reduce(problem, steps) or Reduction.identity(problem)
    # The objective's own constant joins those that substitution gave.
    fed, slots = np.flatnonzero(problem.offset), problem.slots
    constant = selection(fed, np.full(len(fed), slots - 1), (slots, slots), problem.offset[fed])
    return replace(reduction, offset=constant + reduction.offset)


def fix_variables(reduction: Reduction) -> Reduction:
    """This comes after the search for stages, which starts from the rows that it removes."""
    fixed = reduce(reduction.problem, [SubstituteFixedVariables()])
    return reduction.then(fixed) if fixed else reduction


class CopySharedNorms(LinearStep):
    """Give each limit on a shared norm a variable and a cone of its own, so that all can go.

    Harmonic MPC has two limits on each amplitude. It adds variables, so it must be the first step.
    """

    def apply(self, problem: ConeProblem) -> tuple[ConeProblem, Reduction] | None:
        if not len(problem.soc):
            return None
        costless = _costless_entries(problem)
        if not len(costless.row):
            return None
        limits = _limits(problem, costless, direction=1)
        cone_of = _cones_of_shared_norms(problem, costless, limits)
        if cone_of is None:
            return None
        moved = cone_of[limits.cols] >= 0
        moved[firsts(limits.cols)] = False  # the first limit keeps the original
        copy_of, limit_rows = limits.cols[moved], limits.rows[moved]
        if not len(copy_of) or len(np.unique(limit_rows)) < len(limit_rows):
            return None
        reduction = _copy_norms(problem, copy_of, cone_of[copy_of], limit_rows)
        return reduction.problem, reduction


class SubstituteDefinitions(Substitution):
    """Equalities that only give a name to an expression of the objective."""

    def __init__(self, lifted: np.ndarray) -> None:
        self._names = np.flatnonzero(lifted)

    def choose(self, problem: ConeProblem) -> tuple[np.ndarray, np.ndarray]:
        is_name = marked(self._names, problem.variables) & (problem.P.support.lengths > 0)
        if not is_name.any():
            return _NO_ROWS
        pattern = problem.A.support.between(0, problem.zero)
        row, col = pattern.row, pattern.indices
        found = np.flatnonzero((is_name & (problem.A.column_counts == 1))[col])
        first = firsts(row[found])
        rows, cols = row[found][first], col[found][first]
        alone = np.bincount(row[found], minlength=problem.rows)[rows] == 1
        long = pattern.lengths[rows] > _LONGEST_SQUARED_ROW
        if long.any():
            long &= _would_fill_in(pattern.take(rows))
        chosen = alone & ~long & can_substitute(problem, rows, cols)
        return rows[chosen], cols[chosen]


def _would_fill_in(rows: Sparse) -> np.ndarray:
    """By definition: whether squaring it, and those that it shares variables with, adds entries."""
    count, size = rows.shape[0], sum(rows.shape)
    indptr = np.r_[rows.indptr, np.full(rows.shape[1], rows.nnz)]
    graph = from_arrays((size, size), (indptr, count + rows.indices, rows.data))
    groups, group = connected_components(graph.narrowed(), directed=False)
    of_row = group[:count]
    names = np.bincount(of_row, minlength=groups)
    fill = (np.bincount(group[count:], minlength=groups) - names) ** 2
    # Kept rows are in both triangles of the KKT matrix.
    return (fill > 2 * np.bincount(of_row, rows.lengths, groups))[of_row]


class SubstituteEpigraphs(Substitution):
    """A costless variable that one row alone stops may as well sit at that row."""

    rounds = 3  # one for each level of atoms in a constraint, as in max(abs(x)) <= 1

    def choose(self, problem: ConeProblem) -> tuple[np.ndarray, np.ndarray]:
        costless = _costless_entries(problem)
        if not len(costless.row):
            return _NO_ROWS
        for direction in (1, -1):
            limits = _limits(problem, costless, direction)
            # The one finite limit, or any limit if all of them are infinite.
            finite_count = np.bincount(limits.cols[limits.finite], minlength=problem.variables)
            sole = finite_count[limits.cols] == limits.finite
            first = firsts(limits.cols[sole])
            rows, cols = limits.rows[sole][first], limits.cols[sole][first]
            if not len(rows):
                continue
            is_candidate = marked(cols, problem.variables).astype(float)
            chosen = (problem.A.pattern @ is_candidate)[rows] == 1
            chosen &= can_substitute(problem, rows, cols)
            if direction < 0:  # Going down, |x| <= t would turn into a bound of x on t.
                chosen &= problem.A.support.lengths[rows] == 1
            if chosen.any():
                return rows[chosen], cols[chosen]
        return _NO_ROWS


class SubstituteFixedVariables(Substitution):
    """The variables that an equality fixes, such as the initial state."""

    def choose(self, problem: ConeProblem) -> tuple[np.ndarray, np.ndarray]:
        pattern = problem.A.support
        rows = np.flatnonzero(pattern.lengths[: problem.zero] == 1)
        if not len(rows):
            return _NO_ROWS
        cols = pattern.indices[pattern.indptr[rows]]
        allowed = can_substitute(problem, rows, cols)
        first = firsts(cols[allowed])
        rows, cols = rows[allowed][first], cols[allowed][first]
        chosen = ~_would_empty_a_constraint(problem, rows, cols)
        return rows[chosen], cols[chosen]


def _would_empty_a_constraint(
    problem: ConeProblem, rows: np.ndarray, cols: np.ndarray
) -> np.ndarray:
    """By fixed variable: whether it is in an equality or a cone that holds no others.

    Without its variables, nothing would tell such a constraint's rounding from a violation.
    """
    pattern, first_cone = problem.A.support, problem.zero + problem.nonneg
    constraint = np.arange(problem.rows)
    constraint[first_cone:] = np.repeat(problem.cone_heads, problem.soc)
    owner, is_free = constraint[pattern.row], ~marked(cols, problem.variables)[pattern.indices]
    emptied = ~marked(owner[is_free], problem.rows)
    emptied[rows] = emptied[problem.zero : first_cone] = False
    return marked(pattern.indices[emptied[owner]], problem.variables)[cols]


class _Limits(NamedTuple):
    """The inequalities that stop a costless variable from moving one way, where all else gains."""

    rows: np.ndarray
    cols: np.ndarray
    finite: np.ndarray


def _costless_entries(problem: ConeProblem) -> Sparse:
    """Those of A in the variables that may be epigraphs: costless, constant and in no equality."""
    A, n, first_cone = problem.A.constant, problem.variables, problem.zero + problem.nonneg
    free = (problem.P.support.lengths == 0) & (problem.q.lengths == 0)
    free[problem.A.col] = free[A.columns_in(0, problem.zero)] = False
    if free.any() and len(problem.soc):
        # What is in no head cannot loosen a cone, and a dense fit has all its data there.
        in_head = marked(A.take(problem.cone_heads).indices, n)
        free &= in_head | ~marked(A.columns_in(first_cone, problem.rows), n)
    return A.where(free[A.indices]) if free.any() else zeros(*A.shape)


def _limits(problem: ConeProblem, costless: Sparse, direction: int) -> _Limits:
    row, col, value = costless.row, costless.indices, direction * costless.data
    gains = marked(col[value < 0], problem.variables)
    in_cone = row >= problem.zero + problem.nonneg
    if in_cone.any():
        loosens = loosens_its_cone(problem.cone_heads, row[in_cone], col[in_cone], -value[in_cone])
        gains[col[in_cone][~loosens]] = False
    stops = gains[col] & (value > 0) & ~in_cone
    return _Limits(row[stops], col[stops], constant_part(problem.b)[row[stops]] < NO_BOUND)


def _cones_of_shared_norms(
    problem: ConeProblem, costless: Sparse, limits: _Limits
) -> np.ndarray | None:
    """By variable: the cone whose norm it names, if several rows limit it, or else -1."""
    n, first_cone, heads = problem.variables, problem.zero + problem.nonneg, problem.cone_heads
    row, col = costless.row, costless.indices
    count = np.bincount(limits.cols, minlength=n)
    shared = (count > 1) & (count <= _MOST_COPIES)
    shared &= np.bincount(col[row < first_cone], minlength=n) == count
    if not shared.any():
        return None
    entries = np.flatnonzero(shared[col] & (row >= first_cone))
    owner = np.searchsorted(heads, row[entries], side="right") - 1
    variable, cone = np.unique(np.c_[col[entries], owner], axis=0).T
    # The variable and the cone must have only each other, and the cone constant coefficients.
    simple = np.bincount(variable, minlength=n)[variable] == 1
    simple &= np.bincount(cone, minlength=len(heads))[cone] == 1
    simple &= ~np.isin(cone, np.searchsorted(heads, problem.A.row, side="right") - 1)
    cone_of = np.full(n, -1)
    cone_of[variable[simple]] = cone[simple]
    return cone_of


def _copy_norms(
    problem: ConeProblem, copy_of: np.ndarray, cones: np.ndarray, limit_rows: np.ndarray
) -> Reduction:
    """Append a copy of each variable and of its cone, and move the row that limits it there."""
    n, sizes = problem.variables, problem.soc[cones]
    copied = [problem.cone_heads[cone] + np.arange(problem.soc[cone]) for cone in cones]
    rows = np.concatenate([np.arange(problem.rows), *copied])
    repeat = selection(np.arange(len(rows)), rows, (len(rows), problem.rows))
    longer = Reduction.identity(problem).with_rows(repeat, rows, soc=np.r_[problem.soc, sizes])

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
