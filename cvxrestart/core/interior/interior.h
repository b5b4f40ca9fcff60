/* Mehrotra's predictor-corrector method ("On the implementation of a primal-dual interior point
 * method", 1992), on the same factor as the other methods.
 *
 * On the problem itself it is quick, and can start from the last answer. On the homogeneous
 * embedding of Goulart and Chen, "Clarabel: an interior-point solver for conic programs with
 * quadratic objectives", 2024, it is the fallback, and the source of certificates. */
#ifndef CR_INTERIOR_H
#define CR_INTERIOR_H

#include "../conic/context.h"

/* The sides that exist today. */
typedef struct {
    int scalars; /* those of intervals */
    int quads;   /* the fours that hold any of them */
    int cones;
    int *quad; /* by their place over the sides */
    int *cone; /* as CR_SIDES * cone + side */
} cr_present_sides;

typedef struct {
    cr_present_sides present;
    /* The equilibrated sizes of slacks and multipliers at the last cold start; 0 before it. */
    cr_real reach, force;
    cr_real warm_mu; /* at which the next warm start begins, as a share of their product */
    int rough;       /* the last answer may be far less exact than its residuals */
} cr_interior;

typedef enum {
    CR_FROM_SCRATCH,
    CR_FROM_POINT, /* the context's */
    CR_EMBEDDED    /* from scratch too. Only this can find that there is no answer */
} cr_interior_mode;

/* CR_UNBOUNDED comes with a ray of descent and a feasible point. */
CR_FUNCTION cr_status cr_run_interior(cr_interior *interior, const cr_context *context,
                                      cr_interior_mode mode);

/* Make an answer's multipliers zero on the intervals that do not hold it, as a warm start wants. */
CR_FUNCTION void cr_drop_idle_multipliers(const cr_interior *interior, const cr_context *context);

CR_FUNCTION int cr_interior_workspace(const cr_problem *problem);

#endif
