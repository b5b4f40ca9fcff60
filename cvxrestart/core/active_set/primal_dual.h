/* Primal-dual active-set steps (Hintermueller, Ito and Kunisch, "The primal-dual active set
 * strategy as a semismooth Newton method", 2002), for intervals. The guessed rows are held rigidly,
 * so no penalty limits the size of their multipliers, as it would where an unstable plant
 * saturates. */
#ifndef CR_PRIMAL_DUAL_H
#define CR_PRIMAL_DUAL_H

#include "../conic/context.h"

/* From the unconstrained solution, in at most `steps` steps. */
CR_FUNCTION cr_status cr_run_primal_dual(const cr_context *context, int steps);

CR_FUNCTION int cr_primal_dual_workspace(const cr_problem *problem);

#endif
