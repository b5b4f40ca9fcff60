/* The proximal gradient method, FISTA and MFISTA (Krupa's thesis, Alg. 1, 4 and 5), restarted. */
#include "fista.h"

#include "rules.h"

static inline void cr_swap_vectors(cr_real **a, cr_real **b) {
    cr_real *held = *a;
    *a = *b;
    *b = held;
}

/* An objective costs the model work, so it is evaluated only if something reads it. */
static inline int cr_tracks_objective(const cr_fista_settings *settings) {
    return cr_rule_reads_objective(settings->restart) ||
           settings->algorithm == CR_ALGORITHM_MFISTA || settings->history_capacity;
}

/* v = T(from), and whatever the rule wants to know about it. */
static void cr_take_step(cr_run *run, const cr_real *from) {
    const cr_fista_model *model = run->model;
    cr_swap_vectors(&run->mapping, &run->last_mapping);
    model->step(model->self, from, run->v, run->mapping);
    if (cr_tracks_objective(run->settings)) run->f_v = model->objective(model->self, run->v);
    if (cr_rule_reads_norm(run->settings->restart) || run->settings->history_capacity) {
        run->last_norm2 = run->norm2;
        run->norm2 = cr_dot_difference(model->size, run->mapping, from, run->v);
    }
}

/* Take v as z_0 = y_0. */
static void cr_drop_momentum(cr_run *run) {
    cr_swap_vectors(&run->z, &run->v);
    cr_copy(run->model->size + run->model->carried, run->z, run->y);
    run->f_z = run->f_v;
    run->t = 1;
}

/* The next y and z. MFISTA stays at z when v is worse. */
static void cr_extrapolate(cr_run *run, int accepted) {
    const cr_fista_settings *settings = run->settings;
    const cr_real *restrict v = run->v, *restrict z = run->z;
    cr_real *restrict y = run->y, t = run->t;
    if (settings->momentum == CR_MOMENTUM_LINEAR)
        run->t += 1 / (settings->damping > 0 ? settings->damping : CR_LINEAR_MOMENTUM);
    else run->t = (1 + cr_sqrt(1 + 4 * t * t)) / 2;

    /* After a rejected step this is MFISTA's y = z + t / t_next (v - z), written about v. */
    cr_real beta = (accepted ? t - 1 : t - run->t) / run->t;
    if (settings->algorithm == CR_ALGORITHM_ISTA) beta = 0;
    for (int i = 0, n = run->model->size + run->model->carried; i < n; i++)
        y[i] = v[i] + beta * (v[i] - z[i]);
    if (!accepted) return;
    cr_swap_vectors(&run->z, &run->v);
    run->f_z = run->f_v;
}

/* Take v = z in place of the opening step. */
static void cr_stay(cr_run *run) {
    cr_copy(run->model->size + run->model->carried, run->z, run->v);
    run->f_v = run->f_z;
}

/* Start the first run from z, the caller's point. */
static void cr_begin_first_run(cr_run *run, int outside) {
    const cr_fista_settings *settings = run->settings;
    const cr_fista_model *model = run->model;
    const int tracks = cr_tracks_objective(settings);
    const int plans = cr_rule_reads_restart_points(settings->restart);
    /* MFISTA could keep its start for ever, so that must be in the domain. */
    const int opens = settings->opening == CR_OPENING_ALWAYS ||
                      (outside && settings->algorithm == CR_ALGORITHM_MFISTA);
    const int known = settings->reads_start && !outside && (plans || (tracks && !opens));
    run->f_z = known ? model->objective(model->self, run->z) : CR_HUGE;
    if (opens) cr_take_step(run, run->z);
    else cr_stay(run);

    /* Otherwise T(r) stands in for the first restart point. */
    if (plans && !known) run->f_z = tracks ? run->f_v : model->objective(model->self, run->v);
    cr_plan_run(run, run->f_z);
    cr_drop_momentum(run);
}

/* Start a later run from z. "keep" is Giselsson's Alg. 2, in which the momentum runs on. */
static void cr_begin_next_run(cr_run *run) {
    const cr_fista_settings *settings = run->settings;
    cr_real f = run->f_z;
    if (settings->opening == CR_OPENING_NEVER) cr_stay(run);
    else cr_take_step(run, run->z);
    if (cr_rule_reads_restart_points(settings->restart) && !cr_tracks_objective(settings))
        f = run->model->objective(run->model->self, run->z);
    cr_plan_run(run, f);
    if (settings->on_restart == CR_ON_RESTART_KEEP) cr_extrapolate(run, 1);
    else cr_drop_momentum(run);
}

/* Append a row to the history, if there is one with room. */
static void cr_record_step(const cr_run *run, const cr_info *info, cr_real f) {
    const cr_fista_settings *settings = run->settings;
    int rows = settings->history_capacity ? (int)settings->history[0] : 0;
    if (rows >= settings->history_capacity) return;
    cr_real *row = settings->history + 1 + (size_t)rows * CR_HISTORY_COLUMNS;
    row[0] = (cr_real)info->iterations;
    row[1] = f;
    row[2] = cr_sqrt(cr_max(run->norm2, 0));
    row[3] = run->number > 1 && run->k == 1;
    row[4] = run->mu > 0 ? run->mu * cr_lipschitz(run) : 0;
    settings->history[0] = (cr_real)(rows + 1);
}

CR_FUNCTION int cr_fista_run(cr_fista *fista, const cr_fista_model *model,
                             const cr_fista_settings *settings, int limit, cr_real *point,
                             cr_info *info) {
    const int n = model->size + model->carried;
    const int resets = settings->on_restart == CR_ON_RESTART_RESET;
    cr_run run = {.model = model, .settings = settings, .values = fista->values};
    run.capacity = fista->capacity;
    run.cancelled = &fista->cancelled;

    /* The vectors change roles by swapping pointers, never by copying. */
    run.y = fista->vectors;
    run.v = run.y + n;
    run.z = run.v + n;
    run.mapping = run.z + n;
    run.last_mapping = run.mapping + n;

    cr_copy(n, point, run.z);
    cr_begin_first_run(&run, fista->outside);
    while (info->iterations < limit) {
        cr_take_step(&run, run.y);
        run.k++;
        /* MFISTA rejects a step that raises f, but not for rounding, or it would stall. */
        int accepted = settings->algorithm != CR_ALGORITHM_MFISTA ||
                       run.f_v <= run.f_z + cr_noise(run.f_z) + cr_noise(fista->cancelled / 2);
        cr_real f = accepted ? run.f_v : run.f_z;
        int due = cr_restart_due(&run, f);
        if (due && resets && settings->restart == CR_RESTART_GRADIENT_NORM) {
            /* Thesis Alg. 8 restarts from y, so this step was already the new run's T(r). */
            info->restarts++;
            cr_plan_run(&run, f);
            cr_drop_momentum(&run);
            continue;
        }

        info->iterations++;
        cr_record_step(&run, info, f);
        if (model->finished(model->self, run.y, run.v, run.mapping)) {
            cr_copy(n, run.v, point);
            return 1;
        }
        /* A reset restarts from the new iterate; "redo" and "keep" go back to the old one. */
        if (!due || (resets && accepted) || info->iterations == limit)
            cr_extrapolate(&run, accepted);
        if (due && info->iterations < limit) {
            info->restarts++;
            cr_begin_next_run(&run);
        }
    }
    cr_copy(n, run.z, point);
    return 0;
}
