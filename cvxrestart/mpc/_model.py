"""The CVXPY model of a controller: the parts that every formulation shares."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxrestart.mpc._limits import Limits
from cvxrestart.mpc._modelling import as_row, combination, penalty, plus, within
from cvxrestart.mpc._tuning import Tuning


class Signals(NamedTuple):
    """The variables and Parameters that users may build on, which outlast every compilation."""

    x: cp.Variable
    u: cp.Variable
    x0: cp.Parameter
    xr: cp.Parameter
    ur: cp.Parameter
    u_last: cp.Parameter


class Centre(NamedTuple):
    """An artificial reference over the stages: `basis` @ `coefficients`, which are variables."""

    basis: np.ndarray
    coefficients: cp.Expression


class Model:
    """Collects the cost and the constraints of one problem.

    `preview` asks for the version that follows a reference with a row for each step, and `biased`
    for a place for an observer's estimate of the disturbances.
    """

    def __init__(self, signals: Signals, tuning: Tuning, *, preview: bool, biased: bool) -> None:
        self.tuning, self.system, self.preview = tuning, tuning.system, preview
        self.x, self.u, self.N = signals.x, signals.u, signals.u.shape[0]
        self.cost: cp.Expression | float = 0.0
        self.parameters = {name: getattr(signals, name) for name in ("x0", "xr", "ur", "u_last")}
        self._d, self._x_bias, self._y_bias = None, None, None
        if self.system.nd:
            self._d = self.parameter("d", np.tile(self.system.d_op, (self.N + 1, 1)))
        if biased:
            self._x_bias = self.parameter("x_bias", np.zeros(self.system.n))
            self._y_bias = self.parameter("y_bias", np.zeros(self.system.p))
        self.initial_condition = self.x[0] == signals.x0
        dynamics = self.x[1:] == self.successor(self.x[:-1], self.u, self._forecast(slice(self.N)))
        self.constraints = [self.initial_condition, dynamics]
        self.moves = cp.diff(cp.vstack([as_row(signals.u_last), self.u]), axis=0)

    def parameter(self, name: str, value: np.ndarray) -> cp.Parameter:
        """One that each call sets by name."""
        self.parameters[name] = cp.Parameter(value.shape, name, value)
        return self.parameters[name]

    def previews(self, x: np.ndarray, u: np.ndarray) -> tuple[cp.Parameter, ...]:
        """Parameters with a row for each stage, for x, u and C x + D u, at first all like these."""
        rows = {"x_preview": x, "u_preview": u, "y_preview": self.system.C @ x + self.system.D @ u}
        return tuple(self.parameter(name, np.tile(rows[name], (self.N + 1, 1))) for name in rows)

    def _forecast(self, stages: int | slice) -> cp.Expression | None:
        return None if self._d is None else self._d[stages]

    def lasting_disturbance(self) -> cp.Expression | None:
        """The d under which an artificial reference is at rest.

        The plant cannot have settled to a change at the end of a forecast. So where the forecast
        varies, the controller may choose any value within its range.
        """
        if self._d is None or not self.preview:
            return self._forecast(self.N)
        d = cp.Variable(self.system.nd, name="ds")
        low, high = (self.parameter(name, self.system.d_op.copy()) for name in ("d_low", "d_high"))
        self.constraints += [low <= d, d <= high]
        return d

    def response(self, x: cp.Expression, u: cp.Expression) -> cp.Expression:
        """A x + B u."""
        return x @ self.tuning["A"].T + u @ self.tuning["B"].T

    def successor(self, x: cp.Expression, u: cp.Expression, d: Any) -> cp.Expression:
        """The next state. `d` is None if the system has no measured disturbance."""
        following = plus(self.response(x, u), self.tuning["drift"])
        return self._disturbed(following, d, self.system.Bd, self._x_bias)

    def outputs(self, x: cp.Expression, u: cp.Expression) -> cp.Expression:
        """C x + D u."""
        return combination(self.system.C, self.system.D, x, u)

    def limited(
        self, limits: Limits, x: cp.Expression, u: cp.Expression | None, d: Any
    ) -> cp.Expression:
        """What the rows of `limits` bound."""
        rows = combination(limits.C, limits.D, x, u)
        if not limits.G.any():
            return rows
        bias = None if self._y_bias is None else limits.G @ self._y_bias
        return self._disturbed(rows, d, limits.G @ self.system.Dd, bias)

    def _disturbed(
        self, signal: cp.Expression, d: Any, of_d: np.ndarray, bias: Any
    ) -> cp.Expression:
        if d is not None and of_d.any():
            signal = plus(signal + d @ of_d.T, -of_d @ self.system.d_op)
        return signal if bias is None else plus(signal, bias)

    def penalise(self, name: str, error: cp.Expression, centre: Centre | None = None) -> None:
        """Add the squares of `error` − `centre` in the norm of the weight `name`, if there is one.

        A tuned weight may multiply no other Parameter, so `error` then gets a variable. The centre
        stays out of the equalities that this takes, since it would tie all the stages together.
        """
        if name not in self.tuning.weights:
            return
        diagonal = self.tuning.parameters.get(f"{name}_diagonal")
        root = self.tuning.parameters.get(f"{name}_root")
        if (diagonal is not None or root is not None) and error.parameters():
            error = self._variable_for(error)
        if root is not None:
            error = error @ root
            if centre:
                error = self._variable_for(error)
                centre = Centre(centre.basis, self._variable_for(centre.coefficients @ root))
        if centre:
            error = error - centre.basis @ centre.coefficients

        if root is not None:
            self.cost += cp.sum_squares(error)
        elif diagonal is not None:
            self.cost += cp.sum(cp.square(error) @ diagonal)
        else:
            weight = self.tuning.weights[name]
            self.cost += penalty(error, weight.matrix, weight.scale)

    def _variable_for(self, expression: cp.Expression) -> cp.Variable:
        variable = cp.Variable(expression.shape, name=f"error{len(self.constraints)}")
        self.constraints.append(variable == expression)
        return variable

    def penalise_stages(
        self,
        goals: tuple[cp.Expression, ...] | None,
        centres: tuple[Centre, Centre] | None = None,
    ) -> None:
        """The stage cost of x, u and the outputs, less their `goals` and the `centres` of x and u.

        The goals have a row for each stage, and may have one more.
        """
        x, N = self.x[:-1], self.N
        errors = [x, self.u, self.outputs(x, self.u)]
        if goals:
            errors = [error - goal[:N] for error, goal in zip(errors, goals, strict=True)]
        around: list[Centre | None] = [None, None, None]
        if centres:
            of_x, of_u = centres
            of_y = Centre(of_x.basis, self.outputs(of_x.coefficients, of_u.coefficients))
            around = [of_x, of_u, of_y]
        for name, error, centre in zip(("Q", "R", "Qy"), errors, around, strict=True):
            self.penalise(name, error, centre)

    def limit_moves(self, moves: cp.Expression) -> None:
        sides = [self.tuning.move_side(name) for name in ("lower", "upper")]
        self.constraints += within(sides, moves @ np.diag(self.system.u_scale))

    def hold_inputs(self, control_horizon: int) -> None:
        self.constraints.append(self.u[control_horizon:] == self.u[control_horizon - 1 : -1])

    def limit_stages(self, prices: tuple[np.ndarray, np.ndarray], *, to_the_end: bool) -> None:
        """The bounds of the prediction, at these quadratic and linear prices of a violation."""
        limits, (quadratic, linear), N = self.system._limits, prices, self.N
        # The measured state is beyond our control, so its own bounds start one stage later.
        predicted = slice(1, N + 1 if to_the_end else N)
        for name, kind, stages, u in (
            ("x_slack", limits.on_state_alone, predicted, None),
            ("y_slack", ~limits.on_state_alone, slice(0, N), self.u),
        ):
            if stages.start == stages.stop:
                continue
            hard = kind & self.tuning.bounded & np.isinf(quadratic)
            soft = kind & self.tuning.bounded & np.isfinite(quadratic)
            if hard.any():
                y = self.limited(limits.select(hard), self.x[stages], u, self._forecast(stages))
                self.constraints += within(self.tuning.sides(hard), y)
            if soft.any():
                y = self.limited(limits.select(soft), self.x[stages], u, self._forecast(stages))
                slack = cp.Variable(y.shape, nonneg=True, name=name)
                self.constraints += within(self.tuning.sides(soft), y, slack)
                self.cost += penalty(slack, np.diag(quadratic[soft]), np.ones(soft.sum()))
                self.cost += cp.sum(slack @ linear[soft])
