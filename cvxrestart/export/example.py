"""Run an exported route in this process, and solve the instance that its example checks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxrestart.batch.theta import Theta
from cvxrestart.core.binding import Call, Kernel
from cvxrestart.core.layout import Record
from cvxrestart.options import Options
from cvxrestart.plugin.model import Model
from cvxrestart.result import Decoder, Result, Source
from cvxrestart.workspace.route import Route


def call_of(model: Model, route: Route, kernel: Kernel, settings: Record) -> Call:
    source = Source(Decoder(model.compiled.analysis.problem, route), model)
    return Call(kernel, settings.instantiate(), route.duals.shape[1], np.inf, Result, source)


def solve_example(
    model: Model, route: Route, options: Options, theta: Theta, given: Mapping[int, Any]
) -> Result:
    """By this route alone, from cold. Parameters without a value get ones, or else zeros."""
    missing = [e.parameter for key, e in theta.entries.items() if not theta.has_value(key)]
    missing = [parameter for parameter in missing if parameter.id not in given]
    for guess in (1.0, 0.0) if missing else (0.0,):
        guesses = {p.id: np.full(p.shape, -guess if p.is_nonpos() else guess) for p in missing}
        call = call_of(model, route, Kernel(route.solver.instantiate()), options.settings)
        result = call.solve(theta.filled({**given, **guesses}, skip={}))
        if result.status == "optimal":
            break
    return result
