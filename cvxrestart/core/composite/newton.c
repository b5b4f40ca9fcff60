/* The face, its Hessian, and a line search along the Newton step. */
#include "newton.h"

#include "accuracy.h"
#include "columns.h"
#include "extent.h"
#include "hessian.h"
#include "penalty.h"
#include "search.h"
#include "smooth.h"

/* The variables that move or want to, and all of a ball or a norm that is not at its origin.
 * Returns their number, which may exceed the capacity. */
static int cr_list_face(const cr_composite *s, int *face) {
    int count = 0;
    const cr_penalty *p = &s->penalty;
    for (int j = 0, g = 0, grouped = cr_grouped(p); j < p->size; j++) {
        if (s->score[j] == 0) continue;
        while (j < grouped && j >= p->start[g + 1]) g++;
        int collapsed = j < grouped && cr_is_curved(p->kind[g]);
        /* A norm has no Hessian at its origin, and rounding is no reason to leave a bound. */
        if (s->score[j] < CR_HUGE &&
            (collapsed || s->score[j] * s->root[j] <= s->noise[j] / CR_BELOW_NOISE))
            continue;
        if (count < s->capacity) face[count] = j;
        count++;
    }
    return count;
}

/* Whether the working set's Gram matrix holds the Hessian of this face. */
static int cr_gram_covers(const cr_composite *s, const int *face, int count) {
    int covered = s->gram_ready;
    for (int k = 0; covered && k < count; k++) covered = s->place[face[k]] > 0;
    return covered;
}

CR_FUNCTION cr_real cr_face_cost(cr_search *search, int *count) {
    const cr_composite *s = search->s;
    const cr_face_work *newton = &s->newton;
    const int n = cr_list_face(s, newton->draft);
    *count = n;
    if (n > s->capacity) return CR_HUGE;
    for (int k = 0; k < n; k++) s->subset.column[k] = cr_listed(s->smooth.column, newton->draft[k]);
    cr_real product = cr_columns_cost(&s->smooth.design, s->subset.column, n);
    cr_real cost = product + 2 * (cr_real)n * (cr_real)n;

    /* On the same face, the last factor serves again. */
    if (newton->reusable && n == newton->size &&
        !memcmp(newton->face, newton->draft, (size_t)n * sizeof(int)))
        return cost;
    search->s->newton.reusable = 0;
    if (!cr_gram_covers(s, newton->draft, n)) cost += cr_hessian_cost(s, n, product);
    return cost + cr_cholesky_cost(s, (cr_real)n);
}

/* The side of its kink that variable k is on, or is leaving for. */
static inline cr_real cr_side(const cr_search *search, int k) {
    const cr_composite *s = search->s;
    int j = s->newton.face[k];
    return cr_sign((s->x[j] != s->penalty.centre[j] ? s->x[j] : s->stepped[j]) -
                   s->penalty.centre[j]);
}

/* Shrink each box to the smooth piece that the variable is in, and set the force on it. */
static void cr_enter_face(cr_search *search) {
    const cr_composite *s = search->s;
    const cr_subset *face = &s->subset;
    for (int k = 0; k < s->newton.size; k++) {
        int j = s->newton.face[k];
        cr_real side = cr_side(search, k);
        s->newton.force[k] = -s->gradient[j] - side * face->weight[k];
        if (cr_rests(&s->penalty, j, s->x[j]) && s->stepped[j] == s->x[j])
            face->lower[k] = face->upper[k] = s->x[j];
        else if (cr_has_kink(&s->penalty, j) && side > 0)
            face->lower[k] = cr_max(face->lower[k], face->centre[k]);
        else if (cr_has_kink(&s->penalty, j))
            face->upper[k] = cr_min(face->upper[k], face->centre[k]);
    }
}

/* The gradient of group g's total (of |z|^2 / 2 if it is curved), and its multiplier at x. */
static cr_real cr_group_normal(const cr_search *search, int g, cr_real *normal) {
    const cr_penalty *p = &search->penalty;
    const cr_subset *face = &search->s->subset;
    cr_real total = cr_group_total(p, g, face->point);
    for (int k = p->start[g]; k < p->start[g + 1]; k++)
        normal[k] = cr_is_curved(p->kind[g])
                        ? p->scale[k] * p->scale[k] * (face->point[k] - p->origin[k])
                        : p->scale[k] + p->spread[k] * cr_side(search, k);

    /* A norm's multiplier follows from x. A set's is that of the prox, if x touches it. */
    if (p->kind[g] == CR_GROUP_NORM) return total > 0 ? p->level[g] / total : 0;
    const cr_composite *s = search->s;
    const int whole = face->group[g];
    cr_real touching =
        CR_TOUCHING * cr_group_tolerance(s, whole) + cr_group_rounding(&s->penalty, whole, s->x);
    return p->level[g] - total > touching ? 0 : s->multiplier[whole];
}

/* Whether the step must keep the total of a group as it is. */
static inline int cr_group_binds(int kind, cr_real multiplier) {
    return kind == CR_GROUP_EXACT_BUDGET || (kind != CR_GROUP_NORM && multiplier > 0);
}

/* The Hessian of the Lagrangian on the face, scaled to a unit diagonal. */
static void cr_face_hessian(cr_search *search, cr_real shift) {
    cr_composite *s = search->s;
    const cr_face_work *newton = &s->newton;
    const cr_penalty *p = &search->penalty;
    const int n = newton->size;
    if (cr_gram_covers(s, newton->face, n)) {
        for (int k = 0; k < n; k++) {
            const cr_real *from =
                cr_square_column(s->gram, s->set_size, s->place[newton->face[k]] - 1);
            cr_real *column = cr_square_column(newton->factor, n, k);
            for (int l = k; l < n; l++) column[l] = from[s->place[newton->face[l]] - 1];
        }
    } else {
        cr_form_hessian(s, search->call, &search->smooth, s->subset.point + n, newton->factor);
    }

    /* A ball adds its multiplier in every direction, and a norm in all but the radial one. */
    for (int g = 0; g < p->groups; g++) {
        if (!cr_is_curved(p->kind[g])) continue;
        cr_real multiplier = cr_group_normal(search, g, newton->normal);
        cr_real total = cr_group_total(p, g, s->subset.point);
        cr_real radial = p->kind[g] == CR_GROUP_NORM && total > 0 ? multiplier / total / total : 0;
        for (int k = p->start[g]; k < p->start[g + 1]; k++) {
            cr_real *column = cr_square_column(newton->factor, n, k);
            column[k] += multiplier * p->scale[k] * p->scale[k];
            cr_axpy(p->start[g + 1] - k, -radial * newton->normal[k], newton->normal + k,
                    column + k);
        }
    }

    /* A scale of zero takes a pinned variable out of the system. */
    for (int k = 0; k < n; k++) {
        cr_real diagonal = cr_square_column(newton->factor, n, k)[k];
        diagonal = cr_max(diagonal, CR_EPSILON * s->curvature[newton->face[k]]);
        newton->scale[k] = p->lower[k] == p->upper[k] ? 0 : 1 / cr_sqrt(diagonal);
    }
    for (int k = 0; k < n; k++) {
        cr_real *column = cr_square_column(newton->factor, n, k);
        for (int l = k; l < n; l++) column[l] *= newton->scale[k] * newton->scale[l];
        column[k] = 1 + shift;
    }
}

/* Factor it, with the binding groups as constraints. A shift deals with a singular Hessian. */
static int cr_factor_face(cr_search *search) {
    const cr_composite *s = search->s;
    const cr_face_work *newton = &s->newton;
    const cr_penalty *p = &search->penalty;
    const int n = newton->size;
    for (cr_real shift = (cr_real)(CR_LEAST_SHIFT + n / 2) * CR_EPSILON;;
         shift *= CR_SHIFT_GROWTH) {
        cr_face_hessian(search, shift);
        if (shift > 1 || search->call->monitor->stopped) return 0;
        search->call->info->factorizations++;
        if (cr_hessian_factor(&s->blas, n, newton->factor)) break;
    }

    /* The step must be tangent to each group that binds. */
    for (int g = 0; g < p->groups; g++) {
        if (p->kind[g] == CR_GROUP_NORM) continue;
        cr_zero(n, newton->normal);
        if (!cr_group_binds(p->kind[g], cr_group_normal(search, g, newton->normal))) continue;
        for (int k = p->start[g]; k < p->start[g + 1]; k++) newton->normal[k] *= newton->scale[k];
        cr_hessian_constrain(n, newton->factor, newton->normal);
        if (cr_spend(search, (cr_real)n * (cr_real)n)) return 0;
    }
    return 1;
}

/* Minimise the quadratic model over the face into newton->end. Returns the variables pinned. */
static int cr_walk_face(cr_search *search) {
    const cr_composite *s = search->s;
    const cr_face_work *newton = &s->newton;
    const int n = newton->size;
    cr_real *x = newton->end, *d = newton->direction, left = 1;
    cr_real *lower = s->subset.lower, *upper = s->subset.upper;
    cr_copy(n, s->subset.point, x);
    for (int pins = 0;; pins++) {
        cr_real length = 1;
        int blocker = -1;
        for (int k = 0; k < n; k++) d[k] = left * newton->scale[k] * newton->force[k];
        cr_hessian_solve(n, newton->factor, d);
        /* The ratio test: go as far as the first variable that meets the end of its piece. */
        for (int k = 0; k < n; k++) {
            d[k] *= newton->scale[k];
            cr_real room = d[k] > 0 ? upper[k] - x[k] : x[k] - lower[k];
            if (room < length * cr_abs(d[k])) {
                length = room / cr_abs(d[k]);
                blocker = k;
            }
        }
        for (int k = 0; k < n; k++) x[k] = cr_clip(x[k] + length * d[k], lower[k], upper[k]);
        if (blocker < 0) return pins;
        /* Pin it exactly there, and pay for the update of the factor. */
        x[blocker] = d[blocker] > 0 ? upper[blocker] : lower[blocker];
        search->credit -= 2 * (cr_real)n * (cr_real)n;
        if (cr_spend(search, 2 * (cr_real)n * (cr_real)n)) return pins + 1;
        /* What is left of the force is the same, only smaller. */
        left *= 1 - length;
        newton->scale[blocker] = 0;
        cr_zero(n, newton->normal);
        newton->normal[blocker] = 1;
        cr_hessian_constrain(n, newton->factor, newton->normal);
    }
}

/* The point at `length` of the way to newton->end, back on the sets that it left. Returns by
 * how much it lowers the objective. */
static cr_real cr_try_on_face(cr_search *search, cr_real length, cr_real *trial) {
    cr_composite *s = search->s;
    const cr_subset *face = &s->subset;
    const cr_face_work *newton = &s->newton;
    cr_real *aim = cr_borrow(&s->scratch, newton->size);
    for (int k = 0; k < newton->size; k++) {
        aim[k] = newton->end[k] + (1 - length) * (face->point[k] - newton->end[k]);
        /* A pinned variable is made so stiff that the others take up the projection. */
        face->metric[k] = s->curvature[newton->face[k]] / (newton->scale[k] > 0 ? 1 : CR_EPSILON);
    }
    cr_zero(search->penalty.groups, face->multiplier);
    cr_penalty_prox(&search->penalty, aim, face->metric, 0, face->multiplier, trial);

    /* Undo the rounding by which it moved even so: it must rest exactly on its bound or kink. */
    for (int k = 0; k < newton->size; k++) {
        if (newton->scale[k] != 0) continue;
        const cr_real rounding = CR_EPSILON * cr_negligible_move(s, newton->face[k]);
        if (cr_abs(trial[k] - aim[k]) <= rounding) trial[k] = aim[k];
    }
    cr_give_back(&s->scratch, aim);

    cr_carry(s, search->call, &search->smooth, trial);
    cr_spend(search, cr_product_cost(s, &search->smooth));
    return cr_descent(&search->smooth, &search->penalty, face->point, trial);
}

/* Backtrack from newton->end, `distance` tolerances away, until the objective falls, and move s->x
 * there. Only the full step may raise it by its `noise`. False if x stays. */
static int cr_search_along_step(cr_search *search, cr_real distance, cr_real noise) {
    cr_composite *s = search->s;
    if (distance != distance) return 0; /* NaN */
    cr_real *trial = cr_borrow(&s->scratch, s->newton.size + cr_carried(&search->smooth));
    cr_real length = 1;
    int moved = 0;
    for (int step = 0; step < CR_LINE_SEARCH_STEPS; step++) {
        const cr_real descent = cr_try_on_face(search, length, trial);
        if (descent >= (step ? 0 : -noise)) {
            search->gain = cr_max(descent - noise, 0);
            cr_put_back(search, trial, s->x);
            cr_call_back(search, trial);
            moved = 1;
            break;
        }
        /* A step within the tolerances is not worth shortening. */
        if (search->call->monitor->stopped || length * distance < 1) break;
        length /= CR_LINE_SEARCH_DIVISOR;
    }
    cr_give_back(&s->scratch, trial);
    return moved;
}

CR_FUNCTION cr_real cr_face_step(cr_search *search, int count) {
    cr_composite *s = search->s;
    cr_face_work *newton = &s->newton;
    const cr_penalty *p = &search->penalty;
    cr_real distance = 0;
    int exact = cr_is_quadratic(&s->smooth);
    if (!count) {
        search->runs_away = 0;
        return 0;
    }
    newton->size = count;
    memcpy(newton->face, newton->draft, (size_t)count * sizeof(int));
    cr_restrict(search, newton->face, count);
    cr_enter_face(search);

    /* The force is the Lagrangian's. Only equalities leave the factor independent of x. */
    for (int g = 0; g < p->groups; g++) {
        cr_real multiplier = cr_group_normal(search, g, newton->normal);
        int first = p->start[g];
        cr_axpy(p->start[g + 1] - first, -multiplier, newton->normal + first,
                newton->force + first);
        exact &= p->kind[g] == CR_GROUP_EXACT_BUDGET;
    }
    if (!newton->reusable && !cr_factor_face(search)) return -1;
    int pins = cr_walk_face(search);
    if (search->call->monitor->stopped) { /* an unfinished step proves nothing */
        newton->reusable = 0;
        return -1;
    }

    /* Measure the step in tolerances. Adding 0 * move keeps a NaN, which cr_max would drop. */
    cr_real stride = 0, noise = search->objective_noise;
    for (int k = 0; k < count; k++) {
        const int j = newton->face[k];
        cr_real move = cr_abs(newton->end[k] - s->subset.point[k]);
        distance = cr_max(move / cr_negligible_move(s, j), distance) + 0 * move;
        stride = cr_max(stride, move * s->root[j]);
        /* The gradient of a quadratic form is rounded in every direction, even a level one. */
        if (s->smooth.quadratic.rows) noise += move * s->noise[j];
    }
    /* Along a level direction the shift turns a force of rounding into a step below the data's
     * size. A longer one follows a true slope, however slight. */
    search->runs_away = search->excess <= 1 && stride > search->size.data + search->size.local +
                                                            CR_WANDERING * search->size.x;
    /* A pin has changed the factor, and a varying Hessian is reused only once. */
    newton->reusable = !pins && (exact || (distance < CR_SHORT_STEP && !newton->reusable));
    if (cr_search_along_step(search, distance, noise)) return distance;
    return distance <= 1 ? distance : -1;
}
