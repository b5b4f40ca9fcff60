"""The domain of attraction of a controller for a system with two states."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._modelling import finite_sides, within
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.verdicts import InfeasibleError


class Polygon(NamedTuple):
    """`vertices` has one row per corner, anticlockwise."""

    vertices: np.ndarray
    area: float


def domain_of_attraction(
    controller: Controller,
    x_ref: ArrayLike | None = None,
    u_ref: ArrayLike | None = None,
    *,
    tolerance: float = 1e-4,
) -> Polygon:
    """The states within the bounds from which `controller` is feasible.

    With a terminal constraint these are the states that it steers to the reference (Krupa's
    thesis, §6.5.2). The polygon lies inside the true set, and within `tolerance` of its boundary
    as a fraction of its width and height.
    """
    system = controller.system
    if system.n != 2:
        raise ValueError(f"domain_of_attraction needs two states, but the system has {system.n}.")
    tolerance = max(checks.positive("tolerance", tolerance), 1e-7)
    start, direction = controller.x[0], cp.Parameter(2)
    version, instance = controller._instance(system.x_op, x_ref, u_ref, None, None, None)
    constraints = [
        constraint
        for constraint in version.problem.constraints
        if constraint is not version.initial_condition
    ]
    limits = system._limits.select(system._limits.on_state_alone)
    constraints += within(finite_sides(limits), limits.C @ start)
    problem = cp.Problem(cp.Maximize(direction @ start), constraints)

    def furthest(towards: np.ndarray) -> np.ndarray:
        direction.value = towards / np.linalg.norm(towards)
        problem.solve(solver=cp.CLARABEL)
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise ValueError("The domain of attraction is unbounded. Give the system x_bounds.")
        if start.value is None:
            raise InfeasibleError("The controller is infeasible everywhere for this reference.")
        return start.value

    previous = {name: version.parameters[name].value for name in instance}
    try:
        version.assign(instance)
        vertices = _trace_boundary(furthest, tolerance)
    finally:
        version.assign(previous)
    x, y = (vertices - vertices[0]).T
    return Polygon(vertices, float(abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2))


def _trace_boundary(furthest: Callable[[np.ndarray], np.ndarray], tolerance: float) -> np.ndarray:
    """Push each edge of an inscribed polygon outwards until none gives way."""
    ring = [furthest(np.array(axis)) for axis in ((1.0, 0), (0, 1.0), (-1.0, 0), (0, -1.0))]
    size = np.ptp(ring, axis=0).clip(min=1e-6)
    i = 0
    while i < len(ring) > 1:
        dx, dy = (ring[(i + 1) % len(ring)] - ring[i]) / size
        length = np.hypot(dx, dy)
        if length <= tolerance:
            del ring[i]
            continue
        outwards = np.array([dy, -dx]) / length / size
        corner = furthest(outwards)
        if outwards @ (corner - ring[i]) > tolerance:
            ring.insert(i + 1, corner)
        else:
            i += 1
    return np.array(ring)
