"""Formulations that steer to an artificial reference, and so stay feasible for any real one.

Equation numbers are those of P. Krupa, "Implementation of MPC in embedded systems using first
order methods" (2021).
"""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxrestart import checks
from cvxrestart.mpc._attributes import Fixed, TunedWeight
from cvxrestart.mpc._frequency import suggest_frequency
from cvxrestart.mpc._goals import Goal
from cvxrestart.mpc._harmonics import HarmonicFitter, harmonic_basis, move_gains
from cvxrestart.mpc._model import Centre, Model
from cvxrestart.mpc._modelling import as_row, combination, within
from cvxrestart.mpc._tuning import Tuning
from cvxrestart.mpc._version import Instance
from cvxrestart.mpc._weights import Weights, derived_weight, given_weight
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.system import LinearSystem

# Several harmonics need a variable for each amplitude. With no cost it would have no unique value,
# which slows a solve a hundredfold. It gets this share of the largest weight.
_SHARE_FOR_AMPLITUDES = 1e-6


class _Tracker(Controller):
    _terminal_advice = (
        "The state may be outside the domain of attraction, whatever the reference: lengthen N."
    )

    def _offset_weights(
        self,
        system: LinearSystem,
        given: dict[str, Any],
        names: tuple[str, str],
        factor: float,
        sources: list[Any],
    ) -> Weights:
        """The weights `names` on a state and an input, by default multiples of the `sources`.

        A third source weighs outputs. It passes to the first name with a "y" added, unless that
        weight is given. One that is given in the size of the outputs weighs those instead.
        """
        (of_x, of_u), (x_source, u_source, y_source) = names, sources
        weights = {of_x: derived_weight(of_x, factor, x_source)}
        weights[of_u] = derived_weight(of_u, factor, u_source)
        if y_source is not None:
            weights[f"{of_x}y"] = derived_weight(of_x, factor, y_source)
        if given[of_u] is not None:
            weights[of_u] = given_weight(of_u, given[of_u], system.u_scale)
        if given[of_x] is not None:
            weighs_outputs = np.shape(given[of_x])[:1] == (system.p,) != (system.n,)
            name = f"{of_x}y" if weighs_outputs and y_source is not None else of_x
            for other in weights.keys() - {of_u}:
                weights[other] = derived_weight(of_x, 0, weights[other])
            weights[name] = given_weight(of_x, given[of_x], weights[name].scale)
        return weights

    def _penalise_offset(
        self, model: Model, names: tuple[str, str], x: cp.Expression, u: cp.Expression
    ) -> None:
        model.penalise(names[0], x)
        model.penalise(names[1], u)
        model.penalise(f"{names[0]}y", model.outputs(x, u))

    def _require_admissible(
        self, model: Model, x: cp.Expression, u: cp.Expression, swing: cp.Expression | None = None
    ) -> None:
        """(x, u) is at rest, and clears the bounds even if each row swings this far about it."""
        d = model.lasting_disturbance()
        model.constraints.append(x == model.successor(x, u, d))
        rows = model.tuning.bounded
        if rows.any():
            centre = model.limited(model.system._limits.select(rows), x, u, d)
            sides = model.tuning.sides(rows, steady=True)
            model.constraints += within(sides, centre, None if swing is None else -swing)


class TrackingMPC(_Tracker):
    """MPC for tracking (5.42): the prediction ends at a steady state (`xs`, `us`) of its choice.

    `T` and `S` weigh its offset from the reference, and default to N times the stage weights. It
    keeps `margin` scaled units from the bounds. See `Controller` for the other keywords.
    """

    T, S = TunedWeight(), TunedWeight()

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        T: ArrayLike | None = None,
        S: ArrayLike | None = None,
        *,
        margin: float = 1e-4,
        **options: Any,
    ) -> None:
        super().__init__(system, N, Q, R, **options)
        self._margin = checks.positive("margin", margin, or_zero=True)
        self.xs, self.us = cp.Variable(system.n, name="xs"), cp.Variable(system.m, name="us")
        self._declare(T=T, S=S)
        self._warn_if_pinned(freedom=system.m)

    def _own_weights(self, system: LinearSystem, given: dict[str, Any], stage: Weights) -> Weights:
        sources = [stage["Q"], stage["R"], stage.get("Qy")]
        return self._offset_weights(system, given, ("T", "S"), self.N, sources)

    def _formulate(self, model: Model) -> None:
        xs, us, N = self.xs, self.us, self.N
        if model.preview:
            # The stages follow the preview itself. The constraints are the same as without one.
            x, u, y = model.previews(model.system.x_op, model.system.u_op)
            model.penalise("T", xs - x[N])
            model.penalise("S", us - u[N])
            model.penalise("Ty", model.outputs(xs, us) - y[N])
            model.penalise_stages((x, u, y))
        else:
            self._penalise_offset(model, ("T", "S"), xs - self.xr, us - self.ur)
            ones = np.ones((N, 1))
            model.penalise_stages(None, (Centre(ones, as_row(xs)), Centre(ones, as_row(us))))
        model.constraints.append(self.x[-1] == xs)
        self._require_admissible(model, xs, us)
        # The move onto the steady input counts too, so that the shifted plan stays a candidate.
        model.penalise("Rdu", model.moves)
        model.penalise("Rdu", as_row(self.u[-1]), Centre(np.ones((1, 1)), as_row(us)))
        model.limit_moves(us - self.u[-1])


class HarmonicMPC(_Tracker):
    """Harmonic MPC (6.3): the prediction ends on an admissible oscillation of its choice.

    At stage j that is `xe` + Σᵢ `xs[i]` sin(wᵢ (j − N)) + `xc[i]` cos(wᵢ (j − N)), and likewise
    for the input, with wᵢ = (i + 1) `w` for each of the `harmonics` (§6.6). `w` is in radians per
    sample, and by default comes from the frequency response (§6.4).

    `Te` and `Se` weigh the centre's offset from the reference, and default to N times the stage
    weights. `Th` and `Sh` weigh the amplitudes, or their offset from those that fit a preview, and
    default to `Te` and `Se`. The oscillation keeps `margin` scaled units from the bounds. See
    `Controller` for the other keywords.
    """

    Te, Se, Th, Sh = TunedWeight(), TunedWeight(), TunedWeight(), TunedWeight()
    w, harmonics = Fixed(), Fixed()

    def __init__(
        self,
        system: LinearSystem,
        N: int,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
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
        self._margin = checks.positive("margin", margin, or_zero=True)
        self.harmonics = checks.count("harmonics", harmonics)
        if w is None:
            w = suggest_frequency(system, highest=np.pi / 2 / harmonics)
        self.w = checks.positive("w", w, or_zero=True)
        self._frequencies = self.w * np.arange(1, harmonics + 1)
        if self._frequencies[-1] > np.pi:
            checks.warn(
                f"The frequency {self._frequencies[-1]:.3g} is above π and aliases to a lower one. "
                "w is in radians per sample: multiply radians per second by the sampling time."
            )
        # A fit needs a row for each coefficient, even beyond the horizon.
        self._preview_rows = max(self.N, 2 * harmonics + 1) + 1
        self._fitter: HarmonicFitter | None = None

        self.xe, self.ue = cp.Variable(system.n, name="xe"), cp.Variable(system.m, name="ue")
        self.xs, self.xc = (cp.Variable((harmonics, system.n), name=name) for name in ("xs", "xc"))
        self.us, self.uc = (cp.Variable((harmonics, system.m), name=name) for name in ("us", "uc"))
        self._declare(Te=Te, Se=Se, Th=Th, Sh=Sh)
        self._warn_if_pinned(freedom=(2 * harmonics + 1) * system.m)

    def _own_weights(self, system: LinearSystem, given: dict[str, Any], stage: Weights) -> Weights:
        sources = [stage["Q"], stage["R"], stage.get("Qy")]
        weights = self._offset_weights(system, given, ("Te", "Se"), self.N, sources)
        sources = [weights["Te"], weights["Se"], weights.get("Tey")]
        return weights | self._offset_weights(system, given, ("Th", "Sh"), 1, sources)

    def _formulate(self, model: Model) -> None:
        system, N = model.system, self.N
        x_waves, u_waves = cp.vstack([self.xs, self.xc]), cp.vstack([self.us, self.uc])
        x_offsets, u_offsets, left_over = x_waves, u_waves, None
        if model.preview:
            x_offsets = x_waves - model.parameter("x_waves", np.zeros(x_waves.shape))
            u_offsets = u_waves - model.parameter("u_waves", np.zeros(u_waves.shape))
            left_over = model.previews(np.zeros(system.n), np.zeros(system.m))
        self._penalise_offset(model, ("Te", "Se"), self.xe - self.xr, self.ue - self.ur)
        self._penalise_offset(model, ("Th", "Sh"), x_offsets, u_offsets)
        basis = harmonic_basis(self._frequencies, np.arange(-N, 0))
        x_all, u_all = cp.vstack([as_row(self.xe), x_waves]), cp.vstack([as_row(self.ue), u_waves])
        model.penalise_stages(left_over, (Centre(basis, x_all), Centre(basis, u_all)))

        sin, cos = np.diag(np.sin(self._frequencies)), np.diag(np.cos(self._frequencies))
        model.constraints += [
            self.x[-1] == self.xe + cp.sum(self.xc, axis=0),
            cos @ self.xs - sin @ self.xc == model.response(self.xs, self.us),
            sin @ self.xs + cos @ self.xc == model.response(self.xc, self.uc),
        ]
        swing, rows = None, model.tuning.bounded
        if rows.any():
            limits = system._limits.select(rows)
            swing = self._swing(
                model, "amplitudes", combination(limits.C, limits.D, x_waves, u_waves)
            )
        self._require_admissible(model, self.xe, self.ue, swing)
        self._formulate_moves(model, u_all, u_offsets)

    def _formulate_moves(self, model: Model, u_all: cp.Expression, offsets: cp.Expression) -> None:
        """Moves cost what they differ from the oscillation's, which must keep their bounds too."""
        N = self.N
        basis = harmonic_basis(self._frequencies, np.arange(-N - 1, 1))
        model.penalise("Rdu", model.moves, Centre(np.diff(basis[:-1], axis=0), u_all))
        model.penalise("Rdu", as_row(self.u[-1]), Centre(basis[-2:-1], u_all))
        gains = np.diag(np.tile(move_gains(self._frequencies), 2))
        model.penalise("Rdu", np.sqrt(N) * gains @ offsets)

        model.limit_moves(self.ue + cp.sum(self.uc, axis=0) - self.u[-1])
        allowed = model.tuning.move_side("swing")
        if allowed.present.any():
            moves = gains @ u_all[1:] @ np.diag(model.system.u_scale)[:, allowed.present]
            swing = self._swing(model, "move_amplitudes", moves)
            model.constraints.append(swing <= allowed.select(allowed.present).bound)

    def _swing(self, model: Model, name: str, waves: cp.Expression) -> cp.Expression:
        """By column of `waves`, whose rows are the sines and then the cosines: the sum of the
        harmonics' amplitudes, or a bound on it."""
        count = self.harmonics
        phasors = [cp.vstack([waves[i], waves[count + i]]) for i in range(count)]
        if count == 1:
            return cp.norm(phasors[0], axis=0)
        amplitudes = cp.Variable((count, waves.shape[1]), name=name)
        model.constraints += [cp.SOC(amplitudes[i], phasors[i], axis=0) for i in range(count)]
        wanted = (
            model.parameter(f"{name}_wanted", np.zeros(amplitudes.shape)) if model.preview else 0
        )
        largest = max(weight.matrix.max() for weight in model.tuning.weights.values())
        model.cost += _SHARE_FOR_AMPLITUDES * largest * cp.sum_squares(amplitudes - wanted)
        return cp.sum(amplitudes, axis=0)

    def _fitter_for(self, tuning: Tuning) -> HarmonicFitter:
        return HarmonicFitter(tuning, self._frequencies, self.N, self._preview_rows)

    def _complete(self, instance: Instance, goal: Goal | None) -> None:
        if not (goal and goal.path):
            return
        if self._fitter is None or self._fitter.tuning is not self._tuning:
            self._fitter = self._fitter_for(self._tuning)
        (coefficients, z, y), n = self._fitter(goal.path), len(goal.x)
        instance |= {"xr": coefficients[0, :n], "ur": coefficients[0, n:]}
        instance |= {"x_waves": coefficients[1:, :n], "u_waves": coefficients[1:, n:]}
        instance |= {"x_preview": z[:, :n], "u_preview": z[:, n:], "y_preview": y}
        if self.harmonics > 1:
            of_limits, of_moves = self._fitter.allowances(coefficients)
            instance |= {"amplitudes_wanted": of_limits, "move_amplitudes_wanted": of_moves}
