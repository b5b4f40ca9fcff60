"""From the references and disturbances of a call to what the prediction is steered to."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._target import Projector, Target
from cvxrestart.mpc._tuning import Tuning
from cvxrestart.mpc._weights import Weights, has_output_weight, ignores_some_states, target_root
from cvxrestart.mpc.system import LinearSystem

_FLOAT = np.dtype(float)
_AT_REST = 1e-4  # the motion of a reference in one step, over its size; it allows a rounded one


class Bias(NamedTuple):
    """What unmeasured disturbances are estimated to add to each next state and to the outputs."""

    x: np.ndarray
    y: np.ndarray


class Path(NamedTuple):
    """A reference with a row for each step. `y` is for C x + D u, without any offset.

    `of_outputs` says that `x` and `u` are only the steady states of each row of `y`. The user may
    then give a `feedforward` input as well.
    """

    x: np.ndarray
    u: np.ndarray
    y: np.ndarray
    of_outputs: bool
    feedforward: np.ndarray | None = None


class Goal(NamedTuple):
    """The reference (`x`, `u`) at the end of the horizon, and the `path` there if it varies.

    `v` is what disturbances then add to the outputs. `is_target` says that the target calculation
    chose the reference, and `price` is that of `Target.admissible`.
    """

    x: np.ndarray
    u: np.ndarray
    v: np.ndarray | None = None
    is_target: bool = False
    price: np.ndarray | None = None
    path: Path | None = None


class Request(NamedTuple):
    """The checked arguments of a call. Each is None, a vector, or rows that differ."""

    x_ref: np.ndarray | None
    u_ref: np.ndarray | None
    y_ref: np.ndarray | None
    d: np.ndarray | None
    has_rows: bool  # before those that are all the same became vectors


def read_request(
    system: LinearSystem,
    rows: int,
    x_ref: ArrayLike | None,
    u_ref: ArrayLike | None,
    y_ref: ArrayLike | None,
    d: ArrayLike | None,
) -> Request:
    """Cut each preview to `rows`, or hold its last row until there are that many."""
    if x_ref is not None and y_ref is not None:
        raise ValueError("Pass x_ref or y_ref, but not both: the one follows from the other.")
    if d is not None:
        system._require_disturbance()
    signals, has_rows = [], False
    for name, value, size in (
        ("x_ref", x_ref, system.n),
        ("u_ref", u_ref, system.m),
        ("y_ref", y_ref, system.p),
        ("d", d, system.nd),
    ):
        signal = None if value is None else checks.signal(name, value, size)
        if signal is not None and signal.ndim == 2:
            has_rows, signal = True, hold(signal, rows)
            if (signal == signal[0]).all():
                signal = signal[0]
        signals.append(signal)
    return Request(signals[0], signals[1], signals[2], signals[3], has_rows)


def hold(signal: np.ndarray, rows: int) -> np.ndarray:
    """Exactly that many rows, from a vector or from any number of them."""
    signal = np.atleast_2d(signal)
    return signal[:rows] if len(signal) >= rows else signal.take(range(rows), axis=0, mode="clip")


def _without_jumps(changes: np.ndarray) -> np.ndarray:
    """A change between two spells of rest is a new set point, and no motion to feed forward: that
    would be a spike, however much R weighs the input."""
    moves, goes_on = changes != 0, np.full(changes.shape, len(changes) == 1)
    goes_on[1:] |= moves[:-1]
    goes_on[:-1] |= moves[1:]
    return changes * goes_on


class StateReference:
    """The quick way from one `x_ref` and one `u_ref` to the pair that a plain call steers to."""

    def __init__(self, system: LinearSystem, weights: Weights) -> None:
        self._system = system
        self._may_mislead = ignores_some_states(system, weights)
        self._last_state, self._last_steady_input = b"", system.u_op

    def pair(
        self, x_ref: ArrayLike | None, u_ref: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """None if either has a row for each step."""
        system = self._system
        x = system.x_op if x_ref is None else _copied("x_ref", x_ref, system.n)
        if x.ndim == 2:
            return None
        if u_ref is not None:
            u = _copied("u_ref", u_ref, system.m)
            return None if u.ndim == 2 else (x, u)
        if x.tobytes() != self._last_state:
            self._last_state, self._last_steady_input = x.tobytes(), system._steady_input(x)
            self.warn_if_not_steady(x, self._last_steady_input)
        return x, self._last_steady_input

    def warn_if_not_steady(self, x: np.ndarray, u: np.ndarray) -> None:
        """Entries of x_ref that have no weight look as if they did not matter, but u_ref follows
        from them too."""
        if not self._may_mislead:
            return
        system = self._system
        motion = system.x_scale * (system.step(x, u) - x)
        deviation = system.x_scale * (x - system.x_op)
        if motion @ motion > _AT_REST**2 * (deviation @ deviation) > 0:
            self._may_mislead = False
            checks.warn(
                f"x_ref = {x} is no steady state, so the loop may settle beside it, even in the "
                "states that have a weight. To steer only some states or outputs, give the system "
                "C and pass y_ref. Otherwise complete x_ref, or pass u_ref."
            )


def _copied(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """A copy, since callers update their arrays in place. The solver checks for NaN."""
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype is _FLOAT:
        return value.copy()
    return checks.signal(name, value, size)


class Goals:
    """Works out the goals of one tuning. `priced` says that the cost has a place for a price."""

    def __init__(
        self, tuning: Tuning, horizon: int, rows: int, *, priced: bool, previous: "Goals | None"
    ) -> None:
        system = tuning.system
        self._system, self._tuning = system, tuning
        self._horizon, self._rows = horizon, rows
        self._weighs_outputs = "Qy" in tuning.weights
        self._priced = priced and has_output_weight(tuning.weights)
        self._outputs = system._output_map
        self._projector: Projector | None = previous._projector if previous else None

    @cached_property
    def target(self) -> Target:
        """It is set up at its first use, which many controllers never have."""
        system, limits = self._system, self._tuning.steady_limits
        if self._projector is None or self._projector.shape != limits.D.shape:
            self._projector = Projector(*limits.D.shape)
        return Target(system, target_root(system, self._tuning.weights), limits, self._projector)

    def __call__(self, request: Request, bias: Bias | None) -> Goal:
        system, (x_ref, u_ref, y_ref, d, _) = self._system, request
        w, v = np.zeros(system.n), np.zeros(system.p)
        if d is not None:
            w, v = (d - system.d_op) @ system.Bd.T, (d - system.d_op) @ system.Dd.T
        if bias is not None:
            w, v = w + bias.x, v + bias.y
        is_disturbed = d is not None or bias is not None

        if y_ref is None and x_ref is None and (self._weighs_outputs or is_disturbed):
            y_ref = system.y_op
        if y_ref is not None:
            self._warn_if_stuck(y_ref)
            preferred = self._joined(system.x_op, system.u_op if u_ref is None else u_ref)
            goal = self._of_outputs(y_ref - system._output_offset - v, w, v, preferred)
            return self._with_given_inputs(goal, u_ref)
        x_ref = system.x_op if x_ref is None else x_ref
        if is_disturbed and u_ref is None and x_ref.ndim == 1:
            # The disturbance may leave x_ref no steady state, so keep its outputs instead.
            r = self._outputs @ self._joined(x_ref, system._steady_input(x_ref)) - v
            return self._of_outputs(r, w, v, self._joined(x_ref, self._inputs_along(x_ref, w)))
        return self._of_states(x_ref, self._inputs_along(x_ref, w) if u_ref is None else u_ref, v)

    def _warn_if_stuck(self, y_ref: np.ndarray) -> None:
        if self.target.is_deficient and y_ref.ndim == 1 and (y_ref != self._system.y_op).any():
            checks.warn(
                "The inputs cannot move some weighted outputs in steady state, so those will not "
                "follow y_ref. If an output is the rate of a state, as a speed is of a position, "
                "remove that state from the model."
            )

    def _of_states(self, x: np.ndarray, u: np.ndarray, v: np.ndarray) -> Goal:
        z = self._joined(x, u)
        if z.ndim == v.ndim == 1:
            return Goal(x, u, v)
        z = hold(z, self._rows)
        x, u = self._split(z)
        path = Path(x, u, z @ self._outputs.T, of_outputs=False)
        return Goal(self._at_end(x), self._at_end(u), self._at_end(v), path=path)

    def _of_outputs(
        self, r: np.ndarray, w: np.ndarray, v: np.ndarray, preferred: np.ndarray
    ) -> Goal:
        target = self.target
        z = target.unconstrained(r, w + self._system._drift, preferred)
        if z.ndim == 1:
            z, price = target.admissible(z, v, priced=self._priced)
            return Goal(*self._split(z), v, is_target=True, price=price)

        # A path may pass through outputs that the plant could not hold for ever, so it keeps them.
        # The bounds only decide how spare inputs share the work.
        end, _ = target.admissible(self._at_end(z), self._at_end(v))
        r, v = hold(r, self._rows), hold(v, self._rows)
        if target.has_spare_inputs:
            solved: dict[bytes, np.ndarray] = {}
            for k in np.flatnonzero(target.violates(z, v)):
                key = z[k].tobytes() + v[k].tobytes()
                if key not in solved:
                    solved[key], _ = target.admissible(z[k].copy(), v[k])
                z[k] = solved[key] + target.map.of_output @ (r[k] - self._outputs @ solved[key])
        path = Path(*self._split(z), r, of_outputs=True)
        return Goal(*self._split(end), self._at_end(v), is_target=True, path=path)

    def _with_given_inputs(self, goal: Goal, u_ref: np.ndarray | None) -> Goal:
        """Beside y_ref, one u_ref is a preference, and rows of it are a feedforward."""
        if goal.path is None or u_ref is None or u_ref.ndim == 1:
            return goal
        return goal._replace(path=goal.path._replace(feedforward=u_ref))

    def _inputs_along(self, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The inputs that take each row of x to the next, or come nearest. The last row goes on
        as the one before it."""
        system = self._system
        change = x - system.x_op - (x - system.x_op) @ system.A.T - w
        if x.ndim == 2:
            change[:-1] += _without_jumps(np.diff(x, axis=0))
            change[-1] = change[-2]
        return system.u_op + change @ system._input_for_change.T

    def _joined(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        if x.ndim == u.ndim == 1:
            return np.concatenate([x, u])
        return np.hstack([hold(x, self._rows), hold(u, self._rows)])

    def _split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return z[..., : self._system.n], z[..., self._system.n :]

    def _at_end(self, signal: np.ndarray) -> np.ndarray:
        return signal if signal.ndim == 1 else signal[self._horizon]
