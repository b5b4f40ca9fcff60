/* The multipliers stay feasible and make their faces hold. A pivot raises that of a violated face.
 *
 * A factor that is full holds its oldest multiplier fixed to make room. Pricing returns to such
 * rows, so the method is then block coordinate ascent, in memory that does not grow with their
 * number. */
#include "pivots.h"

#include "accuracy.h"
#include "curvature.h"
#include "rays.h"

static void cr_evaluate_set(const cr_ascent *run, cr_set set, int *known) {
    const cr_map *response = &run->solver->response;
    for (int i = set.head; i < set.head + set.size; i++)
        run->v[i] = run->unconstrained[i] + cr_output(response, i, run->w, known);
}

/* ---- Multipliers for given faces ---- */

/* The change of the multipliers, into run->products, that would make every face hold. */
static void cr_solve_for_change(cr_ascent *run) {
    const cr_faces *faces = run->faces;
    cr_face_products(run, run->w);
    for (int k = 0; k < cr_face_count(run); k++)
        run->products[k] += cr_face_excess(run, k, run->unconstrained) -
                            cr_compliance(faces, k) * faces->multiplier[k];
    cr_updated_solve(&faces->factor, run->products);
}

static void cr_take_change(cr_ascent *run, cr_real share) {
    cr_axpy(cr_face_count(run), share, run->products, run->faces->multiplier);
    cr_add_normals(run, cr_face_count(run), -share, run->products, run->w);
}

/* Solve for the multipliers afresh, and drop faces until none pulls. Returns 0 if the iterations
 * ran out. */
static int cr_make_dual_start(cr_ascent *run) {
    int count;
    do {
        count = cr_face_count(run);
        cr_zero(run->solver->response.inputs, run->w);
        cr_zero(count, run->faces->multiplier);
        cr_add_held_normals(run, -1, run->w);
        cr_solve_for_change(run);
        cr_take_change(run, 1);
        for (int k = count - 1; k >= 0; k--) {
            if (!run->faces->side[k] || run->faces->multiplier[k] >= 0) continue;
            if (!cr_begin_iteration(run)) return 0;
            cr_drop_face(run, k);
        }
    } while (cr_face_count(run) < count);
    return 1;
}

/* Whether held multipliers make the dual objective lower than it is with none at all. */
static int cr_is_worse_than_cold(cr_ascent *run) {
    const cr_real *held = cr_held(run->solver);
    if (!held) return 0;
    cr_evaluate_rows(run);
    cr_real objective = cr_dot(run->solver->response.inputs, run->w, run->w) / 2;
    for (int i = 0; i < run->sets->intervals; i++)
        if (held[i] != 0) objective += cr_abs(held[i]) * cr_held_excess(run, i);
    return objective < 0;
}

/* A step of iterative refinement. It stops where a multiplier reaches zero, and drops that face.
 * Returns whether it went all the way. */
static int cr_refine_multipliers(cr_ascent *run) {
    const cr_faces *faces = run->faces;
    cr_real share = 1;
    int leaving = -1;
    cr_solve_for_change(run);
    for (int k = 0; k < cr_face_count(run); k++) {
        const cr_real room = cr_max(faces->multiplier[k], 0);
        if (!faces->side[k] || room + share * run->products[k] >= 0) continue;
        share = -room / run->products[k];
        leaving = k;
    }
    cr_take_change(run, share);
    if (leaving >= 0) cr_drop_face(run, leaving);
    return leaving < 0;
}

/* Whether some face is further from holding than rounding explains. */
static int cr_faces_have_drifted(const cr_ascent *run) {
    for (int k = 0; k < cr_face_count(run); k++) {
        const cr_real stretch = cr_compliance(run->faces, k) * run->faces->multiplier[k];
        const cr_real residual = cr_face_excess(run, k, run->v) - stretch;
        if (!cr_is_negligible(run, cr_set_of_face(run, k), cr_abs(residual), 0)) return 1;
    }
    return 0;
}

/* ---- Pricing ---- */

/* The entering face, and how far it is from holding. Only a held row may have a negative excess. */
typedef struct cr_choice cr_choice;
struct cr_choice {
    int set, side;
    cr_real excess;
    cr_real distance; /* in w */
};

static int cr_has_face(const cr_ascent *run, int number, int side) {
    for (int k = 0; k < cr_face_count(run); k++)
        if (run->faces->set[k] == number && run->faces->side[k] == side) return 1;
    return 0;
}

static void cr_consider(const cr_ascent *run, int number, cr_choice *best) {
    const cr_set set = cr_set_at(run->sets, number);
    const cr_real *held = cr_held(run->solver), norm = run->solver->norm[set.head];
    cr_choice choice = {.set = number};
    choice.excess = cr_outside_by(run, set, &choice.side);
    const int is_held = held && held[set.head] != 0;
    if (is_held) {
        choice.side = held[set.head] > 0 ? 1 : -1;
        choice.excess = cr_held_excess(run, set.head);
    }
    const cr_real size = is_held ? cr_abs(choice.excess) : choice.excess;
    if (size <= best->distance * norm) return;
    const cr_real share = is_held ? CR_HELD_ROW_AIM : set.size > 1 ? run->least_cut : 0;
    if (cr_is_negligible(run, set, size, share)) return;
    if (cr_has_face(run, number, choice.side)) {
        if (set.size == 1) return;
        if (size <= run->coarseness * cr_distance_to_centre(run->sets, set.cone, run->v)) return;
    }
    choice.distance = norm > 0 ? size / norm : CR_HUGE;
    *best = choice;
}

/* The set that is furthest from w. Its distance is 0 if none is violated.
 *
 * Evaluating all the rows costs more than a pivot. So while v `is_stale`, only the intervals that
 * it shows to be violated are evaluated again, beside the cones. */
static cr_choice cr_most_violated(const cr_ascent *run, int is_stale) {
    const cr_sets *sets = run->sets;
    const cr_map *response = &run->solver->response;
    const cr_real *v = run->v, *low = sets->low, *high = cr_high(sets);
    const cr_real *held = cr_held(run->solver);
    cr_choice best = {0};
    int evaluated = sets->rows - sets->intervals, known = 0;
    for (int i = 0, end = sets->intervals; i < end; i++) {
        if (v[i] >= low[i] && v[i] <= high[i] && !(held && held[i] != 0)) continue;
        if (is_stale) cr_evaluate_set(run, cr_set_at(sets, i), &known);
        cr_consider(run, i, &best);
        evaluated++;
    }
    for (int number = sets->intervals; number < cr_set_count(sets); number++) {
        if (is_stale) cr_evaluate_set(run, cr_set_at(sets, number), &known);
        cr_consider(run, number, &best);
    }
    if (is_stale)
        cr_count_products(run, response->state_entries + evaluated * cr_typical_row(response));
    return best;
}

/* ---- One pivot ---- */

/* The ratio test: the first face whose multiplier reaches zero within `step`, which it shortens;
 * or -1. The entering multiplier moves in the direction of `sign`. */
static int cr_find_leaving(const cr_ascent *run, cr_real sign, cr_real *step) {
    const cr_real *gain = run->solver->gain;
    const int count = cr_face_count(run);
    /* Along a ray, a rate at the level of rounding would give a step of no meaning. */
    cr_real least = 0;
    for (int k = 0; *step >= CR_HUGE && k < count; k++)
        least = cr_max(least, cr_abs(run->rate[k]) * gain[cr_set_of_face(run, k).head]);
    least *= CR_NOISE;

    int leaving = -1;
    for (int k = 0; k < count; k++) {
        const cr_real rate = sign * run->rate[k], room = cr_max(run->faces->multiplier[k], 0);
        if (!run->faces->side[k] || !(room < *step * rate)) continue;
        if (rate * gain[cr_set_of_face(run, k).head] <= least) continue;
        *step = room / rate;
        leaving = k;
    }
    return leaving;
}

/* Move the entering face's multiplier until it holds, and drop those that reach zero. */
static cr_status cr_enforce_face(cr_ascent *run, cr_real excess) {
    cr_real *multiplier = run->faces->multiplier;
    const cr_real sign = excess > 0 ? 1 : -1;
    while (cr_begin_iteration(run)) {
        const int count = cr_face_count(run);
        const cr_real pivot = cr_try_face(run);
        cr_real step = pivot > 0 ? sign * excess / pivot : CR_HUGE;
        const int released = sign < 0 && multiplier[count] <= step;
        if (released) step = multiplier[count];
        const int leaving = cr_find_leaving(run, sign, &step);
        if (pivot == 0 && !released) {
            if (leaving < 0) return cr_judge_ray(run);
            if (multiplier[count] == 0 && cr_pass_over_rounding(run, excess)) return CR_RUNNING;
        }

        step *= sign;
        cr_axpy(count, -step, run->rate, multiplier);
        multiplier[count] += step;
        if (pivot > 0) cr_axpy(run->solver->response.inputs, -step, run->solver->normal, run->w);
        if (leaving < 0) {
            if (released) return CR_RUNNING;
            if (count == run->faces->factor.capacity) return CR_FAILED;
            cr_admit_face(run, pivot);
            return CR_RUNNING;
        }
        excess -= step * pivot;
        cr_drop_face(run, leaving);
    }
    return CR_LIMIT;
}

static cr_status cr_enter(cr_ascent *run, cr_choice choice) {
    cr_real *held = cr_held(run->solver);
    cr_name_entering_face(run, choice.set, choice.side);
    if (choice.set < run->sets->intervals) /* it will hold, so it need not be looked at again */
        run->v[choice.set] = cr_bound_on_side(run->sets, choice.set, choice.side);
#if CR_WITH_CONES
    if (choice.set >= run->sets->intervals) cr_aim_at_cone(run, choice.set, choice.side, run->v);
#endif
    if (held && choice.set < run->sets->intervals) {
        run->faces->multiplier[cr_face_count(run)] = cr_abs(held[choice.set]);
        held[choice.set] = 0;
    }
    cr_make_room_for_face(run);
    return cr_enforce_face(run, choice.excess);
}

/* Enter this face, and then others for as long as the stale rows show some that matter. */
static cr_status cr_enter_several(cr_ascent *run, cr_choice choice) {
    const cr_real least = CR_STALE_SHARE * choice.distance;
    do {
        const cr_status status = cr_enter(run, choice);
        if (status != CR_RUNNING || run->must_restart) return status;
        run->largest = cr_norm_inf(run->solver->response.inputs, run->w);
        const cr_status verdict = cr_judge_growth(run);
        if (verdict != CR_RUNNING) return verdict;
        choice = cr_most_violated(run, 1);
    } while (choice.distance > least);
    return CR_RUNNING;
}

CR_FUNCTION cr_status cr_pivot_on_faces(cr_ascent *run) {
    run->must_restart = 1;
    run->rays = 0;
    run->rounding = CR_FEW_ROUNDINGS;
    for (int refinements = 0;;) {
        if (run->must_restart) {
            if (!cr_make_dual_start(run)) return CR_LIMIT;
            if (cr_is_worse_than_cold(run)) {
                cr_forget_faces(run->solver);
                continue;
            }
            run->must_restart = refinements = 0;
        }
        cr_evaluate_rows(run);
        if (!isfinite(run->largest)) return CR_FAILED;
        if (refinements < CR_FACE_REFINEMENTS && cr_faces_have_drifted(run)) {
            if (!cr_begin_iteration(run)) return CR_LIMIT;
            /* A face that leaves may have entered on a violation that was only rounding. */
            if (cr_refine_multipliers(run)) refinements++;
            else run->rounding = cr_min(2 * run->rounding, CR_NOISE);
            continue;
        }
        const cr_choice choice = cr_most_violated(run, 0);
        if (choice.distance == 0) return CR_RUNNING;
        const cr_status status = cr_enter_several(run, choice);
        if (status != CR_RUNNING) return status;
        refinements = 0;
    }
}
