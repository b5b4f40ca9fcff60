"""Make CVXPY know our names, without changing which solver it picks by itself."""

from __future__ import annotations

from functools import partial

import cvxpy as cp
from cvxpy.reductions.solvers import defines

from cvxrestart.plugin.method import solve_directly
from cvxrestart.plugin.solver import BACKEND_OF, IS_ASKED, RestartSolver


class _OnlyByName(str):
    """Equal to the name that a user gives, but not to the same name in another of CVXPY's lists.

    CVXPY 1.8 takes a named solver if two lists have it, and its default from what they share.
    """

    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        return not isinstance(other, _OnlyByName) and str(self) == other


def register() -> None:
    for name in BACKEND_OF:
        defines.SOLVER_MAP_CONIC[name] = RestartSolver(name)
        cp.Problem.register_solve(name, partial(solve_directly, name))
        for names in () if IS_ASKED else (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS):
            if name not in names:
                names.append(_OnlyByName(name))
