/* One solve of the condensed problem: the unconstrained answer, pivots, and Newton's rounds. */
#include "accuracy.h"
#include "curvature.h"
#include "pivots.h"
#include "rays.h"

/* Whether a set is empty by more than the tolerance. It uses the sides' memory for their terms. */
static int cr_has_empty_side(cr_nearest *solver, const cr_settings *settings) {
    const cr_sets *sets = &solver->sets;
    cr_real *terms = sets->low;
    cr_zero(2 * sets->rows, terms);
    cr_fold_magnitudes(&sets->sides, solver->registers, 0, terms);
    for (int k = 0; k < 2 * sets->rows; k++) {
        const cr_real span = solver->span[k < sets->rows ? k : k - sets->rows];
        const cr_real unit = span > 0 ? span : CR_ZERO_ROW_LEAST_UNIT;
        const cr_real tolerance = settings->eps_abs * cr_min(unit, 1) / 2 + CR_ROUNDING * terms[k];
        if (sets->crossing[k] > cr_min(tolerance, CR_NO_BOUND)) return 1;
    }
    return 0;
}

/* Returns 0 if a set is empty. */
static int cr_load_sides(cr_nearest *solver, const cr_settings *settings) {
    cr_sets *sets = &solver->sets;
    if (!CR_WITH_LOADED_SIDES || !sets->varying) return 1;
    sets->crossing = solver->values; /* which are yet to be computed */
    cr_load_sets(sets, solver->registers);
    if (!sets->crossed) return 1;
    if (cr_has_empty_side(solver, settings)) return 0;
    cr_load_sets(sets, solver->registers);
    return 1;
}

/* Start at w = 0, and measure the push. Returns whether any set is violated there. */
static int cr_start_unconstrained(cr_ascent *run) {
    int violated = 0;
    cr_zero(run->solver->response.inputs, run->w);
    cr_copy(run->sets->rows, run->unconstrained, run->v);
    run->push = run->largest = 0;
    for (int number = 0, side; number < cr_set_count(run->sets); number++) {
        const cr_set set = cr_set_at(run->sets, number);
        const cr_real violation = cr_outside_by(run, set, &side);
        if (violation <= 0) continue;
        const cr_real gain = run->solver->gain[set.head];
        violated = 1;
        if (gain > 0) run->push = cr_max(run->push, violation / gain);
    }
    return violated;
}

/* Parameters can take away a side that the last answer was on. */
static int cr_faces_still_exist(const cr_ascent *run) {
    const cr_real *held = cr_held(run->solver);
    for (int k = 0; k < cr_face_count(run); k++)
        if (!(cr_abs(cr_face_excess(run, k, run->unconstrained)) < CR_NO_BOUND)) return 0;
    for (int i = 0; held && i < run->sets->intervals; i++)
        if (held[i] != 0 && !(cr_abs(cr_held_excess(run, i)) < CR_NO_BOUND)) return 0;
    return 1;
}

/* The score of w against the problem as it was given. */
static cr_real cr_assess_nearest(cr_ascent *run) {
    if (run->has_excused) {
        cr_apply_law(run);
        cr_evaluate_rows(run);
    }
    return cr_score_nearest(run);
}

/* Pivot in rounds, each of which solves for the multipliers afresh. With cones they are Newton's
 * steps, and one that fails to halve the residual is followed by finer cuts alone, which converge
 * from anywhere. */
static cr_status cr_ascend(cr_ascent *run) {
    const cr_settings *settings = run->call->settings;
    cr_real before = CR_HUGE;
    run->coarseness = CR_FIRST_COARSENESS;
    run->least_cut = CR_FIRST_LEAST_CUT / (settings->eps_abs + settings->eps_rel);
    for (int stalls = 0;;) {
        const cr_status status = cr_pivot_on_faces(run);
        if (status != CR_RUNNING) return status;
        const cr_real score = cr_assess_nearest(run);
        const int stalled = !(score < before / 2);
        const int is_settled = stalled || stalls > 1 || !cr_cones(run->sets);
        if (score <= (is_settled ? 1 : CR_CONE_AIM)) return CR_OPTIMAL;
        stalls += stalled;
        if (stalls > (cr_cones(run->sets) ? CR_MOST_STALLED_ROUNDS : 0))
            return score <= CR_NEARLY_OPTIMAL ? CR_INACCURATE : CR_FAILED;
        if (!cr_begin_iteration(run)) return CR_LIMIT;
        before = stalled ? CR_HUGE : score;
#if CR_WITH_CONES
        if (stalled) run->coarseness *= CR_FINER_CUTS;
        run->least_cut =
            cr_max(cr_min(CR_LEAST_CUT_SHARE * score, run->least_cut), CR_CONE_AIM / 4);
        if (cr_cones(run->sets) && !(stalled ? cr_drop_tangents(run) : cr_linearise_cones(run)))
            return CR_LIMIT;
#endif
    }
}

static cr_status cr_solve_constrained(cr_ascent *run) {
    if (!run->call->settings->warm_start || !cr_faces_still_exist(run))
        cr_forget_faces(run->solver);
    run->length = run->push;
    run->farthest = cr_farthest_feasible(run);
    const int is_warm = cr_face_count(run) > 0;
    cr_status status = cr_ascend(run);
    if (is_warm && (status == CR_INACCURATE || status == CR_FAILED)) {
        cr_forget_faces(run->solver); /* the factor may have gathered rounding for a long time */
        cr_apply_law(run);
        status = cr_ascend(run);
    }
    if (status != CR_LIMIT) return status;
    cr_evaluate_rows(run);
    return isfinite(cr_assess_nearest(run)) ? CR_LIMIT : CR_FAILED;
}

CR_FUNCTION void cr_solve_nearest(cr_nearest *solver, const cr_call *call, const cr_real *theta) {
    const int capacity = solver->faces.factor.capacity;
    cr_info *info = call->info;
    cr_ascent run = {.solver = solver,
                     .call = call,
                     .faces = &solver->faces,
                     .sets = &solver->sets,
                     .w = cr_nearest_w(solver),
                     .unconstrained = solver->values,
                     .v = solver->values + solver->sets.rows,
                     .rate = solver->by_face + 2 * capacity,
                     .eliminated = solver->by_face + capacity,
                     .products = solver->by_face};
    *info = (cr_info){.iterations = 1, .status = CR_INFEASIBLE};
    cr_copy(solver->slots, theta, solver->registers);
    if (!cr_load_sides(solver, call->settings)) return;

    cr_apply_law(&run);
    if (!isfinite(cr_norm_inf(solver->sets.rows, run.unconstrained))) info->status = CR_FAILED;
    else if (cr_start_unconstrained(&run)) info->status = cr_solve_constrained(&run);
    else info->status = CR_OPTIMAL;
    if (info->status > CR_LIMIT || run.push == 0) cr_forget_faces(solver);
}
