"""Lay out the condensed route: the core's cr_condensed, with all that can be computed ahead."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxrestart.core.layout import Record, Zeros
from cvxrestart.detect.naming import name_structure
from cvxrestart.detect.sets import ConeKind, SetProblem, padded
from cvxrestart.detect.stages import Stages
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.problem import HUGE, NO_BOUND, constant_part, depends_on_parameters
from cvxrestart.presolve.reduction import Reduction
from cvxrestart.presolve.sparse import zeros
from cvxrestart.workspace.conic import lay_out_recovery
from cvxrestart.workspace.dual_methods import updated_factor
from cvxrestart.workspace.elimination import condense
from cvxrestart.workspace.problem import lay_out_sets
from cvxrestart.workspace.recursion import Recursion
from cvxrestart.workspace.route import Route

_MOST_DENSE_ENTRIES = 3e7  # of the matrices that Python forms on the way
_IMMOVABLE = 1e-11  # the response of a row, beside its natural size, that is only rounding
# The least width beside its sides, or gain beside the largest, that single precision resolves.
_NARROWEST = 1e-5
# The factor has room for this many faces, or takes this many times the memory of the vectors.
_LEAST_CAPACITY = 128
_FACTOR_PER_VECTORS = 2
_FACES_PER_CONE_ROW = 4  # only intervals can be held, so cones must leave half the factor to them
_VECTORS_BY_ROW = 5  # the two sides, the unconstrained answer, v and the held multipliers


def condensed_route(
    reduction: Reduction, problem: SetProblem, stages: Stages | None, max_active: int | None
) -> Route | Mismatch:
    """The factor has room for `max_active` faces, by default as many as O(N) memory allows."""
    if problem.P.varies or problem.G.varies or problem.C.varies:
        return Mismatch("Parameters feed its matrices")
    (m, n), slots = problem.C.shape, problem.q.shape[1]
    if (n + m) * (n - problem.G.shape[0] + slots) > _MOST_DENSE_ENTRIES:
        return Mismatch("it is too large")
    condensation = condense(problem, stages.level if stages else np.zeros(n, np.intp))
    if isinstance(condensation, Mismatch):
        return condensation

    variables, C = condensation.variables, sp.csr_array(problem.C.constant)
    rows = variables.then(C)
    response = rows.of_inputs(slice(slots, None))
    natural_size = abs(C) @ condensation.scale
    is_movable = np.linalg.norm(response.matrix, axis=1) > _IMMOVABLE * natural_size
    response = response.then(sp.diags_array(is_movable.astype(float)))
    reach = (abs(variables.matrix[:, :slots]) / condensation.scale[:, None]).max(axis=0, initial=0)
    law = _law(rows, _IMMOVABLE * np.outer(natural_size, reach), is_movable)
    is_coupled = np.count_nonzero(variables.matrix[:, slots:], axis=0) > 1
    nearest = lay_out_nearest(
        _sets(problem),
        law,
        response,
        _spans(problem, law.matrix[:, :slots]),
        is_coupled,
        max_active,
    )
    nearest = nearest.replace(length_of_widths=_length_of_widths(problem, response.matrix))
    expansion = _expansion(reduction, problem, variables)
    canonical = variables.then(sp.csr_array(reduction.variables))
    constants = sp.csr_array(reduction.constants.enlarged(*canonical.outputs.shape))
    return Route(
        Record("cr_condensed", nearest=nearest, expansion=expansion),
        duals=zeros(reduction.duals.shape[0], slots + padded(reduction.variables.shape[0])),
        structure=name_structure(problem, stages) if stages else "general",
        backend="auto",
        horizon=stages.horizon if stages else None,
        variables=replace(canonical, outputs=canonical.outputs + constants),
    )


def lay_out_nearest(
    sets: Record,
    law: Recursion,
    response: Recursion,
    span: np.ndarray,
    is_coupled: np.ndarray,
    max_active: int | None = None,
) -> Record:
    """A cr_nearest. `law` takes [theta | w], and ignores w. `is_coupled` is by entry of w."""
    m, freedom, starts = sets["rows"], response.inputs, sets["cone_start"]
    norm = np.linalg.norm(response.matrix, axis=1)
    gain = np.linalg.norm(response.matrix * is_coupled, axis=1)
    for head, end in zip(starts[:-1], starts[1:], strict=True):
        for sizes in (norm, gain, span):
            sizes[head] = sizes[head:end].max()
    law, response = law.or_flattened(), response.or_flattened()
    registers = law.inputs + max(law.states.shape[0], response.states.shape[0])
    normal = freedom + response.states.shape[0]

    # Faces with multipliers are independent, and each cone has a tangent for all but two rows.
    sizes, movable = np.diff(starts), np.count_nonzero(norm[: sets["intervals"]])
    needed = min(freedom, movable + sizes.sum()) + (sizes - 2).clip(min=0).sum()
    affordable = math.isqrt(2 * _FACTOR_PER_VECTORS * (_VECTORS_BY_ROW * m + registers + normal))
    room = max_active or max(affordable, _LEAST_CAPACITY)
    capacity = padded(min(needed, max(room, _FACES_PER_CONE_ROW * sizes.sum())))
    faces = Record(
        "cr_faces",
        factor=updated_factor(capacity),
        set=Zeros(capacity + 1),
        side=Zeros(capacity + 1),
        multiplier=Zeros(capacity + 1),
    )
    optional = {"held": Zeros(m)} if capacity < needed else {}
    if len(sizes):
        widest = sizes.max() - 1
        faces = faces.replace(
            widest_tail=widest, tail=Zeros(widest * (capacity + 1)), compliance=Zeros(capacity + 1)
        )
        optional |= {"trial": Zeros(2 * m), "step": Zeros(len(sizes))}
        optional["cone_rows"] = Zeros(m - starts[0])
    return Record(
        "cr_nearest",
        slots=law.inputs - freedom,
        law=law.laid_out(),
        response=response.laid_out(),
        sets=sets,
        norm=norm,
        gain=np.where(gain > _IMMOVABLE * norm, gain, norm),
        span=span,
        faces=faces,
        registers=Zeros(registers),
        normal=Zeros(normal),
        values=Zeros(2 * m),
        by_face=Zeros(3 * capacity + 1),
        **optional,
    )


def _law(rows: Recursion, noise: np.ndarray, is_movable: np.ndarray) -> Recursion:
    """The unconstrained rows. Entries below their `noise` are what the elimination has left of a
    zero. They would push a row that the equalities hold on its bound across it, so such a row is
    written out without them."""
    slots = noise.shape[1]
    law = rows.of_inputs(slice(slots), places=rows.inputs)
    matrix = law.matrix[:, :slots]
    is_real = abs(matrix) > noise
    is_kept = is_movable & is_real.any(axis=1)
    written_out = sp.csr_array(matrix * is_real * ~is_kept[:, None])
    written_out.resize(law.outputs.shape)
    return replace(law, outputs=sp.diags_array(is_kept.astype(float)) @ law.outputs + written_out)


def _sets(problem: SetProblem) -> Record:
    """Sides that are plain constants are there from the start. The core loads any others."""
    sets = lay_out_sets(problem).replace(variable=[], crossing=Zeros(0))
    low, high = constant_part(problem.low), constant_part(problem.high)
    heads = problem.cone_start[:-1]
    is_empty = (low > high).any() or (low >= NO_BOUND).any() or (high <= -NO_BOUND).any()
    needs_loading = (
        sets["varying"]
        or is_empty
        or problem.simple > len(problem.variable)
        or (problem.cone_kind == ConeKind.SQUARED_BALL).any()
        or (low[heads[problem.cone_kind == ConeKind.BALL]] > 0).any()
    )
    if needs_loading:
        return sets.replace(varying=1)
    sides = np.r_[np.where(low > -NO_BOUND, low, -HUGE), np.where(high < NO_BOUND, high, HUGE)]
    return sets.replace(low=sides, sides=Record("cr_matrix"))


def _in_widths(problem: SetProblem, matrix: np.ndarray) -> np.ndarray:
    """Each row over its set's width. It is zero where that width is not a positive constant."""
    low, high = constant_part(problem.low), constant_part(problem.high)
    is_fed = depends_on_parameters(problem.low) | depends_on_parameters(problem.high)
    balls = problem.cone_start[:-1][problem.cone_kind == ConeKind.BALL]
    high[balls] = -low[balls]
    has_width = ~is_fed & (high - low > _NARROWEST * abs(low)) & (high - low < NO_BOUND)
    width, starts = np.where(has_width, high - low, np.inf), problem.cone_start
    width[starts[0] : starts[-1]] = width[starts[:-1]].repeat(np.diff(starts))
    return matrix / width[:, None]


def _length_of_widths(problem: SetProblem, response: np.ndarray) -> float:
    gains = np.linalg.svd(_in_widths(problem, response), compute_uv=False)
    spans_all = len(gains) == response.shape[1] > 0 and gains[-1] > _NARROWEST * gains[0]
    return 1 / gains[-1] if spans_all else 0.0


def _spans(problem: SetProblem, law: np.ndarray) -> np.ndarray:
    """By row: how far it and its sides move if each parameter moves by its natural range, which is
    what takes some row across its whole width."""
    rate = abs(_in_widths(problem, law)).max(axis=0, initial=0)
    natural = np.divide(1, rate, out=np.zeros(len(rate)), where=rate > 0)
    natural[-1] = 0  # the constant
    return abs(law) @ natural + abs(problem.low) @ natural + abs(problem.high) @ natural


def _expansion(reduction: Reduction, problem: SetProblem, variables: Recursion) -> Record:
    n, slots = problem.q.shape
    variables = variables.or_flattened()
    return Record(
        "cr_expansion",
        variables=variables.laid_out(),
        variable=problem.variable,
        recovery=lay_out_recovery(reduction, n),
        registers=Zeros(variables.outputs.shape[1]),
        known=Zeros(n + slots),
    )
