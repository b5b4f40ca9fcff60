/* Equilibration (Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in
 * matrices", 2001). The data are never scaled: every method is invariant to a diagonal scaling
 * but for its penalties and regularisation, so only those are taken from these factors. */

/* Enough to follow a chain of integrators from its input to its last state. */
#define CR_SPREADING_PASSES 16

static inline cr_real cr_curvature(const cr_conic *solver, int j) {
    return solver->diagonal[j] < 0 ? 0 : cr_values(&solver->objective)[solver->diagonal[j]];
}

/* Bounds would only pin the scale of their variable, so they follow it instead. */
CR_FUNCTION void cr_measure_rows(cr_conic *solver, cr_real *norm) {
    cr_zero(solver->equalities + solver->sets.rows, norm);
    cr_fold_magnitudes(&solver->constraints, solver->scale, 1, norm);
    norm += solver->equalities;
    cr_zero(solver->sets.simple, norm);
    for (int cone = 0; cone < cr_cones(&solver->sets); cone++) {
        cr_real *own = norm + solver->sets.cone_start[cone];
        int size = cr_cone_size(&solver->sets, cone);
        cr_real largest = cr_norm_inf(size, own);
        for (int k = 0; k < size; k++) own[k] = largest;
    }
}

/* Variables whose scale is 0 take it from the rows that they share with variables that have one.
 * Returns how many are left without. */
CR_FUNCTION int cr_spread_scale(cr_conic *solver, cr_real *norm) {
    int n = solver->variables, rows = solver->equalities + solver->sets.rows, unknown = 0;
    cr_real *scale = solver->scale;
    for (int j = 0; j < n; j++) unknown += scale[j] == 0 && solver->kkt.node[j] >= 0;
    for (int pass = 0, found = 1; unknown && found && pass < CR_SPREADING_PASSES; pass++) {
        cr_measure_rows(solver, norm + n);
        for (int i = n; i < n + rows; i++) scale[i] = norm[i] > CR_TINY ? 1 / norm[i] : 0;
        cr_zero(n, norm);
        cr_fold_magnitudes(&solver->transposed, scale + n, 1, norm);
        found = 0;
        for (int j = 0; j < n; j++)
            if (scale[j] == 0 && norm[j] > CR_TINY) scale[j] = 1 / norm[j], found++;
        unknown -= found;
    }
    return unknown;
}

CR_FUNCTION void cr_default_scale(cr_conic *solver) {
    for (int j = 0; j < solver->variables; j++)
        if (!(solver->scale[j] > 0)) solver->scale[j] = 1;
}

/* Seed the variables without a scale that have a weight of their own. Returns how many. */
CR_FUNCTION int cr_seed_by_curvature(cr_conic *solver) {
    int seeded = 0;
    for (int j = 0; j < solver->variables; j++) {
        cr_real curvature = cr_curvature(solver, j);
        if (solver->scale[j] > 0 || !(curvature > CR_TINY)) continue;
        solver->scale[j] = 1 / cr_sqrt(curvature);
        seeded++;
    }
    return seeded;
}

/* Likewise by the narrowest bounded set that a variable is in. */
CR_FUNCTION void cr_seed_by_widths(cr_conic *solver, cr_real *norm) {
    const cr_sets *sets = &solver->sets;
    int n = solver->variables, p = solver->equalities;
    cr_real *inverse_width = norm + n + p;
    cr_zero(n + p + sets->rows, norm);
    for (int k = 0; k < sets->intervals + sets->cones; k++) {
        int cone = k - sets->intervals, first = cone < 0 ? k : sets->cone_start[cone];
        int end = cone < 0 ? k + 1 : sets->cone_start[cone + 1];
        cr_real width = cone < 0 ? cr_width(sets, k, 0) : cr_cone_width(sets, cone);
        for (int i = first; i < end; i++) inverse_width[i] = width > CR_TINY ? 1 / width : 0;
    }
    cr_fold_magnitudes(&solver->transposed, norm + n, 1, norm);
    for (int j = 0; j < n; j++)
        if (solver->scale[j] == 0 && norm[j] > CR_TINY) solver->scale[j] = 1 / norm[j];
}

/* The largest right-hand side or finite side, in the rows that hold a variable with a scale. */
CR_FUNCTION cr_real cr_size_of_sides(cr_conic *solver, cr_real *norm) {
    const cr_sets *sets = &solver->sets;
    int p = solver->equalities;
    cr_real size = 0;
    cr_zero(p + sets->rows, norm);
    cr_fold_magnitudes(&solver->constraints, solver->scale, 1, norm);
    for (int k = 0; k < p + sets->rows; k++) {
        cr_real side = k < p ? cr_abs(solver->q[solver->variables + k]) : cr_side_size(sets, k - p);
        if (norm[k] > CR_TINY) size = cr_max(size, side / norm[k]);
    }
    return size;
}

/* Likewise by its price, so that its force is that of the other priced variables. Without any, it
 * is balanced against the sides. Then spread the scale. */
CR_FUNCTION void cr_scale_by_prices(cr_conic *solver, cr_real *norm) {
    int n = solver->variables;
    cr_real *before = norm + cr_point_size(solver), total = 0, count = 0;
    cr_copy(n, solver->scale, before);
    for (int j = 0; j < n; j++) {
        cr_real price = cr_curvature(solver, j) > 0 ? 0 : cr_abs(solver->q[j]);
        if (!(price > CR_TINY)) continue;
        total += price * before[j];
        count += before[j] > 0;
        if (before[j] == 0) solver->scale[j] = 1 / price;
    }
    cr_spread_scale(solver, norm);
    cr_real force = count > 0 ? total / count : 0;
    if (count == 0) {
        for (int j = 0; j < n; j++)
            if (before[j] > 0) solver->scale[j] = 0;
        force = cr_sqrt(cr_size_of_sides(solver, norm));
    }
    for (int j = 0; j < n; j++)
        solver->scale[j] = before[j] > 0 ? before[j] : solver->scale[j] * (force > 0 ? force : 1);
    solver->scale_is_stateful = 1;
}

/* Scale the variables that had no scale `before` by one factor, so that their typical force equals
 * their typical length, as it does for those that are measured by their curvature. */
CR_FUNCTION void cr_balance_against_cost(cr_conic *solver, const cr_real *before) {
    cr_real total = 0, count = 0;
    for (int j = 0; j < solver->variables; j++) {
        cr_real scale = solver->scale[j], curvature = cr_curvature(solver, j);
        cr_real cost = (curvature > 0 ? curvature * scale : cr_abs(solver->q[j])) * scale;
        if (before[j] > 0 || !(cost > CR_TINY)) continue;
        total += cr_sqrt(cost);
        count++;
    }
    for (int j = 0; j < solver->variables && count > 0; j++)
        if (before[j] == 0) solver->scale[j] *= count / total;
}

/* Measure the variables without a scale by whatever the problem says of their units. */
CR_FUNCTION void cr_scale_by_sets_and_cost(cr_conic *solver, cr_real *norm) {
    cr_real *before = norm + cr_point_size(solver);
    cr_copy(solver->variables, solver->scale, before);
    cr_seed_by_widths(solver, norm);
    int unknown = cr_spread_scale(solver, norm);
    cr_balance_against_cost(solver, before);
    if (unknown && cr_seed_by_curvature(solver)) unknown = cr_spread_scale(solver, norm);
    if (unknown) cr_scale_by_prices(solver, norm);
    solver->scale_is_stateful = 1;
}

CR_FUNCTION void cr_scale_by_ruiz(cr_conic *solver, int with_cost, cr_real *norm) {
    int n = solver->variables, size = cr_unknowns(solver) + solver->sets.rows;
    cr_real *scale = solver->scale;
    cr_zero(solver->sets.simple, scale + cr_unknowns(solver));
    for (int pass = 0; pass < 10; pass++) {
        cr_zero(n, norm);
        if (with_cost) cr_fold_magnitudes(&solver->objective, scale, 1, norm);
        cr_fold_magnitudes(&solver->transposed, scale + n, 1, norm);
        cr_measure_rows(solver, norm + n);
        for (int i = 0; i < size; i++)
            if (norm[i] > CR_TINY) scale[i] = cr_sqrt(scale[i] / norm[i]);
    }
}

/* Complete the scale from that of the variables. */
CR_FUNCTION void cr_scale_rows(cr_conic *solver) {
    int n = solver->variables, size = cr_unknowns(solver) + solver->sets.rows;
    cr_real *scale = solver->scale, *norm = solver->scratch;
    cr_spread_scale(solver, norm);
    cr_default_scale(solver);
    cr_measure_rows(solver, norm + n);
    for (int i = n; i < size; i++) scale[i] = norm[i] > CR_TINY ? 1 / norm[i] : 1;
    for (int i = 0; i < solver->sets.bounds; i++)
        scale[cr_unknowns(solver) + i] = 1 / scale[solver->sets.variable[i]];
}

/* Complete it, and let the tolerances use it too. */
CR_FUNCTION void cr_adopt_scale(cr_conic *solver) {
    cr_scale_rows(solver);
    cr_copy(cr_unknowns(solver) + solver->sets.rows, solver->scale, solver->measure);
}

/* Forget the scale of the variables that only follow others: no weight and no equality holds them,
 * as none holds an epigraph variable. */
CR_FUNCTION void cr_forget_followers(cr_conic *solver) {
    int n = solver->variables, p = solver->equalities;
    cr_real *in_equalities = solver->scratch, *is_equality = in_equalities + n;
    cr_zero(n + p + solver->sets.rows, in_equalities);
    for (int i = 0; i < p; i++) is_equality[i] = 1;
    cr_fold_magnitudes(&solver->transposed, is_equality, 1, in_equalities);
    for (int j = 0; j < n; j++)
        if (in_equalities[j] == 0 && !(cr_curvature(solver, j) > 0)) solver->scale[j] = 0;
}

/* Where enough variables have a weight of their own, it measures them whatever their units. */
CR_FUNCTION void cr_equilibrate(cr_conic *solver) {
    int n = solver->variables;
    cr_zero(n, solver->scale);
    solver->scale_is_stateful = 0;
    int curved = cr_seed_by_curvature(solver);
    if (8 * curved <= n || (solver->default_backend != CR_FISTA && 3 * curved <= n)) {
        cr_zero(n, solver->scale);
        cr_scale_by_sets_and_cost(solver, solver->scratch);
        cr_scale_rows(solver);
        cr_scale_by_ruiz(solver, 1, solver->scratch);
    } else if (cr_spread_scale(solver, solver->scratch)) {
        cr_scale_by_sets_and_cost(solver, solver->scratch);
    }
    cr_adopt_scale(solver);
    solver->scaled = CR_SCALE_FRESH;
    solver->factored = 0;
}

/* A scale that ignores the weights, for the rest of this solve. */
CR_FUNCTION void cr_scale_by_constraints(cr_conic *solver) {
    for (int i = 0; i < cr_unknowns(solver) + solver->sets.rows; i++) solver->scale[i] = 1;
    cr_scale_by_ruiz(solver, 0, solver->scratch);
    cr_scale_rows(solver);
    solver->scaled = CR_SCALE_ABSENT;
}
