/* An iteration of the interior-point method. Intervals are taken four at a time, and a side that is
 * absent stays zero throughout. */
#include "iterate.h"

/* ---- The residuals ---- */

static void cr_embedding_residuals(cr_iterate *run) {
    const cr_problem *problem = run->problem;
    const cr_point x = run->x;
    int n = problem->variables, sides = CR_SIDES * problem->sets.rows;
    cr_real support = 0, curvature = cr_dot(n, x.z, run->slope) / run->tau;
    for (int k = 0; k < sides; k++) support -= run->sign[k] * run->lambda[k] * run->bound[k];
    run->gap_residual = run->kappa + cr_dot(n, run->cost, x.z) +
                        cr_dot(problem->equalities, cr_b(problem), x.nu) + support + curvature;
    run->denominator = (run->kappa + curvature) / run->tau;
    for (int j = 0; j < n; j++) run->slope[j] = run->cost[j] + 2 * run->slope[j] / run->tau;
}

CR_FUNCTION void cr_interior_residuals(cr_iterate *run) {
    const cr_problem *problem = run->problem;
    const cr_point x = run->x;
    const cr_real *restrict s = run->s, *restrict sign = run->sign, *restrict bound = run->bound;
    int n = problem->variables, p = problem->equalities, m = problem->sets.rows;
    cr_real *dual = run->residual, *primal = dual + n, *restrict of_sides = primal + p;
    cr_real tau = run->tau;
    int uppers = run->sides - m;
    for (int i = 0; i < uppers; i++) x.y[i] = run->lambda[m + i] - run->lambda[i];
    for (int i = uppers; i < m; i++) x.y[i] = -run->lambda[i];

    if (run->embedded) {
        cr_zero(n, run->slope); /* Pz, until the end */
        if (!run->system.without_cost) cr_multiply(&problem->objective, x.z, 0, run->slope);
        cr_multiply(&problem->transposed, x.nu, run->slope, dual);
        cr_axpy(n, tau, run->cost, dual);
    } else {
        cr_multiply(&problem->transposed, x.nu, run->cost, dual);
        if (problem->curved) cr_multiply(&problem->objective, x.z, dual, dual);
    }
    cr_multiply(&problem->constraints, x.z, 0, primal);
    cr_copy(m, primal + p, x.v);
    cr_axpy(p, -tau, cr_b(problem), primal);
    for (int i = 0; i < m; i++) of_sides[i] = s[i] - sign[i] * (x.v[i] - bound[i] * tau);
    for (int k = m; k < run->sides; k++)
        of_sides[k] = s[k] - sign[k] * (x.v[k - m] - bound[k] * tau);

    int degree = run->present->scalars + run->present->cones + run->embedded;
    run->mu = (cr_dot(run->sides, s, run->lambda) + tau * run->kappa) / cr_max((cr_real)degree, 1);
    if (run->embedded) cr_embedding_residuals(run);
}

/* ---- The cones ---- */

typedef enum { CR_SCALE, CR_PREDICT, CR_CORRECT, CR_COMPLETE } cr_cone_task;

/* What the tasks read and report. */
typedef struct cr_step_terms cr_step_terms;
struct cr_step_terms {
    cr_real mu, share; /* centre on mu, and cancel this share of the second-order term */
    cr_lengths rates;  /* the inverses of the longest steps */
};

/* The predictor leaves its ds and dlambda scaled, as the corrector wants them. */
static inline CR_ALWAYS_INLINE void cr_work_on_cone(const cr_iterate *run, cr_cone_task task,
                                                    int index, cr_cone_side own, int size,
                                                    cr_step_terms *terms) {
    cr_cone_scaling scaling = {size, run->of_s + own.at, run->of_lambda + own.at,
                               run->numbers + CR_SCALING_NUMBERS * index};
    cr_real *ds = run->ds + own.at, *dlambda = run->dlambda + own.at;
    cr_real *scaled = run->scaled_target + own.at - (own.side + 1) * run->problem->sets.intervals;
    if (task == CR_SCALE) {
        cr_scale_cone(scaling, run->s + own.at, run->lambda + own.at);
        cr_nesterov_todd_weight(&run->problem->sets, own.side, own.cone, scaling,
                                &run->context->kkt->weights);
        for (int k = 0; k < size; k++)
            scaled[k] = scaling.numbers[CR_IMAGE_SIZE] * scaling.image[k];
    } else if (task == CR_CORRECT) {
        cr_add_jordan_quotient(scaling, terms->share, ds, dlambda, terms->mu, scaled);
        cr_apply_scaling(scaling, scaled, run->target + own.at);
    } else {
        const cr_real *dy = run->step + cr_unknowns(run->problem) + own.at;
        cr_real sign = own.side == CR_UPPER_SIDE ? 1 : -1;
        for (int k = 0; k < size; k++) dlambda[k] = sign * dy[k];
        cr_real *of_dlambda = task == CR_PREDICT ? dlambda : ds;
        cr_apply_scaling(scaling, dlambda, of_dlambda);
        terms->rates.dual = cr_rate_in_cone(scaling, of_dlambda, terms->rates.dual);
        for (int k = 0; k < size; k++) ds[k] = -scaled[k] - of_dlambda[k];
        terms->rates.primal = cr_rate_in_cone(scaling, ds, terms->rates.primal);
        if (task == CR_COMPLETE) cr_apply_scaling(scaling, ds, ds);
    }
}

/* With the usual sizes as constants, the compiler unrolls their loops. */
static inline CR_ALWAYS_INLINE void cr_work_on_cones(const cr_iterate *run, cr_cone_task task,
                                                     cr_step_terms *terms) {
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        if (CR_UNROLLS && own.size == 3) cr_work_on_cone(run, task, index, own, 3, terms);
        else if (CR_UNROLLS && own.size == 4) cr_work_on_cone(run, task, index, own, 4, terms);
        else cr_work_on_cone(run, task, index, own, own.size, terms);
    }
}

/* ---- The factor ---- */

/* The change of the gap's residual along a solution of the linear system. */
static inline cr_real cr_gap_change(const cr_iterate *run, const cr_real *step) {
    const cr_problem *problem = run->problem;
    int n = problem->variables, p = problem->equalities;
    return cr_dot(n, run->slope, step) + cr_dot(p, cr_b(problem), step + n) +
           cr_dot(CR_SIDES * problem->sets.rows, run->bound, step + n + p);
}

/* The equilibrated norm of entries [from, to) of [z | nu | y], squared. */
static cr_real cr_squared_size(const cr_iterate *run, int from, int to) {
    cr_quad sum = cr_splat(CR_TINY);
    for (int i = from; i < to; i += CR_LANES) {
        cr_quad size = cr_div(cr_load(run->x.z + i), cr_load(run->system.scale + i));
        sum = cr_add(sum, cr_mul(size, size));
    }
    return cr_lane_sum(sum);
}

/* Scale and factor. The embedding also solves for the part of a step that goes with tau. Returns 0
 * if that fails. */
static int cr_factor_interior(cr_iterate *run) {
    const cr_problem *problem = run->problem;
    cr_real *weight = run->context->kkt->weights.weight;
    int n = problem->variables, p = problem->equalities;
    for (int index = 0; index < run->present->quads; index++) {
        int k = run->present->quad[index];
        cr_quad exists = cr_magnitude(cr_load(run->sign + k)), lambda = cr_load(run->lambda + k);
        cr_quad absent = cr_sub(cr_splat(1), exists);
        cr_quad inverse = cr_div(exists, cr_add(cr_load(run->s + k), absent));
        cr_store(run->of_s + k, inverse);
        cr_store(run->of_lambda + k, cr_div(exists, cr_add(lambda, absent)));
        cr_store(weight + k, cr_mul(lambda, inverse));
    }
    cr_work_on_cones(run, CR_SCALE, 0);
    cr_real ratio =
        cr_sqrt(cr_squared_size(run, n, cr_entries(problem)) / cr_squared_size(run, 0, n));
    cr_regularise(run, cr_clip(ratio, CR_ROOT_EPSILON, 1 / CR_ROOT_EPSILON));
    if (!cr_factor(&run->system)) return 0;
    if (!run->embedded) return 1;

    for (int j = 0; j < n; j++) run->rhs[j] = -run->cost[j];
    cr_copy(p, cr_b(problem), run->rhs + n);
    cr_copy(CR_SIDES * problem->sets.rows, run->bound, run->rhs + n + p);
    cr_real error = cr_solve(&run->system, run->rhs, run->refinements, run->per_tau);
    run->denominator -= cr_gap_change(run, run->per_tau);
    return isfinite(error);
}

/* ---- A step ---- */

/* Complete a step from its dy. Returns the longest multiples of it that stay in the cones. */
static cr_lengths cr_step_of_sides(const cr_iterate *run, int predicts) {
    const cr_real *target = predicts ? run->s : run->target;
    const cr_real *dy = run->step + cr_unknowns(run->problem);
    cr_quad zero = cr_splat(0), primal = cr_splat(1 / CR_REAL(CR_LONGEST_STEP)), dual = primal;
    for (int index = 0; index < run->present->quads; index++) {
        int k = run->present->quad[index];
        cr_quad fall = cr_mul(cr_load(run->sign + k), cr_load(dy + k));
        cr_quad rate = cr_mul(fall, cr_load(run->of_lambda + k));
        cr_quad slack_fall = cr_sub(cr_load(target + k), cr_mul(rate, cr_load(run->s + k)));
        cr_store(run->dlambda + k, cr_sub(zero, fall));
        cr_store(run->ds + k, cr_sub(zero, slack_fall));
        dual = cr_larger(dual, rate);
        primal = cr_larger(primal, cr_mul(slack_fall, cr_load(run->of_s + k)));
    }
    cr_step_terms terms = {.rates = {cr_lane_max(primal), cr_lane_max(dual)}};
    if (predicts) cr_work_on_cones(run, CR_PREDICT, &terms);
    else cr_work_on_cones(run, CR_COMPLETE, &terms);

    /* Curvature ties z to the multipliers, and so does tau. */
    cr_real rate = cr_max(terms.rates.primal, terms.rates.dual);
    if (run->embedded)
        rate = cr_max(rate, cr_max(-run->dtau / run->tau, -run->dkappa / run->kappa));
    if (run->embedded || run->problem->curved) terms.rates.primal = terms.rates.dual = rate;
    return (cr_lengths){1 / terms.rates.primal, 1 / terms.rates.dual};
}

/* Solve for the step that cuts the residuals by `fraction`, meets the targets of the sides, and
 * lowers tau * kappa by `product_target`. */
static void cr_solve_for_step(cr_iterate *run, cr_real fraction, const cr_real *restrict target,
                              cr_real product_target, int refinements) {
    int unknowns = cr_unknowns(run->problem), sides = run->sides;
    const cr_real *restrict residual = run->residual, *restrict sign = run->sign;
    cr_real *restrict rhs = run->rhs;
    for (int i = 0; i < unknowns; i++) rhs[i] = -fraction * residual[i];
    for (int k = 0; k < sides; k++)
        rhs[unknowns + k] = sign[k] * (fraction * residual[unknowns + k] - target[k]);
    cr_solve(&run->system, run->rhs, refinements, run->step);
    if (!run->embedded) return;
    cr_real gap = fraction * run->gap_residual - product_target / run->tau;
    run->dtau = (gap + cr_gap_change(run, run->step)) / run->denominator;
    run->dkappa = -(product_target + run->kappa * run->dtau) / run->tau;
    cr_axpy(unknowns + sides, run->dtau, run->per_tau, run->step);
}

/* Mehrotra's target: centre on `mu`, and cancel `share` of the predictor's second-order term. */
static void cr_correct_target(const cr_iterate *run, cr_real mu, cr_real share) {
    for (int index = 0; index < run->present->quads; index++) {
        int k = run->present->quad[index];
        cr_quad product = cr_mul(cr_load(run->ds + k), cr_load(run->dlambda + k));
        cr_quad excess = cr_fma(product, share, cr_splat(-mu));
        cr_store(run->target + k,
                 cr_add(cr_load(run->s + k), cr_mul(excess, cr_load(run->of_lambda + k))));
    }
    cr_step_terms terms = {.mu = mu, .share = share};
    cr_work_on_cones(run, CR_CORRECT, &terms);
}

/* How far a step goes towards the boundary, if the predictor lacked this much of a full one. */
static inline cr_real cr_step_to_boundary(const cr_iterate *run, cr_real lacking) {
    if (run->embedded) return CR_STEP_TO_BOUNDARY;
    return 1 - cr_clip(CR_CLEARANCE_OF_STEP * lacking, CR_LEAST_CLEARANCE, 1 - CR_STEP_TO_BOUNDARY);
}

CR_FUNCTION cr_lengths cr_interior_iteration(cr_iterate *run) {
    int n = run->problem->variables, p = run->problem->equalities;
    if (!cr_factor_interior(run)) return (cr_lengths){0, 0};

    /* The predictor only chooses the centring, so it may be rough. */
    int refines = run->embedded && run->system.accuracy <= CR_ROUGH_ACCURACY;
    cr_solve_for_step(run, 1, run->s, run->tau * run->kappa, refines ? run->refinements : 0);
    cr_lengths lengths = cr_step_of_sides(run, 1);
    cr_real predicted = cr_min(cr_min(lengths.primal, lengths.dual), 1), lacking = 1 - predicted;
    cr_real centring = cr_max(lacking * lacking * lacking, CR_LEAST_CENTRING);
    cr_real share = predicted < CR_SHORT_PREDICTOR ? predicted : 1;

    /* The embedding's residuals must keep pace with mu. */
    cr_real product = run->tau * run->kappa + share * run->dtau * run->dkappa - centring * run->mu;
    cr_correct_target(run, centring * run->mu, share);
    cr_solve_for_step(run, run->embedded ? 1 - centring : 1, run->target, product,
                      run->refinements);
    lengths = cr_step_of_sides(run, 0);
    lengths.primal = cr_min(cr_step_to_boundary(run, lacking) * lengths.primal, 1);
    lengths.dual = cr_min(cr_step_to_boundary(run, lacking) * lengths.dual, 1);

    cr_axpy(n, lengths.primal, run->step, run->x.z);
    cr_axpy(p, lengths.dual, run->step + n, run->x.nu);
    cr_axpy(run->sides, lengths.primal, run->ds, run->s);
    cr_axpy(run->sides, lengths.dual, run->dlambda, run->lambda);
    run->tau += lengths.primal * run->dtau;
    run->kappa += lengths.primal * run->dkappa;
    return lengths;
}
