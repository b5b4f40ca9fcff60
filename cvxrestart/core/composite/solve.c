/* Solve a composite problem: rounds of FISTA on a working set, and Newton steps on the support.
 *
 * A small residual does not make x accurate if the problem is ill-conditioned. So x is optimal
 * only when its residuals pass and it has also stopped moving: a Newton step stays within the
 * tolerances, or x hardly moved while FISTA cut the residuals by a further large factor. */
#include "round.c"

#include "newton.c"

#define CR_FREE_WORK CR_REAL(2e5)        /* a Newton step that is too cheap to think about */
#define CR_CERTIFICATE_WORK CR_REAL(2e7) /* one that is worth it for the sake of knowing */
#define CR_IDLE_STEPS 6
#define CR_FRUITLESS_STEPS 40

/* The diagonal of the Hessian's upper bound; one number for all if a part is the caller's. */
CR_FUNCTION void cr_find_curvature(cr_search *search) {
    const cr_composite *s = search->s;
    const cr_smooth *f = &s->smooth;
    cr_real *curvature = s->curvature, least = CR_HUGE;
    if (cr_is_opaque(s) && s->given_metric) {
        cr_copy(f->size, s->given_metric, curvature);
        return;
    }
    if (cr_is_opaque(s)) {
        for (int k = 0; k < f->size; k++) curvature[k] = 1;
        cr_real largest = cr_largest_curvature(s, search->call, f, s->x, curvature, 3);
        for (int k = 0; k < f->size; k++) curvature[k] = largest > 0 ? largest : 1;
        search->lipschitz = 1;
        return;
    }
    cr_loss_curvatures(f, 0, s->row_values);
    for (int k = 0; k < f->size; k++) {
        int j = cr_listed(f->column, k);
        curvature[k] = f->quadratic.rows ? cr_diagonal_entry(&f->quadratic, j) : 0;
        if (f->design.rows) curvature[k] += cr_column_energy(&f->design, j, s->row_values);
        if (curvature[k] > 0) least = cr_min(least, curvature[k]);
    }
    for (int k = 0; k < f->size; k++)
        if (curvature[k] <= 0) curvature[k] = least < CR_HUGE ? least : 1;
}

CR_FUNCTION void cr_measure_curvature(cr_search *search) {
    const cr_composite *s = search->s;
    cr_find_curvature(search);
    for (int j = 0; j < s->smooth.size; j++) s->root[j] = cr_sqrt(s->curvature[j]);
}

/* The sizes of the data, which unlike x's cannot grow when the problem is unbounded. */
CR_FUNCTION void cr_measure_data(cr_search *search, const cr_real *cold) {
    const cr_composite *s = search->s;
    const cr_smooth *f = &s->smooth;
    cr_real squares = 0, largest = 0;
    cr_loss_slopes(f, f->offset, s->slopes);
    for (int i = 0; i < f->design.rows; i++)
        if (f->weight[i] > 0) squares += i < f->logistic ? f->weight[i] : s->slopes[i] * (s->slopes[i] / f->weight[i]);
    for (int j = 0; j < f->size; j++) {
        cr_real root = s->root[j], reach = cr_abs(cold[j]);
        if (j < cr_grouped(&s->penalty)) reach += cr_abs(s->penalty.origin[j]);
        largest = cr_max(largest, cr_max(root * reach, cr_abs(f->linear[cr_listed(f->column, j)]) / root));
    }
    search->row_size = cr_sqrt(squares);
    search->data_size = search->row_size + largest;
}

/* The feasible point nearest to `guess`. */
CR_FUNCTION void cr_nearest_feasible(cr_search *search, const cr_real *guess, cr_real *point) {
    const cr_composite *s = search->s;
    cr_zero(s->penalty.groups, s->multiplier);
    cr_penalty_prox(&s->penalty, guess, s->curvature, 0, s->multiplier, point);
    cr_zero(s->penalty.groups, s->multiplier);
}

/* Start from s->x if `given`, or if it is warm and better than the penalty's own centre. */
CR_FUNCTION int cr_start_search(cr_search *search, int given) {
    cr_composite *s = search->s;
    const int n = s->smooth.size, warm = s->warm && search->call->settings->warm_start;
    cr_real *cold = s->stepped;
    if (!s->steady || !warm) s->gram_ready = s->newton.reusable = 0;
    if (!cr_is_quadratic(&s->smooth) || s->penalty.groups) s->newton.reusable = 0;
    if (!warm) memset(s->place, 0, (size_t)n * sizeof(int)), s->set_size = 0;
    if (!s->steady || !s->warm) cr_measure_curvature(search);
    cr_nearest_feasible(search, s->penalty.centre, cold);
    if (cr_penalty_violation(&s->penalty, cold) < 0) return 0;
    cr_measure_data(search, cold);
    if (given || warm) {
        cr_copy(n, s->x, s->scratch);
        cr_nearest_feasible(search, s->scratch, s->x);
        if (given) return 1;
        cr_copy(n, cold, s->spare);
        cr_carry(s, search->call, &s->smooth, s->spare);
        cr_carry(s, search->call, &s->smooth, s->x);
        if (cr_total_value(search, &s->smooth, &s->penalty, s->x) < cr_total_value(search, &s->smooth, &s->penalty, s->spare) && cr_penalty_violation(&s->penalty, s->x) >= 0)
            return 1;
    }
    cr_copy(n, cold, s->x);
    return 1;
}

/* What the search has learnt about how near it is, and whether it is getting nearer. */
typedef struct cr_evidence cr_evidence;
struct cr_evidence {
    cr_real newton_distance; /* of the last step if it was Newton's, else -1 */
    cr_real anchor_excess;   /* at s->anchor; 0 if there is none */
    int steps_at_noise;      /* Newton steps taken with nothing but rounding left */
    cr_real best_excess, best_residual, last_excess, last_objective;
    int fruitless, idle; /* steps since the excess last fell, and since either it or f did */
    cr_real milestone;   /* the excess at the last tenfold gain */
    int milestone_at;
};

/* Whether x stayed put while its residuals fell fiftyfold. */
CR_FUNCTION int cr_has_settled(const cr_search *search, cr_evidence *evidence) {
    const cr_composite *s = search->s;
    cr_real moved = 0;
    int anchored = evidence->anchor_excess > 0;
    if (anchored && search->excess > evidence->anchor_excess / 50) return 0;
    for (int j = 0; anchored && j < s->smooth.size; j++)
        moved = cr_max(moved, cr_abs(s->x[j] - s->anchor[j]) / s->tolerance[j]);
    cr_copy(s->smooth.size, s->x, s->anchor);
    evidence->anchor_excess = search->excess;
    return anchored && moved <= 20 && search->excess <= s->margin;
}

CR_FUNCTION int cr_is_certified(const cr_search *search, cr_evidence *evidence, int can_ask_newton) {
    if (search->excess > 1) return 0;
    if (evidence->newton_distance >= 0 && evidence->newton_distance <= 1) return 1;
    if (!can_ask_newton) return search->at_noise || cr_has_settled(search, evidence);
    /* Newton's steps do not shrink where the minimiser is not unique, but then they gain nothing. */
    const cr_settings *settings = search->call->settings;
    cr_real eps = cr_max(cr_max(settings->eps_abs, settings->eps_rel) / 1000, 64 * CR_EPSILON);
    cr_real gain = cr_abs(evidence->last_objective - search->objective);
    int flat = gain <= eps * search->data_size * search->data_size + cr_noise(search->objective);
    evidence->steps_at_noise = search->at_noise && flat ? evidence->steps_at_noise + 1 : 0;
    return evidence->steps_at_noise > 2;
}

CR_FUNCTION int cr_has_stalled(const cr_search *search, cr_evidence *evidence) {
    const int now = search->call->info->iterations, patience = search->s->patience;
    int gained = search->excess < CR_REAL(0.9) * evidence->best_excess;
    int descended = search->objective < evidence->last_objective - 8 * cr_noise(search->objective);
    if (gained) evidence->best_excess = search->excess;
    if (search->call->info->dual_residual < evidence->best_residual / 2) /* the scales may move */
        evidence->best_residual = search->call->info->dual_residual, gained = 1;
    if (search->excess < evidence->milestone / 10)
        evidence->milestone = search->excess, evidence->milestone_at = now;
    evidence->fruitless = gained ? 0 : evidence->fruitless + 1;
    evidence->idle = gained || descended ? 0 : evidence->idle + 1;
    evidence->last_objective = search->objective;
    /* Newton steps and working sets may bring in one variable at a time. */
    int most = cr_is_opaque(search->s) ? CR_IDLE_STEPS : CR_FRUITLESS_STEPS + search->support;
    return evidence->idle > CR_IDLE_STEPS || evidence->fruitless > most ||
           (patience && now - evidence->milestone_at >= patience);
}

/* A round of FISTA. While the working set is still changing, a rough answer on it is enough. */
CR_FUNCTION void cr_next_round(cr_search *search, cr_real budget, int stuck) {
    cr_composite *s = search->s;
    cr_real target = search->excess > 1 ? CR_REAL(0.5) : search->excess / 100;
    if (cr_is_opaque(s)) {
        cr_take_every_variable(s);
    } else {
        int newcomers = cr_choose_working_set(s, stuck);
        if (newcomers) target = search->excess * (20 * newcomers > s->set_size ? CR_REAL(0.1) : CR_REAL(0.001));
    }
    /* The caller's function may be far flatter at its minimiser than at the start. */
    if (s->host.gradient && !s->given_metric) target = cr_max(target, search->excess * CR_REAL(1e-4));
    cr_run_round(search, target, budget, s->patience ? s->patience : search->call->settings->max_iter);
    if (s->host.gradient && !s->given_metric) cr_measure_curvature(search);
}

CR_FUNCTION cr_status cr_run_search(cr_search *search) {
    cr_composite *s = search->s;
    const cr_settings *settings = search->call->settings;
    cr_info *info = search->call->info;
    cr_evidence evidence = {.newton_distance = -1, .best_excess = 1 / CR_TINY, .best_residual = 1 / CR_TINY};
    cr_real stretch = 1;
    int count = 0, newton_next = s->warm && settings->warm_start;
    evidence.milestone = evidence.last_objective = evidence.last_excess = 1 / CR_TINY;
    for (;;) {
        cr_assess_point(search);
        if (search->excess != search->excess) return CR_FAILED;
        cr_real cost = settings->polish && !cr_is_opaque(s) ? cr_face_cost(search, &count) : CR_HUGE;
        int affordable = cost <= CR_CERTIFICATE_WORK + 2 * search->work;
        int stopped = search->call->monitor->stopped || info->iterations >= settings->max_iter;
        if (cr_is_certified(search, &evidence, affordable)) return CR_OPTIMAL;
        if (stopped) return CR_LIMIT;
        if (cr_has_stalled(search, &evidence)) return search->excess <= 1 ? CR_INACCURATE : CR_FAILED;
        int gaining = evidence.newton_distance >= 0 && search->excess < evidence.last_excess / 2;
        int due = cost <= search->credit + CR_FREE_WORK || (affordable && search->excess <= 1) ||
                  (affordable && gaining && search->excess < 1000);
        /* Many newcomers mean that the face is wrong, and FISTA sorts them out faster. */
        int plausible = count <= search->support + search->support / 8 + 4;
        evidence.last_excess = search->excess;
        if (due && ((newton_next && plausible) || search->excess <= 1 || stretch > 30) && (newton_next || search->at_noise || !info->iterations)) {
            info->phase = CR_PHASE_NEWTON;
            info->iterations++;
            info->polish_steps++;
            search->credit = cr_max(search->credit - cost, 0);
            search->work += cost;
            evidence.newton_distance = cr_face_step(search, count);
            newton_next = evidence.newton_distance >= 0 && evidence.fruitless % 4 != 3;
            continue;
        }
        cr_real budget = stretch * cr_max(cr_max(cost - search->credit, cost / 4), search->assessment_cost), before = search->work;
        if (cost >= CR_HUGE && settings->polish && !cr_is_opaque(s)) /* the support may yet shrink */
            budget = stretch * cr_cholesky_cost(s, (cr_real)s->capacity);
        cr_next_round(search, budget, evidence.idle > 0);
        if (search->work - before >= budget) stretch *= CR_REAL(1.3);
        evidence.newton_distance = -1;
        newton_next = 1;
    }
}

/* The thesis's method as it stands: one run on every variable, until |G| <= eps_abs. */
CR_FUNCTION cr_status cr_converge_as_published(cr_search *search) {
    const cr_settings *settings = search->call->settings;
    cr_assess_point(search);
    cr_take_every_variable(search->s);
    cr_run_round(search, 1, CR_HUGE, settings->max_iter);
    cr_assess_point(search);
    if (search->excess != search->excess) return CR_FAILED;
    return search->lowest <= settings->eps_abs ? CR_OPTIMAL : CR_LIMIT;
}

/* Leaves the solution, what it carries and its gradient in s. Returns the metric's last factor. */
CR_FUNCTION cr_real cr_composite_search(cr_composite *s, const cr_call *call, int given) {
    cr_search search = {.s = s, .call = call, .lipschitz = 1};
    cr_info *info = call->info;
    info->backend = CR_FISTA;
    info->status = CR_RUNNING;
    search.assessment_cost = cr_product_cost(s, &s->smooth);
    if (!cr_start_search(&search, given))
        info->status = CR_FAILED;
    else
        info->status = call->settings->published ? cr_converge_as_published(&search) : cr_run_search(&search);
    if (info->status != CR_FAILED) {
        info->primal_residual = cr_penalty_violation(&s->penalty, s->x);
        if (info->primal_residual < 0) info->status = CR_FAILED;
        if (cr_is_opaque(s)) info->objective = cr_total_value(&search, &s->smooth, &s->penalty, s->x);
    }
    s->warm = info->status == CR_OPTIMAL || info->status == CR_LIMIT;
    return search.lipschitz;
}

/* The entry point of `minimize`. `answer` is the start, and then the solution. */
CR_FUNCTION void cr_composite_solve(void *solver, const cr_call *call, cr_real *answer) {
    cr_composite *s = solver;
    s->warm = 0;
    cr_copy(s->smooth.size, answer, s->x);
    cr_composite_search(s, call, 1);
    cr_copy(s->smooth.size, s->x, answer);
}
