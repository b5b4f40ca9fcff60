/* The multipliers of the regularised least-squares solution of Gz = b are its residual over the
 * regularisation. That is nearly in the null space of G', and inverse iteration takes it there. */
#include "inconsistency.h"

#include "../conic/certificates.h"

typedef struct cr_inconsistency cr_inconsistency;
struct cr_inconsistency {
    cr_real *shift;
    cr_real *rhs, *solution; /* [z | nu], and zeros for y */
    cr_real *imbalance;      /* G'nu */
    cr_real *terms;          /* |G'||nu| */
};

static cr_inconsistency cr_inconsistency_vectors(const cr_problem *problem, cr_arena *arena) {
    cr_inconsistency run;
    run.shift = cr_take(arena, problem->variables);
    run.rhs = cr_take_zeros(arena, cr_unknowns(problem));
    run.solution = cr_take_zeros(arena, cr_entries(problem));
    run.imbalance = cr_take(arena, problem->variables);
    run.terms = cr_take_zeros(arena, problem->variables);
    return run;
}

CR_FUNCTION int cr_inconsistency_workspace(const cr_problem *problem) {
    cr_arena counter = {0};
    cr_inconsistency_vectors(problem, &counter);
    return counter.used;
}

CR_FUNCTION int cr_certify_inconsistent(const cr_context *context) {
    const cr_problem *problem = context->problem;
    const cr_real *scale = context->scaling->scale;
    int n = problem->variables;
    cr_arena arena = cr_open_arena(context->work);
    cr_inconsistency run = cr_inconsistency_vectors(problem, &arena);
    cr_system system = cr_weighted_system(context);
    system.with_sets = 0;
    system.without_cost = 1;
    system.shift = run.shift;
    system.dual_regularisation = CR_DUAL_REGULARISATION;
    for (int j = 0; j < n; j++) run.shift[j] = 1 / (scale[j] * scale[j]);
    if (!cr_factor(&system)) return 0;

    cr_copy(problem->equalities, cr_b(problem), run.rhs + n);
    for (int step = 0; step < CR_INVERSE_ITERATIONS; step++) {
        cr_substitute(&system, run.rhs, run.solution);
        for (int k = n; k < cr_unknowns(problem); k++)
            run.rhs[k] = -CR_DUAL_REGULARISATION * run.solution[k] / (scale[k] * scale[k]);
    }

    /* Rows that are only nearly dependent are consistent, so this certificate must be exact. */
    const cr_real *duals = run.solution + n;
    cr_multiply(&problem->transposed, duals, 0, run.imbalance);
    cr_fold_magnitudes(&problem->transposed, duals, 0, run.terms);
    cr_real rounding = CR_NOISE * cr_scaled_norm(n, run.terms, scale);
    return cr_scaled_norm(n, run.imbalance, scale) <= rounding &&
           cr_certify_infeasible(context, duals);
}
