"""Analyse a problem once, and choose its route for the options of a solve."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from cvxpy.error import SolverError

from cvxrestart.core.layout import Record, constant
from cvxrestart.detect.chain import BORDER
from cvxrestart.detect.naming import name_structure
from cvxrestart.detect.rotated import RotatedCones
from cvxrestart.detect.sets import ConeKind, SetProblem, collect_sets
from cvxrestart.detect.stages import Stages, find_stages
from cvxrestart.detect.terms.model import recognise
from cvxrestart.options import Options
from cvxrestart.presolve.mismatch import Mismatch
from cvxrestart.presolve.problem import ConeProblem, Hints
from cvxrestart.presolve.reduction import Reduction
from cvxrestart.presolve.sparse import row_numbers
from cvxrestart.presolve.unlift import fix_variables, unlift
from cvxrestart.workspace import terms_route
from cvxrestart.workspace.conic import lay_out_solver, recover_duals
from cvxrestart.workspace.route import Route


class Analysis:
    """The routes of one problem. Each is built when first asked for, and holds no workspace."""

    def __init__(self, problem: ConeProblem, hints: Hints) -> None:
        self.problem, self._hints = problem, hints
        self._routes: dict[tuple[str, bool], Route] = {}
        self._composite = recognise(problem)
        if problem.exp and isinstance(self._composite, Mismatch):
            raise SolverError(
                "The problem needs exponential cones, which cvxrestart takes only as the logistic "
                f"loss of a composite problem ({self._composite.reason}). Use CLARABEL or SCS."
            )

    def route_for(self, options: Options, compact: bool = False) -> Route:
        """The route of a solve. An option that only hints at a backend never makes it fail."""
        backend = options.backend
        if options.backend_is_implied and self.problem.exp:
            backend = "auto"
        return self.route(backend, options.published, compact)

    def route(self, backend: str = "auto", published: bool = False, compact: bool = False) -> Route:
        """Raises SolverError if the backend does not fit. `compact` trades speed for memory."""
        if backend == "eadmm":
            kind = "extended"
        elif backend != "admm" and not isinstance(self._composite, Mismatch):
            kind = "composite"
        elif published:
            kind = "thesis admm" if backend == "admm" else "thesis fista"
        elif compact and backend == "admm":
            kind = "admm"
        else:
            kind = "conic"
        return self._route(kind, compact)

    def condensed(self, max_active: int | None = None) -> Route | Mismatch:
        """The route for embedded code, with all that the matrices decide computed ahead."""
        from cvxrestart.workspace.condensed import condensed_route

        if self.problem.exp:
            return Mismatch("it has a logistic loss")
        return condensed_route(*self._presolved(), max_active)

    def fallback(self, route: Route) -> Route | None:
        """The route to try when this one ends without a verdict."""
        if route.is_conic or self.problem.exp:
            return None
        return self._route("conic", compact=False)

    @cached_property
    def rotated_cones(self) -> RotatedCones:
        return RotatedCones(self.problem)

    def boosted_route(self, options: Options, boosts: np.ndarray) -> Route:
        """A new route, on which the rotated cones have these boosts."""
        problem, way_back = self.rotated_cones.boosted(boosts)
        route = Analysis(problem, self._hints).route_for(options)
        of_gradient = None if route.gradient_duals is None else way_back @ route.gradient_duals
        return replace(route, duals=way_back @ route.duals, gradient_duals=of_gradient)

    def _route(self, kind: str, compact: bool) -> Route:
        if (kind, compact) not in self._routes:
            self._routes[kind, compact] = self._build(kind, compact)
        return self._routes[kind, compact]

    def _build(self, kind: str, compact: bool) -> Route:
        if kind == "composite":
            assert not isinstance(self._composite, Mismatch)
            return terms_route.build(self._composite, self.problem)
        if self.problem.exp:
            raise SolverError(
                "A logistic loss is solved by FISTA on the composite problem only. Use "
                "solver='RESTART_FISTA' without backend= or published=, or CLARABEL."
            )
        if kind == "extended":
            return self._extended_route(compact)
        reduction, problem, stages = self._presolved(cover=kind == "thesis admm")
        if kind == "thesis fista":
            _require_box_and_diagonal(problem)
        # Embedded code has one first-order method, and spends no memory on another.
        runs_admm = kind in ("admm", "thesis admm") or _default_backend(problem, stages) == "admm"
        if compact and not runs_admm:
            return self._conic_route(reduction, problem, stages, compact, absent=True)
        depth = 0 if kind == "thesis admm" else constant("CR_ANDERSON_DEPTH")
        return self._conic_route(reduction, problem, stages, compact, depth=depth)

    def _presolved(self, *, cover: bool = False) -> tuple[Reduction, SetProblem, Stages | None]:
        reduction = fix_variables(self._unlifted)
        stages = None
        if isinstance(self._stages, Stages):
            stages = self._stages.of(np.searchsorted(self._unlifted.columns, reduction.columns))
        precedence = stages.precedence if stages else None
        problem = collect_sets(reduction.problem, cover=cover, precedence=precedence)
        return reduction, problem, stages

    @cached_property
    def _unlifted(self) -> Reduction:
        return unlift(self.problem, self._hints.lifted)

    @cached_property
    def _stages(self) -> Stages | Mismatch:
        reduction, hints = self._unlifted, self._hints
        original = np.concatenate([np.arange(len(hints.lifted)), reduction.copy_of])
        columns = original[reduction.columns]
        hints = Hints(
            hints.lifted[columns],
            hints.variable[columns],
            hints.constraint[reduction.rows],
            hints.parameter,
        )
        return find_stages(reduction.problem, hints)

    def _extended_route(self, compact: bool) -> Route:
        from cvxrestart.detect.tracking import split_in_three

        usual = self.route()
        if usual.structure == "mpc_tracking" and isinstance(self._stages, Stages):
            blocks = split_in_three(self._unlifted, self._stages)
        else:
            blocks = Mismatch(f"its structure is {usual.structure!r}")
        if isinstance(blocks, Mismatch):
            raise SolverError(
                "The extended ADMM solves MPC for tracking, with an artificial steady state, and "
                f"does not fit this problem: {blocks.reason}. Use solver='RESTART_FISTA' or "
                "'RESTART_ADMM'."
            )
        return self._conic_route(
            blocks.reduction, blocks.problem, blocks.stages, compact,
            deviations=blocks.deviations, deviation_rows=blocks.deviation_rows, stiff=blocks.stiff,
        )  # fmt: skip

    def _conic_route(
        self,
        reduction: Reduction,
        problem: SetProblem,
        stages: Stages | None,
        compact: bool,
        **admm: Any,
    ) -> Route:
        backend = _default_backend(problem, stages)
        solver = lay_out_solver(
            self.problem, reduction, problem, stages, backend, compact=compact, **admm
        )
        duals, gradient_duals = recover_duals(self.problem, reduction, problem)
        structure, reasons = "composite", []
        if isinstance(self._composite, Mismatch):
            structure = name_structure(problem, stages) if stages else "general"
            if isinstance(self._stages, Mismatch):
                reasons.append(f"not banded MPC: {self._stages.reason}")
                reasons.append(f"not composite: {self._composite.reason}")
        if backend == "admm":
            reasons.append(
                f"no dual FISTA: {_flat_variables(problem)} variables have no quadratic cost"
            )
        if solver["problem"]["matrix_slots"]:
            reasons.append("Parameters feed a matrix, so a solve that changes them factors again")
        elif backend == "fista" and self.problem.slots > 1 and not solver["hessian"]["eager"]:
            reasons.append("too many rows for the whole dual Hessian; its columns come as needed")
        return Route(
            solver,
            duals=duals,
            structure=structure,
            backend=backend,
            horizon=stages.horizon if stages else None,
            facts=_facts(self.problem, problem, stages, solver["kkt"]["pattern"]),
            reasons=tuple(reasons),
            gradient_duals=gradient_duals,
        )


def _flat_variables(problem: SetProblem) -> int:
    P = problem.P.pattern
    return P.shape[0] - int(np.sum(P.indices == row_numbers(P)))


def _default_backend(problem: SetProblem, stages: Stages | None) -> str:
    return "fista" if stages or not _flat_variables(problem) else "admm"


def _require_box_and_diagonal(problem: SetProblem) -> None:
    P, reason = problem.P.pattern, ""
    if P.nnz != P.shape[0] or (P.indices != row_numbers(P)).any():
        reason = "its weights are not diagonal and positive"
    elif problem.C.pattern.nnz > len(np.unique(problem.variable)):
        reason = "it has constraints other than one pair of bounds on each variable"
    if reason:
        raise SolverError(
            f"The thesis's dual FISTA (published=True) does not fit this problem: {reason}. "
            "Drop published=, or use backend='admm'."
        )


def _facts(
    original: ConeProblem, problem: SetProblem, stages: Stages | None, pattern: Record
) -> tuple[str, ...]:
    equalities, variables = problem.G.shape
    balls, pairs = np.sum(problem.cone_kind != ConeKind.CONE), np.sum(problem.paired)
    sets = {
        "equalities": equalities,
        "bounds": len(problem.variable),
        "other intervals": problem.has_side[0, len(problem.variable) : problem.intervals].sum(),
        "cones": len(problem.cone_kind) - balls - pairs,
        "pairs of cones": pairs,
        "balls": balls,
    }
    facts = [
        f"{variables} variables are left of CVXPY's {original.variables}",
        ", ".join(f"{name}: {count}" for name, count in sets.items() if count) or "no constraints",
        f"{'banded' if pattern['banded'] else 'sparse'} factor of {pattern['entries']} entries",
    ]
    if stages:
        border = np.sum(stages.level == BORDER)
        shape = f"{stages.horizon} steps of {stages.states} equalities"
        facts.insert(0, shape + (f", and a border of {border} variables" if border else ""))
    return tuple(facts)
