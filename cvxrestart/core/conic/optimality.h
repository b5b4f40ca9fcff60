/* The test of optimality. It trusts no method: it recomputes every residual from the data as they
 * were given, and holds each entry against a tolerance of its own. */
#ifndef CR_OPTIMALITY_H
#define CR_OPTIMALITY_H

#include "context.h"

/* What the test found. A score is the worst ratio of a residual to its tolerance. */
typedef struct cr_assessment cr_assessment;
struct cr_assessment {
    cr_real score;        /* optimal if at most 1; CR_HUGE if the point is not finite */
    cr_real primal_score; /* feasible if at most 1 */
    cr_real length;       /* the problem's typical length; 0 if a quick bound was enough */
    int far;              /* the point is far from the origin that the methods use */
};

/* Test the context's point, and keep it if it is the best of the solve. This also sets v = Cz,
 * makes y dual feasible, and fills in the report. */
CR_FUNCTION cr_assessment cr_assess(const cr_context *context);

/* The same in full, so that the length is known, and without keeping the point. */
CR_FUNCTION cr_assessment cr_examine(const cr_context *context);

/* The reals of scratch that these need. */
CR_FUNCTION int cr_optimality_scratch(const cr_problem *problem);

#endif
