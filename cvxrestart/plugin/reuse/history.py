"""What has been seen of the problems of one shape, and when to build something for them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from cvxpy.error import SolverError

from cvxrestart.engine import Engine
from cvxrestart.plugin.reuse.form import Form, Narrowed, Span
from cvxrestart.plugin.reuse.outline import NoTemplate

# After this many builds, each waits for twice as many solves as the one before, up to a limit
# at which builds that never pay add a few percent.
_BUILDS_WITHOUT_WAIT = 5
_LONGEST_WAIT = 64
_LONGEST_REFUSAL = 300  # characters; CVXPY may quote a whole problem
_WIDENINGS_BEFORE_ZEROS = 2  # after these, zeros that may stay zero are fed too


class Built(NamedTuple):
    narrowed: Narrowed
    idle: list[Engine]  # a solve takes one out, so no two threads ever have the same
    widenings: int


class History:
    """It needs no lock: what it holds is replaced whole, and a lost update only costs a build."""

    def __init__(self) -> None:
        self.span: Span | None = None
        self.built: Built | None = None
        self.refusal: str | None = None  # why the last build failed
        self.problems_are_kept = False  # and solved again, so each is better off compiled alone
        self._builds = self._solves_since_build = 0

    def forget(self) -> None:
        """Free the memory. The count of builds stays, so that a crowded cache does not thrash."""
        if self.built:
            self._builds = max(self._builds, _BUILDS_WITHOUT_WAIT) + 2
        self.span = self.built = None

    def fit(
        self, numbers: np.ndarray, make_form: Callable[[Span], Form]
    ) -> tuple[Built, np.ndarray] | None:
        """What solves the problem with these numbers, and its theta; None for the ordinary way."""
        built, span = self.built, self.span
        self._solves_since_build += 1
        if built and (theta := built.narrowed.theta(numbers)) is not None:
            return built, theta
        if span is None:
            self.span = Span(numbers, numbers)
            return None
        wait = min(2 ** (self._builds - _BUILDS_WITHOUT_WAIT), _LONGEST_WAIT)
        if self._solves_since_build < wait or np.isnan(numbers).any():
            return None
        span = span.including(numbers)
        if not span.changed().any():  # nothing tells yet what will change
            return None

        self._builds, self._solves_since_build = self._builds + 1, 0
        try:
            wider = _widened(built, span, numbers, make_form)
        except (NoTemplate, SolverError) as error:
            self.refusal = str(error)[:_LONGEST_REFUSAL]
            if not built:  # the earlier numbers may be the ones at fault
                self.span = Span(numbers, numbers)
            return None
        self.span, self.built, self.refusal = span, wider, None
        theta = wider.narrowed.theta(numbers)
        return None if theta is None else (wider, theta)


def _widened(
    built: Built | None, span: Span, numbers: np.ndarray, make_form: Callable[[Span], Form]
) -> Built:
    widenings = built.widenings + 1 if built else 0
    if built and (values := built.narrowed.form.admitted(numbers)) is not None:
        form, missed = built.narrowed.form, built.narrowed.missed(values)
        fed = built.narrowed.fed | missed | _generously(form, missed, values, widenings)
    else:
        form = make_form(span)
        if (values := form.admitted(numbers)) is None:
            raise NoTemplate("a number is infinite, or a matrix is not semidefinite")
        fed = np.zeros(len(values), bool)
    return Built(Narrowed(form, values, fed | form.likely_to_change(span, values)), [], widenings)


def _generously(form: Form, missed: np.ndarray, values: np.ndarray, widenings: int) -> np.ndarray:
    """Entries often take turns to change, so feed more of each array in which one did."""
    harmless = form.harmless(values, zeros=widenings > _WIDENINGS_BEFORE_ZEROS)
    fed = np.zeros(len(values), bool)
    for part in form.parts:
        if (missed & part).any():
            fed |= part & harmless
    return fed
