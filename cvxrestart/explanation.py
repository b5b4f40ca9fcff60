"""Say what was found in a problem, and why a faster route was not taken."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from cvxrestart.options import parse
from cvxrestart.plugin.method import why_no_shared_template
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import NOT_DPP, placeholders
from cvxrestart.plugin.reuse.outline import NoTemplate
from cvxrestart.plugin.reuse.own import OwnTemplate
from cvxrestart.workspace.select import Analysis


@dataclass(frozen=True, repr=False)
class Explanation:
    structure: str
    backend: str
    horizon: int | None
    facts: tuple[str, ...]
    reasons: tuple[str, ...]  # why a faster route was not taken
    methods: tuple[str, ...] = ()  # in the order in which they are tried

    def __repr__(self) -> str:
        lines = [f"structure: {self.structure}", f"methods:   {', then '.join(self.methods)}"]
        if self.horizon is not None:
            lines.append(f"horizon:   {self.horizon}")
        for title, items in (("found:", self.facts), ("why no faster route:", self.reasons)):
            lines += [title, *(f"  - {item}" for item in items)] if items else []
        return "\n".join(lines)


def explain(problem: cp.Problem, **options: Any) -> Explanation:
    """Analyse a problem without solving it. Its Parameters need no values.

    With the options of a solve, `backend` and `methods` are that solve's.
    """
    parsed = parse(options)
    with placeholders(problem), warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOT_DPP)
        model = Model(problem)
        analysis, facts, reasons = _with_templates(model)
    route = analysis.route_for(parsed)
    backend, methods = route.backend_for(parsed), route.methods_for(parsed)
    facts, reasons = route.facts + facts, route.reasons + reasons
    return Explanation(route.structure, backend, route.horizon, facts, reasons, methods)


def _with_templates(model: Model) -> tuple[Analysis, tuple[str, ...], tuple[str, ...]]:
    """The analysis that repeated solves use, with facts and reasons on what they compile again."""
    if not model.reusable:
        try:
            analysis = OwnTemplate(model.problem).narrowed.analysis
        except NoTemplate as refusal:
            reason = (
                f"the model is not DPP, and is compiled at every solve: no template, as {refusal}"
            )
            return model.compiled.analysis, (), (reason,)
        return analysis, ("the model is not DPP; method= and compile use a template of it",), ()
    reasons: tuple[str, ...] = ()
    if not (model.loadable and model.placed):
        reasons += ("complex, sparse or structured leaves pass through CVXPY at every solve",)
    if why := why_no_shared_template(model.solver, model.problem):
        reasons += (f"no template if it is built anew for each solve, as {why}",)
    return model.compiled.analysis, (), reasons
