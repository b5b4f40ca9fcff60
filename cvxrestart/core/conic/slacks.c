/* Slacks with a linear price, for the active-set method. The plain factor holds them at zero, and
 * the price caps the multipliers of their rows instead. A row at its cap is soft no longer: it is
 * violated, its multiplier is `held`, and it must now stay violated, so its side is flipped. */

static inline int cr_folded_slacks(const cr_conic *solver) {
    return solver->purpose == CR_FOR_PIVOTS ? solver->slacks.count : 0;
}

CR_FUNCTION void cr_hold_slacks(const cr_conic *solver, cr_real *shift, cr_real *centre) {
    for (int k = 0; k < cr_folded_slacks(solver); k++) {
        int j = solver->slacks.variable[k];
        if (shift) shift[j] = 1 / cr_sqrt(CR_TINY);
        if (centre) centre[j] = 0;
    }
}

static inline void cr_flip(cr_slacks *slacks, int rows, int row) {
    cr_real *low = slacks->sides + row, *high = low + rows;
    int at_cap = *high < CR_HUGE;
    cr_real bound = at_cap ? *high : *low;
    slacks->held[row] = at_cap ? 0 : -slacks->cap[row];
    *low = at_cap ? bound : -CR_HUGE;
    *high = at_cap ? CR_HUGE : bound;
}

/* Set today's caps and sides. Of the guess y, what is at a cap becomes held. Returns how many. */
CR_FUNCTION int cr_fold_slacks(cr_conic *solver, cr_real *y) {
    cr_slacks *slacks = &solver->slacks;
    int m = solver->sets.rows, held = 0;
    cr_copy(2 * m, solver->sets.low, slacks->sides);
    cr_zero(m, slacks->held);
    for (int k = 0; k < slacks->count; k++) {
        const int *row = slacks->rows + 2 * k;
        cr_real cap = cr_max(solver->q[slacks->variable[k]], 0) / slacks->coefficient[k];
        cr_real common = row[1] < 0 ? 0 : cr_max(y[row[0]], y[row[1]]), total = y[row[0]];
        if (row[1] >= 0) total += y[row[1]];
        if (slacks->floor[k] >= 0) {
            total += y[slacks->floor[k]] / slacks->coefficient[k];
            slacks->sides[slacks->floor[k]] = -CR_HUGE;
            y[slacks->floor[k]] = 0;
        }
        /* `total` is the price that the guess paid, which need not be today's. */
        for (int side = 0; side < 2 && row[side] >= 0; side++) {
            cr_real *own = y + row[side];
            slacks->cap[row[side]] = cap;
            *own -= common;
            if (*own > CR_ROOT_EPSILON * total) *own = 0;
            if (*own == 0 || *own > (1 - CR_ROOT_EPSILON) * total) continue;
            cr_flip(slacks, m, row[side]);
            *own = 0, held++;
        }
    }
    return held;
}

/* Give the slacks of solver->point their values, and the rest of their price to their other rows.
 */
CR_FUNCTION void cr_unfold_slacks(cr_conic *solver, const cr_real *v) {
    const cr_slacks *slacks = &solver->slacks;
    cr_real *z = cr_z(solver, solver->point), *y = cr_y(solver, solver->point);
    for (int k = 0; k < slacks->count; k++) {
        const int *row = slacks->rows + 2 * k;
        cr_real coefficient = slacks->coefficient[k], violation = 0, unpaid = slacks->cap[row[0]];
        for (int side = 0; side < 2 && row[side] >= 0; side++) {
            violation = cr_max(violation, solver->sets.low[row[side]] - v[row[side]]);
            unpaid += y[row[side]];
        }
        z[slacks->variable[k]] = violation / coefficient;
        if (slacks->floor[k] >= 0) y[slacks->floor[k]] = -unpaid * coefficient;
        else y[row[0]] -= unpaid / 2, y[row[1]] -= unpaid / 2;
    }
}
