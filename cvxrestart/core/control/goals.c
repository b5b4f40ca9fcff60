/* A goal has a row for each step if any signal of the request does, and else one row. */
#include "goals.h"

static int cr_read_signal(cr_signal *signal, int size, int rows) {
    int varies = 0;
    signal->stride = size;
    if (!signal->values) signal->rows = 0;
    else if (signal->rows < 0 || !size) return 0;
    else if (signal->rows == 0) signal->rows = 1;
    if (signal->rows > rows) signal->rows = rows;
    for (int i = size; i < size * signal->rows; i++)
        varies |= signal->values[i] != signal->values[i - size];
    if (signal->rows > 1 && !varies) signal->rows = 1;
    return cr_all_finite(size * signal->rows, signal->values);
}

CR_FUNCTION int cr_read_demand(const cr_controller *controller, const cr_goals *goals,
                               cr_demand *request) {
    const int has_previews = goals->path.rows > 1;
    const int rows = has_previews ? goals->path.rows : controller->horizon + 1;
    return !(request->x_ref.values && request->y_ref.values) &&
           cr_read_signal(&request->x_ref, controller->states, rows) &&
           cr_read_signal(&request->u_ref, controller->inputs, rows) &&
           cr_read_signal(&request->y_ref, controller->outputs, rows) &&
           cr_read_signal(&request->d, controller->disturbances, rows) &&
           (has_previews || !cr_has_path(request));
}

typedef struct cr_aiming cr_aiming;
struct cr_aiming {
    const cr_controller *controller;
    cr_goals *goals;
    const cr_demand *request;
    cr_signal x_ref, y_ref; /* with their defaults */
    int n, m, p;
};

/* Set the goals' w and v for this step. */
static void cr_disturb(const cr_aiming *run, int step) {
    const cr_demand *request = run->request;
    const cr_goals *goals = run->goals;
    for (int i = 0; i < run->n; i++) goals->w[i] = request->x_bias ? request->x_bias[i] : 0;
    for (int i = 0; i < run->p; i++) goals->v[i] = request->y_bias ? request->y_bias[i] : 0;
    if (!request->d.values) return;
    const cr_real *d = cr_signal_at(request->d, step), *d_op = run->controller->d_op;
    const int count = run->controller->disturbances;
    cr_add_product(run->n, count, 1, goals->push_of_d, d, d_op, goals->w);
    cr_add_product(run->p, count, 1, goals->output_of_d, d, d_op, goals->v);
}

static cr_real cr_change_after(cr_signal x, int step, int i) {
    return step < 0 ? 0 : cr_signal_at(x, step + 1)[i] - cr_signal_at(x, step)[i];
}

/* z = (this row of x_ref, the input that takes it to the next). The last row goes on as the one
 * before it. A change between two spells of rest is a new set point, and no motion to feed forward.
 */
static void cr_pair_along(const cr_aiming *run, int row, cr_real *z) {
    const cr_goals *goals = run->goals;
    const cr_signal x = run->x_ref;
    const int step = x.rows > 1 && row == goals->path.rows - 1 ? row - 1 : row;
    cr_disturb(run, step);
    for (int i = 0; CR_WITH_PREVIEW && x.rows > 1 && i < run->n; i++)
        if (goals->path.rows == 2 || cr_change_after(x, step - 1, i) != 0 ||
            cr_change_after(x, step + 1, i) != 0)
            goals->w[i] -= cr_change_after(x, step, i);
    cr_steady_pair(run->controller, cr_signal_at(x, step), z);
    cr_add_product(run->m, run->n, -1, goals->input_for_change, goals->w, 0, z + run->n);
    cr_copy(run->n, cr_signal_at(x, row), z);
}

static void cr_row_of_states(const cr_aiming *run, int row, cr_real *z, cr_real *y) {
    const cr_signal u_ref = run->request->u_ref;
    cr_pair_along(run, row, z);
    if (u_ref.values) cr_copy(run->m, cr_signal_at(u_ref, row), z + run->n);
    cr_set_product(run->p, run->n + run->m, run->goals->output_map, z, y);
}

/* The steady state that gives y_ref; or, without one, that keeps the outputs of x_ref. */
static void cr_row_of_outputs(const cr_aiming *run, int row, cr_real *z, cr_real *y) {
    const cr_goals *goals = run->goals;
    const cr_target *target = &goals->target;
    const cr_signal u_ref = run->request->u_ref;
    const int n = run->n, size = n + run->m;
    cr_real *preferred = goals->pair;
    if (run->y_ref.values) {
        for (int i = 0; i < run->p; i++)
            y[i] = cr_signal_at(run->y_ref, row)[i] - goals->output_offset[i];
        cr_steady_pair(run->controller, run->controller->x_op, preferred);
        if (u_ref.values) cr_copy(run->m, cr_signal_at(u_ref, row), preferred + n);
    } else {
        cr_steady_pair(run->controller, run->x_ref.values, preferred);
        cr_set_product(run->p, size, goals->output_map, preferred, y);
        cr_pair_along(run, row, preferred);
    }
    cr_disturb(run, row);
    cr_axpy(run->p, -1, goals->v, y);
    cr_axpy(n, 1, goals->drift, goals->w);
    cr_set_product(size, run->p, target->of_output, y, z);
    cr_add_product(size, n, 1, target->of_push, goals->w, 0, z);
    cr_add_product(size, size, 1, target->of_preference, preferred, 0, z);
}

/* A path may pass through outputs that the plant could not hold for ever, so it keeps them. The
 * bounds only decide how spare inputs share the work. */
static void cr_share_out_path(const cr_aiming *run) {
    cr_goals *goals = run->goals;
    const int size = run->n + run->m;
    for (int row = 0; row < goals->path.rows; row++) {
        cr_real *z = goals->path.z + size * row, *missed = goals->v;
        cr_disturb(run, row);
        if (!cr_violates_limits(run->controller, &goals->target, z, goals->v)) continue;
        cr_make_admissible(run->controller, &goals->target, z, goals->v, 0);
        cr_copy(run->p, goals->path.y + run->p * row, missed);
        cr_add_product(run->p, size, -1, goals->output_map, z, 0, missed);
        cr_add_product(size, run->p, 1, goals->target.of_output, missed, 0, z);
    }
}

static void cr_give_previews(const cr_aiming *run, cr_instance *instance) {
    const cr_preview *path = &run->goals->path;
    const int size = run->n + run->m;
    instance->x_preview = (cr_signal){path->z, path->rows, size};
    instance->u_preview = (cr_signal){path->z + run->n, path->rows, size};
    instance->y_preview = (cr_signal){path->y, path->rows, run->p};
    /* Beside y_ref, one u_ref is a preference, and rows of it are a feedforward. */
    if (run->request->u_ref.rows > 1) instance->u_preview = run->request->u_ref;
#if CR_WITH_HARMONIC_FIT
    if (run->goals->fitter.harmonics)
        cr_fit_harmonics(run->controller, &run->goals->fitter, path, instance);
#endif
}

CR_FUNCTION void cr_find_goal(const cr_controller *controller, cr_goals *goals,
                              const cr_demand *request, cr_instance *instance) {
    const int n = controller->states, m = controller->inputs, p = controller->outputs;
    const int is_disturbed = request->d.values || request->x_bias;
    const int has_path = CR_WITH_PREVIEW && cr_has_path(request);
    const int rows = has_path ? goals->path.rows : 1, end = has_path ? controller->horizon : 0;
    cr_preview *path = &goals->path;
    cr_aiming run = {controller, goals, request, request->x_ref, request->y_ref, n, m, p};
    if (!run.x_ref.values && !run.y_ref.values && (goals->weighs_outputs || is_disturbed))
        run.y_ref = (cr_signal){.values = goals->y_op, .rows = 1};
    if (!run.x_ref.values) run.x_ref = (cr_signal){.values = controller->x_op, .rows = 1};
    /* A disturbance may leave x_ref no steady state, so its outputs are kept instead. */
    path->of_outputs =
        run.y_ref.values || (is_disturbed && !request->u_ref.values && run.x_ref.rows == 1);
    for (int row = 0; row < rows; row++) {
        cr_real *z = path->z + (n + m) * row, *y = path->y + p * row;
        if (path->of_outputs) cr_row_of_outputs(&run, row, z, y);
        else cr_row_of_states(&run, row, z, y);
    }
    cr_copy(n + m, path->z + (n + m) * end, controller->reference);
    if (has_path && path->of_outputs && goals->target.has_spare_inputs) cr_share_out_path(&run);

    cr_disturb(&run, end);
    cr_zero(m, goals->price);
    if (path->of_outputs)
        cr_make_admissible(controller, &goals->target, controller->reference, goals->v,
                           goals->priced && !has_path ? goals->price : 0);
    *instance = (cr_instance){.price = goals->price,
                              .x_bias = request->x_bias,
                              .y_bias = request->y_bias,
                              .v = goals->v,
                              .is_chosen = path->of_outputs || has_path,
                              .d = request->d};
    if (!request->d.values) instance->d = (cr_signal){.values = controller->d_op, .rows = 1};
    if (has_path) cr_give_previews(&run, instance);
}
