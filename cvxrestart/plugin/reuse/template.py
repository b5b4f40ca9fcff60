"""A template: the form of all problems with one outline, compiled by CVXPY from a DPP copy."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from cvxrestart.core.binding import Place
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import exclusively
from cvxrestart.plugin.reuse.blocks import Block
from cvxrestart.plugin.reuse.form import Form, Span, renumbered
from cvxrestart.plugin.reuse.outline import NoTemplate, Outline
from cvxrestart.plugin.reuse.rewrite import Quadratic, Rewriting, Signs
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import selection

_LEAST_LOOP = 3  # holders in the same role that are taken for the turns of a loop
_SMALL_MATRIX = 1024  # entries; one of a stage, which may be dense without harm to the band


class Template(Form):
    """Its values are the problem's numbers, then those derived from them. It holds none of the
    user's objects, and of CVXPY's only the expressions of the derived values.

    variable_places: by variable of the outline: its place in x.
    dual_places:     for all dual variables of its constraints, in turn: a place in y.
    solver_duals:    by constraint: the place in y of the dual as a Solution has it.
    """

    reuses = "template"

    def __init__(
        self, outline: Outline, span: Span, keywords: Mapping[str, Any] | None = None
    ) -> None:
        self._count, self._loops = len(span.least), _loops(outline)
        rewriting, model = _compile(outline, self._changing(outline, span), self._count, keywords)
        blocks, compiled = list(rewriting.blocks.by_expression.values()), model.compiled
        self._formulas, self.sign = rewriting.blocks.formulas, model.sign
        self._places = [block.place for block in blocks]

        slots = rewriting.blocks.size + 1
        slot, parameter = np.full(compiled.problem.slots, slots - 1), np.full(slots, -1)
        for number, block in enumerate(blocks):
            parameter[block.place] = number
            start = compiled.cone_program.param_id_to_col.get(block.parameter.id)
            if start is not None:
                own = _indices(block.place).reshape(block.parameter.shape)
                slot[start : start + own.size] = own.ravel(order="F")
        problem = renumbered(compiled.problem, slot, np.ones(len(slot)), slots)
        problem = _with_quadratics(problem, rewriting.quadratics, compiled.cone_program)
        hints = compiled.hints._replace(parameter=parameter)
        super().__init__(problem, hints, compiled.domain_cones)

        self._set_limits(blocks, span.least)
        self._find_places(rewriting, model)

    def _changing(self, outline: Outline, span: Span) -> dict[int, Signs]:
        """Infinite constants count too, so that one check finds those that cancel."""
        changes = self._across_loops(span.changed()) | np.isinf(span.least)
        changing = {}
        for holder in outline.holders:
            place = outline.places[id(holder)]
            if type(holder) is not cp.Constant:
                changing[id(holder)] = holder.is_nonneg(), holder.is_nonpos()
            elif changes[place].any():
                changing[id(holder)] = span.least[place].min() >= 0, span.most[place].max() <= 0
        return changing

    def _across_loops(self, changed: np.ndarray) -> np.ndarray:
        """What changed in one turn of a loop is expected to change in the others."""
        for loop in self._loops:
            changed[loop] = changed[loop].any(axis=0)
        return changed

    def _set_limits(self, blocks: list[Block], numbers: np.ndarray) -> None:
        """Parameters must keep their signs, and the other numbers their values."""
        is_constant = np.arange(self.problem.slots) < self._count
        for block in blocks:
            is_constant[block.place] = False
            if block.parameter.is_nonneg():
                self.low[block.place] = 0
            if block.parameter.is_nonpos():
                self.high[block.place] = 0
        self.low[is_constant] = self.high[is_constant] = numbers[is_constant[: self._count]]

    def _find_places(self, rewriting: Rewriting, model: Model) -> None:
        first = model.compiled.problem.slots
        self.variable_places = []
        for variable in rewriting.variables:
            own, shape, _ = model.places[variable.id]
            self.variable_places.append(Place((_indices(own) - first).reshape(shape, order="F")))
        constraints, places = rewriting.constraints, model.dual_place_of
        if any(constraint.id not in model.numbered_duals for constraint in constraints):
            raise NoTemplate("a constraint has no entries")
        self.dual_places = [places[id(dual)] for c in constraints for dual in c.dual_variables]
        self.solver_duals = [Place(model.numbered_duals[c.id]) for c in constraints]

    def values(self, numbers: np.ndarray) -> np.ndarray | None:
        values = self.underived_values(numbers)
        if self._formulas:
            with np.errstate(all="ignore"):  # the limits refuse what is not a number
                for formula in self._formulas:
                    if not formula.apply(values):
                        return None
        return values

    def underived_values(self, numbers: np.ndarray) -> np.ndarray:
        """With ones in place of those that are derived."""
        values = np.ones(self.problem.slots)
        values[: self._count] = numbers
        return values

    def likely_to_change(self, span: Span, values: np.ndarray) -> np.ndarray:
        likely = values != 0
        likely[: self._count] = self._across_loops(span.changed())
        in_matrix = self.parts[0] | self.parts[1]
        for place in self._places:
            if place.start >= self._count or likely[place].any():
                likely[place] |= ~in_matrix[place]
        return likely

    def harmless_zeros(self) -> np.ndarray:
        harmless = ~(self.parts[0] | self.parts[1])
        for place in self._places:
            harmless[place] |= place.stop - place.start <= _SMALL_MATRIX
        return harmless


def _indices(place: slice) -> np.ndarray:
    return np.arange(place.start, place.stop)


def _loops(outline: Outline) -> list[np.ndarray]:
    """Groups of holders below the same kinds of nodes, with a row of indices for each holder."""
    roles: dict[Any, int] = {}
    role_of: dict[int, Any] = {}
    for node in outline.nodes:
        above = role_of.get(id(node)), type(node)
        for position, argument in enumerate(outline.arguments(node)):
            role = above, type(node) is AddExpression or (position,), argument.shape
            role_of.setdefault(id(argument), roles.setdefault(role, len(roles)))
    groups = defaultdict(list)
    for key, place in outline.places.items():
        groups[role_of[key], place.stop - place.start].append(place.start)
    return [
        np.add.outer(starts, np.arange(size))
        for (_, size), starts in groups.items()
        if len(starts) >= _LEAST_LOOP
    ]


def _compile(
    outline: Outline, changing: dict[int, Signs], numbers: int, keywords: Mapping[str, Any] | None
) -> tuple[Rewriting, Model]:
    try:
        # The filters of warnings are shared by all threads, and so are the DPP rules of CVXPY 1.8.
        with exclusively(undo=lambda: None), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not all(part.is_dcp() for part in (outline.objective, *outline.constraints)):
                raise NoTemplate("it is not DCP")
            # A sign that is declared must be kept, so declare few if that is enough.
            rewriting = Rewriting(outline, numbers, changing, every_sign=False)
            if not rewriting.problem.is_dpp():
                rewriting = Rewriting(outline, numbers, changing, every_sign=True)
            if not rewriting.problem.is_dpp():
                raise NoTemplate(
                    "CVXPY's rules allow no Parameter where one of its numbers changes"
                )
            model = Model(rewriting.problem, keywords=keywords)
    except NoTemplate:
        raise
    except Exception as error:  # the ordinary way will raise it, if it is the problem's own
        raise NoTemplate(f"its copy did not compile ({type(error).__name__}: {error})") from error
    if not (model.reusable and model.placed):
        raise NoTemplate("CVXPY must transform its answers")
    return rewriting, model


def _with_quadratics(
    problem: ConeProblem, quadratics: list[Quadratic], cone_program: Any
) -> ConeProblem:
    """Put each matrix where P has a multiple of the identity in its stead."""
    if not quadratics:
        return problem
    P, constant = problem.P, problem.P.constant
    diagonal, replaced = constant.diagonal(), np.zeros(problem.variables, bool)
    entries = [(P.row, P.col, P.slot, P.coefficient)]
    for variable, block in quadratics:
        first, size = cone_program.var_id_to_col[variable.id], variable.size
        if not diagonal[first]:
            raise NoTemplate("a quad_form with a changing matrix is not part of a quadratic cost")
        replaced[first : first + size] = True
        row, col = block.pattern or np.divmod(np.arange(size * size), size)
        half = np.full(len(row), diagonal[first] / 2)
        entries.append((first + row, first + col, _indices(block.place), half))
        entries.append((first + col, first + row, _indices(block.place), half))
    kept = ~replaced[constant.row]
    rest = selection(constant.row[kept], constant.indices[kept], P.shape, constant.data[kept])
    return replace(problem, P=Matrix(rest, *map(np.concatenate, zip(*entries, strict=True))))
