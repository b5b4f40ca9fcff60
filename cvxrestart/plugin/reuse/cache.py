"""The histories that all problems of a process share, within a limit of bytes."""

from __future__ import annotations

import gc
import math
import sys
from collections import OrderedDict
from collections.abc import Callable, Hashable
from numbers import Integral
from threading import Lock
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from cvxpy.error import SolverError

from cvxrestart.engine import Engine
from cvxrestart.forks import in_child
from cvxrestart.plugin.reuse.form import Form, Span
from cvxrestart.plugin.reuse.history import History
from cvxrestart.result import UNDECIDED, Result

DEFAULT_LIMIT = 512 * 2**20
_BYTES_OF_A_HISTORY = 1024  # with its key, and without its arrays
_SHARE_OF_HISTORIES = 1 / 16  # of the limit
_COPIES_OF_THE_NUMBERS = 8  # about what a template holds; a problem with more gets none


class _Cache:
    """When it is full, the least recently used histories forget their arrays."""

    def __init__(self, limit: int) -> None:
        self.limit, self.lock = limit, Lock()
        self._histories: OrderedDict[Hashable, History] = OrderedDict()
        self._sizes: OrderedDict[Hashable, int] = OrderedDict()  # of those that hold arrays
        self._held = 0

    @property
    def size(self) -> int:
        return self._held + len(self._histories) * _BYTES_OF_A_HISTORY

    def history(self, key: Hashable) -> History:
        with self.lock:
            if key not in self._histories:
                self._histories[key] = History()
            history = self._histories[key]
            self._histories.move_to_end(key)
            if key in self._sizes:
                self._sizes.move_to_end(key)
            self._make_room()
            return history

    def resize(self, key: Hashable, size: int) -> None:
        with self.lock:
            if key in self._histories:
                self._held += size - self._sizes.get(key, 0)
                self._sizes[key] = size
                if size > self.limit:  # it must go anyway, so spare the others
                    self._sizes.move_to_end(key, last=False)
                self._make_room()

    def _make_room(self) -> None:
        while len(self._histories) * _BYTES_OF_A_HISTORY > self.limit * _SHARE_OF_HISTORIES:
            key, _ = self._histories.popitem(last=False)
            self._held -= self._sizes.pop(key, 0)
        while self.size > self.limit:
            key, size = self._sizes.popitem(last=False)
            self._held -= size
            self._histories[key].forget()


_cache = _Cache(DEFAULT_LIMIT)


@in_child
def _drop_what_a_lost_thread_was_changing() -> None:
    global _cache
    if _cache.lock.locked():
        _cache = _Cache(_cache.limit)


def set_cache_limit(limit: int) -> int:
    """Empty the cache that serves rebuilt problems, and limit it to this many bytes.

    0 switches it off. Returns the limit that it had.
    """
    global _cache
    if isinstance(limit, bool) or not isinstance(limit, Integral) or limit < 0:
        raise ValueError(
            f"The limit must be a whole number of bytes, or 0 for no cache, not {limit!r}."
        )
    previous, _cache = _cache.limit, _Cache(int(limit))
    return previous


def is_on() -> bool:
    return _cache.limit > 0


def note_that_problems_are_kept(key: Hashable) -> None:
    _cache.history(key).problems_are_kept = True


def solve_from_history(
    key: Hashable, numbers: np.ndarray, make_form: Callable[[Span], Form], options: dict[str, Any]
) -> tuple[Any, Result] | None:
    """The form that served, and the answer; or None if the problem must take the ordinary way."""
    cache = _cache
    if numbers.nbytes * _COPIES_OF_THE_NUMBERS > cache.limit:
        return None
    history = cache.history(key)
    if history.problems_are_kept:
        return None
    span = history.span
    fitted = history.fit(numbers, make_form)
    if fitted is None:
        if history.span is not span:
            cache.resize(key, _footprint(history) if history.built else numbers.nbytes)
        return None

    (narrowed, idle, _), theta = fitted
    try:
        engine = idle.pop()
    except IndexError:
        engine = Engine(narrowed.analysis)
    workspaces = engine.workspace_count
    try:
        plan = engine.plan(options)
        result = narrowed.solve(engine, plan, theta)
    except SolverError:  # a backend may need as constants what is fed here
        return None
    finally:
        idle.append(engine)
        if history.span is not span or engine.workspace_count != workspaces:
            cache.resize(key, _footprint(history))
    if result.status in UNDECIDED and plan.options.time_limit == math.inf:
        return None
    if narrowed.edges:
        narrowed.edges.move_inside(result)
    return narrowed.form, result


def _footprint(root: Any) -> int:
    """The bytes of all that an object refers to, apart from code."""
    pending, seen, total = [root], {id(root)}, 0
    while pending:
        item = pending.pop()
        total += sys.getsizeof(item)
        for part in [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item):
            if id(part) not in seen and not isinstance(part, type | ModuleType | FunctionType):
                seen.add(id(part))
                pending.append(part)
    return total
