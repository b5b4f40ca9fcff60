"""Control from measured outputs: an observer in front of a controller."""

import copy
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._goals import Bias
from cvxrestart.mpc._kalman import Estimate, KalmanFilter, Noises
from cvxrestart.mpc.controller import Controller, Plan
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.program import Result


class OutputFeedback:
    """A steady-state Kalman filter and a `controller`. Call it with a measurement, once a sample.

    offset_free: also estimate a constant disturbance for each output, so that the outputs settle
        at their set points despite errors in the model and loads that are not measured.
    process_noise, measurement_noise: the covariances of what is added to each next state and to
        each measurement, in the user's units: a scalar, a diagonal or a matrix. By default the
        estimates settle in about a third of the horizon.
    disturbance_gain: scales the noise that drives those disturbances. Above 1 rejects them faster,
        and below 1 is calmer and more robust.

    The controller is shared, so its `tune` and its `reset(u=applied)` act on this loop.
    """

    def __init__(
        self,
        controller: Controller,
        offset_free: bool = True,
        *,
        process_noise: ArrayLike | None = None,
        measurement_noise: ArrayLike | None = None,
        disturbance_gain: float = 1.0,
    ) -> None:
        if not isinstance(controller, Controller):
            raise TypeError(
                f"controller must be an mpc controller, such as mpc.LaxMPC(system, ...), but it is "
                f"a {type(controller).__name__}."
            )
        self._controller, self._offset_free = controller, bool(offset_free)
        gain = checks.positive("disturbance_gain", disturbance_gain)
        self._noises = Noises(copy.deepcopy(process_noise), copy.deepcopy(measurement_noise), gain)
        self._design(None)
        if offset_free:
            controller._expect_bias()
        self._start: np.ndarray | None = None
        self._estimate: Estimate | None = None
        self._last_d = controller.system.d_op

    def __call__(
        self,
        y: ArrayLike | None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        *,
        y_ref: ArrayLike | None = None,
        d: ArrayLike | None = None,
    ) -> np.ndarray:
        """The input to apply after measuring `y`, while the last input was still acting.

        An entry that is NaN is a missing sample, and so are all of them if `y` is None. The other
        arguments are the controller's. If that finds no input, the estimate has still moved on.
        """
        system = self._controller.system
        y, before = _measurement(y, system.p), (self._estimate, self._last_d)
        d_now = system.d_op
        if d is not None and system.nd:
            d_now = np.atleast_2d(checks.signal("d", d, system.nd))[0]
        self._follow_system()
        estimate = self._updated(y, d_now)
        self._estimate, self._last_d = estimate, d_now
        x = self._filter.state(estimate)
        try:
            return self._controller._control(x, x_ref, u_ref, y_ref, d, self.bias)
        except (ValueError, TypeError):  # the call was malformed, so no sample has passed
            self._estimate, self._last_d = before
            raise

    def reset(self, u: ArrayLike | None = None, *, x: ArrayLike | None = None) -> None:
        """Start again from the last input `u`, as the controller does, and forget the estimates.

        `x` is the state expected at the next call. By default it is guessed from that measurement.
        """
        start = None if x is None else checks.vector("x", x, self.system.n)
        self._controller.reset(u)
        self._start, self._estimate = start, None

    def tune(self, **changes: object) -> None:
        """The controller's `tune`. With a new A or B, the filter is designed again."""
        self._controller.tune(**changes)

    def export_c(
        self, folder: str | PathLike[str], *, with_preview: bool | None = None, **options: Any
    ) -> Any:
        """The controller's `export_c`, with the filter in front. It starts without an estimate."""
        from cvxrestart.mpc._export import describe_observer

        self._follow_system()
        observer = describe_observer(self._filter, self._offset_free)
        return self._controller._export(folder, with_preview, observer, options)

    @property
    def controller(self) -> Controller:
        return self._controller

    @property
    def system(self) -> LinearSystem:
        return self._controller.system

    @property
    def plan(self) -> Plan | None:
        return self._controller.plan

    @property
    def result(self) -> Result | None:
        return self._controller.result

    @property
    def x_estimate(self) -> np.ndarray | None:
        """The estimate of the state at the last call, or None before the first."""
        return None if self._estimate is None else self._filter.state(self._estimate)

    @property
    def bias(self) -> Bias | None:
        """What the estimated disturbances add to each next state, `.x`, and output, `.y`."""
        if self._estimate is None or not self._offset_free:
            return None
        return self._filter.bias(self._estimate)

    def __copy__(self) -> Self:
        """A shallow copy would share the controller's memory of the last input."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"OutputFeedback({self._controller!r}, offset_free={self._offset_free})"

    def _follow_system(self) -> None:
        if self._controller.system._arguments is not self._designed_for:
            self._design(self._filter.directions)

    def _design(self, directions: np.ndarray | None) -> None:
        system, horizon = self._controller.system, self._controller.N
        self._filter = KalmanFilter(system, horizon, self._noises, self._offset_free, directions)
        self._designed_for = system._arguments

    def _updated(self, y: np.ndarray, d: np.ndarray) -> Estimate:
        u = self._controller._last_input
        if self._estimate is not None:
            expected = self._filter.predict(self._estimate, u, self._last_d)
        elif self._start is not None:
            expected = self._filter.start_at(self._start)
        else:
            expected = self._filter.guess(y, u, d)
        return self._filter.correct(expected, y, u, d)


def _measurement(y: ArrayLike | None, size: int) -> np.ndarray:
    try:
        values = np.full(size, np.nan) if y is None else np.array(y, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"y must hold real numbers, but it is {y!r}.") from None
    if not values.ndim and np.isnan(values):
        return np.full(size, np.nan)
    if values.size != size or values.size not in (1, *values.shape):
        raise ValueError(
            f"y must have {size} entries, one for each output of the system, but its shape is "
            f"{values.shape}. The system's C says what is measured."
        )
    if np.isinf(values).any():
        raise ValueError("y contains an infinity. Pass NaN for a sample that is missing.")
    return values.reshape(size)
