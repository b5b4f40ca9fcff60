/* Where the interior-point method starts. */
#include "../cones/multipliers.h"
#include "../cones/projection.h"
#include "iterate.h"

CR_FUNCTION void cr_list_sides(cr_iterate *run, cr_present_sides *present) {
    const cr_sets *sets = &run->problem->sets;
    int m = sets->rows;
    present->scalars = present->quads = present->cones = 0;
    for (int from = 0; from < CR_SIDES * m; from += m) {
        for (int first = from; first < from + sets->intervals; first += CR_LANES) {
            int count = 0;
            for (int k = first; k < first + CR_LANES; k++) {
                int exists = cr_abs(sets->low[k]) < CR_HUGE;
                run->sign[k] = exists ? (from ? -1 : 1) : 0;
                count += exists;
            }
            present->scalars += count;
            if (count) present->quad[present->quads++] = first;
        }
        for (int cone = 0; cone < cr_cones(sets); cone++) {
            int head = from + sets->cone_start[cone];
            if (!(cr_abs(sets->low[head]) < CR_HUGE)) continue;
            present->cone[present->cones++] = CR_SIDES * cone + (from > 0);
            for (int k = 0; k < cr_cone_size(sets, cone); k++) run->sign[head + k] = from ? -1 : 1;
        }
    }
    for (int k = 0; k < CR_SIDES * m; k++) run->bound[k] = run->sign[k] != 0 ? sets->low[k] : 0;
    run->sides = CR_SIDES * m;
    while (run->sides > m && run->sign[run->sides - 1] == 0) run->sides--;
    cr_clear_weights(sets, &run->context->kkt->weights);
}

/* Make s the signed distances of x's rows to their sides. */
static void cr_measure_slacks(const cr_iterate *run) {
    int m = run->problem->sets.rows;
    for (int from = 0; from < CR_SIDES * m; from += m)
        for (int i = 0; i < m; i++)
            run->s[from + i] = run->sign[from + i] * (run->x.v[i] - run->bound[from + i]);
}

/* ---- From scratch ---- */

/* Make x the point whose rows are nearest to `nearest`, the projection of zero on the sets. So a
 * side that is far away does not pull. Returns 0 if the host stopped it. */
static int cr_find_least_squares_point(cr_iterate *run, cr_real *nearest) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    cr_real *weight = run->context->kkt->weights.weight;
    int n = problem->variables, m = problem->sets.rows;
    cr_project(&problem->sets, run->x.v, nearest);
    cr_copy(m, nearest, nearest + m);
    for (int from = 0; from < CR_SIDES * m; from += m)
        for (int i = 0; i < m; i++)
            weight[from + i] = cr_abs(run->sign[from + i]) * scale[i] * scale[i];
    cr_regularise(run, 1);
    if (!cr_factor(&run->system)) return 0;
    cr_copy(problem->equalities, cr_b(problem), run->rhs + n);
    if (problem->curved) /* a linear cost alone would say nothing of where the answer is */
        for (int j = 0; j < n; j++) run->rhs[j] = -run->cost[j];
    cr_solve(&run->system, run->rhs, run->refinements, run->step);
    cr_copy(cr_unknowns(problem), run->step, run->x.z);
    cr_update_rows(problem, run->x);
    return 1;
}

/* How far the start should stay from the sides, in equilibrated units. */
static cr_real cr_start_clearance(const cr_iterate *run, const cr_real *nearest) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    int m = problem->sets.rows;
    cr_real reach = 0;
    for (int i = 0; i < m; i++)
        if (run->sign[i] != 0 || run->sign[m + i] != 0)
            reach = cr_max(reach, cr_abs(run->x.v[i] - nearest[i]) * scale[i]);
    /* A start that lands on the sides says nothing of the distances, but its own size does. */
    cr_real size = cr_max(cr_row_norm(run->context, run->x.v),
                          cr_variable_size(problem, run->x.z, run->system.scale));
    reach = cr_max(reach, size / CR_START_CLEARANCE);
    if (problem->origin.moved) reach = cr_max(reach, problem->origin.length);
    return reach > CR_TINY ? reach : 1;
}

CR_FUNCTION int cr_start_from_scratch(cr_iterate *run, cr_interior *interior) {
    const cr_problem *problem = run->problem;
    const cr_real *scale = cr_row_scale(run->context);
    cr_real *nearest = run->rhs + cr_unknowns(problem);
    if (!cr_find_least_squares_point(run, nearest)) return 0;

    cr_real reach = cr_start_clearance(run, nearest);
    cr_real force = cr_scaled_norm(problem->variables, run->cost, run->system.scale);
    if (problem->curved && !run->system.without_cost) force = cr_max(force, reach);
    interior->reach = reach;
    interior->force = force > CR_TINY ? force : 1;
    cr_real mu = reach * interior->force;
    /* The least-squares multipliers are distances, and not yet forces. */
    if (!problem->curved)
        for (int i = 0; i < problem->equalities; i++) run->x.nu[i] *= interior->force / reach;
    run->kappa = run->embedded ? mu : 0;
    cr_zero(CR_SIDES * problem->sets.rows, nearest);

    cr_measure_slacks(run);
    for (int index = 0; index < run->present->quads; index++) {
        for (int k = run->present->quad[index]; k < run->present->quad[index] + CR_LANES; k++) {
            if (run->sign[k] == 0) continue;
            run->s[k] = cr_max(run->s[k], 0) + reach / scale[cr_row_of_side(run, k)];
            run->lambda[k] = mu / run->s[k];
        }
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_real *s = run->s + own.at, tail = cr_norm(own.size - 1, s + 1);
        s[0] = cr_max(s[0], CR_CONE_CLEARANCE * tail) + reach / scale[cr_row_of_side(run, own.at)];
        cr_real determinant = cr_determinant(own.size, s);
        for (int k = 0; k < own.size; k++) /* mu times the inverse of s */
            run->lambda[own.at + k] = (k ? -s[k] : s[k]) * mu / determinant;
    }
    return 1;
}

/* ---- From a point ----
 *
 * In units of the reach and the force, each side keeps its s - lambda and gets the product mu. This
 * is the smoothing of Chen, Goulart and Jones, "A warmstarting technique for general conic
 * optimization in interior point methods", 2025. */

/* The s with s - mu / s = difference. */
static inline cr_real cr_smoothed_slack(cr_real difference, cr_real mu) {
    cr_real larger = (cr_abs(difference) + cr_sqrt(difference * difference + 4 * mu)) / 2;
    return difference > 0 ? larger : mu / larger;
}

/* On a cone the same holds for the two eigenvalues. `length` and `price` are the units. */
static void cr_smooth_cone(int size, cr_real length, cr_real price, cr_real mu, cr_real *s,
                           cr_real *lambda) {
    for (int k = 0; k < size; k++) s[k] = s[k] / length - lambda[k] / price;
    cr_real tail = cr_norm(size - 1, s + 1), unit = tail > 0 ? 1 / tail : 0;
    cr_real outer = cr_smoothed_slack(s[0] + tail, mu), inner = cr_smoothed_slack(s[0] - tail, mu);
    s[0] = length * (outer + inner) / 2;
    lambda[0] = price * (mu / outer + mu / inner) / 2;
    for (int k = 1; k < size; k++) {
        lambda[k] = price * (mu / outer - mu / inner) / 2 * unit * s[k];
        s[k] *= length * (outer - inner) / 2 * unit;
    }
}

CR_FUNCTION void cr_start_from_point(cr_iterate *run) {
    const cr_problem *problem = run->problem;
    cr_copy_point(problem, run->context->point, run->x);
    cr_update_rows(problem, run->x);
    cr_measure_slacks(run);
    cr_share_multipliers(&problem->sets, run->x.y, run->lambda);
    for (int k = 0; k < CR_SIDES * problem->sets.rows; k++) run->lambda[k] *= cr_abs(run->sign[k]);
}

CR_FUNCTION void cr_smooth_sides(cr_iterate *run, const cr_interior *interior, cr_real mu) {
    const cr_real *scale = cr_row_scale(run->context);
    cr_real reach = interior->reach, force = interior->force;
    for (int index = 0; index < run->present->quads; index++) {
        for (int k = run->present->quad[index]; k < run->present->quad[index] + CR_LANES; k++) {
            if (run->sign[k] == 0) continue;
            cr_real own = scale[cr_row_of_side(run, k)], length = reach / own, price = force * own;
            cr_real s = cr_smoothed_slack(run->s[k] / length - run->lambda[k] / price, mu);
            run->s[k] = s * length;
            run->lambda[k] = mu / s * price;
        }
    }
    for (int index = 0; index < cr_cone_sides(run); index++) {
        cr_cone_side own = cr_cone_side_at(run, index);
        cr_real unit = scale[cr_row_of_side(run, own.at)];
        cr_smooth_cone(own.size, reach / unit, force * unit, mu, run->s + own.at,
                       run->lambda + own.at);
    }
}
