/* Left-looking sparse L D L' on a pattern that Python has worked out. */
#include "sparse.h"

CR_FUNCTION int cr_sparse_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                 cr_real *column, const cr_call *call) {
    const int *start = pattern->start, *row = pattern->row;
    cr_real *lower = ldl->lower;
    for (int j = 0; j < pattern->size; j++) {
        cr_real mass = cr_abs(lower[start[j]]), flops = 0;
        /* Scatter column j, and subtract each earlier column that has an entry in row j. */
        for (int e = start[j]; e < start[j + 1]; e++) column[row[e]] = lower[e];
        for (int k = pattern->cross_start[j]; k < pattern->cross_start[j + 1]; k++) {
            int from = pattern->cross_entry[k], earlier = pattern->cross_line[k];
            int end = start[earlier + 1];
            cr_real factor = lower[from] * lower[start[earlier]];
            mass += cr_abs(factor * lower[from]);
            flops += (cr_real)(2 * (end - from));
            for (int e = from; e < end; e++) column[row[e]] -= factor * lower[e];
        }
        lower[start[j]] = cr_safe_pivot(column[j], mass, unit[j], ldl->floor);
        const cr_real inverse = 1 / lower[start[j]];
        ldl->inverse_pivot[j] = inverse;
        for (int e = start[j] + 1; e < start[j + 1]; e++) lower[e] = column[row[e]] * inverse;
        if (cr_interrupted(call->monitor, call->info, flops)) return 0;
    }
    return 1;
}

CR_FUNCTION void cr_sparse_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
    const int *start = pattern->start, *row = pattern->row;
    const cr_real *lower = ldl->lower;
    for (int j = 0; j < pattern->size; j++) {
        cr_real known = x[j];
        for (int e = start[j] + 1; e < start[j + 1]; e++) x[row[e]] -= lower[e] * known;
    }
    for (int j = pattern->size - 1; j >= 0; j--) {
        cr_real value = x[j] * ldl->inverse_pivot[j];
        for (int e = start[j] + 1; e < start[j + 1]; e++) value -= lower[e] * x[row[e]];
        x[j] = value;
    }
}
