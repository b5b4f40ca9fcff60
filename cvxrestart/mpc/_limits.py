"""The constraints of a system, as rows of one table."""

from typing import Any, NamedTuple

import numpy as np


class Limits(NamedTuple):
    """The rows of low <= C x + D u + G v <= high, where v is what disturbances add to the outputs.

    x, u and v are in the user's units, and the rows in scaled ones. `keywords` has the argument of
    `LinearSystem` that gives each row's bounds.
    """

    C: np.ndarray
    D: np.ndarray
    G: np.ndarray
    low: np.ndarray
    high: np.ndarray
    names: np.ndarray
    keywords: np.ndarray

    def select(self, rows: np.ndarray) -> "Limits":
        return Limits(*(part[rows] for part in self))

    def inset(self, margin: float) -> "Limits":
        """Both bounds moved inwards, but never past each other."""
        shift = np.minimum(margin, (self.high - self.low) / 2)
        return self._replace(low=self.low + shift, high=self.high - shift)

    def clearances(
        self, x: np.ndarray, u: np.ndarray, v: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each row is above its lower bound and below its upper one."""
        y = x @ self.C.T + u @ self.D.T
        if v is not None:
            y = y + v @ self.G.T
        return y - self.low, self.high - y

    def numbers(self, lengths: np.ndarray | float = 1.0) -> dict[str, Any]:
        """For an export, with each row divided by its length."""
        share = 1 / np.reshape(lengths, (-1, 1))
        return {
            "count": len(self.low),
            "rows": share * np.hstack([self.C, self.D]),
            "of_outputs": share * self.G,
            "low": self.low / lengths,
            "high": self.high / lengths,
        }

    @property
    def two_sided(self) -> np.ndarray:
        return np.isfinite(self.low) & np.isfinite(self.high)

    @property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low) | np.isfinite(self.high)

    @property
    def on_state_alone(self) -> np.ndarray:
        return np.count_nonzero(self.D, axis=1) == 0
