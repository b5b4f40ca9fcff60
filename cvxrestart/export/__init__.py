"""Write a Program as a library-free C99 solver."""

from cvxrestart.export.summary import Export

__all__ = ["Export"]
