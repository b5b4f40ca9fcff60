/* What a solve measures first, and where it starts. */
#ifndef CR_COMPOSITE_START_H
#define CR_COMPOSITE_START_H

#include "composite.h"
#include "search.h"

/* Set s->curvature, its square root, and s->flat. */
CR_FUNCTION void cr_measure_curvature(cr_search *search);

/* The penalty's own centre: each variable at its kink, or else at the origin of its group. False
 * if a variable on its own makes the problem unbounded. */
CR_FUNCTION int cr_cold_start(cr_search *search, cr_real *point);

/* Start from s->x if `given`, or if it is warm and better than the penalty's own centre. False
 * if the problem is plainly infeasible or unbounded. */
CR_FUNCTION int cr_start_search(cr_search *search, int given);

#endif
