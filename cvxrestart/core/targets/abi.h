/* What the compiler knows about the core's headers, for Python to read.
 *
 * tools/abi_table.py writes the rows at every build. Each table ends with a row of zeros. */
#ifndef CR_ABI_H
#define CR_ABI_H

#include <stddef.h>

/* A member of a struct. */
typedef struct {
    const char *name, *owner, *type;
    int pointer, constant;
    size_t offset, size, owner_size;
} cr_abi_field;

#define CR_ABI_FIELD(owner, name, type, pointer, constant) \
    {#name,                                                \
     #owner,                                               \
     #type,                                                \
     pointer,                                              \
     constant,                                             \
     offsetof(owner, name),                                \
     sizeof(((owner *)0)->name),                           \
     sizeof(owner)}

/* An enumerator, or a macro if the owner is empty. */
typedef struct {
    const char *name, *owner;
    double value;
    int integer;
} cr_abi_number;

/* Only in integer arithmetic is a half zero. */
#define CR_ABI_NUMBER(owner, name) {#name, owner, (double)(name), (0 * (name) + 1) / 2 == 0}

/* A header, by its path in the core, as it was at the build. */
typedef struct {
    const char *name;
    unsigned long crc32;
} cr_abi_header;

extern const cr_abi_field cr_abi_fields[];
extern const cr_abi_number cr_abi_numbers[];
extern const cr_abi_header cr_abi_headers[];

#endif
