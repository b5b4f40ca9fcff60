"""`minimize`: the composite solver without a CVXPY model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cvxrestart import checks
from cvxrestart.composite._layout import Layout
from cvxrestart.composite._parts import Parts, Penalty, SmoothTerm
from cvxrestart.core.binding import Kernel, core_objective
from cvxrestart.options import parse
from cvxrestart.restart import OPTION_NAMES, take_history

_MESSAGES = {
    "optimal": "The residuals pass the tolerances.",
    "optimal_inaccurate": "x is in the sets and no single entry can be improved, but double "
    "precision cannot place it to the tolerances. The problem is ill-conditioned, its minimum is "
    "not attained, or x is too far from the origin for the width of its set.",
    "user_limit": "Stopped by max_iter, time_limit or the callback.",
    "solver_error": "No progress is possible. Check that the sets have a point in common, that the "
    "problem is convex and bounded, that a given metric is large enough, and that your functions "
    "return finite values.",
}
_RULES_ON_VALUES = ("function", "optimal_value", "doubling", "delayed", "growth")


def minimize(
    smooth: SmoothTerm,
    penalty: Penalty | None = None,
    x0: ArrayLike | None = None,
    *,
    metric: str | ArrayLike = "auto",
    eps_abs: float = 1e-6,
    eps_rel: float = 1e-6,
    max_iter: int = 100_000,
    time_limit: float = math.inf,
    polish: bool | None = None,
    published: bool = False,
    callback: Callable[[np.ndarray], Any] | None = None,
    progress: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimise smooth(x) + penalty(x) by restarted FISTA, with terms from `cvxrestart.composite`.

    Args:
        x0: The start, and the shape of x. By default zero, of the shape that the terms imply.
        metric: "auto", "diagonal", "scalar" or "backtracking"; or your own Lipschitz constant, or
            one for each entry of x, which is then used as it is.
        polish: Take Newton steps on the support, as is the default.
        published: Run the method exactly as the papers state it: on every variable, without
            Newton steps, with only the restart rule that you name, until the gradient mapping's
            norm is at most `eps_abs`. The start, and the defaults of `momentum` and `on_restart`,
            are those of the rule's paper.
        callback: Called with x after every iteration. It may raise StopIteration.
        progress: Show a progress bar, which needs tqdm.
        options: `restart`, `on_restart`, `algorithm`, `momentum`, `damping`, `period`, `mu`,
            `optimal_value` and `history`.

    Returns:
        `x`, `fun`, `success`, `status` (in CVXPY's words), `message`, `nit`, `restarts`,
        `residual`, `solve_time` and `history`.
    """
    if unknown := sorted(set(options) - OPTION_NAMES):
        raise TypeError(f"minimize has no option {unknown[0]!r}. See help(cvxrestart.minimize).")
    options |= {"eps_abs": eps_abs, "eps_rel": eps_rel, "max_iter": max_iter}
    options |= {"time_limit": time_limit, "polish": polish, "published": published}
    parsed = parse(options | ({"metric": metric} if isinstance(metric, str) else {}))
    settings = parsed.settings.instantiate()
    start = None if x0 is None else checks.array("x0", x0)
    parts = _gather(smooth, penalty, start)
    _require_values(parts, options)
    layout = Layout(parts, None if callback is None else checks.function("callback", callback))
    kernel = Kernel(layout.solver(_given_metric(metric, parts)).instantiate())
    x = np.zeros(parts.size) if start is None else layout.to_core(start.flatten())
    with _progress_bar(progress) as show:
        report = kernel.run(settings, x, parsed.time_limit, show)
    if layout.host.failure is not None:
        raise layout.host.failure
    recorded = settings.arrays.get("fista.history")
    return OptimizeResult(
        x=layout.to_user(x),
        fun=math.nan if report.status == "solver_error" else core_objective(report),
        success=report.status == "optimal",
        status=report.status,
        message=_MESSAGES[report.status],
        nit=report.iterations,
        restarts=report.restarts,
        residual=report.dual_residual,
        solve_time=report.solve_time,
        history=None if recorded is None else take_history(recorded),
    )


def _gather(smooth: Any, penalty: Any, start: np.ndarray | None) -> Parts:
    if not isinstance(smooth, SmoothTerm):
        raise TypeError(
            f"smooth must be a smooth term of cvxrestart.composite, not {smooth!r:.60}. Wrap your "
            "own function as Smooth(gradient, value)."
        )
    if not isinstance(penalty, Penalty | None):
        raise TypeError(
            f"penalty must be a penalty of cvxrestart.composite or None, not {penalty!r:.60}. Wrap "
            "your own as Prox(prox, value)."
        )
    shapes = [term._shape for term in smooth._terms() if term._shape is not None]
    shapes = shapes if start is None else [start.shape, *shapes]
    if not shapes:
        raise ValueError("The terms do not say how large x is. Pass x0.")
    if len({math.prod(shape) for shape in shapes}) > 1 or not math.prod(shapes[0]):
        raise ValueError(f"x0 and the terms must agree on a size of x, but imply shapes {shapes}.")
    parts, penalties = Parts(shapes[0]), penalty._terms() if penalty else ()
    for term in (*smooth._terms(), *penalties):
        term._add_to(parts)
    if parts.proxes and len(penalties) > 1:
        raise ValueError(
            "Prox, or L1 with a transform, must be the only penalty: the prox of a sum is not the "
            "sum of the proxes. Write one Prox for the whole penalty."
        )
    if (
        empty := (parts.lower > parts.upper) | (parts.lower == np.inf) | (parts.upper == -np.inf)
    ).any():
        raise ValueError(f"The bounds on entry {empty.argmax()} of x leave no value. Widen them.")
    return parts


def _require_values(parts: Parts, options: dict[str, Any]) -> None:
    reads = options.get("restart") in _RULES_ON_VALUES or options.get("algorithm") == "mfista"
    if reads and any(part.value is None for part in parts.gradients + parts.proxes):
        raise ValueError(
            "This restart rule or algorithm reads the objective. Give Smooth and Prox their "
            "value=, or use restart='gradient'."
        )


def _given_metric(metric: Any, parts: Parts) -> np.ndarray | None:
    if isinstance(metric, str):
        return None
    values = checks.spread("metric", checks.array("metric", metric), parts.shape)
    if values.min() <= 0:
        raise ValueError("metric must be positive: an upper bound on the smooth part's curvature.")
    if parts.proxes and np.ptp(values):
        raise ValueError("A Prox or a transform takes one step size. Pass one number as metric.")
    return values


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[Callable[[Any], None] | None]:
    if not wanted:
        yield None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm: pip install 'cvxrestart[plot]'.") from None
    with tqdm(desc="minimize") as bar:

        def show(report: Any) -> None:
            bar.set_postfix_str(
                f"restarts {report.restarts}, residual {report.dual_residual:.1e}", False
            )
            bar.update(report.iterations - bar.n)

        yield show
