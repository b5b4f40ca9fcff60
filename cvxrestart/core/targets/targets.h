/* The core is compiled once for each instruction set; the binding picks one at run time. */
#ifndef CR_TARGETS_H
#define CR_TARGETS_H

#if defined(__GNUC__) && defined(__x86_64__)
#define CR_X86 1
#else
#define CR_X86 0
#endif

#define CR_WITH_CONIC 1
#define CR_WITH_COMPOSITE 1
#define CR_WITH_BANDED 1
#define CR_WITH_SPARSE 1
#define CR_WITH_CONES 1
#define CR_WITH_DUAL_FISTA 1
#define CR_WITH_ADMM 1
#define CR_WITH_EADMM 1
#define CR_WITH_POLISH 1
#define CR_WITH_EVERY_METHOD 1
#define CR_WITH_EVERY_RULE 1

/* Each returns a cr_route, or 0 if the name is unknown or this processor cannot run it. */
typedef void (*cr_entry)(void);
cr_entry cr_portable_route(const char *name);
cr_entry cr_avx2_route(const char *name);
cr_entry cr_avx512_route(const char *name);

#endif
