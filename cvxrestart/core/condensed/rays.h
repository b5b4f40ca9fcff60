/* Multipliers that grow without end: certificates of infeasibility, and what rounding excuses. */
#ifndef CR_RAYS_H
#define CR_RAYS_H

#include "faces.h"

/* A bound on the length of any feasible w, from the sets that have a width; or 0. */
CR_FUNCTION cr_real cr_farthest_feasible(const cr_ascent *run);

/* After a pivot: CR_INFEASIBLE if the multipliers prove that a feasible w would be longer than
 * that, CR_FAILED if rounding has swamped the data, and else CR_RUNNING. */
CR_FUNCTION cr_status cr_judge_growth(cr_ascent *run);

/* For an entering face that depends on the others, none of which can give way. CR_RUNNING means
 * that they have been excused within their tolerances, and must restart. */
CR_FUNCTION cr_status cr_judge_ray(cr_ascent *run);

/* Pass over an entering face that depends on the others, if it is only violated by their rounding.
 */
CR_FUNCTION int cr_pass_over_rounding(cr_ascent *run, cr_real excess);

#endif
