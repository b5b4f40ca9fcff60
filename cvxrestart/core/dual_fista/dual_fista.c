/* The dual problem as a model for the FISTA loop. A point of the loop is [y | v]. */
#include "dual_fista.h"

#include "../cones/multipliers.h"
#include "../cones/projection.h"
#include "../conic/optimality.h"

typedef struct cr_dual cr_dual;
struct cr_dual {
    cr_dual_fista *fista;
    cr_dual_hessian *hessian;
    const cr_context *context;
    cr_iteration *terms;
    int rows;
    int adapts;        /* whether the metric may shrink */
    cr_real threshold; /* of the relative step, below which the point is tested */
    cr_status status;
    int taken_over; /* an interlude has ended the run */

    cr_real *iterate;
    /* By row: */
    cr_real *metric;   /* the diagonal, at today's level */
    cr_real *w, *s;    /* the argument of the projection, and its result */
    cr_real *move;     /* of y in a step; or the vector of the power method */
    cr_real *response; /* of v to that move */
    cr_real *midpoint; /* of v and the unconstrained solution */
};

static void cr_dual_vectors(cr_dual *run, const cr_problem *problem, cr_arena *arena) {
    int m = problem->sets.rows;
    run->iterate = cr_take(arena, 2 * m);
    run->metric = cr_take(arena, m);
    run->w = cr_take(arena, m);
    run->s = cr_take(arena, m);
    run->move = cr_take(arena, m);
    run->response = cr_take(arena, m + cr_unknowns(problem)); /* z and nu may follow */
    run->midpoint = cr_take(arena, m);
}

CR_FUNCTION int cr_dual_fista_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_dual run;
    cr_dual_vectors(&run, problem, &counter);
    return counter.used;
}

/* The largest eigenvalue of the dual Hessian in the metric, from below, by the power method. */
static cr_real cr_largest_eigenvalue(const cr_dual *run) {
    const cr_real *metric = run->fista->diagonal;
    cr_point response = cr_point_at(run->context->problem, run->response);
    cr_real *x = run->move, eigenvalue = 1;
    for (int i = 0; i < run->rows; i++)
        x[i] = cr_scrambled_sign((unsigned long)i) / cr_sqrt(metric[i]);
    for (int step = 0; step < CR_METRIC_POWER_STEPS && !cr_is_stopped(run->context); step++) {
        cr_real before = CR_TINY, after = CR_TINY;
        cr_respond(&run->hessian->equality, run->context, x, response);
        for (int i = 0; i < run->rows; i++) {
            before += metric[i] * x[i] * x[i];
            x[i] = response.v[i] / metric[i] / eigenvalue;
            after += metric[i] * x[i] * x[i];
        }
        eigenvalue = cr_max(eigenvalue * cr_sqrt(after / before), CR_LEAST_EIGENVALUE);
    }
    return eigenvalue;
}

/* The diagonal, equal within each cone, times the largest eigenvalue that is left. */
static void cr_compute_metric(const cr_dual *run) {
    const cr_dual_hessian *hessian = run->hessian;
    const cr_real *scale = cr_row_scale(run->context);
    cr_real *metric = run->fista->diagonal;
    for (int i = 0; i < run->rows; i++) {
        cr_real reach = hessian->reach[i];
        cr_real diagonal = hessian->complete ? 1 / (reach * reach) : hessian->variance[i];
        metric[i] = cr_max(diagonal, CR_ROOT_EPSILON / scale[i] / scale[i]);
    }
    cr_level_within_cones(&run->context->problem->sets, metric);
    cr_real factor = CR_METRIC_MARGIN * cr_largest_eigenvalue(run);
    for (int i = 0; i < run->rows; i++) metric[i] *= factor;
    run->fista->metric_known = !cr_is_stopped(run->context);
}

static void cr_set_level(const cr_dual *run, cr_real level) {
    run->fista->level = level;
    for (int i = 0; i < run->rows; i++) run->metric[i] = level * run->fista->diagonal[i];
}

/* The proximal step, by Moreau's identity. Only the active rows move, and their curvature is far
 * below the largest eigenvalue. So the metric shrinks until a step shows it too small (Scheinberg,
 * Goldfarb and Bai, "Fast first-order methods for composite convex optimization with
 * backtracking", 2014). */
static void cr_dual_step(void *self, const cr_real *point, cr_real *next, cr_real *mapping) {
    const cr_dual *run = self;
    const cr_context *context = run->context;
    const int m = run->rows;
    const cr_real *y = point, *v = point + m;
    const cr_real *metric = run->metric;
    cr_real *next_y = next, *next_v = next + m;
    if (run->adapts) cr_set_level(run, cr_max(CR_LEVEL_DECAY * run->fista->level, CR_LEAST_LEVEL));
    for (int attempt = 0; attempt < CR_DUAL_BACKTRACKS; attempt++) {
        for (int i = 0; i < m; i++) run->w[i] = v[i] + metric[i] * y[i];
        cr_project(&context->problem->sets, run->w, run->s);
        for (int i = 0; i < m; i++) next_y[i] = (run->w[i] - run->s[i]) / metric[i];
        for (int i = 0; i < m; i++) mapping[i] = run->s[i] - v[i];
        cr_rows_at(run->hessian, context, next_y, next_v);

        /* The curvature along the step must be at most the metric's, unless it is all rounding. */
        for (int i = 0; i < m; i++) run->move[i] = y[i] - next_y[i];
        for (int i = 0; i < m; i++) run->response[i] = next_v[i] - v[i];
        cr_real allowed = cr_dot(m, run->move, mapping), met = cr_dot(m, run->move, run->response);
        if (!(met > allowed)) return;
        if (cr_row_norm(context, mapping) < CR_LEAST_JUDGED_STEP * cr_row_norm(context, v)) return;
        cr_real growth = cr_clip(met / allowed, CR_LEAST_METRIC_GROWTH, CR_MOST_METRIC_GROWTH);
        cr_set_level(run, growth * run->fista->level);
    }
}

/* The negative of the dual function, less its value at y = 0. */
static cr_real cr_dual_objective(void *self, const cr_real *point) {
    const cr_dual *run = self;
    const cr_real *v = point + run->rows;
    cr_real magnitude;
    for (int i = 0; i < run->rows; i++)
        run->midpoint[i] = (v[i] + run->hessian->unconstrained[i]) / 2;
    return cr_support(&run->context->problem->sets, point, run->midpoint, &magnitude);
}

/* Make the context's point that of y, and return its score. */
static cr_real cr_assess_multipliers(const cr_dual *run, const cr_real *y) {
    const cr_context *context = run->context;
    cr_copy(run->rows, y, context->point.y);
    cr_minimise_lagrangian(&run->hessian->equality, context, y, context->point);
    return cr_assess(context).score;
}

static int cr_dual_finished(void *self, const cr_real *point, const cr_real *next,
                            const cr_real *mapping) {
    cr_dual *run = self;
    const cr_context *context = run->context;
    cr_real step = cr_row_norm(context, mapping), size = cr_row_norm(context, point + run->rows);
    context->call->info->primal_residual = cr_norm_inf(run->rows, mapping);
    run->status = CR_RUNNING;
    if (!isfinite(step)) return 1;
    if (cr_interlude_is_due(run->terms, context)) {
        cr_assess_multipliers(run, next);
        run->status = run->terms->interlude(run->terms);
        run->taken_over = run->status != CR_RUNNING;
        if (run->taken_over || !cr_may_go_on(context)) return 1;
    }
    if (cr_stopped_after(context, CR_FISTA_ROW_FLOPS * (cr_real)run->rows)) return 1;
    if (step > run->threshold * size && step > CR_TINY) return 0;

    cr_real score = cr_assess_multipliers(run, next);
    if (score <= 1) run->status = CR_OPTIMAL;
    if (score <= 1 || run->hessian->equality.proximal || cr_wants_centring(context)) return 1;
    if (step <= CR_TINY) return 1; /* at a fixed point, more steps would change nothing */
    run->threshold = step / size * cr_clip(1 / score, CR_MOST_TIGHTENING, CR_LEAST_TIGHTENING);
    return 0;
}

/* The point's y, unless that is worse than no multipliers at all. */
static void cr_start_dual(cr_dual *run) {
    cr_real *y = run->iterate, *v = y + run->rows;
    cr_copy(run->rows, run->context->point.y, y);
    cr_rows_at(run->hessian, run->context, y, v);
    if (cr_dual_objective(run, run->iterate) <= 0) return;
    cr_zero(run->rows, y);
    cr_copy(run->rows, run->hessian->unconstrained, v);
}

/* A period that is computed from mu holds for one metric only. */
static int cr_metric_may_shrink(const cr_fista_settings *settings) {
    if (settings->metric == CR_METRIC_AUTO) return settings->mu == 0;
    return settings->metric == CR_METRIC_BACKTRACKING;
}

CR_FUNCTION cr_status cr_run_dual_fista(cr_dual_fista *fista, cr_dual_hessian *hessian,
                                        const cr_context *context, cr_iteration *terms) {
    const cr_settings *settings = context->call->settings;
    cr_info *info = context->call->info;
    int m = context->problem->sets.rows, proximal = hessian->equality.proximal;
    cr_real accuracy = cr_step_worth_a_test(settings);
    cr_arena arena = cr_open_arena(terms->arena);
    cr_dual run = {
        .fista = fista, .hessian = hessian, .context = context, .terms = terms, .rows = m};
    cr_fista_model model = {.self = &run, .size = m, .carried = m};
    model.step = cr_dual_step;
    model.objective = cr_dual_objective;
    model.finished = cr_dual_finished;
    run.threshold = proximal ? cr_max(accuracy, CR_FIRST_SUBPROBLEM) : accuracy;
    cr_dual_vectors(&run, context->problem, &arena);
    model.metric = run.metric;
    run.adapts = cr_metric_may_shrink(&settings->fista);

    cr_enter_phase(info, CR_PHASE_ITERATION);
    if (!fista->metric_known) cr_compute_metric(&run);
    cr_set_level(&run, run.adapts && fista->level > 0 ? fista->level : 1);
    cr_start_dual(&run);
    /* On a flat cost, each run is a step of the proximal point method, and ever more exact. */
    while (cr_fista_run(&fista->loop, &model, &settings->fista, settings->max_iter, run.iterate,
                        info)) {
        if (run.taken_over) return run.status;
        int unfinished = run.status == CR_OPTIMAL && proximal && run.threshold > accuracy;
        if (run.status != CR_RUNNING && !unfinished) return run.status;
        if (!proximal || !cr_may_go_on(context)) break;
        if (!isfinite(cr_norm_inf(2 * m, run.iterate)) || cr_wants_centring(context)) break;
        cr_recentre(hessian, context, 0);
        cr_rows_at(hessian, context, run.iterate, run.iterate + m);
        run.threshold = cr_max(run.threshold * CR_LEAST_TIGHTENING, CR_NOISE);
    }
    cr_assess_multipliers(&run, run.iterate);
    return CR_RUNNING;
}
