/* The dual of the dynamics as a model for the FISTA loop. A point of the loop is nu. */
#include "thesis_fista.h"

#include "../conic/optimality.h"

typedef struct cr_thesis cr_thesis;
struct cr_thesis {
    cr_equality_kkt *equality;
    const cr_context *context;
    cr_iteration *terms;
    cr_status status; /* as an interlude has left it */

    cr_real *nu;
    cr_real *slope;    /* q + G'nu */
    cr_real *rhs;      /* [zeros | Gz - b | Cz] */
    cr_real *solution; /* [z | nu] */
};

static void cr_thesis_vectors(cr_thesis *run, const cr_problem *problem, cr_arena *arena) {
    run->nu = cr_take(arena, problem->equalities);
    run->slope = cr_take(arena, problem->variables);
    run->rhs = cr_take_zeros(arena, cr_entries(problem));
    run->solution = cr_take(arena, cr_unknowns(problem));
}

CR_FUNCTION int cr_thesis_fista_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_thesis run;
    cr_thesis_vectors(&run, problem, &counter);
    return counter.used;
}

/* Give the context's point the z and y that go with nu, and set rhs. Returns the dual function. */
static cr_real cr_minimise_in_box(const cr_thesis *run, const cr_real *nu) {
    const cr_problem *problem = run->context->problem;
    const cr_sets *sets = &problem->sets;
    const cr_point point = run->context->point;
    int n = problem->variables, p = problem->equalities;
    cr_copy(p, nu, point.nu);
    cr_zero(sets->rows, point.y);
    cr_multiply(&problem->transposed, point.nu, problem->q, run->slope);
    for (int j = 0; j < n; j++) {
        cr_real curvature = cr_curvature(problem, j);
        point.z[j] = curvature > 0 ? -run->slope[j] / curvature : 0;
    }
    for (int i = 0; i < sets->bounds; i++) {
        int j = sets->variable[i];
        cr_real unbounded = point.z[j];
        point.z[j] = cr_clip(unbounded, sets->low[i], cr_high(sets)[i]);
        point.y[i] = cr_curvature(problem, j) * (unbounded - point.z[j]);
    }
    cr_multiply(&problem->constraints, point.z, 0, run->rhs + n);
    cr_axpy(p, -1, cr_b(problem), run->rhs + n);

    cr_real value = -cr_dot(p, nu, cr_b(problem));
    for (int j = 0; j < n; j++)
        value += point.z[j] * (run->slope[j] + cr_curvature(problem, j) * point.z[j] / 2);
    return value;
}

/* With r1 = 0, the multipliers that the equality KKT system gives are -inverse(W) r2. */
static void cr_thesis_step(void *self, const cr_real *point, cr_real *next, cr_real *mapping) {
    const cr_thesis *run = self;
    int n = run->context->problem->variables, p = run->context->problem->equalities;
    cr_system system = cr_equality_system(run->equality, run->context);
    cr_minimise_in_box(run, point);
    cr_solve(&system, run->rhs, run->equality->exact ? 0 : CR_REFINEMENTS, run->solution);
    for (int i = 0; i < p; i++) {
        next[i] = point[i] - run->solution[n + i];
        mapping[i] = -run->rhs[n + i];
    }
}

static cr_real cr_thesis_objective(void *self, const cr_real *point) {
    return -cr_minimise_in_box(self, point);
}

static int cr_thesis_finished(void *self, const cr_real *point, const cr_real *next,
                              const cr_real *mapping) {
    cr_thesis *run = self;
    const cr_context *context = run->context;
    cr_real residual = cr_norm_inf(context->problem->equalities, mapping);
    int passes = !(residual > context->call->settings->eps_abs);
    (void)next;
    context->call->info->primal_residual = residual;
    if (!passes && cr_interlude_is_due(run->terms, context))
        run->status = run->terms->interlude(run->terms);
    if (run->status != CR_RUNNING) return 1;
    if (!passes && !cr_is_stopped(context)) return 0;
    cr_minimise_in_box(run, point);
    return 1;
}

CR_FUNCTION cr_status cr_run_thesis_fista(cr_fista *loop, cr_equality_kkt *equality,
                                          const cr_context *context, cr_iteration *terms) {
    const cr_call *call = context->call;
    int p = context->problem->equalities;
    cr_arena arena = cr_open_arena(terms->arena);
    cr_thesis run = {
        .equality = equality, .context = context, .terms = terms, .status = CR_RUNNING};
    cr_fista_model model = {.self = &run, .size = p};
    model.step = cr_thesis_step;
    model.objective = cr_thesis_objective;
    model.finished = cr_thesis_finished;
    cr_thesis_vectors(&run, context->problem, &arena);

    cr_enter_phase(call->info, CR_PHASE_ITERATION);
    cr_copy(p, context->point.nu, run.nu);
    int passed = cr_fista_run(loop, &model, &call->settings->fista, call->settings->max_iter,
                              run.nu, call->info);
    if (run.status != CR_RUNNING) return run.status;
    if (!passed) cr_minimise_in_box(&run, run.nu);
    cr_real score = cr_assess(context).score;
    if (!passed || cr_is_stopped(context) || score >= CR_HUGE) return CR_RUNNING;
    return score <= 1 ? CR_OPTIMAL : CR_INACCURATE;
}
