"""Describe a controller's calls for an export. core/control does in C what they do in Python."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg as la

from cvxrestart import checks
from cvxrestart.export.control import ControlDesign, VersionDesign
from cvxrestart.export.control_data import Numbers
from cvxrestart.mpc import _harmonics, _kalman
from cvxrestart.mpc._goals import Goals
from cvxrestart.mpc._harmonics import HarmonicFitter
from cvxrestart.mpc._kalman import KalmanFilter
from cvxrestart.mpc._target import Target
from cvxrestart.mpc._tuning import Tuning
from cvxrestart.mpc._version import Version
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.mpc.verdicts import InfeasibleError
from cvxrestart.program import parts_of

if TYPE_CHECKING:
    from cvxrestart.mpc.controller import Controller


def describe(
    controller: "Controller", with_preview: bool | None, observer: Numbers | None
) -> ControlDesign:
    """What has been tuned is a constant in the exported calls, so that they can be condensed."""
    system, tuning, versions = controller.system, controller._tuning, controller._versions
    if with_preview is None:
        with_preview = True in versions or system.nd > 0
    if not isinstance(with_preview, bool):
        raise ValueError(f"with_preview must be True or False, not {with_preview!r}.")
    if tuning.tuned:
        tuning, versions = Tuning(system, tuning.weights, frozenset(), controller._margin, None), {}

    def version(preview: bool) -> VersionDesign:
        known = versions.get(preview)
        return _version(known or controller._compile(tuning, controller._additions, preview))

    rows = controller._preview_rows if with_preview else 1
    goals = Goals(tuning, controller.N, rows, priced=controller._takes_price, previous=None)
    fitter = controller._fitter_for(tuning) if with_preview else None
    return ControlDesign(
        plain=version(False),
        preview=version(True) if with_preview else None,
        inputs=controller.u,
        complete=lambda values: _completed(controller, values),
        controller=_controller(system, controller.N, tuning) | controller._exported_numbers(),
        goals=_goals(goals, system, rows),
        target=_target(goals.target),
        fitter=_fitter(fitter) if fitter else None,
        observer=observer,
    )


def _version(version: Version) -> VersionDesign:
    released = _version(version.released) if version.released else None
    return VersionDesign(parts_of(version.program), version.parameters, released)


def _completed(controller: "Controller", values: dict[Any, Any]) -> dict[Any, Any] | None:
    """`values` is keyed by Parameter. With xr, those that a call would derive from it are added."""
    by_id = {parameter.id: value for parameter, value in values.items()}
    if controller.xr.id not in by_id:
        return values
    system, parameters = controller.system, controller._versions[False].parameters
    x_ref = checks.vector("xr", by_id[controller.xr.id], system.n)
    u_ref = by_id.get(controller.ur.id, system.steady_input(x_ref))
    instance = {"xr": x_ref, "ur": checks.vector("ur", u_ref, system.m)}
    try:
        controller._complete(instance, None)
    except InfeasibleError:
        return None
    derived = {parameters[name]: instance[name] for name in instance.keys() & parameters.keys()}
    return {p: value for p, value in derived.items() if p.id not in by_id} | values


def _controller(system: LinearSystem, horizon: int, tuning: Tuning) -> dict[str, Any]:
    numbers = {
        "states": system.n,
        "inputs": system.m,
        "outputs": system.p,
        "disturbances": system.nd,
        "horizon": horizon,
        "x_op": system.x_op,
        "u_op": system.u_op,
        "d_op": system.d_op,
        "holding_gain": system._holding_gain,
        "low": system.u_bounds[0],
        "high": system.u_bounds[1],
    }
    if tuning.limits_moves:
        numbers["fall"], numbers["rise"] = system.du_bounds
    return numbers


def _goals(goals: Goals, system: LinearSystem, rows: int) -> Numbers:
    return {
        "rows": rows,
        "weighs_outputs": goals._weighs_outputs,
        "priced": goals._priced,
        "y_op": system.y_op,
        "output_offset": system._output_offset,
        "output_map": system._output_map,
        "push_of_d": system.Bd,
        "output_of_d": system.Dd,
        "drift": system._drift,
        "input_for_change": system._input_for_change,
    }


def _target(target: Target) -> Numbers:
    # Python's projector minimises |w|^2 and the core's half of that, so the multipliers differ.
    price_by_limit = -2 * target._is_input_bound / target._lengths
    return {
        "has_spare_inputs": target.has_spare_inputs,
        "of_output": target.map.of_output,
        "of_push": target.map.of_push,
        "of_preference": target.map.of_preference,
        "limits": target._limits.numbers(target._lengths),
        "rank": target._movable * (1 + target._is_input_bound),
        "directions": target._directions,
        "pricing": price_by_limit[:, None] * target._limits.D,
        "effects": target._effects,
        "moves_outputs": np.arange(target._effects.shape[1]) < target.map.tracking.shape[1],
    }


def _fitter(fitter: HarmonicFitter) -> Numbers:
    system = fitter.tuning.system
    limited_inputs = np.diag(fitter._scale)[system.n :][fitter._rate_limited]
    room = fitter._move_room
    return {
        "harmonics": len(fitter._phasors),
        "ridges": len(_harmonics.RIDGES),
        "exact": _harmonics.EXACT,
        "ridge": _harmonics.RIDGES,
        "basis": fitter._basis,
        "estimators": fitter._estimators,
        "steady": fitter._steady,
        "phasors": np.stack([fitter._phasors.real, fitter._phasors.imag], axis=1),
        "output_map": fitter._outputs,
        "z_scale": fitter._scale,
        "y_scale": system.y_scale,
        "limits": fitter._limits.numbers(),
        "moves": {"count": len(room), "rows": limited_inputs, "low": -room, "high": room},
        "move_gains": fitter._move_gains,
    }


def describe_observer(kalman: KalmanFilter, offset_free: bool) -> Numbers:
    system, size = kalman.system, len(kalman._A)
    rest_of_d, spread = kalman.first_guess
    return {
        "size": size,
        "is_offset_free": offset_free,
        "settled": _kalman.SETTLED,
        "most_growth": _kalman.MOST_GROWTH,
        "x_scale": system.x_scale,
        "y_scale": system.y_scale,
        "y_op": system.y_op,
        "transition": kalman._A,
        "push_of_u": kalman._pushes[:, : system.m],
        "push_of_d": kalman._pushes[:, system.m :],
        "observation": kalman._C,
        "output_of_u": kalman._feedthrough[:, : system.m],
        "output_of_d": kalman._feedthrough[:, system.m :],
        "process": kalman._process,
        "measurement": kalman._measurement,
        "steady": kalman._steady,
        "spread": np.pad(spread, (0, size - system.n)),
        "steady_gain": kalman._gain,
        "rest_of_d": rest_of_d,
        "reading": la.block_diag(np.diag(1 / system.x_scale), kalman._bias),
    }
