/* The final solve on the support. On the face of the penalty that x is on, the objective is smooth:
 * take Newton's step there, pinning each variable that reaches a bound or a kink on the way. */
#ifndef CR_COMPOSITE_NEWTON_H
#define CR_COMPOSITE_NEWTON_H

#include "composite.h"
#include "search.h"

/* Lists the face in s->newton.draft, and returns the work of a step there; CR_HUGE if too large. */
CR_FUNCTION cr_real cr_face_cost(cr_search *search, int *count);

/* One step on the face that cr_face_cost listed. Returns the length of the full step in
 * tolerances, which estimates the error before it, or -1 if x stays. */
CR_FUNCTION cr_real cr_face_step(cr_search *search, int count);

#endif
