/* The target calculation: the admissible steady state whose outputs are nearest to a set point
 * (Muske and Rawlings, "Model predictive control with linear models", 1993). See mpc/_target.py. */
#ifndef CR_TARGET_H
#define CR_TARGET_H

#include "../condensed/nearest.h"
#include "control.h"

typedef struct {
    int has_spare_inputs;
    const cr_real *of_output; /* z = of_output r + of_push w + of_preference z_preferred */
    const cr_real *of_push;
    const cr_real *of_preference;
    cr_limits limits;          /* scaled so that a unit step moves each by at most 1 */
    const int *rank;           /* by limit: 0 if no step moves it, 2 if it bounds an input, or 1 */
    const cr_real *directions; /* of z, by step */
    const cr_real *pricing;    /* by limit: the price of each input for a unit multiplier */
    cr_nearest projector;      /* finds the shortest step into the limits */
} cr_target;

CR_FUNCTION int cr_violates_limits(const cr_controller *controller, const cr_target *target,
                                   const cr_real *z, const cr_real *v);

/* Move the steady state z inside the limits; or else the inputs' limits; or else leave it. `price`,
 * if given, gains what each input would add to the output cost by going beyond its bound. */
CR_FUNCTION void cr_make_admissible(const cr_controller *controller, cr_target *target, cr_real *z,
                                    const cr_real *v, cr_real *price);

#endif
