"""Solve one Program for many values of its Parameters."""

from cvxrestart.batch.results import BatchResult

__all__ = ["BatchResult"]
