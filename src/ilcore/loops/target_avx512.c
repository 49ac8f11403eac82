#include "loops.h"
#ifdef IL_X86_TARGETS
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx2,fma"))), \
                             apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx2,fma")
#endif

#define IL_AVX512 1
#define IL_TABLE il_avx512
#define IL_NAME "avx512"
#include "table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
