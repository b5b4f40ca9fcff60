/* What a controller's call does around its solve, for exports. It follows mpc/controller.py. */
#ifndef CR_CONTROL_H
#define CR_CONTROL_H

#include "../settings.h"
#include "dense.h"

/* low <= rows (x, u) + of_outputs v <= high, where v is what disturbances add to the outputs. */
typedef struct {
    int count;
    const cr_real *rows;
    const cr_real *of_outputs;
    const cr_real *low;
    const cr_real *high;
} cr_limits;

/* An ellipsoid that follows the reference, and shrinks to fit the limits there. */
typedef struct {
    cr_limits limits;
    const cr_real *reach; /* by limit: how far a unit of radius moves it */
    cr_real radius;
    cr_real on_the_bound; /* a reference that is beyond one by less */
} cr_ellipsoid;

typedef struct {
    int states, inputs, outputs, disturbances;
    int horizon;
    const cr_real *x_op;
    const cr_real *u_op;
    const cr_real *d_op;
    const cr_real *holding_gain; /* the steady input is u_op + holding_gain (x - x_op) */
    const cr_real *low;          /* of the input */
    const cr_real *high;
    const cr_real *fall; /* the bounds on a move, if there are any */
    const cr_real *rise;
    cr_ellipsoid ellipsoid;
    cr_real *last_input;
    cr_real *reference; /* (x, u) at the end of the horizon */
    cr_real *input;     /* the input that moves count from, and then the solver's */
} cr_controller;

/* Where each Parameter of a call begins in theta; -1 if the problem does not have it. */
typedef struct {
    int x0, xr, ur, u_last, radius, u_price, x_bias, y_bias;
    int d, d_low, d_high;
    int x_preview, u_preview, y_preview;
    int x_waves, u_waves, amplitudes_wanted, move_amplitudes_wanted;
} cr_slots;

/* A compiled problem of the controller. */
typedef struct cr_version cr_version;
struct cr_version {
    const cr_slots *slots;
    cr_real *theta;
    void (*solve)(const cr_call *call, cr_real *first_input);
    const cr_version *released; /* without the control horizon, if that may give way */
};

/* A row for each step, of which the last is held. Without values it is absent. */
typedef struct cr_signal cr_signal;
struct cr_signal {
    const cr_real *values;
    int rows, stride;
};

static inline const cr_real *cr_signal_at(cr_signal signal, int step) {
    return signal.values + signal.stride * (step < signal.rows ? step : signal.rows - 1);
}

/* The values of a call's Parameters, beside the controller's reference. Null stands for zero. */
typedef struct cr_instance cr_instance;
struct cr_instance {
    const cr_real *x, *price, *x_bias, *y_bias;
    const cr_real *v; /* what disturbances add to the outputs at the end of the horizon */
    int is_chosen;    /* the reference is a target or ends a path, so it may be out of bounds */
    cr_signal d, x_preview, u_preview, y_preview, x_waves, u_waves, amplitudes, move_amplitudes;
    int limits, limited_moves; /* the columns of those last two */
};

/* The value of a limit's row at z = (x, u). `v` may be 0. */
CR_FUNCTION cr_real cr_limited_value(const cr_controller *controller, const cr_limits *limits,
                                     int row, const cr_real *z, const cr_real *v);

/* z = (x, the input that holds it). */
CR_FUNCTION void cr_steady_pair(const cr_controller *controller, const cr_real *x, cr_real *z);

/* Solve for the controller's reference. With an answer, clip it, write `u` and remember it. */
CR_FUNCTION void cr_control_instance(const cr_controller *controller, const cr_version *version,
                                     const cr_instance *instance, const cr_call *call, cr_real *u);

/* The same for one state reference. `u_ref` may be 0. Returns 0 if an argument is not valid. */
CR_FUNCTION int cr_control_state(const cr_controller *controller, const cr_version *version,
                                 const cr_call *call, const cr_real *x, const cr_real *x_ref,
                                 const cr_real *u_ref, cr_real *u);

#endif
