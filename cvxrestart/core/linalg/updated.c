/* Solves with the updated factor, and its updates. */
#include "updated.h"

CR_FUNCTION void cr_updated_forward(const cr_updated *factor, cr_real *x) {
    int size = factor->size;
    for (int i = size; i < CR_PAD(size); i++) x[i] = 0;

    /* Four columns at a time: solve their triangle, then update the rest in one pass. */
    for (int j = 0; j < size; j += CR_LANES) {
        const int stride = factor->capacity - j;
        const cr_real *a = cr_updated_column(factor, j), *b = a + stride, *c = b + stride;
        const cr_real *d = c + stride;
        cr_real xa = x[j], xb = x[j + 1] - a[j + 1] * xa;
        cr_real xc = x[j + 2] - a[j + 2] * xa - b[j + 2] * xb;
        cr_real xd = x[j + 3] - a[j + 3] * xa - b[j + 3] * xb - c[j + 3] * xc;
        x[j + 1] = xb;
        x[j + 2] = xc;
        x[j + 3] = xd;
        for (int i = j + CR_LANES; i < size; i += CR_LANES) {
            cr_quad rest = cr_fma(cr_load(b + i), -xb, cr_fma(cr_load(a + i), -xa, cr_load(x + i)));
            cr_store(x + i, cr_fma(cr_load(d + i), -xd, cr_fma(cr_load(c + i), -xc, rest)));
        }
    }
}

CR_FUNCTION void cr_updated_backward(const cr_updated *factor, cr_real *x) {
    int size = factor->size, last = CR_PAD(size) - CR_LANES;
    for (int i = size; i < CR_PAD(size); i++) x[i] = 0;
    for (int j = last; j >= 0; j -= CR_LANES) {
        const int stride = factor->capacity - j;
        const cr_real *a = cr_updated_column(factor, j), *b = a + stride, *c = b + stride;
        cr_quad sum[CR_LANES];
        for (int k = 0; k < CR_LANES; k++) sum[k] = cr_splat(0);
        for (int i = last; i > j; i -= CR_LANES)
            for (int k = 0; k < CR_LANES; k++)
                sum[k] = cr_add(sum[k], cr_mul(cr_load(a + k * stride + i), cr_load(x + i)));
        cr_quad rest = cr_sub(cr_load(x + j), cr_lane_sums(sum[0], sum[1], sum[2], sum[3]));
        cr_real xd = cr_lane(rest, 3), xc = cr_lane(rest, 2) - c[j + 3] * xd;
        cr_real xb = cr_lane(rest, 1) - b[j + 3] * xd - b[j + 2] * xc;
        cr_real xa = cr_lane(rest, 0) - a[j + 3] * xd - a[j + 2] * xc - a[j + 1] * xb;
        cr_store(x + j, cr_quad_of(xa, xb, xc, xd));
    }
}

CR_FUNCTION void cr_updated_solve(const cr_updated *factor, cr_real *x) {
    cr_updated_forward(factor, x);
    for (int i = 0; i < factor->size; i++) x[i] /= factor->pivot[i];
    cr_updated_backward(factor, x);
}

CR_FUNCTION cr_real cr_updated_eliminate(const cr_updated *factor, cr_real *restrict row,
                                         cr_real diagonal, cr_real *restrict out) {
    cr_updated_forward(factor, row);
    for (int i = 0; i < factor->size; i++) out[i] = row[i] / factor->pivot[i];
    return diagonal - cr_dot(factor->size, row, out);
}

CR_FUNCTION void cr_updated_append(cr_updated *factor, const cr_real *row, cr_real pivot) {
    int k = factor->size++;

    /* A new block of four rows may hold what an earlier, larger factor left there. */
    if (k % CR_LANES == 0)
        for (int j = 0; j < k + CR_LANES; j++)
            cr_store(cr_updated_column(factor, j) + k, cr_splat(0));
    for (int j = 0; j < k; j++) cr_updated_column(factor, j)[k] = row[j];
    factor->pivot[k] = pivot;
}

CR_FUNCTION void cr_updated_remove(cr_updated *factor, int k, cr_real *restrict lost) {
    int size = factor->size--;
    cr_real weight = factor->pivot[k];
    for (int i = k + 1; i < size; i++) lost[i] = cr_updated_column(factor, k)[i];
    for (int j = 0; j < k; j++) {
        cr_real *column = cr_updated_column(factor, j);
        memmove(column + k, column + k + 1, (size_t)(size - k - 1) * sizeof(cr_real));
    }

    /* The later columns move up and left, and take the lost one in as an update of rank one. */
    for (int j = k + 1; j < size; j++) {
        const cr_real *restrict from = cr_updated_column(factor, j);
        cr_real *restrict to = cr_updated_column(factor, j - 1);
        cr_real share = lost[j], pivot = factor->pivot[j] + weight * share * share;
        cr_real ratio = weight / pivot, gain = ratio * share;
        weight = ratio * factor->pivot[j];
        factor->pivot[j - 1] = pivot;
        for (int i = j + 1; i < size; i++) {
            lost[i] -= share * from[i];
            to[i - 1] = from[i] + gain * lost[i];
        }
    }
    for (int j = 0; j < size; j++) cr_updated_column(factor, j)[size - 1] = 0;
}
