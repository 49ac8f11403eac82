/* A leg from parents to their date: transition, plan, features and mixture, fused.
 * A block holds 32 shocks and their negatives, and is used by every parent before the next is
 * drawn, so no more than one block of descendants ever exists. */

/* The parts of a block's `rest`. */
typedef struct {
    float *z, *spare, *moves, *drops, *inside, (*terms)[IL_BLOCK], *weights, *mirrors;
} drawn;

INLINE drawn parts_of(const il_leg *leg, const il_block *b) {
    const ptrdiff_t shocks = (ptrdiff_t)leg->n_dims * IL_BLOCK;
    const ptrdiff_t assets = (ptrdiff_t)leg->plan->n_assets * IL_BLOCK;
    float *z = b->rest, *drops = z + 3 * shocks, *weights = drops + (1 + N_TERMS) * assets;
    float (*terms)[IL_BLOCK] = (float (*)[IL_BLOCK])(drops + assets);
    /* A move with drops has no stops inside a step, so the two share their rows. */
    return (drawn){z, z + shocks, z + 2 * shocks, drops, drops, terms, weights, weights + IL_BLOCK};
}

INLINE void draw_moves(const il_leg *leg, const float *z, const drawn *w, const il_block *b) {
    const il_steps *steps = &leg->steps;
    if (steps->kind == IL_LOGNORMAL) draw_returns(steps, z, w->moves, w->drops);
    else if (steps->kind == IL_TRACED) draw_traced(steps, leg->n_dims, z, w->spare, w->moves, b);
    else draw_steps(steps, leg->n_dims, z, w->spare, w->moves);
}

/* The watch's shocks at a stop, which follow the state's. */
INLINE const float *shocks_of_watch(const il_leg *leg, int stop, const drawn *w) {
    return w->moves + ((stop + (ptrdiff_t)1) * leg->n_columns - leg->watch.n_columns) * IL_BLOCK;
}

/* The prices at a stop of step k, which then counts on; observation s is the next. A step is taken
 * at its first stop, so b->columns may be ahead. If `is_alike`, lanes start the move alike. */
INLINE const float *reach_stop(const il_leg *leg, int stop, int *k, int s, int is_alike,
                               const drawn *w, const il_block *b) {
    const il_steps *steps = &leg->steps;
    const ptrdiff_t size = (ptrdiff_t)leg->n_columns * IL_BLOCK;
    const int last = steps->edges[*k + 1] - 1, is_watched = leg->watch.n_columns > 0;
    if (stop == steps->edges[*k])
        take_step(steps, *k, is_alike && !stop, is_watched, w->moves + last * size, b->columns,
                  w->terms);
    if (leg->watch.n_needed) {
        find_touch(leg, stop, shocks_of_watch(leg, stop, w), w->terms, b);
    } else if (is_watched) {
        const int is_new = stop == (s ? leg->ends[s - 1] + 1 : 0);
        find_extremes(leg, stop, is_new, shocks_of_watch(leg, stop, w), w->terms, b);
    }
    *k += stop == last;
    if (stop == last) return b->columns;
    stop_inside(steps, stop, w->moves + stop * size, w->terms, w->inside);
    return w->inside;
}

/* Takes HALF points, whose states are in b->state, through the steps by their own `shocks`.
 * Column i at observation s goes to row s * n_columns + i of `out`. */
static void walk(const il_leg *leg, const float *shocks, float *out, ptrdiff_t stride,
                 const il_block *b) {
    const il_steps *steps = &leg->steps;
    const int d = steps->n_assets;
    const drawn w = parts_of(leg, b);
    float *values = b->columns;
    FLUSH_SUBNORMALS;
    draw_moves(leg, shocks, &w, b);
    for (int stop = 0, k = 0, s = 0; stop < steps->n_stops; stop++) {
        const float *seen = values;
        if (steps->kind == IL_LOGNORMAL) {
            for (int j = 0; j < d * IL_BLOCK; j += W) {
                const vf before = load(values + j);
                const vf grown = steps->held * before + before * load(w.moves + j);
                const vf paid = steps->n_drops ? load(w.drops + j) : splat(0.0f);
                store(values + j, vmax(splat(0.0f), grown - paid));
            }
        } else if (steps->kind == IL_TRACED) {
            take_traced(leg, stop, 1, b);
        } else {
            seen = reach_stop(leg, stop, &k, s, 0, &w, b);
        }
        if (leg->watch.n_needed && stop == steps->n_stops - 1)
            draw_touch(shocks_of_watch(leg, stop, &w), b);
        if (stop != leg->ends[s]) continue;
        for (int i = 0; i < leg->n_columns; i++, out += stride)
            memcpy(out, (i < d ? seen : values) + i * IL_BLOCK, HALF * sizeof(float));
        s++;
    }
    RESTORE_SUBNORMALS;
}

/* The plan on the block of stored points from `first`, whose inputs are in b->inputs. Where fewer
 * observations are stored than it makes, the earliest stands for those before. */
static void arrive(const il_leg *leg, const il_fits *fits, const il_stored *stored, ptrdiff_t first,
                   int has_features, const il_block *b) {
    const il_plan *p = leg->plan;
    const float *supplied = stored->supplied ? stored->supplied + first : NULL;
    const sources from = {{b->zeros, b->ones, b->columns}, supplied, NULL, stored->stride};
    FLUSH_SUBNORMALS;
    for (int s = 0; s < p->n_observations; s++) {
        const int k = stored->n_observations - p->n_observations + s;
        const float *rows = stored->states + first;
        if (k > 0) rows += (ptrdiff_t)k * leg->n_columns * stored->stride;
        for (int i = 0; i < leg->n_columns && (k > 0 || s == 0); i++, rows += stored->stride)
            memcpy(b->columns + (ptrdiff_t)i * IL_BLOCK, rows, IL_BLOCK * sizeof(float));
        if (s < p->n_observations - 1) run(p, s, &from, b);
    }
    reach_date(leg, fits, &from, has_features, b);
    RESTORE_SUBNORMALS;
}

/* The prices of one parent's descendants on the date, once the plan has seen those before it. A
 * step that fails makes the `mass` NaN. */
INLINE prices descendants_of(const il_leg *leg, const float *parent, const drawn *w,
                             const il_block *b, double *mass) {
    const il_steps *steps = &leg->steps;
    sources from = {{b->zeros, b->ones, b->columns}, NULL, NULL, 0};
    if (steps->kind == IL_LOGNORMAL) {
        if (!steps->n_drops) return (prices){steps->held ? parent : b->zeros, parent, w->moves};
        pay_drops(steps, parent, w->moves, w->drops, b->columns);
        return from.s;
    }
    if (steps->kind == IL_NORMAL && steps->n_steps == 1 && !leg->watch.n_columns)
        return (prices){parent, b->ones, w->moves};
    for (int i = 0; i < leg->n_state; i++) fill(b->state + i * IL_BLOCK, parent[i]);
    for (int stop = 0, k = 0, s = 0; stop < steps->n_stops; stop++) {
        if (steps->kind == IL_TRACED)
            *mass += take_traced(leg, stop, stop + 1 < steps->n_stops, b);
        else
            from.s.rows = reach_stop(leg, stop, &k, s, 1, w, b);
        if (stop == leg->ends[s] && stop < steps->n_stops - 1) run(leg->plan, s++, &from, b);
    }
    return from.s;
}

/* A touch is not drawn: the date is valued with it and without, in the shares of their chances. */
static void sum_both_ways(const il_leg *leg, const il_fits *fits, const sources *from,
                          const unsigned char *wanted, const float *weights, const il_block *b,
                          double *sums) {
    float chances[IL_BLOCK], shares[IL_BLOCK];
    memcpy(chances, b->watched, sizeof chances);
    for (int touches = 0; touches < 2; touches++) {
        vf sum = splat(0.0f);
        ALL {
            const vf chance = touches ? load(chances + v * W) : 1.0f - load(chances + v * W);
            store(shares + v * W, chance * load(weights + v * W));
            sum += chance;
        }
        if (total(sum) < NOTHING) continue;
        fill(b->watched, (float)touches);
        reach_date(leg, fits, from, fits->n_statuses > 0, b);
        sum_values(leg->plan, fits, wanted, shares, b, sums);
    }
}

/* Over one set: mass = sum_j w_j, and for each parent and mode, sum_j w_j value(descendant j). */
static void descend(const il_leg *leg, const il_fits *fits, const il_cluster *cluster,
                    const uint32_t *shifts, const il_parents *parents, double *mass,
                    const il_block *b) {
    const il_plan *p = leg->plan;
    const drawn w = parts_of(leg, b);
    const float log2_widths = log2_of_widths(cluster);
    const int n_state = leg->n_state;
    FLUSH_SUBNORMALS;
    if (cluster->sphere.n_dims) draw_mirrors(&cluster->sphere, shifts, w.mirrors);
    for (int first = 0; first < cluster->n_pairs; first += HALF) {
        draw_shocks(cluster, shifts, w.mirrors, first, log2_widths, w.z, w.weights);
        draw_moves(leg, w.z, &w, b);
        vf sum = splat(0.0f);
        ALL sum += load(w.weights + v * W);
        *mass += total(sum);
        for (ptrdiff_t k = 0; k < parents->n_parents; k++) {
            const float *parent = parents->states + k * (n_state + p->n_inputs);
            for (int i = 0; i < p->n_inputs; i++)
                fill(b->inputs + i * IL_BLOCK, parent[n_state + i]);
            const unsigned char *wanted = parents->wanted + k * p->n_modes;
            double *sums = parents->sums + k * p->n_modes;
            const sources from = {descendants_of(leg, parent, &w, b, mass), NULL, NULL, 0};
            if (leg->watch.n_needed) {
                sum_both_ways(leg, fits, &from, wanted, w.weights, b, sums);
                continue;
            }
            reach_date(leg, fits, &from, fits->n_statuses > 0, b);
            sum_values(p, fits, wanted, w.weights, b, sums);
        }
    }
    RESTORE_SUBNORMALS;
}
