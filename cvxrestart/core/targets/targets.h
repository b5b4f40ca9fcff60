/* The core is compiled once for each instruction set; the binding picks one at run time. */
#ifndef CR_TARGETS_H
#define CR_TARGETS_H

#if defined(__GNUC__) && defined(__x86_64__)
#define CR_X86 1
#else
#define CR_X86 0
#endif

/* Each returns a cr_route, or 0 if the name is unknown or this processor cannot run it. */
typedef void (*cr_entry)(void);
cr_entry cr_portable_route(const char *name);
cr_entry cr_avx2_route(const char *name);
cr_entry cr_avx512_route(const char *name);

#endif
