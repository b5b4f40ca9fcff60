"""Formulations that steer to an artificial reference, and so stay feasible for any real one.

Equation numbers are those of P. Krupa, "Implementation of MPC in embedded systems using first
order methods" (2021).
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._frequency import suggest_frequency
from cvxrestart.mpc._modelling import outputs, repeat, within
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.system import LinearSystem


class _Tracker(Controller):
    _infeasibility_advice = (
        "The state is outside the domain of attraction, whatever the reference: lengthen N, or "
        "make the state constraints soft with soft=."
    )

    def _weights(
        self, defaults: tuple[np.ndarray, np.ndarray], **given: ArrayLike | None
    ) -> list[np.ndarray]:
        return [
            default if value is None else checks.weight(name, value, len(default))
            for (name, value), default in zip(given.items(), defaults, strict=True)
        ]

    def _admissible_steady_state(
        self,
        x: cp.Variable,
        u: cp.Variable,
        margin: float,
        waves: tuple[tuple[cp.Variable, cp.Variable], ...] = (),
    ) -> list[cp.Constraint]:
        """(x, u) is at rest, and clears the bounds even with the sine and cosine `waves` on top."""
        margin = checks.positive("margin", margin, or_zero=True)
        limits = self.system._limits.select(self.system._limits.bounded)
        at_rest = x == self._successor(x, u)
        if not len(limits.C):
            return [at_rest]
        inset = np.minimum(margin, (limits.high - limits.low) / 2)
        limits = limits._replace(low=limits.low + inset, high=limits.high - inset)
        room = None
        if waves:
            phasors = [outputs(limits, *wave) for wave in waves]
            room = -sum(
                cp.norm(cp.vstack([part[i] for part in phasors]), axis=0)
                for i in range(phasors[0].shape[0])
            )
        return [at_rest, *within(limits, outputs(limits, x, u), room)]


class TrackingMPC(_Tracker):
    """MPC for tracking (5.42): the prediction ends at a steady state (`xs`, `us`) of its choice.

    `T` and `S` weigh its offset from the reference, and default to N Q and N R. It keeps `margin`
    scaled units from the bounds. See `Controller` for the other keywords.
    """

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike,
        R: ArrayLike,
        T: ArrayLike | None = None,
        S: ArrayLike | None = None,
        *,
        margin: float = 1e-4,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self.T, self.S = self._weights((N * self.Q, N * self.R), T=T, S=S)
        self.xs, self.us = cp.Variable(system.n, name="xs"), cp.Variable(system.m, name="us")
        self._formulate(
            repeat(self.xs, N),
            repeat(self.us, N),
            self._distance(self.xs - self.xr, self.us - self.ur, self.T, self.S),
            [self.x[-1] == self.xs, *self._admissible_steady_state(self.xs, self.us, margin)],
        )


class HarmonicMPC(_Tracker):
    """Harmonic MPC (6.3): the prediction ends on an admissible oscillation of its choice.

    At stage j that is `xe` + Σᵢ `xs[i]` sin(wᵢ (j − N)) + `xc[i]` cos(wᵢ (j − N)), and likewise
    for the input, with wᵢ = (i + 1) `w` for each of the `harmonics` (§6.6). `w` is in radians per
    sample, and by default comes from the frequency response (§6.4).

    `Te` and `Se` weigh the centre's offset from the reference, and default to N Q and N R. `Th`
    and `Sh` weigh the amplitudes, and default to `Te` and `Se`. The oscillation keeps `margin`
    scaled units from the bounds. See `Controller` for the other keywords.
    """

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike,
        R: ArrayLike,
        Te: ArrayLike | None = None,
        Se: ArrayLike | None = None,
        Th: ArrayLike | None = None,
        Sh: ArrayLike | None = None,
        w: float | None = None,
        *,
        harmonics: int = 1,
        margin: float = 1e-4,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self.Te, self.Se = self._weights((N * self.Q, N * self.R), Te=Te, Se=Se)
        self.Th, self.Sh = self._weights((self.Te, self.Se), Th=Th, Sh=Sh)
        self.harmonics = checks.count("harmonics", harmonics)
        if w is None:
            w = suggest_frequency(system, highest=np.pi / 2 / harmonics)
        self.w = checks.positive("w", w, or_zero=True)
        frequencies = self.w * np.arange(1, harmonics + 1)
        if frequencies[-1] > np.pi:
            warnings.warn(
                f"The frequency {frequencies[-1]:.3g} is above π and aliases to a lower one. "
                "w is in radians per sample: multiply radians per second by the sampling time.",
                stacklevel=2,
            )

        self.xe, self.ue = cp.Variable(system.n, name="xe"), cp.Variable(system.m, name="ue")
        self.xs, self.xc = (cp.Variable((harmonics, system.n), name=name) for name in ("xs", "xc"))
        self.us, self.uc = (cp.Variable((harmonics, system.m), name=name) for name in ("us", "uc"))
        waves = (self.xs, self.us), (self.xc, self.uc)
        sin, cos = np.diag(np.sin(frequencies)), np.diag(np.cos(frequencies))
        phase = np.outer(np.arange(-N, 0), frequencies)
        self._formulate(
            repeat(self.xe, N) + np.sin(phase) @ self.xs + np.cos(phase) @ self.xc,
            repeat(self.ue, N) + np.sin(phase) @ self.us + np.cos(phase) @ self.uc,
            self._distance(self.xe - self.xr, self.ue - self.ur, self.Te, self.Se)
            + sum(self._distance(*wave, self.Th, self.Sh) for wave in waves),
            [
                self.x[-1] == self.xe + cp.sum(self.xc, axis=0),
                cos @ self.xs - sin @ self.xc == self.xs @ system.A.T + self.us @ system.B.T,
                sin @ self.xs + cos @ self.xc == self.xc @ system.A.T + self.uc @ system.B.T,
                *self._admissible_steady_state(self.xe, self.ue, margin, waves),
            ],
        )
