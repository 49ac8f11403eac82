/* Platen's derivative-free step for a vol that depends on the price, read from a table. */

/* Each value of a table holds at u = x / (scale + |x|), with u evenly spaced from -1 to 1. Returns
 * the node to the left of x, and the share of the way to the next. */
INLINE vi locate(const il_steps *steps, vf x, vf *share) {
    const float half = 0.5f * (steps->n_nodes - 1);
    const vf u = x * reciprocal(steps->table_scale + vmax(x, -x));
    /* In this order, a NaN becomes a node too. */
    const vf place = vmin(if_above(u, splat(-1.0f), half * u + half, splat(0.0f)),
                          splat(steps->n_nodes - 1.001f));
    const vf rounded = (place - 0.4995f) + ROUNDER;
    *share = place - (rounded - ROUNDER);
    return bits(rounded) & 0xffffu;
}

INLINE vf interpolate(const float *table, vi node, vf share) {
    vf left, right;
    gather_pairs(table, node, &left, &right);
    return left + share * (right - left);
}

/* If `is_uniform`, every lane holds the same x. */
INLINE vf look_up(const il_steps *steps, const float *table, const int is_uniform, vf x) {
    vf share;
    const vi node = locate(steps, x, &share);
    if (!is_uniform) return interpolate(table, node, share);
    uint32_t first;
    memcpy(&first, &node, sizeof first);
    return table[first] + share * (table[first + 1] - table[first]);
}

/* The last table's variance, for a price of the asset that each lane names. */
INLINE vf last_variance(const il_steps *steps, vi asset, vf price) {
    const int d = steps->n_assets;
    vf share;
    const vi node = locate(steps, vlog(price + TINY) - pick(steps->origins, d, asset), &share);
    const float *tables = steps->tables + (ptrdiff_t)steps->n_steps * d * steps->n_nodes;
    const vf vol = interpolate(tables, asset * (uint32_t)steps->n_nodes + node, share);
    return vol * vol;
}

/* U vectors of one asset, in place. With s the vol times sqrt(dt), taken here, one deviation up,
 * one down, and at the end of an Euler step, the log price moves by that step plus
 *   ((s^2 - s_euler^2) + (s_up + s_down - 2 s) z + (s_up - s_down) (z^2 - 1)) / 4.
 * If `is_uniform`, every lane starts from the same price. */
INLINE void platen(const il_steps *steps, const float *table, float origin, float carry,
                   float root_dt, const float *shocks, const int is_uniform, float *values) {
    vf x[U], s[U], drift[U], up[U], down[U];
    EACH {
        if (is_uniform && v) {
            x[v] = x[0], s[v] = s[0], drift[v] = drift[0], up[v] = up[0], down[v] = down[0];
            continue;
        }
        x[v] = vlog(load(values + v * W) + TINY) - origin;
        s[v] = root_dt * look_up(steps, table, is_uniform, x[v]);
        drift[v] = carry - 0.5f * s[v] * s[v];
        const vf center = x[v] + drift[v], reach = vmin(s[v], splat(1.0f));
        up[v] = root_dt * look_up(steps, table, is_uniform, center + reach) - s[v];
        down[v] = root_dt * look_up(steps, table, is_uniform, center - reach) - s[v];
    }
    EACH {
        const vf z = load(shocks + v * W), euler = drift[v] + s[v] * z;
        const vf last = root_dt * look_up(steps, table, 0, x[v] + euler);
        vf extra = (s[v] - last) * (s[v] + last) + (up[v] + down[v]) * z;
        extra += (up[v] - down[v]) * (z * z - 1.0f);
        /* The expansion diverges where the vol is huge or steep on the scale of one step. */
        const vf steepest = vmax(vmax(up[v], -up[v]), vmax(down[v], -down[v]));
        extra = if_above(steepest, 0.5f * s[v], splat(0.0f), extra);
        extra = if_above(s[v], splat(1.0f), splat(0.0f), extra);
        const vf before = load(values + v * W);
        store(values + v * W, before + before * vexpm1(euler + 0.25f * extra));
    }
}
