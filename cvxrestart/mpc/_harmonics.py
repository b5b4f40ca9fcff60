"""Fit an oscillation of the plant to a preview, for harmonic MPC.

The offset cost of Krupa's thesis (6.3) then measures the artificial oscillation from the fitted
one, whose coefficients turn with time as its own do. So the thesis's argument for convergence
carries over to a sinusoid. What the fit leaves of another path is added to the goal of each stage.
"""

from typing import NamedTuple

import numpy as np

from cvxrestart.mpc._goals import Path
from cvxrestart.mpc._steady import steady_map
from cvxrestart.mpc._tuning import Tuning
from cvxrestart.mpc._weights import target_root

# Over a short preview a centre and an amplitude can cancel, so a path that is no sinusoid would get
# huge ones. These prices of a squared amplitude are tried, against the mean square error.
RIDGES = np.concatenate([[0], np.geomspace(1e-12, 1e2, 29)])
EXACT = 1e-20  # the share of a preview's variance that rounding leaves unexplained


def harmonic_basis(frequencies: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """A row for each stage, counted from the last: 1, then the sines, then the cosines."""
    phase = np.outer(stages, frequencies)
    return np.hstack([np.ones((len(stages), 1)), np.sin(phase), np.cos(phase)])


def move_gains(frequencies: np.ndarray) -> np.ndarray:
    """The amplitude of a harmonic's moves, over that of the harmonic."""
    return np.abs(2 * np.sin(frequencies / 2))


class Fit(NamedTuple):
    """`coefficients` has a row of (x, u) for each column of the basis. The rest is left over."""

    coefficients: np.ndarray
    z: np.ndarray
    y: np.ndarray


class HarmonicFitter:
    """Fits the previews of one tuning, which have `rows` rows."""

    def __init__(self, tuning: Tuning, frequencies: np.ndarray, horizon: int, rows: int) -> None:
        self.tuning, self._horizon, system = tuning, horizon, tuning.system
        self._basis = harmonic_basis(frequencies, np.arange(rows) - horizon)
        # The input of the last row would need the state after it.
        self._window = window = self._basis[:-1]
        amplitudes = np.eye(window.shape[1])[1:]
        self._estimators = np.array(
            [
                np.linalg.pinv(np.vstack([window, np.sqrt(ridge * len(window)) * amplitudes]))
                for ridge in RIDGES
            ]
        )[:, :, : len(window)]
        root = target_root(system, tuning.weights)
        self._steady = steady_map(system, root).of_output
        poles = np.exp(1j * frequencies)
        self._phasors = np.array([steady_map(system, root, pole).of_output for pole in poles])
        self._outputs = system._output_map
        self._scale = np.concatenate([system.x_scale, system.u_scale])
        self._limits = tuning.steady_limits.select(tuning.bounded)
        self._limited = np.hstack([self._limits.C, self._limits.D])
        self._move_gains = move_gains(frequencies)[:, None]
        self._rate_limited = tuning.move_side("swing").present
        fall, rise = system.u_scale * system.du_bounds
        self._move_room = np.minimum(-fall, rise)[self._rate_limited]

    def __call__(self, path: Path) -> Fit:
        z = np.hstack([path.x, path.u])
        signal, scale = (
            (path.y, self.tuning.system.y_scale) if path.of_outputs else (z, self._scale)
        )
        fitted = signal[:-1] - signal[0]
        fits = self._estimators @ fitted
        variance = np.sum(((fitted - fitted.mean(axis=0)) * scale) ** 2)
        unexplained = np.sum(((fitted - self._window @ fits[0]) * scale) ** 2)
        fits[:, 0] += signal[0]

        candidates = self._of_outputs(fits, z, path.y) if path.of_outputs else fits
        chosen = self._choose(candidates, unexplained / variance if variance else 0.0)
        coefficients = candidates[chosen]
        oscillation = self._basis @ coefficients
        if path.of_outputs:
            # Each row of z is a steady state, so the oscillation is taken out in those terms.
            z = z - coefficients[0] - self._basis[:, 1:] @ fits[chosen, 1:] @ self._steady.T
        else:
            z = z - oscillation
        stages = slice(self._horizon + 1)
        return Fit(coefficients, z[stages], (path.y - oscillation @ self._outputs.T)[stages])

    def _of_outputs(self, fits: np.ndarray, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The oscillations of (x, u) that give these of the outputs."""
        centres = z[self._horizon] + (fits[:, :1] - y[self._horizon]) @ self._steady.T
        sines, cosines = np.split(fits[:, 1:], 2, axis=1)
        phasors = np.einsum("hzy,rhy->rhz", self._phasors, cosines - 1j * sines)
        return np.concatenate([centres, -phasors.imag, phasors.real], axis=1)

    def _choose(self, candidates: np.ndarray, unexplained: float) -> int:
        """The least ridge that suits the error of the fit and keeps it within the bounds."""
        has_rows_to_spare = len(self._window) > self._window.shape[1]
        if unexplained <= EXACT and has_rows_to_spare:
            return 0
        suits = np.ones(len(candidates), bool)
        for amplitudes, room in self._amplitudes_and_rooms(candidates):
            suits &= (amplitudes.sum(axis=1) <= room).all(axis=1)
        suits &= unexplained <= np.maximum(RIDGES, EXACT)
        return int(suits.argmax()) if suits.any() else len(RIDGES) - 1

    def _amplitudes_and_rooms(
        self, coefficients: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the limits and the moves: each harmonic's amplitudes, and the room for their sum."""
        limited, n = coefficients @ self._limited.T, self.tuning.system.n
        centres = limited[..., 0, :]
        room = np.minimum(centres - self._limits.low, self._limits.high - centres)
        inputs = (coefficients * self._scale)[..., n:][..., self._rate_limited]
        return [
            (_amplitudes(limited), room),
            (self._move_gains * _amplitudes(inputs), self._move_room),
        ]

    def allowances(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Bounds on those amplitudes, which leave slack on both sides where there is room."""
        return [
            amplitudes + (room - amplitudes.sum(axis=0)).clip(0, 1) / (2 * len(amplitudes))
            for amplitudes, room in self._amplitudes_and_rooms(coefficients)
        ]


def _amplitudes(coefficients: np.ndarray) -> np.ndarray:
    waves = coefficients[..., 1:, :]
    count = waves.shape[-2] // 2
    return np.hypot(waves[..., :count, :], waves[..., count:, :])
