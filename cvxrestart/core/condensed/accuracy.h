/* What the condensed route takes for a violation, and its test of optimality. */
#ifndef CR_CONDENSED_ACCURACY_H
#define CR_CONDENSED_ACCURACY_H

#include "faces.h"

/* By how much v lies outside a set, or minus its clearance. `side` receives the nearer side. */
CR_FUNCTION cr_real cr_outside_by(const cr_ascent *run, cr_set set, int *side);

/* The rounding that the set's rows of v may carry. */
CR_FUNCTION cr_real cr_set_rounding(const cr_ascent *run, cr_set set);

/* The violation that the tolerances allow. */
CR_FUNCTION cr_real cr_set_tolerance(const cr_ascent *run, cr_set set);

/* Whether a residual is within this share of the tolerance, and rounding. */
CR_FUNCTION int cr_is_negligible(const cr_ascent *run, cr_set set, cr_real residual, cr_real share);

/* The largest ratio of a residual to its tolerance, for the rows v of w. It fills in the report. */
CR_FUNCTION cr_real cr_score_nearest(cr_ascent *run);

#endif
