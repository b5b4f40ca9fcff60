/* When a solve is over.
 *
 * A small residual does not make x accurate if the problem is ill-conditioned. So x is optimal
 * only when its residuals pass and it has also stopped moving: a Newton step stays within the
 * tolerances, or x hardly moved while FISTA cut the residuals by a further large factor. */
#include "composite.h"

#define CR_IDLE_STEPS 6
#define CR_FRUITLESS_STEPS 40

/* What the search has learnt about how near it is, and whether it is getting nearer. */
typedef struct cr_evidence cr_evidence;
struct cr_evidence {
    cr_real newton_distance; /* of the last step if it was Newton's, else -1 */
    cr_real anchor_excess;   /* at s->anchor; 0 if there is none */
    int steps_at_noise;      /* Newton steps taken with nothing but rounding left */
    cr_real best_excess, best_residual, last_excess, last_objective;
    int fruitless, idle; /* steps since the excess last fell, and since either it or f did */
    cr_real milestone;   /* the excess at the last tenfold gain */
    int milestone_at;
};

/* Whether x stayed put while its residuals fell fiftyfold. */
CR_FUNCTION int cr_has_settled(const cr_search *search, cr_evidence *evidence) {
    const cr_composite *s = search->s;
    cr_real moved = 0;
    int anchored = evidence->anchor_excess > 0;
    if (anchored && search->excess > evidence->anchor_excess / 50) return 0;
    for (int j = 0; anchored && j < s->smooth.size; j++)
        moved = cr_max(moved, cr_abs(s->x[j] - s->anchor[j]) / cr_negligible_move(s, j));
    cr_copy(s->smooth.size, s->x, s->anchor);
    evidence->anchor_excess = search->excess;
    return anchored && moved <= 20 && search->excess <= s->margin;
}

CR_FUNCTION int cr_is_certified(const cr_search *search, cr_evidence *evidence,
                                int can_ask_newton) {
    if (search->excess > 1 || search->runs_away) return 0;
    if (evidence->newton_distance >= 0 && evidence->newton_distance <= 1) return 1;
    if (!can_ask_newton) return search->at_noise || cr_has_settled(search, evidence);
    /* Newton's steps do not shrink where the minimiser is not unique, but then they gain nothing.
     */
    const cr_settings *settings = search->call->settings;
    cr_real eps = cr_max(cr_max(settings->eps_abs, settings->eps_rel) / 1000, 64 * CR_EPSILON);
    int flat = search->gain <= eps * search->size.local * search->size.local;
    evidence->steps_at_noise = search->at_noise && flat ? evidence->steps_at_noise + 1 : 0;
    return evidence->steps_at_noise > 2;
}

CR_FUNCTION int cr_has_stalled(const cr_search *search, cr_evidence *evidence) {
    const int now = search->call->info->iterations, patience = search->s->patience;
    int gained = search->excess < CR_REAL(0.9) * evidence->best_excess;
    int descended = search->gain > 0 ||
                    search->objective < evidence->last_objective - 8 * cr_noise(search->objective);
    if (gained) evidence->best_excess = search->excess;
    if (search->call->info->dual_residual < evidence->best_residual / 2) { /* the scales may move */
        evidence->best_residual = search->call->info->dual_residual;
        gained = 1;
    }
    if (search->excess < evidence->milestone / 10) {
        evidence->milestone = search->excess;
        evidence->milestone_at = now;
    }
    evidence->fruitless = gained ? 0 : evidence->fruitless + 1;
    evidence->idle = gained || descended ? 0 : evidence->idle + 1;
    evidence->last_objective = search->objective;
    /* Newton steps and working sets may bring in one variable at a time. */
    int most = cr_is_opaque(search->s) ? CR_IDLE_STEPS : CR_FRUITLESS_STEPS + search->support;
    return evidence->idle > CR_IDLE_STEPS || evidence->fruitless > most ||
           (patience && now - evidence->milestone_at >= patience);
}

/* The status of a search that is over, because x is `certified` or has stalled. */
CR_FUNCTION cr_status cr_search_verdict(const cr_search *search, const cr_evidence *evidence,
                                        int certified) {
    const cr_settings *settings = search->call->settings;
    if (search->excess > 1 || search->runs_away) return CR_FAILED;
    int accurate = certified && !cr_is_too_coarse(search->s, settings, &search->size);
    /* A short Newton step shows curvature in every direction, which a hidden price cannot beat. */
    if (accurate && evidence->newton_distance >= 0 && evidence->newton_distance <= 1)
        return CR_OPTIMAL;
    if (cr_hides_a_price(search->s, settings, &search->size)) return CR_FAILED;
    return accurate ? CR_OPTIMAL : CR_INACCURATE;
}
