/* One run of restarted FISTA on the working set. */
#ifndef CR_COMPOSITE_ROUND_H
#define CR_COMPOSITE_ROUND_H

#include "composite.h"
#include "search.h"

/* Iterate until the working set's excess is `target`, or about `budget` work is spent. */
CR_FUNCTION void cr_run_round(cr_search *search, cr_real target, cr_real budget, int most);

#endif
