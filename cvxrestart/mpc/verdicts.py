"""Which outcomes of a solve give an input."""

import cvxpy as cp
import numpy as np

from cvxrestart import checks
from cvxrestart.program import Result

INFEASIBLE = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


class InfeasibleError(cp.SolverError):
    """No input sequence satisfies the constraints from the given state."""


def require_usable(
    controller: str, result: Result, inputs: np.ndarray | None, accept_limit: bool
) -> None:
    """Raise, unless the `inputs` of this result are fit to act on."""
    status = result.status
    usable = inputs is not None and np.isfinite(inputs).all()
    if usable and status == cp.OPTIMAL_INACCURATE:
        checks.warn("The input is inaccurate: the solver missed its tolerance.")
    elif status != cp.OPTIMAL and not (usable and status == cp.USER_LIMIT and accept_limit):
        advice = (
            "Raise max_iter or time_limit, or pass accept_limit=True to use unfinished inputs."
            if status == cp.USER_LIMIT
            else "Check any cost or constraint that was added, or try another backend."
        )
        raise cp.SolverError(
            f"{controller} has no input: the solver stopped with status {status!r} "
            f"after {result.iterations} iterations. {advice}"
        )
