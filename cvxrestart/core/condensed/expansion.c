/* The variables of a condensed problem. */
#include "expansion.h"

#include "faces.h"

/* Put z inside its bounds, and exactly on those that hold it. */
static void cr_meet_bounds(const cr_nearest *solver, const int *variable, cr_real *z) {
    const cr_sets *sets = &solver->sets;
    const cr_faces *faces = &solver->faces;
    for (int i = 0; i < sets->bounds; i++)
        z[variable[i]] = cr_clip(z[variable[i]], sets->low[i], cr_high(sets)[i]);
    for (int k = 0; k < faces->factor.size; k++)
        if (faces->set[k] < sets->bounds)
            z[variable[faces->set[k]]] = cr_bound_on_side(sets, faces->set[k], faces->side[k]);
}

CR_FUNCTION void cr_solve_and_expand(cr_nearest *solver, const cr_expansion *expansion,
                                     const cr_call *call, cr_real *answer) {
    const cr_map *variables = &expansion->variables;
    cr_real *known = expansion->known;
    cr_solve_nearest(solver, call, answer);
    if (call->info->status > CR_LIMIT) return;

    cr_copy(variables->inputs, solver->registers, expansion->registers);
    cr_apply_map(variables, expansion->registers, 0, known);
    cr_meet_bounds(solver, expansion->variable, known);
    cr_copy(solver->slots, answer, known + variables->outputs);
    cr_recover(&expansion->recovery, known, answer + solver->slots);
    if (!isfinite(cr_norm_inf(variables->outputs, known))) call->info->status = CR_FAILED;
}

CR_FUNCTION void cr_solve_condensed(void *self, const cr_call *call, cr_real *answer) {
    cr_condensed *solver = self;
    cr_solve_and_expand(&solver->nearest, &solver->expansion, call, answer);
}
