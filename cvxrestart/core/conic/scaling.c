/* Equilibration (Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in
 * matrices", 2001). The data are never scaled: every method is invariant to a diagonal scaling
 * but for its penalties and regularisation, so only those are taken from these factors. */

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

/* Variables whose scale is 0 take it from the rows that they share with variables that have one. */
CR_FUNCTION void cr_spread_scale(cr_conic *solver, cr_real *norm) {
    int n = solver->variables, rows = solver->equalities + solver->sets.rows, unknown = 0;
    cr_real *scale = solver->scale;
    for (int j = 0; j < n; j++) unknown += scale[j] == 0 && solver->kkt.node[j] >= 0;
    for (int pass = 0, found = 1; unknown && found && pass < 4; pass++) {
        cr_measure_rows(solver, norm + n);
        for (int i = n; i < n + rows; i++) scale[i] = norm[i] > CR_TINY ? 1 / norm[i] : 0;
        cr_zero(n, norm);
        cr_fold_magnitudes(&solver->transposed, scale + n, 1, norm);
        found = 0;
        for (int j = 0; j < n; j++)
            if (scale[j] == 0 && norm[j] > CR_TINY) scale[j] = 1 / norm[j], found++;
        unknown -= found;
    }
    for (int j = 0; j < n; j++) scale[j] = scale[j] > 0 ? scale[j] : 1;
}

CR_FUNCTION void cr_scale_by_ruiz(cr_conic *solver, int with_cost, cr_real *norm) {
    int n = solver->variables, size = cr_unknowns(solver) + solver->sets.rows;
    cr_real *scale = solver->scale;
    for (int i = 0; i < size; i++) scale[i] = 1;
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
    cr_measure_rows(solver, norm + n);
    for (int i = n; i < size; i++) scale[i] = norm[i] > CR_TINY ? 1 / norm[i] : 1;
    for (int i = 0; i < solver->sets.bounds; i++)
        scale[cr_unknowns(solver) + i] = 1 / scale[solver->sets.variable[i]];
}

/* Where enough variables have a weight of their own, it measures them whatever their units. */
CR_FUNCTION void cr_equilibrate(cr_conic *solver) {
    int n = solver->variables, curved = 0;
    for (int j = 0; j < n; j++) {
        cr_real curvature = cr_curvature(solver, j);
        solver->scale[j] = curvature > CR_TINY ? 1 / cr_sqrt(curvature) : 0;
        curved += curvature > CR_TINY;
    }
    if (8 * curved <= n || (solver->default_backend != CR_FISTA && 3 * curved <= n))
        cr_scale_by_ruiz(solver, 1, solver->scratch);
    cr_scale_rows(solver);
    solver->scaled = CR_SCALE_FRESH;
    solver->factored = 0;
}

/* A scale that ignores the weights, for the rest of this solve. */
CR_FUNCTION void cr_scale_by_constraints(cr_conic *solver) {
    cr_scale_by_ruiz(solver, 0, solver->scratch);
    cr_scale_rows(solver);
    solver->scaled = CR_SCALE_ABSENT;
}
