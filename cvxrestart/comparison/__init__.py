"""Race our solvers and the installed ones on the user's own problem."""

from cvxrestart.comparison.race import compare
from cvxrestart.comparison.table import Comparison

__all__ = ["Comparison", "compare"]
