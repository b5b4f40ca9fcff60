"""Recover a smooth function plus a simple penalty from CVXPY's canonical data."""
