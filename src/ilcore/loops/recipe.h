/* Prices to level, envelope and features, one vector of points at a time.
 * `s` holds asset i at s + i * W; feature f goes to u + f * IL_BLOCK. All costs are linear in
 * the number of assets. */

#define FEATURE(x) (store(u, (x)), u += IL_BLOCK)
#define TINY 1e-30f
#define HUGE_PRICE 1e18f

INLINE vf axis(const il_recipe *r, vf price) {
    return r->logs ? vlog(price + r->least) : price;
}

/* The n largest of direction * s, by insertion. A non-zero mask puts each asset's index in its
 * lowest bits, so the sort carries the index for free. */
INLINE void sort_top(const float *s, int d, float direction, uint32_t mask, const int n, vf *top) {
    UNROLL for (int j = 0; j < n; j++) top[j] = splat(-3e38f);
    for (int i = 0; i < d; i++) {
        vf x = from_bits((bits(direction * load(s + i * W)) & ~mask) | (i & mask));
        UNROLL for (int j = 0; j < n; j++) {
            const vf kept = vmax(top[j], x);
            x = vmin(top[j], x);
            top[j] = kept;
        }
    }
}

#define SORT_CASE(n) case n: { vf t[n]; sort_top(s, d, r->direction, mask, n, t); \
                               UNROLL for (int j = 0; j < n; j++) top[j] = t[j]; break; }

INLINE void sort_prices(const il_recipe *r, const float *s, uint32_t mask, int n, vf *top) {
    const int d = r->n_assets;
    switch (n) {
    SORT_CASE(1) SORT_CASE(2) SORT_CASE(3) SORT_CASE(4)
    SORT_CASE(5) SORT_CASE(6) SORT_CASE(7) SORT_CASE(8)
    default: sort_top(s, d, r->direction, mask, n, top);
    }
}

/* (price / leader)^(direction * 2^n_squarings), at most 1. `lead` is inverted for a maximum. */
INLINE vf closeness(const il_recipe *r, vf price, vf lead) {
    vf x = r->direction > 0 ? price * lead : lead / (price + TINY);
    for (int j = 0; j < r->n_squarings; j++) x *= x;
    return x;
}

/* For each power q: log sum_i x_i^q, then the mean of each of n attributes under weights x_i^q. */
INLINE float *power_sums(const il_recipe *r, const float *s, vf lead, const int n, float *u) {
    const int d = r->n_assets;
    vf sums[IL_POWERS][3];
    UNROLL for (int q = 0; q < IL_POWERS; q++) {
        UNROLL for (int a = 0; a <= n; a++) sums[q][a] = splat(a ? 0.0f : TINY);
    }
    for (int i = 0; i < d; i++) {
        vf x = closeness(r, load(s + i * W), lead);
        UNROLL for (int q = 0; q < IL_POWERS; q++) {
            sums[q][0] += x;
            UNROLL for (int a = 0; a < n; a++) sums[q][a + 1] += r->rows[a * d + i] * x;
            x *= x;
        }
    }
    UNROLL for (int q = 0; q < IL_POWERS; q++) {
        FEATURE(vlog(sums[q][0]));
        UNROLL for (int a = 1; a <= n; a++) FEATURE(sums[q][a] / sums[q][0]);
    }
    return u;
}

/* sum_{a<b} pi_a pi_b pairs[a, b] over the leaders, with pi proportional to x, and to x^2. */
INLINE float *pair_sums(const il_recipe *r, const vf *top, vf lead, float *u) {
    vf x[8], mass = splat(TINY), mass2 = mass, sum = splat(0.0f), sum2 = sum;
    for (int a = 0; a < r->n_paired; a++) {
        const vi row = (bits(top[a]) & (uint32_t)r->index_mask) * (uint32_t)r->n_assets;
        x[a] = closeness(r, r->direction * top[a], lead);
        mass += x[a];
        mass2 += x[a] * x[a];
        for (int b = 0; b < a; b++) {
            const vf both = x[a] * x[b];
            const vf term = both * gather(r->pairs, row + (bits(top[b]) & (uint32_t)r->index_mask));
            sum += term;
            sum2 += term * both;
        }
    }
    FEATURE(sum / (mass * mass + TINY));
    FEATURE(sum2 / (mass2 * mass2 + TINY));
    return u;
}

INLINE vf rank_features(const il_recipe *r, const float *s, float *u, vf *top) {
    sort_prices(r, s, (uint32_t)r->index_mask, r->n_tracked, top);
    vf level = r->direction * top[r->rank];
    if (r->index_mask) { /* the indices cost digits that the payoff needs; the rank is then 0 */
        sort_top(s, r->n_assets, r->direction, 0, 1, &level);
        level *= r->direction;
    }
    for (int j = r->first_sorted; j < r->first_sorted + r->n_sorted; j++)
        FEATURE(axis(r, j == r->rank ? level : r->direction * top[j]));
    if (r->n_squarings >= 0) {
        const vf lead = r->direction > 0 ? 1.0f / (level + TINY) : level + TINY;
        u = r->n_rows == 0 ? power_sums(r, s, lead, 0, u)
          : r->n_rows == 1 ? power_sums(r, s, lead, 1, u) : power_sums(r, s, lead, 2, u);
        if (r->n_paired) pair_sums(r, top, lead, u);
    }
    return level;
}

INLINE vf dot(const float *row, const float *s, int d) {
    vf even = splat(0.0f), odd = even;
    int i = 0;
    for (; i + 1 < d; i += 2) {
        even += row[i] * load(s + i * W);
        odd += row[i + 1] * load(s + (i + 1) * W);
    }
    if (i < d) even += row[i] * load(s + i * W);
    return even + odd;
}

/* Rows: the level's signs; the weights of a sum of squares; then further linear forms. */
INLINE vf sum_features(const il_recipe *r, const float *s, float *u, vf *gross) {
    const int d = r->n_assets;
    const vf level = dot(r->rows, s, d);
    *gross = level;
    if (r->direction < 0) { /* a spread */
        *gross = splat(0.0f);
        for (int i = 0; i < d; i++) *gross += load(s + i * W);
    }
    FEATURE(axis(r, *gross));
    if (r->direction > 0 && r->n_rows == 1) return level;
    const vf inverse = 1.0f / (*gross + TINY);
    if (r->direction < 0) FEATURE(level * inverse);
    if (r->n_rows > 1) {
        vf squares = splat(0.0f);
        for (int i = 0; i < d; i++) {
            const vf share = load(s + i * W) * inverse;
            squares += r->rows[d + i] * share * share;
        }
        FEATURE(vsqrt(squares));
    }
    for (int a = 2; a < r->n_rows; a++) FEATURE(dot(r->rows + a * d, s, d) * inverse);
    return level;
}

INLINE vf product_features(const il_recipe *r, const float *s, float *u) {
    vf sum = splat(0.0f);
    for (int i = 0; i < r->n_assets; i++) sum += r->rows[i] * vlog(load(s + i * W) + TINY);
    const vf level = 1.0f + vexpm1(sum);
    FEATURE(axis(r, level));
    return level;
}

/* `top` is scratch for n_tracked vectors. */
INLINE void features_of(const il_recipe *r, const float *s, float *u, float *level,
                        float *envelope, vf *top) {
    vf x, gross;
    for (int i = 0; i < r->n_own; i++) FEATURE(axis(r, load(s + i * W)));
    if (r->kind == IL_RANK) gross = x = rank_features(r, s, u, top);
    else if (r->kind == IL_SUM) x = sum_features(r, s, u, &gross);
    else gross = x = product_features(r, s, u);
    store(level, x);
    store(envelope, r->envelope_base + r->envelope_slope * gross);
}

/* One block, asset i at prices + i * IL_BLOCK. `scratch`: 2 * n_assets * IL_LANES, aligned. */
static void features(const il_recipe *r, const float *prices, float *u, float *level,
                     float *envelope, float *scratch) {
    const int d = r->n_assets;
    FLUSH_SUBNORMALS;
    for (int j = 0; j < IL_BLOCK; j += W) {
        for (int i = 0; i < d; i++)
            store(scratch + i * W, vmin(load(prices + i * IL_BLOCK + j), splat(HUGE_PRICE)));
        features_of(r, scratch, u + j, level + j, envelope + j, (vf *)(scratch + d * W));
    }
    RESTORE_SUBNORMALS;
}
