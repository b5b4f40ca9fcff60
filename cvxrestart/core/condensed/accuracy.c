/* The residuals of the condensed problem. docs/export.md states the test. */
#include "accuracy.h"

#include "../cones/rotated.h"
#include "curvature.h"

CR_FUNCTION cr_real cr_outside_by(const cr_ascent *run, cr_set set, int *side) {
    const cr_real value = run->v[set.head];
    const cr_real below = run->sets->low[set.head] - value;
    const cr_real above = value - cr_high(run->sets)[set.head];
    *side = above > below ? 1 : -1;
    if (set.size == 1) return cr_max(below, above);
    return cr_max(below, above) + cr_distance_to_centre(run->sets, set.cone, run->v);
}

static cr_real cr_set_magnitude(cr_set set, const cr_real *rows) {
    cr_real sum = 0;
    for (int i = set.head; i < set.head + set.size; i++) sum += cr_abs(rows[i]);
    return sum;
}

/* The size of what cancels in K theta + M w. */
static cr_real cr_set_terms(const cr_ascent *run, cr_set set) {
    return cr_set_magnitude(set, run->unconstrained) + run->solver->gain[set.head] * run->largest;
}

CR_FUNCTION cr_real cr_set_rounding(const cr_ascent *run, cr_set set) {
    return run->rounding * (cr_set_magnitude(set, run->v) + cr_set_terms(run, set));
}

/* Its length is at most the push, so a point that runs away does not loosen its own test. */
CR_FUNCTION cr_real cr_set_tolerance(const cr_ascent *run, cr_set set) {
    const cr_settings *settings = run->call->settings;
    const cr_real span = run->solver->span[set.head];
    const cr_real motion = run->solver->gain[set.head] * run->length;
    cr_real most = cr_width(run->sets, set);
    if (most == 0) most = span > 0 ? CR_SPANS_IN_A_WIDTH * span : CR_HUGE;
    const cr_real unit = cr_min(cr_max(motion, span), most);
    return settings->eps_abs * cr_min(unit, 1) + settings->eps_rel * cr_min(motion, most) +
           CR_ROUNDING * cr_set_magnitude(set, run->v) + CR_TINY;
}

/* Where rounding comes near the tolerance, less is put down to it, at the risk of an idle pivot. */
CR_FUNCTION int cr_is_negligible(const cr_ascent *run, cr_set set, cr_real residual,
                                 cr_real share) {
    const cr_real rounding = cr_set_rounding(run, set), least = CR_LEAST_ROUNDING_SHARE * rounding;
    if (residual <= least || (share == 0 && residual > rounding)) return residual <= least;
    const cr_real tolerance = cr_set_tolerance(run, set);
    return residual <= share * tolerance + cr_clip(tolerance / 2, least, rounding);
}

/* The ratio of |w + M'y| to its tolerance. A multiplier of the wrong sign counts as zero. */
static cr_real cr_stationarity_score(const cr_ascent *run) {
    const cr_nearest *solver = run->solver;
    const cr_settings *settings = run->call->settings;
    const cr_real *held = cr_held(solver);
    const int freedom = solver->response.inputs;
    cr_real terms = 0;
    cr_copy(freedom, run->w, solver->normal);
    for (int k = 0; k < cr_face_count(run); k++) {
        const cr_real multiplier = run->faces->multiplier[k];
        run->rate[k] = run->faces->side[k] ? cr_max(multiplier, 0) : multiplier;
        terms += cr_abs(run->rate[k]) * solver->norm[cr_set_of_face(run, k).head];
    }
    cr_add_normals(run, cr_face_count(run), 1, run->rate, solver->normal);
    cr_add_held_normals(run, 1, solver->normal);
    for (int i = 0; held && i < run->sets->intervals; i++)
        terms += cr_abs(held[i]) * solver->norm[i];

    const cr_real residual = cr_norm(freedom, solver->normal);
    const cr_real tolerance = settings->eps_abs * cr_min(run->push, 1) +
                              settings->eps_rel * run->push + CR_SUM_ROUNDING * terms;
    run->call->info->dual_residual = residual;
    return residual / (tolerance + CR_TINY);
}

/* Raise `score` to that of a residual of this set, or to NaN with it. Where the unconstrained
 * answer is far away, as with a nearly linear cost, a residual can hide in the rounding of its
 * terms. */
static void cr_judge_set(const cr_ascent *run, cr_set set, cr_real residual, cr_real *score) {
    residual += CR_EPSILON / 2 * cr_set_terms(run, set);
    if (residual <= 0) return;
    const cr_real ratio = residual / cr_set_tolerance(run, set);
    if (ratio > *score || isnan(ratio)) *score = ratio;
}

/* A nearly linear cost pushes far beyond all sides. The rows and the nearest side that is not zero
 * then limit the length. */
static void cr_limit_length(cr_ascent *run) {
    cr_real size = 0, least_side = CR_HUGE;
    for (int i = 0; i < run->sets->rows; i++) {
        const cr_real gain = run->solver->gain[i], side = cr_side_size(run->sets, i);
        if (gain == 0) continue;
        size = cr_max(size, cr_abs(run->v[i]) / gain);
        if (side > 0) least_side = cr_min(least_side, side / gain);
    }
    run->length = cr_min(run->push, CR_PUSH_BEYOND_EXTENT * cr_max(size, least_side));
}

CR_FUNCTION cr_real cr_score_nearest(cr_ascent *run) {
    const cr_real *held = cr_held(run->solver);
    cr_info *info = run->call->info;
    cr_real score = cr_stationarity_score(run);
    if (CR_WITH_OPEN_SETS) cr_limit_length(run);
    info->primal_residual = 0;
    for (int number = 0, side; number < cr_set_count(run->sets); number++) {
        const cr_set set = cr_set_at(run->sets, number);
        const cr_real violation = cr_outside_by(run, set, &side);
        info->primal_residual = cr_max(violation, info->primal_residual);
        cr_judge_set(run, set, violation, &score);
        if (held && held[set.head] != 0)
            cr_judge_set(run, set, cr_abs(cr_held_excess(run, set.head)), &score);
    }

    /* Complementarity: what has a multiplier is on its side, and a cone's is normal to it. */
    for (int k = 0; k < cr_face_count(run); k++) {
        const cr_set set = cr_set_of_face(run, k);
        if (set.size == 1) cr_judge_set(run, set, -cr_face_excess(run, k, run->v), &score);
    }
#if CR_WITH_CONES
    if (cr_cones(run->sets)) cr_project_with_multipliers(run);
    for (int number = run->sets->intervals; number < cr_set_count(run->sets); number++) {
        const cr_set set = cr_set_at(run->sets, number);
        const cr_real residual = cr_cone_residual(run, set);
        if (residual > 0) cr_judge_set(run, set, residual, &score);
    }
    const cr_settings *settings = run->call->settings;
    score = cr_max(
        cr_lopsided_violation(run->sets, run->v) / (settings->eps_abs + settings->eps_rel), score);
#endif
    return score;
}
