/* What a residual is held against. No tolerance may depend on the user's origin or units, so each
 * comes from differences: the widths of the sets, the distances to their sides, and the gradient
 * of the cost. Terms that cancel excuse only their rounding. docs/statuses.md states the test.
 *
 * Sizes here are equilibrated by the scaling's `measure`. A "unit" is in the user's units. */
#ifndef CR_TOLERANCES_H
#define CR_TOLERANCES_H

#include "context.h"

/* The residuals of a point, about the user's origin. */
typedef struct cr_residuals cr_residuals;
struct cr_residuals {
    cr_sets sets;      /* as they were given */
    cr_real *z;        /* likewise */
    cr_real *gradient; /* Pz + q */
    cr_real *residual; /* [Pz + q + G'nu + C'y | Gz - b | distance of each row to its set] */
    cr_real *terms;    /* the magnitudes that the constraints add to each of those */
};

/* The sizes of the cost's gradient. */
typedef struct cr_forces cr_forces;
struct cr_forces {
    cr_real largest;
    cr_real push;        /* the largest on a variable with curvature, which makes it a length */
    cr_real least_price; /* the least on a variable without; CR_HUGE if none has one */
};

/* The sizes of a problem at a point. */
typedef struct cr_magnitudes cr_magnitudes;
struct cr_magnitudes {
    cr_forces forces;
    cr_real length;      /* of a typical change of a variable or a row */
    cr_real least_force; /* that is not negligible on a variable where nothing else acts */
    cr_real rounding;    /* the share of its terms that a residual may have; at most eps_rel */
    cr_real noise;       /* that the data and the solves spread over all entries */
    cr_real most_primal_rounding; /* that is excused */
    cr_real most_dual_rounding;
    cr_real most_rounding_share; /* of the gap's unit */
    int runs_away;               /* the point is far larger than the data and its forces */
    int far;                     /* it is far from the origin that the methods use */
};

/* The tolerance of a quantity of this typical size. eps_abs shrinks where it would swamp it. */
static inline cr_real cr_tolerance(const cr_settings *settings, cr_real unit) {
    return settings->eps_abs * cr_min(unit, 1) + settings->eps_rel * unit + CR_TINY;
}

/* The same, in case the unit is too large: eps_rel applies to at most `value` and a share of the
 * unit, and to hardly more than the quantity's own terms. */
static inline cr_real cr_capped_tolerance(const cr_settings *settings, cr_real unit, cr_real value,
                                          cr_real share, cr_real terms) {
    cr_real cap = cr_min(value + share * unit, terms + CR_SHARE_BEYOND_TERMS * unit);
    return settings->eps_abs * cr_min(unit, 1) + settings->eps_rel * cr_min(unit, cap) + CR_TINY;
}

/* The typical size of a set's rows, in a problem of this length. */
static inline cr_real cr_set_unit(const cr_sets *sets, cr_set set, cr_real length, cr_real scale) {
    cr_real width = cr_width(sets, set);
    return width > 0 ? cr_min(length / scale, width) : length / scale;
}

/* The largest of [q | b] and of the finite sides, about the user's origin. */
CR_FUNCTION cr_real cr_given_data_size(const cr_context *context);

CR_FUNCTION cr_forces cr_measure_forces(const cr_context *context, const cr_real *gradient);

/* For the context's point. `list` has room for a number on each equality and each row. */
CR_FUNCTION cr_magnitudes cr_measure_magnitudes(const cr_context *context,
                                                const cr_residuals *residuals, cr_real *list);

/* The least width of a bounded set; CR_HUGE or so if there is none. */
CR_FUNCTION cr_real cr_least_width(const cr_context *context);

/* A length for judging violations before there is a point. It opens the scratch unless it is given
 * a `list` with a number for each row. */
CR_FUNCTION cr_real cr_length_of_data(const cr_context *context, cr_real *list);

/* A share of a row's tolerance at such a length, with the rounding of its sides. */
CR_FUNCTION cr_real cr_allowed_violation(const cr_context *context, int row, cr_real length,
                                         cr_real share);

#endif
