/* Anderson acceleration of a fixed-point iteration w <- T(w), of type II, restarted whenever an
 * extrapolation fails to cut the residual (Walker and Ni, "Anderson acceleration for fixed-point
 * iterations", 2011; the safeguard is that of Garstka, Cannon and Goulart, "Safeguarded Anderson
 * acceleration for parametric nonexpansive operators", 2022). */
#ifndef CR_ANDERSON_H
#define CR_ANDERSON_H

#include "../arena.h"
#include "../linalg/updated.h"

typedef struct cr_anderson cr_anderson;
struct cr_anderson {
    int size;
    const cr_real *weight; /* of each entry, in a norm that T does not expand */
    int depth;             /* how many differences it remembers; a multiple of four */
    int points;            /* seen since the last restart */
    int extrapolated;
    cr_real squared_norm; /* of the last residual */

    cr_real *image, *residual;                 /* the last ones */
    cr_real *image_changes, *residual_changes; /* `depth` vectors each, as a ring */
    cr_real *products;                         /* of the changes of the residual, by pairs */
    cr_real *line, *eliminated, *coefficients; /* by difference */
    cr_updated factor;
};

static inline void cr_restart_anderson(cr_anderson *anderson) {
    anderson->points = anderson->extrapolated = 0;
}

#if CR_WITH_ADMM
CR_FUNCTION void cr_anderson_vectors(cr_anderson *anderson, int size, int depth, cr_arena *arena);

/* Replace the image T(w) by the next w. The residual is T(w) - w, times the weights. Returns 0 if
 * it had to take back an extrapolation and restart. */
CR_FUNCTION int cr_accelerate(cr_anderson *anderson, const cr_real *residual, cr_real *image);
#endif

#endif
