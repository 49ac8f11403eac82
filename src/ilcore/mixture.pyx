"""Kernel 1: features of prices, and Gaussian mixtures on them."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.float cimport FLT_MIN
from libc.string cimport memset

from ilcore.simd cimport (
    IL_BLOCK, IL_LANES, IL_POWERS, IL_PRODUCT, IL_RANK, IL_SLOPE_SCALE, IL_SOFT_SUMS, IL_SUM,
    Scratch, check_size, il_table, table, team
)


def _flat(values):
    # Padded, so that a whole vector can be read from any entry, and an empty table has an address.
    return np.concatenate([np.ravel(values), np.zeros(IL_LANES)], dtype=np.float32)


cdef class Terms:
    """a . v + c + sum_k w_k exp(-|A_k v + b_k|^2 / 2), with v = u - center, in single precision.

    `params` holds (a, c), then for each term the `rank` rows of (A_k, b_k) and w_k.
    """

    def __cinit__(
        self, const double[::1] params not None, const double[::1] center not None, int rank
    ):
        cdef Py_ssize_t width = center.shape[0] + 1, rest = params.shape[0] - width
        if rank < 1 or rest < 0 or rest % (rank * width + 1):
            raise ValueError(
                f"{params.shape[0]} params do not make terms of rank {rank} on {width - 1} features"
            )
        check_size("the length of params and of a term", max(params.shape[0], rank * width))
        self.params = np.empty(params.shape[0], np.float32)
        self.center = _flat(center)[:width]
        self.c = il_mixture(
            width - 1, rest // (rank * width + 1), rank, &self.params[0], &self.center[0]
        )
        self.load(&params[0])

    cdef void load(self, const double *params) noexcept nogil:
        cdef int width = self.c.n_features + 1, size = self.c.rank * width + 1, i, k
        for i in range(width):
            self.params[i] = <float>params[i]
        for k in range(self.c.n_terms):
            for i in range(width + k * size, width + (k + 1) * size - 1):
                self.params[i] = <float>(params[i] * IL_SLOPE_SCALE)
            i = width + (k + 1) * size - 1
            self.params[i] = <float>params[i]


cdef class FeatureMap:
    """How prices become a level, an envelope and features.

    All of it is computed on s = units * prices. An axis is log(x + least), or x without
    `logs`. The features start with the axis of each s if `own`. The envelope is
    envelope[0] + envelope[1] * level, except that a spread uses the sum of s for the level there.

    "rank": s is sorted from the highest if `direction` is 1, from the lowest if -1; the level is
    entry `rank`, from 0. Features: the axes of `n_sorted` entries from `first_sorted`, and more if
    `n_squarings` >= 0.

    At rank 0 those are power sums. With x = (s / level)^(direction * 2^n_squarings), q = 1, 2, 4:
    log sum x^q and the mean of each of `rows` under weights x^q. With symmetric `pairs`, for
    q = 1, 2: sum_{a<b} pi_a pi_b pairs[a, b] over the assets in the first `n_paired` entries, with
    pi proportional to x^q and summing to 1 over them.

    At any other rank they are soft ranks, and there are no pairs. With x = (s / level)^(2^k) for
    k = `n_squarings`, sigma = x^q / (1 + x^q) and bump = sigma (1 - sigma), for q = 1, 2, 4:
    sum sigma, sum bump and, as far as `rows` go, rows[0] . sigma, rows[0] . bump, rows[1] . bump.

    "sum": the level is rows[0] . s, with entries of 1 or -1; gross = sum s. Features: the axis of
    gross; level / gross for a spread; sqrt(rows[1] . s^2) / gross; rows[a] . s / gross for a > 1.

    "product": the level is prod s^rows[0], and its axis is the feature.

    Without `logs`, prices have any sign. A rank then has exp(s - level) for s / level. A sum has
    one row, its feature is the level, and its envelope is always on the level.
    A product needs logs.

    If `hinged`, each call gives a hinge (sign, strike, width). With x = sign * (level - strike) and
    a = |x| / width, the last feature is (max(x, 0) + 0.4 width exp(-1.25 a - 0.3 a^2)) / envelope.
    """

    def __cinit__(
        self, str kind, units, *, rows=(), bint own=False, bint logs=True, envelope=(1.0, 0.0),
        double least=1e-5, int direction=1, int rank=0, int first_sorted=0, int n_sorted=1,
        int n_squarings=-1, pairs=None, int n_paired=0, bint hinged=False,
    ):
        self.units = np.array(units, np.float64)
        rows = np.asarray(rows, np.float32)
        check_size("the number of assets and of rows", max(self.units.shape[0], len(rows)))
        cdef int d = self.units.shape[0], n_features = (d if own else 0) + hinged
        cdef int n_rows = len(rows)
        if d < 1 or (n_rows and rows.shape != (n_rows, d)):
            raise ValueError(f"rows must have one column for each of {d} assets, got {rows.shape}")
        if not least >= FLT_MIN:
            raise ValueError(f"least must be a normal float, got {least}")
        if not (logs or kind == "rank" or (kind == "sum" and n_rows == 1)):
            raise ValueError(f"kind {kind!r} with {n_rows} rows needs logs")
        memset(&self.c, 0, sizeof(self.c))
        if kind == "rank":
            self.c.kind = IL_RANK
            if min(rank, first_sorted, n_sorted, n_paired) < 0 or (
                rank >= d or n_sorted > d - first_sorted or n_paired > d
            ):
                raise ValueError(f"rank, n_sorted and n_paired must lie within {d} assets")
            self.c.n_tracked = max(rank + 1, first_sorted + n_sorted)
            if abs(direction) != 1 or n_rows > 2:
                raise ValueError("a rank needs at most 2 rows and a direction of +-1")
            n_features += n_sorted
            if n_squarings >= 0:
                n_features += IL_POWERS * (IL_SOFT_SUMS(n_rows) if rank else 1 + n_rows)
            if n_paired:
                if rank:
                    raise ValueError(f"pairs need rank 0, got rank={rank}")
                if np.shape(pairs) != (d, d) or n_paired > 8 or n_squarings < 0 or d > 4096:
                    raise ValueError(f"pairs must be ({d}, {d}), with power sums and n_paired <= 8")
                if n_paired < d:  # the sort must then find the leaders, and carry their indices
                    self.c.n_tracked = max(self.c.n_tracked, n_paired)
                    self.c.index_mask = 2 ** (<object>d - 1).bit_length() - 1
                n_features += 2
        elif n_paired:
            raise ValueError(f"only a rank has pairs, got n_paired={n_paired} for {kind!r}")
        elif kind == "sum" and n_rows:
            if (np.abs(rows[0]) != 1).any():
                raise ValueError(f"the first row of a sum must hold 1 or -1, got {rows[0]}")
            self.c.kind = IL_SUM
            direction = -1 if (rows[0] < 0).any() else 1
            n_features += n_rows + (logs and direction < 0)
        elif kind == "product" and n_rows == 1:
            self.c.kind = IL_PRODUCT
            n_features += 1
        else:
            raise ValueError(f"kind {kind!r} with {n_rows} rows is not a feature map")
        self.rows = _flat(rows)
        # Padded to the largest index that the mask lets through, whatever the prices hold.
        self.pairs = _flat(np.pad(np.ravel(pairs), (0, (d + 1) * d + d)) if n_paired else ())
        self.c.rows, self.c.pairs = &self.rows[0], &self.pairs[0]
        self.c.n_assets, self.c.n_features, self.c.n_own = d, n_features, d if own else 0
        self.c.logs, self.c.least, self.c.direction = logs, least, direction
        self.c.rank, self.c.first_sorted, self.c.n_sorted = rank, first_sorted, n_sorted
        self.c.n_paired, self.c.n_squarings, self.c.n_rows = n_paired, n_squarings, n_rows
        self.c.envelope_base, self.c.envelope_slope = envelope
        self.c.hinged = hinged

    cdef int read_hinge(self, hinge, il_hinge *out) except -1:
        out.sign, out.strike, out.width = hinge if self.c.hinged else (0, 0, 1)
        if not out.width > 1e-30:
            raise ValueError(f"the hinge's width must be positive, got {out.width}")
        return 0

    @property
    def n_features(self):
        return self.c.n_features


cdef class Ridge:
    """Where a rank's level meets its neighbour, which is `side` (1 or -1) places on in the sort.

    With a and b those two prices and y = log(b / a), a level with |y| under `width` times the
    deviation of y is replaced by `shift` plus a mix of a and b, each first multiplied by its entry
    in `factors` (d,). With a `lean` of 0 the mix is even, and with 1 it has no covariance with y,
    as long as it is nearly even; neither share passes 0.9.
    A level of 0 stays. Under a map without logs, y = b - a, and 0 is a level like any other.
    """

    def __cinit__(self, int side, correlation, double width, double lean, factors, double shift):
        correlation = np.asarray(correlation, np.float32)
        cdef int d = len(factors)
        if abs(side) != 1 or correlation.shape != (d, d) or not 2 <= d <= 4096:
            raise ValueError("a ridge needs a side of +-1, and tables for 2 to 4096 assets")
        if not width >= 0:
            raise ValueError(f"the ridge's width must be at least 0, got {width}")
        self.correlation, self.factors = _flat(correlation), _flat(factors)
        if not all([np.isfinite(x).all() for x in (self.correlation, self.factors, [lean, shift])]):
            raise ValueError("the ridge's correlation, lean, factors and shift must be finite")
        cdef int mask = 2 ** (<object>d - 1).bit_length() - 1
        self.n_assets = d
        self.c = il_ridge(side, mask, width, lean, shift, &self.correlation[0], &self.factors[0])

    cdef int read(self, FeatureMap feature_map, il_ridge *out) except -1:
        cdef int d = feature_map.c.n_assets, neighbour = feature_map.c.rank + self.c.side
        if feature_map.c.kind != IL_RANK or d != self.n_assets or not 0 <= neighbour < d:
            raise ValueError(f"the ridge needs a rank of {self.n_assets} assets with a neighbour")
        out[0] = self.c
        return 0


def ridge_levels(
    FeatureMap feature_map not None, Ridge ridge not None,
    const double[:, :] prices not None, const double[:, :] variances not None,
    const float[::1] levels not None,
):
    """The levels (n,) of prices (n, d), moved onto the ridge, given their variances (n, d).

    Those are of the log prices, or under a map without logs of the prices themselves.
    """
    cdef il_ridge c
    ridge.read(feature_map, &c)
    cdef int d = feature_map.c.n_assets, i, j
    cdef Py_ssize_t n = levels.shape[0], block, first, at
    if (prices.shape[0], prices.shape[1], variances.shape[0], variances.shape[1]) != (n, d, n, d):
        raise ValueError(f"prices and variances must both be ({n}, {d})")
    result = np.concatenate([levels, np.zeros(IL_BLOCK, np.float32)])
    cdef float[::1] out = result, zeros = np.zeros(d, np.float32), ones = np.ones(d, np.float32)
    cdef double[::1] weights = np.ones(d) if feature_map.c.logs else np.square(feature_map.units)
    cdef Scratch scratch = Scratch(3, d * IL_BLOCK)
    cdef float *s = scratch.start
    cdef float *v = s + scratch.stride
    with nogil:
        for block in range((n + IL_BLOCK - 1) // IL_BLOCK):
            first = block * IL_BLOCK
            for i in range(d):
                for j in range(IL_BLOCK):
                    at = min(first + j, n - 1)
                    s[i * IL_BLOCK + j] = <float>min(feature_map.units[i] * prices[at, i], 1e18)
                    v[i * IL_BLOCK + j] = <float>(weights[i] * variances[at, i])
            table().ridge_levels(
                &feature_map.c, &c, s, &zeros[0], &ones[0], v, &out[first], v + scratch.stride
            )
    return result[:n]


def features(
    FeatureMap feature_map not None, hinge, const double[:, :] prices not None, int n_threads
):
    """Features (n_features, n), level (n,) and envelope (n,) of prices (n, d), as float32."""
    cdef int d = feature_map.c.n_assets, n_out = feature_map.c.n_features + 2, i, j, count
    cdef Py_ssize_t n = prices.shape[0], n_blocks = (n + IL_BLOCK - 1) // IL_BLOCK, b, first
    if prices.shape[1] != d:
        raise ValueError(f"prices must have {d} columns, got {prices.shape[1]}")
    result = np.empty((n_out, n), np.float32)
    cdef float[:, ::1] out = result
    n_threads = team(n_threads, n * (d + n_out) // 16384)
    cdef Scratch scratch = Scratch(n_threads, (2 * d + n_out) * IL_BLOCK)
    cdef const il_table *loops = table()
    cdef float[::1] zeros = np.zeros(d + n_out, np.float32), ones = np.ones(d, np.float32)
    cdef il_hinge rounded
    feature_map.read_hinge(hinge, &rounded)
    cdef float *s
    cdef float *u
    for b in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="static"):
        s = scratch.start + threadid() * scratch.stride
        u = s + 2 * d * IL_BLOCK
        first = b * IL_BLOCK
        count = <int>min(<Py_ssize_t>IL_BLOCK, n - first)
        for i in range(d):
            for j in range(count):
                s[i * IL_BLOCK + j] = <float>min(feature_map.units[i] * prices[first + j, i], 1e18)
            for j in range(count, IL_BLOCK):
                s[i * IL_BLOCK + j] = 1
        loops.features(
            &feature_map.c, &rounded, s, &zeros[0], &ones[0],
            u, u + (n_out - 2) * IL_BLOCK, u + (n_out - 1) * IL_BLOCK, s + d * IL_BLOCK,
        )
        for i in range(n_out):
            for j in range(count):
                out[i, first + j] = u[i * IL_BLOCK + j]
    return result[:n_out - 2], result[n_out - 2], result[n_out - 1]


def evaluate(Terms terms not None, const float[:, ::1] points not None, int n_threads):
    """The mixture at points (n_features, n), as float32 (n,)."""
    cdef int n_features = terms.c.n_features, f, j, count
    cdef Py_ssize_t n = points.shape[1], n_blocks = (n + IL_BLOCK - 1) // IL_BLOCK, b, first
    if points.shape[0] != n_features:
        raise ValueError(f"points must have {n_features} rows, got {points.shape[0]}")
    result = np.empty(n_blocks * IL_BLOCK, np.float32)
    cdef float[::1] out = result
    n_threads = team(n_threads, n * terms.params.shape[0] // 262144)
    cdef Scratch scratch = Scratch(n_threads, n_features * IL_BLOCK)
    cdef const il_table *loops = table()
    cdef float *u
    cdef const float *row
    cdef float center
    for b in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="static"):
        u = scratch.start + threadid() * scratch.stride
        first = b * IL_BLOCK
        count = <int>min(<Py_ssize_t>IL_BLOCK, n - first)
        for f in range(n_features):
            center = terms.center[f]
            row = &points[f, first]
            if count == IL_BLOCK:  # a constant length lets the compiler vectorise this well
                for j in range(IL_BLOCK):
                    u[f * IL_BLOCK + j] = row[j] - center
                continue
            for j in range(count):
                u[f * IL_BLOCK + j] = row[j] - center
            for j in range(count, IL_BLOCK):
                u[f * IL_BLOCK + j] = 0
        loops.mixture(&terms.c, u, IL_BLOCK, &out[first])
    return result[:n]
