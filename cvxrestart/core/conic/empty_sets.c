/* Sets that are empty whatever z is: crossed bounds, a negative radius, or a row of zeros outside
 * its interval, as when the measured state is past its own bound. One rounding must not stop a
 * closed loop, so each is held against the tolerance that a violation of its row would have. */

/* Where nothing else gives a row of zeros a unit, it is this share of its terms, plus this. */
#define CR_SHARE_OF_TERMS CR_REAL(1e-3)
#define CR_LEAST_UNIT CR_REAL(1e-6)

/* unit[i] = the size of row i for an equilibrated length of one, or 0 if it is not known. A row of
 * zeros takes it from the variables that were fixed in it, and they from their other rows. */
CR_FUNCTION void cr_row_units(const cr_conic *solver, cr_real *unit) {
    const cr_sets *sets = &solver->sets;
    const cr_fixed *fixed = &solver->fixed;
    int count = CR_LANES * fixed->columns.panels;
    for (int i = 0; i < sets->rows; i++)
        unit[i] = cr_is_zero_row(sets, i) ? 0 : 1 / cr_row_measure(solver)[i];
    if (!count) return;
    cr_zero(count, fixed->scale);
    cr_fold_magnitudes(&fixed->columns, solver->measure + solver->variables, 1, fixed->scale);
    for (int j = 0; j < count; j++) fixed->scale[j] = fixed->scale[j] > 0 ? 1 / fixed->scale[j] : 0;
    cr_fold_magnitudes(&fixed->rows, fixed->scale, 1, unit);
}

/* Whether a set is empty beyond the tolerance, in a problem of this length. If so, `sides` receives
 * the certificate, and otherwise it is left as it is. */
CR_FUNCTION int cr_find_empty_set(const cr_conic *solver, cr_real length,
                                  const cr_settings *settings, cr_real *sides) {
    const cr_sets *sets = &solver->sets;
    int m = sets->rows;
    cr_real *unit = solver->scratch, *terms = unit + m;
    cr_row_units(solver, unit);
    cr_zero(2 * m, terms);
    cr_fold_magnitudes(&sets->sides, solver->theta, 0, terms);
    for (int k = 0; k < sets->intervals + sets->cones; k++) {
        int cone = k - sets->intervals, i = cone < 0 ? k : sets->cone_start[cone];
        cr_real below = sets->crossing[i], above = sets->crossing[m + i];
        cr_real size = below > 0 ? terms[i] : terms[m + i];
        cr_real own = unit[i] > 0 ? length * unit[i] : CR_SHARE_OF_TERMS * size + CR_LEAST_UNIT;
        cr_real tolerance = cr_tolerance(settings, own) / 2 + CR_ROUNDING * size;
        if (cr_max(below, above) <= cr_min(tolerance, CR_NO_BOUND)) continue;
        cr_zero(2 * m, sides);
        sides[i] = below > 0;
        sides[m + i] = above > 0;
        if (cone >= 0 && sets->cone_kind[cone] == CR_SQUARED_BALL) cr_unfold(sets, cone, 1, sides);
        return 1;
    }
    return 0;
}
