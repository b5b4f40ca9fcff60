/* Centring. Far from the origin, penalties and regularisation multiply the rounding of large
 * numbers, so the methods work in z - origin, on data that are shifted to match. The test of
 * optimality reads the data as they were given, so no verdict depends on where the origin is. */

/* A point is far when its size is this many times the problem's typical length. */
#define CR_FAR CR_REAL(1e4)
/* One that is this many times larger than all the data has run away, and is no centre. */
#define CR_RUNAWAY CR_REAL(1e3)

/* [q | b] before centring. */
static inline const cr_real *cr_given_vectors(const cr_conic *solver) {
    return solver->origin.moved ? solver->origin.given_vectors : solver->q;
}

/* The sets before centring. */
static inline cr_sets cr_given_sets(const cr_conic *solver) {
    cr_sets sets = solver->sets;
    if (solver->origin.moved) sets.low = solver->origin.given_sides;
    return sets;
}

/* The largest of [q | b] and of the finite sides, in equilibrated units. */
CR_FUNCTION cr_real cr_data_size(const cr_conic *solver, const cr_real *vectors,
                                 const cr_sets *sets) {
    const cr_real *scale = cr_row_measure(solver);
    cr_real size = cr_scaled_norm(cr_unknowns(solver), vectors, solver->measure);
    for (int i = 0; i < sets->rows; i++) size = cr_max(size, cr_side_size(sets, i) * scale[i]);
    return size;
}

static inline cr_real cr_given_data_size(const cr_conic *solver) {
    const cr_sets sets = cr_given_sets(solver);
    return cr_data_size(solver, cr_given_vectors(solver), &sets);
}

/* The largest entry of a vector of variables, in equilibrated units. */
CR_FUNCTION cr_real cr_variable_size(const cr_conic *solver, const cr_real *z,
                                     const cr_real *scale) {
    cr_real size = 0;
    for (int j = 0; j < solver->variables; j++) size = cr_max(size, cr_abs(z[j]) / scale[j]);
    return size;
}

/* Keep the data that are in the solver as the given ones. */
CR_FUNCTION void cr_keep_given_data(cr_conic *solver) {
    cr_copy(cr_unknowns(solver), solver->q, solver->origin.given_vectors);
    cr_copy(2 * solver->sets.rows, solver->sets.low, solver->origin.given_sides);
}

/* Give the methods the data of the problem in z - origin. */
CR_FUNCTION void cr_centre_data(cr_conic *solver) {
    const cr_origin *origin = &solver->origin;
    int n = solver->variables, p = solver->equalities, m = solver->sets.rows;
    cr_real *image = solver->scratch;
    cr_multiply(&solver->objective, origin->z, origin->given_vectors, solver->q);
    cr_multiply(&solver->constraints, origin->z, 0, image);
    for (int i = 0; i < p; i++) solver->q[n + i] = origin->given_vectors[n + i] - image[i];
    for (int k = 0; k < 2 * m; k++) {
        cr_real side = origin->given_sides[k];
        solver->sets.low[k] = cr_abs(side) < CR_HUGE ? side - image[p + k % m] : side;
    }
}

/* Go back to the user's origin. The point is left as it is. */
CR_FUNCTION void cr_reset_origin(cr_conic *solver) {
    cr_origin *origin = &solver->origin;
    origin->far = 0;
    if (!origin->moved) return;
    cr_copy(cr_unknowns(solver), origin->given_vectors, solver->q);
    cr_copy(2 * solver->sets.rows, origin->given_sides, solver->sets.low);
    cr_zero(solver->variables, origin->z);
    origin->moved = 0;
}

/* Move the origin to solver->point, which goes on standing for the same z. */
CR_FUNCTION void cr_move_origin(cr_conic *solver) {
    cr_origin *origin = &solver->origin;
    cr_real *z = cr_z(solver, solver->point), *target = solver->scratch;
    if (!origin->moved) cr_keep_given_data(solver);
    for (int j = 0; j < solver->variables; j++) target[j] = origin->z[j] + z[j];
    /* The active-set method counts on a priced slack being zero at its floor. */
    for (int k = 0; k < solver->slacks.count; k++) target[solver->slacks.variable[k]] = 0;
    for (int j = 0; j < solver->variables; j++) {
        z[j] -= target[j] - origin->z[j];
        origin->z[j] = target[j];
    }
    origin->moved = 1;
    origin->far = 0;
    cr_centre_data(solver);
    cr_update_rows(solver, solver->point);
}

/* out = the z of a point, about the user's origin. */
CR_FUNCTION void cr_uncentre(const cr_conic *solver, cr_real *point, cr_real *out) {
    cr_copy(solver->variables, cr_z(solver, point), out);
    if (solver->origin.moved) cr_axpy(solver->variables, 1, solver->origin.z, out);
}
