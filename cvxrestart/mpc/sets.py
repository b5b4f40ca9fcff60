"""Terminal sets, in the user's units.

`K`, where a set has one, is the gain of the law u = u_ref + K (x − x_ref) that keeps it invariant.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks


class Ellipsoid:
    """The set (x − c)ᵀ P (x − c) <= r².

    `design_ellipsoid` also fills in the gain `K`, its cost-to-go `T`, and `contraction`, the
    factor by which the quadratic form shrinks at each step, at least.
    """

    def __init__(
        self, P: ArrayLike, c: ArrayLike, r: float = 1.0, K: ArrayLike | None = None
    ) -> None:
        self.n = checks.frozen_array("c", c).size
        self.c = checks.vector("c", c, self.n)
        self.P = checks.weight("P", P, self.n)
        self.r = checks.positive("r", r, or_zero=True)
        self.K = None if K is None else checks.matrix("K", K, self.n)
        self.T: np.ndarray | None = None
        self.contraction: float | None = None
        try:
            self._root = np.linalg.cholesky(self.P)
        except np.linalg.LinAlgError:
            raise ValueError("P must be positive definite, but it is singular.") from None
        self._axes = np.linalg.inv(self._root).T

    def contains(self, x: ArrayLike, tolerance: float = 1e-6) -> np.ndarray:
        """Whether a state, or each row of states, is in the set."""
        return np.linalg.norm((np.asarray(x) - self.c) @ self._root, axis=-1) <= self.r + tolerance

    def _constrain(self, x: cp.Expression) -> cp.Constraint:
        return cp.norm((x - self.c) @ self._root) <= self.r

    def _reach(self, rows: np.ndarray) -> np.ndarray:
        """How far each row · (x − c) goes, for a radius of 1."""
        return np.linalg.norm(rows @ self._axes, axis=1)

    def __repr__(self) -> str:
        return f"Ellipsoid(c={self.c}, r={self.r:g})"


class Polyhedron:
    """The set H x <= h."""

    def __init__(self, H: ArrayLike, h: ArrayLike, K: ArrayLike | None = None) -> None:
        self.n = np.atleast_2d(checks.frozen_array("H", H)).shape[-1]
        self.H = checks.matrix("H", H, self.n)
        self.h = checks.vector("h", h, len(self.H))
        self.K = None if K is None else checks.matrix("K", K, self.n)

    def contains(self, x: ArrayLike, tolerance: float = 1e-6) -> np.ndarray:
        """Whether a state, or each row of states, is in the set."""
        return (np.asarray(x) @ self.H.T - self.h).max(axis=-1) <= tolerance

    def _constrain(self, x: cp.Expression) -> cp.Constraint:
        return self.H @ x <= self.h

    def __repr__(self) -> str:
        return f"Polyhedron({len(self.H)} inequalities on {self.n} states)"
