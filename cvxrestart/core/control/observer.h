/* The Kalman filter of output feedback. Its gain is constant, except from a missing sample until
 * the covariance has settled again. See mpc/_kalman.py. */
#ifndef CR_OBSERVER_H
#define CR_OBSERVER_H

#include "../linalg/updated.h"
#include "control.h"

typedef enum { CR_MUST_GUESS, CR_STATE_IS_GIVEN, CR_ESTIMATING } cr_observer_phase;

/* The filter's state is the scaled deviation of x, and then the disturbances. */
typedef struct {
    int size;
    int is_offset_free;
    cr_real settled;     /* a covariance this near the steady one is taken for it */
    cr_real most_growth; /* of its trace in an outage */
    const cr_real *x_scale;
    const cr_real *y_scale;
    const cr_real *y_op;
    const cr_real *transition;
    const cr_real *push_of_u;
    const cr_real *push_of_d;
    const cr_real *observation;
    const cr_real *output_of_u;
    const cr_real *output_of_d;
    const cr_real *process;     /* covariances: of the noise on the state, */
    const cr_real *measurement; /* of that on the outputs, */
    const cr_real *steady;      /* of the error before a measurement, */
    const cr_real *spread;      /* and of the first guess */
    const cr_real *steady_gain;
    const cr_real *rest_of_d; /* the mean of that guess */
    const cr_real *reading;   /* from the state to [x - x_op | x_bias | y_bias] */

    int phase;
    int is_unsteady; /* `covariance` counts */
    cr_real *state;
    cr_real *covariance;
    cr_real *last_d;
    cr_real *estimate; /* [x | x_bias | y_bias] */

    cr_updated factor; /* of the innovation's covariance, on the outputs that are listed */
    int *listed;
    cr_real *innovation;
    cr_real *gain;
    cr_real *lines;  /* two, with the factor's capacity */
    cr_real *square; /* two matrices, with room for the state's size and for the outputs' */
} cr_observer;

/* Forget the estimates. `x` is the state that is expected at the next call, or 0 to guess it. */
CR_FUNCTION void cr_restart_observer(const cr_controller *controller, cr_observer *observer,
                                     const cr_real *x);

/* Take a sample, while the controller's last input and `d` act. NaN is a missing entry of `y`, and
 * all are missing if it is 0. Returns 0, and changes nothing, if it holds an infinity. */
CR_FUNCTION int cr_observe(const cr_controller *controller, cr_observer *observer, const cr_real *y,
                           const cr_real *d);

#endif
