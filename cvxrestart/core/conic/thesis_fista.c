/* Alg. 16 of Krupa's thesis: FISTA on the multipliers of the dynamics, in the metric
 * W = G inverse(P) G'. It needs a diagonal, positive P and nothing but bounds. */

typedef struct cr_thesis cr_thesis;
struct cr_thesis {
    cr_conic *solver;
    const cr_call *call;
    cr_real *rhs, *solution;
};

/* Give solver->point the z and y that go with nu, and leave Gz - b in rhs after z's part. Returns
 * the dual function. */
CR_FUNCTION cr_real cr_minimise_in_box(cr_thesis *run, const cr_real *nu) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    int n = solver->variables, p = solver->equalities;
    cr_real *z = cr_z(solver, solver->point), *y = cr_y(solver, solver->point);
    cr_real *slope = run->solution, value = -cr_dot(p, nu, solver->q + n);
    cr_copy(p, nu, z + n);
    cr_zero(sets->rows, y);
    cr_multiply(&solver->transposed, z + n, solver->q, slope);
    for (int j = 0; j < n; j++)
        z[j] = cr_curvature(solver, j) > 0 ? -slope[j] / cr_curvature(solver, j) : 0;
    for (int i = 0; i < sets->bounds; i++) {
        cr_real *own = z + sets->variable[i], free = *own;
        *own = cr_clip(free, sets->low[i], cr_high(sets)[i]);
        y[i] = cr_curvature(solver, sets->variable[i]) * (free - *own);
    }
    for (int j = 0; j < n; j++) value += z[j] * (slope[j] + cr_curvature(solver, j) * z[j] / 2);
    cr_multiply(&solver->constraints, z, 0, run->rhs + n);
    cr_axpy(p, -1, solver->q + n, run->rhs + n);
    return value;
}

CR_FUNCTION void cr_thesis_step(void *self, const cr_real *point, cr_real *next, cr_real *mapping) {
    cr_thesis *run = self;
    int n = run->solver->variables, p = run->solver->equalities;
    cr_system system = cr_plain_system(run->solver);
    cr_minimise_in_box(run, point);
    cr_zero(n, run->rhs);
    cr_solve(run->solver, &system, run->rhs, run->solver->exact ? 0 : CR_REFINEMENTS, run->solution,
             run->call);
    for (int i = 0; i < p; i++) {
        next[i] = point[i] - run->solution[n + i];
        mapping[i] = -run->rhs[n + i];
    }
}

CR_FUNCTION cr_real cr_thesis_objective(void *self, const cr_real *point) {
    return -cr_minimise_in_box(self, point);
}

CR_FUNCTION int cr_thesis_finished(void *self, const cr_real *point, const cr_real *next,
                                   const cr_real *mapping) {
    cr_thesis *run = self;
    cr_real residual = cr_norm_inf(run->solver->equalities, mapping);
    (void)next;
    run->call->info->primal_residual = residual;
    if (residual > run->call->settings->eps_abs && !run->call->monitor->stopped) return 0;
    cr_minimise_in_box(run, point);
    return 1;
}

/* As cr_run_admm. */
CR_FUNCTION cr_status cr_thesis_fista(cr_conic *solver, int limit, const cr_call *call) {
    int p = solver->equalities;
    cr_real *work = solver->work, *nu = cr_take(&work, p);
    cr_thesis run = {solver, call, work, work + cr_point_size(solver)};
    cr_fista_model model = {&run, p, 0, 0, cr_thesis_step, cr_thesis_objective, cr_thesis_finished};
    call->info->phase = CR_PHASE_ITERATION;
    if (!cr_ensure_plain(solver, call)) return CR_RUNNING;
    cr_copy(p, cr_nu(solver, solver->point), nu);
    int passed =
        cr_fista_run(&solver->fista, &model, &call->settings->fista, limit, nu, call->info);
    if (!passed) cr_minimise_in_box(&run, nu);
    cr_real score = cr_assess(solver, call);
    if (!passed || call->monitor->stopped || score >= CR_HUGE) return CR_RUNNING;
    return score <= 1 ? CR_OPTIMAL : CR_INACCURATE;
}
