/* Elementary functions on vectors. Each polynomial is a minimax fit of the relative error. */

/* Adding this rounds a small float to an integer, which then sits in the low bits. */
#define ROUNDER 12582912.0f

INLINE vf horner(const float *c, int n, vf x) {
    vf p = splat(c[0]);
    UNROLL for (int i = 1; i < n; i++) p = p * x + c[i];
    return p;
}

/* The same as two half-length chains, for where latency is the limit. n is odd. */
INLINE vf horner_split(const float *c, int n, vf x) {
    const vf square = x * x;
    vf even = splat(c[0]), odd = splat(c[1]);
    UNROLL for (int i = 2; i < n; i += 2) even = even * square + c[i];
    UNROLL for (int i = 3; i < n; i += 2) odd = odd * square + c[i];
    return odd * x + even;
}

/* 2^x for x < 127, within 2e-7. */
INLINE vf vexp2(vf x) {
    static const float c[] = {1.877573784e-03f, 8.989347145e-03f, 5.582631379e-02f,
                              2.401536256e-01f, 6.931530833e-01f, 9.999999404e-01f};
#if W == 16
    return _mm512_scalef_ps(horner(c, 6, _mm512_reduce_ps(x, 0x09)), x);
#else
    x = vmax(x, splat(-120.0f));
    const vf n = (x - 0.5f) + ROUNDER;
    return from_bits(bits(horner(c, 6, x - (n - ROUNDER))) + (bits(n) << 23));
#endif
}

/* e^x - c, for x from -87 to 88 and a c of 0 or 1. Its error is relative to the result. */
INLINE vf exp_within(vf x, float c) {
    static const float p[] = {1.984210103e-04f, 1.394103048e-03f, 8.333401754e-03f,
                              4.166635498e-02f, 1.666666567e-01f, 0.5f, 1.0f};
    const vf rounded = x * 1.442695041f + ROUNDER, n = rounded - ROUNDER;
    const vf r = (x - n * 0.693359375f) + n * 2.12194440e-4f;
    const vf power = from_bits((bits(rounded) + 127u) << 23);
    return power * (r * horner_split(p, 7, r)) + (power - c);
}

INLINE vf vexp_less(vf x, float c) {
    return exp_within(vmin(vmax(x, splat(-60.0f)), splat(40.0f)), c);
}

/* With this, short steps add no drift. */
INLINE vf vexpm1(vf x) { return vexp_less(x, 1.0f); }

/* The natural logarithm of a positive normal number. */
INLINE vf vlog(vf x) {
    static const float c[] = {8.719651401e-02f, -1.436601877e-01f, 1.495280266e-01f,
                              -1.656252593e-01f, 1.995679885e-01f, -2.500206828e-01f,
                              3.333418667e-01f, -4.999998808e-01f, 1.0f};
    const vi exponent = shift_signed(bits(x) - 0x3f3504f3u, 23); /* mantissa in [0.707, 1.414) */
    const vf r = from_bits(bits(x) - (exponent << 23)) - 1.0f;
    return r * horner_split(c, 9, r) + to_float(exponent) * 0.6931471806f;
}

/* log(1 + x) for x > -1, with what the sum rounds away put back. */
INLINE vf vlog1p(vf x) {
    const vf sum = 1.0f + x;
    return vlog(sum) + (x - (sum - 1.0f)) * reciprocal(sum);
}

/* The log of the normal tail above z, within about 1e-5 for z from -0.9 to 10. This fit is by
 * least squares. */
INLINE vf vlog_tail(vf z) {
    static const float c[] = {1029.5505f, -1657.8349f, 981.76035f, -240.99723f,
                              25.898742f, -7.7667663f, -3.3882823f, 0.91699732f};
    const vf t = reciprocal(z + 3.5f);
    return vlog(t) - (horner(c, 8, t) + 0.5f * z * z);
}

/* Twice the mass of the nearer tail of the fraction (u + 1/2) / 2^32. */
INLINE vf both_tails(vi u) { return (to_float(u ^ shift_signed(u, 31)) + 0.5f) * 4.656612873e-10f; }

/* The normal quantile that has `twice` for that, on the side of u, within 1e-6 of its size.
 * With p the nearer tail's mass, z / (1 - 2p) is a smooth function of sqrt(4 - log(4p(1 - p))). */
INLINE vf quantile_of(vf twice, vi u) {
    static const float c[] = {7.427325909e-05f, 8.540315321e-05f, -9.280369850e-04f,
                              -2.034989739e-04f, 4.421264865e-03f, -3.021433484e-03f,
                              -6.869818084e-03f, 1.469878200e-02f, -1.639659517e-02f,
                              9.743142873e-03f, 1.787485741e-02f, -9.180659056e-02f,
                              1.721296430e+00f, 3.825750828e+00f};
    const vf t = vsqrt(4.0f - vlog(twice * (2.0f - twice))) - 3.5f;
    const vf size = (1.0f - twice) * (horner_split(c, 13, t) * t + c[13]);
    return from_bits(bits(size) ^ (~u & 0x80000000u));
}

INLINE vf vquantile(vi u) { return quantile_of(both_tails(u), u); }
