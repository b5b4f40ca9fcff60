/* The presolved problem and the workspace of every method that solves it:
 *
 *     minimise z'Pz/2 + q'z   subject to   Gz = b,   v = Cz in S,
 *
 * with multipliers nu and y such that Pz + q + G'nu + C'y = 0. Lengths are padded to fours, and
 * workspace/conic.py sizes the workspaces. */
#ifndef CR_CONIC_H
#define CR_CONIC_H

#include "../linalg/ldl.h"
#include "../linalg/matrix.h"
#include "../linalg/updated.h"
#include "../settings.h"

/* S is a product of sets (low + K) and (high - K) at once, where K is a second-order cone and
 * either side may be absent. With one row that is an interval. With more, the first row is the
 * head, and the other rows hold their centre in both `low` and `high`; two sides make the pair of
 * cones of harmonic MPC. A ball has a head of zero. A squared ball is CVXPY's form of |v|^2 <= r:
 * its second row is zero too, and `sets.c` folds it into the radius. */
typedef enum { CR_CONE, CR_BALL, CR_SQUARED_BALL } cr_cone_kind;

typedef struct {
    int rows;
    int bounds;    /* the first rows are bounds on one variable */
    int simple;    /* then come rows of zeros, up to here */
    int intervals; /* then other intervals, up to here, and then the cones */
    int cones;
    int varying;         /* whether parameters feed the sides */
    int crossed;         /* whether a set was empty when they were last loaded */
    const int *variable; /* of each bound */
    const int *cone_start;
    const int *cone_kind;
    cr_matrix sides;   /* theta to [low | high] */
    cr_real *low;      /* [low | high] */
    cr_real *crossing; /* if crossed: how far each side was moved to mend that */
    cr_real *folded;   /* per cone: the head and second row of a squared ball, before folding */
} cr_sets;

/* A constant in a build without cones, so that the compiler drops their code. */
static inline int cr_cones(const cr_sets *sets) { return CR_WITH_CONES ? sets->cones : 0; }

/* A positive semidefinite weight J on each side of each set, lower sides first. On a cone it is
 * weight * I, but for two orthogonal unit directions on which it is `ratio` times that. */
typedef struct {
    cr_real *weight;    /* by side and row */
    cr_real *direction; /* by term, side and cone row */
    cr_real *ratio;     /* by term, side and cone */
} cr_weights;

/* The matrix [P + diag(shift), G', C'; G, 0, 0; C, 0, -inverse(J)], and how to assemble it. The
 * simple rows are eliminated; the others have a node for each side, and each term has one more. */
typedef struct {
    cr_pattern pattern;
    cr_ldl plain;    /* with J = 0: kept from solve to solve */
    cr_ldl weighted; /* of whichever method is running */
    int objective_entries;
    int equality_entries;
    int row_entries;
    const int *place;      /* of each entry in the factor: those of P, of G, then of C */
    const int *source;     /* of each entry in the values of its matrix */
    const int *entry_side; /* of each entry of C */
    const int *node;       /* of [z | nu | lower sides | upper sides]; -1 for none */
    const int *term_node;  /* laid out like `ratio` */
    const int *term_place; /* laid out like `direction` */
    const int *diagonal;   /* the place of each node's diagonal */
    cr_real *unit;         /* by node: the sign and typical size of its pivot */
    cr_real *root;         /* square roots of the weights */
    cr_real *nodes;
    int krylov_steps; /* that `krylov` has room for */
    int thorough;     /* go on there when refinement stalls */
    cr_real *krylov;
    cr_real *work;
} cr_kkt;

/* The dense dual operator. Column i is the change of [v | z | nu] per unit of multiplier i, or of v
 * alone; its first part is a column of -C inverse(K) C'. Columns are computed once and kept. */
typedef struct {
    int slots;
    int width;
    int eager;    /* every column has a slot, and may be computed before it is needed */
    int complete; /* and that has been done */
    int has_basis;
    int whole;  /* `unconstrained` holds z and nu as well as v */
    int cursor; /* the next slot to reuse */
    int basis_size;
    const int *basis_slot; /* the entries of theta that feed q or b */
    cr_real *basis;        /* the unconstrained solution for each of them */
    cr_real *columns;
    int *slot; /* by row; -1 if absent */
    int *owner;
    cr_real *unconstrained;
    cr_real *variance; /* by row: a sampled estimate of the diagonal */
    cr_real *reach; /* by row: 1 / sqrt of the diagonal, or the row's scale until that is known */
} cr_gram;

/* The rows that the dense factor holds. */
typedef struct {
    cr_updated factor;
    int removals; /* since it was last built afresh */
    int *row;
    int *slot;
    int *state; /* by row: -1 at the lower side, 1 at the upper; even outside */
    int *candidates;
    cr_real *multiplier;
    cr_real *work;   /* by row */
    cr_real *square; /* with cones: the active part of the operator */
} cr_active;

/* Slacks with a linear price, as structure/slacks.py describes them. The rest is by row. */
typedef struct {
    int count;
    const int *variable;
    const int *rows;
    const int *floor;
    const cr_real *coefficient;
    cr_real *cap; /* of the magnitude of a multiplier; CR_HUGE on a hard row */
    cr_real *held;
    cr_real *sides; /* [low | high], as the active-set method sees them */
} cr_slacks;

/* What one solve leaves to the next, beside its point. */
typedef struct {
    int available;
    int prefer_shift;
    int count;           /* of the nonzero multipliers */
    int rescues;         /* solves in a row that only the interior-point method finished */
    int direct;          /* solves that will go straight to it */
    const int *next_row; /* the same row one stage later; absent without stages */
    const int *next_variable;
    int *side; /* by row: the sign of the last solution's multiplier */
} cr_memory;

/* The point that the methods measure z from. */
typedef struct {
    int moved;              /* away from the user's origin; the rest is kept only then */
    int far;                /* the best point of the last solve, or of this one, is far from it */
    int moves_left;         /* in this solve */
    cr_real length;         /* the problem's typical length where it was put, equilibrated */
    cr_real *z;             /* zero unless moved */
    cr_real *given_vectors; /* [q | b] */
    cr_real *given_sides;   /* [low | high] */
} cr_origin;

/* The variables that presolve fixed in the rows of zeros. Absent if there are none. */
typedef struct {
    cr_matrix columns; /* by such variable: its coefficients in the other rows of [G; C] */
    cr_matrix rows;    /* by row of C: their coefficients, if it is a row of zeros */
    cr_real *scale;
} cr_fixed;

/* A scale that suited the last matrices is worth a try with today's. */
typedef enum { CR_SCALE_ABSENT, CR_SCALE_STALE, CR_SCALE_FRESH, CR_SCALE_SAMPLED } cr_scale_state;

/* What the plain factor serves: FISTA alone converges faster with a strong proximal shift, the
 * exact methods want a weak one, and only the active-set method can fold slacks. */
typedef enum { CR_FOR_ITERATION, CR_FOR_POLISH, CR_FOR_PIVOTS } cr_purpose;

/* The conic route. */
typedef struct {
    int variables;
    int equalities;
    int slots;   /* the length of theta */
    int outputs; /* canonical variables */
    int copies;
    int default_backend;
    int deviations; /* EADMM: the first variables are the deviations, the rest the steady state */
    int deviation_rows; /* and the first equalities are theirs */
    int matrix_slots;
    const int *stiff;       /* EADMM, by row: whether it takes the second penalty */
    const int *matrix_slot; /* the entries of theta that feed a matrix */
    const int *diagonal;    /* where P's diagonal is among its values; -1 for none */
    const int *copy_of;     /* x[copy_of[k]] is the least of its copies, which follow x */
    cr_matrix objective;    /* P */
    cr_matrix constraints;  /* [G; C] */
    cr_matrix transposed;   /* [G', C'] */
    cr_matrix vectors;      /* theta to [q | b] */
    cr_matrix offset;       /* the objective's constant is theta' offset theta */
    cr_matrix recovery;     /* [z | theta] to x */
    cr_sets sets;
    cr_weights weights;
    cr_kkt kkt;
    cr_gram gram;
    cr_active active;
    cr_slacks slacks;
    cr_memory memory;
    cr_origin origin;
    cr_fixed fixed;
    cr_fista fista;

    int loaded;   /* theta, and all that follows from it alone, is from the last solve */
    int scaled;   /* a cr_scale_state */
    int factored; /* the plain factor is that of today's matrices */
    int purpose;  /* a cr_purpose */
    int proximal; /* the cost is flat in some feasible direction, so the plain factor is shifted */
    int exact;    /* solves with the plain factor need no refinement */
    int metric_known;
    int curved;            /* how many variables have a weight */
    int priced;            /* q may be nonzero on a variable without curvature */
    int scale_is_stateful; /* it was taken from sides or prices, which change with theta */
    int diverged;          /* the extended ADMM has, in this solve */
    cr_real penalty;       /* of ADMM, as last adapted */
    cr_real best_score;    /* of `best` */
    cr_real *theta;
    cr_real *q;       /* [q | b] */
    cr_real *scale;   /* of [z | equalities | rows]: what would equilibrate the problem */
    cr_real *measure; /* the same for the tolerances, which a fallback's scale must not loosen */
    cr_real *shift;   /* of the plain factor */
    cr_real *centre;
    cr_real *metric; /* of the dual FISTA */
    cr_real *point;  /* [v | z | nu | y]: the candidate, and then the answer */
    cr_real *best;
    cr_real *resumed; /* where the iteration goes on if the polish fails */
    cr_real *residuals;
    cr_real *scratch; /* two points: for a solve with the plain factor, or a certificate */
    cr_real *work;    /* of whichever method is running */
    int *present;     /* interior point: the sides that exist */
} cr_conic;

/* The parts of a point. */
static inline cr_real *cr_z(const cr_conic *solver, cr_real *point) {
    return point + solver->sets.rows;
}
static inline cr_real *cr_nu(const cr_conic *solver, cr_real *point) {
    return cr_z(solver, point) + solver->variables;
}
static inline cr_real *cr_y(const cr_conic *solver, cr_real *point) {
    return cr_nu(solver, point) + solver->equalities;
}
static inline int cr_unknowns(const cr_conic *solver) {
    return solver->variables + solver->equalities;
}
static inline int cr_point_size(const cr_conic *solver) {
    return cr_unknowns(solver) + 2 * solver->sets.rows;
}
static inline const cr_real *cr_row_scale(const cr_conic *solver) {
    return solver->scale + cr_unknowns(solver);
}

static inline const cr_real *cr_row_measure(const cr_conic *solver) {
    return solver->measure + cr_unknowns(solver);
}

/* The next `count` reals of a workspace. It is not the cr_take of arena.h. */
#include "../arena.h"
#define cr_take cr_take_unchecked
static inline cr_real *cr_take(cr_real **workspace, int count) {
    *workspace += count;
    return *workspace - count;
}

/* Whether the solve may take another iteration. */
static inline int cr_may_go_on(const cr_call *call) {
    return call->info->iterations < call->settings->max_iter && !call->monitor->stopped;
}

/* Whether the methods should pause, so that the origin can move nearer. */
static inline int cr_wants_centring(const cr_conic *solver) {
    return solver->origin.far && solver->origin.moves_left > 0;
}

/* The iteration count after `more` further iterations, or the limit. */
static inline int cr_allowance(const cr_call *call, int more) {
    int left = call->settings->max_iter - call->info->iterations;
    return call->info->iterations + (more < left ? more : left);
}

/* The relative rounding of a residual's terms, and of the solves that gave the point. */
#define CR_ROUNDING ((sizeof(cr_real) == 8 ? 32 : 4) * CR_EPSILON)

/* An exact method stops at this fraction of the tolerances, and settles for them if it must. */
#define CR_AIM CR_REAL(1e-3)

#endif
