/* When a solve is over.
 *
 * A small residual does not make x accurate if the problem is ill-conditioned. So x is optimal
 * only when its residuals pass and it has also stopped moving: a Newton step stays within the
 * tolerances, or x hardly moved while FISTA cut the residuals by a further large factor. */
#ifndef CR_COMPOSITE_STOPPING_H
#define CR_COMPOSITE_STOPPING_H

#include "composite.h"
#include "search.h"

/* What the search has learnt about how near it is, and whether it is getting nearer. */
typedef struct cr_evidence cr_evidence;
struct cr_evidence {
    cr_real newton_distance; /* of the last step if it was Newton's, else -1 */
    cr_real anchor_excess;   /* at s->anchor; 0 if there is none */
    int steps_at_noise;      /* Newton steps taken with nothing but rounding left */
    cr_real best_excess, best_residual, last_excess, last_objective;
    int fruitless, idle; /* steps since the excess last fell, and since either it or f did */
    cr_real milestone;   /* the excess at the last tenfold gain */
    int milestone_at;
};

/* Whether x passes and has stopped moving. `can_ask_newton`: a Newton step is affordable. */
CR_FUNCTION int cr_is_certified(const cr_search *search, cr_evidence *evidence, int can_ask_newton);

/* Record the progress of the last step. True if there has been too little for too long. */
CR_FUNCTION int cr_has_stalled(const cr_search *search, cr_evidence *evidence);

/* The status of a search that is over, because x is `certified` or has stalled. */
CR_FUNCTION cr_status cr_search_verdict(const cr_search *search, const cr_evidence *evidence,
                                        int certified);

#endif
