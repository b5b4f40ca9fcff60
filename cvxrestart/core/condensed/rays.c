/* A certificate combines faces into one that no w within reach can meet (Farkas's lemma). Its
 * weights are minus run->rate. */
#include "rays.h"

#include "accuracy.h"

typedef cr_real (*cr_size_of_set)(const cr_ascent *run, cr_set set);

static cr_real cr_weighted_sum(const cr_ascent *run, int count, cr_size_of_set size) {
    cr_real sum = 0;
    for (int k = 0; k < count; k++) sum += cr_abs(run->rate[k]) * size(run, cr_set_of_face(run, k));
    return sum;
}

static cr_real cr_weighted_excess(const cr_ascent *run, int count, const cr_real *v) {
    cr_real sum = 0;
    for (int k = 0; k < count; k++) sum -= run->rate[k] * cr_face_excess(run, k, v);
    return sum;
}

/* Keep only true constraints with weights of the right sign, and put their normal into
 * solver->normal. */
static void cr_combine_faces(cr_ascent *run, int count) {
    for (int k = 0; k < count; k++)
        if (!run->faces->side[k] || run->rate[k] > 0) run->rate[k] = 0;
    cr_zero(run->solver->response.inputs, run->solver->normal);
    cr_add_normals(run, count, -1, run->rate, run->solver->normal);
}

static cr_real cr_length_of(const cr_ascent *run, const cr_real *w) {
    return cr_norm(run->solver->response.inputs, w);
}

CR_FUNCTION cr_real cr_farthest_feasible(const cr_ascent *run) {
    const cr_sets *sets = run->sets;
    cr_real sum = 0;
    for (int number = 0; number < cr_set_count(sets); number++) {
        const cr_set set = cr_set_at(sets, number);
        const cr_real width = cr_width(sets, set);
        for (int i = set.head; width > 0 && i < set.head + set.size; i++) {
            const cr_real centre = sets->low[i] + (i == set.head ? width / 2 : 0);
            const cr_real widths = cr_abs(run->unconstrained[i] - centre) / width + CR_REAL(0.5);
            sum += widths * widths;
        }
    }
    return run->solver->length_of_widths * cr_sqrt(sum);
}

/* Without this test, multipliers that invert an unstable zero can outgrow the precision long before
 * a ray appears. */
static int cr_proves_too_far(cr_ascent *run) {
    const int count = cr_face_count(run);
    const cr_real *held = cr_held(run->solver), reach = CR_BEYOND_FARTHEST * run->farthest;
    if (!(reach > 0 && cr_length_of(run, run->w) > reach)) return 0;
    for (int k = 0; k < count; k++) run->rate[k] = -run->faces->multiplier[k];
    cr_combine_faces(run, count);
    cr_add_held_normals(run, 1, run->solver->normal);
    cr_real gap = cr_weighted_excess(run, count, run->unconstrained) -
                  cr_weighted_sum(run, count, cr_set_tolerance);
    for (int i = 0; held && i < run->sets->intervals; i++) {
        if (held[i] == 0) continue;
        const cr_real side = cr_bound_on_side(run->sets, i, held[i] > 0 ? 1 : -1);
        gap += held[i] * (run->unconstrained[i] - side) -
               cr_abs(held[i]) * cr_set_tolerance(run, cr_set_at(run->sets, i));
    }
    return gap > reach * cr_length_of(run, run->solver->normal);
}

CR_FUNCTION cr_status cr_judge_growth(cr_ascent *run) {
    if (cr_proves_too_far(run)) return CR_INFEASIBLE;
    const int is_swamped = run->push > 0 && !(CR_RUNAWAY_ROUNDING * run->largest <= run->push);
    return is_swamped ? CR_FAILED : CR_RUNNING;
}

/* Let a face be violated by this much. The test of optimality will read its row as it was. */
static void cr_excuse(cr_ascent *run, int k, cr_real excess) {
    run->unconstrained[cr_set_of_face(run, k).head] -= (cr_real)run->faces->side[k] * excess;
    run->has_excused = 1;
}

/* Check the ray afresh, on the problem as it was given. What is left of its normal could close the
 * gap only far from w. */
static int cr_is_certificate(cr_ascent *run, int count, cr_real rounding) {
    if (run->has_excused) cr_apply_law(run);
    cr_evaluate_rows(run);
    cr_combine_faces(run, count);
    const cr_real gap = cr_weighted_excess(run, count, run->v);
    cr_real reach = CR_RAY_REACH * cr_max(cr_length_of(run, run->w), run->push);
    /* A w that has outgrown the data, as an unstable plant's does, may have much further to go. */
    if (run->push > 0) reach *= cr_max(1, run->largest / (CR_USUAL_GROWTH * run->push));
    if (run->farthest > 0) reach = cr_min(reach, run->farthest);
    return gap > rounding && gap > reach * cr_length_of(run, run->solver->normal);
}

/* A loop that rides the edge of feasibility depends on the faces closing a small gap. */
CR_FUNCTION cr_status cr_judge_ray(cr_ascent *run) {
    const int count = cr_face_count(run) + 1;
    run->rate[count - 1] = -1;
    cr_evaluate_rows(run);
    const cr_real gap = cr_weighted_excess(run, count, run->v);
    const cr_real rounding = cr_weighted_sum(run, count, cr_set_rounding);
    const cr_real room = cr_weighted_sum(run, count, cr_set_tolerance);
    if (gap > cr_max(CR_EXCUSED_SHARE * room, rounding) || ++run->rays > CR_MOST_EXCUSED_RAYS)
        return cr_is_certificate(run, count, rounding) ? CR_INFEASIBLE : CR_FAILED;

    const cr_real share = cr_min((cr_max(gap, 0) + rounding) / room, 2 * CR_EXCUSED_SHARE);
    for (int k = 0; k < count; k++)
        if (run->rate[k] < 0)
            cr_excuse(run, k, share * cr_set_tolerance(run, cr_set_of_face(run, k)));
    run->must_restart = 1;
    return CR_RUNNING;
}

/* Excusing a cone would move its other faces too, so cones are cut less finely instead. */
CR_FUNCTION int cr_pass_over_rounding(cr_ascent *run, cr_real excess) {
    const int entering = cr_face_count(run);
    const cr_set set = cr_set_of_face(run, entering);
    const cr_real tolerance = cr_set_tolerance(run, set);
    run->rate[entering] = -1;
    if (excess > tolerance / 2 || excess > cr_weighted_sum(run, entering + 1, cr_set_rounding))
        return 0;
    if (set.size > 1) run->least_cut = 2 * cr_max(excess / tolerance, run->least_cut);
    else cr_excuse(run, entering, excess);
    return 1;
}
