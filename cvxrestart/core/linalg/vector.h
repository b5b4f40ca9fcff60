/* Four reals at a time, and the dense vector kernels built on them. */
#ifndef CR_VECTOR_H
#define CR_VECTOR_H

#include "../base.h"

#define CR_LANES 4
#define CR_PAD(count) (((count) + CR_LANES - 1) / CR_LANES * CR_LANES)

#ifdef CR_SIMD
typedef cr_real cr_quad __attribute__((vector_size(4 * sizeof(cr_real)), aligned(8), may_alias));
typedef long long cr_quad_bits __attribute__((vector_size(4 * sizeof(cr_real))));
static inline cr_quad cr_load(const cr_real *from) { return *(const cr_quad *)from; }
static inline void cr_store(cr_real *to, cr_quad a) { *(cr_quad *)to = a; }
static inline cr_quad cr_splat(cr_real a) { return (cr_quad){a, a, a, a}; }
static inline cr_quad cr_quad_of(cr_real a, cr_real b, cr_real c, cr_real d) {
    return (cr_quad){a, b, c, d};
}
static inline cr_quad cr_add(cr_quad a, cr_quad b) { return a + b; }
static inline cr_quad cr_sub(cr_quad a, cr_quad b) { return a - b; }
static inline cr_quad cr_mul(cr_quad a, cr_quad b) { return a * b; }
static inline cr_quad cr_div(cr_quad a, cr_quad b) { return a / b; }
static inline cr_quad cr_larger(cr_quad a, cr_quad b) { return __builtin_ia32_maxpd256(a, b); }
static inline cr_quad cr_magnitude(cr_quad a) {
    return (cr_quad)((cr_quad_bits)a & ~(cr_quad_bits)cr_splat(-0.0));
}
static inline cr_real cr_lane(cr_quad a, int lane) { return a[lane]; }
static inline int cr_any_positive(cr_quad a) {
    return __builtin_ia32_movmskpd256((cr_quad)(a > cr_splat(0)));
}
/* The sums of the lanes of four quads. */
static inline cr_quad cr_lane_sums(cr_quad a, cr_quad b, cr_quad c, cr_quad d) {
    cr_quad ab = (cr_quad){a[0], b[0], a[2], b[2]} + (cr_quad){a[1], b[1], a[3], b[3]};
    cr_quad cd = (cr_quad){c[0], d[0], c[2], d[2]} + (cr_quad){c[1], d[1], c[3], d[3]};
    return (cr_quad){ab[0], ab[1], cd[0], cd[1]} + (cr_quad){ab[2], ab[3], cd[2], cd[3]};
}
#else
typedef struct cr_quad cr_quad;
struct cr_quad {
    cr_real lane[CR_LANES];
};
#define CR_EACH_LANE(value)                                 \
    cr_quad out;                                            \
    for (int i = 0; i < CR_LANES; i++) out.lane[i] = value; \
    return out
static inline cr_quad cr_load(const cr_real *from) { CR_EACH_LANE(from[i]); }
static inline void cr_store(cr_real *to, cr_quad a) {
    for (int i = 0; i < CR_LANES; i++) to[i] = a.lane[i];
}
static inline cr_quad cr_splat(cr_real a) { CR_EACH_LANE(a); }
static inline cr_quad cr_quad_of(cr_real a, cr_real b, cr_real c, cr_real d) {
    cr_quad out = {{a, b, c, d}};
    return out;
}
static inline cr_quad cr_add(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] + b.lane[i]); }
static inline cr_quad cr_sub(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] - b.lane[i]); }
static inline cr_quad cr_mul(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] * b.lane[i]); }
static inline cr_quad cr_div(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] / b.lane[i]); }
static inline cr_quad cr_larger(cr_quad a, cr_quad b) {
    CR_EACH_LANE(cr_max(a.lane[i], b.lane[i]));
}
static inline cr_quad cr_magnitude(cr_quad a) { CR_EACH_LANE(cr_abs(a.lane[i])); }
static inline cr_real cr_lane(cr_quad a, int lane) { return a.lane[lane]; }
static inline int cr_any_positive(cr_quad a) {
    return a.lane[0] > 0 || a.lane[1] > 0 || a.lane[2] > 0 || a.lane[3] > 0;
}
static inline cr_quad cr_lane_sums(cr_quad a, cr_quad b, cr_quad c, cr_quad d) {
    const cr_real *part[CR_LANES] = {a.lane, b.lane, c.lane, d.lane};
    CR_EACH_LANE((part[i][0] + part[i][1]) + (part[i][2] + part[i][3]));
}
#endif

/* sum + a * b */
static inline cr_quad cr_fma(cr_quad a, cr_real b, cr_quad sum) {
    return cr_add(sum, cr_mul(a, cr_splat(b)));
}
static inline cr_real cr_lane_sum(cr_quad a) {
    return (cr_lane(a, 0) + cr_lane(a, 2)) + (cr_lane(a, 1) + cr_lane(a, 3));
}
static inline cr_real cr_lane_max(cr_quad a) {
    return cr_max(cr_max(cr_lane(a, 0), cr_lane(a, 2)), cr_max(cr_lane(a, 1), cr_lane(a, 3)));
}

static inline void cr_copy(int n, const cr_real *from, cr_real *to) {
    memcpy(to, from, (size_t)n * sizeof(cr_real));
}
static inline void cr_zero(int n, cr_real *x) { memset(x, 0, (size_t)n * sizeof(cr_real)); }

static inline cr_real cr_dot(int n, const cr_real *a, const cr_real *b) {
    cr_quad even = cr_splat(0), odd = cr_splat(0);
    cr_real rest = 0;
    int i = 0;
    for (; i + 8 <= n; i += 8) {
        even = cr_add(even, cr_mul(cr_load(a + i), cr_load(b + i)));
        odd = cr_add(odd, cr_mul(cr_load(a + i + 4), cr_load(b + i + 4)));
    }
    if (i + 4 <= n) {
        even = cr_add(even, cr_mul(cr_load(a + i), cr_load(b + i)));
        i += 4;
    }
    for (; i < n; i++) rest += a[i] * b[i];
    return rest + cr_lane_sum(cr_add(even, odd));
}

/* <direction, a - b> */
static inline cr_real cr_dot_difference(int n, const cr_real *direction, const cr_real *a,
                                        const cr_real *b) {
    cr_quad sum = cr_splat(0);
    cr_real rest = 0;
    int i = 0;
    for (; i + 4 <= n; i += 4)
        sum = cr_add(sum, cr_mul(cr_load(direction + i), cr_sub(cr_load(a + i), cr_load(b + i))));
    for (; i < n; i++) rest += direction[i] * (a[i] - b[i]);
    return rest + cr_lane_sum(sum);
}

/* y += factor * x */
static inline void cr_axpy(int n, cr_real factor, const cr_real *restrict x, cr_real *restrict y) {
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}

/* x += fraction * (target - x) */
static inline void cr_approach(int n, cr_real fraction, const cr_real *restrict target,
                               cr_real *restrict x) {
    if (fraction == 1) cr_copy(n, target, x);
    else
        for (int i = 0; i < n; i++) x[i] += fraction * (target[i] - x[i]);
}

/* out += the sum of factor[k] times the column that starts at columns + stride * which[k]. */
static inline void cr_add_columns(int n, const cr_real *columns, size_t stride, int count,
                                  const int *which, const cr_real *factor, cr_real *restrict out) {
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        const cr_real *a = columns + stride * which[k], *b = columns + stride * which[k + 1];
        const cr_real *c = columns + stride * which[k + 2], *d = columns + stride * which[k + 3];
        cr_real fa = factor[k], fb = factor[k + 1], fc = factor[k + 2], fd = factor[k + 3];
        for (int i = 0; i < n; i++) out[i] = out[i] + fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i];
    }
    for (; k < count; k++) cr_axpy(n, factor[k], columns + stride * which[k], out);
}

/* The largest |x * scale|, over a padded length. NaN if any product is not finite. */
static inline cr_real cr_scaled_norm(int n, const cr_real *x, const cr_real *scale) {
    cr_quad largest = cr_splat(0), sum = cr_splat(0);
    for (int i = 0; i < n; i += CR_LANES) {
        cr_quad product = cr_mul(cr_load(x + i), cr_load(scale + i));
        largest = cr_larger(largest, cr_magnitude(product));
        sum = cr_add(sum, product);
    }
    return cr_lane_max(largest) + 0 * cr_lane_sum(sum);
}

static inline cr_real cr_norm(int n, const cr_real *x) { return cr_sqrt(cr_dot(n, x, x)); }

/* The largest magnitude. NaN if any entry is not finite. */
static inline cr_real cr_norm_inf(int n, const cr_real *x) {
    cr_quad largest = cr_splat(0), sum = cr_splat(0);
    cr_real rest = 0, poison = 0;
    int i = 0;
    for (; i + 4 <= n; i += 4) {
        largest = cr_larger(largest, cr_magnitude(cr_load(x + i)));
        sum = cr_add(sum, cr_load(x + i));
    }
    for (; i < n; i++) {
        rest = cr_max(rest, cr_abs(x[i]));
        poison += x[i];
    }
    return cr_max(rest, cr_lane_max(largest)) + 0 * (poison + cr_lane_sum(sum));
}

#endif
