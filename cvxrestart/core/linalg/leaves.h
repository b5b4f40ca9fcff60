/* The first columns of an L D L', which are so short that they are stored entry by entry. */
#ifndef CR_LEAVES_H
#define CR_LEAVES_H

#include "factor.h"

/* Eliminate them from the whole matrix, and add the size of each term to its diagonal's `mass`. */
CR_FUNCTION void cr_factor_leaves(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                  cr_real *mass);

/* Their share of x = inverse(L D) x, which comes first, and of x = inverse(L') x, which is last. */
CR_FUNCTION void cr_forward_leaves(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x);
CR_FUNCTION void cr_backward_leaves(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x);

#endif
