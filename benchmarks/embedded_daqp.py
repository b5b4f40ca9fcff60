"""A LaxMPC with bounds, embedded with DAQP 0.11: condensed by hand, warm, with data in flash."""

from pathlib import Path

import numpy as np
import scipy.linalg as la
from cortex import as_c_table

SOURCES = ("daqp.c", "auxiliary.c", "factorization.c", "utils.c")
FLAGS = ["-DDAQP_SINGLE_PRECISION", "-DDAQP_NO_SOFT_WEIGHTS", "-fsingle-precision-constant"]
STEP = """
static real upper[ROWS], lower[ROWS], w[FREEDOM], factor[(FREEDOM + 1) * (FREEDOM + 2) / 2];
static real vectors[5][FREEDOM + 1], products[ROWS - FREEDOM];
static int sense[ROWS], active[FREEDOM + 1];
static DAQPSettings settings = {
    .primal_tol = 1e-5, .dual_tol = 1e-6, .zero_tol = 1e-7, .pivot_tol = 1e-4, .progress_tol = 1e-7,
    .cycle_tol = 10, .iter_limit = 1000, .fval_bound = 1e30, .sing_tol = 1e-7, .refactor_tol = 1e-6,
};
static DAQPWorkspace work = {
    .n = FREEDOM, .m = ROWS, .M = (real *)of_states, .dupper = upper, .dlower = lower,
    .u = w, .x = w, .sense = sense, .WS = active, .L = factor, .D = vectors[0],
    .lam = vectors[1], .lam_star = vectors[2], .xldl = vectors[3], .zldl = vectors[4],
    .ms = FREEDOM, .Rinv = (real *)of_inputs, .settings = &settings,
    .Mu = products, .sing_ind = DAQP_EMPTY_IND,
};

int step(const real *given, real *u) {
    for (int i = 0; i < ROWS; i++) {
        real value = 0;
        for (int j = 0; j < GIVEN; j++) value += law[i][j] * given[j];
        lower[i] = sides[i][0] - value;
        upper[i] = sides[i][1] - value;
    }
    work.reuse_ind = 0;
    const int failed = daqp_ldp(&work) != DAQP_EXIT_OPTIMAL;
    for (int i = 0, entry = 0; i < INPUTS; i++) {
        u[i] = sides[i][1] - upper[i];
        for (int j = i; j < FREEDOM; j++) u[i] += of_inputs[0][entry++] * w[j];
        u[i] *= lengths[0][i];
    }
    return failed;
}
"""


def write_step(controller, folder, daqp):
    """Returns the sources and the flags for `cortex.measure`. `daqp` is DAQP's csrc folder."""
    system, N = controller.system, controller.N
    n, m = system.n, system.m
    # The inputs and then the states, as functions of [x0 | the inputs].
    inputs, states = np.eye(N * m, n + N * m, n), [np.eye(n, n + N * m)]
    for k in range(N):
        states.append(system.A @ states[-1] + system.B @ inputs[m * k : m * (k + 1)])
    of_start, of_inputs = np.hsplit(np.vstack([inputs, *states[1:]]), [n])
    weight = la.block_diag(*[controller.R] * N, *[controller.Q] * (N - 1), controller.T)
    of_u_ref, of_x_ref = np.hsplit(
        la.block_diag(np.tile(np.eye(m), (N, 1)), np.tile(np.eye(n), (N, 1))), [m]
    )

    root = la.cholesky(of_inputs.T @ weight @ of_inputs)
    response = la.solve_triangular(root, of_inputs.T, trans="T").T
    errors = np.hstack([of_start, -of_x_ref, -of_u_ref])
    law = np.hstack([of_start, 0 * errors[:, n:]]) - response @ response.T @ weight @ errors
    sides = np.transpose(
        [
            np.r_[np.tile(u, N), np.tile(x, N)]
            for u, x in zip(system.u_bounds, system.x_bounds, strict=True)
        ]
    )
    bounded, lengths = np.isfinite(sides).any(axis=1), np.linalg.norm(response, axis=1)[:, None]

    tables = {"law": law, "sides": sides.clip(-1e30, 1e30)}
    sizes = {"ROWS": bounded.sum(), "FREEDOM": N * m, "GIVEN": 2 * n + m, "INPUTS": m}
    text = '#include "daqp.h"\n' + "".join(
        f"#define {name} {size}\n" for name, size in sizes.items()
    )
    text += "".join(as_c_table(name, (rows / lengths)[bounded]) for name, rows in tables.items())
    unit_rows = (response / lengths)[bounded]
    text += as_c_table("of_inputs", [unit_rows[np.triu_indices(N * m)]])
    text += as_c_table("of_states", unit_rows[N * m :])
    (Path(folder) / "step.c").write_text(text + as_c_table("lengths", lengths[:m].T) + STEP)
    daqp = Path(daqp).resolve()
    return ["step.c", *(daqp / "src" / name for name in SOURCES)], [*FLAGS, f"-I{daqp / 'include'}"]
