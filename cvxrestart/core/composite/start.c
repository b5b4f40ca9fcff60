/* Curvatures, the sizes of the data, and cold and warm starts. */
#include "start.h"

#include "accuracy.h"
#include "columns.h"
#include "extent.h"
#include "flat.h"
#include "penalty.h"
#include "search.h"
#include "smooth.h"

/* The diagonal of the Hessian's upper bound; one number for all if a part is the caller's. */
static void cr_find_curvature(cr_search *search) {
    cr_composite *s = search->s;
    const cr_smooth *f = &s->smooth;
    cr_real *curvature = s->curvature, least = CR_HUGE;
    if (cr_is_opaque(s) && s->given_metric) {
        cr_copy(f->size, s->given_metric, curvature);
        return;
    }
    if (cr_is_opaque(s)) {
        for (int k = 0; k < f->size; k++) curvature[k] = 1;
        cr_real largest =
            cr_largest_curvature(s, search->call, f, s->x, curvature, CR_GUESS_POWER_STEPS);
        for (int k = 0; k < f->size; k++) curvature[k] = largest > 0 ? largest : 1;
        search->lipschitz = 1;
        return;
    }

    cr_real *row_curvature = cr_borrow(&s->scratch, f->design.rows);
    cr_loss_curvatures(f, 0, row_curvature);
    for (int k = 0; k < f->size; k++) {
        int j = cr_listed(f->column, k);
        curvature[k] = f->quadratic.rows ? cr_diagonal_entry(&f->quadratic, j) : 0;
        if (f->design.rows) curvature[k] += cr_column_energy(&f->design, j, row_curvature);
        if (curvature[k] > 0) least = cr_min(least, curvature[k]);
    }
    cr_give_back(&s->scratch, row_curvature);

    /* A metric must be positive, so a variable without curvature takes the least of the others. */
    for (int k = 0; k < f->size; k++) {
        s->flat[k] = curvature[k] <= 0;
        if (s->flat[k]) curvature[k] = least < CR_HUGE ? least : 1;
    }
}

CR_FUNCTION void cr_measure_curvature(cr_search *search) {
    const cr_composite *s = search->s;
    cr_find_curvature(search);
    for (int j = 0; j < s->smooth.size; j++) s->root[j] = cr_sqrt(s->curvature[j]);
}

/* The sizes of the data, which unlike x's cannot grow when the problem is unbounded. */
static void cr_measure_data(cr_search *search, const cr_real *cold) {
    const cr_composite *s = search->s;
    const cr_smooth *f = &s->smooth;
    cr_real largest = 0;
    for (int j = 0; j < f->size; j++) {
        if (cr_is_separate(s, j)) continue;
        cr_real root = s->root[j], reach = cr_abs(cold[j]);
        if (j < cr_grouped(&s->penalty)) reach += cr_abs(s->penalty.origin[j]);
        largest = cr_max(largest,
                         cr_max(root * reach, cr_abs(f->linear[cr_listed(f->column, j)]) / root));
    }

    /* The offset is the rows at x = 0. */
    cr_loss_slopes(f, f->offset, s->slopes);
    search->size.rows = cr_loss_size(f, s->slopes);
    search->size.data = search->size.rows + largest;
}

/* The feasible point nearest to `guess`. */
static void cr_nearest_feasible(cr_search *search, const cr_real *guess, cr_real *point) {
    const cr_composite *s = search->s;

    /* A projection's multipliers are not the problem's, so none goes in and none is kept. */
    cr_zero(s->penalty.groups, s->multiplier);
    cr_penalty_prox(&s->penalty, guess, s->curvature, 0, s->multiplier, point);
    cr_zero(s->penalty.groups, s->multiplier);
}

CR_FUNCTION int cr_cold_start(cr_search *search, cr_real *point) {
    const cr_penalty *p = &search->s->penalty;
    cr_real *guess = cr_borrow(&search->s->scratch, p->size);
    cr_copy(p->size, p->centre, guess);
    for (int j = 0; j < cr_grouped(p); j++)
        if (!cr_has_kink(p, j)) guess[j] = p->origin[j];
    cr_nearest_feasible(search, guess, point);
    cr_give_back(&search->s->scratch, guess);
    return cr_settle_separate(search->s, point);
}

/* Drop whatever the last solve left that today's data or settings rule out. */
static void cr_forget_stale(cr_composite *s, int warm) {
    if (!s->steady || !warm) s->gram_ready = s->newton.reusable = 0;
    /* With other losses or with groups, the factor also depends on x. */
    if (!cr_is_quadratic(&s->smooth) || s->penalty.groups) s->newton.reusable = 0;
    if (!warm) {
        memset(s->place, 0, (size_t)s->smooth.size * sizeof(int));
        s->set_size = 0;
    }
}

/* Measure the sets and the data, and find the cold start. False as for cr_start_search. */
static int cr_measure_problem(cr_search *search, cr_real *cold) {
    cr_composite *s = search->s;
    if (!cr_measure_ranges(&s->penalty, cold, s->range)) return 0;
    for (int g = 0; g < s->penalty.groups; g++) cr_scale_flat_members(s, g);
    if (!cr_cold_start(search, cold)) return 0;
    cr_measure_data(search, cold);
    return 1;
}

/* Make s->x feasible, since the sets may have moved, and say whether to start from it. */
static int cr_keeps_start(cr_search *search, cr_real *cold, int given) {
    cr_composite *s = search->s;
    const int n = s->smooth.size;
    cr_real *guess = cr_borrow(&s->scratch, n);
    cr_copy(n, s->x, guess);
    cr_nearest_feasible(search, guess, s->x);
    /* The papers step from the caller's point, whether it is in the sets or not. */
    if (given && search->call->settings->published &&
        memcmp(s->x, guess, (size_t)n * sizeof *guess)) {
        cr_copy(n, guess, s->x);
        s->fista.outside = 1;
    }
    cr_give_back(&s->scratch, guess);
    cr_settle_separate(s, s->x);
    search->is_cold = !memcmp(s->x, cold, (size_t)n * sizeof *cold);
    if (given) return 1;

    /* After a large change of the data, the last solution may be the worse start. */
    cr_carry(s, search->call, &s->smooth, cold);
    cr_carry(s, search->call, &s->smooth, s->x);
    return cr_descent(&s->smooth, &s->penalty, cold, s->x) > 0;
}

CR_FUNCTION int cr_start_search(cr_search *search, int given) {
    cr_composite *s = search->s;
    const int n = s->smooth.size, warm = s->warm && search->call->settings->warm_start;
    cr_forget_stale(s, warm);
    s->fista.outside = s->host.prox != 0; /* the domain of the caller's penalty is unknown */
    if (!s->steady || !s->warm) cr_measure_curvature(search);

    cr_real *cold = cr_borrow(&s->scratch, n + cr_carried(&s->smooth));
    const int solvable = cr_measure_problem(search, cold);
    if (solvable && !((given || warm) && cr_keeps_start(search, cold, given))) {
        cr_copy(n, cold, s->x);
        search->is_cold = 1;
    }
    cr_give_back(&s->scratch, cold);
    return solvable;
}
