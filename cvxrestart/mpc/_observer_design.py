"""The disturbance model and the default noises of an observer. All of it is in scaled units."""

import numpy as np
import scipy.linalg as la

from cvxrestart.mpc._feedback import scaled_outputs
from cvxrestart.mpc.system import LinearSystem

DEFAULT_VARIANCE = 1e-3  # of a measurement: a deviation of 3 % of its scale
# The default noises make estimates settle in about a third of the horizon, which is the time scale
# that the user chose. Much faster than this limit, an error in the model can destabilise the loop.
_SETTLINGS_PER_HORIZON = 3
_FASTEST = 0.25  # radians per sample
# But an observer that is slower than an unstable mode leaves the loop hardly any gain margin.
_OVER_GROWTH = 2.5
_FASTEST_IF_UNSTABLE = 1.0
# However noisy the sensors, the default estimate of a disturbance is at most this much slower.
_MOST_SLOWING = 5
# A disturbance whose steady effect is a smaller share of its size would get a huge estimate.
_LEAST_EFFECT = 0.02


def bias_directions(system: LinearSystem) -> np.ndarray:
    """How each of p constant disturbances enters the next state and the outputs, as its column.

    With one for each output, and all detectable, there is no offset: G. Pannocchia and J. Rawlings,
    "Disturbance models for offset-free model-predictive control" (2003). They enter at the inputs
    as far as possible, which also suits integrating plants. Then come the states, and last the
    outputs, which leave the estimate of a measured state off its measurement.
    """
    n, p, (A, B) = system.n, system.p, system._scaled_dynamics
    C, D = np.split(scaled_outputs(system), [n], axis=1)
    sizes = np.linalg.norm(np.hstack([C, D]), axis=1, keepdims=True)
    units = np.vstack([np.ones((n, 1)), np.where(sizes > 0, sizes, 1)])
    # A disturbance is detectable by the part of it that no change of the state can mimic.
    unexplained = np.linalg.svd(np.vstack([A - np.eye(n), C]) / units)[0][:, n:]
    at_inputs = np.vstack([B, D]) / units
    at_inputs /= np.linalg.norm(at_inputs, axis=0).clip(min=np.finfo(float).tiny)
    directions = []
    for candidates in (at_inputs, np.eye(n + p, n), np.eye(n + p)):
        left, effects, right = np.linalg.svd(unexplained.T @ candidates)
        count = np.count_nonzero(effects > _LEAST_EFFECT)
        directions.append(candidates @ right[:count].T)
        unexplained = unexplained @ left[:, count:]
    return units * np.hstack(directions)


class NoiseDefaults:
    """Covariances that give the observer a bandwidth, whatever the units of the states.

    A Kalman filter follows its measurements up to the frequency at which the process noise is as
    large in the outputs as their own noise. So these make the two equal at the chosen frequency.
    """

    def __init__(self, system: LinearSystem, horizon: int) -> None:
        self._n, (A, self._B) = system.n, system._scaled_dynamics
        frequency = min(_FASTEST, _SETTLINGS_PER_HORIZON / horizon)
        growth = np.log(max(1.0, np.abs(np.linalg.eigvals(A)).max()))
        frequency = max(frequency, min(_OVER_GROWTH * growth, _FASTEST_IF_UNSTABLE))
        # A little outside the unit circle, where an undamped plant has no pole.
        self._z = np.exp(frequency * (1 + 3j) / np.sqrt(10))
        C = scaled_outputs(system)[:, : system.n]
        self._response = np.linalg.solve((self._z * np.eye(system.n) - A).T, C.T).T

    def process(self) -> np.ndarray:
        """As much through the inputs as into all the states alike."""
        covariance = np.zeros((self._n, self._n))
        for entry in (self._B, np.eye(self._n)):
            if gain := np.linalg.norm(self._response @ entry, 2):
                covariance += DEFAULT_VARIANCE / 2 * entry @ entry.T / gain**2
        return covariance

    def bias(
        self, directions: np.ndarray, process: np.ndarray | None, measurement: np.ndarray
    ) -> np.ndarray:
        """That of the disturbances' steps, which show in the outputs as much as `process` does."""
        spectrum = DEFAULT_VARIANCE * np.eye(len(measurement))
        if process is not None:
            spectrum = self._response @ process @ self._response.conj().T
        spectrum = spectrum + measurement / _MOST_SLOWING**2
        effect = (self._response @ directions[: self._n] + directions[self._n :]) / (self._z - 1)
        cause = la.pinv(effect)
        covariance = (cause @ spectrum @ cause.conj().T).real
        return (covariance + covariance.T) / 2
