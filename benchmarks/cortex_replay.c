/* Replays a tape on an MPS2 board. Prints each step's timer ticks and error in billionths, and then
 * the bytes of stack that were written. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "tape.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define STACK_TOP 0x20100000
#define WATCHED_WORDS 8192
#define UNTOUCHED 0x5AA5C33Cu
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define FPU_BITS (15u << 20)

typedef struct {
    uint32_t control, value, reload;
} countdown;
#define TIMER ((volatile countdown *)0x40000000)

int step(const real *given, real *u);
void _start(void);

static void on_reset(void) {
    COPROCESSOR_ACCESS |= FPU_BITS;
    __asm volatile("dsb\n isb");
    _start();
}

__attribute__((section(".vectors"))) void *const vectors[] = {(void *)STACK_TOP, (void *)on_reset};

static uint32_t ticks[COUNT(given)];
static real errors[COUNT(given)];

/* The bytes below its own frame that the steps wrote to. */
__attribute__((noinline)) static unsigned replay(void) {
    real u[COUNT(expected[0])];
    volatile uint32_t *frame;
    __asm volatile("mov %0, sp" : "=r"(frame));
    for (int k = 1; k <= WATCHED_WORDS; k++) frame[-k] = UNTOUCHED;
    for (unsigned k = 0; k < COUNT(given); k++) {
        const uint32_t start = TIMER->value;
        const int failed = step(given[k], u);
        ticks[k] = start - TIMER->value;
        for (unsigned i = 0; i < COUNT(u); i++) {
            const real error =
                u[i] > expected[k][i] ? u[i] - expected[k][i] : expected[k][i] - u[i];
            if (failed || !(error < 1)) errors[k] = 1;
            else if (error > errors[k]) errors[k] = error;
        }
    }
    int used = WATCHED_WORDS;
    while (frame[-used] == UNTOUCHED) used--;
    return used * sizeof(uint32_t);
}

int main(void) {
    TIMER->reload = TIMER->value = UINT32_MAX;
    TIMER->control = 1;
    const unsigned stack = replay();
    for (unsigned k = 0; k < COUNT(given); k++)
        printf("%lu %lu\n", (unsigned long)ticks[k], (unsigned long)(errors[k] * 1000000000));
    printf("%u\n", stack);
    exit(0);
}
