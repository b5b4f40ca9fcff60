/* The vectors that a method needs only while it runs. Methods take turns on one block of memory.
 *
 * Each method declares its vectors in one function, as calls of cr_take. The same function, run on
 * an arena without memory, only counts; that is how the host learns the size of the block.
 *
 * With CR_DEBUG, taking more than there is aborts. Under AddressSanitizer, a guard zone then also
 * follows each vector, so that running from one into the next is reported. */
#ifndef CR_ARENA_H
#define CR_ARENA_H

#include "base.h"

#ifdef CR_DEBUG
#include <sanitizer/asan_interface.h> /* whose macros do nothing without the sanitizer */
#include <stdlib.h>
#define CR_GUARD_ZONE 8
#else
#define CR_GUARD_ZONE 0
#endif

typedef struct {
    int capacity; /* in reals */
    int used;
    cr_real *memory; /* null while counting */
} cr_arena;

/* The whole block, for a method that starts. Whatever was taken before is void. */
static inline cr_arena cr_open_arena(const cr_arena *block) {
    cr_arena arena = {.capacity = block->capacity, .memory = block->memory};
#ifdef CR_DEBUG
    ASAN_POISON_MEMORY_REGION(arena.memory, (size_t)arena.capacity * sizeof(cr_real));
#endif
    return arena;
}

/* The next `count` reals, which hold whatever was there. */
static inline cr_real *cr_take(cr_arena *arena, int count) {
    cr_real *vector = arena->memory ? arena->memory + arena->used : 0;
    arena->used += count + CR_GUARD_ZONE;
#ifdef CR_DEBUG
    if (vector && (count < 0 || arena->used > arena->capacity)) abort();
    if (vector) ASAN_UNPOISON_MEMORY_REGION(vector, (size_t)count * sizeof(cr_real));
#endif
    return vector;
}

/* The same, filled with zeros. */
static inline cr_real *cr_take_zeros(cr_arena *arena, int count) {
    cr_real *vector = cr_take(arena, count);
    if (vector) memset(vector, 0, (size_t)count * sizeof(cr_real));
    return vector;
}

/* A vector for the duration of one function, which must end with cr_give_back. Whatever that
 * function calls borrows other memory, so no two roles ever share a vector. */
static inline cr_real *cr_borrow(cr_arena *arena, int count) { return cr_take(arena, count); }

/* Return this vector, and all that were borrowed after it. */
static inline void cr_give_back(cr_arena *arena, const cr_real *vector) {
    const int kept = (int)(vector - arena->memory);
#ifdef CR_DEBUG
    if (kept < 0 || kept >= arena->used) abort();
    ASAN_POISON_MEMORY_REGION(vector, (size_t)(arena->used - kept) * sizeof(cr_real));
#endif
    arena->used = kept;
}

#endif
