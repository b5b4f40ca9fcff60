/* From the values of a call to theta, and from the first input to what an actuator may get. */
#include "control.h"

#include "../constants.h"

CR_FUNCTION cr_real cr_limited_value(const cr_controller *controller, const cr_limits *limits,
                                     int row, const cr_real *z, const cr_real *v) {
    const int size = controller->states + controller->inputs, p = controller->outputs;
    const cr_real value = cr_dot(size, limits->rows + size * row, z);
    return v ? value + cr_dot(p, limits->of_outputs + p * row, v) : value;
}

CR_FUNCTION void cr_steady_pair(const cr_controller *controller, const cr_real *x, cr_real *z) {
    const int n = controller->states, m = controller->inputs;
    cr_copy(n, x, z);
    cr_copy(m, controller->u_op, z + n);
    cr_add_product(m, n, 1, controller->holding_gain, x, controller->x_op, z + n);
}

/* Negative if the reference violates a bound, so that no ellipsoid around it is admissible. */
static cr_real cr_fit_radius(const cr_controller *controller, const cr_instance *instance) {
    const cr_ellipsoid *ellipsoid = &controller->ellipsoid;
    const cr_limits *limits = &ellipsoid->limits;
    cr_real radius = ellipsoid->radius;
    for (int i = 0; i < limits->count; i++) {
        const cr_real value =
            cr_limited_value(controller, limits, i, controller->reference, instance->v);
        const cr_real room = cr_min(value - limits->low[i], limits->high[i] - value);
        const cr_real excused = ellipsoid->on_the_bound + CR_ROUNDING * cr_abs(value);
        if (room < -excused && !instance->is_chosen) return -1;
        if (room < radius * ellipsoid->reach[i] && ellipsoid->reach[i] > 0)
            radius = cr_max(room, 0) / ellipsoid->reach[i];
    }
    return radius;
}

static void cr_put_vector(cr_real *theta, int slot, int size, const cr_real *vector) {
    for (int i = 0; slot >= 0 && i < size; i++) theta[slot + i] = vector ? vector[i] : 0;
}

/* theta holds a matrix by columns. */
static void cr_put_rows(cr_real *theta, int slot, int rows, int size, cr_signal signal) {
    for (int k = 0; slot >= 0 && k < rows; k++)
        for (int i = 0; i < size; i++) theta[slot + rows * i + k] = cr_signal_at(signal, k)[i];
}

static void cr_put_previews(const cr_controller *controller, const cr_version *version,
                            const cr_instance *instance) {
    const cr_slots *slots = version->slots;
    const int n = controller->states, m = controller->inputs, stages = controller->horizon + 1;
    cr_real *theta = version->theta;
    cr_put_rows(theta, slots->x_preview, stages, n, instance->x_preview);
    cr_put_rows(theta, slots->u_preview, stages, m, instance->u_preview);
    cr_put_rows(theta, slots->y_preview, stages, controller->outputs, instance->y_preview);
    cr_put_rows(theta, slots->x_waves, instance->x_waves.rows, n, instance->x_waves);
    cr_put_rows(theta, slots->u_waves, instance->u_waves.rows, m, instance->u_waves);
    cr_put_rows(theta, slots->amplitudes_wanted, instance->amplitudes.rows, instance->limits,
                instance->amplitudes);
    cr_put_rows(theta, slots->move_amplitudes_wanted, instance->move_amplitudes.rows,
                instance->limited_moves, instance->move_amplitudes);
    for (int i = 0; slots->d_low >= 0 && i < controller->disturbances; i++) {
        cr_real *low = theta + slots->d_low + i, *high = theta + slots->d_high + i;
        *low = *high = instance->d.values[i];
        for (int k = 1; k < stages; k++) {
            *low = cr_min(*low, cr_signal_at(instance->d, k)[i]);
            *high = cr_max(*high, cr_signal_at(instance->d, k)[i]);
        }
    }
}

/* Where no move leads from the last input into the input's bounds, those bounds prevail. */
static cr_real cr_reachable_last_input(const cr_controller *controller, int i) {
    if (!controller->fall) return controller->last_input[i];
    return cr_clip(controller->last_input[i], controller->low[i] - controller->rise[i],
                   controller->high[i] - controller->fall[i]);
}

static void cr_solve_version(const cr_controller *controller, const cr_version *version,
                             const cr_instance *instance, cr_real radius, const cr_call *call) {
    const cr_slots *slots = version->slots;
    const int n = controller->states, m = controller->inputs;
    cr_real *theta = version->theta;
    for (int i = 0; i < m; i++) controller->input[i] = cr_reachable_last_input(controller, i);
    cr_put_vector(theta, slots->x0, n, instance->x);
    cr_put_vector(theta, slots->xr, n, controller->reference);
    cr_put_vector(theta, slots->ur, m, controller->reference + n);
    cr_put_vector(theta, slots->u_last, m, controller->input);
    cr_put_vector(theta, slots->radius, 1, &radius);
    cr_put_vector(theta, slots->u_price, m, instance->price);
    cr_put_vector(theta, slots->x_bias, n, instance->x_bias);
    cr_put_vector(theta, slots->y_bias, controller->outputs, instance->y_bias);
    cr_put_rows(theta, slots->d, controller->horizon + 1, controller->disturbances, instance->d);
    if (CR_WITH_PREVIEW) cr_put_previews(controller, version, instance);
    version->solve(call, controller->input);
}

CR_FUNCTION void cr_control_instance(const cr_controller *controller, const cr_version *version,
                                     const cr_instance *instance, const cr_call *call, cr_real *u) {
    const cr_real radius = cr_fit_radius(controller, instance);
    cr_info *info = call->info;
    int iterations = 0;
    info->status = CR_INFEASIBLE;
    for (; radius >= 0 && version && info->status == CR_INFEASIBLE; version = version->released) {
        cr_solve_version(controller, version, instance, radius, call);
        iterations += info->iterations;
    }
    info->iterations = iterations;
    if (info->status <= CR_LIMIT && !cr_all_finite(controller->inputs, controller->input))
        info->status = CR_FAILED;
    if (info->status > CR_LIMIT) return;

    /* An actuator must not see the solver's tolerance, nor an unfinished iterate's error. */
    for (int i = 0; i < controller->inputs; i++) {
        const cr_real last = cr_reachable_last_input(controller, i);
        cr_real input = controller->input[i];
        if (controller->fall)
            input = cr_clip(input, last + controller->fall[i], last + controller->rise[i]);
        u[i] = controller->last_input[i] = cr_clip(input, controller->low[i], controller->high[i]);
    }
}

CR_FUNCTION int cr_control_state(const cr_controller *controller, const cr_version *version,
                                 const cr_call *call, const cr_real *x, const cr_real *x_ref,
                                 const cr_real *u_ref, cr_real *u) {
    const int n = controller->states, m = controller->inputs;
    const cr_instance instance = {.x = x, .d = {.values = controller->d_op, .rows = 1}};
    if (!x || !x_ref || !u || !cr_all_finite(n, x)) return 0;
    cr_steady_pair(controller, x_ref, controller->reference);
    if (u_ref) cr_copy(m, u_ref, controller->reference + n);
    if (!cr_all_finite(n + m, controller->reference)) return 0;
    cr_control_instance(controller, version, &instance, call, u);
    return 1;
}
