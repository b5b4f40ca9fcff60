/* From the references and disturbances of a call to what it steers to. See mpc/_goals.py. */
#ifndef CR_GOALS_H
#define CR_GOALS_H

#include "harmonics.h"
#include "target.h"

typedef struct {
    int weighs_outputs;
    int priced; /* the cost has a place for the price of a set point that is out of reach */
    const cr_real *y_op;
    const cr_real *output_offset; /* y = output_map (x, u) + output_offset + v */
    const cr_real *output_map;
    const cr_real *push_of_d; /* Bd */
    const cr_real *output_of_d;
    const cr_real *drift;
    const cr_real *input_for_change;
    cr_target target;
    cr_preview path; /* with one row in an export without previews */
    cr_fitter fitter;
    cr_real *w; /* what disturbances add to the next state, at one step */
    cr_real *v; /* and to the outputs */
    cr_real *pair;
    cr_real *price;
} cr_goals;

/* The arguments of a call, and an observer's estimate of the disturbances. Any may be absent. */
typedef struct cr_demand cr_demand;
struct cr_demand {
    cr_signal x_ref, u_ref, y_ref, d;
    const cr_real *x_bias, *y_bias;
};

/* Cut each signal to the steps that count, or to one if they are all the same. Returns 0 if the
 * request is not valid. */
CR_FUNCTION int cr_read_demand(const cr_controller *controller, const cr_goals *goals,
                               cr_demand *request);

/* For a request that has been read: whether it needs the version for previews. */
static inline int cr_has_path(const cr_demand *request) {
    return request->x_ref.rows > 1 || request->u_ref.rows > 1 || request->y_ref.rows > 1 ||
           request->d.rows > 1;
}

/* Set the controller's reference, and all of the instance but its state. */
CR_FUNCTION void cr_find_goal(const cr_controller *controller, cr_goals *goals,
                              const cr_demand *request, cr_instance *instance);

#endif
