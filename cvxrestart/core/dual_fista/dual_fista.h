/* Restarted FISTA on the multipliers of the sets, with the dynamics kept exact and the diagonal of
 * the dual Hessian as its metric (Giselsson and Boyd, "Monotonicity and restart in fast gradient
 * methods", 2014). */
#ifndef CR_DUAL_FISTA_H
#define CR_DUAL_FISTA_H

#include "../conic/dual_hessian.h"
#include "../conic/iteration.h"

typedef struct {
    cr_fista loop;     /* which the thesis's method uses too */
    int metric_known;  /* for today's dual Hessian */
    cr_real *diagonal; /* a metric that bounds it */
    cr_real level;     /* the multiple of that which the last step took; 0 before the first */
} cr_dual_fista;

/* Iterate from the point's y. The dual Hessian's unconstrained solution must be today's. */
CR_FUNCTION cr_status cr_run_dual_fista(cr_dual_fista *fista, cr_dual_hessian *hessian,
                                        const cr_context *context, cr_iteration *terms);

CR_FUNCTION int cr_dual_fista_workspace(const cr_problem *problem);

#endif
