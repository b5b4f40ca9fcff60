/* The whole core as one translation unit. The order of the files does not matter. */
#define CR_ONE_UNIT
#include "settings.h"

#if CR_WITH_CONIC || CR_WITH_COMPOSITE
#include "fista/fista.c"
#include "fista/rules.c"
#endif

#if CR_WITH_CONIC || CR_WITH_CONDENSED
#include "cones/sets.c"
#include "linalg/matrix.c"
#include "linalg/updated.c"
#if CR_WITH_CONIC || CR_WITH_CONES
#include "cones/projection.c"
#endif
#endif

#if CR_WITH_CONDENSED
#include "condensed/accuracy.c"
#include "condensed/expansion.c"
#include "condensed/faces.c"
#include "condensed/nearest.c"
#include "condensed/pivots.c"
#include "condensed/rays.c"
#include "linalg/map.c"
#if CR_WITH_CONES
#include "condensed/curvature.c"
#endif
#if CR_WITH_CONTROL
#include "control/control.c"
#include "control/goals.c"
#include "control/target.c"
#if CR_WITH_HARMONIC_FIT
#include "control/harmonics.c"
#endif
#if CR_WITH_OBSERVER
#include "control/observer.c"
#endif
#endif
#endif

#if CR_WITH_CONIC
#include "linalg/blocks.c"
#include "linalg/ldl.c"
#include "linalg/leaves.c"

#include "active_set/active_set.c"
#include "active_set/primal_dual.c"
#include "active_set/slacks.c"
#include "cones/multipliers.c"
#include "conic/certificates.c"
#include "conic/dual_hessian.c"
#include "conic/empty_sets.c"
#include "conic/equality_kkt.c"
#include "conic/kkt.c"
#include "conic/optimality.c"
#include "conic/problem.c"
#include "conic/refinement.c"
#include "conic/route.c"
#include "conic/scaling.c"
#include "conic/slack_rows.c"
#include "conic/small_cones.c"
#include "conic/tolerances.c"
#include "conic/warm_start.c"
#include "dual_fista/dual_fista.c"
#include "interior/inconsistency.c"
#include "interior/interior.c"
#include "interior/starts.c"
#include "interior/step.c"
#include "newton/dense_step.c"
#include "newton/newton.c"
#include "strategy.c"
#if CR_WITH_ADMM
#include "admm/admm.c"
#include "admm/anderson.c"
#endif
#if CR_WITH_THESIS_FISTA
#include "dual_fista/thesis_fista.c"
#endif
#endif

#if CR_WITH_COMPOSITE
#include "composite/accuracy.c"
#include "composite/columns.c"
#include "composite/extent.c"
#include "composite/flat.c"
#include "composite/hessian.c"
#include "composite/newton.c"
#include "composite/penalty.c"
#include "composite/program.c"
#include "composite/round.c"
#include "composite/search.c"
#include "composite/smooth.c"
#include "composite/solve.c"
#include "composite/start.c"
#include "composite/stopping.c"
#include "composite/working_set.c"
#endif

/* The entry point of a route, by the name of its solver struct; 0 if there is none. That name and
 * " arenas" give the function that sizes them. */
CR_FUNCTION cr_route cr_find_route(const char *name) {
#if CR_WITH_CONIC
    if (!strcmp(name, "cr_conic")) return cr_solve_conic;
    if (!strcmp(name, "cr_conic arenas")) return cr_size_conic_arenas;
#endif
#if CR_WITH_CONDENSED
    if (!strcmp(name, "cr_condensed")) return cr_solve_condensed;
#endif
#if CR_WITH_COMPOSITE
    if (!strcmp(name, "cr_composite")) return cr_composite_solve;
    if (!strcmp(name, "cr_composite_program")) return cr_composite_program_solve;
#endif
    return 0;
}
