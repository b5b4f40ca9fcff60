/* Products with the faces' normals, and the factor that gains and loses them. */
#include "faces.h"

CR_FUNCTION void cr_apply_law(cr_ascent *run) {
    const cr_map *law = &run->solver->law;
    cr_apply_map(law, run->solver->registers, 0, run->unconstrained);
    cr_count_products(run, law->state_entries + law->output_entries);
    run->has_excused = 0;
}

CR_FUNCTION void cr_evaluate_rows(cr_ascent *run) {
    const cr_map *response = &run->solver->response;
    cr_apply_map(response, run->w, run->unconstrained, run->v);
    cr_count_products(run, response->state_entries + response->output_entries);
    run->largest = cr_norm_inf(response->inputs, run->w);
}

CR_FUNCTION int cr_begin_iteration(const cr_ascent *run) {
    const cr_call *call = run->call;
    if (call->info->iterations >= call->settings->max_iter || call->monitor->stopped) return 0;
    call->info->iterations++;
    return 1;
}

CR_FUNCTION cr_real cr_face_excess(const cr_ascent *run, int k, const cr_real *v) {
    const cr_set set = cr_set_of_face(run, k);
    const int side = run->faces->side[k];
    cr_real excess = 0;
    if (side) excess = (cr_real)side * (v[set.head] - cr_bound_on_side(run->sets, set.head, side));
    for (int i = 1; i < set.size; i++)
        excess += cr_tail(run->faces, k)[i - 1] * (v[set.head + i] - run->sets->low[set.head + i]);
    return excess;
}

/* The faces of a cone share its rows, so they meet in a vector over the rows of the cones. */
static inline cr_real *cr_rows_of_cone(const cr_ascent *run, cr_set set) {
    return run->solver->cone_rows + (set.head - run->sets->intervals);
}

static inline int cr_cone_row_count(const cr_ascent *run) {
    return cr_cones(run->sets) ? run->sets->rows - run->sets->intervals : 0;
}

CR_FUNCTION void cr_face_products(const cr_ascent *run, cr_real *registers) {
    const cr_map *response = &run->solver->response;
    const cr_faces *faces = run->faces;
    for (int i = 0; i < cr_cone_row_count(run); i++)
        run->solver->cone_rows[i] = CR_HUGE; /* unknown */
    for (int k = 0, known = 0; k < cr_face_count(run); k++) {
        const cr_set set = cr_set_of_face(run, k);
        const cr_real side = (cr_real)faces->side[k];
        if (set.size == 1) {
            run->products[k] = side * cr_output(response, set.head, registers, &known);
            continue;
        }
        cr_real *rows = cr_rows_of_cone(run, set);
        if (rows[0] == CR_HUGE)
            for (int i = 0; i < set.size; i++)
                rows[i] = cr_output(response, set.head + i, registers, &known);
        run->products[k] = side * rows[0] + cr_dot(set.size - 1, cr_tail(faces, k), rows + 1);
    }
}

/* For the faces from `first` up to `end`, whose factors begin at `factor`. */
static void cr_add_faces(const cr_ascent *run, int first, int end, cr_real scale,
                         const cr_real *factor, cr_real *registers) {
    const cr_map *response = &run->solver->response;
    cr_real *cone_rows = run->solver->cone_rows;
    for (int i = 0; i < cr_cone_row_count(run); i++) cone_rows[i] = 0;
    cr_clear_states(response, registers);
    for (int k = first; k < end; k++) {
        const cr_set set = cr_set_of_face(run, k);
        const cr_real share = scale * factor[k - first], side = (cr_real)run->faces->side[k];
        if (set.size == 1) {
            cr_add_output(response, set.head, share * side, registers);
            continue;
        }
        cr_rows_of_cone(run, set)[0] += share * side;
        cr_axpy(set.size - 1, share, cr_tail(run->faces, k), cr_rows_of_cone(run, set) + 1);
    }
    for (int i = 0; i < cr_cone_row_count(run); i++)
        if (cone_rows[i] != 0)
            cr_add_output(response, run->sets->intervals + i, cone_rows[i], registers);
    cr_fold_states(response, registers);
}

CR_FUNCTION void cr_add_normals(const cr_ascent *run, int count, cr_real scale,
                                const cr_real *factor, cr_real *registers) {
    const cr_map *response = &run->solver->response;
    cr_add_faces(run, 0, count, scale, factor, registers);

    /* Each call goes with one product with the same normals, and with one solve. */
    const int for_each_face = 2 * cr_typical_row(response) + count;
    cr_count_products(run, 2 * response->state_entries + count * for_each_face);
}

CR_FUNCTION void cr_add_held_normals(const cr_ascent *run, cr_real scale, cr_real *registers) {
    const cr_map *response = &run->solver->response;
    const cr_real *held = cr_held(run->solver);
    if (!held) return;
    cr_clear_states(response, registers);
    for (int i = 0; i < run->sets->intervals; i++)
        cr_add_output(response, i, scale * held[i], registers);
    cr_fold_states(response, registers);
    cr_count_products(run, response->state_entries);
}

CR_FUNCTION void cr_make_room_for_face(cr_ascent *run) {
    const cr_faces *faces = run->faces;
    cr_real *held = cr_held(run->solver);
    if (!held || cr_face_count(run) < faces->factor.capacity) return;
    for (int k = 0; k < cr_face_count(run); k++) {
        if (faces->set[k] >= run->sets->intervals) continue;
        held[faces->set[k]] = (cr_real)faces->side[k] * cr_max(faces->multiplier[k], 0);
        cr_drop_face(run, k);
        return;
    }
}

/* Take the others' normals out of what is left of the entering one. */
static void cr_orthogonalise(cr_ascent *run) {
    const cr_faces *faces = run->faces;
    const int count = cr_face_count(run);
    cr_real *normal = run->solver->normal, *change = run->products;
    cr_face_products(run, normal);
    for (int k = 0; CR_WITH_CONES && k < count; k++)
        change[k] -= cr_compliance(faces, k) * run->rate[k];
    cr_updated_forward(&faces->factor, change);
    for (int k = 0; k < count; k++) {
        change[k] /= faces->factor.pivot[k];
        run->eliminated[k] += change[k];
    }
    cr_updated_backward(&faces->factor, change);
    cr_axpy(count, 1, change, run->rate);
    cr_add_normals(run, count, -1, change, normal);
}

static cr_real cr_squared_remainder(const cr_ascent *run) {
    const cr_real *normal = run->solver->normal;
    const int count = cr_face_count(run);
    cr_real sum = cr_dot(run->solver->response.inputs, normal, normal);
    for (int k = 0; CR_WITH_CONES && k < count; k++)
        sum += cr_compliance(run->faces, k) * run->rate[k] * run->rate[k];
    return sum + cr_compliance(run->faces, count);
}

/* The pivot is a sum of squares and not a difference, so it has the accuracy of a QR factor with no
 * Q to store (Bjorck, "Stability analysis of the method of seminormal equations", 1987). */
CR_FUNCTION cr_real cr_try_face(cr_ascent *run) {
    const cr_nearest *solver = run->solver;
    const int count = cr_face_count(run), freedom = solver->response.inputs;
    const cr_real one = 1;
    cr_zero(freedom, solver->normal);
    cr_add_faces(run, count, count + 1, 1, &one, solver->normal);
    cr_zero(count, run->rate);
    cr_zero(count, run->eliminated);

    cr_real pivot = cr_squared_remainder(run);
    for (int pass = 0; count && pass < CR_ORTHOGONAL_PASSES; pass++) {
        const cr_real before = pivot;
        cr_orthogonalise(run);
        pivot = cr_squared_remainder(run);
        if (pivot >= CR_LITTLE_CANCELLED * before) break;
    }
    if (!run->faces->side[count]) return pivot; /* a spring always yields */

    cr_real terms = solver->gain[cr_set_of_face(run, count).head];
    for (int k = 0; k < count; k++)
        terms += cr_abs(run->rate[k]) * solver->gain[cr_set_of_face(run, k).head];
    const int spans_all = count - run->faces->tangents >= freedom;
    return spans_all || cr_sqrt(pivot) <= CR_SUM_ROUNDING * terms ? 0 : pivot;
}

CR_FUNCTION void cr_admit_face(cr_ascent *run, cr_real pivot) {
    run->faces->tangents += !run->faces->side[cr_face_count(run)];
    cr_updated_append(&run->faces->factor, run->eliminated, pivot);
}

CR_FUNCTION void cr_drop_face(cr_ascent *run, int k) {
    cr_faces *faces = run->faces;
    const int count = cr_face_count(run);
    faces->tangents -= !faces->side[k];
    cr_updated_remove(&faces->factor, k, run->products);
    cr_count_products(run, (count - k) * (count - k));
    for (int next = k + 1; next <= count; next++) { /* the entering face moves up too */
        faces->set[next - 1] = faces->set[next];
        faces->side[next - 1] = faces->side[next];
        faces->multiplier[next - 1] = faces->multiplier[next];
        if (!cr_cones(run->sets)) continue;
        faces->compliance[next - 1] = faces->compliance[next];
        cr_copy(faces->widest_tail, cr_tail(faces, next), cr_tail(faces, next - 1));
    }
}

CR_FUNCTION void cr_forget_faces(cr_nearest *solver) {
    solver->faces.factor.size = solver->faces.tangents = 0;
    if (cr_held(solver)) cr_zero(solver->sets.rows, solver->held);
}
