/* Checks of the rays that prove a problem infeasible or unbounded.
 *
 * Each entry of a ray's residual must vanish against its own terms. A test on norms would only
 * show that no small solution exists, and so would condemn an unstable plant whose states grow.
 * Entries that should be zero come with noise, so the ray is tried with ever more of them cut. */

#define CR_RAY_TOLERANCE CR_ROOT_EPSILON

/* A certificate must show more than this share of the tolerances to be violated. */
#define CR_LEAST_INFEASIBILITY CR_REAL(1e-2)

/* The largest ratio of |residual| to its terms. */
static inline cr_real cr_worst_ratio(int n, const cr_real *residual, const cr_real *terms) {
    cr_real worst = 0;
    for (int i = 0; i < n; i++) {
        cr_real size = cr_abs(residual[i]), tolerance = terms[i] + CR_TINY;
        if (size > worst * tolerance) worst = size / tolerance;
    }
    return worst;
}

/* The margin that these multipliers would show if only rounding made the problem infeasible. */
CR_FUNCTION cr_real cr_negligible_margin(const cr_conic *solver, const cr_real *nu,
                                         const cr_real *y, const cr_settings *settings) {
    const cr_real *b = cr_given_vectors(solver) + solver->variables;
    cr_real length = cr_length_of_data(solver, cr_residual_space(solver).spare), margin = 0;
    cr_real noise = cr_min(CR_ROUNDING * cr_given_data_size(solver),
                           CR_LEAST_INFEASIBILITY * settings->eps_rel * length);
    for (int i = 0; i < solver->equalities; i++)
        margin += cr_abs(nu[i]) *
                  (CR_ROUNDING * cr_abs(b[i]) + noise / solver->measure[solver->variables + i]);
    for (int i = 0; i < solver->sets.rows; i++)
        if (y[i] != 0)
            margin += cr_abs(y[i]) *
                      cr_allowed_violation(solver, i, length, CR_LEAST_INFEASIBILITY, settings);
    return margin;
}

/* ray = x, less the entries that are below `cut` times the largest once divided by their scale. */
CR_FUNCTION void cr_cut_noise(int n, const cr_real *x, const cr_real *scale, cr_real cut,
                              cr_real *ray) {
    cr_real largest = 0;
    for (int i = 0; i < n; i++) largest = cr_max(largest, cr_abs(x[i]) / scale[i]);
    for (int i = 0; i < n; i++) ray[i] = cr_abs(x[i]) > cut * largest * scale[i] ? x[i] : 0;
}

/* How far the multipliers of `ray` prove infeasibility: their margin, or 0 if they do not. */
CR_FUNCTION cr_real cr_farkas_margin(cr_conic *solver, cr_real *ray, const cr_settings *settings) {
    const cr_sets *sets = &solver->sets;
    cr_residuals space = cr_residual_space(solver);
    int n = solver->variables;
    cr_real *nu = cr_nu(solver, ray), *y = cr_y(solver, ray), spread;
    cr_legalise(sets, y);
    cr_multiply(&solver->transposed, nu, 0, space.dual);
    for (int i = 0; i < sets->bounds; i++) { /* a bound can take up its variable's residual */
        cr_real *residual = space.dual + sets->variable[i], wanted = y[i] - *residual;
        if ((wanted > 0 ? cr_high(sets)[i] : -sets->low[i]) >= CR_HUGE) wanted = 0;
        *residual += wanted - y[i];
        y[i] = wanted;
    }
    cr_multiply(&solver->transposed, nu, 0, space.dual);
    cr_constraint_terms(solver, cr_z(solver, ray), nu, space.terms);
    cr_real margin = -cr_support(sets, y, ray, &spread);
    for (int i = 0; i < solver->equalities; i++) {
        margin -= nu[i] * solver->q[n + i];
        spread += cr_abs(nu[i] * solver->q[n + i]);
    }
    cr_real error = cr_worst_ratio(n, space.dual, space.terms);
    int holds = error <= CR_RAY_TOLERANCE && margin > (100 * error + CR_NOISE) * spread;
    if (!holds || !isfinite(cr_norm_inf(n, space.dual))) return 0;
    return margin > cr_negligible_margin(solver, nu, y, settings) ? margin : 0;
}

/* A cut can take some of a variable's terms and leave others. Drop the rows of the variables that
 * cr_farkas_margin has found out of balance. Returns whether that left a new ray to try. */
CR_FUNCTION int cr_drop_unbalanced(cr_conic *solver, cr_real *duals) {
    cr_residuals space = cr_residual_space(solver);
    int n = solver->variables, size = solver->equalities + solver->sets.rows, dropped = 0, left = 0;
    cr_real *unbalanced = space.dual, *touched = space.terms + n;
    for (int j = 0; j < n; j++)
        unbalanced[j] = cr_abs(space.dual[j]) > CR_RAY_TOLERANCE * space.terms[j];
    cr_zero(size, touched);
    cr_fold_magnitudes(&solver->constraints, unbalanced, 1, touched);
    for (int i = 0; i < size; i++) {
        if (touched[i] > 0 && duals[i] != 0) duals[i] = 0, dropped = 1;
        left |= duals[i] != 0;
    }
    return dropped && left;
}

/* Whether duals = [nu | y] certify infeasibility. If so, they become those of solver->point. */
CR_FUNCTION int cr_certify_infeasible(cr_conic *solver, const cr_real *duals,
                                      const cr_settings *settings) {
    int size = solver->equalities + solver->sets.rows;
    cr_real *ray = solver->scratch, *cleaned = cr_nu(solver, ray);
    cr_zero((int)(cleaned - ray), ray);
    for (cr_real cut = CR_EPSILON / 100; cut < CR_REAL(1e-3); cut *= 30) {
        cr_cut_noise(size, duals, solver->scale + solver->variables, cut, cleaned);
        cr_real margin = cr_farkas_margin(solver, ray, settings);
        for (int round = 0; margin == 0 && round < 3 && cr_drop_unbalanced(solver, cleaned);
             round++)
            margin = cr_farkas_margin(solver, ray, settings);
        if (margin == 0) continue;
        for (int i = 0; i < size; i++) cr_nu(solver, solver->point)[i] = cleaned[i] / margin;
        return 1;
    }
    return 0;
}

/* By how much each row of the direction v leaves the recession cone of its set. */
CR_FUNCTION void cr_recession_violations(const cr_sets *sets, cr_real *v) {
    for (int k = 0; k < sets->intervals + sets->cones; k++) {
        int cone = k - sets->intervals, i = cone < 0 ? k : sets->cone_start[cone];
        int tail_size = cone < 0 ? 0 : cr_cone_size(sets, cone) - 1;
        cr_real tail = cr_norm(tail_size, v + i + 1);
        v[i] = cr_max(sets->low[i] > -CR_HUGE ? cr_max(tail - v[i], 0) : 0,
                      cr_high(sets)[i] < CR_HUGE ? tail + v[i] : 0);
        cr_zero(tail_size, v + i + 1);
    }
}

/* Whether the cost falls without end along `direction`, and no constraint stands in its way. */
CR_FUNCTION int cr_certify_descent(cr_conic *solver, const cr_real *direction) {
    cr_residuals space = cr_residual_space(solver);
    int n = solver->variables, size = cr_unknowns(solver) + solver->sets.rows;
    const cr_real *given = cr_given_vectors(solver);
    cr_real *ray = solver->scratch, *z = cr_z(solver, ray);
    cr_zero(cr_point_size(solver), ray);
    for (cr_real cut = CR_EPSILON / 100; cut < CR_REAL(1e-3); cut *= 30) {
        cr_real spread = 0, curvature_terms = 0;
        cr_cut_noise(n, direction, solver->scale, cut, z);
        cr_multiply(&solver->objective, z, 0, space.dual);
        cr_multiply(&solver->constraints, z, 0, space.dual + n);
        cr_recession_violations(&solver->sets, space.dual + cr_unknowns(solver));
        cr_constraint_terms(solver, z, cr_nu(solver, ray), space.terms);
        cr_fold_magnitudes(&solver->objective, z, 0, space.terms);
        for (int j = 0; j < n; j++) {
            spread += cr_abs(solver->q[j] * z[j]);
            curvature_terms += cr_abs(z[j]) * space.terms[j];
        }
        /* This is of second order in the ray's noise, so any more than rounding is curvature. */
        if (cr_dot(n, z, space.dual) > CR_ROUNDING * curvature_terms) continue;
        cr_real rounding = 0;
        for (int j = 0; j < n; j++) rounding += CR_ROUNDING * cr_abs(given[j] * z[j]);
        cr_real error = cr_worst_ratio(size, space.dual, space.terms);
        if (error <= CR_RAY_TOLERANCE &&
            -cr_dot(n, solver->q, z) > (100 * error + CR_NOISE) * spread + rounding)
            return 1;
    }
    return 0;
}

/* Whether the equalities contradict each other. The multipliers of their damped least-squares
 * solution are nearly a certificate, and inverse iteration makes them one. */
CR_FUNCTION int cr_certify_inconsistent(cr_conic *solver, const cr_call *call) {
    int n = solver->variables, p = solver->equalities, size = cr_point_size(solver);
    cr_real *work = solver->work, *shift = cr_take(&work, n);
    cr_real *rhs = cr_take(&work, size), *solution = cr_take(&work, size);
    cr_system system = {.ldl = &solver->kkt.weighted, .shift = shift, .without_cost = 1};
    system.dual_damping = CR_ROOT_EPSILON;
    for (int j = 0; j < n; j++) shift[j] = 1 / (solver->scale[j] * solver->scale[j]);
    if (!cr_factor(solver, &system, call)) return 0;
    cr_zero(2 * size, rhs);
    cr_copy(p, solver->q + n, rhs + n);
    for (int step = 0; step < 3; step++) {
        cr_substitute(solver, &system, rhs, solution);
        for (int k = n; k < n + p; k++)
            rhs[k] = -CR_ROOT_EPSILON * solution[k] / (solver->scale[k] * solver->scale[k]);
    }
    /* Rows that are only nearly dependent are consistent, so this one must be exact. */
    cr_real *imbalance = rhs, *terms = rhs + n;
    cr_multiply(&solver->transposed, solution + n, 0, imbalance);
    cr_zero(n, terms);
    cr_fold_magnitudes(&solver->transposed, solution + n, 0, terms);
    if (!(cr_scaled_norm(n, imbalance, solver->scale) <=
          CR_NOISE * cr_scaled_norm(n, terms, solver->scale)))
        return 0;
    return cr_certify_infeasible(solver, solution + n, call->settings);
}
