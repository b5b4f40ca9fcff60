/* A strictly convex problem with constant matrices, after Python has eliminated its equalities and
 * made its cost a plain sum of squares:
 *
 *     minimise |w|^2 / 2   subject to   v = K theta + M w in S.
 *
 * K theta is the unconstrained answer. docs/algorithms.md derives the method. */
#ifndef CR_NEAREST_H
#define CR_NEAREST_H

#include "../cones/sets.h"
#include "../linalg/map.h"
#include "../linalg/updated.h"
#include "../settings.h"

/* A face is a half-space that holds a set: one side of an interval, or a plane that touches a cone.
 * A tangent is no constraint but a spring, which stands for a cone's curvature in one direction.
 * The arrays are in the order of the factor, and the face that may enter comes after the last. */
typedef struct {
    cr_updated factor; /* of the products of the faces' normals, with the compliances added */
    int tangents;
    int widest_tail;
    int *set;
    int *side; /* 1 for an upper one, -1 for a lower one, and 0 for a tangent */
    cr_real *multiplier;
    cr_real *tail;       /* by face of a cone: its coefficients on the rows after the head */
    cr_real *compliance; /* of a tangent */
} cr_faces;

typedef struct {
    int slots;           /* the length of theta */
    cr_map law;          /* K, on registers that begin with [theta | w] */
    cr_map response;     /* M */
    cr_sets sets;        /* unless they are varying, their sides are already there */
    const cr_real *norm; /* by row of M; at a cone's head, the largest of its rows' */
    /* The same without variables that stand alone, as slacks do, unless nothing else moves the row.
     * One that costs next to nothing has a huge norm, which says nothing of how far the row moves.
     */
    const cr_real *gain;
    const cr_real *span; /* by row: how far it moves over the natural range of theta, or 0 */
    /* The longest w that moves the bounded sets by a vector of length 1, counted in their widths.
     * It is 0 if some w does not move them. */
    cr_real length_of_widths;
    cr_faces faces; /* they outlast a solve, since the next one mostly wants the same */

    /* By row: the multipliers of the intervals that the factor has no room for. Absent if it has
     * room for as many as can be independent. */
    cr_real *held;

    cr_real *registers; /* [theta | w | states] */
    cr_real *normal;    /* registers of M */
    cr_real *values;    /* [K theta | v] */
    cr_real *by_face;   /* three vectors with the factor's capacity, and one entry more */
    cr_real *trial;     /* with cones: a point by row, and its projection */
    cr_real *cone_rows; /* a vector over the rows of the cones */
    cr_real *step;      /* by cone: the multiple of its multiplier that is in that point */
} cr_nearest;

static inline cr_real *cr_nearest_w(const cr_nearest *solver) {
    return solver->registers + solver->slots;
}

/* Solve for these parameters. With an answer, the registers then begin with [theta | w]. */
CR_FUNCTION void cr_solve_nearest(cr_nearest *solver, const cr_call *call, const cr_real *theta);

#endif
