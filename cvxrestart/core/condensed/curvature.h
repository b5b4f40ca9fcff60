/* Newton's method for the cones of the condensed problem: each becomes a plane and some springs. */
#ifndef CR_CURVATURE_H
#define CR_CURVATURE_H

#include "faces.h"

#if CR_WITH_CONES
/* Make the entering face the plane that touches this side of a cone, towards the rows `point`. */
CR_FUNCTION void cr_aim_at_cone(cr_ascent *run, int number, int side, const cr_real *point);

/* Fill solver->trial with v + step * y, and with its projection on the sets. */
CR_FUNCTION void cr_project_with_multipliers(cr_ascent *run);

/* After that: how far the projection is from v. It is zero just where v and y are optimal. */
CR_FUNCTION cr_real cr_cone_residual(const cr_ascent *run, cr_set set);

/* And then: replace the faces of each cone that has a residual by its model at the projection.
 * Returns 0 if the iterations ran out. */
CR_FUNCTION int cr_linearise_cones(cr_ascent *run);

/* Leave only the planes. Returns 0 if the iterations ran out. */
CR_FUNCTION int cr_drop_tangents(cr_ascent *run);
#endif

#endif
