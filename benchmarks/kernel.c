/* Times the block kernels on a live solver, and the processor's peak. kernel.py builds it. */
#define _POSIX_C_SOURCE 199309L
#include "targets/clock.h"
#include "targets/targets.h"
#define CR_SIMD 1
#include "core.c"

/* Flops per second of twelve independent chains of multiply-adds. */
double peak_flops(int repeats) {
    cr_quad chain[12], factor = cr_splat(1e-9 * repeats), total = cr_splat(0);
    for (int k = 0; k < 12; k++) chain[k] = cr_splat(k);
    double start = cr_seconds();
    for (int i = 0; i < repeats; i++)
        for (int k = 0; k < 12; k++) chain[k] = cr_add(factor, cr_mul(chain[k], factor));
    double seconds = cr_seconds() - start;
    for (int k = 0; k < 12; k++) total = cr_add(total, chain[k]);
    return 96.0 * repeats / seconds + 0 * cr_lane_sum(total);
}

/* Seconds to assemble and factor the equality KKT matrix. */
double factor_seconds(cr_conic *solver) {
    cr_monitor monitor = {0, CR_HUGE, 0, 0};
    cr_info info = {0};
    cr_call call = {0, &monitor, &info};
    cr_context context = {.problem = &solver->problem,
                          .scaling = &solver->scaling,
                          .kkt = &solver->kkt,
                          .call = &call};
    cr_system system = cr_equality_system(&solver->hessian.equality, &context);
    double start = cr_seconds();
    cr_factor(&system);
    return cr_seconds() - start;
}

double solve_seconds(cr_conic *solver) {
    for (int i = 0; i < solver->kkt.pattern.size; i++) solver->kkt.nodes[i] = 1;
    double start = cr_seconds();
    cr_ldl_solve(&solver->kkt.pattern, &solver->hessian.equality.factor, solver->kkt.nodes);
    return cr_seconds() - start;
}
