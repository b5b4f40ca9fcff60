"""Presolve for the conic route: the data stay affine in theta, and the way back is linear."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cvxrestart.presolve.hashing import marked, positions
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.pipeline import Step, presolve
from cvxrestart.presolve.problem import ConeProblem, constant_part, depends_on_parameters
from cvxrestart.presolve.sparse import Sparse, identity, selection, zeros


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """`problem` in variables z with duals w, and how to invert it.

    The original variables are x = `variables` z + `constants` theta. The original duals are
    `duals` w + `gradient_duals` g, where g is Px + q plus the part of A'y that parameters feed.
    The original objective is z'Pz/2 + q'z of `problem` plus theta' `offset` theta.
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
        return cls(
            problem,
            variables=identity(n, n),
            constants=zeros(n, slots),
            duals=identity(m, m),
            gradient_duals=zeros(m, n),
            offset=zeros(slots, slots),
            columns=np.arange(n),
            rows=np.arange(m),
            copy_of=np.zeros(0, np.intp),
        )

    def then(self, later: Reduction) -> Reduction:
        """This reduction, followed by one of its `problem`."""
        gradient_duals = self.duals @ later.gradient_duals @ self.variables.T
        return Reduction(
            later.problem,
            variables=self.variables @ later.variables,
            constants=self.constants + self.variables @ later.constants,
            duals=self.duals @ later.duals,
            gradient_duals=self.gradient_duals + gradient_duals,
            offset=self.offset + later.offset,
            columns=self.columns[later.columns],
            rows=self.rows[later.rows],
            copy_of=self.copy_of,
        )

    def with_rows(self, combination: Sparse, rows: np.ndarray, **cones: object) -> Reduction:
        """Replace the rows by these combinations of them, which `cones` describe anew."""
        old = self.problem
        A, b = old.A.combine_rows(combination), combination @ old.b
        problem = replace(old, A=A, b=b, **cones)  # type: ignore[arg-type]
        duals = self.duals @ combination.T
        return replace(self, problem=problem, duals=duals, rows=self.rows[rows])


class LinearStep(Step[ConeProblem, Reduction | None]):
    """Its record is a Reduction, and so is an answer: that of the later steps, if there are any."""

    def invert(self, answer: Reduction | None, record: Reduction) -> Reduction:
        return record if answer is None else record.then(answer)


def reduce(problem: ConeProblem, steps: Iterable[LinearStep]) -> Reduction | None:
    """All the steps as one Reduction, or None if none of them applies."""
    return presolve(problem, steps).invert(None)


class Substitution(LinearStep):
    """Take rows as equalities, solve each for a variable, and drop both."""

    @abstractmethod
    def choose(self, problem: ConeProblem) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the variable of each. No row may hold the variable of another."""

    def apply(self, problem: ConeProblem) -> tuple[ConeProblem, Reduction] | None:
        rows, cols = self.choose(problem)
        if not len(rows):
            return None
        reduction = _substitute(problem, rows, cols)
        return reduction.problem, reduction


def can_substitute(problem: ConeProblem, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Whether solving each row for its variable leaves the data affine in the parameters."""
    fed_row = np.zeros(problem.rows, bool)
    fed_row[problem.A.row] = True
    fed_column = np.zeros(problem.variables, bool)
    fed_column[problem.A.col] = fed_column[problem.P.col] = True
    return ~fed_row[rows] & ~(fed_column[cols] & depends_on_parameters(problem.b)[rows])


def _substitute(old: ConeProblem, rows: np.ndarray, cols: np.ndarray) -> Reduction:
    """Write x = T z + S theta, where z holds the variables that are kept."""
    n, m, slots = old.variables, old.rows, old.slots
    kept = (~marked(cols, n)).nonzero()[0]
    kept_rows = (~marked(rows, m)).nonzero()[0]
    position = positions(kept, n)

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
    A, T_t = old.A.rows(kept_rows), T.T
    # Definitions are in no other row, which then only need their variables renumbered.
    in_other_rows = A.varies or marked(cols, n)[A.constant.indices].any()

    shifted_rows = A.constant @ S if in_other_rows else zeros(len(kept_rows), slots)
    shifted_gradient = old.P.constant @ S
    if A.varies:
        shifted_rows = shifted_rows + A.fed_product(constant_part(S), slots)
    if old.P.varies:
        shifted_gradient = shifted_gradient + old.P.fed_product(constant_part(S), slots)
    dropped_zero = int(np.sum(rows < old.zero))
    problem = replace(
        old,
        P=_symmetric(old.P.combine_columns(T).combine_rows(T_t)),
        q=T_t @ (old.q + shifted_gradient),
        A=A.combine_columns(T) if in_other_rows else A.columns(kept),
        b=old.b.take(kept_rows) - shifted_rows,
        zero=old.zero - dropped_zero,
        nonneg=old.nonneg - (len(rows) - dropped_zero),
    )

    # A dropped row's dual follows from the stationarity of its variable.
    from_gradient = selection(rows, cols, (m, n), -1 / pivot)
    duals = selection(kept_rows, np.arange(len(kept_rows)), (m, len(kept_rows)))
    if in_other_rows:
        duals = duals + from_gradient @ A.constant.T
    return Reduction(
        problem,
        variables=T,
        constants=S,
        duals=duals,
        gradient_duals=from_gradient,
        offset=S.T @ (old.q + shifted_gradient * 0.5),
        columns=kept,
        rows=kept_rows,
        copy_of=np.zeros(0, np.intp),
    )


def _symmetric(matrix: Matrix) -> Matrix:
    """Rounding can leave an entry on one side of the diagonal only."""
    return replace(matrix, constant=(matrix.constant + matrix.constant.T) * 0.5)
