"""The solver that CVXPY calls for `solver=`."""

from __future__ import annotations

import sys
import threading
import time
from functools import cached_property
from typing import Any

import cvxpy.settings as s
import numpy as np
from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, PowCone3D, PowConeND, Zero
from cvxpy.error import SolverError
from cvxpy.problems.problem import Cache, Problem
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.canonical import Canonical

from cvxrestart.core.binding import Inputs
from cvxrestart.engine import Engine
from cvxrestart.limits import require_size
from cvxrestart.plugin.canonical import read
from cvxrestart.plugin.edges import Edges, domain_cones
from cvxrestart.plugin.expressions import count_unknowns
from cvxrestart.plugin.overrides import exclusively
from cvxrestart.plugin.parameters import make_inputs
from cvxrestart.plugin.reuse import cache
from cvxrestart.plugin.reuse.pattern import PatternForm, pattern_key, pattern_numbers
from cvxrestart.result import ANSWERED, Result, canonical_duals, canonical_value
from cvxrestart.workspace.select import Analysis

BACKEND_OF = {"RESTART_FISTA": "auto", "RESTART_ADMM": "admm", "RESTART_EADMM": "eadmm"}
_REFUSED_CONES = {PSD: "semidefinite", PowCone3D: "power", PowConeND: "power"}
# CVXPY 1.8 never asks a solver whether it takes a problem, so there we claim to take everything,
# and refuse in `apply` with our own words.
IS_ASKED = hasattr(ConicSolver, "can_solve")
_THETA = "theta"  # its key in the problem data
_COMPILING = threading.local()
_CITATION = """@phdthesis{krupa2021,
  author = {Pablo Krupa},
  title = {Implementation of {MPC} in embedded systems using first order methods},
  school = {Universidad de Sevilla},
  year = {2021}
}"""


class Kept:
    """A cache on one of CVXPY's objects, which a copy or a pickle of that object leaves behind."""

    def __init__(self, value: Any = None) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Kept:
        """CVXPY renumbers the leaves of a deep copy, but not in what it has compiled from them."""
        for copied in memo.values():
            if isinstance(copied, Cache):
                copied.invalidate()
            elif isinstance(copied, Canonical):
                for name in [name for name in vars(copied) if name.endswith("canonical_form")]:
                    delattr(copied, name)
        return Kept()


class Compiled:
    """What we know of one cone program, whatever its parameters are."""

    def __init__(self, cone_program: Any) -> None:
        _require_supported(
            cone_program.is_mixed_integer(), {type(c) for c in cone_program.constraints}
        )
        require_size(cone_program.x.size + cone_program.constr_size)
        self.cone_program = cone_program
        self.problem, self.hints = read(cone_program)
        ends = np.cumsum([c.size for c in cone_program.constraints], dtype=int).tolist()
        self._dual_rows = [
            (c.id, end - 1 if c.size == 1 else slice(end - c.size, end))
            for c, end in zip(cone_program.constraints, ends, strict=True)
        ]

    @classmethod
    def of(cls, cone_program: Any) -> Compiled:
        kept = cone_program.__dict__.setdefault("_cvxrestart", Kept())
        kept.value = kept.value or cls(cone_program)
        return kept.value

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.problem, self.hints)

    @cached_property
    def domain_cones(self) -> np.ndarray:
        return domain_cones(self.cone_program)

    @cached_property
    def edges(self) -> Edges | None:
        """For answers that go into the Variables, where CVXPY evaluates the atoms on them."""
        return Edges.of(self.problem, self.domain_cones)

    @cached_property
    def _inputs(self) -> Inputs:
        return make_inputs(self.cone_program, self.problem)

    def theta(self) -> np.ndarray:
        """A copy of the values that the cone program's Parameters have now."""
        self._inputs.load()
        return self._inputs.theta.copy()

    def solve_by_pattern(self, name: str, options: dict[str, Any]) -> Result | None:
        """On the analysis of earlier cone programs, if it has no Parameters and none of its own."""
        if self.problem.slots > 1 or "analysis" in vars(self) or not cache.is_on():
            return None
        problem, cones = self.problem, self.domain_cones
        served = cache.solve_from_history(
            (name, pattern_key(problem, cones)),
            pattern_numbers(problem),
            lambda _: PatternForm(problem, self.hints, cones),
            options,
        )
        return served[1] if served else None

    def split_duals(self, y: np.ndarray) -> dict[int, Any]:
        return {
            key: y.item(rows) if type(rows) is int else y[rows] for key, rows in self._dual_rows
        }

    def solution(self, result: Result, setup_time: float = 0.0) -> Solution:
        """The answer as CVXPY's reductions expect it from a solver."""
        primal, y = {}, canonical_duals(result)
        if result.status in ANSWERED:
            primal = {self.cone_program.x.id: result._answer[result._source.decoder.variables]}
        duals = {} if y is None else self.split_duals(y)
        return Solution(
            result.status, canonical_value(result), primal, duals, statistics(result, setup_time)
        )


def shared_engine(compiled: Compiled, name: str, solver_cache: dict[Any, Any]) -> Engine:
    """The workspace that a problem's solves share, kept in its solver cache."""
    kept = solver_cache.setdefault(name, Kept())
    if not kept.value or kept.value[0] is not compiled:
        kept.value = compiled, Engine(compiled.analysis)
    return kept.value[1]


def statistics(result: Result, setup_time: float) -> dict[str, Any]:
    return {
        s.SOLVE_TIME: result.solve_time,
        s.SETUP_TIME: setup_time,
        s.NUM_ITERS: result.iterations,
        s.EXTRA_STATS: result,
    }


def is_dpp(problem: Problem) -> bool:
    """By either of the sets of rules that `can_solve` chooses from."""
    with exclusively():
        return (IS_ASKED and problem.is_dpp("dcp", quad_form_dpp="qp")) or problem.is_dpp()


def _require_supported(mixed_integer: bool, cones: Any) -> None:
    if mixed_integer:
        raise SolverError(
            "The problem has integer or boolean variables, and cvxrestart solves continuous "
            "problems only. Use a mixed-integer solver: HIGHS if it is linear, or SCIP."
        )
    for cone in cones:
        if cone in _REFUSED_CONES:
            raise SolverError(
                f"The problem needs a {_REFUSED_CONES[cone]} cone ({cone.__name__}), and "
                "cvxrestart solves LPs, QPs and SOCPs only. Use CLARABEL or SCS."
            )


class RestartSolver(ConicSolver):
    MIP_CAPABLE = not IS_ASKED
    SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, ExpCone, *([] if IS_ASKED else _REFUSED_CONES)]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name

    @property
    def BOUNDED_VARIABLES(self) -> bool:
        """No. This question is the last chance to refuse a problem before CVXPY 1.8 expands it."""
        problem = None if IS_ASKED else sys._getframe(1).f_locals.get("problem")
        if isinstance(problem, Problem):
            require_size(count_unknowns(problem))
        return False

    def name(self) -> str:
        return self._name

    def import_solver(self) -> None:
        """The core came with this module."""

    def supports_quad_obj(self) -> bool:
        """Yes, except once after `can_solve` has met a problem that needs the usual DPP rules."""
        return not vars(_COMPILING).pop("needs_usual_rules", False)

    def cite(self, data: Any) -> str:
        return _CITATION

    def can_solve(self, problem_form: Any) -> bool:
        cones = problem_form.cones(quad_obj=problem_form.has_quadratic_objective())
        _require_supported(problem_form.is_mixed_integer(), cones)
        require_size(count_unknowns(problem_form._problem))
        vars(_COMPILING).clear()
        able, problem = super().can_solve(problem_form), problem_form._problem
        # CVXPY 1.9 next picks its DPP rules by `supports_quad_obj`. Those for quadratic solvers
        # refuse quad_form(x - reference, Q), and would have it compiled again at every solve.
        if able and not problem.is_dpp("dcp", quad_form_dpp="qp"):
            _COMPILING.needs_usual_rules = problem.is_dpp()
        return able

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Fix the Parameters' values. The core applies them itself, so no matrix is built here."""
        compiled = Compiled.of(problem)
        try:
            return {s.PARAM_PROB: problem, _THETA: compiled.theta()}, {}
        except Exception as refusal:  # compiling needs no values, so only a solve may object
            return {s.PARAM_PROB: problem, _THETA: refusal}, {}

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Solution:
        start = time.perf_counter()
        compiled = Compiled.of(data[s.PARAM_PROB])
        options = solver_options(self._name, solver_opts)
        options |= {"warm_start": warm_start, "verbose": verbose}
        if warm_start and (result := compiled.solve_by_pattern(self._name, options)) is not None:
            return compiled.solution(result, time.perf_counter() - start - result.solve_time)
        engine = shared_engine(compiled, self._name, {} if solver_cache is None else solver_cache)
        plan = engine.plan(options)
        if isinstance(data[_THETA], Exception):
            raise data[_THETA]
        setup_time = time.perf_counter() - start
        result = engine.solve(plan, data[_THETA])
        if compiled.edges:
            compiled.edges.move_inside(result)
        return compiled.solution(result, setup_time)

    def invert(self, solution: Solution, inverse_data: Any) -> Solution:
        return solution.copy()


def solver_options(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options that a solver's name stands for, with those that the user gave."""
    options = {key: value for key, value in given.items() if key != "use_quad_obj"}
    implied = BACKEND_OF[name]
    if implied != "auto" and options.setdefault("backend", implied) != implied:
        raise ValueError(
            f"{name} means backend={implied!r}, not {options['backend']!r}. To choose the backend, "
            "use RESTART_FISTA."
        )
    return options
