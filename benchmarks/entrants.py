"""The solvers in a race.

An entrant is a ladder of settings, loosest first. Each rung takes a Loop and returns a function
from parameter values to (wall seconds, solver seconds, planned inputs).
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


def assign(problem, values):
    for parameter in problem.parameters():
        parameter.value = values[parameter.name()]


def through_cvxpy(loop, **options):
    problem, u = loop.problem, loop.problem.var_dict["u"]

    def solve(values):
        assign(problem, values)
        start = time.perf_counter()
        problem.solve(**options)
        wall = time.perf_counter() - start
        stats = problem.solver_stats
        # Through CVXPY, DAQP factors again at every solve, and reports that apart.
        factoring = stats.setup_time if stats.solver_name == "DAQP" else 0
        return wall, stats.solve_time + factoring, u.value

    return solve


def timed(plan):
    def solve(values):
        start = time.perf_counter()
        inputs = plan(values)
        wall = time.perf_counter() - start
        return wall, wall, inputs

    return solve


def compiled(loop):
    """Reading the inputs counts, as it does for the solvers that are called by hand."""
    program = cvxrestart.compile(loop.problem)
    return timed(lambda values: program.solve(**values)["u"])


OURS = {
    "solver=": [partial(through_cvxpy, solver="RESTART_FISTA")],
    "method=": [partial(through_cvxpy, method="RESTART_FISTA")],
    "compile": [compiled],
}


def stock(names):
    return {
        name: [partial(through_cvxpy, solver=name, **rung) for rung in SETTINGS[name]]
        for name in names
        if name in SETTINGS and name in cp.installed_solvers()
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

    def plan(values):
        moved = offset @ values["x0"]
        data = np.concatenate([values["x0"], values["xr"], values["ur"]])
        model.update(f=slope @ data, bupper=high - moved, blower=low - moved)
        return model.solve()[0].reshape(N, m)

    return timed(plan)


def tinympc_by_hand(loop, rho, tolerance):
    import tinympc

    plant, system, solver = loop.plant, loop.plant.system, tinympc.TinyMPC()
    bounds = np.clip(system.x_bounds, -1e17, 1e17), np.array(system.u_bounds)
    limits = {
        f"{k}_{end}": side[i]
        for k, side in zip("xu", bounds, strict=True)
        for i, end in enumerate(("min", "max"))
    }
    settings = {"abs_pri_tol": tolerance, "abs_dua_tol": tolerance, "max_iter": 5000}
    solver.setup(system.A, system.B, plant.Q, plant.R, plant.N + 1, rho, **limits, **settings)

    def plan(values):
        solver.set_x0(values["x0"])
        solver.set_x_ref(values["xr"])
        solver.set_u_ref(values["ur"])
        return solver.solve()["controls_all"]

    return timed(plan)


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
    ladders = {
        "daqp": [condensed_daqp],
        "tinympc": [partial(tinympc_by_hand, rho=rho, tolerance=1e-7) for rho in (0.1, 1, 10)],
        "cvxpygen": [partial(cvxpygen_osqp, tolerance=e) for e in TOLERANCES],
    }
    return {name: ladders[name] for name in names if find_spec(name)}
