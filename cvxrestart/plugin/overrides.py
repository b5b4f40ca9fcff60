"""Override Parameters' values for a while, where CVXPY or a callback must read them there."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from threading import RLock, get_ident
from typing import Any

import cvxpy as cp
import numpy as np

from cvxrestart.core.binding import OwnValue
from cvxrestart.forks import in_child
from cvxrestart.plugin.assignments import watch
from cvxrestart.plugin.expressions import squares_parameters
from cvxrestart.plugin.leaves import STORED_VALUE
from cvxrestart.plugin.parameters import as_array, is_computed, require_valid, unique_names

NOT_DPP = "You are solving a parameterized problem"  # how CVXPY's warning begins
# Overriding and compiling change objects that all Programs of a problem share.
_lock = RLock()
# For each such change that is under way: its thread, and how to take it back.
_unfinished: list[tuple[int, Callable[[], None]]] = []


@in_child
def _take_back_what_lost_threads_began() -> None:
    global _lock
    while _unfinished and _unfinished[-1][0] != get_ident():
        _unfinished.pop()[1]()
    if not _unfinished:
        _lock = RLock()


@contextmanager
def exclusively(undo: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Change shared objects. A child that another thread forks meanwhile calls `undo`.

    CVXPY 1.8's switch to the rules of DPP is such an object.
    """
    with _lock:
        _unfinished.append((get_ident(), undo))
        try:
            yield
        finally:
            _unfinished.pop()


@contextmanager
def _overridden(values: Mapping[Any, np.ndarray]) -> Iterator[None]:
    """By Parameter. An override is no assignment, so values given by name stay in force."""
    own: list[tuple[Any, str, Any]] = []

    def take_back() -> None:
        for parameter, name, value in own:
            setattr(parameter, name, value)

    with exclusively(take_back):
        try:
            for parameter, value in values.items():
                if isinstance(parameter, cp.CallbackParam):
                    own.append((parameter, "_callback", parameter._callback))
                    parameter._callback = partial(np.asarray, value)
                else:
                    own.append((parameter, STORED_VALUE, parameter._value))
                    type(parameter).save_value(parameter, value)
            yield
        finally:
            take_back()


class GivenValues:
    """Values given by name, for a model whose Parameters must pass through CVXPY or callbacks.

    As with `Inputs`, each stays until its Parameter's own value is set again or edited.
    """

    def __init__(self, problem: cp.Problem) -> None:
        parameters = problem.parameters()
        self.by_key = unique_names(parameters) | {
            parameter.id: parameter for parameter in parameters
        }
        self.callbacks = [parameter for parameter in parameters if is_computed(parameter)]
        self._given: dict[int, tuple[np.ndarray, OwnValue]] = {}

    def held(self) -> dict[int, np.ndarray]:
        """By id: the values that are in force."""
        with _lock:
            return {key: value for key, (value, own) in self._given.items() if not own.changed()}

    @contextmanager
    def assigned(self, values: Mapping[Any, Any]) -> Iterator[None]:
        """Override the Parameters' values with these, and keep them if all goes well."""
        with _lock:
            given = self._in_force(values)
            kept = {p.id: (value, watch(p)) for p, value in given.items()}
            for _, own in kept.values():
                own.note()
            with _overridden(given):
                yield
            self._given = kept

    def computed(self, values: Mapping[Any, Any], skip: Container[int] = ()) -> dict[int, Any]:
        """By id: what the callbacks that are not in `skip` return for these values."""
        wanted = [parameter for parameter in self.callbacks if parameter.id not in skip]
        if not wanted:
            return {}
        with _lock, _overridden(self._in_force(values)):
            return {parameter.id: as_array(parameter, parameter.value) for parameter in wanted}

    def _in_force(self, values: Mapping[Any, Any]) -> dict[Any, np.ndarray]:
        """By Parameter: these values, checked, and those that are held for the others."""
        given = {self.by_key[key]: value for key, value in self.held().items()}
        for key, value in values.items():
            parameter = self.by_key[key]
            if is_computed(parameter) and not isinstance(parameter, cp.CallbackParam):
                raise ValueError(
                    f"Parameter {parameter.name()!r} computes its own value, so it cannot be "
                    "given one. Leave it out, or make it a CallbackParam."
                )
            given[parameter] = as_array(parameter, value)
            require_valid(parameter, given[parameter])
        for parameter in self.by_key.values():
            if parameter not in given and parameter._value is None and not is_computed(parameter):
                as_array(parameter, None)  # names the missing value before a callback trips on it
        return given


def _require_problem(problem: Any) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy.Problem, not {type(problem).__name__}.")
    if not problem.variables():
        raise ValueError("The problem has no variables, so there is nothing to compile.")


@contextmanager
def placeholders(problem: cp.Problem, *, always: bool = False) -> Iterator[None]:
    """Some models compile only with values, so Parameters without one get one for the while."""
    _require_problem(problem)
    with _lock:
        parameters = problem.parameters()
        empty = [p for p in parameters if p._value is None and not is_computed(p)]
        always = always or any(map(is_computed, parameters))
        if empty and not always and problem.is_dpp() and not squares_parameters(problem.objective):
            empty = []
        ones = {parameter: np.ones(parameter.shape) for parameter in empty}
        with _overridden(
            {p: value if p.sparse_idx else p.project(value) for p, value in ones.items()}
        ):
            yield
