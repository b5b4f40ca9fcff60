/* The one accelerated proximal gradient loop, written against a model of f = h + Psi. */
#ifndef CR_FISTA_H
#define CR_FISTA_H

#include "../constants.h"

/* restart.py takes the options' words from these names. */
typedef enum {
    CR_RESTART_GRADIENT,
    CR_RESTART_NONE,
    CR_RESTART_FUNCTION,
    CR_RESTART_NONMONOTONE,
    CR_RESTART_SPEED,
    CR_RESTART_FIXED,
    CR_RESTART_OPTIMAL_VALUE,
    CR_RESTART_DOUBLING,
    CR_RESTART_GRADIENT_NORM,
    CR_RESTART_DELAYED,
    CR_RESTART_GROWTH
} cr_restart;
typedef enum { CR_ON_RESTART_RESET, CR_ON_RESTART_REDO, CR_ON_RESTART_KEEP } cr_on_restart;
typedef enum { CR_ALGORITHM_FISTA, CR_ALGORITHM_MFISTA, CR_ALGORITHM_ISTA } cr_algorithm;
typedef enum { CR_MOMENTUM_NESTEROV, CR_MOMENTUM_LINEAR } cr_momentum;
typedef enum {
    CR_METRIC_AUTO,
    CR_METRIC_DIAGONAL,
    CR_METRIC_SCALAR,
    CR_METRIC_BACKTRACKING
} cr_metric;

/* Which runs open with the uncounted step z_0 = T(r), rather than at r itself. */
typedef enum {
    CR_OPENING_ALWAYS,   /* thesis Alg. 4, Aujol's Alg. 1 */
    CR_OPENING_RESTARTS, /* Giselsson's Alg. 2, Bao's Alg. 2 */
    CR_OPENING_NEVER     /* thesis Alg. 1 and 5 */
} cr_opening;

/* A row of the history: iteration, objective, norm of G, whether it restarted, estimate of mu. */
#define CR_HISTORY_COLUMNS 5

/* Zero is the default of every field. */
typedef struct {
    int restart;
    int on_restart;
    int algorithm;
    int momentum;
    int opening;
    int reads_start;       /* the rules see f at the caller's point, if it is in f's domain */
    int metric;            /* for a model that has a choice */
    int period;            /* "fixed": the length of a run; "speed": its least length */
    int history_capacity;  /* in rows */
    cr_real damping;       /* the r of the linear momentum k / (k + r + 1) */
    cr_real mu;            /* "fixed" without a period */
    cr_real optimal_value; /* of the model's objective */
    cr_real *history;      /* the number of rows, then the rows */
} cr_fista_settings;

/* A point is `size` variables, then `carried` entries that are affine in them (such as Ax) and
 * are extrapolated with them, so that a step needs no second product. */
typedef struct cr_fista_model cr_fista_model;
struct cr_fista_model {
    void *self;
    int size;
    int carried;
    const cr_real *metric; /* the diagonal of R; 0 when R is not diagonal */
    /* next = T(point), carried entries included, and mapping = R (point - next). */
    void (*step)(void *self, const cr_real *point, cr_real *next, cr_real *mapping);
    cr_real (*objective)(void *self, const cr_real *point);
    /* Called after each counted step. Nonzero ends the loop. */
    int (*finished)(void *self, const cr_real *point, const cr_real *next, const cr_real *mapping);
};

typedef struct {
    cr_real *vectors;  /* CR_FISTA_VECTORS * (size + carried) */
    cr_real *values;   /* objective values of the current run, for the rules that look back */
    int capacity;      /* of `values` */
    cr_real cancelled; /* for the model to set: the size of terms that cancel in its objective */
    int outside;       /* for the model to set: the start may be outside the domain of f */
} cr_fista;

/* y, v, z and the last two gradient mappings. */
#define CR_FISTA_VECTORS 5

/* Differences of objectives below this say nothing. */
static inline cr_real cr_noise(cr_real f) { return CR_OBJECTIVE_ROUNDING * cr_abs(f); }

#if CR_WITH_CONIC || CR_WITH_COMPOSITE
/* Iterate from `point`, carried entries included, and leave the last T(y) there. Stops when the
 * model has finished (returns 1) or info->iterations reaches `limit` (returns 0). */
CR_FUNCTION int cr_fista_run(cr_fista *fista, const cr_fista_model *model,
                             const cr_fista_settings *settings, int limit, cr_real *point,
                             cr_info *info);
#endif

#endif
