"""A forked child has only the thread that forked. Free whatever the other threads were holding."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import cached_property
from threading import RLock


def in_child(function: Callable[[], None]) -> Callable[[], None]:
    """Have the function called in each forked child."""
    if hasattr(os, "register_at_fork"):  # Windows cannot fork
        os.register_at_fork(after_in_child=function)
    return function


@in_child
def _unlock_cached_properties() -> None:
    """In Python 3.11 each has one lock for all instances, which is held while it computes."""
    ours = [module for name, module in sys.modules.items() if name.startswith("cvxrestart.")]
    classes = [kind for module in ours for kind in vars(module).values() if isinstance(kind, type)]
    for kind in classes:
        for member in vars(kind).values():
            if isinstance(member, cached_property) and hasattr(member, "lock"):
                member.lock = RLock()
