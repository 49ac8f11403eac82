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

/* Three thresholds cut the levels into zones. A contract in status IL_ENDED is worth nothing. */
enum { IL_ZONES = 4, IL_ENDED = 0 };

enum { IL_RANK, IL_SUM, IL_PRODUCT };

/* params: n_features slopes and a constant; then for each term, `rank` such rows and a weight. */
typedef struct {
    int n_features, n_terms, rank;
    const float *params, *center;
} il_mixture;

/* How prices turn into a level, an envelope and features. See ilcore.mixture.FeatureMap. */
typedef struct {
    int kind, n_assets, n_features, n_own, logs, hinged;
    int rank, first_sorted, n_sorted, n_tracked, n_paired, n_squarings, index_mask, n_rows;
    float direction, envelope_base, envelope_slope, least;
    const float *rows, *pairs;
} il_feature_map;

/* The last feature of a hinged map: max(sign * (level - strike), 0), rounded over `width`. */
typedef struct {
    float sign, strike, width;
} il_hinge;

/* A row of the coefficients of ilcore.diffusion.qe_step, then sqrt(1 - rho^2). */
typedef struct {
    float mean[2], spread[2], rest[3], xi, loading, rho, rho_bar;
} il_qe;

/* See ilcore.mixture.Ridge. There is none if `side` is 0. */
typedef struct {
    int side, index_mask;
    float width, lean, shift;
    const float *correlation, *factors;
} il_ridge;

/* A mixture that is clipped. */
typedef struct {
    il_mixture mixture;
    float floor, cap;
} il_fit;

/* See ilcore.descendants.Value. There are n_anchors runs of n_fitted fits, all about `center`. */
typedef struct {
    il_feature_map feature_map;
    il_hinge hinge;
    il_ridge ridge;
    float slope, strike;
    int n_features, n_statuses, n_anchors, n_fitted, n_rights;
    const il_fit *fits;
    const float *center, *blend, *offers;
    int own_variances, n_squarings;
    const float *vols;
} il_value;

/* See ilcore.modes.Rules. With no `observations`, nothing changes a status. */
typedef struct {
    int n_statuses;
    const int *observations;
    const float *thresholds, *idle_zones, *cash, *statuses;
} il_rules;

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
} il_cluster;

enum { IL_LOGNORMAL, IL_STEPPED, IL_SQUARE_ROOT, IL_TABULATED, IL_NORMAL };

/* One step's returns, (n_assets, n_starts, n_shocks). */
typedef struct {
    int n_starts, n_shocks;
    const float *returns;
} il_quantiles;

/* From a parent to its descendants. See the subclasses of ilcore.moves.Move for each kind. */
typedef struct {
    int kind, n_assets, n_steps, dense;
    const float *loadings;
    ptrdiff_t loadings_stride; /* 0 if every step has the same */
    /* lognormal */
    int n_drops;
    const int *drop_assets;
    const float *mean, *drops, *variances;
    /* the others; `drops` are then each step's, and taken off the prices that are `kept` */
    const int *splits, *pays;
    const float *turns, *carry, *kept, *deviations;
    const il_qe *pairs;
    const il_quantiles *quantiles;
    int n_nodes;
    float reach;
    const float *origins, *scales, *vols;
} il_steps;

/* See ilcore.quantiles.log_returns: one value in one piece of a step, and in all of them. */
typedef struct {
    const double *lines;
    double origin, scale, length, carry, pace;
    int n_steps;
} il_piece;

typedef struct {
    int n_shocks, n_cells, n_pieces;
    const double *shocks, *ups;
    const il_piece *pieces;
} il_law;

/* The scratch of `quantiles`, in tables of the size of its answer. */
#define IL_QUANTILE_ROWS 6

/* Those that share one set: a row of the state for each, and a row of statuses to start in. */
typedef struct {
    int n_parents, n_starts;
    const float *states;
    const ptrdiff_t *starts;
} il_parents;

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
    void (*features)(const il_feature_map *, const il_hinge *, const float *prices,
                     const float *zeros, const float *ones, float *features, float *level,
                     float *envelope, float *scratch);
    void (*ridge_levels)(const il_feature_map *, const il_ridge *, const float *prices,
                         const float *zeros, const float *ones, const float *variances,
                         float *levels, float *scratch);
    void (*normals)(const uint32_t *points, uint32_t shift, int additive, int n, float *out);
    void (*sphere_set)(const il_sphere *, const uint32_t *shifts, float *shocks, ptrdiff_t stride,
                       float *weights, float *scratch);
    void (*descend)(const il_value *, const il_steps *, const il_rules *, const il_cluster *,
                    const uint32_t *shifts, const il_parents *, double *sums, double *mass,
                    float *scratch);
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

/* Those that `descend` needs: three for each shock, six for each asset, two for each step, and the
 * features, the fits, the sphere and a few more. */
static inline ptrdiff_t il_descend_rows(const il_value *value, const il_steps *steps,
                                        const il_cluster *cluster) {
    return 3 * (ptrdiff_t)cluster->n_dims + 6 * (ptrdiff_t)steps->n_assets +
           2 * (ptrdiff_t)steps->n_steps + value->n_features +
           (ptrdiff_t)value->n_anchors * (value->n_fitted + 1) +
           il_sphere_rows(&cluster->sphere) + 12;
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
