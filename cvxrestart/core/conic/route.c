/* The conic route: parameters in, one solve, canonical variables and multipliers out. */
#include "conic.h"

#include "sets.c"

#include "multipliers.c"
#include "scaling.c"
#include "slacks.c"

#include "kkt.c"
#include "origin.c"
#include "tolerances.c"

#include "residuals.c"

#include "empty_sets.c"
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

CR_FUNCTION void cr_classify_cost(cr_conic *solver) {
    cr_real *ones = cr_residual_space(solver).spare, *can_be_priced = solver->scratch;
    for (int k = 0; k < solver->slots; k++) ones[k] = 1;
    cr_zero(cr_unknowns(solver), can_be_priced);
    cr_fold_magnitudes(&solver->vectors, ones, 0, can_be_priced);
    solver->curved = solver->priced = 0;
    for (int j = 0; j < solver->variables; j++) {
        if (cr_curvature(solver, j) > 0) solver->curved++;
        else if (can_be_priced[j] > 0) solver->priced = 1;
    }
}

/* Bring the data up to date with theta. Returns whether it changed. */
CR_FUNCTION int cr_load_problem(cr_conic *solver, const cr_real *theta) {
    size_t bytes = (size_t)solver->slots * sizeof(cr_real);
    int reshaped = !solver->loaded;
    if (solver->loaded && !memcmp(theta, solver->theta, bytes)) return 0;
    for (int k = 0; k < solver->matrix_slots; k++)
        reshaped |= theta[solver->matrix_slot[k]] != solver->theta[solver->matrix_slot[k]];
    memcpy(solver->theta, theta, bytes);
    cr_multiply(&solver->vectors, theta, 0, solver->q);
    if (solver->sets.varying || !solver->loaded || solver->origin.moved)
        cr_load_sets(&solver->sets, theta);
    if (reshaped) {
        cr_update_matrix(&solver->objective, theta);
        cr_update_matrix(&solver->constraints, theta);
        cr_update_matrix(&solver->transposed, theta);
        solver->factored = 0;
        solver->scaled = solver->scaled ? CR_SCALE_STALE : CR_SCALE_ABSENT;
        cr_classify_cost(solver);
    }
    if (solver->origin.moved) {
        cr_keep_given_data(solver);
        cr_centre_data(solver);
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
    cr_uncentre(solver, solver->point, known);
    cr_copy(solver->slots, solver->theta, known + solver->variables);
    cr_multiply(&solver->recovery, known, 0, x);
    for (int k = 0; k < solver->copies; k++)
        x[solver->copy_of[k]] = cr_min(x[solver->copy_of[k]], x[solver->outputs + k]);
}

/* The data are never smaller than the length that counts, so this errs towards solving. */
CR_FUNCTION int cr_is_plainly_empty(cr_conic *solver, const cr_settings *settings, cr_real *sides) {
    if (!solver->sets.crossed) return 0;
    if (solver->scaled == CR_SCALE_ABSENT) cr_equilibrate(solver);
    cr_real length = cr_length_of_data(solver, cr_residual_space(solver).spare);
    return cr_find_empty_set(solver, length, settings, sides);
}

/* With an answer, the problem's length is known. */
CR_FUNCTION int cr_was_empty_after_all(cr_conic *solver, cr_status status, const cr_call *call,
                                       cr_real *sides) {
    if (!solver->sets.crossed || status == CR_LIMIT || status == CR_INFEASIBLE) return 0;
    cr_real length = cr_length_of_data(solver, cr_residual_space(solver).spare);
    if (status > CR_LIMIT) length *= CR_LEAST_SHARE_OF_SIZE;
    else length = cr_max(cr_test_point(solver, 0, call).length, CR_LEAST_SHARE_OF_SIZE * length);
    return cr_find_empty_set(solver, length, call->settings, sides);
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
    if (cr_is_plainly_empty(solver, settings, sides)) {
        cr_zero(solver->equalities, nu);
    } else {
        cr_recall(solver, moved, settings);
        status = cr_run_centred(solver, call);
        if (status == CR_RUNNING) status = cr_give_up(solver, call);
        cr_copy(solver->equalities, cr_nu(solver, solver->point), nu);
        cr_split(&solver->sets, cr_y(solver, solver->point), sides);
        if (cr_was_empty_after_all(solver, status, call, sides)) {
            cr_zero(solver->equalities, nu);
            status = CR_INFEASIBLE;
        }
    }
    solver->memory.available = status <= CR_LIMIT;
    if (solver->memory.available) cr_write_variables(solver, x), cr_note_answer(solver, moved);
    else cr_zero((int)(nu - x), x), solver->memory.count = 0;
    call->info->status = status;
}
