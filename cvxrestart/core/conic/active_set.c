/* The exact finish for intervals: start from a guess of the active rows and pivot to the optimum
 * (Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic
 * programs", 1983), updating a factor of the active part of the dense dual operator. */

#define CR_EXCUSED                                                                 \
    2 /* a state: violated within the tolerance, and beyond any multiplier's reach \
       */

typedef enum { CR_PIVOT_DONE, CR_PIVOT_INFEASIBLE, CR_PIVOT_GAVE_UP } cr_pivot_outcome;

typedef struct cr_pivoting cr_pivoting;
struct cr_pivoting {
    cr_conic *solver;
    const cr_call *call;
    cr_real budget; /* flops that are left before another method would have been cheaper */
    cr_real *row, *direction, *lost, *v;
    int excused;
    const cr_real *low, *high;
    const cr_real *cap, *held; /* 0 without folded slacks */
};

static inline cr_real cr_side_value(const cr_pivoting *run, int row, int side) {
    return side > 0 ? run->high[row] : run->low[row];
}

/* The sign that an active row's multiplier must have; 0 between equal bounds. */
static inline cr_real cr_required_sign(const cr_pivoting *run, int row) {
    return (cr_real)((run->low[row] < run->high[row]) * run->solver->active.state[row]);
}

static inline cr_real cr_cap(const cr_pivoting *run, int row) {
    return run->cap ? run->cap[row] : CR_HUGE;
}

/* A soft row's multiplier has crossed from one end of its range to the other. */
CR_FUNCTION void cr_saturate(cr_pivoting *run, int row) {
    cr_conic *solver = run->solver;
    cr_gram *gram = &solver->gram;
    cr_real before = run->held[row];
    cr_flip(&solver->slacks, solver->sets.rows, row);
    cr_axpy(gram->width, run->held[row] - before, cr_column(gram, gram->slot[row]),
            gram->unconstrained);
    gram->whole &= gram->width > solver->sets.rows;
}

CR_FUNCTION void cr_drop(cr_pivoting *run, int k) {
    cr_active *active = &run->solver->active;
    active->state[active->row[k]] = 0;
    active->removals++;
    cr_updated_remove(&active->factor, k, run->lost);
    for (; k < active->factor.size; k++) {
        active->row[k] = active->row[k + 1];
        active->slot[k] = active->slot[k + 1];
        active->multiplier[k] = active->multiplier[k + 1];
    }
}

/* Put the row of L that `row` would have in run->row. Returns its pivot, or 0 if it depends on the
 * active rows. */
CR_FUNCTION cr_real cr_try_row(cr_pivoting *run, int row) {
    cr_conic *solver = run->solver;
    cr_active *active = &solver->active;
    int size = active->factor.size;
    cr_real flops = 4 * (cr_real)size * (cr_real)size, scale = cr_row_scale(solver)[row];
    run->budget -= flops + (solver->gram.slot[row] < 0 ? cr_solve_flops(solver) : 0);
    cr_interrupted(run->call->monitor, run->call->info, flops);
    const cr_real *column = cr_column(&solver->gram, cr_fetch_column(solver, row, run->call));
    for (int k = 0; k < size; k++) run->lost[k] = -column[active->row[k]];
    cr_real pivot = cr_updated_eliminate(&active->factor, run->lost, -column[row], run->row);
    return pivot > 30 * CR_NOISE * cr_abs(column[row]) + CR_EPSILON / (scale * scale) ? pivot : 0;
}

CR_FUNCTION void cr_admit(cr_pivoting *run, int row, int side, cr_real pivot, cr_real multiplier) {
    cr_active *active = &run->solver->active;
    int k = active->factor.size;
    cr_updated_append(&active->factor, run->row, pivot);
    active->row[k] = row;
    active->slot[k] = run->solver->gram.slot[row];
    active->multiplier[k] = multiplier;
    active->state[row] = side;
}

static inline int cr_can_pivot(const cr_pivoting *run) {
    const cr_updated *factor = &run->solver->active.factor;
    return run->budget > 0 && factor->size < factor->capacity && !run->call->monitor->stopped;
}

/* Make the factor that of the rows where y is nonzero, by updates if those are few. */
CR_FUNCTION void cr_adopt_guess(cr_pivoting *run, const cr_real *y) {
    cr_active *active = &run->solver->active;
    int size = active->factor.size, stale = 0;
    for (int k = 0; k < size; k++) stale += y[active->row[k]] == 0;
    if (3 * stale > size || active->removals > 200) {
        for (int k = 0; k < size; k++) active->state[active->row[k]] = 0;
        active->factor.size = active->removals = 0;
    }
    for (int k = active->factor.size - 1; k >= 0; k--) {
        int row = active->row[k];
        if (y[row] == 0) cr_drop(run, k);
        else active->state[row] = y[row] > 0 ? 1 : -1;
    }
    for (int i = 0; i < run->solver->sets.rows; i += CR_LANES) {
        if (!cr_any_positive(cr_magnitude(cr_load(y + i)))) continue;
        for (int row = i; row < i + CR_LANES; row++) {
            if (y[row] == 0 || active->state[row] || !cr_can_pivot(run)) continue;
            cr_real pivot = cr_try_row(run, row);
            if (pivot > 0) cr_admit(run, row, y[row] > 0 ? 1 : -1, pivot, 0);
        }
    }
}

/* Solve for the multipliers, and drop rows until all are in their range. */
CR_FUNCTION void cr_settle_signs(cr_pivoting *run) {
    cr_conic *solver = run->solver;
    cr_active *active = &solver->active;
    for (int before = -1; before != active->factor.size;) {
        before = active->factor.size;
        for (int k = 0; k < before; k++) {
            int row = active->row[k];
            active->multiplier[k] =
                solver->gram.unconstrained[row] - cr_side_value(run, row, active->state[row]);
        }
        cr_updated_solve(&active->factor, active->multiplier);
        for (int k = before - 1; k >= 0; k--) {
            int row = active->row[k];
            cr_real size = cr_required_sign(run, row) * active->multiplier[k];
            if (!(size >= 0 && size <= cr_cap(run, row))) cr_drop(run, k);
            if (run->cap && size > run->cap[row] && run->cap[row] < CR_HUGE) cr_saturate(run, row);
        }
    }
}

/* The multipliers could grow for ever: along run->direction, with `side` on the new row. */
CR_FUNCTION cr_pivot_outcome cr_follow_ray(cr_pivoting *run, int row, int side) {
    cr_conic *solver = run->solver;
    const cr_active *active = &solver->active;
    cr_real *ray = cr_response_space(solver), *y = cr_y(solver, ray);
    cr_zero(solver->sets.rows, y);
    y[row] = (cr_real)side;
    for (int k = 0; k < active->factor.size; k++)
        y[active->row[k]] = -(cr_real)side * run->direction[k];
    cr_respond(solver, y, 0, ray, run->call);
    int certified = cr_certify_infeasible(solver, cr_nu(solver, ray), run->call->settings);
    return certified ? CR_PIVOT_INFEASIBLE : CR_PIVOT_GAVE_UP;
}

/* The first active row whose multiplier leaves its range within `step`, which it shortens; or -1.
 */
CR_FUNCTION int cr_find_blocking(const cr_pivoting *run, int row, int side, cr_real *step) {
    const cr_conic *solver = run->solver;
    const cr_active *active = &solver->active;
    const cr_real *reach = solver->gram.reach;
    /* Along a ray, a rate at the level of rounding would give a step of no meaning. */
    cr_real least = *step < CR_HUGE ? 0 : CR_ROOT_EPSILON / reach[row];
    int blocking = -1;
    for (int k = 0; k < active->factor.size; k++) {
        cr_real sign = cr_required_sign(run, active->row[k]);
        cr_real rate = sign * (cr_real)side * run->direction[k];
        cr_real room = cr_max(sign * active->multiplier[k], 0);
        if (rate < 0 && cr_cap(run, active->row[k]) < CR_HUGE)
            room = cr_max(run->cap[active->row[k]] - room, 0), rate = -rate;
        if (room < *step * rate && rate > least * reach[active->row[k]])
            *step = room / rate, blocking = k;
    }
    return blocking;
}

/* Whether a row that depends on the active ones may stay violated. If dropping one of those could
 * mend it, only rounding may. */
CR_FUNCTION int cr_is_excusable(const cr_pivoting *run, int row, cr_real violation, int mendable) {
    const cr_conic *solver = run->solver;
    cr_real length = cr_length_of_data(solver, cr_residual_space(solver).spare);
    cr_real share = mendable ? CR_AIM * CR_AIM * 10 : CR_REAL(0.5);
    return violation < cr_allowed_violation(solver, row, length, share, run->call->settings);
}

/* Raise a violated row's multiplier until the row holds, dropping those that reach zero. */
CR_FUNCTION cr_pivot_outcome cr_enforce(cr_pivoting *run, int row, int side, cr_real violation) {
    cr_active *active = &run->solver->active;
    cr_real raised = 0;
    while (cr_can_pivot(run) && cr_may_go_on(run->call)) {
        run->call->info->iterations++;
        cr_real pivot = cr_try_row(run, row), step = pivot > 0 ? violation / pivot : CR_HUGE;
        cr_copy(active->factor.size, run->row, run->direction);
        cr_updated_backward(&active->factor, run->direction);
        int blocking = cr_find_blocking(run, row, side, &step);
        int capped = cr_cap(run, row) < CR_HUGE && run->cap[row] - raised <= step;
        if (capped) step = run->cap[row] - raised, blocking = -1;
        if (pivot == 0 && raised == 0 && cr_is_excusable(run, row, violation, blocking >= 0)) {
            active->state[row] = run->excused = CR_EXCUSED;
            return CR_PIVOT_DONE;
        }
        if (pivot == 0 && blocking < 0 && !capped) return cr_follow_ray(run, row, side);
        cr_axpy(active->factor.size, -step * (cr_real)side, run->direction, active->multiplier);
        raised += step;
        if (blocking < 0) {
            if (capped) cr_saturate(run, row);
            else cr_admit(run, row, side, pivot, raised * (cr_real)side);
            return CR_PIVOT_DONE;
        }
        violation -= step * pivot;
        int leaving = active->row[blocking];
        int rose = (cr_real)side * cr_required_sign(run, leaving) * run->direction[blocking] < 0;
        cr_drop(run, blocking);
        if (rose) cr_saturate(run, leaving);
    }
    return CR_PIVOT_GAVE_UP;
}

/* The signed excess of a row over its interval, or 0 if that is only rounding. */
static inline cr_real cr_row_excess(const cr_pivoting *run, int row, cr_real value) {
    cr_real excess = value - cr_clip(value, run->low[row], run->high[row]);
    cr_real noise = CR_NOISE * (cr_abs(value) + cr_abs(run->solver->gram.unconstrained[row]));
    return cr_abs(excess) > noise ? excess : 0;
}

/* List the violated rows, with their violations in the dual metric in `score`. */
CR_FUNCTION int cr_find_violated(cr_pivoting *run, cr_real *score) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    int count = 0;
    for (int i = 0; i < sets->rows; i += CR_LANES) {
        cr_quad at = cr_load(run->v + i), below = cr_sub(cr_load(run->low + i), at);
        if (!cr_any_positive(cr_larger(below, cr_sub(at, cr_load(run->high + i))))) continue;
        for (int row = i; row < i + CR_LANES; row++) {
            cr_real excess = solver->active.state[row] ? 0 : cr_row_excess(run, row, run->v[row]);
            solver->active.candidates[count] = row;
            score[count] = cr_abs(excess) * solver->gram.reach[row];
            count += excess != 0;
        }
    }
    return count;
}

/* One row of v, for the multipliers as they are now. */
CR_FUNCTION cr_real cr_current_value(const cr_conic *solver, int row) {
    const cr_active *active = &solver->active;
    const cr_gram *gram = &solver->gram;
    cr_real even = gram->unconstrained[row], odd = 0;
    int own = gram->slot[row];
    for (int k = 0; k < active->factor.size; k++) {
        cr_real entry =
            own >= 0 ? cr_column(gram, own)[active->row[k]] : cr_column(gram, active->slot[k])[row];
        cr_real sum = even + entry * active->multiplier[k];
        even = odd, odd = sum;
    }
    return even + odd;
}

/* Enforce the worst of the listed rows. Pricing all rows again costs more than a pivot, so the list
 * serves for several, as long as its scores prove roughly right. */
CR_FUNCTION cr_pivot_outcome cr_enforce_worst(cr_pivoting *run, int count, cr_real *score) {
    cr_conic *solver = run->solver;
    int *candidates = solver->active.candidates, patience = 2 + solver->sets.rows / 64;
    for (int first = 1; count > 0 && patience > 0; first = 0) {
        int best = 0;
        for (int k = 1; k < count; k++) best = score[k] > score[best] ? k : best;
        int row = candidates[best];
        cr_real excess =
            cr_row_excess(run, row, first ? run->v[row] : cr_current_value(solver, row));
        if (cr_abs(excess) * solver->gram.reach[row] < score[best] / 2) {
            patience--;
        } else {
            cr_pivot_outcome outcome = cr_enforce(run, row, excess > 0 ? 1 : -1, cr_abs(excess));
            if (outcome != CR_PIVOT_DONE) return outcome;
        }
        count--;
        candidates[best] = candidates[count], score[best] = score[count];
    }
    return CR_PIVOT_DONE;
}

CR_FUNCTION cr_pivot_outcome cr_pivot(cr_pivoting *run) {
    cr_conic *solver = run->solver;
    cr_active *active = &solver->active;
    int m = solver->sets.rows;
    cr_settle_signs(run);
    for (;;) {
        int size = active->factor.size;
        cr_real flops = 2 * (cr_real)m * (cr_real)(size + 4);
        cr_combine(&solver->gram, 0, m, size, active->slot, active->multiplier, run->v);
        int count = cr_find_violated(run, active->work);
        if (!count) return CR_PIVOT_DONE;
        run->budget -= flops;
        cr_interrupted(run->call->monitor, run->call->info, flops);
        cr_pivot_outcome outcome = cr_enforce_worst(run, count, active->work);
        if (outcome != CR_PIVOT_DONE) return outcome;
    }
}

CR_FUNCTION void cr_write_multipliers(const cr_pivoting *run, cr_real *y) {
    const cr_active *active = &run->solver->active;
    if (run->held) cr_copy(run->solver->sets.rows, run->held, y);
    else cr_zero(run->solver->sets.rows, y);
    for (int k = 0; k < active->factor.size; k++) y[active->row[k]] += active->multiplier[k];
}

/* Turn the multipliers into solver->point, with the active bounds exactly met. */
CR_FUNCTION void cr_compose(cr_pivoting *run) {
    cr_conic *solver = run->solver;
    const cr_active *active = &solver->active;
    const cr_sets *sets = &solver->sets;
    cr_real *y = cr_y(solver, solver->point), *z = cr_z(solver, solver->point);
    int size = active->factor.size, m = sets->rows;
    cr_write_multipliers(run, y);
    if (solver->gram.whole && (solver->gram.width > m || !size))
        cr_combine(&solver->gram, m, m + cr_unknowns(solver), size, active->slot,
                   active->multiplier, solver->point);
    else cr_respond(solver, y, 1, solver->point, run->call);
    for (int k = 0; k < size; k++) {
        int row = active->row[k];
        if (row < sets->bounds)
            z[sets->variable[row]] = cr_side_value(run, row, active->state[row]);
    }
    if (!run->held) return;
    for (int k = 0; k < solver->slacks.count; k++) z[solver->slacks.variable[k]] = 0;
    cr_update_rows(solver, solver->point);
    cr_unfold_slacks(solver, solver->point);
}

/* Along a nearly level edge, proximal steps pass the test long before they reach its end. */
CR_FUNCTION int cr_is_drifting(const cr_conic *solver) {
    const cr_real *z = cr_z(solver, solver->point);
    cr_real moved = 0, size = 0;
    for (int j = 0; j < solver->variables; j++) {
        if (solver->shift[j] * cr_sqrt(CR_TINY) > CR_REAL(0.5)) continue; /* a folded slack */
        moved = cr_max(moved, cr_abs(z[j] - solver->centre[j]) / solver->scale[j]);
        size = cr_max(size, cr_abs(z[j]) / solver->scale[j]);
    }
    return moved > 100 * CR_ROOT_EPSILON * size;
}

/* Finish from the signs of the point's y. gram.unconstrained must be today's. */
CR_FUNCTION cr_status cr_active_set(cr_conic *solver, cr_real budget, const cr_call *call) {
    cr_real *work = solver->work, score = CR_HUGE;
    int capacity = solver->active.factor.capacity, *state = solver->active.state;
    cr_real *y = cr_y(solver, solver->point);
    cr_pivoting run = {.solver = solver, .call = call, .budget = budget, .low = solver->sets.low};
    run.row = cr_take(&work, capacity), run.direction = cr_take(&work, capacity);
    run.lost = cr_take(&work, capacity), run.v = work;
    if (cr_folded_slacks(solver)) {
        run.low = solver->slacks.sides, run.cap = solver->slacks.cap,
        run.held = solver->slacks.held;
        if (cr_fold_slacks(solver, y)) cr_rebase(solver, run.held, call);
    }
    run.high = run.low + solver->sets.rows;
    cr_pivot_outcome outcome = CR_PIVOT_DONE;
    call->info->phase = CR_PHASE_ACTIVE_SET;
    call->info->iterations++;
    cr_adopt_guess(&run, y);
    for (int round = 0; round < 12; round++) {
        cr_real before = score;
        outcome = cr_pivot(&run);
        for (int i = 0; run.excused && i < solver->sets.rows; i++)
            state[i] *= state[i] != CR_EXCUSED;
        if (outcome == CR_PIVOT_INFEASIBLE) return CR_INFEASIBLE;
        cr_compose(&run);
        score = cr_assess(solver, call);
        if (score > CR_AIM && solver->proximal && cr_is_drifting(solver)) score = CR_HUGE;
        int stalled = !(score < before / 2) && (!solver->proximal || score <= 1);
        if (score <= CR_AIM || outcome != CR_PIVOT_DONE || stalled || !cr_may_go_on(call)) break;
        call->info->iterations++;
        cr_write_multipliers(&run, y);
        cr_recentre(solver, run.held, call);
    }
    if (!solver->active.factor.size && !run.held) call->info->phase = CR_PHASE_UNCONSTRAINED;
    return score <= 1 && outcome == CR_PIVOT_DONE ? CR_OPTIMAL : CR_RUNNING;
}
