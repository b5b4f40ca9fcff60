/* The plain factor K: the cost and the equalities, without the sets. The dual methods keep the
 * dynamics exact with it (Giselsson and Boyd, "Monotonicity and restart in fast gradient
 * methods", 2014). Where the cost is flat, K gets a proximal shift about `centre`. */

static inline cr_system cr_plain_system(cr_conic *solver) {
    int shifted = solver->proximal || cr_folded_slacks(solver);
    cr_system system = {.ldl = &solver->kkt.plain, .shift = shifted ? solver->shift : 0};
    return system;
}

/* A fixed sequence of signs that follows no pattern of the data. */
static inline cr_real cr_scrambled_sign(unsigned long index) {
    unsigned long bits = ((index + 1) * 2654435761ul) & 0xfffffffful;
    bits = ((bits ^ (bits >> 15)) * 2246822519ul) & 0xfffffffful;
    return (bits ^ (bits >> 13)) & 0x10000ul ? 1 : -1;
}

/* Solve for an arbitrary cost vector. That succeeds only if the cost is strongly convex. */
CR_FUNCTION int cr_probe_plain(cr_conic *solver, const cr_call *call) {
    cr_system system = cr_plain_system(solver);
    int unknowns = cr_unknowns(solver);
    cr_real *rhs = solver->scratch, *out = rhs + unknowns;
    cr_zero(unknowns, rhs);
    for (int j = 0; j < solver->variables; j++)
        if (solver->kkt.node[j] >= 0)
            rhs[j] =
                cr_scrambled_sign((unsigned)j) * (cr_real)(97 + j % 97) / 97 / solver->scale[j];
    cr_solve(solver, &system, rhs, 0, out, call);
    solver->exact = cr_system_residual(solver, &system, rhs, out, solver->kkt.work) < 10 * CR_NOISE;
    if (solver->exact) return 1;
    cr_real error = cr_solve(solver, &system, rhs, CR_REFINEMENTS, out, call), rounding = 0;
    for (int i = solver->variables; i < unknowns; i++)
        rounding = cr_max(rounding, CR_NOISE * cr_abs(out[i]) / solver->scale[i]);
    return error < CR_ROOT_EPSILON / 10 + cr_min(rounding, CR_REAL(1e-4));
}

/* A proximal weight of the given strength in equilibrated units, and more against a steep slope. */
CR_FUNCTION void cr_set_shift(cr_conic *solver, cr_real strength, cr_real *shift) {
    for (int j = 0; j < solver->variables; j++) {
        cr_real unit = 1 / solver->scale[j];
        cr_real slope = cr_curvature(solver, j) > 0 ? 0 : cr_abs(solver->q[j]);
        shift[j] = strength * unit * cr_max(unit, slope);
    }
}

/* A weight alone says little of how far a variable can move: the dynamics may tie it to variables
 * with weights 1e18 times greater. So scale by the spread of the response to random costs, whose
 * variance is about the diagonal of inverse(K). */
CR_FUNCTION void cr_sample_scale(cr_conic *solver, const cr_call *call) {
    cr_system system = cr_plain_system(solver);
    int n = solver->variables, m = solver->sets.rows, samples = 8;
    cr_real *rhs = solver->scratch, *response = rhs + cr_point_size(solver),
            *variance = solver->work;
    cr_zero(m + n, variance);
    cr_zero(cr_unknowns(solver), rhs);
    for (int sample = 0; sample < samples; sample++) {
        for (int j = 0; j < n; j++)
            rhs[j] = cr_scrambled_sign((unsigned long)j * 8 + (unsigned long)sample) *
                     cr_sqrt(cr_max(cr_curvature(solver, j), 0) +
                             (solver->proximal ? system.shift[j] : 0));
        cr_hold_slacks(solver, 0, rhs);
        cr_solve(solver, &system, rhs, solver->exact ? 0 : 2, response + m, call);
        cr_update_rows(solver, response);
        for (int i = 0; i < m + n; i++) variance[i] += response[i] * response[i] / (cr_real)samples;
    }
    if (call->monitor->stopped || !isfinite(cr_norm_inf(m + n, variance))) return;
    cr_copy(m, variance, solver->gram.variance);
    for (int j = 0; j < n; j++) {
        cr_real spread = cr_sqrt(variance[m + j]), *scale = solver->scale + j;
        *scale = spread > 10 * CR_NOISE * *scale ? cr_min(spread, *scale) : 0;
    }
    cr_forget_followers(solver);
    if (cr_spread_scale(solver, solver->scratch)) cr_scale_by_prices(solver, solver->scratch);
    for (int j = 0; j < n; j++)
        if (solver->scale[j] == 0) solver->scale[j] = solver->measure[j];
    cr_adopt_scale(solver);
    solver->scaled = CR_SCALE_SAMPLED;
}

/* Factor K unless today's is at hand. Returns 0 if the host stopped it. */
CR_FUNCTION int cr_ensure_plain(cr_conic *solver, const cr_call *call) {
    int purpose = !call->settings->polish              ? CR_FOR_ITERATION
                  : call->settings->backend == CR_AUTO ? CR_FOR_PIVOTS
                                                       : CR_FOR_POLISH;
    if (solver->factored &&
        (purpose == solver->purpose || !(solver->proximal || solver->slacks.count)))
        return 1;
    solver->purpose = purpose;
    if (solver->slacks.count) cr_zero(solver->variables, solver->shift);
    solver->factored = solver->metric_known = solver->proximal = 0;
    solver->gram.complete = solver->gram.has_basis = 0;
    for (int attempt = 0; attempt < 2; attempt++) {
        cr_system system = cr_plain_system(solver);
        cr_hold_slacks(solver, solver->shift, 0);
        if (!cr_factor(solver, &system, call)) return 0;
        if (cr_probe_plain(solver, call) || attempt) break;
        solver->proximal = 1;
        cr_set_shift(solver, purpose == CR_FOR_ITERATION ? CR_REAL(0.1) : cr_sqrt(CR_ROOT_EPSILON),
                     solver->shift);
    }
    if (solver->scaled == CR_SCALE_FRESH && !call->settings->published) {
        cr_sample_scale(solver, call);
        if (solver->exact) cr_probe_plain(solver, call);
    }
    if (call->monitor->stopped) return 0;
    for (int i = 0; i < solver->sets.rows; i++) solver->gram.slot[i] = -1;
    for (int k = 0; k < solver->gram.slots; k++) solver->gram.owner[k] = -1;
    for (int i = 0; i < solver->sets.rows; i++) solver->active.state[i] = 0;
    cr_copy(solver->sets.rows, cr_row_scale(solver), solver->gram.reach);
    solver->active.factor.size = solver->gram.cursor = 0;
    return solver->factored = 1;
}

/* out = [v | z | nu] with K [z | nu] = rhs. */
CR_FUNCTION void cr_solve_plain(cr_conic *solver, const cr_real *rhs, cr_real *out,
                                const cr_call *call) {
    cr_system system = cr_plain_system(solver);
    cr_solve(solver, &system, rhs, solver->exact ? 0 : CR_REFINEMENTS, cr_z(solver, out), call);
    cr_update_rows(solver, out);
}

/* out = the [v | z | nu] that minimises the Lagrangian at y, which may be 0. Without `data`, q, b
 * and the centre count as zero. */
CR_FUNCTION void cr_respond(cr_conic *solver, const cr_real *y, int data, cr_real *out,
                            const cr_call *call) {
    int n = solver->variables, p = solver->equalities;
    cr_real *rhs = solver->scratch, *duals = rhs + n;
    cr_zero(n + p, rhs);
    if (y) {
        cr_copy(solver->sets.rows, y, duals + p);
        cr_multiply(&solver->transposed, duals, 0, rhs);
    }
    for (int j = 0; j < n; j++) rhs[j] = data ? -rhs[j] - solver->q[j] : -rhs[j];
    if (data && solver->proximal) {
        cr_hold_slacks(solver, 0, solver->centre);
        for (int j = 0; j < n; j++) rhs[j] += solver->shift[j] * solver->centre[j];
    }
    if (data) cr_copy(p, solver->q + n, rhs + n);
    cr_solve_plain(solver, rhs, out, call);
}
