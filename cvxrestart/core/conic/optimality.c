/* The residuals of a point, and their scores against the sizes of tolerances.c. */
#include "optimality.h"

#include "../cones/multipliers.h"
#include "../cones/rotated.h"
#include "tolerances.h"

typedef struct cr_test cr_test;
struct cr_test {
    const cr_context *context;
    cr_residuals at;
    cr_magnitudes sizes;
    cr_real *offset_row;   /* the objective's offset times theta */
    cr_real *counted;      /* |z|, as far as it excuses rounding */
    cr_real *weight_terms; /* |P||z| */
    cr_real *net_gradient; /* less what each variable's own bounds take up */
    cr_real *lengths;      /* of the sets, for their quartile */
};

static inline void cr_test_vectors(cr_test *test, const cr_problem *problem, cr_arena *arena) {
    test->at.z = cr_take(arena, problem->variables);
    test->at.gradient = cr_take(arena, problem->variables);
    test->at.residual = cr_take(arena, cr_entries(problem));
    test->offset_row = cr_take(arena, CR_PAD(problem->slots));
    test->at.terms = cr_take(arena, cr_entries(problem));
    test->counted = cr_take(arena, problem->variables);
    test->weight_terms = cr_take(arena, problem->variables);
    test->net_gradient = cr_take(arena, problem->variables);
    test->lengths = cr_take(arena, problem->equalities + problem->sets.rows);
}

CR_FUNCTION int cr_optimality_scratch(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_test test;
    cr_test_vectors(&test, problem, &counter);
    return counter.used;
}

/* z'Pz/2 + q'z, from the gradient. */
static inline cr_real cr_cost(const cr_test *test) {
    const cr_problem *problem = test->context->problem;
    int n = problem->variables;
    const cr_real *z = test->at.z;
    return (cr_dot(n, z, test->at.gradient) + cr_dot(n, z, cr_given_vectors(problem))) / 2;
}

/* Fill in the residuals and the report. Returns whether they are finite. */
static int cr_compute_residuals(const cr_test *test) {
    const cr_problem *problem = test->context->problem;
    const cr_residuals *at = &test->at;
    const cr_point point = test->context->point;
    const cr_real *q = cr_given_vectors(problem);
    cr_info *info = test->context->call->info;
    int n = problem->variables, p = problem->equalities, m = problem->sets.rows;
    cr_real *dual = at->residual, *primal = dual + n;

    cr_make_dual_feasible(&at->sets, point.y);
    cr_uncentre(problem, point.z, at->z);
    cr_multiply(&problem->constraints, at->z, 0, primal);
    cr_copy(m, primal + p, point.v);
    cr_axpy(p, -1, q + n, primal);
    cr_violations(&at->sets, point.v, primal + p);
    cr_multiply(&problem->objective, at->z, q, at->gradient);
    cr_multiply(&problem->transposed, point.nu, at->gradient, dual);

    /* The gap is the sum of each set's complementarity, with no cancellation between them. */
    cr_support(&at->sets, point.y, point.v, &info->gap);
    info->gap += cr_abs(cr_dot(p, point.nu, primal));
    info->primal_residual = cr_norm_inf(p + m, primal);
    info->dual_residual = cr_norm_inf(n, dual);
    cr_multiply(&problem->offset, problem->theta, 0, test->offset_row);
    info->objective = cr_cost(test) + cr_dot(problem->slots, problem->theta, test->offset_row);
    return isfinite(info->gap + info->primal_residual + info->dual_residual + info->objective);
}

static int cr_point_reaches(const cr_test *test, cr_real length) {
    for (int j = 0; j < test->context->problem->variables; j++)
        if (cr_abs(test->at.z[j]) >= length * test->context->scaling->measure[j]) return 1;
    return 0;
}

/* A bound on the score that costs little, and is good enough near rounding. It holds all residuals
 * against the least of the sizes that the full test is likely to choose. */
static cr_real cr_quick_score(const cr_test *test) {
    const cr_context *context = test->context;
    const cr_info *info = context->call->info;
    cr_real eps = context->call->settings->eps_abs;
    /* Far along a valley in which the weights cancel, a residual can round to zero. */
    if (!context->problem->separable && !context->strongly_convex) return CR_HUGE;
    cr_real absolute = cr_max(cr_max(info->primal_residual, info->dual_residual), info->gap);
    if (!(absolute <= CR_AIM * eps)) return CR_HUGE;

    cr_forces forces = cr_measure_forces(context, test->at.gradient);
    cr_real width = cr_least_width(context);
    cr_real at_rest = cr_min(CR_LEAST_MOTION * width, CR_LENGTH_AT_REST);
    cr_real unit = cr_min(cr_clip(forces.push, at_rest, width), forces.least_price);
    /* The push of a nearly linear cost is no length. */
    if (forces.push > at_rest && !cr_point_reaches(test, unit / CR_PUSH_BEYOND_EXTENT))
        return CR_HUGE;
    cr_real largest =
        cr_scaled_norm(cr_entries(context->problem), test->at.residual, context->scaling->measure);
    cr_real relative = cr_max(largest, info->gap / cr_max(unit, forces.push)) / unit;
    return cr_max(absolute, relative) / (eps + CR_TINY);
}

/* A variable without curvature that is far larger than the data is exploiting their rounding, as
 * the weights on a Hankel matrix can. So it counts in the terms only up to there. */
static void cr_compute_terms(const cr_test *test) {
    const cr_context *context = test->context;
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->measure;
    int n = problem->variables;
    cr_real force = cr_scaled_norm(n, test->at.gradient, scale);
    cr_real most = CR_RUNAWAY * cr_max(cr_given_data_size(context), force);
    for (int j = 0; j < n; j++) {
        cr_real size = cr_abs(test->at.z[j]);
        test->counted[j] = cr_curvature(problem, j) > 0 ? size : cr_min(size, most * scale[j]);
    }
    cr_constraint_terms(problem, test->counted, context->point.nu, test->at.terms);
    cr_zero(n, test->weight_terms);
    cr_fold_magnitudes(&problem->objective, test->at.z, 0, test->weight_terms);
}

/* The rounding of entry k of the residual, if these are its terms. */
static inline cr_real cr_rounding_of(const cr_test *test, int k, cr_real terms) {
    return test->sizes.rounding * terms + test->sizes.noise / test->context->scaling->measure[k];
}

/* The part of that entry which rounding does not explain. `most` is equilibrated. */
static inline cr_real cr_unexplained(const cr_test *test, int k, cr_real terms, cr_real most) {
    cr_real scale = test->context->scaling->measure[k];
    return cr_abs(test->at.residual[k]) - cr_min(cr_rounding_of(test, k, terms), most / scale);
}

static inline cr_real cr_constraint_score(const cr_test *test, int k, cr_real unit, cr_real value,
                                          cr_real share) {
    cr_real terms = test->at.terms[k];
    return cr_unexplained(test, k, terms, test->sizes.most_primal_rounding) /
           cr_capped_tolerance(test->context->call->settings, unit, value, share, terms);
}

static cr_real cr_primal_score(const cr_test *test) {
    const cr_problem *problem = test->context->problem;
    const cr_sets *sets = &test->at.sets;
    const cr_real *scale = test->context->scaling->measure, *v = test->context->point.v;
    cr_real length = test->sizes.length, score = 0;
    for (int k = problem->variables; k < cr_unknowns(problem); k++) {
        if (test->at.residual[k] == 0) continue;
        cr_real unit = CR_EQUALITY_SHARE * length / scale[k];
        cr_real value = cr_abs(cr_given_vectors(problem)[k]);
        score =
            cr_max(score, cr_constraint_score(test, k, unit, value, CR_SHARE_BEYOND_CANCELLING));
    }
    for (int number = 0; number < cr_set_count(sets); number++) {
        cr_set set = cr_set_at(sets, number);
        int k = cr_unknowns(problem) + set.head;
        if (test->at.residual[k] == 0) continue;
        cr_real unit = cr_set_unit(sets, set, length, scale[k]);
        cr_real value = cr_norm(set.size, v + set.head);
        score = cr_max(score, cr_constraint_score(test, k, unit, value, CR_SHARE_BEYOND_VALUE));
    }
    return score;
}

/* A variable's unit is the force on it, but no more than the cost exerts anywhere: multipliers
 * beyond that only cancel each other. So a tiny price with nothing against it does not pass.
 * `work` receives the work of the residual along z, which belongs to the duality gap. */
static cr_real cr_dual_score(const cr_test *test, cr_real *work) {
    const cr_context *context = test->context;
    const cr_residuals *at = &test->at;
    const cr_magnitudes *sizes = &test->sizes;
    const cr_real *q = cr_given_vectors(context->problem), *scale = context->scaling->measure;
    cr_real score = 0;
    *work = 0;
    for (int j = 0; j < context->problem->variables; j++) {
        cr_real terms = at->terms[j] + test->weight_terms[j] + cr_abs(q[j]);
        cr_real error = cr_unexplained(test, j, terms, sizes->most_dual_rounding);
        if (error <= 0) continue;
        cr_real slope = cr_abs(at->gradient[j]);
        cr_real force = cr_min((slope + at->terms[j]) * scale[j], sizes->forces.largest);
        cr_real unit = (force + sizes->least_force) / scale[j];
        score = cr_max(score, error / cr_capped_tolerance(context->call->settings, unit, slope,
                                                          CR_SHARE_BEYOND_CANCELLING, terms));
        cr_real longest = CR_LONGEST_WAY * sizes->length * scale[j];
        *work += (at->residual[j] > 0 ? error : -error) * cr_clip(at->z[j], -longest, longest);
    }
    return score;
}

/* What the cost changes by over the typical length. Unlike the cost itself, that does not grow with
 * the origin. A price that holds its variable on a bound, as a dear slack's does, moves nothing. */
static cr_real cr_change_of_cost(const cr_test *test) {
    const cr_context *context = test->context;
    const cr_sets *sets = &test->at.sets;
    const cr_real *gradient = test->at.gradient, *scale = context->scaling->measure;
    int n = context->problem->variables;
    cr_real *net = test->net_gradient, change = 0;
    cr_copy(n, gradient, net);
    for (int i = 0; i < sets->bounds; i++) net[sets->variable[i]] += context->point.y[i];
    for (int j = 0; j < n; j++) {
        cr_real reach = cr_min(cr_abs(test->at.z[j]), test->sizes.length * scale[j]);
        change += cr_min(cr_abs(net[j]), cr_abs(gradient[j])) * reach;
    }
    return change;
}

static cr_real cr_gap_score(const cr_test *test, cr_real work) {
    const cr_context *context = test->context;
    const cr_magnitudes *sizes = &test->sizes;
    const cr_real *duals = context->point.nu;
    int n = context->problem->variables;
    cr_real objective = cr_abs(context->call->info->objective), rounding = 0;
    cr_real unit = cr_min(cr_change_of_cost(test), objective) + sizes->length * sizes->least_force;
    for (int k = n; k < cr_entries(context->problem); k++)
        rounding += cr_abs(duals[k - n]) * cr_rounding_of(test, k, test->at.terms[k]);
    rounding = cr_min(rounding, sizes->most_rounding_share * unit);
    cr_real gap = cr_max(context->call->info->gap - rounding, 0) + cr_abs(work);
    return gap / cr_capped_tolerance(context->call->settings, unit, objective,
                                     CR_SHARE_BEYOND_CANCELLING, CR_HUGE);
}

/* Whether the cost of the point is lost in the rounding of its terms. Far along a valley, that
 * rounding hides the price which makes the problem unbounded. */
static int cr_cost_is_noise(const cr_test *test) {
    cr_real terms = 0;
    for (int j = 0; j < test->context->problem->variables; j++)
        terms += cr_abs(test->at.z[j]) * test->weight_terms[j] / 2;
    return CR_EPSILON * terms > CR_NOISIEST_COST * cr_abs(cr_cost(test));
}

static cr_assessment cr_score_in_full(cr_test *test) {
    const cr_real worst_finite = CR_HUGE / 2;
    cr_compute_terms(test);
    test->sizes = cr_measure_magnitudes(test->context, &test->at, test->lengths);
    cr_assessment found = {.length = test->sizes.length, .far = test->sizes.far};
    cr_real work, dual_score = cr_dual_score(test, &work);
    cr_real gap_score = cr_gap_score(test, work);
    found.primal_score = cr_primal_score(test);
    found.score = cr_min(cr_max(found.primal_score, cr_max(dual_score, gap_score)), worst_finite);
    if (test->sizes.runs_away && cr_cost_is_noise(test)) found.score = worst_finite;
    return found;
}

static cr_real cr_lopsided_score(const cr_test *test) {
    const cr_settings *settings = test->context->call->settings;
    cr_real violation = cr_lopsided_violation(&test->at.sets, test->context->point.v);
    return cr_min(violation / (settings->eps_abs + settings->eps_rel), CR_MOST_LOPSIDED_SCORE);
}

static cr_assessment cr_run_test(const cr_context *context, int may_be_quick) {
    const cr_problem *problem = context->problem;
    cr_arena arena = cr_open_arena(context->scratch);
    cr_assessment found = {.score = CR_HUGE, .primal_score = CR_HUGE};
    cr_test test;
    test.context = context;
    test.at.sets = cr_given_sets(problem);
    cr_test_vectors(&test, problem, &arena);
    if (cr_compute_residuals(&test)) {
        if (may_be_quick) found.score = found.primal_score = cr_quick_score(&test);
        if (!(found.score <= CR_AIM)) found = cr_score_in_full(&test);
        found.score = cr_max(cr_lopsided_score(&test), found.score);
    }
    if (problem->origin.moved) cr_update_rows(problem, context->point); /* about that origin */
    return found;
}

CR_FUNCTION cr_assessment cr_assess(const cr_context *context) {
    cr_incumbent *best = context->best;
    cr_assessment found = cr_run_test(context, 1);
    if (found.score < best->score) {
        best->score = found.score;
        best->far = found.far;
        cr_copy(cr_point_size(context->problem), context->point.v, best->point);
    }
    return found;
}

CR_FUNCTION cr_assessment cr_examine(const cr_context *context) { return cr_run_test(context, 0); }
