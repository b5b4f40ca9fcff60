/* The dual active-set method on faces (Goldfarb and Idnani, "A numerically stable dual method for
 * solving strictly convex quadratic programs", 1983). */
#ifndef CR_PIVOTS_H
#define CR_PIVOTS_H

#include "faces.h"

/* From the faces that are in the factor, pivot until no set is violated by more than its rounding
 * or its coarseness. Returns CR_RUNNING with w, v and the multipliers of that point. */
CR_FUNCTION cr_status cr_pivot_on_faces(cr_ascent *run);

#endif
