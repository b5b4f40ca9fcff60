/* The way back from the condensed problem's w to all the variables. It is apart from the solver, so
 * that a linker leaves it out of a controller that wants only its first input. */
#ifndef CR_EXPANSION_H
#define CR_EXPANSION_H

#include "../recovery.h"
#include "nearest.h"

typedef struct {
    cr_map variables;    /* [theta | w] to z */
    const int *variable; /* of each bound */
    cr_recovery recovery;
    cr_real *registers;
    cr_real *known; /* [z | theta] */
} cr_expansion;

typedef struct {
    cr_nearest nearest;
    cr_expansion expansion;
} cr_condensed;

/* Solve for the theta in the answer [theta | x], and write x. */
CR_FUNCTION void cr_solve_and_expand(cr_nearest *solver, const cr_expansion *expansion,
                                     const cr_call *call, cr_real *answer);

/* The same as a route's entry point, for a cr_condensed. */
CR_FUNCTION void cr_solve_condensed(void *solver, const cr_call *call, cr_real *answer);

#endif
