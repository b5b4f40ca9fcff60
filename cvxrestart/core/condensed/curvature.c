/* The model of a cone is that of semismooth Newton on the natural residual (Qi and Sun, "A
 * nonsmooth version of Newton's method", 1993), in the form of a quadratic program. */
#include "curvature.h"

#include "../cones/projection.h"
#include "accuracy.h"

static inline cr_real *cr_projected(const cr_ascent *run) {
    return run->solver->trial + run->sets->rows;
}

CR_FUNCTION void cr_aim_at_cone(cr_ascent *run, int number, int side, const cr_real *point) {
    const cr_set set = cr_set_at(run->sets, number);
    const cr_real radius = cr_distance_to_centre(run->sets, set.cone, point);
    cr_real *tail = cr_tail(run->faces, cr_face_count(run));
    cr_name_entering_face(run, number, side);
    for (int i = 1; i < set.size; i++) {
        const cr_real outward = point[set.head + i] - run->sets->low[set.head + i];
        tail[i - 1] = radius > 0 ? outward / radius : (cr_real)(i == 1);
    }
}

/* A multiplier moves the rows by about their gain squared. One that is huge, near infeasibility,
 * must not drown them. */
static cr_real cr_multiplier_step(const cr_ascent *run, cr_set set, cr_real multiplier) {
    const cr_real gain = run->solver->gain[set.head];
    return gain * multiplier > run->push ? gain * run->push / multiplier : gain * gain;
}

CR_FUNCTION void cr_project_with_multipliers(cr_ascent *run) {
    const cr_faces *faces = run->faces;
    cr_real *trial = run->solver->trial;
    cr_zero(run->sets->rows, trial);
    for (int k = 0; k < cr_face_count(run); k++) {
        const cr_set set = cr_set_of_face(run, k);
        if (set.size == 1) continue;
        if (!set.ball) trial[set.head] += (cr_real)faces->side[k] * faces->multiplier[k];
        cr_axpy(set.size - 1, faces->multiplier[k], cr_tail(faces, k), trial + set.head + 1);
    }
    for (int cone = 0; cone < cr_cones(run->sets); cone++) {
        const cr_set set = cr_set_at(run->sets, run->sets->intervals + cone);
        const cr_real step = cr_multiplier_step(run, set, cr_norm(set.size, trial + set.head));
        run->solver->step[cone] = step;
        for (int i = set.head; i < set.head + set.size; i++) trial[i] = run->v[i] + step * trial[i];
    }
    cr_project(run->sets, trial, cr_projected(run));
}

CR_FUNCTION cr_real cr_cone_residual(const cr_ascent *run, cr_set set) {
    const cr_real *projected = cr_projected(run);
    cr_real sum = 0;
    for (int i = set.head; i < set.head + set.size; i++)
        sum += (projected[i] - run->v[i]) * (projected[i] - run->v[i]);
    return cr_sqrt(sum);
}

/* Add the entering face, unless it depends on the others. Returns 0 if the iterations ran out. */
static int cr_offer_face(cr_ascent *run) {
    if (!cr_begin_iteration(run)) return 0;
    cr_make_room_for_face(run);
    const cr_real pivot = cr_try_face(run);
    if (pivot > 0 && cr_face_count(run) < run->faces->factor.capacity) cr_admit_face(run, pivot);
    return 1;
}

/* Turn a unit vector into the k-th of those that are orthogonal to it, by Householder's reflection.
 */
static void cr_turn_sideways(int size, int k, cr_real *direction) {
    const cr_real sign = direction[0] < 0 ? -1 : 1;
    const cr_real factor = -direction[k] / (1 + sign * direction[0]);
    direction[0] += sign;
    for (int i = 0; i < size; i++) direction[i] *= factor;
    direction[k] += 1;
}

/* On a circle of this radius, a force along the normal resists a sideways move like a spring with
 * a compliance of radius / force. */
static int cr_model_cone(cr_ascent *run, int number) {
    const cr_set set = cr_set_at(run->sets, number);
    const cr_real *trial = run->solver->trial, *projected = cr_projected(run);
    const cr_real radius = cr_distance_to_centre(run->sets, set.cone, projected);
    const cr_real overshoot = cr_distance_to_centre(run->sets, set.cone, trial) - radius;
    const cr_real along_head = trial[set.head] - projected[set.head];
    const cr_real gain = run->solver->gain[set.head];
    if (overshoot <= 0 && along_head == 0) return 1; /* it is inside */

    cr_real compliance = CR_LEAST_COMPLIANCE * gain * gain;
    if (overshoot > 0)
        compliance = cr_max(compliance, radius * run->solver->step[set.cone] / overshoot);
    for (int k = 1; k < set.size - 1; k++) {
        cr_aim_at_cone(run, number, 0, trial);
        cr_turn_sideways(set.size - 1, k, cr_tail(run->faces, cr_face_count(run)));
        run->faces->compliance[cr_face_count(run)] = compliance;
        if (!cr_offer_face(run)) return 0;
    }
    cr_aim_at_cone(run, number, along_head > 0 ? 1 : -1, trial);
    return cr_offer_face(run);
}

static int cr_needs_new_model(const cr_ascent *run, cr_set set) {
    return set.size > 1 &&
           cr_cone_residual(run, set) > CR_CONE_AIM / 2 * cr_set_tolerance(run, set);
}

CR_FUNCTION int cr_linearise_cones(cr_ascent *run) {
    for (int k = cr_face_count(run) - 1; k >= 0; k--) {
        if (!cr_needs_new_model(run, cr_set_of_face(run, k))) continue;
        if (!cr_begin_iteration(run)) return 0;
        cr_drop_face(run, k);
    }
    for (int number = run->sets->intervals; number < cr_set_count(run->sets); number++)
        if (cr_needs_new_model(run, cr_set_at(run->sets, number)) && !cr_model_cone(run, number))
            return 0;
    return 1;
}

CR_FUNCTION int cr_drop_tangents(cr_ascent *run) {
    for (int k = cr_face_count(run) - 1; k >= 0; k--) {
        if (run->faces->side[k]) continue;
        if (!cr_begin_iteration(run)) return 0;
        cr_drop_face(run, k);
    }
    return 1;
}
