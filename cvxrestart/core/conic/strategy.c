/* Which method runs when. Each returns CR_RUNNING if it has no verdict, and the next takes over. */

/* The work of an interior-point solve: what the quicker methods must beat. */
static inline cr_real cr_fallback_flops(const cr_conic *solver) {
    return 12 * (solver->kkt.pattern.factor_flops + 10 * cr_solve_flops(solver));
}

static inline int cr_should_go_on(const cr_conic *solver, const cr_call *call) {
    return cr_may_go_on(call) && !cr_wants_centring(solver);
}

/* Take the best point so far, if it passes. */
CR_FUNCTION cr_status cr_settle(cr_conic *solver, const cr_call *call) {
    if (solver->best_score >= CR_HUGE) return CR_RUNNING;
    cr_copy(cr_point_size(solver), solver->best, solver->point);
    return cr_assess(solver, call) <= 1 ? CR_OPTIMAL : CR_RUNNING;
}

/* Sharpen a point that has passed. It is kept unless the polish converges. */
CR_FUNCTION cr_status cr_sharpen(cr_conic *solver, int plain, const cr_call *call) {
    int phase = call->info->phase;
    cr_copy(cr_point_size(solver), solver->point, solver->best);
    solver->best_score = 0;
    cr_status status = cr_polish(solver, plain, cr_cones(&solver->sets) ? 8 : 4, call);
    if (status != CR_OPTIMAL || phase == CR_PHASE_INTERIOR) call->info->phase = phase;
    return status == CR_OPTIMAL ? status : cr_settle(solver, call);
}

/* The interior-point method, with a ray of descent confirmed by a feasible point. */
CR_FUNCTION cr_status cr_decide(cr_conic *solver, const cr_call *call) {
    cr_status status = cr_run_interior(solver, 0, call);
    if (status == CR_RUNNING && cr_certify_inconsistent(solver, call)) return CR_INFEASIBLE;
    if (status != CR_UNBOUNDED) return status;
    status = cr_run_interior(solver, 1, call);
    return status == CR_OPTIMAL ? CR_UNBOUNDED : status;
}

CR_FUNCTION cr_status cr_decide_and_polish(cr_conic *solver, const cr_call *call) {
    cr_status status = cr_decide(solver, call);
    if (status == CR_RUNNING) status = cr_settle(solver, call);
    if (status == CR_OPTIMAL) return cr_sharpen(solver, 0, call);
    if (status != CR_RUNNING || solver->best_score >= CR_HUGE || cr_wants_centring(solver))
        return status;
    return cr_polish(solver, 0, 50, call);
}

/* No scale suits every problem, so the other kind gets a turn too. */
CR_FUNCTION cr_status cr_rescue(cr_conic *solver, const cr_call *call) {
    cr_status status = cr_decide_and_polish(solver, call);
    if (status == CR_RUNNING) status = cr_settle(solver, call);
    if (status != CR_RUNNING || !cr_should_go_on(solver, call)) return status;
    cr_scale_by_constraints(solver);
    status = cr_decide_and_polish(solver, call);
    if (status == CR_RUNNING && !cr_cones(&solver->sets)) status = cr_pin(solver, 50, call);
    return status == CR_RUNNING ? cr_settle(solver, call) : status;
}

/* Without the polish, the interior-point method is asked only whether an answer exists. */
CR_FUNCTION cr_status cr_ask_if_solvable(cr_conic *solver, const cr_call *call) {
    cr_real score = solver->best_score;
    int iterations = call->info->iterations;
    cr_copy(cr_point_size(solver), solver->point, solver->best);
    solver->best_score = 0;
    cr_status status = cr_decide(solver, call);
    if (status == CR_INFEASIBLE || status == CR_UNBOUNDED) return status;
    cr_copy(cr_point_size(solver), solver->best, solver->point);
    solver->best_score = score < CR_HUGE ? CR_HUGE / 2 : score;
    call->info->iterations = iterations;
    return CR_RUNNING;
}

/* Run the first-order method of the backend for at most `more` iterations. */
CR_FUNCTION cr_status cr_iterate(cr_conic *solver, int more, const cr_call *call) {
    int limit = cr_allowance(call, more);
#if CR_WITH_ADMM
    if (call->info->backend != CR_FISTA) return cr_run_admm(solver, limit, call);
#endif
#if CR_WITH_EVERY_METHOD
    if (call->settings->published) return cr_thesis_fista(solver, limit, call);
#endif
    return CR_WITH_DUAL_FISTA ? cr_dual_fista(solver, limit, call) : CR_FAILED;
}

CR_FUNCTION cr_status cr_iterate_alone(cr_conic *solver, const cr_call *call) {
    /* The question interrupts the run, so a published method is left alone for longer. */
    cr_status status = cr_iterate(solver, call->settings->published ? 20000 : 3000, call);
    if (status == CR_RUNNING && cr_should_go_on(solver, call))
        status = cr_ask_if_solvable(solver, call);
    /* A second run is for the extended ADMM, after its safeguard has stepped in. */
    for (int run = 0; run < 2 && status == CR_RUNNING && cr_should_go_on(solver, call); run++)
        status = cr_iterate(solver, call->settings->max_iter, call);
    return status;
}

/* Bursts of the first-order method, each followed by an attempt to finish exactly. */
CR_FUNCTION cr_status cr_iterate_and_polish(cr_conic *solver, int plain, const cr_call *call) {
    int automatic = call->settings->backend == CR_AUTO;
    for (int burst = 25; burst <= (automatic ? 25 : 400) && cr_should_go_on(solver, call);
         burst *= 4) {
        cr_status status = cr_iterate(solver, burst, call);
        if (status == CR_OPTIMAL) return cr_sharpen(solver, plain, call);
        if (!cr_should_go_on(solver, call)) break;
        cr_copy(cr_point_size(solver), solver->point, solver->resumed);
        status = cr_polish(solver, plain, automatic ? 15 : 8, call);
        if (status != CR_RUNNING) return status;
        cr_copy(cr_point_size(solver), solver->resumed, solver->point);
    }
    return CR_RUNNING;
}

/* The unconstrained solution and the last active set come first: they are often the answer. */
CR_FUNCTION cr_status cr_try_last_answer(cr_conic *solver, const cr_call *call) {
    if (!cr_cones(&solver->sets)) return cr_active_set(solver, cr_fallback_flops(solver), call);
    if (solver->proximal) return solver->memory.count ? cr_polish(solver, 0, 20, call) : CR_RUNNING;
    cr_violations(&solver->sets, solver->gram.unconstrained, solver->work);
    if (cr_norm_inf(solver->sets.rows, solver->work) == 0)
        cr_zero(solver->sets.rows, cr_y(solver, solver->point));
    if (cr_norm_inf(solver->sets.rows, cr_y(solver, solver->point)) == 0)
        cr_copy(solver->sets.rows, solver->gram.unconstrained, solver->point);
    return cr_polish(solver, 1, solver->gram.complete ? 60 : 20, call);
}

/* As published, those of the thesis's Table 5.6. */
static inline cr_real cr_default_penalty(const cr_conic *solver, const cr_settings *settings) {
    return !settings->published ? 1 : solver->deviations ? 2 : 15;
}

/* Scale and factor as far as the backend needs. Returns 0 if the host stopped it. */
CR_FUNCTION int cr_prepare(cr_conic *solver, int dual, int fresh, const cr_call *call) {
    if (solver->scaled < (fresh ? CR_SCALE_FRESH : CR_SCALE_STALE)) cr_equilibrate(solver);
    int sampling = solver->default_backend == CR_FISTA && !call->settings->published;
    if ((dual || sampling) && !cr_ensure_plain(solver, call)) return 0;
    if (!dual) return 1;
    if (solver->proximal) cr_copy(solver->variables, cr_z(solver, solver->point), solver->centre);
    cr_solve_unconstrained(solver, call);
    return !call->monitor->stopped;
}

CR_FUNCTION cr_status cr_run_methods(cr_conic *solver, const cr_call *call) {
    const cr_settings *settings = call->settings;
    cr_status status = CR_RUNNING;
    int dual = CR_WITH_DUAL_FISTA && call->info->backend == CR_FISTA && !settings->published;
    int quick = settings->polish && settings->backend == CR_AUTO;
    int warm = solver->memory.available && settings->warm_start;
    int fresh = !(quick && warm) || solver->memory.direct;
    if (solver->penalty == 0 || settings->rho > 0)
        solver->penalty = settings->rho > 0 ? settings->rho : cr_default_penalty(solver, settings);
    solver->diverged = 0;
    if (!cr_prepare(solver, dual, fresh, call)) return CR_RUNNING;
    if (!CR_WITH_POLISH || !settings->polish) return cr_iterate_alone(solver, call);
    if (quick && warm && cr_expects_rescue(&solver->memory)) return cr_rescue(solver, call);
    if (quick && dual) status = cr_try_last_answer(solver, call);
    else if (quick && warm) status = cr_polish(solver, 0, 8, call);
    if (status == CR_RUNNING && cr_should_go_on(solver, call)) {
        if (solver->scaled == CR_SCALE_STALE && !cr_prepare(solver, dual, 1, call)) return status;
        /* On a shifted factor FISTA is too slow to be worth a burst, unless it was asked for. */
        if (!(quick && dual && cr_plain_system(solver).shift))
            status = cr_iterate_and_polish(solver, dual && !solver->proximal, call);
    }
    int stuck = status == CR_RUNNING && cr_should_go_on(solver, call);
    if (stuck) status = cr_rescue(solver, call);
    if (quick) cr_note_rescue(&solver->memory, stuck && status == CR_OPTIMAL);
    return status;
}

/* A move gains about as many digits as a method reaches, so a few cover any origin. */
#define CR_MOST_MOVES 3

CR_FUNCTION void cr_centre_on_point(cr_conic *solver, const cr_call *call) {
    solver->origin.length = cr_test_point(solver, 0, call).length;
    cr_move_origin(solver);
}

/* Run the methods, and again about the best point if that is far away or they all fail. The
 * latter is iterative refinement: what is left to find is small, and so is its rounding. */
CR_FUNCTION cr_status cr_run_centred(cr_conic *solver, const cr_call *call) {
    cr_origin *origin = &solver->origin;
    origin->moves_left = call->settings->published ? 0 : CR_MOST_MOVES;
    if (cr_wants_centring(solver)) cr_centre_on_point(solver, call);
    cr_status status = cr_run_methods(solver, call);
    while (status == CR_RUNNING && origin->moves_left > 0 && cr_may_go_on(call)) {
        if (solver->best_score >= CR_HUGE) break;
        origin->moves_left = origin->far ? origin->moves_left - 1 : 0;
        solver->kkt.thorough = !origin->moves_left;
        cr_copy(cr_point_size(solver), solver->best, solver->point);
        cr_centre_on_point(solver, call);
        cr_copy(cr_point_size(solver), solver->point, solver->best);
        status = cr_run_methods(solver, call);
    }
    solver->kkt.thorough = 0;
    return status;
}
