"""Fast, structure-exploiting MPC and composite solvers for CVXPY."""
