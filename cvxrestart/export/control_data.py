"""Lay out the structs of core/control: a controller's numbers, and the workspace that they need."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxrestart.core.layout import Record, Zeros, fields
from cvxrestart.detect.sets import padded
from cvxrestart.presolve.problem import HUGE
from cvxrestart.workspace.condensed import lay_out_nearest
from cvxrestart.workspace.dual_methods import updated_factor
from cvxrestart.workspace.recursion import Recursion

Numbers = Mapping[str, Any]  # by field: a number, an array, or the Numbers of an inner struct

# A threshold that Python sets for double precision is at least this many roundings in single.
_ROUNDINGS = 100
_OF_PROJECTOR = ("effects", "moves_outputs")  # by limit and step, and by step


def controller(numbers: Numbers) -> Record:
    n, m = numbers["states"], numbers["inputs"]
    return _record(
        "cr_controller", numbers, last_input=numbers["u_op"], reference=Zeros(n + m), input=Zeros(m)
    )


def goals(
    sizes: Numbers,
    numbers: Numbers,
    target: Numbers,
    fitter: Numbers | None,
    real: type[np.floating],
) -> Record:
    n, m, p, rows = sizes["states"], sizes["inputs"], sizes["outputs"], numbers["rows"]
    return _record(
        "cr_goals",
        {name: value for name, value in numbers.items() if name != "rows"},
        target=_target(target),
        path=Record("cr_preview", rows=rows, z=Zeros(rows * (n + m)), y=Zeros(rows * p)),
        fitter=_fitter(fitter, n + m, p, real) if fitter else Record("cr_fitter"),
        w=Zeros(n),
        v=Zeros(p),
        pair=Zeros(n + m),
        price=Zeros(m),
    )


def observer(sizes: Numbers, numbers: Numbers, real: type[np.floating]) -> Record:
    n, p, size = sizes["states"], sizes["outputs"], numbers["size"]
    return _record(
        "cr_observer",
        numbers,
        settled=max(numbers["settled"], _ROUNDINGS * np.finfo(real).eps),
        state=Zeros(size),
        covariance=Zeros(size * size),
        last_d=Zeros(sizes["disturbances"]),
        estimate=Zeros(2 * n + p),
        factor=updated_factor(padded(p)),
        listed=Zeros(p),
        innovation=Zeros(p),
        gain=Zeros(size * p),
        lines=Zeros(2 * padded(p)),
        square=Zeros(2 * size * max(size, p)),
    )


def _target(numbers: Numbers) -> Record:
    """Its projector is a condensed problem without Parameters, whose sides the caller sets."""
    count, steps = numbers["effects"].shape
    rows, no_states = padded(count), sp.csr_array((0, steps))
    effects = sp.csr_array(np.eye(rows, count) @ numbers["effects"])
    law = Recursion(steps, no_states, sp.csr_array((rows, steps)))
    sets = Record("cr_sets", rows=rows, intervals=rows, cone_start=[rows], low=Zeros(2 * rows))
    projector = lay_out_nearest(
        sets, law, Recursion(steps, no_states, effects), np.zeros(rows), numbers["moves_outputs"]
    )
    constants = {name: value for name, value in numbers.items() if name not in _OF_PROJECTOR}
    return _record("cr_target", constants, projector=projector)


def _fitter(numbers: Numbers, size: int, outputs: int, real: type[np.floating]) -> Record:
    count, bounded = numbers["harmonics"], numbers["limits"]["count"] + numbers["moves"]["count"]
    return _record(
        "cr_fitter",
        numbers,
        exact=max(numbers["exact"], (_ROUNDINGS * np.finfo(real).eps) ** 2),
        fit=Zeros((2 * count + 1) * max(size, outputs)),
        coefficients=Zeros((2 * count + 1) * size),
        amplitudes=Zeros(count * bounded),
        room=Zeros(bounded),
    )


def _record(struct: str, numbers: Numbers, **rest: Any) -> Record:
    values = {}
    for name, value in numbers.items():
        if isinstance(value, Mapping):
            values[name] = _record(fields(struct)[name].type, value)
        else:
            values[name] = np.clip(value, -HUGE, HUGE)
    return Record(struct, **values | rest)
