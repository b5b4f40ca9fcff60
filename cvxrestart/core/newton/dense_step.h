/* A Newton step from the kept columns of the dual Hessian M, for when few rows have a weight:
 *
 *     y = R t,   (I + R M R) t = R (v0 - r3),
 *
 * where R is the root of the weight J. It takes no sparse factor and no solve. */
#ifndef CR_DENSE_STEP_H
#define CR_DENSE_STEP_H

#include "../conic/dual_hessian.h"
#include "../linalg/updated.h"

/* The rows with a weight. Absent without cones, where the active-set method does this work. */
typedef struct {
    int capacity; /* a multiple of four */
    int *row;
    int *slot;   /* of their columns */
    int *in_use; /* by row of C; zero between steps */
} cr_weighted_rows;

typedef struct cr_dense_step cr_dense_step;
struct cr_dense_step {
    const cr_weighted_rows *listed;
    cr_dual_hessian *hessian;
    const cr_context *context;
    int count;
    /* In the order of the list: */
    cr_updated factor;
    cr_real *square; /* R M */
    cr_real *root;   /* of each row's weight */
    cr_real *excess; /* at a cone's head, for each term: the root of its ratio, less one */
    cr_real *line, *eliminated;
    cr_real *multiplier;
};

CR_FUNCTION void cr_dense_step_vectors(cr_dense_step *step, int capacity, cr_arena *arena);

/* Give `target` its v and y. Returns 0 if a new factor would be cheaper. */
CR_FUNCTION int cr_take_dense_step(cr_dense_step *step, const cr_real *r3, cr_point target);

#endif
