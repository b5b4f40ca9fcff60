/* The state of one solve, how near optimal it is, and the problem in some of its variables. */
#ifndef CR_COMPOSITE_SEARCH_H
#define CR_COMPOSITE_SEARCH_H

#include "accuracy.h"
#include "composite.h"

typedef struct cr_search cr_search;
struct cr_search {
    cr_composite *s;
    const cr_call *call;

    /* The problem that is being iterated on: all of it, or the variables in `set`. */
    cr_smooth smooth;
    cr_penalty penalty;
    const int *set;
    cr_real step_cost, assessment_cost;

    int is_cold; /* the start is the penalty's own centre */
    cr_sizes size;
    cr_real steepest;  /* the caller's first gradient */
    cr_real farthest;  /* the largest entry that x has had */
    cr_real lipschitz; /* the metric over s->curvature */

    /* Of s->x. An excess is the largest ratio of a residual to what is allowed. */
    cr_real objective, excess;
    int at_noise;            /* rounding explains every residual */
    int support;             /* variables that do not rest */
    cr_real objective_noise; /* the rounding in a difference of objectives near x */

    /* Of the last Newton step. */
    cr_real gain;  /* in the objective, beyond rounding */
    int runs_away; /* it was too long for rounding to explain, although the residuals had passed */

    /* The run of FISTA. */
    int backtracks, lowest_at;
    cr_real lowest;
    cr_real work;   /* so far, in multiplications */
    cr_real credit; /* FISTA's work less Newton's: neither may outspend the other */
};

/* Account for `work` multiplications. True once the host wants the solve to stop. */
static inline int cr_spend(cr_search *search, cr_real work) {
    search->work += work;
    return cr_interrupted(search->call->monitor, search->call->info, 2 * work);
}

/* The work of one product with the data of f, in multiplications. */
CR_FUNCTION cr_real cr_product_cost(const cr_composite *s, const cr_smooth *f);

/* The objective at a feasible point, from what it carries. */
CR_FUNCTION cr_real cr_total_value(const cr_search *search, const cr_smooth *f, const cr_penalty *p,
                                   const cr_real *point);

/* The objective at a less that at b. Not for the caller's own functions. */
CR_FUNCTION cr_real cr_descent(const cr_smooth *f, const cr_penalty *p, const cr_real *a,
                               const cr_real *b);

/* next = prox(x - gradient / metric).  */
CR_FUNCTION void cr_prox_step(const cr_search *search, const cr_penalty *p, const cr_real *x,
                              const cr_real *gradient, const cr_real *metric, cr_real *multiplier,
                              cr_real *next);

/* Judge s->x by the gradient mapping of the whole problem, in the metric of its curvatures. */
CR_FUNCTION void cr_assess_point(cr_search *search);

/* Make the objective of the smaller problem agree with the whole one's. */
CR_FUNCTION void cr_match_objective(cr_search *search);

/* Turn to the variables in `set`, from s->x as last assessed. */
CR_FUNCTION void cr_restrict(cr_search *search, const int *set, int count);

/* x, with the variables of the smaller problem taken from `point`. */
CR_FUNCTION void cr_put_back(const cr_search *search, const cr_real *point, cr_real *x);

/* Show the caller's callback the whole x, given a point of the smaller problem. */
CR_FUNCTION void cr_call_back(const cr_search *search, const cr_real *point);

#endif
