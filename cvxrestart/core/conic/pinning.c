/* Primal-dual active-set steps (Hintermueller, Ito and Kunisch, "The primal-dual active set
 * strategy as a semismooth Newton method", 2002), for intervals. The guessed rows are held rigidly,
 * so no penalty limits the size of their multipliers, as it would where an unstable plant
 * saturates. */

/* Guess from the point, and put the held rows' values in r3. Returns how many guesses changed. */
CR_FUNCTION int cr_choose_pins(cr_conic *solver, cr_real *r3) {
    const cr_sets *sets = &solver->sets;
    const cr_real *v = solver->point, *y = cr_y(solver, solver->point),
                  *scale = cr_row_scale(solver);
    cr_real *weight = solver->weights.weight, rigid = 1 / cr_sqrt(CR_TINY);
    int changes = 0;
    for (int i = 0; i < sets->rows; i++) {
        cr_real nearest = cr_clip(v[i], sets->low[i], cr_high(sets)[i]), held = r3[i];
        int was_held = weight[i] > 0, pushes = held == sets->low[i] ? y[i] < 0 : y[i] > 0;
        int holds = was_held ? pushes : cr_abs(v[i] - nearest) > CR_NOISE * cr_abs(nearest);
        holds |= sets->low[i] >= cr_high(sets)[i];
        if (!was_held) r3[i] = nearest;
        weight[i] = holds ? rigid * scale[i] * scale[i] : 0;
        changes += holds != was_held;
    }
    return changes;
}

/* From the unconstrained solution, in at most `steps` steps. */
CR_FUNCTION cr_status cr_pin(cr_conic *solver, int steps, const cr_call *call) {
    int n = solver->variables, unknowns = cr_unknowns(solver), m = solver->sets.rows;
    cr_real *rhs = solver->work, *solution = rhs + cr_point_size(solver);
    cr_system system = cr_weighted_system(solver, 0);
    call->info->phase = CR_PHASE_ACTIVE_SET;
    cr_clear_weights(&solver->sets, &solver->weights);
    for (int j = 0; j < n; j++) rhs[j] = -solver->q[j];
    cr_copy(solver->equalities, solver->q + n, rhs + n);
    cr_zero(2 * m, rhs + unknowns);
    for (int step = 0; step < steps && cr_may_go_on(call); step++) {
        call->info->iterations++, call->info->polish_steps++;
        if (!cr_factor(solver, &system, call)) break;
        cr_solve(solver, &system, rhs, 0, solution, call);
        /* A held bound's multiplier is rounding times a huge weight; refinement finds the true one.
         */
        cr_zero(solver->sets.simple, solution + unknowns);
        for (int round = 0; round < 4; round++) {
            cr_real *residual = solver->kkt.work, *correction = residual + cr_point_size(solver);
            cr_system_residual(solver, &system, rhs, solution, residual);
            cr_substitute(solver, &system, residual, correction);
            cr_axpy(unknowns + m, 1, correction, solution);
        }
        cr_copy(unknowns + m, solution, cr_z(solver, solver->point));
        cr_update_rows(solver, solver->point);
        if (!cr_choose_pins(solver, rhs + unknowns))
            return cr_assess(solver, call) <= 1 ? CR_OPTIMAL : CR_RUNNING;
    }
    return CR_RUNNING;
}
