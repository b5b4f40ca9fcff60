/* The polish for any sets: semismooth Newton steps with an exact line search on the augmented
 * Lagrangian (Hermans, Themelis and Patrinos, "QPALM", 2022, here extended to cones). */
#ifndef CR_NEWTON_H
#define CR_NEWTON_H

#include "dense_step.h"

/* Polish the context's point in at most `steps` steps. With a `hessian`, K has no proximal shift
 * and the unconstrained solution is today's. Without one, the steps are proximal. */
CR_FUNCTION cr_status cr_run_newton(const cr_weighted_rows *listed, cr_dual_hessian *hessian,
                                    const cr_context *context, int steps);

CR_FUNCTION int cr_newton_workspace(const cr_weighted_rows *listed, const cr_problem *problem);

#endif
