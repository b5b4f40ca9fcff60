"""A smaller problem together with the way back, and the one step that makes it: substitution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import ConeProblem, constant_part, depends_on_parameters
from cvxrestart.presolve.sparse import Sparse, identity, selection, zeros


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """`problem` in variables z with duals w, and how to invert it.

    The original variables are x = `variables` z + `constants` theta. The original duals are
    `duals` w + `gradient_duals` g, where g is Px + q plus the part of A'y that parameters feed.
    The original objective is that of `problem` plus theta' `offset` theta.
    """

    problem: ConeProblem
    variables: Sparse
    constants: Sparse
    duals: Sparse
    gradient_duals: Sparse
    offset: Sparse
    columns: np.ndarray  # by z: the original variable that it is
    rows: np.ndarray  # by row: the original row that it is
    copy_of: np.ndarray  # x ends with copies of these variables; each is the least of its copies

    @classmethod
    def identity(cls, problem: ConeProblem) -> Reduction:
        n, m, slots = problem.variables, problem.rows, problem.slots
        fed = np.flatnonzero(problem.offset)
        return cls(
            problem,
            variables=identity(n, n),
            constants=zeros(n, slots),
            duals=identity(m, m),
            gradient_duals=zeros(m, n),
            offset=selection(
                fed, np.full(len(fed), slots - 1), (slots, slots), problem.offset[fed]
            ),
            columns=np.arange(n),
            rows=np.arange(m),
            copy_of=np.zeros(0, np.intp),
        )

    def with_rows(self, combination: Sparse, rows: np.ndarray, **cones: object) -> Reduction:
        """Replace the rows by these combinations of them, which `cones` describe anew."""
        old = self.problem
        A, b = old.A.combine_rows(combination), combination @ old.b
        problem = replace(old, A=A, b=b, **cones)  # type: ignore[arg-type]
        duals = self.duals @ combination.T
        return replace(self, problem=problem, duals=duals, rows=self.rows[rows])


def can_substitute(problem: ConeProblem, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Whether solving each row for its variable leaves the data affine in the parameters."""
    fed_row = np.zeros(problem.rows, bool)
    fed_row[problem.A.row] = True
    fed_column = np.zeros(problem.variables, bool)
    fed_column[problem.A.col] = fed_column[problem.P.col] = True
    return ~fed_row[rows] & ~(fed_column[cols] & depends_on_parameters(problem.b)[rows])


def substitute(reduction: Reduction, rows: np.ndarray, cols: np.ndarray) -> Reduction:
    """Take each of `rows` as an equality, solve it for its variable in `cols`, and drop both.

    No row may hold the variable of another.
    """
    if not len(rows):
        return reduction
    old = reduction.problem
    n, m, slots = old.variables, old.rows, old.slots
    kept = (~marked(cols, n)).nonzero()[0]
    kept_rows = (~marked(rows, m)).nonzero()[0]
    position = np.full(n, -1)
    position[kept] = np.arange(len(kept))

    pivot_rows = old.A.constant.take(rows)
    owner, column, value = pivot_rows.row, pivot_rows.indices, pivot_rows.data
    other = position[column] >= 0
    pivot = np.bincount(owner[~other], value[~other], len(rows))
    T = selection(
        np.concatenate([kept, cols[owner[other]]]),
        np.concatenate([position[kept], position[column[other]]]),
        (n, len(kept)),
        np.concatenate([np.ones(len(kept)), -value[other] / pivot[owner[other]]]),
    )
    S = selection(cols, rows, (n, m), 1 / pivot) @ old.b
    keep = selection(np.arange(len(kept_rows)), kept_rows, (len(kept_rows), m))
    A, T_t = old.A.combine_rows(keep), T.T

    shifted_rows, shifted_gradient = A.constant @ S, old.P.constant @ S
    if A.varies:
        shifted_rows = shifted_rows + A.fed_product(constant_part(S), slots)
    if old.P.varies:
        shifted_gradient = shifted_gradient + old.P.fed_product(constant_part(S), slots)
    dropped_zero = int(np.sum(rows < old.zero))
    problem = replace(
        old,
        P=_symmetric(old.P.combine_columns(T).combine_rows(T_t)),
        q=T_t @ (old.q + shifted_gradient),
        A=A.combine_columns(T),
        b=keep @ old.b - shifted_rows,
        zero=old.zero - dropped_zero,
        nonneg=old.nonneg - (len(rows) - dropped_zero),
    )

    # A dropped row's dual follows from the stationarity of its variable.
    from_gradient = reduction.duals @ selection(rows, cols, (m, n), -1 / pivot)
    return Reduction(
        problem,
        variables=reduction.variables @ T,
        constants=reduction.constants + reduction.variables @ S,
        duals=reduction.duals @ keep.T + from_gradient @ A.constant.T,
        gradient_duals=reduction.gradient_duals + from_gradient @ reduction.variables.T,
        offset=reduction.offset + S.T @ (old.q + shifted_gradient * 0.5),
        columns=reduction.columns[kept],
        rows=reduction.rows[kept_rows],
        copy_of=reduction.copy_of,
    )


def _symmetric(matrix: Matrix) -> Matrix:
    """Rounding can leave an entry on one side of the diagonal only."""
    return replace(matrix, constant=(matrix.constant + matrix.constant.T) * 0.5)
