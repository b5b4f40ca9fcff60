/* The Jordan algebra and the Nesterov-Todd scaling of a second-order cone, for the interior-point
 * method (Vandenberghe, "The CVXOPT linear and quadratic cone program solvers", 2010, sections 4
 * and 5). */
#ifndef CR_BARRIER_H
#define CR_BARRIER_H

#include "weights.h"

/* head^2 - |tail|^2, which is positive inside the cone. */
CR_FUNCTION cr_real cr_determinant(int size, const cr_real *x);

/* b = a o b */
CR_FUNCTION void cr_jordan_multiply(int size, const cr_real *a, cr_real *b);

/* b = the x with a o x = b */
CR_FUNCTION void cr_jordan_divide(int size, const cr_real *a, cr_real *b);

/* The largest step, up to `limit`, that keeps x + step * d in the cone. */
CR_FUNCTION cr_real cr_step_in_cone(int size, const cr_real *x, const cr_real *d, cr_real limit);

/* Set one side's weight to inverse(W)^2, where W lambda = inverse(W) s. */
CR_FUNCTION void cr_nesterov_todd_weight(const cr_sets *sets, int side, int cone, const cr_real *s,
                                         const cr_real *lambda, cr_weights *weights);

#endif
