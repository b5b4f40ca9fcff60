"""From the values of Parameters to theta, with the checks that CVXPY would make."""

from __future__ import annotations

import math
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.error import ParameterError

from cvxrestart.core.binding import Inputs
from cvxrestart.structure.problem import ConeProblem, row_numbers

_SIGN_TOLERANCE = 1e-10  # CVXPY's
SIGNS = frozenset(("nonneg", "pos", "nonpos", "neg"))


@dataclass(frozen=True)
class Entry:
    """A Parameter's place in theta, and the keys that name it."""

    parameter: Any
    offset: int
    keys: tuple[Any, ...]

    def flatten(self, value: Any) -> np.ndarray:
        return as_array(self.parameter, value).ravel(order="F")

    def refusal(self, number: float) -> ValueError:
        name = self.parameter.name()
        if math.isnan(number):
            return ValueError(f"Parameter {name!r} contains NaN. Give it finite values.")
        wrong_sign = self.parameter.is_nonneg() if number < 0 else self.parameter.is_nonpos()
        if wrong_sign:
            sign = "nonnegative" if number < 0 else "nonpositive"
            return ValueError(f"Parameter {name!r} was declared {sign}, but contains {number}.")
        return ValueError(
            f"Parameter {name!r} contains Inf. Only the bound of an inequality may be infinite: "
            "give it finite values."
        )


def as_array(parameter: Any, value: Any) -> np.ndarray:
    """Any dtype, order or stride, a list, or a vector as a row or a column."""
    name, shape = parameter.name(), parameter.shape
    if value is None:
        raise ParameterError(f"Parameter {name!r} has no value. Pass one, or set its .value.")
    try:
        if np.ma.is_masked(value):
            raise ValueError("some are masked")
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind not in ("biufOc" if parameter.is_complex() else "biufO"):
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(complex if parameter.is_complex() else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Parameter {name!r} needs an array of real numbers: {error}.") from None
    if array.shape != shape and (
        np.squeeze(array).shape != _squeezed(shape) or len(_squeezed(shape)) > 1
    ):
        raise ValueError(f"Parameter {name!r} has shape {shape}, but the value has {array.shape}.")
    return array.reshape(shape)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def unique_names(leaves: list[Any]) -> dict[str, Any]:
    counts = Counter(leaf.name() for leaf in leaves)
    return {leaf.name(): leaf for leaf in leaves if counts[leaf.name()] == 1}


def make_inputs(cone_program: Any, problem: ConeProblem) -> Inputs:
    """Keyed by the ids and the unambiguous names of the cone program's Parameters."""
    theta = np.zeros(problem.slots)
    theta[-1] = 1
    high = np.where(_feeds_bounds_only(problem), math.inf, sys.float_info.max)
    low, entries, names = -high, [], unique_names(cone_program.parameters)
    for parameter in cone_program.parameters:
        offset = cone_program.param_id_to_col[parameter.id]
        own = slice(offset, offset + parameter.size)
        if parameter.is_nonneg():
            low[own] = -_SIGN_TOLERANCE
        if parameter.is_nonpos():
            high[own] = _SIGN_TOLERANCE
        keys = (parameter.id, parameter.name()) if parameter.name() in names else (parameter.id,)
        entries.append(Entry(parameter, offset, keys))
    return Inputs(entries, theta, low, high)


def current_theta(cone_program: Any) -> np.ndarray:
    """Today's values, with zeros for those that are missing or not finite."""
    theta = np.zeros(cone_program.total_param_size + 1)
    theta[-1] = 1
    for parameter in cone_program.parameters:
        if parameter._value is not None and parameter.sparse_idx is None:
            offset = cone_program.param_id_to_col[parameter.id]
            theta[offset : offset + parameter.size] = as_array(parameter, parameter._value).ravel(
                "F"
            )
    return np.where(np.isfinite(theta), theta, 0.0)


def _feeds_bounds_only(problem: ConeProblem) -> np.ndarray:
    is_bound = np.zeros(problem.rows, bool)
    is_bound[problem.zero : problem.zero + problem.nonneg] = is_bound[problem.cone_heads] = True
    only = problem.offset == 0
    only[problem.b.indices[~is_bound[row_numbers(problem.b)]]] = False
    only[problem.q.indices] = only[problem.P.slot] = only[problem.A.slot] = False
    return only
