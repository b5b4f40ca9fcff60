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
    cr_loss_slopes(f, f->offset, s->slopes);
    search->size.rows = cr_loss_size(f, s->slopes);
    search->size.data = search->size.rows + largest;
}

/* The feasible point nearest to `guess`. */
static void cr_nearest_feasible(cr_search *search, const cr_real *guess, cr_real *point) {
    const cr_composite *s = search->s;
    cr_zero(s->penalty.groups, s->multiplier);
    cr_penalty_prox(&s->penalty, guess, s->curvature, 0, s->multiplier, point);
    cr_zero(s->penalty.groups, s->multiplier);
}

CR_FUNCTION int cr_cold_start(cr_search *search, cr_real *point) {
    const cr_penalty *p = &search->s->penalty;
    cr_real *guess = search->s->scratch;
    cr_copy(p->size, p->centre, guess);
    for (int j = 0; j < cr_grouped(p); j++)
        if (!cr_has_kink(p, j)) guess[j] = p->origin[j];
    cr_nearest_feasible(search, guess, point);
    return cr_settle_separate(search->s, point);
}

CR_FUNCTION int cr_start_search(cr_search *search, int given) {
    cr_composite *s = search->s;
    const int n = s->smooth.size, warm = s->warm && search->call->settings->warm_start;
    cr_real *cold = s->stepped;
    if (!s->steady || !warm) s->gram_ready = s->newton.reusable = 0;
    if (!cr_is_quadratic(&s->smooth) || s->penalty.groups) s->newton.reusable = 0;
    if (!warm) {
        memset(s->place, 0, (size_t)n * sizeof(int));
        s->set_size = 0;
    }
    if (!s->steady || !s->warm) cr_measure_curvature(search);
    if (!cr_measure_ranges(&s->penalty, cold, s->range)) return 0;
    for (int g = 0; g < s->penalty.groups; g++) cr_scale_flat_members(s, g);
    if (!cr_cold_start(search, cold)) return 0;
    cr_measure_data(search, cold);
    if (given || warm) {
        cr_copy(n, s->x, s->scratch);
        cr_nearest_feasible(search, s->scratch, s->x);
        cr_settle_separate(s, s->x);
        search->is_cold = !memcmp(s->x, cold, (size_t)n * sizeof *cold);
        if (given) return 1;
        cr_copy(n, cold, s->spare);
        cr_carry(s, search->call, &s->smooth, s->spare);
        cr_carry(s, search->call, &s->smooth, s->x);
        if (cr_descent(&s->smooth, &s->penalty, s->spare, s->x) > 0) return 1;
    }
    cr_copy(n, cold, s->x);
    search->is_cold = 1;
    return 1;
}
