/* Ranges of the variables, from the box and from each group. */
#include "extent.h"

#include "penalty.h"

CR_FUNCTION cr_real cr_lowest_point(const cr_penalty *p, int j, cr_real slope, cr_real weight,
                                    cr_real guess) {
    /* A hinge is a slope and a weight that cancel, but perhaps not to the last bit. */
    if (cr_abs(slope) > weight * (1 + CR_SUM_ROUNDING))
        return slope > 0 ? p->lower[j] : p->upper[j];
    return cr_clip(weight > 0 ? p->centre[j] : guess, p->lower[j], p->upper[j]);
}

CR_FUNCTION cr_real cr_group_rounding(const cr_penalty *p, int g, const cr_real *x) {
    cr_real terms = cr_abs(p->level[g]);
    for (int j = p->start[g]; j < p->start[g + 1]; j++) terms += cr_rate(p, j) * cr_abs(x[j]);
    return CR_SUM_ROUNDING * terms;
}

/* How far the total of group g can go below its level (side 1) or above it (side -1) within the
 * box. Leaves that corner in x. */
static cr_real cr_group_room(const cr_penalty *p, int g, cr_real side, cr_real *x) {
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        x[j] = cr_is_curved(p->kind[g])
                   ? cr_clip(p->origin[j], p->lower[j], p->upper[j])
                   : cr_lowest_point(p, j, side * p->scale[j], p->spread[j], 0);
        if (cr_abs(x[j]) >= CR_NO_BOUND && cr_rate(p, j) > 0) return CR_HUGE;
    }
    return side * (p->level[g] - cr_group_total(p, g, x));
}

CR_FUNCTION int cr_measure_ranges(const cr_penalty *p, cr_real *corner, cr_real *range) {
    for (int j = 0; j < p->size; j++) {
        range[j] = p->upper[j] - p->lower[j];
        if (range[j] < -CR_FEW_ROUNDINGS * cr_abs(p->upper[j])) return 0;
        /* A bound at the wrong infinity admits no number. */
        if (p->lower[j] >= CR_HUGE / 2 || p->upper[j] <= -CR_HUGE / 2) return 0;
        range[j] = cr_max(range[j], 0);
    }

    /* No member can use more than all the room of its group, in either direction. */
    for (int g = 0; g < p->groups; g++) {
        if (p->kind[g] == CR_GROUP_NORM) continue;
        const int sides = p->kind[g] == CR_GROUP_EXACT_BUDGET ? 2 : 1;
        for (int side = 0; side < sides; side++) {
            cr_real room = cr_group_room(p, g, side ? -1 : 1, corner);
            if (room >= CR_NO_BOUND) continue;
            if (!(room >= -cr_group_rounding(p, g, corner))) return 0;
            room = p->kind[g] == CR_GROUP_BALL ? p->level[g] : cr_max(room, 0);
            for (int j = p->start[g]; j < p->start[g + 1]; j++)
                if (cr_rate(p, j) > 0) range[j] = cr_min(range[j], 2 * room / cr_rate(p, j));
        }
    }
    return 1;
}
