"""Fast, structure-exploiting MPC and composite solvers for CVXPY.

Importing it registers the solvers RESTART_FISTA, RESTART_ADMM and RESTART_EADMM.
"""

from cvxrestart.explanation import explain
from cvxrestart.plugin.registration import register as _register
from cvxrestart.program import Program, compile
from cvxrestart.result import Result

__all__ = ["Program", "Result", "compile", "explain"]

_register()
