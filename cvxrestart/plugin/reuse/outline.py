"""Split a problem into its shape, which is all that its meaning depends on, and its numbers."""

from __future__ import annotations

import marshal
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property
from hashlib import sha256
from numbers import Number
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, NonPos, Zero

from cvxrestart.plugin.parameters import SIGNS, as_array, attributes

# Atoms whose arguments say all about them.
_PLAIN_ATOMS = """
    AddExpression NegExpression MulExpression multiply DivExpression Hstack Vstack conj real kron
    conv convolve Trace upper_tri nonneg_wrap nonpos_wrap psd_wrap nsd_wrap symmetric_wrap QuadForm
    abs maximum minimum logistic exp log log1p entr sin cos tan sinh tanh ceil floor sign
"""
# Atoms of which `get_data` and the shape say the rest.
_ATOMS_WITH_DATA = """
    special_index Promote broadcast_to reshape transpose Concatenate Sum cumsum diag_mat diag_vec
    quad_over_lin Power PowerApprox huber norm1 norm_inf Pnorm PnormApprox max min cummax
    sum_largest GeoMean GeoMeanApprox Prod
"""
_MARSHAL_VERSION = 2  # the last whose bytes do not depend on which objects are shared

Pattern = tuple[np.ndarray, np.ndarray]  # the rows and the columns of the stored entries


class NoTemplate(Exception):
    """The problem takes the ordinary way. The message says why."""


class Outline:
    """A walk over a problem, which meets each node once.

    key:       equal for two problems only if they differ in nothing but `numbers()`.
    holders:   the Constants and Parameters, in the order of `numbers()`.
    bounds:    by `id()` of a Variable: its declared bounds, as two expressions.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.objective, self.constraints = problem.objective, problem.constraints
        self.nodes: list[Any] = [self.objective]
        self.holders: list[Any] = []
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self.bounds: dict[int, list[Any]] = {}
        self._arrays: list[Any] = []  # by holder; a Parameter's is read when it is needed
        self._parameter_places: list[int] = []
        self.key = digest(self._walk())
        for group in (self.variables, self.parameters, self.constraints):
            if len({item.id for item in group}) != len(set(map(id, group))):
                raise NoTemplate("two of its objects have one id, as copies of each other do")
        if not self.variables:
            raise NoTemplate("it has no variables")

    def _walk(self) -> list[Any]:
        """For each node: a negative code, its data, and the numbers of its arguments."""
        nodes, holders, arrays = self.nodes, self.holders, self._arrays
        tokens: list[Any] = []
        numbered: dict[int, int] = {}
        for constraint in self.constraints:
            number = numbered.setdefault(id(constraint), len(nodes))
            if number == len(nodes):
                nodes.append(constraint)
            tokens.append(number)
        count, constant, dense, real = len(nodes), cp.Constant, np.ndarray, np.dtype(float)
        for node in nodes:  # which grows meanwhile
            kind = type(node)
            if kind is constant and type(node._value) is dense and node._value.dtype == real:
                tokens.append(node._value.shape)
                holders.append(node)
                arrays.append(node._value)
                continue
            known = _KINDS.get(kind)
            if known is None:
                tokens.append(self._other_leaf(node))
                arguments = self.bounds.get(id(node), ())
            else:
                code, describe = known
                tokens.append(code)
                if describe:
                    tokens.append(describe(node))
                arguments = node.args
            for argument in arguments:
                number = numbered.setdefault(id(argument), count)
                if number == count:
                    nodes.append(argument)
                    count += 1
                tokens.append(number)
        return tokens

    def _other_leaf(self, node: Any) -> tuple[Any, ...]:
        kind = type(node)
        if kind not in (cp.Variable, cp.Constant, cp.Parameter, cp.CallbackParam):
            raise NoTemplate(f"templates do not know {kind.__name__}")
        declared = sorted(attributes(node)) if any(node.attributes.values()) else []
        if kind is cp.Variable:
            self._add_variable(node, declared)
            return "variable", node.shape, declared
        if node.is_complex():
            raise NoTemplate("it has complex data")
        if kind is cp.Constant:
            if getattr(node._value, "format", None) != "csc":
                raise NoTemplate("a constant is neither an array nor a sparse matrix")
            self.holders.append(node)
            self._arrays.append(node._value.data)
            return "sparse", node.shape, _frozen([node._value.indptr, node._value.indices])
        self._parameter_places.append(len(self.holders))
        self.parameters.append(node)
        self.holders.append(node)
        self._arrays.append(None)
        return "parameter", node.shape, declared, _frozen(node.sparse_idx)

    def _add_variable(self, variable: Any, declared: list[str]) -> None:
        for name in declared:
            if name == "bounds":
                self.bounds[id(variable)] = [Atom.cast_to_const(b) for b in variable.bounds]
            elif name not in SIGNS:
                raise NoTemplate(f"the variable {variable.name()!r} is declared {name}")
        self.variables.append(variable)

    def arguments(self, node: Any) -> list[Any]:
        return self.bounds.get(id(node), node.args)

    def numbers(self) -> np.ndarray:
        """A copy of today's stored entries of all holders, each in C's order."""
        arrays = self._arrays.copy()
        for place in self._parameter_places:
            arrays[place] = _stored_entries(self.holders[place])
        return np.concatenate(arrays, axis=None, dtype=float) if arrays else np.zeros(0)

    @cached_property
    def places(self) -> dict[int, slice]:
        """By `id()` of a holder: where it is in `numbers()`."""
        places, start = {}, 0
        for holder in self.holders:
            pattern = pattern_of(holder)
            size = holder.size if pattern is None else len(pattern[0])
            places[id(holder)] = slice(start, start + size)
            start += size
        return places


def digest(tokens: list[Any]) -> bytes:
    """A key that is small, and refers to none of the user's objects."""
    return sha256(marshal.dumps(tokens, _MARSHAL_VERSION)).digest()


def pattern_of(holder: Any) -> Pattern | None:
    """None if all its entries are stored."""
    if type(holder) is cp.Constant:
        matrix = holder.value
        if type(matrix) is np.ndarray:
            return None
        columns = np.arange(matrix.shape[1]).repeat(np.diff(matrix.indptr))
        return matrix.indices.astype(np.intp), columns
    if len(holder.shape) != 2:
        return None
    if holder.attributes["diag"]:
        return np.arange(holder.shape[0]), np.arange(holder.shape[0])
    if holder.sparse_idx:
        return np.array(holder.sparse_idx[0], np.intp), np.array(holder.sparse_idx[1], np.intp)
    return None


def _stored_entries(parameter: Any) -> np.ndarray:
    value, is_matrix = parameter._value, len(parameter.shape) == 2
    if type(parameter) is cp.CallbackParam:
        array, pattern = as_array(parameter, parameter.value), pattern_of(parameter)
        return array if pattern is None else array[pattern]
    if value is not None and parameter.sparse_idx:
        return parameter.value_sparse.data if is_matrix else parameter.value_sparse.toarray()
    if value is not None and is_matrix and parameter.attributes["diag"]:
        return value.diagonal()
    if type(value) is np.ndarray and value.dtype == float and value.shape == parameter.shape:
        return value
    return as_array(parameter, value)


def _frozen(data: Any) -> Any:
    """An atom's data in plain types, which are equal only if the data mean the same."""
    kind = type(data)
    if data is None or kind in (int, bool, float, str):
        return data
    if kind in (tuple, list):
        return kind(map(_frozen, data))
    if kind is slice:
        return {"slice": _frozen((data.start, data.stop, data.step))}
    if kind is cp.Constant:
        return _frozen(data.value)
    if isinstance(data, np.ndarray | np.generic) and data.dtype.kind in "biuf":
        return {data.dtype.str: (data.shape, data.tobytes())}
    if isinstance(data, Number | Fraction | range) or data is Ellipsis:
        return {kind.__name__: repr(data)}
    raise NoTemplate(f"an exponent, threshold or index is a {kind.__name__}")


def _describe_atom(atom: Any) -> Any:
    return atom._shape, _frozen(atom.get_data())


def _describe_index(atom: Any) -> Any:
    """Most nodes of a model that loops over stages are these, so they get a quicker way."""
    description = [atom._shape]
    for part in atom.key:
        description += part.start, part.stop, part.step
    return description


def _subclasses(kind: Any) -> Iterator[type]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def atoms_named(names: str) -> frozenset[type]:
    """CVXPY's own atoms of these names. Its releases differ in which they have."""
    wanted = set(names.split())
    own = (kind for kind in _subclasses(Atom) if kind.__module__.startswith("cvxpy."))
    return frozenset(kind for kind in own if kind.__name__ in wanted)


def _table_of_kinds() -> dict[type, tuple[int, Callable[[Any], Any] | None]]:
    describers: dict[type, Any] = {index: _describe_index, SOC: lambda cone: _frozen(cone.axis)}
    describers |= dict.fromkeys((cp.Minimize, cp.Maximize, *atoms_named(_PLAIN_ATOMS)))
    describers |= dict.fromkeys((Equality, Inequality, Zero, NonNeg, NonPos))
    describers |= dict.fromkeys(atoms_named(_ATOMS_WITH_DATA), _describe_atom)
    return {kind: (-1 - k, describe) for k, (kind, describe) in enumerate(describers.items())}


_KINDS = _table_of_kinds()
