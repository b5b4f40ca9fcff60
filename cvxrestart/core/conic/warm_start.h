/* What one solve leaves to the next, beside its point: the last answer is the start, as it is or
 * moved on by one stage. */
#ifndef CR_WARM_START_H
#define CR_WARM_START_H

#include "context.h"

typedef struct {
    int available;       /* the last solve had an answer */
    int prefer_shift;    /* moving it on by a stage has been the better guess */
    int active_rows;     /* its nonzero multipliers */
    int moved_rows;      /* whose signs differ from the answer's before it */
    int missed_rows;     /* that the better guess had wrong */
    int *side;           /* by row: their signs */
    const int *next_row; /* the same row one stage later; absent without stages */
    const int *next_variable;
} cr_warm_start;

/* Make the last answer, in the context's point, a guess for today's parameters. `changed` says
 * whether any did. With `multipliers_only`, z and v are left as they are. */
CR_FUNCTION void cr_resume(const cr_warm_start *start, const cr_context *context, int changed,
                           int multipliers_only);

/* Keep the active rows of the context's point. */
CR_FUNCTION void cr_note_answer(cr_warm_start *start, const cr_context *context, int changed);

#endif
