/* Left-looking L D L' on 4 x 4 blocks. On a band it takes time and memory linear in the horizon
 * (Krupa's thesis, Alg. 11 and 12, on the whole KKT matrix), and it serves trees and dense borders
 * too. A diagonal block stores the inverse of its unit triangle, so a solve is nothing but
 * products. */
#include "blocks.h"

static inline void cr_copy_block(const cr_real *from, cr_real *to) {
    for (int k = 0; k < CR_BLOCK; k += CR_LANES) cr_store(to + k, cr_load(from + k));
}

/* Subtract from the gathered column what an earlier one gives it: that one's blocks [from, end),
 * times its pivots and the transpose of block `from`. Returns the masses of the diagonal's terms.
 */
static inline cr_quad cr_update_column(const cr_real *lower, const int *row, int from, int end,
                                       const cr_real *pivot, cr_real *gathered) {
    const cr_real *block = lower + (size_t)CR_BLOCK * from;
    cr_real scaled[CR_BLOCK];
    cr_quad mass = cr_splat(0);
    for (int k = 0; k < CR_LANES; k++) {
        cr_quad own = cr_load(block + CR_LANES * k), column = cr_mul(own, cr_splat(-pivot[k]));
        cr_store(scaled + CR_LANES * k, column);
        mass = cr_add(mass, cr_magnitude(cr_mul(own, column)));
    }
    for (int b = from; b < end; b++, block += CR_BLOCK) {
        cr_real *target = gathered + (size_t)CR_BLOCK * row[b];
        cr_quad sum[CR_LANES];
        for (int c = 0; c < CR_LANES; c++) sum[c] = cr_load(target + CR_LANES * c);
        for (int k = 0; k < CR_LANES; k++) {
            cr_quad column = cr_load(block + CR_LANES * k);
            for (int c = 0; c < CR_LANES; c++)
                sum[c] = cr_fma(column, scaled[CR_LANES * k + c], sum[c]);
        }
        for (int c = 0; c < CR_LANES; c++) cr_store(target + CR_LANES * c, sum[c]);
    }
    return mass;
}

/* Factor the lower triangle of a diagonal block, and leave the inverse of its L there. Each mass
 * gives way to its pivot. */
static inline void cr_invert_block(cr_real *block, cr_real *mass, const cr_real *unit,
                                   cr_real floor, cr_real *inverse_pivot) {
    cr_real l[CR_LANES][CR_LANES];
    for (int c = 0; c < CR_LANES; c++) {
        cr_real *column = block + CR_LANES * c;
        mass[c] = cr_safe_pivot(column[c], mass[c], unit[c], floor);
        inverse_pivot[c] = 1 / mass[c];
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

/* out = block times the inverse of its column's D L'. */
static inline void cr_divide_block(const cr_real *block, const cr_real *inverse,
                                   const cr_real *inverse_pivot, cr_real *out) {
    cr_quad given[CR_LANES];
    for (int c = 0; c < CR_LANES; c++) given[c] = cr_load(block + CR_LANES * c);
    for (int c = 0; c < CR_LANES; c++) {
        cr_quad column = given[c];
        for (int k = 0; k < c; k++) column = cr_fma(given[k], inverse[CR_LANES * k + c], column);
        cr_store(out + CR_LANES * c, cr_mul(column, cr_splat(inverse_pivot[c])));
    }
}

CR_FUNCTION int cr_factor_blocks(const cr_pattern *pattern, cr_ldl *ldl, const cr_real *unit,
                                 cr_real *mass, cr_real *gathered, const cr_call *call) {
    const cr_blocks *blocks = &pattern->blocks;
    const int *start = blocks->start, *row = blocks->row;
    cr_real *lower = ldl->lower, *inverse_pivot = ldl->inverse_pivot + pattern->leaves.count;
    for (int j = 0; j < blocks->columns; j++) {
        cr_real *diagonal = gathered + (size_t)CR_BLOCK * j, *own_mass = mass + CR_LANES * j;
        cr_real *inverse = lower + (size_t)CR_BLOCK * start[j];
        int products = start[j + 1] - start[j];
        for (int b = start[j]; b < start[j + 1]; b++)
            cr_copy_block(lower + (size_t)CR_BLOCK * b, gathered + (size_t)CR_BLOCK * row[b]);
        cr_quad terms = cr_quad_of(inverse[0], inverse[CR_LANES + 1], inverse[2 * CR_LANES + 2],
                                   inverse[3 * CR_LANES + 3]);
        terms = cr_add(cr_magnitude(terms), cr_load(own_mass));
        /* A block that this column lacks is only ever given zeros, and is not read. */
        for (int k = blocks->cross_start[j]; k < blocks->cross_start[j + 1]; k++) {
            int from = blocks->cross_entry[k], earlier = blocks->cross_line[k];
            int end = start[earlier + 1];
            terms = cr_add(terms, cr_update_column(lower, row, from, end, mass + CR_LANES * earlier,
                                                   gathered));
            products += end - from;
        }
        cr_store(own_mass, terms);
        cr_invert_block(diagonal, own_mass, unit + CR_LANES * j, ldl->floor,
                        inverse_pivot + CR_LANES * j);
        for (int b = start[j] + 1; b < start[j + 1]; b++)
            cr_divide_block(gathered + (size_t)CR_BLOCK * row[b], diagonal,
                            inverse_pivot + CR_LANES * j, lower + (size_t)CR_BLOCK * b);
        cr_copy_block(diagonal, inverse);
        cr_real flops = 2 * CR_LANES * CR_BLOCK * (cr_real)products;
        if (cr_interrupted(call->monitor, call->info, flops)) return 0;
    }
    return 1;
}

static inline cr_quad cr_block_times(const cr_real *block, const cr_real x[CR_LANES]) {
    cr_quad even = cr_mul(cr_load(block), cr_splat(x[0]));
    cr_quad odd = cr_mul(cr_load(block + CR_LANES), cr_splat(x[1]));
    return cr_add(cr_fma(cr_load(block + 2 * CR_LANES), x[2], even),
                  cr_fma(cr_load(block + 3 * CR_LANES), x[3], odd));
}

CR_FUNCTION void cr_solve_blocks(const cr_pattern *pattern, const cr_ldl *ldl, cr_real *x) {
    const int *start = pattern->blocks.start, *row = pattern->blocks.row;
    const cr_real *block = ldl->lower, *inverse_pivot = ldl->inverse_pivot + pattern->leaves.count;
    int columns = pattern->blocks.columns;
    for (int j = 0; j < columns; j++) {
        cr_quad own = cr_block_times(block, x + CR_LANES * j);
        cr_real known[CR_LANES];
        cr_store(known, own);
        cr_store(x + CR_LANES * j, cr_mul(own, cr_load(inverse_pivot + CR_LANES * j)));
        block += CR_BLOCK;
        for (int b = start[j] + 1, end = start[j + 1]; b < end; b++, block += CR_BLOCK) {
            cr_real *later = x + CR_LANES * row[b];
            cr_store(later, cr_sub(cr_load(later), cr_block_times(block, known)));
        }
    }
    for (int j = columns - 1; j >= 0; j--) {
        cr_quad sum[CR_LANES];
        for (int c = 0; c < CR_LANES; c++) sum[c] = cr_splat(0);
        for (int b = start[j + 1] - 1, diagonal = start[j]; b > diagonal; b--) {
            cr_quad known = cr_load(x + CR_LANES * row[b]);
            block -= CR_BLOCK;
            for (int c = 0; c < CR_LANES; c++)
                sum[c] = cr_add(sum[c], cr_mul(cr_load(block + CR_LANES * c), known));
        }
        cr_real *own = x + CR_LANES * j;
        cr_quad rest = cr_sub(cr_load(own), cr_lane_sums(sum[0], sum[1], sum[2], sum[3]));
        block -= CR_BLOCK;
        for (int c = 0; c < CR_LANES; c++) sum[c] = cr_mul(cr_load(block + CR_LANES * c), rest);
        cr_store(own, cr_lane_sums(sum[0], sum[1], sum[2], sum[3]));
    }
}
