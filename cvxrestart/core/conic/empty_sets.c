/* Judge the crossings that loading the sets has noted. */
#include "empty_sets.h"

#include "../cones/multipliers.h"
#include "tolerances.h"

/* unit[i] = the size of row i for an equilibrated length of one, or 0 if it is not known. A row of
 * zeros takes it from the variables that were fixed in it, and they from their other rows. */
static void cr_row_units(const cr_context *context, cr_real *unit) {
    const cr_problem *problem = context->problem;
    const cr_fixed *fixed = &problem->fixed;
    const cr_real *scale = context->scaling->measure;
    int count = CR_LANES * fixed->columns.panels;
    for (int i = 0; i < problem->sets.rows; i++)
        unit[i] = cr_is_zero_row(&problem->sets, i) ? 0 : 1 / cr_of_rows(problem, scale)[i];
    if (!count) return;
    cr_zero(count, fixed->scale);
    cr_fold_magnitudes(&fixed->columns, scale + problem->variables, 1, fixed->scale);
    for (int j = 0; j < count; j++) fixed->scale[j] = fixed->scale[j] > 0 ? 1 / fixed->scale[j] : 0;
    cr_fold_magnitudes(&fixed->rows, fixed->scale, 1, unit);
}

CR_FUNCTION int cr_find_empty_set(const cr_context *context, cr_real length, cr_real *sides) {
    const cr_sets *sets = &context->problem->sets;
    int m = sets->rows;
    cr_arena arena = cr_open_arena(context->scratch);
    cr_real *units = cr_take(&arena, m), *side_terms = cr_take_zeros(&arena, 2 * m);
    cr_row_units(context, units);
    cr_fold_magnitudes(&sets->sides, context->problem->theta, 0, side_terms);
    for (int k = 0; k < cr_set_count(sets); k++) {
        cr_set set = cr_set_at(sets, k);
        int i = set.head;
        cr_real below = sets->crossing[i], above = sets->crossing[m + i];
        cr_real terms = below > 0 ? side_terms[i] : side_terms[m + i];
        cr_real unit = length * units[i];
        if (units[i] == 0) unit = CR_ZERO_ROW_SHARE * terms + CR_ZERO_ROW_LEAST_UNIT;
        /* The answer may use up the other half of the tolerance. */
        cr_real tolerance = cr_tolerance(context->call->settings, unit) / 2 + CR_ROUNDING * terms;
        if (cr_max(below, above) <= cr_min(tolerance, CR_NO_BOUND)) continue;

        cr_zero(2 * m, sides);
        sides[i] = below > 0;
        sides[m + i] = above > 0;
        if (set.ball && sets->cone_kind[set.cone] == CR_SQUARED_BALL)
            cr_unfold_multiplier(sets, set.cone, 1, sides);
        return 1;
    }
    return 0;
}
