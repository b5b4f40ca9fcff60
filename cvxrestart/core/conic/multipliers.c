/* The multipliers of the sets: their domain, the support function, and each side's share. */

/* The heads of a cone's two multipliers, where y is the upper one less the lower one. */
static inline void cr_split_head(const cr_sets *sets, int cone, const cr_real *y, cr_real *lower,
                                 cr_real *upper) {
    int head = sets->cone_start[cone];
    cr_real tail = cr_norm(cr_cone_size(sets, cone) - 1, y + head + 1);
    int has_low = sets->low[head] > -CR_HUGE, has_high = cr_high(sets)[head] < CR_HUGE;
    cr_real pushed = cr_max(has_low ? -y[head] : 0, has_high ? y[head] : 0);
    cr_real total = sets->cone_kind[cone] == CR_CONE ? cr_max(tail, pushed) : tail;
    *lower = !has_low ? 0 : has_high ? (total - y[head]) / 2 : total;
    *upper = !has_high ? 0 : has_low ? (total + y[head]) / 2 : total;
}

/* Move y to where the support function of S is finite: no multiplier on an absent side. */
CR_FUNCTION void cr_legalise(const cr_sets *sets, cr_real *restrict y) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    for (int i = 0, intervals = sets->intervals; i < intervals; i++) {
        cr_real most = high[i] < CR_HUGE ? (cr_real)INFINITY : 0;
        cr_real least = low[i] > -CR_HUGE ? -(cr_real)INFINITY : 0;
        y[i] = cr_clip(y[i], least, most);
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        cr_real lower, upper;
        if (sets->cone_kind[cone] == CR_SQUARED_BALL) y[head + 1] = 0;
        cr_split_head(sets, cone, y, &lower, &upper);
        if (lower + upper == 0) cr_zero(cr_cone_size(sets, cone), y + head);
        y[head] = sets->cone_kind[cone] == CR_CONE ? upper - lower : 0;
    }
}

/* The sum over the sets of max y'(s - v) over s in the set, for a legal y. `spread` receives the
 * sum of the magnitudes, set by set. */
CR_FUNCTION cr_real cr_support(const cr_sets *sets, const cr_real *y, const cr_real *v,
                               cr_real *spread) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    cr_quad sums = cr_splat(0), sizes = cr_splat(0), zero = cr_splat(0);
    for (int i = 0; i < sets->intervals; i += CR_LANES) {
        cr_quad own = cr_load(y + i), at = cr_load(v + i), upper = cr_larger(own, zero);
        cr_quad term = cr_add(cr_mul(upper, cr_sub(cr_load(high + i), at)),
                              cr_mul(cr_sub(own, upper), cr_sub(cr_load(low + i), at)));
        sums = cr_add(sums, term);
        sizes = cr_add(sizes, cr_magnitude(term));
    }
    cr_real sum = cr_lane_sum(sums);
    *spread = cr_lane_sum(sizes);
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        cr_real lower, upper;
        cr_split_head(sets, cone, y, &lower, &upper);
        cr_real term = upper * (high[head] - v[head]) - lower * (low[head] - v[head]);
        for (int i = head + 1; i < sets->cone_start[cone + 1]; i++) term += y[i] * (low[i] - v[i]);
        sum += term;
        *spread += cr_abs(term);
    }
    return sum;
}

/* Give a squared ball's multiplier back the two rows that were folded into the radius. */
static inline void cr_unfold(const cr_sets *sets, int cone, int empty, cr_real *lower) {
    int head = sets->cone_start[cone];
    cr_real h = sets->folded[2 * cone], c = sets->folded[2 * cone + 1];
    /* At a radius of zero no finite multiplier exists. */
    cr_real radius = cr_max(-sets->low[head], CR_ROOT_EPSILON * cr_abs(h) + CR_TINY);
    if (lower[head] == 0) return;
    lower[head + 1] = empty ? (c > 0 ? -lower[head] : lower[head]) : -lower[head] * c / radius;
    if (!empty) lower[head] *= h / radius;
}

/* sides = [lower | upper], the multipliers in K of each side of a legal y. */
CR_FUNCTION void cr_split(const cr_sets *sets, const cr_real *y, cr_real *sides) {
    cr_real *lower = sides, *upper = sides + sets->rows;
    for (int i = 0; i < sets->rows; i += CR_LANES) {
        cr_quad own = cr_load(y + i), positive = cr_larger(own, cr_splat(0));
        cr_store(upper + i, positive);
        cr_store(lower + i, cr_sub(positive, own));
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        cr_split_head(sets, cone, y, lower + head, upper + head);
        cr_real total = lower[head] + upper[head], share = total > 0 ? upper[head] / total : 0;
        for (int i = head + 1; i < sets->cone_start[cone + 1]; i++) {
            upper[i] = share * y[i];
            lower[i] = upper[i] - y[i];
        }
        if (sets->cone_kind[cone] == CR_SQUARED_BALL) cr_unfold(sets, cone, 0, lower);
    }
}
