/* The composite route of a CVXPY problem: formulas, the solve, and more formulas. */
#ifndef CR_COMPOSITE_PROGRAM_H
#define CR_COMPOSITE_PROGRAM_H

#include "composite.h"

/* The entry point of a CVXPY problem: a cr_route on a cr_composite_program. */
CR_FUNCTION void cr_composite_program_solve(void *self, const cr_call *call, cr_real *answer);

#endif
