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

/* out = scale * table(x) for n vectors. If n is 1, every lane holds the same x. */
INLINE void look_up(const il_steps *steps, const float *table, float scale, const int n,
                    const vf *x, vf *out) {
    vi nodes[N_ALL];
    FIRST(n) nodes[v] = locate(steps, x[v], out + v);
    if (n > 1) {
        FIRST(n) out[v] = scale * interpolate(table, nodes[v], out[v]);
        return;
    }
    uint32_t node;
    memcpy(&node, nodes, sizeof node);
    out[0] = scale * (table[node] + out[0] * (table[node + 1] - table[node]));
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

/* One block of one asset, in place. With s the vol times sqrt(dt), taken here, one deviation up,
 * one down, and at the end of an Euler step, the log price moves by that step plus
 *   ((s^2 - s_euler^2) + (s_up + s_down - 2 s) z + (s_up - s_down) (z^2 - 1)) / 4.
 * If `is_uniform`, every lane starts from the same price. */
INLINE void platen(const il_steps *steps, const float *table, float origin, float carry,
                   float root_dt, const float *shocks, const int is_uniform, float *values) {
    const int n = is_uniform ? 1 : N_ALL;
    vf x[N_ALL], s[N_ALL], drift[N_ALL], above[N_ALL], below[N_ALL], up[N_ALL], down[N_ALL];
    FIRST(n) x[v] = vlog(load(values + v * W) + TINY) - origin;
    look_up(steps, table, root_dt, n, x, s);
    FIRST(n) {
        drift[v] = carry - 0.5f * s[v] * s[v];
        above[v] = (x[v] + drift[v]) + vmin(s[v], splat(1.0f));
        below[v] = (x[v] + drift[v]) - vmin(s[v], splat(1.0f));
    }
    look_up(steps, table, root_dt, n, above, up);
    look_up(steps, table, root_dt, n, below, down);

    vf moves[N_ALL], ends[N_ALL], last[N_ALL];
    ALL {
        moves[v] = drift[v % n] + s[v % n] * load(shocks + v * W);
        ends[v] = x[v % n] + moves[v];
    }
    look_up(steps, table, root_dt, N_ALL, ends, last);
    ALL {
        const vf z = load(shocks + v * W), here = s[v % n];
        const vf rise = up[v % n] - here, fall = down[v % n] - here;
        vf extra = (here - last[v]) * (here + last[v]) + (rise + fall) * z;
        extra += (rise - fall) * (z * z - 1.0f);
        /* The expansion diverges where the vol is huge or steep on the scale of one step. */
        const vf steepest = vmax(vmax(rise, -rise), vmax(fall, -fall));
        extra = if_above(steepest, 0.5f * here, splat(0.0f), extra);
        moves[v] += 0.25f * if_above(here, splat(1.0f), splat(0.0f), extra);
    }
    ALL store(values + v * W, load(values + v * W) + load(values + v * W) * vexpm1(moves[v]));
}
