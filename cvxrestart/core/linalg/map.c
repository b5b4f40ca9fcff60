/* Products with a map and with its transpose. */
#include "map.h"

CR_LEAF const cr_index *cr_first_run(const cr_map *map, int row) {
    return map->runs + CR_RUN_FIELDS * map->start[row];
}

CR_LEAF cr_real cr_row_product(const cr_map *map, int row, const cr_real *registers) {
    const cr_index *end = cr_first_run(map, row + 1);
    cr_real sum = 0;
    for (const cr_index *run = cr_first_run(map, row); run < end; run += CR_RUN_FIELDS) {
        const cr_real *value = map->values + run[CR_RUN_OFFSET];
        sum = cr_add_dot(sum, run[CR_RUN_LENGTH], value, registers + run[CR_RUN_COLUMN]);
    }
    return sum;
}

static void cr_add_row(const cr_map *map, int row, cr_real factor, cr_real *registers) {
    const cr_index *end = cr_first_run(map, row + 1);
    if (factor == 0) return;
    for (const cr_index *run = cr_first_run(map, row); run < end; run += CR_RUN_FIELDS) {
        const cr_real *value = map->values + run[CR_RUN_OFFSET];
        cr_axpy(run[CR_RUN_LENGTH], factor, value, registers + run[CR_RUN_COLUMN]);
    }
}

static cr_real cr_row_value(const cr_map *map, int row, const cr_real *registers) {
    return cr_row_product(map, row, registers);
}

static void cr_compute_states(const cr_map *map, int first, int end, cr_real *registers) {
    for (int k = first; k < end; k++) registers[map->inputs + k] = cr_row_value(map, k, registers);
}

CR_FUNCTION cr_real cr_output(const cr_map *map, int output, cr_real *registers, int *known) {
    const int row = map->states + output;
    if (*known < map->states && map->start[row] < map->start[row + 1]) {
        const cr_index *last = cr_first_run(map, row + 1) - CR_RUN_FIELDS;
        const int needed = last[CR_RUN_COLUMN] + last[CR_RUN_LENGTH] - map->inputs;
        cr_compute_states(map, *known, needed, registers);
        if (needed > *known) *known = needed;
    }
    return cr_row_value(map, row, registers);
}

CR_FUNCTION void cr_apply_map(const cr_map *map, cr_real *registers, const cr_real *base,
                              cr_real *out) {
    cr_compute_states(map, 0, map->states, registers);
    for (int i = 0; i < map->outputs; i++) out[i] = cr_row_product(map, map->states + i, registers);
    if (base) cr_axpy(map->outputs, 1, base, out);
}

CR_FUNCTION void cr_add_output(const cr_map *map, int output, cr_real factor, cr_real *registers) {
    cr_add_row(map, map->states + output, factor, registers);
}

CR_FUNCTION void cr_fold_states(const cr_map *map, cr_real *registers) {
    const cr_real *states = registers + map->inputs;
    for (int k = map->states - 1; k >= 0; k--)
        if (states[k] != 0) cr_add_row(map, k, states[k], registers);
}
