/* The test of optimality. It trusts no method: it recomputes every residual from the unscaled data.
 * Each entry of a residual must be within eps_abs + eps_rel * (the magnitudes of its own terms),
 * so that a large row cannot hide the error of a small one. */

typedef struct cr_residuals cr_residuals;
struct cr_residuals {
    cr_real *gradient; /* Pz + q */
    cr_real *dual;     /* [Pz + q + G'nu + C'y | Gz - b | distance of each row to its set] */
    cr_real *terms;    /* the magnitudes behind each entry of `dual` */
    cr_real *spare;    /* room for z and theta */
};

static inline cr_residuals cr_residual_space(const cr_conic *solver) {
    int size = cr_unknowns(solver) + solver->sets.rows;
    cr_real *at = solver->residuals + solver->variables;
    cr_residuals space = {solver->residuals, at, at + size, at + 2 * size};
    return space;
}

/* A cone's violation is in its head row. */
CR_FUNCTION void cr_violations(const cr_sets *sets, const cr_real *v, cr_real *out) {
    for (int i = 0; i < sets->intervals; i += CR_LANES) {
        cr_quad at = cr_load(v + i), below = cr_sub(cr_load(sets->low + i), at);
        cr_quad above = cr_sub(at, cr_load(cr_high(sets) + i));
        cr_store(out + i, cr_larger(cr_larger(below, above), cr_splat(0)));
    }
    cr_zero(sets->rows - sets->intervals, out + sets->intervals);
    for (int cone = 0; cone < cr_cones(sets); cone++)
        out[sets->cone_start[cone]] = cr_max(0, cr_cone_violation(sets, cone, v));
}

/* terms = [|G'||nu| + |C'||y| | |G||z| | |C||z|], with a cone's rows summed into its head. */
CR_FUNCTION void cr_constraint_terms(const cr_conic *solver, cr_real *point, cr_real *terms) {
    const cr_sets *sets = &solver->sets;
    cr_real *rows = terms + cr_unknowns(solver);
    cr_zero(cr_unknowns(solver) + sets->rows, terms);
    cr_fold_magnitudes(&solver->transposed, cr_nu(solver, point), 0, terms);
    cr_fold_magnitudes(&solver->constraints, cr_z(solver, point), 0, terms + solver->variables);
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        rows[head] += cr_norm(cr_cone_size(sets, cone) - 1, rows + head + 1);
    }
}

/* The largest ratio of |residual| to absolute + relative * terms. */
static inline cr_real cr_worst_ratio(int n, const cr_real *residual, const cr_real *terms,
                                     cr_real absolute, cr_real relative) {
    cr_real worst = 0;
    for (int i = 0; i < n; i++) {
        cr_real size = cr_abs(residual[i]), tolerance = absolute + relative * terms[i] + CR_TINY;
        if (size > worst * tolerance) worst = size / tolerance;
    }
    return worst;
}

/* The absolute tolerance of a row. It is tighter for a bound in tiny units, which it would swamp.
 */
static inline cr_real cr_row_tolerance(const cr_sets *sets, int row, const cr_settings *settings) {
    cr_real low = cr_abs(sets->low[row]), high = cr_abs(cr_high(sets)[row]);
    cr_real size = cr_max(low < CR_HUGE ? low : 0, high < CR_HUGE ? high : 0);
    return settings->eps_abs * (size > 0 ? cr_clip(100 * size, CR_AIM, 1) : 1);
}

CR_FUNCTION cr_real cr_objective_offset(const cr_conic *solver) {
    cr_real *product = cr_residual_space(solver).spare;
    cr_multiply(&solver->offset, solver->theta, 0, product);
    return cr_dot(solver->slots, solver->theta, product);
}

CR_FUNCTION cr_real cr_relative_score(const cr_conic *solver, cr_real cost_unit,
                                      const cr_call *call) {
    cr_residuals space = cr_residual_space(solver);
    int n = solver->variables, p = solver->equalities;
    cr_real absolute = call->settings->eps_abs, relative = call->settings->eps_rel, size = 0;
    cr_real *z = cr_z(solver, solver->point), *cost_terms = space.spare;
    cr_constraint_terms(solver, solver->point, space.terms);
    for (int j = 0; j < n; j++) cost_terms[j] = cr_abs(solver->q[j]);
    cr_fold_magnitudes(&solver->objective, z, 0, cost_terms);
    cr_axpy(n, 1, cost_terms, space.terms);
    for (int j = 0; j < n; j++) size += cr_abs(z[j]) * cost_terms[j];
    /* The user's objective can be far smaller than its terms, but not more exact than them. */
    cr_real gap_scale = cr_min(cr_abs(call->info->objective), size);
    cr_real gap_floor = cr_min(relative, 100 * CR_NOISE) * size + CR_TINY;
    cr_real gap = call->info->gap / (absolute * cost_unit + relative * gap_scale + gap_floor);
    cr_real dual = cr_worst_ratio(n, space.dual, space.terms, absolute * cost_unit, relative);
    cr_real primal = cr_worst_ratio(p, space.dual + n, space.terms + n, absolute, relative);
    for (int i = 0, k = n + p; i < solver->sets.rows; i++, k++) {
        if (space.dual[k] == 0) continue;
        cr_real own = cr_row_tolerance(&solver->sets, i, call->settings);
        primal = cr_max(primal, cr_worst_ratio(1, space.dual + k, space.terms + k, own, relative));
    }
    return cr_max(gap, cr_max(primal, dual));
}

/* The worst ratio of a residual of solver->point to its tolerance: optimal if at most 1. It also
 * sets v = Cz, fills in the report, and keeps the best point of the solve. */
CR_FUNCTION cr_real cr_assess(cr_conic *solver, const cr_call *call) {
    const cr_sets *sets = &solver->sets;
    cr_residuals space = cr_residual_space(solver);
    cr_info *info = call->info;
    int n = solver->variables, p = solver->equalities, m = sets->rows;
    cr_real *v = solver->point, *z = v + m, *nu = z + n, *y = nu + p, *primal = space.dual + n;

    cr_legalise(sets, y);
    cr_multiply(&solver->constraints, z, 0, primal);
    cr_copy(m, primal + p, v);
    cr_axpy(p, -1, solver->q + n, primal);
    cr_violations(sets, v, primal + p);
    cr_multiply(&solver->objective, z, solver->q, space.gradient);
    cr_multiply(&solver->transposed, nu, space.gradient, space.dual);

    cr_support(sets, y, v, &info->gap);
    info->gap += cr_abs(cr_dot(n, z, space.dual)) + cr_abs(cr_dot(p, nu, primal));
    info->primal_residual = cr_norm_inf(p + m, primal);
    info->dual_residual = cr_norm_inf(n, space.dual);
    info->objective =
        (cr_dot(n, z, space.gradient) + cr_dot(n, z, solver->q)) / 2 + cr_objective_offset(solver);
    if (!isfinite(info->gap + info->primal_residual + info->dual_residual + info->objective))
        return CR_HUGE;

    /* An absolute tolerance says nothing of a cost whose every coefficient is tiny. */
    cr_real cost_unit = solver->cost_unit;
    if (cost_unit < 1) cost_unit = cr_max(cost_unit, cr_norm_inf(n, solver->q));
    cost_unit = cost_unit > 0 ? cr_min(cost_unit, 1) : 1;
    cr_real worst =
        cr_max(info->primal_residual, cr_max(info->dual_residual, info->gap) / cost_unit);
    cr_real score = worst / (call->settings->eps_abs + CR_TINY);
    if (score > CR_AIM) score = cr_min(cr_relative_score(solver, cost_unit, call), CR_HUGE / 2);
    if (score < solver->best_score) {
        solver->best_score = score;
        cr_copy(cr_point_size(solver), solver->point, solver->best);
    }
    return score;
}

/* Put z inside its bounds, which is what a controller should be given. */
CR_FUNCTION void cr_clip_to_bounds(cr_conic *solver) {
    const cr_sets *sets = &solver->sets;
    cr_real *z = cr_z(solver, solver->point);
    for (int i = 0; i < sets->bounds; i++)
        z[sets->variable[i]] = cr_clip(z[sets->variable[i]], sets->low[i], cr_high(sets)[i]);
}
