/* One solve of the condensed problem, and the linear algebra of its faces. */
#ifndef CR_FACES_H
#define CR_FACES_H

#include "nearest.h"

typedef struct cr_ascent cr_ascent;
struct cr_ascent {
    cr_nearest *solver;
    const cr_call *call;
    cr_faces *faces;
    const cr_sets *sets;
    cr_real *w, *unconstrained, *v;
    cr_real *rate;       /* how fast each multiplier falls as the entering one rises */
    cr_real *eliminated; /* the row of L that the entering face would have */
    cr_real *products;

    cr_real largest;  /* magnitude in w */
    cr_real push;     /* the largest violation at w = 0, over its row's gain */
    cr_real length;   /* the push, or less once the point has shown the cost to be nearly linear */
    cr_real farthest; /* no feasible w is longer; 0 if that is not known */
    cr_real rounding; /* the share of a row's terms below which a violation is none */
    cr_real coarseness; /* the same share of a cone's radius, once a face stands for the cone */
    cr_real least_cut;  /* the same share of a cone's tolerance, which counts near its apex */
    int rays;           /* that have been excused */
    int must_restart;   /* the multipliers no longer belong to w */
    int has_excused;    /* `unconstrained` has been changed within the tolerance */
};

CR_LEAF int cr_face_count(const cr_ascent *run) { return run->faces->factor.size; }

CR_LEAF cr_set cr_set_of_face(const cr_ascent *run, int k) {
    return cr_set_at(run->sets, run->faces->set[k]);
}

static inline cr_real *cr_tail(const cr_faces *faces, int k) {
    return faces->tail + faces->widest_tail * k;
}

static inline cr_real cr_compliance(const cr_faces *faces, int k) {
    return CR_WITH_CONES && !faces->side[k] ? faces->compliance[k] : 0;
}

static inline cr_real *cr_held(const cr_nearest *solver) {
    return CR_WITH_HELD_ROWS ? solver->held : 0;
}

static inline cr_real cr_bound_on_side(const cr_sets *sets, int row, int side) {
    return side > 0 ? cr_high(sets)[row] : sets->low[row];
}

static inline void cr_count_products(const cr_ascent *run, int count) {
    cr_interrupted(run->call->monitor, run->call->info, 2 * (cr_real)count);
}

static inline void cr_name_entering_face(const cr_ascent *run, int set, int side) {
    run->faces->set[cr_face_count(run)] = set;
    run->faces->side[cr_face_count(run)] = side;
    run->faces->multiplier[cr_face_count(run)] = 0;
}

/* By how much a held row lies beyond the side that its multiplier belongs to. */
static inline cr_real cr_held_excess(const cr_ascent *run, int row) {
    const int side = run->solver->held[row] > 0 ? 1 : -1;
    return (cr_real)side * (run->v[row] - cr_bound_on_side(run->sets, row, side));
}

/* The unconstrained answer, K theta. */
CR_FUNCTION void cr_apply_law(cr_ascent *run);

/* v = K theta + M w, and the largest magnitude in w. */
CR_FUNCTION void cr_evaluate_rows(cr_ascent *run);

/* Count an iteration, unless there may be no more. */
CR_FUNCTION int cr_begin_iteration(const cr_ascent *run);

/* By how much the rows v lie beyond face k. */
CR_FUNCTION cr_real cr_face_excess(const cr_ascent *run, int k, const cr_real *v);

/* The product of each face's normal with a vector like w, into run->products. */
CR_FUNCTION void cr_face_products(const cr_ascent *run, cr_real *registers);

/* Add `scale` times factor[k] times the normal of each of the first `count` faces to a vector. */
CR_FUNCTION void cr_add_normals(const cr_ascent *run, int count, cr_real scale,
                                const cr_real *factor, cr_real *registers);

/* The same for the held rows, with their multipliers. */
CR_FUNCTION void cr_add_held_normals(const cr_ascent *run, cr_real scale, cr_real *registers);

/* If the factor is full and rows can be held, hold its oldest interval. */
CR_FUNCTION void cr_make_room_for_face(cr_ascent *run);

/* Split the entering face's normal into the others' at `rate`, and what is left in solver->normal.
 * Returns its pivot, or 0 if it depends on them. */
CR_FUNCTION cr_real cr_try_face(cr_ascent *run);

/* Append the face that was tried last, or remove face k. */
CR_FUNCTION void cr_admit_face(cr_ascent *run, cr_real pivot);
CR_FUNCTION void cr_drop_face(cr_ascent *run, int k);

CR_FUNCTION void cr_forget_faces(cr_nearest *solver);

#endif
