/* Assemble, factor and solve the one linear system that every method needs:
 *
 *     (P + diag(shift)) dz + G' dnu + C' dy = r1,    G dz = r2,    dy = sum of J (C dz - r3)
 *
 * over the sides. A vector of it is [z | nu | lower sides | upper sides]. Cones keep the matrix
 * sparse and quasi-definite as in Domahidi, Chu and Boyd, "ECOS", 2013, section III. */

#define CR_REFINEMENTS 10

typedef struct cr_system cr_system;
struct cr_system {
    cr_ldl *ldl;
    const cr_weights *weights; /* 0 for J = 0; vectors then end after nu */
    const cr_real *shift;      /* may be 0 */
    int without_cost;          /* leave P out */
    cr_real primal_damping;    /* in the factor alone, in equilibrated units */
    cr_real dual_damping;
    cr_real accuracy; /* a relative residual that needs no refinement; 0 for rounding's */
};

static inline cr_system cr_weighted_system(cr_conic *solver, const cr_real *shift) {
    cr_system system = {.ldl = &solver->kkt.weighted, .weights = &solver->weights, .shift = shift};
    return system;
}

static inline int cr_system_size(const cr_conic *solver, const cr_system *system) {
    return cr_unknowns(solver) + (system->weights ? 2 * solver->sets.rows : 0);
}

/* An estimate of the work of one solve with a factor, in flops of a dense kernel. */
static inline cr_real cr_solve_flops(const cr_conic *solver) {
    const cr_pattern *pattern = &solver->kkt.pattern;
    return (cr_real)pattern->entries * (pattern->banded ? 4 : 16) + 60 * (cr_real)pattern->size;
}

CR_FUNCTION void cr_assemble_terms(cr_conic *solver, const cr_weights *weights, cr_real *lower) {
    const cr_sets *sets = &solver->sets;
    cr_kkt *kkt = &solver->kkt;
    for (int k = 0; k < 4; k++)
        for (int cone = 0; cone < cr_cones(sets); cone++) {
            int term = cr_term(sets, k / 2, k % 2, cone), node = kkt->term_node[term];
            if (node < 0) continue;
            const cr_real *direction = cr_direction(sets, weights, k / 2, k % 2, cone);
            const int *place = kkt->term_place + (direction - weights->direction);
            cr_real excess = 1 / weights->ratio[term] - 1, size = cr_sqrt(cr_abs(excess));
            lower[kkt->diagonal[node]] = kkt->unit[node] = excess > 0 ? 1 : -1;
            for (int i = 0; i < cr_cone_size(sets, cone); i++)
                lower[place[i]] = size * direction[i];
        }
}

/* A side's node holds dy / root, so that a weight of zero needs no infinite entry. */
CR_FUNCTION void cr_assemble_sides(cr_conic *solver, const cr_system *system, cr_real *lower) {
    const cr_sets *sets = &solver->sets;
    cr_kkt *kkt = &solver->kkt;
    const cr_real *weight = system->weights->weight, *values = cr_values(&solver->constraints);
    const cr_real *scale = cr_row_scale(solver);
    const int *node = kkt->node + cr_unknowns(solver);
    int skip = kkt->objective_entries + kkt->equality_entries, m = sets->rows;
    for (int i = 0; i < sets->bounds; i++)
        lower[kkt->diagonal[kkt->node[sets->variable[i]]]] += weight[i] + weight[m + i];
    for (int side = 0; side < 2; side++)
        for (int i = sets->simple, k = side * m + i; i < m; i++, k++) {
            if (node[k] < 0) continue;
            kkt->root[k] = cr_sqrt(weight[k]);
            lower[kkt->diagonal[node[k]]] -= system->dual_damping * weight[k] / scale[i] / scale[i];
        }
    for (int k = 0; k < kkt->row_entries; k++)
        lower[kkt->place[skip + k]] = kkt->root[kkt->entry_side[k]] * values[kkt->source[skip + k]];
    cr_assemble_terms(solver, system->weights, lower);
}

/* Returns 0 if the host stopped it. */
CR_FUNCTION int cr_factor(cr_conic *solver, const cr_system *system, const cr_call *call) {
    cr_kkt *kkt = &solver->kkt;
    cr_real *lower = system->ldl->lower;
    const cr_real *values = cr_values(&solver->objective);
    int k = system->without_cost ? kkt->objective_entries : 0;
    cr_zero(kkt->pattern.entries, lower);
    for (int node = 0; node < kkt->pattern.size; node++)
        lower[kkt->diagonal[node]] = kkt->unit[node] = -1;
    for (int i = 0; i < cr_unknowns(solver); i++) {
        int node = kkt->node[i], primal = i < solver->variables;
        if (node < 0) continue;
        kkt->unit[node] = (primal ? 1 : -1) / (solver->scale[i] * solver->scale[i]);
        lower[kkt->diagonal[node]] =
            kkt->unit[node] * (primal ? system->primal_damping : system->dual_damping) +
            (primal && system->shift ? system->shift[i] : 0);
    }
    for (; k < kkt->objective_entries; k++) lower[kkt->place[k]] += values[kkt->source[k]];
    values = cr_values(&solver->constraints);
    for (; k < kkt->objective_entries + kkt->equality_entries; k++)
        lower[kkt->place[k]] = values[kkt->source[k]];
    if (system->weights) cr_assemble_sides(solver, system, lower);
    /* Damping leaves no pivot truly zero, so a small one is more likely right than lost. */
    system->ldl->floor = system->dual_damping > 0 ? 4 * CR_EPSILON : CR_ROOT_EPSILON;
    return cr_ldl_factor(&kkt->pattern, system->ldl, kkt->unit, kkt->nodes, call);
}

/* One pass through the factor. */
CR_FUNCTION void cr_substitute(cr_conic *solver, const cr_system *system, const cr_real *rhs,
                               cr_real *out) {
    const cr_sets *sets = &solver->sets;
    const cr_kkt *kkt = &solver->kkt;
    int unknowns = cr_unknowns(solver), m = sets->rows, sides = system->weights ? 2 * m : 0;
    const int *node = kkt->node, *side_node = node + unknowns;
    const cr_real *r3 = rhs + unknowns, *weight = solver->weights.weight;
    cr_real *nodes = kkt->nodes, *dy = out + unknowns;
    cr_zero(kkt->pattern.size, nodes);
    for (int i = 0; i < unknowns; i++)
        if (node[i] >= 0) nodes[node[i]] = rhs[i];
    for (int from = 0; from < sides; from += m) {
        for (int i = 0; i < sets->bounds; i++)
            nodes[node[sets->variable[i]]] += weight[from + i] * r3[from + i];
        for (int k = from + sets->simple; k < from + m; k++)
            if (side_node[k] >= 0) nodes[side_node[k]] = kkt->root[k] * r3[k];
    }
    cr_ldl_solve(&kkt->pattern, system->ldl, nodes);
    for (int i = 0; i < unknowns; i++) out[i] = node[i] >= 0 ? nodes[node[i]] : 0;
    for (int from = 0; from < sides; from += m) {
        for (int i = 0, k = from; i < sets->simple; i++, k++)
            dy[k] = weight[k] * ((i < sets->bounds ? out[sets->variable[i]] : 0) - r3[k]);
        for (int k = from + sets->simple; k < from + m; k++)
            dy[k] = side_node[k] >= 0 ? kkt->root[k] * nodes[side_node[k]] : 0;
    }
}

/* The equilibrated size of the r3 of one side. A row with little weight matters little. */
CR_FUNCTION cr_real cr_side_norm(const cr_conic *solver, const cr_real *weight, const cr_real *r3) {
    const cr_real *scale = cr_row_scale(solver);
    cr_quad largest = cr_splat(0);
    for (int i = 0; i < solver->sets.rows; i += CR_LANES) {
        cr_real size[CR_LANES];
        for (int k = 0; k < CR_LANES; k++)
            size[k] = r3[i + k] * cr_min(scale[i + k], weight[i + k] / scale[i + k]);
        largest = cr_larger(largest, cr_magnitude(cr_load(size)));
    }
    return cr_lane_max(largest);
}

CR_FUNCTION cr_real cr_system_norm(const cr_conic *solver, const cr_system *system,
                                   const cr_real *rhs) {
    int unknowns = cr_unknowns(solver), m = solver->sets.rows;
    cr_real norm = cr_scaled_norm(unknowns, rhs, solver->scale);
    for (int k = 0; system->weights && k < 2 * m; k += m)
        norm += cr_side_norm(solver, system->weights->weight + k, rhs + unknowns + k);
    return norm;
}

/* residual = rhs - the system at x. Returns its equilibrated size. */
CR_FUNCTION cr_real cr_system_residual(cr_conic *solver, const cr_system *system,
                                       const cr_real *rhs, const cr_real *x, cr_real *residual) {
    const cr_sets *sets = &solver->sets;
    int n = solver->variables, p = solver->equalities, m = sets->rows, unknowns = n + p;
    cr_real *duals = solver->kkt.nodes, *image = duals;
    cr_copy(p, x + n, duals);
    for (int i = 0; i < m; i++)
        duals[p + i] = system->weights ? x[unknowns + i] + x[unknowns + m + i] : 0;
    cr_multiply(&solver->transposed, duals, 0, residual);
    if (!system->without_cost) cr_multiply(&solver->objective, x, residual, residual);
    if (system->shift)
        for (int j = 0; j < n; j++) residual[j] += system->shift[j] * x[j];
    cr_multiply(&solver->constraints, x, 0, image);
    for (int j = 0; j < n; j++) residual[j] = rhs[j] - residual[j];
    for (int i = 0; i < p; i++) residual[n + i] = rhs[n + i] - image[i];
    for (int side = 0; system->weights && side < 2; side++) {
        const cr_real *weight = system->weights->weight + side * m;
        const cr_real *dy = x + unknowns + side * m, *r3 = rhs + unknowns + side * m;
        cr_real *own = residual + unknowns + side * m;
        cr_zero(sets->simple, own);
        for (int i = sets->simple; i < m; i++)
            own[i] = weight[i] <= 0 ? 0 : i < sets->intervals ? dy[i] / weight[i] : dy[i];
        for (int cone = 0; cone < cr_cones(sets); cone++)
            if (weight[sets->cone_start[cone]] > 0)
                cr_weigh_cone(sets, system->weights, side, cone, CR_INVERSE,
                              own + sets->cone_start[cone]);
        for (int i = sets->simple; i < m; i++)
            if (weight[i] > 0) own[i] += r3[i] - image[p + i];
    }
    return cr_system_norm(solver, system, residual);
}

/* The weights of the inner product that goes with cr_system_norm, squared. */
CR_FUNCTION void cr_system_metric(const cr_conic *solver, const cr_system *system,
                                  cr_real *metric) {
    int unknowns = cr_unknowns(solver), m = solver->sets.rows;
    cr_copy(unknowns, solver->scale, metric);
    for (int k = 0; system->weights && k < 2 * m; k++) {
        cr_real scale = cr_row_scale(solver)[k % m];
        metric[unknowns + k] = cr_min(scale, system->weights->weight[k] / scale);
    }
    for (int k = 0; k < cr_system_size(solver, system); k++) metric[k] *= metric[k];
}

static inline cr_real cr_metric_dot(int n, const cr_real *a, const cr_real *metric,
                                    const cr_real *b) {
    cr_real sum = 0;
    for (int k = 0; k < n; k++) sum += a[k] * metric[k] * b[k];
    return sum;
}

/* Refine x by the generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), with
 * the factor as its preconditioner. Plain refinement stalls on each direction that regularisation
 * or rounding has spoilt in the factor; this takes about a step for each. Returns the new error. */
CR_FUNCTION cr_real cr_refine_in_krylov_space(cr_conic *solver, const cr_system *system,
                                              const cr_real *rhs, cr_real enough, cr_real *x,
                                              const cr_call *call) {
    int size = cr_system_size(solver, system);
    cr_real *residual = solver->kkt.work, *trial = residual + size;
    cr_real *metric = solver->kkt.krylov, *zeros = metric + size, *pairs = zeros + size;
    cr_real error = cr_system_residual(solver, system, rhs, x, residual);
    cr_system_metric(solver, system, metric);
    cr_zero(size, zeros);
    cr_copy(size, x, trial);
    for (int step = 0; step < solver->kkt.krylov_steps && error > enough; step++) {
        cr_real *direction = pairs + (size_t)2 * size * step, *change = direction + size;
        if (cr_interrupted(call->monitor, call->info, 3 * cr_solve_flops(solver))) break;
        cr_substitute(solver, system, residual, direction);
        cr_system_residual(solver, system, zeros, direction, change);
        for (const cr_real *earlier = pairs; earlier < direction; earlier += 2 * size) {
            cr_real overlap = cr_metric_dot(size, change, metric, earlier + size);
            cr_axpy(2 * size, -overlap, earlier, direction); /* and `change`, which follows it */
        }
        cr_real norm = cr_sqrt(cr_metric_dot(size, change, metric, change));
        if (!(norm > CR_TINY && norm < 1 / CR_TINY)) break;
        for (int k = 0; k < 2 * size; k++) direction[k] /= norm;
        cr_axpy(size, -cr_metric_dot(size, residual, metric, change), direction, trial);
        cr_real after = cr_system_residual(solver, system, rhs, trial, residual);
        if (after < error) {
            cr_copy(size, trial, x);
            error = after;
        }
    }
    return error;
}

/* Solve, and refine while that helps, at most `steps` times. Returns the relative residual. */
CR_FUNCTION cr_real cr_solve(cr_conic *solver, const cr_system *system, const cr_real *rhs,
                             int steps, cr_real *out, const cr_call *call) {
    int size = cr_system_size(solver, system);
    cr_real *residual = solver->kkt.work, *trial = residual + size;
    cr_substitute(solver, system, rhs, out);
    cr_interrupted(call->monitor, call->info, cr_solve_flops(solver));
    if (!steps) return 0;
    cr_real reference = cr_system_norm(solver, system, rhs) + CR_TINY;
    cr_real error = cr_system_residual(solver, system, rhs, out, residual);
    /* In single precision, a norm at the level of rounding still hides errors in the small rows. */
    cr_real attainable = cr_min(CR_REAL(0.1) * CR_NOISE, CR_REAL(4e-9));
    cr_real enough = cr_max(system->accuracy, attainable) * reference;
    for (; steps > 0 && error > enough; steps--) {
        if (cr_interrupted(call->monitor, call->info, 2 * cr_solve_flops(solver))) break;
        cr_substitute(solver, system, residual, trial);
        cr_axpy(size, 1, out, trial);
        cr_real after = cr_system_residual(solver, system, rhs, trial, residual), before = error;
        if (after < before) cr_copy(size, trial, out), error = after;
        if (!(after < CR_REAL(0.5) * before)) break;
    }
    if (solver->kkt.thorough && solver->kkt.krylov_steps && error > enough)
        error = cr_refine_in_krylov_space(solver, system, rhs, enough, out, call);
    return error / reference;
}

/* v = Cz, for the z of a point. */
CR_FUNCTION void cr_update_rows(cr_conic *solver, cr_real *point) {
    const cr_sets *sets = &solver->sets;
    const cr_real *z = cr_z(solver, point);
    int quick = sets->bounds / CR_LANES * CR_LANES;
    for (int i = 0; i < quick; i++) point[i] = z[sets->variable[i]];
    cr_multiply_from(&solver->constraints, (solver->equalities + quick) / CR_LANES, z, 0,
                     point + quick);
}
