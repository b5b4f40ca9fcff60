/* Alg. 16 of Krupa's thesis: FISTA on the multipliers of the dynamics, in the metric
 * W = G inverse(P) G'. It needs a diagonal, positive P and nothing but bounds. */
#ifndef CR_THESIS_FISTA_H
#define CR_THESIS_FISTA_H

#include "../conic/equality_kkt.h"
#include "../conic/iteration.h"

#if CR_WITH_THESIS_FISTA
/* Iterate from the point's nu. CR_INACCURATE means that the published exit test has passed but
 * ours has not. */
CR_FUNCTION cr_status cr_run_thesis_fista(cr_fista *loop, cr_equality_kkt *equality,
                                          const cr_context *context, cr_iteration *terms);

CR_FUNCTION int cr_thesis_fista_workspace(const cr_problem *problem);
#endif

#endif
