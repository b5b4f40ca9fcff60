"""A constrained discrete-time linear model, in the user's own units."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.checks import Bounds
from cvxrestart.mpc._limits import Limits
from cvxrestart.mpc._modes import unreachable_mode
from cvxrestart.mpc._state_space import sampling_time, state_space_arguments

_POSITIONAL_BOUNDS = ("x_bounds", "u_bounds")
_MATRICES_BY_KEYWORD = (
    "The arguments after A and B are read as x_bounds and u_bounds. Pass matrices by keyword, as "
    "in LinearSystem(A, B, C=C, D=D), and bounds too."
)


class LinearSystem:
    """A model with its constraints. In deviations from the operating point it is

        x⁺ = A x + B u + Bd d,    y = C x + D u + Dd d,

    where d is a measured disturbance. `y_op` defaults to C x_op + D u_op + Dd d_op, so that the
    second equation then holds for the signals themselves too.

    Bounds are pairs (low, high) of scalars or vectors; None or an infinity leaves a side open.
    `du_bounds` limit the change of the input from one sample to the next. `y_bounds` limit
    E x + F u if E or F is given, and else the outputs. Without C, the outputs are E x + F u, or
    else the states.

    All signals and bounds are in the user's units. Cost weights act on `x_scale * x`,
    `u_scale * u` and `y_scale * y`, as in P. Krupa, "Implementation of MPC in embedded systems
    using first order methods" (2021), chapter 4.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *positional_bounds: Bounds | None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        Bd: ArrayLike | None = None,
        Dd: ArrayLike | None = None,
        x_bounds: Bounds | None = None,
        u_bounds: Bounds | None = None,
        du_bounds: Bounds | None = None,
        y_bounds: Bounds | None = None,
        E: ArrayLike | None = None,
        F: ArrayLike | None = None,
        x_op: ArrayLike = 0.0,
        u_op: ArrayLike = 0.0,
        y_op: ArrayLike | None = None,
        d_op: ArrayLike = 0.0,
        x_scale: ArrayLike = 1.0,
        u_scale: ArrayLike = 1.0,
        y_scale: ArrayLike | None = None,
        dt: float | None = None,
        x_names: Sequence[str] | None = None,
        u_names: Sequence[str] | None = None,
        y_names: Sequence[str] | None = None,
        d_names: Sequence[str] | None = None,
    ) -> None:
        given = dict(locals())
        del given["self"], given["positional_bounds"]
        self.A, self.B = _dynamics(A, B)
        self.n, self.m = n, m = self.B.shape
        given |= _named_bounds(positional_bounds, given, (n, m))
        self.x_bounds = checks.bounds("x_bounds", given["x_bounds"], n)
        self.u_bounds = checks.bounds("u_bounds", given["u_bounds"], m)
        self.du_bounds = _move_bounds(du_bounds, m)
        self.x_op, self.u_op = checks.vector("x_op", x_op, n), checks.vector("u_op", u_op, m)
        self.x_scale, self.u_scale = _scale("x_scale", x_scale, n), _scale("u_scale", u_scale, m)
        self.dt = None if dt is None else checks.positive("dt", dt)
        self.x_names, self.u_names = _names("x", x_names, n), _names("u", u_names, m)
        self._declare_outputs(given)
        self._declare_disturbances(given)

        self._drift = self.x_op - self.A @ self.x_op - self.B @ self.u_op
        sx, su = self.x_scale, self.u_scale
        self._scaled_dynamics = A, B = sx[:, None] * self.A / sx, sx[:, None] * self.B / su
        _require_stabilisable(A, B)
        self._input_for_change = np.linalg.pinv(B) * sx / su[:, None]
        self._holding_gain = np.linalg.pinv(B) @ (np.eye(n) - A) * sx / su[:, None]
        self._limits = self._tabulate_limits()
        # The checked copies, since the caller may edit the originals.
        self._arguments: dict[str, Any] = {
            name: value if value is None or np.isscalar(value) else getattr(self, name)
            for name, value in given.items()
        }

    def _declare_outputs(self, given: dict[str, Any]) -> None:
        n, m = self.n, self.m
        has_coupling = given["E"] is not None or given["F"] is not None
        if has_coupling and given["y_bounds"] is None:
            raise ValueError("Coupled constraints need y_bounds. For outputs, pass C and D.")
        if given["C"] is None and given["D"] is not None:
            raise ValueError("D belongs to the outputs y = C x + D u. Pass C too.")
        self._outputs_are_states = given["C"] is None and not has_coupling
        if self._outputs_are_states and given["y_bounds"] is not None:
            raise ValueError("y_bounds need outputs C, or at least one of E and F.")

        self.E, self.F = _linear_map(("E", given["E"]), ("F", given["F"]), n, m)
        if given["C"] is not None:
            self.C, self.D = _linear_map(("C", given["C"]), ("D", given["D"]), n, m)
        elif has_coupling:
            self.C, self.D = self.E, self.F
        else:
            self.C, self.D = _linear_map(("C", np.eye(n)), ("D", None), n, m)
        if given["y_bounds"] is not None and not has_coupling:
            self.E, self.F = self.C, self.D
        self.y_bounds = checks.bounds("y_bounds", given["y_bounds"], len(self.E))

        self.p, self._output_map = len(self.C), np.hstack([self.C, self.D])
        scale, names = (self.x_scale, self.x_names) if self._outputs_are_states else (1.0, None)
        self.y_scale = _scale("y_scale", _or_else(given["y_scale"], scale), self.p)
        self.y_names = _names("y", _or_else(given["y_names"], names), self.p)

    def _declare_disturbances(self, given: dict[str, Any]) -> None:
        Bd = None if given["Bd"] is None else _columns("Bd", given["Bd"], self.n, "state")
        Dd = None if given["Dd"] is None else _columns("Dd", given["Dd"], self.p, "output")
        counts = {matrix.shape[1] for matrix in (Bd, Dd) if matrix is not None}
        if len(counts) > 1:
            raise ValueError("Bd and Dd need the same number of columns, one for each disturbance.")
        self.nd = max(counts, default=0)
        self.Bd = _or_else(Bd, np.zeros((self.n, self.nd)))
        self.Dd = _or_else(Dd, np.zeros((self.p, self.nd)))
        self.d_op = checks.vector("d_op", given["d_op"], self.nd)
        self.d_names = _names("d", given["d_names"], self.nd)
        linear = self.C @ self.x_op + self.D @ self.u_op
        y_op = _or_else(given["y_op"], linear + self.Dd @ self.d_op)
        self.y_op = checks.vector("y_op", y_op, self.p)
        self._output_offset = self.y_op - linear

    @property
    def _bounds_outputs(self) -> bool:
        return self.E is self.C

    def _tabulate_limits(self) -> Limits:
        n, m, rows = self.n, self.m, len(self.E)
        scale, offset, G = np.ones(rows), np.zeros(rows), np.zeros((rows, self.p))
        names = _names("coupled", None, rows)
        if self._bounds_outputs:
            scale, offset, G = self.y_scale, self._output_offset, np.diag(self.y_scale)
            names = self.y_names
        low, high = (
            np.concatenate([self.x_scale * x, scale * (y - offset), self.u_scale * u])
            for x, y, u in zip(self.x_bounds, self.y_bounds, self.u_bounds, strict=True)
        )
        return Limits(
            np.vstack([np.diag(self.x_scale), scale[:, None] * self.E, np.zeros((m, n))]),
            np.vstack([np.zeros((n, m)), scale[:, None] * self.F, np.diag(self.u_scale)]),
            np.vstack([np.zeros((n, self.p)), G, np.zeros((m, self.p))]),
            low,
            high,
            np.array(self.x_names + names + self.u_names),
            np.repeat(["x_bounds", "y_bounds", "u_bounds"], [n, rows, m]),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        """Assigning to an argument of the constructor updates all that follows from it."""
        if name in self.__dict__.get("_arguments", ()):
            self.__dict__.update(self._replace(**{name: value}).__dict__)
        else:
            super().__setattr__(name, value)

    def _replace(self, **changes: Any) -> "LinearSystem":
        return LinearSystem(**self._arguments | changes)

    @classmethod
    def from_continuous(cls, A: ArrayLike, B: ArrayLike, dt: float, **options: Any) -> Self:
        """Sample dx/dt = A x + B u + Bd d, in deviations, with a zero-order hold on u and d."""
        A, inputs = _dynamics(A, B)
        n, m = inputs.shape
        if options.get("Bd") is not None:
            inputs = np.hstack([inputs, _columns("Bd", options["Bd"], n, "state")])
        rates = np.block([[A, inputs], [np.zeros((inputs.shape[1], n + inputs.shape[1]))]])
        held = la.expm(checks.positive("dt", dt) * rates)[:n]
        if inputs.shape[1] > m:
            options["Bd"] = held[:, n + m :]
        return cls(held[:, :n], held[:, n : n + m], dt=dt, **options)

    @classmethod
    def from_state_space(
        cls,
        model: Any,
        dt: float | None = None,
        *,
        disturbances: Sequence[int | str] = (),
        **options: Any,
    ) -> Self:
        """Take a python-control or SciPy `StateSpace`, with its outputs and names.

        `disturbances` are those of its inputs, by index or name, that are measured and not set.
        """
        arguments = state_space_arguments(model, disturbances, options)
        dt = sampling_time(model, dt)
        if model.dt:
            return cls(dt=dt, **arguments)
        if dt is None:
            raise ValueError("The model is in continuous time. Pass the sampling time dt.")
        return cls.from_continuous(dt=dt, **arguments)

    def step(self, x: ArrayLike, u: ArrayLike, d: ArrayLike | None = None) -> np.ndarray:
        """The state one sample later."""
        following = self.A @ np.asarray(x) + self.B @ np.asarray(u) + self._drift
        return following if d is None else following + self._deviation(d) @ self.Bd.T

    def output(self, x: ArrayLike, u: ArrayLike | None = None, d: ArrayLike | None = None) -> Any:
        """The outputs, of one sample or of a row for each. u and d default to `u_op` and `d_op`."""
        y = np.atleast_1d(x) @ self.C.T + self._output_offset
        y = y + np.atleast_1d(_or_else(u, self.u_op)) @ self.D.T
        return y if d is None else y + self._deviation(d) @ self.Dd.T

    def _require_disturbance(self) -> None:
        if not self.nd:
            raise ValueError("The system has no measured disturbance d. Declare one with Bd=.")

    def _deviation(self, d: ArrayLike) -> np.ndarray:
        self._require_disturbance()
        return checks.signal("d", d, self.nd) - self.d_op

    def steady_input(self, x: ArrayLike) -> np.ndarray:
        """The input that holds the state at `x`, or comes nearest in scaled least squares."""
        return self._steady_input(checks.vector("x", x, self.n))

    def _steady_input(self, x: np.ndarray) -> np.ndarray:
        return self.u_op + self._holding_gain.dot(x - self.x_op)

    def scaled(self) -> "LinearSystem":
        """The same system in the coordinates x_scale * (x − x_op), and likewise for u and y.

        The disturbance becomes d − d_op.
        """
        sx, su, sy = self.x_scale, self.u_scale, self.y_scale
        extra: dict[str, Any] = {}
        if not self._outputs_are_states:
            extra |= {"C": sy[:, None] * self.C / sx, "D": sy[:, None] * self.D / su}
        if self._bounds_outputs:
            extra["y_bounds"] = tuple(sy * (self.y_bounds - self.y_op))
        elif len(self.E):
            bounds = tuple(self.y_bounds - (self.E @ self.x_op + self.F @ self.u_op))
            extra |= {"E": self.E / sx, "F": self.F / su, "y_bounds": bounds}
        if self.nd:
            extra |= {"Bd": sx[:, None] * self.Bd, "Dd": sy[:, None] * self.Dd}
        return LinearSystem(
            *self._scaled_dynamics,
            x_bounds=tuple(sx * (self.x_bounds - self.x_op)),
            u_bounds=tuple(su * (self.u_bounds - self.u_op)),
            du_bounds=tuple(su * self.du_bounds),
            dt=self.dt,
            x_names=self.x_names,
            u_names=self.u_names,
            y_names=self.y_names,
            d_names=self.d_names,
            **extra,
        )

    def __repr__(self) -> str:
        return f"LinearSystem(n={self.n}, m={self.m}, dt={self.dt})"


def _or_else(value: Any, default: Any) -> Any:
    return default if value is None else value


def _dynamics(A: ArrayLike, B: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    A = np.atleast_2d(checks.frozen_array("A", A))
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise ValueError(f"A must be a square matrix, but its shape is {A.shape}.")
    return A, _columns("B", B, len(A), "state")


def _columns(name: str, value: ArrayLike, rows: int, row_kind: str) -> np.ndarray:
    """A matrix with a column for each input. A vector is one column, unless there is one row."""
    matrix = checks.frozen_array(name, value)
    if matrix.ndim < 2:
        matrix = matrix.reshape(1, -1) if rows == 1 else matrix.reshape(-1, 1)
    if matrix.ndim != 2 or len(matrix) != rows or not matrix.size:
        raise ValueError(
            f"{name} must have {rows} rows, one for each {row_kind}, and a column for each input, "
            f"but its shape is {matrix.shape}."
        )
    return matrix


def _named_bounds(
    positional: tuple[Bounds | None, ...], given: dict[str, Any], sizes: tuple[int, int]
) -> dict[str, Any]:
    """Bounds may follow A and B without their keywords, where other libraries take C and D."""
    if len(positional) > len(_POSITIONAL_BOUNDS):
        raise TypeError(_MATRICES_BY_KEYWORD)
    named = {}
    for name, pair, size in zip(_POSITIONAL_BOUNDS, positional, sizes, strict=False):
        if given[name] is not None:
            raise TypeError(f"{name} is given twice. {_MATRICES_BY_KEYWORD}")
        try:
            named[name] = checks.bounds(name, pair, size)
        except ValueError as error:
            raise ValueError(f"{error} {_MATRICES_BY_KEYWORD}") from None
        if isinstance(pair, list | np.ndarray) and np.ndim(pair[0]):
            checks.warn(_MATRICES_BY_KEYWORD)
    return named


def _move_bounds(pair: Bounds | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = checks.bounds("du_bounds", pair, size)
    if (low > 0).any() or (high < 0).any():
        raise ValueError(
            f"du_bounds must allow an input to stay as it is, but they are {low} and {high}. "
            "Pass the largest fall as a negative number, as in (-0.1, 0.1)."
        )
    return low, high


def _linear_map(
    of_state: tuple[str, Any], of_input: tuple[str, Any], n: int, m: int
) -> tuple[np.ndarray, np.ndarray]:
    """The two matrices of C x + D u, from their names and values. Either may be left out."""
    (state_name, C), (input_name, D) = of_state, of_input
    C = None if C is None else checks.matrix(state_name, C, n)
    if D is None or (C is not None and np.isscalar(D) and D == 0):
        D = checks.frozen_array(input_name, np.zeros((0 if C is None else len(C), m)))
    else:
        is_column = m == 1 and np.ndim(D) == 1
        D = checks.matrix(input_name, np.reshape(D, (-1, 1)) if is_column else D, m)
    C = np.zeros((len(D), n)) if C is None else C
    if len(C) != len(D):
        raise ValueError(
            f"{state_name} and {input_name} need the same number of rows, but have {len(C)} and "
            f"{len(D)}."
        )
    return C, D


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
    if mode := unreachable_mode(A, B):
        raise ValueError(
            f"(A, B) is not stabilisable: no input reaches the mode with eigenvalue {mode[0]}, "
            "which does not decay. Add an input that acts on it, or remove it from the model. If "
            "A is a continuous-time matrix, use LinearSystem.from_continuous. If the mode is a "
            "disturbance, declare it with Bd= where it is measured, and else leave it to "
            "OutputFeedback(controller, offset_free=True)."
        )
