/* A contract's memory: the status of each descendant, and its value with each number of rights. */

/* What one parent's block of descendants has met. Rows are IL_BLOCK floats. */
typedef struct {
    int n_events;
    float *events; /* the observations in which some descendant was in a zone that matters */
    float *zones;  /* a row for each of those */
    const float *features, *envelope, *payoff;
    float *is_ready, *fits; /* an anchor's fits are evaluated once some descendant needs them */
    float *statuses, *shares, *before;
} block_state;

INLINE void fill(float *row, float x) {
    for (int j = 0; j < IL_BLOCK; j += W) store(row + j, splat(x));
}

/* Notes the zone of each level in the observation that ends a step. */
static void observe(const il_rules *rules, int observation, const float *levels, block_state *b) {
    const float *thresholds = rules->thresholds + observation * (IL_ZONES - 1);
    float *zones = b->zones + (ptrdiff_t)b->n_events * IL_BLOCK;
    vf strays = splat(0.0f);
    for (int j = 0; j < IL_BLOCK; j += W) {
        vf zone = splat(0.0f);
        UNROLL for (int k = 0; k < IL_ZONES - 1; k++)
            zone += if_above(load(levels + j), splat(thresholds[k]), splat(1.0f), splat(0.0f));
        store(zones + j, zone);
        zone -= rules->idle_zones[observation];
        strays += zone * zone;
    }
    if (total(strays) > 0.0f) b->events[b->n_events++] = (float)observation;
}

/* Takes every descendant from `start` through the events. Returns the weighted sum of the cash. */
static float follow_events(const il_rules *rules, int start, const float *weights, block_state *b) {
    vf sum = splat(0.0f);
    fill(b->statuses, (float)start);
    for (int e = 0; e < b->n_events; e++) {
        const int size = rules->n_statuses * IL_ZONES;
        const ptrdiff_t table = (ptrdiff_t)b->events[e] * size;
        for (int j = 0; j < IL_BLOCK; j += W) {
            const vf zone = load(b->zones + (ptrdiff_t)e * IL_BLOCK + j);
            const vf cell = (float)IL_ZONES * load(b->statuses + j) + zone;
            const vi index = bits(cell + ROUNDER) & 0x3fffffu;
            sum += load(weights + j) * pick(rules->cash + table, size, index);
            store(b->statuses + j, pick(rules->statuses + table, size, index));
        }
    }
    return total(sum);
}

static void evaluate_anchor(const il_value *value, int anchor, block_state *b) {
    for (int k = anchor * value->n_fitted; k < (anchor + 1) * value->n_fitted; k++) {
        const il_fit *fit = value->fits + k;
        float *row = b->fits + (ptrdiff_t)k * IL_BLOCK;
        mixture_block(&fit->mixture, b->features, IL_BLOCK, row);
        for (int j = 0; j < IL_BLOCK; j += W) {
            const vf share = vmin(vmax(load(row + j), splat(fit->floor)), splat(fit->cap));
            store(row + j, load(b->envelope + j) * share);
        }
    }
    b->is_ready[anchor] = 1.0f;
}

/* Adds to sums[r] the weighted value in one status with r + 1 rights: what the r others add to
 * waiting, plus the larger of what one more adds and what it pays now. */
INLINE void add_values(const il_value *value, int status, const float *weights, block_state *b,
                       double *sums) {
    const float *blend = value->blend + status * value->n_anchors;
    const float *offer = value->offers + 2 * status;
    for (int a = 0; a < value->n_anchors; a++)
        if (blend[a] != 0.0f && b->is_ready[a] == 0.0f) evaluate_anchor(value, a, b);
    for (int r = 0; r < value->n_rights; r++) {
        const int n_anchors = r < value->n_fitted ? value->n_anchors : 0;
        vf sum = splat(0.0f);
        for (int j = 0; j < IL_BLOCK; j += W) {
            const vf paid = offer[0] + offer[1] * load(b->payoff + j);
            const vf before = r ? load(b->before + j) : splat(0.0f);
            vf added = splat(0.0f);
            for (int a = 0; a < n_anchors; a++) {
                const float *fit = b->fits + (ptrdiff_t)(a * value->n_fitted + r) * IL_BLOCK;
                if (blend[a] != 0.0f) added += blend[a] * load(fit + j);
            }
            sum += load(weights + j) * (value->n_fitted ? before + vmax(added, paid) : paid);
            store(b->before + j, before + added);
        }
        sums[r] += total(sum);
    }
}

/* The same for descendants whose parent was in the status `start`, with the cash on the way. */
static void add_outcomes(const il_value *value, const il_rules *rules, int start,
                         const float *weights, block_state *b, double *sums) {
    if (start == IL_ENDED) return;
    if (!b->n_events) {
        add_values(value, start, weights, b, sums);
        return;
    }
    const float cash = follow_events(rules, start, weights, b);
    for (int r = 0; r < value->n_rights; r++) sums[r] += cash;
    for (int lane = 0; lane < IL_BLOCK; lane++) {
        const float status = b->statuses[lane];
        if (status == (float)IL_ENDED) continue;
        /* All the descendants in this status are valued together, and then struck off. */
        for (int j = 0; j < IL_BLOCK; j += W) {
            const vf own = load(b->statuses + j), apart = (own - status) * (own - status);
            store(b->shares + j, if_above(apart, splat(0.0f), splat(0.0f), load(weights + j)));
            store(b->statuses + j, if_above(apart, splat(0.0f), own, splat((float)IL_ENDED)));
        }
        add_values(value, (int)status, b->shares, b, sums);
    }
}
