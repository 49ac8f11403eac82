/* Steps that are plans of their own. A plan's first part needs only the shocks, so it is run once
 * for all the parents that share them. Its rows are kept in the block's `work`. */

INLINE il_block block_of_step(const il_steps *steps, int s, const il_block *b) {
    il_block own = *b;
    own.rows = b->work + (ptrdiff_t)steps->work_edges[s] * IL_BLOCK;
    own.inputs = b->state;
    own.widths = NULL;
    return own;
}

static void draw_traced(const il_steps *steps, int n_dims, const float *z, float *spare,
                        float *shocks, const il_block *b) {
    const int n_shocks = n_dims / steps->n_steps;
    const sources from = {.supplied = shocks, .stride = IL_BLOCK};
    bridge(steps, n_shocks * HALF, z, spare);
    for (int s = 0; s < steps->n_steps; s++, spare += n_shocks * HALF) {
        for (int i = 0; i < n_shocks; i++)
            for (int j = 0; j < HALF; j += W)
                put_pair(NULL, 0.0f, i, j, load(spare + i * HALF + j), shocks);
        const il_block own = block_of_step(steps, s, b);
        run(steps->plans[s], 0, &from, &own);
    }
}

/* Step s, from b->state and into it if that `is_needed`. What is seen goes to b->columns. Sorts
 * drop a NaN, so the result is NaN if any of that is, and else 0. */
static float take_traced(const il_leg *leg, int s, int is_needed, const il_block *b) {
    const il_steps *steps = &leg->steps;
    const il_plan *p = steps->plans[s];
    const il_block own = block_of_step(steps, s, b);
    const sources from = {.stride = 0};
    vf failure = splat(0.0f);
    run(p, 1, &from, &own);
    for (int i = 0; i < steps->n_state && is_needed; i++)
        memcpy(b->state + (ptrdiff_t)i * IL_BLOCK,
               own.rows + (ptrdiff_t)p->output_rows[i] * IL_BLOCK, IL_BLOCK * sizeof(float));
    const int n_seen = p->n_outputs - steps->n_state;
    for (int i = 0; i < n_seen; i++) {
        const float *row = own.rows + (ptrdiff_t)p->output_rows[steps->n_state + i] * IL_BLOCK;
        const float unit = steps->units[i];
        ALL {
            const vf x = vmin(splat(1e18f), unit * load(row + v * W));
            store(b->columns + (ptrdiff_t)i * IL_BLOCK + v * W, x);
            failure += 0.0f * x;
        }
    }
    for (int i = n_seen; n_seen && i < leg->n_columns; i++)
        fill(b->columns + (ptrdiff_t)i * IL_BLOCK, 1.0f);
    return total(failure);
}
