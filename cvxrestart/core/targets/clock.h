/* The host's clock, for the binding. The core itself never reads the time. */
#ifndef CR_CLOCK_H
#define CR_CLOCK_H

#include <time.h>

static inline double cr_seconds(void) {
    struct timespec now;
#ifdef _WIN32
    timespec_get(&now, TIME_UTC);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#endif
