/* Tolerances and bounds on rounding, variable by variable. */
#include "accuracy.h"

#include "columns.h"
#include "extent.h"
#include "flat.h"
#include "penalty.h"
#include "smooth.h"

CR_FUNCTION cr_real cr_loss_size(const cr_smooth *f, const cr_real *slopes) {
    cr_real squares = 0;
    for (int i = 0; i < f->design.rows; i++)
        if (f->weight[i] > 0)
            squares += i < f->logistic ? f->weight[i] : slopes[i] * (slopes[i] / f->weight[i]);
    return cr_sqrt(squares);
}

/* Tighten s->noise to the rounding of the terms that make up each entry of the gradient, so that a
 * large term excuses nothing in the variables that it does not touch. */
static void cr_trace_rounding(cr_composite *s, cr_real lipschitz) {
    const cr_smooth *f = &s->smooth;
    const cr_penalty *p = &s->penalty;
    cr_real *rows = cr_borrow(&s->scratch, f->design.rows);
    cr_real *own = cr_borrow(&s->scratch, f->size);
    cr_real *magnitude = cr_borrow(&s->scratch, f->size); /* |x|, by column */

    /* The size of the terms in each row's slope. A logistic slope is near 1 even at r = 0. */
    for (int i = 0; i < f->design.rows; i++) rows[i] = cr_abs(f->offset[i]) + (i < f->logistic);
    for (int j = 0; j < f->size && f->design.rows; j++)
        cr_column_add_sizes(&f->design, cr_listed(f->column, j), s->x[j], rows);
    for (int i = 0; i < f->design.rows; i++) rows[i] *= f->weight[i];

    /* Then the gradient itself, with every term taken as positive. */
    for (int j = 0; j < f->size; j++) magnitude[cr_listed(f->column, j)] = cr_abs(s->x[j]);
    for (int j = 0; j < f->size; j++) {
        const int column = cr_listed(f->column, j);
        own[j] = cr_price(s, j) + lipschitz * s->curvature[j] * cr_abs(s->x[j]);
        if (f->design.rows) own[j] += cr_column_dot_sizes(&f->design, column, rows);
        if (f->quadratic.rows) own[j] += cr_column_dot_sizes(&f->quadratic, column, magnitude);
    }
    /* A group's multiplier passes the rounding of each member on to the others. */
    for (int g = 0; g < p->groups; g++) {
        cr_real shared = 0;
        for (int j = p->start[g]; j < p->start[g + 1]; j++)
            shared = cr_max(shared, own[j] / s->root[j]);
        for (int j = p->start[g]; j < p->start[g + 1]; j++) own[j] = shared * s->root[j];
    }
    for (int j = 0; j < f->size; j++)
        s->noise[j] =
            cr_clip(CR_SUM_ROUNDING * own[j], CR_LEAST_OWN_ROUNDING * s->noise[j], s->noise[j]);
    cr_give_back(&s->scratch, rows);
}

CR_FUNCTION void cr_set_tolerances(cr_composite *s, const cr_settings *settings,
                                   const cr_sizes *sizes, cr_real lipschitz) {
    const cr_real eps_abs = settings->eps_abs, eps_rel = settings->eps_rel;
    const cr_real eps = cr_max(eps_abs, eps_rel), x_size = sizes->x, data = sizes->data;
    const cr_real terms = sizes->rows + sizes->energy, local = sizes->local;
    /* The caller's function hides its scale, so the size of x must not stand in for it. */
    const cr_real relative = s->host.gradient ? 0 : eps_rel;
    const cr_real *x = s->x, *root = s->root, *gradient = s->gradient, *range = s->range;
    cr_real *tolerance = s->tolerance, *noise = s->noise, *allowed = s->allowed;
    const int n = s->smooth.size;
    int rounding_counts = 0;

    /* In x: the options' usual meaning, capped by sizes that no shift of the origin changes. */
    for (int j = 0; j < n; j++) {
        cr_real usual = relative * cr_abs(x[j]) + eps * cr_min(1, x_size / root[j]);
        tolerance[j] = cr_min(usual, eps * cr_min(local / root[j], range[j])) + CR_TINY;
    }

    /* A cheap bound on rounding comes first. Tracing it costs two products, so that is done only
     * if the bound would excuse something. */
    cr_real *linear = cr_borrow(&s->scratch, n);
    cr_gather_listed(n, s->smooth.column, s->smooth.linear, linear);
    for (int j = 0; j < n; j++) {
        noise[j] = CR_SUM_ROUNDING * (root[j] * (terms + lipschitz / 4 * root[j] * cr_abs(x[j])) +
                                      cr_abs(gradient[j]) + cr_abs(linear[j]));
        rounding_counts |= noise[j] > s->curvature[j] * tolerance[j] && range[j] > 0;
    }
    cr_give_back(&s->scratch, linear);
    if (rounding_counts && x_size > 0 && !cr_is_opaque(s))
        cr_trace_rounding(s, cr_max(lipschitz / 4, 1));

    /* In the gradient: what keeps x within its tolerance or is rounding, but never more than the
     * options allow relative to the data. */
    for (int j = 0; j < n; j++) {
        cr_real unscaled = cr_min(eps_abs + eps_rel * data * root[j], eps * data * root[j]);
        cr_real price = cr_price(s, j);
        cr_real wanted = s->curvature[j] * tolerance[j];
        if (price > noise[j]) wanted = cr_min(wanted, CR_PRICE_SHARE * price);
        allowed[j] = cr_min(unscaled, cr_max(wanted, noise[j])) + CR_TINY;
    }
}

CR_FUNCTION cr_real cr_group_tolerance(const cr_composite *s, int g) {
    cr_real largest = 0;
    for (int j = s->penalty.start[g]; j < s->penalty.start[g + 1]; j++)
        largest = cr_max(largest, cr_rate(&s->penalty, j) * s->tolerance[j]);
    return largest;
}

CR_FUNCTION cr_real cr_set_violation(const cr_composite *s, const cr_real *x) {
    const cr_penalty *p = &s->penalty;
    cr_real worst = 0;
    for (int g = 0; g < p->groups; g++) {
        if (p->kind[g] == CR_GROUP_NORM) continue;
        cr_real over = cr_group_over(p, g, x);
        cr_real tolerance = cr_group_tolerance(s, g) + cr_group_rounding(p, g, x);
        cr_real members = (cr_real)(p->start[g + 1] - p->start[g]);
        if (!(over <= tolerance)) return -1;
        /* On a nearly linear cost, the rounding of the prox can leave x short of a set that binds.
         */
        if (s->multiplier[g] > 0 && over < -members * tolerance) return -1;
        worst = cr_max(worst, over);
    }
    return worst;
}

/* The relative accuracy that is asked of the number format. Tighter tolerances aim the search, but
 * are not held against an answer that is right to rounding. */
static inline cr_real cr_format_tolerance(const cr_settings *settings) {
    return cr_max(cr_max(settings->eps_abs, settings->eps_rel), CR_ROOT_EPSILON);
}

static inline cr_real cr_negligible_cost(const cr_settings *settings, const cr_sizes *sizes) {
    return cr_format_tolerance(settings) * (1 + sizes->local * sizes->local);
}

CR_FUNCTION int cr_is_too_coarse(const cr_composite *s, const cr_settings *settings,
                                 const cr_sizes *sizes) {
    const cr_real eps = cr_format_tolerance(settings), cost = cr_negligible_cost(settings, sizes);
    for (int j = 0; j < s->smooth.size; j++) {
        if (s->score[j] == 0 || s->range[j] == 0) continue; /* it rests, exactly */
        cr_real spacing = CR_EPSILON * cr_abs(s->x[j]);
        if (spacing > eps * s->range[j] || s->curvature[j] * spacing * spacing > cost) return 1;
    }
    return 0;
}

CR_FUNCTION int cr_hides_a_price(const cr_composite *s, const cr_settings *settings,
                                 const cr_sizes *sizes) {
    const cr_real cost = cr_negligible_cost(settings, sizes);
    for (int j = 0; j < s->smooth.size; j++) {
        cr_real price = cr_price(s, j), amount = cr_min(cr_abs(s->x[j]), s->range[j]);
        if (s->score[j] > 0 && price <= s->noise[j] && price * amount > cost) return 1;
    }
    return 0;
}
