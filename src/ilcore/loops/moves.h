/* From a block of shocks to the descendants of one parent, for each kind of model. */

#define HALF (IL_BLOCK / 2)

/* Row i of `out`, for lanes j.. and their mirror images: the move itself, or with a `mean` the
 * simple return of that log move. */
INLINE void put_pair(const float *mean, int i, int j, vf move, float *out) {
    store(out + i * IL_BLOCK + j, mean ? vexpm1(mean[i] + move) : move);
    store(out + i * IL_BLOCK + HALF + j, mean ? vexpm1(mean[i] - move) : -move);
}

/* n rows of loadings . z, from row i. */
INLINE void mix_rows(const float *loadings, int size, const float *mean, int i, const int n,
                     const float *z, float *out) {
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
            put_pair(mean, i + b, j, low[b], out);
            put_pair(mean, i + b, j + W, high[b], out);
        }
    }
}

/* All `size` rows of loadings . z; the loadings are a diagonal unless `dense`. */
INLINE void mix_shocks(const il_steps *steps, int size, const float *mean, const float *z,
                       float *out) {
    int i = 0;
    if (steps->dense) {
        for (; i + 4 <= size; i += 4) mix_rows(steps->loadings, size, mean, i, 4, z, out);
        for (; i < size; i++) mix_rows(steps->loadings, size, mean, i, 1, z, out);
        return;
    }
    for (; i < size; i++)
        for (int j = 0; j < HALF; j += W)
            put_pair(mean, i, j, steps->loadings[i] * load(z + i * HALF + j), out);
}

/* Each asset's simple returns, and in `drops` what its payments have grown to. */
static void draw_returns(const il_steps *steps, const float *z, float *returns, float *drops) {
    const int d = steps->n_assets;
    mix_shocks(steps, d + steps->n_drops, steps->mean, z, returns);
    if (steps->n_drops) memset(drops, 0, (size_t)d * IL_BLOCK * sizeof(float));
    for (int k = 0; k < steps->n_drops; k++) {
        float *row = drops + steps->drop_assets[k] * IL_BLOCK;
        const float *growth = returns + (d + k) * IL_BLOCK;
        for (int j = 0; j < IL_BLOCK; j += W)
            store(row + j, load(row + j) + steps->drops[k] * (1.0f + load(growth + j)));
    }
}

/* The shocks of each step in turn: those of the prices, correlated, and then any others. */
static void draw_steps(const il_steps *steps, int n_dims, const float *z, float *spare,
                       float *moves) {
    const int d = steps->n_assets, n_steps = steps->n_steps, n_shocks = n_dims / n_steps;
    for (int s = 0; s < n_steps; s++, moves += n_shocks * IL_BLOCK) {
        for (int j = 0; j < n_shocks * HALF; j += W) {
            vf sum = splat(0.0f);
            for (int t = 0; t < n_steps; t++)
                sum += steps->mixing[s * n_steps + t] * load(z + t * n_shocks * HALF + j);
            store(spare + j, sum);
        }
        mix_shocks(steps, d, NULL, spare, moves);
        for (int i = d; i < n_shocks; i++)
            for (int j = 0; j < HALF; j += W)
                put_pair(NULL, i, j, load(spare + i * HALF + j), moves);
    }
}

INLINE void fill(float *row, float x) {
    for (int j = 0; j < IL_BLOCK; j += W) store(row + j, splat(x));
}

static void pay_drops(int d, const float *parent, const float *returns, const float *drops,
                      float *values) {
    for (int i = 0; i < d; i++) {
        for (int j = i * IL_BLOCK; j < (i + 1) * IL_BLOCK; j += W) {
            const vf grown = parent[i] + parent[i] * load(returns + j);
            store(values + j, vmax(grown - load(drops + j), splat(0.0f)));
        }
    }
}

static void move_square_root(const il_steps *steps, const float *parent, const float *moves,
                             float *values, float *variances) {
    const int d = steps->n_assets;
    float returns[U * W];
    for (int i = 0; i < d; i++) {
        fill(values + i * IL_BLOCK, parent[i]);
        fill(variances + i * IL_BLOCK, parent[d + i]);
    }
    for (int s = 0; s < steps->n_steps; s++, moves += 2 * d * IL_BLOCK) {
        for (int i = 0; i < d; i++) {
            const il_qe c = steps->pairs[s * d + i];
            for (int j = i * IL_BLOCK; j < (i + 1) * IL_BLOCK; j += U * W) {
                advance(&c, steps->carry[s * d + i], moves + j, moves + d * IL_BLOCK + j,
                        variances + j, returns);
                EACH {
                    const vf before = load(values + j + v * W);
                    store(values + j + v * W, before + before * load(returns + v * W));
                }
            }
        }
    }
}

/* With `variances`, it also reads the last table at the prices that are reached. */
static void move_tabulated(const il_steps *steps, const float *parent, const float *moves,
                           float *values, float *variances) {
    const int d = steps->n_assets;
    for (int i = 0; i < d; i++) {
        const float origin = steps->origins[i];
        fill(values + i * IL_BLOCK, parent[i]);
        for (int s = 0; s <= steps->n_steps; s++) {
            const ptrdiff_t at = (ptrdiff_t)s * d + i;
            const float *table = steps->tables + at * steps->n_nodes;
            for (int j = 0; j < IL_BLOCK && s < steps->n_steps; j += U * W) {
                const float *shocks = moves + at * IL_BLOCK + j, root = steps->root_lengths[s];
                float *own = values + i * IL_BLOCK + j;
                if (s == 0) platen(steps, table, origin, steps->carry[at], root, shocks, 1, own);
                else platen(steps, table, origin, steps->carry[at], root, shocks, 0, own);
            }
            for (int j = 0; j < IL_BLOCK && s == steps->n_steps && variances; j += W) {
                const vf x = vlog(load(values + i * IL_BLOCK + j) + TINY) - origin;
                const vf vol = look_up(table, steps->n_nodes, steps->table_scale, x);
                store(variances + i * IL_BLOCK + j, vol * vol);
            }
        }
    }
}
