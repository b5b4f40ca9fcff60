/* The tests of convergence and of stalling. */
#include "stopping.h"

#include "accuracy.h"
#include "search.h"
#include "smooth.h"

/* Whether x stayed put while its residuals fell by CR_SETTLING_FACTOR. */
static int cr_has_settled(const cr_search *search, cr_evidence *evidence) {
    const cr_composite *s = search->s;
    cr_real moved = 0;
    int anchored = evidence->anchor_excess > 0;
    if (anchored && search->excess > evidence->anchor_excess / CR_SETTLING_FACTOR) return 0;
    for (int j = 0; anchored && j < s->smooth.size; j++)
        moved = cr_max(moved, cr_abs(s->x[j] - s->anchor[j]) / cr_negligible_move(s, j));

    /* The next comparison is with this point. */
    cr_copy(s->smooth.size, s->x, s->anchor);
    evidence->anchor_excess = search->excess;
    return anchored && moved <= CR_SETTLED_MOVE && search->excess <= s->margin;
}

CR_FUNCTION int cr_is_certified(const cr_search *search, cr_evidence *evidence,
                                int can_ask_newton) {
    if (search->excess > 1 || search->runs_away) return 0;
    if (evidence->newton_distance >= 0 && evidence->newton_distance <= 1) return 1;
    if (!can_ask_newton) return search->at_noise || cr_has_settled(search, evidence);

    /* Where the minimiser is not unique, Newton's steps do not shrink, but they gain nothing. */
    const cr_settings *settings = search->call->settings;
    cr_real eps =
        cr_max(cr_max(settings->eps_abs, settings->eps_rel) / CR_NO_GAIN_DIVISOR, CR_LEAST_GAIN);
    int flat = search->gain <= eps * search->size.local * search->size.local;
    evidence->steps_at_noise = search->at_noise && flat ? evidence->steps_at_noise + 1 : 0;
    return evidence->steps_at_noise > CR_GAINLESS_STEPS;
}

CR_FUNCTION int cr_has_stalled(const cr_search *search, cr_evidence *evidence) {
    const int now = search->call->info->iterations, patience = search->s->patience;
    int gained = search->excess < CR_EXCESS_PROGRESS * evidence->best_excess;
    int descended = search->gain > 0 ||
                    search->objective <
                        evidence->last_objective - CR_CLEAR_OF_NOISE * cr_noise(search->objective);
    if (gained) evidence->best_excess = search->excess;

    /* The tolerances move with x, so the plain residual counts too. */
    if (search->call->info->dual_residual < evidence->best_residual / CR_RESIDUAL_PROGRESS) {
        evidence->best_residual = search->call->info->dual_residual;
        gained = 1;
    }
    if (search->excess < evidence->milestone / CR_MILESTONE_FACTOR) {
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
