/* Farkas's lemma, and its dual, in floating point. */
#include "certificates.h"

#include "../cones/multipliers.h"
#include "../cones/rotated.h"
#include "tolerances.h"

typedef struct cr_ray_check cr_ray_check;
struct cr_ray_check {
    const cr_context *context;
    cr_point ray;      /* its multipliers or its z, and zeros elsewhere */
    cr_real *residual; /* laid out like a scale */
    cr_real *terms;    /* likewise */
    cr_real *lengths;  /* of the sets, for their quartile */
};

static void cr_ray_vectors(cr_ray_check *check, const cr_problem *problem, cr_arena *arena) {
    check->ray = cr_point_at(problem, cr_take_zeros(arena, cr_point_size(problem)));
    check->residual = cr_take(arena, cr_entries(problem));
    check->terms = cr_take(arena, cr_entries(problem));
    check->lengths = cr_take(arena, problem->sets.rows);
}

CR_FUNCTION int cr_certificate_scratch(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_ray_check check;
    cr_ray_vectors(&check, problem, &counter);
    return counter.used;
}

static cr_ray_check cr_begin_ray_check(const cr_context *context) {
    cr_arena arena = cr_open_arena(context->scratch);
    cr_ray_check check = {.context = context};
    cr_ray_vectors(&check, context->problem, &arena);
    return check;
}

/* ray = x, less the entries that are below `cut` times the largest once divided by their scale. */
static void cr_cut_noise(int n, const cr_real *x, const cr_real *scale, cr_real cut, cr_real *ray) {
    cr_real largest = 0;
    for (int i = 0; i < n; i++) largest = cr_max(largest, cr_abs(x[i]) / scale[i]);
    for (int i = 0; i < n; i++) ray[i] = cr_abs(x[i]) > cut * largest * scale[i] ? x[i] : 0;
}

/* Whether the first n entries of the residual vanish, and what the ray proves stands clear of what
 * is left of them. `magnitude` is that of the terms of its proof. */
static int cr_ray_holds(const cr_ray_check *check, int n, cr_real proof, cr_real magnitude) {
    cr_real error = 0;
    for (int i = 0; i < n; i++) {
        cr_real size = cr_abs(check->residual[i]), terms = check->terms[i] + CR_TINY;
        if (size > error * terms) error = size / terms;
    }
    return error <= CR_RAY_TOLERANCE && proof > (CR_RAY_MARGIN * error + CR_NOISE) * magnitude &&
           isfinite(cr_norm_inf(n, check->residual));
}

/* The margin that the ray would show if only rounding made the problem infeasible. */
static cr_real cr_negligible_margin(const cr_ray_check *check) {
    const cr_context *context = check->context;
    const cr_problem *problem = context->problem;
    const cr_real *b = cr_given_vectors(problem) + problem->variables;
    const cr_real *scale = context->scaling->measure + problem->variables;
    cr_real length = cr_length_of_data(context, check->lengths), margin = 0;
    cr_real noise = cr_min(CR_ROUNDING * cr_given_data_size(context),
                           CR_LEAST_INFEASIBILITY * context->call->settings->eps_rel * length);
    for (int i = 0; i < problem->equalities; i++)
        margin += cr_abs(check->ray.nu[i]) * (CR_ROUNDING * cr_abs(b[i]) + noise / scale[i]);
    for (int i = 0; i < problem->sets.rows; i++) {
        cr_real y = cr_abs(check->ray.y[i]);
        if (y != 0) margin += y * cr_allowed_violation(context, i, length, CR_LEAST_INFEASIBILITY);
    }
    return margin;
}

/* Let each bound take up its variable's residual, where it has the side for that. */
static void cr_absorb_in_bounds(const cr_ray_check *check) {
    const cr_sets *sets = &check->context->problem->sets;
    cr_real *y = check->ray.y;
    cr_multiply(&check->context->problem->transposed, check->ray.nu, 0, check->residual);
    for (int i = 0; i < sets->bounds; i++) {
        cr_real *residual = check->residual + sets->variable[i], wanted = y[i] - *residual;
        int has_side = wanted > 0 ? cr_high(sets)[i] < CR_HUGE : sets->low[i] > -CR_HUGE;
        if (!has_side) wanted = 0;
        *residual += wanted - y[i];
        y[i] = wanted;
    }
}

/* How far the ray's multipliers prove infeasibility: their margin, or 0 if they do not. */
static cr_real cr_farkas_margin(const cr_ray_check *check) {
    const cr_problem *problem = check->context->problem;
    const cr_point ray = check->ray;
    cr_make_dual_feasible(&problem->sets, ray.y);
    cr_absorb_in_bounds(check);
    cr_multiply(&problem->transposed, ray.nu, 0, check->residual);
    cr_constraint_terms(problem, ray.z, ray.nu, check->terms);

    cr_real magnitude, margin = -cr_support(&problem->sets, ray.y, ray.v, &magnitude);
    for (int i = 0; i < problem->equalities; i++) {
        margin -= ray.nu[i] * cr_b(problem)[i];
        magnitude += cr_abs(ray.nu[i] * cr_b(problem)[i]);
    }
    if (!cr_ray_holds(check, problem->variables, margin, magnitude)) return 0;
    if (cr_is_lopsided_ray(&problem->sets, ray.y)) return 0;
    return margin > cr_negligible_margin(check) ? margin : 0;
}

/* A cut can take some of a variable's terms and leave others. Drop the rows of the variables that
 * cr_farkas_margin has found out of balance. Returns whether that left a new ray to try. */
static int cr_drop_unbalanced(const cr_ray_check *check) {
    const cr_problem *problem = check->context->problem;
    int n = problem->variables, rows = problem->equalities + problem->sets.rows;
    int dropped = 0, left = 0;
    /* The residual becomes a mark on each variable, and then on each row. */
    cr_real *unbalanced = check->residual, *touched = check->residual + n, *duals = check->ray.nu;
    for (int j = 0; j < n; j++)
        unbalanced[j] = cr_abs(check->residual[j]) > CR_RAY_TOLERANCE * check->terms[j];
    cr_zero(rows, touched);
    cr_fold_magnitudes(&problem->constraints, unbalanced, 1, touched);
    for (int i = 0; i < rows; i++) {
        if (touched[i] > 0 && duals[i] != 0) {
            duals[i] = 0;
            dropped = 1;
        }
        if (duals[i] != 0) left = 1;
    }
    return dropped && left;
}

CR_FUNCTION int cr_certify_infeasible(const cr_context *context, const cr_real *duals) {
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->scale + problem->variables;
    int rows = problem->equalities + problem->sets.rows;
    cr_ray_check check = cr_begin_ray_check(context);
    for (cr_real cut = CR_FIRST_CUT; cut < CR_LAST_CUT; cut *= CR_CUT_GROWTH) {
        cr_cut_noise(rows, duals, scale, cut, check.ray.nu);
        cr_real margin = cr_farkas_margin(&check);
        for (int round = 0; margin == 0 && round < CR_REBALANCING_ROUNDS; round++) {
            if (!cr_drop_unbalanced(&check)) break;
            margin = cr_farkas_margin(&check);
        }
        if (margin == 0) continue;
        for (int i = 0; i < rows; i++) context->point.nu[i] = check.ray.nu[i] / margin;
        return 1;
    }
    return 0;
}

static int cr_is_ray_of_descent(const cr_ray_check *check) {
    const cr_problem *problem = check->context->problem;
    const cr_real *z = check->ray.z, *given_q = cr_given_vectors(problem);
    int n = problem->variables;
    cr_multiply(&problem->objective, z, 0, check->residual);
    cr_multiply(&problem->constraints, z, 0, check->residual + n);
    if (cr_is_lopsided_ray(&problem->sets, check->residual + cr_unknowns(problem))) return 0;
    cr_recession_violations(&problem->sets, check->residual + cr_unknowns(problem));
    cr_constraint_terms(problem, z, check->ray.nu, check->terms);
    cr_fold_magnitudes(&problem->objective, z, 0, check->terms);

    cr_real magnitude = 0, rounding = 0, curvature_terms = 0;
    for (int j = 0; j < n; j++) {
        magnitude += cr_abs(problem->q[j] * z[j]);
        rounding += CR_ROUNDING * cr_abs(given_q[j] * z[j]);
        curvature_terms += cr_abs(z[j]) * check->terms[j];
    }
    /* This is of second order in the ray's noise, so any more than rounding is curvature. */
    if (cr_dot(n, z, check->residual) > CR_ROUNDING * curvature_terms) return 0;
    cr_real descent = -cr_dot(n, problem->q, z) - rounding;
    return cr_ray_holds(check, cr_entries(problem), descent, magnitude);
}

CR_FUNCTION int cr_certify_descent(const cr_context *context, const cr_real *direction) {
    cr_ray_check check = cr_begin_ray_check(context);
    for (cr_real cut = CR_FIRST_CUT; cut < CR_LAST_CUT; cut *= CR_CUT_GROWTH) {
        cr_cut_noise(context->problem->variables, direction, context->scaling->scale, cut,
                     check.ray.z);
        if (cr_is_ray_of_descent(&check)) return 1;
    }
    return 0;
}
