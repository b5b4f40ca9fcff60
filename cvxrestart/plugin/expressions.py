"""Walk the expression trees of a user's problem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints.constraint import Constraint
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

_BASES = (cp.Problem, cp.Variable, Constraint, AffAtom, Atom)
_BASE_OF: dict[type, Any] = {}


def _base(node: Any) -> Any:
    """`isinstance` is slow for CVXPY's abstract classes, and a walk would call it for each node."""
    kind = type(node)
    if kind not in _BASE_OF:
        _BASE_OF[kind] = next((base for base in _BASES if issubclass(kind, base)), None)
    return _BASE_OF[kind]


def nodes(root: Any) -> Iterator[Any]:
    """Each node once. `partial_optimize` nests a whole problem, and `indicator` constraints."""
    pending, seen = [root], {id(root)}
    while pending:
        node = pending.pop()
        yield node
        parts = [node.objective, *node.constraints] if _base(node) is cp.Problem else node.args
        for part in parts:
            if id(part) not in seen:
                seen.add(id(part))
                pending.append(part)


def squares_parameters(expression: Any) -> bool:
    """CVXPY compiles square(parameter) in an objective to its value then, and never updates it."""
    powers = (node for node in nodes(expression) if isinstance(node, Power))
    return any(not node.variables() and node.parameters() for node in powers)


def count_unknowns(problem: cp.Problem) -> int:
    """Roughly the fewest variables and rows that CVXPY can make of it, from the shapes alone."""
    count = 0
    for node in nodes(problem):
        base = _base(node)
        if base is cp.Variable:
            count += len(node.sparse_idx[0]) if node.sparse_idx else _free_entries(node)
        elif base is Constraint:
            count += node.size
        elif base is Atom and not node.is_atom_affine():
            # Each entry of an argument needs a row, unless the cost can take a variable as it is.
            sizes = [
                a.size for a in node.args if _base(a) in (AffAtom, Atom) and not a.is_constant()
            ]
            count += max(sizes, default=0)
    return count


def _free_entries(variable: Any) -> int:
    return variable.shape[0] if variable.attributes["diag"] else variable.size


def value_at_optimum(expression: Any, values: Mapping[int, Any]) -> Any:
    """`values` has the leaves by `id()`. They are not touched, as other threads may read them."""
    if id(expression) in values:
        return values[id(expression)]
    if isinstance(expression, PartialProblem):  # its inner variables are optimal too
        return value_at_optimum(expression.args[0].objective.expr, values)
    if isinstance(expression, indicator):
        return 0.0
    if not expression.args:
        return expression.value
    return expression.numeric([value_at_optimum(arg, values) for arg in expression.args])
