/* Solve the KKT system accurately, though its factor is regularised and unpivoted. */
#include "kkt.h"

/* The factor that equilibrates a side's r3. A row with little weight matters little. */
static inline cr_real cr_side_factor(cr_real scale, cr_real weight) {
    return cr_min(scale, weight / scale);
}

static cr_real cr_side_norm(const cr_system *system, const cr_real *weight, const cr_real *r3) {
    const cr_real *scale = cr_of_rows(system->problem, system->scale);
    cr_quad largest = cr_splat(0);
    for (int i = 0; i < system->problem->sets.rows; i += CR_LANES) {
        cr_real size[CR_LANES];
        for (int k = 0; k < CR_LANES; k++)
            size[k] = r3[i + k] * cr_side_factor(scale[i + k], weight[i + k]);
        largest = cr_larger(largest, cr_magnitude(cr_load(size)));
    }
    return cr_lane_max(largest);
}

CR_FUNCTION cr_real cr_system_norm(const cr_system *system, const cr_real *rhs) {
    int unknowns = cr_unknowns(system->problem), m = system->problem->sets.rows;
    cr_real norm = cr_scaled_norm(unknowns, rhs, system->scale);
    if (system->with_sets)
        for (int from = 0; from < CR_SIDES * m; from += m)
            norm += cr_side_norm(system, system->kkt->weights.weight + from, rhs + unknowns + from);
    return norm;
}

/* out = r3 - C dz + inverse(J) dy on one side. The simple rows hold by construction. */
static void cr_side_residual(const cr_system *system, int side, const cr_real *r3,
                             const cr_real *rows, const cr_real *dy, cr_real *out) {
    const cr_sets *sets = &system->problem->sets;
    const cr_weights *weights = &system->kkt->weights;
    const cr_real *weight = weights->weight + side * sets->rows;
    cr_zero(sets->simple, out);
    for (int i = sets->simple; i < sets->intervals; i++)
        out[i] = weight[i] > 0 ? dy[i] / weight[i] : 0;
    for (int i = sets->intervals; i < sets->rows; i++) out[i] = weight[i] > 0 ? dy[i] : 0;
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        if (weight[head] > 0) cr_weigh_cone(sets, weights, side, cone, CR_INVERSE, out + head);
    }
    for (int i = sets->simple; i < sets->rows; i++)
        if (weight[i] > 0) out[i] += r3[i] - rows[i];
}

CR_FUNCTION cr_real cr_system_residual(const cr_system *system, const cr_real *rhs,
                                       const cr_real *x, cr_real *residual) {
    const cr_problem *problem = system->problem;
    int n = problem->variables, p = problem->equalities, m = problem->sets.rows;
    const cr_real *dy = x + n + p;
    cr_real *rows = system->kkt->rows;

    /* Stationarity, with the multipliers of both sides added up. */
    cr_copy(p, x + n, rows);
    for (int i = 0; i < m; i++) rows[p + i] = system->with_sets ? dy[i] + dy[m + i] : 0;
    cr_multiply(&problem->transposed, rows, 0, residual);
    if (!system->without_cost) cr_multiply(&problem->objective, x, residual, residual);
    if (system->shift)
        for (int j = 0; j < n; j++) residual[j] += system->shift[j] * x[j];
    for (int j = 0; j < n; j++) residual[j] = rhs[j] - residual[j];

    /* The equalities and the sides. */
    cr_multiply(&problem->constraints, x, 0, rows);
    for (int i = 0; i < p; i++) residual[n + i] = rhs[n + i] - rows[i];
    for (int side = 0; system->with_sets && side < CR_SIDES; side++) {
        int at = n + p + side * m;
        cr_side_residual(system, side, rhs + at, rows + p, x + at, residual + at);
    }
    return cr_system_norm(system, residual);
}

/* The weights of the inner product that goes with cr_system_norm. */
static void cr_system_metric(const cr_system *system, cr_real *metric) {
    int unknowns = cr_unknowns(system->problem), m = system->problem->sets.rows;
    const cr_real *scale = system->scale, *weight = system->kkt->weights.weight;
    for (int k = 0; k < cr_system_size(system); k++) {
        int side = k - unknowns;
        cr_real factor =
            side < 0 ? scale[k] : cr_side_factor(scale[unknowns + side % m], weight[side]);
        metric[k] = factor * factor;
    }
}

static inline cr_real cr_metric_dot(int n, const cr_real *a, const cr_real *metric,
                                    const cr_real *b) {
    cr_real sum = 0;
    for (int k = 0; k < n; k++) sum += a[k] * metric[k] * b[k];
    return sum;
}

static inline int cr_stopped_after_solves(const cr_system *system, cr_real solves) {
    const cr_call *call = system->call;
    return cr_interrupted(call->monitor, call->info, solves * cr_solve_flops(system->kkt));
}

/* The generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), with the factor
 * as its preconditioner. Plain refinement stalls on each direction that regularisation or rounding
 * has spoilt in the factor; this takes about a step for each. Returns the new error of x. */
static cr_real cr_refine_in_krylov_space(const cr_system *system, const cr_real *rhs,
                                         cr_real enough, cr_real *x) {
    const cr_kkt *kkt = system->kkt;
    int size = cr_system_size(system);
    cr_real *metric = kkt->krylov, *zeros = metric + size, *pairs = zeros + size;
    cr_real error = cr_system_residual(system, rhs, x, kkt->residual);
    cr_system_metric(system, metric);
    cr_zero(size, zeros);
    cr_copy(size, x, kkt->trial);
    for (int step = 0; step < kkt->krylov_steps && error > enough; step++) {
        if (cr_stopped_after_solves(system, 3)) break;
        /* A pair is a direction, and the change of the residual along it. */
        cr_real *pair = pairs + (size_t)2 * size * step, *change = pair + size;
        cr_substitute(system, kkt->residual, pair);
        cr_system_residual(system, zeros, pair, change);

        /* Make the change orthonormal to the earlier ones. */
        for (const cr_real *earlier = pairs; earlier < pair; earlier += 2 * size)
            cr_axpy(2 * size, -cr_metric_dot(size, change, metric, earlier + size), earlier, pair);
        cr_real norm = cr_sqrt(cr_metric_dot(size, change, metric, change));
        if (!(norm > CR_TINY && norm < 1 / CR_TINY)) break;
        for (int k = 0; k < 2 * size; k++) pair[k] /= norm;

        cr_axpy(size, -cr_metric_dot(size, kkt->residual, metric, change), pair, kkt->trial);
        cr_real after = cr_system_residual(system, rhs, kkt->trial, kkt->residual);
        if (after < error) {
            cr_copy(size, kkt->trial, x);
            error = after;
        }
    }
    return error;
}

static void cr_refine_equalities(const cr_system *system, const cr_real *rhs, cr_real *x) {
    const cr_kkt *kkt = system->kkt;
    cr_system_residual(system, rhs, x, kkt->residual);
    cr_zero(system->problem->variables, kkt->residual);
    cr_substitute(system, kkt->residual, kkt->trial);
    cr_axpy(cr_system_size(system), 1, kkt->trial, x);
}

CR_FUNCTION cr_real cr_solve(const cr_system *system, const cr_real *rhs, int steps, cr_real *out) {
    const cr_kkt *kkt = system->kkt;
    int size = cr_system_size(system);
    cr_substitute(system, rhs, out);
    cr_stopped_after_solves(system, 1);
    if (!steps) return 0;

    cr_real reference = cr_system_norm(system, rhs) + CR_TINY;
    cr_real enough = cr_max(system->accuracy, CR_ATTAINABLE) * reference;
    cr_real error = cr_system_residual(system, rhs, out, kkt->residual);
    for (int step = 0; step < steps && error > enough; step++) {
        if (cr_stopped_after_solves(system, 2)) break;
        cr_substitute(system, kkt->residual, kkt->trial);
        cr_axpy(size, 1, out, kkt->trial);
        cr_real before = error, after = cr_system_residual(system, rhs, kkt->trial, kkt->residual);
        if (after < (step ? 1 : CR_FIRST_REFINEMENT_SLACK) * before) {
            cr_copy(size, kkt->trial, out);
            error = after;
        }
        if (!(after < before / 2)) break;
    }
    if (kkt->thorough && kkt->krylov_steps && error > enough)
        error = cr_refine_in_krylov_space(system, rhs, enough, out);
    if (CR_REFINES_EQUALITIES_LAST && !system->with_sets) cr_refine_equalities(system, rhs, out);
    return error / reference;
}
