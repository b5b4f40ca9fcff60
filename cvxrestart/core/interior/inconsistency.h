/* A certificate for equalities that contradict each other. Where they are also redundant, the
 * interior-point method has no barrier to keep its factor regular, and finds none. */
#ifndef CR_INCONSISTENCY_H
#define CR_INCONSISTENCY_H

#include "../conic/context.h"

/* As cr_certify_infeasible, for multipliers that it finds itself. */
CR_FUNCTION int cr_certify_inconsistent(const cr_context *context);

CR_FUNCTION int cr_inconsistency_workspace(const cr_problem *problem);

#endif
