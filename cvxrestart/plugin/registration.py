"""Make CVXPY know our names, without changing which solver it picks by itself."""

from __future__ import annotations

from functools import partial

import cvxpy as cp
from cvxpy.reductions.solvers import defines

from cvxrestart.plugin.method import solve_directly
from cvxrestart.plugin.solver import BACKEND_OF, IS_ASKED, RestartSolver


def register() -> None:
    for name in BACKEND_OF:
        defines.SOLVER_MAP_CONIC[name] = RestartSolver(name)
        cp.Problem.register_solve(name, partial(solve_directly, name))
        # CVXPY 1.8 checks a name against these lists. It prefers earlier entries, so ours go last.
        for names in () if IS_ASKED else (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS):
            if name not in names:
                names.append(name)
