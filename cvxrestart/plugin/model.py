"""A user's problem, compiled: from its Parameters to theta, and from an answer to its values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import cvxpy.settings as s
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solution import Solution

from cvxrestart.plugin.parameters import SIGNS, as_array, unique_names
from cvxrestart.plugin.solver import Compiled
from cvxrestart.result import ANSWERED, Result, canonical_duals, canonical_value

# Reductions that only rename and reorder, so that their inverse is a table of indices.
_PLAIN_REDUCTIONS = frozenset(
    ("FlipObjective", "Dcp2Cone", "CvxAttr2Constr", "EliminateZeroSized", "ConeMatrixStuffing")
)


def _attributes(leaf: Any) -> set[str]:
    return {
        name for name, value in leaf.attributes.items() if value is not None and value is not False
    }


class Model:
    """CVXPY's canonical form of a problem, with the inverse of its reductions folded if possible."""

    def __init__(self, problem: cp.Problem, solver: str = "RESTART_FISTA") -> None:
        self.problem, self.solver = problem, solver
        data, chain, inverse_data = problem.get_problem_data(solver)
        self._reductions = list(zip(chain.reductions, inverse_data, strict=True))[:-1]
        self.compiled = Compiled.of(data[s.PARAM_PROB])
        self.sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        kinds = {type(reduction).__name__ for reduction, _ in self._reductions}
        self.reusable = "EvalParams" not in kinds
        canonical = {parameter.id for parameter in self.compiled.cone_program.parameters}
        self.direct = kinds <= _PLAIN_REDUCTIONS and all(
            p.id in canonical and _attributes(p) <= SIGNS for p in problem.parameters()
        )
        self.places = self._find_places() if kinds <= _PLAIN_REDUCTIONS else {}
        self.folded = self.direct and len(self.places) == len(problem.variables())
        variables = problem.variables()
        self._variables = unique_names(variables) | {
            variable.id: variable for variable in variables
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.problem, self.solver)

    def _find_places(self) -> dict[int, tuple[slice, tuple[int, ...], Any]]:
        """By variable: its slice of an answer, its shape, and what projects it on its attributes."""
        renamed: dict[int, Any] = {}
        for reduction, inverse_data in self._reductions:
            if type(reduction).__name__ == "CvxAttr2Constr" and inverse_data:
                renamed = inverse_data[0]
        columns, slots = (
            self.compiled.cone_program.var_id_to_col,
            self.compiled.analysis.problem.slots,
        )
        places = {}
        for variable in self.problem.variables():
            column, attributes = (
                columns.get(renamed.get(variable.id, variable).id),
                _attributes(variable),
            )
            if column is not None and attributes <= SIGNS | {"bounds"}:
                own = slice(slots + column, slots + column + variable.size)
                places[variable.id] = own, variable.shape, variable.project if attributes else None
        return places

    def update_parameters(self) -> None:
        """Bring the Parameters that CVXPY derived from the user's up to date."""
        for reduction, _ in self._reductions:
            reduction.update_parameters(self.problem)

    def invert(self, solution: Solution) -> Solution:
        for reduction, inverse_data in reversed(self._reductions):
            solution = reduction.invert(solution, inverse_data)
        return solution

    @cached_property
    def dual_places(self) -> list[tuple[Any, Any]]:
        """Each dual variable of a folded model, and the index of its value in the canonical duals.

        CVXPY itself says where they are, when it is handed the row numbers as duals.
        """
        problem = self.compiled.analysis.problem
        primal = {self.compiled.cone_program.x.id: np.zeros(problem.variables)}
        duals = self.compiled.split_duals(np.arange(problem.rows))
        numbered = self.invert(Solution(s.OPTIMAL, 0.0, primal, duals, {})).dual_vars
        places = []
        for constraint in self.problem.constraints:
            if constraint.id in numbered:
                parts = _as_saved(constraint, numbered[constraint.id])
                places += [
                    (dv, _as_index(part))
                    for dv, part in zip(constraint.dual_variables, parts, strict=True)
                    if part is not None
                ]
        return places

    def find_variable(self, key: Any) -> Any:
        variable = self._variables.get(key if isinstance(key, str) else getattr(key, "id", None))
        if variable is None:
            names = [v.name() for v in self.problem.variables()]
            if isinstance(key, str) and key in names:
                raise KeyError(f"Several variables are named {key!r}. Pass the Variable itself.")
            raise KeyError(
                f"{key!r} is not a variable of this problem, whose variables are {names}."
            )
        return variable

    def variable(self, result: Result, key: Any) -> Any:
        variable = self.find_variable(key)
        if result.status not in ANSWERED:
            return None
        if variable.id not in self.places:
            return self.invert(self.compiled.solution(result)).primal_vars[variable.id]
        own, shape, project = self.places[variable.id]
        value = result._answer[own].reshape(shape, order="F").copy("K")
        return project(value) if project else value

    def dual(self, result: Result, constraint: Any) -> Any:
        if not any(constraint is own for own in self.problem.constraints):
            raise KeyError(f"{constraint!r} is not a constraint of this problem.")
        if self.folded:
            y = canonical_duals(result)
            places = {id(dv): index for dv, index in self.dual_places}
            parts = [
                None if y is None or id(dv) not in places else y[places[id(dv)]]
                for dv in constraint.dual_variables
            ]
        else:
            value = self.invert(self.compiled.solution(result)).dual_vars.get(constraint.id)
            parts = [None] if value is None else _as_saved(constraint, value)
        return parts[0] if len(parts) == 1 else parts

    def value(self, result: Result) -> float | None:
        value = canonical_value(result)
        return None if value is None else self.sign * value


def _as_saved(constraint: Any, value: Any) -> list[Any]:
    """The values that a constraint would give its dual variables."""
    if type(constraint) in (Equality, Inequality):
        return [value]
    before = [dv._value for dv in constraint.dual_variables]
    try:
        constraint.save_dual_value(value)
        return [dv._value for dv in constraint.dual_variables]
    finally:
        for dv, old in zip(constraint.dual_variables, before, strict=True):
            dv._value = old


def _as_index(numbers: Any) -> Any:
    """A slice where one will do, since that is the quickest index."""
    index = np.asarray(numbers).astype(np.intp)
    if index.ndim == 1 and len(index) and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index if index.ndim else int(index)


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

    @contextmanager
    def assigned(self, values: Mapping[Any, Any]) -> Iterator[None]:
        """Lend the values to the Parameters, and keep them if all goes well."""
        own = {p.id: p._value for p in self.by_key.values()}
        given = {key: pair for key, pair in self._given.items() if pair[1] is own[key]}
        for key, value in values.items():
            parameter = self.by_key[key]
            given[parameter.id] = as_array(parameter, value), own[parameter.id]
        try:
            for key, (value, _) in given.items():
                _assign(self.by_key[key], value)
            yield
            self._given = given
        finally:
            for key in given:
                self.by_key[key]._value = own[key]


def _assign(parameter: Any, value: np.ndarray) -> None:
    try:
        if np.isnan(value).any():
            raise ValueError("it contains NaN.")
        parameter.value = value
    except ValueError as error:
        raise ValueError(f"Parameter {parameter.name()!r} refuses this value: {error}") from None


def _require_problem(problem: Any) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy.Problem, not {type(problem).__name__}.")
    if not problem.variables():
        raise ValueError("The problem has no variables, so there is nothing to compile.")


@contextmanager
def placeholders(problem: cp.Problem) -> Iterator[None]:
    """A model that is not DPP compiles only with values, so lend some to Parameters without."""
    _require_problem(problem)
    empty = [p for p in problem.parameters() if p._value is None and not problem.is_dpp()]
    try:
        for parameter in empty:
            parameter.save_value(parameter.project(np.ones(parameter.shape)))
        yield
    finally:
        for parameter in empty:
            parameter._value = None
