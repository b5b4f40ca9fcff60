"""Read CVXPY's parametrised cone program into plain arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import SOC, ExpCone, Zero
from cvxpy.expressions.variable import Variable

from cvxrestart.presolve.hashing import marked, positions
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import HUGE, ConeProblem, Hints
from cvxrestart.presolve.sparse import Sparse, from_arrays, selection, zeros


def read(cone_program: Any) -> tuple[ConeProblem, Hints]:
    """The data of a ParamConeProg whose rows CVXPY has not formatted for a solver."""
    n, slots = cone_program.x.size, cone_program.total_param_size + 1
    sizes = [constraint.size for constraint in cone_program.constraints]
    m, dims = sum(sizes), cone_program.cone_dims

    constant, (row, col, slot, value) = _split(cone_program.A if m else None, m, n)
    _require_finite(constant.data, "constraints")
    place = _cone_order(cone_program.constraints, m)
    constant, row = constant.take(positions(place, m)), place[row]
    value = np.where(row < dims.zero, -value, value)
    in_b = col == n
    soc, first_cone = np.array(dims.soc, np.intp), dims.zero + dims.nonneg
    if not np.isfinite(value).all():
        is_bound = np.zeros(m, bool)
        is_bound[dims.zero : first_cone] = is_bound[first_cone + np.cumsum(soc) - soc] = True
        infinite = np.isinf(value) & in_b & is_bound[row] & (slot == slots - 1)
        value[infinite] = np.sign(value[infinite]) * HUGE
        _require_finite(value, "constraints")
        # No coefficient, however large, may bring an infinite bound within reach.
        unbounded = marked(row[infinite & (row < first_cone)], m)
        value[unbounded[row] & ~infinite] = 0
        constant = constant.where(~unbounded[constant.row])
    b = selection(row[in_b], slot[in_b], (m, slots), value[in_b])
    A = Matrix.fixed(constant).scaled(np.where(np.arange(m) < dims.zero, 1.0, -1.0))
    A += affine_matrix((m, n), row[~in_b], col[~in_b], slot[~in_b], -value[~in_b], slots)

    row, slot, value = _terms(cone_program.q)
    _require_finite(value, "objective")
    in_q = row < n
    q = selection(row[in_q], slot[in_q], (n, slots), value[in_q])
    offset = np.bincount(slot[~in_q], value[~in_q], slots).astype(float)

    constant, (row, col, slot, value) = _split(cone_program.P, n, n)
    _require_finite(np.concatenate([constant.data, value]), "objective")
    half = Matrix(constant * 0.5, row, col, slot, value / 2)
    P = half + half.T

    problem = ConeProblem(P, q, offset, A, b, dims.zero, dims.nonneg, soc, dims.exp)
    parameter = np.full(slots, -1)
    for number, (key, size) in enumerate(cone_program.param_id_to_size.items()):
        start = cone_program.param_id_to_col[key]
        parameter[start : start + size] = number
    origin = np.repeat(np.arange(len(sizes)), np.array(sizes, np.intp))
    starts = np.sort(np.fromiter(cone_program.var_id_to_col.values(), np.intp))
    variable = starts.searchsorted(np.arange(n), side="right") - 1
    return problem, Hints(_lifted(cone_program), variable, origin, parameter)


def _split(tensor: Any, rows: int, cols: int) -> tuple[Sparse, tuple[np.ndarray, ...]]:
    """A matrix's constant part; and the row, column, slot and value of the tensor's other terms.

    The tensor has a column for each slot, which holds the matrix and then any vector, by columns.
    The last one is most of the data, and is in order already.
    """
    if tensor is None:
        none = np.zeros(0, np.intp)
        return zeros(rows, cols), (none, none, none, np.zeros(0))
    if not (sp.issparse(tensor) and tensor.format == "csc" and tensor.has_canonical_format):
        tensor = sp.coo_array(tensor).tocsc()
        tensor.sum_duplicates()
    flat, value = np.asarray(tensor.indices, np.intp), np.asarray(tensor.data, float)
    tops, first = rows * np.arange(cols + 1), tensor.indptr[-2]
    start = flat[first:].searchsorted(tops)
    own = slice(first, first + start[-1])
    row = flat[own] - tops[:-1].repeat(start[1:] - start[:-1])
    constant = from_arrays((cols, rows), (start, row, value[own])).where(value[own] != 0).T

    others = np.concatenate([np.arange(first), np.arange(own.stop, len(flat))])
    others = others[value[others] != 0]
    col, row = np.divmod(flat[others], rows)
    return constant, (row, col, tensor.indptr.searchsorted(others, side="right") - 1, value[others])


def _terms(tensor: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if tensor is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if sp.issparse(tensor) and tensor.format in ("csc", "csr"):
        line = np.arange(len(tensor.indptr) - 1).repeat(tensor.indptr[1:] - tensor.indptr[:-1])
        row, col = (line, tensor.indices) if tensor.format == "csr" else (tensor.indices, line)
        value = tensor.data
    else:
        entries = tensor.tocoo() if sp.issparse(tensor) else sp.coo_array(tensor)
        row, col, value = entries.row, entries.col, entries.data
    keep = value != 0
    return row[keep].astype(np.int64), col[keep].astype(np.int64), value[keep].astype(float)


def _require_finite(values: np.ndarray, where: str) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            f"A constant in the {where} is NaN or infinite. Only the bound of an inequality may "
            "be infinite: check the arrays that the model was built from."
        )


def affine_matrix(
    shape: tuple[int, int],
    row: np.ndarray,
    col: np.ndarray,
    slot: np.ndarray,
    value: np.ndarray,
    slots: int,
) -> Matrix:
    fixed = slot == slots - 1
    constant, fed = selection(row[fixed], col[fixed], shape, value[fixed]), ~fixed & (value != 0)
    return Matrix(constant, row[fed], col[fed], slot[fed], value[fed])


def _cone_order(constraints: list[Any], rows: int) -> np.ndarray:
    """Where each row goes: CVXPY stacks a constraint by argument, and we want it by cone."""
    place, start = np.arange(rows), 0
    for constraint in constraints:
        size = constraint.size
        if isinstance(constraint, SOC | ExpCone) and size:
            cones = start + np.arange(size).reshape(constraint.args[0].size, -1)
            by_argument = (cones[:, 0], cones[:, 1:]) if isinstance(constraint, SOC) else cones.T
            place[start : start + size] = np.concatenate([part.ravel() for part in by_argument])
        start += size
    return place


def _lifted(cone_program: Any) -> np.ndarray:
    """CVXPY names an expression by the constraint `expression == t`, with a new unnamed t."""
    lifted = np.zeros(cone_program.x.size, bool)
    for constraint in cone_program.constr_map[Zero]:
        difference = constraint.args[0]
        if isinstance(difference, AddExpression) and isinstance(difference.args[-1], NegExpression):
            name = difference.args[-1].args[0]
            if isinstance(name, Variable) and name.name() == f"var{name.id}":
                start = cone_program.var_id_to_col[name.id]
                lifted[start : start + name.size] = True
    return lifted
