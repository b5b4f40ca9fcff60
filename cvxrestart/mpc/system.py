"""A constrained discrete-time linear model, in the user's own units."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.checks import Bounds


class Limits(NamedTuple):
    """The rows of low <= C x + D u <= high, for x and u in user units and rows in scaled ones."""

    C: np.ndarray
    D: np.ndarray
    low: np.ndarray
    high: np.ndarray
    names: np.ndarray

    def select(self, rows: np.ndarray) -> "Limits":
        return Limits(*(part[rows] for part in self))

    def clearances(self, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each row is above its lower bound and below its upper one."""
        y = self.C @ x + self.D @ u
        return y - self.low, self.high - y

    @property
    def two_sided(self) -> np.ndarray:
        return np.isfinite(self.low) & np.isfinite(self.high)

    @property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low) | np.isfinite(self.high)

    @property
    def on_state_alone(self) -> np.ndarray:
        return np.count_nonzero(self.D, axis=1) == 0


class LinearSystem:
    """The model x⁺ − x_op = A (x − x_op) + B (u − u_op), with its constraints.

    Bounds are pairs (low, high) of scalars or vectors; None or an infinity leaves a side open.
    `y_bounds` limit y = E x + F u. States, inputs, references and bounds are all in the user's
    units. Cost weights act on `x_scale * x` and `u_scale * u`, as in P. Krupa, "Implementation
    of MPC in embedded systems using first order methods" (2021), chapter 4.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        x_bounds: Bounds | None = None,
        u_bounds: Bounds | None = None,
        *,
        E: ArrayLike | None = None,
        F: ArrayLike | None = None,
        y_bounds: Bounds | None = None,
        x_op: ArrayLike = 0.0,
        u_op: ArrayLike = 0.0,
        x_scale: ArrayLike = 1.0,
        u_scale: ArrayLike = 1.0,
        dt: float | None = None,
        x_names: Sequence[str] | None = None,
        u_names: Sequence[str] | None = None,
    ) -> None:
        self.A, self.B = _dynamics(A, B)
        self.n, self.m = n, m = self.B.shape
        self.x_bounds = checks.bounds("x_bounds", x_bounds, n)
        self.u_bounds = checks.bounds("u_bounds", u_bounds, m)
        if (E is None and F is None) != (y_bounds is None):
            raise ValueError("Coupled constraints need y_bounds and at least one of E and F.")
        self.E, self.F = _outputs(E, F, n, m)
        self.y_bounds = checks.bounds("y_bounds", y_bounds, len(self.E))
        self.x_op, self.u_op = checks.vector("x_op", x_op, n), checks.vector("u_op", u_op, m)
        self.x_scale, self.u_scale = _scale("x_scale", x_scale, n), _scale("u_scale", u_scale, m)
        self.dt = None if dt is None else checks.positive("dt", dt)
        self.x_names, self.u_names = _names("x", x_names, n), _names("u", u_names, m)
        self.y_names = _names("y", None, len(self.E))

        self._drift = self.x_op - self.A @ self.x_op - self.B @ self.u_op
        sx, su = self.x_scale, self.u_scale
        self._scaled_dynamics = A, B = sx[:, None] * self.A / sx, sx[:, None] * self.B / su
        _require_stabilisable(A, B)
        self._holding_gain = np.linalg.pinv(B) @ (np.eye(n) - A) * sx / su[:, None]
        sides = zip(self.x_bounds, self.y_bounds, self.u_bounds, strict=True)
        low, high = (np.concatenate([sx * x, y, su * u]) for x, y, u in sides)
        self._limits = Limits(
            np.vstack([np.diag(sx), self.E, np.zeros((m, n))]),
            np.vstack([np.zeros((n, m)), self.F, np.diag(su)]),
            low,
            high,
            np.array(self.x_names + self.y_names + self.u_names),
        )

    @classmethod
    def from_continuous(cls, A: ArrayLike, B: ArrayLike, dt: float, **options: Any) -> Self:
        """Sample dx/dt = A (x − x_op) + B (u − u_op) with a zero-order hold."""
        A, B = _dynamics(A, B)
        n, m = B.shape
        held = la.expm(checks.positive("dt", dt) * np.block([[A, B], [np.zeros((m, n + m))]]))
        return cls(held[:n, :n], held[:n, n:], dt=dt, **options)

    @classmethod
    def from_state_space(cls, model: Any, dt: float | None = None, **options: Any) -> Self:
        """Take a python-control or SciPy `StateSpace`. `y_bounds` limit its outputs."""
        if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
            raise TypeError(
                f"Expected a state-space model, got {type(model).__name__}. Convert a transfer "
                "function with control.ss(model) or model.to_ss()."
            )
        if options.get("y_bounds") is not None and not options.keys() & {"E", "F"}:
            options |= {"E": model.C, "F": model.D}
        options.setdefault("x_names", getattr(model, "state_labels", None))
        options.setdefault("u_names", getattr(model, "input_labels", None))
        if not model.dt:
            if dt is None:
                raise ValueError("The model is in continuous time. Pass the sampling time dt.")
            return cls.from_continuous(model.A, model.B, dt, **options)
        # Both libraries write dt=True for "discrete, with no stated period".
        if model.dt is not True:
            if dt is not None and not np.isclose(dt, model.dt, atol=0):
                raise ValueError(f"The model is already sampled at {model.dt:g}. Leave dt out.")
            dt = model.dt
        return cls(model.A, model.B, dt=dt, **options)

    def step(self, x: ArrayLike, u: ArrayLike) -> np.ndarray:
        """The state one sample later."""
        return self.A @ np.asarray(x) + self.B @ np.asarray(u) + self._drift

    def steady_input(self, x: ArrayLike) -> np.ndarray:
        """The input that holds the state at `x`, or comes nearest in scaled least squares."""
        return self._steady_input(checks.vector("x", x, self.n))

    def _steady_input(self, x: np.ndarray) -> np.ndarray:
        return self.u_op + self._holding_gain.dot(x - self.x_op)

    def scaled(self) -> "LinearSystem":
        """The same system in the coordinates x_scale * (x − x_op) and u_scale * (u − u_op)."""
        sx, su = self.x_scale, self.u_scale
        coupled: dict[str, Any] = {}
        if len(self.E):
            y_op = self.E @ self.x_op + self.F @ self.u_op
            coupled = {"E": self.E / sx, "F": self.F / su, "y_bounds": self.y_bounds - y_op}
        return LinearSystem(
            *self._scaled_dynamics,
            tuple(sx * (self.x_bounds - self.x_op)),
            tuple(su * (self.u_bounds - self.u_op)),
            dt=self.dt,
            x_names=self.x_names,
            u_names=self.u_names,
            **coupled,
        )

    def __repr__(self) -> str:
        return f"LinearSystem(n={self.n}, m={self.m}, dt={self.dt})"


def _dynamics(A: ArrayLike, B: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    A, B = np.atleast_2d(checks.frozen_array("A", A)), checks.frozen_array("B", B)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise ValueError(f"A must be a square matrix, but its shape is {A.shape}.")
    if B.ndim < 2:
        B = B.reshape(-1, 1)
    if B.ndim != 2 or len(B) != len(A) or not B.size:
        raise ValueError(
            f"B must have {len(A)} rows, as A has, and a column for each input, "
            f"but its shape is {B.shape}."
        )
    return A, B


def _outputs(
    E: ArrayLike | None, F: ArrayLike | None, n: int, m: int
) -> tuple[np.ndarray, np.ndarray]:
    E = None if E is None else checks.matrix("E", E, n)
    F = np.zeros((0 if E is None else len(E), m)) if F is None else checks.matrix("F", F, m)
    E = np.zeros((len(F), n)) if E is None else E
    if len(E) != len(F):
        raise ValueError(f"E and F need the same number of rows, but have {len(E)} and {len(F)}.")
    return E, F


def _scale(name: str, value: ArrayLike, size: int) -> np.ndarray:
    scale = checks.vector(name, value, size)
    if (scale <= 0).any():
        raise ValueError(f"{name} must be positive, but it is {scale}.")
    return scale


def _names(symbol: str, names: Sequence[str] | None, size: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{symbol}[{i}]" for i in range(size))
    if isinstance(names, str) or len(names) != size:
        raise ValueError(f"{symbol}_names must be a list of {size} names, but it is {names!r}.")
    return tuple(names)


def _require_stabilisable(A: np.ndarray, B: np.ndarray) -> None:
    """The Popov-Belevitch-Hautus test, on a balanced pair so that units do not decide it."""
    A, (balance, _) = la.matrix_balance(A, permute=False, separate=True)
    B = B / balance[:, None]
    lengths = np.linalg.norm(B, axis=0)
    B = B / np.where(lengths > 0, lengths, 1)
    for mode in np.unique(np.linalg.eigvals(A)):
        if abs(mode) < 1 - 1e-9 or mode.imag < 0:
            continue
        gains = la.svdvals(np.hstack([A - mode * np.eye(len(A)), B]))
        if gains[-1] <= 1e-13 * gains[0]:
            raise ValueError(
                f"(A, B) is not stabilisable: no input reaches the mode with eigenvalue "
                f"{mode if mode.imag else mode.real:.4g}, which does not decay. Add an input "
                "that acts on it, or remove it from the model. If A is a continuous-time "
                "matrix, use LinearSystem.from_continuous."
            )
