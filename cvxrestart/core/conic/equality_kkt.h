/* The equality KKT matrix K: the cost and the equalities, without the sets. Its factor is kept from
 * solve to solve, and the dual methods keep the dynamics exact with it (Giselsson and Boyd,
 * "Monotonicity and restart in fast gradient methods", 2014). Where the cost is flat, K gets a
 * proximal shift about `centre`. */
#ifndef CR_EQUALITY_KKT_H
#define CR_EQUALITY_KKT_H

#include "context.h"

/* What the factor serves: FISTA alone wants a strong proximal shift, the exact methods want a weak
 * one, and only the active-set method can fold slacks, which K then holds at zero. */
typedef enum { CR_FOR_ITERATION, CR_FOR_POLISH, CR_FOR_PIVOTS } cr_purpose;

typedef struct {
    int factored; /* the factor is that of today's matrices and scale */
    int purpose;  /* a cr_purpose */
    int proximal; /* the cost is flat in some feasible direction */
    int exact;    /* solves need no refinement */
    cr_ldl factor;
    cr_real *shift;
    cr_real *centre;
    cr_real *rhs;   /* [z | nu], of the solve in hand */
    cr_real *duals; /* [zeros for nu | -y], likewise */
} cr_equality_kkt;

/* The number of slacks that K holds at zero. */
static inline int cr_folded_slacks(const cr_equality_kkt *equality, const cr_problem *problem) {
    return equality->purpose == CR_FOR_PIVOTS ? problem->slacks.count : 0;
}

static inline int cr_is_shifted(const cr_equality_kkt *equality, const cr_problem *problem) {
    return equality->proximal || cr_folded_slacks(equality, problem);
}

/* Whether the factor at hand serves this purpose. */
static inline int cr_is_factored_for(const cr_equality_kkt *equality, const cr_problem *problem,
                                     cr_purpose purpose) {
    int purpose_matters = equality->proximal || problem->slacks.count;
    return equality->factored && (equality->purpose == (int)purpose || !purpose_matters);
}

CR_FUNCTION cr_system cr_equality_system(cr_equality_kkt *equality, const cr_context *context);

/* Factor K, with a proximal shift if it needs one. Returns 0 if the host stopped it. */
CR_FUNCTION int cr_factor_equality_kkt(cr_equality_kkt *equality, const cr_context *context,
                                       cr_purpose purpose);

/* Sample the responses to random costs. `row_variance` receives that of v, which is about the
 * diagonal of the dual Hessian, and that of z corrects the scale. */
CR_FUNCTION void cr_sample_scale(cr_equality_kkt *equality, const cr_context *context,
                                 cr_scaling *scaling, cr_real *row_variance);

/* The reals of the methods' workspace that those two need. */
CR_FUNCTION int cr_equality_kkt_workspace(const cr_problem *problem);

/* Give `out` the v, z and nu with K [z | nu] = equality->rhs. It needs no room for y. */
CR_FUNCTION void cr_solve_equality_kkt(cr_equality_kkt *equality, const cr_context *context,
                                       cr_point out);

/* Likewise those that minimise the Lagrangian at y, which may be null. */
CR_FUNCTION void cr_minimise_lagrangian(cr_equality_kkt *equality, const cr_context *context,
                                        const cr_real *y, cr_point out);

/* Likewise their change for a change y of the multipliers. */
CR_FUNCTION void cr_respond(cr_equality_kkt *equality, const cr_context *context, const cr_real *y,
                            cr_point out);

#endif
