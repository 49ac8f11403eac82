from libc.stdint cimport uint32_t


cdef extern from "loops/loops.h" nogil:
    enum:
        IL_BLOCK
        IL_PANEL
        IL_LANES
        IL_MAX_SIZE
        IL_POWERS
        IL_ROW
        IL_QUANTILE_ROWS
        IL_RANK
        IL_SUM
        IL_PRODUCT
        IL_ENDED
        IL_BARRED
        IL_CONSTANT
        IL_INPUT
        IL_COLUMN
        IL_PRICE
        IL_LEVEL
        IL_MAP_LEVEL
        IL_BANDED_LEVEL
        IL_ENVELOPE
        IL_SUPPLIED
        IL_WATCHED
        IL_QUOTE
        IL_AFFINE
        IL_ROUNDED
        IL_FIND
        IL_PICK
        IL_ADD
        IL_WHERE
        IL_TRACED
        IL_CALLED
        IL_LOGNORMAL
        IL_STEPPED
        IL_SQUARE_ROOT
        IL_TABULATED
        IL_NORMAL
    const double IL_SLOPE_SCALE
    int IL_SOFT_SUMS(int)

    ctypedef struct il_mixture:
        int n_features, n_terms, rank
        const float *params
        const float *center

    ctypedef struct il_feature_map:
        int kind, n_assets, n_features, n_own, logs, hinged
        int rank, first_sorted, n_sorted, n_tracked, n_paired, n_squarings, index_mask, n_rows
        float direction, envelope_base, envelope_slope, least, widening
        const float *rows
        const float *pairs

    ctypedef struct il_hinge:
        float sign, kink, width

    ctypedef struct il_qe:
        pass

    ctypedef struct il_band:
        int side, index_mask
        float width, mix, shift
        const float *correlation
        const float *factors

    ctypedef struct il_features:
        il_feature_map map
        il_hinge hinge
        il_band band
        int n_features, n_hidden, own_hidden, n_squarings
        const float *slopes
        const float *shifts
        const float *vols

    ctypedef struct il_op:
        int code, out, a, b, c
        float k0, k1, k2

    ctypedef struct il_level:
        int kind, rank
        float direction
        const float *slopes
        const float *shifts

    ctypedef struct il_plan:
        il_features features
        int n_assets, n_rows, n_observations, n_inputs, n_outputs, n_extras, n_features
        int envelope_row, alive_row, offset_row, reads_band, n_watched, n_quotes, is_date_rerun
        int has_common_cash
        const il_op *ops
        const int *edges
        const int *output_rows
        const int *extra_rows
        const int *payment_rows
        const il_level *levels
        const float *lookups
        int n_modes, n_options, n_choices, n_columns, n_payments, n_statuses, n_controls
        const int *choices
        const int *next
        const float *columns
        const float *amounts

    ctypedef struct il_fit:
        il_mixture mixture
        const float *coefficients
        const float *limits

    ctypedef struct il_fits:
        int n_statuses, n_controls, n_basis
        float unit
        const il_fit *fits
        const float *center

    ctypedef struct il_parents:
        int n_parents
        const float *states
        const unsigned char *wanted
        double *sums

    ctypedef struct il_stored:
        int n_observations
        Py_ssize_t stride
        const float *states
        const float *supplied

    ctypedef struct il_block:
        float *rows
        float *inputs
        float *columns
        float *features
        float *envelope
        const float *widths
        float *state
        float *rest

    ctypedef struct il_sphere:
        int n_dims, n_points
        float mean_radius, log_weight
        const float *directions
        const uint32_t *strata

    ctypedef struct il_cluster:
        int n_dims, n_pairs, additive
        const float *widths
        const uint32_t *points
        il_sphere sphere
        int n_tails
        float tail_share
        const float *tails

    ctypedef struct il_quantiles:
        int n_starts, n_shocks
        const float *returns

    ctypedef struct il_steps:
        int kind, n_assets, n_steps, n_stops, dense, n_drops, n_nodes
        float held, reach
        const float *loadings
        Py_ssize_t loadings_stride
        const int *drop_assets
        const float *mean
        const float *drops
        const float *variances
        const int *splits
        const int *pays
        const int *edges
        const float *shares
        const float *roots
        const float *turns
        const float *kept
        const float *deviations
        const float *carry
        const il_qe *pairs
        const il_quantiles *quantiles
        const float *origins
        const float *scales
        const float *vols
        int n_state
        const il_plan **plans
        const int *work_edges
        const float *units

    ctypedef struct il_watch:
        int n_columns, n_parts, n_needed, kind, logs
        const int *assets
        const float *signs
        const float *barriers
        const float *weights
        const float *correlation
        const float *interest

    ctypedef struct il_leg:
        il_steps steps
        il_watch watch
        const il_plan *plan
        const int *ends
        int n_state, n_columns, n_dims

    ctypedef struct il_piece:
        const double *lines
        double origin, scale, length, carry, loading, pace
        int n_steps

    ctypedef struct il_law:
        int n_shocks, n_cells, n_pieces
        const double *shocks
        const double *ups
        const il_piece *pieces

    ctypedef struct il_sample:
        Py_ssize_t n_points
        const float *features
        const float *targets
        const float *scales

    ctypedef struct il_matrix:
        const char *data
        Py_ssize_t row_stride, column_stride

    ctypedef struct il_diffusion:
        Py_ssize_t n_points
        int n_pairs
        il_matrix state, shocks
        const il_qe *pairs
        const float *factor
        const double *growth
        double *out

    ctypedef struct il_table:
        const char *name
        void (*mixture)(const il_mixture *, const float *, Py_ssize_t, float *) noexcept nogil
        void (*normals)(const uint32_t *, uint32_t, int, int, float *) noexcept nogil
        void (*draw_set)(
            const il_cluster *, const uint32_t *, float *, Py_ssize_t, float *, float *
        ) noexcept nogil
        void (*walk)(
            const il_leg *, const float *, float *, Py_ssize_t, const il_block *
        ) noexcept nogil
        void (*arrive)(
            const il_leg *, const il_fits *, const il_stored *, Py_ssize_t, int, const il_block *
        ) noexcept nogil
        void (*outcome)(
            const il_plan *, const il_fits *, int, const il_block *, float *, float *, float *
        ) noexcept nogil
        void (*add_values)(
            const il_plan *, const il_fits *, const unsigned char *, const float *,
            const il_block *, double *
        ) noexcept nogil
        void (*descend)(
            const il_leg *, const il_fits *, const il_cluster *, const uint32_t *,
            const il_parents *, double *, const il_block *
        ) noexcept nogil
        void (*design)(
            const il_mixture *, const il_sample *, Py_ssize_t, int, int, float *
        ) noexcept nogil
        void (*gradient)(
            const il_mixture *, const il_sample *, Py_ssize_t, Py_ssize_t, float *, float *
        ) noexcept nogil
        void (*gram)(const float *, int, int, float *) noexcept nogil
        void (*diffuse)(const il_diffusion *, Py_ssize_t, int, float *) noexcept nogil
        void (*log_tails)(float *, Py_ssize_t) noexcept nogil
        void (*quantiles)(const il_law *, const double *, double *, double *) noexcept nogil

    Py_ssize_t il_sphere_rows(const il_sphere *)
    Py_ssize_t il_lay_out(const il_leg *, const il_fits *, const il_sphere *, float *, il_block *)
    Py_ssize_t il_term_start(const il_mixture *, int)
    Py_ssize_t il_gradient_floats(const il_mixture *)
    float *il_aligned(void *)


cdef const il_table *table() noexcept nogil
cdef int check_size(str name, Py_ssize_t size) except -1
cdef int team(int n_threads, Py_ssize_t n_tasks) except -1
cdef object padded(values)


cdef class Scratch:
    cdef object memory
    cdef float *start
    cdef Py_ssize_t stride
