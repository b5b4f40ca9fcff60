"""Closed-loop simulation."""

from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._schedules import Schedule, Signal, noise_schedule
from cvxrestart.mpc._simulated_controller import References, SimulatedController
from cvxrestart.mpc._simulated_plant import Outline, SimulatedPlant, model_for, simulated_plant
from cvxrestart.mpc.controller import Controller, Plan
from cvxrestart.mpc.run import Run
from cvxrestart.mpc.system import LinearSystem

_PATIENCE = 2  # seconds before the progress bar appears
_DEFAULT_STEPS = 50
_HELD = ("y_ref", "d")  # may have fewer rows than there are steps, as any preview may
_MOST_PLANS = 1000  # that a run keeps, evenly spaced, since each is as large as N steps


def simulate(
    controller: Any,
    x0: ArrayLike,
    x_ref: Signal | None = None,
    u_ref: Signal | None = None,
    steps: int | None = None,
    *,
    y_ref: Signal | None = None,
    d: Signal | None = None,
    preview: bool | int = False,
    plant: Any = None,
    disturbance: Signal = 0.0,
    noise: Signal = 0.0,
    seed: int | None = 0,
    progress: bool = True,
) -> Run:
    """Run `controller` in closed loop from `x0`, for 50 `steps` by default.

    controller: an MPC controller, an `OutputFeedback`, or a function of the state and of any
        references that it has arguments for. One whose first argument is `y` gets the outputs.
    x_ref, u_ref, y_ref, d: each a vector, an array with a row per step, or a function of the step's
        index. The measured disturbance `d` acts on the plant too.
    preview: show the controller their rows over its horizon, or this many rows, and not only now.
    plant: by default the controller's own model. Another `LinearSystem`, a system of python-control
        or SciPy, or a function `plant(x, u)` or `plant(x, u, d)` that gives the next state.
    disturbance: a signal that is added to the next state.
    noise: a signal that is added to the measurement, where NaN loses a sample. One number is the
        standard deviation of white noise, drawn with `seed`.
    progress: a long run shows a bar, if tqdm is installed.

    If a step has no solution, the error that is raised holds the steps so far as `error.run`.
    """
    law = SimulatedController(controller)
    system = getattr(controller, "system", None)
    if not isinstance(system, LinearSystem):
        system = model_for(plant, np.size(x0))
    process = simulated_plant(system if plant is None else plant, system)
    _check_fit(law, process, system)
    steps = _checked_steps(steps, u_ref)
    rows = _rows_shown(preview, law.core)
    given = {"x_ref": x_ref, "u_ref": u_ref, "y_ref": y_ref, "d": d}
    sizes = {"x_ref": system.n, "u_ref": system.m, "y_ref": system.p, "d": system.nd}
    if d is not None and not system.nd:
        raise ValueError(
            "The system has no measured disturbance d. Declare one with Bd=, or pass disturbance= "
            "for one that the controller does not see."
        )
    if d is not None and not process.takes_d and isinstance(disturbance, Real):
        checks.warn("d does not act on this plant. Give it Bd, or write it as plant(x, u, d).")
    references = {
        name: Schedule(name, signal, 1 if preview or name in _HELD else steps, sizes[name])
        for name, signal in given.items()
        if signal is not None
    }
    kicks = Schedule("disturbance", disturbance, steps, process.n)
    errors = noise_schedule(noise, seed, steps, system.p if law.reads_outputs else process.n)

    loop = _ClosedLoop(law, process, system, checks.vector("x0", x0, process.n))
    stride = -(-steps // _MOST_PLANS)
    for k in _with_progress_bar(range(steps)) if progress else range(steps):
        now = {name: schedule(k) for name, schedule in references.items()}
        shown = {name: s.ahead(k, rows) for name, s in references.items()} if preview else now
        try:
            loop.step(k, now, shown, errors(k), kicks(k))
        except cp.SolverError as error:
            error.add_note(f"This was step {k} of the simulation; error.run holds those before.")
            error.run = loop.finish()
            raise
        if preview and k % stride == 0:
            loop.keep_plan(k)
    return loop.finish()


class _ClosedLoop:
    """Takes the steps of a simulation, and records them."""

    def __init__(
        self, law: SimulatedController, plant: SimulatedPlant, system: LinearSystem, x0: np.ndarray
    ) -> None:
        self._law, self._plant, self._system = law, plant, system
        law.begin(x0)
        self._states = [x0]
        self._first_input = law.core._last_input if law.core else system.u_op
        self._history: dict[str, list[Any]] = defaultdict(list)
        self._plans: dict[int, Plan] = {}

    def step(
        self, k: int, now: References, shown: References, error: np.ndarray, kick: np.ndarray
    ) -> None:
        law, x, d = self._law, self._states[-1], now.get("d", self._system.d_op)
        last_input = self._history["u"][-1] if k else self._first_input
        measured = error + (self._outputs(k, x, last_input, d) if law.reads_outputs else x)
        if law.core:
            u = law.call(measured, **shown)
            row = _call_of(law.core)
        else:
            u, row = self._ask_function(k, measured.copy(), now, shown)
        successor = self._plant.step(k, x.copy(), u.copy(), d.copy())
        successor = checks.vector(f"The plant's state after step {k}", successor, len(x))
        self._states.append(successor + kick)

        row |= now | {"u": u, "measured": measured}
        if self._plant.output:
            row["y"] = self._outputs(k, x, u, d)
        if law.loop:
            bias = law.loop.bias
            row |= {"x_estimate": law.loop.x_estimate, "y_estimate": bias.y if bias else [0]}
        for name, value in row.items():
            self._history[name].append(value)

    def _ask_function(
        self, k: int, measured: np.ndarray, now: References, shown: References
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Its input, and the references to record."""
        system = self._system
        x_ref = now.get("x_ref", system.x_op)
        defaults = {"x_ref": x_ref, "u_ref": system._steady_input(x_ref)}
        defaults |= {"y_ref": system.y_op, "d": system.d_op}
        u = self._law.call_function(measured, shown, defaults)
        if isinstance(system, Outline) and not k:
            system = self._system = Outline(system.n, np.size(u), system.dt)
        u = checks.vector(f"The controller's input at step {k}", u, system.m)
        return u, {"x_ref": x_ref, "u_ref": system._steady_input(x_ref)}

    def keep_plan(self, k: int) -> None:
        if self._law.core and (plan := self._law.core.plan):
            self._plans[k] = plan

    def _outputs(self, k: int, x: np.ndarray, u: np.ndarray, d: np.ndarray) -> np.ndarray:
        if self._plant.output is None:
            return self._system.output(x, u, d if self._system.nd else None)
        y = self._plant.output(k, x.copy(), u.copy(), d.copy())
        return checks.vector(f"The plant's output at step {k}", y, self._system.p)

    def finish(self) -> Run:
        system, law, steps = self._system, self._law, len(self._states) - 1
        law.end(self._states[-1])
        signals: dict[str, Any] = {}
        signals |= {"u": np.zeros((steps, system.m)), "y": np.zeros((steps, system.p))}
        signals |= {"x_ref": np.zeros((steps, system.n)), "u_ref": np.zeros((steps, system.m))}
        signals |= {"iterations": np.zeros(steps, dtype=int), "solve_time": np.zeros(steps)}
        signals |= {name: np.array(rows) for name, rows in self._history.items() if rows}
        x = np.array(self._states)
        if steps and not self._plant.output:
            signals["y"] = system.output(x[:-1], signals["u"], signals.get("d"))
        if "y_estimate" in signals:  # so far it holds only the bias of the outputs
            modelled = system.output(signals["x_estimate"], signals["u"], signals.get("d"))
            signals["y_estimate"] = signals["y_estimate"] + modelled
        cost = np.full(steps, np.nan)
        if law.core and steps:
            states = x[:-1] if x.shape[1] == system.n else signals["x_estimate"]
            cost = _stage_costs(law.core, states, self._first_input, signals)
        extras: dict[str, Any] = {"reads_outputs": law.reads_outputs, "plans": self._plans}
        return Run(system, x, stage_cost=cost, **signals, **extras)


def _call_of(controller: Controller) -> dict[str, Any]:
    """What the controller's last call steered to at its first stage, and what that took."""
    result, goal, instance = controller.result, controller._goal, controller._last_instance
    assert result is not None
    if goal and goal.path:
        x_ref, u_ref = goal.path.x[0], goal.path.u[0]
    else:
        x_ref, u_ref = instance["xr"], instance["ur"]
    statistics = {"iterations": result.iterations, "solve_time": result.solve_time}
    return {"x_ref": x_ref, "u_ref": u_ref} | statistics


def _stage_costs(
    controller: Controller, x: np.ndarray, first_input: np.ndarray, signals: dict[str, np.ndarray]
) -> np.ndarray:
    system, u = controller.system, signals["u"]
    errors = {"Q": x - signals["x_ref"], "R": u - signals["u_ref"]}
    errors["Qy"] = errors["Q"] @ system.C.T + errors["R"] @ system.D.T
    if "y_ref" in signals:
        errors["Qy"] = signals["y"] - signals["y_ref"]
    errors["Rdu"] = np.diff(u, axis=0, prepend=first_input[None])
    cost = np.zeros(len(u))
    for name, weight in controller._tuning.weights.items():
        if name in errors:
            scaled = weight.scale * errors[name]
            cost += (scaled @ weight.matrix * scaled).sum(axis=1)
    return cost


def _check_fit(law: SimulatedController, plant: SimulatedPlant, system: LinearSystem) -> None:
    if plant.n != system.n and not (law.reads_outputs and plant.output):
        raise ValueError(
            f"The plant has {plant.n} states, and the controller's model {system.n}. That needs an "
            f"OutputFeedback, and a plant with the model's {system.p} outputs."
        )


def _checked_steps(steps: int | None, u_ref: Signal | None) -> int:
    if steps is not None:
        return checks.count("steps", steps)
    if isinstance(u_ref, Integral) and int(u_ref) > 1:
        checks.warn(
            f"{u_ref} is taken as u_ref, the fourth argument, and the run has {_DEFAULT_STEPS} "
            f"steps. Write steps={u_ref} if that was meant; giving steps= ends this warning."
        )
    return _DEFAULT_STEPS


def _rows_shown(preview: bool | int, controller: Controller | None) -> int:
    if not isinstance(preview, bool | np.bool_):
        return checks.count("preview", preview)
    if preview and controller is None:
        raise TypeError("A function has no horizon. Pass the number of rows, as in preview=21.")
    return controller._preview_rows if preview and controller else 1


def _with_progress_bar(steps: range) -> Iterable[int]:
    try:
        from tqdm import tqdm
    except ImportError:
        return steps
    return tqdm(steps, desc="simulate", unit="step", delay=_PATIENCE, leave=False)
