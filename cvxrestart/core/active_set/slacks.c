/* From priced slacks to capped multipliers, and back. A soft row has only a lower side, so its
 * multiplier is negative. */
#include "slacks.h"

CR_FUNCTION void cr_flip(const cr_soft_rows *soft, const cr_problem *problem, int row) {
    cr_real *low = soft->sides + row, *high = low + problem->sets.rows;
    int at_cap = *high < CR_HUGE;
    if (at_cap) {
        soft->held[row] = 0;
        *low = *high;
        *high = CR_HUGE;
    } else {
        soft->held[row] = -soft->cap[row];
        *high = *low;
        *low = -CR_HUGE;
    }
}

/* Fold slack k. Returns how many of its rows are held. */
static int cr_fold_slack(const cr_soft_rows *soft, const cr_problem *problem, int k, cr_real *y) {
    const cr_slacks *slacks = &problem->slacks;
    const int *row = slacks->rows + 2 * k;
    int rows = row[1] < 0 ? 1 : 2, floor_row = slacks->floor[k], held = 0;
    cr_real cap = cr_max(problem->q[slacks->variable[k]], 0) / slacks->coefficient[k];

    /* The price that the guess paid, which need not be today's. What two opposite rows have in
     * common cancels. */
    cr_real paid = y[row[0]], common = 0;
    if (rows == 2) {
        paid += y[row[1]];
        common = cr_max(y[row[0]], y[row[1]]);
    }
    if (floor_row >= 0) {
        paid += y[floor_row] / slacks->coefficient[k];
        soft->sides[floor_row] = -CR_HUGE;
        y[floor_row] = 0;
    }

    for (int side = 0; side < rows; side++) {
        cr_real *own = y + row[side];
        soft->cap[row[side]] = cap;
        *own -= common;
        if (*own > CR_ROOT_EPSILON * paid) *own = 0;
        int pays_in_full = *own != 0 && *own <= (1 - CR_ROOT_EPSILON) * paid;
        if (!pays_in_full) continue;
        cr_flip(soft, problem, row[side]);
        *own = 0;
        held++;
    }
    return held;
}

CR_FUNCTION int cr_fold_slacks(const cr_soft_rows *soft, const cr_problem *problem, cr_real *y) {
    int m = problem->sets.rows, held = 0;
    cr_copy(2 * m, problem->sets.low, soft->sides);
    cr_zero(m, soft->held);
    for (int k = 0; k < problem->slacks.count; k++) held += cr_fold_slack(soft, problem, k, y);
    return held;
}

CR_FUNCTION void cr_unfold_slacks(const cr_soft_rows *soft, const cr_problem *problem,
                                  cr_point point) {
    const cr_slacks *slacks = &problem->slacks;
    for (int k = 0; k < slacks->count; k++) point.z[slacks->variable[k]] = 0;
    cr_update_rows(problem, point);
    for (int k = 0; k < slacks->count; k++) {
        const int *row = slacks->rows + 2 * k;
        cr_real coefficient = slacks->coefficient[k], violation = 0, unpaid = soft->cap[row[0]];
        for (int side = 0; side < 2 && row[side] >= 0; side++) {
            violation = cr_max(violation, problem->sets.low[row[side]] - point.v[row[side]]);
            unpaid += point.y[row[side]];
        }
        point.z[slacks->variable[k]] = violation / coefficient;
        if (slacks->floor[k] >= 0) {
            point.y[slacks->floor[k]] = -unpaid * coefficient;
        } else { /* an absolute value at its kink: its two rows share it, and cancel on the rest */
            point.y[row[0]] -= unpaid / 2;
            point.y[row[1]] -= unpaid / 2;
        }
    }
}
