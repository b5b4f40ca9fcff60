"""Read the answers of a template as those of one problem."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from cvxpy.reductions.solution import Solution

from cvxrestart.core.binding import Place, write_values
from cvxrestart.plugin.leaves import STORED_VALUE
from cvxrestart.plugin.parameters import unique_names
from cvxrestart.plugin.reuse.outline import Outline
from cvxrestart.plugin.reuse.template import Template
from cvxrestart.plugin.solver import statistics
from cvxrestart.result import (
    ANSWERED,
    Result,
    Snapshot,
    canonical_duals,
    canonical_value,
    find_constraint,
    find_variable,
    kept_duals,
)


class Reading:
    """It holds only the template's places, so a solved problem keeps no template alive."""

    def __init__(self, template: Template, outline: Outline) -> None:
        self._variables = list(zip(outline.variables, template.variable_places, strict=True))
        self._constraints, self._sign = outline.constraints, template.sign
        self._dual_places, self._solver_duals = template.dual_places, template.solver_duals
        self._shows_certificates = template.shows_certificates

    def write(self, result: Result) -> float:
        """Put an optimal answer into the problem's variables and constraints. Returns its value."""
        answer, decoder = result._answer, result._source.decoder
        x = answer[decoder.variables]
        for variable, place in self._variables:
            variable._value = _read(variable, place, x)
        write_values(self._duals(), STORED_VALUE, decoder.duals(answer))
        return self._sign * decoder.objective(answer)

    def _duals(self) -> list[tuple[Any, Place]]:
        duals = [dual for constraint in self._constraints for dual in constraint.dual_variables]
        return list(zip(duals, self._dual_places, strict=True))

    def solution(self, result: Result, setup_time: float) -> Solution:
        primal, duals, y = {}, {}, canonical_duals(result)
        if result.status in ANSWERED:
            x = result._answer[result._source.decoder.variables]
            primal = {variable.id: _read(variable, place, x) for variable, place in self._variables}
        if y is not None and (primal or self._shows_certificates):
            pairs = zip(self._constraints, self._solver_duals, strict=True)
            duals = {constraint.id: place.read(y) for constraint, place in pairs}
        value, attributes = self.value(result), statistics(result, setup_time)
        return Solution(result.status, value, primal, duals, attributes)

    # A Reader, for the Results of a Program.

    @cached_property
    def _names(self) -> list[str]:
        return [variable.name() for variable, _ in self._variables]

    @cached_property
    def _variable_by_key(self) -> dict[Any, tuple[Any, Place]]:
        by_id = {variable.id: (variable, place) for variable, place in self._variables}
        named = unique_names([variable for variable, _ in self._variables])
        return by_id | {name: by_id[variable.id] for name, variable in named.items()}

    @cached_property
    def _places_by_constraint(self) -> dict[int, list[Place]]:
        place_of = {id(dual): place for dual, place in self._duals()}
        return {c.id: [place_of[id(dual)] for dual in c.dual_variables] for c in self._constraints}

    def variable(self, result: Result, key: Any) -> Any:
        variable, place = find_variable(self._variable_by_key, key, self._names)
        if result.status not in ANSWERED:
            return None
        return _read(variable, place, result._answer[result._source.decoder.variables])

    def dual(self, result: Result, constraint: Any) -> Any:
        places = find_constraint(self._places_by_constraint, constraint)
        y = kept_duals(result)
        parts = [None if y is None else place.read(y) for place in places]
        return parts[0] if len(parts) == 1 else parts

    def value(self, result: Result) -> float | None:
        value = canonical_value(result)
        return None if value is None else self._sign * value

    def snapshot(self, result: Result) -> Snapshot:
        return Snapshot(
            {key: self.variable(result, pair[0]) for key, pair in self._variable_by_key.items()},
            self._names,
            {constraint.id: self.dual(result, constraint) for constraint in self._constraints},
            self.value(result),
        )


def _read(variable: Any, place: Place, x: np.ndarray) -> Any:
    value = place.read(x)
    return variable.project(value) if variable.num_attributes else value
