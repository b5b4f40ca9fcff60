/* What the methods are likely to cost, from the structure and the last solves, so that a solve
 * seldom pays for one that fails. Costs are in flops of a dense kernel. */
#ifndef CR_FORECAST_H
#define CR_FORECAST_H

#include "dual_hessian.h"
#include "warm_start.h"

/* Where the quick methods fail solve after solve, they are tried ever more rarely. */
typedef struct {
    int streak;     /* of such failures */
    int resting;    /* solves that will go without them */
    int pivoted;    /* the active-set method gave the last answer */
    int will_pivot; /* and is expected to give this one */
} cr_record;

/* A solve by the interior-point method, which the quick methods must beat. */
static inline cr_real cr_interior_flops(const cr_kkt *kkt) {
    return CR_TYPICAL_INTERIOR_ITERATIONS *
           (kkt->pattern.factor_flops + CR_SOLVES_PER_INTERIOR_ITERATION * cr_solve_flops(kkt));
}

/* A column of the dual Hessian. */
static inline cr_real cr_column_flops(const cr_equality_kkt *equality, const cr_context *context) {
    cr_real vectors = CR_COLUMN_ENTRY_FLOPS * (cr_real)cr_entries(context->problem);
    cr_real passes = equality->exact ? 1 : CR_PASSES_WITH_REFINEMENT;
    return passes * (cr_solve_flops(context->kkt) + vectors);
}

/* A row's entering or leaving the factor of so many active ones. */
static inline cr_real cr_pivot_flops(cr_real active) { return CR_PIVOT_FLOPS * active * active; }

/* Whether pivots from the last answer are likely to beat the interior-point method. The columns
 * that they lack are an investment if the matrices stay, but only a large gain repays it. */
static inline int cr_pivots_will_pay(const cr_warm_start *start, const cr_record *record,
                                     const cr_dual_hessian *hessian, const cr_context *context) {
    int is_kept = hessian->equality.factored; /* with its columns */
    if (is_kept && record->pivoted) return 1;
    /* Each folded slack accounts for one multiplier that the factor does not hold. */
    cr_real active = cr_max((cr_real)(start->active_rows - context->problem->slacks.count), 0);
    cr_real updates = is_kept ? cr_min((cr_real)start->moved_rows, active / 3) : active / 3;
    cr_real flops = (updates + (cr_real)start->missed_rows) * cr_pivot_flops(active);
    cr_real rival = cr_interior_flops(context->kkt);
    int matrices_stay = is_kept || !context->problem->matrix_slots;
    if (matrices_stay && CR_GAIN_WORTH_COLUMNS * flops <= rival) return 1;

    int missing = -context->problem->slacks.count;
    for (int i = 0; i < context->problem->sets.rows; i++)
        missing += start->side[i] && (!is_kept || hessian->slot[i] < 0);
    flops += cr_max((cr_real)missing, 0) * cr_column_flops(&hessian->equality, context);
    return (record->pivoted ? 1 : CR_GAIN_WORTH_A_CHANGE) * flops <= rival;
}

static inline void cr_note_quick_try(cr_record *record, int succeeded) {
    if (succeeded) record->streak = 0;
    else if (record->streak < CR_LONGEST_STREAK) record->streak++;
    record->resting = succeeded ? 0 : (1 << (record->streak - 1)) - 1;
}

#endif
