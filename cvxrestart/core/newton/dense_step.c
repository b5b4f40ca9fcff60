/* Form and solve the small dense system of the weighted rows. */
#include "dense_step.h"

CR_FUNCTION void cr_dense_step_vectors(cr_dense_step *step, int capacity, cr_arena *arena) {
    step->factor.capacity = capacity;
    step->factor.pivot = cr_take(arena, capacity);
    step->root = cr_take(arena, capacity);
    step->excess = cr_take(arena, CR_TERMS * capacity);
    step->line = cr_take(arena, capacity);
    step->eliminated = cr_take(arena, capacity);
    step->multiplier = cr_take(arena, capacity);
    step->factor.lower = cr_take(arena, cr_updated_entries(capacity));
    step->square = cr_take(arena, capacity * capacity);
}

/* List the rows with a weight. Returns 0 if they are too many for this step to pay. */
static int cr_list_weighted(cr_dense_step *step) {
    const cr_kkt *kkt = step->context->kkt;
    int m = step->context->problem->sets.rows, count = 0, missing = 0;
    for (int i = 0; i < m; i++) {
        if (kkt->weights.weight[i] == 0) continue;
        if (count == step->listed->capacity) return 0;
        missing += step->hessian->slot[i] < 0;
        step->root[count] = cr_sqrt(kkt->weights.weight[i]);
        step->listed->row[count++] = i;
    }
    step->count = count;
    cr_real k = (cr_real)count, flops = k * k * (k + CR_DENSE_STEP_OVERHEAD) + 2 * k * (cr_real)m;
    cr_real factored = kkt->pattern.factor_flops + CR_SOLVES_PER_NEWTON_STEP * cr_solve_flops(kkt);
    cr_real columns = (cr_real)missing * cr_solve_flops(kkt);
    return flops <= factored && columns <= CR_STEPS_WORTH_OF_COLUMNS * factored;
}

/* A cone's rows are listed all or none, and after the intervals. */
static void cr_find_roots_of_terms(const cr_dense_step *step) {
    const cr_sets *sets = &step->context->problem->sets;
    const cr_real *ratio = step->context->kkt->weights.ratio;
    const int *row = step->listed->row;
    for (int k = 0, cone = 0; k < step->count; k++) {
        while (cone < cr_cones(sets) && sets->cone_start[cone] < row[k]) cone++;
        if (cone == sets->cones || sets->cone_start[cone] != row[k]) continue;
        for (int term = 0; term < CR_TERMS; term++)
            step->excess[CR_TERMS * k + term] =
                cr_sqrt(ratio[cr_term(sets, term, CR_LOWER_SIDE, cone)]) - 1;
    }
}

static void cr_fetch_listed_columns(const cr_dense_step *step) {
    const cr_weighted_rows *listed = step->listed;
    for (int k = 0; k < step->count; k++) listed->in_use[listed->row[k]] = 1;
    for (int k = 0; k < step->count; k++)
        listed->slot[k] =
            cr_fetch_column(step->hessian, step->context, listed->row[k], listed->in_use);
    for (int k = 0; k < step->count; k++) listed->in_use[listed->row[k]] = 0;
}

/* x = R x, for a vector in the order of the list. */
static void cr_weigh_listed(const cr_dense_step *step, cr_real *x) {
    const cr_sets *sets = &step->context->problem->sets;
    const cr_weights *weights = &step->context->kkt->weights;
    const int *row = step->listed->row;
    int k = 0;
    for (; k < step->count && row[k] < sets->intervals; k++) x[k] *= step->root[k];
    for (int cone = 0; k < step->count; cone++) {
        if (sets->cone_start[cone] != row[k]) continue;
        int size = cr_cone_size(sets, cone);
        cr_stretch(size, step->root[k], step->excess + CR_TERMS * k,
                   cr_direction(sets, weights, 0, CR_LOWER_SIDE, cone),
                   cr_direction(sets, weights, 1, CR_LOWER_SIDE, cone), x + k);
        k += size;
    }
}

/* Factor I + R M R, a row at a time. */
static void cr_factor_listed(cr_dense_step *step) {
    const cr_weighted_rows *listed = step->listed;
    int count = step->count;
    cr_real *line = step->line;
    for (int k = 0; k < count; k++) {
        const cr_real *column = cr_column(step->hessian, listed->slot[k]);
        for (int i = 0; i < count; i++) line[i] = -column[listed->row[i]];
        cr_weigh_listed(step, line);
        for (int i = 0; i < count; i++) step->square[(size_t)i * count + k] = line[i];
    }
    step->factor.size = 0;
    for (int k = 0; k < count; k++) {
        cr_copy(count, step->square + (size_t)k * count, line);
        cr_weigh_listed(step, line);
        cr_real diagonal = 1 + line[k];
        cr_real pivot = cr_updated_eliminate(&step->factor, line, diagonal, step->eliminated);
        /* No true pivot is below one, and none is known below the rounding of its diagonal. */
        pivot = cr_max(pivot, cr_max(1, CR_EPSILON * diagonal));
        cr_updated_append(&step->factor, step->eliminated, pivot);
    }
}

CR_FUNCTION int cr_take_dense_step(cr_dense_step *step, const cr_real *r3, cr_point target) {
    if (!cr_list_weighted(step)) return 0;
    cr_find_roots_of_terms(step);
    cr_fetch_listed_columns(step);
    cr_factor_listed(step);

    const int *row = step->listed->row;
    int count = step->count, m = step->context->problem->sets.rows;
    cr_real *multiplier = step->multiplier;
    for (int k = 0; k < count; k++)
        multiplier[k] = step->hessian->unconstrained[row[k]] - r3[row[k]];
    cr_weigh_listed(step, multiplier);
    cr_updated_solve(&step->factor, multiplier);
    cr_weigh_listed(step, multiplier);

    cr_zero(m, target.y);
    for (int k = 0; k < count; k++) target.y[row[k]] = multiplier[k];
    cr_combine(step->hessian, 0, m, count, step->listed->slot, multiplier, target.v);
    cr_stopped_after(step->context, (cr_real)count * (cr_real)(count * count + m));
    return 1;
}
