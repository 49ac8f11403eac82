/* The mean of a value function over descendants: step, features, payoff and mixture, fused.
 * A block holds 32 shocks and their negatives, and is used by every parent before the next is
 * drawn, so no more than one block of descendants ever exists. */

/* The features that follow those of the map. The two means are under each asset's influence on the
 * level, and under its cube. */
static void variance_features(const il_value *value, const float *values, const float *variances,
                              const float *level, const float *envelope, const float *center,
                              float *u) {
    const il_feature_map *r = &value->feature_map;
    const int d = r->n_assets;
    for (int j = 0; j < IL_BLOCK; j += U * W) {
        vf mass[U], sum[U], cubed_mass[U], cubed_sum[U], per_gross[U], x[U], hidden[U];
        EACH mass[v] = cubed_mass[v] = per_gross[v] = splat(TINY);
        EACH sum[v] = cubed_sum[v] = splat(0.0f);
        /* A sum's prices become shares, because their own cubes can leave single precision. */
        for (int i = 0; r->kind == IL_SUM && i < d; i++) {
            EACH per_gross[v] += load(values + i * IL_BLOCK + j + v * W);
        }
        EACH per_gross[v] = reciprocal(per_gross[v]);
        for (int i = 0; i < d; i++) {
            const int at = i * IL_BLOCK + j;
            EACH hidden[v] = load(variances + at + v * W);
            if (value->vols) {
                EACH hidden[v] = vsqrt(value->vols[i] + value->vols[d + i] * hidden[v]);
            }
            if (value->own_variances) { EACH store(u + at + v * W, hidden[v] - center[i]); }
            EACH x[v] = load(values + at + v * W);
            if (r->kind == IL_SUM) { EACH x[v] *= per_gross[v]; }
            if (r->kind == IL_PRODUCT) { EACH x[v] = splat(fabsf(r->rows[i])); }
            if (r->kind == IL_RANK) {
                EACH {
                    const vf own_level = load(level + j + v * W);
                    x[v] = vmin(x[v], own_level) * reciprocal(vmax(x[v], own_level) + TINY);
                }
                for (int k = 0; k < value->n_squarings; k++) { EACH x[v] *= x[v]; }
            }
            EACH {
                const vf cube = x[v] * x[v] * x[v];
                mass[v] += x[v];
                sum[v] += x[v] * hidden[v];
                cubed_mass[v] += cube;
                cubed_sum[v] += cube * hidden[v];
            }
        }
        const int n_own = value->own_variances ? d : 0;
        sink here = {u + n_own * IL_BLOCK + j, center + n_own}, *out = &here;
        vf mean[U], width[U];
        EACH mean[v] = sum[v] * reciprocal(mass[v]);
        if (value->n_squarings >= 0) {
            put(out, mean);
            FEATURE(cubed_sum[v] * reciprocal(cubed_mass[v]));
        }
        if (!value->vols) continue;
        EACH width[v] = value->hinge.width * mean[v] + 1e-6f;
        EACH x[v] = load(level + j + v * W);
        EACH x[v] = rounded_hinge(&value->hinge, x[v], width[v], reciprocal(width[v]));
        FEATURE(x[v] * reciprocal(load(envelope + j + v * W)));
    }
}

INLINE float *take_rows(float **scratch, ptrdiff_t n_rows) {
    *scratch += n_rows * IL_BLOCK;
    return *scratch - n_rows * IL_BLOCK;
}

/* Takes a parent through every step, into the rows of `s`, and observes all but the last. */
static void walk(const il_feature_map *r, const il_steps *steps, const il_rules *rules,
                 const float *parent, const float *moves, prices s, float *variances, float *level,
                 float *top, block_state *b) {
    const int d = steps->n_assets, n_shocks = steps->kind == IL_SQUARE_ROOT ? 2 * d : d;
    float *values = (float *)s.rows;
    for (int i = 0; i < d; i++) fill(values + i * IL_BLOCK, parent[i]);
    for (int i = d; i < n_shocks; i++) fill(variances + (i - d) * IL_BLOCK, parent[i]);
    for (int k = 0; k < steps->n_steps; k++, moves += n_shocks * IL_BLOCK) {
        take_step(steps, k, moves, values, variances);
        if (k < steps->n_steps - 1 && rules->observations && rules->observations[k] >= 0) {
            levels_block(r, s, level, (vf (*)[U])top);
            observe(rules, rules->observations[k], level, b);
        }
    }
}

/* Over one set: mass = sum_j w_j, and in `sums`, for each parent, status to start in and number of
 * rights, sum_j w_j value(descendant j). `scratch` is il_descend_rows rows, aligned. */
static void descend(const il_value *value, const il_steps *steps, const il_rules *rules,
                    const il_cluster *cluster, const uint32_t *shifts, const il_parents *parents,
                    double *sums, double *mass, float *scratch) {
    const il_feature_map *r = &value->feature_map;
    const int d = r->n_assets, n_dims = cluster->n_dims, has_ridge = value->ridge.side != 0;
    const int n_columns = steps->kind == IL_SQUARE_ROOT ? 2 * d : d;
    const int last = rules->observations ? rules->observations[steps->n_steps - 1] : -1;
    float *z = take_rows(&scratch, n_dims), *spare = take_rows(&scratch, n_dims);
    float *moves = take_rows(&scratch, n_dims), *values = take_rows(&scratch, d);
    float *drops = take_rows(&scratch, d), *top = take_rows(&scratch, d);
    float *zeros = take_rows(&scratch, d), *ones = take_rows(&scratch, d);
    float *weights = take_rows(&scratch, 1), *level = take_rows(&scratch, 1);
    float *envelope = take_rows(&scratch, 1), *payoff = take_rows(&scratch, 1);
    float *u = take_rows(&scratch, value->n_features);
    float *mirrors = take_rows(&scratch, il_sphere_rows(&cluster->sphere));
    block_state b = {.features = u, .envelope = envelope, .payoff = payoff};
    b.events = take_rows(&scratch, steps->n_steps);
    b.zones = take_rows(&scratch, steps->n_steps);
    b.is_ready = take_rows(&scratch, value->n_anchors);
    b.fits = take_rows(&scratch, (ptrdiff_t)value->n_anchors * value->n_fitted);
    b.statuses = take_rows(&scratch, 1);
    b.shares = take_rows(&scratch, 1);
    b.before = take_rows(&scratch, 1);
    float *variances = scratch;
    const il_steps *tabulated = steps->kind == IL_TABULATED ? steps : NULL;
    double log2_widths = 0.0;
    FLUSH_SUBNORMALS;
    if (cluster->sphere.n_dims) draw_mirrors(&cluster->sphere, shifts, mirrors);
    for (int a = cluster->sphere.n_dims; a < n_dims; a++)
        if (cluster->widths[a] != 1.0f) log2_widths += log2(cluster->widths[a]);
    for (int i = 0; i < d; i++) {
        zeros[i] = 0.0f;
        ones[i] = 1.0f;
        if (has_ridge && steps->variances) fill(variances + i * IL_BLOCK, steps->variances[i]);
    }

    for (int first = 0; first < cluster->n_pairs; first += HALF) {
        draw_shocks(cluster, shifts, mirrors, first, (float)log2_widths, z, weights);
        if (steps->kind == IL_LOGNORMAL) draw_returns(steps, z, moves, drops);
        else draw_steps(steps, n_dims, z, spare, moves);
        vf sum = splat(0.0f);
        for (int j = 0; j < IL_BLOCK; j += W) sum += load(weights + j);
        *mass += total(sum);

        for (int p = 0; p < parents->n_parents; p++) {
            const float *parent = parents->states + (ptrdiff_t)p * n_columns;
            prices s = {zeros, ones, values};
            b.n_events = 0;
            if (steps->kind == IL_NORMAL && steps->n_steps == 1) s = (prices){parent, ones, moves};
            else if (steps->kind != IL_LOGNORMAL)
                walk(r, steps, rules, parent, moves, s, variances, level, top, &b);
            else if (steps->n_drops) pay_drops(d, parent, moves, drops, values);
            else s = (prices){parent, parent, moves};

            features_block(r, &value->hinge, s, value->center, u, level, envelope, (vf *)top);
            if (steps->kind == IL_SQUARE_ROOT)
                variance_features(value, values, variances, level, envelope,
                                  value->center + r->n_features, u + r->n_features * IL_BLOCK);
            if (last >= 0) observe(rules, last, level, &b);
            if (has_ridge)
                flatten_ridge(r, &value->ridge, s, variances, tabulated, level, (vf *)top);
            for (int j = 0; j < IL_BLOCK; j += W) {
                const vf gain = value->slope * (load(level + j) - value->strike);
                store(payoff + j, vmax(gain, splat(0.0f)));
            }

            for (int a = 0; a < value->n_anchors; a++) b.is_ready[a] = 0.0f;
            const ptrdiff_t own = (ptrdiff_t)p * parents->n_starts;
            for (ptrdiff_t k = own; k < own + parents->n_starts; k++)
                add_outcomes(value, rules, (int)parents->starts[k], weights, &b,
                             sums + k * value->n_rights);
        }
    }
    RESTORE_SUBNORMALS;
}
