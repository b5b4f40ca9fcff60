"""Apply steps to a problem first to last, and invert them last to first.

An answer here is symbolic. Inverting happens once, in the analysis, and gives the maps or the
formulas that turn the numbers of each solve into CVXPY's variables and duals.

The steps for the conic route are listed in unlift.py, and those for the composite route in
factored_steps.py.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Problem = TypeVar("Problem")
Answer = TypeVar("Answer")


class Step(ABC, Generic[Problem, Answer]):
    """One way to simplify a problem. Like a reduction of CVXPY's, it keeps no state."""

    rounds = 1  # the most times that it is applied, if one round can uncover work for the next

    @abstractmethod
    def apply(self, problem: Problem) -> tuple[Problem, Any] | None:
        """The simpler problem and the record that `invert` needs; None if nothing can be done."""

    @abstractmethod
    def invert(self, answer: Answer, record: Any) -> Answer:
        """From an answer to the simpler problem, the answer to the one that `apply` was given."""


@dataclass(frozen=True, eq=False, repr=False)
class Presolved(Generic[Problem, Answer]):
    problem: Problem
    applied: list[tuple[Step[Problem, Answer], Any]]  # each step with its record

    def invert(self, answer: Answer) -> Answer:
        for step, record in reversed(self.applied):
            answer = step.invert(answer, record)
        return answer


def presolve(
    problem: Problem, steps: Iterable[Step[Problem, Answer]]
) -> Presolved[Problem, Answer]:
    applied = []
    for step in steps:
        for _ in range(step.rounds):
            outcome = step.apply(problem)
            if outcome is None:
                break
            problem, record = outcome
            applied.append((step, record))
    return Presolved(problem, applied)
