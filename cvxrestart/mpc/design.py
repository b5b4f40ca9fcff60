"""Admissible invariant sets around a steady state, to end a prediction in."""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from cvxrestart import checks
from cvxrestart.mpc import _feedback
from cvxrestart.mpc.sets import Ellipsoid, Polyhedron
from cvxrestart.mpc.system import LinearSystem

# A slower contraction gives a larger set but a lazier gain, and so a steeper terminal cost.
_CONTRACTIONS = (0.95, 0.98, 0.99, 0.997, 0.999, 0.9999, 0.99999)
# Where no constraint stops an ellipsoid, it ends at this multiple of the first guess.
_LARGEST_GROWTH = 100.0
_SOLVERS = ("CLARABEL", "SCS")
# At its default accuracy, SCS misses a contraction near 1 by more than the check allows.
_SOLVER_OPTIONS = {"SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000}}


class _Design(NamedTuple):
    axes: np.ndarray
    gain: np.ndarray
    contraction: float


class _NoDesign(Exception):
    """Says why an attempt gave no ellipsoid."""


def design_ellipsoid(
    system: LinearSystem,
    x_ref: ArrayLike | None = None,
    u_ref: ArrayLike | None = None,
    *,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 1.0,
    contraction: float | None = None,
    solver: str | None = None,
) -> Ellipsoid:
    """The largest ellipsoid around `x_ref` that a linear gain contracts within the constraints.

    Solves the LMIs (5.38) to (5.40) of P. Krupa, "Implementation of MPC in embedded systems using
    first order methods" (2021), §5.5.2. It maximises the volume rather than the trace, which would
    depend on units. `contraction` is λ; by default it rises from 0.95 until a solution is verified
    invariant and admissible, and is at least half as wide as one that an LQR gain holds.
    `Q` and `R` matter only to the terminal cost `T`. `solver` is CVXPY's name of an SDP solver; by
    default SCS is tried wherever Clarabel fails or its solution does not pass.
    """
    centre, C, D, below, above = _clearances(system, x_ref, u_ref)
    Q, R = checks.weight("Q", Q, system.n), checks.weight("R", R, system.m)
    if contraction is not None and checks.positive("contraction", contraction) >= 1:
        raise ValueError(f"contraction must be below 1, but it is {contraction}.")
    solvers = _SOLVERS if solver is None else (_installed(solver),)
    nearest = np.minimum(below, above)[:, None]
    model = (*system._scaled_dynamics, C / nearest, D / nearest)

    candidates = _CONTRACTIONS if contraction is None else (float(contraction),)
    enough = np.linalg.slogdet(_lqr_ellipsoid(*model, contraction=1.0) / 2).logabsdet
    design, cause = None, ""
    for target in candidates:
        try:
            design = _first_design(*model, contraction=target, solvers=solvers)
        except _NoDesign as failure:
            cause = str(failure)
        # A plant that is sampled fast can contract quickly only in a uselessly small set.
        if design and np.linalg.slogdet(design.axes).logabsdet >= enough:
            break
    if design is None:
        raise ValueError(
            f"Found no invariant ellipsoid that contracts by {candidates[-1]:g} per step. {cause} "
            "If that is too fast for this plant, pass a contraction nearer 1 or sample more "
            "slowly. Otherwise pass another solver=, or use TrackingMPC, which needs no terminal "
            "set."
        )
    to_ball = np.linalg.inv(design.axes) * system.x_scale
    K = _feedback.unscale_gain(system, design.gain)
    ellipsoid = Ellipsoid(to_ball.T @ to_ball, centre, 1.0, K)
    ellipsoid.T = _feedback.cost_to_go(system, K, _feedback.StageCost(Q, R))
    ellipsoid.contraction = design.contraction
    return ellipsoid


def maximal_invariant_set(
    system: LinearSystem,
    x_ref: ArrayLike | None = None,
    u_ref: ArrayLike | None = None,
    *,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 1.0,
    K: ArrayLike | None = None,
    max_steps: int = 500,
) -> Polyhedron:
    """Every state from which u = u_ref + K (x − x_ref) never violates a constraint.

    `K` defaults to the LQR gain for `Q` and `R`. The method is that of Gilbert and Tan, "Linear
    systems with state and control constraints" (1991). No row of the result is redundant.
    """
    centre, C, D, below, above = _clearances(system, x_ref, u_ref)
    if K is None:
        Q, R = checks.weight("Q", Q, system.n), checks.weight("R", R, system.m)
        K = _feedback.lqr_gain(system, Q, R)
    K = checks.matrix("K", K, system.n)
    loop = _feedback.closed_loop(system, K)
    output = C + D @ _feedback.scale_gain(system, K)
    # Each row g stands for g·x <= 1, with x scaled and measured from the centre.
    newest = np.vstack([output / above[:, None], -output / below[:, None]])
    rows = newest = newest[newest.any(axis=1)]
    for _ in range(checks.count("max_steps", max_steps)):
        # The successors of a redundant row are redundant too, so it is dropped for good.
        newest = newest @ loop
        newest = newest[[not _is_implied(row, rows) for row in newest]]
        if not len(newest):
            H = _without_redundancy(rows) * system.x_scale
            return Polyhedron(H, 1 + H @ centre, K)
        rows = np.vstack([rows, newest])
    raise ValueError(
        f"The set was still shrinking after {max_steps} steps, at {len(rows)} inequalities. "
        "Raise max_steps, choose a faster gain, or use design_ellipsoid."
    )


def _clearances(
    system: LinearSystem, x_ref: ArrayLike | None, u_ref: ArrayLike | None
) -> tuple[np.ndarray, ...]:
    """The centre, and the constraints as −below <= C x + D u <= above in scaled deviations."""
    x = system.x_op if x_ref is None else checks.vector("x_ref", x_ref, system.n)
    u = system.steady_input(x) if u_ref is None else checks.vector("u_ref", u_ref, system.m)
    motion = np.abs(system.x_scale * (system.step(x, u) - x))
    if motion.max() > 1e-6 * max(1.0, np.abs(system.x_scale * (x - system.x_op)).max()):
        raise ValueError(
            f"(x_ref, u_ref) is not a steady state: {system.x_names[motion.argmax()]} moves by "
            f"{motion.max():.3g} scaled units in one step. Choose a pair for which "
            "system.step(x_ref, u_ref) equals x_ref, or use TrackingMPC, which takes any reference."
        )
    limits = system._limits.select(system._limits.bounded)
    if not len(limits.C):
        raise ValueError("The system has no constraints, so it needs no terminal set. Use LaxMPC.")
    below, above = limits.clearances(x, u)
    if min(below.min(), above.min()) <= 0:
        raise ValueError(
            "(x_ref, u_ref) must lie strictly inside the constraints, but it is on or beyond the "
            f"bound of {limits.names[np.minimum(below, above).argmin()]}. Move the reference "
            "inwards, or use TrackingMPC, which takes any reference."
        )
    return x, limits.C / system.x_scale, limits.D / system.u_scale, below, above


def _lqr_ellipsoid(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, contraction: float
) -> np.ndarray:
    """Axes of an ellipsoid that a discounted LQR gain contracts, keeping |C x + D u| <= 1."""
    A, B, n = A / np.sqrt(contraction), B / np.sqrt(contraction), len(A)
    rows = np.hstack([C, D])
    lengths = np.linalg.norm(rows, axis=1)
    weight = rows.T @ rows + 1e-4 * lengths[lengths > 0].min() ** 2 * np.eye(rows.shape[1])
    P = la.solve_discrete_are(A, B, weight[:n, :n], weight[n:, n:], s=weight[:n, n:])
    axes = np.linalg.inv(la.cholesky(P))
    gain = -np.linalg.solve(weight[n:, n:] + B.T @ P @ B, B.T @ P @ A + weight[n:, :n])
    # P sums over a whole transient, so grow the set: to a bound, or by the transient's length.
    decay = np.abs(np.linalg.eigvals(A + B @ gain)).max()
    return axes / max(_reach(C + D @ gain, axes), np.sqrt(abs(1 - decay**2)) / 2)


def _reach(rows: np.ndarray, axes: np.ndarray) -> float:
    """The largest value that any row takes on the ellipsoid."""
    return np.linalg.norm(rows @ axes, axis=1).max()


def _installed(solver: str) -> str:
    installed = cp.installed_solvers()
    if not isinstance(solver, str) or solver.upper() not in installed:
        raise ValueError(
            f"solver={solver!r} is not the name of an installed solver. Pass one that takes "
            f"semidefinite and exponential cones, such as {' or '.join(map(repr, _SOLVERS))}."
        )
    return solver.upper()


def _first_design(
    A: np.ndarray,
    B: np.ndarray,
    C: np.ndarray,
    D: np.ndarray,
    contraction: float,
    solvers: tuple[str, ...],
) -> _Design:
    """The first solution of the LMIs that passes the checks, asking the solvers in turn."""
    try:
        # An SDP solver only copes if the answer is near the unit ball, so change coordinates.
        basis = _lqr_ellipsoid(A, B, C, D, contraction)
        inverse = np.linalg.inv(basis)
    except np.linalg.LinAlgError:
        raise _NoDesign("The Riccati equation gives no gain that is so fast.") from None
    unit = 1 / np.linalg.norm(np.vstack([inverse @ B, D]), axis=0).clip(min=1e-12)
    model = inverse @ A @ basis, inverse @ B * unit, C @ basis, D * unit
    causes = []
    for solver in solvers:
        try:
            axes, gain = _solve_lmis(*model, contraction, solver)
            return _verified(
                A, B, C, D, _Design(basis @ axes, unit[:, None] * gain @ inverse, contraction)
            )
        except (_NoDesign, cp.SolverError) as failure:
            causes.append(f"{solver}: {failure}")
        except np.linalg.LinAlgError:
            causes.append(f"{solver}: Its ellipsoid has no volume.")
    raise _NoDesign(" ".join(causes))


def _verified(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, claimed: _Design
) -> _Design:
    """The design with the contraction that it achieves, by checks that need no solver."""
    axes, gain, contraction = claimed
    # Shrinking by the solver's error makes the set exactly admissible.
    axes = axes / max(1.0, _reach(C + D @ gain, axes))
    achieved = float(np.linalg.norm(np.linalg.solve(axes, (A + B @ gain) @ axes), 2) ** 2)
    if not achieved <= contraction + 0.01 * (1 - contraction):
        raise _NoDesign(f"Its ellipsoid changes by a factor of {achieved:.6g} per step.")
    # Beyond this, rounding in P would undo the checks.
    if not np.linalg.cond(axes / np.linalg.norm(axes, axis=1, keepdims=True)) < 1e6:
        raise _NoDesign("Its ellipsoid is too thin for double precision.")
    return _Design(axes, gain, achieved)


def _solve_lmis(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, contraction: float, solver: str
) -> tuple[np.ndarray, np.ndarray]:
    """The ellipsoid's axes and its gain."""
    n, m = B.shape
    W, Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    successor = A @ W + B @ Y
    # U bounds K W Kᵀ, so that one LMI serves every row that involves an input.
    U = cp.Variable((m, m), symmetric=True)
    moments, rows = cp.bmat([[W, Y.T], [Y, U]]), np.hstack([C, D])
    problem = cp.Problem(
        cp.Maximize(cp.log_det(W)),
        [
            cp.bmat([[contraction * W, successor.T], [successor, W]]) >> 0,
            moments >> 0,
            cp.sum(cp.multiply(rows @ moments, rows), axis=1) <= 1,
            cp.diag(W) / _LARGEST_GROWTH**2 <= 1,
        ],
    )
    with warnings.catch_warnings():
        # The caller checks the answer itself, whatever the solver thinks of it.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=solver, **_SOLVER_OPTIONS.get(solver, {}))
        except BaseException as error:
            # A panic in Clarabel's Rust code is no Exception, and its class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            raise _NoDesign(f"It crashed ({error}).") from None
    if W.value is None:
        raise _NoDesign(f"It ended with the status {problem.status!r}.")
    return np.linalg.cholesky(W.value), np.linalg.solve(W.value, Y.value.T).T


def _is_implied(row: np.ndarray, rows: np.ndarray) -> bool:
    """Whether rows·x <= 1 implies row·x <= 1. The extra inequality keeps the LP bounded."""
    limits = np.append(np.ones(len(rows)), 2)
    furthest = linprog(-row, np.vstack([rows, row]), limits, bounds=(None, None))
    return bool(furthest.success and -furthest.fun <= 1 + 1e-9)


def _without_redundancy(rows: np.ndarray) -> np.ndarray:
    for i in reversed(range(len(rows))):
        others = np.delete(rows, i, axis=0)
        if _is_implied(rows[i], others):
            rows = others
    return rows
