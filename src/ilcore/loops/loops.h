/* The vector loops as the Cython drivers see them: plain structs and one table per target. */
#ifndef IL_LOOPS_H
#define IL_LOOPS_H
#include <stddef.h>
#include <stdint.h>

/* Points handled together. The rows of every block are this many floats apart. */
#define IL_BLOCK 64
/* Points whose design rows are held at once; long enough to hide the horizontal sums. */
#define IL_PANEL 512
/* The widest vector, in floats. */
#define IL_LANES 16
/* The most assets, shocks or parameters, so that an int can index a block or a panel of them. */
#define IL_MAX_SIZE (1 << 21)
/* Powers in a feature map's power sums: p, 2p and 4p. */
#define IL_POWERS 3
/* A soft rank's features for each power, given 0, 1 or 2 rows. */
#define IL_SOFT_SUMS(n_rows) (2 + (n_rows) + ((n_rows) > 0))
/* Slopes are stored times sqrt(log2(e) / 2), so that a term is 2^-|z|^2. */
#define IL_SLOPE_SCALE 0.8493218002880191

/* GCC on Windows does not align the stack for wide vectors. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32) && !defined(IL_SCALAR)
#define IL_X86_TARGETS 1
#endif

/* What a case leads to, if no mode: the contract ends, or its requirements rule the case out. */
enum { IL_ENDED = -1, IL_BARRED = -2 };

/* See ilcore.plans.Plan, whose OPERATIONS name these in the same order. */
enum {
    IL_CONSTANT, IL_INPUT, IL_COLUMN, IL_PRICE, IL_LEVEL, IL_MAP_LEVEL, IL_BANDED_LEVEL,
    IL_ENVELOPE, IL_SUPPLIED, IL_WATCHED, IL_QUOTE, IL_AFFINE, IL_HINGE, IL_ROUNDED, IL_ABOVE,
    IL_EXP, IL_LOG, IL_SQRT, IL_POWER, IL_FLOOR, IL_NDTR, IL_FIND, IL_PICK, IL_ADD, IL_MULTIPLY,
    IL_DIVIDE, IL_MAXIMUM, IL_WHERE,
};

enum { IL_RANK, IL_SUM, IL_PRODUCT };

/* params: n_features slopes and a constant; then for each term, `rank` such rows and a weight. */
typedef struct {
    int n_features, n_terms, rank;
    const float *params, *center;
} il_mixture;

/* How prices turn into a level, an envelope and features. See ilcore.features.FeatureMap. */
typedef struct {
    int kind, n_assets, n_features, n_own, logs, hinged;
    int rank, first_sorted, n_sorted, n_tracked, n_paired, n_squarings, index_mask, n_rows;
    float direction, envelope_base, envelope_slope, least, widening;
    const float *rows, *pairs;
} il_feature_map;

/* The last feature of a hinged map: max(sign * (level - kink), 0), rounded over `width`. */
typedef struct {
    float sign, kink, width;
} il_hinge;

/* A row of the coefficients of ilcore.diffusion.qe_step, then sqrt(1 - rho^2). */
typedef struct {
    float mean[2], spread[2], rest[3], xi, loading, rho, rho_bar;
} il_qe;

/* See ilcore.features.Band. There is none if `side` is 0. */
typedef struct {
    int side, index_mask;
    float width, mix, shift;
    const float *correlation, *factors;
} il_band;

/* See ilcore.features.Features. */
typedef struct {
    il_feature_map map;
    il_hinge hinge;
    il_band band;
    int n_features, n_hidden, own_hidden, n_squarings;
    const float *slopes, *shifts, *vols;
} il_features;

/* One instruction. `out` and the operands that are rows count rows of the block. */
typedef struct {
    int code, out, a, b, c;
    float k0, k1, k2;
} il_op;

/* A rank, the sum or the product of slopes * prices + shifts; in a product, slopes are powers. */
typedef struct {
    int kind, rank;
    float direction;
    const float *slopes, *shifts;
} il_level;

/* See ilcore.plans.Plan. The ops of observation s run from edges[s], and those of a case from
 * edges[n_observations]. A row that is -1 is not there. */
typedef struct {
    il_features features;
    int n_assets, n_rows, n_observations, n_inputs, n_outputs, n_extras, n_features;
    int envelope_row, alive_row, offset_row, reads_band, n_watched, n_quotes, is_date_rerun;
    const il_op *ops;
    const int *edges, *output_rows, *extra_rows, *payment_rows;
    const il_level *levels;
    const float *lookups;
    int n_modes, n_options, n_choices, n_columns, n_payments, n_statuses, n_controls;
    int has_common_cash; /* one choice, whose cash no mode changes; no price changes the mode */
    const int *choices, *next;
    const float *columns, *amounts;
} il_plan;

/* A mixture with an output for each control, and a floor and a cap for each. With several outputs,
 * each has a row of `coefficients`: on the features, on 1, and on each term. */
typedef struct {
    il_mixture mixture;
    const float *coefficients, *limits;
} il_fit;

/* See ilcore.mixture.Fits. There is a fit for each status, or else none. */
typedef struct {
    int n_statuses, n_controls, n_basis;
    float unit;
    const il_fit *fits;
    const float *center;
} il_fits;

/* See ilcore.spheres.Sphere. There is none if `n_dims` is 0. */
typedef struct {
    int n_dims, n_points;
    float mean_radius, log_weight; /* of a point at that radius */
    const float *directions;
    const uint32_t *strata;
} il_sphere;

/* Half of each set of shocks, before its shift; the other half is the mirror image. The sphere
 * takes the place of the first rows of the points. */
typedef struct {
    int n_dims, n_pairs, additive;
    const float *widths;
    const uint32_t *points;
    il_sphere sphere;
    int n_tails;
    float tail_share;
    const float *tails;
} il_cluster;

enum { IL_LOGNORMAL, IL_STEPPED, IL_SQUARE_ROOT, IL_TABULATED, IL_NORMAL, IL_TRACED, IL_CALLED };

/* One step's returns, (n_assets, n_starts, n_shocks). */
typedef struct {
    int n_starts, n_shocks;
    const float *returns;
} il_quantiles;

/* From a parent to its descendants. ilcore.transitions has a class for each kind. */
typedef struct {
    int kind, n_assets, n_steps, n_stops, dense;
    const float *loadings;
    ptrdiff_t loadings_stride; /* 0 if every step has the same */
    /* A price is multiplied by this plus its return: 1, or 0 where it may lose nearly all. */
    float held;
    /* lognormal */
    int n_drops;
    const int *drop_assets;
    const float *mean, *drops, *variances;
    /* the others; `drops` are then each step's, and taken off the prices that are `kept` */
    const int *splits, *pays, *edges; /* step k has the stops from edges[k] */
    const float *shares, *roots; /* of its step: the time to a stop; the root of its own part */
    const float *turns, *carry, *kept, *deviations;
    const il_qe *pairs;
    const il_quantiles *quantiles;
    int n_nodes;
    float reach;
    const float *origins, *scales, *vols;
    /* traced; only these have a state apart from their columns, and rows of work for each step */
    int n_state;
    const il_plan **plans;
    const int *work_edges;
    const float *units;
} il_steps;

/* See ilcore.quantiles.log_returns: one value in one piece of a step, and in all of them. */
typedef struct {
    const double *lines;
    double origin, scale, length, carry, loading, pace;
    int n_steps;
} il_piece;

typedef struct {
    int n_shocks, n_cells, n_pieces;
    const double *shocks, *ups;
    const il_piece *pieces;
} il_law;

/* The scratch of `quantiles`, in tables of the size of its answer. */
#define IL_QUANTILE_ROWS 6

/* See ilcore.watches. There is none if `n_columns` is 0, and no touch if `n_needed` is. */
typedef struct {
    int n_columns, n_parts, n_needed, kind, logs;
    const int *assets;
    const float *signs, *barriers, *weights, *correlation, *interest;
} il_watch;

/* A transition as one plan sees it: observation s comes at stop ends[s]. The columns are those of
 * the state or what traced steps make of it, and then the watch's. */
typedef struct {
    il_steps steps;
    il_watch watch;
    const il_plan *plan;
    const int *ends;
    int n_state, n_columns, n_dims;
} il_leg;

/* Those that share one set. Each has its columns of the state and then the plan's inputs, a flag
 * for each mode that is wanted, and a sum for each mode. */
typedef struct {
    int n_parents;
    const float *states;
    const unsigned char *wanted;
    double *sums;
} il_parents;

/* Stored points: the columns of the state at the last n_observations of a plan, and the rows that
 * are supplied to it. All rows are `stride` apart. */
typedef struct {
    int n_observations;
    ptrdiff_t stride;
    const float *states, *supplied;
} il_stored;

/* What a plan holds of one block of points, in rows of IL_BLOCK floats. */
typedef struct {
    float *rows, *inputs, *columns, *features, *level, *banded, *envelope, *top, *variances;
    float *held, *basis, *values, *cash, *zeros, *ones, *base, *slope;
    float *watched; /* the last of the columns */
    float *state, *work; /* unless the steps are traced, the state is the first of the columns */
    unsigned char *is_ready;
    const float *widths; /* of the thresholds at each observation; null if they are sharp */
    float *rest;
} il_block;

/* Rows of `features` are n_points apart; `scales` are the square roots of the weights. */
typedef struct {
    ptrdiff_t n_points;
    const float *features, *targets, *scales;
} il_sample;

/* A matrix of doubles, with strides in bytes. */
typedef struct {
    const char *data;
    ptrdiff_t row_stride, column_stride;
} il_matrix;

/* `factor` may be null. The columns of `out` are n_points apart. */
typedef struct {
    ptrdiff_t n_points;
    int n_pairs;
    il_matrix state, shocks;
    const il_qe *pairs;
    const float *factor;
    const double *growth;
    double *out;
} il_diffusion;

typedef struct {
    const char *name;
    void (*mixture)(const il_mixture *, const float *features, ptrdiff_t stride, float *out);
    void (*normals)(const uint32_t *points, uint32_t shift, int additive, int n, float *out);
    void (*draw_set)(const il_cluster *, const uint32_t *shifts, float *shocks, ptrdiff_t stride,
                     float *weights, float *scratch);
    void (*walk)(const il_leg *, const float *shocks, float *out, ptrdiff_t stride,
                 const il_block *);
    void (*arrive)(const il_leg *, const il_fits *, const il_stored *, ptrdiff_t first,
                   int has_features, const il_block *);
    void (*outcome)(const il_plan *, const il_fits *, int index, const il_block *, float *cash,
                    float *held, float *next);
    void (*add_values)(const il_plan *, const il_fits *, const unsigned char *wanted,
                       const float *weights, const il_block *, double *sums);
    void (*descend)(const il_leg *, const il_fits *, const il_cluster *, const uint32_t *shifts,
                    const il_parents *, double *mass, const il_block *);
    void (*design)(const il_mixture *, const il_sample *, ptrdiff_t start, int n, int full,
                   float *rows);
    void (*gradient)(const il_mixture *, const il_sample *, ptrdiff_t start, ptrdiff_t end,
                     float *scratch, float *out);
    void (*gram)(const float *rows, int n_rows, int n, float *out);
    void (*diffuse)(const il_diffusion *, ptrdiff_t start, int n, float *scratch);
    void (*log_tails)(float *z, ptrdiff_t n);
    void (*quantiles)(const il_law *, const double *starts, double *out, double *scratch);
} il_table;

extern const il_table il_portable;
#ifdef IL_X86_TARGETS
extern const il_table il_avx2, il_avx512;
#endif

/* The targets that this processor runs, best first; returns their number (at most 3). */
int il_targets(const il_table **out);
int il_has_openmp(void);
int il_max_threads(void);

/* Floats between design rows: padded so that rows do not share cache sets. */
#define IL_ROW (IL_PANEL + IL_LANES)

/* Rows of IL_BLOCK floats that hold a sphere's turn, and one block of its shocks. */
static inline ptrdiff_t il_sphere_rows(const il_sphere *sphere) {
    return sphere->n_dims * (sphere->n_dims + 1 + IL_BLOCK) / (2 * IL_BLOCK) + 2;
}

/* Lays a block out from `start`, and returns its size in floats. With no `start`, only that. Its
 * `rest` holds what drawing and stepping take: three rows a shock, five an asset, and a sphere. */
static inline ptrdiff_t il_lay_out(const il_leg *leg, const il_fits *fits, const il_sphere *sphere,
                                   float *start, il_block *b) {
    const il_plan *p = leg->plan;
    const ptrdiff_t d = p->n_assets, n_modes = (ptrdiff_t)fits->n_statuses * fits->n_controls;
    const ptrdiff_t few = (d + p->n_features) / IL_BLOCK + 2;
    const ptrdiff_t n_bases = fits->n_controls > 1 ? fits->n_statuses : 0;
    const ptrdiff_t n_work = leg->steps.plans ? leg->steps.work_edges[leg->steps.n_steps] : 0;
    const ptrdiff_t n_cash = p->has_common_cash ? p->n_options : 0;
    float *flags = NULL;
    float **const parts[] = {
        &b->rows, &b->inputs, &b->columns, &b->features, &b->level, &b->banded, &b->envelope,
        &b->top, &b->variances, &b->held, &b->basis, &b->values, &b->cash, &b->zeros, &b->ones,
        &b->base, &b->slope, &b->state, &b->work, &flags, &b->rest,
    };
    const ptrdiff_t sizes[] = {
        p->n_rows, p->n_inputs, leg->n_columns, p->n_features, 1, 1, 1,
        d, d, n_modes, n_bases * fits->n_basis, p->n_choices + 1, n_cash, few, few,
        few, few, leg->steps.n_state, n_work, (n_modes + n_bases) / (4 * IL_BLOCK) + 1,
        3 * (ptrdiff_t)leg->n_dims + 5 * d + il_sphere_rows(sphere) + 1,
    };
    ptrdiff_t size = 0;
    for (size_t k = 0; k < sizeof sizes / sizeof *sizes; size += sizes[k++] * IL_BLOCK)
        if (start) *parts[k] = start + size;
    if (!start) return size;
    b->is_ready = (unsigned char *)flags;
    b->widths = NULL;
    if (!leg->steps.n_state) b->state = b->columns;
    b->watched = b->columns + (ptrdiff_t)(leg->n_columns - p->n_watched) * IL_BLOCK;
    for (ptrdiff_t i = 0; i < few * IL_BLOCK; i++) b->zeros[i] = 0.0f, b->ones[i] = 1.0f;
    return size;
}

/* The params are the affine part, and then each term's rows and its weight. */
static inline ptrdiff_t il_term_start(const il_mixture *m, int term) {
    const ptrdiff_t width = m->n_features + 1;
    return width + term * (m->rank * width + 1);
}

static inline ptrdiff_t il_n_params(const il_mixture *m) { return il_term_start(m, m->n_terms); }

/* Floats that `gradient` needs: a vector for each sum, and a block for each term and its rows. */
static inline ptrdiff_t il_gradient_floats(const il_mixture *m) {
    return (il_n_params(m) + 1) * IL_LANES + (ptrdiff_t)m->n_terms * (m->rank + 1) * IL_BLOCK;
}

static inline float *il_aligned(void *p) { return (float *)(((uintptr_t)p + 63) & ~(uintptr_t)63); }

#endif
