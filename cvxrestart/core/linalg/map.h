/* A constant linear map, as a list of rows that Python has worked out.
 *
 * It acts on registers [inputs | states]. Each of its first rows defines a state from the registers
 * before it, and the others are its outputs. Without states it is a plain matrix. With them it is a
 * recursion over the stages, whose size grows in proportion to the horizon. */
#ifndef CR_MAP_H
#define CR_MAP_H

#include "vector.h"

/* A run is a stretch of a row without gaps. Equal runs share their values. */
typedef enum { CR_RUN_COLUMN, CR_RUN_LENGTH, CR_RUN_OFFSET, CR_RUN_FIELDS } cr_run_field;

typedef struct {
    int inputs;
    int states;
    int outputs;
    int state_entries; /* in the rows of all the states, to count the work */
    int output_entries;
    const cr_index *start; /* of each row's runs */
    const cr_index *runs;
    const cr_real *values;
} cr_map;

static inline int cr_typical_row(const cr_map *map) { return map->output_entries / map->outputs; }

/* One output. The first `known` states are up to date, and it computes as many more as it reads, so
 * an early stage costs little however long the horizon is. */
CR_FUNCTION cr_real cr_output(const cr_map *map, int output, cr_real *registers, int *known);

/* The states, and then out = base + the outputs. `base` may be 0. */
CR_FUNCTION void cr_apply_map(const cr_map *map, cr_real *registers, const cr_real *base,
                              cr_real *out);

/* The transposed map adds to the inputs: clear the states, add outputs' rows, and fold the states.
 */
static inline void cr_clear_states(const cr_map *map, cr_real *registers) {
    if (map->states) cr_zero(map->states, registers + map->inputs);
}
CR_FUNCTION void cr_add_output(const cr_map *map, int output, cr_real factor, cr_real *registers);
CR_FUNCTION void cr_fold_states(const cr_map *map, cr_real *registers);

#endif
