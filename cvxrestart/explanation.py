"""Say what was found in a problem, and why a faster route was not taken."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from cvxrestart.options import parse
from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import NOT_DPP, placeholders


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
    route = model.compiled.analysis.route_for(parsed)
    reasons = route.reasons
    if not model.reusable:
        reasons += ("the model is not DPP, so CVXPY compiles it again at every solve",)
    elif not (model.loadable and model.placed):
        reasons += ("complex, sparse or structured leaves pass through CVXPY at every solve",)
    backend, methods = route.backend_for(parsed), route.methods_for(parsed)
    return Explanation(route.structure, backend, route.horizon, route.facts, reasons, methods)
