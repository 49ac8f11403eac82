/* A rank's level, replaced by a mix where it is about to cross its neighbour in the sorted list.
 * With a and b those two assets and y = log(b / a), a level with y^2 < width^2 var(y) becomes
 * a mix of a and b. With t = mix (var(a) - var(b)) / (2 var(y)), b has the share
 * 1/2 + t / sqrt(1 + (t / MOST_MIX)^2). Without logs, y = b - a. */

/* The value's slopes lie between the payoff's on the two sides, so the share must stay between 0
 * and 1. Against trees, this limit left the least error. */
#define MOST_MIX 0.4f

/* The index that the sort left in an entry. A NaN can put any bits there. */
INLINE vi asset_of(vf entry, uint32_t mask, int d) {
    return bits(vmin(to_float(bits(entry) & mask), splat(d - 1.0f)) + ROUNDER) & mask;
}

/* In each lane, the entry of the row that it names. */
INLINE vf from_rows(const float *rows, int d, vi asset) {
    vf found = load(rows);
    for (int i = 1; i < d; i++)
        found = if_above(to_float(asset), splat(i - 0.5f), load(rows + i * IL_BLOCK), found);
    return found;
}

/* The variances are rows like the prices', unless a `tabulated` move is given. */
static void apply_band(const il_features *f, prices s, const float *variances,
                       const il_steps *tabulated, float *levels, vf *scratch) {
    const il_feature_map *r = &f->map;
    const il_band *band = &f->band;
    const int d = r->n_assets, neighbour = r->rank + band->side;
    const uint32_t mask = band->index_mask;
    vf (*top)[U] = (vf (*)[U])scratch;
    for (int j = 0; j < IL_BLOCK; j += U * W, s.rows += U * W) {
        sort_prices(s, d, r->direction, mask, (band->side > 0 ? neighbour : r->rank) + 1, top);
        EACH {
            const vi a = asset_of(top[r->rank][v], mask, d);
            const vi b = asset_of(top[neighbour][v], mask, d);
            const vf level = load(levels + j + v * W);
            const vf next = r->direction * top[neighbour][v];
            const vf own = tabulated ? last_variance(tabulated, a, level, f->slopes)
                                     : from_rows(variances + j + v * W, d, a);
            const vf other = tabulated ? last_variance(tabulated, b, next, f->slopes)
                                       : from_rows(variances + j + v * W, d, b);
            const vf rho = pick(band->correlation, d * d, a * (uint32_t)d + b);
            /* var(y), in a form that rounding cannot lift above 0 for assets that move as one. */
            const vf own_vol = vsqrt(own), other_vol = vsqrt(other), gap = own_vol - other_vol;
            const vf apart = gap * gap + 2.0f * (1.0f - rho) * own_vol * other_vol;
            const vf y = r->logs ? vlog((next + TINY) * reciprocal(level + TINY)) : next - level;
            const vf from = level * pick(band->factors, d, a);
            const vf to = next * pick(band->factors, d, b);
            const vf mix = band->mix * (own - other) * reciprocal(2.0f * apart + TINY);
            const vf ratio = vmin(vmax(mix * (1 / MOST_MIX), splat(-1e6f)), splat(1e6f));
            const vf share = 0.5f + MOST_MIX * ratio * reciprocal(vsqrt(1.0f + ratio * ratio));
            const vf moved = from + share * (to - from) + band->shift;
            vf reach = band->width * band->width * apart;
            /* Two prices of 0 tie, but will never cross. */
            if (r->logs) reach = if_above(level, splat(0.0f), reach, splat(0.0f));
            store(levels + j + v * W, if_above(reach, y * y, moved, level));
        }
    }
}
