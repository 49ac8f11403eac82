/* Andersen's quadratic-exponential step on one panel of points. See ilcore.diffusion.qe_step. */

/* Above this ratio of the next variance's variance to its squared mean, the scheme turns from the
 * square of a normal to an exponential with a mass at zero. */
#define SWITCH 1.5f

/* The next variance is mean + xi e, and `linked` is loading e - log E exp(loading e). Each stage
 * runs over U vectors, because one vector's chain of roots and logs would leave the core idle. */
INLINE void draw_variance(const il_qe *c, const vf mean[U], const vf spread[U], const vf z[U],
                          vf next[U], vf linked[U]) {
    const float xi = c->xi, loading = c->loading, slope = xi > 0 ? loading / xi : 0.0f;
    vf square[U], limit[U], a2[U], b2[U], argument[U], drawn[U];
    EACH square[v] = mean[v] * mean[v];
    EACH limit[v] = (xi * xi / SWITCH) * spread[v];

    /* next = (a + xi b z)^2, with a^4 = mean^2 - xi^2 spread / 2 and b^2 = spread / 2 (mean + a^2).
     * With k = -2 loading xi b^2, `linked` is
     *   loading b z (2 a + xi b z) - 2 (loading a b)^2 / (1 + k) + log(1 + k) / 2. */
    EACH a2[v] = vsqrt(square[v] - (SWITCH / 2) * vmin(limit[v], square[v]));
    EACH b2[v] = 0.5f * spread[v] * reciprocal(mean[v] + a2[v]);
    EACH {
        const vf a = vsqrt(a2[v]), bz = vsqrt(b2[v]) * z[v], root = a + xi * bz;
        const vf k = (-2.0f * loading * xi) * b2[v];
        const vf offset = (2.0f * loading) * a2[v] * b2[v] * reciprocal(1.0f + k);
        next[v] = root * root;
        linked[v] = loading * (bz * (a + root) - offset);
        argument[v] = k;
    }

    /* Or next is exponential with probability mean / scale, and otherwise zero. That probability
     * is at most 0.8, so every z below -0.9 gives zero. The branches share their last log. */
    vf n_needed = splat(0.0f);
    EACH n_needed += if_above(limit[v], square[v], splat(1.0f), splat(0.0f));
    EACH drawn[v] = splat(0.0f);
    if (total(n_needed) > 0) { /* seldom, unless variances come near zero */
        vf scale[U], excess[U];
        EACH scale[v] = 0.5f * (mean[v] + (xi * xi) * (spread[v] * reciprocal(mean[v])));
        EACH excess[v] = vlog(mean[v] * reciprocal(scale[v]));
        EACH excess[v] -= vlog_tail(vmax(splat(-0.9f), z[v]));
        EACH {
            const vf gain = slope * mean[v] * reciprocal(1.0f - slope * scale[v]);
            argument[v] = if_above(limit[v], square[v], gain, argument[v]);
            drawn[v] = scale[v] * vmax(splat(0.0f), excess[v]);
        }
    }
    EACH {
        const vf logged = vlog1p(argument[v]), quadratic = linked[v] + 0.5f * logged;
        next[v] = if_above(limit[v], square[v], drawn[v], next[v]);
        linked[v] = if_above(limit[v], square[v], slope * drawn[v] - logged, quadratic);
    }
}

/* U vectors of one pair: from shocks to simple returns, with the variances in place. */
INLINE void advance(const il_qe *c, float carry, const float *moves, const float *own,
                    float *variances, float *returns) {
    vf mean[U], spread[U], z[U], next[U], x[U];
    EACH mean[v] = c->mean[0] + c->mean[1] * load(variances + v * W);
    EACH spread[v] = c->spread[0] + c->spread[1] * load(variances + v * W);
    EACH z[v] = c->rho * load(moves + v * W) + c->rho_bar * load(own + v * W);
    draw_variance(c, mean, spread, z, next, x);
    EACH {
        const vf other = c->rho_bar * load(moves + v * W) - c->rho * load(own + v * W);
        const vf known = c->rest[0] + c->rest[1] * load(variances + v * W);
        const vf rest = vmax(splat(0.0f), known + c->rest[2] * next[v]);
        x[v] += vsqrt(rest) * other - 0.5f * rest + carry;
        store(variances + v * W, next[v]);
    }
    /* The second part keeps a NaN, which vexpm1 would clamp. */
    EACH store(returns + v * W, vexpm1(x[v]) + 0.0f * x[v]);
}

INLINE double entry(const char *column, ptrdiff_t stride, int j) {
    double x;
    memcpy(&x, column + j * stride, sizeof x);
    return x;
}

/* Runs a statement for each j below n. Adjacent entries get their own copy, which vectorises. */
#define DOWN_COLUMN(a, statement) \
    if ((a)->row_stride == sizeof(double)) { \
        const ptrdiff_t stride = sizeof(double); \
        for (int j = 0; j < n; j++) statement; \
    } else { \
        const ptrdiff_t stride = (a)->row_stride; \
        for (int j = 0; j < n; j++) statement; \
    }

INLINE const char *column_at(const il_matrix *a, ptrdiff_t start, int i) {
    return a->data + start * a->row_stride + i * a->column_stride;
}

/* n entries of column i as floats, then zeros to the end of their block. */
static void read_column(const il_matrix *a, ptrdiff_t start, int n, int i, float *out) {
    const char *column = column_at(a, start, i);
    DOWN_COLUMN(a, out[j] = (float)entry(column, stride, j))
    for (int j = n; j % IL_BLOCK; j++) out[j] = 0.0f;
}

/* out = row . shocks */
INLINE void correlate(const float *row, int d, const float *shocks, int n, float *out) {
    while (d > 0 && row[d - 1] == 0.0f) d--; /* half of a Cholesky factor */
    for (int j = 0; j < n; j += U * W) {
        vf sum[U];
        EACH sum[v] = splat(0.0f);
        for (int a = 0; a < d; a++) {
            EACH sum[v] += row[a] * load(shocks + a * IL_ROW + j + v * W);
        }
        EACH store(out + j + v * W, sum[v]);
    }
}

/* Points start to start + n, at most IL_PANEL. `scratch`: (n_pairs + 3) * IL_ROW floats. */
static void diffuse(const il_diffusion *p, ptrdiff_t start, int n, float *scratch) {
    const int d = p->n_pairs;
    float *moves = scratch, *own = moves + IL_ROW, *variances = own + IL_ROW;
    float *shocks = variances + IL_ROW;
    FLUSH_SUBNORMALS;
    for (int i = 0; p->factor && i < d; i++)
        read_column(&p->shocks, start, n, i, shocks + i * IL_ROW);
    for (int i = 0; i < d; i++) {
        const il_qe c = p->pairs[i];
        if (p->factor) correlate(p->factor + (ptrdiff_t)i * d, d, shocks, n, moves);
        else read_column(&p->shocks, start, n, i, moves);
        read_column(&p->shocks, start, n, d + i, own);
        read_column(&p->state, start, n, d + i, variances);
        for (int j = 0; j < n; j += U * W)
            advance(&c, 0.0f, moves + j, own + j, variances + j, moves + j);

        const char *before = column_at(&p->state, start, i);
        const double growth = p->growth[i];
        double *out = p->out + i * p->n_points + start;
        DOWN_COLUMN(&p->state, out[j] = entry(before, stride, j) * growth * (1.0 + moves[j]))
        out += d * p->n_points;
        for (int j = 0; j < n; j++) out[j] = variances[j];
    }
    RESTORE_SUBNORMALS;
}

/* In place; n is a multiple of IL_LANES. */
static void log_tails(float *z, ptrdiff_t n) {
    for (ptrdiff_t j = 0; j < n; j += W) store(z + j, vlog_tail(load(z + j)));
}
