/* The core for the x86 features in CR_FEATURES, behind CR_LOOKUP and the test CR_SUPPORTED. */
#include <math.h>
#include <string.h>

#include "targets.h"

#if CR_X86
#define CR_SIMD 1
#define CR_PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define CR_BEGIN_TARGET(features) \
    CR_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define CR_END_TARGET CR_PRAGMA(clang attribute pop)
#else
#define CR_BEGIN_TARGET(features) CR_PRAGMA(GCC push_options) CR_PRAGMA(GCC target(features))
#define CR_END_TARGET CR_PRAGMA(GCC pop_options)
#endif

CR_BEGIN_TARGET(CR_FEATURES)
#include "../core.c"
CR_END_TARGET

cr_entry CR_LOOKUP(const char *name) { return CR_SUPPORTED ? (cr_entry)cr_find_route(name) : 0; }
#else
cr_entry CR_LOOKUP(const char *name) {
    (void)name;
    return 0;
}
#endif
