/* The one linear system that every method needs:
 *
 *     (P + diag(shift)) dz + G' dnu + C' dy = r1,    G dz = r2,    dy = sum of J (C dz - r3)
 *
 * over the sides. A vector of it is [z | nu | lower sides | upper sides]. A method describes its
 * system in a cr_system, and then needs only cr_factor and cr_solve. */
#ifndef CR_KKT_H
#define CR_KKT_H

#include "../cones/weights.h"
#include "../linalg/ldl.h"
#include "scaling.h"

/* The sides of the small cones, the lower ones first, and their entries of C. */
typedef struct {
    int count;
    int lower_sides;
    const int *cone;
    const int *start;  /* of each one's entries */
    const int *side;   /* by entry: its row's place over the sides */
    const int *node;   /* that of its variable */
    const int *source; /* its place in the values of C */
    const int *target; /* by entry, and by entry before it and itself: where the product goes */
    cr_real *value;    /* by entry */
    cr_real *numbers;  /* of each weight */
} cr_small_cones;

/* The matrix [P + diag(shift), G', C'; G, 0, 0; C, 0, -inverse(J)], and how to assemble it.
 *
 * The simple rows, the slacks and the small cones are eliminated by formulas. The sides of any
 * other interval share a node, and so do the two rows of a slack. A large cone's rows have a node
 * for each side, and each term has one more. The slacks count as nodes after the last of the
 * factor. */
typedef struct {
    cr_pattern pattern;
    cr_ldl factor;      /* of whichever method is running */
    cr_weights weights; /* likewise */
    cr_slacks slacks;
    cr_small_cones small;
    int equalities;  /* without their padding */
    int other_nodes; /* of sides, terms and padding */
    int plain_rows;  /* intervals that have a node, and no slack */
    int objective_entries;
    int equality_entries;
    int row_entries;
    const int *other_node;
    const int *plain_row;
    const int *bound_node; /* that of each bound's variable */
    const int *place;      /* of each entry in the factor: those of P, of G, then of C */
    const int *source;     /* of each entry in the values of its matrix */
    const int *entry_side; /* of each entry of C */
    const int *node;       /* of [z | nu | lower sides | upper sides]; -1 for none */
    const int *term_node;  /* laid out like the weights' `ratio` */
    const int *term_place; /* laid out like their `direction` */
    const int *diagonal;   /* the place of each node's diagonal */
    cr_real *unit;         /* by node: the sign and typical size of its pivot */
    cr_real *gain;         /* over the sides: from a node's value to dy; see kkt.c */
    cr_real *nodes;        /* a vector in the order of the factor, and the factor's own workspace */
    cr_real *rows;         /* by row of [G; C]: multipliers or products, for a residual */
    cr_real *residual;     /* of the solution that is being refined */
    cr_real *trial;        /* and its next value */
    int thorough;          /* when refinement stalls, go on in a Krylov space */
    int krylov_steps;      /* that `krylov` has room for */
    cr_real *krylov;       /* two vectors for each step, and two more */
} cr_kkt;

typedef struct cr_system cr_system;
struct cr_system {
    cr_kkt *kkt;
    const cr_problem *problem;
    const cr_real *scale;
    const cr_call *call;
    cr_ldl *factor;
    int with_sets;                 /* J is kkt->weights; without, J = 0 and vectors end after nu */
    int without_cost;              /* leave P out */
    const cr_real *shift;          /* may be null */
    cr_real primal_regularisation; /* in the factor alone, in equilibrated units */
    cr_real dual_regularisation;
    cr_real accuracy; /* a relative residual that needs no refinement; 0 for rounding's */
};

static inline int cr_system_size(const cr_system *system) {
    int sides = system->with_sets ? CR_SIDES * system->problem->sets.rows : 0;
    return cr_unknowns(system->problem) + sides;
}

/* A vector with room for any system. */
static inline cr_real *cr_take_system_vector(cr_arena *arena, const cr_problem *problem) {
    return cr_take(arena, cr_unknowns(problem) + CR_SIDES * problem->sets.rows);
}

/* [r1 | r2] = [-q | b], with which the system's solution is a point and not a step. */
static inline void cr_cost_and_equalities(const cr_problem *problem, cr_real *rhs) {
    for (int j = 0; j < problem->variables; j++) rhs[j] = -problem->q[j];
    cr_copy(problem->equalities, cr_b(problem), rhs + problem->variables);
}

/* Whether the lower side of a row can take a weight. Only the rows that pad cannot. */
static inline int cr_has_lower_side(const cr_kkt *kkt, const cr_problem *problem, int row) {
    const cr_sets *sets = &problem->sets;
    if (row >= sets->intervals) return row < sets->cone_start[sets->cones];
    return row < sets->simple || kkt->node[cr_unknowns(problem) + row] >= 0;
}

/* A weight on a row other than a bound, as regularisation limits it. */
static inline cr_real cr_limited_weight(const cr_system *system, int row, cr_real weight) {
    cr_real scale = cr_of_rows(system->problem, system->scale)[row], square = scale * scale;
    return weight * (square / (square + system->dual_regularisation * weight));
}

/* An estimate of the time of one solve with a factor, in flops of a dense kernel. */
static inline cr_real cr_solve_flops(const cr_kkt *kkt) { return kkt->pattern.solve_flops; }

/* Assemble and factor. Returns 0 if the host stopped it. */
CR_FUNCTION int cr_factor(const cr_system *system);

/* One pass through the factor. */
CR_FUNCTION void cr_substitute(const cr_system *system, const cr_real *rhs, cr_real *out);

/* Solve, and refine while that helps, at most `steps` times. Returns the relative residual, or 0
 * without steps. */
CR_FUNCTION cr_real cr_solve(const cr_system *system, const cr_real *rhs, int steps, cr_real *out);

/* The equilibrated size of a right-hand side. */
CR_FUNCTION cr_real cr_system_norm(const cr_system *system, const cr_real *rhs);

/* residual = rhs - the system at x, without its regularisation. Returns its equilibrated size. */
CR_FUNCTION cr_real cr_system_residual(const cr_system *system, const cr_real *rhs,
                                       const cr_real *x, cr_real *residual);

/* That size alone. */
static inline cr_real cr_system_error(const cr_system *system, const cr_real *rhs,
                                      const cr_real *x) {
    return cr_system_residual(system, rhs, x, system->kkt->residual);
}

#endif
