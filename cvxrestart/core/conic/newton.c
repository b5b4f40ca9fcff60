/* The polish for any sets: semismooth Newton steps with an exact line search on the augmented
 * Lagrangian (Hermans, Themelis and Patrinos, "QPALM", 2022, here extended to cones).
 *
 * The iterate is a point whose z minimises the Lagrangian at its y, so only v and y enter the line
 * search. A step comes from the dense dual operator or from a new factor, whichever is cheaper. */

/* Penalties, in equilibrated units. */
#define CR_GUESSING_PENALTY 5
#define CR_GENTLE_PENALTY 10 /* where damped steps start, and the factor by which they raise it */
#define CR_FIRM_PENALTY (CR_REAL(0.1) / CR_ROOT_EPSILON)
#define CR_STIFFEST (CR_REAL(1e-3) / CR_NOISE)

typedef struct cr_newton cr_newton;
struct cr_newton {
    cr_conic *solver;
    const cr_call *call;
    int dense;       /* the dense operator may be used; z and nu are then left until the end */
    int steps;       /* that are left */
    cr_real penalty; /* in equilibrated units */
    cr_real residual;
    cr_real *stiffness, *anchor; /* the penalty by row, and the multipliers of the last update */
    cr_real *w, *s;              /* v + anchor / stiffness, and its projection */
    cr_real *target;             /* the point of a full step */
    cr_real *rhs, *solution, *shift, *centre, *change, *kept;
    cr_real *force; /* by how much z fails to minimise the Lagrangian since the centre moved */
};

/* w, s and J at the rows v + fraction * change. */
CR_FUNCTION void cr_linearise(cr_newton *run, const cr_real *v, cr_real fraction) {
    const cr_sets *sets = &run->solver->sets;
    const cr_real *restrict anchor = run->anchor, *restrict stiffness = run->stiffness;
    cr_real *restrict w = run->w;
    for (int i = 0, m = sets->rows; i < m; i++)
        w[i] = v[i] + fraction * run->change[i] + anchor[i] / stiffness[i];
    cr_project(sets, w, run->s, stiffness, &run->solver->weights);
}

CR_FUNCTION void cr_set_penalty(cr_newton *run, cr_real penalty) {
    const cr_real *scale = cr_row_scale(run->solver);
    run->penalty = penalty;
    for (int i = 0; i < run->solver->sets.rows; i++)
        run->stiffness[i] = penalty * scale[i] * scale[i];
}

/* x = J^(1/2) x, for a vector that holds only the listed rows, in their order. */
CR_FUNCTION void cr_weigh_listed(const cr_conic *solver, int count, const cr_real *root,
                                 cr_real *x) {
    const cr_sets *sets = &solver->sets;
    const int *row = solver->active.row;
    int k = 0;
    for (; k < count && row[k] < sets->intervals; k++) x[k] *= root[k];
    for (int cone = 0; k < count; cone++) {
        if (sets->cone_start[cone] != row[k]) continue;
        int size = cr_cone_size(sets, cone);
        const cr_real *first = cr_direction(sets, &solver->weights, 0, 0, cone);
        const cr_real *second = cr_direction(sets, &solver->weights, 1, 0, cone);
        const cr_real *excess = root + count + 2 * k;
        cr_real a = 0, b = 0;
        for (int i = 0; i < size; i++) a += first[i] * x[k + i], b += second[i] * x[k + i];
        for (int i = 0; i < size; i++)
            x[k + i] = root[k] * (x[k + i] + excess[0] * a * first[i] + excess[1] * b * second[i]);
        k += size;
    }
}

/* List the rows with weight, and the roots that cr_weigh_listed needs. -1 if they are too many. */
CR_FUNCTION int cr_list_weighted(cr_newton *run, cr_real *root) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    cr_active *active = &solver->active;
    int count = 0, missing = 0;
    for (int i = 0; i < sets->rows; i++) {
        if (solver->weights.weight[i] == 0) continue;
        if (count == active->factor.capacity) return -1;
        missing += solver->gram.slot[i] < 0;
        root[count] = cr_sqrt(solver->weights.weight[i]);
        active->row[count++] = i;
    }
    cr_real k = (cr_real)count, flops = k * k * (k + 20) + 2 * k * (cr_real)sets->rows;
    cr_real alternative = solver->kkt.pattern.factor_flops + 8 * cr_solve_flops(solver);
    if (flops > alternative || (cr_real)missing * cr_solve_flops(solver) > 4 * alternative)
        return -1;
    for (int k = 0, cone = 0; k < count; k++) {
        while (cone < cr_cones(sets) && sets->cone_start[cone] < active->row[k]) cone++;
        if (cone == sets->cones || sets->cone_start[cone] != active->row[k]) continue;
        for (int term = 0; term < 2; term++)
            root[count + 2 * k + term] =
                cr_sqrt(solver->weights.ratio[cr_term(sets, term, 0, cone)]) - 1;
    }
    for (int k = 0; k < count; k++) active->state[active->row[k]] = 1;
    for (int k = 0; k < count; k++)
        active->slot[k] = cr_fetch_column(solver, active->row[k], run->call);
    for (int k = 0; k < count; k++) active->state[active->row[k]] = 0;
    return count;
}

/* y = R t with (I + R M R) t = R (v0 - r3), where R is the root of J and M the dense operator. */
CR_FUNCTION int cr_dense_step(cr_newton *run, const cr_real *r3) {
    cr_conic *solver = run->solver;
    cr_active *active = &solver->active;
    cr_updated *factor = &active->factor;
    int capacity = factor->capacity, m = solver->sets.rows;
    cr_real *root = run->solution, *row = root + 3 * capacity, *reduced = row + capacity;
    cr_real *t = active->multiplier, *y = cr_y(solver, run->target);
    int count = cr_list_weighted(run, root);
    if (count < 0) return 0;

    for (int k = 0; k < count; k++) {
        const cr_real *column = cr_column(&solver->gram, active->slot[k]);
        for (int i = 0; i < count; i++) row[i] = -column[active->row[i]];
        cr_weigh_listed(solver, count, root, row);
        for (int i = 0; i < count; i++) active->square[(size_t)i * count + k] = row[i];
    }
    factor->size = 0;
    for (int k = 0; k < count; k++) {
        cr_copy(count, active->square + (size_t)k * count, row);
        cr_weigh_listed(solver, count, root, row);
        cr_real diagonal = 1 + row[k], pivot = cr_updated_eliminate(factor, row, diagonal, reduced);
        cr_updated_append(factor, reduced, cr_max(pivot, cr_max(1, CR_EPSILON * diagonal)));
        t[k] = solver->gram.unconstrained[active->row[k]] - r3[active->row[k]];
    }
    cr_weigh_listed(solver, count, root, t);
    cr_updated_solve(factor, t);
    cr_weigh_listed(solver, count, root, t);
    factor->size = 0;
    cr_zero(m, y);
    for (int k = 0; k < count; k++) y[active->row[k]] = t[k];
    cr_combine(&solver->gram, 0, m, count, active->slot, t, run->target);
    cr_interrupted(run->call->monitor, run->call->info,
                   (cr_real)count * (cr_real)(count * count + m));
    return 1;
}

CR_FUNCTION int cr_factored_step(cr_newton *run) {
    cr_conic *solver = run->solver;
    int n = solver->variables, unknowns = cr_unknowns(solver), m = solver->sets.rows;
    cr_system system = cr_weighted_system(solver, run->shift);
    if (!cr_factor(solver, &system, run->call)) return 0;
    for (int j = 0; j < n; j++)
        run->rhs[j] = (run->shift ? run->shift[j] * run->centre[j] : 0) - solver->q[j];
    cr_copy(solver->equalities, solver->q + n, run->rhs + n);
    cr_zero(m, run->rhs + unknowns + m);
    cr_solve(solver, &system, run->rhs, CR_REFINEMENTS, run->solution, run->call);
    cr_copy(unknowns + m, run->solution, cr_z(solver, run->target));
    cr_update_rows(solver, run->target);
    return 1;
}

/* The slope and curvature of the augmented Lagrangian along the step, less its smooth part's. */
CR_FUNCTION cr_real cr_penalty_slope(cr_newton *run, cr_real fraction, cr_real *curvature) {
    cr_conic *solver = run->solver;
    const cr_sets *sets = &solver->sets;
    cr_real *restrict product = run->solution;
    int m = sets->rows;
    cr_linearise(run, solver->point, fraction);
    for (int i = 0; i < m; i++) product[i] = solver->weights.weight[i] * run->change[i];
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        if (solver->weights.weight[head] == 0) continue;
        cr_copy(cr_cone_size(sets, cone), run->change + head, product + head);
        cr_weigh_cone(sets, &solver->weights, 0, cone, CR_ITSELF, product + head);
    }
    *curvature = cr_dot(m, run->change, product);
    for (int i = 0; i < m; i++) product[i] = run->stiffness[i] * (run->w[i] - run->s[i]);
    return cr_dot(m, run->change, product);
}

/* The fraction of the step that minimises the augmented Lagrangian, by Newton's method with a
 * bracket. It leaves the linearisation at that fraction. */
CR_FUNCTION cr_real cr_line_search(cr_newton *run) {
    cr_conic *solver = run->solver;
    int m = solver->sets.rows;
    const cr_real *z = cr_z(solver, solver->point), *goal = cr_z(solver, run->target);
    for (int i = 0; i < m; i++) run->change[i] = run->target[i] - solver->point[i];
    cr_real start = -cr_dot(m, run->change, cr_y(solver, solver->point));
    cr_real end = -cr_dot(m, run->change, cr_y(solver, run->target));
    for (int j = 0; run->shift && j < solver->variables; j++)
        start += (goal[j] - z[j]) * run->force[j];
    cr_real low = 0, high = 1, fraction = 1, smooth = cr_max(end - start, 0), curvature;
    for (int trial = 0; trial < 40; trial++) {
        cr_real slope =
            cr_penalty_slope(run, fraction, &curvature) + start + fraction * (end - start);
        cr_real move = slope / (curvature + smooth + CR_TINY);
        if (!(slope > 0) && fraction == 1) break;
        if (cr_abs(slope) <= CR_REAL(0.05) * smooth * fraction + CR_NOISE * cr_abs(end)) break;
        *(slope > 0 ? &high : &low) = fraction;
        if (high - low <= CR_NOISE * high || trial == 39) break;
        fraction =
            fraction - move > low && fraction - move < high ? fraction - move : (low + high) / 2;
    }
    return fraction;
}

/* How far the point is from meeting its sets and their normal cones, and its own size. */
CR_FUNCTION cr_real cr_natural_residual(cr_newton *run, cr_real *size) {
    cr_conic *solver = run->solver;
    int m = solver->sets.rows;
    const cr_real *v = solver->point, *y = cr_y(solver, solver->point),
                  *scale = cr_row_scale(solver);
    cr_real *restrict w = run->rhs, *restrict s = run->solution;
    for (int i = 0; i < m; i++) w[i] = v[i] + y[i] / (scale[i] * scale[i]);
    cr_project(&solver->sets, w, s, 0, 0);
    for (int i = 0; i < m; i++) s[i] -= v[i];
    *size = cr_scaled_norm(m, w, scale);
    return cr_scaled_norm(m, s, scale);
}

/* Whether the subproblem is solved well enough to update its multipliers: the error of y must be
 * small beside the update. */
CR_FUNCTION int cr_subproblem_solved(cr_newton *run) {
    cr_conic *solver = run->solver;
    int m = solver->sets.rows;
    const cr_real *y = cr_y(solver, solver->point), *scale = cr_row_scale(solver);
    cr_real *restrict error = run->rhs, *restrict gap = run->solution;
    for (int i = 0; i < m; i++) {
        error[i] = run->w[i] - run->s[i] - y[i] / run->stiffness[i];
        gap[i] = solver->point[i] - run->s[i];
    }
    return cr_scaled_norm(m, error, scale) <=
           CR_REAL(0.3) * cr_scaled_norm(m, gap, scale) +
               CR_NOISE * cr_scaled_norm(m, solver->point, scale);
}

/* Centre the proximal term on the point. It weakens as the penalty grows. */
CR_FUNCTION void cr_move_centre(cr_newton *run) {
    const cr_real *z = cr_z(run->solver, run->solver->point);
    for (int j = 0; j < run->solver->variables; j++) {
        run->force[j] += run->shift[j] * (run->centre[j] - z[j]);
        run->centre[j] = z[j];
    }
    cr_real strength = cr_max(1 / run->penalty, CR_ROOT_EPSILON);
    if (run->solver->kkt.thorough) strength = cr_max(strength * strength, CR_EPSILON);
    cr_set_shift(run->solver, strength, run->shift);
}

/* Linearise where the point's v and y suggest, whatever the penalty: a large one would let a small
 * error of v outweigh y. */
CR_FUNCTION void cr_guess_sets(cr_newton *run, cr_real penalty) {
    cr_conic *solver = run->solver;
    int m = solver->sets.rows;
    cr_real *on_sets = run->target;
    cr_zero(m, run->change);
    cr_set_penalty(run, CR_GUESSING_PENALTY);
    cr_copy(m, cr_y(solver, solver->point), run->anchor);
    for (int i = 0; i < m; i++) run->w[i] = solver->point[i] + run->anchor[i] / run->stiffness[i];
    cr_project(&solver->sets, run->w, on_sets, 0, 0);
    for (int i = 0; i < m; i++) run->anchor[i] = run->stiffness[i] * (run->w[i] - on_sets[i]);
    cr_set_penalty(run, penalty);
    cr_linearise(run, on_sets, 0);
    if (!run->shift) return;
    cr_move_centre(run);
    cr_zero(solver->variables, run->force);
}

/* run->target = the solution of the linearised problem. Returns 0 if there is none. */
CR_FUNCTION int cr_newton_step(cr_newton *run) {
    int m = run->solver->sets.rows;
    cr_real *r3 = run->rhs + cr_unknowns(run->solver);
    if (run->steps-- <= 0 || !cr_may_go_on(run->call)) return 0;
    run->call->info->iterations++, run->call->info->polish_steps++;
    for (int i = 0; i < m; i++) r3[i] = run->s[i] - run->anchor[i] / run->stiffness[i];
    if (!(run->dense && cr_dense_step(run, r3)) && !cr_factored_step(run)) return 0;
    return isfinite(cr_norm_inf(m, run->target));
}

/* Update run->residual, and say whether the point is as exact as it will get, and passes. */
CR_FUNCTION int cr_newton_converged(cr_newton *run, int stiff) {
    cr_real before = run->residual, goal;
    run->residual = cr_natural_residual(run, &goal);
    goal *= cr_clip(CR_AIM * run->call->settings->eps_rel, CR_NOISE / 10, 100 * CR_NOISE);
    int stalled = stiff && run->residual <= 1000 * goal && run->residual > before / 2;
    if (run->residual > goal && !stalled) return 0;
    if (run->dense) cr_complete_point(run->solver, run->call);
    cr_real score = cr_assess(run->solver, run->call);
    if (score <= CR_AIM || (score <= 1 && stalled)) return 1;
    if (stalled) run->dense = 0;
    return 0;
}

/* Full steps converge fastest from a good guess, but may cycle from a poor one. They end when they
 * stop gaining, and then leave the point as it was unless they came close. */
CR_FUNCTION int cr_take_full_steps(cr_newton *run) {
    cr_conic *solver = run->solver;
    int size = cr_point_size(solver);
    cr_real least = CR_HUGE,
            start = 1 + cr_scaled_norm(solver->sets.rows, solver->point, cr_row_scale(solver));
    cr_copy(size, solver->point, run->kept);
    for (int misses = 0; misses < 3;) {
        cr_guess_sets(run, CR_FIRM_PENALTY);
        if (!cr_newton_step(run)) break;
        cr_copy(size, run->target, solver->point);
        if (cr_newton_converged(run, 0)) return 1;
        misses += !(run->residual < CR_REAL(0.9) * least);
        least = cr_min(least, run->residual);
        /* A wrong guess has let a variable without curvature run away. */
        if (run->shift && run->residual > 1000 * start) break;
    }
    cr_real close = 100 * CR_ROOT_EPSILON *
                    cr_scaled_norm(solver->sets.rows, solver->point, cr_row_scale(solver));
    if (!(run->residual <= close)) cr_copy(size, run->kept, solver->point), run->residual = CR_HUGE;
    return 0;
}

/* Steps with a line search converge from anywhere. The penalty rises gently, so that each
 * subproblem starts near its solution. */
CR_FUNCTION int cr_take_damped_steps(cr_newton *run) {
    cr_conic *solver = run->solver;
    int n = solver->variables, m = solver->sets.rows;
    cr_guess_sets(run, run->residual < CR_HUGE ? CR_FIRM_PENALTY : CR_GENTLE_PENALTY);
    for (int first = 1; cr_newton_step(run); first = 0) {
        cr_real fraction = first ? 1 : cr_line_search(run);
        cr_approach(cr_point_size(solver), fraction, run->target, solver->point);
        for (int j = 0; run->shift && j < n; j++) run->force[j] *= 1 - fraction;
        if (first) cr_linearise(run, solver->point, 0);
        if (cr_newton_converged(run, run->penalty >= CR_STIFFEST)) return 1;
        if (!cr_subproblem_solved(run)) continue;
        cr_copy(m, cr_y(solver, solver->point), run->anchor);
        cr_set_penalty(run, cr_min(CR_GENTLE_PENALTY * run->penalty, CR_STIFFEST));
        if (run->shift) cr_move_centre(run);
        cr_linearise(run, solver->point, 0);
    }
    return 0;
}

/* Polish solver->point in at most `steps` steps. With `plain`, the plain factor is today's, has no
 * shift, and gram.unconstrained is set. */
CR_FUNCTION cr_status cr_polish(cr_conic *solver, int plain, int steps, const cr_call *call) {
    int n = solver->variables, m = solver->sets.rows, size = cr_point_size(solver);
    cr_real *work = solver->work;
    cr_newton run = {.solver = solver, .call = call, .steps = steps, .residual = CR_HUGE};
    run.dense = plain && cr_cones(&solver->sets);
    run.stiffness = cr_take(&work, m), run.anchor = cr_take(&work, m), run.w = cr_take(&work, m);
    run.s = cr_take(&work, m), run.change = cr_take(&work, m), run.target = cr_take(&work, size);
    run.centre = cr_take(&work, n), run.force = cr_take(&work, n);
    run.shift = plain ? 0 : cr_take(&work, n);
    run.kept = cr_take(&work, size), run.rhs = cr_take(&work, size), run.solution = work;
    call->info->phase = CR_PHASE_NEWTON;
    cr_clear_weights(&solver->sets, &solver->weights);
    if (cr_take_full_steps(&run) || cr_take_damped_steps(&run)) return CR_OPTIMAL;
    if (plain && cr_cones(&solver->sets)) cr_complete_point(solver, call);
    cr_assess(solver, call);
    return CR_RUNNING;
}
