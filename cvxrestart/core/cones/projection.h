/* The Euclidean projection on the sets, and its Jacobian. docs/algorithms.md derives both. */
#ifndef CR_PROJECTION_H
#define CR_PROJECTION_H

#include "weights.h"

/* out = the projection of w on S. */
CR_FUNCTION void cr_project(const cr_sets *sets, const cr_real *restrict w, cr_real *restrict out);

/* The same, and on the lower sides J = stiffness * (I - the Jacobian of the projection at w).
 * The stiffness is by row, and equal within a cone. */
CR_FUNCTION void cr_project_and_linearise(const cr_sets *sets, const cr_real *restrict w,
                                          cr_real *restrict out, const cr_real *stiffness,
                                          cr_weights *weights);

#endif
