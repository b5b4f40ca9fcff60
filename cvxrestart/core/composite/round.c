/* The composite problem as a model for the FISTA loop. */
#include "round.h"

#include "columns.h"
#include "hessian.h"
#include "search.h"
#include "smooth.h"

/* T(point), raising the metric until it bounds the curvature along the step. */
static void cr_composite_step(void *self, const cr_real *point, cr_real *next, cr_real *mapping) {
    cr_search *search = self;
    cr_composite *s = search->s;
    const cr_smooth *f = &search->smooth;
    cr_real *metric = s->subset.metric, *gradient = s->subset.gradient;
    cr_smooth_gradient(s, search->call, f, point, gradient);
    for (int attempt = 0; attempt < CR_BACKTRACKS; attempt++) {
        cr_prox_step(search, &search->penalty, point, gradient, metric, s->subset.multiplier, next);
        cr_carry(s, search->call, f, next);
        for (int k = 0; k < f->size; k++) mapping[k] = metric[k] * (point[k] - next[k]);
        if (!search->backtracks || search->call->monitor->stopped) return;
        /* Compare the curvature along the step with the metric's. */
        cr_real room = cr_dot_difference(f->size, mapping, point, next);
        cr_real noise = CR_SHORTEST_BACKTRACK * (search->size.rows + search->size.x);
        if (room <= search->lipschitz * noise * noise) return;
        cr_real ratio = cr_smooth_bend(s, search->call, f, point, gradient, next) / room;
        if (ratio <= 1) return;
        ratio = ratio < CR_MOST_BACKTRACK ? cr_max(CR_BACKTRACK_MARGIN * ratio, CR_LEAST_BACKTRACK)
                                          : CR_MOST_BACKTRACK;
        search->lipschitz *= ratio;
        for (int k = 0; k < f->size; k++) metric[k] *= ratio;
    }
}

/* The objective. It also tells the restart rules how large the terms are that cancel in it. */
static cr_real cr_composite_objective(void *self, const cr_real *point) {
    const cr_search *search = self;
    const cr_smooth *f = &search->smooth;
    cr_real terms = cr_abs(f->constant);
    for (int k = 0; k < f->size; k++)
        terms += cr_abs(point[k] * f->linear[cr_listed(f->column, k)]);
    search->s->fista.cancelled = terms;
    return cr_total_value(search, &search->smooth, &search->penalty, point);
}

/* Account for a step. True at the target, on a stall, or when the host says so. */
static int cr_round_finished(void *self, const cr_real *point, const cr_real *next,
                             const cr_real *mapping) {
    cr_search *search = self;
    const cr_settings *settings = search->call->settings;
    const int n = search->smooth.size, now = search->call->info->iterations;
    cr_call_back(search, next);
    search->credit += search->step_cost;
    if (cr_spend(search, search->step_cost)) return 1;

    /* The thesis's test: the gradient mapping in the inverse metric. */
    if (settings->published) {
        search->lowest = cr_sqrt(cr_max(0, cr_dot_difference(n, mapping, point, next)));
        return !(search->lowest > settings->eps_abs);
    }

    cr_real *scaled = cr_borrow(&search->s->scratch, n);
    for (int k = 0; k < n; k++) scaled[k] = mapping[k] * search->s->subset.strictness[k];
    cr_real excess = cr_norm_inf(n, scaled);
    cr_give_back(&search->s->scratch, scaled);
    if (excess < CR_ROUND_PROGRESS * search->lowest) {
        search->lowest = excess;
        search->lowest_at = now;
    }
    const int stalled = now - search->lowest_at > CR_STALL_ITERATIONS + search->lowest_at / 2;
    return !(excess > 1) || stalled; /* NaN ends it too */
}

/* Replace least squares on the working set by its Gram matrix, once that pays. */
static void cr_use_gram(cr_search *search) {
    cr_composite *s = search->s;
    cr_smooth *f = &search->smooth;
    const int n = f->size;
    if (!cr_is_quadratic(f) || s->host.design || s->host.gradient || n > s->capacity) return;
    cr_real saving = search->step_cost - (cr_real)n * (cr_real)(n + CR_GRAM_VARIABLE_COST);
    cr_real cost = cr_hessian_cost(s, n, cr_columns_cost(&f->design, f->column, n));
    /* A working set is likely to be replaced soon, unless the rounds have been long. */
    cr_real uses = (cr_real)(search->set ? CR_GRAM_USES_ON_SET + search->call->info->iterations / 2
                                         : CR_GRAM_USES_ON_ALL + search->call->info->iterations);
    if (saving <= 0 || (!s->gram_ready && cost > uses * saving)) return;
    if (!s->gram_ready) {
        cr_form_hessian(s, search->call, f, 0, s->gram);
        if (search->call->monitor->stopped) return;
        cr_mirror(n, s->gram);
        search->work += cost;
        s->gram_ready = 1;
    }

    /* The linear term and the constant make the gradient and the value agree at today's point. */
    *f = (cr_smooth){.size = n, .weight = f->weight, .linear = s->subset.linear};
    f->quadratic = (cr_columns){.rows = n, .columns = n, .dense = 1, .value = s->gram};
    cr_carry(s, search->call, f, s->subset.point);
    cr_gather_listed(n, search->set, s->gradient, s->subset.linear);
    cr_axpy(n, -1, s->subset.point + n, s->subset.linear);
    if (s->host.prox) /* whose value is the same in both problems */
        f->constant = cr_smooth_value(s, search->call, &s->smooth, s->x) -
                      cr_smooth_value(s, search->call, f, s->subset.point);
    else cr_match_objective(search);
    search->step_cost -= saving;
}

/* Set the round's metric: the user's, or a shape times search->lipschitz. */
static void cr_choose_metric(cr_search *search) {
    cr_composite *s = search->s;
    const int n = search->smooth.size, choice = search->call->settings->fista.metric;
    const int measures = choice == CR_METRIC_DIAGONAL || choice == CR_METRIC_SCALAR;
    cr_real *metric = s->subset.metric;
    search->backtracks = !s->given_metric;
    cr_gather_listed(n, search->set, s->given_metric ? s->given_metric : s->curvature, metric);
    if (s->given_metric) return;
    if (choice == CR_METRIC_SCALAR || choice == CR_METRIC_BACKTRACKING) {
        cr_real largest = cr_norm_inf(n, metric);
        for (int k = 0; k < n; k++) metric[k] = largest;
    }

    /* A quadratic's largest curvature is at least its diagonal's; other losses can flatten out. */
    cr_real least = cr_is_quadratic(&s->smooth) && !cr_is_opaque(s) ? 1 : CR_EPSILON;
    cr_real factor = cr_max(search->lipschitz * CR_METRIC_DECAY, least);
    if (measures) {
        const cr_real largest = cr_largest_curvature(s, search->call, &search->smooth,
                                                     s->subset.point, metric, CR_POWER_STEPS);
        factor = cr_max(least, CR_POWER_MARGIN * largest);
    }
    search->lipschitz = factor;
    for (int k = 0; k < n; k++) metric[k] *= factor;
}

CR_FUNCTION void cr_run_round(cr_search *search, cr_real target, cr_real budget, int most) {
    cr_composite *s = search->s;
    cr_info *info = search->call->info;
    cr_fista_model model = {.self = search, .size = s->set_size, .metric = s->subset.metric};
    model.step = cr_composite_step;
    model.objective = cr_composite_objective;
    model.finished = cr_round_finished;
    cr_restrict(search, s->set, s->set_size);
    search->step_cost = 2 * cr_product_cost(s, &search->smooth);
    cr_use_gram(search);
    cr_choose_metric(search);

    /* Weights by which the target is a residual of 1, so that each step tests one norm. */
    for (int k = 0; k < model.size; k++) {
        int j = cr_listed(search->set, k);
        s->subset.strictness[k] =
            1 / (cr_max(target * s->allowed[j], s->noise[j] / CR_BELOW_NOISE) + CR_TINY);
    }
    model.carried = cr_carried(&search->smooth);
    search->lowest = CR_HUGE;
    search->lowest_at = info->iterations;

    /* Compare as reals, since the budget may be beyond any int. */
    if (budget / search->step_cost + CR_LEAST_ROUND < (cr_real)most)
        most = (int)(budget / search->step_cost) + CR_LEAST_ROUND;
    int left = search->call->settings->max_iter - info->iterations;
    cr_enter_phase(info, CR_PHASE_ITERATION);
    cr_fista_run(&s->fista, &model, &search->call->settings->fista,
                 info->iterations + (most < left ? most : left), s->subset.point, info);
    cr_put_back(search, s->subset.point, s->x);
}
