/* Products with a matrix in panels. */
#include "matrix.h"

CR_FUNCTION void cr_update_matrix(cr_matrix *matrix, const cr_real *theta) {
    const int *entry = matrix->term_entry;
    for (int k = 0; k < matrix->terms; k++) matrix->live[entry[k]] = matrix->fixed[entry[k]];
    for (int k = 0; k < matrix->terms; k++)
        matrix->live[entry[k]] += matrix->term_coefficient[k] * theta[matrix->term_slot[k]];
}

CR_FUNCTION void cr_multiply_from(const cr_matrix *matrix, int first, const cr_real *x,
                                  const cr_real *base, cr_real *out) {
    const cr_real *values = cr_values(matrix);
    const int *start = matrix->start + first, *offset = matrix->offset + first;
    const int *column = matrix->column;
    for (int panel = 0, panels = matrix->panels - first, k = start[0]; panel < panels; panel++) {
        const cr_real *value = values + offset[panel];
        cr_quad even = base ? cr_load(base + CR_LANES * panel) : cr_splat(0), odd = cr_splat(0);
        int end = start[panel + 1];
        for (; k + 2 <= end; k += 2, value += 2 * CR_LANES) {
            even = cr_fma(cr_load(value), x[column[k]], even);
            odd = cr_fma(cr_load(value + CR_LANES), x[column[k + 1]], odd);
        }
        if (k < end) even = cr_fma(cr_load(value), x[column[k++]], even);
        cr_store(out + CR_LANES * panel, cr_add(even, odd));
    }
}

CR_FUNCTION void cr_fold_magnitudes(const cr_matrix *matrix, const cr_real *x, int largest,
                                    cr_real *out) {
    const cr_real *values = cr_values(matrix);
    for (int panel = 0; panel < matrix->panels; panel++) {
        const cr_real *value = values + matrix->offset[panel];
        cr_quad total = cr_load(out + CR_LANES * panel);
        for (int k = matrix->start[panel]; k < matrix->start[panel + 1]; k++, value += CR_LANES) {
            cr_quad term = cr_magnitude(cr_mul(cr_load(value), cr_splat(x[matrix->column[k]])));
            total = largest ? cr_larger(total, term) : cr_add(total, term);
        }
        cr_store(out + CR_LANES * panel, total);
    }
}
