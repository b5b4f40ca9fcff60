"""The solvers in a race.

An entrant is a ladder of settings, loosest first. Each rung takes a Case and returns a function
from a step's values to (wall seconds, solver seconds, the answer that the case judges).
"""

import contextlib
import importlib
import sys
import tempfile
import time
from functools import cache, partial
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import cvxrestart

TOLERANCES = (1e-4, 1e-6, 1e-8)
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
SETTINGS = {
    "PIQP": [{"compute_timings": True, "eps_abs": e} for e in (1e-8, 1e-10)],
    "QOCO": [{}, {"abstol": 1e-10, "reltol": 1e-10}],
    "CLARABEL": [{}, TIGHT],
    "ECOS": [{}, {"abstol": 1e-10, "reltol": 1e-10}],
    "OSQP": [{"eps_abs": e, "eps_rel": e, "max_iter": 10_000} for e in TOLERANCES],
    "SCS": [{"eps_abs": e, "eps_rel": e, "max_iters": 10_000} for e in TOLERANCES],
    "DAQP": [{}],
}
LP_SETTINGS = {"HIGHS": [{}]}
# DAQP is dense, so one solve of a large uncondensed problem takes it minutes.
MOST_DENSE_VARIABLES = 500


def through_cvxpy(case, **options):
    def solve(values):
        problem = case.pose(values)
        start = time.perf_counter()
        problem.solve(**options)
        wall = time.perf_counter() - start
        stats = problem.solver_stats
        # Through CVXPY, DAQP factors again at every solve, and reports that apart.
        factoring = stats.setup_time if stats.solver_name == "DAQP" else 0
        return wall, stats.solve_time + factoring, case.answer()

    return solve


def compiled(case):
    """Reading the compared variable counts, as it does for the solvers that are called by hand."""
    program = cvxrestart.compile(case.problem)

    def solve(values):
        start = time.perf_counter()
        result = program.solve(**values)
        inputs = result[case.compared] if case.compared else None
        wall = time.perf_counter() - start
        return wall, result.solve_time, inputs if case.compared else case.quality_of(result, values)

    return solve


THROUGH_CVXPY = {
    "solver=": [partial(through_cvxpy, solver="RESTART_FISTA")],
    "method=": [partial(through_cvxpy, method="RESTART_FISTA")],
}
OURS = THROUGH_CVXPY | {"compile": [compiled]}


def stock(names, problem):
    """Those of the named solvers that are installed and suit this problem."""
    settings = SETTINGS | (LP_SETTINGS if problem.is_lp() else {})
    if sum(variable.size for variable in problem.variables()) > MOST_DENSE_VARIABLES:
        del settings["DAQP"]
    return {
        name: [partial(through_cvxpy, solver=name, **rung) for rung in settings[name]]
        for name in names
        if name in settings and name in cp.installed_solvers()
    }


def condensed_daqp(loop):
    """The states eliminated by hand, with DAQP's factor and active set kept between solves."""
    import daqp

    plant, system = loop.plant, loop.plant.system
    (n, m), N = system.B.shape, plant.N
    powers = [np.linalg.matrix_power(system.A, k) for k in range(N + 1)]
    drift = np.vstack(powers[1:])
    response = sum(np.kron(np.eye(N, k=-k), powers[k] @ system.B) for k in range(N))
    Q = la.block_diag(
        *[plant.Q] * (N - 1), la.solve_discrete_are(system.A, system.B, plant.Q, plant.R)
    )
    R, weighted = np.kron(np.eye(N), plant.R), response.T @ Q
    repeat = partial(np.tile, reps=(N, 1))
    slope = np.hstack([weighted @ drift, -weighted @ repeat(np.eye(n)), -R @ repeat(np.eye(m))])
    bounded = np.tile(np.isfinite(system.x_bounds[1]), N)
    low, high = (
        np.r_[np.tile(inputs, N), np.tile(states, N)[bounded]]
        for inputs, states in zip(system.u_bounds, system.x_bounds, strict=True)
    )
    offset = np.vstack([np.zeros((N * m, n)), drift[bounded]])
    model = daqp.Model()
    model.setup(
        weighted @ response + R, np.zeros(N * m), response[bounded], high.copy(), low.copy()
    )

    def solve(values):
        start = time.perf_counter()
        moved = offset @ values["x0"]
        data = np.concatenate([values["x0"], values["xr"], values["ur"]])
        model.update(f=slope @ data, bupper=high - moved, blower=low - moved)
        inputs, _, _, info = model.solve()
        wall = time.perf_counter() - start
        return wall, info["solve_time"], inputs.reshape(N, m)

    return solve


def multistage_piqp(loop, tolerance):
    """PIQP's backend for stages, on the variables u[0], x[1], ..., u[N - 1], x[N]."""
    import piqp

    plant, system = loop.plant, loop.plant.system
    (n, m), N = system.B.shape, plant.N
    terminal = la.solve_discrete_are(system.A, system.B, plant.Q, plant.R)
    weights = [plant.R, plant.Q] * (N - 1) + [plant.R, terminal]
    hessian = sp.block_diag([sp.csc_array(weight) for weight in weights], format="csc")
    slope = -(hessian @ np.tile(np.eye(m + n), (N, 1)))
    this_stage, last_stage = np.hstack([-system.B, np.eye(n)]), -system.A @ np.eye(n, m + n, k=m)
    dynamics = sp.kron(sp.eye(N), this_stage, "csc") + sp.kron(sp.eye(N, k=-1), last_stage, "csc")
    low, high = np.tile(np.hstack([system.u_bounds, system.x_bounds]), N)
    drift, solver = np.zeros(N * n), piqp.SparseSolver()
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    solver.settings.compute_timings, solver.settings.eps_abs = True, tolerance
    solver.setup(sp.csc_matrix(hessian), np.zeros(len(low)), dynamics, drift, x_l=low, x_u=high)

    def solve(values):
        start = time.perf_counter()
        drift[:n] = system.A @ values["x0"]
        solver.update(c=slope @ np.concatenate([values["ur"], values["xr"]]), b=drift)
        solver.solve()
        inputs = solver.result.x.reshape(N, m + n)[:, :m].copy()
        wall = time.perf_counter() - start
        return wall, solver.result.info.solve_time, inputs

    return solve


@cache
def _scratch():
    folder = tempfile.TemporaryDirectory()
    sys.path.append(folder.name)
    return folder


_GENERATED = {}


def cvxpygen_osqp(loop, tolerance):
    """Compiling the generated code takes long, so each plant's is kept."""
    from cvxpygen import cpg

    key = loop.plant.system.A.tobytes()
    if key not in _GENERATED:
        name = f"generated_{len(_GENERATED)}"
        with contextlib.chdir(_scratch().name):
            cpg.generate_code(loop.problem, code_dir=name, solver="OSQP", prefix=name)
        loop.problem.register_solve(name, importlib.import_module(f"{name}.cpg_solver").cpg_solve)
        _GENERATED[key] = name, loop
    name, original = _GENERATED[key]
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10_000}
    return through_cvxpy(original, method=name, **settings)


def by_hand(names):
    """Those of the named solvers that are installed and that we call without CVXPY's interface."""
    ladders = {
        "DAQP": [condensed_daqp],
        "PIQP": [partial(multistage_piqp, tolerance=e) for e in (*TOLERANCES, 1e-10)],
        "CVXPYGEN": [partial(cvxpygen_osqp, tolerance=e) for e in TOLERANCES],
    }
    return {name: ladders[name] for name in ladders if name in names and find_spec(name.lower())}
