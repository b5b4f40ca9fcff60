"""The histories that all problems of a process share, within a limit of bytes."""

from __future__ import annotations

import gc
import sys
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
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
from cvxrestart.result import Result

DEFAULT_LIMIT = 512 * 2**20
_BYTES_OF_A_HISTORY = 1024  # with its key, and without its arrays
_SHARE_OF_HISTORIES = 1 / 16  # of the limit
_BYTES_FOR_A_NUMBER = 64  # the least that a template takes


class _Cache:
    """When it is full, the least recently used histories forget their arrays."""

    def __init__(self, limit: int) -> None:
        self.limit, self.lock = limit, Lock()
        self.histories: OrderedDict[Hashable, History] = OrderedDict()
        self._sizes: OrderedDict[Hashable, int] = OrderedDict()  # of those that hold arrays
        self._held = 0

    @property
    def size(self) -> int:
        return self._held + len(self.histories) * _BYTES_OF_A_HISTORY

    def has_room_for(self, numbers: int) -> bool:
        return numbers * _BYTES_FOR_A_NUMBER <= self.limit

    def history(self, key: Hashable) -> History:
        with self.lock:
            if key not in self.histories:
                self.histories[key] = History()
            history = self.histories[key]
            self.histories.move_to_end(key)
            if key in self._sizes:
                self._sizes.move_to_end(key)
            self._make_room()
            return history

    def resize(self, key: Hashable, size: int) -> None:
        with self.lock:
            if key in self.histories:
                self._held += size - self._sizes.get(key, 0)
                self._sizes[key] = size
                if size > self.limit:  # it must go anyway, so spare the others
                    self._sizes.move_to_end(key, last=False)
                self._make_room()

    def _make_room(self) -> None:
        while len(self.histories) * _BYTES_OF_A_HISTORY > self.limit * _SHARE_OF_HISTORIES:
            key, _ = self.histories.popitem(last=False)
            self._held -= self._sizes.pop(key, 0)
        while self.size > self.limit:
            key, size = self._sizes.popitem(last=False)
            self._held -= size
            self.histories[key].forget()


_cache = _Cache(DEFAULT_LIMIT)
_isolated: ContextVar[_Cache] = ContextVar("cvxrestart's cache")


@in_child
def _drop_what_a_lost_thread_was_changing() -> None:
    global _cache
    if _cache.lock.locked():
        _cache = _Cache(_cache.limit)


@contextmanager
def isolated() -> Iterator[None]:
    """Give this thread an empty cache for a while, so that earlier solves cannot help it."""
    token = _isolated.set(_Cache(_cache.limit))
    try:
        yield
    finally:
        _isolated.reset(token)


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
    _isolated.get(_cache).history(key).problems_are_kept = True


def refusal(key: Hashable, count: int) -> str | None:
    """Why problems with this key and this many numbers get no template, as far as is known."""
    cache = _isolated.get(_cache)
    if not cache.limit:
        return "the cache is switched off"
    if not cache.has_room_for(count):
        return "its numbers are too many for the cache's limit"
    history = cache.histories.get(key)
    return history.refusal if history else None


def solve_from_history(
    key: Hashable, numbers: np.ndarray, make_form: Callable[[Span], Form], options: dict[str, Any]
) -> tuple[Any, Result] | None:
    """The form that served, and the answer; or None if the problem must take the ordinary way."""
    cache = _isolated.get(_cache)
    if not cache.has_room_for(len(numbers)):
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
    if result is None:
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
