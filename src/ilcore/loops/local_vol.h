/* Platen's derivative-free step for a vol that depends on the price, read from a table. */

/* Each value of the table holds at u = x / (scale + |x|), with u evenly spaced from -1 to 1. */
INLINE vf look_up(const float *table, int n_nodes, float scale, vf x) {
    const float half = 0.5f * (n_nodes - 1);
    const vf u = x * reciprocal(scale + vmax(x, -x));
    /* In this order, a NaN becomes a node too. */
    const vf place = vmin(if_above(u, splat(-1.0f), half * u + half, splat(0.0f)),
                          splat(n_nodes - 1.001f));
    const vf rounded = (place - 0.4995f) + ROUNDER;
    const vi node = bits(rounded) & 0xffffu;
    const vf left = gather(table, node), right = gather(table + 1, node);
    return left + (place - (rounded - ROUNDER)) * (right - left);
}

/* U vectors of one asset, in place. With s the vol times sqrt(dt), taken here, one deviation up,
 * one down, and at the end of an Euler step, the log price moves by that step plus
 *   ((s^2 - s_euler^2) + (s_up + s_down - 2 s) z + (s_up - s_down) (z^2 - 1)) / 4.
 * If `is_uniform`, every lane starts from the same price. */
INLINE void platen(const il_steps *steps, const float *table, float origin, float carry,
                   float root_dt, const float *shocks, const int is_uniform, float *values) {
    const int n = steps->n_nodes;
    const float scale = steps->table_scale;
    vf x[U], s[U], drift[U], up[U], down[U];
    EACH {
        if (is_uniform && v) {
            x[v] = x[0], s[v] = s[0], drift[v] = drift[0], up[v] = up[0], down[v] = down[0];
            continue;
        }
        x[v] = vlog(load(values + v * W) + TINY) - origin;
        s[v] = root_dt * look_up(table, n, scale, x[v]);
        drift[v] = carry - 0.5f * s[v] * s[v];
        const vf center = x[v] + drift[v], reach = vmin(s[v], splat(1.0f));
        up[v] = root_dt * look_up(table, n, scale, center + reach) - s[v];
        down[v] = root_dt * look_up(table, n, scale, center - reach) - s[v];
    }
    EACH {
        const vf z = load(shocks + v * W), euler = drift[v] + s[v] * z;
        const vf last = root_dt * look_up(table, n, scale, x[v] + euler);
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
