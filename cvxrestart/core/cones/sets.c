/* The sides of the sets for today's parameters, and how far a point is from them. */
#include "sets.h"

/* Python stores the cone |(c, v)| <= h as h - c and h + c, whose product is the squared radius. */
static void cr_fold_squared_ball(cr_sets *sets, int cone) {
    cr_real *low = sets->low, *high = low + sets->rows;
    int head = sets->cone_start[cone];
    cr_real minus = low[head], plus = low[head + 1];
    cr_real least = cr_min(minus, plus), most = cr_max(minus, plus);
    sets->folded[2 * cone] = (plus + minus) / 2;
    sets->folded[2 * cone + 1] = (plus - minus) / 2;

    /* A ball's lower side is minus its radius, so a positive one means that it is empty. */
    if (least >= 0) low[head] = most >= CR_NO_BOUND ? -CR_HUGE : -cr_sqrt(minus) * cr_sqrt(plus);
    else low[head] = -least <= CR_NOISE * most ? 0 : cr_sqrt(-least);
    low[head + 1] = 0;
    high[head + 1] = 0;
}

static int cr_has_empty_set(const cr_sets *sets) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    int empty = 0;
    for (int i = 0; i < sets->rows; i++) /* without branches, so that it is vectorised */
        empty |= (low[i] > high[i]) | (low[i] >= CR_NO_BOUND) | (high[i] <= -CR_NO_BOUND);
    for (int i = sets->bounds; i < sets->simple; i++) empty |= low[i] > 0 || high[i] < 0;
    for (int cone = 0; cone < cr_cones(sets); cone++)
        empty |= cr_is_ball(sets, cone) && low[sets->cone_start[cone]] > 0;
    return empty;
}

/* Note by how much each set is empty, and make it a single point. empty_sets.c judges the notes. */
static void cr_uncross_sets(cr_sets *sets) {
    cr_real *low = sets->low, *high = low + sets->rows;
    cr_real *below = sets->crossing, *above = below + sets->rows;
    cr_zero(2 * sets->rows, sets->crossing);
    for (int k = 0; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        int i = set.head;
        if (low[i] >= CR_NO_BOUND || high[i] <= -CR_NO_BOUND) { /* no tolerance reaches infinity */
            below[i] = low[i] > -CR_HUGE ? CR_HUGE : 0;
            above[i] = high[i] < CR_HUGE ? CR_HUGE : 0;
        } else if (set.ball || cr_is_zero_row(sets, i)) { /* the row is zero whatever z is */
            below[i] = cr_max(low[i], 0);
            above[i] = cr_max(-high[i], 0);
            low[i] -= below[i];
        } else if (low[i] > high[i]) {
            below[i] = above[i] = (low[i] - high[i]) / 2;
            low[i] = high[i] = high[i] + above[i];
        }
    }
}

CR_FUNCTION void cr_load_sets(cr_sets *sets, const cr_real *theta) {
    cr_real *low = sets->low, *high = low + sets->rows;
    cr_multiply(&sets->sides, theta, 0, low);
    for (int cone = 0; cone < cr_cones(sets); cone++)
        if (sets->cone_kind[cone] == CR_SQUARED_BALL) cr_fold_squared_ball(sets, cone);
    for (int i = 0; i < sets->rows; i++) {
        low[i] = low[i] <= -CR_NO_BOUND ? -CR_HUGE : low[i];
        high[i] = high[i] >= CR_NO_BOUND ? CR_HUGE : high[i];
    }
    sets->crossed = cr_has_empty_set(sets);
    if (sets->crossed) cr_uncross_sets(sets);

    /* No point changes a row of zeros, and on its side it would leave the set no interior. */
    for (int i = sets->bounds; i < sets->simple; i++) {
        low[i] = -CR_HUGE;
        high[i] = CR_HUGE;
    }
}

CR_FUNCTION void cr_violations(const cr_sets *sets, const cr_real *v, cr_real *out) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    for (int i = 0; i < sets->intervals; i += CR_LANES) {
        cr_quad at = cr_load(v + i);
        cr_quad below = cr_sub(cr_load(low + i), at), above = cr_sub(at, cr_load(high + i));
        cr_store(out + i, cr_larger(cr_larger(below, above), cr_splat(0)));
    }
    cr_zero(sets->rows - sets->intervals, out + sets->intervals);
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        cr_real outside = cr_max(low[head] - v[head], v[head] - high[head]);
        out[head] = cr_max(0, cr_distance_to_centre(sets, cone, v) + outside);
    }
}

CR_FUNCTION void cr_recession_violations(const cr_sets *sets, cr_real *direction) {
    for (int k = 0; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        cr_real *own = direction + set.head, tail = cr_norm(set.size - 1, own + 1);
        cr_real below = sets->low[set.head] > -CR_HUGE ? tail - own[0] : 0;
        cr_real above = cr_high(sets)[set.head] < CR_HUGE ? tail + own[0] : 0;
        own[0] = cr_max(cr_max(below, 0), above);
        cr_zero(set.size - 1, own + 1);
    }
}

CR_FUNCTION void cr_level_within_cones(const cr_sets *sets, cr_real *values) {
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        cr_real *own = values + sets->cone_start[cone];
        int size = cr_cone_size(sets, cone);
        cr_real largest = cr_norm_inf(size, own);
        for (int k = 0; k < size; k++) own[k] = largest;
    }
}
