/* The mean of a value function over descendants: step, features, payoff and mixture, fused.
 * A block holds 32 shocks and their negatives, and is used by every parent before the next is
 * drawn, so no more than one block of descendants ever exists. */

#define HALF (IL_BLOCK / 2)

/* Normal quantiles of n fractions, shifted modulo 1 or else bit by bit; n is a multiple of HALF. */
static void normals(const uint32_t *points, uint32_t shift, int additive, int n, float *out) {
    const uint32_t added = additive ? shift : 0, flipped = additive ? 0 : shift;
    for (int j = 0; j < n; j += 2 * W) {
        const vf x = vquantile((load_bits(points + j) + added) ^ flipped);
        const vf y = vquantile((load_bits(points + j + W) + added) ^ flipped);
        store(out + j, x);
        store(out + j + W, y);
    }
}

/* Shocks z = width * normal, and their weights prod width * exp((normal^2 - z^2) / 2). */
INLINE void draw_shocks(const il_step *step, const uint32_t *shifts, int first, float log2_widths,
                        float *z, float *weights) {
    for (int a = 0; a < step->n_shocks; a++)
        normals(step->points + (ptrdiff_t)a * step->n_pairs + first, shifts[a], step->additive,
                HALF, z + a * HALF);
    for (int j = 0; j < HALF; j += W) {
        vf exponent = splat(log2_widths);
        for (int a = 0; a < step->n_shocks; a++) {
            const float width = step->widths[a];
            if (width == 1.0f) continue;
            const vf x = load(z + a * HALF + j);
            store(z + a * HALF + j, width * x);
            exponent += (0.7213475204f * (1.0f - width * width)) * x * x;
        }
        const vf weight = vexp2(exponent);
        store(weights + j, weight);
        store(weights + HALF + j, weight);
    }
}

/* Simple returns of asset i for lanes j.. and for their mirror images. */
INLINE void put_returns(const il_step *step, int i, int j, vf move, float *returns) {
    const vf up = vexpm1(step->mean[i] + move), down = vexpm1(step->mean[i] - move);
    store(returns + i * IL_BLOCK + j, up);
    store(returns + i * IL_BLOCK + HALF + j, down);
}

INLINE void mix_shocks(const il_step *step, int i, const int n, const float *z, float *returns) {
    const int n_shocks = step->n_shocks;
    const float *rows = step->loadings + (ptrdiff_t)i * n_shocks;
    for (int j = 0; j < HALF; j += 2 * W) {
        vf low[4], high[4];
        UNROLL for (int b = 0; b < n; b++) low[b] = high[b] = splat(0.0f);
        for (int a = 0; a < n_shocks; a++) {
            const vf x = load(z + a * HALF + j), y = load(z + a * HALF + j + W);
            UNROLL for (int b = 0; b < n; b++) {
                low[b] += rows[b * n_shocks + a] * x;
                high[b] += rows[b * n_shocks + a] * y;
            }
        }
        UNROLL for (int b = 0; b < n; b++) {
            put_returns(step, i + b, j, low[b], returns);
            put_returns(step, i + b, j + W, high[b], returns);
        }
    }
}

INLINE void draw_returns(const il_step *step, int d, const float *z, float *returns) {
    int i = 0;
    if (step->dense) {
        for (; i + 4 <= d; i += 4) mix_shocks(step, i, 4, z, returns);
        for (; i < d; i++) mix_shocks(step, i, 1, z, returns);
        return;
    }
    for (; i < d; i++)
        for (int j = 0; j < HALF; j += W)
            put_returns(step, i, j, step->loadings[i] * load(z + i * HALF + j), returns);
}

/* sums[p] = sum_j w_j value(parent_p * (1 + return_j)) and mass = sum_j w_j, over one set.
 * `scratch`: (2 * n_assets + n_shocks + n_features + 4) * IL_BLOCK floats, aligned. */
static void descend(const il_value *value, const il_step *step, const uint32_t *shifts,
                    const float *parents, int n_parents, double *sums, double *mass,
                    float *scratch) {
    const il_mixture *m = &value->mixture;
    const int d = value->feature_map.n_assets;
    float *returns = scratch, *top = returns + d * IL_BLOCK, *z = top + d * IL_BLOCK;
    float *weights = z + step->n_shocks * IL_BLOCK, *level = weights + IL_BLOCK;
    float *envelope = level + IL_BLOCK, *fit = envelope + IL_BLOCK, *u = fit + IL_BLOCK;
    double log2_widths = 0.0;
    FLUSH_SUBNORMALS;
    for (int a = 0; a < step->n_shocks; a++)
        if (step->widths[a] != 1.0f) log2_widths += log2(step->widths[a]);
    *mass = 0.0;
    for (int p = 0; p < n_parents; p++) sums[p] = 0.0;
    for (int first = 0; first < step->n_pairs; first += HALF) {
        draw_shocks(step, shifts, first, (float)log2_widths, z, weights);
        draw_returns(step, d, z, returns);
        vf sum = splat(0.0f);
        for (int j = 0; j < IL_BLOCK; j += W) sum += load(weights + j);
        *mass += total(sum);
        for (int p = 0; p < n_parents; p++) {
            const float *parent = parents + (ptrdiff_t)p * d;
            features_block(&value->feature_map, &value->hinge, (prices){parent, parent, returns},
                           m->center, u, level, envelope, (vf *)top);
            mixture_block(m, u, IL_BLOCK, fit);
            sum = splat(0.0f);
            for (int j = 0; j < IL_BLOCK; j += W) {
                const vf share = vmin(vmax(load(fit + j), splat(value->floor)), splat(value->cap));
                const vf paid = vmax(value->slope * (load(level + j) - value->strike), splat(0.0f));
                sum += load(weights + j) * vmax(load(envelope + j) * share, paid);
            }
            sums[p] += total(sum);
        }
    }
    RESTORE_SUBNORMALS;
}
