/* The options of one solve. options.py checks and fills them. */
#ifndef CR_SETTINGS_H
#define CR_SETTINGS_H

#include "fista/fista.h"

typedef struct {
    cr_real eps_abs;
    cr_real eps_rel;
    cr_real rho;       /* 0 leaves it to the solver */
    cr_real rho_stiff; /* EADMM's second penalty; 0 leaves it to the solver */
    int max_iter;
    int backend;
    int polish;
    int published; /* run the thesis's splitting and exit test, unchanged */
    int warm_start;
    cr_real precompute_budget; /* flops that a solve may spend for the sake of later ones */
    cr_fista_settings fista;
} cr_settings;

/* One solve: what it is asked, who watches it, and what it reports. */
typedef struct cr_call cr_call;
struct cr_call {
    const cr_settings *settings;
    cr_monitor *monitor;
    cr_info *info;
};

/* A route's entry point. `answer` is [theta | x | memo]: the caller gives the parameters theta,
 * and the route writes the canonical variables x and what it needs to recover the duals. */
typedef void (*cr_route)(void *solver, const cr_call *call, cr_real *answer);

#endif
