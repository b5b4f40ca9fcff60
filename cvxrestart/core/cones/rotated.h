/* A rotated cone is |rest|^2 <= ab, in the rows ((a + b) / 2, (a - b) / 2, rest). Where one leg is
 * far longer than the other, a residual that is small beside those rows can be all of the short
 * one. The tests of answers and of rays both ask here. */
#ifndef CR_ROTATED_H
#define CR_ROTATED_H

#include "sets.h"

/* The worst violation of a lopsided cone, with its rounding, as a share of its short leg. A leg
 * that can vanish with the rest has no size to go by, so only constants count: a leg, or the rest.
 */
static inline cr_real cr_lopsided_violation(const cr_sets *sets, const cr_real *v) {
    cr_real worst = 0;
    for (int cone = 0; sets->legs && cone < cr_cones(sets); cone++) {
        const int legs = sets->legs[cone], head = sets->cone_start[cone];
        if (legs == CR_NOT_ROTATED || legs == CR_FREE_LEGS) continue;
        const cr_real *low = sets->low + head, height = v[head] - low[0];
        const cr_real radius = cr_distance_to_centre(sets, cone, v), size = cr_max(height, radius);
        cr_real leg = cr_abs(legs == CR_CONSTANT_SUM ? low[0] + low[1] : low[0] - low[1]);
        if (legs == CR_CONSTANT_REST) {
            const cr_real rest = cr_norm(cr_cone_size(sets, cone) - 2, low + 2);
            leg = rest > 0 ? rest * rest / (2 * size) : size;
        }
        if (!(size > CR_LOPSIDED * leg)) continue;
        const cr_real violation = radius - height, rounding = CR_EPSILON * (size + cr_abs(low[0]));
        /* Well inside, the long leg may just be idle. With a constant rest it is a size to heed. */
        if (legs != CR_CONSTANT_REST && violation < -leg / 2 - rounding) continue;
        worst = cr_max(worst, (cr_max(violation, 0) + rounding) / (leg + rounding));
    }
    return worst;
}

/* Whether a ray, of rows or of multipliers, has a short leg that its tolerance could hide. */
static inline int cr_is_lopsided_ray(const cr_sets *sets, const cr_real *ray) {
    for (int cone = 0; sets->legs && cone < cr_cones(sets); cone++) {
        if (sets->legs[cone] == CR_NOT_ROTATED) continue;
        const cr_real *own = ray + sets->cone_start[cone];
        const cr_real share = cr_norm(cr_cone_size(sets, cone) - 2, own + 2) / cr_abs(own[0]);
        if (share > 0 && share * share < CR_LEAST_LEG_OF_RAY) return 1;
    }
    return 0;
}

#endif
