/* The tuning constants of the core, each with its reason.
 *
 * An excess is the largest ratio of a residual to what the tolerances allow, so 1 passes. */
#ifndef CR_CONSTANTS_H
#define CR_CONSTANTS_H

#include "base.h"

/* ---- Rounding ---- */

/* The rounding that a sum may carry, relative to the size of its terms. */
#define CR_SUM_ROUNDING (16 * CR_EPSILON)

/* The same for an objective, whose terms mostly have one sign, and for a few operations. */
#define CR_OBJECTIVE_ROUNDING (8 * CR_EPSILON)
#define CR_FEW_ROUNDINGS (4 * CR_EPSILON)

/* A difference of objectives must be this many times their rounding before anything is inferred
 * from its size. */
#define CR_CLEAR_OF_NOISE 8

/* ---- FISTA and its restart rules ---- */

/* The r of the linear momentum k / (k + r + 1): the least for which the rate is 1 / k^2. */
#define CR_LINEAR_MOMENTUM 2

/* "speed": the first steps of a run are slow anyway, so none is shorter than this. */
#define CR_SPEED_LEAST_RUN 10

/* "growth": the C of Aujol et al., which gives their best rate. Runs last about C / sqrt(mu /
 * L). */
#define CR_GROWTH_C CR_REAL(6.38)

/* "delayed": how much less the second half of a run must gain than the first (thesis Alg. 9). */
#define CR_DELAYED_RATIO 3

/* ---- The composite route: costs, in multiplications of a dense product ---- */

/* An entry of a sparse column, for its indirect access; and the entries that starting a column is
 * worth. */
#define CR_SPARSE_ENTRY_COST 4
#define CR_SPARSE_COLUMN_COST 4

/* The exponential in a logistic row. */
#define CR_LOGISTIC_ROW_COST 60

/* The passes over each entry of a point that go with one product. */
#define CR_POINT_ENTRY_COST 10

/* The same for each variable, in a step with a Gram matrix: two products, and twice the entries. */
#define CR_GRAM_VARIABLE_COST (4 * CR_POINT_ENTRY_COST)

/* Copying and scaling an entry of a Hessian, and the solves with its factor. */
#define CR_HESSIAN_ENTRY_COST 10

/* A product by the caller, whose true cost is unknown but includes a call into Python. */
#define CR_HOST_PRODUCT_COST CR_REAL(1e5)

/* The speed of BLAS 3 over that of a product with a vector. */
#define CR_BLOCK_SPEED 4

/* ---- The composite route: kernels ---- */

/* Below these sizes, a call of BLAS or LAPACK costs more than it saves. */
#define CR_BLAS_ENTRIES 100000
#define CR_LAPACK_ORDER 32

/* Consecutive entries of a sparse column that are worth the dense kernel: one pass of cr_dot. */
#define CR_LEAST_DENSE_RUN 8

/* The rows in a panel for syrk, and the columns in a strip of a transpose, to stay in the cache. */
#define CR_PANEL_ROWS 256
#define CR_MIRROR_STRIP 16

/* A constraint's row is this much longer than a row of the factor, so that its square swamps a unit
 * diagonal to the last digit. */
#define CR_CONSTRAINT_WEIGHT (16 / cr_sqrt(CR_EPSILON))

/* ---- The composite route: the prox of a group ---- */

/* Evaluations for one multiplier: ample, since Newton's method mostly needs one or two. */
#define CR_ROOT_STEPS 300

/* Newton's method can creep along one end of its bracket, so every so many steps bisect. */
#define CR_BISECTION_PERIOD 8

/* Where the function is flat, the stride grows by this factor until it brackets the root. */
#define CR_STRIDE_GROWTH 4

/* ---- The composite route: tolerances ---- */

/* Rounding is traced to each variable's own terms, but taken as no less than this share of the
 * whole problem's. Otherwise a variable whose terms all tend to zero would never pass. */
#define CR_LEAST_OWN_ROUNDING CR_REAL(1e-4)

/* A residual must be below this share of its variable's price, or the price would count as zero. */
#define CR_PRICE_SHARE CR_REAL(0.1)

/* The bound on a residual's rounding is generous, so both methods work down to it over this. */
#define CR_BELOW_NOISE 4

/* ---- The composite route: the metric ---- */

/* Steps of the power method: for a metric that the user asks to have measured, and for a first
 * guess that backtracking will correct. */
#define CR_POWER_STEPS 30
#define CR_GUESS_POWER_STEPS 3

/* The power method approaches the curvature from below, so its result is raised. */
#define CR_POWER_MARGIN CR_REAL(1.02)

/* Its start is uniform on [0, 1] less this. Off centre, it has a part along the constant vector,
 * which dominates for positive data. */
#define CR_POWER_START_SHIFT CR_REAL(0.3)

/* The units of the caller's function are unknown. A probe that changes its gradient by no more than
 * rounding is repeated this much longer, up to this many times. */
#define CR_PROBE_GROWTH 1000
#define CR_LONGER_PROBES 6

/* Backtracking raises the metric a little past the curvature that it saw: by enough not to need
 * many attempts, and not so much that one wild step sets it. */
#define CR_BACKTRACK_MARGIN CR_REAL(1.05)
#define CR_LEAST_BACKTRACK CR_REAL(1.2)
#define CR_MOST_BACKTRACK 10

/* Attempts in one step, which only a function that is not smooth uses up. */
#define CR_BACKTRACKS 100

/* A step this short, relative to the problem, shows rounding instead of curvature. */
#define CR_SHORTEST_BACKTRACK (256 * CR_EPSILON)

/* Backtracking only ever raises the metric, so each round first lowers it by this factor. */
#define CR_METRIC_DECAY CR_REAL(0.7)

/* ---- The composite route: working sets and rounds of FISTA ---- */

/* The least that a working set grows by; and for sparse data, the fraction 1 / this of all
 * variables. A round on fewer would cost less than choosing them does. */
#define CR_LEAST_ADDITION 16
#define CR_SPARSE_ADDITION 20

/* The bisection that ranks the variables need not be exact. It ends after so many steps, or with a
 * surplus of 1 / this. */
#define CR_RANKING_STEPS 30
#define CR_RANKING_SURPLUS 16

/* A working set that leaves out less than 1 / this of the variables saves too little. */
#define CR_LEAST_LEFT_OUT 4

/* The steps that a new Gram matrix is expected to serve, beside a share of those so far: on a
 * working set, which may soon be replaced, and on all variables. */
#define CR_GRAM_USES_ON_SET 8
#define CR_GRAM_USES_ON_ALL 30

/* The excess that a round aims at, so as to pass the test of the whole problem with room; and the
 * factor by which it goes further once that test is passed. */
#define CR_ROUND_TARGET CR_REAL(0.5)
#define CR_ROUND_DEEPENING 100

/* While the working set changes, a round only cuts the excess by a factor: a rough one if more than
 * 1 / CR_MANY_NEWCOMERS of the set is new, since it will change again. */
#define CR_MANY_NEWCOMERS 20
#define CR_ROUGH_REDUCTION CR_REAL(0.1)
#define CR_FINE_REDUCTION CR_REAL(0.001)

/* The caller's function may be far flatter at its minimiser than at the start, so its curvature is
 * measured again after this reduction. */
#define CR_HOST_REDUCTION CR_REAL(1e-4)

/* Steps that a round may take beyond its budget, since momentum needs a few to build up. */
#define CR_LEAST_ROUND 10

/* A round has stalled if its excess has not fallen by this factor in so many iterations, and half
 * as many again as the solve had taken. FISTA's residuals ripple for long. */
#define CR_ROUND_PROGRESS CR_REAL(0.99)
#define CR_STALL_ITERATIONS 1000

/* A row is far out at this many widths of its loss's bend, which FISTA is slow to cross. */
#define CR_FAR_BENDS 1000

/* ---- The composite route: Newton's method ---- */

/* A step that is too cheap to think about, and one that is worth it as a certificate. */
#define CR_FREE_WORK CR_REAL(2e5)
#define CR_CERTIFICATE_WORK CR_REAL(2e7)

/* Below this excess, a step that halved it may be followed by another that FISTA has not earned. */
#define CR_CLOSING_EXCESS 1000

/* A face is plausible if it exceeds the support by at most 1 / CR_FACE_SURPLUS of it, and a few. */
#define CR_FACE_SURPLUS 8
#define CR_FEW_NEWCOMERS 4

/* A round that uses up its budget makes the next one longer by this factor. Past the second, FISTA
 * is not finding the face either, and any is tried. */
#define CR_ROUND_STRETCH CR_REAL(1.3)
#define CR_LONG_STRETCH 30

/* A round gets at least 1 / this of a Newton step's work, so that it can change the face. */
#define CR_LEAST_TURN 4

/* One in so many steps without progress is FISTA's, which can leave a wrong face. */
#define CR_FRUITLESS_TURNS 4

/* A group binds if it is within this share of a tolerance of its level. The step keeps that gap. */
#define CR_TOUCHING CR_REAL(0.01)

/* The regularisation of a unit diagonal starts at this many roundings, and one for every two
 * variables, which is what Cholesky loses. It grows fast, since each attempt is a factorisation. */
#define CR_LEAST_SHIFT 16
#define CR_SHIFT_GROWTH 1000

/* A step below this many tolerances leaves even a varying Hessian good for one more. */
#define CR_SHORT_STEP 1000

/* The line search divides the step by this, so many times at most: past the last digit. */
#define CR_LINE_SEARCH_DIVISOR 3
#define CR_LINE_SEARCH_STEPS 40

/* Rounding moves the minimiser of an ill-conditioned problem by at most this share of x. */
#define CR_WANDERING CR_REAL(1e-4)

/* ---- The composite route: stopping ---- */

/* Without Newton's method, x has settled if it moved by at most so many tolerances while the excess
 * fell by this factor. What is left to move is then under half a tolerance. */
#define CR_SETTLED_MOVE 20
#define CR_SETTLING_FACTOR 50

/* A Newton step gains nothing if its relative gain is below the tolerance over this, or is
 * rounding. More than so many such steps in a row show that the minimiser is not unique. */
#define CR_NO_GAIN_DIVISOR 1000
#define CR_LEAST_GAIN (64 * CR_EPSILON)
#define CR_GAINLESS_STEPS 2

/* Progress is a fall of the excess to this share, or of the residual by this factor. The caller's
 * patience waits for the larger factor of a milestone. */
#define CR_EXCESS_PROGRESS CR_REAL(0.9)
#define CR_RESIDUAL_PROGRESS 2
#define CR_MILESTONE_FACTOR 10

/* The search has stalled after so many steps with neither progress nor a fall of the objective, or
 * so many without progress, as when the problem is unbounded. */
#define CR_IDLE_STEPS 6
#define CR_FRUITLESS_STEPS 40

/* ---- Factorisations ---- */

/* A pivot is lost below this share of its terms, where even a short sum's rounding shows. */
#define CR_LOST_PIVOT (CR_REAL(0.1) * CR_NOISE)

#endif
