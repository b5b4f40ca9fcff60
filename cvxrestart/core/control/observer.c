/* Prediction and correction (Kalman, "A new approach to linear filtering and prediction problems",
 * 1960). */
#include "observer.h"

#include "../constants.h"

typedef struct cr_sample cr_sample;
struct cr_sample {
    const cr_controller *controller;
    cr_observer *observer;
    const cr_real *y, *d;
    int size, p;
};

static inline int cr_is_measured(const cr_sample *sample, int i) {
    return sample->y && !isnan(sample->y[i]);
}

CR_FUNCTION void cr_restart_observer(const cr_controller *controller, cr_observer *observer,
                                     const cr_real *x) {
    observer->phase = x ? CR_STATE_IS_GIVEN : CR_MUST_GUESS;
    observer->is_unsteady = 0;
    cr_zero(observer->size, observer->state);
    for (int i = 0; x && i < controller->states; i++)
        observer->state[i] = observer->x_scale[i] * (x[i] - controller->x_op[i]);
}

/* The gain for a state and a noise of these covariances. The noise may be 0. Its column is zero for
 * an output that is missing, or that only repeats exact ones. */
static void cr_compute_gain(const cr_sample *sample, const cr_real *covariance,
                            const cr_real *noise) {
    cr_observer *observer = sample->observer;
    cr_updated *factor = &observer->factor;
    const int size = sample->size, p = sample->p;
    cr_real *cross = observer->square, *line = observer->lines, *row = line + factor->capacity;
    cr_times_transposed(p, size, size, observer->observation, covariance, cross);
    factor->size = 0;
    for (int i = 0; i < p; i++) {
        if (!cr_is_measured(sample, i)) continue;
        observer->listed[factor->size] = i;
        for (int k = 0; k <= factor->size; k++) {
            const int other = observer->listed[k];
            line[k] = cr_dot(size, cross + size * i, observer->observation + size * other);
            if (noise) line[k] += noise[p * i + other];
        }
        const cr_real variance = line[factor->size];
        const cr_real pivot = cr_updated_eliminate(factor, line, variance, row);
        if (pivot > CR_SUM_ROUNDING * variance) cr_updated_append(factor, row, pivot);
    }
    cr_zero(size * p, observer->gain);
    for (int j = 0; j < size; j++) {
        for (int k = 0; k < factor->size; k++) line[k] = cross[size * observer->listed[k] + j];
        cr_updated_solve(factor, line);
        for (int k = 0; k < factor->size; k++)
            observer->gain[p * j + observer->listed[k]] = line[k];
    }
}

static void cr_correct_state(const cr_sample *sample, const cr_real *gain) {
    const cr_controller *controller = sample->controller;
    const cr_observer *observer = sample->observer;
    const int p = sample->p;
    cr_real *innovation = observer->innovation;
    cr_zero(p, innovation);
    cr_add_product(p, sample->size, -1, observer->observation, observer->state, 0, innovation);
    cr_add_product(p, controller->inputs, -1, observer->output_of_u, controller->last_input,
                   controller->u_op, innovation);
    cr_add_product(p, controller->disturbances, -1, observer->output_of_d, sample->d,
                   controller->d_op, innovation);
    for (int i = 0; i < p; i++) {
        if (!cr_is_measured(sample, i)) innovation[i] = 0;
        else innovation[i] += observer->y_scale[i] * (sample->y[i] - observer->y_op[i]);
    }
    cr_add_product(sample->size, p, 1, gain, innovation, 0, observer->state);
}

/* A state that explains the first measurement, and is as nearly at rest as it can be. */
static void cr_guess_state(const cr_sample *sample) {
    const cr_controller *controller = sample->controller;
    const cr_observer *observer = sample->observer;
    cr_add_product(controller->states, controller->disturbances, 1, observer->rest_of_d, sample->d,
                   controller->d_op, observer->state);
    cr_compute_gain(sample, observer->spread, 0);
    cr_correct_state(sample, observer->gain);
}

static void cr_predict_state(const cr_sample *sample) {
    const cr_controller *controller = sample->controller;
    const cr_observer *observer = sample->observer;
    cr_real *next = observer->square;
    cr_set_product(sample->size, sample->size, observer->transition, observer->state, next);
    cr_add_product(sample->size, controller->inputs, 1, observer->push_of_u, controller->last_input,
                   controller->u_op, next);
    cr_add_product(sample->size, controller->disturbances, 1, observer->push_of_d, observer->last_d,
                   controller->d_op, next);
    cr_copy(sample->size, next, observer->state);
}

/* Joseph's form stays positive semidefinite under rounding. */
static void cr_propagate_covariance(const cr_sample *sample) {
    const cr_observer *observer = sample->observer;
    const int size = sample->size, p = sample->p;
    cr_real *covariance = observer->covariance, *kept = observer->square;
    cr_real *product = kept + size * size;
    cr_zero(size * size, kept);
    for (int i = 0; i < size; i++) {
        kept[size * i + i] = 1;
        for (int k = 0; k < p; k++)
            cr_axpy(size, -observer->gain[p * i + k], observer->observation + size * k,
                    kept + size * i);
    }
    cr_times_transposed(size, size, size, kept, covariance, product);
    cr_times_transposed(size, size, size, product, kept, covariance);
    cr_times_transposed(size, p, p, observer->gain, observer->measurement, product);
    cr_times_transposed(size, size, p, product, observer->gain, kept);
    cr_axpy(size * size, 1, kept, covariance);

    cr_times_transposed(size, size, size, observer->transition, covariance, product);
    cr_times_transposed(size, size, size, product, observer->transition, covariance);
    cr_axpy(size * size, 1, observer->process, covariance);
}

/* Keep an unstable mode from overflowing it. Returns whether it is back at the steady one. */
static int cr_limit_covariance(const cr_observer *observer) {
    const int size = observer->size;
    const cr_real *steady = observer->steady;
    cr_real trace = 0, steady_trace = 0;
    int is_settled = 1;
    for (int i = 0; i < size; i++) {
        trace += observer->covariance[size * i + i];
        steady_trace += steady[size * i + i];
    }
    const cr_real excess = cr_max(1, trace / (observer->most_growth * steady_trace));
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < size; j++) {
            const cr_real unit = cr_sqrt(cr_abs(steady[size * i + i] * steady[size * j + j]));
            cr_real *entry = observer->covariance + size * i + j;
            *entry /= excess;
            is_settled &= cr_abs(*entry - steady[size * i + j]) <= observer->settled * unit;
        }
    }
    return is_settled;
}

CR_FUNCTION int cr_observe(const cr_controller *controller, cr_observer *observer, const cr_real *y,
                           const cr_real *d) {
    const int n = controller->states, p = controller->outputs, size = observer->size;
    const cr_sample sample = {controller, observer, y, d, size, p};
    int is_complete = 1;
    for (int i = 0; i < p; i++) {
        if (y && isinf(y[i])) return 0;
        is_complete &= cr_is_measured(&sample, i);
    }
    if (observer->phase == CR_ESTIMATING) cr_predict_state(&sample);
    if (observer->phase == CR_MUST_GUESS) cr_guess_state(&sample);
    observer->phase = CR_ESTIMATING;
    cr_copy(controller->disturbances, d, observer->last_d);

    if (is_complete && !observer->is_unsteady) {
        cr_correct_state(&sample, observer->steady_gain);
    } else {
        if (!observer->is_unsteady) cr_copy(size * size, observer->steady, observer->covariance);
        cr_compute_gain(&sample, observer->covariance, observer->measurement);
        cr_correct_state(&sample, observer->gain);
        cr_propagate_covariance(&sample);
        observer->is_unsteady = !cr_limit_covariance(observer);
    }
    cr_set_product(2 * n + p, size, observer->reading, observer->state, observer->estimate);
    cr_axpy(n, 1, controller->x_op, observer->estimate);
    return 1;
}
