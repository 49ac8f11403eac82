#include "loops.h"
#ifdef _OPENMP
#include <omp.h>
#endif

int il_targets(const il_table **out) {
    int n = 0;
#ifdef IL_X86_TARGETS
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        out[n++] = &il_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        out[n++] = &il_avx2;
#endif
    out[n++] = &il_portable;
    return n;
}

#ifdef _OPENMP
int il_has_openmp(void) { return 1; }
int il_max_threads(void) { return omp_get_max_threads(); }
#else
int il_has_openmp(void) { return 0; }
int il_max_threads(void) { return 1; }
#endif
