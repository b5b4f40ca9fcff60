/* The loop of the interior-point method, and when it ends. */
#include "../conic/certificates.h"
#include "../conic/optimality.h"
#include "iterate.h"

static void cr_interior_vectors(cr_iterate *run, const cr_problem *problem, cr_arena *arena) {
    const cr_sets *sets = &problem->sets;
    int sides = CR_SIDES * sets->rows, system = cr_unknowns(problem) + sides;
    run->x = cr_point_at(problem, cr_take_zeros(arena, cr_point_size(problem)));
    run->s = cr_take_zeros(arena, sides);
    run->lambda = cr_take_zeros(arena, sides);
    run->sign = cr_take_zeros(arena, sides);
    run->bound = cr_take(arena, sides);
    run->ds = cr_take_zeros(arena, sides);
    run->dlambda = cr_take_zeros(arena, sides);
    run->target = cr_take_zeros(arena, sides);
    run->of_s = cr_take(arena, sides);
    run->of_lambda = cr_take(arena, sides);
    run->scaled_target = cr_take(arena, CR_SIDES * (sets->rows - sets->intervals));
    run->cost = cr_take_zeros(arena, problem->variables);
    run->slope = cr_take(arena, problem->variables);
    run->residual = cr_take_zeros(arena, system);
    run->rhs = cr_take_zeros(arena, system);
    run->step = cr_take(arena, system);
    run->per_tau = cr_take(arena, system);
    run->numbers = cr_take(arena, CR_SCALING_NUMBERS * CR_SIDES * sets->cones);
}

CR_FUNCTION int cr_interior_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_iterate run;
    cr_interior_vectors(&run, problem, &counter);
    return counter.used;
}

typedef struct cr_path cr_path;
struct cr_path {
    cr_interior *interior;
    cr_real first_mu; /* that of a start from scratch */
    cr_real least_mu;
    cr_real progress; /* mu over the first */
    cr_real best_score;
    int idle; /* iterations without a gain */

    /* Without the embedding: */
    cr_real test_at;      /* the progress at which the next test may pass */
    cr_lengths residuals; /* before the last step, in units of the reach and the force */
    int lags;             /* steps that refinement has not made exact enough */
};

/* ---- The candidate ---- */

/* Whether some side has neither its slack nor its multiplier near zero. The point's error is then
 * about the smaller of them, however small the residuals are. On the surface of a cone neither is,
 * and the error is about the root of mu. */
static int cr_is_rough(const cr_iterate *run, const cr_interior *interior) {
    const cr_real *scale = cr_row_scale(run->context);
    cr_real share = cr_min(run->context->call->settings->eps_rel, CR_ROUGHEST_SIDE) * CR_SHARP_AIM;
    cr_real slack = share * interior->reach, price = share * interior->force;
    for (int index = 0; index < run->present->quads; index++) {
        int k = run->present->quad[index];
        cr_quad own = cr_load(scale + cr_row_of_side(run, k));
        cr_quad slack_lacks = cr_sub(cr_splat(slack), cr_mul(cr_load(run->s + k), own));
        cr_quad price_lacks = cr_sub(cr_mul(cr_splat(price), own), cr_load(run->lambda + k));
        if (cr_any_positive(cr_sub(cr_splat(0), cr_larger(slack_lacks, price_lacks)))) return 1;
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_real unit = scale[cr_row_of_side(run, own.at)];
        if (run->s[own.at] * unit > slack && run->lambda[own.at] > price * unit) return 1;
    }
    return 0;
}

CR_FUNCTION void cr_drop_idle_multipliers(const cr_interior *interior, const cr_context *context) {
    const cr_sets *sets = &context->problem->sets;
    const cr_real *scale = cr_row_scale(context), *v = context->point.v, *high = cr_high(sets);
    cr_real *y = context->point.y, ratio = interior->force / interior->reach;
    for (int i = 0; i < sets->intervals; i++) {
        cr_real slack = y[i] > 0 ? high[i] - v[i] : v[i] - sets->low[i];
        y[i] = cr_abs(y[i]) < ratio * slack * scale[i] * scale[i] ? 0 : y[i];
    }
}

/* Make the iterate the context's point, and test it. The score falls with mu, which tells when the
 * next test is due. */
static cr_assessment cr_test_iterate(const cr_iterate *run, cr_path *path) {
    const cr_context *context = run->context;
    cr_real inverse = 1 / run->tau;
    for (int i = 0; i < cr_point_size(run->problem); i++)
        context->point.v[i] = run->x.v[i] * inverse;
    cr_assessment found = cr_assess(context);
    /* Far from the origin, the test excuses a gap that a polish can still close. */
    path->interior->rough =
        run->embedded || run->problem->origin.moved || cr_is_rough(run, path->interior);
    path->test_at = path->progress * cr_clip(1 / found.score, CR_LONGEST_WAIT, 1);
    return found;
}

static cr_status cr_interior_verdict(const cr_iterate *run, const cr_path *path,
                                     cr_assessment found) {
    if (run->system.without_cost && found.primal_score <= 1) return CR_OPTIMAL;
    /* A score says little on a nearly level edge, so the path must also have been followed far. */
    int followed = path->progress <= cr_max(CR_ROOT_EPSILON * run->tau * run->tau, CR_NOISE);
    cr_real aim = path->interior->rough ? CR_AIM : CR_SHARP_AIM;
    if (found.score <= aim && (followed || path->idle)) return CR_OPTIMAL;
    if (run->tau * path->first_mu < CR_COLLAPSED_TAU * run->kappa) {
        if (cr_certify_infeasible(run->context, run->x.nu)) return CR_INFEASIBLE;
        if (!run->system.without_cost && cr_certify_descent(run->context, run->x.z))
            return CR_UNBOUNDED;
    }
    return CR_RUNNING;
}

/* ---- The progress ---- */

static void cr_note_progress(cr_path *path, cr_real mu, cr_real score) {
    int passed = path->best_score <= 1;
    int mu_falls = mu < CR_FALLING_MU * path->least_mu && path->progress > CR_LEAST_PROGRESS;
    if (score < path->best_score / 2 || (mu_falls && !passed)) path->idle = 0;
    else path->idle += passed ? CR_IDLE_WEIGHT_AFTER_PASS : 1;
    path->best_score = cr_min(path->best_score, score);
    path->least_mu = cr_min(path->least_mu, mu);
}

static cr_lengths cr_residual_sizes(const cr_iterate *run, const cr_interior *interior) {
    const cr_real *scale = run->system.scale, *residual = run->residual;
    int n = run->problem->variables, m = run->problem->sets.rows;
    cr_real rows = cr_scaled_norm(run->problem->equalities + m, residual + n, scale + n);
    cr_real uppers = cr_scaled_norm(run->sides - m, residual + cr_entries(run->problem),
                                    cr_row_scale(run->context));
    cr_lengths sizes = {cr_max(rows, uppers) / interior->reach,
                        cr_scaled_norm(n, residual, scale) / interior->force};
    return sizes;
}

/* An exact step cuts the residuals by its length. Where they lag behind that and behind mu, refine
 * the solves; and if they still lag, ease the regularisation that holds them up. */
static void cr_watch_residuals(cr_iterate *run, cr_path *path, cr_lengths went) {
    cr_lengths sizes = cr_residual_sizes(run, path->interior), before = path->residuals;
    cr_real left = 1 - cr_min(went.primal, went.dual) / 2;
    cr_real harmless = cr_max(path->progress, CR_HARMLESS_RESIDUAL);
    int primal_lags = sizes.primal > cr_max(left * before.primal, harmless);
    int dual_lags = sizes.dual > cr_max(left * before.dual, harmless);
    path->residuals = sizes;
    if (!primal_lags && !dual_lags) return;
    if (run->refinements) {
        path->lags++;
        if (!dual_lags) run->dual_easing *= CR_EASING;
        if (!primal_lags) run->primal_easing *= CR_EASING;
    }
    run->refinements = CR_REFINEMENTS;
}

/* Short steps from a warm start show that it was too near the sides. The first step also teaches
 * the next solve how near it may start. */
static void cr_mend_warm_start(cr_iterate *run, cr_path *path, int step, cr_lengths went) {
    cr_interior *interior = path->interior;
    cr_real length = (went.primal + went.dual) / 2;
    if (!step) {
        cr_real factor = cr_exp(CR_WARM_MU_GAIN * (CR_GOOD_FIRST_STEP - length));
        interior->warm_mu = cr_clip(factor * interior->warm_mu, CR_LEAST_WARM_MU, CR_MOST_WARM_MU);
    }
    if (length >= CR_BLOCKED_STEP || path->progress >= CR_MOST_WARM_MU) return;
    cr_smooth_sides(run, interior, cr_min(CR_RETREAT * path->progress, 1));
    path->least_mu = path->residuals.primal = path->residuals.dual = CR_HUGE;
}

/* ---- The loop ---- */

/* Returns 0 if the host stopped it. */
static int cr_start_path(cr_iterate *run, cr_path *path, cr_interior_mode mode) {
    cr_interior *interior = path->interior;
    run->embedded = mode == CR_EMBEDDED;
    run->refinements = run->embedded ? CR_REFINEMENTS : 0;
    run->primal_easing = run->embedded ? 1 : CR_UNREFINED_PRIMAL_FACTOR;
    run->tau = run->dual_easing = 1;
    cr_list_sides(run, &interior->present);
    if (!run->system.without_cost) cr_copy(run->problem->variables, run->problem->q, run->cost);
    if (mode == CR_FROM_POINT) {
        cr_start_from_point(run);
        cr_smooth_sides(run, interior, interior->warm_mu);
    } else {
        if (!cr_start_from_scratch(run, interior)) return 0;
        interior->warm_mu = CR_FIRST_WARM_MU;
    }
    path->first_mu = interior->reach * interior->force;
    path->test_at = CR_ROOT_EPSILON;
    path->least_mu = path->best_score = path->residuals.primal = path->residuals.dual = CR_HUGE;
    return 1;
}

/* CR_UNBOUNDED only says that a ray of descent exists. With `without_cost` it looks for any
 * feasible point, and CR_OPTIMAL says that there is one. */
static cr_status cr_follow_path(cr_interior *interior, const cr_context *context,
                                cr_interior_mode mode, int without_cost) {
    cr_arena arena = cr_open_arena(context->work);
    cr_iterate run = {.context = context, .problem = context->problem};
    cr_path path = {.interior = interior};
    cr_lengths went = {0, 0};
    run.present = &interior->present;
    run.system = cr_weighted_system(context);
    run.system.without_cost = without_cost;
    cr_interior_vectors(&run, context->problem, &arena);
    if (!cr_start_path(&run, &path, mode)) return CR_RUNNING;

    int most = run.embedded ? CR_EMBEDDED_ITERATIONS : CR_INTERIOR_ITERATIONS;
    for (int step = 0; step < most && path.idle < CR_IDLE_ITERATIONS; step++) {
        cr_interior_residuals(&run);
        path.progress = run.mu / path.first_mu;
        if (!isfinite(path.progress)) break;
        if (!run.embedded) cr_watch_residuals(&run, &path, went);
        int is_last = !cr_may_go_on(context) || path.lags > CR_MOST_LAGS;
        cr_real score = CR_HUGE;
        if (run.embedded || path.progress <= path.test_at || is_last) {
            cr_assessment found = cr_test_iterate(&run, &path);
            cr_status status = cr_interior_verdict(&run, &path, found);
            if (status != CR_RUNNING || is_last) return status;
            score = found.score;
        }

        cr_note_progress(&path, run.mu, score);
        if (!run.embedded && path.idle && path.best_score <= CR_SHARP_AIM) break;
        run.system.accuracy = CR_STEP_ACCURACY * cr_min(path.progress, 1);
        context->call->info->iterations++;
        went = cr_interior_iteration(&run);
        if (!(cr_max(went.primal, went.dual) > CR_ROOT_EPSILON)) break;
        if (mode == CR_FROM_POINT && step < CR_WARM_STEPS)
            cr_mend_warm_start(&run, &path, step, went);
    }
    return CR_RUNNING;
}

CR_FUNCTION cr_status cr_run_interior(cr_interior *interior, const cr_context *context,
                                      cr_interior_mode mode) {
    cr_enter_phase(context->call->info, CR_PHASE_INTERIOR);
    cr_status status = cr_follow_path(interior, context, mode, 0);
    if (status != CR_UNBOUNDED) return status;
    status = cr_follow_path(interior, context, mode, 1);
    return status == CR_OPTIMAL ? CR_UNBOUNDED : status;
}
