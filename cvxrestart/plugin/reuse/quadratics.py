"""The quadratic terms of a template's cost, which CVXPY is shown as variables.

CVXPY takes no changing matrix in `quad_form(x - r, Q)`, and to collect quadratic terms it makes a
dense array of variables by Parameters. The linear cost of each stand-in is the weight of its term.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxrestart.plugin.canonical import affine_matrix
from cvxrestart.plugin.reuse.blocks import Block
from cvxrestart.plugin.reuse.outline import NoTemplate
from cvxrestart.presolve.matrix import Matrix
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import selection


class Quadratic(NamedTuple):
    """Entry `output[k]` of the stand-in has the term scale[k] v[row[k]] v[col[k]], for each k."""

    stand_in: Any
    variable: Any  # v
    output: np.ndarray
    row: np.ndarray
    col: np.ndarray
    scale: np.ndarray
    slot: np.ndarray | None = None  # if given, the value in slot[k] multiplies term k too


def sums_of_squares(stand_in: Any, variable: Any, axis: Any, scale: float) -> Quadratic:
    """`axis` is as for a sum, so () leaves each square by itself."""
    summed = np.empty(variable.shape, bool).any(axis, keepdims=True).shape
    output = np.arange(stand_in.size).reshape(summed, order="F")
    output, every = np.broadcast_to(output, variable.shape), np.arange(variable.size)
    scales = np.full(variable.size, scale)
    return Quadratic(stand_in, variable, output.ravel(order="F"), every, every, scales)


def quadratic_form(stand_in: Any, variable: Any, matrix: Any) -> Quadratic:
    """The matrix is a Block, or constant."""
    if isinstance(matrix, Block):
        row, col = matrix.pattern or np.divmod(np.arange(variable.size**2), variable.size)
        scale, slot = np.ones(len(row)), matrix.slots
    elif sp.issparse(matrix):
        (row, col, scale), slot = sp.find(matrix), None
    else:
        row, col = matrix.nonzero()
        scale, slot = matrix[row, col], None
    return Quadratic(stand_in, variable, np.zeros(len(row), np.intp), row, col, scale, slot)


def with_quadratics(
    problem: ConeProblem, quadratics: list[Quadratic], columns: Mapping[int, int]
) -> tuple[ConeProblem, np.ndarray]:
    """The problem with these terms in place of their stand-ins, and by column whether it stayed.

    `columns` has the first column of each variable, by id.
    """
    stays, one = np.ones(problem.variables, bool), problem.slots - 1
    none = np.zeros(0, np.intp)
    parts = [(none, none, none, none, np.zeros(0))]
    for term in quadratics:
        stand_in, first = columns[term.stand_in.id], columns[term.variable.id]
        stays[stand_in : stand_in + term.stand_in.size] = False
        slot = np.full(len(term.row), one) if term.slot is None else term.slot
        parts.append((stand_in + term.output, first + term.row, first + term.col, slot, term.scale))
    output, row, col, slot, scale = map(np.concatenate, zip(*parts, strict=True))

    weights = problem.q.take(output)  # a row for each term, with an entry for each slot in it
    row, col, slot, scale = (array[weights.row] for array in (row, col, slot, scale))
    is_product = (slot != one) & (weights.indices != one)
    if is_product.any() or not stays[problem.A.pattern.indices].all():
        raise NoTemplate("a quadratic term is not weighed by a sum of its numbers")
    # Of the two slots, one is the last. Both triangles get the term, since the cost is x'Px/2.
    slot, scale = np.minimum(slot, weights.indices), scale * weights.data
    triangles = [(row, col, slot, scale), (col, row, slot, scale)]
    entries = zip(_entries(problem.P, one), *triangles, strict=True)
    row, col, slot, value = map(np.concatenate, entries)

    new, count, A = np.cumsum(stays) - 1, int(stays.sum()), problem.A
    shape = problem.rows, count
    constant = selection(A.constant.row, new[A.constant.indices], shape, A.constant.data)
    problem = replace(
        problem,
        P=affine_matrix((count, count), new[row], new[col], slot, value, problem.slots),
        q=problem.q.take(np.flatnonzero(stays)),
        A=replace(A, constant=constant, col=new[A.col]),
    )
    return problem, stays


def _entries(matrix: Matrix, one: int) -> tuple[np.ndarray, ...]:
    constant = matrix.constant
    fixed = constant.row, constant.indices, np.full(len(constant.data), one), constant.data
    fed = matrix.row, matrix.col, matrix.slot, matrix.coefficient
    return tuple(map(np.concatenate, zip(fixed, fed, strict=True)))
