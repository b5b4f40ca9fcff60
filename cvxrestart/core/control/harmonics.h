/* Fit an oscillation of the plant to a preview, for harmonic MPC. See mpc/_harmonics.py. */
#ifndef CR_HARMONICS_H
#define CR_HARMONICS_H

#include "control.h"

/* A reference with a row for each step. `of_outputs` says that z only holds each row of y. */
typedef struct {
    int rows;
    int of_outputs;
    cr_real *z;
    cr_real *y;
} cr_preview;

/* A fit has a row for the centre, for each sine and for each cosine. */
typedef struct {
    int harmonics; /* 0 for the other formulations */
    int ridges;
    cr_real exact; /* the share of a preview's variance that rounding leaves unexplained */
    const cr_real *ridge;
    const cr_real *basis;      /* by step */
    const cr_real *estimators; /* by ridge: from all steps but the last to a fit */
    const cr_real *steady;     /* from outputs to z */
    const cr_real *phasors;    /* by harmonic: the same for an oscillation, real and imaginary */
    const cr_real *output_map;
    const cr_real *z_scale;
    const cr_real *y_scale;
    cr_limits limits;
    cr_limits moves;           /* the inputs whose moves are limited, with their room as `high` */
    const cr_real *move_gains; /* by harmonic */
    cr_real *fit;              /* of the path's z or y */
    cr_real *coefficients;     /* of z */
    cr_real *amplitudes;       /* by harmonic: of each limit, and then of each limited move */
    cr_real *room;             /* the same, for what their sum leaves */
} cr_fitter;

#if CR_WITH_HARMONIC_FIT
/* Make the centre the controller's reference, give the instance the waves, and leave in the path
 * what they do not explain. */
CR_FUNCTION void cr_fit_harmonics(const cr_controller *controller, const cr_fitter *fitter,
                                  const cr_preview *path, cr_instance *instance);
#endif

#endif
