/* The smooth part: its value, gradient and curvature, all from what a point carries. */
#ifndef CR_COMPOSITE_SMOOTH_H
#define CR_COMPOSITE_SMOOTH_H

#include "composite.h"

/* How many entries a point carries after its variables. */
static inline int cr_carried(const cr_smooth *f) { return f->design.rows + f->quadratic.rows; }

/* Whether the caller computes a part, so that its entries and its Hessian are unknown. */
static inline int cr_is_opaque(const cr_composite *s) {
    return s->host.design || s->host.gradient || s->host.prox;
}

/* log(1 + exp(r)), without overflow. */
static inline cr_real cr_softplus(cr_real r) {
    return cr_max(r, 0) + CR_MATH(log1p)(cr_exp(-cr_abs(r)));
}

/* Have the host compute something. If it fails, the solve stops. */
CR_FUNCTION void cr_ask(const cr_host *host, const cr_call *call, cr_request request,
                        const cr_real *in, int in_size, cr_real *out, int out_size);

/* The derivative of each row's loss. */
CR_FUNCTION void cr_loss_slopes(const cr_smooth *f, const cr_real *r, cr_real *slope);

/* The second derivative of each row's loss; its upper bound if r is null. */
CR_FUNCTION void cr_loss_curvatures(const cr_smooth *f, const cr_real *r, cr_real *curvature);

/* Whether the Hessian is the same everywhere. */
static inline int cr_is_quadratic(const cr_smooth *f) { return !f->logistic && !f->huber; }

/* Fill in what a point carries. */
CR_FUNCTION void cr_carry(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                          cr_real *point);

/* Leaves the rows' slopes in s->slopes. */
CR_FUNCTION void cr_smooth_gradient(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                                    const cr_real *point, cr_real *gradient);

/* The value at a point, from what it carries. */
CR_FUNCTION cr_real cr_smooth_value(const cr_composite *s, const cr_call *call, const cr_smooth *f,
                                    const cr_real *point);

/* f(a) - f(b), with the digits that the values of a quadratic form lose far from the origin. */
CR_FUNCTION cr_real cr_smooth_descent(const cr_smooth *f, const cr_real *a, const cr_real *b);

/* <gradient(b) - gradient(a), b - a> without a product. s->slopes and `gradient` are a's. */
CR_FUNCTION cr_real cr_smooth_bend(cr_composite *s, const cr_call *call, const cr_smooth *f,
                                   const cr_real *a, const cr_real *gradient, const cr_real *b);

/* The largest curvature near `point` in the metric `shape`, from below, by the power method. */
CR_FUNCTION cr_real cr_largest_curvature(cr_composite *s, const cr_call *call, const cr_smooth *f,
                                         const cr_real *point, const cr_real *shape, int steps);

#endif
