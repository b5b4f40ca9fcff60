/* Exact values and metrics for variables without curvature. */
#include "flat.h"

#include "columns.h"
#include "extent.h"
#include "penalty.h"

/* The range of member j of group g; without one, the farthest that a bound or the level is. */
static cr_real cr_extent(const cr_composite *s, int g, int j) {
    const cr_penalty *p = &s->penalty;
    if (s->range[j] < CR_NO_BOUND) return s->range[j];
    const cr_real level = cr_is_curved(p->kind[g]) ? 0 : p->level[g] / cr_rate(p, j);
    const cr_real marks[] = {p->lower[j], p->upper[j], p->centre[j], p->origin[j], level};
    cr_real extent = 0;
    for (size_t k = 0; k < sizeof marks / sizeof *marks; k++)
        if (cr_abs(marks[k]) < CR_NO_BOUND) extent = cr_max(extent, cr_abs(marks[k]));
    return extent;
}

CR_FUNCTION void cr_scale_flat_members(const cr_composite *s, int g) {
    const cr_penalty *p = &s->penalty;
    cr_real softest = CR_HUGE, price = 0, width = 0;

    /* Members are compared in the units of the group's total. */
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        const cr_real rate = cr_rate(p, j);
        if (rate == 0) continue;
        width = cr_max(width, rate * cr_extent(s, g, j));
        if (s->flat[j]) price = cr_max(price, cr_price(s, j) / rate);
        else softest = cr_min(softest, s->curvature[j] / rate / rate);
    }
    if (price > 0 && width > 0) softest = cr_min(softest, price / width);
    if (!(softest < CR_HUGE)) return; /* nothing to go by */

    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        if (!s->flat[j] || cr_rate(p, j) == 0) continue;
        s->curvature[j] = softest * cr_rate(p, j) * cr_rate(p, j);
        s->root[j] = cr_sqrt(s->curvature[j]);
    }
}

CR_FUNCTION int cr_settle_separate(const cr_composite *s, cr_real *x) {
    const cr_penalty *p = &s->penalty;
    for (int j = 0; j < p->size; j++) {
        if (!cr_is_separate(s, j)) continue;
        cr_real price = s->smooth.linear[cr_listed(s->smooth.column, j)];
        x[j] = cr_lowest_point(p, j, price, p->weight[j], x[j]);
        if (cr_abs(x[j]) >= CR_NO_BOUND) return 0;
    }
    return 1;
}
