/* Hand each pattern to its kernels. An export holds only the kind that it uses. */
#include "ldl.h"

#if CR_WITH_BANDED
#include "banded.h"
#endif
#if CR_WITH_SPARSE
#include "sparse.h"
#endif
#if !CR_WITH_BANDED && !CR_WITH_SPARSE
#error "A factorisation needs CR_WITH_BANDED or CR_WITH_SPARSE."
#endif

CR_FUNCTION int cr_ldl_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                              cr_real *work, const cr_call *call) {
    call->info->factorizations++;
#if CR_WITH_BANDED
    if (pattern->banded) return cr_banded_factor(pattern, ldl, unit, work, call);
#endif
#if CR_WITH_SPARSE
    if (!pattern->banded) return cr_sparse_factor(pattern, ldl, unit, work, call);
#endif
    return 0;
}

CR_FUNCTION void cr_ldl_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
#if CR_WITH_BANDED
    if (pattern->banded) cr_banded_solve(pattern, ldl, x);
#endif
#if CR_WITH_SPARSE
    if (!pattern->banded) cr_sparse_solve(pattern, ldl, x);
#endif
}
