/* The projection of a steady state on the limits. */
#include "target.h"

#define CR_RANK_OF_INPUT_BOUNDS 2

CR_FUNCTION int cr_violates_limits(const cr_controller *controller, const cr_target *target,
                                   const cr_real *z, const cr_real *v) {
    const cr_limits *limits = &target->limits;
    for (int i = 0; i < limits->count; i++) {
        const cr_real value = cr_limited_value(controller, limits, i, z, v);
        if (value < limits->low[i] || value > limits->high[i]) return 1;
    }
    return 0;
}

/* Whether there is a step into the limits of at least this rank. */
static int cr_find_step(const cr_controller *controller, cr_target *target, const cr_real *z,
                        const cr_real *v, int rank) {
    const cr_limits *limits = &target->limits;
    const cr_sets *sets = &target->projector.sets;
    const cr_settings settings = {.eps_rel = CR_TARGET_TOLERANCE,
                                  .max_iter = CR_TARGET_ITERATIONS_PER_LIMIT * sets->rows};
    cr_monitor monitor = {0};
    cr_info info;
    const cr_call call = {.settings = &settings, .monitor = &monitor, .info = &info};
    for (int i = 0; i < sets->rows; i++) {
        const int counts = i < limits->count && target->rank[i] >= rank;
        const cr_real value = counts ? cr_limited_value(controller, limits, i, z, v) : 0;
        sets->low[i] = counts ? limits->low[i] - value : -CR_HUGE;
        sets->low[sets->rows + i] = counts ? limits->high[i] - value : CR_HUGE;
    }
    cr_solve_nearest(&target->projector, &call, z); /* it has no parameters, and reads none */
    return info.status <= CR_INACCURATE;
}

CR_FUNCTION void cr_make_admissible(const cr_controller *controller, cr_target *target, cr_real *z,
                                    const cr_real *v, cr_real *price) {
    const cr_nearest *projector = &target->projector;
    const cr_faces *faces = &projector->faces;
    const int m = controller->inputs;
    if (!cr_violates_limits(controller, target, z, v)) return;
    if (!cr_find_step(controller, target, z, v, 1) &&
        !cr_find_step(controller, target, z, v, CR_RANK_OF_INPUT_BOUNDS))
        return;
    cr_add_product(controller->states + m, projector->response.inputs, 1, target->directions,
                   cr_nearest_w(projector), 0, z);
    for (int k = 0; price && k < faces->factor.size; k++) {
        const cr_real multiplier = (cr_real)faces->side[k] * faces->multiplier[k];
        cr_axpy(m, multiplier, target->pricing + m * faces->set[k], price);
    }
}
