/* Dense Hessians on a few variables, and their Cholesky factors. Lower triangles, by columns. */
#ifndef CR_COMPOSITE_HESSIAN_H
#define CR_COMPOSITE_HESSIAN_H

#include "composite.h"

/* Column k of a square matrix. */
static inline cr_real *cr_square_column(cr_real *matrix, int size, int k) {
    return matrix + (size_t)k * (size_t)size;
}

/* Whether BLAS forms the Gram matrix. */
static inline int cr_hessian_by_blas(const cr_composite *s) {
    return s->blas.syrk && s->smooth.design.dense;
}

/* The work of cr_form_hessian. `product` is the cost of one product with the design's columns. */
static inline cr_real cr_hessian_cost(const cr_composite *s, int size, cr_real product) {
    return (cr_real)size *
           (product / (cr_hessian_by_blas(s) ? 2 * CR_BLOCK_SPEED : 2) + (cr_real)size);
}

/* The work of cr_hessian_factor, in multiplications. */
static inline cr_real cr_cholesky_cost(const cr_composite *s, cr_real size) {
    return size * size * (size / (s->blas.potrf ? 4 * CR_BLOCK_SPEED : 6) + CR_HESSIAN_ENTRY_COST);
}

/* The Hessian where the rows are r. Unfinished if the monitor stops. */
CR_FUNCTION void cr_form_hessian(cr_composite *s, const cr_call *call, const cr_smooth *f,
                                 const cr_real *r, cr_real *hessian);

/* Copy the lower triangle into the upper one, in strips that stay in the cache. */
CR_FUNCTION void cr_mirror(int n, cr_real *matrix);

/* In place. False if the matrix is not positive definite. */
CR_FUNCTION int cr_hessian_factor(const cr_blas *blas, int n, cr_real *matrix);

/* x = inverse(L L') x, for the factor L of cr_hessian_factor. */
CR_FUNCTION void cr_hessian_solve(int n, cr_real *factor, cr_real *x);

/* Make later solutions orthogonal to `normal`, which is destroyed, by adding a huge multiple of
 * normal normal' to a matrix of unit diagonal. Rotations do that without losing the rest. */
CR_FUNCTION void cr_hessian_constrain(int n, cr_real *factor, cr_real *restrict normal);

#endif
