"""Formulations that steer straight to the reference.

Equation numbers are those of P. Krupa, "Implementation of MPC in embedded systems using first
order methods" (2021).
"""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc import _feedback
from cvxrestart.mpc._modelling import penalty, repeat
from cvxrestart.mpc.controller import Controller, InfeasibleError
from cvxrestart.mpc.sets import Ellipsoid, Polyhedron
from cvxrestart.mpc.system import LinearSystem

_OUT_OF_REACH = (
    "The terminal constraint may be out of reach: lengthen N, choose a nearer reference, or use "
    "TrackingMPC or HarmonicMPC, which stay feasible for every reference."
)


class _Regulator(Controller):
    def _regulate(
        self, T: np.ndarray | None, ending: list[cp.Constraint], *, bound_last_state: bool = False
    ) -> None:
        if ending:
            self._infeasibility_advice = _OUT_OF_REACH
        cost = 0.0 if T is None else penalty(self.x[-1] - self.xr, T, self.system.x_scale)
        goals = repeat(self.xr, self.N), repeat(self.ur, self.N)
        self._formulate(*goals, cost, ending, bound_last_state=bound_last_state)

    def _terminal_cost(
        self, T: ArrayLike | None, terminal: Ellipsoid | Polyhedron | None
    ) -> np.ndarray:
        if T is not None:
            return checks.weight("T", T, self.system.n)
        if terminal is None or terminal.K is None:
            return _feedback.riccati(self.system, self.Q, self.R)
        return _feedback.cost_to_go(self.system, terminal.K, self.Q, self.R)

    def _check_terminal(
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


class LaxMPC(_Regulator):
    """MPC with a terminal cost `T` (5.17), and optionally a polyhedral `terminal` set.

    `T` defaults to the Riccati solution, or to the cost-to-go of the terminal set's gain.
    See `Controller` for the other keywords.
    """

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike,
        R: ArrayLike,
        T: ArrayLike | None = None,
        *,
        terminal: Polyhedron | None = None,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        ending = []
        if terminal is not None:
            self._check_terminal(terminal, Polyhedron, "maximal_invariant_set")
            ending = [terminal._constrain(self.x[-1])]
        self.terminal, self.T = terminal, self._terminal_cost(T, terminal)
        self._regulate(self.T, ending, bound_last_state=True)


class EquMPC(_Regulator):
    """MPC whose prediction ends exactly at the reference (5.16). See `Controller` for keywords."""

    def __init__(
        self, system: LinearSystem, N: int, Q: ArrayLike, R: ArrayLike, **options: Any
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self._regulate(None, [self.x[-1] == self.xr])


class EllipMPC(_Regulator):
    """MPC whose prediction ends in the ellipsoid `terminal` (5.20).

    `T` defaults to the cost-to-go of the ellipsoid's gain, which makes the loop stable. The
    ellipsoid stays where it is, unless `follow_reference` centres it on each call's reference
    and shrinks it to fit the constraints there. See `Controller` for the other keywords.
    """

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike,
        R: ArrayLike,
        T: ArrayLike | None = None,
        *,
        terminal: Ellipsoid,
        follow_reference: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self._check_terminal(terminal, Ellipsoid, "design_ellipsoid")
        self.terminal, self.T = terminal, self._terminal_cost(T, terminal)
        self.radius: cp.Parameter | None = None
        if not follow_reference:
            self._regulate(self.T, [terminal._constrain(self.x[-1])])
            return
        if terminal.K is None:
            raise ValueError(
                "follow_reference needs an ellipsoid with a gain K, to keep it admissible."
            )
        limits = system._limits
        output = limits.C + limits.D @ terminal.K
        self._reach = np.linalg.norm(np.linalg.solve(terminal._root, output.T), axis=0)
        self._fitted = (b"", 0.0)
        self.radius = cp.Parameter(nonneg=True, name="radius", value=terminal.r)
        self._regulate(self.T, [cp.norm((self.x[-1] - self.xr) @ terminal._root) <= self.radius])

    def _instance(
        self, x: ArrayLike, x_ref: ArrayLike | None, u_ref: ArrayLike | None
    ) -> dict[str, Any]:
        instance = super()._instance(x, x_ref, u_ref)
        if self.radius is not None:
            reference = instance["xr"].tobytes() + instance["ur"].tobytes()
            if reference != self._fitted[0]:
                self._fitted = reference, self._fit_radius(instance["xr"], instance["ur"])
            instance["radius"] = self._fitted[1]
        return instance

    def _fit_radius(self, x_ref: np.ndarray, u_ref: np.ndarray) -> float:
        limits = self.system._limits
        reference = checks.frozen_array("x_ref", x_ref), checks.frozen_array("u_ref", u_ref)
        room = np.minimum(*limits.clearances(*reference))
        if room.min() < -1e-9:
            raise InfeasibleError(
                f"The reference violates the bound of {limits.names[room.argmin()]}, so no "
                "ellipsoid around it is admissible. Move it inwards, or use TrackingMPC."
            )
        moved = self._reach > 0
        return float(np.min(room[moved].clip(min=0) / self._reach[moved], initial=self.terminal.r))
