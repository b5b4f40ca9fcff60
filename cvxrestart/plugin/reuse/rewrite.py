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
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC

from cvxrestart.plugin.expressions import nodes
from cvxrestart.plugin.parameters import SIGNS, attributes
from cvxrestart.plugin.reuse.blocks import Block, Blocks
from cvxrestart.plugin.reuse.outline import NoTemplate, Outline, atoms_named, pattern_of

_PRODUCTS = (MulExpression, multiply, DivExpression)
# Linear in all arguments together. CVXPY keeps a quadratic term below these as it is.
_KEEPS_QUADRATICS = atoms_named(
    "AddExpression NegExpression Sum Promote reshape Hstack Vstack index"
)
_LINEAR = _KEEPS_QUADRATICS | atoms_named(
    "transpose special_index broadcast_to Concatenate diag_vec diag_mat Trace upper_tri conj real "
    "psd_wrap nsd_wrap symmetric_wrap"
)
_HAS_VARIABLES, _CHANGES, _IS_CURVED = 1, 2, 4

Signs = tuple[bool, bool]  # nonnegative, nonpositive


class _Sealed(Wrap):
    """Hides the Parameters inside a nonlinear atom from the DPP rule for products.

    CVXPY replaces such an atom by variables, so its product with a Parameter is DPP after all.
    """

    def parameters(self) -> list[Any]:
        return []

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        return (args or self.args)[0]


class Quadratic(NamedTuple):
    """A term v'Mv of the objective, which CVXPY is shown as v'v."""

    variable: Any
    matrix: Block


class Rewriting:
    """`changing` has the holders that become Parameters, by `id()`, and the signs that they keep.

    A Constant's sign is declared if it weighs a nonlinear term, or with `every_sign`.
    """

    def __init__(
        self,
        outline: Outline,
        numbers: int,
        changing: Mapping[int, Signs],
        *,
        every_sign: bool,
    ) -> None:
        self._outline, self._changing = outline, changing
        self.blocks = Blocks(numbers)
        self.quadratics: list[Quadratic] = []
        self._added: list[Any] = []  # constraints that the user did not write
        self._known_traits: dict[int, int] = {}
        self._copies: dict[Any, Any] = {}
        self._signed = set(changing) if every_sign else self._weights()

        # In the user's order, which is a hint to the analysis.
        for variable in sorted(outline.variables, key=lambda variable: variable.id):
            self._copies[id(variable)] = self._variable(variable)
        self.variables = [self._copies[id(variable)] for variable in outline.variables]
        objective = type(outline.objective)(self._copy(outline.objective.expr, in_cost=True))
        rows: list[Any] = []
        for constraint in outline.constraints:
            own = self._constraint(constraint)
            rows += [*self._added, own]
            self._added.clear()
        self.constraints = [self._copies[id(constraint)] for constraint in outline.constraints]
        self.problem = cp.Problem(objective, rows + self._added)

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
        signs = self._changing[id(holder)] if id(holder) in self._signed else (False, False)
        place = self._outline.places[id(holder)]
        return self.blocks.add(holder.shape, pattern_of(holder), signs, place).expression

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

    def _reciprocal(self, node: Any, *, nonneg: bool = False) -> Any:
        quotient = DivExpression(cp.Constant(np.ones(node.shape)), self._data(node))
        return self.blocks.derived(quotient, is_product=False, nonneg=nonneg)

    # Expressions with variables.

    def _copy(self, node: Any, factor: Any = None, *, in_cost: bool = False) -> Any:
        """The node times a scalar `factor`. `in_cost`: only linear maps lead to the cost."""
        traits = self._traits(node)
        if not traits & _HAS_VARIABLES:
            return self._times(factor, self._data(node))
        if factor is not None and not traits & _CHANGES:
            return cp.multiply(factor, self._copy(node))
        if not node.args:
            return self._copies[id(node)]
        key = id(node), id(factor), in_cost and traits & _CHANGES != 0
        if key not in self._copies:
            # The factor is kept too, so that no other gets its id.
            self._copies[key] = self._atom(node, factor, in_cost), factor
        return self._copies[key][0]

    def _atom(self, node: Any, factor: Any, in_cost: bool) -> Any:
        kind = type(node)
        if kind in _LINEAR:
            in_cost &= kind in _KEEPS_QUADRATICS
            return _with_arguments(
                node, [self._copy(a, factor, in_cost=in_cost) for a in node.args]
            )
        if kind in _PRODUCTS:
            return self._product(node, factor, in_cost)
        if kind is QuadForm and self._traits(node.args[1]):
            return self._quad_form(node, factor, in_cost)
        if kind is cp.quad_over_lin and self._traits(node.args[1]) == _CHANGES:
            weight = cp.reshape(self._reciprocal(node.args[1], nonneg=True), (), order="F")
            squares = _with_arguments(node, [self._copy(node.args[0]), cp.Constant(1.0)])
            return cp.multiply(self._times(factor, weight), _Sealed(squares))
        if factor is None:
            return _with_arguments(node, [self._copy(argument) for argument in node.args])
        return cp.multiply(factor, self._without_parameters(node))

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
        weight = scalar if is_scalar else weight
        data = self._times(factor, self._reciprocal(weight) if divides else self._data(weight))
        if is_scalar:
            return self._copy(rest, data, in_cost=in_cost)
        own = data, self._without_parameters(rest)
        if divides:
            return cp.multiply(*own)
        return _with_arguments(node, [own[side], own[1 - side]])

    def _without_parameters(self, node: Any) -> Any:
        """An equal expression that a Parameter may multiply."""
        traits, kind = self._traits(node), type(node)
        if not traits & _CHANGES:
            return self._copy(node)
        if not traits & _IS_CURVED:
            return self._named(node)
        if kind in _PRODUCTS and _CHANGES in map(self._traits, node.args):
            raise NoTemplate("a changing array weighs a nonlinear term that has a changing weight")
        if node.is_atom_affine():
            return _with_arguments(node, [self._without_parameters(a) for a in node.args])
        return _Sealed(self._copy(node))

    def _named(self, node: Any) -> Any:
        key = id(node), "named"
        if key not in self._copies:
            self._copies[key] = self._new_variable(self._copy(node))
        return self._copies[key]

    def _new_variable(self, expression: Any) -> Any:
        variable = cp.Variable(expression.shape)
        self._added.append(expression == variable)
        return variable

    def _quad_form(self, node: Any, factor: Any, in_cost: bool) -> Any:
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
            argument = self._new_variable(self._copy(vector))
            self.quadratics.append(Quadratic(argument, self.blocks.semidefinite(own)))
        else:
            argument = self.blocks.factor(own) @ self._without_parameters(vector)
        return cp.sum_squares(argument) if is_convex else -cp.sum_squares(argument)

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
