"""What every formulation shares: the prediction model, and one solve per call."""

import warnings
from collections.abc import Iterable
from os import PathLike
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._modelling import outputs, penalty, plus, within
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.program import Program, Result, compile


class InfeasibleError(cp.SolverError):
    """No input sequence satisfies the constraints from the given state."""


class Plan(NamedTuple):
    """A prediction: states `x` of shape (N + 1, n) and inputs `u` of shape (N, m)."""

    x: np.ndarray
    u: np.ndarray


class Controller:
    """The base of all controllers. Call one with a state and a reference to get the next input.

    `x` and `u` are the CVXPY variables of the prediction, with one row per stage; `x0`, `xr` and
    `ur` are the parameters. `program` is the compiled problem, and `result` the outcome of the
    last call. Every formulation takes these keywords:

    soft: the quadratic price of violating a state or coupled constraint, which makes it soft.
        A scalar, or one entry per state and then per row of E, with `inf` for a hard one.
    soft_linear: a linear price on top. A large one allows no violation that can be avoided.
    accept_limit: return the unfinished input at `max_iter` or `time_limit` instead of raising.

    Other keywords are solver options, as for `cvxrestart.compile`.
    """

    _infeasibility_advice = "Make the state constraints soft with soft=, or widen the bounds."
    program: Program

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        soft: ArrayLike | None = None,
        soft_linear: ArrayLike = 0.0,
        accept_limit: bool = False,
        **options: Any,
    ) -> None:
        if not isinstance(system, LinearSystem):
            raise TypeError(
                f"system must be a LinearSystem, but it is a {type(system).__name__}. Use "
                "LinearSystem(A, B, ...), LinearSystem.from_state_space(model) or plant.system."
            )
        n, m = system.n, system.m
        self.system, self.N = system, checks.count("N", N)
        self.Q, self.R = checks.weight("Q", Q, n), checks.weight("R", R, m)
        self.x, self.u = cp.Variable((self.N + 1, n), name="x"), cp.Variable((self.N, m), name="u")
        self.x0 = cp.Parameter(n, name="x0", value=system.x_op.copy())
        self.xr = cp.Parameter(n, name="xr", value=system.x_op.copy())
        self.ur = cp.Parameter(m, name="ur", value=system.u_op.copy())
        self.result: Result | None = None
        self._prices = _slack_prices(system, soft, soft_linear)
        self._accept_limit, self._options = accept_limit, options
        self._solved = False
        self._unsynced: dict[str, Any] = {}
        self._initial_condition = self.x[0] == self.x0
        dynamics = self.x[1:] == self._successor(self.x[:-1], self.u)
        self._problem = cp.Problem(cp.Minimize(0), [self._initial_condition, dynamics])

    def __call__(
        self, x: ArrayLike, x_ref: ArrayLike | None = None, u_ref: ArrayLike | None = None
    ) -> np.ndarray:
        """The input to apply in state `x`.

        `x_ref` defaults to the operating point, and `u_ref` to the input that holds `x_ref`.
        """
        self._solved, self.result = False, None
        instance = self._instance(x, x_ref, u_ref)
        self.result = result = self.program.solve(**instance)
        self._unsynced = instance
        if result.status != cp.OPTIMAL:
            self._judge(result)
        self._solved = True
        # An actuator must not see the solver's tolerance, nor an unfinished iterate's error.
        low, high = self.system.u_bounds
        return np.minimum(np.maximum(result[self.u][0], low), high)

    @property
    def plan(self) -> Plan | None:
        """The prediction of the last call, or None if that call failed or there has been none."""
        if self.result is None or not self._solved:
            return None
        return Plan(self.result[self.x], self.result[self.u])

    @property
    def problem(self) -> cp.Problem:
        """The CVXPY problem, with its parameters set to the last call's values."""
        # Assigning to a Parameter takes longer than a solve, so it waits until now.
        if self._unsynced:
            self._assign(self._unsynced)
            self._unsynced = {}
        return self._problem

    def add(
        self,
        cost: cp.Expression | float = 0.0,
        constraints: cp.Constraint | Iterable[cp.Constraint] = (),
    ) -> None:
        """Add a convex cost, constraints or both, and compile again."""
        if isinstance(cost, cp.Constraint | list | tuple):
            raise TypeError("The first argument is a cost. Write add(constraints=[...]).")
        extra = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
        problem = self.problem + cp.Problem(cp.Minimize(cost), extra)
        self.program = compile(problem, **self._options)
        self._problem = problem

    def export_c(self, folder: str | PathLike[str], **options: Any) -> Any:
        """Write the controller as a library-free C solver; see `Program.export_c`."""
        return self.program.export_c(folder, **options)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.system!r}, N={self.N})"

    def _formulate(
        self,
        x_goal: cp.Expression,
        u_goal: cp.Expression,
        cost: cp.Expression | float = 0.0,
        constraints: Iterable[cp.Constraint] = (),
        *,
        bound_last_state: bool = False,
    ) -> None:
        """Complete the model, from each stage's goal and a formulation's terminal ingredients."""
        cost = cost + self._distance(self.x[:-1] - x_goal, self.u - u_goal, self.Q, self.R)
        constraints = list(constraints)
        limits, (quadratic, linear) = self.system._limits, self._prices
        # The measured state is beyond our control, so its own bounds start one stage later.
        predicted = self.x[1:] if bound_last_state else self.x[1:-1] if self.N > 1 else None
        for name, kind, x, u in (
            ("x_slack", limits.on_state_alone, predicted, None),
            ("y_slack", ~limits.on_state_alone, self.x[:-1], self.u),
        ):
            if x is None:
                continue
            hard = kind & limits.bounded & np.isinf(quadratic)
            soft = kind & limits.bounded & np.isfinite(quadratic)
            if hard.any():
                constraints += within(limits.select(hard), outputs(limits.select(hard), x, u))
            if soft.any():
                y = outputs(limits.select(soft), x, u)
                slack = cp.Variable(y.shape, nonneg=True, name=name)
                constraints += within(limits.select(soft), y, slack)
                cost += penalty(slack, np.diag(quadratic[soft]), np.ones(soft.sum()))
                cost += cp.sum(slack @ linear[soft])
        self.add(cost, constraints)

    def _successor(self, x: cp.Expression, u: cp.Expression) -> cp.Expression:
        return plus(x @ self.system.A.T + u @ self.system.B.T, self.system._drift)

    def _distance(
        self, x: cp.Expression, u: cp.Expression, x_weight: np.ndarray, u_weight: np.ndarray
    ) -> cp.Expression:
        return penalty(x, x_weight, self.system.x_scale) + penalty(u, u_weight, self.system.u_scale)

    def _instance(
        self, x: ArrayLike, x_ref: ArrayLike | None, u_ref: ArrayLike | None
    ) -> dict[str, Any]:
        """The value of each parameter, by name."""
        system = self.system
        if u_ref is None and x_ref is None:
            u_ref = system.u_op
        x_ref = system.x_op if x_ref is None else _snapshot("x_ref", x_ref, system.n)
        u_ref = (
            system._steady_input(x_ref) if u_ref is None else _snapshot("u_ref", u_ref, system.m)
        )
        return {"x0": _snapshot("x", x, system.n), "xr": x_ref, "ur": u_ref}

    def _assign(self, instance: dict[str, Any]) -> None:
        for name, value in instance.items():
            getattr(self, name).value = value

    def _judge(self, result: Result) -> None:
        """Raise, unless a result that is not optimal is still fit to act on."""
        status = result.status
        if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError(
                f"{type(self).__name__} is infeasible: from x = {self._unsynced['x0']}, no inputs "
                f"satisfy the constraints over N = {self.N} steps. {self._infeasibility_advice}"
            )
        usable = result[self.u] is not None and np.isfinite(result[self.u]).all()
        if usable and status == cp.OPTIMAL_INACCURATE:
            warnings.warn("The input is inaccurate: the solver missed its tolerance.", stacklevel=3)
        elif not (usable and status == cp.USER_LIMIT and self._accept_limit):
            advice = (
                "Raise max_iter or time_limit, or pass accept_limit=True to use unfinished inputs."
                if status == cp.USER_LIMIT
                else "Check any cost or constraint that was added, or try another backend."
            )
            raise cp.SolverError(
                f"{type(self).__name__} has no input: the solver stopped with status {status!r} "
                f"after {result.iterations} iterations. {advice}"
            )


def _snapshot(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """A copy, since callers update their arrays in place. The solver checks for NaN."""
    if type(value) is np.ndarray and value.shape == (size,):
        return value.copy()
    return checks.vector(name, value, size)


def _slack_prices(
    system: LinearSystem, soft: ArrayLike | None, soft_linear: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic and linear price of each row of the limits. Input bounds are always hard."""
    rows = system.n + len(system.E)
    quadratic = checks.vector("soft", np.inf if soft is None else soft, rows, infinite=True)
    linear = checks.vector("soft_linear", soft_linear, rows)
    if (quadratic <= 0).any() or (linear < 0).any():
        raise ValueError("soft must be positive, such as 1e4, and soft_linear nonnegative.")
    if isinstance(soft, bool) or (soft is None and linear.any()):
        raise ValueError("Soft constraints need a quadratic price, such as soft=1e4.")
    return np.append(quadratic, np.full(system.m, np.inf)), np.append(linear, np.zeros(system.m))
