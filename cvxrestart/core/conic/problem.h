/* The presolved problem, for today's parameters theta:
 *
 *     minimise z'Pz/2 + q'z   subject to   Gz = b,   v = Cz in S,
 *
 * with multipliers nu and y such that Pz + q + G'nu + C'y = 0. Lengths are padded to fours.
 *
 * Far from the origin, penalties and regularisation multiply the rounding of large numbers. So the
 * methods may work in z - origin, on data that are shifted to match. The test of optimality reads
 * the data as they were given, so no verdict depends on where the origin is. */
#ifndef CR_PROBLEM_H
#define CR_PROBLEM_H

#include "../arena.h"
#include "../cones/sets.h"

/* The point that the methods measure z from. */
typedef struct {
    int moved;              /* away from the user's origin; the rest is kept only then */
    cr_real length;         /* the problem's typical length where it was put, equilibrated */
    cr_real *z;             /* zero unless moved */
    cr_real *given_vectors; /* [q | b] */
    cr_real *given_sides;   /* [low | high] */
} cr_origin;

/* Slacks with a linear price, as presolve describes them. */
typedef struct {
    int count;
    const int *variable;
    const int *rows;  /* two for each, of which the second may be -1 */
    const int *floor; /* the row of its bound at zero; -1 for an absolute value */
    const cr_real *coefficient;
} cr_slacks;

/* The variables that presolve fixed in the rows of zeros. Absent if there are none. */
typedef struct {
    cr_matrix columns; /* by such variable: its coefficients in the other rows of [G; C] */
    cr_matrix rows;    /* by row of C: their coefficients, if it is a row of zeros */
    cr_real *scale;    /* of each, when it is needed */
} cr_fixed;

typedef struct {
    int variables;
    int padding; /* the last variables, which are in no row and no cost */
    int equalities;
    int slots; /* the length of theta */
    int matrix_slots;
    const int *matrix_slot; /* the entries of theta that feed a matrix */
    const int *diagonal;    /* where P's diagonal is among its values; -1 for none */
    int separable;          /* P is diagonal */
    cr_matrix objective;    /* P */
    cr_matrix constraints;  /* [G; C] */
    cr_matrix transposed;   /* [G', C'] */
    cr_matrix vectors;      /* theta to [q | b] */
    cr_matrix offset;       /* the objective's constant is theta' offset theta */
    cr_sets sets;
    cr_slacks slacks;
    cr_fixed fixed;
    cr_origin origin;

    int loaded; /* what follows is from the last solve */
    int curved; /* some variable has a weight */
    int priced; /* q may be nonzero on a variable without one */
    cr_real *theta;
    cr_real *q; /* [q | b] */
} cr_problem;

/* A candidate for the answer. Its parts follow each other in memory, from v on. */
typedef struct cr_point cr_point;
struct cr_point {
    cr_real *v, *z, *nu, *y;
};

/* The length of [z | nu]. */
static inline int cr_unknowns(const cr_problem *problem) {
    return problem->variables + problem->equalities;
}

/* The length of [z | nu | y], of a scale, and of a residual. */
static inline int cr_entries(const cr_problem *problem) {
    return cr_unknowns(problem) + problem->sets.rows;
}

static inline int cr_point_size(const cr_problem *problem) {
    return problem->sets.rows + cr_entries(problem);
}

static inline cr_point cr_point_at(const cr_problem *problem, cr_real *memory) {
    cr_point point = {0};
    if (!memory) return point; /* an arena that only counts */
    point.v = memory;
    point.z = point.v + problem->sets.rows;
    point.nu = point.z + problem->variables;
    point.y = point.nu + problem->equalities;
    return point;
}

static inline cr_point cr_take_point(cr_arena *arena, const cr_problem *problem) {
    return cr_point_at(problem, cr_take(arena, cr_point_size(problem)));
}

static inline void cr_copy_point(const cr_problem *problem, cr_point from, cr_point to) {
    cr_copy(cr_point_size(problem), from.v, to.v);
}

static inline const cr_real *cr_b(const cr_problem *problem) {
    return problem->q + problem->variables;
}

/* P[j, j] */
static inline cr_real cr_curvature(const cr_problem *problem, int j) {
    return problem->diagonal[j] < 0 ? 0 : cr_values(&problem->objective)[problem->diagonal[j]];
}

/* [q | b] about the user's origin. */
static inline const cr_real *cr_given_vectors(const cr_problem *problem) {
    return problem->origin.moved ? problem->origin.given_vectors : problem->q;
}

/* The sets about the user's origin. */
static inline cr_sets cr_given_sets(const cr_problem *problem) {
    cr_sets sets = problem->sets;
    if (problem->origin.moved) sets.low = problem->origin.given_sides;
    return sets;
}

typedef enum { CR_NOTHING_CHANGED, CR_VECTORS_CHANGED, CR_MATRICES_CHANGED } cr_change;

/* Bring the data up to date with theta. */
CR_FUNCTION cr_change cr_load_problem(cr_problem *problem, const cr_real *theta,
                                      const cr_arena *scratch);

/* v = Cz */
CR_FUNCTION void cr_update_rows(const cr_problem *problem, cr_point point);

/* terms = [|G'||nu| + |C'||y| | |G||z| | |C||z|] for duals = [nu | y], with a cone's rows summed
 * into its head. */
CR_FUNCTION void cr_constraint_terms(const cr_problem *problem, const cr_real *z,
                                     const cr_real *duals, cr_real *terms);

/* Move the origin to the point, which goes on standing for the same z. */
CR_FUNCTION void cr_move_origin(cr_problem *problem, cr_point point, const cr_arena *scratch);

/* Go back to the user's origin. Points lose their meaning. */
CR_FUNCTION void cr_reset_origin(cr_problem *problem);

/* out = z about the user's origin. */
CR_FUNCTION void cr_uncentre(const cr_problem *problem, const cr_real *z, cr_real *out);

#endif
