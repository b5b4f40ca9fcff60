"""What terms and penalties add themselves to: a problem on a flat variable."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np


class Rows(NamedTuple):
    """weight * loss(matrix @ x + offset). `kind` orders them as the core wants."""

    kind: int
    matrix: Any
    offset: np.ndarray
    weight: np.ndarray
    threshold: np.ndarray


LOGISTIC, HUBER, SQUARES = range(3)


class Groups(NamedTuple):
    """Groups of one of cr_group's kinds. `members` lists them one after another."""

    kind: str
    members: np.ndarray
    sizes: np.ndarray
    level: np.ndarray
    scale: np.ndarray | float = 1.0
    spread: np.ndarray | float = 0.0
    origin: np.ndarray | float = 0.0


class Supplied(NamedTuple):
    """A gradient or a prox in Python, and the value of its function if that is known."""

    operation: Callable[..., Any]
    value: Callable[[np.ndarray], Any] | None


class Parts:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.rows: list[Rows] = []
        self.quadratics: list[Any] = []
        self.linear, self.weight = np.zeros(self.size), np.zeros(self.size)
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.groups: list[Groups] = []
        self.gradients: list[Supplied] = []
        self.proxes: list[Supplied] = []

    def add_group(self, kind: str, level: float, **members: Any) -> None:
        """One group of every variable."""
        every, sizes = np.arange(self.size), np.array([self.size])
        self.groups.append(Groups(kind, every, sizes, np.array([level]), **members))

    def bound(self, lower: np.ndarray | float, upper: np.ndarray | float) -> None:
        self.lower, self.upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)


class Summand:
    """A term of a sum, or a sum itself."""

    _summands: tuple[Self, ...] = ()
    _shape: tuple[int, ...] | None = None  # of the variable, if this term knows it

    def _terms(self) -> tuple[Self, ...]:
        return self._summands or (self,)

    def _add_to(self, parts: Parts) -> None:
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        family = SmoothTerm if isinstance(self, SmoothTerm) else Penalty
        if not isinstance(other, Summand):
            return NotImplemented
        if not isinstance(other, family):
            raise TypeError(
                "A smooth term and a penalty cannot be added. Pass minimize(smooth, penalty)."
            )
        total: Summand = family()
        total._summands = (*self._terms(), *other._terms())
        return total

    def __radd__(self, other: Any) -> Any:
        """For the 0 that `sum` starts from."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        return " + ".join(f"{type(term).__name__}(...)" for term in self._terms())


class SmoothTerm(Summand):
    """A convex function with a Lipschitz gradient."""


class Penalty(Summand):
    """A convex function or set with a cheap prox."""
