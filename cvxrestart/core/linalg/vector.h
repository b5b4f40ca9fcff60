/* Four reals at a time, and the dense vector kernels built on them. */
#ifndef CR_VECTOR_H
#define CR_VECTOR_H

#include "../base.h"

#define CR_LANES 4
#ifdef __OPTIMIZE_SIZE__
#define CR_PREFERS_SPEED 0
#else
#define CR_PREFERS_SPEED 1
#endif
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
/* Without vectors a quad must live in four registers, so these have no loop and are never called.
 */
typedef struct cr_quad cr_quad;
struct cr_quad {
    cr_real a, b, c, d;
};
CR_LEAF cr_quad cr_quad_of(cr_real a, cr_real b, cr_real c, cr_real d) {
    cr_quad out = {a, b, c, d};
    return out;
}
CR_LEAF cr_quad cr_load(const cr_real *from) {
    return cr_quad_of(from[0], from[1], from[2], from[3]);
}
CR_LEAF void cr_store(cr_real *to, cr_quad x) {
    to[0] = x.a;
    to[1] = x.b;
    to[2] = x.c;
    to[3] = x.d;
}
CR_LEAF cr_quad cr_splat(cr_real a) { return cr_quad_of(a, a, a, a); }
CR_LEAF cr_quad cr_add(cr_quad x, cr_quad y) {
    return cr_quad_of(x.a + y.a, x.b + y.b, x.c + y.c, x.d + y.d);
}
CR_LEAF cr_quad cr_sub(cr_quad x, cr_quad y) {
    return cr_quad_of(x.a - y.a, x.b - y.b, x.c - y.c, x.d - y.d);
}
CR_LEAF cr_quad cr_mul(cr_quad x, cr_quad y) {
    return cr_quad_of(x.a * y.a, x.b * y.b, x.c * y.c, x.d * y.d);
}
CR_LEAF cr_quad cr_div(cr_quad x, cr_quad y) {
    return cr_quad_of(x.a / y.a, x.b / y.b, x.c / y.c, x.d / y.d);
}
CR_LEAF cr_quad cr_larger(cr_quad x, cr_quad y) {
    return cr_quad_of(cr_max(x.a, y.a), cr_max(x.b, y.b), cr_max(x.c, y.c), cr_max(x.d, y.d));
}
CR_LEAF cr_quad cr_magnitude(cr_quad x) {
    return cr_quad_of(cr_abs(x.a), cr_abs(x.b), cr_abs(x.c), cr_abs(x.d));
}
CR_LEAF cr_real cr_lane(cr_quad x, int lane) {
    return lane == 0 ? x.a : lane == 1 ? x.b : lane == 2 ? x.c : x.d;
}
CR_LEAF int cr_any_positive(cr_quad x) { return x.a > 0 || x.b > 0 || x.c > 0 || x.d > 0; }
CR_LEAF cr_quad cr_lane_sums(cr_quad p, cr_quad q, cr_quad r, cr_quad s) {
    return cr_quad_of((p.a + p.b) + (p.c + p.d), (q.a + q.b) + (q.c + q.d),
                      (r.a + r.b) + (r.c + r.d), (s.a + s.b) + (s.c + s.d));
}
#endif

/* sum + a * b */
CR_LEAF cr_quad cr_fma(cr_quad a, cr_real b, cr_quad sum) {
    return cr_add(sum, cr_mul(a, cr_splat(b)));
}
CR_LEAF cr_real cr_lane_sum(cr_quad a) {
    return (cr_lane(a, 0) + cr_lane(a, 2)) + (cr_lane(a, 1) + cr_lane(a, 3));
}
CR_LEAF cr_real cr_lane_max(cr_quad a) {
    return cr_max(cr_max(cr_lane(a, 0), cr_lane(a, 2)), cr_max(cr_lane(a, 1), cr_lane(a, 3)));
}

static inline void cr_copy(int n, const cr_real *from, cr_real *to) {
    memcpy(to, from, (size_t)n * sizeof(cr_real));
}
static inline void cr_zero(int n, cr_real *x) { memset(x, 0, (size_t)n * sizeof(cr_real)); }

#if CR_PREFERS_SPEED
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

static inline cr_real cr_add_dot(cr_real sum, int n, const cr_real *a, const cr_real *b) {
    return sum + cr_dot(n, a, b);
}

/* y += factor * x */
static inline void cr_axpy(int n, cr_real factor, const cr_real *restrict x, cr_real *restrict y) {
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}
#else
/* A scalar processor pays for each turn of a loop, and compilers do not unroll for size. */
CR_LEAF cr_real cr_add_dot(cr_real sum, int n, const cr_real *a, const cr_real *b) {
    const cr_real *const whole = a + (n & -CR_LANES);
    if (a != whole) {
        do {
            sum += a[0] * b[0];
            sum += a[1] * b[1];
            sum += a[2] * b[2];
            sum += a[3] * b[3];
            a += CR_LANES;
            b += CR_LANES;
        } while (a != whole);
    }
    if (n & 2) {
        sum += *a++ * *b++;
        sum += *a++ * *b++;
    }
    return n & 1 ? sum + *a * *b : sum;
}

static inline cr_real cr_dot(int n, const cr_real *a, const cr_real *b) {
    return cr_add_dot(0, n, a, b);
}

static inline void cr_axpy(int n, cr_real factor, const cr_real *restrict x, cr_real *restrict y) {
    for (; n >= CR_LANES; n -= CR_LANES, x += CR_LANES, y += CR_LANES)
        cr_store(y, cr_fma(cr_load(x), factor, cr_load(y)));
    while (n-- > 0) *y++ += factor * *x++;
}
#endif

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
    for (; CR_PREFERS_SPEED && i + 4 <= n; i += 4) {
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
