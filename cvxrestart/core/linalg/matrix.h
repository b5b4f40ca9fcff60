/* A sparse matrix in panels of four rows that share their column indices. */
#ifndef CR_MATRIX_H
#define CR_MATRIX_H

#include "vector.h"

/* Equal panels share their values, so the stages of a time-invariant model stay in the cache. */
typedef struct {
    int panels;
    int terms;        /* entries that parameters feed; without any, `live` is absent */
    const int *start; /* of each panel in `column` */
    const int *column;
    const int *offset; /* of each panel's values, which go column by column */
    const cr_real *fixed;
    cr_real *live;
    const int *term_entry;
    const int *term_slot;
    const cr_real *term_coefficient;
} cr_matrix;

static inline const cr_real *cr_values(const cr_matrix *matrix) {
    return matrix->terms ? matrix->live : matrix->fixed;
}

/* Recompute the entries that parameters feed. */
CR_FUNCTION void cr_update_matrix(cr_matrix *matrix, const cr_real *theta);

/* out = base + matrix x, for the panels from `first` on. `base` may be 0, or `out` itself. */
CR_FUNCTION void cr_multiply_from(const cr_matrix *matrix, int first, const cr_real *x,
                                  const cr_real *base, cr_real *out);

static inline void cr_multiply(const cr_matrix *matrix, const cr_real *x, const cr_real *base,
                               cr_real *out) {
    cr_multiply_from(matrix, 0, x, base, out);
}

/* Fold each row's |entry * x| into `out`: their sum, or with `largest` their maximum. */
CR_FUNCTION void cr_fold_magnitudes(const cr_matrix *matrix, const cr_real *x, int largest,
                                    cr_real *out);

#endif
