/* The factors that would equilibrate the problem. The data are never scaled: every method is
 * invariant to a diagonal scaling but for its penalties and regularisation, so only those and the
 * tolerances are taken from these factors.
 *
 * A scale is [z | equalities | rows]. In equilibrated units a variable is over its scale and its
 * gradient times it; a row is times its scale and its multiplier over it. */
#ifndef CR_SCALING_H
#define CR_SCALING_H

#include "problem.h"

/* A stale scale suited the last matrices, and is worth a try with today's. */
typedef enum { CR_SCALE_ABSENT, CR_SCALE_STALE, CR_SCALE_FRESH, CR_SCALE_SAMPLED } cr_scale_state;

/* Of the vectors that a scale may be taken from, under that scale. */
typedef struct {
    cr_real most_price;
    cr_real most_side;
    cr_real most_width;
    cr_real least_width;
} cr_extremes;

typedef struct {
    int state;
    int will_be_sampled; /* the dual methods are the default, and correct it by sampling */
    int reads_vectors;   /* it was taken from sides or prices, which change with theta */
    cr_real *scale;      /* for the methods */
    cr_real *measure;    /* the same for the tolerances, which a fallback's scale must not loosen */
    cr_real *profile; /* if the matrices can change: how they looked under it when it was taken */
    cr_extremes extremes; /* the same for the vectors, if it reads them */
} cr_scaling;

/* The part of a scale or a residual that belongs to the rows of C. */
static inline const cr_real *cr_of_rows(const cr_problem *problem, const cr_real *scale) {
    return scale + cr_unknowns(problem);
}

/* The largest entry of a vector of variables, in equilibrated units. */
CR_FUNCTION cr_real cr_variable_size(const cr_problem *problem, const cr_real *z,
                                     const cr_real *scale);

/* shift = a proximal weight of this equilibrated strength, and more against a steep price. */
CR_FUNCTION void cr_proximal_weights(const cr_problem *problem, const cr_real *scale,
                                     cr_real strength, cr_real *shift);

/* A scale that follows the user's units, from the weights, the sets and the prices. */
CR_FUNCTION void cr_equilibrate(cr_scaling *scaling, const cr_problem *problem,
                                const cr_arena *scratch);

/* Correct it by the variance of each variable under random costs. A weight alone says little of
 * how far a variable can move: the dynamics may tie it to others with far greater weights. A
 * spread below the `least` share of its scale is rounding: the equalities fix that variable. */
CR_FUNCTION void cr_scale_by_variance(cr_scaling *scaling, const cr_problem *problem,
                                      const cr_real *variance, cr_real least,
                                      const cr_arena *scratch);

/* A scale from the constraint matrix alone, for the methods and for the rest of this solve. */
CR_FUNCTION void cr_scale_by_constraints(cr_scaling *scaling, const cr_problem *problem,
                                         const cr_arena *scratch);

/* Whether today's data look, under the scale, much as those did that it was taken from. If not,
 * they may be in other units, and tolerances from that scale would mean nothing. */
CR_FUNCTION int cr_scale_still_fits(cr_scaling *scaling, const cr_problem *problem,
                                    cr_change change, const cr_arena *scratch);

/* The reals of scratch that these need. */
CR_FUNCTION int cr_scaling_scratch(const cr_problem *problem);

#endif
