/* The iterate is a point whose z minimises the Lagrangian at its y, so only v and y enter the line
 * search. A step comes from the dual Hessian or from a new factor, whichever is cheaper.
 * docs/algorithms.md derives it. */
#include "newton.h"

#include "../cones/projection.h"
#include "../conic/optimality.h"

typedef struct cr_newton cr_newton;
struct cr_newton {
    const cr_context *context;
    const cr_sets *sets;
    cr_dense_step dense;
    int may_be_dense; /* z and nu are then left until the end */
    int proximal;
    cr_newton_terms terms; /* whose steps are those that are left */
    cr_real penalty;       /* in equilibrated units */
    cr_real residual;      /* the natural one, of the last point */
    cr_real size;          /* of that point */

    cr_point target; /* of a full step */
    cr_point kept;   /* the start, in case full steps fail */
    /* By row: */
    cr_real *stiffness; /* the penalty */
    cr_real *anchor;    /* the multipliers of the last update */
    cr_real *w, *s;     /* v + anchor / stiffness, and its projection */
    cr_real *change;    /* of v in a full step */
    cr_real *argument;  /* of a norm or a product that is being taken */
    cr_real *projected; /* that argument's projection */
    /* By variable, for proximal steps: */
    cr_real *shift, *centre;
    cr_real *force; /* by how much z fails to minimise the Lagrangian since the centre moved */
    /* Of the linear system: */
    cr_real *rhs, *solution;
};

static void cr_newton_vectors(cr_newton *run, int capacity, const cr_problem *problem,
                              cr_arena *arena) {
    int n = problem->variables, m = problem->sets.rows;
    run->target = cr_take_point(arena, problem);
    run->kept = cr_take_point(arena, problem);
    run->stiffness = cr_take(arena, m);
    run->anchor = cr_take(arena, m);
    run->w = cr_take(arena, m);
    run->s = cr_take(arena, m);
    run->change = cr_take(arena, m);
    run->argument = cr_take(arena, m);
    run->projected = cr_take(arena, m);
    run->shift = cr_take(arena, n);
    run->centre = cr_take(arena, n);
    run->force = cr_take(arena, n);
    run->rhs = cr_take_system_vector(arena, problem);
    run->solution = cr_take_system_vector(arena, problem);
    cr_dense_step_vectors(&run->dense, capacity, arena);
}

CR_FUNCTION int cr_newton_workspace(const cr_weighted_rows *listed, const cr_problem *problem) {
    cr_arena counter = {0};
    cr_newton run;
    cr_newton_vectors(&run, listed->capacity, problem, &counter);
    return counter.used;
}

/* ---- The subproblem ---- */

/* w, s and J at the rows v + fraction * change. */
static void cr_linearise(const cr_newton *run, const cr_real *v, cr_real fraction) {
    const cr_real *restrict anchor = run->anchor, *restrict stiffness = run->stiffness;
    cr_real *restrict w = run->w;
    const int m = run->sets->rows;
    for (int i = 0; i < m; i++) w[i] = v[i] + fraction * run->change[i] + anchor[i] / stiffness[i];
    cr_project_and_linearise(run->sets, w, run->s, stiffness, &run->context->kkt->weights);
}

static void cr_set_penalty(cr_newton *run, cr_real penalty) {
    const cr_real *scale = cr_row_scale(run->context);
    run->penalty = penalty;
    for (int i = 0; i < run->sets->rows; i++) run->stiffness[i] = penalty * scale[i] * scale[i];
}

/* The proximal term weakens as the penalty grows, and further if the solves can take that. */
static void cr_set_proximal_term(const cr_newton *run) {
    const cr_context *context = run->context;
    cr_real strength = cr_max(1 / run->penalty, CR_ROOT_EPSILON);
    if (context->kkt->thorough) strength = cr_max(strength * strength, CR_EPSILON);
    cr_copy(context->problem->variables, context->point.z, run->centre);
    cr_proximal_weights(context->problem, context->scaling->scale, strength, run->shift);
}

/* Linearise where the point's v and y suggest, whatever the penalty: a large one would let a small
 * error of v outweigh y. */
static void cr_guess_sets(cr_newton *run, cr_real penalty) {
    const cr_point point = run->context->point;
    int m = run->sets->rows;
    cr_set_penalty(run, run->terms.balance > 0 ? run->terms.balance : CR_GUESSING_PENALTY);
    for (int i = 0; i < m; i++) run->argument[i] = point.v[i] + point.y[i] / run->stiffness[i];
    cr_project(run->sets, run->argument, run->projected);
    for (int i = 0; i < m; i++)
        run->anchor[i] = run->stiffness[i] * (run->argument[i] - run->projected[i]);

    cr_set_penalty(run, penalty);
    cr_zero(m, run->change);
    cr_linearise(run, run->projected, 0);
    if (!run->proximal) return;
    cr_set_proximal_term(run);
    cr_zero(run->context->problem->variables, run->force);
}

/* Whether the subproblem is solved well enough to update its multipliers: the error of y must be
 * small beside the update. */
static int cr_subproblem_solved(const cr_newton *run) {
    const cr_context *context = run->context;
    const cr_point point = context->point;
    int m = run->sets->rows;
    for (int i = 0; i < m; i++)
        run->argument[i] = run->w[i] - run->s[i] - point.y[i] / run->stiffness[i];
    cr_real error = cr_row_norm(context, run->argument);
    for (int i = 0; i < m; i++) run->argument[i] = point.v[i] - run->s[i];
    cr_real update = cr_row_norm(context, run->argument);
    return error <= CR_SUBPROBLEM_ACCURACY * update + CR_NOISE * cr_row_norm(context, point.v);
}

/* The step of the method of multipliers, with a stiffer penalty. */
static void cr_update_multipliers(cr_newton *run) {
    const cr_point point = run->context->point;
    cr_copy(run->sets->rows, point.y, run->anchor);
    cr_set_penalty(run, cr_min(CR_PENALTY_GROWTH * run->penalty, CR_STIFFEST));
    if (run->proximal) {
        for (int j = 0; j < run->context->problem->variables; j++)
            run->force[j] += run->shift[j] * (run->centre[j] - point.z[j]);
        cr_set_proximal_term(run);
    }
    cr_linearise(run, point.v, 0);
}

/* ---- A step ---- */

/* The system's r3 must be set. Returns 0 if the host stopped it. */
static int cr_take_factored_step(const cr_newton *run) {
    const cr_problem *problem = run->context->problem;
    cr_system system = cr_weighted_system(run->context);
    system.shift = run->proximal ? run->shift : 0;
    if (!cr_factor(&system)) return 0;
    cr_cost_and_equalities(problem, run->rhs);
    if (run->proximal)
        for (int j = 0; j < problem->variables; j++) run->rhs[j] += run->shift[j] * run->centre[j];
    cr_zero(run->sets->rows, run->rhs + cr_entries(problem)); /* the upper sides have no weight */
    cr_solve(&system, run->rhs, CR_REFINEMENTS, run->solution);
    cr_copy(cr_entries(problem), run->solution, run->target.z);
    cr_update_rows(problem, run->target);
    return 1;
}

/* run->target = the solution of the linearised problem. Returns 0 if there is none. */
static int cr_newton_step(cr_newton *run) {
    const cr_context *context = run->context;
    cr_real *r3 = run->rhs + cr_unknowns(context->problem);
    if (run->terms.steps <= 0 || !cr_may_go_on(context)) return 0;
    run->terms.steps--;
    context->call->info->iterations++;
    context->call->info->polish_steps++;
    for (int i = 0; i < run->sets->rows; i++)
        r3[i] = run->s[i] - run->anchor[i] / run->stiffness[i];
    int taken =
        CR_WITH_CONES && run->may_be_dense && cr_take_dense_step(&run->dense, r3, run->target);
    if (!taken && !cr_take_factored_step(run)) return 0;
    return isfinite(cr_norm_inf(run->sets->rows, run->target.v));
}

/* The slope and curvature of the penalty along the step. It linearises at this fraction. */
static cr_real cr_penalty_slope(const cr_newton *run, cr_real fraction, cr_real *curvature) {
    const cr_sets *sets = run->sets;
    const cr_weights *weights = &run->context->kkt->weights;
    cr_real *restrict product = run->argument;
    int m = sets->rows;
    cr_linearise(run, run->context->point.v, fraction);
    for (int i = 0; i < m; i++) product[i] = weights->weight[i] * run->change[i];
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        if (weights->weight[head] == 0) continue;
        cr_copy(cr_cone_size(sets, cone), run->change + head, product + head);
        cr_weigh_cone(sets, weights, CR_LOWER_SIDE, cone, CR_ITSELF, product + head);
    }
    *curvature = cr_dot(m, run->change, product);
    for (int i = 0; i < m; i++) product[i] = run->stiffness[i] * (run->w[i] - run->s[i]);
    return cr_dot(m, run->change, product);
}

/* The fraction of the step that minimises the augmented Lagrangian, by Newton's method with a
 * bracket. It leaves the linearisation at that fraction. */
static cr_real cr_exact_line_search(const cr_newton *run) {
    const cr_point point = run->context->point, target = run->target;
    int m = run->sets->rows;
    /* The smooth part is quadratic, so its slopes at the two ends give all of it. */
    for (int i = 0; i < m; i++) run->change[i] = target.v[i] - point.v[i];
    cr_real start = -cr_dot(m, run->change, point.y), end = -cr_dot(m, run->change, target.y);
    if (run->proximal)
        for (int j = 0; j < run->context->problem->variables; j++)
            start += (target.z[j] - point.z[j]) * run->force[j];
    cr_real smooth_curvature = cr_max(end - start, 0);

    cr_real low = 0, high = 1, fraction = 1;
    for (int trial = 1;; trial++) {
        cr_real curvature, slope = cr_penalty_slope(run, fraction, &curvature);
        slope = slope + start + fraction * (end - start);
        cr_real flat = CR_FLAT_SLOPE * smooth_curvature * fraction + CR_NOISE * cr_abs(end);
        if ((fraction == 1 && !(slope > 0)) || cr_abs(slope) <= flat) return fraction;
        if (slope > 0) high = fraction;
        else low = fraction;
        if (high - low <= CR_NOISE * high || trial == CR_LINE_SEARCH_TRIALS) return fraction;
        cr_real next = fraction - slope / (curvature + smooth_curvature + CR_TINY);
        fraction = low < next && next < high ? next : (low + high) / 2;
    }
}

/* ---- The end ---- */

/* How far the point is from meeting its sets and their normal cones, and its own size. */
static cr_real cr_natural_residual(const cr_newton *run, cr_real *size) {
    const cr_point point = run->context->point;
    const cr_real *scale = cr_row_scale(run->context);
    cr_real *restrict w = run->argument, *restrict s = run->projected;
    int m = run->sets->rows;
    for (int i = 0; i < m; i++) w[i] = point.v[i] + point.y[i] / (scale[i] * scale[i]);
    cr_project(run->sets, w, s);
    for (int i = 0; i < m; i++) s[i] -= point.v[i];
    *size = cr_row_norm(run->context, w);
    return cr_row_norm(run->context, s);
}

/* Update run->residual, and say whether the point is as exact as it will get, and passes. */
static int cr_newton_converged(cr_newton *run) {
    const cr_context *context = run->context;
    cr_real before = run->residual;
    run->residual = cr_natural_residual(run, &run->size);
    cr_real most = cr_max(CR_MOST_NEWTON_GOAL, run->terms.goal);
    cr_real goal =
        run->size * cr_clip(CR_AIM * context->call->settings->eps_rel, CR_LEAST_NEWTON_GOAL, most);
    int stalled = run->penalty >= CR_STIFFEST && run->residual <= CR_STALLED_NEAR_GOAL * goal &&
                  run->residual >= before / 2;
    if (run->residual > goal && !stalled) return 0;
    if (run->may_be_dense) cr_complete_point(run->dense.hessian, context);
    cr_real score = cr_assess(context).score;
    if (score <= run->terms.aim || (score <= 1 && stalled)) return 1;
    if (stalled) run->may_be_dense = 0; /* a factor with refinement is more exact */
    return 0;
}

/* Full steps converge fastest from a good guess, but may cycle from a poor one. They end when they
 * stop gaining, and then leave the point as it was unless they came close. */
static int cr_take_full_steps(cr_newton *run) {
    const cr_context *context = run->context;
    cr_real least = CR_HUGE, start = 1 + cr_row_norm(context, context->point.v);
    cr_copy_point(context->problem, context->point, run->kept);
    int most_misses = run->may_be_dense ? CR_MOST_DENSE_MISSES : CR_MOST_MISSES;
    for (int misses = 0; misses < most_misses;) {
        cr_guess_sets(run, CR_FIRM_PENALTY);
        if (!cr_newton_step(run)) break;
        cr_copy_point(context->problem, run->target, context->point);
        if (cr_newton_converged(run)) return 1;
        if (run->terms.poor > 0 && !(run->residual <= run->terms.poor * run->size)) break;
        if (!(run->residual < CR_WORTHWHILE_CUT * least)) misses++;
        least = cr_min(least, run->residual);
        /* A wrong guess has let a variable without curvature run away. */
        if (run->proximal && run->residual > CR_NEWTON_BLOW_UP * start) break;
    }
    if (!(run->residual <= CR_CLOSE_RESIDUAL * cr_row_norm(context, context->point.v))) {
        cr_copy_point(context->problem, run->kept, context->point);
        run->residual = CR_HUGE;
    }
    return 0;
}

/* Steps with a line search converge from anywhere. The penalty rises gently, so that each
 * subproblem starts near its solution. The first step is whole, to make z fit y. */
static int cr_take_damped_steps(cr_newton *run) {
    const cr_context *context = run->context;
    const cr_problem *problem = context->problem;
    cr_guess_sets(run, run->residual < CR_HUGE ? CR_FIRM_PENALTY : CR_GENTLE_PENALTY);
    for (int step = 0; cr_newton_step(run); step++) {
        cr_real fraction = step ? cr_exact_line_search(run) : 1;
        cr_approach(cr_point_size(problem), fraction, run->target.v, context->point.v);
        if (run->proximal)
            for (int j = 0; j < problem->variables; j++) run->force[j] *= 1 - fraction;
        if (!step) cr_linearise(run, context->point.v, 0);
        if (cr_newton_converged(run)) return 1;
        if (cr_subproblem_solved(run)) cr_update_multipliers(run);
    }
    return 0;
}

CR_FUNCTION cr_status cr_run_newton(const cr_weighted_rows *listed, cr_dual_hessian *hessian,
                                    const cr_context *context, cr_newton_terms terms) {
    const cr_problem *problem = context->problem;
    cr_arena arena = cr_open_arena(context->work);
    cr_newton run = {.context = context, .sets = &problem->sets, .terms = terms};
    int has_dense_steps = hessian && cr_cones(run.sets);
    run.dense = (cr_dense_step){.listed = listed, .hessian = hessian, .context = context};
    run.may_be_dense = has_dense_steps;
    run.proximal = !hessian;
    run.residual = CR_HUGE;
    cr_newton_vectors(&run, listed->capacity, problem, &arena);

    cr_enter_phase(context->call->info, CR_PHASE_NEWTON);
    cr_clear_weights(run.sets, &context->kkt->weights);
    if (cr_take_full_steps(&run)) return CR_OPTIMAL;
    if (terms.poor > 0 && run.residual >= CR_HUGE) return CR_RUNNING;
    if (cr_take_damped_steps(&run)) return CR_OPTIMAL;
    if (has_dense_steps) cr_complete_point(hessian, context);
    cr_assess(context);
    return CR_RUNNING;
}
