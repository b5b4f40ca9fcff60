/* The kept columns of the dual Hessian, and the unconstrained solution that they are added to. */
#include "dual_hessian.h"

static inline cr_point cr_response_point(const cr_dual_hessian *hessian,
                                         const cr_context *context) {
    return cr_point_at(context->problem, hessian->response);
}

static void cr_solve_for_held(cr_dual_hessian *hessian, const cr_context *context,
                              const cr_real *held) {
    cr_point out = cr_point_at(context->problem, hessian->unconstrained);
    cr_minimise_lagrangian(&hessian->equality, context, held, out);
    hessian->whole = 1;
}

CR_FUNCTION void cr_forget_dual_hessian(cr_dual_hessian *hessian, const cr_context *context) {
    int m = context->problem->sets.rows;
    hessian->complete = hessian->has_basis = hessian->cursor = 0;
    for (int i = 0; i < m; i++) hessian->slot[i] = -1;
    for (int k = 0; k < hessian->slots; k++) hessian->owner[k] = -1;
    cr_copy(m, cr_row_scale(context), hessian->reach);
}

/* Slots are reused in turn. There are more of them than rows can be in use. */
static int cr_free_slot(cr_dual_hessian *hessian, int row, const int *in_use) {
    if (hessian->eager) return row;
    int slot = hessian->cursor;
    while (hessian->owner[slot] >= 0 && in_use[hessian->owner[slot]])
        slot = (slot + 1) % hessian->slots;
    hessian->cursor = (slot + 1) % hessian->slots;
    if (hessian->owner[slot] >= 0) hessian->slot[hessian->owner[slot]] = -1;
    return slot;
}

CR_FUNCTION int cr_fetch_column(cr_dual_hessian *hessian, const cr_context *context, int row,
                                const int *in_use) {
    if (hessian->slot[row] >= 0) return hessian->slot[row];
    int slot = cr_free_slot(hessian, row, in_use);
    cr_point response = cr_response_point(hessian, context);
    cr_zero(context->problem->sets.rows, response.y);
    response.y[row] = 1;
    cr_respond(&hessian->equality, context, response.y, response);
    cr_copy(hessian->width, response.v, hessian->columns + (size_t)hessian->width * slot);
    /* An interrupted solve is left unrefined, and must not be built on. */
    if (cr_is_stopped(context) && !hessian->equality.exact) hessian->equality.factored = 0;
    hessian->owner[slot] = row;
    hessian->slot[row] = slot;
    return slot;
}

static void cr_compute_every_column(cr_dual_hessian *hessian, const cr_context *context) {
    const cr_real *scale = cr_row_scale(context);
    for (int i = 0; i < context->problem->sets.rows && !cr_is_stopped(context); i++) {
        cr_real diagonal = -cr_column(hessian, cr_fetch_column(hessian, context, i, 0))[i];
        hessian->reach[i] = 1 / cr_sqrt(cr_max(diagonal, CR_NOISE / scale[i] / scale[i]));
    }
    hessian->complete = !cr_is_stopped(context);
}

/* The unconstrained solution as a linear map of theta. */
static void cr_compute_basis(cr_dual_hessian *hessian, const cr_context *context) {
    const cr_problem *problem = context->problem;
    cr_arena arena = cr_open_arena(context->scratch);
    cr_real *theta = cr_take_zeros(&arena, problem->slots), *rhs = hessian->equality.rhs;
    cr_point response = cr_response_point(hessian, context);
    for (int k = 0; k < hessian->basis_size && !cr_is_stopped(context); k++) {
        theta[hessian->basis_slot[k]] = 1;
        cr_multiply(&problem->vectors, theta, 0, rhs);
        theta[hessian->basis_slot[k]] = 0;
        for (int j = 0; j < problem->variables; j++) rhs[j] = -rhs[j];
        cr_solve_equality_kkt(&hessian->equality, context, response);
        cr_copy(hessian->width, response.v, hessian->basis + (size_t)hessian->width * k);
    }
    hessian->has_basis = !cr_is_stopped(context);
}

static void cr_compute_ahead(cr_dual_hessian *hessian, const cr_context *context) {
    if (context->problem->matrix_slots && hessian->age < CR_SETTLED_AGE) return;
    cr_real solves = context->call->settings->precompute_budget / cr_solve_flops(context->kkt);
    if (hessian->eager && !hessian->complete && (cr_real)context->problem->sets.rows <= solves)
        cr_compute_every_column(hessian, context);
    /* The basis saves a solve every time, so it is worth twice as much. */
    int wants_basis = hessian->basis_size && !hessian->has_basis && !hessian->equality.proximal;
    if (wants_basis && (cr_real)hessian->basis_size <= 2 * solves)
        cr_compute_basis(hessian, context);
}

CR_FUNCTION void cr_solve_unconstrained(cr_dual_hessian *hessian, const cr_context *context) {
    const cr_problem *problem = context->problem;
    if (hessian->equality.proximal)
        cr_copy(problem->variables, context->point.z, hessian->equality.centre);
    cr_compute_ahead(hessian, context);
    if (!hessian->has_basis || problem->origin.moved) {
        cr_solve_for_held(hessian, context, 0);
        return;
    }
    int count = 0;
    for (int k = 0; k < hessian->basis_size; k++) {
        cr_real value = problem->theta[hessian->basis_slot[k]];
        if (value == 0) continue;
        hessian->listed[count] = k;
        hessian->factors[count++] = value;
    }
    cr_zero(hessian->width, hessian->unconstrained);
    cr_add_columns(hessian->width, hessian->basis, (size_t)hessian->width, count, hessian->listed,
                   hessian->factors, hessian->unconstrained);
    hessian->whole = cr_has_wide_columns(hessian, problem);
}

CR_FUNCTION void cr_combine(const cr_dual_hessian *hessian, int from, int to, int count,
                            const int *slot, const cr_real *multiplier, cr_real *out) {
    cr_copy(to - from, hessian->unconstrained + from, out + from);
    if (count)
        cr_add_columns(to - from, hessian->columns + from, (size_t)hessian->width, count, slot,
                       multiplier, out + from);
}

/* Entries [from, to) of the response to y, if the kept columns are cheaper than a solve. */
static int cr_combine_nonzeros(cr_dual_hessian *hessian, const cr_context *context,
                               const cr_real *y, int from, int to, cr_real *out) {
    int count = 0, m = context->problem->sets.rows;
    for (int i = 0; i < m; i++) {
        if (y[i] == 0) continue;
        if (hessian->slot[i] < 0) return 0;
        hessian->listed[count] = hessian->slot[i];
        hessian->factors[count++] = y[i];
    }
    if (to > hessian->width && (count || !hessian->whole)) return 0;
    if (2 * (cr_real)count * (cr_real)(to - from) > cr_solve_flops(context->kkt)) return 0;
    cr_combine(hessian, from, to, count, hessian->listed, hessian->factors, out);
    return 1;
}

CR_FUNCTION void cr_rows_at(cr_dual_hessian *hessian, const cr_context *context, const cr_real *y,
                            cr_real *v) {
    int m = context->problem->sets.rows;
    if (cr_combine_nonzeros(hessian, context, y, 0, m, v)) return;
    cr_minimise_lagrangian(&hessian->equality, context, y, cr_response_point(hessian, context));
    cr_copy(m, hessian->response, v);
}

CR_FUNCTION void cr_complete_point(cr_dual_hessian *hessian, const cr_context *context) {
    const cr_point point = context->point;
    int from = context->problem->sets.rows, to = from + cr_unknowns(context->problem);
    if (!cr_combine_nonzeros(hessian, context, point.y, from, to, point.v))
        cr_minimise_lagrangian(&hessian->equality, context, point.y, point);
}

CR_FUNCTION void cr_hold_multipliers(cr_dual_hessian *hessian, const cr_context *context,
                                     const cr_real *held) {
    if (cr_combine_nonzeros(hessian, context, held, 0, hessian->width, hessian->response)) {
        cr_copy(hessian->width, hessian->response, hessian->unconstrained);
        hessian->whole = hessian->whole && cr_has_wide_columns(hessian, context->problem);
    } else {
        cr_solve_for_held(hessian, context, held);
    }
}

CR_FUNCTION void cr_hold_more(cr_dual_hessian *hessian, const cr_problem *problem, int row,
                              cr_real change) {
    cr_axpy(hessian->width, change, cr_column(hessian, hessian->slot[row]), hessian->unconstrained);
    hessian->whole = hessian->whole && cr_has_wide_columns(hessian, problem);
}

CR_FUNCTION void cr_recentre(cr_dual_hessian *hessian, const cr_context *context,
                             const cr_real *held) {
    const cr_problem *problem = context->problem;
    const cr_real *y = context->point.y;
    int m = problem->sets.rows, all_kept = 1;
    cr_copy(problem->variables, context->point.z, hessian->equality.centre);
    for (int i = 0; i < m; i++)
        if (y[i] != (held ? held[i] : 0) && hessian->slot[i] < 0) all_kept = 0;

    cr_solve_for_held(hessian, context, all_kept ? y : held);
    for (int i = 0; all_kept && i < m; i++) {
        cr_real moving = y[i] - (held ? held[i] : 0);
        if (moving != 0) cr_hold_more(hessian, problem, i, -moving);
    }
}
