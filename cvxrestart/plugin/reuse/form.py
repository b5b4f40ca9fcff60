"""A cone program that serves many problems, and the narrower one that the core is given."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxrestart.engine import Engine, Plan
from cvxrestart.plugin.canonical import affine_matrix
from cvxrestart.plugin.edges import Edges
from cvxrestart.plugin.parameters import feeds_bounds_only
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import HUGE, ConeProblem, Hints
from cvxrestart.presolve.sparse import Sparse, selection
from cvxrestart.result import UNDECIDED, Result
from cvxrestart.workspace.select import Analysis


class Span(NamedTuple):
    """The least and the greatest value that each number of a problem has had."""

    least: np.ndarray
    most: np.ndarray

    def including(self, numbers: np.ndarray) -> Span:
        return Span(np.minimum(self.least, numbers), np.maximum(self.most, numbers))

    def changed(self) -> np.ndarray:
        return self.least != self.most


class Form(ABC):
    """A cone program with a slot of theta for each of its values, which a problem's numbers give.

    It holds for all values from `low` to `high`.
    """

    reuses: str  # for the statistics

    def __init__(self, problem: ConeProblem, hints: Hints, domain_cones: np.ndarray) -> None:
        self.problem, self.hints, self.domain_cones = problem, hints, domain_cones
        slots = (problem.P.slot, problem.A.slot, problem.q.indices, problem.b.indices)
        # For each of P, A, q and b: whether a slot feeds it.
        self.parts = [np.bincount(used, minlength=problem.slots) > 0 for used in slots]
        self.used = np.any([*self.parts, problem.offset != 0], axis=0)
        self.high = np.where(feeds_bounds_only(problem), np.inf, sys.float_info.max)
        self.low = -self.high

    @abstractmethod
    def values(self, numbers: np.ndarray) -> np.ndarray | None:
        """With the constant 1 at the end. None if they cannot be had from these numbers."""

    @abstractmethod
    def likely_to_change(self, span: Span, values: np.ndarray) -> np.ndarray:
        """By slot: it has changed, or one like it has."""

    @abstractmethod
    def harmless(self, values: np.ndarray, *, zeros: bool) -> np.ndarray:
        """By slot: it may be fed without hiding the structure. With `zeros`, some zeros may."""

    def admitted(self, numbers: np.ndarray) -> np.ndarray | None:
        """The values, if this form holds for them."""
        values = self.values(numbers)
        if values is None or not _is_within(values, self.low, self.high):
            return None
        return None if self.misuses_infinity(values) else values

    def misuses_infinity(self, values: np.ndarray) -> bool:
        """Whether infinite values cancel, or bound a row from the wrong side."""
        return not (self.problem.b @ values > -np.inf).all()


class Narrowed:
    """A form in which theta feeds only the slots in `fed`. The others keep today's values.

    So the core sees zeros as zeros, and keeps the factor of a matrix that never changed.
    """

    def __init__(self, form: Form, values: np.ndarray, fed: np.ndarray) -> None:
        self.form, self.fed = form, fed & form.used
        self.fed[-1] = True
        self._slots = np.flatnonzero(self.fed)
        pinned = form.used & ~self.fed
        self._low = np.where(pinned, values, form.low)
        self._high = np.where(pinned, values, form.high)

        slot = np.where(self.fed, np.cumsum(self.fed), len(self._slots)) - 1
        scale = np.where(self.fed, 1.0, _finite(values))
        problem = renumbered(form.problem, slot, scale, len(self._slots))
        hints = form.hints._replace(parameter=form.hints.parameter[self._slots])
        self.analysis = Analysis(problem, hints)

    @cached_property
    def edges(self) -> Edges | None:
        return Edges.of(self.analysis.problem, self.form.domain_cones)

    def theta(self, numbers: np.ndarray) -> np.ndarray | None:
        """None if these numbers do not fit."""
        values = self.form.values(numbers)
        if values is None or not _is_within(values, self._low, self._high):
            return None
        theta = values[self._slots]
        if np.isinf(theta).any():
            return None if self.form.misuses_infinity(values) else _finite(theta)
        return theta

    def missed(self, values: np.ndarray) -> np.ndarray:
        """By slot: it has left the value that it was to keep."""
        return (values < self._low) | (values > self._high)

    def solve(self, engine: Engine, plan: Plan, theta: np.ndarray) -> Result | None:
        """None if it ends without a verdict, and there is time for the ordinary way to try."""
        result = engine.solve(plan, theta)
        if result.status in UNDECIDED and plan.options.time_limit == np.inf:
            return None
        result.reused = self.form.reuses
        return result


def renumbered(
    problem: ConeProblem, slot: np.ndarray, scale: np.ndarray, slots: int
) -> ConeProblem:
    """The problem for a new theta, whose entry slot[k] times scale[k] was entry k of the old."""

    def matrix(old: Matrix) -> Matrix:
        coefficient = old.coefficient * scale[old.slot]
        new = affine_matrix(old.shape, old.row, old.col, slot[old.slot], coefficient, slots)
        return replace(new, constant=old.constant + new.constant)

    def vector(old: Sparse) -> Sparse:
        coefficient = old.data * scale[old.indices]
        return selection(old.row, slot[old.indices], (old.shape[0], slots), coefficient)

    return replace(
        problem,
        P=matrix(problem.P),
        q=vector(problem.q),
        offset=np.bincount(slot, problem.offset * scale, slots),
        A=matrix(problem.A),
        b=vector(problem.b),
    )


def _is_within(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Never if one is NaN."""
    return bool(((low <= values) & (values <= high)).all())


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(values), np.copysign(HUGE, values), values)
