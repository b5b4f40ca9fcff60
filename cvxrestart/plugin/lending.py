"""Lend values to Parameters, for the models that CVXPY must work on at every solve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from threading import RLock
from typing import Any

import cvxpy as cp
import numpy as np

from cvxrestart.plugin.parameters import as_array, require_valid, squares_parameters, unique_names

NOT_DPP = "You are solving a parameterized problem"  # how CVXPY's warning begins
# Lending and compiling change objects that all Programs of a problem share.
_LENDING = RLock()


class GivenValues:
    """Values given by name, for a model whose Parameters must pass through CVXPY.

    As with `Inputs`, each stays until its Parameter's own value is set again.
    """

    def __init__(self, problem: cp.Problem) -> None:
        parameters = problem.parameters()
        self.by_key = unique_names(parameters) | {
            parameter.id: parameter for parameter in parameters
        }
        self._given: dict[int, tuple[Any, Any]] = {}

    def held(self) -> dict[int, np.ndarray]:
        """By id: the values that are in force."""
        given = self._given.items()
        return {key: value for key, (value, seen) in given if self.by_key[key]._value is seen}

    @contextmanager
    def assigned(self, values: Mapping[Any, Any]) -> Iterator[None]:
        """Lend the values to the Parameters, and keep them if all goes well."""
        with _LENDING:
            given = self.held()
            for key, value in values.items():
                parameter = self.by_key[key]
                given[parameter.id] = as_array(parameter, value)
                require_valid(parameter, given[parameter.id])
            for parameter in self.by_key.values():
                if parameter.id not in given and parameter._value is None:
                    as_array(parameter, parameter.value)  # names a missing value
            own = {key: self.by_key[key]._value for key in given}
            try:
                for key, value in given.items():
                    self.by_key[key].save_value(value)
                yield
                self._given = {key: (value, own[key]) for key, value in given.items()}
            finally:
                for key, value in own.items():
                    self.by_key[key]._value = value


def _require_problem(problem: Any) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy.Problem, not {type(problem).__name__}.")
    if not problem.variables():
        raise ValueError("The problem has no variables, so there is nothing to compile.")


@contextmanager
def placeholders(problem: cp.Problem) -> Iterator[None]:
    """Some models compile only with values, so lend some to the Parameters that have none."""
    _require_problem(problem)
    with _LENDING:
        empty = [p for p in problem.parameters() if p._value is None]
        if empty and problem.is_dpp() and not squares_parameters(problem.objective):
            empty = []
        try:
            for parameter in empty:
                ones = np.ones(parameter.shape)
                parameter.save_value(ones if parameter.sparse_idx else parameter.project(ones))
            yield
        finally:
            for parameter in empty:
                parameter._value = None
