"""Fast, structure-exploiting MPC and composite solvers for CVXPY.

Importing it registers the solvers RESTART_FISTA, RESTART_ADMM and RESTART_EADMM.
"""

from typing import TYPE_CHECKING, Any

from cvxrestart.explanation import explain
from cvxrestart.plugin.registration import register as _register
from cvxrestart.program import Program, compile
from cvxrestart.result import Result

if TYPE_CHECKING:
    from cvxrestart.composite import minimize

__all__ = ["Program", "Result", "compile", "explain", "minimize"]

_register()


def __getattr__(name: str) -> Any:
    """`minimize` is imported when first used, to keep `import cvxrestart` quick."""
    if name != "minimize":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cvxrestart.composite import minimize

    return minimize
