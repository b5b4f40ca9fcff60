/* The sizes that tolerances are taken from. */
#include "tolerances.h"

static inline const cr_real *cr_row_measure(const cr_context *context) {
    return cr_of_rows(context->problem, context->scaling->measure);
}

static cr_real cr_data_size(const cr_context *context, const cr_real *vectors,
                            const cr_sets *sets) {
    const cr_real *scale = cr_row_measure(context);
    cr_real size =
        cr_scaled_norm(cr_unknowns(context->problem), vectors, context->scaling->measure);
    for (int i = 0; i < sets->rows; i++) size = cr_max(size, cr_side_size(sets, i) * scale[i]);
    return size;
}

CR_FUNCTION cr_real cr_given_data_size(const cr_context *context) {
    const cr_sets sets = cr_given_sets(context->problem);
    return cr_data_size(context, cr_given_vectors(context->problem), &sets);
}

/* About the lower quartile of positive numbers, by bisection to a factor of two; 0 if there are
 * none. It is swayed neither by many huge bounds that stand for none, nor by a few narrow ones. */
static cr_real cr_lower_quartile(int count, const cr_real *values) {
    cr_real low = CR_HUGE, high = 0;
    for (int k = 0; k < count; k++) {
        low = cr_min(low, values[k]);
        high = cr_max(high, values[k]);
    }
    while (high > 2 * low && high < CR_HUGE) {
        cr_real middle = cr_sqrt(low) * cr_sqrt(high);
        int below = 0;
        for (int k = 0; k < count; k++) below += values[k] <= middle;
        if (4 * below >= count) high = middle;
        else low = middle;
    }
    return count ? low : 0;
}

/* List the widths of the bounded sets. Returns how many there are. */
static int cr_list_widths(const cr_context *context, const cr_sets *sets, cr_real *list) {
    const cr_real *scale = cr_row_measure(context);
    int count = 0;
    for (int k = 0; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        cr_real width = cr_width(sets, set) * scale[set.head];
        if (width > CR_TINY) list[count++] = width;
    }
    return count;
}

/* List the distances to the sides of the unbounded sets, where they do not hold the point. A cone
 * that holds it on its surface still leaves it its height, and its multiplier is then on the
 * surface too. */
static int cr_list_clearances(const cr_context *context, const cr_residuals *residuals,
                              cr_real *list) {
    const cr_sets *sets = &residuals->sets;
    const cr_real *scale = cr_row_measure(context), *low = sets->low, *high = cr_high(sets);
    const cr_real *v = context->point.v, *y = context->point.y;
    const cr_real *terms = cr_of_rows(context->problem, residuals->terms);
    cr_real violation =
        cr_scaled_norm(sets->rows, cr_of_rows(context->problem, residuals->residual), scale);
    int count = 0;
    for (int k = 0; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        int i = set.head;
        if (set.ball || (low[i] > -CR_HUGE && high[i] < CR_HUGE)) continue;
        cr_real distance = cr_min(v[i] - low[i], high[i] - v[i]), multiplier = cr_abs(y[i]);
        if (set.size > 1) multiplier -= cr_norm(set.size - 1, y + i + 1);
        cr_real least = cr_max(CR_CLEAR_OF_MULTIPLIER * multiplier / scale[i],
                               CR_CLEAR_OF_VIOLATION * violation);
        int clear = distance > CR_CLEAR_OF_ROUNDING * CR_ROUNDING * terms[i] &&
                    distance * scale[i] > least + CR_TINY;
        if (clear && distance < CR_NO_BOUND) list[count++] = distance * scale[i];
    }
    return count;
}

CR_FUNCTION cr_forces cr_measure_forces(const cr_context *context, const cr_real *gradient) {
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->measure;
    cr_forces forces = {.least_price = CR_HUGE};
    forces.largest = cr_scaled_norm(problem->variables, gradient, scale);
    if (!problem->priced) {
        forces.push = forces.largest;
        return forces;
    }
    for (int j = 0; j < problem->variables; j++) {
        cr_real force = cr_abs(gradient[j]) * scale[j];
        if (cr_curvature(problem, j) > 0) forces.push = cr_max(forces.push, force);
        else if (force > 0) forces.least_price = cr_min(forces.least_price, force);
    }
    forces.least_price = cr_max(forces.least_price, CR_LEAST_PRICE * forces.largest);
    return forces;
}

/* From the room that the sets leave (0 if they say nothing), the push on the point and the point's
 * size. Each can be far too large, so the least counts. */
static cr_real cr_typical_length(const cr_problem *problem, cr_real room, cr_forces forces,
                                 cr_real size) {
    /* A linear cost has no push, but the scale balances its prices against the lengths. */
    cr_real price = !problem->curved && forces.least_price < CR_HUGE ? forces.least_price : 0;
    if (room == 0) {
        cr_real least = cr_max(CR_LEAST_SHARE_OF_SIZE * cr_max(size, price), CR_LENGTH_OF_NOTHING);
        return cr_max(forces.push, least);
    }
    cr_real motion = cr_min(room, size);
    if (problem->curved) motion = cr_max(forces.push, CR_LEAST_MOTION * motion);
    else if (room > CR_IDLE_ROOM * size) motion *= CR_LEAST_MOTION;
    cr_real at_rest = cr_max(CR_LEAST_MOTION * price, CR_LENGTH_AT_REST);
    return cr_clip(motion, cr_min(CR_LEAST_MOTION * room, at_rest), room);
}

/* The lower quartile of the right-hand sides and the finite sides that are not zero. */
static cr_real cr_typical_side(const cr_context *context, const cr_sets *sets, cr_real *list) {
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->measure;
    int unknowns = cr_unknowns(problem), count = 0;
    for (int k = problem->variables; k < cr_entries(problem); k++) {
        cr_real side =
            k < unknowns ? cr_abs(cr_given_vectors(problem)[k]) : cr_side_size(sets, k - unknowns);
        if (side * scale[k] > CR_TINY) list[count++] = side * scale[k];
    }
    return cr_lower_quartile(count, list);
}

/* A nearly linear cost has its own minimiser far beyond all sides, so its push is no length. The
 * point and the sides then limit the length. Returns CR_HUGE for any other cost. */
static cr_real cr_longest_length(const cr_context *context, const cr_sets *sets, cr_real push,
                                 cr_real size, cr_real *list) {
    if (push <= CR_PUSH_BEYOND_EXTENT * size) return CR_HUGE;
    cr_real side = cr_typical_side(context, sets, list);
    if (side == 0) return CR_HUGE;
    cr_real users_unit = 1 / cr_norm_inf(context->problem->variables, context->scaling->measure);
    cr_real least = cr_min(CR_LEAST_EXTENT * push, users_unit);
    cr_real length = CR_PUSH_BEYOND_EXTENT * cr_max(cr_max(size, side), least);
    return push > length ? length : CR_HUGE;
}

static inline cr_real cr_resolvable_length(const cr_settings *settings, cr_real room,
                                           cr_real size) {
    const cr_real length = CR_RESOLUTION * size / (settings->eps_abs + settings->eps_rel);
    return cr_min(length, room > 0 ? room : size);
}

/* The least price, or the force that moves a weighted variable by the length. `vectors` is the size
 * of [q | b]. */
static cr_real cr_least_force(const cr_problem *problem, cr_forces forces, cr_real length,
                              cr_real vectors) {
    cr_real force = problem->curved ? length : CR_HUGE;
    if (problem->curved && vectors > 0)
        force = cr_min(length, cr_max(forces.largest, CR_LEAST_MOTION * vectors));
    force = cr_min(force, forces.least_price);
    return force < CR_HUGE ? force : 1; /* without any cost, any unit will do */
}

CR_FUNCTION cr_magnitudes cr_measure_magnitudes(const cr_context *context,
                                                const cr_residuals *residuals, cr_real *list) {
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->measure, eps_rel = context->call->settings->eps_rel;
    int count = cr_list_widths(context, &residuals->sets, list);
    count += cr_list_clearances(context, residuals, list + count);
    cr_real room = cr_lower_quartile(count, list);
    cr_real size = cr_variable_size(problem, residuals->z, scale);
    cr_real data = cr_given_data_size(context);
    cr_real vectors = cr_scaled_norm(cr_unknowns(problem), cr_given_vectors(problem), scale);

    cr_magnitudes sizes = {.forces = cr_measure_forces(context, residuals->gradient)};
    cr_real force = sizes.forces.largest, justified = cr_max(data, force);
    sizes.runs_away = size > CR_RUNAWAY * justified && data > 0;
    if (sizes.runs_away) { /* it leaves the sides behind, which must not loosen its own test */
        size = data;
        if (room > data) room = 0;
    }
    sizes.length = cr_min(cr_typical_length(problem, room, sizes.forces, size),
                          cr_max(justified, CR_LENGTH_AT_REST));
    sizes.length = cr_min(
        sizes.length, cr_longest_length(context, &residuals->sets, sizes.forces.push, size, list));
    sizes.length = cr_max(sizes.length, cr_resolvable_length(context->call->settings, room, size));
    sizes.least_force = cr_least_force(problem, sizes.forces, sizes.length, vectors);

    /* The data carry the rounding of the largest of them, so redundant rows need not agree. */
    sizes.rounding = cr_min(CR_ROUNDING, eps_rel);
    sizes.noise = cr_min(sizes.rounding * cr_min(size, data),
                         sizes.rounding * room + CR_NOISE_SHARE * eps_rel * sizes.length);

    /* Rounding must leave a quarter of the digits. An unstable plant multiplies its multipliers by
     * as much as it does its states, so it is allowed that much more. */
    cr_real share = cr_sqrt(CR_ROOT_EPSILON), growth = cr_max(1, sizes.forces.push / sizes.length);
    sizes.most_rounding_share = share * growth;
    sizes.most_primal_rounding = share * cr_max(justified, sizes.length);
    sizes.most_dual_rounding =
        sizes.most_rounding_share * cr_max(force, sizes.runs_away ? vectors : sizes.least_force);

    cr_real distance = cr_variable_size(problem, context->point.z, scale);
    sizes.far = distance > CR_FAR * cr_max(room, sizes.length) && !sizes.runs_away &&
                size <= CR_RUNAWAY * data;
    return sizes;
}

CR_FUNCTION cr_real cr_least_width(const cr_context *context) {
    const cr_sets *sets = &context->problem->sets;
    const cr_real *scale = cr_row_measure(context), *low = sets->low, *high = cr_high(sets);
    cr_quad negated = cr_splat(-CR_HUGE);
    for (int i = 0; i < sets->intervals; i += CR_LANES) {
        cr_quad difference = cr_sub(cr_load(low + i), cr_load(high + i));
        negated = cr_larger(negated, cr_mul(difference, cr_load(scale + i)));
    }
    cr_real least = -cr_lane_max(negated);
    int first = sets->intervals;
    if (!(least > 0)) { /* an interval is a single point, which must not count */
        least = CR_HUGE;
        first = 0;
    }
    for (int k = first; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        cr_real width = cr_width(sets, set) * scale[set.head];
        if (width > 0) least = cr_min(least, width);
    }
    return least;
}

CR_FUNCTION cr_real cr_length_of_data(const cr_context *context, cr_real *list) {
    const cr_problem *problem = context->problem;
    if (!list) {
        cr_arena arena = cr_open_arena(context->scratch);
        list = cr_take(&arena, problem->sets.rows);
    }
    cr_real room = cr_lower_quartile(cr_list_widths(context, &problem->sets, list), list);
    cr_real size = cr_max(cr_data_size(context, problem->q, &problem->sets), CR_LENGTH_OF_NOTHING);
    /* Centred on a vertex, the data are only what rounding has left of them. */
    cr_real origin = cr_variable_size(problem, problem->origin.z, context->scaling->measure);
    size = cr_max(size, CR_LEAST_MOTION * origin);
    return room > 0 ? cr_min(room, size) : size;
}

CR_FUNCTION cr_real cr_allowed_violation(const cr_context *context, int row, cr_real length,
                                         cr_real share) {
    const cr_sets sets = cr_given_sets(context->problem);
    const cr_set alone = {.head = row, .size = 1, .cone = -1};
    cr_real side = cr_side_size(&sets, row);
    cr_real unit = cr_set_unit(&sets, alone, length, cr_row_measure(context)[row]);
    cr_real tolerance =
        cr_capped_tolerance(context->call->settings, unit, side, CR_SHARE_BEYOND_VALUE, CR_HUGE);
    return share * tolerance + CR_ROUNDING * side;
}
