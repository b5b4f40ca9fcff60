/* One ADMM loop, for two blocks or three. */
#include "admm.h"

#include "../cones/projection.h"
#include "../conic/optimality.h"
#include "anderson.h"

typedef struct cr_admm_run cr_admm_run;
struct cr_admm_run {
    cr_admm *admm;
    const cr_context *context;
    const cr_problem *problem;
    cr_system system;
    int published, extended;
    int accelerated;
    cr_anderson anderson;
    int refinements; /* of each solve; negative until a solve has shown what the factor needs */
    cr_real relaxation;
    cr_real primal, dual; /* the residuals of the last step: as published, or else relative */

    /* By row: */
    cr_real *rho, *root; /* the penalty, and its square root */
    cr_real *emphasis;   /* a factor on rho, by whether the row's set has been active */
    cr_real *s;          /* the copy of v that lies in S */
    cr_real *w;          /* the point that s is the projection of */
    cr_real *previous;   /* s */
    cr_real *argument;   /* of a norm that is being taken */
    cr_real *shift;      /* by variable */
    cr_real *pull;       /* extended: [zeros for nu | a number on each row] */
    cr_real *rhs, *solution;
};

static void cr_admm_vectors(cr_admm_run *run, const cr_problem *problem, cr_arena *arena) {
    int m = problem->sets.rows;
    run->rho = cr_take(arena, m);
    run->root = cr_take(arena, m);
    run->emphasis = cr_take(arena, m);
    run->s = cr_take(arena, m);
    run->w = cr_take(arena, m);
    run->previous = cr_take(arena, m);
    run->argument = cr_take(arena, m);
    run->shift = cr_take(arena, problem->variables);
    run->pull = cr_take_zeros(arena, problem->equalities + m);
    run->rhs = cr_take_system_vector(arena, problem);
    run->solution = cr_take_system_vector(arena, problem);
    cr_anderson_vectors(&run->anderson, m, run->admm->depth, arena);
    run->anderson.weight = run->root;
}

CR_FUNCTION int cr_admm_workspace(cr_admm *admm, const cr_problem *problem) {
    cr_arena counter = {0};
    cr_admm_run run = {.admm = admm};
    cr_admm_vectors(&run, problem, &counter);
    return counter.used;
}

/* ---- The penalties and the factor ---- */

/* A row's penalty, as a multiple of the common one. */
static cr_real cr_penalty_factor(const cr_admm_run *run, int row) {
    const cr_sets *sets = &run->problem->sets;
    const cr_settings *settings = run->context->call->settings;
    if (run->extended && run->admm->stiff[row]) {
        if (settings->rho_stiff > 0) return settings->rho_stiff / run->admm->penalty;
        return run->published ? CR_PUBLISHED_STIFFNESS : 1;
    }
    if (run->extended || run->published) return 1;
    if (row >= sets->intervals) return run->emphasis[row];
    if (sets->low[row] >= cr_high(sets)[row]) return CR_FIXED_ROW_PENALTY;
    if (sets->low[row] <= -CR_HUGE && cr_high(sets)[row] >= CR_HUGE) return CR_FREE_ROW_PENALTY;
    return run->emphasis[row];
}

/* Returns 0 if the host stopped it. */
static int cr_factor_admm(cr_admm_run *run) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    cr_kkt *kkt = run->context->kkt;
    int m = problem->sets.rows;
    for (int i = 0; i < m; i++) {
        /* The thesis's penalty belongs to half of the cost as a user writes it. */
        cr_real unit = run->published ? 2 : scale[i] * scale[i];
        run->rho[i] = run->admm->penalty * unit * cr_penalty_factor(run, i);
        run->root[i] = cr_sqrt(run->rho[i]);
    }
    cr_clear_weights(&problem->sets, &kkt->weights);
    cr_zero(problem->variables, run->shift);
    if (run->extended) { /* C' rho C is diagonal within each block, and C holds only 0 and 1 */
        cr_copy(m, run->rho, run->pull + problem->equalities);
        cr_fold_magnitudes(&problem->transposed, run->pull, 0, run->shift);
    } else {
        if (!run->published)
            cr_proximal_weights(problem, run->system.scale, CR_ADMM_PROXIMAL, run->shift);
        for (int i = 0; i < m; i++)
            if (cr_has_lower_side(kkt, problem, i)) kkt->weights.weight[i] = run->rho[i];
    }
    return cr_factor(&run->system);
}

/* Refine only if the first solve with a factor needed it. */
static void cr_solve_admm(cr_admm_run *run) {
    if (run->refinements < 0) {
        cr_solve(&run->system, run->rhs, 0, run->solution);
        cr_real error = cr_system_error(&run->system, run->rhs, run->solution);
        cr_real size = cr_system_norm(&run->system, run->rhs);
        if (size == 0) return;
        run->refinements = error <= CR_ADMM_ACCURACY * size ? 0 : CR_ADMM_REFINEMENTS;
        if (!run->refinements) return;
    }
    cr_solve(&run->system, run->rhs, run->refinements, run->solution);
}

/* Balance the two residuals. Returns whether the penalty changed. */
static int cr_adapt_penalty(cr_admm_run *run) {
    cr_real penalty = run->admm->penalty;
    cr_real ratio = cr_sqrt((run->primal + CR_NOISE) / (run->dual + CR_NOISE));
    ratio = cr_clip(ratio, 1 / CR_MOST_ADAPTATION, CR_MOST_ADAPTATION);
    cr_real wanted = cr_clip(penalty * ratio, 1 / CR_PENALTY_RANGE, CR_PENALTY_RANGE);
    if (wanted < CR_LEAST_ADAPTATION * penalty && CR_LEAST_ADAPTATION * wanted > penalty) return 0;
    run->admm->penalty = wanted;
    return 1;
}

/* If the active sets were known, an infinite penalty on them and none on the others would give the
 * answer in one step. So move the penalties that way, within bounds. A cone's boundary is curved,
 * and a stiff penalty would hold its rows still. Returns whether any changed. */
static int cr_adapt_emphasis(const cr_admm_run *run) {
    const cr_sets *sets = &run->problem->sets;
    const cr_real *y = run->context->point.y;
    int changed = 0;
    for (int number = 0; number < cr_set_count(sets); number++) {
        cr_set set = cr_set_at(sets, number);
        int active = 0;
        for (int i = set.head; i < set.head + set.size; i++) active |= y[i] != 0;
        cr_real old = run->emphasis[set.head], most = set.cone < 0 ? CR_MOST_EMPHASIS : 1;
        cr_real wanted = active ? old * CR_EMPHASIS_STEP : old / CR_EMPHASIS_STEP;
        wanted = cr_clip(wanted, CR_LEAST_EMPHASIS, most);
        changed |= wanted != old;
        for (int i = set.head; i < set.head + set.size; i++) run->emphasis[i] = wanted;
    }
    return changed;
}

/* Returns whether the factor is out of date. */
static int cr_adapt(cr_admm_run *run) {
    int changed = cr_adapt_penalty(run);
    if (!run->extended) changed |= cr_adapt_emphasis(run);
    if (!changed) return 0;
    run->refinements = -1;
    cr_restart_anderson(&run->anderson);
    return 1;
}

/* ---- A step ---- */

/* The largest move of a variable without a bound, from the point to the solution. */
static cr_real cr_move_within_cones(const cr_admm_run *run) {
    const cr_sets *sets = &run->problem->sets;
    int n = run->problem->variables;
    cr_real *move = run->rhs;
    for (int j = 0; j < n; j++) move[j] = run->solution[j] - run->context->point.z[j];
    for (int i = 0; i < sets->bounds; i++) move[sets->variable[i]] = 0;
    return cr_norm_inf(n, move);
}

/* Minimise the augmented Lagrangian over z. */
static void cr_update_jointly(cr_admm_run *run) {
    const cr_problem *problem = run->problem;
    const cr_point point = run->context->point;
    int unknowns = cr_unknowns(problem), m = problem->sets.rows;
    cr_cost_and_equalities(problem, run->rhs);
    for (int j = 0; j < problem->variables; j++) run->rhs[j] += run->shift[j] * point.z[j];
    for (int i = 0; i < m; i++) run->rhs[unknowns + i] = run->s[i] - point.y[i] / run->rho[i];
    cr_zero(m, run->rhs + unknowns + m); /* the upper sides have no weight */
    cr_solve_admm(run);
    if (run->published && cr_cones(&problem->sets)) run->dual = cr_move_within_cones(run);
    cr_copy(unknowns, run->solution, point.z);
    cr_update_rows(problem, point);
}

/* Minimise it over the variables [from, to) alone. The other block's equalities have multipliers
 * of their own, which the factor keeps apart. */
static void cr_update_block(cr_admm_run *run, int from, int to, int first_row, int last_row) {
    const cr_problem *problem = run->problem;
    const cr_point point = run->context->point;
    int n = problem->variables, p = problem->equalities;
    for (int i = 0; i < problem->sets.rows; i++)
        run->pull[p + i] = run->rho[i] * (run->s[i] - point.v[i]) - point.y[i];
    cr_multiply(&problem->transposed, run->pull, 0, run->rhs);
    for (int j = 0; j < n; j++) run->rhs[j] += run->shift[j] * point.z[j] - problem->q[j];
    cr_copy(p, cr_b(problem), run->rhs + n);
    cr_solve_admm(run);
    for (int j = from; j < to; j++)
        run->dual = cr_max(run->dual, cr_abs(run->solution[j] - point.z[j]));
    cr_copy(to - from, run->solution + from, point.z + from);
    cr_copy(last_row - first_row, run->solution + n + first_row, point.nu + first_row);
    cr_update_rows(problem, point);
}

/* s = the projection of the relaxed rows, shifted by the multipliers. */
static void cr_update_slack(const cr_admm_run *run) {
    const cr_point point = run->context->point;
    int m = run->problem->sets.rows;
    cr_copy(m, run->s, run->previous);
    for (int i = 0; i < m; i++)
        run->w[i] =
            run->s[i] + run->relaxation * (point.v[i] - run->s[i]) + point.y[i] / run->rho[i];
    cr_project(&run->problem->sets, run->w, run->s);
}

static void cr_multipliers_from_projection(const cr_admm_run *run) {
    cr_real *y = run->context->point.y;
    for (int i = 0; i < run->problem->sets.rows; i++) y[i] = run->rho[i] * (run->w[i] - run->s[i]);
}

/* The thesis's residuals. The updates have noted the moves that it measures in z: every one in the
 * extended ADMM, and the final state's, in its own units, under a terminal ellipsoid. */
static void cr_measure_as_published(cr_admm_run *run) {
    const cr_sets *sets = &run->problem->sets;
    for (int i = 0; i < sets->rows; i++) run->argument[i] = run->context->point.v[i] - run->s[i];
    run->primal = cr_norm_inf(sets->rows, run->argument);
    if (run->extended) return;
    for (int i = 0; i < sets->intervals; i++)
        run->dual = cr_max(run->dual, cr_abs(run->previous[i] - run->s[i]));
}

/* The largest entry of a - b, equilibrated. */
static cr_real cr_row_distance(const cr_admm_run *run, const cr_real *a, const cr_real *b) {
    for (int i = 0; i < run->problem->sets.rows; i++) run->argument[i] = a[i] - b[i];
    return cr_row_norm(run->context, run->argument);
}

static void cr_measure_step(cr_admm_run *run) {
    const cr_context *context = run->context;
    const cr_real *scale = cr_row_scale(context);
    run->primal = cr_row_distance(run, context->point.v, run->s);
    /* The dual residual is C' rho (s - previous); it is measured before the product with C'. */
    run->dual = cr_row_distance(run, run->previous, run->s);
    for (int i = 0; i < run->problem->sets.rows; i++)
        run->argument[i] = context->point.y[i] / (scale[i] * scale[i]);
    cr_real size = cr_row_norm(context, context->point.v) + CR_TINY;
    cr_real force =
        cr_max(cr_row_norm(context, run->argument),
               cr_scaled_norm(run->problem->variables, run->problem->q, run->system.scale));
    run->primal /= size;
    run->dual = run->admm->penalty * run->dual / (force + size * CR_LEAST_FORCE);
}

static void cr_admm_step(cr_admm_run *run) {
    const cr_problem *problem = run->problem;
    const cr_point point = run->context->point;
    int m = problem->sets.rows, deviations = run->admm->deviations,
        rows = run->admm->deviation_rows;
    run->dual = 0;
    if (CR_WITH_EADMM && run->extended) {
        cr_update_slack(run);
        cr_update_block(run, deviations, problem->variables, rows, problem->equalities);
        cr_update_block(run, 0, deviations, 0, rows);
        for (int i = 0; i < m; i++) point.y[i] += run->rho[i] * (point.v[i] - run->s[i]);
    } else {
        cr_update_jointly(run);
        cr_update_slack(run);
        cr_multipliers_from_projection(run);
    }
    if (run->published) cr_measure_as_published(run);
    else cr_measure_step(run);
}

/* A step is a map of w, which moves it by a multiple of v - s. Replace the image by a better w. */
static void cr_accelerate_admm(cr_admm_run *run) {
    const cr_point point = run->context->point;
    int m = run->problem->sets.rows;
    for (int i = 0; i < m; i++)
        run->argument[i] = run->root[i] * run->relaxation * (point.v[i] - run->previous[i]);
    if (!cr_accelerate(&run->anderson, run->argument, run->w)) run->context->call->info->restarts++;
    cr_project(&run->problem->sets, run->w, run->s);
    cr_multipliers_from_projection(run);
}

/* ---- The loop ---- */

/* Three blocks converge for small penalties only (thesis, Theorem 2.9), so they are watched. */
typedef struct cr_safeguard cr_safeguard;
struct cr_safeguard {
    cr_real least; /* residual */
    int least_step;
};

static int cr_is_diverging(cr_safeguard *guard, int step, cr_real residual) {
    if (residual < CR_ADMM_GAIN * guard->least) {
        guard->least = residual;
        guard->least_step = step;
    }
    return !(residual < CR_ADMM_BLOW_UP * guard->least) ||
           step > CR_DIVERGENCE_RATIO * guard->least_step + CR_DIVERGENCE_ITERATIONS;
}

/* The thesis returns the copy of the variables that meets their bounds. */
static cr_status cr_finish_as_published(const cr_admm_run *run) {
    const cr_sets *sets = &run->problem->sets;
    if (!run->extended)
        for (int i = 0; i < sets->bounds; i++) run->context->point.z[sets->variable[i]] = run->s[i];
    return cr_assess(run->context).score <= 1 ? CR_OPTIMAL : CR_INACCURATE;
}

static cr_status cr_iterate_admm(cr_admm_run *run, cr_iteration *terms) {
    const cr_context *context = run->context;
    const cr_settings *settings = context->call->settings;
    cr_info *info = context->call->info;
    cr_safeguard guard = {.least = CR_HUGE};
    int has_image = 0; /* w is that of a step with today's penalties */
    int next_test = 1, next_adaptation = CR_FIRST_ADAPTATION;
    for (int step = 1; cr_may_go_on(context); step++) {
        if (run->accelerated && has_image) cr_accelerate_admm(run);
        cr_admm_step(run);
        has_image = 1;
        info->iterations++;
        info->primal_residual = run->primal;
        info->dual_residual = run->dual;
        if (run->extended && cr_is_diverging(&guard, step, run->primal + run->dual)) {
            run->admm->diverged = 1;
            return CR_RUNNING;
        }
        if (!isfinite(run->primal + run->dual)) break;

        cr_real residual = cr_max(run->primal, run->dual);
        if (run->published && residual <= settings->eps_abs) return cr_finish_as_published(run);
        if (!run->published && residual <= cr_step_worth_a_test(settings) && step >= next_test) {
            if (cr_assess(context).score <= 1) return CR_OPTIMAL;
            if (cr_wants_centring(context)) break;
            next_test = step + 1 + step / CR_TEST_SPACING;
        }
        int needs_factor = cr_interlude_is_due(terms, context);
        if (needs_factor) {
            cr_assess(context);
            cr_status status = terms->interlude(terms);
            if (status != CR_RUNNING) return status;
        }
        /* Changes grow rare, since the method converges only once the penalties stay put. */
        if (!run->published && step == next_adaptation) {
            if (step <= settings->max_iter / 2) next_adaptation = 2 * step;
            has_image = !cr_adapt(run);
        }
        if ((needs_factor || !has_image) && !cr_factor_admm(run)) break;
    }
    cr_assess(context);
    return CR_RUNNING;
}

static cr_status cr_start_admm(cr_admm *admm, const cr_context *context, cr_iteration *terms) {
    const cr_problem *problem = context->problem;
    cr_arena arena = cr_open_arena(terms->arena);
    cr_admm_run run = {.admm = admm, .context = context, .problem = problem, .refinements = -1};
    run.published = context->call->settings->published && !admm->diverged;
    run.extended = admm->deviations && !admm->diverged;
    run.accelerated = admm->depth && !run.published && !run.extended;
    run.relaxation = run.published || run.extended ? 1 : CR_RELAXATION;
    cr_admm_vectors(&run, problem, &arena);
    run.system = cr_weighted_system(context);
    run.system.shift = run.shift;
    run.system.with_sets = !run.extended;
    for (int i = 0; i < problem->sets.rows; i++) run.emphasis[i] = 1;
    if (!cr_factor_admm(&run)) return CR_RUNNING;
    if (run.published) cr_copy(problem->sets.rows, context->point.v, run.s);
    else cr_project(&problem->sets, context->point.v, run.s);
    return cr_iterate_admm(&run, terms);
}

CR_FUNCTION cr_status cr_run_admm(cr_admm *admm, const cr_context *context, cr_iteration *terms) {
    int had_diverged = admm->diverged;
    cr_enter_phase(context->call->info, CR_PHASE_ITERATION);
    cr_status status = cr_start_admm(admm, context, terms);
    if (admm->diverged == had_diverged) return status;
    /* The safeguard starts again with the default method, which always converges. */
    admm->penalty = 1;
    context->call->info->restarts++;
    cr_zero(cr_point_size(context->problem), context->point.v);
    return cr_start_admm(admm, context, terms);
}
