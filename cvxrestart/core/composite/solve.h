/* Solve a composite problem: rounds of FISTA on a working set, and Newton steps on the support. */
#ifndef CR_COMPOSITE_SOLVE_H
#define CR_COMPOSITE_SOLVE_H

#include "composite.h"

/* Leaves the solution, what it carries and its gradient in s. Returns the metric's last factor. */
CR_FUNCTION cr_real cr_composite_search(cr_composite *s, const cr_call *call, int given);

/* The entry point of `minimize`. `answer` is the start, and then the solution. */
CR_FUNCTION void cr_composite_solve(void *solver, const cr_call *call, cr_real *answer);

#endif
