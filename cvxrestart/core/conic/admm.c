/* ADMM on the splitting v = Cz, with the equalities kept exact in the z-update.
 *
 * By default it is over-relaxed and equilibrated, and adapts its penalty (Stellato et al., "OSQP",
 * 2020). As published it is Alg. 17 and 18 of Krupa's thesis. With deviations it is Alg. 19, the
 * extended ADMM: the z-update then visits the steady state and the deviations in turn. */

typedef struct cr_admm cr_admm;
struct cr_admm {
    cr_conic *solver;
    const cr_call *call;
    cr_system system;
    int published, extended, refinements;
    cr_real penalty, relaxation;
    cr_real *rho, *shift, *s, *w, *previous, *rhs, *solution;
    cr_real primal, dual; /* the residuals of the last step: as published, or else relative */
};

CR_FUNCTION void cr_set_rho(cr_admm *run) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    const cr_settings *settings = run->call->settings;
    const cr_real *scale = cr_row_scale(solver);
    /* The thesis's penalty belongs to half of the cost as a user writes it. */
    cr_real stiff = settings->rho_stiff > 0 ? settings->rho_stiff / run->penalty
                    : run->published        ? 20
                                            : 1;
    for (int i = 0; i < sets->rows; i++) {
        int pinned = i < sets->intervals && sets->low[i] >= cr_high(sets)[i];
        int free = sets->low[i] <= -CR_HUGE && cr_high(sets)[i] >= CR_HUGE && i < sets->intervals;
        cr_real rho = run->penalty * (run->published ? 2 : scale[i] * scale[i]);
        if (run->extended) rho *= solver->stiff[i] ? stiff : 1;
        else if (!run->published) rho *= pinned ? 1000 : free ? CR_REAL(1e-6) : 1;
        run->rho[i] = rho;
    }
}

/* Returns 0 if the host stopped it. */
CR_FUNCTION int cr_factor_admm(cr_admm *run) {
    cr_conic *solver = run->solver;
    int n = solver->variables, p = solver->equalities, m = solver->sets.rows;
    cr_system system = cr_weighted_system(solver, run->shift);
    cr_set_rho(run);
    cr_clear_weights(&solver->sets, &solver->weights);
    cr_zero(n, run->shift);
    if (run->extended) { /* C' rho C is diagonal within each block, and C holds only 0 and 1 */
        cr_zero(p, run->rhs);
        cr_copy(m, run->rho, run->rhs + p);
        cr_fold_magnitudes(&solver->transposed, run->rhs, 0, run->shift);
        system.weights = 0;
    } else {
        if (!run->published) cr_set_shift(solver, CR_REAL(1e-6), run->shift);
        for (int i = 0; i < m; i++)
            if (i < solver->sets.simple || solver->kkt.node[n + p + i] >= 0)
                solver->weights.weight[i] = run->rho[i];
    }
    run->system = system;
    run->refinements = CR_REFINEMENTS;
    return cr_factor(solver, &run->system, run->call);
}

/* Refine only if the first solve with a factor needed it. */
CR_FUNCTION void cr_solve_admm(cr_admm *run) {
    cr_conic *solver = run->solver;
    if (run->refinements == CR_REFINEMENTS) {
        cr_solve(solver, &run->system, run->rhs, 0, run->solution, run->call);
        cr_real error =
            cr_system_residual(solver, &run->system, run->rhs, run->solution, solver->kkt.work);
        cr_real size = cr_system_norm(solver, &run->system, run->rhs);
        if (size > 0) run->refinements = error <= 100 * CR_NOISE * size ? 0 : 3;
    }
    cr_solve(solver, &run->system, run->rhs, run->refinements, run->solution, run->call);
}

/* Minimise the augmented Lagrangian over z. */
CR_FUNCTION void cr_update_jointly(cr_admm *run) {
    cr_conic *solver = run->solver;
    int n = solver->variables, unknowns = cr_unknowns(solver), m = solver->sets.rows;
    cr_real *z = cr_z(solver, solver->point), *y = cr_y(solver, solver->point);
    for (int j = 0; j < n; j++) run->rhs[j] = run->shift[j] * z[j] - solver->q[j];
    cr_copy(solver->equalities, solver->q + n, run->rhs + n);
    for (int i = 0; i < m; i++) run->rhs[unknowns + i] = run->s[i] - y[i] / run->rho[i];
    cr_zero(m, run->rhs + unknowns + m);
    cr_solve_admm(run);
    cr_copy(unknowns, run->solution, z);
    cr_update_rows(solver, solver->point);
}

/* Minimise it over the variables [from, to) alone. The other block's equalities have multipliers
 * of their own, which the factor keeps apart. */
CR_FUNCTION void cr_update_block(cr_admm *run, int from, int to, int first_row, int last_row) {
    cr_conic *solver = run->solver;
    int n = solver->variables, p = solver->equalities, m = solver->sets.rows;
    cr_real *v = solver->point, *z = v + m, *y = z + n + p, *pull = run->solution;
    cr_zero(p, pull);
    for (int i = 0; i < m; i++) pull[p + i] = run->rho[i] * (run->s[i] - v[i]) - y[i];
    cr_multiply(&solver->transposed, pull, 0, run->rhs);
    for (int j = 0; j < n; j++) run->rhs[j] += run->shift[j] * z[j] - solver->q[j];
    cr_copy(p, solver->q + n, run->rhs + n);
    cr_solve_admm(run);
    for (int j = from; j < to; j++) run->dual = cr_max(run->dual, cr_abs(run->solution[j] - z[j]));
    cr_copy(to - from, run->solution + from, z + from);
    cr_copy(last_row - first_row, run->solution + n + first_row, z + n + first_row);
    cr_update_rows(solver, solver->point);
}

/* s = the projection of the relaxed rows, shifted by the multipliers. */
CR_FUNCTION void cr_update_slack(cr_admm *run) {
    cr_conic *solver = run->solver;
    const cr_real *v = solver->point, *y = cr_y(solver, solver->point);
    int m = solver->sets.rows;
    cr_copy(m, run->s, run->previous);
    for (int i = 0; i < m; i++)
        run->w[i] = run->s[i] + run->relaxation * (v[i] - run->s[i]) + y[i] / run->rho[i];
    cr_project(&solver->sets, run->w, run->s, 0, 0);
}

CR_FUNCTION void cr_admm_step(cr_admm *run) {
    cr_conic *solver = run->solver;
    int m = solver->sets.rows, rows = solver->deviation_rows;
    cr_real *v = solver->point, *y = cr_y(solver, solver->point), *difference = run->w;
    const cr_real *scale = cr_row_scale(solver);
    run->dual = 0;
    if (CR_WITH_EADMM && run->extended) {
        cr_update_slack(run);
        cr_update_block(run, solver->deviations, solver->variables, rows, solver->equalities);
        cr_update_block(run, 0, solver->deviations, 0, rows);
        for (int i = 0; i < m; i++) y[i] += run->rho[i] * (v[i] - run->s[i]);
    } else {
        cr_update_jointly(run);
        cr_update_slack(run);
        for (int i = 0; i < m; i++) y[i] = run->rho[i] * (run->w[i] - run->s[i]);
    }
    for (int i = 0; i < m; i++) difference[i] = v[i] - run->s[i];
    cr_axpy(m, -1, run->s, run->previous);
    if (run->published) {
        run->primal = cr_norm_inf(m, difference);
        if (!run->extended) run->dual = cr_norm_inf(m, run->previous);
        return;
    }
    /* The dual residual is C' rho (s - previous s); it is measured before the product with C'. */
    cr_real size = cr_scaled_norm(m, v, scale) + CR_TINY;
    run->primal = cr_scaled_norm(m, difference, scale) / size;
    for (int i = 0; i < m; i++) difference[i] = y[i] / (scale[i] * scale[i]);
    cr_real force = cr_max(cr_scaled_norm(m, difference, scale),
                           cr_scaled_norm(solver->variables, solver->q, solver->scale));
    run->dual =
        run->penalty * cr_scaled_norm(m, run->previous, scale) / (force + size * CR_REAL(1e-3));
}

/* Balance the two residuals. Returns whether the penalty changed. */
CR_FUNCTION int cr_adapt_penalty(cr_admm *run) {
    cr_real ratio = cr_sqrt((run->primal + CR_NOISE) / (run->dual + CR_NOISE));
    cr_real wanted =
        cr_clip(run->penalty * cr_clip(ratio, CR_REAL(0.02), 50), CR_REAL(1e-6), CR_REAL(1e6));
    if (wanted < 4 * run->penalty && 4 * wanted > run->penalty) return 0;
    run->penalty = wanted;
    return 1;
}

/* Three blocks converge for small penalties only (thesis, Theorem 2.9). When the residuals blow up
 * or stop falling, the safeguard starts again with the default method, which always converges. */
CR_FUNCTION int cr_is_diverging(cr_admm *run, int step, cr_real *least, int *least_step) {
    cr_real residual = run->primal + run->dual;
    if (residual < CR_REAL(0.9) * *least) *least = residual, *least_step = step;
    return !(residual < 10000 * *least) || step > 4 * *least_step + 2000;
}

/* Iterate from solver->point up to `limit`. CR_INACCURATE means that the published exit test has
 * passed but ours has not. */
CR_FUNCTION cr_status cr_run_admm(cr_conic *solver, int limit, const cr_call *call) {
    const cr_settings *settings = call->settings;
    int m = solver->sets.rows, size = cr_point_size(solver), least_step = 0, next_check = 1;
    cr_real *work = solver->work, least = CR_HUGE;
    cr_real threshold = cr_clip(settings->eps_abs + settings->eps_rel, CR_NOISE, 1) / 20;
    cr_admm run = {.solver = solver, .call = call, .penalty = solver->penalty};
    run.published = settings->published && !solver->diverged;
    run.extended = solver->deviations && !solver->diverged;
    run.relaxation = run.published || run.extended ? 1 : CR_REAL(1.6);
    run.rho = cr_take(&work, m), run.s = cr_take(&work, m), run.w = cr_take(&work, m);
    run.previous = cr_take(&work, m), run.shift = cr_take(&work, solver->variables);
    run.rhs = cr_take(&work, size), run.solution = work;
    call->info->phase = CR_PHASE_ITERATION;
    if (!cr_factor_admm(&run)) return CR_RUNNING;
    if (run.published) cr_copy(m, solver->point, run.s);
    else cr_project(&solver->sets, solver->point, run.s, 0, 0);

    for (int step = 1; call->info->iterations < limit && !call->monitor->stopped; step++) {
        cr_admm_step(&run);
        call->info->iterations++;
        call->info->primal_residual = run.primal, call->info->dual_residual = run.dual;
        if (run.extended && cr_is_diverging(&run, step, &least, &least_step)) {
            solver->diverged = 1, solver->penalty = 1, call->info->restarts++;
            cr_zero(size, solver->point);
            return CR_RUNNING;
        }
        if (!isfinite(run.primal + run.dual)) break;
        cr_real residual = cr_max(run.primal, run.dual);
        if (run.published && residual <= settings->eps_abs) {
            for (int i = 0; i < solver->sets.bounds && !solver->deviations; i++)
                cr_z(solver, solver->point)[solver->sets.variable[i]] = run.s[i];
            return cr_assess(solver, call) <= 1 ? CR_OPTIMAL : CR_INACCURATE;
        }
        if (run.published) continue;
        if (residual <= threshold && step >= next_check) {
            if (cr_assess(solver, call) <= 1) return CR_OPTIMAL;
            if (cr_wants_centring(solver)) break;
            next_check = step + 1 + step / 8;
        }
        /* Changes grow rare, since the method converges only once the penalty stays put. */
        int due = step >= 16 && (step & (step - 1)) == 0;
        if (due && cr_adapt_penalty(&run) && !cr_factor_admm(&run)) break;
    }
    solver->penalty = run.penalty;
    cr_assess(solver, call);
    return CR_RUNNING;
}
