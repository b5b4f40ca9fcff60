/* Sets that are empty whatever z is: crossed bounds, a negative radius, or a row of zeros outside
 * its interval, as when the measured state is past its own bound. One rounding must not stop a
 * closed loop, so each is held against the tolerance that a violation of its row would have. */
#ifndef CR_EMPTY_SETS_H
#define CR_EMPTY_SETS_H

#include "context.h"

/* Whether a set was empty beyond the tolerance, in a problem of this length. If so, `sides`
 * receives the certificate, and otherwise it is left as it is. The sets must be `crossed`. */
CR_FUNCTION int cr_find_empty_set(const cr_context *context, cr_real length, cr_real *sides);

#endif
