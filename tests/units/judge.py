"""Solve a family in odd units, and judge each answer in the same model in unit scale.

python tests/units/judge.py [FAMILY ...] [--solves 50000] [--first-seed 0] [--backend admm]
    [--rebuilt solver|method]
"""

import argparse
import warnings
from collections import Counter
from typing import NamedTuple

import composite_families
import conic_families
import cvxpy as cp
import numpy as np
from units import Units

import cvxrestart
from cvxrestart.core.binding import Kernel
from cvxrestart.export.embedding import embed
from cvxrestart.export.example import call_of
from cvxrestart.program import parts_of

FAMILIES = {
    family.__name__: family for family in conic_families.FAMILIES + composite_families.FAMILIES
}
STEPS = 10
# What each status promises of the constraints and of the cost, in unit scale.
ACCURACY = {"optimal": 2e-5, "optimal_inaccurate": 2e-2}
VERDICTS = ("optimal", "infeasible", "unbounded")


class Outcome(NamedTuple):
    grade: str  # "right", "wrong", "no verdict", or "no oracle"
    seed: int
    step: int
    status: str
    detail: str = ""


class AsExported:
    """Solves by the route, and with the cap, that an export in double precision would have."""

    def __init__(self, problem, **options):
        embedded = embed(parts_of(cvxrestart.compile(problem)), {}, options, "double")
        kernel = Kernel(embedded.route.solver.instantiate())
        self._call = call_of(embedded.model, embedded.route, kernel, embedded.options.settings)
        self._theta, self._parameters = embedded.theta, problem.param_dict
        self.is_condensed = embedded.route.is_condensed

    def solve(self, values):
        by_id = {self._parameters[name].id: value for name, value in values.items()}
        return self._call.solve(self._theta.filled(by_id, skip={}))


def solve_sequence(family, seed, condensed=False, **options):
    """The Outcome of each of a sequence of warm solves. With `condensed`, they are those of the
    condensed export, and there are none if the model has no such export."""
    plain, odd = Units(), Units(np.random.default_rng([seed, 1]))
    model, twin = (family(np.random.default_rng([seed, 0]), units) for units in (plain, odd))
    program = (AsExported if condensed else cvxrestart.compile)(twin.problem, **options)
    if condensed and not program.is_condensed:
        return
    rng, last = np.random.default_rng(seed), None
    for step in range(STEPS):
        readings = {}
        for name, value in model.draw(rng, last).items():
            if name in twin.problem.param_dict:
                readings[name] = odd.leaves[name][1].read(value)
                plain.leaves[name][0].value = value
        result, last, value = program.solve(readings), None, None
        if result.status in ACCURACY:
            names = twin.problem.var_dict
            last = {name: odd.leaves[name][1].normalise(result[name]) for name in names}
            value = (result.value - odd.cost_offset) / odd.cost_unit
        grade, detail = _grade(model.problem, result.status, last, value)
        yield Outcome(grade, seed, step, result.status, detail)


def solve_rebuilt(family, seed, **options):
    """The Outcome of each of a sequence of new Problems: one model, in other units every time.

    `options` go to Problem.solve, and name the solver or the method.
    """
    model, rng = family(np.random.default_rng([seed, 0]), Units()), np.random.default_rng(seed)
    for step in range(STEPS):
        numbers, style = model.draw(rng, None), np.random.default_rng([seed, 1])
        for name, parameter in model.problem.param_dict.items():
            parameter.value = numbers[name]
        odd = Units(np.random.default_rng([seed, 2, step]), style, numbers)
        problem = family(np.random.default_rng([seed, 0]), odd).problem
        for name, parameter in problem.param_dict.items():  # those that a family makes itself
            parameter.value = odd.leaves[name][1].read(numbers[name])
        status, answer, value = _solve_quietly(problem, options), None, None
        if status in ACCURACY:
            leaves = problem.var_dict.items()
            answer = {name: odd.leaves[name][1].normalise(leaf.value) for name, leaf in leaves}
            value = (problem.value - odd.cost_offset) / odd.cost_unit
        grade, detail = _grade(model.problem, status, answer, value)
        yield Outcome(grade, seed, step, status, detail)


def _solve_quietly(problem, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(**options)
        except cp.SolverError:
            return "solver_error"
    return problem.status


def _grade(problem, status, answer, value):
    if status not in VERDICTS and answer is None:
        return "no verdict", ""
    want, best = _ask_oracle(problem)
    if answer is None:
        if want in (status, None):
            return "right" if want else "no oracle", ""
        return "wrong", f"it is {want}"
    for name, variable in problem.var_dict.items():
        variable.value = answer[name]
    size = max(1, *(abs(entries).max() / 100 for entries in answer.values()))
    violation = max((np.max(row.violation()) for row in problem.constraints), default=0) / size
    cost = problem.objective.value
    # A feasible point can beat the oracle, or refute its "infeasible"; it cannot cost more.
    excess = 0 if best is None else (cost - best) / max(1, abs(cost))
    misreport = abs(value - cost) / max(1, abs(cost))
    detail = f"violation {violation:.1e}, excess cost {excess:.1e}, value off by {misreport:.1e}"
    if not max(violation, excess, misreport) <= ACCURACY[status]:
        return "wrong", detail
    if status not in VERDICTS:
        return "no verdict", detail
    return "right" if want else "no oracle", detail


def _ask_oracle(problem):
    """A status and a value, or None twice."""
    for solver in ("CLARABEL", "ECOS"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver=solver, warm_start=False)
        except cp.SolverError:
            continue
        if problem.status == "unbounded" and not _is_feasible(problem):
            return "infeasible", np.inf
        if problem.status in VERDICTS:
            return problem.status, problem.value
    return None, None


def _is_feasible(problem):
    """Stock solvers say "unbounded" on a ray of descent alone."""
    return cp.Problem(cp.Minimize(0), problem.constraints).solve(solver="CLARABEL") == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--solves", type=int, default=50_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--backend")
    parser.add_argument("--no-polish", action="store_true")
    parser.add_argument("--rebuilt", choices=["solver", "method"], help="through this keyword")
    parser.add_argument("--condensed", action="store_true", help="by the route of exports")
    arguments = parser.parse_args()
    seeds = -(-arguments.solves // (STEPS * len(arguments.families)))
    options, total = {"backend": arguments.backend, "polish": not arguments.no_polish}, Counter()
    solve = solve_rebuilt if arguments.rebuilt else solve_sequence
    if arguments.rebuilt:
        options[arguments.rebuilt] = "RESTART_FISTA"
    if arguments.condensed:
        options["condensed"] = True
    for name in arguments.families:
        grades, statuses = Counter(), Counter()
        for seed in range(arguments.first_seed, arguments.first_seed + seeds):
            for outcome in solve(FAMILIES[name], seed, **options):
                grades[outcome.grade] += 1
                statuses[outcome.status] += 1
                if outcome.grade in ("wrong", "no verdict"):
                    print(name, *outcome, flush=True)
        print(f"{name}: {dict(grades)} of {dict(statuses)}", flush=True)
        total += grades
    print(f"in all: {dict(total)}")


if __name__ == "__main__":
    main()
