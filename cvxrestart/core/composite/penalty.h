/* The penalty: its value, and its prox in a diagonal metric. Each group has one multiplier, given
 * which its members separate, so every kind of group is the root of one monotone function. */
#ifndef CR_COMPOSITE_PENALTY_H
#define CR_COMPOSITE_PENALTY_H

#include "composite.h"

/* Whether a kind of group is a ball or a norm, and not a budget. */
static inline int cr_is_curved(int kind) { return kind >= CR_GROUP_BALL; }

/* How many variables are in groups. */
static inline int cr_grouped(const cr_penalty *p) { return p->groups ? p->start[p->groups] : 0; }

/* -1, 0 or 1 */
static inline cr_real cr_sign(cr_real a) { return (cr_real)((a > 0) - (a < 0)); }

/* Whether the penalty or a budget is not smooth at the centre of variable j. */
static inline int cr_has_kink(const cr_penalty *p, int j) {
    return p->weight[j] > 0 || (j < cr_grouped(p) && p->spread[j] > 0);
}

/* On a bound or a kink, where small changes of the gradient do not move it. */
static inline int cr_rests(const cr_penalty *p, int j, cr_real x) {
    return x == p->lower[j] || x == p->upper[j] || (x == p->centre[j] && cr_has_kink(p, j));
}

/* What variable j adds to the total of its budget. */
static inline cr_real cr_budget_share(const cr_penalty *p, int j, cr_real x) {
    return p->scale[j] * x + p->spread[j] * cr_abs(x - p->centre[j]);
}

/* The most that a group's total changes per unit of member j. */
static inline cr_real cr_rate(const cr_penalty *p, int j) {
    return cr_abs(p->scale[j]) + p->spread[j];
}

/* What a group holds against its level: a budget's total, or |z|. */
CR_FUNCTION cr_real cr_group_total(const cr_penalty *p, int g, const cr_real *x);

/* By how much x violates a budget or a ball; negative if it has room. */
CR_FUNCTION cr_real cr_group_over(const cr_penalty *p, int g, const cr_real *x);

/* Of a subgradient at x, take out the kink's share (as a sign) and the box's. Returns the rest. */
static inline cr_real cr_share_out(const cr_penalty *p, int j, cr_real x, cr_real weight,
                                   cr_real subgradient, cr_real *kink, cr_real *normal) {
    *kink = cr_sign(x - p->centre[j]);
    if (*kink == 0 && weight > 0) *kink = cr_clip(subgradient / weight, -1, 1);
    subgradient -= weight * *kink;
    *normal = x == (subgradient > 0 ? p->upper[j] : p->lower[j]) ? subgradient : 0;
    return subgradient - *normal;
}

/* x minimises strength * penalty + |x - u|^2 / 2 in the metric. `multiplier` is updated. */
CR_FUNCTION void cr_penalty_prox(const cr_penalty *p, const cr_real *u, const cr_real *metric,
                                 cr_real strength, cr_real *multiplier, cr_real *restrict x);

/* The value at a feasible x. */
CR_FUNCTION cr_real cr_penalty_value(const cr_penalty *p, const cr_real *x);

#endif
