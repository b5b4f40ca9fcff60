"""A user's problem, compiled: from its Parameters to theta, and from an answer to its values."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any

import cvxpy as cp
import cvxpy.settings as s
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.error import DPPError
from cvxpy.reductions.solution import Solution

from cvxrestart.core.binding import Inputs, Place, describe_inputs, packed_info, unpacked_report
from cvxrestart.plugin.expressions import squares_parameters, value_at_optimum
from cvxrestart.plugin.overrides import exclusively
from cvxrestart.plugin.parameters import SIGNS, attributes, make_inputs, unique_names
from cvxrestart.plugin.solver import Compiled, Kept
from cvxrestart.result import (
    ANSWERED,
    Result,
    Snapshot,
    canonical_value,
    find_constraint,
    find_variable,
    kept_duals,
)

# Reductions that only rename and reorder, so that their inverse is a table of indices.
_PLAIN_REDUCTIONS = frozenset(
    ("FlipObjective", "Dcp2Cone", "CvxAttr2Constr", "EliminateZeroSized", "ConeMatrixStuffing")
)
_CHECKED_ATTRIBUTES = SIGNS | {"symmetric", "PSD", "NSD", "diag", "bounds", "integer", "boolean"}


class Model:
    """CVXPY's canonical form of a problem, with as much of its reductions folded as can be.

    reusable: it is DPP, so that one canonical form serves all values of the Parameters.
    loadable: `inputs` reads the user's Parameters, without CVXPY's reductions.
    direct:   moreover theta holds them as they are, and only their signs need a check.
    placed:   every variable and dual is read from an answer without CVXPY's reductions.
    folded:   both direct and placed.
    """

    def __init__(
        self,
        problem: cp.Problem,
        solver: str = "RESTART_FISTA",
        keywords: Mapping[str, Any] | None = None,
    ) -> None:
        """`keywords` are those of CVXPY's compiler."""
        self.problem, self.solver, self.keywords = problem, solver, dict(keywords or {})
        data, chain, inverse_data = compile_exclusively(problem, solver, **self.keywords)
        problem._solver_cache.setdefault(solver, Kept())  # which sees to deep copies
        self._reductions = list(zip(chain.reductions, inverse_data, strict=True))[:-1]
        self.compiled = Compiled.of(data[s.PARAM_PROB])
        self.sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        kinds = {type(reduction).__name__ for reduction, _ in self._reductions}
        self.reusable, plain = "EvalParams" not in kinds, kinds <= _PLAIN_REDUCTIONS
        if self.keywords.get("enforce_dpp") and not self.reusable:  # CVXPY's cache skips this test
            raise DPPError("The problem is not DPP, and enforce_dpp=True. Drop it, or rewrite it.")

        self._owners = self._find_owners()
        declared = set().union(*map(attributes, problem.parameters()))
        canonical = {parameter.id for parameter in self.compiled.cone_program.parameters}
        self.loadable = plain and canonical == self._owners.keys()
        self.loadable &= declared <= _CHECKED_ATTRIBUTES
        self.direct = self.loadable and declared <= SIGNS

        variables = problem.variables()
        self.places = self._find_places() if plain else {}
        self.placed = len(self.places) == len(variables)
        self.folded = self.direct and self.placed
        self._variables = unique_names(variables) | {v.id: v for v in variables}
        self._readers: dict[Any, tuple[Place, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.problem, self.solver, self.keywords)

    def _find_owners(self) -> dict[int, Any]:
        """By id of a canonical Parameter: the user's Parameter that it stands for."""
        reduced: dict[Any, Any] = {}
        for reduction, _ in self._reductions:
            if type(reduction).__name__ == "CvxAttr2Constr":
                reduced = getattr(reduction, "_parameters", {})
        return {reduced.get(p, p).id: p for p in self.problem.parameters()}

    def inputs(self) -> Inputs:
        compiled, owners = self.compiled, self._owners if self.loadable else None
        return make_inputs(compiled.cone_program, compiled.problem, owners)

    @cached_property
    def columns(self) -> dict[int, int]:
        """By id of variable: the first column of it, or of the one that CVXPY made of it."""
        columns = dict(self.compiled.cone_program.var_id_to_col)
        for reduction, inverse_data in self._reductions:
            if type(reduction).__name__ == "CvxAttr2Constr" and inverse_data:
                renamed = inverse_data[0].items()
                columns |= {key: columns[new.id] for key, new in renamed if new.id in columns}
        return columns

    def _find_places(self) -> dict[int, tuple[slice, tuple[int, ...], Any]]:
        """By variable: its slice of an answer, its shape, and the projection on its attributes."""
        places = {}
        for variable in self.problem.variables():
            column, declared = self.columns.get(variable.id), attributes(variable)
            if column is not None and declared <= SIGNS | {"bounds"}:
                start = self.compiled.problem.slots + column
                own = slice(start, start + variable.size)
                places[variable.id] = own, variable.shape, variable.project if declared else None
        return places

    def reader(self, variable: Any) -> tuple[Place, Any]:
        """A variable's place in an answer, and any projection that the place does not make."""
        own, shape, project = self.places[variable.id]
        index = np.arange(own.start, own.stop).reshape(shape, order="F")
        if shape and attributes(variable) in ({"nonneg"}, {"nonpos"}):
            return Place(index, *project(np.array([-np.inf, np.inf]))), None
        return Place(index), project

    def update_parameters(self) -> None:
        """Bring the Parameters that CVXPY derived from the user's up to date."""
        for reduction, _ in self._reductions:
            reduction.update_parameters(self.problem)

    def invert(self, solution: Solution) -> Solution:
        for reduction, inverse_data in reversed(self._reductions):
            solution = reduction.invert(solution, inverse_data)
        return solution

    @cached_property
    def numbered_duals(self) -> dict[int, Any]:
        """By id of constraint of a placed model: its dual, with the number of a row in each entry.

        CVXPY itself says where they are, when it is handed the row numbers as duals.
        """
        problem = self.compiled.problem
        primal = {self.compiled.cone_program.x.id: np.zeros(problem.variables)}
        duals = self.compiled.split_duals(np.arange(problem.rows))
        return self.invert(Solution(s.OPTIMAL, 0.0, primal, duals, {})).dual_vars

    @property
    def shows_certificates(self) -> bool:
        """Whether CVXPY hands on the duals of an infeasible problem, which 1.8 does not."""
        duals = self.compiled.split_duals(np.zeros(self.compiled.problem.rows))
        return bool(self.invert(Solution(s.INFEASIBLE, np.inf, {}, duals, {})).dual_vars)

    @cached_property
    def dual_places(self) -> list[tuple[Any, Place]]:
        """Each dual variable of a placed model, and its place in the canonical duals."""
        numbered = self.numbered_duals
        places = []
        for constraint in self.problem.constraints:
            if constraint.id in numbered:
                parts = _as_saved(constraint, numbered[constraint.id])
                places += [
                    (dv, Place(part))
                    for dv, part in zip(constraint.dual_variables, parts, strict=True)
                    if part is not None
                ]
        return places

    @cached_property
    def dual_place_of(self) -> dict[int, Place]:
        return {id(dual_variable): place for dual_variable, place in self.dual_places}

    @cached_property
    def _constraints(self) -> dict[int, Any]:
        return {constraint.id: constraint for constraint in self.problem.constraints}

    def find_variable(self, key: Any) -> Any:
        return find_variable(self._variables, key, (v.name() for v in self.problem.variables()))

    def variable(self, result: Result, key: Any) -> Any:
        known = self._readers.get(key if type(key) is str else id(key))
        if known is None:
            variable = self.find_variable(key)
            if variable.id not in self.places:
                return deepcopy(self._inverted(result).primal_vars.get(variable.id))
            known = self.reader(variable)
            self._readers[key if type(key) is str else id(variable)] = known
        if result.status not in ANSWERED:
            return None
        value = known[0].read(result._answer)
        return known[1](value) if known[1] else value

    def dual(self, result: Result, constraint: Any) -> Any:
        constraint = find_constraint(self._constraints, constraint)
        parts: list[Any] = [None] * len(constraint.dual_variables)
        if self.placed:
            y = kept_duals(result)
            for k, dual_variable in enumerate(constraint.dual_variables):
                place = self.dual_place_of.get(id(dual_variable))
                if place is not None and y is not None:
                    parts[k] = place.read(y)
        elif (value := self._inverted(result).dual_vars.get(constraint.id)) is not None:
            parts = _as_saved(constraint, deepcopy(value))
        return parts[0] if len(parts) == 1 else parts

    def _inverted(self, result: Result) -> Solution:
        if result._solution is None:
            result._solution = self.invert(self.compiled.solution(result))
        return result._solution

    def snapshot(self, result: Result) -> Snapshot:
        values = {v.id: self.variable(result, v) for v in self.problem.variables()}
        return Snapshot(
            {key: values[variable.id] for key, variable in self._variables.items()},
            [variable.name() for variable in self.problem.variables()],
            {key: self.dual(result, constraint) for key, constraint in self._constraints.items()},
            self.value(result),
        )

    def value(self, result: Result) -> float | None:
        if self.stale_offset and result.status in ANSWERED:
            return self._evaluate(result)
        value = canonical_value(result)
        return None if value is None else self.sign * value

    @cached_property
    def stale_offset(self) -> bool:
        """Whether the canonical objective misses a constant that changes with the Parameters."""
        return self.reusable and squares_parameters(self.problem.objective)

    @cached_property
    def _entries(self) -> list[Any]:
        """Of the user's Parameters that can be read back from theta."""
        return describe_inputs(self.inputs())[0] if self.loadable else []

    def parameters_to_keep(self) -> tuple[tuple[Any, Any], ...]:
        """Today's values, if a Result needs them for its objective and theta does not have them."""
        if self.loadable or not self.stale_offset:
            return ()
        return tuple((p, deepcopy(p.value)) for p in self.problem.objective.parameters())

    def _evaluate(self, result: Result) -> float:
        values = list(result._parameters)
        if self.compiled.edges:  # on a copy, as a Result never changes
            answer = result._answer.copy()
            result = unpacked_report(Result, packed_info(result), answer, result._source)
            self.compiled.edges.move_inside(result)
        values += [(v, self.variable(result, v)) for v in self.problem.variables()]
        for entry in self._entries:
            flat = result._answer[entry.offset : entry.offset + entry.size]
            values.append((entry.parameter, entry.unflatten(flat)))
        return np.asarray(
            value_at_optimum(self.problem.objective.expr, {id(k): v for k, v in values})
        ).real.item()


def compile_exclusively(
    problem: cp.Problem, solver: str, use_quad_obj: bool | None = None, **keywords: Any
) -> tuple[Any, Any, Any]:
    if keywords.get("ignore_dpp") and not (keywords.get("enforce_dpp") or problem.parameters()):
        del keywords["ignore_dpp"]  # no value can change, so one compilation serves
    options = None if use_quad_obj is None else {"use_quad_obj": use_quad_obj}
    with exclusively(undo=problem._cache.invalidate):
        return problem.get_problem_data(solver, solver_opts=options, **keywords)


def _as_saved(constraint: Any, value: Any) -> list[Any]:
    """The values that a constraint would give its dual variables."""
    if type(constraint) in (Equality, Inequality):
        return [value]
    twin = constraint.copy()
    twin.save_dual_value(value)
    return [dual_variable._value for dual_variable in twin.dual_variables]
