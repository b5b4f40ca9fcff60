/* A slack t with diagonal d has the rows u + c t and -u + c t, with weights w1 and w2; the second
 * may be absent. Without t they are one row u, and no formula below has terms that cancel. The
 * gains of their lower sides are w1 and w2, and that of the first row's upper side is the inverse
 * root of the weight of u. */
#include "slack_rows.h"

typedef struct cr_slack_rows cr_slack_rows;
struct cr_slack_rows {
    int first, second; /* the rows */
    int own;           /* the slack's node */
    cr_real c, d, w1, w2;
    cr_real inverse; /* of the pivot d + c^2 (w1 + w2) */
};

static inline cr_slack_rows cr_slack_at(const cr_system *system, int k) {
    const cr_kkt *kkt = system->kkt;
    cr_slack_rows slack = {.first = kkt->slacks.rows[2 * k], .second = kkt->slacks.rows[2 * k + 1]};
    slack.own = kkt->pattern.size + k;
    slack.c = kkt->slacks.coefficient[k];
    slack.d = system->factor->lower[kkt->pattern.entries + k];
    slack.w1 = kkt->gain[slack.first];
    slack.w2 = slack.second < 0 ? 0 : kkt->gain[slack.second];
    slack.inverse = system->factor->inverse_pivot[slack.own];
    return slack;
}

CR_FUNCTION void cr_eliminate_slacks(const cr_system *system, cr_real *root) {
    const cr_kkt *kkt = system->kkt;
    const cr_real *weight = kkt->weights.weight;
    cr_real *diagonal = system->factor->lower + kkt->pattern.entries;
    for (int k = 0; k < kkt->slacks.count; k++) {
        int own = kkt->pattern.size + k, first = kkt->slacks.rows[2 * k];
        int second = kkt->slacks.rows[2 * k + 1];
        if (!(diagonal[k] > CR_TINY)) diagonal[k] = CR_ROOT_EPSILON * kkt->unit[own];
        cr_real w1 = root ? cr_limited_weight(system, first, weight[first]) : 0;
        cr_real w2 = root && second >= 0 ? cr_limited_weight(system, second, weight[second]) : 0;
        cr_real square = kkt->slacks.coefficient[k] * kkt->slacks.coefficient[k];
        cr_real inverse = 1 / (diagonal[k] + square * (w1 + w2));
        system->factor->inverse_pivot[own] = inverse;
        if (!root) continue;
        root[first] =
            cr_sqrt((w1 + w2) * (diagonal[k] * inverse) + 4 * w1 * (square * w2 * inverse));
        kkt->gain[first] = w1;
        if (second >= 0) kkt->gain[second] = w2;
        kkt->gain[system->problem->sets.rows + first] = root[first] > 0 ? 1 / root[first] : 0;
    }
}

CR_FUNCTION void cr_scatter_slacks(const cr_system *system, const cr_real *r3) {
    const cr_kkt *kkt = system->kkt;
    const int *node = kkt->node + cr_unknowns(system->problem);
    const cr_real *inverse_root = kkt->gain + system->problem->sets.rows;
    for (int k = 0; k < kkt->slacks.count; k++) {
        cr_slack_rows t = cr_slack_at(system, k);
        cr_real r1 = r3[t.first], r2 = t.second < 0 ? 0 : r3[t.second];
        cr_real own = t.d * t.inverse, twice = 2 * t.c * t.c * t.inverse;
        cr_real pull = t.w1 * r1 * (own + twice * t.w2) - t.w2 * r2 * (own + twice * t.w1) -
                       (t.w1 - t.w2) * t.inverse * t.c * kkt->nodes[t.own];
        kkt->nodes[node[t.first]] = kkt->rows[k] = pull * inverse_root[t.first];
    }
}

CR_FUNCTION void cr_gather_slacks(const cr_system *system, const cr_real *r3, cr_real *dy) {
    const cr_kkt *kkt = system->kkt;
    const int *node = kkt->node + cr_unknowns(system->problem);
    const cr_real *inverse_root = kkt->gain + system->problem->sets.rows;
    for (int k = 0; k < kkt->slacks.count; k++) {
        cr_slack_rows t = cr_slack_at(system, k);
        cr_real r1 = r3[t.first], r2 = t.second < 0 ? 0 : r3[t.second], force = kkt->nodes[t.own];
        cr_real value = kkt->nodes[node[t.first]], scale = inverse_root[t.first];
        cr_real u = (value + kkt->rows[k]) * scale, net = scale > 0 ? value / scale : 0;
        cr_real dt = t.inverse * (force + t.c * (t.w1 * (r1 - u) + t.w2 * (r2 + u)));
        kkt->nodes[t.own] = dt;
        dy[t.first] = net;
        if (t.second < 0) continue;
        /* net = dy1 - dy2. The other equation is that of the lightest weight. */
        if (t.d < t.c * t.c * cr_min(t.w1, t.w2)) {
            cr_real sum = (force - t.d * dt) / t.c;
            dy[t.first] = (sum + net) / 2;
            dy[t.second] = (sum - net) / 2;
        } else if (t.w2 <= t.w1) {
            dy[t.second] = t.w2 * (t.c * dt - u - r2);
            dy[t.first] = dy[t.second] + net;
        } else {
            dy[t.first] = t.w1 * (t.c * dt + u - r1);
            dy[t.second] = dy[t.first] - net;
        }
    }
}
