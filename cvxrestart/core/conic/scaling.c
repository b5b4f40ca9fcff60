/* Variables are seeded by whatever the problem says of their units, and the rows pass that on to
 * the others. Where there are few weights, Ruiz's method then evens out the rest ("A scaling
 * algorithm to equilibrate both rows and columns norms in matrices", 2001). It is not invariant by
 * itself, but keeps the invariance of its start. A scale of 0 is not known yet. */
#include "scaling.h"

typedef struct cr_scaler cr_scaler;
struct cr_scaler {
    const cr_problem *problem;
    cr_scaling *scaling;
    cr_real *scale;
    cr_real *norm;   /* laid out like the scale */
    cr_real *before; /* the scale of the variables before the last seeding */
};

static void cr_scaler_vectors(cr_scaler *run, const cr_problem *problem, cr_arena *arena) {
    run->norm = cr_take(arena, cr_entries(problem));
    run->before = cr_take(arena, problem->variables);
}

CR_FUNCTION int cr_scaling_scratch(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_scaler run;
    cr_scaler_vectors(&run, problem, &counter);
    return counter.used;
}

static cr_scaler cr_begin_scaling(cr_scaling *scaling, const cr_problem *problem,
                                  const cr_arena *scratch) {
    cr_arena arena = cr_open_arena(scratch);
    cr_scaler run = {.problem = problem, .scaling = scaling, .scale = scaling->scale};
    cr_scaler_vectors(&run, problem, &arena);
    return run;
}

CR_FUNCTION cr_real cr_variable_size(const cr_problem *problem, const cr_real *z,
                                     const cr_real *scale) {
    cr_real size = 0;
    for (int j = 0; j < problem->variables; j++) size = cr_max(size, cr_abs(z[j]) / scale[j]);
    return size;
}

/* The price of a variable without curvature; 0 for one with. */
static inline cr_real cr_flat_price(const cr_problem *problem, int j) {
    return cr_curvature(problem, j) > 0 ? 0 : cr_abs(problem->q[j]);
}

CR_FUNCTION void cr_proximal_weights(const cr_problem *problem, const cr_real *scale,
                                     cr_real strength, cr_real *shift) {
    for (int j = 0; j < problem->variables; j++) {
        cr_real unit = 1 / scale[j];
        shift[j] = strength * unit * cr_max(unit, cr_flat_price(problem, j));
    }
}

/* The largest scaled entry of each row of [G; C], in their part of `norm`. */
static cr_real *cr_largest_in_rows(const cr_scaler *run) {
    const cr_problem *problem = run->problem;
    cr_real *norm = run->norm + problem->variables;
    cr_zero(problem->equalities + problem->sets.rows, norm);
    cr_fold_magnitudes(&problem->constraints, run->scale, 1, norm);
    return norm;
}

/* The same, as a scale needs it. Bounds would only pin their variable's, so they follow it. */
static void cr_measure_rows(const cr_scaler *run) {
    cr_real *of_sets = cr_largest_in_rows(run) + run->problem->equalities;
    cr_zero(run->problem->sets.simple, of_sets);
    cr_level_within_cones(&run->problem->sets, of_sets);
}

/* Give each variable without a scale the inverse of its largest entry, with the rows of [G; C]
 * times `row_factors`. Returns how many got one. */
static int cr_seed_from_rows(const cr_scaler *run, const cr_real *row_factors) {
    int n = run->problem->variables, seeded = 0;
    cr_zero(n, run->norm);
    cr_fold_magnitudes(&run->problem->transposed, row_factors, 1, run->norm);
    for (int j = 0; j < n; j++) {
        if (run->scale[j] != 0 || !(run->norm[j] > CR_TINY)) continue;
        run->scale[j] = 1 / run->norm[j];
        seeded++;
    }
    return seeded;
}

/* Pass the scale on to the variables that share rows with those that have one. Returns how many are
 * left without. */
static int cr_spread_scale(const cr_scaler *run) {
    const cr_problem *problem = run->problem;
    int n = problem->variables, unknown = 0;
    for (int j = 0; j < n - problem->padding; j++) unknown += run->scale[j] == 0;
    for (int pass = 0; unknown && pass < CR_SPREADING_PASSES; pass++) {
        cr_measure_rows(run);
        for (int i = n; i < cr_entries(problem); i++)
            run->scale[i] = run->norm[i] > CR_TINY ? 1 / run->norm[i] : 0;
        int seeded = cr_seed_from_rows(run, run->scale + n);
        if (!seeded) break;
        unknown -= seeded;
    }
    return unknown;
}

/* Returns how many variables got a scale from a weight of their own. */
static int cr_seed_by_curvature(const cr_scaler *run) {
    int seeded = 0;
    for (int j = 0; j < run->problem->variables; j++) {
        cr_real curvature = cr_curvature(run->problem, j);
        if (run->scale[j] > 0 || !(curvature > CR_TINY)) continue;
        run->scale[j] = 1 / cr_sqrt(curvature);
        seeded++;
    }
    return seeded;
}

/* By the narrowest bounded set that a variable is in. */
static void cr_seed_by_widths(const cr_scaler *run) {
    const cr_problem *problem = run->problem;
    const cr_sets *sets = &problem->sets;
    cr_real *row_factors = run->norm + problem->variables;
    cr_zero(problem->equalities + sets->rows, row_factors);
    for (int k = 0; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        cr_real width = cr_width(sets, set), *own = row_factors + problem->equalities + set.head;
        for (int i = 0; i < set.size; i++) own[i] = width > CR_TINY ? 1 / width : 0;
    }
    cr_seed_from_rows(run, row_factors);
}

/* Multiply the scale of the variables that had none `before`. */
static void cr_rescale_newcomers(const cr_scaler *run, cr_real factor) {
    for (int j = 0; j < run->problem->variables; j++)
        if (run->before[j] == 0) run->scale[j] *= factor;
}

/* Widths make the newcomers' lengths about one. Rescale them so that their typical force equals
 * their length, as it does for variables that are measured by their curvature. */
static void cr_balance_against_cost(const cr_scaler *run) {
    cr_real total = 0, count = 0;
    for (int j = 0; j < run->problem->variables; j++) {
        cr_real scale = run->scale[j], curvature = cr_curvature(run->problem, j);
        cr_real cost = (curvature * scale + cr_flat_price(run->problem, j)) * scale;
        if (run->before[j] > 0 || !(cost > CR_TINY)) continue;
        total += cr_sqrt(cost);
        count++;
    }
    if (count > 0) cr_rescale_newcomers(run, count / total);
}

/* The largest right-hand side or finite side of the newcomers' rows, in their scale. */
static cr_real cr_size_of_newcomers_sides(const cr_scaler *run) {
    const cr_problem *problem = run->problem;
    int n = problem->variables, p = problem->equalities;
    cr_real size = 0;
    for (int j = 0; j < n; j++)
        if (run->before[j] > 0) run->scale[j] = 0;
    const cr_real *norm = cr_largest_in_rows(run);
    for (int j = 0; j < n; j++)
        if (run->before[j] > 0) run->scale[j] = run->before[j];
    for (int k = 0; k < p + problem->sets.rows; k++) {
        cr_real side = k < p ? cr_abs(cr_b(problem)[k]) : cr_side_size(&problem->sets, k - p);
        if (norm[k] > CR_TINY) size = cr_max(size, side / norm[k]);
    }
    return size;
}

/* Seed by prices, so that the forces are those of the priced variables that have a scale. Without
 * any, balance them against the sides. */
static void cr_scale_by_prices(const cr_scaler *run) {
    int n = run->problem->variables;
    cr_real total = 0, count = 0;
    cr_copy(n, run->scale, run->before);
    for (int j = 0; j < n; j++) {
        cr_real price = cr_flat_price(run->problem, j);
        if (!(price > CR_TINY)) continue;
        if (run->before[j] > 0) {
            total += price * run->before[j];
            count++;
        } else {
            run->scale[j] = 1 / price;
        }
    }
    cr_spread_scale(run);
    cr_real force = count > 0 ? total / count : cr_sqrt(cr_size_of_newcomers_sides(run));
    if (force > 0) cr_rescale_newcomers(run, force);
    run->scaling->reads_vectors = 1;
}

/* Measure the variables without a scale by the best evidence that reaches them. */
static void cr_scale_by_sets_and_cost(const cr_scaler *run) {
    cr_copy(run->problem->variables, run->scale, run->before);
    cr_seed_by_widths(run);
    int unknown = cr_spread_scale(run);
    cr_balance_against_cost(run);
    if (unknown && cr_seed_by_curvature(run)) unknown = cr_spread_scale(run);
    if (unknown) cr_scale_by_prices(run);
    run->scaling->reads_vectors = 1;
}

static void cr_scale_by_ruiz(const cr_scaler *run, int with_cost) {
    const cr_problem *problem = run->problem;
    int n = problem->variables;
    cr_zero(problem->sets.simple, run->scale + cr_unknowns(problem));
    for (int pass = 0; pass < CR_RUIZ_PASSES; pass++) {
        cr_zero(n, run->norm);
        if (with_cost) cr_fold_magnitudes(&problem->objective, run->scale, 1, run->norm);
        cr_fold_magnitudes(&problem->transposed, run->scale + n, 1, run->norm);
        cr_measure_rows(run);
        for (int i = 0; i < cr_entries(problem); i++)
            if (run->norm[i] > CR_TINY) run->scale[i] = cr_sqrt(run->scale[i] / run->norm[i]);
    }
}

/* Complete the scale from that of the variables, so that each row's largest entry is one. */
static void cr_scale_rows(const cr_scaler *run) {
    const cr_problem *problem = run->problem;
    cr_real *scale = run->scale;
    cr_spread_scale(run);
    for (int j = 0; j < problem->variables; j++)
        if (!(scale[j] > 0)) scale[j] = 1;
    cr_measure_rows(run);
    for (int i = problem->variables; i < cr_entries(problem); i++)
        scale[i] = run->norm[i] > CR_TINY ? 1 / run->norm[i] : 1;
    for (int i = 0; i < problem->sets.bounds; i++)
        scale[cr_unknowns(problem) + i] = 1 / scale[problem->sets.variable[i]];
}

/* The curvature of each variable, and the largest entry of each column and each row of [G; C], but
 * for the bounds. Only ratios of profiles matter, so an entry is not scaled by its own factor. */
static void cr_take_profile(const cr_scaler *run, cr_real *curvature, cr_real *largest) {
    const cr_problem *problem = run->problem;
    const cr_real *measure = run->scaling->measure;
    int n = problem->variables, rows = problem->equalities + problem->sets.rows;
    cr_real *of_rows = largest + n;
    for (int j = 0; j < n; j++) curvature[j] = cr_curvature(problem, j);
    cr_copy(rows, measure + n, of_rows);
    cr_zero(problem->sets.bounds, of_rows + problem->equalities);
    cr_zero(n, largest);
    cr_fold_magnitudes(&problem->transposed, of_rows, 1, largest);
    cr_zero(rows, of_rows);
    cr_fold_magnitudes(&problem->constraints, measure, 1, of_rows);
}

static cr_extremes cr_find_extremes(const cr_problem *problem, const cr_real *measure) {
    const cr_sets sets = cr_given_sets(problem);
    const cr_real *vectors = cr_given_vectors(problem), *of_rows = cr_of_rows(problem, measure);
    int n = problem->variables;
    cr_extremes found = {.least_width = CR_HUGE};
    for (int j = 0; j < n; j++) {
        if (cr_curvature(problem, j) > 0) continue;
        found.most_price = cr_max(found.most_price, cr_abs(vectors[j]) * measure[j]);
    }
    found.most_side = cr_scaled_norm(problem->equalities, vectors + n, measure + n);
    for (int k = 0; k < cr_set_count(&sets); k++) {
        cr_set set = cr_set_at(&sets, k);
        cr_real width = cr_width(&sets, set) * of_rows[set.head];
        found.most_side =
            cr_max(found.most_side, cr_side_size(&sets, set.head) * of_rows[set.head]);
        found.most_width = cr_max(found.most_width, width);
        if (width > CR_TINY) found.least_width = cr_min(found.least_width, width);
    }
    return found;
}

static inline int cr_is_alike(cr_real now, cr_real then, cr_real drift) {
    return cr_max(now, then) <= drift * cr_min(now, then);
}

static int cr_are_alike(int count, const cr_real *now, const cr_real *then) {
    int alike = 1;
    for (int k = 0; k < count; k++) alike &= cr_is_alike(now[k], then[k], CR_MOST_MATRIX_DRIFT);
    return alike;
}

static int cr_matrices_fit(cr_scaling *scaling, const cr_problem *problem,
                           const cr_arena *scratch) {
    cr_scaler run = cr_begin_scaling(scaling, problem, scratch);
    int n = problem->variables;
    cr_take_profile(&run, run.before, run.norm);
    return cr_are_alike(n, run.before, scaling->profile) &&
           cr_are_alike(cr_entries(problem), run.norm, scaling->profile + n);
}

static int cr_vectors_fit(const cr_scaling *scaling, const cr_problem *problem) {
    cr_extremes now = cr_find_extremes(problem, scaling->measure), then = scaling->extremes;
    return cr_is_alike(now.most_price, then.most_price, CR_MOST_VECTOR_DRIFT) &&
           cr_is_alike(now.most_side, then.most_side, CR_MOST_VECTOR_DRIFT) &&
           cr_is_alike(now.most_width, then.most_width, CR_MOST_VECTOR_DRIFT) &&
           cr_is_alike(now.least_width, then.least_width, CR_MOST_VECTOR_DRIFT);
}

CR_FUNCTION int cr_scale_still_fits(cr_scaling *scaling, const cr_problem *problem,
                                    cr_change change, const cr_arena *scratch) {
    if (change == CR_MATRICES_CHANGED && !cr_matrices_fit(scaling, problem, scratch)) return 0;
    return !scaling->reads_vectors || cr_vectors_fit(scaling, problem);
}

/* Complete it, and let the tolerances use it too. */
static void cr_adopt_scale(const cr_scaler *run, cr_scale_state state) {
    const cr_problem *problem = run->problem;
    cr_scaling *scaling = run->scaling;
    cr_scale_rows(run);
    cr_copy(cr_entries(problem), run->scale, scaling->measure);
    scaling->state = state;
    if (problem->matrix_slots)
        cr_take_profile(run, scaling->profile, scaling->profile + problem->variables);
    if (scaling->reads_vectors) scaling->extremes = cr_find_extremes(problem, scaling->measure);
}

CR_FUNCTION void cr_equilibrate(cr_scaling *scaling, const cr_problem *problem,
                                const cr_arena *scratch) {
    cr_scaler run = cr_begin_scaling(scaling, problem, scratch);
    int n = problem->variables;
    int one_in = scaling->will_be_sampled ? CR_CURVED_ONE_IN_WITH_SAMPLING : CR_CURVED_ONE_IN;
    scaling->reads_vectors = 0;
    cr_zero(n, run.scale);
    if (one_in * cr_seed_by_curvature(&run) > n) {
        if (cr_spread_scale(&run)) cr_scale_by_sets_and_cost(&run);
    } else {
        cr_zero(n, run.scale);
        cr_scale_by_sets_and_cost(&run);
        cr_scale_rows(&run);
        cr_scale_by_ruiz(&run, 1);
    }
    cr_adopt_scale(&run, CR_SCALE_FRESH);
}

/* Forget the scale of the variables that only follow others: no weight and no equality holds them,
 * as none holds an epigraph variable. */
static void cr_forget_followers(const cr_scaler *run) {
    const cr_problem *problem = run->problem;
    cr_real *in_equalities = run->norm, *is_equality = run->norm + problem->variables;
    cr_zero(cr_entries(problem), run->norm);
    for (int i = 0; i < problem->equalities; i++) is_equality[i] = 1;
    cr_fold_magnitudes(&problem->transposed, is_equality, 1, in_equalities);
    for (int j = 0; j < problem->variables; j++)
        if (in_equalities[j] == 0 && !(cr_curvature(problem, j) > 0)) run->scale[j] = 0;
}

CR_FUNCTION void cr_scale_by_variance(cr_scaling *scaling, const cr_problem *problem,
                                      const cr_real *variance, cr_real least,
                                      const cr_arena *scratch) {
    cr_scaler run = cr_begin_scaling(scaling, problem, scratch);
    cr_real *scale = scaling->scale;
    for (int j = 0; j < problem->variables; j++) {
        cr_real spread = cr_sqrt(variance[j]);
        scale[j] = spread > least * scale[j] ? cr_min(spread, scale[j]) : 0;
    }
    cr_forget_followers(&run);
    if (cr_spread_scale(&run)) cr_scale_by_prices(&run);
    for (int j = 0; j < problem->variables; j++)
        if (scale[j] == 0) scale[j] = scaling->measure[j];
    cr_adopt_scale(&run, CR_SCALE_SAMPLED);
}

CR_FUNCTION void cr_scale_by_constraints(cr_scaling *scaling, const cr_problem *problem,
                                         const cr_arena *scratch) {
    cr_scaler run = cr_begin_scaling(scaling, problem, scratch);
    for (int i = 0; i < cr_entries(problem); i++) run.scale[i] = 1;
    cr_scale_by_ruiz(&run, 0);
    cr_scale_rows(&run);
    scaling->state = CR_SCALE_ABSENT;
}
