/* vf and vi: W floats and W unsigned integers, with the operations that C has no operator for. */
#if defined(IL_AVX512)
#define W 16
#elif defined(IL_AVX2)
#define W 8
#elif defined(__GNUC__) && !defined(IL_SCALAR)
#define W 4
#else
#define W 1
#endif

#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
/* Gaussian tails reach subnormal numbers, which x86 handles a hundred times slower. */
#define FLUSH_SUBNORMALS const unsigned saved_mode = _mm_getcsr(); _mm_setcsr(saved_mode | 0x8040)
#define RESTORE_SUBNORMALS _mm_setcsr(saved_mode)
#else
#define FLUSH_SUBNORMALS (void)0
#define RESTORE_SUBNORMALS (void)0
#endif

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#else
#define INLINE static __forceinline
#define UNROLL
#endif

/* Vectors in flight: enough independent chains to cover the latency of a multiply-add. */
#define U 4
#define EACH UNROLL for (int v = 0; v < U; v++)
/* Vectors in a block. Chains of roots, quotients and table look-ups need them all in flight. */
#define N_ALL (IL_BLOCK / W)
#define FIRST(n) for (int v = 0; v < (n); v++)
#define ALL FIRST(N_ALL)

#if W > 1
typedef float vf __attribute__((vector_size(4 * W)));
typedef uint32_t vi __attribute__((vector_size(4 * W)));
typedef int32_t vsigned __attribute__((vector_size(4 * W)));
INLINE vf splat(float x) { return x - (vf){0}; }
INLINE vf to_float(vi x) { return __builtin_convertvector((vsigned)x, vf); }
INLINE vi shift_signed(vi x, int n) { return (vi)((vsigned)x >> n); }
#else
typedef float vf;
typedef uint32_t vi;
INLINE vf splat(float x) { return x; }
INLINE vf to_float(vi x) { return (float)(int32_t)x; }
INLINE vi shift_signed(vi x, int n) { return (vi)((int32_t)x >> n); }
#endif

INLINE vf load(const float *p) { vf x; memcpy(&x, p, sizeof x); return x; }
INLINE vi load_bits(const uint32_t *p) { vi x; memcpy(&x, p, sizeof x); return x; }
INLINE void store(float *p, vf x) { memcpy(p, &x, sizeof x); }
INLINE vi bits(vf x) { vi y; memcpy(&y, &x, sizeof y); return y; }
INLINE vf from_bits(vi x) { vf y; memcpy(&y, &x, sizeof y); return y; }

/* a > b ? yes : no, in each lane */
INLINE vf if_above(vf a, vf b, vf yes, vf no) {
#if W > 1
    const vi mask = (vi)(a > b);
    return from_bits((mask & bits(yes)) | (~mask & bits(no)));
#else
    return a > b ? yes : no;
#endif
}

/* x where it is NaN, and otherwise `rest`. */
INLINE vf unless_nan(vf x, vf rest) {
#if W > 1
    const vi mask = (vi)(x != x);
    return from_bits((mask & bits(x)) | (~mask & bits(rest)));
#else
    return x != x ? x : rest;
#endif
}

/* If either operand of vmax or vmin is NaN, the result is the second. */
#if W == 16
INLINE vf vmax(vf a, vf b) { return _mm512_max_ps(a, b); }
INLINE vf vmin(vf a, vf b) { return _mm512_min_ps(a, b); }
/* Within two units of the last place from 1e-34 up, and several times quicker than the exact
 * instruction. The offset keeps 0 at 0, and lets a negative x give NaN as on the other targets. */
INLINE vf vsqrt(vf x) {
    const vf inverse = _mm512_rsqrt14_ps(x + 1.2e-38f), rough = x * inverse;
    return rough + (0.5f * inverse) * (x - rough * rough);
}
INLINE float total(vf x) { return _mm512_reduce_add_ps(x); }
INLINE vf gather(const float *p, vi i) { return _mm512_i32gather_ps((__m512i)i, p, 4); }
#elif W == 8
INLINE vf vmax(vf a, vf b) { return _mm256_max_ps(a, b); }
INLINE vf vmin(vf a, vf b) { return _mm256_min_ps(a, b); }
INLINE vf vsqrt(vf x) { return _mm256_sqrt_ps(x); }
INLINE float total(vf x) {
    __m128 s = _mm256_castps256_ps128(x) + _mm256_extractf128_ps(x, 1);
    s += _mm_movehl_ps(s, s);
    return s[0] + s[1];
}
INLINE vf gather(const float *p, vi i) { return _mm256_i32gather_ps(p, (__m256i)i, 4); }
#elif W == 4
#ifdef __SSE2__
INLINE vf vmax(vf a, vf b) { return _mm_max_ps(a, b); }
INLINE vf vmin(vf a, vf b) { return _mm_min_ps(a, b); }
#else
INLINE vf vmax(vf a, vf b) { return if_above(a, b, a, b); }
INLINE vf vmin(vf a, vf b) { return if_above(b, a, a, b); }
#endif
INLINE vf vsqrt(vf x) { return (vf){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])}; }
INLINE float total(vf x) { return (x[0] + x[2]) + (x[1] + x[3]); }
INLINE vf gather(const float *p, vi i) { return (vf){p[i[0]], p[i[1]], p[i[2]], p[i[3]]}; }
#else
INLINE vf vmax(vf a, vf b) { return a > b ? a : b; }
INLINE vf vmin(vf a, vf b) { return a < b ? a : b; }
INLINE vf vsqrt(vf x) { return sqrtf(x); }
INLINE float total(vf x) { return x; }
INLINE vf gather(const float *p, vi i) { return p[i]; }
#endif

/* Entries of a table of n, which is padded by IL_LANES. On many processors a gather costs as much
 * as fifty multiplications, so a short table is searched in the registers instead. */
INLINE vf pick(const float *p, int n, vi i) {
#if W >= 8
    if (n <= 8 * W) {
        vf found = splat(0.0f);
        for (int first = 0; first < n; first += W) {
#if W == 16
            const vf entries = _mm512_permutexvar_ps((__m512i)i, load(p + first));
#else
            const vf entries = _mm256_permutevar8x32_ps(load(p + first), (__m256i)i);
#endif
            found = if_above(to_float(i), splat(first - 0.5f), entries, found);
        }
        return found;
    }
#endif
    return gather(p, i);
}

/* p[i] and p[i + 1]. Plain loads of both at once are quicker than two gathers. */
INLINE void gather_pairs(const float *p, vi i, vf *left, vf *right) {
#if W == 16
    uint32_t at[W];
    double pairs[W];
    vf halves[2];
    memcpy(at, &i, sizeof at);
    for (int k = 0; k < W; k++) memcpy(pairs + k, p + at[k], sizeof(double));
    memcpy(halves, pairs, sizeof halves);
    const vi even = {0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30};
    *left = _mm512_permutex2var_ps(halves[0], (__m512i)even, halves[1]);
    *right = _mm512_permutex2var_ps(halves[0], (__m512i)(even + 1), halves[1]);
#elif W == 8 /* plain loads of the pairs are faster than AVX2's gathers */
    uint32_t at[W];
    __m128 two[4];
    memcpy(at, &i, sizeof at);
    UNROLL for (int k = 0; k < 4; k++) {
        const __m128i first = _mm_loadl_epi64((const __m128i *)(p + at[2 * k]));
        two[k] = _mm_loadh_pi(_mm_castsi128_ps(first), (const __m64 *)(p + at[2 * k + 1]));
    }
    const vf low = _mm256_set_m128(two[2], two[0]), high = _mm256_set_m128(two[3], two[1]);
    *left = _mm256_shuffle_ps(low, high, 0x88);
    *right = _mm256_shuffle_ps(low, high, 0xdd);
#else
    *left = gather(p, i);
    *right = gather(p + 1, i);
#endif
}

#if W == 16
INLINE vf reciprocal(vf x) {
    const vf rough = _mm512_rcp14_ps(x);
    return rough * (2.0f - x * rough);
}
#else
INLINE vf reciprocal(vf x) { return 1.0f / x; }
#endif
