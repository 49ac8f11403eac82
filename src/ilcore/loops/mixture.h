/* f(u) = a . u + c + sum_k w_k exp(-|A_k u + b_k|^2 / 2) on one block of points. */

/* z = row . u + row[n] */
INLINE void project(const float *row, int n, const float *u, ptrdiff_t stride, vf z[U]) {
    EACH z[v] = splat(row[n]);
    for (int f = 0; f < n; f++) {
        EACH z[v] += row[f] * load(u + f * stride + v * W);
    }
}

/* `n` is a constant in the callers below, so that the features stay in registers. */
INLINE void mixture_of(const il_mixture *m, const int n, const float *u, ptrdiff_t stride,
                       float *out) {
    for (int j = 0; j < IL_BLOCK; j += U * W) {
        const float *p = m->params;
        vf sum[U], z[U], exponent[U];
        project(p, n, u + j, stride, sum);
        p += n + 1;
        for (int k = 0; k < m->n_terms; k++) {
            project(p, n, u + j, stride, z);
            p += n + 1;
            EACH exponent[v] = 0.0f - z[v] * z[v];
            for (int r = 1; r < m->rank; r++, p += n + 1) {
                project(p, n, u + j, stride, z);
                EACH exponent[v] -= z[v] * z[v];
            }
            EACH sum[v] += *p * vexp2(exponent[v]);
            p++;
        }
        EACH store(out + j + v * W, sum[v]);
    }
}

/* The features arrive with the mixture's center already taken off. */
static void mixture_block(const il_mixture *m, const float *u, ptrdiff_t stride, float *out) {
    switch (m->n_features) {
    case 1: mixture_of(m, 1, u, stride, out); break;
    case 2: mixture_of(m, 2, u, stride, out); break;
    case 3: mixture_of(m, 3, u, stride, out); break;
    case 4: mixture_of(m, 4, u, stride, out); break;
    case 5: mixture_of(m, 5, u, stride, out); break;
    default: mixture_of(m, m->n_features, u, stride, out);
    }
}

static void mixture(const il_mixture *m, const float *u, ptrdiff_t stride, float *out) {
    FLUSH_SUBNORMALS;
    mixture_block(m, u, stride, out);
    RESTORE_SUBNORMALS;
}
