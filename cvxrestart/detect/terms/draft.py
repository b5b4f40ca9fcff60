"""The composite problem while it is being put together, still in the canonical numbering."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxrestart.presolve.expressions import Expressions
from cvxrestart.presolve.factored import FactoredProblem
from cvxrestart.presolve.formulas import Values
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.mismatch import NotComposite
from cvxrestart.presolve.problem import HUGE
from cvxrestart.presolve.sparse import zeros


class Losses(NamedTuple):
    """weight * loss(r) for each of the rows r."""

    rows: Expressions
    weight: Values


class Groups(NamedTuple):
    """Groups of one kind, as core/composite/composite.h describes them."""

    kind: str
    level: Values
    group: np.ndarray  # this and the rest are by member
    variable: np.ndarray
    scale: Values
    spread: Values
    origin: Values


@dataclass
class Solution:
    """The solver's answer, which each step's inverse extends to more variables and rows."""

    x: Values
    kink: Values  # the subgradient of |x - centre|
    normal: Values  # to the box
    pull: Values  # the subgradient of a ball or a norm in z; of a budget, its multiplier
    multiplier: Values  # of the variable's group
    y: Values
    logistic: Values  # the rows of the losses
    squares: Values
    known: tuple[np.ndarray, Values]  # canonical variables that are such rows

    def set_variables(self, variables: np.ndarray, values: Values) -> None:
        self.x = self.x + values.sum_by(variables, len(self.x))

    def add_duals(self, rows: np.ndarray, values: Values) -> None:
        self.y = self.y + values.sum_by(rows, len(self.y))


@dataclass
class Draft:
    """Each step takes rows and auxiliary variables out of `reduced`, adds terms here, and leaves
    its inverse in `inverses`. Inverses run last to first."""

    reduced: FactoredProblem
    inverses: list[Callable[[Solution], None]] = field(default_factory=list)
    groups: list[Groups] = field(default_factory=list)

    def __post_init__(self) -> None:
        reduced, formulas, n = self.reduced, self.reduced.formulas, self.reduced.problem.variables
        none = np.zeros(0, int)
        self.formulas, self.size = formulas, n
        self.uses = reduced.slack.matrix.column_counts
        self.squared_uses = reduced.squared_uses()
        self.cost = self.linear = reduced.cost()
        offset = Values(formulas, reduced.problem.offset, np.arange(reduced.problem.slots))
        self.constant = offset.total() + (reduced.q * reduced.image.offset).total()
        self.quadratic = Matrix.fixed(zeros(n, n), formulas)
        self.logistic = self.squares = Losses(reduced.slack[none], formulas.zeros(0))
        self.norm_squares = self.squares
        self.threshold = formulas.zeros(0)
        self.weight = self.centre = formulas.zeros(n)
        self.lower, self.upper = (formulas.constant(np.full(n, side * HUGE)) for side in (-1, 1))
        self.grouped = np.zeros(n, bool)
        self.squared_norms = none

    def add_linear(self, expressions: Expressions, weights: Values) -> None:
        self.linear = self.linear + expressions.matrix.combine(weights)
        self.constant = self.constant + (expressions.offset * weights).total()

    def add_groups(self, groups: Groups) -> None:
        if not np.bincount(groups.group, minlength=len(groups.level)).all():
            raise NotComposite("the variables of a constraint cancel")
        if (np.bincount(groups.variable, minlength=self.size) + self.grouped > 1).any():
            raise NotComposite(
                "a variable is in more than one norm or constraint that couples variables"
            )
        self.grouped[groups.variable] = True
        self.groups.append(groups)


def any_member(groups: Groups) -> np.ndarray:
    """One variable of each group."""
    member = np.zeros(len(groups.level), int)
    member[groups.group] = groups.variable
    return member
