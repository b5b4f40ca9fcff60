/* The Jordan algebra and Nesterov-Todd scaling of each side, for the interior-point method
 * (Vandenberghe, "The CVXOPT linear and quadratic cone program solvers", 2010, sections 4 and 5).
 * A vector over the sides is [lower | upper], and zero where a side is absent. */

/* A side of a set. An interval is a cone of one row. */
typedef struct cr_cone_view cr_cone_view;
struct cr_cone_view {
    int at, size, upper, cone;
};

/* List the sides that exist: those of intervals by their place, then cones as 2 * cone + upper. */
CR_FUNCTION int cr_list_sides(const cr_sets *sets, int *present, int *scalars) {
    int count = 0;
    for (int i = 0; i < sets->intervals; i++)
        if (sets->low[i] > -CR_HUGE) present[count++] = i;
    for (int i = 0; i < sets->intervals; i++)
        if (cr_high(sets)[i] < CR_HUGE) present[count++] = sets->rows + i;
    *scalars = count;
    for (int k = 0; k < 2 * sets->cones; k++)
        if (cr_abs(sets->low[k % 2 * sets->rows + sets->cone_start[k / 2]]) < CR_HUGE)
            present[count++] = k;
    return count;
}

static inline cr_cone_view cr_cone_side(const cr_sets *sets, int code) {
    cr_cone_view side = {code % 2 * sets->rows + sets->cone_start[code / 2],
                         cr_cone_size(sets, code / 2), code % 2, code / 2};
    return side;
}

static inline cr_real cr_determinant(int size, const cr_real *x) {
    cr_real tail = cr_norm(size - 1, x + 1);
    return (x[0] - tail) * (x[0] + tail);
}

/* Set the side's weight to inverse(W)^2, where W lambda = inverse(W) s. */
CR_FUNCTION void cr_scale_side(const cr_sets *sets, cr_cone_view side, const cr_real *s,
                               const cr_real *lambda, cr_weights *weights) {
    const cr_real diagonal = CR_REAL(0.7071067811865476);
    cr_real s_size = cr_sqrt(cr_determinant(side.size, s));
    cr_real lambda_size = cr_sqrt(cr_determinant(side.size, lambda));
    cr_real gamma = cr_sqrt((1 + cr_dot(side.size, s, lambda) / s_size / lambda_size) / 2);
    cr_real *first = cr_direction(sets, weights, 0, side.upper, side.cone);
    cr_real *second = cr_direction(sets, weights, 1, side.upper, side.cone);
    for (int k = 1; k < side.size; k++)
        first[k] = (s[k] / s_size - lambda[k] / lambda_size) / (2 * gamma);
    cr_real tail = cr_norm(side.size - 1, first + 1), spread = tail + cr_sqrt(1 + tail * tail);
    first[0] = second[0] = diagonal;
    for (int k = 1; k < side.size; k++) {
        second[k] = tail > 0 ? diagonal * first[k] / tail : 0;
        first[k] = -second[k];
    }
    for (int k = 0; k < side.size; k++) weights->weight[side.at + k] = lambda_size / s_size;
    weights->ratio[cr_term(sets, 0, side.upper, side.cone)] = spread * spread;
    weights->ratio[cr_term(sets, 1, side.upper, side.cone)] = 1 / (spread * spread);
}

/* b = a o b */
static inline void cr_jordan_multiply(int size, const cr_real *a, cr_real *b) {
    cr_real head = cr_dot(size, a, b);
    for (int k = 1; k < size; k++) b[k] = a[0] * b[k] + b[0] * a[k];
    b[0] = head;
}

/* b = the x with a o x = b */
static inline void cr_jordan_divide(int size, const cr_real *a, cr_real *b) {
    cr_real head = (a[0] * b[0] - cr_dot(size - 1, a + 1, b + 1)) / cr_determinant(size, a);
    for (int k = 1; k < size; k++) b[k] = (b[k] - head * a[k]) / a[0];
    b[0] = head;
}

/* The largest step, up to `limit`, that keeps x + step * d in the cone. */
CR_FUNCTION cr_real cr_step_in_cone(int size, const cr_real *x, const cr_real *d, cr_real limit) {
    cr_real root = cr_sqrt(cr_determinant(size, x)), tail = 0;
    cr_real head = (x[0] * d[0] - cr_dot(size - 1, x + 1, d + 1)) / root;
    cr_real factor = (head + d[0]) / (x[0] + root);
    for (int k = 1; k < size; k++) tail += (d[k] - factor * x[k]) * (d[k] - factor * x[k]);
    cr_real rate = (cr_sqrt(tail) - head) / root;
    return rate * limit > 1 ? 1 / rate : limit;
}
