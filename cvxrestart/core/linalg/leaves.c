/* Right-looking L D L' in which Python has listed the place of every update. Neighbouring leaves
 * seldom depend on each other, so the processor works on several at once. */
#include "leaves.h"

static inline int cr_first_leaf(const cr_pattern *pattern, const cr_ldl *ldl) {
    return ldl->skips_optional ? pattern->leaves.optional : 0;
}

static inline cr_real *cr_leaf_diagonal(const cr_pattern *pattern, const cr_ldl *ldl) {
    return ldl->lower + (size_t)CR_BLOCK * pattern->blocks.start[pattern->blocks.columns];
}

CR_FUNCTION void cr_factor_leaves(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                  cr_real *mass) {
    const cr_leaves *leaves = &pattern->leaves;
    const int *start = leaves->start, *row = leaves->row, *target = leaves->target;
    cr_real *lower = ldl->lower, *diagonal = cr_leaf_diagonal(pattern, ldl);
    cr_real *entry = diagonal + leaves->count, floor = ldl->floor;
    if (ldl->skips_optional) target += leaves->optional_targets;
    for (int j = cr_first_leaf(pattern, ldl); j < leaves->count; j++) {
        cr_real terms = mass[j] + cr_abs(diagonal[j]);
        cr_real inverse = 1 / cr_safe_pivot(diagonal[j], terms, unit[j], floor);
        ldl->inverse_pivot[j] = inverse;
        for (int first = start[j], end = start[j + 1], e = first; e < end; e++) {
            cr_real unscaled = entry[e], scaled = unscaled * inverse;
            for (int earlier = first; earlier < e; earlier++)
                lower[*target++] -= unscaled * entry[earlier];
            lower[*target++] -= unscaled * scaled;
            /* Twice: for the term, and for as much of the diagonal, which it may cancel. */
            mass[row[e]] += 2 * cr_abs(unscaled * scaled);
            entry[e] = scaled;
        }
    }
}

CR_FUNCTION void cr_forward_leaves(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
    const cr_leaves *leaves = &pattern->leaves;
    const cr_real *entry = cr_leaf_diagonal(pattern, ldl) + leaves->count;
    const int *row = leaves->row, *column = leaves->column;
    int first = cr_first_leaf(pattern, ldl), count = leaves->count;
    for (int e = leaves->start[first], end = leaves->start[count]; e < end; e++)
        x[row[e]] -= entry[e] * x[column[e]];
    for (int j = first; j < count; j++) x[j] *= ldl->inverse_pivot[j];
}

CR_FUNCTION void cr_backward_leaves(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
    const cr_leaves *leaves = &pattern->leaves;
    const cr_real *entry = cr_leaf_diagonal(pattern, ldl) + leaves->count;
    const int *row = leaves->row, *column = leaves->column;
    int first = leaves->start[cr_first_leaf(pattern, ldl)];
    for (int e = leaves->start[leaves->count] - 1; e >= first; e--)
        x[column[e]] -= entry[e] * x[row[e]];
}
