"""The signals of a simulation, by step."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._goals import hold

Signal = ArrayLike | Callable[[int], ArrayLike]


class Schedule:
    """A signal by step. It needs `steps` rows, unless it is one vector; after them it is held."""

    def __init__(self, name: str, signal: Signal, steps: int, size: int) -> None:
        self._name, self._size = name, size
        self._function = signal if callable(signal) else None
        self._known: list[np.ndarray] = []
        if callable(signal):
            return
        self._rows = np.atleast_2d(checks.signal(name, signal, size))
        if 1 < len(self._rows) < steps:
            raise ValueError(
                f"{name} must have shape ({size},) or, with a row per step, ({steps}, {size}), "
                f"but its shape is {self._rows.shape}. To run fewer steps, pass steps=."
            )

    def __call__(self, k: int) -> np.ndarray:
        if self._function is None:
            return self._rows[min(k, len(self._rows) - 1)]
        return self.ahead(k, 1)[0]

    def ahead(self, k: int, rows: int) -> np.ndarray:
        if self._function is None:
            return hold(self._rows[min(k, len(self._rows) - 1) :], rows)
        # Each step is asked for once, so a function may draw random numbers.
        for j in range(len(self._known), k + rows):
            self._known.append(checks.vector(f"{self._name}({j})", self._function(j), self._size))
        return np.array(self._known[k : k + rows])


def noise_schedule(
    noise: Signal, seed: int | None, steps: int, size: int
) -> Callable[[int], np.ndarray]:
    """Like any signal, except that NaN passes and that one number is a standard deviation."""
    if isinstance(noise, Real):
        deviation = checks.positive("noise", noise, or_zero=True)
        return np.random.default_rng(seed).normal(0, deviation, (steps, size)).__getitem__
    if callable(noise):
        return lambda k: noise_schedule(np.atleast_1d(noise(k)), seed, 1, size)(0)
    is_lost = np.isnan(np.asarray(noise, dtype=float))
    values = Schedule("noise", np.where(is_lost, 0, noise), steps, size)
    losses = Schedule("noise", is_lost, steps, size)
    return lambda k: np.where(losses(k), np.nan, values(k))
