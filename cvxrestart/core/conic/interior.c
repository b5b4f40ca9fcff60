/* The last resort, and the source of certificates: Mehrotra's predictor-corrector method on the
 * homogeneous embedding of Goulart and Chen, "Clarabel: an interior-point solver for conic programs
 * with quadratic objectives", 2024. It runs on the same factor as the other methods. */

typedef struct cr_interior cr_interior;
struct cr_interior {
    cr_conic *solver;
    const cr_call *call;
    cr_system system;
    int sides, scalars; /* of solver->present */
    cr_real tau, kappa, mu, gap_residual, dtau, dkappa, denominator;
    cr_real *x;            /* [v | z | nu | y] */
    cr_real *s, *lambda;   /* over the sides */
    cr_real *sign, *bound; /* s = sign * (v - bound * tau), and y = -sign * lambda */
    cr_real *cost;         /* q, or zeros to test feasibility alone */
    cr_real *slope;        /* q + 2 P z / tau */
    cr_real *residual, *rhs, *fixed, *step; /* vectors of the linear system */
    cr_real *ds, *dlambda, *target;
};

#define CR_EACH_SCALAR(run, k)                                                               \
    for (int index = 0, k; index < (run)->scalars && (k = (run)->solver->present[index], 1); \
         index++)
#define CR_EACH_CONE(run, side)                                                         \
    for (int index = (run)->scalars;                                                    \
         index < (run)->sides &&                                                        \
         (side = cr_cone_side(&(run)->solver->sets, (run)->solver->present[index]), 1); \
         index++)

static inline void cr_damp(cr_interior *run, cr_real dual_over_primal) {
    run->system.primal_damping = CR_ROOT_EPSILON / 1000 * dual_over_primal;
    run->system.dual_damping = CR_ROOT_EPSILON / dual_over_primal;
}

/* A centred start near the least-squares point, however far away some bounds are. */
CR_FUNCTION int cr_start_interior(cr_interior *run) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    int n = solver->variables, unknowns = cr_unknowns(solver), m = sets->rows;
    const cr_real *scale = cr_row_scale(solver);
    cr_real *r3 = run->rhs + unknowns, *weight = solver->weights.weight;
    cr_cone_view side;
    cr_clear_weights(sets, &solver->weights);
    CR_EACH_SCALAR(run, k) run->sign[k] = k < m ? 1 : -1;
    CR_EACH_CONE(run, side)
        for (int k = 0; k < side.size; k++) run->sign[side.at + k] = side.upper ? -1 : 1;
    cr_project(sets, run->x, r3, 0, 0);
    cr_copy(m, r3, r3 + m);
    for (int k = 0; k < 2 * m; k++) {
        run->bound[k] = run->sign[k] != 0 ? sets->low[k] : 0;
        weight[k] = cr_abs(run->sign[k]) * scale[k % m] * scale[k % m];
    }
    if (!cr_factor(solver, &run->system, run->call)) return 0;
    cr_copy(solver->equalities, solver->q + n, run->rhs + n);
    for (int j = 0; j < n && solver->curved; j++) run->rhs[j] = -run->cost[j];
    cr_solve(solver, &run->system, run->rhs, CR_REFINEMENTS, run->step, run->call);
    cr_copy(unknowns, run->step, run->x + m);
    cr_update_rows(solver, run->x);

    cr_real reach = 0, force = cr_scaled_norm(n, run->cost, solver->scale);
    for (int k = 0; k < 2 * m; k++) {
        run->s[k] = run->sign[k] * (run->x[k % m] - run->bound[k]);
        reach = cr_max(reach, cr_abs(run->sign[k] * (run->x[k % m] - r3[k])) * scale[k % m]);
    }
    reach = cr_max(reach, cr_scaled_norm(m, run->x, scale) / 10);
    /* A start that lands on the sides says nothing of the distances, but its own size does. */
    reach = cr_max(reach, cr_variable_size(solver, cr_z(solver, run->x), solver->scale) / 10);
    if (solver->origin.moved) reach = cr_max(reach, solver->origin.length);
    reach = reach > CR_TINY ? reach : 1;
    if (solver->curved && !run->system.without_cost) force = cr_max(force, reach);
    force = force > CR_TINY ? force : 1;
    run->mu = reach * force;
    CR_EACH_SCALAR(run, k) {
        run->s[k] = cr_max(run->s[k], 0) + reach / scale[k % m];
        run->lambda[k] = run->mu / run->s[k];
    }
    CR_EACH_CONE(run, side) {
        cr_real *s = run->s + side.at, tail = cr_norm(side.size - 1, s + 1);
        s[0] = cr_max(s[0], CR_REAL(1.5) * tail) + reach / scale[side.at % m];
        for (int k = 0; k < side.size; k++)
            run->lambda[side.at + k] = (k ? -s[k] : s[k]) * run->mu / cr_determinant(side.size, s);
    }
    run->tau = 1, run->kappa = run->mu;
    return 1;
}

CR_FUNCTION void cr_embedding_residuals(cr_interior *run) {
    cr_conic *solver = run->solver;
    int n = solver->variables, p = solver->equalities, m = solver->sets.rows;
    cr_real *v = run->x, *z = v + m, *nu = z + n, *y = nu + p, *r = run->residual, pull = 0;
    for (int i = 0; i < m; i++) y[i] = run->lambda[m + i] - run->lambda[i];
    cr_zero(n, run->slope);
    if (!run->system.without_cost) cr_multiply(&solver->objective, z, 0, run->slope);
    cr_multiply(&solver->transposed, nu, run->slope, r);
    cr_axpy(n, run->tau, run->cost, r);
    cr_multiply(&solver->constraints, z, 0, r + n);
    cr_copy(m, r + n + p, v);
    cr_axpy(p, -run->tau, solver->q + n, r + n);
    for (int from = 0; from < 2 * m; from += m)
        for (int i = 0, k = from; i < m; i++, k++) {
            r[n + p + k] = run->s[k] - run->sign[k] * (v[i] - run->bound[k] * run->tau);
            pull -= run->sign[k] * run->lambda[k] * run->bound[k];
        }
    cr_real curvature = cr_dot(n, z, run->slope) / run->tau;
    run->gap_residual =
        run->kappa + cr_dot(n, run->cost, z) + cr_dot(p, solver->q + n, nu) + pull + curvature;
    run->denominator = (run->kappa + curvature) / run->tau;
    for (int j = 0; j < n; j++) run->slope[j] = run->cost[j] + 2 * run->slope[j] / run->tau;
    run->mu =
        (cr_dot(2 * m, run->s, run->lambda) + run->tau * run->kappa) / (cr_real)(run->sides + 1);
}

/* The change of the gap's residual along a solution of the linear system. */
static inline cr_real cr_gap_change(const cr_interior *run, const cr_real *step) {
    const cr_conic *solver = run->solver;
    int n = solver->variables, p = solver->equalities;
    return cr_dot(n, run->slope, step) + cr_dot(p, solver->q + n, step + n) +
           cr_dot(2 * solver->sets.rows, run->bound, step + n + p);
}

/* Damping acts on the multipliers as on the variables, so it follows the ratio of their sizes. */
CR_FUNCTION void cr_balance_damping(cr_interior *run) {
    cr_conic *solver = run->solver;
    const cr_real *z = cr_z(solver, run->x);
    cr_real primal = CR_TINY, dual = CR_TINY;
    for (int i = 0; i < cr_unknowns(solver) + solver->sets.rows; i++) {
        cr_real size = z[i] / solver->scale[i];
        *(i < solver->variables ? &primal : &dual) += size * size;
    }
    cr_damp(run, cr_clip(cr_sqrt(dual / primal), CR_ROOT_EPSILON, 1 / CR_ROOT_EPSILON));
}

/* Scale, factor, and solve for the part of a step that goes with tau. */
CR_FUNCTION int cr_factor_interior(cr_interior *run) {
    cr_conic *solver = run->solver;
    int n = solver->variables, p = solver->equalities;
    cr_cone_view side;
    CR_EACH_SCALAR(run, k) solver->weights.weight[k] = run->lambda[k] / run->s[k];
    CR_EACH_CONE(run, side)
        cr_scale_side(&solver->sets, side, run->s + side.at, run->lambda + side.at,
                      &solver->weights);
    cr_balance_damping(run);
    if (!cr_factor(solver, &run->system, run->call)) return 0;
    for (int j = 0; j < n; j++) run->rhs[j] = -run->cost[j];
    cr_copy(p, solver->q + n, run->rhs + n);
    cr_copy(2 * solver->sets.rows, run->bound, run->rhs + n + p);
    cr_real error = cr_solve(solver, &run->system, run->rhs, CR_REFINEMENTS, run->fixed, run->call);
    run->denominator -= cr_gap_change(run, run->fixed);
    return isfinite(error);
}

/* The step that cuts the residuals by `fraction` and has ds + W^2 dlambda = -target. Returns the
 * longest multiple of it that stays in the cones. */
CR_FUNCTION cr_real cr_interior_step(cr_interior *run, cr_real fraction, cr_real product_target) {
    cr_conic *solver = run->solver;
    int unknowns = cr_unknowns(solver), m = solver->sets.rows;
    cr_real *dy = run->step + unknowns, longest = 10;
    cr_cone_view side;
    for (int i = 0; i < unknowns; i++) run->rhs[i] = -fraction * run->residual[i];
    for (int k = 0; k < 2 * m; k++)
        run->rhs[unknowns + k] =
            run->sign[k] * (fraction * run->residual[unknowns + k] - run->target[k]);
    /* The predictor, which cuts them wholly, only chooses the centring and may be rough. */
    int rough = fraction == 1 && run->system.accuracy > 100 * CR_NOISE;
    cr_solve(solver, &run->system, run->rhs, rough ? 0 : CR_REFINEMENTS, run->step, run->call);
    run->dtau =
        (fraction * run->gap_residual - product_target / run->tau + cr_gap_change(run, run->step)) /
        run->denominator;
    run->dkappa = -(product_target + run->kappa * run->dtau) / run->tau;
    cr_axpy(unknowns + 2 * m, run->dtau, run->fixed, run->step);
    for (int k = 0; k < 2 * m; k++) run->ds[k] = run->dlambda[k] = -run->sign[k] * dy[k];
    CR_EACH_SCALAR(run, k) {
        run->ds[k] = -run->target[k] - run->dlambda[k] / solver->weights.weight[k];
        if (run->s[k] < -longest * run->ds[k]) longest = -run->s[k] / run->ds[k];
        if (run->lambda[k] < -longest * run->dlambda[k])
            longest = -run->lambda[k] / run->dlambda[k];
    }
    CR_EACH_CONE(run, side) {
        cr_real *ds = run->ds + side.at;
        cr_weigh_cone(&solver->sets, &solver->weights, side.upper, side.cone, CR_INVERSE, ds);
        for (int k = 0; k < side.size; k++) ds[k] = -run->target[side.at + k] - ds[k];
        longest = cr_step_in_cone(side.size, run->s + side.at, ds, longest);
        longest =
            cr_step_in_cone(side.size, run->lambda + side.at, run->dlambda + side.at, longest);
    }
    if (run->tau < -longest * run->dtau) longest = -run->tau / run->dtau;
    if (run->kappa < -longest * run->dkappa) longest = -run->kappa / run->dkappa;
    return longest;
}

/* Mehrotra's target: centre on `mu`, and cancel `share` of the predictor's second-order term. */
CR_FUNCTION void cr_correct_target(cr_interior *run, cr_real mu, cr_real share) {
    const cr_sets *sets = &run->solver->sets;
    const cr_weights *weights = &run->solver->weights;
    cr_cone_view side;
    CR_EACH_SCALAR(run, k)
        run->target[k] += (share * run->ds[k] * run->dlambda[k] - mu) / run->lambda[k];
    CR_EACH_CONE(run, side) {
        cr_real *ds = run->ds + side.at, *other = run->dlambda + side.at;
        cr_weigh_cone(sets, weights, side.upper, side.cone, CR_ROOT, ds);
        cr_weigh_cone(sets, weights, side.upper, side.cone, CR_INVERSE_ROOT, other);
        cr_jordan_multiply(side.size, other, ds);
        for (int k = 0; k < side.size; k++) ds[k] *= share;
        ds[0] -= mu;
        cr_copy(side.size, run->lambda + side.at, other);
        cr_weigh_cone(sets, weights, side.upper, side.cone, CR_INVERSE_ROOT, other);
        cr_jordan_divide(side.size, other, ds);
        cr_weigh_cone(sets, weights, side.upper, side.cone, CR_INVERSE_ROOT, ds);
        cr_axpy(side.size, 1, ds, run->target + side.at);
    }
}

/* One predictor-corrector iteration. Returns the length of its step. */
CR_FUNCTION cr_real cr_interior_iteration(cr_interior *run) {
    cr_conic *solver = run->solver;
    int m = solver->sets.rows;
    if (!cr_factor_interior(run)) return 0;
    cr_copy(2 * m, run->s, run->target);
    cr_real predicted = cr_min(cr_interior_step(run, 1, run->tau * run->kappa), 1);
    cr_real centring = cr_max((1 - predicted) * (1 - predicted) * (1 - predicted), CR_REAL(1e-4));
    cr_real share = predicted < CR_REAL(0.1) ? predicted : 1;
    cr_real product = run->tau * run->kappa + share * run->dtau * run->dkappa - centring * run->mu;
    cr_correct_target(run, centring * run->mu, share);
    cr_real length = cr_min(CR_REAL(0.99) * cr_interior_step(run, 1 - centring, product), 1);
    if (!isfinite(length + cr_norm_inf(cr_point_size(solver), run->step))) return 0;
    cr_axpy(cr_unknowns(solver), length, run->step, run->x + m);
    cr_axpy(2 * m, length, run->ds, run->s);
    cr_axpy(2 * m, length, run->dlambda, run->lambda);
    run->tau += length * run->dtau, run->kappa += length * run->dkappa;
    return length;
}

/* CR_OPTIMAL leaves its answer in solver->point. CR_UNBOUNDED only says that a ray of descent
 * exists. With `without_cost` it looks for any feasible point, and CR_OPTIMAL says there is one. */
CR_FUNCTION cr_status cr_run_interior(cr_conic *solver, int without_cost, const cr_call *call) {
    int n = solver->variables, m = solver->sets.rows, size = cr_point_size(solver), idle = 0;
    cr_real *work = solver->work, first_mu = 0, best = CR_HUGE, least_mu = CR_HUGE;
    cr_interior run = {.solver = solver, .call = call, .system = cr_weighted_system(solver, 0)};
    run.system.without_cost = without_cost;
    cr_damp(&run, 1);
    cr_real **systems[] = {&run.x, &run.residual, &run.rhs, &run.fixed, &run.step};
    cr_real **sides[] = {&run.s,  &run.lambda,  &run.sign,  &run.bound,
                         &run.ds, &run.dlambda, &run.target};
    for (int k = 0; k < 5; k++) *systems[k] = cr_take(&work, size);
    for (int k = 0; k < 7; k++) *sides[k] = cr_take(&work, 2 * m);
    run.cost = cr_take(&work, n), run.slope = cr_take(&work, n);
    cr_zero((int)(work - solver->work), solver->work);
    if (!without_cost) cr_copy(n, solver->q, run.cost);
    run.sides = cr_list_sides(&solver->sets, solver->present, &run.scalars);
    call->info->phase = CR_PHASE_INTERIOR;
    if (!cr_start_interior(&run)) return CR_RUNNING;

    for (int step = 0; step < 300 && idle < 8 && cr_may_go_on(call); step++) {
        cr_embedding_residuals(&run);
        if (!step) first_mu = run.mu;
        for (int i = 0; i < size; i++) solver->point[i] = run.x[i] / run.tau;
        cr_assessment found = cr_test_and_keep(solver, call);
        cr_real score = found.score, progress = run.mu / first_mu;
        run.system.accuracy = CR_REAL(1e-4) * cr_min(progress, 1);
        if (without_cost && found.primal_score <= 1) return CR_OPTIMAL;
        /* Tolerances mean little in tiny units, so the path must also have been followed far. */
        if (score <= CR_AIM && progress <= CR_ROOT_EPSILON * run.tau * run.tau) return CR_OPTIMAL;
        if (score <= CR_AIM && (idle || progress <= CR_NOISE)) return CR_OPTIMAL;
        if (run.tau * first_mu < CR_REAL(0.01) * run.kappa) {
            if (cr_certify_infeasible(solver, cr_nu(solver, run.x), call->settings))
                return CR_INFEASIBLE;
            if (!without_cost && cr_certify_descent(solver, cr_z(solver, run.x)))
                return CR_UNBOUNDED;
        }
        int advancing = score < best / 2 || (run.mu < CR_REAL(0.95) * least_mu && best > 1 &&
                                             progress > CR_NOISE * CR_NOISE * CR_NOISE);
        idle = advancing ? 0 : idle + (best <= 1 ? 3 : 1);
        best = cr_min(best, score), least_mu = cr_min(least_mu, run.mu);
        call->info->iterations++;
        if (!(cr_interior_iteration(&run) > CR_ROOT_EPSILON)) break;
    }
    return CR_RUNNING;
}
