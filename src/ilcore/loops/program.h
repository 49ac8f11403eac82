/* A plan's instructions on one block of points. Every one of them keeps a NaN. */

INLINE void fill(float *row, float x) { ALL store(row + v * W, splat(x)); }

/* Multiplies and shifts each price, which moves no row. */
INLINE prices weighted(prices s, int d, const float *slopes, const float *shifts,
                       const il_block *b) {
    float *restrict base = b->base, *restrict slope = b->slope;
    for (int i = 0; i < d; i++) {
        base[i] = slopes[i] * s.base[i] + shifts[i];
        slope[i] = slopes[i] * s.slope[i];
    }
    return (prices){base, slope, s.rows};
}

static void find_level(const il_level *level, int d, prices s, const il_block *b, float *out) {
    const float *weights = level->slopes;
    if (level->kind != IL_PRODUCT) {
        s = weighted(s, d, level->slopes, level->shifts, b);
        weights = b->ones;
    }
    levels_block(level->kind, level->rank, level->direction, weights, d, s, out,
                 (vf (*)[U])b->top);
}

INLINE vf greater(vf x, vf y) { return unless_nan(x, vmax(x, y)); }

/* It overflows as single precision does, and stops falling at about 1e-38. */
INLINE vf any_exp(vf x) {
    const vf found = exp_within(vmin(vmax(x, splat(-87.0f)), splat(88.0f)), 0.0f);
    return unless_nan(x, if_above(x, splat(88.0f), splat(INFINITY), found));
}

INLINE vf any_log(vf x) {
    const vf rest = if_above(splat(0.0f), x, splat(NAN), splat(-INFINITY));
    const vf found = if_above(x, splat(3e38f), x, vlog(vmax(splat(1.2e-38f), x)));
    return unless_nan(x, if_above(x, splat(0.0f), found, rest));
}

/* The normal distribution function. Each tail is good to about 1e-5 of itself. */
INLINE vf any_ndtr(vf x) {
    const vf size = vmax(x, -x), within = vexp_less(vlog_tail(vmin(size, splat(10.0f))), 0.0f);
    const vf tail = if_above(size, splat(10.0f), splat(0.0f), within);
    return unless_nan(x, if_above(x, splat(0.0f), 1.0f - tail, tail));
}

/* Large numbers are whole already. */
INLINE vf any_floor(vf x) {
    const vf nearest = (x + ROUNDER) - ROUNDER;
    const vf below = nearest - if_above(nearest, x, splat(1.0f), splat(0.0f));
    return if_above(splat(4e6f), vmax(x, -x), below, x);
}

/* A whole number from 0 to n - 1, whatever x holds. */
INLINE vi index_of(vf x, int n) {
    const vf inside = vmin(if_above(x, splat(0.0f), x, splat(0.0f)), splat(n - 1.0f));
    return bits(inside + ROUNDER) & 0x3fffffu;
}

/* From 0 at -1 to 1 at 1, with no corner. */
INLINE vf smooth_step(vf x) {
    const vf inside = vmin(splat(1.0f), vmax(splat(-1.0f), x));
    return 0.5f + inside * (0.75f - 0.25f * inside * inside);
}

/* What the instructions read, besides each other's rows. */
typedef struct {
    prices s;
    const float *supplied, *columns;
    ptrdiff_t stride;
} sources;

#define ROW(operand) load(b->rows + (ptrdiff_t)op->operand * IL_BLOCK + v * W)
#define AFFINE (k0 * ROW(a) + k1)
#define SET(expression) ALL store(out + v * W, (expression)); break

static void run(const il_plan *p, int part, const sources *from, const il_block *b) {
    const vf zero = splat(0.0f), one = splat(1.0f);
    for (const il_op *op = p->ops + p->edges[part]; op < p->ops + p->edges[part + 1]; op++) {
        float *out = b->rows + (ptrdiff_t)op->out * IL_BLOCK;
        const float k0 = op->k0, k1 = op->k1, k2 = op->k2;
        switch (op->code) {
        case IL_CONSTANT: SET(splat(k1));
        case IL_INPUT: SET(load(b->inputs + op->a * IL_BLOCK + v * W));
        case IL_COLUMN: SET(splat(from->columns[op->a]));
        case IL_PRICE: SET(k0 * price(from->s, op->a, v) + k1);
        case IL_LEVEL: find_level(p->levels + op->a, p->n_assets, from->s, b, out); break;
        case IL_MAP_LEVEL: SET(k0 * load(b->level + v * W) + k1);
        case IL_BANDED_LEVEL: SET(k0 * load(b->banded + v * W) + k1);
        case IL_ENVELOPE: SET(load(b->envelope + v * W));
        case IL_SUPPLIED: SET(load(from->supplied + op->a * from->stride + v * W));
        case IL_WATCHED: SET(load(b->watched + op->a * IL_BLOCK + v * W));
        case IL_QUOTE: SET(load(b->watched + (ptrdiff_t)(op->a - p->n_quotes) * IL_BLOCK + v * W));
        case IL_AFFINE: SET(AFFINE);
        case IL_HINGE: SET(vmax(zero, AFFINE));
        case IL_ROUNDED: {
            const il_hinge hinge = {1.0f, 0.0f, k2};
            SET(unless_nan(AFFINE, rounded_hinge(&hinge, AFFINE, splat(k2), splat(1.0f / k2))));
        }
        case IL_ABOVE:
            if (b->widths && k2 * b->widths[part] > 1e-30f) {
                const float steepness = 1.0f / (k2 * b->widths[part]);
                SET(smooth_step(steepness * AFFINE));
            }
            SET(unless_nan(AFFINE, if_above(AFFINE, zero, one, zero)));
        case IL_EXP: SET(any_exp(AFFINE));
        case IL_LOG: SET(any_log(AFFINE));
        case IL_SQRT: SET(vsqrt(AFFINE));
        case IL_POWER: SET(any_exp(k2 * any_log(AFFINE)));
        case IL_FLOOR: SET(any_floor(AFFINE));
        case IL_NDTR: SET(any_ndtr(AFFINE));
        case IL_FIND:
            ALL {
                vf count = zero;
                for (int k = op->b; k < op->b + op->c; k++)
                    count += if_above(ROW(a), splat(p->lookups[k]), one, zero);
                store(out + v * W, count);
            }
            break;
        case IL_PICK: SET(pick(p->lookups + op->b, op->c, index_of(ROW(a), op->c)));
        case IL_ADD: SET(AFFINE + k2 * ROW(b));
        case IL_MULTIPLY: SET(AFFINE * ROW(b));
        case IL_DIVIDE: SET(AFFINE / ROW(b));
        case IL_MAXIMUM: SET(greater(AFFINE, k2 * ROW(b)));
        case IL_WHERE:
            if (b->widths) { SET(ROW(a) * ROW(b) + (1.0f - ROW(a)) * ROW(c)); }
            SET(unless_nan(ROW(a), if_above(ROW(a), splat(0.5f), ROW(b), ROW(c))));
        }
    }
}

#undef ROW
#undef AFFINE
#undef SET

/* The plan's last observation, with the features. b->columns hold the hidden ones of the state. */
static void reach_date(const il_leg *leg, const il_fits *fits, const sources *from,
                       int has_features, const il_block *b) {
    const il_plan *p = leg->plan;
    const il_features *f = &p->features;
    const il_feature_map *r = &f->map;
    const il_steps *steps = &leg->steps;
    const int d = p->n_assets;
    const float *center = fits->n_statuses ? fits->center : b->zeros;
    const float *hidden = b->columns + (ptrdiff_t)d * IL_BLOCK;
    const prices s = weighted(from->s, d, f->slopes, f->shifts, b);
    if (has_features) {
        features_block(r, &f->hinge, s, center, b->features, b->level, b->envelope, (vf *)b->top);
        if (f->n_hidden)
            hidden_features(f, s, hidden, b->level, b->envelope, center + r->n_features,
                            b->features + r->n_features * IL_BLOCK, b->top);
    } else {
        levels_block(r->kind, r->rank, r->direction, r->rows, d, s, b->level, (vf (*)[U])b->top);
        fill(b->envelope, 1.0f);
    }
    if (p->reads_band) {
        for (int i = 0; steps->variances && i < d; i++) {
            const float slope = r->logs ? 1.0f : f->slopes[i];
            fill(b->variances + i * IL_BLOCK, slope * slope * steps->variances[i]);
        }
        memcpy(b->banded, b->level, IL_BLOCK * sizeof(float));
        apply_band(f, s, steps->variances ? b->variances : hidden,
                   steps->kind == IL_TABULATED ? steps : NULL, b->banded, (vf *)b->top);
    }
    run(p, p->n_observations - 1, from, b);
    for (int k = 0; has_features && k < p->n_extras; k++) {
        const float *row = b->rows + (ptrdiff_t)p->extra_rows[k] * IL_BLOCK;
        float *out = b->features + (ptrdiff_t)(f->n_features + k) * IL_BLOCK;
        ALL store(out + v * W, load(row + v * W) - center[f->n_features + k]);
    }
    if (p->envelope_row >= 0)
        memcpy(b->envelope, b->rows + (ptrdiff_t)p->envelope_row * IL_BLOCK, 4 * IL_BLOCK);
    const int n_flags = fits->n_statuses * (fits->n_controls + (fits->n_controls > 1));
    if (n_flags == 1) *b->is_ready = 0;
    else memset(b->is_ready, 0, (size_t)n_flags);
}
