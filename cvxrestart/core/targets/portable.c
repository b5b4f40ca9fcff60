#include "targets.h"

#include "../core.c"

cr_entry cr_portable_route(const char *name) { return (cr_entry)cr_find_route(name); }
