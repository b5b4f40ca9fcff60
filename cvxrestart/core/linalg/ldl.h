/* L D L' of a quasi-definite matrix, without pivoting: banded for stages, sparse for the rest. */
#ifndef CR_LDL_H
#define CR_LDL_H

#include "../settings.h"
#include "vector.h"

/* Where the entries of L are. The matrix is assembled in their place, and overwritten.
 *
 * Banded: 4 x 4 blocks, each stored by columns. Block row i starts at block start[i] and runs
 * without gaps up to the diagonal, so a border row is merely a long one. The `cross` lists give
 * each block column's blocks below the diagonal, and their rows.
 * Sparse: column j starts at start[j] with its diagonal, and `row` holds the row of each entry.
 * The `cross` lists give each row's entries left of the diagonal, and their columns. */
typedef struct {
    int size;
    int entries;
    int banded;
    cr_real factor_flops;
    const int *start;
    const int *row;
    const int *cross_start;
    const int *cross_entry;
    const int *cross_line;
} cr_pattern;

typedef struct {
    cr_real floor; /* a lost pivot becomes this fraction of its mass */
    cr_real *lower;
    cr_real *inverse_pivot;
} cr_ldl;

/* A pivot that rounding has wiped out is replaced, and refinement makes up for it. `mass` is the
 * size of the terms that gave it, and `unit` has its proper sign and its typical size. The test
 * is relative, so that it does not depend on the user's units. */
static inline cr_real cr_safe_pivot(cr_real pivot, cr_real mass, cr_real unit, cr_real floor) {
    cr_real sign = unit > 0 ? 1 : -1;
    if (sign * pivot > cr_min(floor, CR_REAL(0.1) * CR_NOISE) * mass + CR_TINY) return pivot;
    return mass > CR_TINY ? sign * cr_max(floor * mass, cr_abs(pivot)) : CR_ROOT_EPSILON * unit;
}

#if CR_WITH_BANDED
#include "banded.c"
#endif
#if CR_WITH_SPARSE
#include "sparse.c"
#endif

/* Returns 0 if the host stopped it. `work` holds 4 * size reals. */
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

#endif
