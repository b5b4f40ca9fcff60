"""What a backend hands to a Program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import scipy.sparse as sp

from cvxrestart.core.layout import Record
from cvxrestart.options import Options

if TYPE_CHECKING:
    from cvxrestart.workspace.recursion import Recursion


@dataclass(frozen=True)
class Route:
    """One way to solve one problem, for any values of its parameters.

    The core's entry point is found by the name of `solver`'s struct. It fills the answer
    [theta | x | memo], where x holds every canonical variable, auxiliary ones included. The
    canonical duals are y = `duals @ answer`, plus `gradient_duals` times the part of Px + A'y that
    parameters feed, if that is given. For a certificate of infeasibility the route fills the
    memo alone, and theta and x count as zero.
    """

    solver: Record
    duals: sp.csr_array
    structure: str
    backend: str  # what backend="auto" runs
    horizon: int | None = None
    facts: tuple[str, ...] = ()  # what was found, a line each, for `explain`
    reasons: tuple[str, ...] = ()  # why a faster route was not taken
    gradient_duals: sp.csr_array | None = None
    variables: Recursion | None = None  # of a condensed route: x, of [theta | w]

    @property
    def is_conic(self) -> bool:
        return self.solver.struct == "cr_conic"

    @property
    def is_condensed(self) -> bool:
        """Such a route is for exports alone, and has no duals."""
        return self.solver.struct == "cr_condensed"

    @property
    def has_rotated_cones(self) -> bool:
        return self.is_conic and "legs" in self.solver["problem"]["sets"].values

    def backend_for(self, options: Options) -> str:
        """The first-order method of a solve, if it needs one."""
        return options.backend if self.is_conic and options.backend != "auto" else self.backend

    def methods_for(self, options: Options) -> tuple[str, ...]:
        """The methods that a first solve tries until one has a verdict, as in core/strategy.c."""
        if self.is_condensed:
            has_cones = self.solver["nearest"]["sets"]["cones"]
            return ("active set", "newton") if has_cones else ("active set",)
        backend = self.backend_for(options)
        if not options.settings["polish"]:
            return (backend,)
        if not self.is_conic:
            return (backend, "newton")
        if options.backend != "auto":
            return (backend, "newton", "interior point")
        problem = self.solver["problem"]
        if backend != "fista":
            return ("interior point", backend, "newton")
        if problem["diagonal"].max() < 0:  # a linear cost
            return ("interior point", "newton")
        if problem["sets"]["cones"]:
            return ("newton", "interior point", backend)
        return ("active set", "interior point", backend, "newton")
