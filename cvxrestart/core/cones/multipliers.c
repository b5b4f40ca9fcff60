/* The domain of the multipliers, the support function, and each side's share of a multiplier. */
#include "multipliers.h"

/* The heads of a cone's two multipliers. */
typedef struct cr_heads cr_heads;
struct cr_heads {
    cr_real lower, upper;
};

/* The least heads that can carry y: their difference is its head, and their sum covers its tail. */
static inline cr_heads cr_split_head(const cr_sets *sets, int cone, const cr_real *y) {
    int head = sets->cone_start[cone];
    int has_low = sets->low[head] > -CR_HUGE, has_high = cr_high(sets)[head] < CR_HUGE;
    cr_real total = cr_norm(cr_cone_size(sets, cone) - 1, y + head + 1);
    if (!cr_is_ball(sets, cone))
        total = cr_max(total, cr_max(has_low ? -y[head] : 0, has_high ? y[head] : 0));
    cr_heads heads = {has_low ? total : 0, has_high ? total : 0};
    if (has_low && has_high) {
        heads.lower = (total - y[head]) / 2;
        heads.upper = (total + y[head]) / 2;
    }
    return heads;
}

CR_FUNCTION void cr_make_dual_feasible(const cr_sets *sets, cr_real *restrict y) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    const int intervals = sets->intervals;
    for (int i = 0; i < intervals; i++) {
        cr_real most = high[i] < CR_HUGE ? (cr_real)INFINITY : 0;
        cr_real least = low[i] > -CR_HUGE ? -(cr_real)INFINITY : 0;
        y[i] = cr_clip(y[i], least, most);
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        if (sets->cone_kind[cone] == CR_SQUARED_BALL) y[head + 1] = 0;
        cr_heads heads = cr_split_head(sets, cone, y);
        if (heads.lower + heads.upper == 0) cr_zero(cr_cone_size(sets, cone), y + head);
        y[head] = cr_is_ball(sets, cone) ? 0 : heads.upper - heads.lower;
    }
}

CR_FUNCTION cr_real cr_support(const cr_sets *sets, const cr_real *y, const cr_real *v,
                               cr_real *magnitude) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    cr_quad sums = cr_splat(0), magnitudes = cr_splat(0);
    for (int i = 0; i < sets->intervals; i += CR_LANES) {
        cr_quad own = cr_load(y + i), at = cr_load(v + i);
        cr_quad positive = cr_larger(own, cr_splat(0)), negative = cr_sub(own, positive);
        cr_quad term = cr_add(cr_mul(positive, cr_sub(cr_load(high + i), at)),
                              cr_mul(negative, cr_sub(cr_load(low + i), at)));
        sums = cr_add(sums, term);
        magnitudes = cr_add(magnitudes, cr_magnitude(term));
    }
    cr_real sum = cr_lane_sum(sums);
    *magnitude = cr_lane_sum(magnitudes);

    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        cr_heads heads = cr_split_head(sets, cone, y);
        cr_real term = heads.upper * (high[head] - v[head]) - heads.lower * (low[head] - v[head]);
        for (int i = head + 1; i < sets->cone_start[cone + 1]; i++) term += y[i] * (low[i] - v[i]);
        sum += term;
        *magnitude += cr_abs(term);
    }
    return sum;
}

CR_FUNCTION void cr_unfold_multiplier(const cr_sets *sets, int cone, int empty, cr_real *lower) {
    int head = sets->cone_start[cone];
    cr_real h = sets->folded[2 * cone], c = sets->folded[2 * cone + 1]; /* of |(c, v)| <= h */
    if (lower[head] == 0) return;
    if (empty) {
        lower[head + 1] = c > 0 ? -lower[head] : lower[head];
        return;
    }
    /* At a radius of zero no finite multiplier exists. */
    cr_real radius = cr_max(-sets->low[head], CR_ROOT_EPSILON * cr_abs(h) + CR_TINY);
    lower[head + 1] = -lower[head] * c / radius;
    lower[head] *= h / radius;
}

CR_FUNCTION void cr_share_multipliers(const cr_sets *sets, const cr_real *y, cr_real *sides) {
    cr_real *lower = sides, *upper = sides + sets->rows;
    for (int i = 0; i < sets->rows; i += CR_LANES) {
        cr_quad own = cr_load(y + i), positive = cr_larger(own, cr_splat(0));
        cr_store(upper + i, positive);
        cr_store(lower + i, cr_sub(positive, own));
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        cr_heads heads = cr_split_head(sets, cone, y);
        lower[head] = heads.lower;
        upper[head] = heads.upper;
        /* The two sides share the tail as they do the head, which keeps both in K. */
        cr_real total = heads.lower + heads.upper, share = total > 0 ? heads.upper / total : 0;
        for (int i = head + 1; i < sets->cone_start[cone + 1]; i++) {
            upper[i] = share * y[i];
            lower[i] = upper[i] - y[i];
        }
    }
}

CR_FUNCTION void cr_split_multipliers(const cr_sets *sets, const cr_real *y, cr_real *sides) {
    cr_share_multipliers(sets, y, sides);
    for (int cone = 0; cone < cr_cones(sets); cone++)
        if (sets->cone_kind[cone] == CR_SQUARED_BALL) cr_unfold_multiplier(sets, cone, 0, sides);
}
