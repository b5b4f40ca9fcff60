/* The storage of an L D L' factor, and the guard of its pivots. */
#ifndef CR_FACTOR_H
#define CR_FACTOR_H

#include "../constants.h"
#include "vector.h"

#define CR_BLOCK (CR_LANES * CR_LANES)

/* The first columns of L, which are short. Their nodes are the leaves of the elimination tree. */
typedef struct {
    int count;
    int optional;         /* the first ones, which some matrices do not use */
    int optional_targets; /* of those */
    const int *start;     /* of each column's entries below the diagonal */
    const int *row;       /* of each entry */
    const int *column;    /* likewise */
    const int *target;    /* by entry, and by entry above it and itself: where the product goes */
} cr_leaves;

/* The other columns, in 4 x 4 blocks that are each stored by columns. */
typedef struct {
    int columns;
    const int *start; /* of each column's blocks; the diagonal one is the first */
    const int *row;   /* of each block */
    /* Each row's blocks left of the diagonal, and their columns: */
    const int *cross_start;
    const int *cross_entry;
    const int *cross_line;
} cr_blocks;

/* Where the entries of L are: [blocks | diagonal of the leaves | their other entries]. The matrix
 * is assembled in their place, and overwritten. Times are in flops of a dense kernel. */
typedef struct {
    int size;
    int entries;
    int banded; /* in the order of the stages. The kernels need not know */
    cr_real factor_flops;
    cr_real solve_flops;
    cr_leaves leaves;
    cr_blocks blocks;
} cr_pattern;

typedef struct {
    cr_real floor;      /* a lost pivot becomes this fraction of its mass */
    int skips_optional; /* the optional leaves are left out of the matrix */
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
