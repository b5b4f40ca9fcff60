/* A cone's set is round, so a point and its projection lie in one half-plane: that of the head and
 * the distance to the centre. There a pair of cones is a triangle, and a ball a strip. On a ball
 * this is Theorem 5.26 of Krupa's thesis, as the rows carry the root of the ellipsoid's matrix. */
#include "projection.h"

/* A projection within that half-plane. */
typedef struct cr_planar cr_planar;
struct cr_planar {
    cr_real head, radius;
    cr_real normal_head, normal_radius; /* of the edge that was hit; zero inside */
    int at_rim;                         /* where the two cones of a pair meet */
};

static inline cr_planar cr_project_on_strip(cr_real limit, cr_real radius) {
    cr_planar hit = {.radius = radius};
    if (radius <= limit && limit > 0) return hit;
    hit.radius = cr_max(limit, 0);
    hit.normal_radius = 1;
    return hit;
}

static inline cr_planar cr_project_on_triangle(cr_real low, cr_real high, cr_real head,
                                               cr_real radius) {
    cr_real above_low = head - low, below_high = high - head;
    cr_real height = cr_min(above_low, below_high);
    cr_planar hit = {.head = head, .radius = radius};
    if (radius <= height && low < high) return hit;

    /* The nearer edge rises at 45 degrees from its apex up to the rim. */
    cr_real inward = above_low < below_high ? 1 : -1, apex = inward > 0 ? low : high;
    cr_real along = (height + radius) / 2, rim = cr_max((high - low) / 2, 0);
    hit.radius = cr_clip(along, 0, rim);
    hit.head = apex + inward * hit.radius;
    hit.normal_head = -inward * CR_ROOT_HALF;
    hit.normal_radius = CR_ROOT_HALF;
    hit.at_rim = along >= rim;
    return hit;
}

/* Write the cone's rows of `out`. `radius` is w's distance to the centre. */
static inline cr_planar cr_project_on_cone(const cr_sets *sets, int cone, const cr_real *restrict w,
                                           cr_real radius, cr_real *restrict out) {
    const cr_real *low = sets->low;
    int head = sets->cone_start[cone], ball = cr_is_ball(sets, cone);
    cr_planar hit = ball ? cr_project_on_strip(-low[head], radius)
                         : cr_project_on_triangle(low[head], cr_high(sets)[head], w[head], radius);
    cr_real shrink = radius > 0 ? hit.radius / radius : 1;
    out[head] = ball ? w[head] : hit.head;
    for (int i = head + 1; i < sets->cone_start[cone + 1]; i++)
        out[i] = shrink == 1 ? w[i] : low[i] + shrink * (w[i] - low[i]);
    return hit;
}

/* On a round surface, I - Jacobian is 1 along the normal, next to 0 along the edge (1 at the rim),
 * and 1 - hit.radius / radius around the axis. Inside it is 0, and at an apex it is I. */
static inline void cr_linearise_cone(const cr_sets *sets, int cone, const cr_real *w,
                                     cr_real radius, cr_planar hit, cr_real stiffness,
                                     cr_weights *weights) {
    int head = sets->cone_start[cone], size = cr_cone_size(sets, cone);
    cr_real *normal = cr_direction(sets, weights, 0, CR_LOWER_SIDE, cone);
    cr_real *edge = cr_direction(sets, weights, 1, CR_LOWER_SIDE, cone);
    cr_real *normal_ratio = weights->ratio + cr_term(sets, 0, CR_LOWER_SIDE, cone);
    cr_real *edge_ratio = weights->ratio + cr_term(sets, 1, CR_LOWER_SIDE, cone);
    int outside = hit.normal_radius > 0;
    cr_real around = outside ? 1 : 0;
    if (outside && hit.radius > 0 && radius > 0) {
        cr_real inverse_radius = 1 / radius;
        around = cr_max(1 - hit.radius / radius, CR_LEAST_JACOBIAN);
        normal[0] = hit.normal_head;
        edge[0] = hit.normal_radius;
        for (int k = 1; k < size; k++) {
            cr_real outward = (w[head + k] - sets->low[head + k]) * inverse_radius;
            normal[k] = hit.normal_radius * outward;
            edge[k] = -hit.normal_head * outward;
        }
        *normal_ratio = 1 / around;
        *edge_ratio = hit.at_rim ? 1 / around : CR_LEAST_JACOBIAN;
    } else {
        for (int k = 0; k < size; k++) normal[k] = edge[k] = 0;
        *normal_ratio = *edge_ratio = 1;
    }
    for (int k = 0; k < size; k++) weights->weight[head + k] = stiffness * around;
}

/* The cones' rows are clipped too, and overwritten afterwards. */
static inline void cr_clip_rows(const cr_sets *sets, const cr_real *restrict w,
                                cr_real *restrict out) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    for (int i = 0; i < sets->rows; i++) out[i] = cr_clip(w[i], low[i], high[i]);
}

CR_FUNCTION void cr_project(const cr_sets *sets, const cr_real *restrict w, cr_real *restrict out) {
    cr_clip_rows(sets, w, out);
    for (int cone = 0; cone < cr_cones(sets); cone++)
        cr_project_on_cone(sets, cone, w, cr_distance_to_centre(sets, cone, w), out);
}

CR_FUNCTION void cr_project_and_linearise(const cr_sets *sets, const cr_real *restrict w,
                                          cr_real *restrict out, const cr_real *stiffness,
                                          cr_weights *weights) {
    const cr_real *low = sets->low, *high = cr_high(sets);
    cr_clip_rows(sets, w, out);
    for (int i = 0; i < sets->rows; i++) {
        int held = (w[i] != out[i]) | (low[i] >= high[i]); /* without a branch, to vectorise */
        weights->weight[i] = stiffness[i] * (cr_real)held;
    }
    for (int cone = 0; cone < cr_cones(sets); cone++) {
        cr_real radius = cr_distance_to_centre(sets, cone, w);
        cr_planar hit = cr_project_on_cone(sets, cone, w, radius, out);
        cr_linearise_cone(sets, cone, w, radius, hit, stiffness[sets->cone_start[cone]], weights);
    }
}
