/* Assemble and factor the KKT system, and substitute through the factor. Cones keep the matrix
 * sparse and quasi-definite as in Domahidi, Chu and Boyd, "ECOS", 2013, section III. */
#include "kkt.h"

#include "slack_rows.h"
#include "small_cones.h"

/* The diagonal of [z | nu], without P. The nodes of sides and terms start at -1. */
static void cr_assemble_diagonal(const cr_system *system, cr_real *lower) {
    cr_kkt *kkt = system->kkt;
    const cr_real *restrict scale = system->scale, *shift = system->shift;
    const int *node = kkt->node, *diagonal = kkt->diagonal;
    cr_real *restrict unit = kkt->unit, *restrict size = kkt->residual; /* which is free now */
    cr_real primal = system->primal_regularisation, dual = system->dual_regularisation;
    int n = system->problem->variables, unknowns = cr_unknowns(system->problem);
    for (int k = 0; k < kkt->other_nodes; k++) {
        unit[kkt->other_node[k]] = -1;
        lower[diagonal[kkt->other_node[k]]] = -1;
    }
    for (int i = 0; i < unknowns; i++) size[i] = 1 / (scale[i] * scale[i]);
    for (int j = 0; j < n - system->problem->padding; j++) {
        unit[node[j]] = size[j];
        lower[diagonal[node[j]]] = primal * size[j] + (shift ? shift[j] : 0);
    }
    for (int i = n; i < n + kkt->equalities; i++) {
        unit[node[i]] = -size[i];
        lower[diagonal[node[i]]] = -dual * size[i];
    }
}

static void cr_assemble_cost_and_equalities(const cr_system *system, cr_real *lower) {
    const cr_kkt *kkt = system->kkt;
    const cr_real *cost = cr_values(&system->problem->objective);
    const cr_real *rows = cr_values(&system->problem->constraints);
    int first_of_G = kkt->objective_entries, first_of_C = first_of_G + kkt->equality_entries;
    if (!system->without_cost)
        for (int k = 0; k < first_of_G; k++) lower[kkt->place[k]] += cost[kkt->source[k]];
    for (int k = first_of_G; k < first_of_C; k++) lower[kkt->place[k]] = rows[kkt->source[k]];
}

/* ---- The sides ----
 *
 * A node holds dy / root(w), where w is the sum of its weights, so that a weight of zero needs no
 * infinite entry. The gain of a side is its weight over that root. */

static inline int cr_has_large_cones(const cr_system *system) {
    return cr_cones(&system->problem->sets) > system->kkt->small.lower_sides;
}

static void cr_weigh_plain_rows(const cr_system *system, cr_real *root) {
    const cr_kkt *kkt = system->kkt;
    const cr_real *weight = kkt->weights.weight;
    int m = system->problem->sets.rows;
    for (int k = 0; k < kkt->plain_rows; k++) {
        int i = kkt->plain_row[k], two_sided = weight[m + i] > 0;
        cr_real lower = cr_limited_weight(system, i, weight[i]);
        cr_real upper = two_sided ? cr_limited_weight(system, i, weight[m + i]) : 0;
        root[i] = cr_sqrt(lower + upper);
        kkt->gain[i] = two_sided ? lower / root[i] : root[i];
        kkt->gain[m + i] = two_sided ? upper / root[i] : 0;
    }
}

static void cr_weigh_cone_rows(const cr_system *system, cr_real *root, cr_real *lower) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    const cr_real *scale = cr_of_rows(system->problem, system->scale);
    const int *node = kkt->node + cr_unknowns(system->problem);
    for (int from = 0; from < CR_SIDES * sets->rows; from += sets->rows) {
        for (int cone = 0; cone < cr_cones(sets); cone++) {
            int head = sets->cone_start[cone];
            if (node[from + head] < 0) continue;
            cr_real weight = kkt->weights.weight[from + head], own_root = cr_sqrt(weight);
            cr_real limit = system->dual_regularisation * weight / (scale[head] * scale[head]);
            for (int k = from + head; k < from + sets->cone_start[cone + 1]; k++) {
                root[k] = kkt->gain[k] = own_root;
                lower[kkt->diagonal[node[k]]] -= limit;
            }
        }
    }
}

/* A term of a cone's weight has rank one. A node of its own spares the cone a dense block. */
static void cr_assemble_term(const cr_system *system, int term, int side, int cone,
                             cr_real *lower) {
    const cr_sets *sets = &system->problem->sets;
    cr_kkt *kkt = system->kkt;
    int number = cr_term(sets, term, side, cone), node = kkt->term_node[number];
    if (node < 0) return;
    const cr_real *direction = cr_direction(sets, &kkt->weights, term, side, cone);
    const int *place = kkt->term_place + (direction - kkt->weights.direction);
    cr_real excess = 1 / kkt->weights.ratio[number] - 1, size = cr_sqrt(cr_abs(excess));
    kkt->unit[node] = excess > 0 ? 1 : -1;
    lower[kkt->diagonal[node]] = kkt->unit[node];
    for (int i = 0; i < cr_cone_size(sets, cone); i++) lower[place[i]] = size * direction[i];
}

/* ---- The factor ---- */

static void cr_assemble_sets(const cr_system *system, cr_real *lower) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    const cr_real *weight = kkt->weights.weight, *values = cr_values(&system->problem->constraints);
    cr_real *root = kkt->residual; /* which no solve is using now */
    int first_of_C = kkt->objective_entries + kkt->equality_entries;

    /* A bound has no node: its weight goes straight onto its variable. */
    for (int i = 0; i < sets->bounds; i++)
        lower[kkt->diagonal[kkt->bound_node[i]]] += weight[i] + weight[sets->rows + i];
    cr_eliminate_slacks(system, root);
    cr_weigh_plain_rows(system, root);
    if (cr_cones(sets)) cr_assemble_small_cones(system);
    if (cr_has_large_cones(system)) cr_weigh_cone_rows(system, root, lower);
    const int *place = kkt->place + first_of_C, *source = kkt->source + first_of_C;
    for (int k = 0; k < kkt->row_entries; k++)
        lower[place[k]] = root[kkt->entry_side[k]] * values[source[k]];
    for (int term = 0; term < CR_TERMS && cr_has_large_cones(system); term++)
        for (int side = 0; side < CR_SIDES; side++)
            for (int cone = 0; cone < cr_cones(sets); cone++)
                cr_assemble_term(system, term, side, cone, lower);
}

CR_FUNCTION int cr_factor(const cr_system *system) {
    cr_kkt *kkt = system->kkt;
    cr_real *lower = system->factor->lower;
    cr_zero(kkt->pattern.entries, lower);
    cr_assemble_diagonal(system, lower);
    cr_assemble_cost_and_equalities(system, lower);
    if (system->with_sets) cr_assemble_sets(system, lower);
    else cr_eliminate_slacks(system, 0);
    /* Regularisation leaves no pivot truly zero, so a small one is more likely right than lost. */
    system->factor->floor = system->dual_regularisation > 0 ? 4 * CR_EPSILON : CR_ROOT_EPSILON;
    system->factor->skips_optional = !system->with_sets;
    return cr_ldl_factor(&kkt->pattern, system->factor, kkt->unit, kkt->nodes, system->call);
}

/* ---- A substitution ---- */

/* It uses `dy` for the while. */
static void cr_scatter_sides(const cr_system *system, const cr_real *r3, cr_real *dy) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    const cr_real *weight = kkt->weights.weight, *gain = kkt->gain;
    const int *node = kkt->node + cr_unknowns(system->problem);
    cr_real *nodes = kkt->nodes;
    int m = sets->rows;
    for (int i = 0; i < sets->bounds; i++)
        nodes[kkt->bound_node[i]] += weight[i] * r3[i] + weight[m + i] * r3[m + i];
    if (cr_cones(sets)) cr_scatter_small_cones(system, r3, dy);
    cr_scatter_slacks(system, r3);
    for (int k = 0; k < kkt->plain_rows; k++) {
        int i = kkt->plain_row[k];
        nodes[node[i]] = gain[i] * r3[i] + gain[m + i] * r3[m + i];
    }
    for (int from = 0; cr_has_large_cones(system) && from < CR_SIDES * m; from += m)
        for (int k = from + sets->intervals; k < from + m; k++)
            if (node[k] >= 0) nodes[node[k]] = gain[k] * r3[k];
}

/* dy: from the nodes, and from its definition on the simple rows. */
static void cr_gather_sides(const cr_system *system, const cr_real *r3, cr_real *restrict dy) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    const cr_real *weight = kkt->weights.weight, *gain = kkt->gain, *nodes = kkt->nodes;
    const int *node = kkt->node + cr_unknowns(system->problem);
    int m = sets->rows;
    cr_zero(m - sets->simple, dy + sets->simple);
    cr_zero(m - sets->simple, dy + m + sets->simple);
    cr_gather_slacks(system, r3, dy);
    if (cr_cones(sets)) cr_gather_small_cones(system, r3, dy);
    for (int i = 0; i < sets->bounds; i++) dy[i] = nodes[kkt->bound_node[i]];
    for (int i = sets->bounds; i < sets->simple; i++) dy[i] = 0;
    for (int i = 0; i < sets->simple; i++) dy[m + i] = weight[m + i] * (dy[i] - r3[m + i]);
    for (int i = 0; i < sets->simple; i++) dy[i] = weight[i] * (dy[i] - r3[i]);
    for (int k = 0; k < kkt->plain_rows; k++) {
        int i = kkt->plain_row[k];
        cr_real value = nodes[node[i]], apart = r3[m + i] - r3[i];
        dy[i] = gain[i] * (value + gain[m + i] * apart);
        dy[m + i] = gain[m + i] * (value - gain[i] * apart);
    }
    for (int from = 0; cr_has_large_cones(system) && from < CR_SIDES * m; from += m)
        for (int k = from + sets->intervals; k < from + m; k++)
            if (node[k] >= 0) dy[k] = gain[k] * nodes[node[k]];
}

CR_FUNCTION void cr_substitute(const cr_system *system, const cr_real *rhs, cr_real *out) {
    const cr_kkt *kkt = system->kkt;
    const int *node = kkt->node;
    cr_real *nodes = kkt->nodes;
    int unknowns = cr_unknowns(system->problem), size = kkt->pattern.size;
    int n = system->problem->variables, variables = n - system->problem->padding;
    int end = n + kkt->equalities;

    for (int k = 0; k < kkt->other_nodes; k++) nodes[kkt->other_node[k]] = 0;
    for (int j = 0; j < variables; j++) nodes[node[j]] = rhs[j];
    for (int i = n; i < end; i++) nodes[node[i]] = rhs[i];
    if (system->with_sets) cr_scatter_sides(system, rhs + unknowns, out + unknowns);

    cr_ldl_solve(&kkt->pattern, system->factor, nodes);

    if (system->with_sets) {
        cr_gather_sides(system, rhs + unknowns, out + unknowns);
    } else {
        for (int k = size; k < size + kkt->slacks.count; k++)
            nodes[k] *= system->factor->inverse_pivot[k];
    }
    for (int j = 0; j < variables; j++) out[j] = nodes[node[j]];
    for (int j = variables; j < n; j++) out[j] = 0;
    for (int i = n; i < end; i++) out[i] = nodes[node[i]];
    for (int i = end; i < unknowns; i++) out[i] = 0;
}
