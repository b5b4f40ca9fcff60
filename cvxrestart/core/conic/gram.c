/* The dense dual operator: kept columns of the response to each multiplier. With them a change of
 * the active set costs no solve, as in Arnstrom, Bemporad and Axehill, "A dual active-set solver
 * for embedded quadratic programming using recursive LDL' updates", 2022. */

/* Where a response is computed before it is kept. cr_respond uses the scratch before it. */
static inline cr_real *cr_response_space(const cr_conic *solver) {
    return solver->scratch + cr_point_size(solver);
}

static inline const cr_real *cr_column(const cr_gram *gram, int slot) {
    return gram->columns + (size_t)gram->width * slot;
}

/* The slot of a row's column, computed if absent. Slots of active rows are never reused. */
CR_FUNCTION int cr_fetch_column(cr_conic *solver, int row, const cr_call *call) {
    cr_gram *gram = &solver->gram;
    if (gram->slot[row] >= 0) return gram->slot[row];
    int slot = gram->eager ? row : gram->cursor;
    while (gram->owner[slot] >= 0 && solver->active.state[gram->owner[slot]] % 2)
        slot = (slot + 1) % gram->slots;
    gram->cursor = (slot + 1) % gram->slots;
    if (gram->owner[slot] >= 0) gram->slot[gram->owner[slot]] = -1;
    cr_real *response = cr_response_space(solver), *y = cr_y(solver, response);
    cr_zero(solver->sets.rows, y);
    y[row] = 1;
    cr_respond(solver, y, 0, response, call);
    cr_copy(gram->width, response, gram->columns + (size_t)gram->width * slot);
    if (call->monitor->stopped && !solver->exact) solver->factored = 0; /* left unrefined */
    gram->owner[slot] = row;
    return gram->slot[row] = slot;
}

CR_FUNCTION void cr_complete_gram(cr_conic *solver, const cr_call *call) {
    cr_gram *gram = &solver->gram;
    for (int i = 0; i < solver->sets.rows && !call->monitor->stopped; i++) {
        cr_real scale = cr_row_scale(solver)[i];
        cr_real diagonal = -cr_column(gram, cr_fetch_column(solver, i, call))[i];
        gram->reach[i] = 1 / cr_sqrt(cr_max(diagonal, CR_NOISE / scale / scale));
    }
    gram->complete = !call->monitor->stopped;
}

/* The unconstrained solution as a linear map of theta. */
CR_FUNCTION void cr_compute_basis(cr_conic *solver, const cr_call *call) {
    cr_gram *gram = &solver->gram;
    cr_real *response = cr_response_space(solver), *rhs = solver->scratch;
    cr_real *theta = cr_residual_space(solver).spare;
    cr_zero(solver->slots, theta);
    for (int k = 0; k < gram->basis_size && !call->monitor->stopped; k++) {
        theta[gram->basis_slot[k]] = 1;
        cr_multiply(&solver->vectors, theta, 0, rhs);
        theta[gram->basis_slot[k]] = 0;
        for (int j = 0; j < solver->variables; j++) rhs[j] = -rhs[j];
        cr_solve_plain(solver, rhs, response, call);
        cr_copy(gram->width, response, gram->basis + (size_t)gram->width * k);
    }
    gram->has_basis = !call->monitor->stopped;
}

CR_FUNCTION void cr_solve_unconstrained(cr_conic *solver, const cr_call *call) {
    cr_gram *gram = &solver->gram;
    cr_real solves = call->settings->precompute_budget / cr_solve_flops(solver);
    if (gram->eager && !gram->complete && (cr_real)solver->sets.rows <= solves)
        cr_complete_gram(solver, call);
    if (gram->basis_size && !gram->has_basis && !solver->proximal &&
        (cr_real)gram->basis_size <= 2 * solves)
        cr_compute_basis(solver, call);
    gram->whole = !gram->has_basis || solver->origin.moved;
    if (gram->whole) {
        cr_respond(solver, 0, 1, gram->unconstrained, call);
        return;
    }
    int count = 0, *which = solver->active.candidates;
    cr_real *factor = cr_residual_space(solver).spare;
    for (int k = 0; k < gram->basis_size; k++) {
        which[count] = k;
        factor[count] = solver->theta[gram->basis_slot[k]];
        count += factor[count] != 0;
    }
    cr_zero(gram->width, gram->unconstrained);
    cr_add_columns(gram->width, gram->basis, (size_t)gram->width, count, which, factor,
                   gram->unconstrained);
    gram->whole = gram->width > solver->sets.rows;
}

/* Entries [from, to) of the response to the multipliers of the rows in the given slots. */
CR_FUNCTION void cr_combine(const cr_gram *gram, int from, int to, int count, const int *slot,
                            const cr_real *multiplier, cr_real *out) {
    cr_copy(to - from, gram->unconstrained + from, out + from);
    if (count)
        cr_add_columns(to - from, gram->columns + from, (size_t)gram->width, count, slot,
                       multiplier, out + from);
}

/* Entries [from, to) of the response to y, if the kept columns give it more cheaply than a solve.
 */
CR_FUNCTION int cr_combine_nonzeros(cr_conic *solver, const cr_real *y, int from, int to,
                                    cr_real *out) {
    const cr_gram *gram = &solver->gram;
    int count = 0, *slot = solver->active.candidates;
    cr_real *multiplier = solver->active.work;
    for (int i = 0; i < solver->sets.rows; i++) {
        if (y[i] == 0) continue;
        if (gram->slot[i] < 0) return 0;
        slot[count] = gram->slot[i];
        multiplier[count++] = y[i];
    }
    if (to > gram->width && (count || !gram->whole)) return 0;
    if (2 * (cr_real)count * (cr_real)(to - from) > cr_solve_flops(solver)) return 0;
    cr_combine(gram, from, to, count, slot, multiplier, out);
    return 1;
}

/* Give solver->point the z and nu that belong to its y. */
CR_FUNCTION void cr_complete_point(cr_conic *solver, const cr_call *call) {
    int m = solver->sets.rows;
    cr_real *y = cr_y(solver, solver->point);
    if (!cr_combine_nonzeros(solver, y, m, m + cr_unknowns(solver), solver->point))
        cr_respond(solver, y, 1, solver->point, call);
}

/* Make the response to the `held` multipliers the one that the columns are added to. */
CR_FUNCTION void cr_rebase(cr_conic *solver, const cr_real *held, const cr_call *call) {
    cr_gram *gram = &solver->gram;
    cr_real *response = cr_response_space(solver);
    int combined = cr_combine_nonzeros(solver, held, 0, gram->width, response);
    if (combined) cr_copy(gram->width, response, gram->unconstrained);
    else cr_respond(solver, held, 1, gram->unconstrained, call);
    gram->whole = !combined || (gram->whole && gram->width > solver->sets.rows);
}

/* Move the centre to the point's z. A true solve then corrects the unconstrained solution, so that
 * the columns give the right response to the point's y, whatever error they have gathered. They
 * are not asked for the part of y that is `held`, which may be 0. */
CR_FUNCTION void cr_recentre(cr_conic *solver, const cr_real *held, const cr_call *call) {
    cr_gram *gram = &solver->gram;
    cr_real *y = cr_y(solver, solver->point), *response = cr_response_space(solver);
    int m = solver->sets.rows;
    cr_copy(solver->variables, cr_z(solver, solver->point), solver->centre);
    int kept = 1;
    for (int i = 0; i < m; i++) kept &= y[i] == (held ? held[i] : 0) || gram->slot[i] >= 0;
    cr_respond(solver, kept ? y : held, 1, response, call);
    cr_copy(m + cr_unknowns(solver), response, gram->unconstrained);
    for (int i = 0; kept && i < m; i++) {
        cr_real moving = y[i] - (held ? held[i] : 0);
        if (moving != 0)
            cr_axpy(gram->width, -moving, cr_column(gram, gram->slot[i]), gram->unconstrained);
    }
    gram->whole = !kept || gram->width > m;
}
