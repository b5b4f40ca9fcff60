"""CVXPY numbers its leaves with one counter in each process, and pickles leave it behind."""

from __future__ import annotations

from typing import Any

from cvxpy.lin_ops.lin_utils import ID_COUNTER


class IdsInUse:
    """Pickle this with a problem, so that what CVXPY adds to it elsewhere gets other numbers."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _reserve, (ID_COUNTER.count,)


def _reserve(count: int) -> IdsInUse:
    ID_COUNTER.count = max(ID_COUNTER.count, count)
    return IdsInUse()
