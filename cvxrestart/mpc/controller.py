"""What every formulation shares: its life from declaration to tuning, and one solve per call."""

import copy
import re
from collections.abc import Iterable
from os import PathLike
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc import _weights
from cvxrestart.mpc._attributes import Fixed, TunedWeight
from cvxrestart.mpc._goals import Bias, Goal, Goals, StateReference, hold, read_request
from cvxrestart.mpc._harmonics import HarmonicFitter
from cvxrestart.mpc._model import Model, Signals
from cvxrestart.mpc._tuning import OF_THE_SYSTEM, Tuning
from cvxrestart.mpc._version import Instance, Version, compile_version
from cvxrestart.mpc._weights import Weights
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.mpc.verdicts import INFEASIBLE, InfeasibleError, require_usable
from cvxrestart.program import Program, Result, export_program


class Plan(NamedTuple):
    """A prediction: states `x` of shape (N + 1, n) and inputs `u` of shape (N, m)."""

    x: np.ndarray
    u: np.ndarray


class Controller:
    """The base of all controllers. Call one with a state and a reference to get the next input.

    `x` and `u` are the CVXPY variables of the prediction, with one row per stage; `x0`, `xr`, `ur`
    and `u_last` are parameters. `program` is the compiled problem, and `result` the outcome of the
    last call. Every formulation takes these keywords:

    Qy: the weight on the outputs, beside `Q` or in its place.
    Rdu: the weight on the moves, the changes of the input, beside `R` or in its place.
    control_horizon: how many moves a plan may make. Its input is then held.
    soft: the quadratic price of violating a state or output constraint, which makes it soft.
        A scalar, or one entry per state and then per entry of `y_bounds`, with `inf` for hard.
    soft_linear: a linear price on top. A large one allows no violation that can be avoided.
    accept_limit: return the unfinished input at `max_iter` or `time_limit` instead of raising.

    Other keywords are solver options, as for `cvxrestart.compile`.
    """

    N, control_horizon = Fixed(), Fixed()
    Q, R, Qy, Rdu = TunedWeight(), TunedWeight(), TunedWeight(), TunedWeight()
    _bounds_last_state = False  # where no terminal constraint takes over
    _takes_price = False  # for the inputs that hold a set point out of reach
    _margin = 0.0
    _terminal_advice = ""  # for an infeasible step, if there is a terminal constraint

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        Qy: ArrayLike | None = None,
        Rdu: ArrayLike | None = None,
        control_horizon: int | None = None,
        soft: ArrayLike | None = None,
        soft_linear: ArrayLike = 0.0,
        accept_limit: bool = False,
        **options: Any,
    ) -> None:
        self._system = _checked_system(system)
        n, m = system.n, system.m
        self.N = N = checks.count("N", N)
        self.control_horizon = _checked_control_horizon(control_horizon, N)
        self.x, self.u = cp.Variable((N + 1, n), name="x"), cp.Variable((N, m), name="u")
        self.x0, self.xr = (cp.Parameter(n, name, system.x_op.copy()) for name in ("x0", "xr"))
        self.ur, self.u_last = (
            cp.Parameter(m, key, system.u_op.copy()) for key in ("ur", "u_last")
        )
        self.result: Result | None = None
        self._given: dict[str, Any] = {"Q": Q, "R": R, "Qy": Qy, "Rdu": Rdu}
        self._soft = copy.deepcopy((soft, soft_linear))
        self._accept_limit, self._options = accept_limit, options
        self._preview_rows = N + 1
        self._additions: list[cp.Problem] = []
        self._is_biased = self._solved = False
        self._last_instance: Instance = {}
        self._assigned = self._last_instance
        self._goal: Goal | None = None  # of the last call, unless that was a plain one
        self._versions: dict[bool, Version] = {}  # by whether it follows a preview
        self._version: Version
        self._goals: Goals
        self._run_ended_at: np.ndarray | None = None
        self.reset()

    def __call__(
        self,
        x: ArrayLike,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        *,
        y_ref: ArrayLike | None = None,
        d: ArrayLike | None = None,
    ) -> np.ndarray:
        """The input to apply in state `x`.

        The reference is for the state or for the outputs, and by default the operating point.
        `u_ref` defaults to the input that holds it, and the measured disturbance `d` to `d_op`.
        Each is one vector, or a row for each step: row 0 is now, and the last row is held.
        """
        return self._control(x, x_ref, u_ref, y_ref, d, None)

    def reset(self, u: ArrayLike | None = None) -> None:
        """Say which input the plant has now, by default the operating point's.

        Moves count from it. After a call it is the input that was returned.
        """
        system = self._system
        self._last_input = system.u_op if u is None else checks.vector("u", u, system.m)
        self._input_at_reset, self._run_ended_at = self._last_input, None

    def tune(self, **changes: Any) -> None:
        """Change weights, bounds, A or B, from the next call on. If that fails, nothing changes.

        The first change of a quantity compiles the controller again, and later ones do not.
        Weights that were left to their defaults follow. Terminal sets do not.
        """
        known = [*self._given, *OF_THE_SYSTEM]
        for name in changes.keys() - set(known):
            raise TypeError(
                f"{type(self).__name__} cannot tune {name!r}, only {', '.join(known)}. For "
                "anything else, declare a new controller."
            )
        self._follow_system()
        of_system = {name: changes[name] for name in OF_THE_SYSTEM if name in changes}
        if of_system.get("y_bounds", ()) is None and len(self._system.E):
            of_system["y_bounds"] = None, None  # their rows stay, to be bounded again later
        system = self._system._replace(**of_system) if of_system else self._system
        given = {name: changes.get(name, value) for name, value in self._given.items()}
        self._configure(system, given, self._tuning.tuned | changes.keys(), self._tuning)

    @property
    def system(self) -> LinearSystem:
        """The model, as it has been tuned."""
        return self._system

    @system.setter
    def system(self, system: LinearSystem) -> None:
        self._configure(_checked_system(system), self._given, self._tuning.tuned, None)

    @property
    def plan(self) -> Plan | None:
        """The prediction of the last call, or None if that call failed or there has been none."""
        if self.result is None or not self._solved:
            return None
        try:
            return Plan(self.result[self.x], self.result[self.u])
        except KeyError:  # a deep copy has new variables, but the result of the old ones
            return Plan(self.result["x"], self.result["u"])

    @property
    def problem(self) -> cp.Problem:
        """The CVXPY problem of the last call, with its parameters set to that call's values."""
        # Assigning to a Parameter takes longer than a solve, so it waits until now.
        if self._assigned is not self._last_instance:
            self._version.assign(self._last_instance)
            self._assigned = self._last_instance
        return self._version.problem

    @property
    def program(self) -> Program:
        """`problem`, compiled."""
        return self._version.program

    def add(
        self,
        cost: cp.Expression | float = 0.0,
        constraints: cp.Constraint | Iterable[cp.Constraint] = (),
    ) -> None:
        """Add a convex cost, constraints or both, and compile again."""
        if isinstance(cost, cp.Constraint | list | tuple):
            raise TypeError("The first argument is a cost. Write add(constraints=[...]).")
        extra = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
        additions = [*self._additions, cp.Problem(cp.Minimize(cost), extra)]
        self._follow_system()
        self._adopt(self._compile_all(self._tuning, additions))
        self._additions = additions

    def export_c(
        self, folder: str | PathLike[str], *, with_preview: bool | None = None, **options: Any
    ) -> Any:
        """Write the controller and its problem as library-free C; see `Program.export_c`.

        `with_preview` lets its calls take a row for each step. By default they do if the system has
        a measured disturbance, or if the controller has been called with rows.
        """
        return self._export(folder, with_preview, None, options)

    def _export(
        self,
        folder: str | PathLike[str],
        with_preview: bool | None,
        observer: Any,
        options: dict[str, Any],
    ) -> Any:
        from cvxrestart.mpc._export import describe

        self._follow_system()
        if any(re.fullmatch(r"param\d+", p.name()) for p in self.program.problem.parameters()):
            checks.warn(
                "A Parameter that was added has no name, so its name in C can change from one "
                "export to the next. Declare it with name=."
            )
        return export_program(
            self.program, describe(self, with_preview, observer), folder, **options
        )

    def __copy__(self) -> Self:
        """A shallow copy would share the Parameters that `tune` sets."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._system!r}, N={self.N})"

    # What a formulation supplies.

    def _own_weights(self, system: LinearSystem, given: dict[str, Any], stage: Weights) -> Weights:
        return {}

    def _formulate(self, model: Model) -> None:
        """Add the costs and the terminal constraints."""
        raise NotImplementedError

    def _complete(self, instance: Instance, goal: Goal | None) -> None:
        """Add the values of the formulation's own Parameters. A plain call has no `goal`."""
        if goal and goal.path:
            x, u, y, _, feedforward = goal.path
            u = u if feedforward is None else feedforward
            instance |= {"x_preview": x, "u_preview": u, "y_preview": y}

    def _fitter_for(self, tuning: Tuning) -> HarmonicFitter | None:
        return None

    def _exported_numbers(self) -> dict[str, Any]:
        """What `_complete` needs in C, as fields of the core's cr_controller."""
        return {}

    # Compiling.

    def _declare(self, **own_weights: ArrayLike | None) -> None:
        """The last step of a formulation's constructor."""
        self._configure(self._system, self._given | own_weights, frozenset(), None)

    def _warn_if_pinned(self, freedom: int) -> None:
        """For a terminal equality, with an artificial reference of this many free entries."""
        n, m = self._system.n, self._system.m
        least = (n - freedom) // m + 1 if freedom else -(-n // m)
        if self.control_horizon < min(least, self.N):
            checks.warn(
                f"control_horizon = {self.control_horizon} leaves too few moves to steer {n} "
                f"states to the terminal constraint. Make it at least {least}, or use LaxMPC."
            )

    def _configure(
        self,
        system: LinearSystem,
        given: dict[str, Any],
        tuned: frozenset[str],
        previous: Tuning | None,
    ) -> None:
        """Take this system and these weights. All that can fail comes before any change."""
        if (system.n, system.m) != (self.x.shape[1], self.u.shape[1]):
            raise ValueError(
                f"The controller is for {self.x.shape[1]} states and {self.u.shape[1]} inputs, "
                f"not {system.n} and {system.m}. Declare a new one."
            )
        weights = _weights.stage_weights(system, given, tuned)
        weights |= self._own_weights(system, given, weights)
        tuning = Tuning(system, weights, tuned, self._margin, previous)
        goals = Goals(
            tuning,
            self.N,
            self._preview_rows,
            priced=self._takes_price,
            previous=self._goals if previous else None,
        )
        versions = self._compile_all(tuning, self._additions) if tuning.needs_compiling else None

        self._system, self._followed = system, system._arguments
        self._given, self._tuning, self._goals = copy.deepcopy(given), tuning, goals
        self._state_reference = StateReference(system, weights)
        self._input_bounds = system.u_bounds
        self._move_bounds = system.du_bounds if tuning.limits_moves else None
        if versions:
            self._adopt(versions)
        tuning.assign()

    def _follow_system(self) -> None:
        """Assigning to an attribute of the system takes effect too."""
        if self._system._arguments is not self._followed:
            self.system = self._system

    def _expect_bias(self) -> None:
        if not self._is_biased:
            self._is_biased = True
            self.system = self._system

    def _compile_all(self, tuning: Tuning, additions: list[cp.Problem]) -> dict[bool, Version]:
        kinds = list(self._versions) or [False]
        return {preview: self._compile(tuning, additions, preview) for preview in kinds}

    def _compile(self, tuning: Tuning, additions: list[cp.Problem], preview: bool) -> Version:
        signals = Signals(self.x, self.u, self.x0, self.xr, self.ur, self.u_last)
        model = Model(signals, tuning, preview=preview, biased=self._is_biased)
        self._formulate(model)
        prices = _weights.slack_prices(tuning.system, *self._soft)
        model.limit_stages(prices, to_the_end=self._bounds_last_state)
        model.limit_moves(model.moves)
        released = None
        if self.control_horizon < self.N:
            # A held input cannot go on as a terminal constraint assumes, so it must give way.
            if self._terminal_advice:
                released = compile_version(model, additions, self._options)
            model.hold_inputs(self.control_horizon)
        return compile_version(model, additions, self._options)._replace(released=released)

    def _adopt(self, versions: dict[bool, Version]) -> None:
        """The new versions start from the values of the last call."""
        preview = bool(self._versions) and self._version.is_preview
        self._versions, self._version = versions, versions[preview]
        shapes = {name: parameter.shape for name, parameter in self._version.parameters.items()}
        values = self._last_instance.items()
        kept = {name: value for name, value in values if shapes.get(name) == np.shape(value)}
        self._version.assign(kept)
        self._last_instance = self._assigned = kept
        has_more = not versions[False].parameters.keys() <= {"x0", "xr", "ur", "radius"}
        self._is_plain = not (has_more or "Qy" in self._tuning.weights)

    # A call.

    def _control(
        self,
        x: ArrayLike,
        x_ref: ArrayLike | None,
        u_ref: ArrayLike | None,
        y_ref: ArrayLike | None,
        d: ArrayLike | None,
        bias: Bias | None,
    ) -> np.ndarray:
        self._solved, self.result = False, None
        version, instance = self._instance(x, x_ref, u_ref, y_ref, d, bias)
        self.result = result = version.program.solve(**instance)
        self._version, self._last_instance = version, instance
        if result.status != cp.OPTIMAL:
            result = self._salvaged(result)
        self._solved = True
        # An actuator must not see the solver's tolerance, nor an unfinished iterate's error.
        u = result[self.u][0]
        if self._move_bounds is not None:
            fall, rise = self._move_bounds
            u = np.minimum(np.maximum(u, instance["u_last"] + fall), instance["u_last"] + rise)
        low, high = self._input_bounds
        self._last_input = u = np.minimum(np.maximum(u, low), high)
        return u.copy()

    def _instance(
        self,
        x: ArrayLike,
        x_ref: ArrayLike | None,
        u_ref: ArrayLike | None,
        y_ref: ArrayLike | None,
        d: ArrayLike | None,
        bias: Bias | None,
    ) -> tuple[Version, Instance]:
        """The problem to solve, and the values of its Parameters."""
        system = self._system
        if system._arguments is not self._followed:
            self._follow_system()
        # A copy, since callers update their arrays in place. The solver checks for NaN.
        is_vector = type(x) is np.ndarray and x.shape == (system.n,)
        x = np.array(x) if is_vector else checks.vector("x", x, system.n)
        if self._is_plain and y_ref is None and d is None:
            pair = self._state_reference.pair(x_ref, u_ref)
            if pair:
                self._goal, instance = None, {"x0": x, "xr": pair[0], "ur": pair[1]}
                self._complete(instance, None)
                return self._versions[False], instance

        request = read_request(system, self._preview_rows, x_ref, u_ref, y_ref, d)
        if request.has_rows and True not in self._versions:
            self._versions[True] = self._compile(self._tuning, self._additions, preview=True)
        self._goal = goal = self._goals(request, bias)
        if not (goal.is_target or goal.path or request.u_ref is not None):
            self._state_reference.warn_if_not_steady(goal.x, goal.u)
        instance = {"x0": x, "xr": goal.x, "ur": goal.u, "u_last": self._reachable_last_input()}
        if system.nd:
            forecast = hold(system.d_op if request.d is None else request.d, self.N + 1)
            instance |= {"d": forecast, "d_low": forecast.min(0), "d_high": forecast.max(0)}
        if self._is_biased:
            bias = bias or Bias(np.zeros(system.n), np.zeros(system.p))
            instance |= {"x_bias": bias.x, "y_bias": bias.y}
        self._complete(instance, goal)
        version = self._versions[goal.path is not None]
        return version, {name: instance[name] for name in version.parameters}

    def _reachable_last_input(self) -> np.ndarray:
        """Where no move leads from the last input into `u_bounds`, those bounds prevail."""
        if self._move_bounds is None:
            return self._last_input
        (fall, rise), (low, high) = self._move_bounds, self._input_bounds
        return np.minimum(np.maximum(self._last_input, low - rise), high - fall)

    def _salvaged(self, result: Result) -> Result:
        """A result that is fit to act on, in place of one that is not optimal; or else raise."""
        if self._version.released and result.status in INFEASIBLE:
            self._version = self._version.released
            self.result = result = self._version.program.solve(**self._last_instance)
        if result.status in INFEASIBLE:
            raise InfeasibleError(
                f"{type(self).__name__} is infeasible: from x = {self._last_instance['x0']}, no "
                f"inputs satisfy the constraints over N = {self.N} steps. "
                + self._infeasibility_advice()
            )
        require_usable(type(self).__name__, result, result[self.u], self._accept_limit)
        return result

    def _infeasibility_advice(self) -> str:
        """The causes that this controller can have."""
        limits, advice = self._system._limits, [self._terminal_advice]
        is_hard = np.isinf(_weights.slack_prices(self._system, *self._soft)[0])
        if (is_hard & limits.bounded & (limits.keywords != "u_bounds")).any():
            advice.append(
                "Hard state or output bounds may be the cause: make them soft with soft=."
            )
        if self.control_horizon < self.N and not self._terminal_advice:
            advice.append(f"control_horizon = {self.control_horizon} may leave too few moves.")
        if self._move_bounds is not None:
            advice.append(
                f"du_bounds count from the last input, {self._last_input}; if the plant has "
                "another, pass it to reset(u=)."
            )
        if self._additions:
            advice.append("Check the constraints that were added.")
        return " ".join(filter(None, advice))


def _checked_system(system: Any) -> LinearSystem:
    if not isinstance(system, LinearSystem):
        raise TypeError(
            f"system must be a LinearSystem, but it is a {type(system).__name__}. Use "
            "LinearSystem(A, B, ...), LinearSystem.from_state_space(model) or plant.system."
        )
    return system


def _checked_control_horizon(moves: int | None, N: int) -> int:
    if moves is not None and checks.count("control_horizon", moves) > N:
        raise ValueError(f"control_horizon must be at most N = {N}, but it is {moves}.")
    return N if moves is None else int(moves)
