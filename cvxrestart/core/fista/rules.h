/* When to restart. The sources are Krupa's thesis (2021), Giselsson and Boyd (2014), Aujol,
 * Dossal, Labarriere and Rondepierre (2021), and Bao et al. on gradient restarts. */
#ifndef CR_RULES_H
#define CR_RULES_H

#include "../linalg/vector.h"
#include "fista.h"

/* What the rules see: the step v = T(y) that was just taken, and the run that led to it. */
typedef struct cr_run cr_run;
struct cr_run {
    const cr_fista_model *model;
    const cr_fista_settings *settings;
    cr_real *y, *v, *z; /* z is the iterate before this step */
    cr_real *mapping, *last_mapping;
    int k, number;                  /* steps in this run; runs before it */
    cr_real t;                      /* the momentum sequence */
    cr_real f_v, f_z, f_first;      /* objectives, where they are tracked */
    cr_real norm2, last_norm2;      /* |G|^2 in the inverse metric, where it is tracked */
    cr_real first_norm2, last_move; /* for "gradient_norm" and "speed" */
    cr_real length;                 /* the length, or least length, of this run */
    cr_real last_length;
    cr_real f_restart[2]; /* at the last two restart points, the later first */
    cr_real mu;           /* relative to the metric; 0 before the first estimate */
    const cr_real *cancelled;
    cr_real *values;
    int capacity, stored, stride;
};

/* The largest entry of the metric, or its size along the last step. */
CR_FUNCTION cr_real cr_lipschitz(const cr_run *run);

/* Whether to restart after this step. `f` is the objective of the iterate that it gives. */
CR_FUNCTION int cr_restart_due(cr_run *run, cr_real f);

/* Set up the rule for the run that begins; `f` is the objective at its restart point. */
CR_FUNCTION void cr_plan_run(cr_run *run, cr_real f);

/* Whether the rule needs f at every step. */
static inline int cr_rule_reads_objective(int rule) {
    return rule == CR_RESTART_FUNCTION || rule == CR_RESTART_OPTIMAL_VALUE ||
           rule == CR_RESTART_DOUBLING || rule == CR_RESTART_DELAYED;
}

/* Whether the rule needs f at the points that runs start from. */
static inline int cr_rule_reads_restart_points(int rule) {
    return rule == CR_RESTART_DOUBLING || rule == CR_RESTART_DELAYED || rule == CR_RESTART_GROWTH;
}

/* Whether the rule needs the norm of the gradient mapping at every step. */
static inline int cr_rule_reads_norm(int rule) {
    return rule == CR_RESTART_NONMONOTONE || rule == CR_RESTART_GRADIENT_NORM ||
           rule == CR_RESTART_FIXED;
}

#endif
