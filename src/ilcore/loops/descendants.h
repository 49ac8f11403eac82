/* The mean of a value function over descendants: step, features, payoff and mixture, fused.
 * A block holds 32 shocks and their negatives, and is used by every parent before the next is
 * drawn, so no more than one block of descendants ever exists. */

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
INLINE void draw_shocks(const il_cluster *cluster, const uint32_t *shifts, int first,
                        float log2_widths, float *z, float *weights) {
    for (int a = 0; a < cluster->n_dims; a++)
        normals(cluster->points + (ptrdiff_t)a * cluster->n_pairs + first, shifts[a],
                cluster->additive, HALF, z + a * HALF);
    for (int j = 0; j < HALF; j += W) {
        vf exponent = splat(log2_widths);
        for (int a = 0; a < cluster->n_dims; a++) {
            const float width = cluster->widths[a];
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

/* The features that follow those of the map. The two means are under each asset's influence on the
 * level, and under its cube. */
static void variance_features(const il_value *value, const float *values, const float *variances,
                              const float *level, const float *envelope, const float *center,
                              float *u) {
    const il_feature_map *r = &value->feature_map;
    const int d = r->n_assets;
    for (int j = 0; j < IL_BLOCK; j += W) {
        vf mass = splat(1e-30f), sum = splat(0.0f), cubed_mass = mass, cubed_sum = sum;
        const vf own_level = load(level + j);
        int f = value->own_variances ? d : 0;
        /* A sum's prices become shares, because their own cubes can leave single precision. */
        vf gross = splat(TINY);
        for (int i = 0; r->kind == IL_SUM && i < d; i++) gross += load(values + i * IL_BLOCK + j);
        const vf per_gross = reciprocal(gross);
        for (int i = 0; i < d; i++) {
            vf x = load(values + i * IL_BLOCK + j), hidden = load(variances + i * IL_BLOCK + j);
            if (value->vols) hidden = vsqrt(value->vols[i] + value->vols[d + i] * hidden);
            if (value->own_variances) store(u + i * IL_BLOCK + j, hidden - center[i]);
            if (r->kind == IL_SUM) x *= per_gross;
            if (r->kind == IL_PRODUCT) x = splat(fabsf(r->rows[i]));
            if (r->kind == IL_RANK) {
                x = vmin(x, own_level) * reciprocal(vmax(x, own_level) + 1e-30f);
                for (int k = 0; k < value->n_squarings; k++) x *= x;
            }
            mass += x;
            sum += x * hidden;
            cubed_mass += x * x * x;
            cubed_sum += x * x * x * hidden;
        }
        const vf mean = sum * reciprocal(mass);
        if (value->n_squarings >= 0) {
            store(u + f * IL_BLOCK + j, mean - center[f]);
            store(u + (f + 1) * IL_BLOCK + j, cubed_sum * reciprocal(cubed_mass) - center[f + 1]);
            f += 2;
        }
        if (value->vols) {
            const vf width = value->hinge.width * mean + 1e-6f;
            const vf hinge = rounded_hinge(&value->hinge, own_level, width, reciprocal(width));
            store(u + f * IL_BLOCK + j, hinge * reciprocal(load(envelope + j)) - center[f]);
        }
    }
}

INLINE float weighted_value(const il_value *value, const float *weights, const float *level,
                            const float *envelope, const float *fit) {
    vf sum = splat(0.0f);
    for (int j = 0; j < IL_BLOCK; j += W) {
        const vf share = vmin(vmax(load(fit + j), splat(value->floor)), splat(value->cap));
        const vf paid = vmax(value->slope * (load(level + j) - value->strike), splat(0.0f));
        sum += load(weights + j) * vmax(load(envelope + j) * share, paid);
    }
    return total(sum);
}

INLINE float *take_rows(float **scratch, ptrdiff_t n_rows) {
    *scratch += n_rows * IL_BLOCK;
    return *scratch - n_rows * IL_BLOCK;
}

/* sums[p] = sum_j w_j value(descendant j of parent p) and mass = sum_j w_j, over one set.
 * `scratch` is il_descend_rows rows, aligned. */
static void descend(const il_value *value, const il_steps *steps, const il_cluster *cluster,
                    const uint32_t *shifts, const float *parents, int n_parents, double *sums,
                    double *mass, float *scratch) {
    const il_feature_map *r = &value->feature_map;
    const il_mixture *m = &value->mixture;
    const int d = r->n_assets, n_dims = cluster->n_dims, has_ridge = value->ridge.side != 0;
    const int n_columns = steps->kind == IL_SQUARE_ROOT ? 2 * d : d;
    float *z = take_rows(&scratch, n_dims), *spare = take_rows(&scratch, n_dims);
    float *moves = take_rows(&scratch, n_dims), *values = take_rows(&scratch, d);
    float *drops = take_rows(&scratch, d), *top = take_rows(&scratch, d);
    float *zeros = take_rows(&scratch, d), *ones = take_rows(&scratch, d);
    float *weights = take_rows(&scratch, 1), *level = take_rows(&scratch, 1);
    float *envelope = take_rows(&scratch, 1), *fit = take_rows(&scratch, 1);
    float *u = take_rows(&scratch, m->n_features), *variances = scratch;
    double log2_widths = 0.0;
    FLUSH_SUBNORMALS;
    for (int a = 0; a < n_dims; a++)
        if (cluster->widths[a] != 1.0f) log2_widths += log2(cluster->widths[a]);
    for (int i = 0; i < d; i++) {
        zeros[i] = 0.0f;
        ones[i] = 1.0f;
        if (has_ridge && steps->kind == IL_LOGNORMAL)
            fill(variances + i * IL_BLOCK, steps->variances[i]);
    }
    *mass = 0.0;
    for (int p = 0; p < n_parents; p++) sums[p] = 0.0;

    for (int first = 0; first < cluster->n_pairs; first += HALF) {
        draw_shocks(cluster, shifts, first, (float)log2_widths, z, weights);
        if (steps->kind == IL_LOGNORMAL) draw_returns(steps, z, moves, drops);
        else draw_steps(steps, n_dims, z, spare, moves);
        vf sum = splat(0.0f);
        for (int j = 0; j < IL_BLOCK; j += W) sum += load(weights + j);
        *mass += total(sum);

        for (int p = 0; p < n_parents; p++) {
            const float *parent = parents + (ptrdiff_t)p * n_columns;
            prices s = {zeros, ones, values};
            if (steps->kind == IL_SQUARE_ROOT)
                move_square_root(steps, parent, moves, values, variances);
            else if (steps->kind == IL_TABULATED)
                move_tabulated(steps, parent, moves, values, has_ridge ? variances : NULL);
            else if (steps->n_drops) pay_drops(d, parent, moves, drops, values);
            else s = (prices){parent, parent, moves};

            features_block(r, &value->hinge, s, m->center, u, level, envelope, (vf *)top);
            if (steps->kind == IL_SQUARE_ROOT)
                variance_features(value, values, variances, level, envelope,
                                  m->center + r->n_features, u + r->n_features * IL_BLOCK);
            if (has_ridge) flatten_ridge(r, &value->ridge, s, variances, level, (vf *)top);
            mixture_block(m, u, IL_BLOCK, fit);
            sums[p] += weighted_value(value, weights, level, envelope, fit);
        }
    }
    RESTORE_SUBNORMALS;
}
