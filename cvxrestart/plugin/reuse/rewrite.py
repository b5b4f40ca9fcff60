"""Copy a problem into a DPP one, in which Parameters stand for the numbers that change.

A function or product of such numbers becomes a Parameter of its own. A scalar factor moves down
to the terms that it multiplies. An affine argument that has Parameters, and that a matrix of
Parameters multiplies, gets a variable of its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from cvxrestart.plugin.expressions import nodes
from cvxrestart.plugin.parameters import SIGNS, attributes
from cvxrestart.plugin.reuse.backend import MOST_IN_MULTIPLY
from cvxrestart.plugin.reuse.blocks import Blocks
from cvxrestart.plugin.reuse.disguises import AsSquare, WithoutParameters
from cvxrestart.plugin.reuse.outline import NoTemplate, Outline, Pattern, atoms_named
from cvxrestart.plugin.reuse.quadratics import Quadratic, quadratic_form, sums_of_squares

_PRODUCTS = (MulExpression, multiply, DivExpression)
_LINEAR = atoms_named(  # in all arguments together
    "AddExpression NegExpression Sum Promote reshape Hstack Vstack index transpose special_index "
    "broadcast_to Concatenate diag_vec diag_mat Trace upper_tri conj real psd_wrap nsd_wrap "
    "symmetric_wrap"
)
_HAS_VARIABLES, _CHANGES, _IS_CURVED = 1, 2, 4


class Change(NamedTuple):
    """What a template may assume of a holder that it makes a Parameter."""

    signs: tuple[bool, bool]  # nonnegative, nonpositive
    pattern: Pattern | None
    slots: np.ndarray


class Rewriting:
    """`changing` has the holders that become Parameters, by `id()`.

    A Constant's sign is declared if it weighs a nonlinear term, or with `every_sign`. Without
    `quadratic_cost`, quadratic terms are left to become cones.
    """

    def __init__(
        self,
        outline: Outline,
        numbers: int,
        changing: Mapping[int, Change],
        *,
        every_sign: bool,
        quadratic_cost: bool,
    ) -> None:
        self._outline, self._changing = outline, changing
        self.blocks = Blocks(numbers)
        self.quadratics: list[Quadratic] = []
        self._added: list[Any] = []  # constraints that the user did not write
        self._squared: dict[int, Any] = {}  # variables that may be only in a quadratic term
        self._known_traits: dict[int, int] = {}
        self._copies: dict[Any, Any] = {}
        self._signed = set(changing) if every_sign else self._weights()

        # In the user's order, which is a hint to the analysis.
        for variable in sorted(outline.variables, key=lambda variable: variable.id):
            self._copies[id(variable)] = self._variable(variable)
        self.variables = [self._copies[id(variable)] for variable in outline.variables]
        cost = self._copy(outline.objective.expr, in_cost=quadratic_cost)
        rows: list[Any] = []
        for constraint in outline.constraints:
            own = self._constraint(constraint)
            rows += [*self._added, own]
            self._added.clear()
        self.constraints = [self._copies[id(constraint)] for constraint in outline.constraints]
        if self._squared:  # CVXPY gives a column only to a variable that it meets
            cost += 0 * AddExpression([cp.sum(variable) for variable in self._squared.values()])
        self.problem = cp.Problem(type(outline.objective)(cost), rows + self._added)

    def _traits(self, node: Any) -> int:
        traits = self._known_traits.get(id(node))
        if traits is None:
            traits = _CHANGES if id(node) in self._changing else 0
            if type(node) is cp.Variable:
                traits = _HAS_VARIABLES
            for argument in node.args:
                traits |= self._traits(argument)
            is_known_affine = not node.args or type(node) in _LINEAR or type(node) in _PRODUCTS
            if traits & _HAS_VARIABLES and not is_known_affine and not node.is_atom_affine():
                traits |= _IS_CURVED
            self._known_traits[id(node)] = traits
        return traits

    def _weights(self) -> set[int]:
        """The holders in the factors of nonlinear terms, and all the user's Parameters."""
        found = set(map(id, self._outline.parameters))
        for node in self._outline.nodes:
            if type(node) in (*_PRODUCTS, QuadForm) and self._traits(node) & _IS_CURVED:
                for argument in node.args:
                    is_plain_matrix = type(node) is QuadForm and not argument.args
                    if self._traits(argument) == _CHANGES and not is_plain_matrix:
                        found.update(map(id, nodes(argument)))
        return found

    def _variable(self, variable: Any) -> Any:
        # The analysis takes a variable without a name for one that may be substituted.
        name = None if variable.name() == f"var{variable.id}" else "named"
        own = cp.Variable(variable.shape, name, **dict.fromkeys(attributes(variable) & SIGNS, True))
        if bounds := self._outline.bounds.get(id(variable)):
            self._added += [own >= self._data(bounds[0]), own <= self._data(bounds[1])]
        return own

    def _constraint(self, constraint: Any) -> Any:
        if id(constraint) not in self._copies:
            arguments = [self._copy(argument) for argument in constraint.args]
            data = [constraint.axis] if type(constraint) is SOC else []
            self._copies[id(constraint)] = type(constraint)(*arguments, *data)
        return self._copies[id(constraint)]

    # Expressions without variables.

    def _data(self, node: Any) -> Any:
        """A copy that is affine in the template's Parameters."""
        if id(node) not in self._copies:
            self._copies[id(node)] = self._data_atom(node) if node.args else self._holder(node)
        return self._copies[id(node)]

    def _holder(self, holder: Any) -> Any:
        if id(holder) not in self._changing:
            return cp.Constant(holder.value.copy())
        signs, pattern, slots = self._changing[id(holder)]
        signs = signs if id(holder) in self._signed else (False, False)
        return self.blocks.add(holder.shape, pattern, signs, slots).expression

    def _data_atom(self, node: Any) -> Any:
        own, kind = _with_arguments(node, [self._data(a) for a in node.args]), type(node)
        changes = [bool(self._traits(argument)) for argument in node.args]
        if kind in _LINEAR or not any(changes):
            return own
        is_product = kind in _PRODUCTS and not (kind is DivExpression and changes[1])
        if is_product and not all(changes):
            return own
        return self.blocks.derived(own, is_product=is_product)

    def _times(self, factor: Any, data: Any) -> Any:
        if factor is None:
            return data
        product = cp.multiply(factor, data)
        return self.blocks.derived(product, is_product=True) if data.parameters() else product

    # Expressions with variables.

    def _copy(self, node: Any, factor: Any = None, *, in_cost: bool = False) -> Any:
        """The node times a scalar `factor`. `in_cost`: only linear maps lead to the cost."""
        traits = self._traits(node)
        if not traits & _HAS_VARIABLES:
            return self._times(factor, self._data(node))
        if factor is not None and not traits & _CHANGES:
            return cp.multiply(factor, self._copy(node, in_cost=in_cost))
        if not node.args:
            return self._copies[id(node)]
        key = id(node), id(factor), in_cost and bool(traits & _IS_CURVED)
        if key not in self._copies:
            # The factor is kept too, so that no other gets its id.
            self._copies[key] = self._atom(node, factor, in_cost), factor
        return self._copies[key][0]

    def _atom(self, node: Any, factor: Any, in_cost: bool) -> Any:
        kind = type(node)
        if kind in _LINEAR:
            arguments = [self._copy(argument, factor, in_cost=in_cost) for argument in node.args]
            return _with_arguments(node, arguments)
        if kind in _PRODUCTS:
            return self._product(node, factor, in_cost)
        if kind is QuadForm and self._traits(node.args[1]):
            return self._changing_quad_form(node, factor, in_cost)
        if kind is cp.quad_over_lin and self._traits(node.args[1]) == _CHANGES:
            weight = self.blocks.reciprocal(self._data(node.args[1]), nonneg=True)
            factor = self._times(factor, cp.reshape(weight, (), order="F"))
            arguments = [self._copy(node.args[0]), cp.Constant(1.0)]
        else:
            arguments = [self._copy(argument) for argument in node.args]
        own = self._quadratic(node, arguments) if in_cost else None
        if own is None:
            own = _with_arguments(node, arguments)
        if factor is None:
            return own
        if node.is_atom_affine():
            return cp.multiply(factor, self._without_parameters(node, in_cost=False))
        return cp.multiply(factor, WithoutParameters(own))

    def _product(self, node: Any, factor: Any, in_cost: bool) -> Any:
        side = 0 if self._traits(node.args[1]) & _HAS_VARIABLES else 1
        weight, rest = node.args[side], node.args[1 - side]
        divides = type(node) is DivExpression
        if self._traits(weight) & _HAS_VARIABLES or (divides and side == 0):
            raise NoTemplate("it multiplies or divides by a variable")
        if not self._traits(weight):
            own = self._data(weight), self._copy(rest, factor, in_cost=in_cost)
            return _with_arguments(node, [own[side], own[1 - side]])

        scalar = weight.args[0] if type(weight) is Promote else weight
        is_scalar = scalar.shape == () and rest.shape == node.shape
        data = self._data(scalar if is_scalar else weight)
        data = self._times(factor, self.blocks.reciprocal(data) if divides else data)
        if is_scalar:
            return self._copy(rest, data, in_cost=in_cost)
        own = data, self._without_parameters(rest, in_cost=in_cost)
        if type(node) is MulExpression:
            return _with_arguments(node, [own[side], own[1 - side]])
        return _elementwise(*own)

    def _without_parameters(self, node: Any, *, in_cost: bool) -> Any:
        """An equal expression that a Parameter may multiply."""
        traits, kind = self._traits(node), type(node)
        if not traits & _CHANGES:
            return self._copy(node, in_cost=in_cost)
        if not traits & _IS_CURVED:
            return self._named(node)
        has_changing_argument = _CHANGES in map(self._traits, node.args)
        if kind not in _PRODUCTS and not node.is_atom_affine():
            # The weight of a stand-in must be all that changes in its term.
            in_cost &= not has_changing_argument
            own = self._copy(node, in_cost=in_cost)
            if kind is not cp.quad_over_lin or not has_changing_argument:
                return WithoutParameters(own)
        elif kind not in _PRODUCTS or not has_changing_argument:
            in_cost &= kind in _LINEAR or kind in _PRODUCTS
            arguments = [self._without_parameters(a, in_cost=in_cost) for a in node.args]
            return _with_arguments(node, arguments)
        raise NoTemplate("a changing array weighs a nonlinear term that has a changing weight")

    def _named(self, node: Any) -> Any:
        key = id(node), "named"
        if key not in self._copies:
            self._copies[key] = self._new_variable(self._copy(node))
        return self._copies[key]

    def _new_variable(self, expression: Any) -> Any:
        variable = cp.Variable(expression.shape)
        self._added.append(expression == variable)
        return variable

    # Quadratic terms.

    def _quadratic(self, node: Any, arguments: list[Any]) -> Any:
        """A term of the cost, with a stand-in for what is quadratic in it. None if nothing is."""
        kind, argument = type(node), arguments[0]
        is_curved = self._traits(node.args[0]) & _IS_CURVED
        if any(self._traits(other) & _HAS_VARIABLES for other in node.args[1:]):
            return None
        if kind is QuadForm and not is_curved:
            if node.args[1].is_psd():
                return self._stand_in((), argument, quadratic_form, arguments[1].value)
            return -self._stand_in((), argument, quadratic_form, -arguments[1].value)
        is_square = isinstance(node, Power) and node.p.value == 2
        is_sum = kind is cp.quad_over_lin and arguments[1].value > 0
        if not (is_square or is_sum or kind is cp.huber):
            return None
        if is_curved:
            if not _with_arguments(node, arguments).is_dcp(dpp=True):
                return None
            argument, epigraph = Dcp2Cone().canonicalize_tree(argument, False)
            self._added += epigraph
        if is_square:
            return self._stand_in(node.shape, argument, sums_of_squares, (), 1.0)
        if is_sum:
            scale = 1 / np.asarray(arguments[1].value).item()
            return self._stand_in(node.shape, argument, sums_of_squares, node.axis, scale)
        inside, outside = cp.Variable(node.shape), cp.Variable(node.shape)
        self._added.append(argument == outside + inside)
        squares = self._stand_in(node.shape, inside, sums_of_squares, (), 1.0)
        return squares + 2 * float(node.M.value) * cp.abs(outside)

    def _stand_in(self, shape: tuple[int, ...], argument: Any, describe: Any, *data: Any) -> Any:
        if type(argument) is cp.Variable:
            self._squared[argument.id] = argument
        else:
            argument = self._new_variable(argument)
        stand_in = cp.Variable(shape)
        self.quadratics.append(describe(stand_in, argument, *data))
        return AsSquare(stand_in)

    def _changing_quad_form(self, node: Any, factor: Any, in_cost: bool) -> Any:
        vector, matrix = node.args
        if self._traits(vector) & _IS_CURVED or self._traits(matrix) & _HAS_VARIABLES:
            raise NoTemplate("quad_form has a changing matrix and an argument that is not affine")
        is_convex, own = matrix.is_psd(), self._data(matrix)
        self._keep_definite(matrix)
        own = own if is_convex else -own
        if factor is not None:
            if not (factor.is_nonneg() or factor.is_nonpos()):
                raise NoTemplate("a weight of quad_form has no known sign")
            self.blocks.require_semidefinite(own)
            is_convex = is_convex == factor.is_nonneg()
            own = cp.multiply(factor if factor.is_nonneg() else -factor, own)
        if in_cost:
            term = self._stand_in(
                (), self._copy(vector), quadratic_form, self.blocks.semidefinite(own)
            )
        else:
            root = self.blocks.factor(own)
            term = cp.sum_squares(root @ self._without_parameters(vector, in_cost=False))
        return term if is_convex else -term

    def _keep_definite(self, matrix: Any) -> None:
        """CVXPY judges a sum or a multiple of matrices by its parts, so each must stay as it is."""
        if not matrix.args or isinstance(matrix, Wrap):
            return
        for part in nodes(matrix):
            if type(part) is cp.Constant and id(part) in self._changing and part.ndim == 2:
                if part.is_psd():
                    self.blocks.require_semidefinite(self._data(part))
                elif part.is_nsd():
                    self.blocks.require_semidefinite(-self._data(part))


def _elementwise(data: Any, expression: Any) -> Any:
    if data.size <= MOST_IN_MULTIPLY or data.shape != expression.shape:
        return cp.multiply(data, expression)
    flat = cp.diag(cp.vec(data, order="F")) @ cp.vec(expression, order="F")
    return cp.reshape(flat, expression.shape, order="F")


def _with_arguments(node: Any, arguments: list[Any]) -> Any:
    if type(node) is special_index:  # whose key is the user's own array
        own = special_index(arguments[0], deepcopy(node.key))
    elif type(node) is AddExpression:
        own = AddExpression(arguments)
    else:
        own = node.copy(arguments)
    if own.shape != node.shape:
        raise NoTemplate(f"CVXPY's copy of {type(node).__name__} has another shape")
    return own
