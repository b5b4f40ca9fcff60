/* A cone with few entries has no nodes in the KKT matrix: C'JC goes straight onto its variables, as
 * the weight of a bound does. */
#ifndef CR_SMALL_CONES_H
#define CR_SMALL_CONES_H

#include "kkt.h"

/* Add C'JC to the matrix that is being assembled. */
CR_FUNCTION void cr_assemble_small_cones(const cr_system *system);

/* Add C'J r3 to the nodes. It uses `dy`, which has room for the sides. */
CR_FUNCTION void cr_scatter_small_cones(const cr_system *system, const cr_real *r3, cr_real *dy);

/* dy = J (C dz - r3), from the nodes. It must be zero on their rows. */
CR_FUNCTION void cr_gather_small_cones(const cr_system *system, const cr_real *r3, cr_real *dy);

#endif
