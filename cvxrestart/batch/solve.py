"""`Program.solve_batch`: make the jobs of a batch, and collect their answers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxrestart.batch.jobs import CoreJob, LoopJob
from cvxrestart.batch.results import BatchResult, CoreAnswers, LoopAnswers
from cvxrestart.batch.schedule import Schedule
from cvxrestart.batch.sweep import Sweep, split
from cvxrestart.batch.theta import Theta
from cvxrestart.core.binding import STATUSES
from cvxrestart.options import Options, parse
from cvxrestart.parts import ProgramParts
from cvxrestart.plugin.overrides import GivenValues
from cvxrestart.result import UNDECIDED
from cvxrestart.workspace.route import Route

_IS_UNDECIDED = np.array([status in UNDECIDED for status in STATUSES])


def solve_batch(
    program: ProgramParts, values: Mapping[Any, Any], options: dict[str, Any], *where: Any
) -> BatchResult:
    """`values` is keyed by Parameter, and `where` holds the fields of a Schedule."""
    schedule = Schedule(*where)
    parsed, sweep, model = parse(options), split(values), program.model
    if model.direct:
        return BatchResult(model, _in_the_core(program, sweep, parsed, schedule))
    return BatchResult(model, _through_cvxpy(program, sweep, options, schedule))


def _in_the_core(
    program: ProgramParts, sweep: Sweep, options: Options, schedule: Schedule
) -> CoreAnswers:
    analysis, theta = program.model.compiled.analysis, Theta(program.inputs, program.given)
    sweep = _with_callbacks(sweep, program.given)
    columns, rows = theta.rows(sweep.swept)
    shared = theta.filled(sweep.shared, skip=sweep.swept)
    answers = CoreAnswers(program.model, shared, columns, rows)

    def attempt(route: Route, items: np.ndarray) -> None:
        idle = program.idle_kernels.setdefault(id(route), [])
        width = route.duals.shape[1] - len(shared)
        job = CoreJob(
            route.solver, options.settings, options.time_limit, width, shared, columns, idle
        )
        cuts = schedule.cut(items)
        chunks = ((rows[cut], answers.packed[cut], answers.seconds[cut]) for cut in cuts)
        answers.add(route, cuts, schedule.run(job, chunks, len(items)))

    route = analysis.route_for(options)
    attempt(route, np.arange(sweep.count))
    undecided = np.flatnonzero(_IS_UNDECIDED[answers.infos["status"]])
    if len(undecided) and (fallback := analysis.fallback(route)):
        attempt(fallback, undecided)
    return answers


def _with_callbacks(sweep: Sweep, given: GivenValues) -> Sweep:
    """A callback may read any Parameter, so it is called for each item, and here."""
    stacks = {p.id: np.empty((sweep.count, *p.shape)) for p in given.callbacks}
    for item in range(sweep.count if stacks else 0):
        try:
            computed = given.computed(sweep.item(item))
        except ValueError as error:
            raise ValueError(f"Item {item}: {error}") from error
        for key, value in computed.items():
            stacks[key][item] = value
    shared = {key: value for key, value in sweep.shared.items() if key not in stacks}
    return Sweep(sweep.count, shared, sweep.swept | stacks)


def _through_cvxpy(
    program: ProgramParts, sweep: Sweep, options: dict[str, Any], schedule: Schedule
) -> LoopAnswers:
    held = program.held_values()
    job = LoopJob(program.program_type, program.model.problem, options | program.model.keywords)
    cuts = schedule.cut(np.arange(sweep.count))
    chunks = ((cut[0], [held | sweep.item(item) for item in cut]) for cut in cuts)
    return LoopAnswers(cuts, schedule.run(job, chunks, sweep.count))
