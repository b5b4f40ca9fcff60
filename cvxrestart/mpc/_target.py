"""The target calculation: the admissible steady state whose outputs are nearest to a set point.

After K. Muske and J. Rawlings, "Model predictive control with linear models" (1993).
"""

import cvxpy as cp
import numpy as np

from cvxrestart.mpc._limits import Limits
from cvxrestart.mpc._steady import steady_map
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.program import compile

# A spare direction costs this factor squared less than one that moves the outputs, which is then
# the relative error of an output that only the spare inputs can bring to its set point.
_SPARE_ADVANTAGE = 3e3
_TOLERANCE = 1e-9  # of the projection, relative to the largest violation
_ROUNDING = 1e-12  # relative; below it a row is fixed, or a bound is met


class Projector:
    """Finds the shortest w with low <= G w <= high. Every datum is a Parameter, so that tuning a
    controller compiles nothing here."""

    def __init__(self, rows: int, columns: int) -> None:
        G, w = cp.Parameter((rows, columns), name="G"), cp.Variable(columns, name="w")
        low, high = cp.Parameter(rows, name="low"), cp.Parameter(rows, name="high")
        self._sides = low <= G @ w, G @ w <= high
        problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), list(self._sides))
        # A target then depends on its data alone, and not on the targets before it.
        self._program = compile(problem, eps_abs=_TOLERANCE, eps_rel=_TOLERANCE, warm_start=False)
        self.shape = rows, columns

    def __call__(
        self, G: np.ndarray, low: np.ndarray, high: np.ndarray, *, priced: bool
    ) -> tuple[np.ndarray, np.ndarray | None] | None:
        """w and, if `priced`, each row's multiplier, positive at an upper bound. None without w."""
        unit = max(low.max(), -high.min())
        if unit <= 0:
            return np.zeros(G.shape[1]), None
        result = self._program.solve(G=G, low=low / unit, high=high / unit)
        if result.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        if not priced:
            return unit * result["w"], None
        at_low, at_high = (result.dual(side) for side in self._sides)
        return unit * result["w"], unit * (at_high - at_low)


class Target:
    """Steady states z = (x, u) of x = A x + B u + w, whose C x + D u is to be r."""

    def __init__(
        self, system: LinearSystem, root: np.ndarray, limits: Limits, projector: Projector
    ) -> None:
        self.map = steady_map(system, root)
        self._n, self._limits, self._projector = system.n, limits, projector
        self.is_deficient = self.map.tracking.shape[1] < min(system.m, _rank(system, root))
        rows = np.hstack([limits.C, limits.D])
        self._is_input_bound = limits.keywords == "u_bounds"

        scale = np.concatenate([system.x_scale, system.u_scale])[:, None]
        reach = np.linalg.norm(scale * self.map.tracking, axis=0).max(initial=0) or 1.0
        spare = self.map.spare / np.linalg.norm(scale * self.map.spare, axis=0)
        self._directions = np.hstack([self.map.tracking, _SPARE_ADVANTAGE * reach * spare])
        # A row that no steady state moves, such as a speed, keeps its rounding from looking big.
        effects = rows @ self._directions
        sizes = np.outer(
            np.linalg.norm(rows / scale.T, axis=1),
            np.linalg.norm(scale * self._directions, axis=0),
        )
        effects[np.abs(effects) <= _ROUNDING * sizes] = 0
        lengths = np.linalg.norm(effects, axis=1)
        self._movable = lengths > 0
        self._lengths = np.where(self._movable, lengths, 1)
        self._effects = effects / self._lengths[:, None]

    @property
    def has_spare_inputs(self) -> bool:
        return bool(self.map.spare.size)

    def unconstrained(self, r: np.ndarray, w: np.ndarray, preferred: np.ndarray) -> np.ndarray:
        """Each argument is a vector, or a row for each step."""
        steady = self.map
        return r @ steady.of_output.T + w @ steady.of_push.T + preferred @ steady.of_preference.T

    def violates(self, z: np.ndarray, v: np.ndarray) -> np.ndarray:
        """By row of z: whether it is beyond a bound. v is what is added to the outputs."""
        below, above = self._limits.clearances(z[..., : self._n], z[..., self._n :], v)
        return np.minimum(below, above).min(axis=-1) < 0

    def admissible(
        self, z: np.ndarray, v: np.ndarray, *, priced: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The best steady state within the bounds, from the `unconstrained` one.

        If `priced`, and a bound holds it back, a price comes with it: what each input would add to
        the output cost by going beyond its bound, which is minus that bound's multiplier.

        A disturbance can leave no steady state admissible. Then only the input bounds count, or
        else none, and the controller judges what is feasible.
        """
        below, above = self._limits.clearances(z[: self._n], z[self._n :], v)
        if min(below.min(), above.min()) >= 0:
            return z, None
        low, high = -below / self._lengths, above / self._lengths
        for kept in (self._movable, self._movable & self._is_input_bound):
            sides = np.where(kept, low, -np.inf), np.where(kept, high, np.inf)
            if found := self._projector(self._effects, *sides, priced=priced):
                step, multipliers = found
                price = None
                if multipliers is not None:
                    price = -(self._is_input_bound * multipliers / self._lengths) @ self._limits.D
                return z + self._directions @ step, price
        return z, None


def _rank(system: LinearSystem, root: np.ndarray) -> int:
    """How many of the weighted outputs are independent."""
    return int(np.linalg.matrix_rank(root.T @ system._output_map)) if root.size else 0
