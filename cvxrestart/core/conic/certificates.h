/* Checks of the rays that prove a problem infeasible or unbounded; docs/algorithms.md has them.
 *
 * Each entry of a ray's residual must vanish against its own terms. A test on norms would only
 * show that no small solution exists, and so would condemn an unstable plant whose states grow.
 * Entries that should be zero come with noise, so the ray is tried with ever more of them cut. */
#ifndef CR_CERTIFICATES_H
#define CR_CERTIFICATES_H

#include "context.h"

/* Whether duals = [nu | y] certify infeasibility. If so, they become those of the context's point,
 * scaled so that they prove 0 >= 1. */
CR_FUNCTION int cr_certify_infeasible(const cr_context *context, const cr_real *duals);

/* Whether the cost falls without end along `direction`, and no constraint stands in its way. */
CR_FUNCTION int cr_certify_descent(const cr_context *context, const cr_real *direction);

/* The reals of scratch that these need. */
CR_FUNCTION int cr_certificate_scratch(const cr_problem *problem);

#endif
