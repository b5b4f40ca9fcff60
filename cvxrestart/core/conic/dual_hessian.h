/* The dual problem, as the dual methods see it. The minimiser of the Lagrangian is affine in y:
 * v = v0 - M y, where v0 is the unconstrained solution and M = C inverse(K) C' the dual Hessian.
 *
 * Columns of -M are computed once and kept, so that a change of the active set costs no solve, as
 * in Arnstrom, Bemporad and Axehill, "A dual active-set solver for embedded quadratic programming
 * using recursive LDL' updates", 2022. Where memory allows, they go on with the response of z and
 * nu, and are laid out like the start of a point. */
#ifndef CR_DUAL_HESSIAN_H
#define CR_DUAL_HESSIAN_H

#include "equality_kkt.h"

typedef struct {
    cr_equality_kkt equality;
    int slots;    /* for columns */
    int width;    /* of a column: that of v, or of [v | z | nu] */
    int eager;    /* every column has a slot, and may be computed before it is needed */
    int complete; /* and that has been done */
    int age;      /* the changes of the parameters that the matrices have outlasted */
    int cursor;   /* the next slot to reuse */
    cr_real *columns;
    int *slot;  /* by row; -1 if absent */
    int *owner; /* by slot; -1 if free */

    int basis_size;
    int has_basis;
    const int *basis_slot; /* the entries of theta that feed q or b */
    cr_real *basis;        /* the unconstrained solution for each of them */

    int whole;              /* `unconstrained` holds z and nu as well as v */
    cr_real *unconstrained; /* [v | z | nu] at y = 0, or at the multipliers that are held */
    cr_real *variance;      /* by row: a sampled estimate of M's diagonal */
    cr_real *reach;         /* by row: 1 / sqrt of that diagonal, or the row's scale until known */
    cr_real *response;      /* a point, where a column is computed before it is kept */
    int *listed;            /* the columns of one combination, */
    cr_real *factors;       /* and their factors */
} cr_dual_hessian;

static inline const cr_real *cr_column(const cr_dual_hessian *hessian, int slot) {
    return hessian->columns + (size_t)hessian->width * slot;
}

/* Whether the columns hold z and nu. */
static inline int cr_has_wide_columns(const cr_dual_hessian *hessian, const cr_problem *problem) {
    return hessian->width > problem->sets.rows;
}

/* Forget all that was computed with the last factor of K. */
CR_FUNCTION void cr_forget_dual_hessian(cr_dual_hessian *hessian, const cr_context *context);

/* Set `unconstrained` for today's data, about the context's point if K is proximal. This also
 * computes ahead what the settings' budget allows. */
CR_FUNCTION void cr_solve_unconstrained(cr_dual_hessian *hessian, const cr_context *context);

/* The slot of a row's column, computed if absent. Rows where `in_use` is nonzero keep theirs. */
CR_FUNCTION int cr_fetch_column(cr_dual_hessian *hessian, const cr_context *context, int row,
                                const int *in_use);

/* Entries [from, to) of [v | z | nu], for multipliers on the rows in the given slots. */
CR_FUNCTION void cr_combine(const cr_dual_hessian *hessian, int from, int to, int count,
                            const int *slot, const cr_real *multiplier, cr_real *out);

/* v at y, by the kept columns or by a solve: whichever takes fewer flops. */
CR_FUNCTION void cr_rows_at(cr_dual_hessian *hessian, const cr_context *context, const cr_real *y,
                            cr_real *v);

/* Likewise, give the context's point the z and nu that belong to its y. */
CR_FUNCTION void cr_complete_point(cr_dual_hessian *hessian, const cr_context *context);

/* Make the response to the `held` multipliers the one that the columns are added to. */
CR_FUNCTION void cr_hold_multipliers(cr_dual_hessian *hessian, const cr_context *context,
                                     const cr_real *held);

/* Add to the held multiplier of a row whose column is kept. */
CR_FUNCTION void cr_hold_more(cr_dual_hessian *hessian, const cr_problem *problem, int row,
                              cr_real change);

/* Move the proximal centre to the point's z. A true solve then corrects `unconstrained`, so that
 * the columns give the right response to the point's y, whatever error they have gathered. They are
 * not asked for the part of y that is `held`, which may be null. */
CR_FUNCTION void cr_recentre(cr_dual_hessian *hessian, const cr_context *context,
                             const cr_real *held);

#endif
