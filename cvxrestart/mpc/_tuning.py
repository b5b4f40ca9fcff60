"""The numbers of a controller's model. Those that follow from a tuned quantity are Parameters."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxrestart.mpc._limits import Limits
from cvxrestart.mpc._modelling import Side, square_root
from cvxrestart.mpc.system import LinearSystem

BOUNDS = ("x_bounds", "y_bounds", "u_bounds")
OF_THE_SYSTEM = ("A", "B", *BOUNDS, "du_bounds")
_NO_BOUND = 1e30  # CVXPY 1.8 refuses an infinite Parameter, and solvers take this for one


class Weight(NamedTuple):
    """A `matrix` that weighs `scale` times an error, and the quantities that it follows from.

    `dense` says that it is not diagonal as a rule, even if it happens to be now.
    """

    matrix: np.ndarray
    scale: np.ndarray
    sources: frozenset[str]
    dense: bool = False


class Tuning:
    """A system with weights. The quantities in `tuned` can change without a new compilation.

    If the `previous` tuning has the same Parameters, this one takes them over, and `assign` then
    is all that a change needs. `margin` keeps an artificial reference from the bounds.
    """

    def __init__(
        self,
        system: LinearSystem,
        weights: dict[str, Weight],
        tuned: frozenset[str],
        margin: float,
        previous: "Tuning | None",
    ) -> None:
        self.system, self.weights, self.tuned = system, weights, tuned
        self.steady_limits = system._limits.inset(margin)
        self._numbers: dict[str, np.ndarray] = {}
        self._varying: list[str] = []
        self._enter("A", system.A, ["A"])
        self._enter("B", system.B, ["B"])
        has_operating_point = system.x_op.any() or system.u_op.any()
        self._enter("drift", system._drift, ["A", "B"] if has_operating_point else [])
        for prefix, limits in (("", system._limits), ("steady_", self.steady_limits)):
            self._enter(f"{prefix}lower", limits.low, BOUNDS)
            self._enter(f"{prefix}upper", limits.high, BOUNDS)
        fall, rise = system.u_scale * system.du_bounds
        for name, bound in (("lower", fall), ("upper", rise), ("swing", np.minimum(-fall, rise))):
            self._enter(f"du_{name}", bound, ["du_bounds"])
        known = previous.parameters if previous else {}
        for name, weight in weights.items():
            if weight.sources & tuned:
                self._enter_weight(name, weight, was_dense=f"{name}_root" in known)

        shapes = {name: self._numbers[name].shape for name in self._varying}
        fits = shapes == {name: parameter.shape for name, parameter in known.items()}
        self.needs_compiling: bool = previous is None or previous.tuned != tuned or not fits
        self.parameters: dict[str, cp.Parameter] = known
        if self.needs_compiling:
            self.parameters = {name: self._parameter(name) for name in self._varying}

    def _enter(self, name: str, numbers: np.ndarray, sources: Iterable[str]) -> None:
        self._numbers[name] = numbers
        if not self.tuned.isdisjoint(sources):
            self._varying.append(name)

    def _enter_weight(self, name: str, weight: Weight, was_dense: bool) -> None:
        """DPP lets a diagonal into the cost itself, which solves several times faster than a
        square root, which needs equalities."""
        diagonal = np.diag(weight.matrix)
        if weight.dense or was_dense or (weight.matrix != np.diag(diagonal)).any():
            root = weight.scale[:, None] * square_root(weight.matrix)
            self._enter(f"{name}_root", root @ np.eye(root.shape[1], len(root)), weight.sources)
        else:
            self._enter(f"{name}_diagonal", diagonal.clip(min=0) * weight.scale**2, weight.sources)

    def _parameter(self, name: str) -> cp.Parameter:
        numbers = self._finite(name)
        return cp.Parameter(numbers.shape, name, numbers, nonneg=name.endswith("_diagonal"))

    def _finite(self, name: str) -> np.ndarray:
        return self._numbers[name].clip(-_NO_BOUND, _NO_BOUND)

    def assign(self) -> None:
        for name, parameter in self.parameters.items():
            numbers = self._finite(name)
            if not np.array_equal(parameter.value, numbers):
                parameter.value = numbers

    def __getitem__(self, name: str) -> Any:
        """The Parameter of that name, or else the constant."""
        return self.parameters.get(name, self._numbers[name])

    def sides(self, rows: np.ndarray, *, steady: bool = False) -> list[Side]:
        """The bounds of these rows of the limits. Tuned ones are present even while infinite."""
        prefix = "steady_" if steady else ""
        tuned = self._is_tuned(self.system._limits)
        return [self._side(prefix + name, tuned).select(rows) for name in ("lower", "upper")]

    def move_side(self, name: str) -> Side:
        """The "lower" or "upper" bound of a scaled move, or the "swing" that both allow."""
        return self._side(f"du_{name}", "du_bounds" in self.tuned)

    @property
    def bounded(self) -> np.ndarray:
        """By row of the limits: whether it has a bound, or may get one."""
        return self.system._limits.bounded | self._is_tuned(self.system._limits)

    @property
    def limits_moves(self) -> bool:
        return bool(self.move_side("swing").present.any())

    def _side(self, name: str, tuned: np.ndarray | bool) -> Side:
        return Side(self[name], np.isfinite(self._numbers[name]) | tuned)

    def _is_tuned(self, limits: Limits) -> np.ndarray:
        return np.isin(limits.keywords, list(self.tuned))
