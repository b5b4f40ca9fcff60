"""A Kalman filter for the state of a system and for constant disturbances on it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._feedback import scaled_outputs
from cvxrestart.mpc._goals import Bias
from cvxrestart.mpc._modes import unreachable_mode
from cvxrestart.mpc._observer_design import DEFAULT_VARIANCE, NoiseDefaults, bias_directions
from cvxrestart.mpc.system import LinearSystem

SETTLED = 1e-6  # a covariance this near the steady one, entry by entry, is taken for it
MOST_GROWTH = 1e8  # of the covariance in an outage, which an unstable mode would overflow
# In the first guess of the state, the variance of a motion against that of a steady state.
_UNSTEADY_SHARE = 1e-4


class Noises(NamedTuple):
    """Covariances as the user gave them, or None for the defaults, and the factor on the deviation
    of the disturbances' steps."""

    process: ArrayLike | None
    measurement: ArrayLike | None
    disturbance_gain: float


class Estimate(NamedTuple):
    """`state` is the scaled deviation of x and then the disturbances. `covariance` is that of its
    error before the next measurement, or None while that is the steady one."""

    state: np.ndarray
    covariance: np.ndarray | None = None


class KalmanFilter:
    """It has a constant gain, except from a missing sample until the covariance has settled again.

    Its arguments are in the user's units. `directions` are those of an earlier design, to be kept.
    """

    def __init__(
        self,
        system: LinearSystem,
        horizon: int,
        noises: Noises,
        offset_free: bool,
        directions: np.ndarray | None = None,
    ) -> None:
        self.system, n, p = system, system.n, system.p
        A, C = system._scaled_dynamics[0], scaled_outputs(system)[:, :n]
        if mode := unreachable_mode(A.T, C.T):
            raise ValueError(
                f"(A, C) is not detectable: no output shows the mode with eigenvalue {mode[0]}, "
                f"which does not decay. Measure {system.x_names[mode[1]]}, or another state that "
                "the mode moves, or remove the mode from the model."
            )
        if directions is not None and len(directions) != n + p:
            raise ValueError("The system has other outputs now. Declare a new OutputFeedback.")
        if directions is None:
            directions = bias_directions(system) if offset_free else np.zeros((n + p, 0))
        self.directions, count = directions, directions.shape[1]
        self._A = np.block([[A, directions[:n]], [np.zeros((count, n)), np.eye(count)]])
        self._C = np.hstack([C, directions[n:]])
        self._process, self._measurement = _covariances(system, horizon, noises, directions)
        self._steady = _steady_covariance(self._A, self._C, self._process, self._measurement)
        self._gain = _gain(self._steady, self._C, self._measurement)
        pushes = system.x_scale[:, None] * np.hstack([system.B, system.Bd])
        self._pushes = np.vstack([pushes, np.zeros((count, system.m + system.nd))])
        self._feedthrough = system.y_scale[:, None] * np.hstack([system.D, system.Dd])
        self._operating_inputs = np.concatenate([system.u_op, system.d_op])
        self._bias = directions / np.concatenate([system.x_scale, system.y_scale])[:, None]

    def start_at(self, x: np.ndarray) -> Estimate:
        deviation = self.system.x_scale * (x - self.system.x_op)
        return Estimate(np.concatenate([deviation, np.zeros(self.directions.shape[1])]))

    @cached_property
    def first_guess(self) -> tuple[np.ndarray, np.ndarray]:
        """Before any measurement: the gain from d to a scaled state at rest, and its covariance."""
        system, n, (A, B) = self.system, self.system.n, self.system._scaled_dynamics
        at_rest = np.hstack([A - np.eye(n), B])
        steady = la.orth(la.null_space(at_rest)[:n])
        rest_of_d = -np.linalg.pinv(at_rest)[:n] @ (system.x_scale[:, None] * system.Bd)
        return rest_of_d, steady @ steady.T + _UNSTEADY_SHARE * np.eye(n)

    def guess(self, y: np.ndarray, u: np.ndarray, d: np.ndarray) -> Estimate:
        """A state that explains the first measurement, and is as nearly at rest as it can be."""
        system, n, (rest_of_d, spread) = self.system, self.system.n, self.first_guess
        x, present = rest_of_d @ (d - system.d_op), ~np.isnan(y)
        C = self._C[present, :n]
        if present.any():
            surprise = self._scaled(y, u, d)[present] - C @ x
            x = x + _gain(spread, C, np.zeros((len(C), len(C)))) @ surprise
        return self.start_at(system.x_op + x / system.x_scale)

    def predict(self, estimate: Estimate, u: np.ndarray, d: np.ndarray) -> Estimate:
        inputs = np.concatenate([u, d]) - self._operating_inputs
        return Estimate(self._A @ estimate.state + self._pushes @ inputs, estimate.covariance)

    def correct(self, estimate: Estimate, y: np.ndarray, u: np.ndarray, d: np.ndarray) -> Estimate:
        """`u` and `d` are those that act while `y` is measured. NaN is a missing entry."""
        innovation = self._scaled(y, u, d) - self._C @ estimate.state
        present = ~np.isnan(y)
        if estimate.covariance is None and present.all():
            return Estimate(estimate.state + self._gain @ innovation)
        covariance = self._steady if estimate.covariance is None else estimate.covariance
        C, noise = self._C[present], self._measurement[np.ix_(present, present)]
        gain = _gain(covariance, C, noise)
        # Joseph's form stays positive semidefinite under rounding.
        kept = np.eye(len(covariance)) - gain @ C
        covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T
        covariance = self._A @ covariance @ self._A.T + self._process
        covariance /= max(1.0, np.trace(covariance) / (MOST_GROWTH * np.trace(self._steady)))
        deviations = np.sqrt(np.abs(np.diag(self._steady)))
        settled = np.abs(covariance - self._steady) <= SETTLED * np.outer(deviations, deviations)
        state = estimate.state + gain @ innovation[present]
        return Estimate(state, None if settled.all() else covariance)

    def state(self, estimate: Estimate) -> np.ndarray:
        return self.system.x_op + estimate.state[: self.system.n] / self.system.x_scale

    def bias(self, estimate: Estimate) -> Bias:
        n = self.system.n
        effect = self._bias @ estimate.state[n:]
        return Bias(effect[:n], effect[n:])

    def _scaled(self, y: np.ndarray, u: np.ndarray, d: np.ndarray) -> np.ndarray:
        """The part of the measurement that the filter's state is to explain."""
        inputs = np.concatenate([u, d]) - self._operating_inputs
        return self.system.y_scale * (y - self.system.y_op) - self._feedthrough @ inputs


def _gain(covariance: np.ndarray, C: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Least squares copes with exact sensors that repeat each other, in units of their own."""
    innovation = C @ covariance @ C.T + noise
    units = np.sqrt(np.diag(innovation).clip(min=np.finfo(float).tiny))[:, None]
    return (np.linalg.lstsq(innovation / units / units.T, C @ covariance / units)[0] / units).T


def _covariances(
    system: LinearSystem, horizon: int, noises: Noises, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the filter's state and of the measurements, in scaled units."""

    def scaled(name: str, value: ArrayLike, scale: np.ndarray) -> np.ndarray:
        return checks.weight(name, value, len(scale)) * np.outer(scale, scale)

    defaults = NoiseDefaults(system, horizon)
    process, measurement = None, DEFAULT_VARIANCE * np.eye(system.p)
    if noises.process is not None:
        process = scaled("process_noise", noises.process, system.x_scale)
    if noises.measurement is not None:
        measurement = scaled("measurement_noise", noises.measurement, system.y_scale)
    blocks = [defaults.process() if process is None else process]
    if directions.size:
        blocks.append(noises.disturbance_gain**2 * defaults.bias(directions, process, measurement))
    return la.block_diag(*blocks), measurement


def _steady_covariance(
    A: np.ndarray, C: np.ndarray, process: np.ndarray, measurement: np.ndarray
) -> np.ndarray:
    try:
        covariance = la.solve_discrete_are(A.T, C.T, process, measurement)
        error_dynamics = A - A @ _gain(covariance, C, measurement) @ C
        if np.abs(np.linalg.eigvals(error_dynamics)).max() < 1:
            return covariance
    except (la.LinAlgError, ValueError):
        pass
    raise ValueError(
        "No Kalman filter converges for these noises. Make measurement_noise positive, and let "
        "process_noise reach every mode that does not decay."
    )
