/* Assemble and factor the KKT system, and substitute through the factor. Cones keep the matrix
 * sparse and quasi-definite as in Domahidi, Chu and Boyd, "ECOS", 2013, section III. */
#include "kkt.h"

/* The diagonal of [z | nu], without P. The nodes of sides and terms start at -1. */
static void cr_assemble_diagonal(const cr_system *system, cr_real *lower) {
    cr_kkt *kkt = system->kkt;
    for (int node = 0; node < kkt->pattern.size; node++) {
        kkt->unit[node] = -1;
        lower[kkt->diagonal[node]] = -1;
    }
    for (int i = 0; i < cr_unknowns(system->problem); i++) {
        int node = kkt->node[i], primal = i < system->problem->variables;
        if (node < 0) continue;
        cr_real unit = (primal ? 1 : -1) / (system->scale[i] * system->scale[i]);
        cr_real weight = primal ? system->primal_regularisation : system->dual_regularisation;
        cr_real shift = primal && system->shift ? system->shift[i] : 0;
        kkt->unit[node] = unit;
        lower[kkt->diagonal[node]] = unit * weight + shift;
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

/* A side's node holds dy / root(weight), so that a weight of zero needs no infinite entry. */
static void cr_assemble_sides(const cr_system *system, cr_real *lower) {
    const cr_problem *problem = system->problem;
    const cr_sets *sets = &problem->sets;
    cr_kkt *kkt = system->kkt;
    const cr_real *weight = kkt->weights.weight, *values = cr_values(&problem->constraints);
    const cr_real *scale = cr_of_rows(problem, system->scale);
    const int *node = kkt->node + cr_unknowns(problem);
    int m = sets->rows, first_of_C = kkt->objective_entries + kkt->equality_entries;

    /* A bound has no node: its weight goes straight onto its variable. */
    for (int i = 0; i < sets->bounds; i++)
        lower[kkt->diagonal[kkt->node[sets->variable[i]]]] += weight[i] + weight[m + i];
    for (int side = 0; side < CR_SIDES; side++) {
        for (int i = sets->simple; i < m; i++) {
            int k = side * m + i;
            if (node[k] < 0) continue;
            kkt->root[k] = cr_sqrt(weight[k]);
            lower[kkt->diagonal[node[k]]] -=
                system->dual_regularisation * weight[k] / scale[i] / scale[i];
        }
    }
    const int *place = kkt->place + first_of_C, *source = kkt->source + first_of_C;
    for (int k = 0; k < kkt->row_entries; k++)
        lower[place[k]] = kkt->root[kkt->entry_side[k]] * values[source[k]];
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

CR_FUNCTION int cr_factor(const cr_system *system) {
    cr_kkt *kkt = system->kkt;
    cr_real *lower = system->factor->lower;
    cr_zero(kkt->pattern.entries, lower);
    cr_assemble_diagonal(system, lower);
    cr_assemble_cost_and_equalities(system, lower);
    if (system->with_sets) {
        cr_assemble_sides(system, lower);
        for (int term = 0; term < CR_TERMS; term++)
            for (int side = 0; side < CR_SIDES; side++)
                for (int cone = 0; cone < cr_cones(&system->problem->sets); cone++)
                    cr_assemble_term(system, term, side, cone, lower);
    }
    /* Regularisation leaves no pivot truly zero, so a small one is more likely right than lost. */
    system->factor->floor = system->dual_regularisation > 0 ? 4 * CR_EPSILON : CR_ROOT_EPSILON;
    return cr_ldl_factor(&kkt->pattern, system->factor, kkt->unit, kkt->nodes, system->call);
}

/* Add the r3 of one side, whose first row is at `from` over the sides, to the nodes. */
static void cr_scatter_side(const cr_system *system, int from, const cr_real *r3) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    const int *side_node = kkt->node + cr_unknowns(system->problem);
    for (int i = 0; i < sets->bounds; i++)
        kkt->nodes[kkt->node[sets->variable[i]]] += kkt->weights.weight[from + i] * r3[from + i];
    for (int k = from + sets->simple; k < from + sets->rows; k++)
        if (side_node[k] >= 0) kkt->nodes[side_node[k]] = kkt->root[k] * r3[k];
}

/* The dy of that side: from its definition on the simple rows, and from the nodes on the rest. */
static void cr_gather_side(const cr_system *system, int from, const cr_real *r3, const cr_real *dz,
                           cr_real *dy) {
    const cr_sets *sets = &system->problem->sets;
    const cr_kkt *kkt = system->kkt;
    const int *side_node = kkt->node + cr_unknowns(system->problem);
    for (int i = 0; i < sets->simple; i++) {
        cr_real row = i < sets->bounds ? dz[sets->variable[i]] : 0;
        dy[from + i] = kkt->weights.weight[from + i] * (row - r3[from + i]);
    }
    for (int k = from + sets->simple; k < from + sets->rows; k++)
        dy[k] = side_node[k] >= 0 ? kkt->root[k] * kkt->nodes[side_node[k]] : 0;
}

CR_FUNCTION void cr_substitute(const cr_system *system, const cr_real *rhs, cr_real *out) {
    const cr_kkt *kkt = system->kkt;
    const int *node = kkt->node;
    cr_real *nodes = kkt->nodes;
    int unknowns = cr_unknowns(system->problem), m = system->problem->sets.rows;
    int sides = system->with_sets ? CR_SIDES : 0;

    cr_zero(kkt->pattern.size, nodes);
    for (int i = 0; i < unknowns; i++)
        if (node[i] >= 0) nodes[node[i]] = rhs[i];
    for (int side = 0; side < sides; side++) cr_scatter_side(system, side * m, rhs + unknowns);

    cr_ldl_solve(&kkt->pattern, system->factor, nodes);

    for (int i = 0; i < unknowns; i++) out[i] = node[i] >= 0 ? nodes[node[i]] : 0;
    for (int side = 0; side < sides; side++)
        cr_gather_side(system, side * m, rhs + unknowns, out, out + unknowns);
}
