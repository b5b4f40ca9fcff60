/* The algebra of a second-order cone. */
#include "barrier.h"

CR_FUNCTION cr_real cr_determinant(int size, const cr_real *x) {
    cr_real tail = cr_norm(size - 1, x + 1);
    return (x[0] - tail) * (x[0] + tail); /* which keeps its digits near the boundary */
}

CR_FUNCTION void cr_jordan_multiply(int size, const cr_real *a, cr_real *b) {
    cr_real head = cr_dot(size, a, b);
    for (int k = 1; k < size; k++) b[k] = a[0] * b[k] + b[0] * a[k];
    b[0] = head;
}

CR_FUNCTION void cr_jordan_divide(int size, const cr_real *a, cr_real *b) {
    cr_real head = (a[0] * b[0] - cr_dot(size - 1, a + 1, b + 1)) / cr_determinant(size, a);
    for (int k = 1; k < size; k++) b[k] = (b[k] - head * a[k]) / a[0];
    b[0] = head;
}

/* Rotate the cone so that x becomes its axis. The step then ends where d's least eigenvalue has
 * used up that of x. */
CR_FUNCTION cr_real cr_step_in_cone(int size, const cr_real *x, const cr_real *d, cr_real limit) {
    cr_real root = cr_sqrt(cr_determinant(size, x));
    cr_real head = (x[0] * d[0] - cr_dot(size - 1, x + 1, d + 1)) / root;
    cr_real factor = (head + d[0]) / (x[0] + root), squares = 0;
    for (int k = 1; k < size; k++) squares += (d[k] - factor * x[k]) * (d[k] - factor * x[k]);
    cr_real rate = (cr_sqrt(squares) - head) / root;
    return rate * limit > 1 ? 1 / rate : limit;
}

/* W is a hyperbolic rotation times a number. It stretches the direction (1, u) and shrinks (1, -u)
 * by the same factor, where u is the direction of the tail of the scaling point. */
CR_FUNCTION void cr_nesterov_todd_weight(const cr_sets *sets, int side, int cone, const cr_real *s,
                                         const cr_real *lambda, cr_weights *weights) {
    int size = cr_cone_size(sets, cone);
    cr_real *first = cr_direction(sets, weights, 0, side, cone);
    cr_real *second = cr_direction(sets, weights, 1, side, cone);
    cr_real s_size = cr_sqrt(cr_determinant(size, s));
    cr_real lambda_size = cr_sqrt(cr_determinant(size, lambda));
    cr_real gamma = cr_sqrt((1 + cr_dot(size, s, lambda) / s_size / lambda_size) / 2);

    /* The tail of the normalised scaling point, and then the directions. */
    for (int k = 1; k < size; k++)
        second[k] = (s[k] / s_size - lambda[k] / lambda_size) / (2 * gamma);
    cr_real tail = cr_norm(size - 1, second + 1), stretch = tail + cr_sqrt(1 + tail * tail);
    first[0] = second[0] = CR_ROOT_HALF;
    for (int k = 1; k < size; k++) {
        second[k] = tail > 0 ? CR_ROOT_HALF * second[k] / tail : 0;
        first[k] = -second[k];
    }

    cr_real *weight = weights->weight + side * sets->rows + sets->cone_start[cone];
    for (int k = 0; k < size; k++) weight[k] = lambda_size / s_size;
    weights->ratio[cr_term(sets, 0, side, cone)] = stretch * stretch;
    weights->ratio[cr_term(sets, 1, side, cone)] = 1 / (stretch * stretch);
}
