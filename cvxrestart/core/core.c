/* The whole core as one translation unit. The order of the files does not matter. */
#define CR_ONE_UNIT
#include "settings.h"

#include "fista/fista.c"
#include "fista/rules.c"

#if CR_WITH_BANDED
#include "linalg/banded.c"
#endif
#if CR_WITH_SPARSE
#include "linalg/sparse.c"
#endif

#if CR_WITH_CONIC
#include "linalg/ldl.c"
#include "linalg/matrix.c"
#include "linalg/updated.c"

#include "conic/route.c"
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

/* The entry point of a route, by the name of its solver struct; 0 if there is none. */
CR_FUNCTION cr_route cr_find_route(const char *name) {
#if CR_WITH_CONIC
    if (!strcmp(name, "cr_conic")) return cr_solve_conic;
#endif
#if CR_WITH_COMPOSITE
    if (!strcmp(name, "cr_composite")) return cr_composite_solve;
    if (!strcmp(name, "cr_composite_program")) return cr_composite_program_solve;
#endif
    return 0;
}
