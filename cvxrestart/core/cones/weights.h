/* A positive semidefinite weight J on each side of each set: all that tells the methods' linear
 * systems apart. On a cone, J is a multiple of the identity but for two orthogonal unit directions,
 * its "terms", on which it is `ratio` times that. A term whose ratio is one may be anything. */
#ifndef CR_WEIGHTS_H
#define CR_WEIGHTS_H

#include "sets.h"

typedef struct {
    cr_real *weight;    /* by side and row */
    cr_real *direction; /* by term, side and cone row */
    cr_real *ratio;     /* by term, side and cone */
} cr_weights;

typedef enum { CR_LOWER_SIDE, CR_UPPER_SIDE, CR_SIDES } cr_which_side;
#define CR_TERMS 2
#define CR_ROOT_HALF CR_REAL(0.7071067811865476)

/* The powers of a weight that are needed. */
typedef enum { CR_INVERSE, CR_INVERSE_ROOT, CR_ROOT, CR_ITSELF } cr_power;

static inline int cr_cone_rows(const cr_sets *sets) {
    return sets->cone_start[sets->cones] - sets->intervals;
}

/* A term's place in `ratio`. */
static inline int cr_term(const cr_sets *sets, int term, int side, int cone) {
    return (CR_SIDES * term + side) * sets->cones + cone;
}

static inline cr_real *cr_direction(const cr_sets *sets, const cr_weights *weights, int term,
                                    int side, int cone) {
    int within = sets->cone_start[cone] - sets->intervals;
    return weights->direction + (CR_SIDES * term + side) * cr_cone_rows(sets) + within;
}

static inline cr_real cr_raise(cr_real value, cr_power power) {
    cr_real base = power == CR_ROOT || power == CR_INVERSE_ROOT ? cr_sqrt(value) : value;
    return power == CR_INVERSE || power == CR_INVERSE_ROOT ? 1 / base : base;
}

/* x = scale (I + excess[0] first first' + excess[1] second second') x */
static inline void cr_stretch(int size, cr_real scale, const cr_real *excess, const cr_real *first,
                              const cr_real *second, cr_real *x) {
    cr_real along_first = 0, along_second = 0;
    for (int k = 0; k < size; k++) {
        along_first += first[k] * x[k];
        along_second += second[k] * x[k];
    }
    along_first *= excess[0];
    along_second *= excess[1];
    for (int k = 0; k < size; k++)
        x[k] = scale * (x[k] + along_first * first[k] + along_second * second[k]);
}

/* x = J^power x, for the rows of one side of one cone. */
static inline void cr_weigh_cone(const cr_sets *sets, const cr_weights *weights, int side, int cone,
                                 cr_power power, cr_real *x) {
    cr_real scale = cr_raise(weights->weight[side * sets->rows + sets->cone_start[cone]], power);
    cr_real excess[CR_TERMS];
    for (int term = 0; term < CR_TERMS; term++)
        excess[term] = cr_raise(weights->ratio[cr_term(sets, term, side, cone)], power) - 1;
    cr_stretch(cr_cone_size(sets, cone), scale, excess, cr_direction(sets, weights, 0, side, cone),
               cr_direction(sets, weights, 1, side, cone), x);
}

/* No weight on any side. */
static inline void cr_clear_weights(const cr_sets *sets, cr_weights *weights) {
    cr_zero(CR_SIDES * sets->rows, weights->weight);
    cr_zero(CR_TERMS * CR_SIDES * cr_cone_rows(sets), weights->direction);
    for (int k = 0; k < CR_TERMS * CR_SIDES * sets->cones; k++) weights->ratio[k] = 1;
}

#endif
