/* Shift the last answer along the horizon, where that has been paying. */
#include "warm_start.h"

#include "../cones/multipliers.h"

static inline int cr_side_of(cr_real multiplier) { return (multiplier > 0) - (multiplier < 0); }

/* x[i] = the old x[next[i]] */
static void cr_advance(const cr_context *context, int n, const int *next, cr_real *x) {
    cr_arena arena = cr_open_arena(context->scratch);
    cr_real *old = cr_take(&arena, n);
    cr_copy(n, x, old);
    for (int i = 0; i < n; i++) x[i] = old[next[i]];
}

static void cr_advance_variables(const cr_warm_start *start, const cr_context *context) {
    const cr_problem *problem = context->problem;
    const cr_point point = context->point;
    cr_advance(context, problem->variables, start->next_variable, point.z);
    if (!problem->origin.moved) {
        cr_advance(context, problem->sets.rows, start->next_row, point.v);
        return;
    }
    /* The origin differs from stage to stage, and stays where it is. */
    const cr_real *origin = problem->origin.z;
    for (int j = 0; j < problem->variables; j++)
        point.z[j] += origin[start->next_variable[j]] - origin[j];
    cr_update_rows(problem, point);
}

CR_FUNCTION void cr_resume(const cr_warm_start *start, const cr_context *context, int changed,
                           int multipliers_only) {
    const cr_sets *sets = &context->problem->sets;
    int shifts = changed && start->next_row && start->prefer_shift;
    if (shifts && !context->call->settings->published) {
        if (start->active_rows) cr_advance(context, sets->rows, start->next_row, context->point.y);
        if (!multipliers_only) cr_advance_variables(start, context);
    }
    /* A side that held a multiplier may be gone today. */
    if (start->active_rows && (sets->varying || cr_cones(sets)))
        cr_make_dual_feasible(sets, context->point.y);
}

/* A shift is not the better guess in a sweep of initial states, nor while a constraint holds at a
 * fixed distance ahead. So count which of the two guesses had more of today's signs right. */
CR_FUNCTION void cr_note_answer(cr_warm_start *start, const cr_context *context, int changed) {
    const cr_real *y = context->point.y;
    int m = context->problem->sets.rows, *side = start->side;
    if (start->available && changed) {
        int kept = 0, shifted = 0, shifts = start->next_row && start->active_rows;
        for (int i = 0; i < m; i++) kept += cr_side_of(y[i]) == side[i];
        for (int i = 0; shifts && i < m; i++)
            shifted += cr_side_of(y[i]) == side[start->next_row[i]];
        if (shifts && shifted != kept) start->prefer_shift = shifted > kept;
        start->moved_rows = m - kept;
        start->missed_rows = m - (shifted > kept ? shifted : kept);
    }
    int count = 0;
    for (int i = 0; i < m; i++) {
        side[i] = cr_side_of(y[i]);
        count += side[i] != 0;
    }
    start->active_rows = count;
    if (!start->available) start->moved_rows = start->missed_rows = count / CR_CHANGING_ONE_IN;
    start->available = 1;
}
