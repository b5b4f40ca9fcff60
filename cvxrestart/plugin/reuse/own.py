"""A template that belongs to one problem, which is kept and is not DPP."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from cvxpy.error import SolverError

from cvxrestart.plugin.reuse.form import Narrowed, Span
from cvxrestart.plugin.reuse.outline import NoTemplate, Outline
from cvxrestart.plugin.reuse.reading import Reading
from cvxrestart.plugin.reuse.template import Template


class OwnTemplate:
    """All that the Parameters feed is fed by theta, so it never needs widening.

    Raises NoTemplate. The Parameters need values, and which they are does not matter.
    """

    def __init__(self, problem: cp.Problem, *, quadratic_cost: bool = True) -> None:
        self._outline = outline = Outline(problem)
        numbers = outline.numbers()
        template = Template(outline, Span(numbers, numbers), quadratic_cost=quadratic_cost)
        values = template.underived_values(numbers)
        fed = np.arange(len(values)) >= len(numbers)
        for parameter in outline.parameters:
            fed[outline.places[id(parameter)]] = True
        if template.misuses_infinity(np.where(fed, 1.0, values)):
            raise NoTemplate("an infinite constant is not the bound of an inequality")
        try:
            self.narrowed = Narrowed(template, values, fed)
        except SolverError as error:
            raise NoTemplate(f"its copy is refused ({error})") from error
        self.reading = Reading(template, outline)

    def theta(self) -> np.ndarray | None:
        """For today's values of the Parameters. None if they must take the ordinary way."""
        return self.narrowed.theta(self._outline.numbers())
