/* Weighted least squares for a mixture: the design matrix of one panel, and its Gram matrix. */

/* One row for each linear coefficient or, if `full`, for each parameter in its stored order;
 * then the residual. With z_r = A_r . u + b_r and phi = exp(-|z|^2 / 2), a term's derivatives
 * are phi for its weight w, and -w phi z_r (u, 1) for row r. */
static void design(const il_mixture *m, const il_sample *sample, ptrdiff_t start, int n, int full,
                   float *rows) {
    const int n_features = m->n_features, width = n_features + 1;
    const ptrdiff_t stride = sample->n_points;
    FLUSH_SUBNORMALS;
    for (int j = 0; j < n; j += U * W) {
        const float *u = sample->features + start + j, *p = m->params;
        float *row = rows + j;
        vf scale[U], sum[U], z[U], phi[U];
        EACH scale[v] = load(sample->scales + start + j + v * W);
        project(p, n_features, u, stride, sum);
        p += width;
        for (int f = 0; f < width; f++, row += IL_ROW) {
            EACH {
                const vf x = f < n_features ? scale[v] * load(u + f * stride + v * W) : scale[v];
                store(row + v * W, x);
            }
        }
        for (int k = 0; k < m->n_terms; k++, p++, row += IL_ROW) {
            EACH phi[v] = splat(0.0f);
            for (int r = 0; r < m->rank; r++, p += width) {
                project(p, n_features, u, stride, z);
                EACH {
                    phi[v] -= z[v] * z[v];
                    if (full) store(row + (r * width + n_features) * IL_ROW + v * W, z[v]);
                }
            }
            EACH {
                phi[v] = vexp2(phi[v]);
                sum[v] += *p * phi[v];
                phi[v] *= scale[v];
            }
            for (int r = 0; full && r < m->rank; r++, row += width * IL_ROW) {
                float *last = row + n_features * IL_ROW;
                EACH {
                    z[v] = (-*p / (float)IL_SLOPE_SCALE) * phi[v] * load(last + v * W);
                    store(last + v * W, z[v]);
                }
                for (int f = 0; f < n_features; f++) {
                    EACH
                        store(row + f * IL_ROW + v * W, z[v] * load(u + f * stride + v * W));
                }
            }
            EACH store(row + v * W, phi[v]);
        }
        EACH
            store(row + v * W, scale[v] * (load(sample->targets + start + j + v * W) - sum[v]));
    }
    RESTORE_SUBNORMALS;
}

/* Adds x to one row of sums, and returns the next. */
INLINE float *add_vectors(float *sum, const vf x[U]) {
    vf all = load(sum);
    EACH all += x[v];
    store(sum, all);
    return sum + W;
}

/* Adds x (u, 1) to n + 1 rows of sums, and returns the next. */
INLINE float *add_slopes(float *sum, const vf x[U], int n, const float *u, ptrdiff_t stride) {
    for (int f = 0; f < n; f++, sum += W) {
        vf all = load(sum);
        EACH all += x[v] * load(u + f * stride + v * W);
        store(sum, all);
    }
    return add_vectors(sum, x);
}

/* The last row of the full Gram matrix: each design row times the residual, and last the residual
 * times itself. No design row is stored, so this costs about two evaluations. `scratch` is
 * il_gradient_floats long. */
static void gradient(const il_mixture *m, const il_sample *sample, ptrdiff_t start, ptrdiff_t end,
                     float *scratch, float *out) {
    const int n_features = m->n_features, width = n_features + 1;
    const ptrdiff_t stride = sample->n_points, n_sums = il_n_params(m) + 1;
    float *sums = scratch, *kept = scratch + n_sums * W;
    memset(sums, 0, n_sums * W * sizeof(float));
    FLUSH_SUBNORMALS;
    for (ptrdiff_t j = start; j < end; j += U * W) {
        const float *u = sample->features + j, *p = m->params;
        float *row = kept;
        vf fit[U], z[U], phi[U], miss[U], weighted[U];
        project(p, n_features, u, stride, fit);
        p += width;
        for (int k = 0; k < m->n_terms; k++, p++, row += U * W) {
            EACH phi[v] = splat(0.0f);
            for (int r = 0; r < m->rank; r++, p += width, row += U * W) {
                project(p, n_features, u, stride, z);
                EACH phi[v] -= z[v] * z[v];
                EACH store(row + v * W, z[v]);
            }
            EACH phi[v] = vexp2(phi[v]);
            EACH fit[v] += *p * phi[v];
            EACH store(row + v * W, phi[v]);
        }
        EACH {
            const vf scale = load(sample->scales + j + v * W);
            miss[v] = load(sample->targets + j + v * W) - fit[v];
            weighted[v] = scale * scale * miss[v];
        }

        float *sum = add_slopes(sums, weighted, n_features, u, stride);
        p = m->params + width;
        row = kept;
        for (int k = 0; k < m->n_terms; k++, p++, row += U * W) {
            p += m->rank * width;
            EACH phi[v] = weighted[v] * load(row + (m->rank * U + v) * W);
            for (int r = 0; r < m->rank; r++, row += U * W) {
                EACH z[v] = (-*p / (float)IL_SLOPE_SCALE) * phi[v] * load(row + v * W);
                sum = add_slopes(sum, z, n_features, u, stride);
            }
            sum = add_vectors(sum, phi);
        }
        EACH miss[v] *= weighted[v];
        add_vectors(sum, miss);
    }
    for (ptrdiff_t a = 0; a < n_sums; a++) out[a] = total(load(sums + a * W));
    RESTORE_SUBNORMALS;
}

/* Columns of a tile: as many accumulators as the registers hold. */
#define TILE (W == 16 ? 4 : 2)

/* out[a][b..b+3] += the sums of four vectors */
INLINE void add_totals(float *out, const vf *x) {
#if W == 16
    const vf low = _mm512_unpacklo_ps(x[0], x[1]) + _mm512_unpackhi_ps(x[0], x[1]);
    const vf high = _mm512_unpacklo_ps(x[2], x[3]) + _mm512_unpackhi_ps(x[2], x[3]);
    const vf all = _mm512_shuffle_ps(low, high, 0x44) + _mm512_shuffle_ps(low, high, 0xee);
    const __m256 half = _mm512_castps512_ps256(all) + _mm512_extractf32x8_ps(all, 1);
    const __m128 sums = _mm256_castps256_ps128(half) + _mm256_extractf128_ps(half, 1);
    _mm_storeu_ps(out, _mm_loadu_ps(out) + sums);
#else
    UNROLL for (int c = 0; c < TILE; c++) out[c] += total(x[c]);
#endif
}

/* Add rows . rows' to the lower triangle of `out`; n_rows is a multiple of 4. */
static void gram(const float *rows, int n_rows, int n, float *out) {
    FLUSH_SUBNORMALS;
    for (int a = 0; a < n_rows; a += 4) {
        for (int b = 0; b < a + 4; b += TILE) {
            const float *left = rows + (ptrdiff_t)a * IL_ROW, *right = rows + (ptrdiff_t)b * IL_ROW;
            vf sums[4][TILE], y[TILE];
            UNROLL for (int r = 0; r < 4; r++) {
                UNROLL for (int c = 0; c < TILE; c++) sums[r][c] = splat(0.0f);
            }
            for (int j = 0; j < n; j += W) {
                UNROLL for (int c = 0; c < TILE; c++) y[c] = load(right + c * IL_ROW + j);
                UNROLL for (int r = 0; r < 4; r++) {
                    const vf x = load(left + r * IL_ROW + j);
                    UNROLL for (int c = 0; c < TILE; c++) sums[r][c] += x * y[c];
                }
            }
            UNROLL for (int r = 0; r < 4; r++)
                add_totals(out + (ptrdiff_t)(a + r) * n_rows + b, sums[r]);
        }
    }
    RESTORE_SUBNORMALS;
}
