/* The leaves come first, and the blocks take what is left of the matrix. */
#include "ldl.h"

#include "blocks.h"
#include "leaves.h"

CR_FUNCTION int cr_ldl_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                              cr_real *work, const cr_call *call) {
    int leaves = pattern->leaves.count;
    cr_real *mass = work, *gathered = work + pattern->size;
    call->info->factorizations++;
    cr_zero(pattern->size, mass);
    cr_factor_leaves(pattern, ldl, unit, mass);
    if (cr_interrupted(call->monitor, call->info, CR_LEAF_FLOPS * (cr_real)leaves)) return 0;
    return cr_factor_blocks(pattern, ldl, unit + leaves, mass + leaves, gathered, call);
}

CR_FUNCTION void cr_ldl_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
    cr_forward_leaves(pattern, ldl, x);
    cr_solve_blocks(pattern, ldl, x + pattern->leaves.count);
    cr_backward_leaves(pattern, ldl, x);
}
