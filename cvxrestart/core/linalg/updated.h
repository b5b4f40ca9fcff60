/* A small dense L D L' that gains and loses a row at a time (Gill, Golub, Murray and Saunders,
 * "Methods for modifying matrix factorizations", 1974, method C1). */
#ifndef CR_UPDATED_H
#define CR_UPDATED_H

#include "vector.h"

/* L is stored by columns without its unit diagonal, each group of four from its first row down. Up
 * to the next multiple of four it is zero wherever it has no entry, and so must be the padding of
 * the vectors that it is applied to. */
typedef struct {
    int capacity; /* a multiple of four */
    int size;
    cr_real *lower;
    cr_real *pivot;
} cr_updated;

/* The reals that `lower` needs. */
static inline int cr_updated_entries(int capacity) { return capacity * (capacity + CR_LANES) / 2; }

/* Indexed by row. The other columns of its group follow at a stride of the group's height. */
static inline cr_real *cr_updated_column(const cr_updated *factor, int j) {
    const size_t first = (size_t)j / CR_LANES * CR_LANES, height = factor->capacity - first;
    const size_t earlier = first * (factor->capacity + height + CR_LANES) / 2;
    return factor->lower + (earlier + (j - first) * height - first);
}

/* x = inverse(L) x */
CR_FUNCTION void cr_updated_forward(const cr_updated *factor, cr_real *x);

/* x = inverse(L') x */
CR_FUNCTION void cr_updated_backward(const cr_updated *factor, cr_real *x);

/* x = inverse(L D L') x */
CR_FUNCTION void cr_updated_solve(const cr_updated *factor, cr_real *x);

/* Turn a new row of the matrix into the row of L that it would have, and return its pivot.
 * `row` is overwritten on the way, and `out` receives the result. */
CR_FUNCTION cr_real cr_updated_eliminate(const cr_updated *factor, cr_real *restrict row,
                                         cr_real diagonal, cr_real *restrict out);

/* Add a last row, as cr_updated_eliminate gave it. There must be room. */
CR_FUNCTION void cr_updated_append(cr_updated *factor, const cr_real *row, cr_real pivot);

/* Delete row and column k. `lost` is room for `size` reals. */
CR_FUNCTION void cr_updated_remove(cr_updated *factor, int k, cr_real *restrict lost);

#endif
