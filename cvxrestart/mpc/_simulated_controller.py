"""One interface to every kind of controller that `simulate` takes."""

import inspect
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxrestart import checks
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.output_feedback import OutputFeedback

References = dict[str, np.ndarray]  # those of x_ref, u_ref, y_ref and d that were given

_STACKS = tuple(type(stack([cp.Variable(1)] * 2)) for stack in (cp.vstack, cp.hstack))


class SimulatedController:
    """`core` is the MPC controller and `loop` its observer, where there are any."""

    def __init__(self, controller: Any) -> None:
        if not callable(controller):
            raise TypeError(
                "controller must be an mpc controller, an OutputFeedback or a function of the "
                f"state, but it is a {type(controller).__name__}."
            )
        self.loop = controller if isinstance(controller, OutputFeedback) else None
        self.core = controller if isinstance(controller, Controller) else None
        if self.loop:
            self.core = self.loop.controller
        self.call: Callable[..., Any] = controller
        self._parameters = [] if self.core else _parameters_of(controller)
        first = self._parameters[0].name if self._parameters else None
        self.reads_outputs = self.loop is not None or first == "y"

    def begin(self, x0: np.ndarray) -> None:
        """Go back to the last reset, unless this run goes on from where the last one ended."""
        core = self.core
        if core is None:
            return
        _warn_of_own_last_input(core)
        if core._run_ended_at is None or not np.array_equal(core._run_ended_at, x0):
            core.reset(core._input_at_reset)
            if self.loop:
                self.loop.reset(core._input_at_reset, x=self.loop._start)

    def end(self, x: np.ndarray) -> None:
        if self.core:
            self.core._run_ended_at = x.copy()

    def call_function(self, measured: np.ndarray, given: References, defaults: References) -> Any:
        """A function gets what it has room for: references by name, and else by position."""
        values, by_position = defaults | given, []
        named: References = {}
        order = (
            ["y_ref", "d"] if self.reads_outputs or "y_ref" in given else ["x_ref", "u_ref", "d"]
        )
        order = [name for name in order if name not in {p.name for p in self._parameters}]
        for parameter in self._parameters[1:]:
            if parameter.kind is parameter.VAR_KEYWORD:
                named |= {name: given[name] for name in ("y_ref", "d") if name in given}
            elif parameter.kind is parameter.VAR_POSITIONAL:
                by_position += [given[name] for name in order if name in given]
            elif parameter.name in values:
                if parameter.name in given or parameter.default is parameter.empty:
                    named[parameter.name] = values[parameter.name]
            elif parameter.default is parameter.empty and order:
                if parameter.kind is parameter.POSITIONAL_ONLY:
                    by_position.append(values[order.pop(0)])
                else:
                    named[parameter.name] = values[order.pop(0)]
        return self.call(measured, *by_position, **named)


def _parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # some built-in functions have no signature
        return []


def _warn_of_own_last_input(controller: Controller) -> None:
    """Moves that are written by hand stack a Parameter on u, which a simulation cannot update."""
    for addition in controller._additions:
        if not any(atom in _STACKS for atom in addition.atoms()):
            continue
        for parameter in addition.parameters():
            is_own = parameter is controller.u_last or parameter is controller.ur
            if not is_own and parameter.size == controller.system.m:
                checks.warn(
                    f"The added Parameter {parameter.name()} keeps its value throughout the run. "
                    "If it stands for the last input, use controller.u_last, or du_bounds and Rdu."
                )
