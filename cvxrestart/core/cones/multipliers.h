/* The multipliers y of the sets. Each is that of the upper side less that of the lower side. */
#ifndef CR_MULTIPLIERS_H
#define CR_MULTIPLIERS_H

#include "sets.h"

/* Move y to where the support function of S is finite: no multiplier on an absent side. */
CR_FUNCTION void cr_make_dual_feasible(const cr_sets *sets, cr_real *restrict y);

/* The sum over the sets of max y'(s - v) over s in the set, for such a y. `magnitude` receives the
 * sum of the magnitudes, set by set. */
CR_FUNCTION cr_real cr_support(const cr_sets *sets, const cr_real *y, const cr_real *v,
                               cr_real *magnitude);

/* The multipliers in K of each side, over the sides and in CVXPY's form, for such a y. */
CR_FUNCTION void cr_split_multipliers(const cr_sets *sets, const cr_real *y, cr_real *sides);

/* The same, with each squared ball left folded. */
CR_FUNCTION void cr_share_multipliers(const cr_sets *sets, const cr_real *y, cr_real *sides);

/* Give a squared ball's multiplier back the two rows that were folded into the radius. With
 * `empty`, it is a certificate of that. */
CR_FUNCTION void cr_unfold_multiplier(const cr_sets *sets, int cone, int empty, cr_real *lower);

#endif
