/* Products with some columns of a matrix. A null list of columns is all of them, in order. */
#ifndef CR_COMPOSITE_COLUMNS_H
#define CR_COMPOSITE_COLUMNS_H

#include "composite.h"

/* Entry k of a list, where a null list is 0, 1, 2, ... */
static inline int cr_listed(const int *list, int k) { return list ? list[k] : k; }

/* to[k] = from[set[k]] */
CR_FUNCTION void cr_gather_listed(int count, const int *set, const cr_real *from, cr_real *to);

/* The entries of column j of a dense matrix. */
static inline const cr_real *cr_dense_column(const cr_columns *a, int j) {
    return a->value + (size_t)j * (size_t)a->rows;
}

/* The time of one product with these columns, in multiplications of a dense one. */
CR_FUNCTION cr_real cr_columns_cost(const cr_columns *a, const int *list, int count);

/* The length of a sparse column whose entries are in consecutive rows, as those of A @ X are. */
static inline int cr_dense_run(const cr_columns *a, int j) {
    int first = a->start[j], count = a->start[j + 1] - first;
    if (count < CR_LEAST_DENSE_RUN) return 0;
    return a->index[first + count - 1] - a->index[first] == count - 1 ? count : 0;
}

/* (column j)' y */
static inline cr_real cr_column_dot(const cr_columns *a, int j, const cr_real *y) {
    if (a->dense) return cr_dot(a->rows, cr_dense_column(a, j), y);
    cr_real even = 0, odd = 0;
    int i = a->start[j], end = a->start[j + 1];
    if (cr_dense_run(a, j)) return cr_dot(end - i, a->value + i, y + a->index[i]);
    for (; i + 1 < end; i += 2) {
        even += a->value[i] * y[a->index[i]];
        odd += a->value[i + 1] * y[a->index[i + 1]];
    }
    return even + odd + (i < end ? a->value[i] * y[a->index[i]] : 0);
}

/* y += factor times column j */
static inline void cr_column_add(const cr_columns *a, int j, cr_real factor, cr_real *y) {
    if (a->dense) cr_axpy(a->rows, factor, cr_dense_column(a, j), y);
    else if (cr_dense_run(a, j))
        cr_axpy(cr_dense_run(a, j), factor, a->value + a->start[j], y + a->index[a->start[j]]);
    else
        for (int i = a->start[j]; i < a->start[j + 1]; i++) y[a->index[i]] += factor * a->value[i];
}

/* |column j|' y */
CR_FUNCTION cr_real cr_column_dot_sizes(const cr_columns *a, int j, const cr_real *y);

/* y += |factor times column j| */
CR_FUNCTION void cr_column_add_sizes(const cr_columns *a, int j, cr_real factor, cr_real *y);

/* y = weight times column j, entry by entry, on the column's pattern. A null weight is zero. */
CR_FUNCTION void cr_column_spread(const cr_columns *a, int j, const cr_real *weight, cr_real *y);

/* sum(weight x^2) */
CR_FUNCTION cr_real cr_weighted_squares(int n, const cr_real *weight, const cr_real *x);

/* The weighted sum of squares of column j. */
CR_FUNCTION cr_real cr_column_energy(const cr_columns *a, int j, const cr_real *weight);

/* Entry (j, j) of a square matrix. */
CR_FUNCTION cr_real cr_diagonal_entry(const cr_columns *a, int j);

/* y += A x. Zeros of x cost nothing. */
CR_FUNCTION void cr_columns_product(const cr_blas *blas, const cr_columns *a, const int *list,
                                    int count, const cr_real *x, cr_real *restrict y);

/* x += A'y */
CR_FUNCTION void cr_columns_adjoint(const cr_blas *blas, const cr_columns *a, const int *list,
                                    int count, const cr_real *y, cr_real *x);

#endif
