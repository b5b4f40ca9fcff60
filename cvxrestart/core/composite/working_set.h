/* Which variables to iterate on: those that do not rest, and the worst of those that should not.
 * The idea is that of Johnson and Guestrin's Blitz and of Bertrand et al.'s skglm. */
#ifndef CR_COMPOSITE_WORKING_SET_H
#define CR_COMPOSITE_WORKING_SET_H

#include "composite.h"

/* The members of a ball or a norm come and go together, so they share one score. */
CR_FUNCTION void cr_score_groups(const cr_composite *s);

/* Make the working set the whole problem. */
CR_FUNCTION void cr_take_every_variable(cr_composite *s);

/* Returns how many variables wanted in. place[j] is 1 + the position of j in the set, or 0.
 * Under a budget the worst few may be unable to move alone, so if `stuck` all of them get in. */
CR_FUNCTION int cr_choose_working_set(cr_composite *s, int stuck);

#endif
