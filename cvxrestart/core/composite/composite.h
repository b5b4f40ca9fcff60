/* Composite problems: a smooth function of x, plus a penalty whose prox is cheap. */
#ifndef CR_COMPOSITE_H
#define CR_COMPOSITE_H

#include "../arena.h"
#include "../constants.h"
#include "../linalg/vector.h"
#include "../settings.h"

/* A matrix by columns: dense, or compressed with `start` and `index`. */
typedef struct {
    int rows, columns, dense;
    const int *start, *index;
    const cr_real *value;
} cr_columns;

/* The losses of the rows r = design x + offset, plus x'(quadratic)x / 2 + linear'x + constant.
 *
 * The first `logistic` rows cost weight log(1 + exp(r)). The others cost weight r^2 / 2, but the
 * next `huber` of them turn linear where the slope reaches `threshold`. A point carries r, then
 * quadratic x. */
typedef struct {
    int size;
    int logistic, huber;
    const int *column; /* of each variable, in both matrices and `linear`; null is the identity */
    cr_columns design;
    cr_columns quadratic;  /* no rows, or square */
    const cr_real *offset; /* what x = 0 carries; null is zero */
    const cr_real *weight, *threshold;
    const cr_real *linear;
    cr_real constant;
} cr_smooth;

/* With z = scale (x - origin) over a group's members, and a budget's total
 * sum(scale x + spread |x - centre|): */
typedef enum {
    CR_GROUP_BUDGET,       /* total <= level */
    CR_GROUP_EXACT_BUDGET, /* total == level */
    CR_GROUP_BALL,         /* |z| <= level */
    CR_GROUP_NORM          /* costs level |z| */
} cr_group;

/* sum(weight |x - centre|) on a box, and groups. Group g is the variables from start[g] up to
 * start[g + 1], so grouped variables come first. */
typedef struct {
    int size, groups;
    const cr_real *weight, *centre, *lower, *upper;
    const int *start, *kind;
    const cr_real *level;
    const cr_real *scale, *spread, *origin; /* of the grouped variables */
} cr_penalty;

/* Fortran BLAS and LAPACK. Plain C stands in for any that is null. */
typedef struct {
    void *gemv, *syrk, *potrf;
} cr_blas;

typedef enum {
    CR_ASK_PRODUCT,
    CR_ASK_ADJOINT,
    CR_ASK_GRADIENT,
    CR_ASK_VALUE,
    CR_ASK_PROX, /* the output holds the step size on entry */
    CR_ASK_PENALTY,
    CR_ASK_CALLBACK
} cr_request;

/* The parts that the caller computes. Nonzero from `serve` stops the solve. */
typedef int (*cr_serve)(void *context, int request, const cr_real *in, int in_size, cr_real *out,
                        int out_size);
typedef struct {
    void *serve, *context;
    int design, gradient, prox, callback; /* which of them there are */
} cr_host;

/* Room for the problem in some of the variables, with the others held where they are. */
typedef struct {
    int *column, *start, *kind, *group;
    cr_real *weight, *centre, *lower, *upper, *level, *scale, *spread, *origin, *multiplier;
    cr_real *offset, *linear;
    cr_real *point, *gradient, *metric, *strictness;
} cr_subset;

typedef struct {
    int size;     /* of `face` */
    int reusable; /* `factor` is of the Hessian on `face`, with no variable pinned */
    int *face, *draft;
    cr_real *factor;                                   /* capacity^2 */
    cr_real *scale, *force, *direction, *normal, *end; /* capacity each */
} cr_face_work;

typedef struct {
    cr_smooth smooth;
    cr_penalty penalty;
    cr_blas blas;
    cr_host host;
    const cr_real *given_metric; /* the user's R, or null */
    int capacity;                /* the most variables of a Gram matrix or a Newton step */
    int steady;                  /* the Hessian's data are the same in every solve */
    int patience;   /* iterations that may pass without a tenfold gain; 0 for any number */
    cr_real margin; /* without a Newton step to judge by, go this far below the tolerances */

    int warm;       /* x is worth starting from */
    int set_size;   /* of the working set */
    int gram_ready; /* `gram` is the working set's Hessian */
    int *set, *place;
    int *flat;                     /* the smooth part is linear in the variable */
    cr_real *range;                /* the most that the sets let it move */
    cr_real *x, *gradient;         /* x has room for what it carries */
    cr_real *curvature, *root;     /* a bound on the Hessian's diagonal, and its square root */
    cr_real *stepped, *multiplier; /* the prox step from x in that metric */
    cr_real *score; /* CR_HUGE for a variable that does not rest, else its violation */
    cr_real *tolerance, *allowed, *noise, *anchor;
    cr_real *slopes;  /* of each row's loss, at the last gradient */
    cr_arena scratch; /* to borrow from: at most a point, a vector of variables and one of rows */
    cr_real *gram, *panel;
    cr_subset subset;
    cr_face_work newton;
    cr_fista fista;
} cr_composite;

/* The most vectors that are borrowed at once. */
#define CR_SCRATCH_VECTORS 3

typedef enum {
    CR_OP_SUM,
    CR_OP_PRODUCT,
    CR_OP_MAX,
    CR_OP_LOG_SUM_EXP,
    CR_OP_RECIPROCAL, /* of 0 is 0 */
    CR_OP_SQRT,       /* of a negative number is 0 */
    CR_OP_EXP,
    CR_OP_STEP, /* 1 from zero upwards, else 0 */
    CR_OP_INPUT
} cr_op;

/* Straight-line code. Registers begin with theta; formula k sets the next one from the operands
 * coefficient[i] * registers[slot[i]], for i from start[k] up to start[k + 1]. */
typedef struct {
    int slots, count;
    const int *op, *start, *slot;
    const cr_real *coefficient;
    cr_real *registers;
} cr_formulas;

typedef enum {
    CR_FED_DESIGN,
    CR_FED_QUADRATIC,
    CR_FED_OFFSET,
    CR_FED_ROW_WEIGHT,
    CR_FED_THRESHOLD,
    CR_FED_LINEAR,
    CR_FED_WEIGHT,
    CR_FED_CENTRE,
    CR_FED_LOWER,
    CR_FED_UPPER,
    CR_FED_LEVEL,
    CR_FED_SCALE,
    CR_FED_SPREAD,
    CR_FED_ORIGIN
} cr_fed;

/* A composite problem between two runs of formulas: from theta to its data, and from its solution
 * to CVXPY's variables and duals. Positions are registers. */
typedef struct {
    cr_composite solver;
    cr_formulas formulas;
    const int *fed;     /* for each cr_fed, where that array begins; -1 if it is constant */
    int checks, guards; /* the objective's constant, then values that must not be negative */
    int solution;       /* x, kinks, normals, pulls, multipliers and r, as program.c writes them */
    int outputs;
    const int *output_slot;
    const cr_real *output_coefficient;
} cr_composite_program;

#endif
