/* Ridge regression on the harmonics, with the least ridge that keeps the fit within the bounds. */
#include "harmonics.h"

typedef struct cr_fitting cr_fitting;
struct cr_fitting {
    const cr_controller *controller;
    const cr_fitter *fitter;
    const cr_preview *path;
    const cr_real *signal; /* the path's y or z */
    int width;             /* of the signal */
    int size;              /* of z */
    int terms;             /* the rows of a fit */
    int window;            /* the steps that are fitted */
    int bounded;           /* the limits and the limited moves */
};

/* The fit of the signal less its first row. */
static void cr_regress(const cr_fitting *run, int ridge) {
    const cr_real *estimator = run->fitter->estimators + ridge * run->terms * run->window;
    cr_real *fit = run->fitter->fit;
    cr_zero(run->terms * run->width, fit);
    for (int term = 0; term < run->terms; term++)
        for (int k = 0; k < run->window; k++)
            for (int i = 0; i < run->width; i++)
                fit[run->width * term + i] += estimator[run->window * term + k] *
                                              (run->signal[run->width * k + i] - run->signal[i]);
}

/* The share of the signal's variance that a fit without a ridge leaves. */
static cr_real cr_unexplained_share(const cr_fitting *run) {
    const cr_fitter *fitter = run->fitter;
    const cr_real *scale = run->path->of_outputs ? fitter->y_scale : fitter->z_scale;
    cr_real variance = 0, unexplained = 0;
    cr_regress(run, 0);
    for (int i = 0; i < run->width; i++) {
        const cr_real *column = run->signal + i;
        cr_real mean = 0;
        for (int k = 0; k < run->window; k++)
            mean += (column[run->width * k] - column[0]) / (cr_real)run->window;
        for (int k = 0; k < run->window; k++) {
            cr_real error = column[run->width * k] - column[0];
            variance += (error - mean) * scale[i] * (error - mean) * scale[i];
            for (int term = 0; term < run->terms; term++)
                error -= fitter->basis[run->terms * k + term] * fitter->fit[run->width * term + i];
            unexplained += error * scale[i] * error * scale[i];
        }
    }
    return variance > 0 ? unexplained / variance : 0;
}

/* The oscillation of z that gives the fitted one of the outputs. */
static void cr_oscillation_of_outputs(const cr_fitting *run) {
    const cr_fitter *fitter = run->fitter;
    const int size = run->size, p = run->width, end = run->controller->horizon;
    cr_zero(run->terms * size, fitter->coefficients);
    cr_copy(size, run->path->z + size * end, fitter->coefficients);
    cr_add_product(size, p, 1, fitter->steady, fitter->fit, run->path->y + p * end,
                   fitter->coefficients);
    for (int h = 0; h < fitter->harmonics; h++) {
        const cr_real *real = fitter->phasors + 2 * h * size * p, *imaginary = real + size * p;
        const int sine = 1 + h, cosine = sine + fitter->harmonics;
        const cr_real *y_sine = fitter->fit + p * sine, *y_cosine = fitter->fit + p * cosine;
        cr_real *z_sine = fitter->coefficients + size * sine;
        cr_real *z_cosine = fitter->coefficients + size * cosine;
        cr_add_product(size, p, 1, real, y_sine, 0, z_sine);
        cr_add_product(size, p, -1, imaginary, y_cosine, 0, z_sine);
        cr_add_product(size, p, 1, real, y_cosine, 0, z_cosine);
        cr_add_product(size, p, 1, imaginary, y_sine, 0, z_cosine);
    }
}

/* Fill in the amplitudes and the room that they leave. Returns whether they all fit. */
static int cr_measure_amplitudes(const cr_fitting *run) {
    const cr_fitter *fitter = run->fitter;
    int fits = 1;
    for (int column = 0; column < run->bounded; column++) {
        const int is_move = column >= fitter->limits.count;
        const int row = is_move ? column - fitter->limits.count : column;
        const cr_limits *limits = is_move ? &fitter->moves : &fitter->limits;
        const cr_real *normal = limits->rows + run->size * row;
        const cr_real centre = is_move ? 0 : cr_dot(run->size, normal, fitter->coefficients);
        cr_real room = cr_min(centre - limits->low[row], limits->high[row] - centre);
        for (int h = 0; h < fitter->harmonics; h++) {
            const cr_real *wave = fitter->coefficients + run->size * (1 + h);
            const cr_real sine = cr_dot(run->size, normal, wave);
            const cr_real cosine = cr_dot(run->size, normal, wave + run->size * fitter->harmonics);
            const cr_real gain = is_move ? fitter->move_gains[h] : 1;
            const cr_real amplitude = gain * cr_sqrt(sine * sine + cosine * cosine);
            fitter->amplitudes[run->bounded * h + column] = amplitude;
            room -= amplitude;
        }
        fitter->room[column] = room;
        fits &= room >= 0;
    }
    return fits;
}

static void cr_choose_fit(const cr_fitting *run) {
    const cr_fitter *fitter = run->fitter;
    const cr_real unexplained = cr_unexplained_share(run);
    const int is_exact = unexplained <= fitter->exact && run->window > run->terms;
    for (int ridge = 0; ridge < fitter->ridges; ridge++) {
        const int is_last = ridge == fitter->ridges - 1;
        if (unexplained > cr_max(fitter->ridge[ridge], fitter->exact) && !is_last) continue;
        cr_regress(run, ridge);
        cr_axpy(run->width, 1, run->signal, fitter->fit);
        if (run->path->of_outputs) cr_oscillation_of_outputs(run);
        else cr_copy(run->terms * run->size, fitter->fit, fitter->coefficients);
        if (cr_measure_amplitudes(run) || is_exact) return;
    }
}

/* Where each row of z is a steady state, the waves are taken out in those terms. */
static void cr_subtract_fit(const cr_fitting *run) {
    const cr_fitter *fitter = run->fitter;
    const int size = run->size, p = run->controller->outputs;
    for (int k = 0; k <= run->controller->horizon; k++) {
        cr_real *z = run->path->z + size * k, *y = run->path->y + p * k;
        for (int term = 0; term < run->terms; term++) {
            const cr_real *coefficients = fitter->coefficients + size * term;
            const cr_real share = -fitter->basis[run->terms * k + term];
            cr_add_product(p, size, share, fitter->output_map, coefficients, 0, y);
            if (term && run->path->of_outputs)
                cr_add_product(size, p, share, fitter->steady, fitter->fit + p * term, 0, z);
            else cr_axpy(size, share, coefficients, z);
        }
    }
}

CR_FUNCTION void cr_fit_harmonics(const cr_controller *controller, const cr_fitter *fitter,
                                  const cr_preview *path, cr_instance *instance) {
    const int n = controller->states, size = n + controller->inputs, count = fitter->harmonics;
    const cr_fitting run = {.controller = controller,
                            .fitter = fitter,
                            .path = path,
                            .signal = path->of_outputs ? path->y : path->z,
                            .width = path->of_outputs ? controller->outputs : size,
                            .size = size,
                            .terms = 1 + 2 * count,
                            .window = path->rows - 1,
                            .bounded = fitter->limits.count + fitter->moves.count};
    cr_choose_fit(&run);
    cr_subtract_fit(&run);

    /* The bounds that are wanted on the amplitudes leave slack on both sides, where there is room.
     */
    for (int h = 0; h < count; h++)
        for (int column = 0; column < run.bounded; column++)
            fitter->amplitudes[run.bounded * h + column] +=
                cr_clip(fitter->room[column], 0, 1) / (cr_real)(2 * count);

    cr_copy(size, fitter->coefficients, controller->reference);
    instance->u_preview = (cr_signal){path->z + n, path->rows, size};
    instance->x_waves = (cr_signal){fitter->coefficients + size, 2 * count, size};
    instance->u_waves = (cr_signal){fitter->coefficients + size + n, 2 * count, size};
    instance->limits = fitter->limits.count;
    instance->limited_moves = fitter->moves.count;
    instance->amplitudes = (cr_signal){fitter->amplitudes, count, run.bounded};
    instance->move_amplitudes =
        (cr_signal){fitter->amplitudes + instance->limits, count, run.bounded};
}
