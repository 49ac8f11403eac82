/* Prices to level, envelope and features, U vectors of points at a time. The cost is linear in
 * the number of assets, for a given rank. */

#define TINY 1e-30f

/* Price i is base[i] + slope[i] * rows[i * IL_BLOCK + ...]: a descendant is never stored. */
typedef struct { const float *base, *slope, *rows; } prices;

/* Where the next feature goes, and what is taken off it. */
typedef struct { float *next; const float *center; } sink;

INLINE vf price(prices s, int i, int v) {
    return s.base[i] + s.slope[i] * load(s.rows + i * IL_BLOCK + v * W);
}

INLINE void put(sink *out, const vf x[U]) {
    const float center = *out->center++;
    EACH store(out->next + v * W, x[v] - center);
    out->next += IL_BLOCK;
}

/* Appends an expression in v as a feature. */
#define FEATURE(expression) \
    do { vf feature[U]; EACH feature[v] = (expression); put(out, feature); } while (0)
#define LOG_FEATURE(expression) FEATURE(vlog((expression) + least))

/* The n largest of direction * price, by insertion. A non-zero mask puts each asset's index in the
 * lowest bits, so that the sort carries the index for free. */
INLINE void sort_top(prices s, int d, float direction, uint32_t mask, const int n, vf (*top)[U]) {
    UNROLL for (int j = 0; j < n; j++) { EACH top[j][v] = splat(-3e38f); }
    for (int i = 0; i < d; i++) {
        const float base = direction * s.base[i], slope = direction * s.slope[i];
        vf x[U];
        EACH x[v] = base + slope * load(s.rows + i * IL_BLOCK + v * W);
        if (mask) { EACH x[v] = from_bits((bits(x[v]) & ~mask) | (i & mask)); }
        UNROLL for (int j = 0; j < n; j++) {
            EACH {
                const vf kept = vmax(top[j][v], x[v]);
                x[v] = vmin(top[j][v], x[v]);
                top[j][v] = kept;
            }
        }
    }
}

/* A constant n keeps the list in registers. */
#define SORT_CASE(n) \
    case n: { vf t[n][U]; sort_top(s, d, direction, mask, n, t); memcpy(top, t, sizeof t); break; }

static void sort_prices(prices s, int d, float direction, uint32_t mask, int n, vf (*top)[U]) {
    switch (n) {
    SORT_CASE(1) SORT_CASE(2) SORT_CASE(3) SORT_CASE(4) SORT_CASE(5) SORT_CASE(6)
    default: sort_top(s, d, direction, mask, n, top);
    }
}

/* What stands for the ratio of two prices where there are no logs. */
INLINE vf exp_difference(vf difference) {
    return vexp2(vmax(vmin(1.442695f * difference, splat(100.0f)), splat(-120.0f)));
}

/* x becomes (x / leader)^(direction * 2^n_squarings), at most 1. With logs, `lead` is inverted for
 * a max. */
INLINE void closeness(const il_feature_map *r, vf x[U], const vf lead[U]) {
    if (r->logs) {
        if (r->direction < 0) { EACH x[v] = reciprocal(x[v] + TINY); }
        EACH x[v] *= lead[v];
    } else {
        /* An index in a price's lowest bits can put it just beyond the leader. */
        EACH x[v] = exp_difference(vmin(r->direction * (x[v] - lead[v]), splat(0.0f)));
    }
    for (int j = 0; j < r->n_squarings; j++) { EACH x[v] *= x[v]; }
}

/* For each power q: log sum_i x_i^q, then the mean of each of n rows under weights x_i^q. */
INLINE void power_sums(const il_feature_map *r, prices s, const vf lead[U], const int n,
                       sink *out) {
    const int d = r->n_assets;
    vf sums[IL_POWERS][3][U], x[U];
    UNROLL for (int q = 0; q < IL_POWERS; q++) {
        UNROLL for (int a = 0; a <= n; a++) { EACH sums[q][a][v] = splat(a ? 0.0f : TINY); }
    }
    for (int i = 0; i < d; i++) {
        EACH x[v] = price(s, i, v);
        closeness(r, x, lead);
        UNROLL for (int q = 0; q < IL_POWERS; q++) {
            EACH sums[q][0][v] += x[v];
            UNROLL for (int a = 0; a < n; a++) {
                EACH sums[q][a + 1][v] += r->rows[a * d + i] * x[v];
            }
            EACH x[v] *= x[v];
        }
    }
    UNROLL for (int q = 0; q < IL_POWERS; q++) {
        FEATURE(vlog(sums[q][0][v]));
        UNROLL for (int a = 1; a <= n; a++) FEATURE(sums[q][a][v] * reciprocal(sums[q][0][v]));
    }
}

/* For each power q, with sigma = x^q / (1 + x^q) and bump = sigma (1 - sigma): the sums of sigma
 * and of bump, of both times the first of n rows, and of bump times the second. */
INLINE void soft_ranks(const il_feature_map *r, prices s, const vf level[U], const int n,
                       sink *out) {
    const int d = r->n_assets, n_sums = IL_SOFT_SUMS(n);
    vf sums[IL_POWERS][IL_SOFT_SUMS(2)][U], inverse[U], x[U];
    EACH inverse[v] = reciprocal(level[v] + TINY);
    UNROLL for (int q = 0; q < IL_POWERS; q++) {
        UNROLL for (int a = 0; a < n_sums; a++) { EACH sums[q][a][v] = splat(0.0f); }
    }
    for (int i = 0; i < d; i++) {
        const float first = n > 0 ? r->rows[i] : 0.0f, second = n > 1 ? r->rows[d + i] : 0.0f;
        if (r->logs) { EACH x[v] = price(s, i, v) * inverse[v]; }
        else { EACH x[v] = exp_difference(price(s, i, v) - level[v]); }
        for (int j = 0; j < r->n_squarings; j++) { EACH x[v] *= x[v]; }
        EACH x[v] = vmin(x[v], splat(1e9f)); /* sigma is 1 by then, and x^4 still finite */
        UNROLL for (int q = 0; q < IL_POWERS; q++) {
            EACH {
                const vf rest = reciprocal(1.0f + x[v]), sigma = x[v] * rest, bump = sigma * rest;
                sums[q][0][v] += sigma;
                sums[q][1][v] += bump;
                if (n > 0) sums[q][2][v] += first * sigma;
                if (n > 0) sums[q][3][v] += first * bump;
                if (n > 1) sums[q][4][v] += second * bump;
                x[v] *= x[v];
            }
        }
    }
    UNROLL for (int q = 0; q < IL_POWERS; q++) {
        UNROLL for (int a = 0; a < n_sums; a++) put(out, sums[q][a]);
    }
}

/* sum_{a<b} pi_a pi_b pairs[a, b] over the leaders, with pi proportional to x, and to x^2. If
 * `is_all`, every asset is a leader, so they are taken in their own order and need no look-up. */
INLINE void pair_sums(const il_feature_map *r, prices s, vf (*top)[U], const vf lead[U],
                      const int is_all, sink *out) {
    const uint32_t mask = (uint32_t)r->index_mask;
    const int d = r->n_assets;
    vf x[8][U], mass[U], mass2[U], sum[U], sum2[U];
    EACH mass[v] = mass2[v] = sum[v] = sum2[v] = splat(0.0f);
    for (int a = 0; a < r->n_paired; a++) {
        EACH x[a][v] = is_all ? price(s, a, v) : r->direction * top[a][v];
        closeness(r, x[a], lead);
        EACH mass[v] += x[a][v];
        EACH mass2[v] += x[a][v] * x[a][v];
        for (int b = 0; b < a; b++) {
            EACH {
                const vf both = x[a][v] * x[b][v];
                vf term = both;
                if (is_all) {
                    term *= r->pairs[a * d + b];
                } else {
                    const vi row = (bits(top[a][v]) & mask) * (uint32_t)d;
                    term *= pick(r->pairs, d * d, row + (bits(top[b][v]) & mask));
                }
                sum[v] += term;
                sum2[v] += term * both;
            }
        }
    }
    FEATURE(sum[v] * reciprocal(mass[v] * mass[v] + TINY));
    FEATURE(sum2[v] * reciprocal(mass2[v] * mass2[v] + TINY));
}

INLINE void rank_features(const il_feature_map *r, prices s, sink *out, vf level[U], vf (*top)[U]) {
    const float direction = r->direction, least = r->least;
    vf exact[1][U];
    sort_prices(s, r->n_assets, direction, (uint32_t)r->index_mask, r->n_tracked, top);
    if (r->index_mask) /* the indices cost digits that the payoff needs; the rank is then 0 */
        sort_top(s, r->n_assets, direction, 0, 1, exact);
    else
        memcpy(exact, top[r->rank], sizeof exact);
    EACH level[v] = direction * exact[0][v];
    for (int j = r->first_sorted; j < r->first_sorted + r->n_sorted; j++) {
        const vf *entry = j == r->rank ? exact[0] : top[j];
        if (r->logs) LOG_FEATURE(direction * entry[v]);
        else FEATURE(direction * entry[v]);
    }
    if (r->n_squarings < 0) return;
    if (r->rank > 0) {
        if (r->n_rows == 0) soft_ranks(r, s, level, 0, out);
        else if (r->n_rows == 1) soft_ranks(r, s, level, 1, out);
        else soft_ranks(r, s, level, 2, out);
        return;
    }
    vf lead[U];
    EACH lead[v] = r->logs && direction > 0 ? reciprocal(level[v] + TINY) : level[v] + TINY;
    if (r->n_rows == 0) power_sums(r, s, lead, 0, out);
    else if (r->n_rows == 1) power_sums(r, s, lead, 1, out);
    else power_sums(r, s, lead, 2, out);
    if (r->index_mask) pair_sums(r, s, top, lead, 0, out);
    else if (r->n_paired) pair_sums(r, s, top, lead, 1, out);
}

INLINE void dot(const float *row, prices s, int d, vf sum[U]) {
    EACH sum[v] = splat(0.0f);
    for (int i = 0; i < d; i++) { EACH sum[v] += row[i] * price(s, i, v); }
}

/* Rows: the level's signs; the weights of a sum of squares; then further linear forms. */
INLINE void sum_features(const il_feature_map *r, prices s, sink *out, vf level[U], vf gross[U],
                         vf width[U]) {
    const int d = r->n_assets, is_spread = r->direction < 0;
    const float least = r->least;
    vf inverse[U], sum[U];
    dot(r->rows, s, d, level);
    if (!r->logs) {
        EACH gross[v] = level[v];
        put(out, level);
        return;
    }
    EACH gross[v] = is_spread ? splat(0.0f) : level[v];
    for (int i = 0; is_spread && i < d; i++) { EACH gross[v] += price(s, i, v); }
    LOG_FEATURE(gross[v]);
    EACH inverse[v] = reciprocal(gross[v] + TINY);
    if (is_spread) FEATURE(level[v] * inverse[v]);
    if (r->n_rows > 1) {
        EACH sum[v] = splat(0.0f);
        for (int i = 0; i < d; i++) {
            EACH {
                const vf share = price(s, i, v) * inverse[v];
                sum[v] += r->rows[d + i] * share * share;
            }
        }
        EACH sum[v] = vsqrt(sum[v]);
        put(out, sum);
        if (r->widening > 0.0f) { EACH width[v] *= r->widening * sum[v] * gross[v] + 1e-3f; }
    }
    for (int a = 2; a < r->n_rows; a++) {
        dot(r->rows + (ptrdiff_t)a * d, s, d, sum);
        FEATURE(sum[v] * inverse[v]);
    }
}

INLINE void product_level(const float *powers, int d, prices s, vf level[U]) {
    vf sum[U];
    EACH sum[v] = splat(0.0f);
    for (int i = 0; i < d; i++) {
        EACH {
            const vf x = price(s, i, v);
            /* A small power of TINY is far from 0, so a price of 0 needs a far lower log. */
            sum[v] += powers[i] * (vlog(x + TINY) + vmin(x * 1e36f - 1e6f, splat(0.0f)));
        }
    }
    EACH level[v] = vexp_less(sum[v], 0.0f);
}

INLINE void product_features(const il_feature_map *r, prices s, sink *out, vf level[U]) {
    const float least = r->least;
    product_level(r->rows, r->n_assets, s, level);
    LOG_FEATURE(level[v]);
}

/* One block's levels alone. `weights` are a sum's signs, or a product's powers. */
static void levels_block(int kind, int rank, float direction, const float *weights, int d, prices s,
                         float *levels, vf (*top)[U]) {
    for (int j = 0; j < IL_BLOCK; j += U * W, s.rows += U * W) {
        vf level[U];
        if (kind == IL_RANK) {
            sort_prices(s, d, direction, 0, rank + 1, top);
            EACH level[v] = direction * top[rank][v];
        }
        else if (kind == IL_SUM) dot(weights, s, d, level);
        else product_level(weights, d, s, level);
        EACH store(levels + j + v * W, level[v]);
    }
}

/* Bachelier's call price, near enough: Gaussians build the rest well, but a hinge badly. */
INLINE vf rounded_hinge(const il_hinge *h, vf level, vf width, vf inverse_width) {
    const vf x = h->sign * (level - h->kink);
    const vf a = vmin(vmax(x, -x) * inverse_width, splat(1e3f));
    return vmax(x, splat(0.0f)) + 0.4f * width * vexp2(a * (-1.80337f - 0.43281f * a));
}

/* One block. Feature f, less center[f], goes to u + f * IL_BLOCK; `top` holds U * n_tracked. */
static void features_block(const il_feature_map *r, const il_hinge *h, prices s,
                           const float *center, float *u, float *levels, float *envelopes,
                           vf *top) {
    const float least = r->least;
    for (int j = 0; j < IL_BLOCK; j += U * W, s.rows += U * W) {
        sink here = {u + j, center}, *out = &here;
        vf level[U], gross[U], width[U];
        EACH width[v] = splat(h->width);
        for (int i = 0; i < r->n_own; i++) {
            if (r->logs) LOG_FEATURE(price(s, i, v));
            else FEATURE(price(s, i, v));
        }
        if (r->kind == IL_SUM) {
            sum_features(r, s, out, level, gross, width);
        } else {
            if (r->kind == IL_RANK) rank_features(r, s, out, level, (vf (*)[U])top);
            else product_features(r, s, out, level);
            EACH gross[v] = level[v];
        }
        EACH gross[v] = r->envelope_base + r->envelope_slope * gross[v];
        EACH store(levels + j + v * W, level[v]);
        EACH store(envelopes + j + v * W, gross[v]);
        if (!r->hinged) continue;
        vf inverse[U];
        EACH inverse[v] = r->widening > 0.0f ? reciprocal(width[v]) : splat(1.0f / h->width);
        FEATURE(rounded_hinge(h, level[v], width[v], inverse[v]) * reciprocal(gross[v]));
    }
}

/* The means of one run of d hidden columns, under each asset's influence on the level and under
 * its cube. The prices, the level and the run start at the same lane. */
INLINE void influenced_means(const il_features *f, prices s, const float *level, const float *run,
                             vf mean[U], vf cubed_mean[U]) {
    const il_feature_map *r = &f->map;
    vf mass[U], cubed_mass[U], per_gross[U], x[U];
    EACH mass[v] = cubed_mass[v] = per_gross[v] = splat(TINY);
    EACH mean[v] = cubed_mean[v] = splat(0.0f);
    /* A sum's prices become shares, because their own cubes can leave single precision. */
    for (int i = 0; r->kind == IL_SUM && i < r->n_assets; i++) {
        EACH per_gross[v] += price(s, i, v);
    }
    EACH per_gross[v] = reciprocal(per_gross[v]);
    for (int i = 0; i < r->n_assets; i++) {
        EACH x[v] = price(s, i, v);
        if (r->kind == IL_SUM) { EACH x[v] *= per_gross[v]; }
        if (r->kind == IL_PRODUCT) { EACH x[v] = splat(fabsf(r->rows[i])); }
        if (r->kind == IL_RANK) {
            EACH {
                const vf own_level = load(level + v * W);
                x[v] = vmin(x[v], own_level) * reciprocal(vmax(x[v], own_level) + TINY);
            }
            for (int k = 0; k < f->n_squarings; k++) { EACH x[v] *= x[v]; }
        }
        EACH {
            const vf hidden = load(run + i * IL_BLOCK + v * W), cube = x[v] * x[v] * x[v];
            mass[v] += x[v];
            mean[v] += x[v] * hidden;
            cubed_mass[v] += cube;
            cubed_mean[v] += cube * hidden;
        }
    }
    EACH mean[v] *= reciprocal(mass[v]);
    EACH cubed_mean[v] *= reciprocal(cubed_mass[v]);
}

/* The features that follow those of the map, from the `hidden` columns. `spare` is d rows. */
static void hidden_features(const il_features *f, prices s, const float *hidden, const float *level,
                            const float *envelope, const float *center, float *u, float *spare) {
    const int d = f->map.n_assets, n_runs = f->n_squarings < 0 ? 0 : f->n_hidden / d;
    for (int i = 0; f->vols && i < d; i++) {
        for (int j = i * IL_BLOCK; j < (i + 1) * IL_BLOCK; j += W)
            store(spare + j, vsqrt(f->vols[i] + f->vols[d + i] * load(hidden + j)));
    }
    if (f->vols) hidden = spare;
    for (int j = 0; j < IL_BLOCK; j += U * W, s.rows += U * W) {
        sink here = {u + j, center}, *out = &here;
        vf mean[U], cubed_mean[U], x[U];
        for (int i = 0; f->own_hidden && i < f->n_hidden; i++)
            FEATURE(load(hidden + i * IL_BLOCK + j + v * W));
        sink cubed = {here.next + n_runs * IL_BLOCK, here.center + n_runs};
        EACH mean[v] = load(hidden + j + v * W);
        for (int k = 0; k < n_runs; k++) {
            influenced_means(f, s, level + j, hidden + k * d * IL_BLOCK + j, mean, cubed_mean);
            put(out, mean);
            put(&cubed, cubed_mean);
        }
        if (!f->vols) continue;
        EACH mean[v] = f->hinge.width * mean[v] + 1e-6f;
        EACH x[v] = rounded_hinge(&f->hinge, load(level + j + v * W), mean[v], reciprocal(mean[v]));
        EACH x[v] *= reciprocal(load(envelope + j + v * W));
        put(&cubed, x);
    }
}
