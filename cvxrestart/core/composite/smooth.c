/* Least squares, Huber and logistic losses, and a quadratic form. */
#include "smooth.h"

#include "columns.h"

/* 1 / (1 + exp(-r)), without overflow. */
static inline cr_real cr_sigmoid(cr_real r) {
    cr_real small = cr_exp(-cr_abs(r));
    return (r > 0 ? 1 : small) / (1 + small);
}

CR_FUNCTION void cr_ask(const cr_host *host, const cr_call *call, cr_request request,
                        const cr_real *in, int in_size, cr_real *out, int out_size) {
    cr_serve serve;
    memcpy(&serve, &host->serve, sizeof serve);
    if (serve(host->context, request, in, in_size, out, out_size)) call->monitor->stopped = 1;
}

CR_FUNCTION void cr_loss_slopes(const cr_smooth *f, const cr_real *r, cr_real *slope) {
    int i = 0;
    for (; i < f->logistic; i++) slope[i] = f->weight[i] * cr_sigmoid(r[i]);
    for (; i < f->logistic + f->huber; i++) {
        cr_real threshold = f->threshold[i - f->logistic];
        slope[i] = cr_clip(f->weight[i] * r[i], -threshold, threshold);
    }
    for (; i < f->design.rows; i++) slope[i] = f->weight[i] * r[i];
}

CR_FUNCTION void cr_loss_curvatures(const cr_smooth *f, const cr_real *r, cr_real *curvature) {
    cr_copy(f->design.rows, f->weight, curvature);
    for (int i = 0; i < f->logistic; i++) {
        /* Of the two probabilities, the smaller keeps its digits. */
        cr_real small = cr_sigmoid(r ? -cr_abs(r[i]) : 0);
        curvature[i] *= small * (1 - small);
    }
    if (!r) return;

    /* A Huber loss is linear past its threshold. */
    for (int i = f->logistic; i < f->logistic + f->huber; i++)
        if (f->weight[i] * cr_abs(r[i]) > f->threshold[i - f->logistic]) curvature[i] = 0;
}

/* Add to `carried` what x contributes. */
static void cr_add_carried(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                           const cr_real *x, cr_real *carried) {
    if (s->host.design) cr_ask(&s->host, call, CR_ASK_PRODUCT, x, f->size, carried, f->design.rows);
    else cr_columns_product(&s->blas, &f->design, f->column, f->size, x, carried);
    cr_columns_product(&s->blas, &f->quadratic, f->column, f->size, x, carried + f->design.rows);
}

CR_FUNCTION void cr_carry(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                          cr_real *point) {
    if (f->offset) cr_copy(cr_carried(f), f->offset, point + f->size);
    else cr_zero(cr_carried(f), point + f->size);
    cr_add_carried(s, call, f, point, point + f->size);
}

/* gradient += design' slopes + (quadratic x), the latter as `carried` holds it. */
static void cr_pull_back(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                         const cr_real *slopes, const cr_real *carried, cr_real *gradient) {
    if (s->host.design)
        cr_ask(&s->host, call, CR_ASK_ADJOINT, slopes, f->design.rows, gradient, f->size);
    else cr_columns_adjoint(&s->blas, &f->design, f->column, f->size, slopes, gradient);
    if (f->quadratic.rows)
        for (int k = 0; k < f->size; k++)
            gradient[k] += carried[f->design.rows + cr_listed(f->column, k)];
}

CR_FUNCTION void cr_smooth_gradient(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                                    const cr_real *point, cr_real *gradient) {
    for (int k = 0; k < f->size; k++) gradient[k] = f->linear[cr_listed(f->column, k)];
    cr_loss_slopes(f, point + f->size, s->slopes);
    cr_pull_back(s, call, f, s->slopes, point + f->size, gradient);
    if (s->host.gradient)
        cr_ask(&s->host, call, CR_ASK_GRADIENT, point, f->size, gradient, f->size);
}

/* The sum of the rows' losses. */
static cr_real cr_loss_value(const cr_smooth *f, const cr_real *r) {
    const int rows = f->design.rows, squares = f->logistic + f->huber;
    cr_real value = 0;
    for (int i = 0; i < f->logistic; i++) value += f->weight[i] * cr_softplus(r[i]);
    for (int i = f->logistic; i < squares; i++) {
        cr_real size = cr_abs(r[i]);
        /* With the slope at r, one formula serves both pieces of a Huber loss. */
        cr_real slope = cr_min(f->weight[i] * size, f->threshold[i - f->logistic]);
        if (slope > 0) value += slope * (size - slope / f->weight[i] / 2);
    }
    if (rows > squares)
        value += cr_weighted_squares(rows - squares, f->weight + squares, r + squares) / 2;
    return value;
}

CR_FUNCTION cr_real cr_smooth_value(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                                    const cr_real *point) {
    const int rows = f->design.rows;
    const cr_real *r = point + f->size;
    cr_real value = cr_loss_value(f, r);
    for (int k = 0; k < f->size; k++) {
        int j = cr_listed(f->column, k);
        /* Held variables are in `offset`, and their cross term counts in full. */
        cr_real held = f->quadratic.rows && f->offset ? f->offset[rows + j] : 0;
        value += point[k] * (f->linear[j] + (f->quadratic.rows ? (r[rows + j] + held) / 2 : 0));
    }
    if (s->host.gradient) cr_ask(&s->host, call, CR_ASK_VALUE, point, f->size, &value, 1);
    return value + f->constant;
}

CR_FUNCTION cr_real cr_smooth_descent(const cr_smooth *f, const cr_real *a, const cr_real *b) {
    const int n = f->size;
    cr_real descent = cr_loss_value(f, a + n) - cr_loss_value(f, b + n);
    for (int k = 0; k < n; k++) {
        const int j = cr_listed(f->column, k), at = n + f->design.rows + j;
        descent += (a[k] - b[k]) * (f->linear[j] + (f->quadratic.rows ? (a[at] + b[at]) / 2 : 0));
    }
    return descent;
}

CR_FUNCTION cr_real cr_smooth_bend(cr_composite *s, const cr_call *call, const cr_smooth *f,
                                   const cr_real *a, const cr_real *gradient, const cr_real *b) {
    const int n = f->size, rows = f->design.rows;
    cr_real *change = cr_borrow(&s->scratch, s->host.gradient ? n : rows);
    if (s->host.gradient) {
        /* The caller's function carries nothing, so it costs another gradient. */
        cr_smooth_gradient(s, call, f, b, change);
        cr_axpy(n, -1, gradient, change);
        const cr_real bend = cr_dot_difference(n, change, b, a);
        cr_give_back(&s->scratch, change);
        return bend;
    }

    /* The change of each row's slope; for squares, without subtracting two large slopes. */
    if (cr_is_quadratic(f)) {
        for (int i = 0; i < rows; i++) change[i] = f->weight[i] * (b[n + i] - a[n + i]);
    } else {
        cr_loss_slopes(f, b + n, change);
        cr_axpy(rows, -1, s->slopes, change);
    }
    cr_real bend = cr_dot_difference(rows, change, b + n, a + n);
    cr_give_back(&s->scratch, change);

    /* The quadratic form's gradient is what the points carry after their rows. */
    for (int k = 0; f->quadratic.rows && k < n; k++) {
        int at = n + rows + cr_listed(f->column, k);
        bend += (b[k] - a[k]) * (b[at] - a[at]);
    }
    return bend;
}

/* The same one every time, with entries of about sqrt(shape). */
static void cr_random_direction(int n, const cr_real *shape, cr_real *direction) {
    unsigned seed = 1;
    for (int k = 0; k < n; k++) {
        seed = seed * 1664525u + 1013904223u; /* a linear congruential generator */
        direction[k] =
            cr_sqrt(shape[k]) * ((cr_real)(seed >> 16 & 0xffff) / 65536 - CR_POWER_START_SHIFT);
    }
}

CR_FUNCTION cr_real cr_largest_curvature(cr_composite *s, const cr_call *call, const cr_smooth *f,
                                         const cr_real *point, const cr_real *shape, int steps) {
    const int n = f->size;
    cr_real *v = cr_borrow(&s->scratch, n + cr_carried(f));
    cr_real *image = cr_borrow(&s->scratch, n);
    cr_real *row_curvature = cr_borrow(&s->scratch, f->design.rows);
    cr_real largest = 0;
    cr_real reach = cr_sqrt(CR_EPSILON) * cr_max(1, cr_norm_inf(n, point));
    int longer_probes = 0;
    cr_random_direction(n, shape, image);
    cr_loss_curvatures(f, 0, row_curvature);
    for (int step = 0; step < steps + longer_probes; step++) {
        cr_real length = 0, energy = 0;
        for (int k = 0; k < n; k++) v[k] = image[k] / shape[k];
        cr_real size = cr_norm_inf(n, v);
        if (!(size > 0)) break;
        for (int k = 0; k < n; k++) {
            v[k] /= size;
            length += shape[k] * v[k] * v[k];
        }
        /* image = Hessian v. For the data, that is a product, the weights, and the adjoint. */
        cr_zero(cr_carried(f), v + n);
        cr_zero(n, image);
        cr_add_carried(s, call, f, v, v + n);
        for (int i = 0; i < f->design.rows; i++) v[n + i] *= row_curvature[i];
        if (s->host.gradient) {
            /* For the caller's function it is a difference of gradients, which it adds up. */
            cr_ask(&s->host, call, CR_ASK_GRADIENT, point, n, image, n);
            cr_real rounding = CR_SUM_ROUNDING * cr_norm_inf(n, image);
            for (int k = 0; k < n; k++) {
                image[k] = -image[k];
                v[k] = point[k] + reach * v[k];
            }
            cr_ask(&s->host, call, CR_ASK_GRADIENT, v, n, image, n);
            if (cr_norm_inf(n, image) < rounding && longer_probes < CR_LONGER_PROBES) {
                longer_probes++;
                reach *= CR_PROBE_GROWTH;
                cr_random_direction(n, shape, image);

                continue;
            }
            for (int k = 0; k < n; k++) image[k] /= reach;
        }
        cr_pull_back(s, call, f, v + n, v + n, image);
        for (int k = 0; k < n; k++) energy += image[k] * (image[k] / shape[k]);
        largest = cr_sqrt(energy / length);
    }
    cr_give_back(&s->scratch, v);
    return largest;
}
