/* The tests of the restart rules, and the lengths that they plan. */
#include "rules.h"

/* Euler's number, by which the thesis's rules measure a run's progress. */
#define CR_E CR_REAL(2.718281828459045)

/* The same for a run, with the terms that cancel in the objective. */
static inline cr_real cr_run_noise(const cr_run *run, cr_real f) {
    return cr_noise(f) + cr_noise(2 * *run->cancelled);
}

CR_FUNCTION cr_real cr_lipschitz(const cr_run *run) {
    const cr_fista_model *model = run->model;
    if (model->metric) return cr_norm_inf(model->size, model->metric);
    return run->norm2 > 0 ? cr_dot(model->size, run->mapping, run->mapping) / run->norm2 : 1;
}

/* Keep f(z_k). A run that outgrows the store keeps every second value. */
static void cr_remember(cr_run *run, cr_real f) {
    if (run->k % run->stride || run->capacity < 2) return;
    if (run->stored == run->capacity / 2 * 2) {
        run->stored /= 2;
        run->stride *= 2;
        for (int i = 1; i < run->stored; i++) run->values[i] = run->values[2 * i];
    }
    run->values[run->stored++] = f;
}

/* Thesis (3.7), Giselsson's T2. The rules on f fall back on it once rounding blinds them. */
static inline int cr_moves_uphill(const cr_run *run) {
    return cr_dot_difference(run->model->size, run->mapping, run->v, run->z) > 0;
}

/* Thesis (3.6), Giselsson's T1. */
static int cr_objective_rose(const cr_run *run) {
    cr_real rise = run->f_v - run->f_z;
    return cr_abs(rise) <= cr_run_noise(run, run->f_z) ? cr_moves_uphill(run) : rise > 0;
}

/* Giselsson's T3, which implies that f rose. */
static int cr_must_have_risen(const cr_run *run) {
    return run->k > 1 && cr_dot_difference(run->model->size, run->last_mapping, run->v, run->z) >
                             run->last_norm2 / 2;
}

/* Su, Boyd and Candes's rule, as Bao et al. state it. */
static int cr_slowed_down(cr_run *run) {
    const cr_real *metric = run->model->metric;
    cr_real move = 0, last = run->last_move;
    for (int i = 0; i < run->model->size; i++)
        move += (metric ? metric[i] : 1) * (run->v[i] - run->z[i]) * (run->v[i] - run->z[i]);
    run->last_move = move;
    return run->k > 1 && run->k >= run->length && move < last;
}

/* Thesis (3.5). A value that is too high would restart at every step. */
static int cr_gap_shrank(const cr_run *run, cr_real f) {
    cr_real best = run->settings->optimal_value, gap = run->f_first - best;
    return gap <= CR_CLEAR_OF_NOISE * cr_run_noise(run, best) ? cr_moves_uphill(run)
                                                              : f - best <= gap / (CR_E * CR_E);
}

/* Thesis (3.12) and Alg. 9: the run gained `ratio` times less after `middle` than before it. */
static int cr_progress_faded(const cr_run *run, cr_real f, int middle, cr_real ratio) {
    int at = middle / run->stride;
    cr_real f_middle = at < run->stored ? run->values[at] : f;
    if (cr_abs(run->f_first - f) <= cr_run_noise(run, f)) return cr_moves_uphill(run);
    return run->k >= run->length && f <= run->f_first &&
           f_middle - f <= (run->f_first - f_middle) / ratio;
}

/* Thesis (3.20). */
static inline int cr_mapping_shrank(const cr_run *run) {
    return run->k > 1 && run->norm2 * (CR_E * CR_E) <= run->first_norm2;
}

CR_FUNCTION int cr_restart_due(cr_run *run, cr_real f) {
    switch (CR_WITH_EVERY_RULE ? run->settings->restart : CR_RESTART_GRADIENT) {
        case CR_RESTART_GRADIENT:
            return cr_moves_uphill(run);
        case CR_RESTART_FUNCTION:
            return cr_objective_rose(run);
        case CR_RESTART_NONMONOTONE:
            return cr_must_have_risen(run);
        case CR_RESTART_SPEED:
            return cr_slowed_down(run);
        case CR_RESTART_FIXED:
            return run->k >= run->length;
        case CR_RESTART_GROWTH:
            return run->length > 0 ? run->k >= run->length : cr_moves_uphill(run);
        case CR_RESTART_OPTIMAL_VALUE:
            return cr_gap_shrank(run, f);
        case CR_RESTART_DOUBLING:
            cr_remember(run, f);
            return cr_progress_faded(run, f, run->k / 2 + 1, CR_E);
        case CR_RESTART_GRADIENT_NORM:
            return cr_mapping_shrank(run);
        case CR_RESTART_DELAYED:
            cr_remember(run, f);
            return cr_progress_faded(run, f, run->k / 2, CR_DELAYED_RATIO);
        default:
            return 0;
    }
}

/* Thesis Alg. 7. */
static cr_real cr_doubled_length(const cr_run *run, cr_real f) {
    cr_real gain = run->f_restart[0] - f, gain_before = run->f_restart[1] - run->f_restart[0];
    int slow = run->number > 1 && gain > cr_run_noise(run, f) && gain > gain_before / CR_E;
    return slow ? 2 * run->length : (cr_real)run->k;
}

/* Thesis Alg. 10. */
static cr_real cr_delayed_length(const cr_run *run, cr_real f) {
    cr_real gain = run->f_restart[0] - f, both = run->f_restart[1] - f;
    int measurable = run->number > 1 && gain > cr_run_noise(run, f) && both >= gain;
    cr_real s = measurable ? cr_sqrt(gain / both) : 0;
    return cr_max((cr_real)run->k, 4 * s * run->last_length);
}

/* Aujol's Alg. 2. `values` holds pairs: f at a restart point, and the length of the run from it. */
static cr_real cr_growth_length(cr_run *run, cr_real f) {
    cr_real *pairs = run->values;
    cr_real length = run->number ? run->length : (cr_real)(int)(2 * CR_GROWTH_C);
    if (length == 0) return 0; /* it has given way to the gradient rule */

    /* Each earlier run bounds mu / L from above, with today's f in place of the optimum. */
    for (int i = 2; i < run->stored; i += 2) {
        cr_real far = pairs[i - 2] - f, near = pairs[i] - f, steps = pairs[i - 1] + 1;
        if (near <= CR_CLEAR_OF_NOISE * cr_run_noise(run, f) || far < near) continue;
        cr_real estimate = 4 / (steps * steps) * far / near;
        if (run->mu == 0 || estimate < run->mu) run->mu = estimate;
    }
    if (run->mu == 0 && run->number > 1) return 0; /* rounding hid f from the start */
    if (run->mu > 0 && length * cr_sqrt(run->mu) <= CR_GROWTH_C) length *= 2;

    /* Record this run. A full store forgets its oldest. */
    if (run->capacity < 4) return length;
    if (run->stored + 2 > run->capacity) {
        run->stored -= 2;
        memmove(pairs, pairs + 2, (size_t)run->stored * sizeof(cr_real));
    }
    pairs[run->stored++] = f;
    pairs[run->stored++] = length;
    return length;
}

CR_FUNCTION void cr_plan_run(cr_run *run, cr_real f) {
    const cr_fista_settings *settings = run->settings;
    cr_real length = (cr_real)settings->period;
    switch (CR_WITH_EVERY_RULE ? settings->restart : CR_RESTART_GRADIENT) {
        case CR_RESTART_SPEED:
            length = length > 0 ? length : CR_SPEED_LEAST_RUN;
            break;
        case CR_RESTART_FIXED:
            /* The period that is best for the given mu. */
            if (length == 0) length = 2 * CR_E * cr_sqrt(cr_lipschitz(run) / settings->mu);
            break;
        case CR_RESTART_DOUBLING:
            length = cr_doubled_length(run, f);
            break;
        case CR_RESTART_DELAYED:
            length = cr_delayed_length(run, f);
            break;
        case CR_RESTART_GROWTH:
            length = cr_growth_length(run, f);
            break;
        default:
            break;
    }

    /* The run that ends becomes the last one. */
    run->length = length;
    run->last_length = (cr_real)run->k;
    run->f_restart[1] = run->f_restart[0];
    run->f_restart[0] = f;
    run->first_norm2 = run->norm2;
    run->f_first = run->f_v;
    run->k = 0;
    run->number++;

    /* These two look back at the values within a run. */
    if (settings->restart == CR_RESTART_DOUBLING || settings->restart == CR_RESTART_DELAYED) {
        run->stored = 0;
        run->stride = 1;
        cr_remember(run, run->f_first);
    }
}
