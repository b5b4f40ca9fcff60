/* The conic route: a problem, and the state of each method that can solve it. Only route.c and
 * strategy.c see all of it. A method sees its own part, and a cr_context. */
#ifndef CR_CONIC_H
#define CR_CONIC_H

#include "../active_set/active_set.h"
#include "../admm/admm.h"
#include "../dual_fista/dual_fista.h"
#include "../interior/interior.h"
#include "../newton/newton.h"
#include "../recovery.h"
#include "forecast.h"

typedef struct {
    cr_problem problem;
    cr_recovery recovery;
    cr_scaling scaling;
    cr_kkt kkt;
    cr_dual_hessian hessian;

    cr_active_set active_set;
    cr_weighted_rows newton;
    cr_dual_fista fista;
    cr_admm admm;
    cr_interior interior;

    int default_backend;
    cr_record record;
    cr_warm_start warm_start;
    cr_incumbent best;
    cr_real *point; /* the candidate, and then the answer */
    cr_real *kept;  /* where an iteration goes on if another method has its turn in vain */

    cr_arena work;      /* of the exact methods */
    cr_arena iteration; /* of the first-order methods */
    cr_arena scratch;   /* of everything else */
} cr_conic;

/* The route's entry point. The answer's memo is [copies and padding | nu | lower | upper sides]. */
CR_FUNCTION void cr_solve_conic(void *solver, const cr_call *call, cr_real *answer);

/* Set the capacities of the arenas. Only the numbers of the solver need be there, and no array.
 * It has the form of a route so that the host finds it in the same way, and uses `solver` alone. */
CR_FUNCTION void cr_size_conic_arenas(void *solver, const cr_call *call, cr_real *answer);

/* Try the methods in turn, from the context's point. CR_RUNNING means that none has a verdict. */
CR_FUNCTION cr_status cr_run_strategy(cr_conic *solver, cr_context *context);

/* Make the best point so far the context's. CR_OPTIMAL if it passes, and else CR_RUNNING. */
CR_FUNCTION cr_status cr_settle(const cr_context *context);

/* Equilibrate afresh. The factor of the equality KKT matrix is then out of date. */
CR_FUNCTION void cr_rescale(cr_conic *solver);

#endif
