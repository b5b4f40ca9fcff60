/* The iterate of the interior-point method. Each side has a slack s and a multiplier lambda in K.
 *
 * The embedding scales the point by tau, and kappa is the slack of the duality gap. Where no answer
 * exists, tau goes to zero and the point becomes a ray. Without it, tau is 1 and kappa 0. */
#ifndef CR_ITERATE_H
#define CR_ITERATE_H

#include "../cones/barrier.h"
#include "interior.h"

typedef struct cr_iterate cr_iterate;
struct cr_iterate {
    const cr_context *context;
    const cr_problem *problem;
    const cr_present_sides *present;
    cr_system system;
    int embedded;
    int sides;       /* up to the last that is present, and at least the lower ones */
    int refinements; /* of each solve, at most */
    cr_real primal_easing, dual_easing; /* factors on the regularisation */
    cr_real tau, kappa, mu;
    cr_real gap_residual;
    cr_real dtau, dkappa;
    cr_real denominator; /* of dtau, once the rest of a step is eliminated */

    cr_point x;
    /* Over the sides, and zero where one is absent: */
    cr_real *s, *lambda;
    cr_real *sign, *bound; /* s = sign * (v - bound * tau), and y = -sign * lambda */
    cr_real *ds, *dlambda;
    cr_real *target; /* a step has ds + W^2 dlambda = -target */
    /* Of intervals, the inverses of s and lambda. Of cones, the vectors of their scaling: */
    cr_real *of_s, *of_lambda;
    /* For the sides of cones: */
    cr_real *numbers;       /* of each one's scaling */
    cr_real *scaled_target; /* inverse(W) target */
    /* By variable: */
    cr_real *cost;  /* q, or zeros to test feasibility alone */
    cr_real *slope; /* of the gap: q + 2 P z / tau */
    /* Vectors of the linear system: */
    cr_real *residual, *rhs, *step;
    cr_real *per_tau; /* the part of a step that goes with dtau */
};

typedef struct cr_cone_side cr_cone_side;
struct cr_cone_side {
    int cone, side, size;
    int at; /* its head's place over the sides */
};

static inline int cr_cone_sides(const cr_iterate *run) {
    return CR_WITH_CONES ? run->present->cones : 0;
}

static inline cr_cone_side cr_cone_side_at(const cr_iterate *run, int index) {
    const cr_sets *sets = &run->problem->sets;
    unsigned code = (unsigned)run->present->cone[index];
    cr_cone_side found = {.cone = (int)(code / CR_SIDES), .side = (int)(code % CR_SIDES)};
    found.size = cr_cone_size(sets, found.cone);
    found.at = found.side * sets->rows + sets->cone_start[found.cone];
    return found;
}

/* The row of a place over the sides. */
static inline int cr_row_of_side(const cr_iterate *run, int k) {
    return k < run->problem->sets.rows ? k : k - run->problem->sets.rows;
}

/* Regularisation acts on the multipliers as on the variables, so it follows their ratio. */
static inline void cr_regularise(cr_iterate *run, cr_real dual_over_primal) {
    run->system.primal_regularisation =
        CR_PRIMAL_REGULARISATION * run->primal_easing * dual_over_primal;
    run->system.dual_regularisation = CR_DUAL_REGULARISATION * run->dual_easing / dual_over_primal;
}

/* List the sides that are present, and set their signs and bounds. */
CR_FUNCTION void cr_list_sides(cr_iterate *run, cr_present_sides *present);

/* A start on the central path, near the least-squares point. It notes its sizes in `interior`.
 * Returns 0 if the host stopped it. */
CR_FUNCTION int cr_start_from_scratch(cr_iterate *run, cr_interior *interior);

/* The context's point, whose sides must then be smoothed. */
CR_FUNCTION void cr_start_from_point(cr_iterate *run);

/* Centre each side, with `mu` as a share of that of a start from scratch. */
CR_FUNCTION void cr_smooth_sides(cr_iterate *run, const cr_interior *interior, cr_real mu);

/* Bring x's y and v, the residuals and mu up to date. */
CR_FUNCTION void cr_interior_residuals(cr_iterate *run);

/* A number for z and s, and one for the multipliers. */
typedef struct cr_lengths cr_lengths;
struct cr_lengths {
    cr_real primal, dual;
};

/* One predictor-corrector iteration. Returns how far it went: not at all if it failed. */
CR_FUNCTION cr_lengths cr_interior_iteration(cr_iterate *run);

#endif
