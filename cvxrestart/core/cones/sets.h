/* The set S that holds the rows v = Cz: a product of intervals, cones, pairs of cones and balls.
 *
 * Each is (low + K) and (high - K) at once, where K is a second-order cone and either side may be
 * absent. With one row that is an interval. With more, the first row is the head, and the other
 * rows hold their centre in both `low` and `high`; two sides make the pair of cones of harmonic
 * MPC. A vector "over the sides" is [lower | upper], and zero where a side is absent. */
#ifndef CR_SETS_H
#define CR_SETS_H

#include "../constants.h"
#include "../linalg/matrix.h"

/* A ball has a head of zero. A squared ball is CVXPY's form of |v|^2 <= r: its second row is zero
 * too, and loading folds that into the radius. */
typedef enum { CR_CONE, CR_BALL, CR_SQUARED_BALL } cr_cone_kind;

/* What is constant in a rotated cone: nothing, the sum or the difference of its first two rows, or
 * the others. */
typedef enum {
    CR_NOT_ROTATED,
    CR_FREE_LEGS,
    CR_CONSTANT_SUM,
    CR_CONSTANT_DIFFERENCE,
    CR_CONSTANT_REST
} cr_legs;

typedef struct {
    int rows;      /* padded to a multiple of four */
    int bounds;    /* the first rows are bounds on one variable */
    int simple;    /* then come rows of zeros, up to here */
    int intervals; /* then other intervals, up to here, and then the cones */
    int cones;
    int varying;         /* whether parameters feed the sides */
    int crossed;         /* whether a set was empty when they were last loaded */
    const int *variable; /* of each bound */
    const int *cone_start;
    const int *cone_kind;
    const int *legs;   /* by cone; absent if none is rotated */
    cr_matrix sides;   /* theta to [low | high] */
    cr_real *low;      /* [low | high] */
    cr_real *crossing; /* if crossed, over the sides: how far each was moved to mend that */
    cr_real *folded;   /* by cone: the head and second row of a squared ball, before folding */
} cr_sets;

/* A constant in a build without cones, so that the compiler drops their code. */
static inline int cr_cones(const cr_sets *sets) { return CR_WITH_CONES ? sets->cones : 0; }

CR_LEAF const cr_real *cr_high(const cr_sets *sets) { return sets->low + sets->rows; }

static inline int cr_cone_size(const cr_sets *sets, int cone) {
    return sets->cone_start[cone + 1] - sets->cone_start[cone];
}

static inline int cr_is_ball(const cr_sets *sets, int cone) {
    return sets->cone_kind[cone] == CR_BALL || sets->cone_kind[cone] == CR_SQUARED_BALL;
}

static inline int cr_is_zero_row(const cr_sets *sets, int row) {
    return row >= sets->bounds && row < sets->simple;
}

/* One set, for code that treats intervals and cones alike. */
typedef struct cr_set cr_set;
struct cr_set {
    int head; /* its first row */
    int size;
    int cone; /* its number among the cones; negative for an interval */
    int ball;
};

static inline int cr_set_count(const cr_sets *sets) { return sets->intervals + cr_cones(sets); }

CR_LEAF cr_set cr_set_at(const cr_sets *sets, int number) {
    cr_set set = {.head = number, .size = 1, .cone = number - sets->intervals};
    if (CR_WITH_CONES && set.cone >= 0) {
        set.head = sets->cone_start[set.cone];
        set.size = cr_cone_size(sets, set.cone);
        set.ball = cr_is_ball(sets, set.cone);
    }
    return set;
}

/* The larger magnitude of a row's finite sides. */
static inline cr_real cr_side_size(const cr_sets *sets, int row) {
    cr_real low = cr_abs(sets->low[row]), high = cr_abs(cr_high(sets)[row]);
    return cr_max(low < CR_HUGE ? low : 0, high < CR_HUGE ? high : 0);
}

/* The extent of a set; 0 if it is unbounded or a single point. */
static inline cr_real cr_width(const cr_sets *sets, cr_set set) {
    cr_real low = sets->low[set.head], high = set.ball ? -low : cr_high(sets)[set.head];
    if (low <= -CR_HUGE || high >= CR_HUGE) return 0;
    return high - low > CR_ROUNDING * cr_abs(low) ? high - low : 0;
}

static inline cr_real cr_distance_to_centre(const cr_sets *sets, int cone, const cr_real *v) {
    cr_real sum = 0;
    for (int i = sets->cone_start[cone] + 1; i < sets->cone_start[cone + 1]; i++)
        sum += (v[i] - sets->low[i]) * (v[i] - sets->low[i]);
    return cr_sqrt(sum);
}

/* Compute the sides from theta. An empty set is made a single point, and noted in `crossing`. */
CR_FUNCTION void cr_load_sets(cr_sets *sets, const cr_real *theta);

/* By how much each row of v lies outside its set. A cone's violation is in its head row. */
CR_FUNCTION void cr_violations(const cr_sets *sets, const cr_real *v, cr_real *out);

/* In the same way, and in place: by how much a direction leaves the recession cone of each set. */
CR_FUNCTION void cr_recession_violations(const cr_sets *sets, cr_real *direction);

/* Give all the rows of each cone the largest of their values, as a scale or a metric needs. */
CR_FUNCTION void cr_level_within_cones(const cr_sets *sets, cr_real *values);

#endif
