/* What every part of the core shares: numbers, statuses and the link to the host.
 *
 * The core is one translation unit (core.c) of static functions, so it can be compiled several
 * times into one program. It allocates nothing and has no globals.
 *
 * Python can fill each `typedef struct { ... } name;` of a header. There a pointer to const is data
 * that no solve changes, and any other pointer is workspace. A struct that only C uses is written
 * `typedef struct name name;`, and may hold anything. */
#ifndef CR_BASE_H
#define CR_BASE_H

#include <math.h>
#include <string.h>

#include "switches.h"

#ifdef CR_SINGLE
typedef float cr_real;
#define CR_EPSILON 1.1920929e-7f
#define CR_ROOT_EPSILON 3.4526698e-4f
#define CR_NOISE 4e-6f
#define CR_TINY 1e-30f
#define CR_MATH(name) name##f
#else
typedef double cr_real;
#define CR_EPSILON 2.220446049250313e-16
#define CR_ROOT_EPSILON 1.4901161193847656e-8
#define CR_NOISE 1e-13 /* relative size of the rounding that a long sum gathers */
#define CR_TINY 1e-290
#define CR_MATH(name) name
#endif

/* An index into constant data. An export makes it narrower if all of them fit. */
#ifndef CR_INDEX
#define CR_INDEX int
#endif
typedef CR_INDEX cr_index;

#define CR_REAL(value) ((cr_real)(value))
#define cr_abs CR_MATH(fabs)
#define cr_sqrt CR_MATH(sqrt)
#define cr_exp CR_MATH(exp)

/* Infinite data are stored as CR_HUGE, so that zero times them is zero. A bound at or beyond
 * CR_NO_BOUND is absent. */
#define CR_HUGE CR_REAL(1e30)
#define CR_NO_BOUND CR_REAL(1e20)

/* Marks a function that a header declares. Each .c file compiles alone, and core.c joins them. */
#if !defined(CR_ONE_UNIT)
#define CR_FUNCTION
#elif defined(__GNUC__)
#define CR_FUNCTION static __attribute__((unused))
#else
#define CR_FUNCTION static
#endif

/* Copies of a function for constant arguments are worth their size on a processor with vectors. */
#ifdef CR_SIMD
#define CR_UNROLLS 1
#define CR_ALWAYS_INLINE __attribute__((always_inline))
#else
#define CR_UNROLLS 0
#define CR_ALWAYS_INLINE
#endif

/* A function of a few instructions. Compilers that optimise for size would still call it. */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define CR_LEAF static inline __attribute__((always_inline))
#else
#define CR_LEAF static inline
#endif

CR_LEAF cr_real cr_min(cr_real a, cr_real b) { return a < b ? a : b; }
CR_LEAF cr_real cr_max(cr_real a, cr_real b) { return a > b ? a : b; }
static inline cr_real cr_clip(cr_real value, cr_real low, cr_real high) {
    return cr_min(cr_max(value, low), high);
}

typedef enum {
    CR_OPTIMAL,
    CR_INACCURATE, /* near the tolerances, and no more progress is possible */
    CR_LIMIT,      /* out of iterations or time */
    CR_INFEASIBLE,
    CR_UNBOUNDED,
    CR_FAILED, /* nothing usable came out */
    CR_RUNNING
} cr_status;

typedef enum { CR_AUTO, CR_FISTA, CR_ADMM, CR_EADMM } cr_backend;

/* The step that is running, or that produced the answer. */
typedef enum {
    CR_PHASE_ITERATION,
    CR_PHASE_UNCONSTRAINED,
    CR_PHASE_ACTIVE_SET,
    CR_PHASE_NEWTON,
    CR_PHASE_INTERIOR
} cr_phase;

/* What a solve reports. The residuals are unscaled maximum norms. */
typedef struct {
    int status;
    int backend;
    int phase;
    int phases;     /* that have run, a bit for each */
    int iterations; /* of every phase together; max_iter bounds it */
    int polish_steps;
    int restarts;
    int factorizations;
    cr_real objective;
    cr_real primal_residual;
    cr_real dual_residual;
    cr_real gap;
} cr_info;

static inline void cr_enter_phase(cr_info *info, cr_phase phase) {
    info->phase = phase;
    info->phases |= 1 << phase;
}

/* The host's view of a running solve: clock, Ctrl-C and progress table. */
typedef struct cr_monitor cr_monitor;
struct cr_monitor {
    int (*poll)(cr_monitor *monitor, const cr_info *info); /* nonzero stops the solve; may be 0 */
    cr_real period;                                        /* flops between polls */
    cr_real work;
    int stopped;
};

/* Account for work done. True once the host wants the solve to stop. */
static inline int cr_interrupted(cr_monitor *monitor, const cr_info *info, cr_real flops) {
    monitor->work += flops;
    if (monitor->work >= monitor->period && monitor->poll && !monitor->stopped) {
        monitor->stopped = monitor->poll(monitor, info);
        monitor->work = 0;
    }
    return monitor->stopped;
}

#endif
