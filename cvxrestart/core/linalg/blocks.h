/* The part of an L D L' that is stored in 4 x 4 blocks. Its vectors start at its own first node. */
#ifndef CR_BLOCKS_H
#define CR_BLOCKS_H

#include "../settings.h"
#include "factor.h"

/* `mass` has the size of the terms that each diagonal has received, and is left with the pivots.
 * `gathered` holds a block for each block row. Returns 0 if the host stopped it. */
CR_FUNCTION int cr_factor_blocks(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                 cr_real *mass, cr_real *gathered, const cr_call *call);

/* x = inverse(L D L') x */
CR_FUNCTION void cr_solve_blocks(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x);

#endif
