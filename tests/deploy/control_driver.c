/* Calls an exported controller with the prefix "s", as its standard input says.
 *
 * A line is a letter and then arrays, each as its length and its entries; a length of 0 is null.
 * Each array has a block of its own, so that a sanitizer sees any read beyond it. */
#include <stdio.h>
#include <stdlib.h>

#include "s_solver.h"

#define ARRAYS 5

static s_real *read_array(int *length) {
    if (scanf("%d", length) != 1) exit(2);
    s_real *array = *length ? malloc((size_t)*length * sizeof(s_real)) : 0;
    for (int i = 0; i < *length; i++) {
        double value;
        if (scanf("%lf", &value) != 1) exit(2);
        array[i] = (s_real)value;
    }
    return array;
}

/* `numbers` has max_iter and warm_start, and `values` fills the parameters. */
static int configure(const s_real *numbers, const s_real *values, int count) {
    s_settings settings = s_default_settings;
    s_parameters parameters;
    for (int i = 0; i < count; i++) ((s_real *)&parameters)[i] = values[i];
    if (numbers) {
        settings.max_iter = (int)numbers[0];
        settings.warm_start = (int)numbers[1];
    }
    return s_configure(values ? &parameters : 0, numbers ? &settings : 0);
}

int main(void) {
    s_real u[S_INPUTS] = {0};
    for (char letter; scanf(" %c", &letter) == 1;) {
        s_real *a[ARRAYS];
        int length[ARRAYS], status = -1;
        for (int k = 0; k < ARRAYS; k++) a[k] = read_array(&length[k]);
        const s_request request = {a[1],
                                   a[2],
                                   a[3],
                                   a[4],
                                   length[1] / S_STATES,
                                   length[2] / S_INPUTS,
                                   length[3] / S_OUTPUTS,
                                   length[4] / (S_DISTURBANCES ? S_DISTURBANCES : 1)};
        if (letter == 'c') status = s_control(a[0], a[1], a[2], u);
        if (letter == 'f') status = s_follow(a[0], &request, u);
        if (letter == 'r') status = s_reset(a[0]);
        if (letter == 's') status = configure(a[0], a[1], length[1]);
#ifdef WITH_OBSERVER
        if (letter == 'y') status = s_feedback(a[0], &request, u);
        if (letter == 'x') status = s_expect_state(a[0]);
#endif
        printf("%d %d", status, s_iterations());
        for (int i = 0; i < S_INPUTS; i++) printf(" %.17g", (double)u[i]);
#ifdef WITH_OBSERVER
        for (int i = 0; s_estimate() && i < S_STATES; i++)
            printf(" %.17g", (double)s_estimate()[i]);
#endif
        printf("\n");
        fflush(stdout);
        for (int k = 0; k < ARRAYS; k++) free(a[k]);
    }
    return 0;
}
