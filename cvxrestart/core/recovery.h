/* The way from a presolved problem's z to CVXPY's canonical variables x. */
#ifndef CR_RECOVERY_H
#define CR_RECOVERY_H

#include "linalg/matrix.h"

typedef struct {
    int outputs;        /* the length of x */
    int copies;         /* of variables that presolve has split; they follow x */
    const int *copy_of; /* x[copy_of[k]] is the least of its copies */
    cr_matrix matrix;   /* [z | theta] to x */
} cr_recovery;

/* `known` is [z | theta]. */
static inline void cr_recover(const cr_recovery *recovery, const cr_real *known, cr_real *x) {
    cr_multiply(&recovery->matrix, known, 0, x);
    for (int k = 0; k < recovery->copies; k++)
        x[recovery->copy_of[k]] = cr_min(x[recovery->copy_of[k]], x[recovery->outputs + k]);
}

#endif
