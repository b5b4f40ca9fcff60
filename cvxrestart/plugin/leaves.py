"""Where CVXPY stores the value of a Variable or a Parameter.

The property `value` checks what it is given and may call the user's code, which takes longer than
a solve. So the binding reads and writes the attribute behind it, by the name that it gets here.
"""

from __future__ import annotations

from typing import Any

STORED_VALUE = "_value"


def has_stored_value(leaf: Any) -> bool:
    return getattr(leaf, STORED_VALUE) is not None


def clear_value(leaf: Any) -> None:
    leaf.save_value(None)
