/* The embedding scales the point by tau. Each side has a slack s and a multiplier lambda in K, and
 * kappa is the slack of the duality gap. Where no answer exists, tau goes to zero and the point
 * becomes a ray. */
#include "interior.h"

#include "../cones/barrier.h"
#include "../cones/projection.h"
#include "../conic/certificates.h"
#include "../conic/optimality.h"

typedef struct cr_interior cr_interior;
struct cr_interior {
    const cr_context *context;
    const cr_problem *problem;
    const cr_present_sides *present;
    cr_weights *weights;
    cr_system system;
    cr_real tau, kappa, mu;
    cr_real gap_residual;
    cr_real dtau, dkappa;
    cr_real denominator; /* of dtau, once the rest of a step is eliminated */

    cr_point x;
    /* Over the sides: */
    cr_real *s, *lambda;
    cr_real *sign, *bound; /* s = sign * (v - bound * tau), and y = -sign * lambda */
    cr_real *ds, *dlambda;
    cr_real *target; /* a step has ds + W^2 dlambda = -target */
    /* By variable: */
    cr_real *cost;  /* q, or zeros to test feasibility alone */
    cr_real *slope; /* of the gap: q + 2 P z / tau */
    /* Vectors of the linear system: */
    cr_real *residual, *rhs, *step;
    cr_real *per_tau; /* the part of a step that goes with dtau */
};

static void cr_interior_vectors(cr_interior *run, const cr_problem *problem, cr_arena *arena) {
    int sides = CR_SIDES * problem->sets.rows, system = cr_unknowns(problem) + sides;
    run->x = cr_point_at(problem, cr_take_zeros(arena, cr_point_size(problem)));
    run->s = cr_take_zeros(arena, sides);
    run->lambda = cr_take_zeros(arena, sides);
    run->sign = cr_take_zeros(arena, sides);
    run->bound = cr_take(arena, sides);
    run->ds = cr_take(arena, sides);
    run->dlambda = cr_take(arena, sides);
    run->target = cr_take(arena, sides);
    run->cost = cr_take_zeros(arena, problem->variables);
    run->slope = cr_take(arena, problem->variables);
    run->residual = cr_take(arena, system);
    run->rhs = cr_take_zeros(arena, system);
    run->step = cr_take(arena, system);
    run->per_tau = cr_take(arena, system);
}

CR_FUNCTION int cr_interior_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_interior run;
    cr_interior_vectors(&run, problem, &counter);
    return counter.used;
}

/* ---- The sides ---- */

typedef struct cr_cone_side cr_cone_side;
struct cr_cone_side {
    int cone, side, size;
    int at; /* its head's place over the sides */
};

static void cr_list_sides(const cr_sets *sets, cr_present_sides *present) {
    present->scalars = present->cones = 0;
    for (int side = 0; side < CR_SIDES; side++)
        for (int k = side * sets->rows; k < side * sets->rows + sets->intervals; k++)
            if (cr_abs(sets->low[k]) < CR_HUGE) present->scalar[present->scalars++] = k;
    for (int cone = 0; cone < cr_cones(sets); cone++)
        for (int side = 0; side < CR_SIDES; side++)
            if (cr_abs(sets->low[side * sets->rows + sets->cone_start[cone]]) < CR_HUGE)
                present->cone[present->cones++] = CR_SIDES * cone + side;
}

static inline int cr_cone_sides(const cr_interior *run) {
    return CR_WITH_CONES ? run->present->cones : 0;
}

static inline cr_cone_side cr_cone_side_at(const cr_interior *run, int index) {
    const cr_sets *sets = &run->problem->sets;
    int code = run->present->cone[index];
    cr_cone_side found = {.cone = code / CR_SIDES, .side = code % CR_SIDES};
    found.size = cr_cone_size(sets, found.cone);
    found.at = found.side * sets->rows + sets->cone_start[found.cone];
    return found;
}

/* x = (inverse(W)^2)^power x, on one side of a cone. */
static inline void cr_weigh_side(const cr_interior *run, cr_cone_side own, cr_power power,
                                 cr_real *x) {
    cr_weigh_cone(&run->problem->sets, run->weights, own.side, own.cone, power, x);
}

static void cr_set_signs_and_bounds(const cr_interior *run) {
    const cr_sets *sets = &run->problem->sets;
    for (int index = 0; index < run->present->scalars; index++) {
        int k = run->present->scalar[index];
        run->sign[k] = k < sets->rows ? 1 : -1;
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        for (int k = 0; k < own.size; k++)
            run->sign[own.at + k] = own.side == CR_UPPER_SIDE ? -1 : 1;
    }
    for (int k = 0; k < CR_SIDES * sets->rows; k++) run->bound[k] = run->sign[k] ? sets->low[k] : 0;
}

/* Regularisation acts on the multipliers as on the variables, so it follows their ratio. */
static inline void cr_regularise(cr_interior *run, cr_real dual_over_primal) {
    run->system.primal_regularisation = CR_PRIMAL_REGULARISATION * dual_over_primal;
    run->system.dual_regularisation = CR_DUAL_REGULARISATION / dual_over_primal;
}

/* ---- The start ---- */

/* Make x the point whose rows are nearest to `nearest`, the projection of zero on the sets. So a
 * side that is far away does not pull. Returns 0 if the host stopped it. */
static int cr_find_least_squares_point(cr_interior *run, cr_real *nearest) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    int n = problem->variables, m = problem->sets.rows;
    cr_project(&problem->sets, run->x.v, nearest);
    cr_copy(m, nearest, nearest + m);
    cr_clear_weights(&problem->sets, run->weights);
    for (int k = 0; k < CR_SIDES * m; k++)
        run->weights->weight[k] = cr_abs(run->sign[k]) * scale[k % m] * scale[k % m];
    cr_regularise(run, 1);
    if (!cr_factor(&run->system)) return 0;
    cr_copy(problem->equalities, cr_b(problem), run->rhs + n);
    if (problem->curved) /* a linear cost alone would say nothing of where the answer is */
        for (int j = 0; j < n; j++) run->rhs[j] = -run->cost[j];
    cr_solve(&run->system, run->rhs, CR_REFINEMENTS, run->step);
    cr_copy(cr_unknowns(problem), run->step, run->x.z);
    cr_update_rows(problem, run->x);
    return 1;
}

/* How far the start should stay from the sides, in equilibrated units. */
static cr_real cr_start_clearance(const cr_interior *run, const cr_real *nearest) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    int m = problem->sets.rows;
    cr_real reach = 0;
    for (int k = 0; k < CR_SIDES * m; k++)
        reach = cr_max(reach, cr_abs(run->sign[k] * (run->x.v[k % m] - nearest[k])) * scale[k % m]);
    /* A start that lands on the sides says nothing of the distances, but its own size does. */
    cr_real size = cr_max(cr_row_norm(run->context, run->x.v),
                          cr_variable_size(problem, run->x.z, run->system.scale));
    reach = cr_max(reach, size / CR_START_CLEARANCE);
    if (problem->origin.moved) reach = cr_max(reach, problem->origin.length);
    return reach > CR_TINY ? reach : 1;
}

/* A start on the central path, near the least-squares point. Returns 0 if the host stopped it. */
static int cr_start_interior(cr_interior *run) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    int m = problem->sets.rows;
    cr_real *nearest = run->rhs + cr_unknowns(problem);
    cr_set_signs_and_bounds(run);
    if (!cr_find_least_squares_point(run, nearest)) return 0;

    cr_real reach = cr_start_clearance(run, nearest);
    cr_real force = cr_scaled_norm(problem->variables, run->cost, run->system.scale);
    if (problem->curved && !run->system.without_cost) force = cr_max(force, reach);
    run->mu = reach * (force > CR_TINY ? force : 1);
    run->tau = 1;
    run->kappa = run->mu;

    for (int k = 0; k < CR_SIDES * m; k++)
        run->s[k] = run->sign[k] * (run->x.v[k % m] - run->bound[k]);
    for (int index = 0; index < run->present->scalars; index++) {
        int k = run->present->scalar[index];
        run->s[k] = cr_max(run->s[k], 0) + reach / scale[k % m];
        run->lambda[k] = run->mu / run->s[k];
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_real *s = run->s + own.at, tail = cr_norm(own.size - 1, s + 1);
        s[0] = cr_max(s[0], CR_CONE_CLEARANCE * tail) + reach / scale[own.at % m];
        cr_real determinant = cr_determinant(own.size, s);
        for (int k = 0; k < own.size; k++) /* mu times the inverse of s */
            run->lambda[own.at + k] = (k ? -s[k] : s[k]) * run->mu / determinant;
    }
    return 1;
}

/* ---- An iteration ---- */

/* Bring x's y and v, the residuals, the slope and mu up to date. */
static void cr_embedding_residuals(cr_interior *run) {
    const cr_problem *problem = run->problem;
    const cr_point x = run->x;
    int n = problem->variables, p = problem->equalities, m = problem->sets.rows;
    cr_real *dual = run->residual, *primal = dual + n, *of_sides = primal + p;
    for (int i = 0; i < m; i++) x.y[i] = run->lambda[m + i] - run->lambda[i];

    cr_zero(n, run->slope); /* Pz, until the end */
    if (!run->system.without_cost) cr_multiply(&problem->objective, x.z, 0, run->slope);
    cr_multiply(&problem->transposed, x.nu, run->slope, dual);
    cr_axpy(n, run->tau, run->cost, dual);
    cr_multiply(&problem->constraints, x.z, 0, primal);
    cr_copy(m, primal + p, x.v);
    cr_axpy(p, -run->tau, cr_b(problem), primal);

    cr_real support = 0;
    for (int from = 0; from < CR_SIDES * m; from += m) {
        for (int i = 0; i < m; i++) {
            int k = from + i;
            of_sides[k] = run->s[k] - run->sign[k] * (x.v[i] - run->bound[k] * run->tau);
            support -= run->sign[k] * run->lambda[k] * run->bound[k];
        }
    }
    cr_real curvature = cr_dot(n, x.z, run->slope) / run->tau;
    run->gap_residual = run->kappa + cr_dot(n, run->cost, x.z) + cr_dot(p, cr_b(problem), x.nu) +
                        support + curvature;
    run->denominator = (run->kappa + curvature) / run->tau;
    for (int j = 0; j < n; j++) run->slope[j] = run->cost[j] + 2 * run->slope[j] / run->tau;
    cr_real products = cr_dot(CR_SIDES * m, run->s, run->lambda) + run->tau * run->kappa;
    run->mu = products / (cr_real)(run->present->scalars + run->present->cones + 1);
}

/* The change of the gap's residual along a solution of the linear system. */
static inline cr_real cr_gap_change(const cr_interior *run, const cr_real *step) {
    const cr_problem *problem = run->problem;
    int n = problem->variables, p = problem->equalities;
    return cr_dot(n, run->slope, step) + cr_dot(p, cr_b(problem), step + n) +
           cr_dot(CR_SIDES * problem->sets.rows, run->bound, step + n + p);
}

/* The equilibrated norm of entries [from, to) of [z | nu | y], squared. */
static cr_real cr_squared_size(const cr_interior *run, int from, int to) {
    cr_real sum = CR_TINY;
    for (int i = from; i < to; i++) {
        cr_real size = run->x.z[i] / run->system.scale[i];
        sum += size * size;
    }
    return sum;
}

/* Scale, factor, and solve for the part of a step that goes with tau. Returns 0 if that fails. */
static int cr_factor_interior(cr_interior *run) {
    const cr_problem *problem = run->problem;
    int n = problem->variables, p = problem->equalities;
    for (int index = 0; index < run->present->scalars; index++) {
        int k = run->present->scalar[index];
        run->weights->weight[k] = run->lambda[k] / run->s[k];
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_nesterov_todd_weight(&problem->sets, own.side, own.cone, run->s + own.at,
                                run->lambda + own.at, run->weights);
    }
    cr_real ratio =
        cr_sqrt(cr_squared_size(run, n, cr_entries(problem)) / cr_squared_size(run, 0, n));
    cr_regularise(run, cr_clip(ratio, CR_ROOT_EPSILON, 1 / CR_ROOT_EPSILON));
    if (!cr_factor(&run->system)) return 0;

    for (int j = 0; j < n; j++) run->rhs[j] = -run->cost[j];
    cr_copy(p, cr_b(problem), run->rhs + n);
    cr_copy(CR_SIDES * problem->sets.rows, run->bound, run->rhs + n + p);
    cr_real error = cr_solve(&run->system, run->rhs, CR_REFINEMENTS, run->per_tau);
    run->denominator -= cr_gap_change(run, run->per_tau);
    return isfinite(error);
}

/* The largest step, up to `limit`, that keeps a positive number so. */
static inline cr_real cr_step_on_ray(cr_real value, cr_real change, cr_real limit) {
    return value < -limit * change ? -value / change : limit;
}

/* Complete a step from its dy. Returns the longest multiple of it that stays in the cones. */
static cr_real cr_step_of_sides(const cr_interior *run, const cr_real *dy) {
    cr_real longest = CR_LONGEST_STEP;
    for (int k = 0; k < CR_SIDES * run->problem->sets.rows; k++)
        run->ds[k] = run->dlambda[k] = -run->sign[k] * dy[k];
    for (int index = 0; index < run->present->scalars; index++) {
        int k = run->present->scalar[index];
        run->ds[k] = -run->target[k] - run->dlambda[k] / run->weights->weight[k];
        longest = cr_step_on_ray(run->s[k], run->ds[k], longest);
        longest = cr_step_on_ray(run->lambda[k], run->dlambda[k], longest);
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_real *ds = run->ds + own.at;
        cr_weigh_side(run, own, CR_INVERSE, ds);
        for (int k = 0; k < own.size; k++) ds[k] = -run->target[own.at + k] - ds[k];
        longest = cr_step_in_cone(own.size, run->s + own.at, ds, longest);
        longest = cr_step_in_cone(own.size, run->lambda + own.at, run->dlambda + own.at, longest);
    }
    longest = cr_step_on_ray(run->tau, run->dtau, longest);
    return cr_step_on_ray(run->kappa, run->dkappa, longest);
}

/* The step that cuts the residuals by `fraction`, meets the targets of the sides, and lowers
 * tau * kappa by `product_target`. Returns the longest multiple of it that stays in the cones. */
static cr_real cr_interior_step(cr_interior *run, cr_real fraction, cr_real product_target,
                                int refinements) {
    int unknowns = cr_unknowns(run->problem), sides = CR_SIDES * run->problem->sets.rows;
    for (int i = 0; i < unknowns; i++) run->rhs[i] = -fraction * run->residual[i];
    for (int k = 0; k < sides; k++)
        run->rhs[unknowns + k] =
            run->sign[k] * (fraction * run->residual[unknowns + k] - run->target[k]);
    cr_solve(&run->system, run->rhs, refinements, run->step);
    cr_real gap = fraction * run->gap_residual - product_target / run->tau;
    run->dtau = (gap + cr_gap_change(run, run->step)) / run->denominator;
    run->dkappa = -(product_target + run->kappa * run->dtau) / run->tau;
    cr_axpy(unknowns + sides, run->dtau, run->per_tau, run->step);
    return cr_step_of_sides(run, run->step + unknowns);
}

/* Mehrotra's target: centre on `mu`, and cancel `share` of the predictor's second-order term. This
 * uses up the predictor's ds and dlambda. */
static void cr_correct_target(const cr_interior *run, cr_real mu, cr_real share) {
    for (int index = 0; index < run->present->scalars; index++) {
        int k = run->present->scalar[index];
        run->target[k] += (share * run->ds[k] * run->dlambda[k] - mu) / run->lambda[k];
    }
    /* On a cone the same formula holds between the scaled vectors, in the Jordan algebra. */
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_real *correction = run->ds + own.at, *scaled = run->dlambda + own.at;
        cr_weigh_side(run, own, CR_ROOT, correction);
        cr_weigh_side(run, own, CR_INVERSE_ROOT, scaled);
        cr_jordan_multiply(own.size, scaled, correction);
        for (int k = 0; k < own.size; k++) correction[k] *= share;
        correction[0] -= mu;

        cr_copy(own.size, run->lambda + own.at, scaled);
        cr_weigh_side(run, own, CR_INVERSE_ROOT, scaled);
        cr_jordan_divide(own.size, scaled, correction);
        cr_weigh_side(run, own, CR_INVERSE_ROOT, correction);
        cr_axpy(own.size, 1, correction, run->target + own.at);
    }
}

/* One predictor-corrector iteration. Returns the length of its step. */
static cr_real cr_interior_iteration(cr_interior *run) {
    int unknowns = cr_unknowns(run->problem), sides = CR_SIDES * run->problem->sets.rows;
    if (!cr_factor_interior(run)) return 0;

    /* The predictor only chooses the centring, so it may be rough. */
    int refinements = run->system.accuracy > CR_ROUGH_ACCURACY ? 0 : CR_REFINEMENTS;
    cr_copy(sides, run->s, run->target);
    cr_real predicted = cr_min(cr_interior_step(run, 1, run->tau * run->kappa, refinements), 1);
    cr_real left = 1 - predicted, centring = cr_max(left * left * left, CR_LEAST_CENTRING);
    cr_real share = predicted < CR_SHORT_PREDICTOR ? predicted : 1;

    cr_real product = run->tau * run->kappa + share * run->dtau * run->dkappa - centring * run->mu;
    cr_correct_target(run, centring * run->mu, share);
    cr_real longest = cr_interior_step(run, 1 - centring, product, CR_REFINEMENTS);
    cr_real length = cr_min(CR_STEP_TO_BOUNDARY * longest, 1);
    if (!isfinite(length + cr_norm_inf(unknowns + sides, run->step))) return 0;

    cr_axpy(unknowns, length, run->step, run->x.z);
    cr_axpy(sides, length, run->ds, run->s);
    cr_axpy(sides, length, run->dlambda, run->lambda);
    run->tau += length * run->dtau;
    run->kappa += length * run->dkappa;
    return length;
}

/* ---- The loop ---- */

typedef struct cr_path cr_path;
struct cr_path {
    cr_real first_mu, least_mu;
    cr_real progress; /* mu over the first */
    cr_real best_score;
    int idle; /* iterations without a gain */
};

static cr_status cr_interior_verdict(const cr_interior *run, const cr_path *path,
                                     cr_assessment found) {
    if (run->system.without_cost && found.primal_score <= 1) return CR_OPTIMAL;
    /* A score says little on a nearly level edge, so the path must also have been followed far. */
    int followed = path->progress <= cr_max(CR_ROOT_EPSILON * run->tau * run->tau, CR_NOISE);
    if (found.score <= CR_AIM && (followed || path->idle)) return CR_OPTIMAL;
    if (run->tau * path->first_mu < CR_COLLAPSED_TAU * run->kappa) {
        if (cr_certify_infeasible(run->context, run->x.nu)) return CR_INFEASIBLE;
        if (!run->system.without_cost && cr_certify_descent(run->context, run->x.z))
            return CR_UNBOUNDED;
    }
    return CR_RUNNING;
}

static void cr_note_progress(cr_path *path, cr_real mu, cr_real score) {
    int passed = path->best_score <= 1;
    int mu_falls = mu < CR_FALLING_MU * path->least_mu && path->progress > CR_LEAST_PROGRESS;
    if (score < path->best_score / 2 || (mu_falls && !passed)) path->idle = 0;
    else path->idle += passed ? CR_IDLE_WEIGHT_AFTER_PASS : 1;
    path->best_score = cr_min(path->best_score, score);
    path->least_mu = cr_min(path->least_mu, mu);
}

/* CR_UNBOUNDED only says that a ray of descent exists. With `without_cost` it looks for any
 * feasible point, and CR_OPTIMAL says that there is one. */
static cr_status cr_follow_path(const cr_present_sides *present, const cr_context *context,
                                int without_cost) {
    const cr_problem *problem = context->problem;
    cr_arena arena = cr_open_arena(context->work);
    cr_interior run = {.context = context, .problem = problem, .present = present};
    cr_path path = {.least_mu = CR_HUGE, .best_score = CR_HUGE};
    run.weights = &context->kkt->weights;
    run.system = cr_weighted_system(context);
    run.system.without_cost = without_cost;
    cr_interior_vectors(&run, problem, &arena);
    if (!without_cost) cr_copy(problem->variables, problem->q, run.cost);
    if (!cr_start_interior(&run)) return CR_RUNNING;

    for (int step = 0; step < CR_INTERIOR_ITERATIONS; step++) {
        if (path.idle >= CR_IDLE_ITERATIONS || !cr_may_go_on(context)) break;
        cr_embedding_residuals(&run);
        if (!step) path.first_mu = run.mu;
        path.progress = run.mu / path.first_mu;
        for (int i = 0; i < cr_point_size(problem); i++) context->point.v[i] = run.x.v[i] / run.tau;
        cr_assessment found = cr_assess(context);
        cr_status status = cr_interior_verdict(&run, &path, found);
        if (status != CR_RUNNING) return status;

        cr_note_progress(&path, run.mu, found.score);
        run.system.accuracy = CR_STEP_ACCURACY * cr_min(path.progress, 1);
        context->call->info->iterations++;
        if (!(cr_interior_iteration(&run) > CR_ROOT_EPSILON)) break;
    }
    return CR_RUNNING;
}

CR_FUNCTION cr_status cr_run_interior(cr_present_sides *present, const cr_context *context) {
    cr_enter_phase(context->call->info, CR_PHASE_INTERIOR);
    cr_list_sides(&context->problem->sets, present);
    cr_status status = cr_follow_path(present, context, 0);
    if (status != CR_UNBOUNDED) return status;
    status = cr_follow_path(present, context, 1);
    return status == CR_OPTIMAL ? CR_UNBOUNDED : status;
}
