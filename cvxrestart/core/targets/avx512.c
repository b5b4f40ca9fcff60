#define CR_FEATURES "avx2,fma,avx512f,avx512vl,avx512dq"
#define CR_LOOKUP cr_avx512_route
#define CR_SUPPORTED                                                            \
    (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") && \
     __builtin_cpu_supports("avx512dq"))
#include "x86.h"
