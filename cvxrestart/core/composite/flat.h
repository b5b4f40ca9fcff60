/* Variables that the smooth part is linear in. They have no curvature to measure a price by, so
 * they are set exactly where that is possible, and otherwise take their scale from their group. */
#ifndef CR_COMPOSITE_FLAT_H
#define CR_COMPOSITE_FLAT_H

#include "columns.h"
#include "composite.h"
#include "penalty.h"

/* Flat and in no group, so a problem of its own. */
static inline int cr_is_separate(const cr_composite *s, int j) {
    return s->flat[j] && (j >= cr_grouped(&s->penalty) || cr_rate(&s->penalty, j) == 0);
}

/* The most that a unit of variable j costs or earns by itself. */
static inline cr_real cr_price(const cr_composite *s, int j) {
    return cr_abs(s->smooth.linear[cr_listed(s->smooth.column, j)]) + s->penalty.weight[j];
}

/* A metric for the flat members of group g that follows their units. It is as soft as the softest
 * other member, and soft enough for the highest price to cross the widest range in one step. */
CR_FUNCTION void cr_scale_flat_members(const cr_composite *s, int g);

/* Put each variable that is a problem of its own at its minimiser. False if one has none. */
CR_FUNCTION int cr_settle_separate(const cr_composite *s, cr_real *x);

#endif
