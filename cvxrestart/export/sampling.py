"""Find the most work that an exported solver does over a sample of its Parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cvxrestart.core.binding import Kernel, core_flops
from cvxrestart.export.embedding import Embedded
from cvxrestart.export.example import call_of
from cvxrestart.export.summary import WorstCase
from cvxrestart.result import canonical_answer

# Adds the values that follow from these, as a controller's call does. None if it would not solve.
Completion = Callable[[dict[Any, Any]], dict[Any, Any] | None]

_CORNER_ONE_IN = 4  # of the points; uniform ones would seldom come near a corner


def sample_work(
    embedded: Embedded, ranges: Mapping[Any, Any], size: int, complete: Completion
) -> WorstCase:
    """`ranges` has a pair (low, high) by Parameter. Each point is solved from cold, and from the
    answer for the point before, which is as bad a warm start as any."""
    model, route, theta = embedded.model, embedded.route, embedded.theta
    boxes = {parameter: _box(parameter, pair, embedded) for parameter, pair in ranges.items()}
    example = canonical_answer(embedded.example)
    fixed = {
        key: entry.unflatten(example[theta.columns(key)])
        for key, entry in theta.entries.items()
        if key in embedded.values or not theta.has_value(key)
    }
    kernel, settings = Kernel(route.solver.instantiate()), embedded.options.settings
    calls = [call_of(model, route, kernel, s) for s in (settings, settings.replace(warm_start=0))]
    rng, statuses = np.random.default_rng(0), Counter[str]()
    iterations, operations, hardest = 0, -1, {}
    for number in range(size):
        point = {}
        for parameter, (low, high) in boxes.items():
            share = rng.random(low.shape)
            point[parameter] = low + (high - low) * (
                share if number % _CORNER_ONE_IN else share > 0.5
            )
        values = complete(point)
        if values is None:
            statuses["infeasible"] += len(calls)
            continue
        own = {p.id: value for p, value in values.items() if p.id in theta.entries}
        filled = theta.filled(fixed | own, skip={})
        for call in calls:
            result = call.solve(filled)
            statuses[result.status] += 1
            iterations = max(iterations, result.iterations)
            if core_flops(result) > operations:
                operations = round(core_flops(result))
                hardest = {parameter.name(): value for parameter, value in point.items()}
    return WorstCase(size, iterations, max(operations, 0), dict(statuses), hardest)


def _box(parameter: Any, pair: Any, embedded: Embedded) -> tuple[np.ndarray, np.ndarray]:
    name = parameter.name()
    if parameter.id not in embedded.theta.entries:
        raise ValueError(f"{name!r} does not vary in the exported calls. Drop its range.")
    try:
        low, high = (np.broadcast_to(np.asarray(end, float), parameter.shape) for end in pair)
    except (TypeError, ValueError):
        raise ValueError(
            f"The range of {name!r} must be a pair (low, high) of numbers, or of arrays of shape "
            f"{parameter.shape}."
        ) from None
    if not (np.isfinite(high - low).all() and (low <= high).all()):
        raise ValueError(f"The range of {name!r} must be finite, with low <= high.")
    return low, high
