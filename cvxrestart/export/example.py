"""Solve the instance that the exported example checks itself against."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxrestart.batch.theta import Theta
from cvxrestart.core.binding import Call, Kernel
from cvxrestart.options import Options
from cvxrestart.plugin.model import Model
from cvxrestart.result import Decoder, Result, Source
from cvxrestart.workspace.route import Route


def solve_example(
    model: Model, route: Route, options: Options, theta: Theta, values: Mapping[Any, Any]
) -> Result:
    """By this route alone, from cold. Parameters without a value get ones, or else zeros."""
    given = {parameter.id: value for parameter, value in values.items()}
    missing = [e.parameter for key, e in theta.entries.items() if not theta.has_value(key)]
    missing = [parameter for parameter in missing if parameter.id not in given]
    source = Source(Decoder(model.compiled.analysis.problem, route), model)
    for guess in (1.0, 0.0) if missing else (0.0,):
        guesses = {p.id: np.full(p.shape, -guess if p.is_nonpos() else guess) for p in missing}
        kernel, settings = Kernel(route.solver.instantiate()), options.settings.instantiate()
        call = Call(kernel, settings, route.duals.shape[1], options.time_limit, Result, source)
        result = call.solve(theta.filled(given | guesses, skip={}))
        if result.status == "optimal":
            break
    return result
