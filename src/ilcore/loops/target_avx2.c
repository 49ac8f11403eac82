#include "loops.h"
#ifdef IL_X86_TARGETS
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define IL_AVX2 1
#define IL_TABLE il_avx2
#define IL_NAME "avx2"
#include "table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
