"""Notice when a Parameter's `.value` is set, even to the very object that it holds already."""

from __future__ import annotations

from functools import partial
from typing import Any

from cvxrestart.core.binding import OwnValue
from cvxrestart.plugin.leaves import STORED_VALUE


class _Assignments:
    """Stands in for `save_value` on one Parameter, through which CVXPY sets all its values.

    The value cannot tell: CVXPY keeps an array or a number without copying it.
    """

    def __init__(self, parameter: Any) -> None:
        self.count, self._save = 0, partial(type(parameter).save_value, parameter)

    def __call__(self, *args: Any, **keywords: Any) -> None:
        self._save(*args, **keywords)
        self.count += 1

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle of the Parameter has nothing of ours in it."""
        return partial, (self._save.func, *self._save.args)


def watch(parameter: Any) -> OwnValue:
    if not isinstance(parameter.save_value, _Assignments):
        parameter.save_value = _Assignments(parameter)
    return OwnValue(parameter, STORED_VALUE, parameter.save_value)
