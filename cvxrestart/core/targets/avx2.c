#define CR_FEATURES "avx2,fma"
#define CR_LOOKUP cr_avx2_route
#define CR_SUPPORTED (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#include "x86.h"
