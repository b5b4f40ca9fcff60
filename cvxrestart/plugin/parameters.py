"""From the values of Parameters to theta, with the checks that CVXPY would make."""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.error import ParameterError
from cvxpy.expressions.constants.parameter import Parameter
from cvxpy.reductions import cvx_attr2constr

from cvxrestart.core.binding import Inputs, OwnValue
from cvxrestart.plugin.assignments import watch
from cvxrestart.plugin.leaves import STORED_VALUE
from cvxrestart.presolve.problem import ConeProblem
from cvxrestart.presolve.sparse import row_numbers

_SIGN_TOLERANCE = 1e-10  # CVXPY's

SIGNS = frozenset(("nonneg", "pos", "nonpos", "neg"))


def attributes(leaf: Any) -> set[str]:
    declared = leaf.attributes.items()
    return {name for name, value in declared if value is not None and value is not False}


def is_computed(parameter: Any) -> bool:
    """Whether its value comes from the user's code, as that of a CallbackParam does."""
    return type(parameter).value is not Parameter.value


class Entry:
    """A Parameter's place in theta, and the keys that name it."""

    plain = True  # theta holds its entries as they are, and a check of their signs is enough

    def __init__(self, parameter: Any, offset: int, size: int, keys: tuple[Any, ...]) -> None:
        self.parameter, self.offset, self.size, self.keys = parameter, offset, size, keys
        # What is stored is not the value of a CallbackParam, nor all of a sparse Parameter's.
        is_stored = not (is_computed(parameter) or parameter.sparse_idx)
        self.attribute = STORED_VALUE if is_stored else "value"

    def watch(self) -> OwnValue:
        return watch(self.parameter)

    def flatten(self, value: Any) -> np.ndarray:
        return as_array(self.parameter, value).ravel(order="F")

    def unflatten(self, flat: np.ndarray) -> Any:
        return flat.reshape(self.parameter.shape, order="F")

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


class _CheckedEntry(Entry):
    """For a symmetric Parameter and the like. CVXPY's check is slow, so only new values get it."""

    plain = False
    _last: tuple[bytes, np.ndarray] | None = None

    def flatten(self, value: Any) -> np.ndarray:
        array, last = as_array(self.parameter, value), self._last
        if last is None or last[0] != array.tobytes():
            require_valid(self.parameter, array)
            reduced = self.size != self.parameter.size
            flat = cvx_attr2constr.lower_value(self.parameter, array) if reduced else array
            self._last = last = array.tobytes(), np.ravel(flat, order="F")
        return last[1]

    def unflatten(self, flat: np.ndarray) -> Any:
        if self.size == self.parameter.size:
            return super().unflatten(flat)
        return cvx_attr2constr.recover_value_for_leaf(self.parameter, flat)


def _is_plainly_valid(parameter: Any, value: np.ndarray) -> bool:
    """CVXPY's check takes longer than a solve, and most Parameters declare no more than a sign."""
    if not value.size or not attributes(parameter) <= SIGNS:
        return False
    low = 0 if parameter.is_nonneg() else -sys.float_info.max
    high = 0 if parameter.is_nonpos() else sys.float_info.max
    return low <= value.min() and value.max() <= high


def require_valid(parameter: Any, value: np.ndarray) -> None:
    if _is_plainly_valid(parameter, value):
        return
    try:
        if np.isnan(value).any():
            raise ValueError("it contains NaN.")
        parameter._validate_value(value)
    except ValueError as error:
        raise ValueError(f"Parameter {parameter.name()!r} refuses this value: {error}") from None


def as_array(parameter: Any, value: Any) -> np.ndarray:
    """Any dtype, order or stride, a list, or a vector as a row or a column."""
    name, shape = parameter.name(), parameter.shape
    if value is None:
        raise ParameterError(f"Parameter {name!r} has no value. Pass one, or set its .value.")
    try:
        if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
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


def make_inputs(
    cone_program: Any, problem: ConeProblem, owners: Mapping[int, Any] | None = None
) -> Inputs:
    """Keyed by the ids and the unambiguous names of the cone program's Parameters.

    `owners` holds the user's Parameter behind each of them, to be read and checked in its place.
    """
    theta = np.zeros(problem.slots)
    theta[-1] = 1
    high = np.where(feeds_bounds_only(problem), math.inf, sys.float_info.max)
    low, entries, names = -high, [], unique_names(cone_program.parameters)
    for canonical in cone_program.parameters:
        parameter = owners[canonical.id] if owners else canonical
        offset = cone_program.param_id_to_col[canonical.id]
        own = slice(offset, offset + canonical.size)
        if parameter.is_nonneg():
            low[own] = -_SIGN_TOLERANCE
        if parameter.is_nonpos():
            high[own] = _SIGN_TOLERANCE
        keys = (parameter.id, parameter.name()) if parameter.name() in names else (parameter.id,)
        kind = _CheckedEntry if owners and attributes(parameter) - SIGNS else Entry
        entries.append(kind(parameter, offset, canonical.size, keys))
    return Inputs(entries, theta, low, high)


def feeds_bounds_only(problem: ConeProblem) -> np.ndarray:
    is_bound = np.zeros(problem.rows, bool)
    is_bound[problem.zero : problem.zero + problem.nonneg] = is_bound[problem.cone_heads] = True
    only = problem.offset == 0
    only[problem.b.indices[~is_bound[row_numbers(problem.b)]]] = False
    only[problem.q.indices] = only[problem.P.slot] = only[problem.A.slot] = False
    return only
