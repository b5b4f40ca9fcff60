"""The steps of the recognition, in order, and what they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cvxrestart.detect.terms.cones import take_logistic, take_norms
from cvxrestart.detect.terms.draft import Draft, Solution
from cvxrestart.detect.terms.rows import take_constraints, take_kinks
from cvxrestart.detect.terms.squares import take_squares
from cvxrestart.presolve.expressions import stack
from cvxrestart.presolve.factored import Duals, FactoredProblem, restore_duals
from cvxrestart.presolve.factored_steps import presolve_factored
from cvxrestart.presolve.formulas import Formulas, Values
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.mismatch import Mismatch, NotComposite
from cvxrestart.presolve.pipeline import Presolved
from cvxrestart.presolve.problem import ConeProblem


@dataclass(frozen=True)
class Composite:
    """The problem that composite.h describes, and the way back to the canonical one."""

    design: Matrix
    quadratic: Matrix
    logistic: int  # the number of such rows
    vectors: dict[str, Values]  # by their names in cr_fed
    group_starts: np.ndarray
    group_kinds: np.ndarray  # of words
    checks: Values  # the objective's constant, then what must not be negative
    presolved: Presolved[FactoredProblem, Duals]
    draft: Draft
    variables: np.ndarray  # their canonical numbers

    @property
    def formulas(self) -> Formulas:
        return self.draft.formulas

    def invert(self, written: Values) -> Values:
        """The canonical x and y, from what core/composite/program.c writes."""
        draft, reduced, n = self.draft, self.draft.reduced, len(self.variables)
        grouped, groups = self.group_starts[-1], len(self.group_kinds)
        ends = np.cumsum([n, n, n, grouped, groups, self.logistic])
        x, kink, normal, pull, multiplier, logistic, squares = (
            written[part] for part in np.split(np.arange(len(written)), ends)
        )
        group_of_member = np.repeat(np.arange(groups), np.diff(self.group_starts))

        def canonical(values: Values) -> Values:
            return values.sum_by(self.variables[: len(values)], draft.size)

        solution = Solution(
            x=canonical(x),
            kink=canonical(kink),
            normal=canonical(normal),
            pull=canonical(pull),
            multiplier=canonical(multiplier[group_of_member]),
            y=self.formulas.zeros(reduced.problem.rows),
            logistic=logistic,
            squares=squares,
            known=(np.zeros(0, int), self.formulas.zeros(0)),
        )
        for invert in reversed(draft.inverses):
            invert(solution)
        # The solver has the rows of the losses already, and they are most of the data.
        known, values = solution.known
        others = np.delete(np.arange(draft.size), known)
        u = self.formulas.join([values, reduced.image[others].at(solution.x)])
        u = u[np.argsort(np.r_[known, others])]
        return self.formulas.join([u, restore_duals(self.presolved, u, solution.y)])

    @property
    def solution_size(self) -> int:
        grouped = self.group_starts[-1] + len(self.group_kinds)
        return int(3 * len(self.variables) + grouped + self.design.shape[0])


def recognise(problem: ConeProblem) -> Composite | Mismatch:
    """The problem in the user's own variables, or why it does not split."""
    try:
        if problem.P.is_zero and not (problem.exp or len(problem.soc)):
            raise NotComposite("the objective has no smooth term")
        presolved = presolve_factored(problem)
        draft = Draft(presolved.problem)
        take_logistic(draft)
        take_norms(draft)
        take_constraints(draft, take_kinks(draft))
        take_squares(draft)
        return _assemble(presolved, draft)
    except NotComposite as reason:
        return Mismatch(str(reason))


def _assemble(presolved: Presolved[FactoredProblem, Duals], draft: Draft) -> Composite:
    """Renumber the variables that are left, with the members of each group side by side."""
    join, groups, none = draft.formulas.join, draft.groups, np.zeros(0, int)
    members = np.concatenate([none, *(part.variable for part in groups)])
    variables = np.r_[members, np.flatnonzero(draft.reduced.free & ~draft.grouped)]
    losses = stack([draft.logistic.rows, draft.squares.rows])
    design = losses.matrix.columns(variables)
    quadratic = draft.quadratic.rows(variables).columns(variables)
    if design.is_zero and quadratic.is_zero:
        raise NotComposite("the objective has no smooth term")
    vectors = {
        "offset": losses.offset,
        "row_weight": join([draft.logistic.weight, draft.squares.weight]),
        "threshold": draft.threshold,
    }
    for name in ("linear", "weight", "centre", "lower", "upper"):
        vectors[name] = getattr(draft, name)[variables]
    for name in ("level", "scale", "spread", "origin"):
        vectors[name] = join(getattr(part, name) for part in groups)
    starts = np.cumsum(np.concatenate([[0], *(np.bincount(part.group) for part in groups)]))
    kinds = np.repeat([part.kind for part in groups], [len(part.level) for part in groups] or 0)
    checks = join([draft.constant, *draft.reduced.guards])
    logistic = len(draft.logistic.weight)
    return Composite(
        design, quadratic, logistic, vectors, starts, kinds, checks, presolved, draft, variables
    )
