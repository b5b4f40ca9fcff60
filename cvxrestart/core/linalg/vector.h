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
static inline cr_quad cr_add(cr_quad a, cr_quad b) { return a + b; }
static inline cr_quad cr_sub(cr_quad a, cr_quad b) { return a - b; }
static inline cr_quad cr_mul(cr_quad a, cr_quad b) { return a * b; }
static inline cr_quad cr_larger(cr_quad a, cr_quad b) { return __builtin_ia32_maxpd256(a, b); }
static inline cr_quad cr_magnitude(cr_quad a) {
    return (cr_quad)((cr_quad_bits)a & ~(cr_quad_bits)cr_splat(-0.0));
}
static inline cr_real cr_lane(cr_quad a, int lane) { return a[lane]; }
#else
typedef struct cr_quad cr_quad;
struct cr_quad {
    cr_real lane[CR_LANES];
};
#define CR_EACH_LANE(value)                               \
    cr_quad out;                                          \
    for (int i = 0; i < CR_LANES; i++) out.lane[i] = value; \
    return out
static inline cr_quad cr_load(const cr_real *from) { CR_EACH_LANE(from[i]); }
static inline void cr_store(cr_real *to, cr_quad a) {
    for (int i = 0; i < CR_LANES; i++) to[i] = a.lane[i];
}
static inline cr_quad cr_splat(cr_real a) { CR_EACH_LANE(a); }
static inline cr_quad cr_add(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] + b.lane[i]); }
static inline cr_quad cr_sub(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] - b.lane[i]); }
static inline cr_quad cr_mul(cr_quad a, cr_quad b) { CR_EACH_LANE(a.lane[i] * b.lane[i]); }
static inline cr_quad cr_larger(cr_quad a, cr_quad b) { CR_EACH_LANE(cr_max(a.lane[i], b.lane[i])); }
static inline cr_quad cr_magnitude(cr_quad a) { CR_EACH_LANE(cr_abs(a.lane[i])); }
static inline cr_real cr_lane(cr_quad a, int lane) { return a.lane[lane]; }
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

/* y += factor * x */
static inline void cr_axpy(int n, cr_real factor, const cr_real *restrict x, cr_real *restrict y) {
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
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
