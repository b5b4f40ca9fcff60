"""Declare the data of an exported problem, and write the C that solves it."""

from __future__ import annotations

from typing import Any

import numpy as np

from cvxrestart.core.layout import Zeros
from cvxrestart.export.data import StaticData
from cvxrestart.export.embedding import Embedded
from cvxrestart.export.members import Member, members
from cvxrestart.presolve.sparse import identity
from cvxrestart.result import Decoder, canonical_answer

_ENTRY_POINTS = {"cr_conic": "cr_solve_conic", "cr_composite_program": "cr_composite_program_solve"}


class DeclaredSolver:
    """Its symbols begin with cr_data_`name`. Each part is declared when it is first asked for."""

    def __init__(self, embedded: Embedded, name: str, prefix: str, data: StaticData) -> None:
        self.embedded, self.name, self._data = embedded, name, data
        model, route = embedded.model, embedded.route
        leaves = {variable.id: variable for variable in model.problem.variables()}
        self.inputs = members(
            ((e.parameter, e.offset) for e in embedded.theta.entries.values()), prefix
        )
        self.outputs = members(
            ((leaves[key], at[0].start) for key, at in model.places.items()), prefix
        )
        self.example = canonical_answer(embedded.example)
        self.answer = f"cr_data_{name}_answer"
        self._whole_solve = ""
        solver = route.solver["nearest"] if route.is_condensed else route.solver
        data.struct(solver, name, constant=False)

    def whole_solve(self) -> str:
        """A statement that solves for the theta at the start of `answer`, and fills in the rest."""
        if self._whole_solve:
            return self._whole_solve
        route, own = self.embedded.route, f"&cr_data_{self.name}"
        self._data.array(f"{self.name}_answer", "cr_real", Zeros(route.duals.shape[1]), False)
        if route.is_condensed:
            self._data.struct(route.solver["expansion"], f"{self.name}_expansion", constant=True)
            start = f"cr_solve_and_expand({own}, {own}_expansion"
        else:
            start = f"{_ENTRY_POINTS[route.solver.struct]}({own}"
        self._whole_solve = f"{start}, call, {self.answer});"
        return self._whole_solve

    def objective(self) -> list[str]:
        """Statements that add the objective of `answer` to `sum`. These are the model's own terms:
        the solver's are multiplied out, and cancel far from the origin."""
        problem = self.embedded.model.compiled.analysis.problem
        factors, weights = Decoder(problem, self.embedded.route).objective_terms
        factors, merged = np.unique(np.sort(factors, axis=1), axis=0, return_inverse=True)
        weights = np.bincount(merged.ravel(), weights, len(factors))
        at = self._data.array(f"{self.name}_factors", "cr_index", factors.ravel(), True)
        weight = self._data.array(f"{self.name}_weights", "cr_real", weights, True)
        return [
            f"for (int k = 0; k < {len(weights)}; k++) {{",
            f"    cr_real term = {weight}[k];",
            f"    for (int i = 0; i < 3; i++) term *= {self.answer}[{at}[3 * k + i]];",
            "    sum += term;",
            "}",
        ]

    def solve_for_first_row(self, variable: Any, theta: str) -> list[str]:
        """Statements that solve for the array `theta`, and put that row of a matrix in `row`."""
        route, slots = self.embedded.route, len(self.embedded.theta.low)
        first, (rows, columns) = self.embedded.model.places[variable.id][0].start, variable.shape
        if route.variables is None:
            return [
                f"cr_copy({slots}, {theta}, {self.answer});",
                self.whole_solve(),
                f"for (int i = 0; i < {columns}; i++)",
                f"    row[i] = {self.answer}[{first} + {rows} * i];",
            ]
        count = route.variables.outputs.shape[0]
        wanted = identity(count, count).take(first - slots + rows * np.arange(columns))
        law = route.variables.then(wanted).flattened().laid_out()
        self._data.struct(law, f"{self.name}_row", constant=True)
        own = f"cr_data_{self.name}"
        return [
            f"cr_solve_nearest(&{own}, call, {theta});",
            f"cr_apply_map(&{own}_row, {own}.registers, 0, row);",
        ]

    def loads(self, sources: list[Member], theta: str | None) -> list[str]:
        """Statements that check these members of `parameters`, and copy those that this problem has
        into the array `theta`."""
        limits = self.embedded.theta
        own = [member for member in sources if member.leaf.id in limits.entries]
        if not own:
            return []
        rules = (limits.low > -1) + 2 * (limits.high < 1)
        rules += 4 * np.isinf([limits.low, limits.high]).any(0)
        table = self._data.array(
            f"{self.name}_rules", "unsigned char", rules.astype(np.uint8), True
        )
        statements = []
        for member in own:
            slot = f"{limits.entries[member.leaf.id].offset} + {{place}}"
            target = f"&{theta}[{slot}]" if theta else "&unused"
            take = f"valid &= cr_take_value(parameters->{{entry}}, {table}[{slot}], {target});"
            statements.append(member.for_each(take))
        return statements

    def stores(self) -> list[str]:
        """Statements that copy the answer into `variables`."""
        places = self.embedded.model.places
        return [self._store(member, places[member.leaf.id][2]) for member in self.outputs]

    def _store(self, member: Member, project: Any) -> str:
        """A variable with a sign or with bounds is clipped to them, as CVXPY does."""
        value, data = f"{self.answer}[{member.offset} + {{place}}]", self._data
        for end, function in ((-np.inf, "cr_max"), (np.inf, "cr_min")) if project else ():
            limit = np.ravel(project(np.full(member.leaf.shape, end)), "F").astype(float)
            if (limit != limit[0]).any():
                name = data.array(f"{function}_{member.offset}", "cr_real", limit, constant=True)
                value = f"{function}({value}, {name}[{{place}}])"
            elif np.isfinite(limit[0]):
                value = f"{function}({value}, {data.number(limit[0])})"
        return member.for_each(f"variables->{{entry}} = {value};")
