/* A slack of a hinge or an absolute value, with its rows, is one node of the KKT matrix. */
#ifndef CR_SLACK_ROWS_H
#define CR_SLACK_ROWS_H

#include "kkt.h"

/* Once their diagonals are assembled. `root` receives that of each node's weight, by its first row;
 * it is null if the rows have no weight. */
CR_FUNCTION void cr_eliminate_slacks(const cr_system *system, cr_real *root);

/* Set the right-hand side of each one's node. It keeps a copy in kkt->rows for the way back. */
CR_FUNCTION void cr_scatter_slacks(const cr_system *system, const cr_real *r3);

/* Give the slacks their values among the nodes, and their rows their dy. */
CR_FUNCTION void cr_gather_slacks(const cr_system *system, const cr_real *r3, cr_real *dy);

#endif
