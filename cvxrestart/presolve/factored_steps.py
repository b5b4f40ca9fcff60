"""The steps of the composite route's presolve."""

from __future__ import annotations

import numpy as np

from cvxrestart.presolve.cones import loosens_its_cone
from cvxrestart.presolve.definitions import Pivots, find_definitions
from cvxrestart.presolve.factored import UNBOUNDED, Duals, Elimination, FactoredProblem
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.mixed_terms import refuse_mixed_terms
from cvxrestart.presolve.pipeline import Presolved, Step, presolve
from cvxrestart.presolve.problem import ConeProblem


def presolve_factored(problem: ConeProblem) -> Presolved[FactoredProblem, Duals]:
    """Raises NotComposite. For MPC it does so at once, before any matrix is built."""
    definitions = find_definitions(problem)
    refuse_mixed_terms(problem, definitions)
    steps: list[Step[FactoredProblem, Duals]]
    steps = [EliminateDefinitions(pivots) for pivots in definitions]
    if problem.nonneg and len(problem.soc):
        steps.append(DropImpliedSigns())
    if problem.nonneg:
        steps.append(EliminateTightRows())
    return presolve(FactoredProblem.of(problem), steps)


class EliminateDefinitions(Elimination):
    """One round of the equalities that only name an expression."""

    def __init__(self, pivots: Pivots) -> None:
        self._pivots = pivots

    def choose(self, problem: FactoredProblem) -> Pivots:
        return self._pivots


class DropImpliedSigns(Step[FactoredProblem, Duals]):
    """abs(norm) and pos(norm) are the norm: drop the rows that only repeat that it is positive."""

    def apply(self, problem: FactoredProblem) -> tuple[FactoredProblem, None]:
        matrix = problem.slack.matrix
        m, n = matrix.shape
        homogeneous, lengths = ~problem.slack.offset.nonzero, matrix.row_counts

        # A variable that is the head of a cone is positive.
        heads = problem.cone_starts[:-1]
        _, col, value = matrix.rows(heads[homogeneous[heads] & (lengths[heads] == 1)]).entries
        positive = marked(col[value.fixed > 0], n)

        # So is one that a row holds above such a variable.
        row, col, value = problem.inequalities()
        above_norm = np.bincount(row, positive[col] & (value.fixed < 0), m) == 1
        above_norm &= homogeneous & (lengths == 2)
        positive[col[above_norm[row] & (value.fixed > 0)]] = True

        positive_terms = np.bincount(row, positive[col] & (value.fixed > 0), m)
        implied = homogeneous & (positive_terms == lengths) & (lengths > 0)
        return problem.without_rows(np.flatnonzero(implied)), None

    def invert(self, answer: Duals, record: None) -> Duals:
        """The duals of the dropped rows are zero."""
        return answer


class EliminateTightRows(Elimination):
    """Inequalities that some minimiser meets exactly.

    They are a variable's only row, and the only upper bound of a variable that costs nothing and
    loosens every other row.
    """

    rounds = 4  # a variable that only a norm bounds, or that only bounds one, is a few layers deep

    def choose(self, problem: FactoredProblem) -> Pivots:
        matrix = problem.slack.matrix
        row, col, value = problem.inequalities()
        coefficient, uses = value.fixed, matrix.column_counts
        alone = (uses[col] == 1) & ~value.varies
        cap = (coefficient < 0) & (matrix.row_counts[row] == 1)
        if not (alone | cap).any():
            return Pivots(row[:0], col[:0], coefficient[:0])
        loosened = np.bincount(col, coefficient > 0, len(uses)) + _uses_that_loosen_cones(problem)
        cost = problem.cost()
        cap &= (loosened[col] == uses[col] - 1) & ~cost.nonzero[col]
        chosen = np.flatnonzero((alone | cap) & (problem.squared_uses()[col] == 0))
        # In a row with several such variables, all but one would be left without a constraint.
        chosen = chosen[np.bincount(row[chosen])[row[chosen]] == 1]
        problem.require(cost[col[chosen]] * coefficient[chosen], UNBOUNDED)
        return Pivots(row[chosen], col[chosen], coefficient[chosen])


def _uses_that_loosen_cones(problem: FactoredProblem) -> np.ndarray:
    """For each variable, its entries in second-order cones that its column lies in."""
    starts, matrix = problem.cone_starts, problem.slack.matrix
    in_head = matrix.rows(starts[:-1]).column_counts > 0
    entries = matrix.keeping(in_head).entries
    row, col, value = entries.where((entries.row >= starts[0]) & (entries.row < starts[-1]))
    return np.bincount(col, loosens_its_cone(starts[:-1], row, col, value.fixed), matrix.shape[1])
