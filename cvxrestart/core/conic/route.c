/* The conic route: parameters in, one solve, canonical variables and multipliers out. */
#include "conic.h"

#include "sets.c"

#include "multipliers.c"
#include "scaling.c"
#include "slacks.c"

#include "kkt.c"
#include "residuals.c"

#include "certificates.c"
#include "plain.c"

#include "gram.c"

#include "active_set.c"
#if CR_WITH_ADMM
#include "admm.c"
#endif
#include "barrier.c"
#include "dual_fista.c"
#include "interior.c"
#include "memory.c"
#include "newton.c"
#include "pinning.c"
#if CR_WITH_EVERY_METHOD
#include "thesis_fista.c"
#endif

#include "strategy.c"

/* Bring the data up to date with theta. Returns whether it changed. */
CR_FUNCTION int cr_load_problem(cr_conic *solver, const cr_real *theta) {
    size_t bytes = (size_t)solver->slots * sizeof(cr_real);
    int reshaped = !solver->loaded;
    if (solver->loaded && !memcmp(theta, solver->theta, bytes)) return 0;
    for (int k = 0; k < solver->matrix_slots; k++)
        reshaped |= theta[solver->matrix_slot[k]] != solver->theta[solver->matrix_slot[k]];
    memcpy(solver->theta, theta, bytes);
    cr_multiply(&solver->vectors, theta, 0, solver->q);
    if (solver->sets.varying || !solver->loaded) cr_load_sets(&solver->sets, theta);
    if (reshaped) {
        cr_update_matrix(&solver->objective, theta);
        cr_update_matrix(&solver->constraints, theta);
        cr_update_matrix(&solver->transposed, theta);
        solver->factored = 0;
        solver->scaled = solver->scaled ? CR_SCALE_STALE : CR_SCALE_ABSENT;
        solver->cost_unit = 0;
        for (int j = 0; j < solver->variables; j++)
            solver->cost_unit = cr_max(solver->cost_unit, cr_curvature(solver, j));
    }
    return solver->loaded = 1;
}

/* Whether solver->point passes a test 1000 times looser, and no tighter than the default one. */
CR_FUNCTION int cr_is_near(cr_conic *solver, const cr_call *call) {
    cr_settings loose = *call->settings;
    cr_call lenient = {&loose, call->monitor, call->info};
    loose.eps_abs = cr_max(1000 * loose.eps_abs, CR_REAL(1e-6));
    loose.eps_rel = cr_max(1000 * loose.eps_rel, CR_REAL(1e-6));
    return cr_assess(solver, &lenient) <= 1;
}

/* No method has a verdict: return the best point, under the status that it deserves. */
CR_FUNCTION cr_status cr_give_up(cr_conic *solver, const cr_call *call) {
    int limited = !cr_may_go_on(call);
    if (solver->best_score >= CR_HUGE) cr_assess(solver, call);
    if (cr_settle(solver, call) == CR_OPTIMAL && !limited) return CR_OPTIMAL;
    if (solver->best_score >= CR_HUGE || !(limited || cr_is_near(solver, call))) return CR_FAILED;
    cr_clip_to_bounds(solver);
    cr_assess(solver, call);
    return limited ? CR_LIMIT : CR_INACCURATE;
}

CR_FUNCTION void cr_write_variables(cr_conic *solver, cr_real *x) {
    cr_real *known = cr_residual_space(solver).spare;
    cr_copy(solver->variables, cr_z(solver, solver->point), known);
    cr_copy(solver->slots, solver->theta, known + solver->variables);
    cr_multiply(&solver->recovery, known, 0, x);
    for (int k = 0; k < solver->copies; k++)
        x[solver->copy_of[k]] = cr_min(x[solver->copy_of[k]], x[solver->outputs + k]);
}

/* The memo is [copies and padding | nu | lower sides | upper sides]. */
CR_FUNCTION void cr_solve_conic(void *self, const cr_call *call, cr_real *answer) {
    cr_conic *solver = self;
    const cr_settings *settings = call->settings;
    cr_real *x = answer + solver->slots, *nu = x + CR_LANES * solver->recovery.panels;
    cr_real *sides = nu + solver->equalities;
    cr_status status = CR_INFEASIBLE;
    memset(call->info, 0, sizeof(cr_info));
    call->info->backend =
        settings->backend == CR_AUTO ? solver->default_backend : settings->backend;
    call->info->status = CR_RUNNING;
    solver->best_score = CR_HUGE;

    int moved = cr_load_problem(solver, answer);
    if (cr_find_empty_set(&solver->sets, settings, sides)) {
        cr_zero(solver->equalities, nu);
    } else {
        cr_recall(solver, moved, settings);
        status = cr_run_methods(solver, call);
        if (status == CR_RUNNING) status = cr_give_up(solver, call);
        cr_copy(solver->equalities, cr_nu(solver, solver->point), nu);
        cr_split(&solver->sets, cr_y(solver, solver->point), sides);
    }
    solver->memory.available = status <= CR_LIMIT;
    if (solver->memory.available) cr_write_variables(solver, x), cr_note_answer(solver, moved);
    else cr_zero((int)(nu - x), x), solver->memory.count = 0;
    call->info->status = status;
}
