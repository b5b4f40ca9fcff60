"""Declare model predictive controllers in a few lines, design them and simulate them."""

from cvxrestart.mpc import plants
from cvxrestart.mpc.system import LinearSystem

__all__ = ["LinearSystem", "plants"]
