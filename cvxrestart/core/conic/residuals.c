/* The test of optimality. It trusts no method: it recomputes every residual from the data as they
 * were given, and holds each entry against a tolerance of its own (see tolerances.c). */

/* Every default method keeps the equalities exact, and an error in one can gather along a horizon,
 * so their unit is a share of an inequality's. */
#define CR_EQUALITY_SHARE CR_REAL(1e-2)
/* The unit of an equality or of a variable's stationarity may be that of terms that cancel. So
 * eps_rel applies to their right-hand side, and beyond it only to this share of the unit. */
#define CR_CANCELLING_SHARE CR_REAL(1e-4)

/* The most of a tolerance that the rounding of other rows may add to it. */
#define CR_NOISE_SHARE CR_REAL(0.1)

/* The share of its cost that may be rounding, at a point far larger than the data. */
#define CR_NOISIEST_COST CR_REAL(1e-3)

/* Along a nearly level valley the minimiser can be many lengths away, and a small residual then
 * costs much. The size of z is a guess at that distance, up to this many lengths. */
#define CR_LONGEST_WAY 1000

typedef struct cr_residuals cr_residuals;
struct cr_residuals {
    cr_real *z;        /* about the user's origin */
    cr_real *gradient; /* Pz + q */
    cr_real *dual;     /* [Pz + q + G'nu + C'y | Gz - b | distance of each row to its set] */
    cr_real *terms;    /* the magnitudes behind each entry of `dual` */
    cr_real *spare;    /* room for z and theta, or for a number on each row */
};

static inline cr_residuals cr_residual_space(const cr_conic *solver) {
    int n = solver->variables, size = cr_unknowns(solver) + solver->sets.rows;
    cr_real *at = solver->residuals + 2 * n;
    cr_residuals space = {solver->residuals, solver->residuals + n, at, at + size, at + 2 * size};
    return space;
}

/* A cone's violation is in its head row. */
CR_FUNCTION void cr_violations(const cr_sets *sets, const cr_real *v, cr_real *out) {
    for (int i = 0; i < sets->intervals; i += CR_LANES) {
        cr_quad at = cr_load(v + i), below = cr_sub(cr_load(sets->low + i), at);
        cr_quad above = cr_sub(at, cr_load(cr_high(sets) + i));
        cr_store(out + i, cr_larger(cr_larger(below, above), cr_splat(0)));
    }
    cr_zero(sets->rows - sets->intervals, out + sets->intervals);
    for (int cone = 0; cone < cr_cones(sets); cone++)
        out[sets->cone_start[cone]] = cr_max(0, cr_cone_violation(sets, cone, v));
}

/* terms = [|G'||nu| + |C'||y| | |G||z| | |C||z|], with a cone's rows summed into its head. */
CR_FUNCTION void cr_constraint_terms(const cr_conic *solver, const cr_real *z, const cr_real *duals,
                                     cr_real *terms) {
    const cr_sets *sets = &solver->sets;
    cr_real *rows = terms + cr_unknowns(solver);
    cr_zero(cr_unknowns(solver) + sets->rows, terms);
    cr_fold_magnitudes(&solver->transposed, duals, 0, terms);
    cr_fold_magnitudes(&solver->constraints, z, 0, terms + solver->variables);
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        int head = sets->cone_start[cone];
        rows[head] += cr_norm(cr_cone_size(sets, cone) - 1, rows + head + 1);
    }
}

CR_FUNCTION cr_real cr_objective_offset(const cr_conic *solver) {
    cr_real *product = cr_residual_space(solver).spare;
    cr_multiply(&solver->offset, solver->theta, 0, product);
    return cr_dot(solver->slots, solver->theta, product);
}

/* The terms of the constraints at solver->point. A variable without curvature that is far larger
 * than the data is exploiting their rounding, as the weights on a Hankel matrix can, so it counts
 * only up to there. */
CR_FUNCTION void cr_measure_terms(const cr_conic *solver) {
    cr_residuals space = cr_residual_space(solver);
    cr_real force = cr_scaled_norm(solver->variables, space.gradient, solver->measure);
    cr_real most = CR_RUNAWAY * cr_max(cr_given_data_size(solver), force), *size = space.spare;
    for (int j = 0; j < solver->variables; j++) {
        size[j] = cr_abs(space.z[j]);
        if (!(cr_curvature(solver, j) > 0)) size[j] = cr_min(size[j], most * solver->measure[j]);
    }
    cr_constraint_terms(solver, size, cr_nu(solver, solver->point), space.terms);
}

/* The sizes of a problem at a point, in equilibrated units. */
typedef struct cr_magnitudes cr_magnitudes;
struct cr_magnitudes {
    cr_forces forces;
    cr_real length;      /* of a typical change of a variable or a row */
    cr_real least_force; /* that is not negligible on a variable where nothing else acts */
    cr_real rounding;    /* the share of its terms that a residual may have, at most eps_rel */
    cr_real noise;       /* that the solves spread over all entries */
    cr_real most_primal_rounding; /* beyond these, the point has run away */
    cr_real most_dual_rounding;
    int runs_away; /* the point is far larger than the data and its forces */
    int far;       /* the point is far from the origin that the methods use */
};

/* The residual space must hold solver->point's residuals and the terms of its constraints. */
CR_FUNCTION cr_magnitudes cr_measure_magnitudes(const cr_conic *solver, const cr_sets *sets,
                                                const cr_settings *settings) {
    cr_residuals space = cr_residual_space(solver);
    int unknowns = cr_unknowns(solver), m = sets->rows;
    cr_real violation = cr_scaled_norm(m, space.dual + unknowns, cr_row_measure(solver));
    int count = cr_list_widths(solver, sets, space.spare);
    count += cr_list_clearances(solver, sets, solver->point, cr_y(solver, solver->point),
                                space.terms + unknowns, violation, space.spare + count);
    cr_real room = cr_lower_quartile(count, space.spare),
            size = cr_variable_size(solver, space.z, solver->measure);
    cr_real data = cr_given_data_size(solver);
    cr_real vectors = cr_scaled_norm(unknowns, cr_given_vectors(solver), solver->measure);

    cr_magnitudes sizes = {.forces = cr_measure_forces(solver, space.gradient)};
    cr_real largest = sizes.forces.largest;
    sizes.runs_away = size > CR_RUNAWAY * cr_max(data, largest) && data > 0;
    if (sizes.runs_away) {
        /* It leaves the sides behind, which must not loosen its own test. */
        size = data;
        room = room > data ? 0 : room;
    }
    sizes.length = cr_typical_length(solver, room, sizes.forces, size);
    sizes.length = cr_min(sizes.length, cr_max(cr_max(data, largest), CR_LENGTH_AT_REST));
    sizes.least_force = solver->curved ? sizes.length : CR_HUGE;
    if (solver->curved && vectors > 0)
        sizes.least_force = cr_min(sizes.length, cr_max(largest, CR_LEAST_MOTION * vectors));
    sizes.least_force = cr_min(sizes.least_force, sizes.forces.least_price);
    if (sizes.least_force >= CR_HUGE) sizes.least_force = 1; /* there is no cost */
    sizes.rounding = cr_min(CR_ROUNDING, settings->eps_rel);
    /* The data carry the rounding of the largest of them, so redundant rows need not agree. */
    sizes.noise = cr_min(sizes.rounding * cr_min(size, data),
                         sizes.rounding * room + CR_NOISE_SHARE * settings->eps_rel * sizes.length);
    cr_real share = cr_sqrt(CR_ROOT_EPSILON);
    sizes.most_primal_rounding = share * cr_max(cr_max(data, largest), sizes.length);
    sizes.most_dual_rounding =
        share * cr_max(largest, sizes.runs_away ? vectors : sizes.least_force);
    /* An unstable plant multiplies its multipliers by as much as it does its states. */
    sizes.most_dual_rounding *= cr_max(1, sizes.forces.push / sizes.length);
    cr_real distance = cr_variable_size(solver, cr_z(solver, solver->point), solver->measure);
    sizes.far = distance > CR_FAR * cr_max(room, sizes.length) && !sizes.runs_away &&
                size <= CR_RUNAWAY * data;
    return sizes;
}

/* The part of a residual that rounding does not explain. `most` is equilibrated. */
static inline cr_real cr_unexplained(const cr_magnitudes *sizes, cr_real residual, cr_real terms,
                                     cr_real scale, cr_real most) {
    return cr_abs(residual) - cr_min(sizes->rounding * terms + sizes->noise / scale, most / scale);
}

CR_FUNCTION cr_real cr_primal_score(const cr_conic *solver, const cr_sets *sets,
                                    const cr_magnitudes *sizes, const cr_settings *settings) {
    cr_residuals space = cr_residual_space(solver);
    const cr_real *vectors = cr_given_vectors(solver), *v = solver->point;
    int unknowns = cr_unknowns(solver), cone = 0;
    cr_real score = 0;
    for (int k = solver->variables; k < unknowns + sets->rows; k++) {
        if (space.dual[k] == 0) continue;
        int row = k - unknowns;
        cr_real scale = solver->measure[k], unit, value, share = CR_SHARE_BEYOND;
        if (row < 0) {
            unit = CR_EQUALITY_SHARE * sizes->length / scale;
            value = cr_abs(vectors[k]), share = CR_CANCELLING_SHARE;
        } else if (row < sets->intervals) {
            unit = cr_row_unit(sizes->length, scale, cr_width(sets, row, 0));
            value = cr_abs(v[row]);
        } else {
            while (sets->cone_start[cone] < row) cone++;
            unit = cr_row_unit(sizes->length, scale, cr_cone_width(sets, cone));
            value = cr_norm(cr_cone_size(sets, cone), v + row);
        }
        cr_real error = cr_unexplained(sizes, space.dual[k], space.terms[k], scale,
                                       sizes->most_primal_rounding);
        score = cr_max(score,
                       error / cr_capped_tolerance(settings, unit, value, share, space.terms[k]));
    }
    return score;
}

/* A variable's unit is the force on it, but no more than the cost exerts anywhere: multipliers
 * beyond that only cancel each other. So a tiny price with nothing against it does not pass.
 * `work` receives the work of the residual along z, which belongs to the duality gap. */
CR_FUNCTION cr_real cr_dual_score(const cr_conic *solver, const cr_magnitudes *sizes,
                                  const cr_settings *settings, cr_real *work) {
    cr_residuals space = cr_residual_space(solver);
    const cr_real *q = cr_given_vectors(solver);
    cr_real *cost_terms = space.spare, score = 0;
    *work = 0;
    for (int j = 0; j < solver->variables; j++) cost_terms[j] = cr_abs(q[j]);
    cr_fold_magnitudes(&solver->objective, space.z, 0, cost_terms);
    for (int j = 0; j < solver->variables; j++) {
        cr_real scale = solver->measure[j], force = cr_abs(space.gradient[j]) + space.terms[j];
        cr_real unit = (cr_min(force * scale, sizes->forces.largest) + sizes->least_force) / scale;
        cr_real error = cr_unexplained(sizes, space.dual[j], space.terms[j] + cost_terms[j], scale,
                                       sizes->most_dual_rounding);
        if (error <= 0) continue;
        score = cr_max(score, error / cr_capped_tolerance(settings, unit, cr_abs(space.gradient[j]),
                                                          CR_CANCELLING_SHARE,
                                                          space.terms[j] + cost_terms[j]));
        cr_real longest = CR_LONGEST_WAY * sizes->length * scale;
        *work += (space.dual[j] > 0 ? error : -error) * cr_clip(space.z[j], -longest, longest);
    }
    return score;
}

/* The gap's unit is what the cost changes by over the typical length, which unlike the cost
 * itself does not change with the origin. */
CR_FUNCTION cr_real cr_gap_score(const cr_conic *solver, const cr_magnitudes *sizes, cr_real work,
                                 const cr_call *call) {
    cr_residuals space = cr_residual_space(solver);
    const cr_real *z = cr_z(solver, solver->point);
    int n = solver->variables;
    const cr_real *y = cr_y(solver, solver->point);
    cr_real *slope = space.spare, change = 0, rounding = 0;
    /* A price that holds its variable on a bound, as a dear slack's does, moves nothing. */
    cr_copy(n, space.gradient, slope);
    for (int i = 0; i < solver->sets.bounds; i++) slope[solver->sets.variable[i]] += y[i];
    for (int j = 0; j < n; j++) {
        cr_real reach = cr_min(cr_abs(space.z[j]), sizes->length * solver->measure[j]);
        change += cr_min(cr_abs(slope[j]), cr_abs(space.gradient[j])) * reach;
    }
    for (int k = n; k < cr_unknowns(solver) + solver->sets.rows; k++) /* z runs on into nu and y */
        rounding +=
            cr_abs(z[k]) * (sizes->rounding * space.terms[k] + sizes->noise / solver->measure[k]);
    cr_real unit = cr_min(change, cr_abs(call->info->objective));
    unit += sizes->length * sizes->least_force;
    rounding = cr_min(
        rounding, cr_sqrt(CR_ROOT_EPSILON) * unit * cr_max(1, sizes->forces.push / sizes->length));
    return (cr_max(call->info->gap - rounding, 0) + cr_abs(work)) /
           cr_capped_tolerance(call->settings, unit, cr_abs(call->info->objective),
                               CR_CANCELLING_SHARE, CR_HUGE);
}

/* Whether the cost of a point is lost in the rounding of its terms. Far along a direction without
 * curvature, that rounding hides the price which makes the problem unbounded. */
CR_FUNCTION int cr_cost_is_noise(const cr_conic *solver) {
    cr_residuals space = cr_residual_space(solver);
    int n = solver->variables;
    cr_real terms = 0, cost = cr_dot(n, space.z, space.gradient) +
                              cr_dot(n, space.z, cr_given_vectors(solver));
    cr_zero(n, space.spare);
    cr_fold_magnitudes(&solver->objective, space.z, 0, space.spare);
    for (int j = 0; j < n; j++) terms += cr_abs(space.z[j]) * space.spare[j];
    return CR_EPSILON * terms > CR_NOISIEST_COST * cr_abs(cost);
}

/* A bound on the score that costs little, and is good enough near rounding. It holds all residuals
 * against the least of the sizes that the full test could choose. */
CR_FUNCTION cr_real cr_quick_score(const cr_conic *solver, const cr_call *call) {
    cr_residuals space = cr_residual_space(solver);
    const cr_info *info = call->info;
    cr_real absolute = cr_max(cr_max(info->primal_residual, info->dual_residual), info->gap);
    if (!(absolute <= CR_AIM * call->settings->eps_abs)) return CR_HUGE;
    cr_forces forces = cr_measure_forces(solver, space.gradient);
    cr_real width = cr_least_width(solver);
    cr_real at_rest = cr_min(CR_LEAST_MOTION * width, CR_LENGTH_AT_REST);
    cr_real unit = cr_min(cr_clip(forces.push, at_rest, width), forces.least_price);
    cr_real largest =
        cr_scaled_norm(cr_unknowns(solver) + solver->sets.rows, space.dual, solver->measure);
    cr_real relative = cr_max(largest, info->gap / cr_max(unit, forces.push)) / unit;
    return cr_max(absolute, relative) / (call->settings->eps_abs + CR_TINY);
}

/* Fill the residual space and the report, for solver->point and the sets as they were given. */
CR_FUNCTION void cr_compute_residuals(cr_conic *solver, const cr_sets *sets, cr_info *info) {
    cr_residuals space = cr_residual_space(solver);
    const cr_real *q = cr_given_vectors(solver);
    int n = solver->variables, p = solver->equalities, m = sets->rows;
    cr_real *v = solver->point, *nu = cr_nu(solver, v), *y = cr_y(solver, v);
    cr_real *primal = space.dual + n;

    cr_legalise(sets, y);
    cr_uncentre(solver, solver->point, space.z);
    cr_multiply(&solver->constraints, space.z, 0, primal);
    cr_copy(m, primal + p, v);
    cr_axpy(p, -1, q + n, primal);
    cr_violations(sets, v, primal + p);
    cr_multiply(&solver->objective, space.z, q, space.gradient);
    cr_multiply(&solver->transposed, nu, space.gradient, space.dual);

    cr_support(sets, y, v, &info->gap);
    info->gap += cr_abs(cr_dot(p, nu, primal));
    info->primal_residual = cr_norm_inf(p + m, primal);
    info->dual_residual = cr_norm_inf(n, space.dual);
    info->objective = (cr_dot(n, space.z, space.gradient) + cr_dot(n, space.z, q)) / 2;
    info->objective += cr_objective_offset(solver);
}

/* What the test found. Each score is the worst ratio of a residual to its tolerance. */
typedef struct cr_assessment cr_assessment;
struct cr_assessment {
    cr_real score;        /* optimal if at most 1; CR_HUGE if the point is not finite */
    cr_real primal_score; /* feasible if at most 1 */
    cr_real length;       /* as in cr_magnitudes; 0 if the quick score was enough */
    int far;
};

/* Test solver->point. It also sets v = Cz, and fills in the report. */
CR_FUNCTION cr_assessment cr_test_point(cr_conic *solver, int may_be_quick, const cr_call *call) {
    const cr_sets sets = cr_given_sets(solver);
    const cr_info *info = call->info;
    cr_assessment found = {CR_HUGE, CR_HUGE, 0, 0};
    cr_compute_residuals(solver, &sets, call->info);
    int finite =
        isfinite(info->gap + info->primal_residual + info->dual_residual + info->objective);
    if (finite && may_be_quick) found.score = found.primal_score = cr_quick_score(solver, call);
    if (finite && !(found.score <= CR_AIM)) {
        cr_measure_terms(solver);
        cr_magnitudes sizes = cr_measure_magnitudes(solver, &sets, call->settings);
        found.primal_score = cr_primal_score(solver, &sets, &sizes, call->settings);
        cr_real work, dual_score = cr_dual_score(solver, &sizes, call->settings, &work);
        cr_real gap_score = cr_gap_score(solver, &sizes, work, call);
        found.score =
            cr_min(cr_max(found.primal_score, cr_max(dual_score, gap_score)), CR_HUGE / 2);
        if (sizes.runs_away && cr_cost_is_noise(solver)) found.score = CR_HUGE / 2;
        found.length = sizes.length;
        found.far = sizes.far;
    }
    if (solver->origin.moved) cr_update_rows(solver, solver->point);
    return found;
}

/* Test solver->point, and keep it if it is the best of the solve. */
CR_FUNCTION cr_assessment cr_test_and_keep(cr_conic *solver, const cr_call *call) {
    /* Far along a direction in which the weights cancel, a residual can round to zero. */
    int diagonal = solver->kkt.objective_entries == solver->curved;
    int strongly_convex = solver->factored && !solver->proximal;
    cr_assessment found = cr_test_point(solver, diagonal || strongly_convex, call);
    if (found.score < solver->best_score) {
        solver->best_score = found.score;
        solver->origin.far = found.far;
        cr_copy(cr_point_size(solver), solver->point, solver->best);
    }
    return found;
}

static inline cr_real cr_assess(cr_conic *solver, const cr_call *call) {
    return cr_test_and_keep(solver, call).score;
}

/* Put z inside its bounds, which is what a controller should be given. */
CR_FUNCTION void cr_clip_to_bounds(cr_conic *solver) {
    const cr_sets *sets = &solver->sets;
    cr_real *z = cr_z(solver, solver->point);
    for (int i = 0; i < sets->bounds; i++)
        z[sets->variable[i]] = cr_clip(z[sets->variable[i]], sets->low[i], cr_high(sets)[i]);
}
