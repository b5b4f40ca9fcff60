/* The terms on which a first-order method runs. */
#ifndef CR_ITERATION_H
#define CR_ITERATION_H

#include "context.h"

typedef struct cr_iteration cr_iteration;
struct cr_iteration {
    int limit; /* of the solve's iterations */
    /* Its own, so that it can wait while another method uses the context's. */
    const cr_arena *arena;
    /* An iteration cannot tell that no answer exists. So once, when the solve has taken `doubt_at`
     * iterations, it lets `doubt` find out, if there is one. That keeps the point, but not the
     * weighted factor, and returns CR_RUNNING if the iteration should go on as it was. */
    cr_status (*doubt)(void *owner);
    void *owner;
    int doubt_at;
};

static inline int cr_doubt_is_due(const cr_iteration *terms, const cr_context *context) {
    return terms->doubt && context->call->info->iterations >= terms->doubt_at;
}

static inline cr_status cr_raise_doubt(cr_iteration *terms) {
    cr_status status = terms->doubt(terms->owner);
    terms->doubt = 0;
    return status;
}

/* The relative step of a first-order method below which its point is worth a test. */
static inline cr_real cr_step_worth_a_test(const cr_settings *settings) {
    return cr_clip(settings->eps_abs + settings->eps_rel, CR_NOISE, 1) / CR_STEPS_BELOW_TOLERANCE;
}

#endif
