/* What prices do between two stops, where each is a Brownian bridge. See ilcore.watches. */

/* Under this a price counts as 0, and a variance or a chance as nothing. */
#define NOTHING 1e-30f
/* The log of a variance changes by at most this between a step's start and a barrier. */
#define MOST_SKEW 1.5f

/* From `start` to `end`, in logs or not. At y its variance is variance e^(2 skew (y - start)). */
typedef struct {
    vf start, end, variance, skew;
} crossing;

INLINE vf log_of_price(vf x) { return vlog(vmax(splat(NOTHING), x)); }

INLINE vf exp_under_1(vf x) { return vexp2(vmax(splat(-120.0f), 1.442695041f * x)); }

/* Asset i in step s. The skew comes from how the end bends with the shock. */
INLINE crossing of_asset(const il_steps *steps, int s, int i, int j, float (*terms)[IL_BLOCK],
                         const float *values) {
    terms += i * N_TERMS;
    const vf start = load(terms[START] + j), end = load(values + i * IL_BLOCK + j);
    crossing x = {start, end, splat(0.0f), splat(0.0f)};
    if (steps->kind != IL_NORMAL) x.start = log_of_price(start), x.end = log_of_price(end);
    if (steps->deviations) {
        const float deviation = steps->deviations[s * steps->n_assets + i];
        x.variance = splat(deviation * deviation);
    } else {
        const vf unit = 1.0f / vmax(splat(NOTHING), start), slope = unit * load(terms[SLOPE] + j);
        x.variance = slope * slope;
        x.skew = 2.0f * unit * load(terms[BEND] + j) / vmax(splat(1e-12f), x.variance) - 1.0f;
    }
    return x;
}

/* The variance on the way from both ends to y. */
INLINE vf variance_towards(const il_steps *steps, crossing x, vf y) {
    if (steps->deviations) return vmax(splat(NOTHING), x.variance);
    const vf change = x.skew * (0.5f * (x.end - x.start) + (y - x.start));
    const vf kept = vmin(splat(MOST_SKEW), vmax(splat(-MOST_SKEW), change));
    return vmax(splat(NOTHING), x.variance * vexp2(1.442695041f * kept));
}

/* A sum or a product, with the variance that it has halfway. `slopes` is a vector an asset. */
static crossing of_level(const il_leg *leg, int s, int j, float (*terms)[IL_BLOCK],
                         const float *values, vf *slopes) {
    const il_watch *watch = &leg->watch;
    const int d = leg->steps.n_assets;
    crossing level = {splat(0.0f), splat(0.0f), splat(0.0f), splat(0.0f)};
    for (int i = 0; i < d; i++) {
        crossing x = of_asset(&leg->steps, s, i, j, terms, values);
        slopes[i] = vsqrt(variance_towards(&leg->steps, x, 0.5f * (x.start + x.end)));
        if (watch->kind == IL_SUM && leg->steps.kind != IL_NORMAL) {
            x.start = load(terms[i * N_TERMS + START] + j), x.end = load(values + i * IL_BLOCK + j);
            slopes[i] *= 0.5f * (x.start + x.end);
        }
        slopes[i] *= watch->weights[i];
        level.start += watch->weights[i] * x.start;
        level.end += watch->weights[i] * x.end;
        vf shared = 0.5f * slopes[i];
        for (int k = 0; k < i; k++) shared += watch->correlation[i * d + k] * slopes[k];
        level.variance += 2.0f * slopes[i] * shared;
    }
    if (watch->kind == IL_SUM && watch->logs) {
        const vf unit = 2.0f / vmax(splat(1e-15f), level.start + level.end);
        level.variance *= unit * unit;
        level.start = log_of_price(level.start), level.end = log_of_price(level.end);
    }
    return level;
}

/* Minus the log of the normal tail above z, which is exponential if z is normal. */
INLINE vf exponential(vf z) {
    const vf nearer = vlog_tail(vmin(splat(10.0f), vmax(z, -z)));
    return -if_above(z, splat(0.0f), nearer, vlog1p(-exp_under_1(nearer)));
}

/* A bridge passes y with the chance exp(-2 (y - start) (y - end) / variance), which is inverted. */
static void find_extremes(const il_leg *leg, int s, int is_new, const float *shocks,
                          float (*terms)[IL_BLOCK], const il_block *b) {
    const il_steps *steps = &leg->steps;
    for (int k = 0; k < leg->watch.n_parts; k++) {
        const int i = leg->watch.assets[k];
        const float sign = leg->watch.signs[k];
        for (int j = 0; j < IL_BLOCK; j += W) {
            const crossing x = of_asset(steps, s, i, j, terms, b->columns);
            const vf middle = 0.5f * (x.start + x.end), half = 0.5f * (x.end - x.start);
            const vf draw = 0.5f * exponential(load(shocks + k * IL_BLOCK + j));
            vf y = middle;
            for (int n = steps->deviations ? 1 : 2; n > 0; n--)
                y = middle + sign * vsqrt(half * half + draw * variance_towards(steps, x, y));
            vf most = sign * (steps->kind == IL_NORMAL ? y : any_exp(y));
            most = vmax(most, sign * load(b->columns + i * IL_BLOCK + j));
            if (!is_new) most = vmax(most, sign * load(b->watched + k * IL_BLOCK + j));
            store(b->watched + k * IL_BLOCK + j, sign * most);
        }
    }
}

/* The interest from a touch to the leg's end, for a bridge that goes `from` one distance to the
 * barrier `to` another. With t the share of the step by then, t / (1 - t) is inverse Gaussian: one
 * of two roots for each normal z (Michael, Schucany and Haas, 1976). Both are taken, weighted. */
INLINE vf interest_since(const float *interest, vf from, vf to, vf variance, vf z) {
    const vf square = variance * z * z, both = 4.0f * from * to;
    const vf root = vsqrt(square) + vsqrt(square + both), q = vmax(splat(NOTHING), root * root);
    const vf early = 4.0f * from * from / (4.0f * from * from + q);
    const vf late = q / (q + 4.0f * to * to);
    const float change = interest[1] - interest[0];
    const vf sum = q * vexpm1(interest[0] + change * early);
    return (sum + both * vexpm1(interest[0] + change * late)) / (q + both);
}

/* Adds step s to the chance of a touch, and to the mean interest since it. Parts are taken to be
 * independent, once their ends are known. */
static void find_touch(const il_leg *leg, int s, const float *shocks, float (*terms)[IL_BLOCK],
                       const il_block *b) {
    const il_watch *watch = &leg->watch;
    const il_steps *steps = &leg->steps;
    const vf zero = splat(0.0f), one = splat(1.0f);
    vf *at_least = (vf *)b->top; /* entry n: that more than n parts touch */
    for (int j = 0; j < IL_BLOCK; j += W) {
        crossing x = {zero, zero, zero, zero};
        if (watch->kind != IL_RANK) x = of_level(leg, s, j, terms, b->columns, at_least);
        for (int n = 0; n < watch->n_needed; n++) at_least[n] = zero;
        vf n_beyond = zero, likeliest = splat(-1.0f), from = zero, to = zero, variance = zero;
        for (int k = 0; k < watch->n_parts; k++) {
            if (watch->kind == IL_RANK)
                x = of_asset(steps, s, watch->assets[k], j, terms, b->columns);
            const vf barrier = splat(watch->barriers[k]), own = variance_towards(steps, x, barrier);
            const float sign = watch->signs[k];
            const vf a = sign * (barrier - x.start), c = sign * (barrier - x.end);
            const vf chance = if_above(vmin(a, c), zero, exp_under_1(-2.0f * a * c / own), one);
            for (int n = watch->n_needed - 1; n >= 0; n--)
                at_least[n] += chance * ((n ? at_least[n - 1] : one) - at_least[n]);
            if (!watch->interest) continue;
            n_beyond += if_above(a, zero, zero, one);
            const vf score = if_above(a, zero, chance, splat(-1.0f));
            from = if_above(score, likeliest, a, from);
            to = if_above(score, likeliest, vmax(c, -c), to);
            variance = if_above(score, likeliest, own, variance);
            likeliest = vmax(score, likeliest);
        }
        const vf before = s ? load(b->watched + j) : zero;
        const vf first = (1.0f - before) * at_least[watch->n_needed - 1];
        store(b->watched + j, before + first);
        if (!watch->interest) continue;
        from = if_above(n_beyond, splat(watch->n_needed - 0.5f), zero, from);
        const vf z = load(shocks + IL_BLOCK + j), sum = s ? load(b->watched + IL_BLOCK + j) : zero;
        const vf own = interest_since(watch->interest + s, from, to, variance, z);
        store(b->watched + IL_BLOCK + j, sum + first * own);
    }
    for (int j = 0; j < IL_BLOCK && watch->interest && s == steps->n_steps - 1; j += W) {
        const vf chance = vmax(splat(NOTHING), load(b->watched + j));
        store(b->watched + IL_BLOCK + j, 1.0f + load(b->watched + IL_BLOCK + j) / chance);
    }
}

/* From the chance of a touch to whether there is one. */
static void draw_touch(const float *shocks, const il_block *b) {
    ALL {
        const vf uniform = exp_under_1(-exponential(load(shocks + v * W)));
        const vf chance = load(b->watched + v * W) * 1.000001f; /* so that 1 is sure */
        store(b->watched + v * W, if_above(chance, uniform, splat(1.0f), splat(0.0f)));
    }
}
