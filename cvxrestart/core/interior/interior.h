/* The fallback, and the source of certificates: Mehrotra's predictor-corrector method on the
 * homogeneous embedding of Goulart and Chen, "Clarabel: an interior-point solver for conic programs
 * with quadratic objectives", 2024. It runs on the same factor as the other methods. */
#ifndef CR_INTERIOR_H
#define CR_INTERIOR_H

#include "../conic/context.h"

/* The sides that exist today. */
typedef struct {
    int scalars;
    int cones;
    int *scalar; /* those of intervals, by their place over the sides */
    int *cone;   /* those of cones, as CR_SIDES * cone + side */
} cr_present_sides;

/* It needs no start. CR_UNBOUNDED comes with a ray of descent and a feasible point. */
CR_FUNCTION cr_status cr_run_interior(cr_present_sides *present, const cr_context *context);

CR_FUNCTION int cr_interior_workspace(const cr_problem *problem);

#endif
