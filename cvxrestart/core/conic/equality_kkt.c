/* Factor K, learn what it is like, and solve with it. */
#include "equality_kkt.h"

typedef struct cr_sampling cr_sampling;
struct cr_sampling {
    cr_point response;
    cr_real *variance; /* of [v | z] */
};

static cr_sampling cr_sampling_vectors(const cr_problem *problem, cr_arena *arena) {
    cr_sampling sampling;
    sampling.response = cr_take_point(arena, problem);
    sampling.variance = cr_take_zeros(arena, problem->sets.rows + problem->variables);
    return sampling;
}

CR_FUNCTION int cr_equality_kkt_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_sampling_vectors(problem, &counter);
    return counter.used;
}

CR_FUNCTION cr_system cr_equality_system(cr_equality_kkt *equality, const cr_context *context) {
    cr_system system = cr_weighted_system(context);
    system.factor = &equality->factor;
    system.with_sets = 0;
    system.shift = cr_is_shifted(equality, context->problem) ? equality->shift : 0;
    return system;
}

/* Give the folded slacks this value in a vector of variables. */
static void cr_set_folded(const cr_equality_kkt *equality, const cr_problem *problem, cr_real value,
                          cr_real *vector) {
    for (int k = 0; k < cr_folded_slacks(equality, problem); k++)
        vector[problem->slacks.variable[k]] = value;
}

/* Solve for an arbitrary cost vector, and note whether that needs refinement. It succeeds only if
 * the cost is strongly convex. */
static int cr_probe_factor(cr_equality_kkt *equality, const cr_context *context, cr_point out) {
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->scale;
    cr_system system = cr_equality_system(equality, context);
    cr_zero(cr_unknowns(problem), equality->rhs);
    for (int j = 0; j < problem->variables - problem->padding; j++) {
        cr_real size = (cr_real)(CR_PROBE_PERIOD + j % CR_PROBE_PERIOD) / CR_PROBE_PERIOD;
        equality->rhs[j] = cr_scrambled_sign((unsigned long)j) * size / scale[j];
    }
    cr_solve(&system, equality->rhs, 0, out.z);
    equality->exact = cr_system_error(&system, equality->rhs, out.z) < CR_EXACT_PROBE;
    if (equality->exact) return 1;

    cr_real error = cr_solve(&system, equality->rhs, CR_REFINEMENTS, out.z), rounding = 0;
    for (int i = 0; i < problem->equalities; i++)
        rounding = cr_max(rounding, CR_NOISE * cr_abs(out.nu[i]) / scale[problem->variables + i]);
    return error < CR_SOLVED_PROBE + cr_min(rounding, CR_MOST_PROBE_ROUNDING);
}

static int cr_factor_with_shift(cr_equality_kkt *equality, const cr_context *context,
                                cr_real regularisation) {
    cr_system system = cr_equality_system(equality, context);
    system.primal_regularisation = system.dual_regularisation = regularisation;
    cr_set_folded(equality, context->problem, CR_RIGID, equality->shift);
    return cr_factor(&system);
}

/* Outside a band, variables without a weight can lose so many pivots that a strongly convex cost
 * looks flat. A quasi-definite matrix has a factor in any order (Vanderbei, 1995), and refinement
 * takes the regularisation out again. That second look pays only over many solves. */
static int cr_deserves_second_look(const cr_equality_kkt *equality, const cr_context *context) {
    int was_flat = equality->proximal && context->scaling->state == CR_SCALE_STALE;
    return !context->kkt->pattern.banded && context->problem->curved &&
           context->problem->slots > 1 && !was_flat;
}

CR_FUNCTION int cr_factor_equality_kkt(cr_equality_kkt *equality, const cr_context *context,
                                       cr_purpose purpose) {
    const cr_problem *problem = context->problem;
    cr_arena arena = cr_open_arena(context->work);
    cr_point probed = cr_sampling_vectors(problem, &arena).response;
    int looks_twice = cr_deserves_second_look(equality, context);
    equality->purpose = purpose;
    equality->factored = equality->proximal = 0;
    cr_zero(problem->variables, equality->shift);
    if (!cr_factor_with_shift(equality, context, 0)) return 0;
    int is_solved = cr_probe_factor(equality, context, probed);
    if (!is_solved && looks_twice) {
        if (!cr_factor_with_shift(equality, context, CR_SAFE_REGULARISATION)) return 0;
        is_solved = cr_probe_factor(equality, context, probed);
    }
    if (!is_solved) {
        cr_real strength = purpose == CR_FOR_ITERATION ? CR_STRONG_PROXIMAL : CR_WEAK_PROXIMAL;
        equality->proximal = 1;
        cr_proximal_weights(problem, context->scaling->scale, strength, equality->shift);
        if (!cr_factor_with_shift(equality, context, 0)) return 0;
        cr_probe_factor(equality, context, probed);
    }
    equality->factored = !cr_is_stopped(context);
    return equality->factored;
}

/* Costs whose covariance is K's diagonal give responses whose covariance is about inverse(K). */
CR_FUNCTION void cr_sample_scale(cr_equality_kkt *equality, const cr_context *context,
                                 cr_scaling *scaling, cr_real *row_variance) {
    const cr_problem *problem = context->problem;
    int n = problem->variables, m = problem->sets.rows;
    cr_arena arena = cr_open_arena(context->work);
    cr_sampling sampling = cr_sampling_vectors(problem, &arena);
    cr_system system = cr_equality_system(equality, context);
    const cr_real *response = sampling.response.v;
    cr_zero(cr_unknowns(problem), equality->rhs);
    for (int sample = 0; sample < CR_SCALE_SAMPLES; sample++) {
        for (int j = 0; j < n; j++) {
            unsigned long index = (unsigned long)j * CR_SCALE_SAMPLES + (unsigned long)sample;
            cr_real shift = equality->proximal ? equality->shift[j] : 0;
            cr_real diagonal = cr_max(cr_curvature(problem, j), 0) + shift;
            equality->rhs[j] = cr_scrambled_sign(index) * cr_sqrt(diagonal);
        }
        cr_set_folded(equality, problem, 0, equality->rhs);
        cr_solve(&system, equality->rhs, equality->exact ? 0 : CR_SAMPLE_REFINEMENTS,
                 sampling.response.z);
        cr_update_rows(problem, sampling.response);
        for (int i = 0; i < m + n; i++)
            sampling.variance[i] += response[i] * response[i] / CR_SCALE_SAMPLES;
    }
    if (!cr_is_stopped(context) && isfinite(cr_norm_inf(m + n, sampling.variance))) {
        cr_copy(m, sampling.variance, row_variance);
        cr_real least = equality->exact ? CR_LEAST_SPREAD : CR_LEAST_REFINED_SPREAD;
        cr_scale_by_variance(scaling, problem, sampling.variance + m, least, context->scratch);
    }
    /* What was exact in the old scale need not be in the new one. */
    if (equality->exact) cr_probe_factor(equality, context, sampling.response);
    if (cr_is_stopped(context)) equality->factored = 0;
}

CR_FUNCTION void cr_solve_equality_kkt(cr_equality_kkt *equality, const cr_context *context,
                                       cr_point out) {
    cr_system system = cr_equality_system(equality, context);
    cr_solve(&system, equality->rhs, equality->exact ? 0 : CR_REFINEMENTS, out.z);
    cr_update_rows(context->problem, out);
}

/* rhs = [-C'y | 0], where y may be null. */
static void cr_pull_of_multipliers(cr_equality_kkt *equality, const cr_problem *problem,
                                   const cr_real *y) {
    cr_real *negated = equality->duals + problem->equalities;
    cr_zero(cr_unknowns(problem), equality->rhs);
    if (!y) return;
    for (int i = 0; i < problem->sets.rows; i++) negated[i] = -y[i];
    cr_multiply(&problem->transposed, equality->duals, 0, equality->rhs);
}

CR_FUNCTION void cr_minimise_lagrangian(cr_equality_kkt *equality, const cr_context *context,
                                        const cr_real *y, cr_point out) {
    const cr_problem *problem = context->problem;
    int n = problem->variables;
    cr_pull_of_multipliers(equality, problem, y);
    cr_axpy(n, -1, problem->q, equality->rhs);
    if (equality->proximal) {
        cr_set_folded(equality, problem, 0, equality->centre);
        for (int j = 0; j < n; j++) equality->rhs[j] += equality->shift[j] * equality->centre[j];
    }
    cr_copy(problem->equalities, cr_b(problem), equality->rhs + n);
    cr_solve_equality_kkt(equality, context, out);
}

CR_FUNCTION void cr_respond(cr_equality_kkt *equality, const cr_context *context, const cr_real *y,
                            cr_point out) {
    cr_pull_of_multipliers(equality, context->problem, y);
    cr_solve_equality_kkt(equality, context, out);
}
