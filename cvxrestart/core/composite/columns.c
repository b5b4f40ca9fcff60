/* Dense and compressed columns, with BLAS where it pays. */
#include "columns.h"

CR_FUNCTION void cr_gather_listed(int count, const int *set, const cr_real *from, cr_real *to) {
    for (int k = 0; k < count; k++) to[k] = from[cr_listed(set, k)];
}

CR_FUNCTION cr_real cr_columns_cost(const cr_columns *a, const int *list, int count) {
    cr_real cost = 0;
    if (a->dense || !a->rows) return (cr_real)a->rows * (cr_real)count;
    if (!list)
        return CR_SPARSE_ENTRY_COST *
               ((cr_real)a->start[count] + CR_SPARSE_COLUMN_COST * (cr_real)count);
    for (int k = 0; k < count; k++) {
        int j = cr_listed(list, k);
        cost +=
            CR_SPARSE_ENTRY_COST * (cr_real)(a->start[j + 1] - a->start[j] + CR_SPARSE_COLUMN_COST);
    }
    return cost;
}

CR_FUNCTION cr_real cr_column_dot_sizes(const cr_columns *a, int j, const cr_real *y) {
    cr_real sum = 0;
    if (a->dense) {
        const cr_real *column = cr_dense_column(a, j);
        for (int i = 0; i < a->rows; i++) sum += cr_abs(column[i]) * y[i];
    } else {
        for (int i = a->start[j]; i < a->start[j + 1]; i++)
            sum += cr_abs(a->value[i]) * y[a->index[i]];
    }
    return sum;
}

CR_FUNCTION void cr_column_add_sizes(const cr_columns *a, int j, cr_real factor, cr_real *y) {
    if (factor == 0) return;
    if (a->dense) {
        const cr_real *column = cr_dense_column(a, j);
        for (int i = 0; i < a->rows; i++) y[i] += cr_abs(factor * column[i]);
    } else {
        for (int i = a->start[j]; i < a->start[j + 1]; i++)
            y[a->index[i]] += cr_abs(factor * a->value[i]);
    }
}

CR_FUNCTION void cr_column_spread(const cr_columns *a, int j, const cr_real *weight, cr_real *y) {
    if (a->dense) {
        const cr_real *column = cr_dense_column(a, j);
        for (int i = 0; i < a->rows; i++) y[i] = weight ? weight[i] * column[i] : 0;
    } else {
        for (int i = a->start[j]; i < a->start[j + 1]; i++)
            y[a->index[i]] = weight ? weight[a->index[i]] * a->value[i] : 0;
    }
}

CR_FUNCTION cr_real cr_weighted_squares(int n, const cr_real *weight, const cr_real *x) {
    /* Two sums, so that each addition need not wait for the last. */
    cr_quad sums[2] = {cr_splat(0), cr_splat(0)};
    cr_real rest = 0;
    int i = 0;
    for (; i + 8 <= n; i += 8)
        for (int half = 0; half < 2; half++) {
            cr_quad entries = cr_load(x + i + 4 * half), weights = cr_load(weight + i + 4 * half);
            sums[half] = cr_add(sums[half], cr_mul(cr_mul(weights, entries), entries));
        }
    for (; i < n; i++) rest += weight[i] * x[i] * x[i];
    return rest + cr_lane_sum(cr_add(sums[0], sums[1]));
}

CR_FUNCTION cr_real cr_column_energy(const cr_columns *a, int j, const cr_real *weight) {
    cr_real sum = 0;
    if (a->dense) return cr_weighted_squares(a->rows, weight, cr_dense_column(a, j));
    for (int i = a->start[j]; i < a->start[j + 1]; i++)
        sum += weight[a->index[i]] * a->value[i] * a->value[i];
    return sum;
}

CR_FUNCTION cr_real cr_diagonal_entry(const cr_columns *a, int j) {
    if (a->dense) return cr_dense_column(a, j)[j];
    for (int i = a->start[j]; i < a->start[j + 1]; i++)
        if (a->index[i] == j) return a->value[i];
    return 0;
}

/* BLAS takes only a whole dense matrix. */
static inline int cr_blas_pays(const cr_blas *blas, const cr_columns *a, const int *list,
                               int count) {
    return blas->gemv && a->dense && !list && (cr_real)a->rows * (cr_real)count > CR_BLAS_ENTRIES;
}

/* y += A x, or A'x. */
static void cr_blas_product(const cr_blas *blas, const cr_columns *a, const char *transposed,
                            const cr_real *x, cr_real *y) {
    void (*gemv)(const char *, const int *, const int *, const cr_real *, const cr_real *,
                 const int *, const cr_real *, const int *, const cr_real *, cr_real *,
                 const int *);
    const cr_real one = 1;
    const int stride = 1;

    /* ISO C has no cast from a void pointer to a function. */
    memcpy(&gemv, &blas->gemv, sizeof gemv);
    gemv(transposed, &a->rows, &a->columns, &one, a->value, &a->rows, x, &stride, &one, y, &stride);
}

CR_FUNCTION void cr_columns_product(const cr_blas *blas, const cr_columns *a, const int *list,
                                    int count, const cr_real *x, cr_real *restrict y) {
    const cr_real *column[4];
    cr_real factor[4];
    int held = 0, nonzero = 0;
    if (!a->rows) return;
    if (cr_blas_pays(blas, a, list, count)) {
        for (int k = 0; k < count; k++) nonzero += x[k] != 0;
        /* BLAS cannot skip zeros, so it wins only if they are few. */
        if (nonzero > count - count / 4) {
            cr_blas_product(blas, a, "N", x, y);
            return;
        }
    }

    /* Dense columns are held back and added four at a time, which saves passes over y. */
    for (int k = 0; k < count; k++) {
        if (x[k] == 0) continue;
        if (!a->dense) {
            cr_column_add(a, cr_listed(list, k), x[k], y);
            continue;
        }
        column[held] = cr_dense_column(a, cr_listed(list, k));
        factor[held++] = x[k];
        if (held < 4) continue;
        for (int i = 0; i < a->rows; i++)
            y[i] += factor[0] * column[0][i] + factor[1] * column[1][i] + factor[2] * column[2][i] +
                    factor[3] * column[3][i];
        held = 0;
    }
    for (int k = held - 1; k >= 0; k--) cr_axpy(a->rows, factor[k], column[k], y);
}

CR_FUNCTION void cr_columns_adjoint(const cr_blas *blas, const cr_columns *a, const int *list,
                                    int count, const cr_real *y, cr_real *x) {
    if (!a->rows) return;
    if (cr_blas_pays(blas, a, list, count)) cr_blas_product(blas, a, "T", y, x);
    else
        for (int k = 0; k < count; k++) x[k] += cr_column_dot(a, cr_listed(list, k), y);
}
