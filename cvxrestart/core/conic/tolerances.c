/* What a residual is held against. No tolerance may depend on the user's origin or units, so each
 * comes from differences: the widths of the sets, the distances to their sides, and the gradient
 * of the cost. Terms that cancel excuse only their rounding. docs/statuses.md states the test. */

/* Where the problem itself moves less than this share of its room, as a loop at rest does, that
 * share is the length. */
#define CR_LEAST_MOTION CR_REAL(1e-3)
/* The same share of the point's size, where no set offers any room. */
#define CR_LEAST_SHARE_OF_SIZE CR_REAL(1e-6)
/* Room of this many times the point's size may come from huge bounds that stand for none. */
#define CR_IDLE_ROOM 10
/* The length of a problem whose data and answer all vanish, with room and without. */
#define CR_LENGTH_AT_REST CR_REAL(1e-6)
#define CR_LENGTH_OF_NOTHING CR_REAL(1e-9)
/* Prices further than this below the largest force are held to this share of it. */
#define CR_LEAST_PRICE CR_REAL(1e-5)
/* In case a unit is too large, eps_rel applies to at most a row's value plus this share of it. */
#define CR_SHARE_BEYOND CR_REAL(1e-3)
/* A side is clear of the point if its distance is this many times its multiplier, and this many
 * times the largest violation. */
#define CR_CLEAR_OF_MULTIPLIER 30
#define CR_CLEAR_OF_VIOLATION 1000

/* The tolerance of a quantity of this typical size. eps_abs shrinks where it would swamp it. */
static inline cr_real cr_tolerance(const cr_settings *settings, cr_real unit) {
    return settings->eps_abs * cr_min(unit, 1) + settings->eps_rel * unit + CR_TINY;
}

/* The same, in case the unit is too large: eps_rel applies to at most `value` and a share of the
 * unit, and to hardly more than the quantity's own terms. */
static inline cr_real cr_capped_tolerance(const cr_settings *settings, cr_real unit, cr_real value,
                                          cr_real share, cr_real terms) {
    cr_real cap = cr_min(value + share * unit, terms + 1e-7 * unit);
    return settings->eps_abs * cr_min(unit, 1) + settings->eps_rel * cr_min(unit, cap) + CR_TINY;
}

/* The typical size of a row, given the problem's length in equilibrated units. */
static inline cr_real cr_row_unit(cr_real length, cr_real scale, cr_real width) {
    return width > 0 ? cr_min(length / scale, width) : length / scale;
}

/* About the lower quartile of positive numbers, within a factor of two; 0 if there are none.
 * It is swayed neither by many huge bounds that stand for none, nor by a few narrow ones. */
CR_FUNCTION cr_real cr_lower_quartile(int count, const cr_real *values) {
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

/* List the widths of the bounded sets, in equilibrated units. Returns how many there are. */
CR_FUNCTION int cr_list_widths(const cr_conic *solver, const cr_sets *sets, cr_real *list) {
    const cr_real *scale = cr_row_measure(solver);
    int count = 0;
    for (int i = 0; i < sets->intervals; i++) {
        cr_real width = cr_width(sets, i, 0) * scale[i];
        if (width > CR_TINY) list[count++] = width;
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        cr_real width = cr_cone_width(sets, cone) * scale[sets->cone_start[cone]];
        if (width > CR_TINY) list[count++] = width;
    }
    return count;
}

static inline int cr_is_clear(cr_real distance, cr_real multiplier, cr_real scale, cr_real terms,
                              cr_real violation) {
    cr_real least =
        cr_max(CR_CLEAR_OF_MULTIPLIER * multiplier / scale, CR_CLEAR_OF_VIOLATION * violation);
    return distance < CR_NO_BOUND && distance > 10 * CR_ROUNDING * terms &&
           distance * scale > least + CR_TINY;
}

/* List the distances from v to the sides of the unbounded sets that do not hold it, in the same
 * way. A cone that holds v on its surface still has a far side. `violation` is equilibrated. */
CR_FUNCTION int cr_list_clearances(const cr_conic *solver, const cr_sets *sets, const cr_real *v,
                                   const cr_real *y, const cr_real *terms, cr_real violation,
                                   cr_real *list) {
    const cr_real *scale = cr_row_measure(solver), *high = cr_high(sets);
    int count = 0;
    for (int i = 0; i < sets->intervals; i++) {
        if (sets->low[i] > -CR_HUGE && high[i] < CR_HUGE) continue;
        cr_real distance = cr_min(v[i] - sets->low[i], high[i] - v[i]);
        if (cr_is_clear(distance, cr_abs(y[i]), scale[i], terms[i], violation))
            list[count++] = distance * scale[i];
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int i = sets->cone_start[cone];
        if (sets->cone_kind[cone] != CR_CONE || cr_cone_width(sets, cone) > 0) continue;
        cr_real height = cr_min(v[i] - sets->low[i], high[i] - v[i]);
        cr_real inside = cr_abs(y[i]) - cr_norm(cr_cone_size(sets, cone) - 1, y + i + 1);
        if (cr_is_clear(height, inside, scale[i], terms[i], violation))
            list[count++] = height * scale[i];
    }
    return count;
}

/* The sizes of the cost's gradient, in equilibrated units. */
typedef struct cr_forces cr_forces;
struct cr_forces {
    cr_real largest;
    cr_real push;        /* the largest on a variable with curvature, which makes it a length */
    cr_real least_price; /* the least on a variable without; CR_HUGE if none has one */
};

CR_FUNCTION cr_forces cr_measure_forces(const cr_conic *solver, const cr_real *gradient) {
    cr_forces forces = {cr_scaled_norm(solver->variables, gradient, solver->measure), 0, CR_HUGE};
    if (!solver->priced) {
        forces.push = forces.largest;
        return forces;
    }
    for (int j = 0; j < solver->variables; j++) {
        cr_real force = cr_abs(gradient[j]) * solver->measure[j];
        if (cr_curvature(solver, j) > 0) forces.push = cr_max(forces.push, force);
        else if (force > 0) forces.least_price = cr_min(forces.least_price, force);
    }
    forces.least_price = cr_max(forces.least_price, CR_LEAST_PRICE * forces.largest);
    return forces;
}

/* The problem's typical length, from the room that its sets leave (0 if they say nothing), the
 * push on the point and the point's size. Each can be far too large, so the least counts. */
CR_FUNCTION cr_real cr_typical_length(const cr_conic *solver, cr_real room, cr_forces forces,
                                      cr_real size) {
    /* A linear cost has no push, but the scale balances its prices against the lengths. */
    cr_real price = !solver->curved && forces.least_price < CR_HUGE ? forces.least_price : 0;
    if (room == 0) {
        cr_real least = cr_max(CR_LEAST_SHARE_OF_SIZE * cr_max(size, price), CR_LENGTH_OF_NOTHING);
        return cr_max(forces.push, least);
    }
    cr_real motion = cr_min(room, size),
            at_rest = cr_max(CR_LEAST_MOTION * price, CR_LENGTH_AT_REST);
    if (solver->curved) motion = cr_max(forces.push, CR_LEAST_MOTION * motion);
    else if (room > CR_IDLE_ROOM * size) motion *= CR_LEAST_MOTION;
    return cr_clip(motion, cr_min(CR_LEAST_MOTION * room, at_rest), room);
}

/* A length for judging violations before there is a point. `list` has room for every row. */
CR_FUNCTION cr_real cr_length_of_data(const cr_conic *solver, cr_real *list) {
    cr_real room = cr_lower_quartile(cr_list_widths(solver, &solver->sets, list), list);
    cr_real size = cr_max(cr_data_size(solver, solver->q, &solver->sets), CR_LENGTH_OF_NOTHING);
    /* Centred on a vertex, the data are all that rounding has left of them. */
    size =
        cr_max(size, CR_LEAST_MOTION * cr_variable_size(solver, solver->origin.z, solver->measure));
    return room > 0 ? cr_min(room, size) : size;
}

/* The least width of a bounded set, in equilibrated units; CR_HUGE or so if there is none. */
CR_FUNCTION cr_real cr_least_width(const cr_conic *solver) {
    const cr_sets *sets = &solver->sets;
    const cr_real *scale = cr_row_measure(solver), *high = cr_high(sets);
    cr_real least = CR_HUGE;
    for (int i = 0; i < sets->intervals; i++) {
        cr_real width = (high[i] - sets->low[i]) * scale[i];
        least = cr_min(least, width > 0 ? width : CR_HUGE);
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        cr_real width = cr_cone_width(sets, cone) * scale[sets->cone_start[cone]];
        least = cr_min(least, width > 0 ? width : CR_HUGE);
    }
    return least;
}

/* A share of a row's tolerance, with the rounding of its sides, before there is a point. */
CR_FUNCTION cr_real cr_allowed_violation(const cr_conic *solver, int row, cr_real length,
                                         cr_real share, const cr_settings *settings) {
    const cr_sets sets = cr_given_sets(solver);
    cr_real side = cr_side_size(&sets, row);
    cr_real unit = cr_row_unit(length, cr_row_measure(solver)[row], cr_width(&sets, row, 0));
    return share * cr_capped_tolerance(settings, unit, side, CR_SHARE_BEYOND, CR_HUGE) +
           CR_ROUNDING * side;
}
