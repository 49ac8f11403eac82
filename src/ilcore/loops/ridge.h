/* A rank's level, moved onto the ridge where it is about to cross its neighbour in the sorted list.
 * With a and b those two assets and y = log(b / a), a level with y^2 < width^2 var(y) becomes
 * a mix of a and b, in which b has the share 1/2 + lean (var(a) - var(b)) / (2 var(y)).
 * Without logs, y = b - a. */

static void flatten_ridge(const il_feature_map *r, const il_ridge *ridge, prices s,
                          const float *variances, float *levels, vf *scratch) {
    static const uint32_t lanes[IL_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const int d = r->n_assets, neighbour = r->rank + ridge->side;
    const uint32_t mask = ridge->index_mask;
    vf (*top)[U] = (vf (*)[U])scratch;
    for (int j = 0; j < IL_BLOCK; j += U * W, s.rows += U * W) {
        sort_prices(s, d, r->direction, mask, (ridge->side > 0 ? neighbour : r->rank) + 1, top);
        EACH {
            /* A NaN can put any bits here, so the tables are padded to the mask. */
            const vi a = bits(top[r->rank][v]) & mask, b = bits(top[neighbour][v]) & mask;
            const vi lane = load_bits(lanes) + (uint32_t)(j + v * W);
            const vf own = gather(variances, a * IL_BLOCK + lane);
            const vf other = gather(variances, b * IL_BLOCK + lane);
            const vf rho = gather(ridge->correlation, a * (mask + 1) + b);
            /* var(y), in a form that rounding cannot lift above 0 for assets that move as one. */
            const vf own_vol = vsqrt(own), other_vol = vsqrt(other), gap = own_vol - other_vol;
            const vf apart = gap * gap + 2.0f * (1.0f - rho) * own_vol * other_vol;
            const vf level = load(levels + j + v * W);
            const vf next = r->direction * top[neighbour][v];
            const vf y = r->logs ? vlog((next + TINY) * reciprocal(level + TINY)) : next - level;
            const vf from = level * gather(ridge->factors, a);
            const vf to = next * gather(ridge->factors, b);
            const vf share = 0.5f + ridge->lean * (own - other) * reciprocal(2.0f * apart + TINY);
            const vf moved = from + share * (to - from) + ridge->shift;
            vf reach = ridge->width * ridge->width * apart;
            /* Two prices of 0 tie, but will never cross. */
            if (r->logs) reach = if_above(level, splat(0.0f), reach, splat(0.0f));
            store(levels + j + v * W, if_above(reach, y * y, moved, level));
        }
    }
}

/* The same for stored prices, as `features` takes them. */
static void ridge_levels(const il_feature_map *r, const il_ridge *ridge, const float *rows,
                         const float *zeros, const float *ones, const float *variances,
                         float *levels, float *scratch) {
    FLUSH_SUBNORMALS;
    flatten_ridge(r, ridge, (prices){zeros, ones, rows}, variances, levels, (vf *)scratch);
    RESTORE_SUBNORMALS;
}
