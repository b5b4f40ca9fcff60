/* The exact method for intervals: start from a guess of the active rows and pivot to the optimum
 * (Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic
 * programs", 1983), updating a factor of the active part of the dual Hessian. */
#ifndef CR_ACTIVE_SET_H
#define CR_ACTIVE_SET_H

#include "../conic/dual_hessian.h"
#include "../linalg/updated.h"
#include "slacks.h"

/* The factor and its rows outlast a solve, since the next one mostly wants the same. */
typedef struct {
    cr_updated factor;
    int removals;    /* since it was last built afresh */
    int *row;        /* in the order of the factor */
    int *slot;       /* of their columns */
    int *side;       /* by row of C: -1 if it is active at its lower side, 1 at its upper, else 0 */
    int *excused;    /* by row: violated within the tolerance, and beyond any multiplier's reach */
    int *candidates; /* violated rows */
    cr_soft_rows soft;
} cr_active_set;

/* Empty it, when the dual Hessian has changed. */
CR_FUNCTION void cr_forget_active_set(cr_active_set *active);

/* Finish from the signs of the point's y, if that takes about `limit` flops. The dual Hessian's
 * unconstrained solution must be today's. */
CR_FUNCTION cr_status cr_run_active_set(cr_active_set *active, cr_dual_hessian *hessian,
                                        const cr_context *context, cr_real limit);

CR_FUNCTION int cr_active_set_workspace(const cr_active_set *active, const cr_problem *problem);

#endif
