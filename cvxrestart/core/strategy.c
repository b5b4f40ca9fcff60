/* Which method of the conic route runs when. The table CR_STEPS is the whole order. */
#include "active_set/primal_dual.h"
#include "conic/conic.h"
#include "conic/optimality.h"
#include "dual_fista/thesis_fista.h"
#include "interior/inconsistency.h"

/* What is known of a solve. A step of the table needs some of these, and excludes others. */
enum {
    CR_IF_POLISH = 1 << 0,  /* the exact methods may give answers */
    CR_IF_QUICK = 1 << 1,   /* and the backend is "auto", so they may come first */
    CR_IF_WARM = 1 << 2,    /* it starts from the last answer */
    CR_IF_DUAL = 1 << 3,    /* the backend works on the dual problem */
    CR_IF_CONES = 1 << 4,   /* there are sets other than intervals */
    CR_IF_RESTING = 1 << 5, /* the quick methods have been failing */
    CR_IF_PIVOTS = 1 << 6,  /* the active-set method is expected to be the quickest */
    CR_IF_FLAT = 1 << 7,    /* there is no dual problem without a proximal term */
    CR_IF_SHIFTED = 1 << 8, /* the quick dual methods have a shifted factor, too slow for FISTA */
};

/* One pass through the table. */
typedef struct cr_attempt cr_attempt;
struct cr_attempt {
    cr_conic *solver;
    cr_context *context;
    int facts;
    int burst;    /* the length of the first-order method's latest */
    int has_dual; /* the unconstrained solution is today's */
};

static inline int cr_holds(const cr_attempt *attempt, int facts) {
    return (attempt->facts & facts) == facts;
}

static inline int cr_should_go_on(const cr_context *context) {
    return cr_may_go_on(context) && !cr_wants_centring(context);
}

static inline void cr_keep_point(cr_conic *solver) {
    cr_copy(cr_point_size(&solver->problem), solver->point, solver->kept);
}

static inline void cr_return_to_kept_point(cr_conic *solver) {
    cr_copy(cr_point_size(&solver->problem), solver->kept, solver->point);
}

CR_FUNCTION cr_status cr_settle(const cr_context *context) {
    if (context->best->score >= CR_HUGE) return CR_RUNNING;
    cr_copy(cr_point_size(context->problem), context->best->point, context->point.v);
    return cr_assess(context).score <= 1 ? CR_OPTIMAL : CR_RUNNING;
}

/* ---- Preparation ---- */

CR_FUNCTION void cr_rescale(cr_conic *solver) {
    cr_equilibrate(&solver->scaling, &solver->problem, &solver->scratch);
    solver->hessian.equality.factored = 0;
}

/* Factor the equality KKT matrix, unless today's is at hand. Returns 0 if the host stopped it. */
static int cr_ensure_equality_kkt(const cr_attempt *attempt) {
    cr_conic *solver = attempt->solver;
    const cr_context *context = attempt->context;
    cr_equality_kkt *equality = &solver->hessian.equality;
    cr_purpose purpose = CR_FOR_ITERATION;
    if (cr_holds(attempt, CR_IF_POLISH)) purpose = CR_FOR_POLISH;
    if (cr_holds(attempt, CR_IF_QUICK)) purpose = CR_FOR_PIVOTS;
    if (cr_is_factored_for(equality, &solver->problem, purpose)) return 1;

    if (!cr_factor_equality_kkt(equality, context, purpose)) return 0;
    if (solver->scaling.state == CR_SCALE_FRESH && !context->call->settings->published)
        cr_sample_scale(equality, context, &solver->scaling, solver->hessian.variance);
    cr_forget_dual_hessian(&solver->hessian, context);
    cr_forget_active_set(&solver->active_set);
    solver->fista.metric_known = 0;
    return equality->factored;
}

/* Make the dual problem today's, if the backend works on it. Returns 0 if the host stopped it. */
static int cr_prepare_dual(cr_attempt *attempt) {
    cr_conic *solver = attempt->solver;
    cr_context *context = attempt->context;
    const cr_equality_kkt *equality = &solver->hessian.equality;
    if (attempt->has_dual || context->call->info->backend != CR_FISTA) return 1;
    if (!cr_ensure_equality_kkt(attempt)) return 0;
    context->strongly_convex = !equality->proximal;
    if (cr_holds(attempt, CR_IF_DUAL)) cr_solve_unconstrained(&solver->hessian, context);
    attempt->has_dual = 1;
    return !cr_is_stopped(context);
}

/* Scale, and learn what the dual problem is like. Returns 0 if the host stopped it. */
static int cr_prepare(cr_attempt *attempt, cr_scale_state least_scale) {
    cr_conic *solver = attempt->solver;
    cr_context *context = attempt->context;
    const cr_equality_kkt *equality = &solver->hessian.equality;
    int samples = solver->scaling.will_be_sampled && !context->call->settings->published;
    if (solver->scaling.state < (int)least_scale) cr_rescale(solver);
    /* With the last matrices' scale, what their factor showed is good enough too. */
    if (samples && solver->scaling.state != CR_SCALE_STALE && !cr_ensure_equality_kkt(attempt))
        return 0;
    context->strongly_convex = equality->factored && !equality->proximal;
    attempt->has_dual = 0;
    attempt->facts &= ~(CR_IF_FLAT | CR_IF_SHIFTED);
    if (!cr_holds(attempt, CR_IF_DUAL) || equality->proximal) attempt->facts |= CR_IF_FLAT;
    if (cr_holds(attempt, CR_IF_DUAL | CR_IF_QUICK) && cr_is_shifted(equality, &solver->problem))
        attempt->facts |= CR_IF_SHIFTED;
    return 1;
}

/* ---- The first-order methods ---- */

static cr_status cr_run_first_order(cr_attempt *attempt, cr_iteration *terms) {
    cr_conic *solver = attempt->solver;
    const cr_context *context = attempt->context;
    if (!cr_prepare_dual(attempt)) return CR_RUNNING;
#if CR_WITH_ADMM
    if (context->call->info->backend != CR_FISTA) return cr_run_admm(&solver->admm, context, terms);
#endif
#if CR_WITH_THESIS_FISTA
    if (context->call->settings->published)
        return cr_run_thesis_fista(&solver->fista.loop, &solver->hessian.equality, context, terms);
#endif
    if (!CR_WITH_DUAL_FISTA) return CR_FAILED;
    return cr_run_dual_fista(&solver->fista, &solver->hessian, context, terms);
}

/* The interior-point method on the embedding, with all its certificates. */
static cr_status cr_decide(const cr_attempt *attempt) {
    cr_status status = cr_run_interior(&attempt->solver->interior, attempt->context, CR_EMBEDDED);
    if (status == CR_RUNNING && cr_certify_inconsistent(attempt->context)) return CR_INFEASIBLE;
    return status;
}

/* An iteration cannot tell that no answer exists, so the interior-point method is asked, once.
 * Its points are not kept. */
static cr_status cr_ask_if_solvable(cr_iteration *terms) {
    const cr_attempt *attempt = terms->owner;
    const cr_context *context = attempt->context;
    cr_real score = context->best->score;
    terms->interlude = 0;
    cr_keep_point(attempt->solver);
    context->best->score = 0;
    cr_status status = cr_decide(attempt);
    if (status == CR_INFEASIBLE || status == CR_UNBOUNDED) return status;
    cr_return_to_kept_point(attempt->solver);
    context->best->score = score;
    cr_enter_phase(context->call->info, CR_PHASE_ITERATION);
    return CR_RUNNING;
}

static cr_status cr_iterate_alone(cr_attempt *attempt) {
    const cr_call *call = attempt->context->call;
    int patience = call->settings->published ? CR_PUBLISHED_ITERATIONS_BEFORE_DOUBT
                                             : CR_ITERATIONS_BEFORE_DOUBT;
    cr_iteration terms = {.arena = &attempt->solver->iteration, .owner = attempt};
    if (call->settings->max_iter - call->info->iterations > patience) {
        terms.interlude = cr_ask_if_solvable;
        terms.due = call->info->iterations + patience;
    }
    cr_status status = cr_run_first_order(attempt, &terms);
    /* Iterates that overflow before the question is due are reason enough for it. */
    if (status == CR_RUNNING && terms.interlude && cr_should_go_on(attempt->context))
        return terms.interlude(&terms);
    return status;
}

#if CR_WITH_POLISH

/* ---- The exact methods ---- */

/* Newton's steps need no proximal term where the dual problem is at hand without one. */
static cr_status cr_newton_on_terms(const cr_attempt *attempt, cr_newton_terms terms) {
    cr_conic *solver = attempt->solver;
    int on_dual = attempt->has_dual && cr_holds(attempt, CR_IF_DUAL) &&
                  !cr_is_shifted(&solver->hessian.equality, &solver->problem);
    return cr_run_newton(&solver->newton, on_dual ? &solver->hessian : 0, attempt->context, terms);
}

static cr_status cr_newton_from_point(const cr_attempt *attempt, int steps) {
    return cr_newton_on_terms(attempt, (cr_newton_terms){.steps = steps, .aim = CR_AIM});
}

/* Polish a point that has passed. It is kept unless the polish converges. If it `is_central`, a
 * step that leaves much of a residual shows that the sets are degenerate, and only a small problem
 * goes on. */
static cr_status cr_polish(const cr_attempt *attempt, int is_central) {
    const cr_context *context = attempt->context;
    const cr_interior *interior = &attempt->solver->interior;
    cr_info *info = context->call->info;
    int phase = info->phase, cones = cr_holds(attempt, CR_IF_CONES);
    cr_newton_terms terms = {.aim = is_central ? CR_SHARP_AIM : CR_AIM};
    terms.steps = cones ? CR_STEPS_TO_POLISH_CONES : CR_STEPS_TO_POLISH_INTERVALS;
    if (is_central) {
        terms.balance = interior->force / interior->reach;
        terms.goal = CR_POLISH_GOAL;
        terms.poor = cr_interior_flops(context->kkt) < CR_SMALL_SOLVE ? 0 : CR_POOR_POLISH;
    }
    cr_copy(cr_point_size(context->problem), context->point.v, context->best->point);
    context->best->score = 0;
    cr_status status = cr_newton_on_terms(attempt, terms);
    if (status != CR_OPTIMAL || phase == CR_PHASE_INTERIOR) info->phase = phase;
    return status == CR_OPTIMAL ? status : cr_settle(context);
}

static cr_status cr_after_quick_try(const cr_attempt *attempt, cr_status status) {
    if (cr_holds(attempt, CR_IF_WARM) && cr_should_go_on(attempt->context))
        cr_note_quick_try(&attempt->solver->record, status != CR_RUNNING);
    return status;
}

/* Where pivots have been succeeding, only the multipliers were moved on, so if they fail, the point
 * that they reached is the better start. */
static cr_status cr_pivot_from_last_answer(cr_attempt *attempt) {
    cr_conic *solver = attempt->solver;
    cr_real budget = cr_interior_flops(&solver->kkt);
    int columns_last = solver->hessian.eager && !solver->problem.matrix_slots;
    if (!cr_holds(attempt, CR_IF_WARM) && columns_last) budget *= CR_INVESTMENT;
    if (!cr_prepare_dual(attempt)) return CR_RUNNING;
    if (!solver->record.pivoted) cr_keep_point(solver);
    cr_status status =
        cr_run_active_set(&solver->active_set, &solver->hessian, attempt->context, budget);
    if (status == CR_RUNNING && !solver->record.pivoted) cr_return_to_kept_point(solver);
    return cr_after_quick_try(attempt, status);
}

/* From the last multipliers; or from the unconstrained solution, if that is feasible or they are
 * all zero. */
static cr_status cr_newton_on_dual(cr_attempt *attempt) {
    const cr_dual_hessian *hessian = &attempt->solver->hessian;
    const cr_context *context = attempt->context;
    int m = context->problem->sets.rows;
    if (!cr_prepare_dual(attempt) || hessian->equality.proximal) return CR_RUNNING;
    cr_arena arena = cr_open_arena(context->scratch);
    cr_real *violations = cr_take(&arena, m);
    cr_violations(&context->problem->sets, hessian->unconstrained, violations);
    if (cr_norm_inf(m, violations) == 0) cr_zero(m, context->point.y);
    if (cr_norm_inf(m, context->point.y) == 0) cr_copy(m, hessian->unconstrained, context->point.v);
    int steps = hessian->complete ? CR_STEPS_ON_DUAL_HESSIAN : CR_STEPS_FROM_WARM_START;
    return cr_after_quick_try(attempt, cr_newton_from_point(attempt, steps));
}

static cr_status cr_newton_from_last_answer(cr_attempt *attempt) {
    if (attempt->has_dual) return CR_RUNNING; /* a method on the dual has had this turn */
    cr_newton_terms terms = {.steps = CR_STEPS_FROM_GUESS, .poor = CR_POOR_GUESS, .aim = CR_AIM};
    return cr_after_quick_try(attempt, cr_newton_on_terms(attempt, terms));
}

static cr_status cr_follow_central_path(cr_attempt *attempt) {
    cr_conic *solver = attempt->solver;
    const cr_context *context = attempt->context;
    int warm = cr_holds(attempt, CR_IF_WARM) && solver->interior.reach > 0;
    attempt->has_dual = 0; /* Newton's steps are then the safer ones, on a factor */
    cr_keep_point(solver);
    cr_status status =
        cr_run_interior(&solver->interior, context, warm ? CR_FROM_POINT : CR_FROM_SCRATCH);
    int polishes = solver->interior.rough || cr_interior_flops(context->kkt) < CR_SMALL_SOLVE;
    if (status == CR_OPTIMAL) return polishes ? cr_polish(attempt, 1) : status;
    if (!cr_should_go_on(context)) return status;
    if (context->best->score <= 1 && cr_settle(context) == CR_OPTIMAL) return cr_polish(attempt, 1);
    cr_return_to_kept_point(solver);
    return status;
}

/* The scale of the last matrices has had its try. */
static cr_status cr_refresh_scale(cr_attempt *attempt) {
    if (attempt->solver->scaling.state == CR_SCALE_STALE) cr_prepare(attempt, CR_SCALE_FRESH);
    return CR_RUNNING;
}

/* After a burst of the first-order method, try to finish. CR_LIMIT ends the bursts. */
static cr_status cr_newton_after_burst(cr_iteration *terms) {
    cr_attempt *attempt = terms->owner;
    const cr_context *context = attempt->context;
    int quick = cr_holds(attempt, CR_IF_QUICK);
    if (!cr_should_go_on(context)) return CR_LIMIT;
    cr_keep_point(attempt->solver);
    cr_status status =
        cr_newton_from_point(attempt, quick ? CR_STEPS_AFTER_ONLY_BURST : CR_STEPS_AFTER_BURST);
    if (status != CR_RUNNING) return status;
    cr_return_to_kept_point(attempt->solver);
    if (quick || attempt->burst >= CR_LAST_BURST || !cr_should_go_on(context)) return CR_LIMIT;

    attempt->burst *= CR_BURST_GROWTH;
    terms->due = context->call->info->iterations + attempt->burst;
    cr_enter_phase(context->call->info, CR_PHASE_ITERATION);
    return CR_RUNNING;
}

static cr_status cr_iterate_and_polish(cr_attempt *attempt) {
    const cr_info *info = attempt->context->call->info;
    cr_iteration terms = {.arena = &attempt->solver->iteration, .owner = attempt};
    attempt->burst = CR_FIRST_BURST;
    terms.interlude = cr_newton_after_burst;
    terms.due = info->iterations + attempt->burst;
    cr_status status = cr_run_first_order(attempt, &terms);
    if (status == CR_OPTIMAL && info->phase == CR_PHASE_ITERATION) return cr_polish(attempt, 0);
    return status == CR_LIMIT ? CR_RUNNING : status;
}

/* The embedding, and Newton's method from the best point that any method has found. */
static cr_status cr_fall_back(cr_attempt *attempt) {
    const cr_context *context = attempt->context;
    attempt->has_dual = 0;
    cr_status status = cr_decide(attempt);
    if (status == CR_RUNNING) status = cr_settle(context);
    if (status == CR_OPTIMAL) return cr_polish(attempt, 0);
    if (status != CR_RUNNING || context->best->score >= CR_HUGE || cr_wants_centring(context))
        return status;
    status = cr_newton_from_point(attempt, CR_STEPS_AS_LAST_RESORT);
    return status == CR_RUNNING ? cr_settle(context) : status;
}

/* No scale suits every problem, so the other kind gets a turn too. */
static cr_status cr_fall_back_rescaled(cr_attempt *attempt) {
    cr_conic *solver = attempt->solver;
    cr_scale_by_constraints(&solver->scaling, &solver->problem, &solver->scratch);
    return cr_fall_back(attempt);
}

static cr_status cr_hold_rows_rigidly(cr_attempt *attempt) {
    cr_status status = cr_run_primal_dual(attempt->context, CR_STEPS_AS_LAST_RESORT);
    return status == CR_RUNNING ? cr_settle(attempt->context) : status;
}

#endif

/* ---- The order ---- */

typedef struct cr_step cr_step;
struct cr_step {
    cr_status (*run)(cr_attempt *attempt); /* CR_RUNNING hands over to the next */
    int needs;
    int excludes;
};

/* clang-format off */
static const cr_step CR_STEPS[] = {
    {cr_iterate_alone,           0,                         CR_IF_POLISH},
#if CR_WITH_POLISH
    /* The last answer is often a few steps from today's. */
    {cr_pivot_from_last_answer,  CR_IF_PIVOTS,              0},
    {cr_newton_on_dual,          CR_IF_QUICK | CR_IF_CONES, CR_IF_RESTING | CR_IF_FLAT},
    {cr_newton_from_last_answer, CR_IF_QUICK | CR_IF_WARM,  CR_IF_RESTING},
    /* The time of this one depends little on how much has changed. */
    {cr_follow_central_path,     CR_IF_QUICK,               0},
    /* A first-order method finds a nearly right active set from anywhere. */
    {cr_refresh_scale,           CR_IF_POLISH,              0},
    {cr_iterate_and_polish,      CR_IF_POLISH,              CR_IF_SHIFTED},
    /* Badly scaled problems, and those without an answer. */
    {cr_fall_back,               CR_IF_POLISH,              0},
    {cr_fall_back_rescaled,      CR_IF_POLISH,              0},
    {cr_hold_rows_rigidly,       CR_IF_POLISH,              CR_IF_CONES},
#endif
};
/* clang-format on */

static int cr_facts_of(const cr_conic *solver, const cr_call *call) {
    const cr_settings *settings = call->settings;
    int facts = 0;
    if (CR_WITH_POLISH && settings->polish) facts |= CR_IF_POLISH;
    if ((facts & CR_IF_POLISH) && settings->backend == CR_AUTO) facts |= CR_IF_QUICK;
    if (solver->warm_start.available && settings->warm_start) facts |= CR_IF_WARM;
    if (CR_WITH_DUAL_FISTA && call->info->backend == CR_FISTA && !settings->published)
        facts |= CR_IF_DUAL;
    if (cr_cones(&solver->problem.sets)) facts |= CR_IF_CONES;
    if (solver->record.resting > 0) facts |= CR_IF_RESTING;
    if (solver->record.will_pivot) facts |= CR_IF_PIVOTS;
    return facts;
}

static cr_status cr_try_each_step(cr_conic *solver, cr_context *context) {
    cr_attempt attempt = {.solver = solver, .context = context};
    attempt.facts = cr_facts_of(solver, context->call);
    int may_be_stale = cr_holds(&attempt, CR_IF_QUICK | CR_IF_WARM);
    if (solver->record.resting > 0) solver->record.resting--;
    cr_begin_admm(&solver->admm, context->call->settings);
    if (!cr_prepare(&attempt, may_be_stale ? CR_SCALE_STALE : CR_SCALE_FRESH)) return CR_RUNNING;

    cr_status status = CR_RUNNING;
    for (size_t k = 0; k < sizeof CR_STEPS / sizeof CR_STEPS[0]; k++) {
        const cr_step *step = CR_STEPS + k;
        if (!cr_holds(&attempt, step->needs) || (attempt.facts & step->excludes)) continue;
        status = step->run(&attempt);
        if (status != CR_RUNNING || !cr_should_go_on(context)) break;
    }
    return status;
}

static void cr_centre_on_point(cr_conic *solver, const cr_context *context) {
    solver->problem.origin.length = cr_examine(context).length;
    cr_move_origin(&solver->problem, context->point, &solver->scratch);
    solver->best.far = 0;
}

/* Go through the table, and again about the best point if that is far away or all steps fail. The
 * latter is iterative refinement: what is left to find is small, and so is its rounding. */
CR_FUNCTION cr_status cr_run_strategy(cr_conic *solver, cr_context *context) {
    int size = cr_point_size(&solver->problem);
    int moves_left = context->call->settings->published ? 0 : CR_MOST_MOVES;
    context->may_centre = moves_left > 0;
    if (cr_wants_centring(context)) cr_centre_on_point(solver, context);
    cr_status status = cr_try_each_step(solver, context);
    while (status == CR_RUNNING && moves_left > 0 && cr_may_go_on(context)) {
        if (solver->best.score >= CR_HUGE) break;
        moves_left = solver->best.far ? moves_left - 1 : 0;
        context->may_centre = moves_left > 0;
        solver->kkt.thorough = moves_left == 0; /* the last pass spares no effort */
        cr_copy(size, solver->best.point, solver->point);
        cr_centre_on_point(solver, context);
        cr_copy(size, solver->point, solver->best.point);
        status = cr_try_each_step(solver, context);
    }
    solver->kkt.thorough = 0;
    return status;
}
