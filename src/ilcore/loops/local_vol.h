/* A step whose return is read from a table of quantiles. See TabulatedTransition. */

/* The node to the left of a place among n, and the share of the way to the next. Beyond either end
 * that share goes on past 0 or 1. */
INLINE vi locate(vf place, int n, vf *share) {
    /* In this order, a NaN becomes a node too. */
    const vf inside = vmin(if_above(place, splat(0.0f), place, splat(0.0f)), splat(n - 1.5f));
    const vf rounded = (inside - 0.5f) + ROUNDER; /* a tie goes to the even node, so never to -1 */
    *share = place - (rounded - ROUNDER);
    return bits(rounded) & 0xffffu;
}

/* Among n nodes that are evenly spaced in x / (scale + |x|), from -1 to 1. */
INLINE vf place_of(vf x, vf scale, int n) {
    return 0.5f * (n - 1) * (1.0f + x * reciprocal(scale + vmax(x, -x)));
}

INLINE vf interpolate(const float *table, vi node, vf share) {
    vf left, right;
    gather_pairs(table, node, &left, &right);
    return left + share * (right - left);
}

/* The variance at the end, for a price times its slope, of the asset that each lane names. */
INLINE vf last_variance(const il_steps *steps, vi asset, vf weighted, const float *slopes) {
    const int d = steps->n_assets;
    const ptrdiff_t last = (ptrdiff_t)steps->n_steps * d;
    const vf price = weighted * reciprocal(pick(slopes, d, asset));
    const vf x = vlog(price + TINY) - pick(steps->origins + last, d, asset);
    vf share;
    const vf place = place_of(x, pick(steps->scales + last, d, asset), steps->n_nodes);
    const vi node = locate(place, steps->n_nodes, &share);
    const vf vol = interpolate(steps->vols, asset * (uint32_t)steps->n_nodes + node, share);
    return vol * vol;
}

/* One block of asset i in step s, in place. If `is_uniform`, every lane starts from one price. */
INLINE void look_up(const il_steps *steps, int s, int i, const float *shocks, const int is_uniform,
                    float *values) {
    const il_quantiles *step = steps->quantiles + s;
    const ptrdiff_t at = (ptrdiff_t)s * steps->n_assets + i;
    const int n = is_uniform ? 1 : N_ALL, width = step->n_shocks;
    const float *table = step->returns + (ptrdiff_t)i * step->n_starts * width;
    const float half = 0.5f * (width - 1), per_shock = half / steps->reach;
    vf across[N_ALL];
    vi rows[N_ALL];
    FIRST(n) {
        const vf x = vlog(load(values + v * W) + TINY) - steps->origins[at];
        const vf place = place_of(x, splat(steps->scales[at]), step->n_starts);
        rows[v] = locate(place, step->n_starts, across + v) * (uint32_t)width;
    }
    ALL {
        vf along;
        const vf price = load(values + v * W), place = half + per_shock * load(shocks + v * W);
        const vi node = rows[v % n] + locate(place, width, &along);
        const vf low = interpolate(table, node, along);
        const vf move = low + across[v % n] * (interpolate(table + width, node, along) - low);
        store(values + v * W, price + price * vmax(move, splat(-1.0f)));
    }
}
