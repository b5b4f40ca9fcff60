/* Assessing a point, and restricting the problem to some variables. */
#include "search.h"

#include "accuracy.h"
#include "columns.h"
#include "flat.h"
#include "penalty.h"
#include "smooth.h"
#include "working_set.h"

CR_FUNCTION cr_real cr_product_cost(const cr_composite *s, const cr_smooth *f) {
    if (s->host.design || s->host.gradient) return CR_HOST_PRODUCT_COST;
    return cr_columns_cost(&f->design, f->column, f->size) +
           CR_LOGISTIC_ROW_COST * (cr_real)f->logistic +
           cr_columns_cost(&f->quadratic, f->column, f->size) / 2 +
           CR_POINT_ENTRY_COST * (cr_real)(f->size + cr_carried(f));
}

CR_FUNCTION cr_real cr_total_value(const cr_search *search, const cr_smooth *f, const cr_penalty *p,
                                   const cr_real *point) {
    cr_real value = cr_smooth_value(search->s, search->call, f, point) + cr_penalty_value(p, point);
    if (search->s->host.prox)
        cr_ask(&search->s->host, search->call, CR_ASK_PENALTY, point, p->size, &value, 1);
    return value;
}

CR_FUNCTION cr_real cr_descent(const cr_smooth *f, const cr_penalty *p, const cr_real *a,
                               const cr_real *b) {
    return cr_smooth_descent(f, a, b) + (cr_penalty_value(p, a) - cr_penalty_value(p, b));
}

CR_FUNCTION void cr_prox_step(const cr_search *search, const cr_penalty *p, const cr_real *x,
                              const cr_real *gradient, const cr_real *metric, cr_real *multiplier,
                              cr_real *next) {
    cr_composite *s = search->s;
    cr_real *argument = cr_borrow(&s->scratch, p->size);
    for (int k = 0; k < p->size; k++) argument[k] = x[k] - gradient[k] / metric[k];
    if (s->host.prox) {
        next[0] = 1 / metric[0]; /* the caller's prox takes one step size, in its output */
        cr_ask(&s->host, search->call, CR_ASK_PROX, argument, p->size, next, p->size);
    } else {
        cr_penalty_prox(p, argument, metric, 1, multiplier, next);
    }
    cr_give_back(&s->scratch, argument);
}

/* The caller's functions hide the size of their data, so go by the first gradient. */
static void cr_guess_data_size(cr_search *search) {
    const cr_composite *s = search->s;
    if (!search->steepest) search->steepest = cr_norm_inf(s->smooth.size, s->gradient);
    /* The start may be far steeper than the end, so rounding goes by x instead. */
    search->farthest = cr_max(search->farthest, search->size.x / s->root[0]);
    if (s->host.gradient) search->size.rows = cr_min(search->farthest, 1) * s->root[0];
    search->size.data = cr_max(search->size.data, search->steepest / s->root[0]);
    if (!search->size.data) search->size.data = search->size.x;
    if (s->host.gradient) search->size.local = cr_max(search->size.local, search->size.data);
}

/* The objective at s->x, and the sizes that go with it. s->slopes are its rows'. */
static void cr_measure_point(cr_search *search) {
    cr_composite *s = search->s;
    const int n = s->smooth.size;
    const cr_real *x = s->x, *root = s->root;
    const cr_real losses = cr_loss_size(&s->smooth, s->slopes);
    const cr_real penalty = cr_penalty_value(&s->penalty, x);
    cr_real *sized = cr_borrow(&s->scratch, n), *force = cr_borrow(&s->scratch, n);
    cr_real work = 0;
    if (!cr_is_opaque(s))
        search->objective = cr_smooth_value(s, search->call, &s->smooth, x) + penalty;

    /* In units of sqrt(objective). A variable that is set exactly must not loosen the others. */
    for (int j = 0; j < n; j++) {
        sized[j] = root[j] * cr_max(cr_abs(x[j]), cr_abs(s->stepped[j]));
        force[j] = s->gradient[j] / root[j];
    }
    for (int j = 0; j < n; j++) {
        if (cr_is_separate(s, j)) sized[j] = force[j] = 0;
        work += cr_abs(force[j]) * sized[j];
    }
    cr_sizes *size = &search->size;
    size->x = cr_norm_inf(n, sized);
    size->energy = cr_norm(n, sized);
    size->local = cr_max(cr_max(losses, cr_sqrt(penalty)), cr_norm_inf(n, force));
    cr_give_back(&s->scratch, sized);
    if (s->host.gradient || s->host.prox) cr_guess_data_size(search);

    /* The rounding of the rows, carried through their squares, and that of the sums. */
    cr_real row_noise = CR_SUM_ROUNDING * (size->rows + size->energy);
    search->objective_noise =
        row_noise * (losses + row_noise) + CR_SUM_ROUNDING * (losses * losses + penalty + work);
}

CR_FUNCTION void cr_assess_point(cr_search *search) {
    cr_composite *s = search->s;
    const int n = s->smooth.size;
    const cr_penalty penalty = s->penalty;
    const cr_real *x = s->x, *stepped = s->stepped, *root = s->root;
    cr_real *score = s->score, worst = 0, excess = 0, gap = 0;
    int at_noise = 1, support = 0;

    /* What x carries is computed afresh, so that no drift of the iteration is trusted. */
    cr_carry(s, search->call, &s->smooth, s->x);
    cr_smooth_gradient(s, search->call, &s->smooth, x, s->gradient);
    cr_prox_step(search, &penalty, x, s->gradient, s->curvature, s->multiplier, s->stepped);
    for (int j = 0; j < n; j++)
        if (cr_is_separate(s, j)) s->stepped[j] = x[j];
    cr_measure_point(search);
    cr_set_tolerances(s, search->call->settings, &search->size, search->lipschitz);

    /* A variable that rests and would stay has a score of 0, and no residual. */
    for (int j = 0; j < n; j++) {
        int rests = cr_rests(&penalty, j, x[j]) || cr_is_separate(s, j);
        score[j] = rests ? root[j] * cr_abs(x[j] - stepped[j]) : CR_HUGE;
        if (score[j] == 0) continue;
        cr_real residual = s->curvature[j] * (x[j] - stepped[j]);
        gap += residual * x[j];
        /* Beside an enormous x, as in an unbounded problem, a step would round to nothing. */
        residual =
            cr_max(cr_abs(residual), rests ? 0 : CR_EPSILON / 2 * s->curvature[j] * cr_abs(x[j]));
        excess = cr_max(excess, residual / s->allowed[j]);
        worst = cr_max(worst, residual);
        at_noise &= residual <= s->noise[j];
        support += !rests;
    }
    /* NaN if anything is not finite. */
    search->excess = excess + 0 * (gap + cr_norm_inf(n, stepped) + cr_norm_inf(n, s->gradient));
    search->at_noise = at_noise;
    search->support = support;
    search->call->info->dual_residual = worst;
    search->call->info->gap = cr_abs(gap);
    search->call->info->objective = search->objective;
    cr_score_groups(s);
    cr_spend(search, search->assessment_cost);
}

/* `set` ascends, and holds all of a ball or a norm, or none. */
static cr_penalty cr_restrict_penalty(cr_composite *s, const int *set, int count) {
    const cr_penalty *p = &s->penalty;
    cr_subset *to = &s->subset;
    int groups = 0, k = 0;
    for (int g = 0; g < p->groups; g++) {
        if (k == count || set[k] >= p->start[g + 1]) continue;
        to->start[groups] = k;
        to->group[groups] = g;
        to->kind[groups] = p->kind[g];
        to->multiplier[groups] = s->multiplier[g];
        to->level[groups] = p->level[g];
        /* The members that are held use up part of a budget. */
        for (int j = p->start[g]; j < p->start[g + 1]; j++) {
            if (k < count && set[k] == j) k++;
            else to->level[groups] -= cr_budget_share(p, j, s->x[j]);
        }
        groups++;
    }
    to->start[groups] = k;

    /* The first k variables of the set are the grouped ones. */
    cr_gather_listed(k, set, p->scale, to->scale);
    cr_gather_listed(k, set, p->spread, to->spread);
    cr_gather_listed(k, set, p->origin, to->origin);
    cr_gather_listed(count, set, p->weight, to->weight);
    cr_gather_listed(count, set, p->centre, to->centre);
    cr_gather_listed(count, set, p->lower, to->lower);
    cr_gather_listed(count, set, p->upper, to->upper);
    return (cr_penalty){.size = count,
                        .groups = groups,
                        .weight = to->weight,
                        .centre = to->centre,
                        .lower = to->lower,
                        .upper = to->upper,
                        .start = to->start,
                        .kind = to->kind,
                        .level = to->level,
                        .scale = to->scale,
                        .spread = to->spread,
                        .origin = to->origin};
}

CR_FUNCTION void cr_match_objective(cr_search *search) {
    search->smooth.constant = 0;
    search->smooth.constant =
        search->objective -
        cr_total_value(search, &search->smooth, &search->penalty, search->s->subset.point);
}

CR_FUNCTION void cr_restrict(cr_search *search, const int *set, int count) {
    cr_composite *s = search->s;
    cr_subset *to = &s->subset;
    const int n = s->smooth.size, carried = cr_carried(&s->smooth);
    search->smooth = s->smooth;
    search->penalty = s->penalty;
    search->set = count < n ? set : 0;
    cr_gather_listed(count, search->set, s->x, to->point);
    cr_copy(carried, s->x + n, to->point + count);

    /* FISTA on every variable can use the problem as it is. A face edits its copy of the box. */
    if (count == n && set == s->set) {
        cr_copy(s->penalty.groups, s->multiplier, to->multiplier);
        return;
    }
    search->penalty = cr_restrict_penalty(s, set, count);

    /* What the held variables carry becomes the offset of the smaller problem. */
    cr_real *held = cr_borrow(&s->scratch, n + carried);
    cr_copy(n, s->x, held);
    for (int k = 0; k < count; k++) {
        held[set[k]] = 0;
        to->column[k] = cr_listed(s->smooth.column, set[k]);
    }
    cr_carry(s, search->call, &s->smooth, held);
    cr_copy(carried, held + n, to->offset);
    cr_give_back(&s->scratch, held);
    search->smooth.size = count;
    search->smooth.column = to->column;
    search->smooth.offset = to->offset;
    cr_match_objective(search);
}

CR_FUNCTION void cr_put_back(const cr_search *search, const cr_real *point, cr_real *x) {
    for (int k = 0; k < search->smooth.size; k++) x[cr_listed(search->set, k)] = point[k];
}

CR_FUNCTION void cr_call_back(const cr_search *search, const cr_real *point) {
    cr_composite *s = search->s;
    if (!s->host.callback) return;
    cr_real *whole = cr_borrow(&s->scratch, s->smooth.size), no_answer = 0;
    cr_copy(s->smooth.size, s->x, whole);
    cr_put_back(search, point, whole);
    cr_ask(&s->host, search->call, CR_ASK_CALLBACK, whole, s->smooth.size, &no_answer, 1);
    cr_give_back(&s->scratch, whole);
}
