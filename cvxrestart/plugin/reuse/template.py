"""A template: the form of all problems with one outline, compiled by CVXPY from a DPP copy."""

from __future__ import annotations

import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from cvxrestart.core.binding import Place
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import exclusively
from cvxrestart.plugin.reuse.backend import CANON_BACKEND
from cvxrestart.plugin.reuse.blocks import Block
from cvxrestart.plugin.reuse.form import Form, Span, renumbered
from cvxrestart.plugin.reuse.outline import NoTemplate, Outline, pattern_of
from cvxrestart.plugin.reuse.quadratics import with_quadratics
from cvxrestart.plugin.reuse.rewrite import Change, Rewriting
from cvxrestart.presolve.problem import Hints

_LEAST_LOOP = 3  # holders in the same role that are taken for the turns of a loop
_SPARSE = 0.25  # an array with a smaller share of nonzeros keeps its zeros
_SMALL_MATRIX = 1024  # entries; one of a stage, which may be dense without harm to the band


class Template(Form):
    """Its values are the problem's numbers, then those derived from them. It holds none of the
    user's objects, and of CVXPY's only the expressions of the derived values.

    variable_places: by variable of the outline: its place in x.
    dual_places:     for all dual variables of its constraints, in turn: a place in y.
    solver_duals:    by constraint: the place in y of the dual as a Solution has it.
    """

    reuses = "template"

    def __init__(self, outline: Outline, span: Span, *, quadratic_cost: bool = True) -> None:
        self._count, self._loops = len(span.least), _loops(outline)
        rewriting, model = _compile(
            outline, self._changing(outline, span), self._count, quadratic_cost
        )
        blocks, compiled = list(rewriting.blocks.by_expression.values()), model.compiled
        self._formulas, self.sign = rewriting.blocks.formulas, model.sign
        self.shows_certificates = model.shows_certificates
        self._block_slots = [block.slots for block in blocks]

        slots = rewriting.blocks.size + 1
        slot, parameter = np.full(compiled.problem.slots, slots - 1), np.full(slots, -1)
        for number, block in enumerate(blocks):
            parameter[block.slots] = number
            start = compiled.cone_program.param_id_to_col.get(block.parameter.id)
            if start is not None:
                own = block.slots.reshape(block.parameter.shape).ravel(order="F")
                slot[start : start + len(own)] = own
        problem = renumbered(compiled.problem, slot, np.ones(len(slot)), slots)
        problem, stays = with_quadratics(problem, rewriting.quadratics, model.columns)
        lifted, variable, constraint, _ = compiled.hints
        hints = Hints(lifted[stays], variable[stays], constraint, parameter)
        super().__init__(problem, hints, compiled.domain_cones)

        self._set_limits(blocks, span.least)
        self._find_places(rewriting, model, np.cumsum(stays) - 1)

    def _changing(self, outline: Outline, span: Span) -> dict[int, Change]:
        """Infinite constants count too, so that one check finds those that cancel."""
        changes = self._across_loops(span.changed()) | np.isinf(span.least)
        changing = {}
        for holder in outline.holders:
            place = outline.places[id(holder)]
            if type(holder) is not cp.Constant:
                signs = holder.is_nonneg(), holder.is_nonpos()
                changing[id(holder)] = Change(signs, pattern_of(holder), _indices(place))
            elif changes[place].any():
                changing[id(holder)] = _change_of_constant(holder, place, span)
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
            is_constant[block.slots] = False
            if block.parameter.is_nonneg():
                self.low[block.slots] = 0
            if block.parameter.is_nonpos():
                self.high[block.slots] = 0
        self.low[is_constant] = self.high[is_constant] = numbers[is_constant[: self._count]]

    def _find_places(self, rewriting: Rewriting, model: Model, column: np.ndarray) -> None:
        self.variable_places = []
        for variable in rewriting.variables:
            own = column[model.columns[variable.id] + np.arange(variable.size)]
            self.variable_places.append(Place(own.reshape(variable.shape, order="F")))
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
        for slots in self._block_slots:
            if (likely[slots] | (slots >= self._count)).any():
                likely[slots] |= ~in_matrix[slots] | (values[slots] != 0)
        return likely

    def harmless(self, values: np.ndarray, *, zeros: bool) -> np.ndarray:
        harmless = ~(self.parts[0] | self.parts[1])
        for slots in self._block_slots:
            harmless[slots] |= len(slots) <= _SMALL_MATRIX
        return (values != 0) | (zeros & harmless)


def _indices(place: slice) -> np.ndarray:
    return np.arange(place.start, place.stop)


def _change_of_constant(constant: Any, place: slice, span: Span) -> Change:
    least, most, pattern = span.least[place], span.most[place], pattern_of(constant)
    signs, slots = (least.min() >= 0, most.max() <= 0), _indices(place)
    if pattern is None and constant.ndim == 2 and constant.size > _SMALL_MATRIX:
        is_entry = (least != 0) | (most != 0)
        if 0 < is_entry.mean() < _SPARSE:
            return Change(signs, is_entry.reshape(constant.shape).nonzero(), slots[is_entry])
    return Change(signs, pattern, slots)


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
    outline: Outline, changing: dict[int, Change], numbers: int, quadratic_cost: bool
) -> tuple[Rewriting, Model]:
    keywords = {"canon_backend": CANON_BACKEND, "use_quad_obj": quadratic_cost}
    rewrite = partial(Rewriting, outline, numbers, changing, quadratic_cost=quadratic_cost)
    try:
        with exclusively(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not all(part.is_dcp() for part in (outline.objective, *outline.constraints)):
                raise NoTemplate("it is not DCP")
            # A sign that is declared must be kept, so declare few if that is enough.
            rewriting = rewrite(every_sign=False)
            if not rewriting.problem.is_dpp():
                rewriting = rewrite(every_sign=True)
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
