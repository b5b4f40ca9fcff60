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

/* The time to eliminate a leaf, beside its updates, in flops of a dense kernel. */
#define CR_LEAF_FLOPS 150

/* ==== The conic route. Sizes are in equilibrated units unless they say so. ==== */

/* ---- The test of optimality (docs/statuses.md) ---- */

/* An exact method stops at this fraction of the tolerances, and settles for them if it must. */
#define CR_AIM CR_REAL(1e-3)
/* "Inaccurate" passes at this many times the tolerances, and at no less than the default ones. */
#define CR_INACCURATE_FACTOR 1000
#define CR_INACCURATE_LEAST_EPS CR_REAL(1e-6)
/* The relative rounding of a residual's terms, and of the solves that gave the point. Single
 * precision has no digits to spare. */
#ifdef CR_SINGLE
#define CR_ROUNDING (4 * CR_EPSILON)
#else
#define CR_ROUNDING (32 * CR_EPSILON)
#endif
/* The most of a tolerance that the rounding of other rows may add to it. */
#define CR_NOISE_SHARE CR_REAL(0.1)
/* Every default method keeps the equalities exact, and an error in one can gather along a horizon,
 * so their unit is this share of an inequality's. */
#define CR_EQUALITY_SHARE CR_REAL(1e-2)
/* In case a unit is too large, eps_rel applies to at most a quantity's value and a share of its
 * unit. That share is smaller where the unit may be that of terms that cancel. */
#define CR_SHARE_BEYOND_VALUE CR_REAL(1e-3)
#define CR_SHARE_BEYOND_CANCELLING CR_REAL(1e-4)
/* Beyond the quantity's own terms it applies to this share, which is about rounding. */
#define CR_SHARE_BEYOND_TERMS CR_REAL(1e-7)
/* Where the point moves less than this share of its room, as a loop at rest does, that share is
 * the problem's length. */
#define CR_LEAST_MOTION CR_REAL(1e-3)
/* The same share of the point's size, where no set offers any room. It covers offsets of a million
 * ranges. */
#define CR_LEAST_SHARE_OF_SIZE CR_REAL(1e-6)
/* In single precision those shares would ask for less than the rounding of the point. So the length
 * is such that the tolerances allow this much of the point's size, though never more than the room.
 */
#ifdef CR_SINGLE
#define CR_RESOLUTION (64 * CR_EPSILON)
#else
#define CR_RESOLUTION 0
#endif
/* A push is a length up to this many times the extent of the point and the sides. An extent below
 * the second share of the push, and below 1 in the user's units, is a state that has decayed. */
#define CR_PUSH_BEYOND_EXTENT 10
#define CR_LEAST_EXTENT CR_REAL(1e-9)
/* Room of this many times the point's size may come from huge bounds that stand for none. */
#define CR_IDLE_ROOM 10
/* The length of a problem whose data and answer all vanish, with room and without. */
#define CR_LENGTH_AT_REST CR_REAL(1e-6)
#define CR_LENGTH_OF_NOTHING CR_REAL(1e-9)
/* A price further than this below the largest force may be rounding, as sin(pi) is. */
#define CR_LEAST_PRICE CR_REAL(1e-5)
/* A side is clear of the point if its distance is this many times its multiplier, the largest
 * violation and its own rounding. */
#define CR_CLEAR_OF_MULTIPLIER 30
#define CR_CLEAR_OF_VIOLATION 1000
#define CR_CLEAR_OF_ROUNDING 10
/* Along a nearly level valley the minimiser can be many lengths away, and a small residual then
 * costs much. The size of z is a guess at that distance, up to this many lengths. */
#define CR_LONGEST_WAY 1000
/* A point this many times larger than all the data has run away. */
#define CR_RUNAWAY CR_REAL(1e3)
/* The share of its cost that may be rounding at such a point. */
#define CR_NOISIEST_COST CR_REAL(1e-3)
/* Where nothing else gives a row of zeros a unit, it is this share of its terms, plus this. */
#define CR_ZERO_ROW_SHARE CR_REAL(1e-3)
#define CR_ZERO_ROW_LEAST_UNIT CR_REAL(1e-6)

/* A rotated cone is lopsided if its rows are this many times its short leg. Its score counts up to
 * the second number, so that the best point, from which Python balances it, is still a good one. */
#define CR_LOPSIDED 10
#define CR_MOST_LOPSIDED_SCORE 100

/* ---- Certificates ---- */

/* A ray's residual may be this share of its terms: half the digits, as an iterate can reach. */
#define CR_RAY_TOLERANCE CR_ROOT_EPSILON
/* What a ray proves must exceed what its residual could explain by this factor. */
#define CR_RAY_MARGIN 100
/* The ratio of the legs of a ray in a rotated cone must stand clear of that tolerance. */
#define CR_LEAST_LEG_OF_RAY (100 * CR_RAY_TOLERANCE)
/* A certificate must show more than this share of the tolerances to be violated. */
#define CR_LEAST_INFEASIBILITY CR_REAL(1e-2)
/* A ray's small entries are cut at levels from below rounding up to the last, this far apart. */
#define CR_FIRST_CUT (CR_EPSILON / 100)
#define CR_LAST_CUT CR_REAL(1e-3)
#define CR_CUT_GROWTH 30
/* Rounds of dropping the rows that a cut has left out of balance. More seldom leave any ray. */
#define CR_REBALANCING_ROUNDS 3
/* Steps of inverse iteration on inconsistent equalities. Each gains half the digits. */
#define CR_INVERSE_ITERATIONS 3

/* ---- Scaling and centring ---- */

/* Enough passes to follow a chain of integrators from its input to its last state. */
#define CR_SPREADING_PASSES 16
/* Each pass of Ruiz's method halves the logarithm of what is left. */
#define CR_RUIZ_PASSES 10
/* The weights measure all variables if more than one in this many has one. The dual methods
 * correct the scale by sampling, so they need fewer. */
#define CR_CURVED_ONE_IN 3
#define CR_CURVED_ONE_IN_WITH_SAMPLING 8
/* A scale outlasts a change of the data while nothing that it rests on has grown or shrunk by more
 * than this since it was taken. Sides and prices vary more in the ordinary course of a loop. */
#define CR_MOST_MATRIX_DRIFT 10
#define CR_MOST_VECTOR_DRIFT 100
/* Random costs whose responses estimate a variable's spread, to within about a quarter. */
#define CR_SCALE_SAMPLES 8
#define CR_SAMPLE_REFINEMENTS 2
/* A spread below this share of a variable's scale means that the equalities fix it. Where a pivot
 * was lost, about the root of epsilon is left of it, and must not pass for a spread. */
#define CR_LEAST_SPREAD (10 * CR_NOISE)
#define CR_LEAST_REFINED_SPREAD (cr_sqrt(CR_ROOT_EPSILON) / 8)
/* A point is far when it is this many lengths from the origin. Penalties then start to feel it. */
#define CR_FAR CR_REAL(1e4)
/* A move of the origin gains about as many digits as a method reaches, so a few are enough. */
#define CR_MOST_MOVES 3

/* ---- The KKT system ---- */

/* Steps of iterative refinement. It stops sooner when one does not halve the residual. */
#define CR_REFINEMENTS 10
/* The first step is kept unless the residual grows by this factor. In single precision its norm is
 * often the rounding of the large rows, which hides that the step has mended the small ones. */
#ifdef CR_SINGLE
#define CR_FIRST_REFINEMENT_SLACK 10
#else
#define CR_FIRST_REFINEMENT_SLACK 1
#endif
/* In single precision the rounding of the gradient, which no step mends, spoils the equalities
 * again at each step. So a last one is taken for them alone. */
#ifdef CR_SINGLE
#define CR_REFINES_EQUALITIES_LAST 1
#else
#define CR_REFINES_EQUALITIES_LAST 0
#endif
/* The relative residual that refinement can reach. In single precision, a norm at the level of
 * rounding still hides errors in the small rows, so it is asked for more. */
#define CR_ATTAINABLE cr_min(CR_REAL(0.1) * CR_NOISE, CR_REAL(4e-9))
/* A cone with more entries than this is cheaper with nodes than with all their products. */
#define CR_SMALL_CONE_ENTRIES 9
/* The entries of a probe vary in size with this period, a prime that no stage is likely to have. */
#define CR_PROBE_PERIOD 97
/* A probe that is solved to this residual shows that the factor needs no refinement; one that
 * refinement brings to the second shows that the cost is strongly convex. Large multipliers
 * excuse up to the third. */
#define CR_EXACT_PROBE (10 * CR_NOISE)
#define CR_SOLVED_PROBE (CR_ROOT_EPSILON / 10)
#define CR_MOST_PROBE_ROUNDING CR_REAL(1e-4)
/* On both diagonals, this keeps a factor stable in any order: its square is well above epsilon. */
#define CR_SAFE_REGULARISATION cr_sqrt(CR_ROOT_EPSILON *cr_sqrt(CR_ROOT_EPSILON))
/* The proximal weight on a flat cost. FISTA alone converges faster with a strong one, and the exact
 * methods need fewer proximal steps with a weak one. */
#define CR_STRONG_PROXIMAL CR_REAL(0.1)
#define CR_WEAK_PROXIMAL cr_sqrt(CR_ROOT_EPSILON)
/* A weight that holds its variable or row as an equality would, and whose square is finite. */
#define CR_RIGID (1 / cr_sqrt(CR_TINY))
/* Keeps the inverse of a cone's Jacobian finite. */
#define CR_LEAST_JACOBIAN (100 * CR_NOISE)

/* ---- The order of methods ---- */

/* A typical interior-point solve, which the quicker methods must beat: its iterations, and the
 * time of each beside its factor, in solves. */
#define CR_TYPICAL_INTERIOR_ITERATIONS 10
#define CR_SOLVES_PER_INTERIOR_ITERATION 6
/* A column of the dual Hessian takes a solve, and this for each variable and row. Refinement
 * multiplies that. */
#define CR_COLUMN_ENTRY_FLOPS 120
#define CR_PASSES_WITH_REFINEMENT 3
/* The time of a pivot, for each entry of a square with a side for each active row. */
#define CR_PIVOT_FLOPS 6
/* That of pricing, for each entry of their columns, which come from a slow cache. */
#define CR_PRICING_FLOPS 8
/* A first solve may spend this many times more on pivots if later ones will use its columns. */
#define CR_INVESTMENT 5
/* Matrices that could change, but have outlasted this many steps, are worth computing ahead for. */
#define CR_SETTLED_AGE 3
/* Pivots that must first compute their columns have to be this many times quicker after that; and
 * this many times in all, if another method gave the last answer. */
#define CR_GAIN_WORTH_COLUMNS 10
#define CR_GAIN_WORTH_A_CHANGE 2
/* Until two answers can be compared, one in this many active rows is expected to change. */
#define CR_CHANGING_ONE_IN 4
/* Pivots that seem to be near their end may take this many times their limit. */
#define CR_OVERDRAFT CR_REAL(1.5)
/* Pivots make about one in this many of the violated rows active. */
#define CR_ACTIVE_ONE_IN 2
/* Bursts of the first-order method grow by this factor from the first to the last. The automatic
 * route takes only the first: if Newton's method cannot finish then, the embedding is quicker. */
#define CR_FIRST_BURST 25
#define CR_LAST_BURST 400
#define CR_BURST_GROWTH 4
/* Newton steps by occasion. Those on the complete dual Hessian are cheap, those on a new factor
 * are not, and near the answer they converge in a few. */
#define CR_STEPS_ON_DUAL_HESSIAN 60
#define CR_STEPS_FROM_WARM_START 20
#define CR_STEPS_FROM_GUESS 7
#define CR_STEPS_AFTER_ONLY_BURST 15
#define CR_STEPS_AFTER_BURST 8
#define CR_STEPS_TO_POLISH_INTERVALS 4
#define CR_STEPS_TO_POLISH_CONES 8
#define CR_STEPS_AS_LAST_RESORT 50
/* Iterations without the polish, before the interior-point method is asked whether an answer
 * exists. Its iterations count too, so a published method is left alone for longer. */
#define CR_ITERATIONS_BEFORE_DOUBT 3000
#define CR_PUBLISHED_ITERATIONS_BEFORE_DOUBT 20000
/* After k failures in a row, 2^(k-1) - 1 solves skip the quick methods; k stops here. */
#define CR_LONGEST_STREAK 5

/* ---- The active-set methods ---- */

/* A pivot below this share of its diagonal entry means that the row depends on the active ones. */
#define CR_DEPENDENT_PIVOT (30 * CR_NOISE)
/* Build the factor afresh if one in this many of its rows must go, or after this many removals,
 * whose rounding gathers. */
#define CR_STALE_ONE_IN 3
#define CR_MOST_REMOVALS 200
/* The share of its tolerance by which a dependent row may stay violated. If dropping an active row
 * could mend it, only about rounding may. */
#define CR_EXCUSABLE_SHARE CR_REAL(0.5)
#define CR_EXCUSABLE_SHARE_IF_MENDABLE CR_REAL(1e-5)
/* A list of violated rows serves until this many of its scores prove wrong, and one more for each
 * so many rows, since pricing them all again costs more. */
#define CR_LEAST_PATIENCE 2
#define CR_ROWS_PER_PATIENCE 64
/* Rounds of refinement, or proximal steps, on top of the pivots. */
#define CR_ACTIVE_SET_ROUNDS 12
/* A proximal step of more than this share of the point is still on its way. */
#define CR_DRIFT (100 * CR_ROOT_EPSILON)
/* Refinements of a primal-dual step, whose rigid weights lose all digits of the multipliers. */
#define CR_RIGID_REFINEMENTS 4

/* ---- Newton's method ---- */

/* Penalties: to guess the active sets by; where damped steps start, and the factor by which they
 * raise it; for full steps; and the most that rounding allows. */
#define CR_GUESSING_PENALTY 5
#define CR_GENTLE_PENALTY 10
#define CR_FIRM_PENALTY (CR_REAL(0.1) / CR_ROOT_EPSILON)
#define CR_STIFFEST (CR_REAL(1e-3) / CR_NOISE)
/* A step on a new factor costs that and about this many solves. A dense step on k rows costs
 * k^2 (k + the overhead), and may spend this many factored steps on columns that will be kept. */
#define CR_SOLVES_PER_NEWTON_STEP 8
#define CR_DENSE_STEP_OVERHEAD 20
#define CR_STEPS_WORTH_OF_COLUMNS 4
/* The line search ends when the slope is this share of the smooth part's, or after these trials. */
#define CR_FLAT_SLOPE CR_REAL(0.05)
#define CR_LINE_SEARCH_TRIALS 40
/* Multipliers are updated when their error is this share of the update. */
#define CR_SUBPROBLEM_ACCURACY CR_REAL(0.3)
/* The natural residual, relative to the point, that is worth a test: at least and at most. At the
 * stiffest penalty, one that has stopped falling within this many times that is worth it too. */
#define CR_LEAST_NEWTON_GOAL (CR_NOISE / 10)
#define CR_MOST_NEWTON_GOAL (100 * CR_NOISE)
#define CR_STALLED_NEAR_GOAL 1000
/* Each round of the method of multipliers raises the penalty by this factor. */
#define CR_PENALTY_GROWTH 10
/* Full steps end after this many that do not cut the residual to this share, or at this growth. */
#define CR_MOST_MISSES 3
#define CR_WORTHWHILE_CUT CR_REAL(0.9)
#define CR_NEWTON_BLOW_UP 1000
/* A guess is not worth more steps if one leaves this share of the point as its residual. */
#define CR_POOR_GUESS CR_REAL(0.2)
/* The same for the polish of an interior point, and the residual that is worth a test there. On a
 * degenerate face it falls no further. */
#define CR_POLISH_GOAL (10000 * CR_NOISE)
#define CR_POOR_POLISH CR_REAL(1e-3)
/* On the dual Hessian a wild step costs far more than a damped one, since many rows come and go. */
#define CR_MOST_DENSE_MISSES 1
/* Their point is kept for the damped steps if its relative residual is below this. */
#define CR_CLOSE_RESIDUAL (100 * CR_ROOT_EPSILON)

/* ---- The interior-point method ---- */

/* Static regularisation, when multipliers and variables are of one size. The barrier adds to the
 * primal pivots, so they need less. */
#define CR_PRIMAL_REGULARISATION (CR_ROOT_EPSILON / 1000)
#define CR_DUAL_REGULARISATION CR_ROOT_EPSILON
/* The start stays away from the sides by at least its own size over this, and inside a cone by
 * this factor. */
#define CR_START_CLEARANCE 10
#define CR_CONE_CLEARANCE CR_REAL(1.5)
/* A step goes this far towards the boundary. Steps longer than the second are not told apart. */
#define CR_STEP_TO_BOUNDARY CR_REAL(0.99)
#define CR_LONGEST_STEP 10
/* Mehrotra's centring, at least; and the predictor below which its correction is only partial. */
#define CR_LEAST_CENTRING CR_REAL(1e-4)
#define CR_SHORT_PREDICTOR CR_REAL(0.1)
/* Linear systems are solved to this share of the progress so far. The predictor needs no
 * refinement while that is above the second. */
#define CR_STEP_ACCURACY CR_REAL(1e-4)
#define CR_ROUGH_ACCURACY (100 * CR_NOISE)
/* Certificates are tried once tau has fallen this far below kappa, relative to the start. */
#define CR_COLLAPSED_TAU CR_REAL(0.01)
/* It gives up after this many iterations, without the embedding and with it; or after this many in
 * which neither the score halves nor mu falls to this share. Once a point has passed, an idle
 * iteration counts several times. */
#define CR_INTERIOR_ITERATIONS 60
#define CR_EMBEDDED_ITERATIONS 300
#define CR_IDLE_ITERATIONS 8
#define CR_FALLING_MU CR_REAL(0.95)
#define CR_IDLE_WEIGHT_AFTER_PASS 3
/* Below this share of its first value, a fall of mu says nothing more. */
#define CR_LEAST_PROGRESS (CR_NOISE * CR_NOISE * CR_NOISE)

/* Without the embedding, solves are not refined at first, so the primal pivots get this much more
 * regularisation. Where it holds a residual up, either kind falls by the second factor. */
#define CR_UNREFINED_PRIMAL_FACTOR 100
#define CR_EASING CR_REAL(0.01)
/* A residual below this is rounding. In single precision the tolerances are hardly larger. After so
 * many steps with a larger one lagging, it gives up. */
#ifdef CR_SINGLE
#define CR_HARMLESS_RESIDUAL CR_EPSILON
#else
#define CR_HARMLESS_RESIDUAL (10 * CR_NOISE)
#endif
#define CR_MOST_LAGS 6
/* As the predictor's step nears one, the corrector's leaves this share of what that lacks to the
 * boundary, and at least the second. This makes the last iterations superlinear. */
#define CR_CLEARANCE_OF_STEP CR_REAL(0.03)
#define CR_LEAST_CLEARANCE CR_REAL(1e-4)
/* A test costs half an iteration, so the next may wait until mu has fallen by up to this factor. */
#define CR_LONGEST_WAIT CR_REAL(1e-3)
/* A side is decided if its slack or its multiplier is below a tenth of eps_rel or of this. When
 * all are, the point is as exact as its residuals, and needs no polish and only this score. */
#define CR_ROUGHEST_SIDE CR_REAL(1e-6)
#define CR_SHARP_AIM CR_REAL(0.1)
/* A solve of fewer flops than this is polished all the same, since nobody will miss the time. */
#define CR_SMALL_SOLVE CR_REAL(1e7)
/* The mu of a warm start, as a share of a cold one's: at first, at least and at most. Its logarithm
 * moves by the gain times what the first step lacks of a good one. */
#define CR_FIRST_WARM_MU CR_REAL(1e-3)
#define CR_LEAST_WARM_MU cr_max(CR_REAL(1e-7), 10 * CR_ROOT_EPSILON)
#define CR_MOST_WARM_MU CR_REAL(0.2)
#define CR_WARM_MU_GAIN CR_REAL(3.4)
#define CR_GOOD_FIRST_STEP CR_REAL(0.6)
/* If one of its first steps is shorter than this, mu rises by this factor. */
#define CR_WARM_STEPS 4
#define CR_BLOCKED_STEP CR_REAL(0.3)
#define CR_RETREAT 30
/* A longer cone's products use the vector kernel. */
#define CR_LONG_CONE 8

/* ---- The first-order methods ---- */

/* The test costs several iterations, so it waits for a relative step of the tolerances over this.
 */
#define CR_STEPS_BELOW_TOLERANCE 20
/* ADMM's relaxation, proximal weight, and factors on the penalty of rows with one value and with no
 * sides, all as in OSQP. */
#define CR_RELAXATION CR_REAL(1.6)
#define CR_ADMM_PROXIMAL CR_REAL(1e-6)
#define CR_FIXED_ROW_PENALTY 1000
#define CR_FREE_ROW_PENALTY CR_REAL(1e-6)
/* The penalties of the thesis's Table 5.6, and the ratio of the extended ADMM's two. */
#define CR_PUBLISHED_PENALTY 15
#define CR_PUBLISHED_EXTENDED_PENALTY 2
#define CR_PUBLISHED_STIFFNESS 20
/* The penalty adapts at powers of two from this iteration on, by at most this factor, within this
 * factor of one, and only by more than the last, since that takes a new factor. */
#define CR_FIRST_ADAPTATION 8
#define CR_MOST_ADAPTATION CR_REAL(50)
#define CR_PENALTY_RANGE CR_REAL(1e6)
#define CR_LEAST_ADAPTATION 4
/* At those times a set's own penalty rises by this factor if it is active, and else falls, within
 * this range about the common one. A penalty multiplies the rounding of its rows. */
#define CR_EMPHASIS_STEP CR_REAL(10)
#ifdef CR_SINGLE
#define CR_MOST_EMPHASIS CR_REAL(10)
#else
#define CR_MOST_EMPHASIS CR_REAL(100)
#endif
#define CR_LEAST_EMPHASIS CR_REAL(0.1)
/* Anderson acceleration remembers this many steps, and regularises its fit by this share of the
 * squared residual. */
#define CR_ANDERSON_DEPTH 8
#define CR_ANDERSON_REGULARISATION CR_ROOT_EPSILON
/* Keeps ADMM's relative dual residual finite where nothing pushes, as a share of the rows' size. */
#define CR_LEAST_FORCE CR_REAL(1e-3)
/* ADMM refines this many times if its first solve missed this residual. In single precision the
 * tolerances are themselves near rounding. */
#define CR_ADMM_REFINEMENTS 3
#ifdef CR_SINGLE
#define CR_ADMM_ACCURACY CR_FEW_ROUNDINGS
#else
#define CR_ADMM_ACCURACY (100 * CR_NOISE)
#endif
/* After a failed test, the next waits for one in this many of the iterations so far. */
#define CR_TEST_SPACING 8
/* The extended ADMM diverges if its residual grows this much, or if it has run this many times as
 * long as its last gain took, and this many iterations more. A gain cuts it to the last share. */
#define CR_ADMM_BLOW_UP 10000
#define CR_DIVERGENCE_RATIO 4
#define CR_DIVERGENCE_ITERATIONS 2000
#define CR_ADMM_GAIN CR_REAL(0.9)
/* FISTA's metric shrinks by this factor at each step, so about one step in ten is taken twice, down
 * to this share of its first value. */
#define CR_LEVEL_DECAY CR_REAL(0.97)
#define CR_LEAST_LEVEL CR_REAL(1e-4)
/* The power method's steps on FISTA's metric, the least eigenvalue that it believes, and the margin
 * on its estimate. Backtracking makes up for the rest, by a factor in this range each time. */
#define CR_METRIC_POWER_STEPS 6
#define CR_LEAST_EIGENVALUE CR_REAL(1e-3)
#define CR_METRIC_MARGIN CR_REAL(1.05)
#define CR_DUAL_BACKTRACKS 20
#define CR_LEAST_METRIC_GROWTH CR_REAL(1.2)
#define CR_MOST_METRIC_GROWTH 4
/* After a failed test, FISTA's step must shrink by what the score asks, within this range. */
#define CR_MOST_TIGHTENING CR_REAL(0.05)
#define CR_LEAST_TIGHTENING CR_REAL(0.7)
/* The curvature along a relative step below this is rounding, and causes no backtracking. It must
 * lie well below the tolerances, or a metric that has shrunk too far keeps FISTA hovering above
 * them. */
#ifdef CR_SINGLE
#define CR_LEAST_JUDGED_STEP CR_FEW_ROUNDINGS
#else
#define CR_LEAST_JUDGED_STEP CR_ROOT_EPSILON
#endif
/* The first proximal subproblem is solved to this relative step. */
#define CR_FIRST_SUBPROBLEM CR_REAL(1e-2)
/* The flops of a FISTA iteration on each row, beside its product. */
#define CR_FISTA_ROW_FLOPS 40

/* ---- The condensed route ---- */

/* A normal is orthogonalised again if less than this share of its square was left, since the digits
 * that cancelled are then wrong. Each pass restores most of them. */
#define CR_LITTLE_CANCELLED CR_REAL(1e-2)
#define CR_ORTHOGONAL_PASSES 3
/* All rows are evaluated again once those known to be violated are this share of the worst. */
#define CR_STALE_SHARE CR_REAL(0.1)
/* Refinements of the multipliers between two pivots. More do not help where these have not. */
#define CR_FACE_REFINEMENTS 2
/* A set without a width is taken to be this many times as wide as its row's span. */
#define CR_SPANS_IN_A_WIDTH 100
/* The share of a bound on a row's rounding that is always put down to it. */
#define CR_LEAST_ROUNDING_SHARE CR_REAL(0.125)
/* Held rows converge only linearly, so they stop at this share of their tolerance. */
#define CR_HELD_ROW_AIM CR_REAL(0.1)
/* A cone that has a face is cut again if a point lies this share of its radius outside, which is 25
 * degrees around. Newton's steps converge from there. A round that fails to halve the residual
 * makes the cuts finer by the factor, and after so many the cuts are as fine as rounding. */
#define CR_FIRST_COARSENESS CR_REAL(0.1)
#define CR_FINER_CUTS CR_REAL(0.25)
#define CR_MOST_STALLED_ROUNDS 10
/* Near an apex the radius vanishes, and cuts could go on for ever. So they stop at this share of a
 * cone's unit in the first round, and then at this share of the last round's residual. */
#define CR_FIRST_LEAST_CUT CR_REAL(1e-3)
#define CR_LEAST_CUT_SHARE CR_REAL(1e-2)
/* At an apex the springs would be rigid, and could make a feasible problem seem infeasible. */
#define CR_LEAST_COMPLIANCE CR_NOISE
/* Faces that contradict each other may each use this share of their tolerance, so many times. It
 * covers the error of the last answer, which a loop on the edge of feasibility inherits. */
#define CR_EXCUSED_SHARE CR_REAL(0.05)
#define CR_MOST_EXCUSED_RAYS 4
/* A certificate must rule out this many times the longest w that could be feasible; or, for a ray,
 * all points within this many times the length of w. */
#define CR_BEYOND_FARTHEST CR_REAL(1.1)
#define CR_RAY_REACH 4
/* The ratio of w to the push that is still usual near the edge of feasibility. */
#define CR_USUAL_GROWTH 100
/* A point is given up once this share of it exceeds the push. */
#define CR_RUNAWAY_ROUNDING CR_SUM_ROUNDING
/* The score at which Newton's rounds stop, and the one that is still "inaccurate": at the default
 * tolerances, 2 % of a row's unit in single precision and 0.2 % in double. */
#ifdef CR_SINGLE
#define CR_CONE_AIM CR_REAL(0.05)
#define CR_NEARLY_OPTIMAL 100
#else
#define CR_CONE_AIM CR_AIM
#define CR_NEARLY_OPTIMAL CR_INACCURATE_FACTOR
#endif

/* A controller's target is found to near rounding, in a few pivots for each limit that binds. */
#define CR_TARGET_TOLERANCE (100 * CR_NOISE)
#define CR_TARGET_ITERATIONS_PER_LIMIT 4

#endif
