/* Slacks with a linear price, folded into their rows. The equality KKT matrix holds them at zero,
 * and the price caps the multipliers of their rows instead. A row at its cap is violated, its
 * multiplier is `held`, and it must now stay violated, so its side is flipped. */
#ifndef CR_SLACKS_H
#define CR_SLACKS_H

#include "../conic/problem.h"

/* All by row. */
typedef struct {
    cr_real *cap; /* of the magnitude of a multiplier; CR_HUGE on a hard row */
    cr_real *held;
    cr_real *sides;    /* [low | high], as the active-set method sees them */
    const int *mirror; /* by row: the other row of its absolute value, or itself */
} cr_soft_rows;

/* Take a soft row to its cap, or back. */
CR_FUNCTION void cr_flip(const cr_soft_rows *soft, const cr_problem *problem, int row);

/* Set today's caps and sides. Of the guess y, what is at a cap becomes held. Returns how many. */
CR_FUNCTION int cr_fold_slacks(const cr_soft_rows *soft, const cr_problem *problem, cr_real *y);

/* Give the point's slacks their values, and the rest of their price to their other rows. */
CR_FUNCTION void cr_unfold_slacks(const cr_soft_rows *soft, const cr_problem *problem,
                                  cr_point point);

#endif
