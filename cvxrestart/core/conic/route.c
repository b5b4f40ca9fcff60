/* The conic route: parameters in, one solve, canonical variables and multipliers out. */
#include "../active_set/primal_dual.h"
#include "../cones/multipliers.h"
#include "../dual_fista/thesis_fista.h"
#include "../interior/inconsistency.h"
#include "certificates.h"
#include "conic.h"
#include "empty_sets.h"
#include "optimality.h"
#include "tolerances.h"

static inline void cr_make_room(cr_arena *arena, int reals) {
    if (reals > arena->capacity) arena->capacity = reals;
}

CR_FUNCTION void cr_size_conic_arenas(void *self, const cr_call *call, cr_real *answer) {
    cr_conic *solver = self;
    const cr_problem *problem = &solver->problem;
    (void)call;
    (void)answer;
    cr_make_room(&solver->work, cr_equality_kkt_workspace(problem));
    cr_make_room(&solver->work, cr_active_set_workspace(&solver->active_set, problem));
    cr_make_room(&solver->work, cr_primal_dual_workspace(problem));
    cr_make_room(&solver->work, cr_newton_workspace(&solver->newton, problem));
    cr_make_room(&solver->work, cr_interior_workspace(problem));
    cr_make_room(&solver->work, cr_inconsistency_workspace(problem));

    cr_make_room(&solver->iteration, cr_dual_fista_workspace(problem));
#if CR_WITH_ADMM
    if (!solver->admm.absent)
        cr_make_room(&solver->iteration, cr_admm_workspace(&solver->admm, problem));
#endif
#if CR_WITH_THESIS_FISTA
    cr_make_room(&solver->iteration, cr_thesis_fista_workspace(problem));
#endif

    cr_make_room(&solver->scratch, 2 * (cr_point_size(problem) + CR_GUARD_ZONE) + problem->slots);
    cr_make_room(&solver->scratch, cr_scaling_scratch(problem));
    cr_make_room(&solver->scratch, cr_optimality_scratch(problem));
    cr_make_room(&solver->scratch, cr_certificate_scratch(problem));
}

/* Data that the scale does not fit make another problem, which is started afresh. */
static void cr_review_scale(cr_conic *solver, cr_change change) {
    cr_scaling *scaling = &solver->scaling;
    if (scaling->state == CR_SCALE_ABSENT) return;
    if (!cr_scale_still_fits(scaling, &solver->problem, change, &solver->scratch)) {
        scaling->state = CR_SCALE_ABSENT;
        solver->warm_start.available = 0;
    } else if (change == CR_MATRICES_CHANGED) {
        scaling->state = CR_SCALE_STALE;
    }
}

/* Returns whether any parameter changed. */
static int cr_load_parameters(cr_conic *solver, const cr_real *theta) {
    cr_dual_hessian *hessian = &solver->hessian;
    cr_change change = cr_load_problem(&solver->problem, theta, &solver->scratch);
    if (change == CR_NOTHING_CHANGED) return 0;
    if (change == CR_MATRICES_CHANGED) hessian->equality.factored = hessian->age = 0;
    else if (hessian->age < CR_SETTLED_AGE) hessian->age++;
    cr_review_scale(solver, change);
    return 1;
}

/* An origin that is far larger than today's data would swamp them. */
static int cr_origin_is_left_behind(const cr_context *context) {
    const cr_problem *problem = context->problem;
    if (!problem->origin.moved) return 0;
    cr_real size = cr_variable_size(problem, problem->origin.z, context->scaling->measure);
    return !(size <= CR_RUNAWAY * cr_given_data_size(context));
}

static inline int cr_may_pivot(const cr_conic *solver, const cr_settings *settings) {
    return CR_WITH_POLISH && settings->polish && settings->backend == CR_AUTO &&
           solver->default_backend == CR_FISTA && !cr_cones(&solver->problem.sets);
}

/* Make the context's point the start of this solve, and decide whether pivots come first. */
static void cr_choose_start(cr_conic *solver, const cr_context *context, int changed) {
    const cr_settings *settings = context->call->settings;
    cr_record *record = &solver->record;
    if (solver->warm_start.available && settings->warm_start &&
        !cr_origin_is_left_behind(context)) {
        record->will_pivot =
            cr_may_pivot(solver, settings) && !record->resting &&
            cr_pivots_will_pay(&solver->warm_start, record, &solver->hessian, context);
        /* The active-set method reads nothing but the signs of y. */
        int signs_only =
            record->will_pivot && record->pivoted && !solver->hessian.equality.proximal;
        cr_resume(&solver->warm_start, context, changed, signs_only);
        return;
    }
    /* A cold solve must not depend on the solves before it. */
    cr_zero(cr_point_size(&solver->problem), solver->point);
    cr_reset_origin(&solver->problem);
    if (solver->scaling.reads_vectors) solver->scaling.state = CR_SCALE_ABSENT;
    if (solver->problem.matrix_slots && solver->hessian.age == CR_SETTLED_AGE)
        solver->hessian.equality.factored = 0; /* and with it, what was computed ahead */
    solver->hessian.age = solver->best.far = 0;
    *record = (cr_record){.will_pivot = cr_may_pivot(solver, settings) && solver->problem.curved};
    solver->warm_start.available = 0;
    solver->admm.penalty = 0;
    solver->fista.level = 0;
}

/* Whether the context's point passes the test of "inaccurate". */
static int cr_is_near(const cr_context *context) {
    cr_settings loose = *context->call->settings;
    cr_call call = *context->call;
    cr_context lenient = *context;
    loose.eps_abs = cr_max(CR_INACCURATE_FACTOR * loose.eps_abs, CR_INACCURATE_LEAST_EPS);
    loose.eps_rel = cr_max(CR_INACCURATE_FACTOR * loose.eps_rel, CR_INACCURATE_LEAST_EPS);
    call.settings = &loose;
    lenient.call = &call;
    return cr_assess(&lenient).score <= 1;
}

/* Put z inside its bounds, which is what a controller should be given. */
static void cr_clip_to_bounds(const cr_context *context) {
    const cr_sets *sets = &context->problem->sets;
    cr_real *z = context->point.z;
    for (int i = 0; i < sets->bounds; i++)
        z[sets->variable[i]] = cr_clip(z[sets->variable[i]], sets->low[i], cr_high(sets)[i]);
}

/* No method has a verdict: return the best point, under the status that it deserves. */
static cr_status cr_give_up(const cr_context *context) {
    int limited = !cr_may_go_on(context);
    if (context->best->score >= CR_HUGE) cr_assess(context);
    if (cr_settle(context) == CR_OPTIMAL && !limited) return CR_OPTIMAL;
    if (context->best->score >= CR_HUGE || !(limited || cr_is_near(context))) return CR_FAILED;
    cr_clip_to_bounds(context);
    cr_assess(context);
    return limited ? CR_LIMIT : CR_INACCURATE;
}

/* Before the solve. The data are seldom smaller than the length that counts, so this errs towards
 * solving. `sides` receives the certificate. */
static int cr_is_plainly_empty(cr_conic *solver, const cr_context *context, cr_real *sides) {
    if (!solver->problem.sets.crossed) return 0;
    if (solver->scaling.state == CR_SCALE_ABSENT) cr_rescale(solver);
    return cr_find_empty_set(context, cr_length_of_data(context, 0), sides);
}

/* After it, when an answer has shown the problem's length. */
static int cr_was_empty_after_all(const cr_context *context, cr_status status, cr_real *sides) {
    if (!context->problem->sets.crossed || status == CR_LIMIT || status == CR_INFEASIBLE) return 0;
    cr_real length = CR_LEAST_SHARE_OF_SIZE * cr_length_of_data(context, 0);
    if (status < CR_LIMIT) length = cr_max(length, cr_examine(context).length);
    return cr_find_empty_set(context, length, sides);
}

static void cr_write_variables(const cr_conic *solver, const cr_context *context, cr_real *x) {
    const cr_problem *problem = &solver->problem;
    cr_arena arena = cr_open_arena(context->scratch);
    cr_real *known = cr_take(&arena, problem->variables + problem->slots);
    cr_uncentre(problem, context->point.z, known);
    cr_copy(problem->slots, problem->theta, known + problem->variables);
    cr_recover(&solver->recovery, known, x);
}

/* Solve for the loaded parameters, and write the multipliers or the certificate. */
static cr_status cr_solve_loaded(cr_conic *solver, cr_context *context, int changed, cr_real *nu) {
    const cr_problem *problem = &solver->problem;
    cr_real *sides = nu + problem->equalities;
    if (!cr_is_plainly_empty(solver, context, sides)) {
        cr_choose_start(solver, context, changed);
        cr_status status = cr_run_strategy(solver, context);
        if (status == CR_RUNNING) status = cr_give_up(context);
        if (!cr_was_empty_after_all(context, status, sides)) {
            cr_copy(problem->equalities, context->point.nu, nu);
            cr_split_multipliers(&problem->sets, context->point.y, sides);
            return status;
        }
    }
    cr_zero(problem->equalities, nu); /* an empty set needs no equality for its certificate */
    return CR_INFEASIBLE;
}

CR_FUNCTION void cr_solve_conic(void *self, const cr_call *call, cr_real *answer) {
    cr_conic *solver = self;
    cr_context context = {.problem = &solver->problem,
                          .scaling = &solver->scaling,
                          .kkt = &solver->kkt,
                          .point = cr_point_at(&solver->problem, solver->point),
                          .best = &solver->best,
                          .work = &solver->work,
                          .scratch = &solver->scratch,
                          .call = call};
    int outputs = CR_LANES * solver->recovery.matrix.panels, backend = call->settings->backend;
    cr_real *x = answer + solver->problem.slots;
    memset(call->info, 0, sizeof(cr_info));
    call->info->backend = backend == CR_AUTO ? solver->default_backend : backend;
    call->info->status = CR_RUNNING;
    solver->best.score = CR_HUGE;

    int changed = cr_load_parameters(solver, answer);
    cr_status status = cr_solve_loaded(solver, &context, changed, x + outputs);
    solver->record.pivoted =
        call->info->phase == CR_PHASE_ACTIVE_SET || call->info->phase == CR_PHASE_UNCONSTRAINED;
    if (status <= CR_LIMIT) {
        cr_write_variables(solver, &context, x);
        if (call->info->phase == CR_PHASE_INTERIOR)
            cr_drop_idle_multipliers(&solver->interior, &context);
        cr_note_answer(&solver->warm_start, &context, changed);
    } else {
        cr_zero(outputs, x);
        /* It is no answer, but it shows how to balance the rotated cones. */
        if (status == CR_FAILED && solver->best.score < CR_HUGE)
            cr_write_variables(solver, &context, x);
        solver->warm_start.available = solver->warm_start.active_rows = 0;
    }
    call->info->status = status;
}
