"""One interface to every kind of plant that `simulate` takes."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from cvxrestart import checks
from cvxrestart.mpc._state_space import is_state_space
from cvxrestart.mpc.system import LinearSystem

Law = Callable[[int, np.ndarray, np.ndarray, np.ndarray], Any]  # of the step's index, x, u and d

_INTEGRATION = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-10}  # LSODA copes with stiff plants


class SimulatedPlant(NamedTuple):
    """`output` is None where the model's outputs serve."""

    n: int
    step: Law
    output: Law | None
    takes_d: bool


class Outline(LinearSystem):
    """Stands for the model that a function as the controller lacks. It has only sizes."""

    def __init__(self, n: int, m: int, dt: float | None) -> None:
        super().__init__(np.zeros((n, n)), np.zeros((n, m)), dt=dt)


def model_for(plant: Any, states: int) -> LinearSystem:
    """The sizes and names of a run whose controller has no model."""
    if plant is None:
        raise TypeError("A function as the controller has no model to simulate. Pass plant=.")
    if isinstance(plant, LinearSystem):
        return plant
    dt = getattr(plant, "dt", True)
    if not dt:
        raise TypeError(
            "A function as the controller has no sampling time. Pass the plant in discrete time, "
            "as from LinearSystem.from_state_space(plant, dt)."
        )
    if is_state_space(plant):
        return LinearSystem.from_state_space(plant)
    return Outline(states, getattr(plant, "ninputs", 1), None if dt is True else dt)


def simulated_plant(plant: Any, model: LinearSystem) -> SimulatedPlant:
    if hasattr(plant, "to_ss") and not is_state_space(plant):
        plant = plant.to_ss()
    if is_state_space(plant) and not isinstance(plant, LinearSystem):
        plant = _as_linear_system(plant, model)
    if isinstance(plant, LinearSystem):
        return _linear(plant, model)
    if hasattr(plant, "dynamics") and hasattr(plant, "nstates"):
        return _nonlinear(plant, model)
    if not callable(plant):
        raise TypeError(
            "plant must be a LinearSystem or a function plant(x, u) that gives the next state, or "
            f"a system of python-control or SciPy, but it is a {type(plant).__name__}."
        )
    if model.nd and _accepts(plant, arguments=3):
        return SimulatedPlant(model.n, lambda k, x, u, d: plant(x, u, d), None, takes_d=True)
    return SimulatedPlant(model.n, lambda k, x, u, d: plant(x, u), None, takes_d=False)


def _as_linear_system(plant: Any, model: LinearSystem) -> LinearSystem:
    """It deviates from the model's operating point, and its inputs are the model's u and then d."""
    states, inputs = np.shape(plant.B)
    options: dict[str, Any] = {"u_op": model.u_op}
    if _takes_d(inputs, model):
        # The names tell where the disturbances are, if the model came from a system like it.
        named = set(model.d_names) <= set(getattr(plant, "input_labels", ()))
        options["disturbances"] = model.d_names if named else range(model.m, inputs)
        options["d_op"] = model.d_op
    if states == model.n:
        options["x_op"] = model.x_op
    if len(plant.C) == model.p and not model._outputs_are_states:
        options["y_op"] = model.y_op
    if not plant.dt:
        options["dt"] = _sampling_time(model)
    return LinearSystem.from_state_space(plant, **options)


def _linear(plant: LinearSystem, model: LinearSystem) -> SimulatedPlant:
    if plant.m != model.m or plant.nd not in (0, model.nd):
        raise ValueError(
            f"The plant has {plant.m} inputs and {plant.nd} disturbances, but the controller's "
            f"model has {model.m} and {model.nd}."
        )
    _compare_sampling(plant.dt, model)
    takes_d = plant.nd > 0

    def step(k: int, x: np.ndarray, u: np.ndarray, d: np.ndarray) -> np.ndarray:
        return plant.step(x, u, d if takes_d else None)

    def output(k: int, x: np.ndarray, u: np.ndarray, d: np.ndarray) -> np.ndarray:
        return plant.output(x, u, d if takes_d else None)

    has_outputs = plant is not model and not plant._outputs_are_states
    has_outputs &= _uses_own_outputs(plant.n, plant.p, model)
    return SimulatedPlant(plant.n, step, output if has_outputs else None, takes_d)


def _nonlinear(plant: Any, model: LinearSystem) -> SimulatedPlant:
    """A `NonlinearIOSystem` of python-control, whose signals are no deviations."""
    takes_d = _takes_d(plant.ninputs, model)
    _compare_sampling(None if plant.dt is True else plant.dt, model)
    dt = (model.dt or 1.0) if plant.dt else _sampling_time(model)

    def step(k: int, x: np.ndarray, u: np.ndarray, d: np.ndarray) -> np.ndarray:
        inputs = np.concatenate([u, d]) if takes_d else u
        if plant.dt:
            return plant.dynamics(k * dt, x, inputs)
        motion = solve_ivp(
            plant.dynamics, (k * dt, (k + 1) * dt), x, args=(inputs,), **_INTEGRATION
        )
        if not motion.success:
            raise ValueError(f"The plant could not be integrated over step {k}: {motion.message}")
        return motion.y[:, -1]

    def output(k: int, x: np.ndarray, u: np.ndarray, d: np.ndarray) -> np.ndarray:
        return plant.output(k * dt, x, np.concatenate([u, d]) if takes_d else u)

    has_outputs = _uses_own_outputs(plant.nstates, plant.noutputs, model)
    return SimulatedPlant(plant.nstates, step, output if has_outputs else None, takes_d)


def _uses_own_outputs(states: int, outputs: int, model: LinearSystem) -> bool:
    return outputs == model.p and not (model._outputs_are_states and states == model.n)


def _takes_d(inputs: int, model: LinearSystem) -> bool:
    if inputs not in (model.m, model.m + model.nd):
        raise ValueError(
            f"The plant has {inputs} inputs, but the controller's model has {model.m}, and "
            f"{model.nd} measured disturbances that may follow them."
        )
    return inputs > model.m


def _sampling_time(model: LinearSystem) -> float:
    if model.dt is None:
        raise ValueError("The plant is in continuous time. Give the controller's system its dt.")
    return model.dt


def _compare_sampling(dt: float | None, model: LinearSystem) -> None:
    if dt and model.dt and not np.isclose(dt, model.dt, atol=0):
        checks.warn(
            f"The plant is sampled at dt = {dt:g} and the controller at {model.dt:g}, but each "
            f"takes one step at a time. Sample the plant at {model.dt:g}."
        )


def _accepts(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except (TypeError, ValueError):
        return False
    return True
