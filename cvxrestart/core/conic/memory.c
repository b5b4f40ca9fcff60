/* The warm start: the last answer as it is, or moved on by one stage. */

static inline int cr_side_of(cr_real value) { return (value > 0) - (value < 0); }

/* x[i] = the old x[next[i]] */
static inline void cr_advance(int n, const int *next, cr_real *x, cr_real *scratch) {
    cr_copy(n, x, scratch);
    for (int i = 0; i < n; i++) x[i] = scratch[next[i]];
}

/* The origin differs from stage to stage, and stays where it is. */
CR_FUNCTION void cr_advance_variables(cr_conic *solver) {
    const cr_memory *memory = &solver->memory;
    const cr_real *origin = solver->origin.z;
    cr_real *z = cr_z(solver, solver->point);
    cr_advance(solver->variables, memory->next_variable, z, solver->scratch);
    if (!solver->origin.moved) {
        cr_advance(solver->sets.rows, memory->next_row, solver->point, solver->scratch);
        return;
    }
    for (int j = 0; j < solver->variables; j++)
        z[j] += origin[memory->next_variable[j]] - origin[j];
    cr_update_rows(solver, solver->point);
}

/* Make solver->point the start of this solve. `moved` says whether any parameter changed. */
CR_FUNCTION void cr_recall(cr_conic *solver, int moved, const cr_settings *settings) {
    const cr_memory *memory = &solver->memory;
    int m = solver->sets.rows;
    cr_real *y = cr_y(solver, solver->point);
    cr_origin *origin = &solver->origin;
    int left_behind = origin->moved && !(cr_variable_size(solver, origin->z, solver->measure) <=
                                         CR_RUNAWAY * cr_given_data_size(solver));
    if (!memory->available || !settings->warm_start || left_behind) {
        /* A cold solve must not depend on the solves before it. */
        cr_zero(cr_point_size(solver), solver->point);
        cr_reset_origin(solver);
        if (solver->scale_is_stateful) solver->scaled = CR_SCALE_ABSENT;
        solver->penalty = 0;
        return;
    }
    if (moved && memory->next_row && memory->prefer_shift && !settings->published) {
        int pivots = !solver->sets.cones && !solver->proximal && settings->backend == CR_AUTO;
        if (memory->count) cr_advance(m, memory->next_row, y, solver->scratch);
        if (!pivots) cr_advance_variables(solver);
    }
    if (memory->count && (solver->sets.varying || solver->sets.cones))
        cr_legalise(&solver->sets, y);
}

/* Keep the answer's active rows, and note whether a shift would have been the better guess. It is
 * not in a sweep of initial states, nor while a constraint holds at a fixed distance ahead. */
CR_FUNCTION void cr_note_answer(cr_conic *solver, int moved) {
    cr_memory *memory = &solver->memory;
    const cr_real *y = cr_y(solver, solver->point);
    int m = solver->sets.rows, lead = 0, count = 0, *side = memory->side;
    if (memory->next_row && memory->count && moved) {
        for (int i = 0; i < m; i++)
            lead += (cr_side_of(y[i]) == side[memory->next_row[i]]) - (cr_side_of(y[i]) == side[i]);
        if (lead) memory->prefer_shift = lead > 0;
    }
    for (int i = 0; i < m; i++) {
        side[i] = cr_side_of(y[i]);
        count += side[i] != 0;
    }
    memory->count = count;
}

/* Where the quick methods fail solve after solve, as on many LPs, they are tried ever more rarely.
 */
static inline void cr_note_rescue(cr_memory *memory, int rescued) {
    memory->rescues = rescued ? memory->rescues + (memory->rescues < 5) : 0;
    memory->direct = memory->rescues ? (1 << (memory->rescues - 1)) - 1 : 0;
}

static inline int cr_expects_rescue(cr_memory *memory) {
    return memory->direct > 0 && memory->direct--;
}
