"""Fast, structure-exploiting MPC and composite solvers for CVXPY.

Importing it registers the solvers RESTART_FISTA, RESTART_ADMM and RESTART_EADMM.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from cvxrestart.explanation import explain
from cvxrestart.plugin.registration import register as _register
from cvxrestart.plugin.reuse.cache import set_cache_limit
from cvxrestart.program import Program, compile
from cvxrestart.result import Result

if TYPE_CHECKING:
    from cvxrestart.comparison import compare
    from cvxrestart.composite import minimize

__all__ = ["Program", "Result", "compare", "compile", "explain", "minimize", "set_cache_limit"]
_LAZY = {"compare": "cvxrestart.comparison", "minimize": "cvxrestart.composite"}

_register()


def __getattr__(name: str) -> Any:
    """Some names are imported when first used, to keep `import cvxrestart` quick."""
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_LAZY[name]), name)
