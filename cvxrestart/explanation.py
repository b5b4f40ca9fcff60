"""Say what was found in a problem, and why a faster route was not taken."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import cvxpy as cp

from cvxrestart.plugin.model import Model
from cvxrestart.plugin.overrides import NOT_DPP, placeholders


@dataclass(frozen=True, repr=False)
class Explanation:
    structure: str
    backend: str
    horizon: int | None
    facts: tuple[str, ...]
    reasons: tuple[str, ...]  # why a faster route was not taken

    def __repr__(self) -> str:
        lines = [f"structure: {self.structure}", f"backend:   {self.backend}"]
        if self.horizon is not None:
            lines.append(f"horizon:   {self.horizon}")
        for title, items in (("found:", self.facts), ("why no faster route:", self.reasons)):
            lines += [title, *(f"  - {item}" for item in items)] if items else []
        return "\n".join(lines)


def explain(problem: cp.Problem) -> Explanation:
    """Analyse a problem without solving it. Its Parameters need no values."""
    with placeholders(problem), warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOT_DPP)
        model = Model(problem)
    route = model.compiled.analysis.route()
    reasons = route.reasons
    if not model.reusable:
        reasons += ("the model is not DPP, so CVXPY compiles it again at every solve",)
    elif not (model.loadable and model.placed):
        reasons += ("complex, sparse or structured leaves pass through CVXPY at every solve",)
    return Explanation(route.structure, route.backend, route.horizon, route.facts, reasons)
