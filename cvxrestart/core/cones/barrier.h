/* The Jordan algebra and the Nesterov-Todd scaling of a second-order cone, for the interior-point
 * method (Vandenberghe, "The CVXOPT linear and quadratic cone program solvers", 2010, sections 4
 * and 5). The functions are inline, since most cones have three or four rows. */
#ifndef CR_BARRIER_H
#define CR_BARRIER_H

#include "weights.h"

/* A scaling W, with W lambda = inverse(W) s, is a number times the hyperbolic rotation that takes
 * the cone's axis to a unit vector. That common image is a number times a unit vector too. */
typedef struct cr_cone_scaling cr_cone_scaling;
struct cr_cone_scaling {
    int size;
    cr_real *axis;    /* of the rotation */
    cr_real *image;   /* with a determinant of one */
    cr_real *numbers; /* CR_SCALING_NUMBERS of them */
};

enum {
    CR_SCALING_FACTOR,
    CR_AXIS_INVERSE, /* 1 / (1 + its head) */
    CR_IMAGE_SIZE,
    CR_IMAGE_INVERSE_SIZE,
    CR_IMAGE_INVERSE, /* 1 / (1 + its head) */
    CR_SCALING_NUMBERS
};

static inline cr_real cr_tail_product(int size, const cr_real *a, const cr_real *b) {
    if (size > CR_LONG_CONE) return cr_dot(size - 1, a + 1, b + 1);
    cr_real sum = 0;
    for (int k = 1; k < size; k++) sum += a[k] * b[k];
    return sum;
}

/* head^2 - |tail|^2, which is positive inside the cone. */
static inline cr_real cr_determinant(int size, const cr_real *x) {
    cr_real tail = cr_sqrt(cr_tail_product(size, x, x));
    return (x[0] - tail) * (x[0] + tail); /* which keeps its digits near the boundary */
}

/* Fill in the scaling of s and lambda. */
static inline void cr_scale_cone(cr_cone_scaling scaling, const cr_real *s, const cr_real *lambda) {
    int size = scaling.size;
    cr_real s_size = cr_sqrt(cr_determinant(size, s)), s_unit = 1 / s_size;
    cr_real lambda_size = cr_sqrt(cr_determinant(size, lambda)), lambda_unit = 1 / lambda_size;
    cr_real cosine = (s[0] * lambda[0] + cr_tail_product(size, s, lambda)) * s_unit * lambda_unit;
    cr_real gamma = cr_sqrt((1 + cosine) / 2), half = 1 / (2 * gamma);
    cr_real s_head = s[0] * s_unit, lambda_head = lambda[0] * lambda_unit;
    cr_real share = 1 / (s_head + lambda_head + 2 * gamma);
    scaling.axis[0] = (s_head + lambda_head) * half;
    scaling.image[0] = gamma;
    for (int k = 1; k < size; k++) {
        cr_real of_s = s[k] * s_unit, of_lambda = lambda[k] * lambda_unit;
        scaling.axis[k] = (of_s - of_lambda) * half;
        scaling.image[k] = ((gamma + lambda_head) * of_s + (gamma + s_head) * of_lambda) * share;
    }
    cr_real factor = cr_sqrt(s_size * lambda_unit);
    scaling.numbers[CR_SCALING_FACTOR] = factor;
    scaling.numbers[CR_AXIS_INVERSE] = 2 * gamma * share;
    scaling.numbers[CR_IMAGE_SIZE] = factor * lambda_size;
    scaling.numbers[CR_IMAGE_INVERSE_SIZE] = factor * s_unit;
    scaling.numbers[CR_IMAGE_INVERSE] = 1 / (1 + gamma);
}

/* out = W x */
static inline void cr_apply_scaling(cr_cone_scaling scaling, const cr_real *x, cr_real *out) {
    cr_real factor = scaling.numbers[CR_SCALING_FACTOR];
    cr_real head = scaling.axis[0] * x[0] + cr_tail_product(scaling.size, scaling.axis, x);
    cr_real along = (x[0] + head) * scaling.numbers[CR_AXIS_INVERSE];
    out[0] = factor * head;
    for (int k = 1; k < scaling.size; k++) out[k] = factor * (x[k] + along * scaling.axis[k]);
}

/* The larger of `rate` and the inverse of the step along d that takes the image out of the cone.
 * Rotated so that the image is the axis, that step ends where d's least eigenvalue has used it up.
 */
static inline cr_real cr_rate_in_cone(cr_cone_scaling scaling, const cr_real *d, cr_real rate) {
    const cr_real *image = scaling.image;
    cr_real head = image[0] * d[0] - cr_tail_product(scaling.size, image, d);
    cr_real factor = (head + d[0]) * scaling.numbers[CR_IMAGE_INVERSE], squares = 0;
    for (int k = 1; k < scaling.size; k++)
        squares += (d[k] - factor * image[k]) * (d[k] - factor * image[k]);
    return cr_max(rate, (cr_sqrt(squares) - head) * scaling.numbers[CR_IMAGE_INVERSE_SIZE]);
}

/* target += the x with image o x = share a o b - mu e, in the Jordan algebra. */
static inline void cr_add_jordan_quotient(cr_cone_scaling scaling, cr_real share, const cr_real *a,
                                          const cr_real *b, cr_real mu, cr_real *target) {
    const cr_real *image = scaling.image;
    int size = scaling.size;
    cr_real unit = scaling.numbers[CR_IMAGE_INVERSE_SIZE], of_a = share * b[0], of_b = share * a[0];
    cr_real product = share * (a[0] * b[0] + cr_tail_product(size, a, b)) - mu;
    cr_real head = image[0] * product - of_a * cr_tail_product(size, image, a) -
                   of_b * cr_tail_product(size, image, b);
    cr_real tail_unit = unit / image[0];
    target[0] += head * unit;
    for (int k = 1; k < size; k++)
        target[k] += (of_a * a[k] + of_b * b[k] - head * image[k]) * tail_unit;
}

/* Set one side's weight to inverse(W)^2. It stretches the direction (1, -u) and shrinks (1, u) by
 * the same factor, where u is the direction of the axis's tail. */
static inline void cr_nesterov_todd_weight(const cr_sets *sets, int side, int cone,
                                           cr_cone_scaling scaling, cr_weights *weights) {
    int size = scaling.size;
    cr_real *first = cr_direction(sets, weights, 0, side, cone);
    cr_real *second = cr_direction(sets, weights, 1, side, cone);
    cr_real *weight = weights->weight + side * sets->rows + sets->cone_start[cone];
    cr_real tail = cr_sqrt(cr_tail_product(size, scaling.axis, scaling.axis));
    cr_real unit = tail > 0 ? CR_ROOT_HALF / tail : 0, factor = scaling.numbers[CR_SCALING_FACTOR];
    cr_real stretch = tail > 0 ? tail + scaling.axis[0] : 1, own = 1 / (factor * factor);
    first[0] = second[0] = CR_ROOT_HALF;
    weight[0] = own;
    for (int k = 1; k < size; k++) {
        second[k] = unit * scaling.axis[k];
        first[k] = -second[k];
        weight[k] = own;
    }
    weights->ratio[cr_term(sets, 0, side, cone)] = stretch * stretch;
    weights->ratio[cr_term(sets, 1, side, cone)] = 1 / (stretch * stretch);
}

#endif
