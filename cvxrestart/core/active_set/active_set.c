/* The dual active-set method. Its multipliers are always dual feasible and make the active rows
 * hold; each pivot raises that of a violated row. docs/algorithms.md derives the step. */
#include "active_set.h"

#include "../conic/certificates.h"
#include "../conic/forecast.h"
#include "../conic/optimality.h"
#include "../conic/tolerances.h"

typedef enum { CR_PIVOT_DONE, CR_PIVOT_INFEASIBLE, CR_PIVOT_GAVE_UP } cr_pivot_outcome;

typedef struct cr_pivoting cr_pivoting;
struct cr_pivoting {
    cr_active_set *active;
    cr_dual_hessian *hessian;
    const cr_context *context;
    const cr_soft_rows *soft; /* null without folded slacks */
    const cr_real *low, *high;
    int rows;
    cr_real limit;  /* the flops for which another method would start afresh and finish */
    cr_real budget; /* flops that are left */
    cr_real column_flops;
    int has_excused;

    /* In the order of the factor: */
    cr_real *multiplier;
    cr_real *eliminated; /* the row of L that the entering row would have */
    cr_real *direction;  /* how fast each multiplier falls as the entering one rises */
    cr_real *update;     /* for the factor's own use */
    /* By row of C, and by candidate: */
    cr_real *v;
    cr_real *score;
};

static inline void cr_pivoting_vectors(cr_pivoting *run, int capacity, const cr_problem *problem,
                                       cr_arena *arena) {
    run->multiplier = cr_take(arena, capacity);
    run->eliminated = cr_take(arena, capacity);
    run->direction = cr_take(arena, capacity);
    run->update = cr_take(arena, capacity);
    run->v = cr_take(arena, problem->sets.rows);
    run->score = cr_take(arena, problem->sets.rows);
}

CR_FUNCTION int cr_active_set_workspace(const cr_active_set *active, const cr_problem *problem) {
    cr_arena counter = {0};
    cr_pivoting run;
    cr_pivoting_vectors(&run, active->factor.capacity, problem, &counter);
    return counter.used;
}

CR_FUNCTION void cr_forget_active_set(cr_active_set *active) {
    for (int k = 0; k < active->factor.size; k++) active->side[active->row[k]] = 0;
    active->factor.size = 0;
    active->removals = 0;
}

static inline cr_real cr_side_value(const cr_pivoting *run, int row, int side) {
    return side > 0 ? run->high[row] : run->low[row];
}

/* The sign that an active row's multiplier must have; 0 between equal bounds. */
static inline cr_real cr_required_sign(const cr_pivoting *run, int row) {
    return run->low[row] < run->high[row] ? (cr_real)run->active->side[row] : 0;
}

static inline cr_real cr_cap(const cr_pivoting *run, int row) {
    return run->soft ? run->soft->cap[row] : CR_HUGE;
}

static inline void cr_spend_on_pivots(cr_pivoting *run, cr_real flops) {
    run->budget -= flops;
    cr_stopped_after(run->context, flops);
}

static inline int cr_can_pivot(const cr_pivoting *run) {
    const cr_updated *factor = &run->active->factor;
    return run->budget > 0 && factor->size < factor->capacity && !cr_is_stopped(run->context);
}

/* ---- The factor ---- */

/* Set run->eliminated for this row. Returns its pivot, or 0 if it depends on the active rows. */
static cr_real cr_try_row(cr_pivoting *run, int row) {
    const cr_active_set *active = run->active;
    int size = active->factor.size;
    if (run->hessian->slot[row] < 0) run->budget -= run->column_flops;
    cr_spend_on_pivots(run, cr_pivot_flops((cr_real)size));
    int slot = cr_fetch_column(run->hessian, run->context, row, active->side);
    const cr_real *column = cr_column(run->hessian, slot);
    for (int k = 0; k < size; k++) run->update[k] = -column[active->row[k]];
    cr_real pivot =
        cr_updated_eliminate(&active->factor, run->update, -column[row], run->eliminated);

    cr_real scale = cr_row_scale(run->context)[row];
    cr_real noise = CR_DEPENDENT_PIVOT * cr_abs(column[row]) + CR_EPSILON / (scale * scale);
    return pivot > noise ? pivot : 0;
}

/* Append the row that was tried last. */
static void cr_admit(cr_pivoting *run, int row, int side, cr_real pivot, cr_real multiplier) {
    cr_active_set *active = run->active;
    int k = active->factor.size;
    cr_updated_append(&active->factor, run->eliminated, pivot);
    active->row[k] = row;
    active->slot[k] = run->hessian->slot[row];
    active->side[row] = side;
    run->multiplier[k] = multiplier;
}

static void cr_drop(cr_pivoting *run, int position) {
    cr_active_set *active = run->active;
    active->side[active->row[position]] = 0;
    active->removals++;
    cr_updated_remove(&active->factor, position, run->update);
    for (int k = position; k < active->factor.size; k++) {
        active->row[k] = active->row[k + 1];
        active->slot[k] = active->slot[k + 1];
        run->multiplier[k] = run->multiplier[k + 1];
    }
}

/* A soft row's multiplier has crossed from one end of its range to the other. */
static void cr_saturate(cr_pivoting *run, int row) {
    cr_real before = run->soft->held[row];
    cr_flip(run->soft, run->context->problem, row);
    cr_hold_more(run->hessian, run->context->problem, row, run->soft->held[row] - before);
}

/* ---- The start ---- */

/* Make the factor that of the rows where y is nonzero, by updates if those are few. */
static void cr_adopt_guess(cr_pivoting *run, const cr_real *y) {
    cr_active_set *active = run->active;
    int stale = 0;
    for (int k = 0; k < active->factor.size; k++) stale += y[active->row[k]] == 0;
    if (CR_STALE_ONE_IN * stale > active->factor.size || active->removals > CR_MOST_REMOVALS)
        cr_forget_active_set(active);
    for (int k = active->factor.size - 1; k >= 0; k--) {
        int row = active->row[k];
        if (y[row] == 0) cr_drop(run, k);
        else active->side[row] = y[row] > 0 ? 1 : -1;
    }
    for (int first = 0; first < run->rows; first += CR_LANES) {
        if (!cr_any_positive(cr_magnitude(cr_load(y + first)))) continue;
        for (int row = first; row < first + CR_LANES; row++) {
            if (y[row] == 0 || active->side[row] || !cr_can_pivot(run)) continue;
            cr_real pivot = cr_try_row(run, row);
            if (pivot > 0) cr_admit(run, row, y[row] > 0 ? 1 : -1, pivot, 0);
        }
    }
}

/* Solve for the multipliers, and drop rows until all are in their range. */
static void cr_make_multipliers_feasible(cr_pivoting *run) {
    cr_active_set *active = run->active;
    int size;
    do {
        size = active->factor.size;
        for (int k = 0; k < size; k++) {
            int row = active->row[k];
            cr_real side = cr_side_value(run, row, active->side[row]);
            run->multiplier[k] = run->hessian->unconstrained[row] - side;
        }
        cr_updated_solve(&active->factor, run->multiplier);
        for (int k = size - 1; k >= 0; k--) {
            int row = active->row[k];
            cr_real push = cr_required_sign(run, row) * run->multiplier[k], cap = cr_cap(run, row);
            if (!(push >= 0 && push <= cap)) cr_drop(run, k);
            if (cap < CR_HUGE && push > cap) cr_saturate(run, row);
        }
    } while (active->factor.size < size);
}

/* ---- One pivot ---- */

/* The multipliers could grow for ever: along run->direction, with `side` on the entering row. */
static cr_pivot_outcome cr_follow_ray(cr_pivoting *run, int row, int side) {
    const cr_active_set *active = run->active;
    cr_point ray = cr_point_at(run->context->problem, run->hessian->response);
    cr_zero(run->rows, ray.y);
    ray.y[row] = (cr_real)side;
    for (int k = 0; k < active->factor.size; k++)
        ray.y[active->row[k]] = -(cr_real)side * run->direction[k];
    cr_respond(&run->hessian->equality, run->context, ray.y, ray);
    return cr_certify_infeasible(run->context, ray.nu) ? CR_PIVOT_INFEASIBLE : CR_PIVOT_GAVE_UP;
}

/* The ratio test: the position of the first multiplier that leaves its range within `step`, which
 * it shortens; or -1. */
static int cr_find_blocking(const cr_pivoting *run, int row, int side, cr_real *step) {
    const cr_active_set *active = run->active;
    const cr_real *reach = run->hessian->reach;
    /* Along a ray, a rate at the level of rounding would give a step of no meaning. */
    cr_real least_rate = *step < CR_HUGE ? 0 : CR_ROOT_EPSILON / reach[row];
    int blocking = -1;
    for (int k = 0; k < active->factor.size; k++) {
        int other = active->row[k];
        cr_real sign = cr_required_sign(run, other), cap = cr_cap(run, other);
        cr_real rate = sign * (cr_real)side * run->direction[k];
        cr_real room = cr_max(sign * run->multiplier[k], 0);
        if (cap < CR_HUGE && rate < 0) { /* it rises towards its cap */
            room = cr_max(cap - room, 0);
            rate = -rate;
        }
        if (room < *step * rate && rate > least_rate * reach[other]) {
            *step = room / rate;
            blocking = k;
        }
    }
    return blocking;
}

/* Whether a row that depends on the active ones may stay violated. */
static int cr_is_excusable(const cr_context *context, int row, cr_real violation, int mendable) {
    cr_real share = mendable ? CR_EXCUSABLE_SHARE_IF_MENDABLE : CR_EXCUSABLE_SHARE;
    return violation < cr_allowed_violation(context, row, cr_length_of_data(context, 0), share);
}

/* Raise a violated row's multiplier until the row holds, dropping those that reach zero. */
static cr_pivot_outcome cr_enforce(cr_pivoting *run, int row, int side, cr_real violation) {
    cr_active_set *active = run->active;
    const cr_context *context = run->context;
    cr_real raised = 0, cap = cr_cap(run, row);
    while (cr_can_pivot(run) && cr_may_go_on(context)) {
        context->call->info->iterations++;
        /* The violation falls at the rate `pivot` as the multiplier rises. */
        cr_real pivot = cr_try_row(run, row), step = pivot > 0 ? violation / pivot : CR_HUGE;
        cr_copy(active->factor.size, run->eliminated, run->direction);
        cr_updated_backward(&active->factor, run->direction);
        int blocking = cr_find_blocking(run, row, side, &step);
        int capped = cap < CR_HUGE && cap - raised <= step;
        if (capped) {
            step = cap - raised;
            blocking = -1;
        }

        if (pivot == 0 && raised == 0 && cr_is_excusable(context, row, violation, blocking >= 0)) {
            active->excused[row] = 1;
            run->has_excused = 1;
            return CR_PIVOT_DONE;
        }
        if (pivot == 0 && blocking < 0 && !capped) return cr_follow_ray(run, row, side);

        cr_axpy(active->factor.size, -step * (cr_real)side, run->direction, run->multiplier);
        raised += step;
        if (blocking < 0) { /* a full step */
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

/* ---- Pricing ---- */

/* The signed excess of a row over its interval, or 0 if that is only rounding. */
static inline cr_real cr_row_excess(const cr_pivoting *run, int row, cr_real value) {
    cr_real excess = value - cr_clip(value, run->low[row], run->high[row]);
    cr_real noise = CR_NOISE * (cr_abs(value) + cr_abs(run->hessian->unconstrained[row]));
    return cr_abs(excess) > noise ? excess : 0;
}

/* The two rows of an absolute value hold together, and rounding must not set them on each other. */
static inline int cr_is_held(const cr_pivoting *run, int row) {
    return run->active->side[row] || (run->soft && run->active->side[run->soft->mirror[row]]);
}

/* List the violated rows, scored by their violations in the dual metric. Returns how many. */
static int cr_find_violated(cr_pivoting *run) {
    cr_active_set *active = run->active;
    int count = 0;
    for (int first = 0; first < run->rows; first += CR_LANES) {
        cr_quad at = cr_load(run->v + first);
        cr_quad below = cr_sub(cr_load(run->low + first), at);
        cr_quad above = cr_sub(at, cr_load(run->high + first));
        if (!cr_any_positive(cr_larger(below, above))) continue;
        for (int row = first; row < first + CR_LANES; row++) {
            int settled = cr_is_held(run, row) || active->excused[row];
            cr_real excess = settled ? 0 : cr_row_excess(run, row, run->v[row]);
            /* Written in any case and kept if violated, which spares a branch. */
            active->candidates[count] = row;
            run->score[count] = cr_abs(excess) * run->hessian->reach[row];
            count += excess != 0;
        }
    }
    return count;
}

/* One row of v, for the multipliers as they are now. */
static cr_real cr_current_value(const cr_pivoting *run, int row) {
    const cr_active_set *active = run->active;
    const cr_dual_hessian *hessian = run->hessian;
    int own = hessian->slot[row];
    /* Two sums in turn, so that an addition need not wait for the one before. */
    cr_real sum = hessian->unconstrained[row], other_sum = 0;
    for (int k = 0; k < active->factor.size; k++) {
        /* The matrix is symmetric, and the row's own column is closer together in memory. */
        cr_real entry = own >= 0 ? cr_column(hessian, own)[active->row[k]]
                                 : cr_column(hessian, active->slot[k])[row];
        cr_real updated = sum + entry * run->multiplier[k];
        sum = other_sum;
        other_sum = updated;
    }
    return sum + other_sum;
}

/* Enforce the worst of the listed rows. Pricing all rows again costs more than a pivot, so the list
 * serves for several, as long as its scores prove roughly right. */
static cr_pivot_outcome cr_enforce_worst(cr_pivoting *run, int listed) {
    int *candidates = run->active->candidates;
    cr_real *score = run->score;
    int patience = CR_LEAST_PATIENCE + run->rows / CR_ROWS_PER_PATIENCE;
    for (int count = listed; count > 0 && patience > 0; count--) {
        int worst = 0;
        for (int k = 1; k < count; k++) worst = score[k] > score[worst] ? k : worst;
        int row = candidates[worst];
        cr_real value = count == listed ? run->v[row] : cr_current_value(run, row);
        cr_real excess = cr_is_held(run, row) ? 0 : cr_row_excess(run, row, value);
        if (cr_abs(excess) * run->hessian->reach[row] < score[worst] / 2) {
            patience--;
        } else {
            cr_pivot_outcome outcome = cr_enforce(run, row, excess > 0 ? 1 : -1, cr_abs(excess));
            if (outcome != CR_PIVOT_DONE) return outcome;
        }
        candidates[worst] = candidates[count - 1];
        score[worst] = score[count - 1];
    }
    return CR_PIVOT_DONE;
}

/* Whether so many violated rows will take more than the limit, whatever has been spent. */
static int cr_is_beyond_limit(const cr_pivoting *run, int violated) {
    cr_real pivots = (cr_real)violated / CR_ACTIVE_ONE_IN, missing = 0;
    for (int k = 0; k < violated && !run->hessian->complete; k++)
        missing += run->hessian->slot[run->active->candidates[k]] < 0;
    cr_real flops = pivots * cr_pivot_flops((cr_real)run->active->factor.size + pivots / 2);
    return flops + missing / CR_ACTIVE_ONE_IN * run->column_flops > run->limit;
}

/* Pivot until no row is violated. */
static cr_pivot_outcome cr_pivot(cr_pivoting *run) {
    cr_active_set *active = run->active;
    cr_pivot_outcome outcome = CR_PIVOT_DONE;
    cr_make_multipliers_feasible(run);
    while (outcome == CR_PIVOT_DONE) {
        int size = active->factor.size;
        cr_combine(run->hessian, 0, run->rows, size, active->slot, run->multiplier, run->v);
        int violated = cr_find_violated(run);
        if (!violated) break;
        cr_spend_on_pivots(run, CR_PRICING_FLOPS * (cr_real)run->rows * (cr_real)(size + CR_LANES));
        if (cr_is_beyond_limit(run, violated)) outcome = CR_PIVOT_GAVE_UP;
        else outcome = cr_enforce_worst(run, violated);
    }
    if (run->has_excused) memset(active->excused, 0, (size_t)run->rows * sizeof(int));
    return outcome;
}

/* ---- The answer ---- */

static void cr_write_multipliers(const cr_pivoting *run) {
    const cr_active_set *active = run->active;
    cr_real *y = run->context->point.y;
    if (run->soft) cr_copy(run->rows, run->soft->held, y);
    else cr_zero(run->rows, y);
    for (int k = 0; k < active->factor.size; k++) y[active->row[k]] += run->multiplier[k];
}

/* Turn the multipliers into the context's point, with the active bounds exactly met. */
static void cr_write_point(const cr_pivoting *run) {
    const cr_active_set *active = run->active;
    const cr_problem *problem = run->context->problem;
    const cr_point point = run->context->point;
    cr_dual_hessian *hessian = run->hessian;
    int size = active->factor.size, end = run->rows + cr_unknowns(problem);
    cr_write_multipliers(run);
    if (hessian->whole && (cr_has_wide_columns(hessian, problem) || !size))
        cr_combine(hessian, run->rows, end, size, active->slot, run->multiplier, point.v);
    else cr_minimise_lagrangian(&hessian->equality, run->context, point.y, point);
    for (int k = 0; k < size; k++) {
        int row = active->row[k];
        if (row < problem->sets.bounds)
            point.z[problem->sets.variable[row]] = cr_side_value(run, row, active->side[row]);
    }
    if (run->soft) cr_unfold_slacks(run->soft, problem, point);
}

/* Along a nearly level edge, proximal steps pass the test long before they reach its end. */
static int cr_is_drifting(const cr_equality_kkt *equality, const cr_context *context) {
    const cr_real *z = context->point.z, *scale = context->scaling->scale;
    cr_real moved = 0, size = 0;
    for (int j = 0; j < context->problem->variables; j++) {
        if (equality->shift[j] > CR_RIGID / 2) continue; /* a folded slack */
        moved = cr_max(moved, cr_abs(z[j] - equality->centre[j]) / scale[j]);
        size = cr_max(size, cr_abs(z[j]) / scale[j]);
    }
    return moved > CR_DRIFT * size;
}

/* Pivot and test. Further rounds refine the answer, or take proximal steps on a flat cost. */
static cr_status cr_pivot_in_rounds(cr_pivoting *run) {
    const cr_context *context = run->context;
    const cr_equality_kkt *equality = &run->hessian->equality;
    cr_real score = CR_HUGE;
    for (int round = 0; round < CR_ACTIVE_SET_ROUNDS; round++) {
        if (round) {
            context->call->info->iterations++;
            cr_write_multipliers(run); /* without what the slacks' other rows were given */
            cr_recentre(run->hessian, context, run->soft ? run->soft->held : 0);
        }
        cr_pivot_outcome outcome = cr_pivot(run);
        if (outcome == CR_PIVOT_INFEASIBLE) return CR_INFEASIBLE;
        cr_write_point(run);
        cr_real before = score;
        score = cr_assess(context).score;
        if (outcome == CR_PIVOT_GAVE_UP) return CR_RUNNING;
        if (score > CR_AIM && equality->proximal && cr_is_drifting(equality, context))
            score = CR_HUGE;
        int stalled = !(score < before / 2) && (!equality->proximal || score <= 1);
        if (score <= CR_AIM || stalled || !cr_may_go_on(context)) break;
    }
    return score <= 1 ? CR_OPTIMAL : CR_RUNNING;
}

CR_FUNCTION cr_status cr_run_active_set(cr_active_set *active, cr_dual_hessian *hessian,
                                        const cr_context *context, cr_real limit) {
    const cr_problem *problem = context->problem;
    cr_info *info = context->call->info;
    cr_arena arena = cr_open_arena(context->work);
    cr_pivoting run = {.active = active, .hessian = hessian, .context = context, .limit = limit};
    run.budget = CR_OVERDRAFT * limit;
    cr_pivoting_vectors(&run, active->factor.capacity, problem, &arena);
    if (cr_folded_slacks(&hessian->equality, problem)) {
        run.soft = &active->soft;
        if (cr_fold_slacks(run.soft, problem, context->point.y))
            cr_hold_multipliers(hessian, context, run.soft->held);
    }
    run.column_flops = cr_column_flops(&hessian->equality, context);
    run.rows = problem->sets.rows;
    run.low = run.soft ? run.soft->sides : problem->sets.low;
    run.high = run.low + run.rows;

    info->phase = CR_PHASE_ACTIVE_SET;
    info->iterations++;
    cr_adopt_guess(&run, context->point.y);
    cr_status status = cr_pivot_in_rounds(&run);
    int unconstrained = status != CR_INFEASIBLE && !active->factor.size && !run.soft;
    cr_enter_phase(info, unconstrained ? CR_PHASE_UNCONSTRAINED : CR_PHASE_ACTIVE_SET);
    return status;
}
