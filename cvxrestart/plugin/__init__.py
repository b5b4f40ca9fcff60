"""The only code that touches CVXPY's internals."""
