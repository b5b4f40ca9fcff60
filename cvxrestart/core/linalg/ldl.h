/* L D L' of a quasi-definite matrix, without pivoting. */
#ifndef CR_LDL_H
#define CR_LDL_H

#include "../settings.h"
#include "factor.h"

/* Factor the matrix in ldl->lower, in place. `unit` has the sign and typical size of each pivot,
 * and `work` holds a real for each node and a block for each block column.
 * Returns 0 if the host stopped it. */
CR_FUNCTION int cr_ldl_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                              cr_real *work, const cr_call *call);

/* x = inverse(L D L') x */
CR_FUNCTION void cr_ldl_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x);

#endif
