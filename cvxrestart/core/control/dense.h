/* Small dense matrices, stored by rows, for the work around a controller's solve. */
#ifndef CR_DENSE_H
#define CR_DENSE_H

#include "../linalg/vector.h"

/* out += sign * matrix (x - origin). `origin` may be 0. */
static inline void cr_add_product(int rows, int columns, cr_real sign, const cr_real *matrix,
                                  const cr_real *x, const cr_real *origin, cr_real *out) {
    for (int j = 0; j < columns; j++) {
        const cr_real factor = sign * (origin ? x[j] - origin[j] : x[j]);
        for (int i = 0; i < rows; i++) out[i] += matrix[columns * i + j] * factor;
    }
}

/* out = matrix x */
static inline void cr_set_product(int rows, int columns, const cr_real *matrix, const cr_real *x,
                                  cr_real *out) {
    for (int i = 0; i < rows; i++) out[i] = cr_dot(columns, matrix + columns * i, x);
}

/* out = a b', which has `rows` rows of `columns` entries. */
static inline void cr_times_transposed(int rows, int columns, int inner, const cr_real *a,
                                       const cr_real *b, cr_real *out) {
    for (int i = 0; i < rows; i++)
        cr_set_product(columns, inner, b, a + inner * i, out + columns * i);
}

static inline int cr_all_finite(int count, const cr_real *x) {
    for (int i = 0; i < count; i++)
        if (!isfinite(x[i])) return 0;
    return 1;
}

#endif
