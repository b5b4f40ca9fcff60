/* ADMM on the splitting v = Cz, with the equalities kept exact in the z-update.
 *
 * By default it is over-relaxed and equilibrated, and adapts its penalty (Stellato et al., "OSQP",
 * 2020). It also raises the penalties of the active sets, lowers those of the others, and is
 * accelerated. As published it is Alg. 17 and 18 of Krupa's thesis. With deviations it is Alg. 19,
 * the extended ADMM: the z-update then visits the steady state and the deviations in turn. */
#ifndef CR_ADMM_H
#define CR_ADMM_H

#include "../conic/iteration.h"

typedef struct {
    int deviations;     /* the first variables are the deviations, and the rest the steady state */
    int deviation_rows; /* the first equalities are the deviations' */
    const int *stiff;   /* by row: whether it takes the extended ADMM's second penalty */
    int absent;         /* the method will never run, so it needs no workspace */
    int depth;          /* of the Anderson acceleration; 0 for none */
    int diverged;       /* the extended ADMM has, in this solve */
    cr_real penalty;    /* as last adapted; 0 before the first solve */
} cr_admm;

/* Start a solve: with the penalty that the settings give, or else with the last one. */
static inline void cr_begin_admm(cr_admm *admm, const cr_settings *settings) {
    cr_real published = admm->deviations ? CR_PUBLISHED_EXTENDED_PENALTY : CR_PUBLISHED_PENALTY;
    admm->diverged = 0;
    if (settings->rho > 0) admm->penalty = settings->rho;
    else if (admm->penalty == 0) admm->penalty = settings->published ? published : 1;
}

#if CR_WITH_ADMM
/* Iterate from the context's point. CR_INACCURATE means that the published exit test has passed
 * but ours has not. */
CR_FUNCTION cr_status cr_run_admm(cr_admm *admm, const cr_context *context, cr_iteration *terms);

CR_FUNCTION int cr_admm_workspace(cr_admm *admm, const cr_problem *problem);
#endif

#endif
