/* Forming, factoring and constraining a dense Hessian. */
#include "hessian.h"

#include "columns.h"
#include "smooth.h"

/* hessian += the Gram matrix of the rows, a panel at a time. `root` holds weights' square roots. */
static void cr_add_gram_by_blas(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                                const cr_real *root, cr_real *hessian) {
    void (*syrk)(const char *, const char *, const int *, const int *, const cr_real *,
                 const cr_real *, const int *, const cr_real *, cr_real *, const int *);
    const cr_real one = 1;
    memcpy(&syrk, &s->blas.syrk, sizeof syrk);
    for (int top = 0; top < f->design.rows; top += CR_PANEL_ROWS) {
        int rows = f->design.rows - top < CR_PANEL_ROWS ? f->design.rows - top : CR_PANEL_ROWS;
        for (int k = 0; k < f->size; k++) {
            const cr_real *from = cr_dense_column(&f->design, cr_listed(f->column, k)) + top;
            cr_real *restrict to = cr_square_column(s->panel, rows, k);
            for (int i = 0; i < rows; i++) to[i] = root[top + i] * from[i];
        }
        syrk("L", "T", &f->size, &rows, &one, s->panel, &rows, &one, hessian, &f->size);
        if (cr_interrupted(call->monitor, call->info, (cr_real)f->size * (cr_real)(f->size * rows)))
            return;
    }
}

/* hessian = the quadratic form, plus the weighted Gram matrix of the rows unless `weight` is null.
 * Each column in turn is scattered into `spread`, which must be zero, and is wiped afterwards. */
static void cr_form_by_columns(const cr_call *call, const cr_smooth *f, const cr_real *weight,
                               cr_real *spread, cr_real *hessian) {
    const int n = f->size;
    const cr_real cost = cr_columns_cost(&f->design, f->column, n);
    for (int k = 0; k < n; k++) {
        cr_real *column = cr_square_column(hessian, n, k);
        int j = cr_listed(f->column, k);
        cr_zero(n - k, column + k);
        if (f->quadratic.rows) {
            cr_column_add(&f->quadratic, j, 1, spread);
            for (int l = k; l < n; l++) column[l] = spread[cr_listed(f->column, l)];
            cr_column_spread(&f->quadratic, j, 0, spread);
        }
        if (!weight || !f->design.rows) continue;
        /* A product with a scattered column costs only the other column's entries. */
        cr_column_spread(&f->design, j, weight, spread);
        for (int l = k; l < n; l++)
            column[l] += cr_column_dot(&f->design, cr_listed(f->column, l), spread);
        cr_column_spread(&f->design, j, 0, spread);
        if (cr_interrupted(call->monitor, call->info, cost)) return;
    }
}

CR_FUNCTION void cr_form_hessian(cr_composite *s, const cr_call *call, const cr_smooth *f,
                                 const cr_real *r, cr_real *hessian) {
    const int by_blas = cr_hessian_by_blas(s);
    cr_real *weight = cr_borrow(&s->scratch, f->design.rows);
    cr_real *spread = cr_borrow(&s->scratch, cr_carried(f));
    cr_loss_curvatures(f, r, weight);
    cr_zero(cr_carried(f), spread);
    cr_form_by_columns(call, f, by_blas ? 0 : weight, spread, hessian);
    if (by_blas) {
        /* syrk has no weights, so each factor of the product takes their square roots. */
        for (int i = 0; i < f->design.rows; i++) weight[i] = cr_sqrt(weight[i]);
        cr_add_gram_by_blas(s, call, f, weight, hessian);
    }
    cr_give_back(&s->scratch, weight);
}

CR_FUNCTION void cr_mirror(int n, cr_real *matrix) {
    for (int strip = 0; strip < n; strip += CR_MIRROR_STRIP)
        for (int l = strip; l < n; l++)
            for (int k = strip; k < strip + CR_MIRROR_STRIP && k < l; k++)
                cr_square_column(matrix, n, l)[k] = cr_square_column(matrix, n, k)[l];
}

CR_FUNCTION int cr_hessian_factor(const cr_blas *blas, int n, cr_real *matrix) {
    if (blas->potrf && n > CR_LAPACK_ORDER) {
        void (*potrf)(const char *, const int *, cr_real *, const int *, int *);
        int failed;
        memcpy(&potrf, &blas->potrf, sizeof potrf);
        potrf("L", &n, matrix, &n, &failed);
        return !failed;
    }

    /* Left-looking Cholesky: each column takes its updates from the finished ones. */
    for (int k = 0; k < n; k++) {
        cr_real *column = cr_square_column(matrix, n, k);
        for (int l = 0; l < k; l++) {
            const cr_real *done = cr_square_column(matrix, n, l);
            cr_axpy(n - k, -done[k], done + k, column + k);
        }
        if (!(column[k] > 0)) return 0;
        cr_real inverse = 1 / cr_sqrt(column[k]);
        for (int i = k; i < n; i++) column[i] *= inverse;
    }
    return 1;
}

CR_FUNCTION void cr_hessian_solve(int n, cr_real *factor, cr_real *x) {
    for (int k = 0; k < n; k++) {
        const cr_real *column = cr_square_column(factor, n, k);
        x[k] /= column[k];
        cr_axpy(n - k - 1, -x[k], column + k + 1, x + k + 1);
    }
    for (int k = n - 1; k >= 0; k--) {
        const cr_real *column = cr_square_column(factor, n, k);
        x[k] = (x[k] - cr_dot(n - k - 1, column + k + 1, x + k + 1)) / column[k];
    }
}

CR_FUNCTION void cr_hessian_constrain(int n, cr_real *factor, cr_real *restrict normal) {
    cr_real size = cr_norm_inf(n, normal);
    if (!(size > 0)) return;
    for (int k = 0; k < n; k++) normal[k] = normal[k] / size * CR_CONSTRAINT_WEIGHT;

    /* A Givens rotation folds each entry of the normal into a column of the factor. */
    for (int k = 0; k < n; k++) {
        cr_real *restrict column = cr_square_column(factor, n, k);
        if (normal[k] == 0) continue;
        cr_real length = cr_sqrt(column[k] * column[k] + normal[k] * normal[k]);
        cr_real cosine = column[k] / length, sine = normal[k] / length;
        for (int i = k; i < n; i++) {
            cr_real held = column[i];
            column[i] = cosine * held + sine * normal[i];
            normal[i] = cosine * normal[i] - sine * held;
        }
    }
}
