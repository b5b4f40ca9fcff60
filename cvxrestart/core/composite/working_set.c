/* Ranking the variables by their violation of optimality. */
#include "working_set.h"

#include "penalty.h"

CR_FUNCTION void cr_score_groups(const cr_composite *s) {
    const cr_penalty *p = &s->penalty;
    for (int g = 0; g < p->groups; g++) {
        cr_real worst = 0;
        if (!cr_is_curved(p->kind[g])) continue;
        for (int j = p->start[g]; j < p->start[g + 1]; j++) {
            cr_real move = cr_abs(s->x[j] - s->stepped[j]) * s->root[j];
            worst = cr_max(worst, s->x[j] == p->origin[j] ? move : CR_HUGE);
        }
        for (int j = p->start[g]; j < p->start[g + 1]; j++) s->score[j] = worst;
    }
}

/* A threshold that about `wanted` of the scores exceed, and no fewer. */
static cr_real cr_score_threshold(int count, const cr_real *score, int wanted) {
    /* Bisection, which needs neither a sort nor memory. */
    cr_real low = 0, high = cr_norm_inf(count, score);
    for (int step = 0; step < CR_RANKING_STEPS && count > wanted; step++) {
        cr_real middle = (low + high) / 2;
        int above = 0;
        for (int k = 0; k < count; k++) above += score[k] > middle;
        if (above >= wanted) low = middle;
        else high = middle;
        if (above >= wanted && above <= wanted + wanted / CR_RANKING_SURPLUS) break;
    }
    return low;
}

CR_FUNCTION void cr_take_every_variable(cr_composite *s) {
    if (s->set_size == s->smooth.size) return;
    s->set_size = s->smooth.size;
    s->gram_ready = 0;
    for (int j = 0; j < s->set_size; j++) {
        s->set[j] = j;
        s->place[j] = j + 1;
    }
}

/* The score above which a resting variable joins the `moving` ones. */
static cr_real cr_entry_threshold(cr_composite *s, int moving, int stuck) {
    const int n = s->smooth.size;
    cr_real *violations = cr_borrow(&s->scratch, n);
    int violators = 0;
    for (int j = 0; j < n; j++)
        if (s->score[j] > 0 && s->score[j] < CR_HUGE) violations[violators++] = s->score[j];

    /* So few that a round on them costs no more than the gradient of the whole problem. */
    int few = CR_LEAST_ADDITION +
              (s->smooth.design.dense ? (int)cr_sqrt((cr_real)(2 * n)) : n / CR_SPARSE_ADDITION);
    int wanted = 2 * moving > few ? 2 * moving : few;
    cr_real threshold = cr_score_threshold(violators, violations, stuck ? n : wanted);
    cr_give_back(&s->scratch, violations);
    return threshold;
}

CR_FUNCTION int cr_choose_working_set(cr_composite *s, int stuck) {
    const int n = s->smooth.size;
    const cr_real *score = s->score;
    int candidates = 0, outside = 0, moving = 0, count = 0;
    for (int j = 0; j < n; j++) {
        if (!(score[j] > 0)) continue;
        candidates++;
        outside += !s->place[j];
        moving += score[j] >= CR_HUGE;
    }
    /* A set that lacks nothing stays, unless it could be halved without losing a Gram matrix. */
    if (!outside && (s->gram_ready || candidates > s->set_size / 2)) return 0;

    const cr_real threshold = cr_entry_threshold(s, moving, stuck);
    for (int j = 0; j < n; j++) count += score[j] > threshold;
    if (count > n - n / CR_LEAST_LEFT_OUT || !count) {
        cr_take_every_variable(s);
        return 0;
    }

    /* The set ascends, as cr_restrict needs. */
    s->set_size = s->gram_ready = 0;
    for (int j = 0; j < n; j++) {
        if (score[j] > threshold) s->set[s->set_size++] = j;
        s->place[j] = score[j] > threshold ? s->set_size : 0;
    }
    return outside;
}
