"""Closed-loop simulation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.system import LinearSystem

Signal = ArrayLike | Callable[[int], ArrayLike]

# Seconds before the progress bar appears.
_PATIENCE = 2


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A closed loop. `x` has a row for each step and one for the end; the rest, one per step."""

    system: LinearSystem
    x: np.ndarray
    u: np.ndarray
    x_ref: np.ndarray
    u_ref: np.ndarray
    stage_cost: np.ndarray
    iterations: np.ndarray
    solve_time: np.ndarray

    @property
    def t(self) -> np.ndarray:
        """The time of each row of `x`, in samples if the system has no `dt`."""
        return np.arange(len(self.x)) * (self.system.dt or 1.0)

    def __repr__(self) -> str:
        return f"Run(steps={len(self.u)}, cost={self.stage_cost.sum():.6g})"


def simulate(
    controller: Controller,
    x0: ArrayLike,
    x_ref: Signal | None = None,
    u_ref: Signal | None = None,
    steps: int = 50,
    *,
    plant: LinearSystem | Callable[[np.ndarray, np.ndarray], ArrayLike] | None = None,
    disturbance: Signal = 0.0,
    progress: bool = True,
) -> Run:
    """Run `controller` in closed loop from `x0`.

    The references and the `disturbance`, which is added to the next state, are each a vector, an
    array with a row per step, or a function of the step's index. `plant` is another
    `LinearSystem` or a function `plant(x, u)` that gives the next state; by default it is the
    controller's own model. A long run shows a progress bar if tqdm is installed.

    If a step has no solution, the error that is raised holds the steps so far as `error.run`.
    """
    system, steps = controller.system, checks.count("steps", steps)
    plant = system if plant is None else plant
    advance = plant.step if isinstance(plant, LinearSystem) else plant
    if not callable(advance):
        raise TypeError(
            "plant must be a LinearSystem or a function plant(x, u) that gives the next state, "
            f"but it is a {type(plant).__name__}."
        )
    x_ref_at = _signal("x_ref", system.x_op if x_ref is None else x_ref, steps, system.n)
    u_ref_at = None if u_ref is None else _signal("u_ref", u_ref, steps, system.m)
    disturbance_at = _signal("disturbance", disturbance, steps, system.n)

    x, x_refs = np.empty((steps + 1, system.n)), np.empty((steps, system.n))
    u, u_refs = np.empty((2, steps, system.m))
    iterations, solve_time = np.zeros(steps, dtype=int), np.zeros(steps)
    x[0] = checks.vector("x0", x0, system.n)

    def record(k: int) -> Run:
        dx, du = system.x_scale * (x[:k] - x_refs[:k]), system.u_scale * (u[:k] - u_refs[:k])
        cost = (dx @ controller.Q * dx).sum(axis=1) + (du @ controller.R * du).sum(axis=1)
        history = u[:k], x_refs[:k], u_refs[:k], cost, iterations[:k], solve_time[:k]
        return Run(system, x[: k + 1], *history)

    for k in _with_progress_bar(range(steps)) if progress else range(steps):
        x_refs[k] = x_ref_at(k)
        u_refs[k] = system._steady_input(x_refs[k]) if u_ref_at is None else u_ref_at(k)
        try:
            u[k] = controller(x[k], x_refs[k], u_refs[k])
        except cp.SolverError as error:
            error.add_note(f"This was step {k} of the simulation; error.run holds those before.")
            error.run = record(k)
            raise
        assert controller.result is not None
        iterations[k], solve_time[k] = controller.result.iterations, controller.result.solve_time
        successor = advance(x[k].copy(), u[k].copy())
        x[k + 1] = checks.vector(f"The plant's state after step {k}", successor, system.n)
        x[k + 1] += disturbance_at(k)
    return record(steps)


def _signal(name: str, signal: Signal, steps: int, size: int) -> Callable[[int], np.ndarray]:
    if callable(signal):
        return lambda k: checks.vector(f"{name}({k})", signal(k), size)
    values = checks.frozen_array(name, signal)
    if values.shape in ((), (size,), (size, 1), (1, size)):
        constant = checks.vector(name, values, size)
        return lambda k: constant
    if size == 1 and values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != size or len(values) < steps:
        raise ValueError(
            f"{name} must have shape ({size},) or, with a row per step, ({steps}, {size}), "
            f"but its shape is {values.shape}."
        )
    return values.__getitem__


def _with_progress_bar(steps: range) -> Iterable[int]:
    try:
        from tqdm import tqdm
    except ImportError:
        return steps
    return tqdm(steps, desc="simulate", unit="step", delay=_PATIENCE, leave=False)
