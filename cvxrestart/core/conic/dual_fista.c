/* Restarted FISTA on the multipliers of the sets, with the dynamics kept exact and the diagonal of
 * the dual Hessian as its metric (Giselsson and Boyd, "Monotonicity and restart in fast gradient
 * methods", 2014). A point of the loop is [y | v]. */

typedef struct cr_dual cr_dual;
struct cr_dual {
    cr_conic *solver;
    const cr_call *call;
    cr_real *w, *s, *response;
    cr_real threshold; /* of the relative step, below which the point is assessed */
    int converged;
};

/* v = Cz at y, by the dense operator or by a solve: whichever takes fewer flops. */
CR_FUNCTION void cr_dual_rows(cr_dual *run, const cr_real *y, cr_real *v) {
    int m = run->solver->sets.rows;
    if (cr_combine_nonzeros(run->solver, y, 0, m, v)) return;
    cr_respond(run->solver, y, 1, run->response, run->call);
    cr_copy(m, run->response, v);
}

/* The diagonal, equal within each cone, times the largest eigenvalue that is left. */
CR_FUNCTION void cr_compute_metric(cr_dual *run) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    int m = sets->rows;
    const cr_real *scale = cr_row_scale(solver);
    cr_real *metric = solver->metric, *x = run->w, eigenvalue = 1;
    for (int i = 0; i < m; i++) {
        cr_real reach = solver->gram.reach[i];
        metric[i] = solver->gram.complete ? 1 / (reach * reach) : solver->gram.variance[i];
        metric[i] = cr_max(metric[i], CR_ROOT_EPSILON / scale[i] / scale[i]);
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        cr_real *own = metric + sets->cone_start[cone];
        cr_real largest = cr_norm_inf(cr_cone_size(sets, cone), own);
        for (int k = 0; k < cr_cone_size(sets, cone); k++) own[k] = largest;
    }
    for (int i = 0; i < m; i++) x[i] = cr_scrambled_sign((unsigned long)i) / cr_sqrt(metric[i]);
    for (int step = 0; step < 6 && !run->call->monitor->stopped; step++) {
        cr_real before = CR_TINY, after = CR_TINY;
        cr_respond(solver, x, 0, run->response, run->call);
        for (int i = 0; i < m; i++) {
            before += metric[i] * x[i] * x[i];
            x[i] = run->response[i] / metric[i] / eigenvalue;
            after += metric[i] * x[i] * x[i];
        }
        eigenvalue = cr_max(eigenvalue * cr_sqrt(after / before), CR_REAL(1e-3));
    }
    for (int i = 0; i < m; i++) metric[i] *= CR_REAL(1.05) * eigenvalue;
    solver->metric_known = !run->call->monitor->stopped;
}

/* The proximal step, by Moreau's identity. The metric grows if the step shows it too small. */
CR_FUNCTION void cr_dual_step(void *self, const cr_real *point, cr_real *next, cr_real *mapping) {
    cr_dual *run = self;
    int m = run->solver->sets.rows;
    cr_real *metric = run->solver->metric;
    for (int attempt = 0; attempt < 20; attempt++) {
        for (int i = 0; i < m; i++) run->w[i] = point[m + i] + metric[i] * point[i];
        cr_project(&run->solver->sets, run->w, run->s, 0, 0);
        for (int i = 0; i < m; i++) next[i] = (run->w[i] - run->s[i]) / metric[i];
        for (int i = 0; i < m; i++) mapping[i] = run->s[i] - point[m + i];
        cr_dual_rows(run, next, next + m);
        for (int i = 0; i < m; i++) run->w[i] = point[i] - next[i];
        for (int i = 0; i < m; i++) run->s[i] = next[m + i] - point[m + i];
        cr_real allowed = cr_dot(m, run->w, mapping), met = cr_dot(m, run->w, run->s);
        if (!(met > allowed)) break;
        cr_real size = cr_scaled_norm(m, point + m, cr_row_scale(run->solver));
        if (cr_scaled_norm(m, mapping, cr_row_scale(run->solver)) < CR_ROOT_EPSILON * size) break;
        for (int i = 0; i < m; i++) metric[i] *= cr_clip(met / allowed, CR_REAL(1.2), 4);
    }
}

/* The negative of the dual function, less its value at y = 0. */
CR_FUNCTION cr_real cr_dual_objective(void *self, const cr_real *point) {
    cr_dual *run = self;
    int m = run->solver->sets.rows;
    cr_real spread;
    for (int i = 0; i < m; i++) run->s[i] = (point[m + i] + run->solver->gram.unconstrained[i]) / 2;
    return cr_support(&run->solver->sets, point, run->s, &spread);
}

CR_FUNCTION cr_real cr_assess_dual(cr_dual *run, const cr_real *y) {
    cr_conic *solver = run->solver;
    cr_copy(solver->sets.rows, y, cr_y(solver, solver->point));
    cr_respond(solver, y, 1, solver->point, run->call);
    return cr_assess(solver, run->call);
}

CR_FUNCTION int cr_dual_finished(void *self, const cr_real *point, const cr_real *next,
                                 const cr_real *mapping) {
    cr_dual *run = self;
    cr_conic *solver = run->solver;
    int m = solver->sets.rows;
    cr_real step = cr_scaled_norm(m, mapping, cr_row_scale(solver));
    cr_real size = cr_scaled_norm(m, point + m, cr_row_scale(solver));
    run->call->info->primal_residual = cr_norm_inf(m, mapping);
    if (cr_interrupted(run->call->monitor, run->call->info, 40 * (cr_real)m) || !isfinite(step))
        return 1;
    if (step > run->threshold * size && step > CR_TINY) return 0;
    cr_real score = cr_assess_dual(run, next);
    run->converged = score <= 1;
    if (run->converged || solver->proximal || cr_wants_centring(solver)) return 1;
    run->threshold = step / size * cr_clip(1 / score, CR_REAL(0.05), CR_REAL(0.7));
    return 0;
}

/* Iterate from the point's y up to `limit`. gram.unconstrained must be today's. */
CR_FUNCTION cr_status cr_dual_fista(cr_conic *solver, int limit, const cr_call *call) {
    int m = solver->sets.rows;
    cr_real *work = solver->work, *iterate = cr_take(&work, 2 * m);
    cr_real accuracy = cr_clip(call->settings->eps_rel + call->settings->eps_abs, CR_NOISE, 1) / 20;
    cr_dual run = {solver, call, work, work + m, work + 2 * m, accuracy, 0};
    cr_fista_model model = {
        &run, m, m, solver->metric, cr_dual_step, cr_dual_objective, cr_dual_finished};
    call->info->phase = CR_PHASE_ITERATION;
    if (!solver->metric_known) cr_compute_metric(&run);
    cr_copy(m, cr_y(solver, solver->point), iterate);
    cr_dual_rows(&run, iterate, iterate + m);
    if (!(cr_dual_objective(&run, iterate) <= 0)) { /* a warm start that is worse than none */
        cr_zero(m, iterate);
        cr_copy(m, solver->gram.unconstrained, iterate + m);
    }
    if (solver->proximal) run.threshold = cr_max(accuracy, CR_REAL(1e-2));
    while (
        cr_fista_run(&solver->fista, &model, &call->settings->fista, limit, iterate, call->info)) {
        if (run.converged && (!solver->proximal || run.threshold <= accuracy)) return CR_OPTIMAL;
        if (!solver->proximal || call->info->iterations >= limit || call->monitor->stopped) break;
        if (!isfinite(cr_norm_inf(2 * m, iterate)) || cr_wants_centring(solver)) break;
        cr_recentre(solver, 0, call);
        cr_dual_rows(&run, iterate, iterate + m);
        run.threshold = cr_max(run.threshold * CR_REAL(0.7), CR_NOISE);
    }
    cr_assess_dual(&run, iterate);
    return CR_RUNNING;
}
