"""Tell the values that are swept from those that every item shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxrestart.plugin.parameters import as_array


@dataclass(frozen=True)
class Sweep:
    """Values by the id of their Parameter. Those in `swept` have a leading axis of `count`."""

    count: int
    shared: dict[int, np.ndarray]
    swept: dict[int, np.ndarray]

    def item(self, index: int) -> dict[int, np.ndarray]:
        return self.shared | {key: values[index] for key, values in self.swept.items()}


def split(values: Mapping[Any, Any]) -> Sweep:
    """`values` is keyed by Parameter. As in NumPy, a leading axis of 1 fits any other."""
    shared, stacks = {}, {}
    for parameter, value in values.items():
        if isinstance(value, list | tuple) and any(map(sp.issparse, value)):
            value = [item.toarray() if sp.issparse(item) else item for item in value]
        count = _leading_axis(parameter, value)
        if count is None:
            shared[parameter.id] = as_array(parameter, value)
        else:
            stacks[parameter] = _as_stack(parameter, value, count)
    if not stacks:
        raise ValueError(
            "Nothing is swept. Give at least one Parameter a leading axis, such as the shape "
            "(100, 3) for a Parameter of shape (3,)."
        )
    counts = {len(stack) for stack in stacks.values()} - {1} or {1}
    if len(counts) > 1:
        listed = ", ".join(f"{p.name()!r} has {len(stack)}" for p, stack in stacks.items())
        raise ValueError(
            f"The swept Parameters differ in length: {listed}. Give each one value per item; for "
            "a grid, flatten the arrays of np.meshgrid."
        )
    (count,) = counts
    shared |= {p.id: stack[0] for p, stack in stacks.items() if len(stack) != count}
    return Sweep(count, shared, {p.id: stack for p, stack in stacks.items() if len(stack) == count})


def _leading_axis(parameter: Any, value: Any) -> int | None:
    """None for a single value, and for one that `as_array` has better words to refuse."""
    own = parameter.shape
    try:
        shape = np.shape(value)
    except ValueError:
        return None
    if not shape or shape == own:
        return None
    if shape[1:] == own:
        return shape[0]
    if _is_vector_like(shape, own):
        return None
    if _is_vector_like(shape[1:], own):
        return shape[0]
    raise ValueError(
        f"Parameter {parameter.name()!r} has shape {own}, but the value has {shape}. To sweep it, "
        f"put the items on the first axis: ({', '.join(map(str, ('count', *own)))})."
    )


def _is_vector_like(shape: tuple[int, ...], own: tuple[int, ...]) -> bool:
    long, own_long = ([length for length in each if length != 1] for each in (shape, own))
    return long == own_long and len(long) <= 1


def _as_stack(parameter: Any, value: Any, count: int) -> np.ndarray:
    whole = SimpleNamespace(
        name=parameter.name, is_complex=parameter.is_complex, shape=np.shape(value)
    )
    return as_array(whole, value).reshape(count, *parameter.shape)
