"""Eliminate the equalities of a quadratic program, and make its cost a plain sum of squares.

This is the frontal method with delayed pivots (Duff and Reid, "The multifrontal solution of
indefinite sparse symmetric linear equations", 1983), with orthogonal steps. On the stages of MPC,
from the last to the first, it is the Riccati recursion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from cvxrestart.detect.sets import SetProblem
from cvxrestart.presolve.hashing import marked
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.sparse import row_numbers
from cvxrestart.workspace.recursion import Recursion, RecursionBuilder, Terms

_WIDEST_FRONT = 2000  # variables; a dense step on more takes minutes
# All the following are in scaled variables. An equality is solved for a direction on which it has
# at least this share of its length. On a weaker one the gain would amplify rounding, so both wait.
_STRONG = 0.1
_NEGLIGIBLE = 1e-14  # beside the largest entry of its row
_REDUNDANT = 1e-11  # the least singular value of equalities that are independent
_FLAT = 1e-12  # curvature, beside a weight or the largest of the same step
# Of the result, beside the terms of the equalities and of the cost. The first is multiplied by any
# offset from the origin.
_EQUALITY_ERROR, _COST_ERROR = 1e-12, 1e-9
_MOST_RESPONSE = 1e3  # of a variable to w; beyond it the cost is as good as flat
_PROBES = 4
_FLAT_COST = Mismatch("its cost is not strictly convex")


class Condensation(NamedTuple):
    """z = `variables`([theta | w]) meets the equalities, and costs |w|^2 / 2 more than at w = 0."""

    variables: Recursion
    scale: np.ndarray  # by variable: its natural size


class _Problem(NamedTuple):
    P: sp.csr_array
    q: sp.csr_array
    G: sp.csr_array
    b: sp.csr_array


class _Front(NamedTuple):
    """What is left of the cost and the equalities, on the variables that they still couple.

    The first `delayed` of those are directions that wait, and the others are entries of z.
    """

    delayed: int
    variables: np.ndarray
    hessian: np.ndarray
    gradient: Terms
    rows: np.ndarray
    sides: Terms


class _Step(NamedTuple):
    """[delayed | group] = `gain` front + `spread` w + `offset`, for the front that it leaves."""

    group: np.ndarray
    others: np.ndarray  # the entries of z in that front
    gain: np.ndarray
    spread: np.ndarray
    offset: Terms


def condense(problem: SetProblem, level: np.ndarray) -> Condensation | Mismatch:
    """Eliminate the variables of the highest `level` first."""
    given = _Problem(
        *map(sp.csr_array, (problem.P.constant, problem.q, problem.G.constant, problem.b))
    )
    scale = _variable_scale(given)
    if not scale.all():
        return _FLAT_COST
    scaled, (n, slots) = _scaled(given, scale), given.q.shape
    group = _groups(given, level)
    first_group = _row_extremes(scaled.G, group[scaled.G.indices], np.minimum, n)

    builder = RecursionBuilder(slots + n)  # with a place for as many w as there can be
    nothing = Terms.of_registers(np.zeros(0, np.intp))
    front = _Front(0, nothing.registers, np.zeros((0, 0)), nothing, np.zeros((0, 0)), nothing)
    steps = []
    for number in np.unique(group):
        own, rows = np.flatnonzero(group == number), np.flatnonzero(first_group == number)
        others = np.unique(np.r_[front.variables, scaled.P[own].indices, scaled.G[rows].indices])
        others = others[group[others] > number]
        if len(own) + len(others) > _WIDEST_FRONT:
            return Mismatch("it is too large for dense steps, and has no narrow stages")
        found = _eliminate(_assemble(front, scaled, own, others, rows), len(own), builder)
        if found is None:
            return _FLAT_COST
        step, front = found
        steps.append(step)

    variables = _substitute(steps, scale, slots, builder)
    if (np.linalg.norm(variables.matrix[:, slots:], axis=1) > _MOST_RESPONSE * scale).any():
        return _FLAT_COST
    if not _holds(variables.then(sp.diags_array(1 / scale)), scaled):
        return Mismatch("its equalities constrain the Parameters, or are too ill-conditioned")
    return Condensation(variables, scale)


def _row_extremes(
    matrix: sp.csr_array, values: np.ndarray, pick: np.ufunc, start: float
) -> np.ndarray:
    """By row: the least or the largest of `start` and of a value for each entry."""
    found = np.full(matrix.shape[0], start)
    pick.at(found, row_numbers(matrix), values)
    return found


def _variable_scale(problem: _Problem) -> np.ndarray:
    """From the weights, and passed along the equalities, so that it follows a change of units.

    It is zero where no equalities lead to a weight.
    """
    weight, G = problem.P.diagonal(), abs(problem.G)
    scale, columns = np.zeros(len(weight)), sp.csr_array(G.T)
    scale[weight > 0] = weight[weight > 0] ** -0.5
    while not scale.all():
        size = _row_extremes(G, G.data * scale[G.indices], np.maximum, 0.0)[columns.indices]
        allowed = np.where(size > 0, size / columns.data, np.inf)
        found = _row_extremes(columns, allowed, np.minimum, np.inf)
        is_new = (scale == 0) & np.isfinite(found)
        scale[is_new] = found[is_new]
        if not is_new.any():
            break
    return scale


def _scaled(problem: _Problem, scale: np.ndarray) -> _Problem:
    columns = sp.diags_array(scale)
    G = sp.csr_array(problem.G @ columns)
    size = _row_extremes(G, abs(G.data), np.maximum, 0.0)
    rows = sp.diags_array(1 / np.where(size > 0, size, 1))
    parts = columns @ problem.P @ columns, columns @ problem.q, rows @ G, rows @ problem.b
    return _Problem(*map(sp.csr_array, parts))


def _groups(problem: _Problem, level: np.ndarray) -> np.ndarray:
    """By variable: the number of its step. Those that nothing couples, such as slacks, get steps of
    their own, or rotations would mix them with the others."""
    in_equality = marked(problem.G.indices, len(level))
    is_coupled = in_equality | (np.diff(problem.P.indptr) > 1)
    alone = np.where(is_coupled, 0, np.arange(len(level)))
    keys = np.column_stack([is_coupled, -level, -alone])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _assemble(
    front: _Front, problem: _Problem, own: np.ndarray, others: np.ndarray, rows: np.ndarray
) -> _Front:
    """Add what `own` variables and these equalities bring. Those variables follow the delayed."""
    variables = np.concatenate([own, others])
    order = variables.argsort()
    places = front.delayed + order[np.searchsorted(variables, front.variables, sorter=order)]
    every = np.eye(front.delayed + len(variables))
    old, new = every[np.r_[: front.delayed, places]], every[front.delayed :]
    weights = np.zeros((len(variables),) * 2)
    weights[: len(own)] = problem.P[own][:, variables].toarray()
    weights[:, : len(own)] = weights[: len(own)].T.copy()
    gradients = Terms.stack([front.gradient, Terms.of_rows(problem.q[own])])
    return _Front(
        front.delayed,
        variables,
        old.T @ front.hessian @ old + new.T @ weights @ new,
        gradients.times(np.vstack([old, new[: len(own)]]).T),
        np.vstack([front.rows @ old, problem.G[rows][:, variables].toarray() @ new]),
        Terms.stack([front.sides, Terms.of_rows(problem.b[rows])]),
    )


def _eliminate(front: _Front, own: int, builder: RecursionBuilder) -> tuple[_Step, _Front] | None:
    """Remove the delayed directions and the first `own` variables. None if the cost is flat."""
    count, H = front.delayed + own, front.hessian
    left, values, right = np.linalg.svd(front.rows, full_matrices=False)
    kept = values > _REDUNDANT
    turn, strengths, directions = np.linalg.svd(right[kept, :count])
    rows, of_sides = turn.T @ right[kept], turn.T @ (left[:, kept] / values[kept]).T
    strong, touched = (int(np.sum(strengths > least)) for least in (_STRONG, _NEGLIGIBLE))

    # Columns of `basis` are the strong directions, the weak, the free, and the other variables.
    basis = la.block_diag(directions.T, np.eye(len(H) - count))
    solved, free = basis[:, :strong] / strengths[:strong], basis[:, touched:count]
    remaining = np.delete(basis, np.r_[:strong, touched:count], axis=1)
    curvature = free.T @ H @ free
    if np.linalg.eigvalsh(curvature).min(initial=np.inf) <= _FLAT * abs(H).max(initial=1):
        return None
    spread = _aligned(free @ np.linalg.inv(np.linalg.cholesky(curvature)).T)
    minimise = np.eye(len(H)) - spread @ spread.T @ H
    gain = minimise @ (remaining - solved @ rows[:strong] @ remaining)

    data, particular = Terms.stack([front.gradient, front.sides]), solved @ of_sides[:strong]
    offset = np.hstack([-spread @ spread.T, minimise @ particular])[:count]
    gradient = gain.T @ np.hstack([np.eye(len(H)), H @ particular])
    sides = np.hstack([np.zeros((len(rows) - strong, len(H))), of_sides[strong:]])
    gradient_left, sides_left = (
        Terms.of_registers(builder.define(data.times(_cleaned(part)))) for part in (gradient, sides)
    )
    group, others = front.variables[:own], front.variables[own:]
    parts = _cleaned(np.hstack([gain[:count], spread[:count]]))
    of_front, of_w = np.hsplit(parts, [gain.shape[1]])
    step = _Step(group, others, of_front, of_w, data.times(_cleaned(offset)))
    hessian, rows_left = gain.T @ H @ gain, rows[strong:] @ remaining
    return step, _Front(touched - strong, others, hessian, gradient_left, rows_left, sides_left)


def _aligned(spread: np.ndarray) -> np.ndarray:
    """Any rotation of w would do. This one is the same at equal stages, which can then share it."""
    if not spread.size:
        return spread
    rotation, triangle, _ = la.qr(spread.T, mode="economic", pivoting=True)
    return spread @ (rotation * np.sign(np.diag(triangle)))


def _cleaned(matrix: np.ndarray) -> np.ndarray:
    """Without the rounding that rotations leave between parts that are not coupled."""
    largest = abs(matrix).max(axis=1, initial=0, keepdims=True)
    return np.where(abs(matrix) > _NEGLIGIBLE * largest, matrix, 0)


def _substitute(
    steps: list[_Step], scale: np.ndarray, slots: int, builder: RecursionBuilder
) -> Recursion:
    """Run the steps backwards, which is forwards in time."""
    register, delayed, used = np.zeros(len(scale), np.intp), np.zeros(0, np.intp), slots
    for step in reversed(steps):
        w = np.arange(used, used + step.spread.shape[1])
        used += len(w)
        matrix = np.hstack([step.gain, step.spread, step.offset.matrix])
        operands = np.concatenate([delayed, register[step.others], w, step.offset.registers])
        defined = builder.define(Terms(matrix, operands))
        delayed, register[step.group] = np.split(defined, [len(defined) - len(step.group)])
    return builder.finish(register).then(sp.diags_array(scale)).of_inputs(slice(used))


def _holds(variables: Recursion, problem: _Problem) -> bool:
    """Test the result on random theta and w: the equalities, and what it says of the cost."""
    (P, q, G, b), slots = problem, problem.q.shape[1]
    sizes = abs(sp.vstack([q, b])).sum(axis=0)
    probes = np.random.default_rng(0).standard_normal((variables.inputs, _PROBES))
    theta, w = probes[:slots] / np.where(sizes > 0, sizes, 1)[:, None], probes[slots:]
    start, move = variables(np.vstack([theta, 0 * w])), variables(np.vstack([0 * theta, w]))
    sides, gradient = b @ theta, q @ theta
    equalities = [
        (G @ start - sides, abs(start).max(initial=0) + abs(sides).max(initial=0)),
        (G @ move, abs(move).max(initial=0)),
    ]
    costs = [
        (move.T @ (P @ move) - w.T @ w, len(w)),
        (move.T @ (P @ start + gradient), abs(move).T @ (abs(P) @ abs(start) + abs(gradient))),
    ]
    return all(
        (abs(error) <= share * terms).all()
        for identities, share in ((equalities, _EQUALITY_ERROR), (costs, _COST_ERROR))
        for error, terms in identities
    )
