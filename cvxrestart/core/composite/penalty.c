/* The prox, by a safeguarded Newton's method on each group's multiplier. */
#include "penalty.h"

/* One evaluation of a prox: the argument, the metric, and 1 or, for a projection, 0. */
typedef struct cr_prox cr_prox;
struct cr_prox {
    const cr_penalty *penalty;
    const cr_real *u, *metric;
    cr_real strength;
    cr_real *x;
};

/* A function that falls as the multiplier rises: its value, its rate of fall, its rounding. */
typedef struct cr_excess cr_excess;
struct cr_excess {
    cr_real value, fall, noise;
};

/* Move u up to `reach` towards the centre, then into the box. */
static inline cr_real cr_shrink(const cr_penalty *p, int j, cr_real u, cr_real reach) {
    return cr_clip(cr_clip(p->centre[j], u - reach, u + reach), p->lower[j], p->upper[j]);
}

CR_FUNCTION cr_real cr_group_total(const cr_penalty *p, int g, const cr_real *x) {
    cr_real total = 0;
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        cr_real z = p->scale[j] * (x[j] - p->origin[j]);
        total += cr_is_curved(p->kind[g]) ? z * z : cr_budget_share(p, j, x[j]);
    }
    return cr_is_curved(p->kind[g]) ? cr_sqrt(total) : total;
}

CR_FUNCTION cr_real cr_group_over(const cr_penalty *p, int g, const cr_real *x) {
    cr_real over = cr_group_total(p, g, x) - p->level[g];
    return p->kind[g] == CR_GROUP_EXACT_BUDGET ? cr_abs(over) : over;
}

/* Set the members for this multiplier, and return the budget's total less its level. */
static cr_excess cr_budget_excess(const cr_prox *prox, int g, cr_real multiplier) {
    const cr_penalty *p = prox->penalty;
    cr_excess excess = {-p->level[g], 0, 0};
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        cr_real step = 1 / prox->metric[j];
        cr_real reach = (prox->strength * p->weight[j] + multiplier * p->spread[j]) * step;
        cr_real x = cr_shrink(p, j, prox->u[j] - multiplier * p->scale[j] * step, reach);
        prox->x[j] = x;
        cr_real share = cr_budget_share(p, j, x);
        cr_real rate = p->scale[j] + p->spread[j] * cr_sign(x - p->centre[j]);
        excess.value += share;
        excess.noise += cr_abs(share);
        /* Only the members that are free to move respond to the multiplier. */
        if (cr_rests(p, j, x)) continue;
        excess.fall += rate * rate * step;
        excess.noise += p->spread[j] * cr_abs(p->centre[j]) / 4; /* the spacing of a far x */
    }
    excess.noise *= CR_FEW_ROUNDINGS;
    return excess;
}

/* Give the free members the change of the multiplier that is too small for its own digits. */
static void cr_spend_remainder(const cr_prox *prox, int g, cr_real change) {
    const cr_penalty *p = prox->penalty;
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        cr_real x = prox->x[j], step = change / prox->metric[j];
        if (cr_rests(p, j, x)) continue;
        cr_real rate = p->scale[j] + p->spread[j] * cr_sign(x - p->centre[j]);
        prox->x[j] = cr_clip(x - rate * step, p->lower[j], p->upper[j]);
    }
}

/* The excess of a ball or a norm. It is written in 1 / |z|,
 * which is linear in the multiplier when the metric is uniform. */
static cr_excess cr_curved_excess(const cr_prox *prox, int g, cr_real multiplier) {
    const cr_penalty *p = prox->penalty;
    cr_real squares = 0, rate = 0, level = p->level[g];
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        cr_real d2 = p->scale[j] * p->scale[j], step = 1 / (prox->metric[j] + multiplier * d2);
        cr_real origin = p->origin[j], pulled = (prox->u[j] - origin) * prox->metric[j] * step;
        cr_real reach = prox->strength * p->weight[j] * step;
        cr_real x = cr_shrink(p, j, origin + pulled, reach);
        prox->x[j] = x;
        /* The same about the origin, where a short z keeps its digits. */
        pulled = cr_clip(p->centre[j] - origin, pulled - reach, pulled + reach);
        pulled = cr_clip(pulled, p->lower[j] - origin, p->upper[j] - origin);
        cr_real z2 = d2 * pulled * pulled;
        squares += z2;
        if (!cr_rests(p, j, x)) rate += z2 * d2 * step;
    }
    if (!(squares > 0)) return (cr_excess){-1, 0, 0};
    cr_real inverse = 1 / cr_sqrt(squares), noise = CR_FEW_ROUNDINGS * inverse;
    rate = rate / squares * inverse;

    /* A ball wants |z| = level, and a norm wants multiplier |z| = level. */
    if (p->kind[g] == CR_GROUP_BALL) return (cr_excess){1 / level - inverse, rate, noise};
    return (cr_excess){inverse - multiplier / level, 1 / level - rate, noise};
}

/* Whether the prox is z = 0, where no finite multiplier reaches. */
static int cr_collapses(const cr_prox *prox, int g) {
    const cr_penalty *p = prox->penalty;
    cr_real squares = 0, kink, normal;
    if (p->kind[g] == CR_GROUP_BALL && p->level[g] > 0) return 0;
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        cr_real origin = p->origin[j], weight = prox->strength * p->weight[j];
        if (p->scale[j] == 0) {
            prox->x[j] = cr_shrink(p, j, prox->u[j], weight / prox->metric[j]);
            continue;
        }
        if (origin < p->lower[j] || origin > p->upper[j]) return 0;
        /* The norm must supply the part of the force that the kink and the box cannot. */
        cr_real force = prox->metric[j] * (prox->u[j] - origin);
        cr_real pull = cr_share_out(p, j, origin, weight, force, &kink, &normal) / p->scale[j];
        squares += pull * pull;
        prox->x[j] = origin;
    }
    return p->kind[g] == CR_GROUP_BALL || cr_sqrt(squares) <= p->level[g];
}

/* A change of the multiplier that is too small to overshoot by much. */
static cr_real cr_first_stride(const cr_prox *prox, int g, cr_real excess) {
    const cr_penalty *p = prox->penalty;
    cr_real rate = 0;
    for (int j = p->start[g]; j < p->start[g + 1]; j++) {
        cr_real size = cr_rate(p, j);
        rate += size * size / prox->metric[j];
    }
    return rate > 0 ? (cr_is_curved(p->kind[g]) ? 1 : cr_abs(excess)) / rate : 0;
}

/* Newton's method from the last multiplier, kept inside a bracket. */
static cr_real cr_group_prox(const cr_prox *prox, int g, cr_real multiplier) {
    const int kind = prox->penalty->kind[g], any_sign = kind == CR_GROUP_EXACT_BUDGET;
    cr_real low = 0, high = 0, stride = 0;
    int has_low = 0, has_high = 0;

    /* A norm that costs nothing leaves its members separate. */
    if (kind == CR_GROUP_NORM && prox->strength * prox->penalty->level[g] == 0) {
        cr_curved_excess(prox, g, 0);
        return 0;
    }
    if (cr_is_curved(kind) && cr_collapses(prox, g)) return 0;
    for (int step = 0; step < CR_ROOT_STEPS; step++) {
        cr_excess excess = cr_is_curved(kind) ? cr_curved_excess(prox, g, multiplier)
                                              : cr_budget_excess(prox, g, multiplier);
        if (!(cr_abs(excess.value) > excess.noise)) {
            /* Where the excess is flat, a leftover multiplier could be of any size. */
            if (step || excess.fall > 0 || multiplier == 0) break;
            multiplier = 0;
            continue;
        }

        /* The excess falls, so its sign tells which side of the root this is. */
        if (excess.value > 0) {
            low = multiplier;
            has_low = 1;
        } else {
            high = multiplier;
            has_high = 1;
        }
        cr_real next = excess.fall > 0 ? multiplier + excess.value / excess.fall : multiplier;
        if (excess.fall > 0 && cr_abs(next - multiplier) <= CR_EPSILON * cr_abs(multiplier)) {
            if (!cr_is_curved(kind)) cr_spend_remainder(prox, g, excess.value / excess.fall);
            break;
        }
        /* Safeguard Newton's step: bisect within a bracket, and stride where it is flat. */
        if (has_low && has_high) {
            if (!(low < next && next < high) || (step + 1) % CR_BISECTION_PERIOD == 0)
                next = low + (high - low) / 2;
            if (!(low < next && next < high)) break;
        } else if (!(excess.fall > 0)) {
            stride =
                stride > 0 ? CR_STRIDE_GROWTH * stride : cr_first_stride(prox, g, excess.value);
            stride = cr_max(stride, CR_FEW_ROUNDINGS * cr_abs(multiplier));
            next = multiplier + cr_sign(excess.value) * stride;
        }
        if (!any_sign) next = cr_max(next, 0);
        /* Stop before taking a multiplier that prox->x would not belong to. */
        if (next == multiplier || !(cr_abs(next) < 1 / CR_TINY) || step + 1 == CR_ROOT_STEPS) break;
        multiplier = next;
    }
    return multiplier;
}

CR_FUNCTION void cr_penalty_prox(const cr_penalty *p, const cr_real *u, const cr_real *metric,
                                 cr_real strength, cr_real *multiplier, cr_real *restrict x) {
    const cr_prox prox = {p, u, metric, strength, x};
    const cr_penalty own = *p; /* no store can change a copy, so the last loop vectorises */
    for (int g = 0; g < p->groups; g++) multiplier[g] = cr_group_prox(&prox, g, multiplier[g]);
    for (int j = cr_grouped(p); j < own.size; j++)
        x[j] = cr_shrink(&own, j, u[j], strength * own.weight[j] / metric[j]);
}

CR_FUNCTION cr_real cr_penalty_value(const cr_penalty *p, const cr_real *x) {
    cr_real value = 0;
    for (int j = 0; j < p->size; j++) value += p->weight[j] * cr_abs(x[j] - p->centre[j]);
    for (int g = 0; g < p->groups; g++)
        if (p->kind[g] == CR_GROUP_NORM) value += p->level[g] * cr_group_total(p, g, x);
    return value;
}
