/* The stage kernels: a block-banded L D L' with a border, in time and memory linear in the horizon
 * (Krupa's thesis, Alg. 11 and 12, on the whole KKT matrix). A diagonal block stores the inverse
 * of its unit triangle, so a solve is nothing but products. */
#include "banded.h"

#define CR_BLOCK (CR_LANES * CR_LANES)

/* Block row i, shifted so that scalar column k is at 4 k; `first` is its first block column. */
static inline long long cr_block_row(const cr_pattern *pattern, int i, int *first) {
    *first = i + 1 - (pattern->start[i + 1] - pattern->start[i]);
    return (long long)CR_BLOCK * (pattern->start[i] - *first);
}

/* sum = block - left right', over `blocks` blocks. */
static inline void cr_block_update(const cr_real *block, const cr_real *left, const cr_real *right,
                                   int blocks, cr_quad sum[CR_LANES]) {
    cr_quad even[CR_LANES], odd[CR_LANES];
    for (int c = 0; c < CR_LANES; c++) even[c] = odd[c] = cr_splat(0);
    for (int k = 0; k < CR_BLOCK * blocks; k += 2 * CR_LANES) {
        cr_quad a = cr_load(left + k), b = cr_load(left + k + CR_LANES);
        for (int c = 0; c < CR_LANES; c++) {
            even[c] = cr_fma(a, right[k + c], even[c]);
            odd[c] = cr_fma(b, right[k + CR_LANES + c], odd[c]);
        }
    }
    for (int c = 0; c < CR_LANES; c++)
        sum[c] = cr_sub(cr_load(block + CR_LANES * c), cr_add(even[c], odd[c]));
}

/* Factor the lower triangle of a diagonal block, and leave the inverse of its L there. */
static inline void cr_invert_block(cr_real *block, cr_real *mass, const cr_real *unit,
                                   cr_real floor, cr_real *inverse_pivot) {
    cr_real l[CR_LANES][CR_LANES];
    for (int c = 0; c < CR_LANES; c++) {
        cr_real *column = block + CR_LANES * c;
        inverse_pivot[c] = 1 / cr_safe_pivot(column[c], mass[c], unit[c], floor);
        for (int r = c + 1; r < CR_LANES; r++) {
            l[r][c] = column[r] * inverse_pivot[c];
            mass[r] += cr_abs(l[r][c] * column[r]);
            for (int below = r; below < CR_LANES; below++)
                block[CR_LANES * r + below] -= l[r][c] * column[below];
        }
    }
    for (int c = 0; c < CR_LANES; c++) {
        cr_real *column = block + CR_LANES * c;
        for (int r = 0; r < CR_LANES; r++) {
            column[r] = r == c;
            for (int k = c; k < r; k++) column[r] -= l[r][k] * column[k];
        }
    }
}

CR_FUNCTION int cr_banded_factor(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                 cr_real *scaled, const cr_call *call) {
    int rows = pattern->size / CR_LANES;
    cr_real *lower = ldl->lower, flops = pattern->factor_flops / (cr_real)rows;
    for (int i = 0; i < rows; i++) {
        int first, other_first;
        long long row = cr_block_row(pattern, i, &first);
        cr_quad sum[CR_LANES], mass = cr_splat(0);
        for (int j = first; j < i; j++) { /* `scaled` is this row of L D, from `first` on */
            long long other = cr_block_row(pattern, j, &other_first);
            int from = first > other_first ? first : other_first;
            cr_real *block = lower + (row + (long long)CR_BLOCK * j);
            const cr_real *inverse = lower + (other + (long long)CR_BLOCK * j);
            cr_block_update(block, scaled + CR_BLOCK * (from - first),
                            lower + (other + (long long)CR_BLOCK * from), j - from, sum);
            for (int c = 0; c < CR_LANES; c++) {
                cr_quad column = sum[c], entry;
                for (int k = 0; k < c; k++)
                    column = cr_fma(sum[k], inverse[CR_LANES * k + c], column);
                entry = cr_mul(column, cr_splat(ldl->inverse_pivot[CR_LANES * j + c]));
                cr_store(scaled + CR_BLOCK * (j - first) + CR_LANES * c, column);
                cr_store(block + CR_LANES * c, entry);
                mass = cr_add(mass, cr_magnitude(cr_mul(column, entry)));
            }
        }
        cr_real *diagonal = lower + (row + (long long)CR_BLOCK * i), masses[CR_LANES];
        cr_block_update(diagonal, scaled, diagonal - CR_BLOCK * (i - first), i - first, sum);
        for (int c = 0; c < CR_LANES; c++) {
            masses[c] = cr_lane(mass, c) + cr_abs(diagonal[(CR_LANES + 1) * c]);
            cr_store(diagonal + CR_LANES * c, sum[c]);
        }
        cr_invert_block(diagonal, masses, unit + CR_LANES * i, ldl->floor,
                        ldl->inverse_pivot + CR_LANES * i);
        if (cr_interrupted(call->monitor, call->info, flops)) return 0;
    }
    return 1;
}

CR_FUNCTION void cr_banded_solve(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
    int rows = pattern->size / CR_LANES;
    const cr_real *block = ldl->lower;
    const int *start = pattern->start;
    cr_quad sum[CR_LANES];
    for (int i = 0; i < rows; i++, block += CR_BLOCK) {
        cr_real *own = x + CR_LANES * i;
        const cr_real *known = own - CR_LANES * (start[i + 1] - start[i] - 1);
        for (int c = 0; c < CR_LANES; c++) sum[c] = cr_splat(0);
        for (; known < own; known += CR_LANES, block += CR_BLOCK)
            for (int c = 0; c < CR_LANES; c++)
                sum[c] = cr_fma(cr_load(block + CR_LANES * c), known[c], sum[c]);
        cr_quad rest = cr_sub(cr_load(own), cr_add(cr_add(sum[0], sum[1]), cr_add(sum[2], sum[3])));
        for (int c = 0; c < CR_LANES; c++)
            sum[c] = cr_mul(cr_load(block + CR_LANES * c), cr_splat(cr_lane(rest, c)));
        cr_store(own, cr_add(cr_add(sum[0], sum[1]), cr_add(sum[2], sum[3])));
    }
    for (int j = rows - 1; j >= 0; j--) {
        cr_real *own = x + CR_LANES * j;
        for (int c = 0; c < CR_LANES; c++) sum[c] = cr_splat(0);
        for (int k = pattern->cross_start[j + 1] - 1; k >= pattern->cross_start[j]; k--) {
            cr_quad known = cr_load(x + CR_LANES * pattern->cross_line[k]);
            block = ldl->lower + (long long)CR_BLOCK * pattern->cross_entry[k];
            for (int c = 0; c < CR_LANES; c++)
                sum[c] = cr_add(sum[c], cr_mul(cr_load(block + CR_LANES * c), known));
        }
        cr_quad rest = cr_sub(cr_mul(cr_load(own), cr_load(ldl->inverse_pivot + CR_LANES * j)),
                              cr_lane_sums(sum[0], sum[1], sum[2], sum[3]));
        block = ldl->lower + (long long)CR_BLOCK * (start[j + 1] - 1);
        for (int c = 0; c < CR_LANES; c++) sum[c] = cr_mul(cr_load(block + CR_LANES * c), rest);
        cr_store(own, cr_lane_sums(sum[0], sum[1], sum[2], sum[3]));
    }
}
