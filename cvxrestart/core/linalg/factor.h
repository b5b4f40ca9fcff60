/* The storage of an L D L' factor and the guard of its pivots, which both kinds of factor share. */
#ifndef CR_FACTOR_H
#define CR_FACTOR_H

#include "../constants.h"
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
    if (sign * pivot > cr_min(floor, CR_LOST_PIVOT) * mass + CR_TINY) return pivot;
    return mass > CR_TINY ? sign * cr_max(floor * mass, cr_abs(pivot)) : CR_ROOT_EPSILON * unit;
}

#endif
