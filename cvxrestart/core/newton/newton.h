/* The polish for any sets: semismooth Newton steps with an exact line search on the augmented
 * Lagrangian (Hermans, Themelis and Patrinos, "QPALM", 2022, here extended to cones). */
#ifndef CR_NEWTON_H
#define CR_NEWTON_H

#include "dense_step.h"

/* How far Newton's method goes. */
typedef struct cr_newton_terms cr_newton_terms;
struct cr_newton_terms {
    int steps; /* at most */
    /* Unless this is 0, it gives up once a residual exceeds this share of the point, or once full
     * steps have failed. It then leaves the point as it was. */
    cr_real poor;
    cr_real balance; /* the multipliers' typical size over the slacks', if that is known */
    cr_real goal;    /* a relative residual that is worth a test, if larger than the usual one */
    cr_real aim;     /* the score that is enough for a point that has converged */
};

/* Polish the context's point. With a `hessian`, K has no proximal shift and the unconstrained
 * solution is today's. Without one, the steps are proximal. */
CR_FUNCTION cr_status cr_run_newton(const cr_weighted_rows *listed, cr_dual_hessian *hessian,
                                    const cr_context *context, cr_newton_terms terms);

CR_FUNCTION int cr_newton_workspace(const cr_weighted_rows *listed, const cr_problem *problem);

#endif
