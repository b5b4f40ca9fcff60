/* What a point must meet to be optimal, and what rounding excuses.
 *
 * The size of x depends on the origin, so it may tighten a tolerance but never decides how loose
 * one is. That is left to sizes that no shift changes: the residuals and forces at x, and the
 * widths of the sets. */
#ifndef CR_COMPOSITE_ACCURACY_H
#define CR_COMPOSITE_ACCURACY_H

#include "composite.h"

/* The sizes of a problem and its current point, in units of sqrt(objective), which no scaling of
 * the variables changes. */
typedef struct cr_sizes cr_sizes;
struct cr_sizes {
    cr_real rows;   /* of the losses at x = 0 */
    cr_real data;   /* those, the prices and the penalty's centre: it cannot grow as x can */
    cr_real x;      /* the largest entry */
    cr_real energy; /* the norm of x */
    cr_real local;  /* the residuals, the penalty and the forces at x, whatever the origin */
};

/* The size of the losses whose slopes are given. */
CR_FUNCTION cr_real cr_loss_size(const cr_smooth *f, const cr_real *slopes);

/* Set how far each variable may be from its optimum, and the residuals that pass or are rounding.
 * `lipschitz` is the metric over s->curvature. */
CR_FUNCTION void cr_set_tolerances(cr_composite *s, const cr_settings *settings,
                                   const cr_sizes *sizes, cr_real lipschitz);

/* A move of variable j that is within its tolerance, or that rounding explains. */
static inline cr_real cr_negligible_move(const cr_composite *s, int j) {
    return cr_max(s->tolerance[j], s->noise[j] / s->curvature[j]);
}

/* The change in the total of group g that the tolerance of one member is worth. */
CR_FUNCTION cr_real cr_group_tolerance(const cr_composite *s, int g);

/* The largest violation of a group by x; -1 if one is beyond both the tolerances and rounding, or
 * has a multiplier and is as far from holding x. */
CR_FUNCTION cr_real cr_set_violation(const cr_composite *s, const cr_real *x);

/* Whether the floating-point numbers near x lie too far apart for the tolerances: beside the width
 * of a set, or in what a step to the next one costs. */
CR_FUNCTION int cr_is_too_coarse(const cr_composite *s, const cr_settings *settings,
                                 const cr_sizes *sizes);

/* Whether the rounding of the gradient hides a price that adds up to a cost that matters. */
CR_FUNCTION int cr_hides_a_price(const cr_composite *s, const cr_settings *settings,
                                 const cr_sizes *sizes);

#endif
