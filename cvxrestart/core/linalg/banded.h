/* The L D L' of a block-banded matrix with a border. */
#ifndef CR_BANDED_H
#define CR_BANDED_H

#include "../settings.h"
#include "factor.h"

/* cr_ldl_factor for a banded pattern. `scaled` holds 4 * size reals. */
CR_FUNCTION int cr_banded_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                 cr_real *scaled, const cr_call *call);

/* cr_ldl_solve for a banded pattern. */
CR_FUNCTION void cr_banded_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x);

#endif
