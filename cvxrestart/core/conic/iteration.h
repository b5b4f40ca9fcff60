/* The terms on which a first-order method runs. */
#ifndef CR_ITERATION_H
#define CR_ITERATION_H

#include "context.h"

typedef struct cr_iteration cr_iteration;
struct cr_iteration {
    /* Its own, so that it can wait while another method uses the context's. */
    const cr_arena *arena;
    /* Once the solve has taken `due` iterations, the method leaves its iterate in the context's
     * point and waits for the interlude, if there is one, in which another method has a turn.
     * That keeps the point, but not the weighted factor. It returns CR_RUNNING if the iteration
     * should go on as it was, and else the status that the iteration should return. */
    cr_status (*interlude)(cr_iteration *terms);
    int due;
    void *owner; /* for the interlude */
};

static inline int cr_interlude_is_due(const cr_iteration *terms, const cr_context *context) {
    return terms->interlude && context->call->info->iterations >= terms->due &&
           cr_may_go_on(context);
}

/* The relative step of a first-order method below which its point is worth a test. */
static inline cr_real cr_step_worth_a_test(const cr_settings *settings) {
    return cr_clip(settings->eps_abs + settings->eps_rel, CR_NOISE, 1) / CR_STEPS_BELOW_TOLERANCE;
}

#endif
