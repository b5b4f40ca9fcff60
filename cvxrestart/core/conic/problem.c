/* The problem's data for today's parameters, about today's origin. */
#include "problem.h"

static void cr_classify_cost(cr_problem *problem, const cr_arena *scratch) {
    cr_arena arena = cr_open_arena(scratch);
    cr_real *ones = cr_take(&arena, problem->slots);
    cr_real *can_be_nonzero = cr_take_zeros(&arena, cr_unknowns(problem));
    for (int k = 0; k < problem->slots; k++) ones[k] = 1;
    cr_fold_magnitudes(&problem->vectors, ones, 0, can_be_nonzero);
    problem->curved = problem->priced = 0;
    for (int j = 0; j < problem->variables; j++) {
        if (cr_curvature(problem, j) > 0) problem->curved = 1;
        else if (can_be_nonzero[j] > 0) problem->priced = 1;
    }
}

static void cr_keep_given_data(cr_problem *problem) {
    cr_copy(cr_unknowns(problem), problem->q, problem->origin.given_vectors);
    cr_copy(2 * problem->sets.rows, problem->sets.low, problem->origin.given_sides);
}

/* Give the methods the data of the problem in z - origin. */
static void cr_centre_data(cr_problem *problem, const cr_arena *scratch) {
    const cr_origin *origin = &problem->origin;
    int n = problem->variables, p = problem->equalities, m = problem->sets.rows;
    cr_arena arena = cr_open_arena(scratch);
    cr_real *image = cr_take(&arena, p + m);
    cr_multiply(&problem->objective, origin->z, origin->given_vectors, problem->q);
    cr_multiply(&problem->constraints, origin->z, 0, image);
    for (int i = 0; i < p; i++) problem->q[n + i] = origin->given_vectors[n + i] - image[i];
    for (int k = 0; k < 2 * m; k++) {
        cr_real side = origin->given_sides[k];
        problem->sets.low[k] = cr_abs(side) < CR_HUGE ? side - image[p + k % m] : side;
    }
}

static cr_change cr_find_change(const cr_problem *problem, const cr_real *theta) {
    if (!problem->loaded) return CR_MATRICES_CHANGED;
    if (!memcmp(theta, problem->theta, (size_t)problem->slots * sizeof(cr_real)))
        return CR_NOTHING_CHANGED;
    for (int k = 0; k < problem->matrix_slots; k++) {
        int slot = problem->matrix_slot[k];
        if (theta[slot] != problem->theta[slot]) return CR_MATRICES_CHANGED;
    }
    return CR_VECTORS_CHANGED;
}

CR_FUNCTION cr_change cr_load_problem(cr_problem *problem, const cr_real *theta,
                                      const cr_arena *scratch) {
    cr_change change = cr_find_change(problem, theta);
    if (change == CR_NOTHING_CHANGED) return change;
    cr_copy(problem->slots, theta, problem->theta);
    cr_multiply(&problem->vectors, theta, 0, problem->q);
    if (problem->sets.varying || !problem->loaded || problem->origin.moved)
        cr_load_sets(&problem->sets, theta);
    if (change == CR_MATRICES_CHANGED) {
        cr_update_matrix(&problem->objective, theta);
        cr_update_matrix(&problem->constraints, theta);
        cr_update_matrix(&problem->transposed, theta);
        cr_classify_cost(problem, scratch);
    }
    if (problem->origin.moved) {
        cr_keep_given_data(problem);
        cr_centre_data(problem, scratch);
    }
    problem->loaded = 1;
    return change;
}

CR_FUNCTION void cr_update_rows(const cr_problem *problem, cr_point point) {
    const cr_sets *sets = &problem->sets;
    /* Whole panels of bounds need no product. */
    int copied = sets->bounds / CR_LANES * CR_LANES;
    for (int i = 0; i < copied; i++) point.v[i] = point.z[sets->variable[i]];
    int first_panel = (problem->equalities + copied) / CR_LANES;
    cr_multiply_from(&problem->constraints, first_panel, point.z, 0, point.v + copied);
}

CR_FUNCTION void cr_constraint_terms(const cr_problem *problem, const cr_real *z,
                                     const cr_real *duals, cr_real *terms) {
    const cr_sets *sets = &problem->sets;
    cr_real *rows = terms + cr_unknowns(problem);
    cr_zero(cr_entries(problem), terms);
    cr_fold_magnitudes(&problem->transposed, duals, 0, terms);
    cr_fold_magnitudes(&problem->constraints, z, 0, terms + problem->variables);
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        rows[head] += cr_norm(cr_cone_size(sets, cone) - 1, rows + head + 1);
    }
}

CR_FUNCTION void cr_move_origin(cr_problem *problem, cr_point point, const cr_arena *scratch) {
    cr_origin *origin = &problem->origin;
    cr_arena arena = cr_open_arena(scratch);
    cr_real *target = cr_take(&arena, problem->variables);
    if (!origin->moved) cr_keep_given_data(problem);
    cr_uncentre(problem, point.z, target);
    /* The active-set method counts on a priced slack being zero at its floor. */
    for (int k = 0; k < problem->slacks.count; k++) target[problem->slacks.variable[k]] = 0;
    for (int j = 0; j < problem->variables; j++) {
        point.z[j] -= target[j] - origin->z[j];
        origin->z[j] = target[j];
    }
    origin->moved = 1;
    cr_centre_data(problem, scratch);
    cr_update_rows(problem, point);
}

CR_FUNCTION void cr_reset_origin(cr_problem *problem) {
    cr_origin *origin = &problem->origin;
    if (!origin->moved) return;
    cr_copy(cr_unknowns(problem), origin->given_vectors, problem->q);
    cr_copy(2 * problem->sets.rows, origin->given_sides, problem->sets.low);
    cr_zero(problem->variables, origin->z);
    origin->moved = 0;
}

CR_FUNCTION void cr_uncentre(const cr_problem *problem, const cr_real *z, cr_real *out) {
    cr_copy(problem->variables, z, out);
    if (problem->origin.moved) cr_axpy(problem->variables, 1, problem->origin.z, out);
}
