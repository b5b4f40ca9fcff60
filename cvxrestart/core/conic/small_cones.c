/* The weight of each is kept as J = weight I + the sum over its terms of excess u u'. */
#include "small_cones.h"

typedef struct cr_small_cone cr_small_cone;
struct cr_small_cone {
    int at, size;     /* its head's place over the sides */
    cr_real *numbers; /* [weight | excess of each term] */
    const cr_real *first, *second;
};

static inline cr_small_cone cr_small_cone_at(const cr_system *system, int index) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    int cone = kkt->small.cone[index], side = index >= kkt->small.lower_sides;
    cr_small_cone own = {.at = side * sets->rows + sets->cone_start[cone]};
    own.size = cr_cone_size(sets, cone);
    own.numbers = kkt->small.numbers + (1 + CR_TERMS) * index;
    own.first = cr_direction(sets, &kkt->weights, 0, side, cone);
    own.second = cr_direction(sets, &kkt->weights, 1, side, cone);
    return own;
}

static inline void cr_limit_small_cone(const cr_system *system, int index, cr_small_cone own) {
    const cr_sets *sets = &system->problem->sets;
    const cr_weights *weights = &system->kkt->weights;
    int cone = system->kkt->small.cone[index], side = own.at >= sets->rows;
    cr_real weight = weights->weight[own.at];
    own.numbers[0] = cr_limited_weight(system, sets->cone_start[cone], weight);
    for (int term = 0; term < CR_TERMS; term++) {
        cr_real along = weight * weights->ratio[cr_term(sets, term, side, cone)];
        own.numbers[1 + term] =
            cr_limited_weight(system, sets->cone_start[cone], along) - own.numbers[0];
    }
}

CR_FUNCTION void cr_assemble_small_cones(const cr_system *system) {
    const cr_small_cones *small = &system->kkt->small;
    const cr_real *values = cr_values(&system->problem->constraints);
    const int *target = small->target;
    cr_real *lower = system->factor->lower;
    for (int index = 0; index < small->count; index++) {
        cr_small_cone own = cr_small_cone_at(system, index);
        cr_limit_small_cone(system, index, own);
        int from = small->start[index], entries = small->start[index + 1] - from;
        const int *side = small->side + from, *node = small->node + from;
        cr_real *value = small->value + from;
        cr_real first[CR_SMALL_CONE_ENTRIES], second[CR_SMALL_CONE_ENTRIES];
        for (int e = 0; e < entries; e++) {
            value[e] = values[small->source[from + e]];
            first[e] = value[e] * own.first[side[e] - own.at];
            second[e] = value[e] * own.second[side[e] - own.at];
            cr_real plain = own.numbers[0] * value[e];
            cr_real of_first = own.numbers[1] * first[e], of_second = own.numbers[2] * second[e];
            for (int f = 0; f < e; f++) {
                cr_real product = of_first * first[f] + of_second * second[f];
                if (side[f] == side[e]) product += plain * value[f];
                /* On the diagonal, a pair of entries meets its mirror image. */
                lower[*target++] += node[f] == node[e] ? 2 * product : product;
            }
            lower[*target++] += plain * value[e] + of_first * first[e] + of_second * second[e];
        }
    }
}

/* out = J (base + sign * r3), where `base` is null or `out` itself. */
static inline CR_ALWAYS_INLINE void cr_weigh_small_cone(cr_small_cone own, int size,
                                                        const cr_real *base, cr_real sign,
                                                        const cr_real *r3, cr_real *out) {
    cr_real along_first = 0, along_second = 0;
    for (int k = 0; k < size; k++) {
        out[own.at + k] = (base ? base[own.at + k] : 0) + sign * r3[own.at + k];
        along_first += own.first[k] * out[own.at + k];
        along_second += own.second[k] * out[own.at + k];
    }
    cr_real weight = own.numbers[0];
    along_first *= own.numbers[1];
    along_second *= own.numbers[2];
    for (int k = 0; k < size; k++)
        out[own.at + k] =
            weight * out[own.at + k] + along_first * own.first[k] + along_second * own.second[k];
}

/* With the usual sizes as constants, the compiler unrolls their loops. */
static inline CR_ALWAYS_INLINE void cr_weigh_small_cones(const cr_system *system,
                                                         const cr_real *base, cr_real sign,
                                                         const cr_real *r3, cr_real *out) {
    for (int index = 0; index < system->kkt->small.count; index++) {
        cr_small_cone own = cr_small_cone_at(system, index);
        if (CR_UNROLLS && own.size == 3) cr_weigh_small_cone(own, 3, base, sign, r3, out);
        else if (CR_UNROLLS && own.size == 4) cr_weigh_small_cone(own, 4, base, sign, r3, out);
        else cr_weigh_small_cone(own, own.size, base, sign, r3, out);
    }
}

CR_FUNCTION void cr_scatter_small_cones(const cr_system *system, const cr_real *r3, cr_real *dy) {
    const cr_small_cones *small = &system->kkt->small;
    cr_real *nodes = system->kkt->nodes;
    cr_weigh_small_cones(system, 0, 1, r3, dy);
    for (int e = 0, end = small->start[small->count]; e < end; e++)
        nodes[small->node[e]] += small->value[e] * dy[small->side[e]];
}

CR_FUNCTION void cr_gather_small_cones(const cr_system *system, const cr_real *r3, cr_real *dy) {
    const cr_small_cones *small = &system->kkt->small;
    const cr_real *nodes = system->kkt->nodes;
    for (int e = 0, end = small->start[small->count]; e < end; e++)
        dy[small->side[e]] += small->value[e] * nodes[small->node[e]];
    cr_weigh_small_cones(system, dy, -1, r3, dy);
}
