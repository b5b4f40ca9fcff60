"""Recover a smooth function plus a simple penalty from CVXPY's canonical data."""

from cvxrestart.structure.composite.model import Composite, recognise

__all__ = ["Composite", "recognise"]
