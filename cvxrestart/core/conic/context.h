/* All that a method sees of a solve, beside its own state. It starts from `point`, leaves its last
 * iterate there, and returns CR_RUNNING if it has no verdict. */
#ifndef CR_CONTEXT_H
#define CR_CONTEXT_H

#include "kkt.h"

/* The best point that has been tested in this solve. */
typedef struct {
    cr_real score; /* CR_HUGE if there is none */
    int far;       /* it is far from the origin. This outlasts the solve, for the next one */
    cr_real *point;
} cr_incumbent;

typedef struct cr_context cr_context;
struct cr_context {
    const cr_problem *problem;
    const cr_scaling *scaling;
    cr_kkt *kkt;
    cr_point point;
    cr_incumbent *best;
    const cr_arena *work;    /* for the method that is running */
    const cr_arena *scratch; /* for one call of anything else; at least two points and theta */
    const cr_call *call;
    int strongly_convex; /* the cost is known to be so, on the equalities */
    int may_centre;      /* the origin can still move in this solve */
};

static inline const cr_real *cr_row_scale(const cr_context *context) {
    return cr_of_rows(context->problem, context->scaling->scale);
}

/* The largest entry of a vector of rows, in equilibrated units. */
static inline cr_real cr_row_norm(const cr_context *context, const cr_real *rows) {
    return cr_scaled_norm(context->problem->sets.rows, rows, cr_row_scale(context));
}

/* The system with the sets' weights, which the method then sets. */
static inline cr_system cr_weighted_system(const cr_context *context) {
    cr_system system = {.kkt = context->kkt,
                        .problem = context->problem,
                        .scale = context->scaling->scale,
                        .call = context->call,
                        .factor = &context->kkt->factor,
                        .with_sets = 1};
    return system;
}

static inline int cr_is_stopped(const cr_context *context) {
    return context->call->monitor->stopped;
}

/* Whether the solve may take another iteration. */
static inline int cr_may_go_on(const cr_context *context) {
    const cr_call *call = context->call;
    return call->info->iterations < call->settings->max_iter && !cr_is_stopped(context);
}

/* Account for work done. True once the host wants the solve to stop. */
static inline int cr_stopped_after(const cr_context *context, cr_real flops) {
    return cr_interrupted(context->call->monitor, context->call->info, flops);
}

/* Whether the method should pause, so that the origin can move nearer. */
static inline int cr_wants_centring(const cr_context *context) {
    return context->best->far && context->may_centre;
}

/* A fixed sequence of signs that follows no pattern of the data. The hash is multiplicative. */
static inline cr_real cr_scrambled_sign(unsigned long index) {
    unsigned long bits = ((index + 1) * 2654435761ul) & 0xfffffffful;
    bits = ((bits ^ (bits >> 15)) * 2246822519ul) & 0xfffffffful;
    return (bits ^ (bits >> 13)) & 0x10000ul ? 1 : -1;
}

#endif
