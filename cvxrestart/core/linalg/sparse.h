/* The L D L' of a general sparse matrix. */
#ifndef CR_SPARSE_H
#define CR_SPARSE_H

#include "../settings.h"
#include "factor.h"

/* cr_ldl_factor for a sparse pattern. `column` holds `size` reals. */
CR_FUNCTION int cr_sparse_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                 cr_real *column, const cr_call *call);

/* cr_ldl_solve for a sparse pattern. */
CR_FUNCTION void cr_sparse_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x);

#endif
