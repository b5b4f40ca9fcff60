/* Intervals, cones, pairs of cones and balls: their data, projection and its Jacobian. */

static inline const cr_real *cr_high(const cr_sets *sets) { return sets->low + sets->rows; }
static inline int cr_is_zero_row(const cr_sets *sets, int row) {
    return row >= sets->bounds && row < sets->simple;
}
static inline int cr_cone_rows(const cr_sets *sets) {
    return sets->cone_start[sets->cones] - sets->intervals;
}
static inline int cr_cone_size(const cr_sets *sets, int cone) {
    return sets->cone_start[cone + 1] - sets->cone_start[cone];
}
static inline cr_real *cr_direction(const cr_sets *sets, const cr_weights *weights, int term,
                                    int side, int cone) {
    return weights->direction + (2 * term + side) * cr_cone_rows(sets) + sets->cone_start[cone] -
           sets->intervals;
}
static inline int cr_term(const cr_sets *sets, int term, int side, int cone) {
    return (2 * term + side) * sets->cones + cone;
}

/* The larger magnitude of a row's finite sides. */
static inline cr_real cr_side_size(const cr_sets *sets, int row) {
    cr_real low = cr_abs(sets->low[row]), high = cr_abs(cr_high(sets)[row]);
    return cr_max(low < CR_HUGE ? low : 0, high < CR_HUGE ? high : 0);
}

/* The extent of the set whose first row this is; 0 if it is unbounded or a single point. */
static inline cr_real cr_width(const cr_sets *sets, int row, int ball) {
    cr_real low = sets->low[row], high = ball ? -low : cr_high(sets)[row];
    if (low <= -CR_HUGE || high >= CR_HUGE) return 0;
    return high - low > CR_ROUNDING * cr_abs(low) ? high - low : 0;
}

static inline cr_real cr_cone_width(const cr_sets *sets, int cone) {
    return cr_width(sets, sets->cone_start[cone], sets->cone_kind[cone] != CR_CONE);
}

/* Note by how much each set is empty, and make it a single point. empty_sets.c judges the notes. */
CR_FUNCTION void cr_uncross_sets(cr_sets *sets) {
    cr_real *low = sets->low, *high = low + sets->rows;
    cr_real *below = sets->crossing, *above = below + sets->rows;
    cr_zero(2 * sets->rows, sets->crossing);
    for (int k = 0; k < sets->intervals + sets->cones; k++) {
        int cone = k - sets->intervals, i = cone < 0 ? k : sets->cone_start[cone];
        int ball = cone >= 0 && sets->cone_kind[cone] != CR_CONE;
        if (low[i] >= CR_NO_BOUND || high[i] <= -CR_NO_BOUND) {
            below[i] = low[i] > -CR_HUGE ? CR_HUGE : 0;
            above[i] = high[i] < CR_HUGE ? CR_HUGE : 0;
        } else if (ball || cr_is_zero_row(sets, i)) {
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
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        if (sets->cone_kind[cone] != CR_SQUARED_BALL) continue;
        /* Python put h - c and h + c here, for the cone |(c, v)| <= h. */
        cr_real minus = low[head], plus = low[head + 1], least = cr_min(minus, plus);
        sets->folded[2 * cone] = (plus + minus) / 2;
        sets->folded[2 * cone + 1] = (plus - minus) / 2;
        low[head] = least < 0 ? cr_sqrt(-least) : -cr_sqrt(minus) * cr_sqrt(plus);
        if (least < 0 && -least <= CR_NOISE * cr_max(minus, plus)) low[head] = 0;
        if (cr_max(minus, plus) >= CR_NO_BOUND && least >= 0) low[head] = -CR_HUGE;
        low[head + 1] = high[head + 1] = 0;
    }
    int crossed = 0;
    for (int i = 0; i < sets->rows; i++) {
        low[i] = low[i] <= -CR_NO_BOUND ? -CR_HUGE : low[i];
        high[i] = high[i] >= CR_NO_BOUND ? CR_HUGE : high[i];
        crossed |= (low[i] > high[i]) | (low[i] >= CR_NO_BOUND) | (high[i] <= -CR_NO_BOUND);
    }
    for (int i = sets->bounds; i < sets->simple; i++) crossed |= low[i] > 0 || high[i] < 0;
    for (int cone = 0; cone < cr_cones(sets); cone++)
        crossed |= sets->cone_kind[cone] != CR_CONE && low[sets->cone_start[cone]] > 0;
    sets->crossed = crossed;
    if (crossed) cr_uncross_sets(sets);
    /* No point changes a row of zeros, and on its side it would leave the set no interior. */
    for (int i = sets->bounds; i < sets->simple; i++) {
        low[i] = -CR_HUGE;
        high[i] = CR_HUGE;
    }
}

static inline cr_real cr_distance_to_centre(const cr_sets *sets, int cone, const cr_real *v) {
    cr_real sum = 0;
    for (int i = sets->cone_start[cone] + 1; i < sets->cone_start[cone + 1]; i++)
        sum += (v[i] - sets->low[i]) * (v[i] - sets->low[i]);
    return cr_sqrt(sum);
}

/* By how much v lies outside a cone; negative inside. */
static inline cr_real cr_cone_violation(const cr_sets *sets, int cone, const cr_real *v) {
    int head = sets->cone_start[cone];
    return cr_distance_to_centre(sets, cone, v) +
           cr_max(sets->low[head] - v[head], v[head] - cr_high(sets)[head]);
}

/* In the plane of the head and the distance to the centre, a cone's set is a triangle. */
typedef struct cr_planar cr_planar;
struct cr_planar {
    cr_real head, radius;
    cr_real normal_head, normal_radius; /* of the edge that was hit; zero inside */
    int corner;
};

/* The closed-form projection on a pair of cones, and so on one; on a ball it is that of Krupa's
 * thesis, Theorem 5.26, since the rows carry the root of the ellipsoid's matrix. */
static inline cr_planar cr_project_planar(int ball, cr_real low, cr_real high, cr_real head,
                                          cr_real radius) {
    const cr_real diagonal = CR_REAL(0.7071067811865476);
    cr_real below = head - low, above = high - head;
    cr_planar inside = {head, radius, 0, 0, 0};
    if (radius <= cr_min(below, above) && low < high && !(ball && low >= 0)) return inside;
    if (ball) {
        cr_planar sphere = {head, cr_max(-low, 0), 0, 1, 0};
        return sphere;
    }
    cr_real sign = below < above ? 1 : -1, rim = cr_max((high - low) / 2, 0);
    cr_real along = (cr_min(below, above) + radius) / 2, reached = cr_clip(along, 0, rim);
    cr_planar edge = {(sign > 0 ? low : high) + sign * reached, reached, -sign * diagonal, diagonal,
                      along >= rim};
    return edge;
}

/* J = stiffness * (I - the Jacobian of the projection), on the lower side. */
static inline void cr_cone_jacobian(const cr_sets *sets, int cone, const cr_real *w, cr_real radius,
                                    cr_planar hit, cr_real stiffness, cr_weights *weights) {
    const cr_real least = 100 * CR_NOISE; /* keeps the inverse of J finite */
    int head = sets->cone_start[cone], size = cr_cone_size(sets, cone);
    cr_real *normal = cr_direction(sets, weights, 0, 0, cone);
    cr_real *edge = cr_direction(sets, weights, 1, 0, cone);
    int round = hit.normal_radius > 0 && hit.radius > 0 && radius > 0;
    cr_real tangent = round ? cr_max(1 - hit.radius / radius, least) : hit.normal_radius > 0;
    cr_real inverse_radius = round ? 1 / radius : 0;
    normal[0] = round ? hit.normal_head : 0;
    edge[0] = round ? hit.normal_radius : 0;
    for (int k = 1; k < size; k++) {
        cr_real outward = (w[head + k] - sets->low[head + k]) * inverse_radius;
        normal[k] = hit.normal_radius * outward;
        edge[k] = -hit.normal_head * outward;
    }
    for (int k = 0; k < size; k++) weights->weight[head + k] = stiffness * tangent;
    weights->ratio[cr_term(sets, 0, 0, cone)] = round ? 1 / tangent : 1;
    weights->ratio[cr_term(sets, 1, 0, cone)] = !round ? 1 : hit.corner ? 1 / tangent : least;
}

/* out = the projection of w on S. With `weights`, also its Jacobian as above. */
CR_FUNCTION void cr_project(const cr_sets *sets, const cr_real *restrict w, cr_real *restrict out,
                            const cr_real *stiffness, cr_weights *weights) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    for (int i = 0; i < sets->rows; i++) out[i] = cr_clip(w[i], low[i], high[i]);
    if (weights)
        for (int i = 0; i < sets->rows; i++)
            weights->weight[i] = stiffness[i] * (cr_real)((w[i] != out[i]) | (low[i] >= high[i]));
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone], ball = sets->cone_kind[cone] != CR_CONE;
        cr_real radius = cr_distance_to_centre(sets, cone, w);
        cr_planar hit = cr_project_planar(ball, low[head], high[head], ball ? 0 : w[head], radius);
        cr_real shrink = radius > 0 ? hit.radius / radius : 1;
        out[head] = ball ? w[head] : hit.head;
        for (int i = head + 1; i < sets->cone_start[cone + 1]; i++)
            out[i] = shrink == 1 ? w[i] : low[i] + shrink * (w[i] - low[i]);
        if (weights) cr_cone_jacobian(sets, cone, w, radius, hit, stiffness[head], weights);
    }
}

/* The powers of a weight that are needed. */
typedef enum { CR_INVERSE, CR_INVERSE_ROOT, CR_ROOT, CR_ITSELF } cr_power;

static inline cr_real cr_raise(cr_real value, cr_power power) {
    cr_real base = power == CR_ROOT || power == CR_INVERSE_ROOT ? cr_sqrt(value) : value;
    return power == CR_INVERSE || power == CR_INVERSE_ROOT ? 1 / base : base;
}

/* x = J^power x, for the rows of one side of one cone. */
static inline void cr_weigh_cone(const cr_sets *sets, const cr_weights *weights, int side, int cone,
                                 cr_power power, cr_real *x) {
    int size = cr_cone_size(sets, cone);
    cr_real scale = cr_raise(weights->weight[side * sets->rows + sets->cone_start[cone]], power);
    const cr_real *first = cr_direction(sets, weights, 0, side, cone);
    const cr_real *second = cr_direction(sets, weights, 1, side, cone);
    cr_real a = cr_raise(weights->ratio[cr_term(sets, 0, side, cone)], power) - 1;
    cr_real b = cr_raise(weights->ratio[cr_term(sets, 1, side, cone)], power) - 1;
    cr_real along_first = 0, along_second = 0;
    for (int k = 0; k < size; k++) along_first += first[k] * x[k], along_second += second[k] * x[k];
    for (int k = 0; k < size; k++)
        x[k] = scale * (x[k] + a * along_first * first[k] + b * along_second * second[k]);
}

/* No weight on any side. */
CR_FUNCTION void cr_clear_weights(const cr_sets *sets, cr_weights *weights) {
    cr_zero(2 * sets->rows, weights->weight);
    cr_zero(4 * cr_cone_rows(sets), weights->direction);
    for (int k = 0; k < 4 * sets->cones; k++) weights->ratio[k] = 1;
}
