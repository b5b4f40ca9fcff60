"""Formulations that steer straight to the reference.

Equation numbers are those of P. Krupa, "Implementation of MPC in embedded systems using first
order methods" (2021).
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc import _feedback
from cvxrestart.mpc._attributes import Fixed, TunedWeight
from cvxrestart.mpc._goals import Goal
from cvxrestart.mpc._limits import Limits
from cvxrestart.mpc._model import Model
from cvxrestart.mpc._modelling import repeat
from cvxrestart.mpc._tuning import Weight
from cvxrestart.mpc._version import Instance
from cvxrestart.mpc._weights import Weights, stage_cost
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.sets import Ellipsoid, Polyhedron
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.mpc.verdicts import InfeasibleError

_OUT_OF_REACH = (
    "The terminal constraint may be out of reach: lengthen N, choose a nearer reference, or use "
    "TrackingMPC or HarmonicMPC, which stay feasible for every reference."
)
_ON_THE_BOUND = 1e-9  # in scaled units; a reference beyond a bound by less is taken to be on it


class _Regulator(Controller):
    _takes_price = True

    def _regulate(self, model: Model) -> tuple[cp.Expression, cp.Expression]:
        """Add the cost of the stages, and return the goals of the last state and input."""
        system, N = model.system, self.N
        model.penalise("Rdu", model.moves)
        if model.preview:
            x, u, y = model.previews(system.x_op, system.u_op)
            model.penalise_stages((x, u, y))
            return x[N], u[N - 1]
        x, u = repeat(self.xr, N), repeat(self.ur, N)
        model.penalise_stages((x, u, model.outputs(x, u)))
        if "Qy" in model.tuning.weights:
            # With it the cost is that of an unreachable set point, and not only of its target:
            # Rawlings et al., "Unreachable setpoints in model predictive control" (2008).
            model.cost += cp.sum(self.u @ model.parameter("u_price", np.zeros(system.m)))
        return self.xr, self.ur

    def _complete(self, instance: Instance, goal: Goal | None) -> None:
        if goal:
            super()._complete(instance, goal)
            instance["u_price"] = np.zeros(len(goal.u)) if goal.price is None else goal.price


class _WithTerminalCost(_Regulator):
    T, terminal = TunedWeight(), Fixed()

    def _own_weights(self, system: LinearSystem, given: dict[str, Any], stage: Weights) -> Weights:
        """With Rdu, T weighs the last input too, after the last state."""
        scale, sources = system.x_scale, {"T"}
        if "Rdu" in stage:
            scale = np.concatenate([scale, system.u_scale])
        if given["T"] is None:
            sources |= {"A", "B", *stage}
            if self.terminal is None or self.terminal.K is None:
                T = _feedback.riccati(system, stage_cost(stage))
            else:
                T = _feedback.cost_to_go(system, self.terminal.K, stage_cost(stage))
        elif np.shape(given["T"])[:1] == scale.shape:
            T = checks.weight("T", given["T"], len(scale))
        else:
            of_input = np.zeros((len(scale) - system.n,) * 2)
            T = la.block_diag(checks.weight("T", given["T"], system.n), of_input)
        return {"T": Weight(T, scale, frozenset(sources), dense=True)}

    def _formulate(self, model: Model) -> None:
        x_goal, u_goal = self._regulate(model)
        error = self.x[-1] - x_goal
        if "Rdu" in model.tuning.weights:
            error = cp.hstack([error, self.u[-1] - u_goal])
        model.penalise("T", error)
        if self.terminal is not None:
            model.constraints.append(self._ending(model))

    def _ending(self, model: Model) -> cp.Constraint:
        return self.terminal._constrain(self.x[-1])

    def _complete(self, instance: Instance, goal: Goal | None) -> None:
        if goal:
            super()._complete(instance, goal)
            self._warn_if_excluded(goal)

    def _warn_if_excluded(self, goal: Goal) -> None:
        if goal.is_target and self.terminal is not None and not self.terminal.contains(goal.x):
            checks.warn(
                "The terminal set does not hold the steady state of this set point, so the loop "
                "will settle beside it. Use EllipMPC with follow_reference=True, LaxMPC without a "
                "terminal set, or TrackingMPC."
            )

    def _take_terminal(
        self, terminal: Any, kind: type[Ellipsoid | Polyhedron], designer: str
    ) -> None:
        if not isinstance(terminal, kind):
            raise TypeError(
                f"terminal must be an mpc.{kind.__name__}, such as mpc.{designer} returns, "
                f"but it is a {type(terminal).__name__}."
            )
        size = terminal.n
        if size != self.system.n:
            raise ValueError(f"terminal has {size} states, but the system has {self.system.n}.")
        self.terminal, self._terminal_advice = terminal, _OUT_OF_REACH


class LaxMPC(_WithTerminalCost):
    """MPC with a terminal cost `T` (5.17), and optionally a polyhedral `terminal` set.

    `T` defaults to the Riccati solution, or to the cost-to-go of the terminal set's gain.
    See `Controller` for the other keywords.
    """

    _bounds_last_state = True

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        T: ArrayLike | None = None,
        *,
        terminal: Polyhedron | None = None,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        if terminal is None:
            self.terminal = None
        else:
            self._take_terminal(terminal, Polyhedron, "maximal_invariant_set")
        self._declare(T=T)


class EquMPC(_Regulator):
    """MPC whose prediction ends exactly at the reference (5.16). See `Controller` for keywords."""

    _terminal_advice = _OUT_OF_REACH

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self._declare()
        self._warn_if_pinned(freedom=0)

    def _formulate(self, model: Model) -> None:
        _, u_goal = self._regulate(model)
        model.constraints.append(self.x[-1] == self.xr)
        # The move after the horizon counts too, so that the shifted plan stays a candidate.
        model.penalise("Rdu", u_goal - self.u[-1])
        model.limit_moves(self.ur - self.u[-1])


class EllipMPC(_WithTerminalCost):
    """MPC whose prediction ends in the ellipsoid `terminal` (5.20).

    `T` defaults to the cost-to-go of the ellipsoid's gain, which makes the loop stable. The
    ellipsoid stays where it is, unless `follow_reference` centres it on each call's reference
    and shrinks it to fit the constraints there. See `Controller` for the other keywords.
    """

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        T: ArrayLike | None = None,
        *,
        terminal: Ellipsoid,
        follow_reference: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self._take_terminal(terminal, Ellipsoid, "design_ellipsoid")
        self.radius: cp.Parameter | None = None
        if follow_reference:
            if terminal.K is None:
                raise ValueError(
                    "follow_reference needs an ellipsoid with a gain K, to keep it admissible."
                )
            self.radius = cp.Parameter(nonneg=True, name="radius", value=terminal.r)
            self._fitted: tuple[Any, bytes, float] = None, b"", 0.0
        self._declare(T=T)

    def _ending(self, model: Model) -> cp.Constraint:
        if self.radius is None:
            return super()._ending(model)
        model.parameters["radius"] = self.radius
        return cp.norm((self.x[-1] - self.xr) @ self.terminal._root) <= self.radius

    def _warn_if_excluded(self, goal: Goal) -> None:
        if self.radius is None:
            super()._warn_if_excluded(goal)

    def _complete(self, instance: Instance, goal: Goal | None) -> None:
        if goal:
            super()._complete(instance, goal)
        if self.radius is None:
            return
        if goal:
            instance["radius"] = self._fit_radius(goal)
            return
        limits, reference = (
            self._system._limits,
            instance["xr"].tobytes() + instance["ur"].tobytes(),
        )
        if limits is not self._fitted[0] or reference != self._fitted[1]:
            x_ref, u_ref = instance["xr"], instance["ur"]
            goal = Goal(checks.frozen_array("x_ref", x_ref), checks.frozen_array("u_ref", u_ref))
            self._fitted = limits, reference, self._fit_radius(goal)
        instance["radius"] = self._fitted[2]

    def _fit_radius(self, goal: Goal) -> float:
        limits = self._system._limits
        room = np.minimum(*limits.clearances(goal.x, goal.u, goal.v))
        if room.min() < -_ON_THE_BOUND and not (goal.is_target or goal.path):
            raise InfeasibleError(
                f"The reference violates the bound of {limits.names[room.argmin()]}, so no "
                "ellipsoid around it is admissible. Move it inwards, or use TrackingMPC."
            )
        reach = self._reach(limits)
        moved = reach > 0
        return float(np.min(room[moved].clip(min=0) / reach[moved], initial=self.terminal.r))

    def _reach(self, limits: Limits) -> np.ndarray:
        return self.terminal._reach(limits.C + limits.D @ self.terminal.K)

    def _exported_numbers(self) -> dict[str, Any]:
        if self.radius is None:
            return {}
        limits = self._system._limits.select(self._system._limits.bounded)
        fit = {
            "reach": self._reach(limits),
            "radius": self.terminal.r,
            "on_the_bound": _ON_THE_BOUND,
        }
        return {"ellipsoid": fit | {"limits": limits.numbers()}}
