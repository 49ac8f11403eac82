/* Andersen's quadratic-exponential step on one panel of points. See ilcore.diffusion.qe_step. */

/* Above this ratio of the next variance's variance to its squared mean, the scheme turns from the
 * square of a normal to an exponential with a mass at zero. */
#define SWITCH 1.5f

/* The law of the next variance, in each lane. Where `is_exponential` is 0,
 *   next = (a + xi b z)^2, with a^4 = mean^2 - xi^2 spread / 2 and b^2 = spread / 2 (mean + a^2).
 * Elsewhere next is exponential with mean `scale` and probability exp(log_chance), or else 0. */
typedef struct {
    int has_exponential;
    vf is_exponential[N_ALL], a[N_ALL], b[N_ALL], offset[N_ALL], logged[N_ALL];
    vf scale[N_ALL], log_chance[N_ALL];
} variance_law;

/* For the first n vectors of a block. With next = mean + xi e and k = -2 loading xi b^2,
 * log E exp(loading e) is loading offset - log(1 + k) / 2 for a square. The laws share one log. */
INLINE void find_law(const il_qe *c, const float *variances, const int n, variance_law *law) {
    const float xi = c->xi, loading = c->loading;
    vf mean[N_ALL], spread[N_ALL], a2[N_ALL], b2[N_ALL], argument[N_ALL], n_needed = splat(0.0f);
    FIRST(n) {
        mean[v] = c->mean[0] + c->mean[1] * load(variances + v * W);
        spread[v] = c->spread[0] + c->spread[1] * load(variances + v * W);
        const vf square = mean[v] * mean[v], limit = (xi * xi / SWITCH) * spread[v];
        law->is_exponential[v] = if_above(limit, square, splat(1.0f), splat(0.0f));
        n_needed += law->is_exponential[v];
        a2[v] = vsqrt(square - (SWITCH / 2) * vmin(limit, square));
    }
    FIRST(n) b2[v] = 0.5f * spread[v] * reciprocal(mean[v] + a2[v]);
    FIRST(n) {
        law->a[v] = vsqrt(a2[v]);
        law->b[v] = vsqrt(b2[v]);
        argument[v] = (-2.0f * loading * xi) * b2[v];
        law->offset[v] = (2.0f * loading) * a2[v] * b2[v] * reciprocal(1.0f + argument[v]);
    }
    law->has_exponential = total(n_needed) > 0; /* seldom, unless variances come near zero */
    if (law->has_exponential) {
        const float slope = loading / xi;
        FIRST(n) law->scale[v] = 0.5f * (mean[v] + (xi * xi) * (spread[v] * reciprocal(mean[v])));
        FIRST(n) {
            const vf gain = slope * mean[v] * reciprocal(1.0f - slope * law->scale[v]);
            argument[v] = if_above(law->is_exponential[v], splat(0.0f), gain, argument[v]);
            law->log_chance[v] = vlog(mean[v] * reciprocal(law->scale[v]));
        }
    }
    FIRST(n) law->logged[v] = vlog1p(argument[v]);
}

/* The next variances, and in `linked` loading e - log E exp(loading e). The law has n vectors. */
INLINE void draw_variances(const il_qe *c, const variance_law *law, const int n, const vf *z,
                           vf *next, vf *linked) {
    ALL {
        const int k = v % n;
        const vf bz = law->b[k] * z[v], root = law->a[k] + c->xi * bz;
        next[v] = root * root;
        linked[v] = c->loading * (bz * (law->a[k] + root) - law->offset[k]) + 0.5f * law->logged[k];
    }
    if (!law->has_exponential) return;
    const float slope = c->loading / c->xi;
    ALL {
        const int k = v % n;
        /* The chance is at most 0.8, so every z below -0.9 gives zero. */
        const vf beyond = law->log_chance[k] - vlog_tail(vmax(splat(-0.9f), z[v]));
        const vf drawn = law->scale[k] * vmax(splat(0.0f), beyond), zero = splat(0.0f);
        const vf its_link = slope * drawn - law->logged[k];
        next[v] = if_above(law->is_exponential[k], zero, drawn, next[v]);
        linked[v] = if_above(law->is_exponential[k], zero, its_link, linked[v]);
    }
}

/* One block of one pair: from shocks to simple returns, with the variances in place. If
 * `is_uniform`, every lane starts from the same variance. */
INLINE void advance(const il_qe *c, float carry, const float *moves, const float *own,
                    const int is_uniform, float *variances, float *returns) {
    const int n_laws = is_uniform ? 1 : N_ALL;
    variance_law law;
    vf z[N_ALL], next[N_ALL], x[N_ALL];
    find_law(c, variances, n_laws, &law);
    ALL z[v] = c->rho * load(moves + v * W) + c->rho_bar * load(own + v * W);
    draw_variances(c, &law, n_laws, z, next, x);
    ALL {
        const vf other = c->rho_bar * load(moves + v * W) - c->rho * load(own + v * W);
        const vf known = c->rest[0] + c->rest[1] * load(variances + v * W);
        const vf rest = vmax(splat(0.0f), known + c->rest[2] * next[v]);
        x[v] += vsqrt(rest) * other - 0.5f * rest + carry;
        store(variances + v * W, next[v]);
    }
    /* The second part keeps a NaN, which vexpm1 would clamp. */
    ALL store(returns + v * W, vexpm1(x[v]) + 0.0f * x[v]);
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
    for (int j = 0; j < n; j += IL_BLOCK) {
        vf sum[N_ALL];
        ALL sum[v] = splat(0.0f);
        for (int a = 0; a < d; a++) {
            ALL sum[v] += row[a] * load(shocks + a * IL_ROW + j + v * W);
        }
        ALL store(out + j + v * W, sum[v]);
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
        for (int j = 0; j < n; j += IL_BLOCK)
            advance(&c, 0.0f, moves + j, own + j, 0, variances + j, moves + j);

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
