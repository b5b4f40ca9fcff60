/* Hold the rows that are violated, release those that pull, and solve again. */
#include "primal_dual.h"

#include "../conic/optimality.h"

typedef struct cr_primal_dual cr_primal_dual;
struct cr_primal_dual {
    const cr_context *context;
    cr_system system;
    cr_real *rhs; /* its r3 on the lower sides is where each held row is held */
    cr_real *solution, *residual, *correction;
};

static void cr_primal_dual_vectors(cr_primal_dual *run, const cr_problem *problem,
                                   cr_arena *arena) {
    run->rhs = cr_take_system_vector(arena, problem);
    run->solution = cr_take_system_vector(arena, problem);
    run->residual = cr_take_system_vector(arena, problem);
    run->correction = cr_take_system_vector(arena, problem);
}

CR_FUNCTION int cr_primal_dual_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_primal_dual run;
    cr_primal_dual_vectors(&run, problem, &counter);
    return counter.used;
}

/* Guess from the point which rows to hold. Returns how many guesses changed. */
static int cr_choose_held_rows(const cr_primal_dual *run) {
    const cr_context *context = run->context;
    const cr_sets *sets = &context->problem->sets;
    const cr_real *v = context->point.v, *y = context->point.y, *scale = cr_row_scale(context);
    const cr_real *low = sets->low, *high = cr_high(sets);
    cr_real *weight = context->kkt->weights.weight;
    cr_real *held_at = run->rhs + cr_unknowns(context->problem);
    int changes = 0;
    for (int i = 0; i < sets->rows; i++) {
        int was_held = weight[i] > 0, holds;
        if (was_held) {
            holds = held_at[i] == low[i] ? y[i] < 0 : y[i] > 0;
        } else {
            held_at[i] = cr_clip(v[i], low[i], high[i]);
            holds = cr_abs(v[i] - held_at[i]) > CR_NOISE * cr_abs(held_at[i]);
        }
        if (low[i] >= high[i]) holds = 1;
        weight[i] = holds ? CR_RIGID * scale[i] * scale[i] : 0;
        changes += holds != was_held;
    }
    return changes;
}

/* Make the context's point the solution with the held rows as equalities. */
static void cr_solve_with_held_rows(const cr_primal_dual *run) {
    const cr_problem *problem = run->context->problem;
    cr_solve(&run->system, run->rhs, 0, run->solution);
    /* A held bound's multiplier is rounding times a huge weight; refinement finds the true one. */
    cr_zero(problem->sets.simple, run->solution + cr_unknowns(problem));
    for (int round = 0; round < CR_RIGID_REFINEMENTS; round++) {
        cr_system_residual(&run->system, run->rhs, run->solution, run->residual);
        cr_substitute(&run->system, run->residual, run->correction);
        cr_axpy(cr_entries(problem), 1, run->correction, run->solution);
    }
    cr_copy(cr_entries(problem), run->solution, run->context->point.z);
    cr_update_rows(problem, run->context->point);
}

CR_FUNCTION cr_status cr_run_primal_dual(const cr_context *context, int steps) {
    const cr_problem *problem = context->problem;
    cr_info *info = context->call->info;
    cr_arena arena = cr_open_arena(context->work);
    cr_primal_dual run = {.context = context, .system = cr_weighted_system(context)};
    cr_primal_dual_vectors(&run, problem, &arena);
    cr_clear_weights(&problem->sets, &context->kkt->weights);
    cr_cost_and_equalities(problem, run.rhs);
    cr_zero(CR_SIDES * problem->sets.rows, run.rhs + cr_unknowns(problem));

    cr_enter_phase(info, CR_PHASE_ACTIVE_SET);
    for (int step = 0; step < steps && cr_may_go_on(context); step++) {
        info->iterations++;
        info->polish_steps++;
        if (!cr_factor(&run.system)) break;
        cr_solve_with_held_rows(&run);
        if (cr_choose_held_rows(&run)) continue;
        return cr_assess(context).score <= 1 ? CR_OPTIMAL : CR_RUNNING;
    }
    return CR_RUNNING;
}
