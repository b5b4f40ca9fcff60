/* The whole core as one translation unit. CR_WITH_* choose the routes that are compiled in. */
#define CR_ONE_UNIT

#include "fista/fista.c"
#include "linalg/vector.h"
#include "settings.h"

#if CR_WITH_CONIC
#include "conic/route.c"
#endif

#if CR_WITH_COMPOSITE
#include "composite/program.c"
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
