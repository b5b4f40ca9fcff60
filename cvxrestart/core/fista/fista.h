/* The one accelerated proximal gradient loop, written against a model of f = h + Psi. */
#ifndef CR_FISTA_H
#define CR_FISTA_H

#include "../base.h"

/* Zero is the default of every field. */
typedef struct {
    int restart;
    int on_restart;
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
    cr_real *vectors; /* CR_FISTA_VECTORS * (size + carried) */
    cr_real *values;  /* objective values of the current run, for the rules that look back */
    int capacity;     /* of `values` */
} cr_fista;

#define CR_FISTA_VECTORS 6

/* Iterate from `point`, carried entries included, and leave the last T(y) there. Stops when the
 * model has finished (returns 1) or info->iterations reaches `limit` (returns 0). */
CR_FUNCTION int cr_fista_run(cr_fista *fista, const cr_fista_model *model,
                             const cr_fista_settings *settings, int limit, cr_real *point,
                             cr_info *info);

#endif
