/* From a block of shocks to the descendants of one parent, for each kind of model. */

/* Row i of `out`, for lanes j.. and their mirror images: the move itself, or with a `mean` the
 * return of that log move, which is its growth less `held`. */
INLINE void put_pair(const float *mean, float held, int i, int j, vf move, float *out) {
    store(out + i * IL_BLOCK + j, mean ? vexp_less(mean[i] + move, held) : move);
    store(out + i * IL_BLOCK + HALF + j, mean ? vexp_less(mean[i] - move, held) : -move);
}

/* n rows of loadings . z, from row i. */
INLINE void mix_rows(const float *loadings, int size, const float *mean, float held, int i,
                     const int n, const float *z, float *out) {
    const float *rows = loadings + (ptrdiff_t)i * size;
    for (int j = 0; j < HALF; j += 2 * W) {
        vf low[4], high[4];
        UNROLL for (int b = 0; b < n; b++) low[b] = high[b] = splat(0.0f);
        for (int a = 0; a < size; a++) {
            const vf x = load(z + a * HALF + j), y = load(z + a * HALF + j + W);
            UNROLL for (int b = 0; b < n; b++) {
                low[b] += rows[b * size + a] * x;
                high[b] += rows[b * size + a] * y;
            }
        }
        UNROLL for (int b = 0; b < n; b++) {
            put_pair(mean, held, i + b, j, low[b], out);
            put_pair(mean, held, i + b, j + W, high[b], out);
        }
    }
}

/* All `size` rows of a step's loadings . z; the loadings are a diagonal unless `dense`. */
INLINE void mix_shocks(const il_steps *steps, int step, int size, const float *mean, const float *z,
                       float *out) {
    const float *loadings = steps->loadings + step * steps->loadings_stride;
    const float held = steps->held;
    int i = 0;
    if (steps->dense) {
        for (; i + 4 <= size; i += 4) mix_rows(loadings, size, mean, held, i, 4, z, out);
        for (; i < size; i++) mix_rows(loadings, size, mean, held, i, 1, z, out);
        return;
    }
    for (; i < size; i++)
        for (int j = 0; j < HALF; j += W)
            put_pair(mean, held, i, j, loadings[i] * load(z + i * HALF + j), out);
}

/* Each asset's returns, and in `drops` what its payments have grown to. */
static void draw_returns(const il_steps *steps, const float *z, float *returns, float *drops) {
    const int d = steps->n_assets;
    mix_shocks(steps, 0, d + steps->n_drops, steps->mean, z, returns);
    if (steps->n_drops) memset(drops, 0, (size_t)d * IL_BLOCK * sizeof(float));
    for (int k = 0; k < steps->n_drops; k++) {
        float *row = drops + steps->drop_assets[k] * IL_BLOCK;
        const float *growth = returns + (d + k) * IL_BLOCK;
        for (int j = 0; j < IL_BLOCK; j += W)
            store(row + j, load(row + j) + steps->drops[k] * (steps->held + load(growth + j)));
    }
}

/* From a move's runs of n floats to its stops', by a Brownian bridge: each run after the first
 * splits one sum in two. */
static void bridge(const il_steps *steps, int n, const float *z, float *out) {
    memcpy(out, z, (size_t)n * sizeof(float));
    for (int k = 0; k < steps->n_stops - 1; k++) {
        float *first = out + (ptrdiff_t)steps->splits[2 * k] * n;
        float *second = out + (ptrdiff_t)steps->splits[2 * k + 1] * n;
        const float cosine = steps->turns[2 * k], sine = steps->turns[2 * k + 1];
        z += n;
        for (int j = 0; j < n; j += W) {
            const vf sum = load(first + j), own = load(z + j);
            store(first + j, cosine * sum + sine * own);
            store(second + j, sine * sum - cosine * own);
        }
    }
}

/* The shocks of each stop in turn, summed since its step began: those of the prices, correlated,
 * and then any others. Lognormal steps get their returns instead, and normal ones their
 * changes, which all the parents then share. */
static void draw_steps(const il_steps *steps, int n_dims, const float *z, float *spare,
                       float *moves) {
    const int d = steps->n_assets, n_shocks = n_dims / steps->n_stops, n = n_shocks * HALF;
    const float held = steps->held;
    bridge(steps, n, z, spare);
    for (int s = 0, stop = 0; stop < steps->n_stops; stop++) {
        const int is_first = stop == steps->edges[s], is_last = stop + 1 == steps->edges[s + 1];
        for (int j = 0; j < n && !(is_first && is_last); j += W) {
            const vf own = steps->roots[stop] * load(spare + j);
            store(spare + j, is_first ? own : own + load(spare + j - n));
        }
        mix_shocks(steps, s, d, NULL, spare, moves);
        for (int i = d; i < n_shocks && is_last; i++)
            for (int j = 0; j < HALF; j += W)
                put_pair(NULL, held, i, j, load(spare + i * HALF + j), moves);
        const float *mean = steps->kind == IL_STEPPED ? steps->carry + s * d : NULL;
        for (int i = 0; i < d && steps->deviations; i++) {
            for (int j = 0; j < HALF; j += W) {
                const vf move = steps->deviations[s * d + i] * load(moves + i * IL_BLOCK + j);
                put_pair(mean, held, i, j, move, moves);
            }
        }
        spare += n;
        moves += n_shocks * IL_BLOCK;
        s += is_last;
    }
}

static void pay_drops(const il_steps *steps, const float *parent, const float *returns,
                      const float *drops, float *values) {
    for (int i = 0; i < steps->n_assets; i++) {
        for (int j = i * IL_BLOCK; j < (i + 1) * IL_BLOCK; j += W) {
            const vf grown = steps->held * parent[i] + parent[i] * load(returns + j);
            store(values + j, vmax(grown - load(drops + j), splat(0.0f)));
        }
    }
}

/* Step s of asset i, in place, by its `own` shocks and those of its variance. If `is_first`, lanes
 * start alike. */
INLINE void step_asset(const il_steps *steps, int s, int i, const int is_first, const float *own,
                       const float *of_variance, float *row, float *variances) {
    const ptrdiff_t at = (ptrdiff_t)s * steps->n_assets + i;
    float returns[IL_BLOCK];
    if (steps->kind == IL_TABULATED) {
        look_up(steps, s, i, own, is_first, row);
    } else if (steps->kind == IL_NORMAL) {
        ALL store(row + v * W, load(row + v * W) + load(own + v * W));
    } else {
        if (steps->kind == IL_SQUARE_ROOT) {
            advance(steps->pairs + at, steps->carry[at], own, of_variance, is_first, variances,
                    returns);
            own = returns;
        }
        const float held = steps->held;
        ALL store(row + v * W, held * load(row + v * W) + load(row + v * W) * load(own + v * W));
    }
}

static void step_any(const il_steps *steps, int s, int i, int is_first, const float *own,
                     const float *of_variance, float *row, float *variances) {
    if (is_first) step_asset(steps, s, i, 1, own, of_variance, row, variances);
    else step_asset(steps, s, i, 0, own, of_variance, row, variances);
}

/* A price inside a step is start + slope w + bend w^2 + trend t, where w is the sum of its shocks
 * over the share t of the step. With the price at the end as a function of the whole sum, `slope`
 * and `bend` are its first two Hermite coefficients, by Gauss's rule of three points. The `trend`
 * makes it end there. Up to that term this is the mean of the end, given w (Bass, 1983). */
enum { START, SLOPE, BEND, TREND, N_TERMS };
#define ROOT_3 1.7320508f
/* Far out that parabola can cross 0, where a contract may take a log that the model allows. */
#define LEAST_KEPT_INSIDE 1e-3f

/* All but the trend, from the state at the start. */
static void expand(const il_steps *steps, int s, int i, int is_first, const float *of_variance,
                   const float *row, const float *variances, float (*terms)[IL_BLOCK]) {
    float shocks[IL_BLOCK], spent[IL_BLOCK], ends[3][IL_BLOCK];
    const int is_alike = is_first && steps->kind == IL_TABULATED; /* then 3 lanes do for all */
    for (int k = 0; k < (is_alike ? 1 : 3); k++) {
        ALL store(shocks + v * W, splat((k - 1) * ROOT_3));
        if (is_alike) shocks[1] = 0.0f, shocks[2] = ROOT_3;
        memcpy(ends[k], row, sizeof spent);
        if (steps->kind == IL_SQUARE_ROOT) memcpy(spent, variances, sizeof spent);
        step_any(steps, s, i, is_first, shocks, of_variance, ends[k], spent);
    }
    for (int k = 2; is_alike && k >= 0; k--) {
        const vf end = splat(ends[0][k]);
        ALL store(ends[k] + v * W, end);
    }
    ALL {
        const vf middle = load(ends[1] + v * W);
        const vf down = load(ends[0] + v * W) - middle, up = load(ends[2] + v * W) - middle;
        store(terms[START] + v * W, load(row + v * W));
        store(terms[SLOPE] + v * W, (0.5f / ROOT_3) * (up - down));
        store(terms[BEND] + v * W, (1.0f / 6) * (up + down));
    }
}

/* The dividends that are due as step s starts, and then that step, by the `shocks` of its last
 * stop. If it has others or `is_watched`, each asset gets its `terms`: only the start, where the
 * deviations are known. */
static void take_step(const il_steps *steps, int s, int is_first, int is_watched,
                      const float *shocks, float *values, float (*terms)[IL_BLOCK]) {
    const int d = steps->n_assets, has_stops = steps->edges[s + 1] - steps->edges[s] > 1;
    for (int i = 0; i < d && steps->pays[s]; i++) {
        const float kept = steps->kept[s * d + i], drop = steps->drops[s * d + i];
        for (int j = i * IL_BLOCK; j < (i + 1) * IL_BLOCK; j += W)
            store(values + j, vmax(kept * load(values + j) - drop, splat(0.0f)));
    }
    for (int i = 0; i < d; i++, terms += N_TERMS) {
        const float *own = shocks + i * IL_BLOCK, *of_variance = own + d * IL_BLOCK;
        float *row = values + i * IL_BLOCK, *variances = row + d * IL_BLOCK;
        if (is_watched && steps->deviations)
            memcpy(terms[START], row, sizeof terms[START]);
        else if (is_watched || has_stops)
            expand(steps, s, i, is_first, of_variance, row, variances, terms);
        step_any(steps, s, i, is_first, own, of_variance, row, variances);
        for (int j = 0; j < IL_BLOCK && has_stops; j += W) {
            const vf w = load(own + j), curve = load(terms[SLOPE] + j) + load(terms[BEND] + j) * w;
            store(terms[TREND] + j, load(row + j) - load(terms[START] + j) - curve * w);
        }
    }
}

/* The prices at a stop inside a step, from its sums of shocks. */
INLINE void stop_inside(const il_steps *steps, int stop, const float *shocks,
                        float (*terms)[IL_BLOCK], float *out) {
    const float t = steps->shares[stop];
    for (int i = 0; i < steps->n_assets; i++, terms += N_TERMS) {
        ALL {
            const int j = v * W;
            const vf w = load(shocks + i * IL_BLOCK + j);
            const vf curve = load(terms[SLOPE] + j) + load(terms[BEND] + j) * w;
            const vf start = load(terms[START] + j), line = start + load(terms[TREND] + j) * t;
            store(out + i * IL_BLOCK + j, vmax(LEAST_KEPT_INSIDE * start, line + curve * w));
        }
    }
}
