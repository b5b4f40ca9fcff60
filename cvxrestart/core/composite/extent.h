/* How far the sets reach: whether they are empty, and how much room they leave each variable.
 * That is read from the penalty alone, so no origin or unit enters but through rounding. */
#ifndef CR_COMPOSITE_EXTENT_H
#define CR_COMPOSITE_EXTENT_H

#include "composite.h"

/* The minimiser of slope x + weight |x - centre| on the box of variable j that is nearest to
 * `guess`, or the kink if that is one. */
CR_FUNCTION cr_real cr_lowest_point(const cr_penalty *p, int j, cr_real slope, cr_real weight,
                                    cr_real guess);

/* The rounding in the total of group g at x. */
CR_FUNCTION cr_real cr_group_rounding(const cr_penalty *p, int g, const cr_real *x);

/* A bound on the width of the feasible set along each variable. False if the set is empty by more
 * than rounding. `corner` is room for a point. */
CR_FUNCTION int cr_measure_ranges(const cr_penalty *p, cr_real *corner, cr_real *range);

#endif
