/* The combination of the last images whose combined residual is least. */
#include "anderson.h"

#include "../constants.h"

CR_FUNCTION void cr_anderson_vectors(cr_anderson *anderson, int size, int depth, cr_arena *arena) {
    anderson->size = size;
    anderson->depth = anderson->factor.capacity = depth;
    anderson->image = cr_take(arena, depth ? size : 0);
    anderson->residual = cr_take(arena, depth ? size : 0);
    anderson->image_changes = cr_take(arena, depth * size);
    anderson->residual_changes = cr_take(arena, depth * size);
    anderson->products = cr_take(arena, depth * depth);
    anderson->line = cr_take(arena, depth);
    anderson->eliminated = cr_take(arena, depth);
    anderson->coefficients = cr_take(arena, depth);
    anderson->factor.pivot = cr_take(arena, depth);
    anderson->factor.lower = cr_take(arena, cr_updated_entries(depth));
    cr_restart_anderson(anderson);
}

static inline cr_real *cr_residual_change(const cr_anderson *anderson, int k) {
    return anderson->residual_changes + (size_t)k * anderson->size;
}

static inline cr_real *cr_image_change(const cr_anderson *anderson, int k) {
    return anderson->image_changes + (size_t)k * anderson->size;
}

/* Put the newest differences in place of the oldest. Returns how many there are then. */
static int cr_note_changes(cr_anderson *anderson, const cr_real *residual, const cr_real *image) {
    int depth = anderson->depth, newest = (anderson->points - 1) % depth;
    int count = anderson->points < depth ? anderson->points : depth;
    cr_real *of_residual = cr_residual_change(anderson, newest);
    cr_real *of_image = cr_image_change(anderson, newest);
    for (int i = 0; i < anderson->size; i++) of_residual[i] = residual[i] - anderson->residual[i];
    for (int i = 0; i < anderson->size; i++) of_image[i] = image[i] - anderson->image[i];
    for (int k = 0; k < count; k++) {
        cr_real product = cr_dot(anderson->size, cr_residual_change(anderson, k), of_residual);
        anderson->products[k * depth + newest] = product;
        anderson->products[newest * depth + k] = product;
    }
    return count;
}

/* Least squares, by the normal equations. The regularisation bounds the coefficients where the
 * residual hardly changes. */
static void cr_fit_residual(cr_anderson *anderson, int count) {
    int depth = anderson->depth;
    anderson->factor.size = 0;
    cr_zero(depth, anderson->coefficients);
    for (int k = 0; k < count; k++) {
        cr_real square = anderson->products[k * depth + k];
        cr_real regularisation =
            CR_ANDERSON_REGULARISATION * anderson->squared_norm + CR_NOISE * square + CR_TINY;
        cr_zero(depth, anderson->line);
        cr_copy(k, anderson->products + k * depth, anderson->line);
        cr_real pivot = cr_updated_eliminate(&anderson->factor, anderson->line,
                                             square + regularisation, anderson->eliminated);
        cr_updated_append(&anderson->factor, anderson->eliminated, cr_max(pivot, regularisation));
        anderson->coefficients[k] =
            cr_dot(anderson->size, cr_residual_change(anderson, k), anderson->residual);
    }
    cr_updated_solve(&anderson->factor, anderson->coefficients);
}

/* Every fixed point lies on the side of w to which its residual points. Where the iterates only
 * drift, all residuals are equal, so nothing else would tell that a leap goes backwards. */
static int cr_leads_forward(const cr_anderson *anderson, const cr_real *next) {
    cr_real progress = anderson->squared_norm;
    for (int i = 0; i < anderson->size; i++)
        progress += anderson->residual[i] * anderson->weight[i] * (next[i] - anderson->image[i]);
    return progress > 0;
}

static int cr_take_back(cr_anderson *anderson, cr_real *image) {
    cr_copy(anderson->size, anderson->image, image);
    cr_restart_anderson(anderson);
    return 0;
}

CR_FUNCTION int cr_accelerate(cr_anderson *anderson, const cr_real *residual, cr_real *image) {
    int size = anderson->size;
    cr_real squared_norm = cr_dot(size, residual, residual);
    if (anderson->extrapolated && !(squared_norm <= anderson->squared_norm))
        return cr_take_back(anderson, image);
    int count = anderson->points ? cr_note_changes(anderson, residual, image) : 0;
    cr_copy(size, residual, anderson->residual);
    cr_copy(size, image, anderson->image);
    anderson->squared_norm = squared_norm;
    anderson->points++;
    anderson->extrapolated = count > 0;
    if (!count) return 1;

    cr_fit_residual(anderson, count);
    for (int k = 0; k < count; k++)
        cr_axpy(size, -anderson->coefficients[k], cr_image_change(anderson, k), image);
    return cr_leads_forward(anderson, image) ? 1 : cr_take_back(anderson, image);
}
