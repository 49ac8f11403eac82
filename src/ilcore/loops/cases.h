/* The value of a block that has reached its date. A case is a mode to start in and an option for
 * each choice: it pays cash, and leads to a mode whose continuation value is fitted. */

/* The features, 1 and each term, as rows. */
static void find_basis(const il_mixture *m, const float *u, float *basis) {
    const int n = m->n_features;
    memcpy(basis, u, (size_t)n * IL_BLOCK * sizeof(float));
    fill(basis + n * IL_BLOCK, 1.0f);
    for (int j = 0; j < IL_BLOCK; j += U * W) {
        for (int k = 0; k < m->n_terms; k++) {
            const float *row = m->params + il_term_start(m, k);
            vf z[U], exponent[U];
            EACH exponent[v] = splat(0.0f);
            for (int r = 0; r < m->rank; r++, row += n + 1) {
                project(row, n, u + j, IL_BLOCK, z);
                EACH exponent[v] -= z[v] * z[v];
            }
            EACH store(basis + (n + 1 + k) * IL_BLOCK + j + v * W, vexp2(exponent[v]));
        }
    }
}

/* out = coefficients . rows, over n rows. Odd and even rows are two chains of additions. */
INLINE void combine(const float *coefficients, int n, const float *rows, float *out) {
    for (int j = 0; j < IL_BLOCK; j += U * W) {
        vf even[U], odd[U];
        EACH even[v] = splat(0.0f);
        EACH odd[v] = n % 2 ? coefficients[n - 1] * load(rows + (n - 1) * IL_BLOCK + j + v * W)
                            : splat(0.0f);
        for (int k = 0; k + 1 < n; k += 2) {
            EACH even[v] += coefficients[k] * load(rows + k * IL_BLOCK + j + v * W);
            EACH odd[v] += coefficients[k + 1] * load(rows + (k + 1) * IL_BLOCK + j + v * W);
        }
        EACH store(out + j + v * W, even[v] + odd[v]);
    }
}

/* The continuation value in one mode, which is worked out once some case needs it. */
static const float *continuation(const il_fits *fits, int mode, const il_block *b) {
    float *row = b->held + (ptrdiff_t)mode * IL_BLOCK;
    if (b->is_ready[mode]) return row;
    const int status = fits->n_controls > 1 ? mode / fits->n_controls : mode;
    const int control = mode - status * fits->n_controls;
    const il_fit *fit = fits->fits + status;
    if (fits->n_controls == 1) {
        mixture_block(&fit->mixture, b->features, IL_BLOCK, row);
    } else {
        const int n = fit->mixture.n_features + 1 + fit->mixture.n_terms;
        float *basis = b->basis + (ptrdiff_t)status * fits->n_basis * IL_BLOCK;
        unsigned char *has_basis = b->is_ready + fits->n_statuses * fits->n_controls + status;
        if (!*has_basis) find_basis(&fit->mixture, b->features, basis);
        *has_basis = 1;
        combine(fit->coefficients + (ptrdiff_t)control * n, n, basis, row);
    }
    const vf floor = splat(fit->limits[2 * control]), cap = splat(fit->limits[2 * control + 1]);
    ALL {
        const vf share = vmin(vmax(load(row + v * W), floor), cap);
        store(row + v * W, fits->unit * load(b->envelope + v * W) * share);
    }
    b->is_ready[mode] = 1;
    return row;
}

INLINE void find_cash(const il_plan *p, int index, const il_block *b, vf cash[N_ALL]) {
    const float *amounts = p->amounts + (ptrdiff_t)index * p->n_payments;
    if (p->edges[p->n_observations] < p->edges[p->n_observations + 1]) {
        const sources from = {.columns = p->columns + (ptrdiff_t)index * p->n_columns};
        run(p, p->n_observations, &from, b);
    }
    ALL cash[v] = splat(0.0f);
    for (int k = 0; k < p->n_payments; k++) {
        const float *row = b->rows + (ptrdiff_t)p->payment_rows[k] * IL_BLOCK;
        if (amounts[k] != 0.0f) { ALL cash[v] += amounts[k] * load(row + v * W); }
    }
    /* Whether it ends must be known too. */
    if (p->alive_row >= 0) {
        ALL cash[v] += 0.0f * load(b->rows + (ptrdiff_t)p->alive_row * IL_BLOCK + v * W);
    }
}

/* The mode that each lane is led to, or IL_ENDED. */
INLINE void find_next(const il_plan *p, int index, const il_block *b, vf next[N_ALL]) {
    ALL next[v] = splat((float)p->next[index]);
    if (p->next[index] < 0) return;
    if (p->offset_row >= 0) {
        const float *offsets = b->rows + (ptrdiff_t)p->offset_row * IL_BLOCK;
        const int n_modes = p->n_statuses * p->n_controls;
        ALL next[v] = to_float(index_of(next[v] + load(offsets + v * W), n_modes));
    }
    if (p->alive_row >= 0) {
        const float *alive = b->rows + (ptrdiff_t)p->alive_row * IL_BLOCK;
        ALL next[v] = if_above(load(alive + v * W), splat(0.5f), next[v], splat(IL_ENDED));
    }
}

INLINE int highest(const vf x[N_ALL]) {
    vf most = x[0];
    ALL most = vmax(most, x[v]);
#if W == 16
    return (int)_mm512_reduce_max_ps(most);
#else
    float lanes[W], found = IL_ENDED;
    store(lanes, most);
    for (int k = 0; k < W; k++) found = lanes[k] > found ? lanes[k] : found;
    return (int)found;
#endif
}

/* Where thresholds are smoothed, `alive` and the offset are the chances of going on, and of mode 1
 * rather than 0. */
static void add_mixed(const il_plan *p, const il_fits *fits, int index, const il_block *b,
                      vf sum[N_ALL]) {
    const float *alive = p->alive_row < 0 ? b->ones : b->rows + (ptrdiff_t)p->alive_row * IL_BLOCK;
    const float *offsets = b->zeros;
    if (p->offset_row >= 0) offsets = b->rows + (ptrdiff_t)p->offset_row * IL_BLOCK;
    for (int mode = 0; mode < p->n_statuses * p->n_controls; mode++) {
        vf chances[N_ALL], all = splat(0.0f);
        ALL {
            const vf second = (float)p->next[index] + load(offsets + v * W);
            chances[v] = load(alive + v * W) * (mode ? second : 1.0f - second);
            all += chances[v];
        }
        if (total(all) == 0.0f) continue;
        const float *row = continuation(fits, mode, b);
        ALL sum[v] += chances[v] * load(row + v * W);
    }
}

INLINE void add_continuation(const il_plan *p, const il_fits *fits, int index, const il_block *b,
                             vf sum[N_ALL]) {
    if (!fits->n_statuses || p->next[index] < 0) return;
    if (p->offset_row < 0 && p->alive_row < 0) {
        const float *row = continuation(fits, p->next[index], b);
        ALL sum[v] += load(row + v * W);
        return;
    }
    if (b->widths) {
        add_mixed(p, fits, index, b, sum);
        return;
    }
    /* All the lanes in one mode are valued together, and then struck off. */
    vf next[N_ALL];
    find_next(p, index, b, next);
    for (int mode; (mode = highest(next)) >= 0;) {
        const float *row = continuation(fits, mode, b);
        const vf edge = splat(mode - 0.5f);
        ALL sum[v] += if_above(next[v], edge, load(row + v * W), splat(0.0f));
        if (p->offset_row < 0) return;
        ALL next[v] = if_above(next[v], edge, splat(IL_ENDED), next[v]);
    }
}

static void outcome(const il_plan *p, const il_fits *fits, int index, const il_block *b,
                    float *cash, float *held, float *next) {
    vf x[N_ALL];
    FLUSH_SUBNORMALS;
    find_cash(p, index, b, x);
    ALL store(cash + v * W, x[v]);
    ALL x[v] = splat(0.0f);
    add_continuation(p, fits, index, b, x);
    ALL store(held + v * W, x[v]);
    find_next(p, index, b, x);
    ALL store(next + v * W, x[v]);
    RESTORE_SUBNORMALS;
}

/* The value of n cases from `first`, which differ in choice number `depth` and the later ones. It
 * goes to that row of b->values. Returns whether any of the cases is allowed. */
static int best_value(const il_plan *p, const il_fits *fits, int first, int n, int depth,
                      const il_block *b) {
    const int choice = depth < p->n_choices ? p->choices[depth] : 1;
    const int each = n == choice ? 1 : n / (choice > 0 ? choice : -choice);
    const float side = choice > 0 ? 1.0f : -1.0f;
    float *out = b->values + depth * IL_BLOCK;
    int n_allowed = 0;
    for (int index = first; index < first + n; index += each) {
        vf x[N_ALL];
        if (each > 1) {
            if (!best_value(p, fits, index, each, depth + 1, b)) continue;
            ALL x[v] = load(out + IL_BLOCK + v * W);
        } else {
            if (p->next[index] == IL_BARRED) continue;
            find_cash(p, index, b, x);
            add_continuation(p, fits, index, b, x);
        }
        if (n_allowed++) { ALL x[v] = side * greater(side * x[v], side * load(out + v * W)); }
        ALL store(out + v * W, x[v]);
    }
    return n_allowed;
}

/* The same as `sum_values` for a plan that `has_common_cash`, as a stock or a count of rights does.
 * Each option's cash is then found once, and a case is one sum. */
static void sum_controls(const il_plan *p, const il_fits *fits, const unsigned char *wanted,
                         const float *weights, const il_block *b, double *sums) {
    const float side = p->choices[0] > 0 ? 1.0f : -1.0f;
    vf best[N_ALL], failure = splat(0.0f);
    for (int option = 0; option < p->n_options; option++) {
        find_cash(p, option, b, best);
        ALL store(b->cash + option * IL_BLOCK + v * W, side * best[v]);
        ALL failure += 0.0f * best[v];
    }
    for (int mode = 0; mode < p->n_modes; mode++) {
        const int *next = p->next + (ptrdiff_t)mode * p->n_options;
        int n_allowed = 0;
        if (!wanted[mode]) continue;
        for (int option = 0; option < p->n_options; option++)
            if (next[option] >= 0 && !b->is_ready[next[option]])
                continuation(fits, next[option], b);
        ALL best[v] = splat(-INFINITY);
        for (int option = 0; option < p->n_options; option++) {
            if (next[option] == IL_BARRED) continue;
            const float *cash = b->cash + option * IL_BLOCK;
            const float *held =
                next[option] < 0 ? b->zeros : b->held + (ptrdiff_t)next[option] * IL_BLOCK;
            ALL best[v] = vmax(best[v], load(cash + v * W) + side * load(held + v * W));
            n_allowed++;
        }
        vf sum = failure;
        ALL sum += load(weights + v * W) * best[v];
        if (n_allowed) sums[mode] += side * total(sum);
    }
}

/* Adds the weighted value to the sum of each mode that is wanted. */
INLINE void sum_values(const il_plan *p, const il_fits *fits, const unsigned char *wanted,
                       const float *weights, const il_block *b, double *sums) {
    if (p->has_common_cash && fits->n_statuses) {
        sum_controls(p, fits, wanted, weights, b, sums);
        return;
    }
    for (int mode = 0; mode < p->n_modes; mode++) {
        if (!wanted[mode] || !best_value(p, fits, mode * p->n_options, p->n_options, 0, b))
            continue;
        vf sum = splat(0.0f);
        ALL sum += load(weights + v * W) * load(b->values + v * W);
        sums[mode] += total(sum);
    }
}

static void add_values(const il_plan *p, const il_fits *fits, const unsigned char *wanted,
                       const float *weights, const il_block *b, double *sums) {
    FLUSH_SUBNORMALS;
    sum_values(p, fits, wanted, weights, b, sums);
    RESTORE_SUBNORMALS;
}
