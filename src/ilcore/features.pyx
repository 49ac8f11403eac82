"""How the state on a date becomes the features that a mixture lives on."""

import numpy as np

from libc.float cimport FLT_MIN
from libc.string cimport memset

from ilcore.simd cimport (
    IL_POWERS, IL_PRODUCT, IL_RANK, IL_SOFT_SUMS, IL_SUM, check_size, padded
)


cdef class FeatureMap:
    """How prices become a level, an envelope and features.

    All of it is computed on weighted prices s. An axis is log(x + least), or x without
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

    If `hinged`, `Features` gives a hinge (sign, kink, width). With x = sign * (level - kink) and
    a = |x| / width, the last feature is (max(x, 0) + 0.4 width exp(-1.25 a - 0.3 a^2)) / envelope.
    With a `widening`, a sum's width is multiplied by widening sqrt(rows[1] . s^2) + 0.001.
    """

    def __cinit__(
        self, str kind, int n_assets, *, rows=(), bint own=False, bint logs=True,
        envelope=(1.0, 0.0), double least=1e-5, int direction=1, int rank=0, int first_sorted=0,
        int n_sorted=1, int n_squarings=-1, pairs=None, int n_paired=0, bint hinged=False,
        double widening=0,
    ):
        rows = np.asarray(rows, np.float32)
        check_size("the number of assets and of rows", max(n_assets, len(rows)))
        cdef int d = n_assets, n_features = (d if own else 0) + hinged
        cdef int n_rows = len(rows)
        if d < 1 or (n_rows and rows.shape != (n_rows, d)):
            raise ValueError(f"rows must have one column for each of {d} assets, got {rows.shape}")
        if not least >= FLT_MIN:
            raise ValueError(f"least must be a normal float, got {least}")
        if not (logs or kind == "rank" or (kind == "sum" and n_rows == 1)):
            raise ValueError(f"kind {kind!r} with {n_rows} rows needs logs")
        if widening and not (0 < widening < 1e30 and kind == "sum" and n_rows > 1):
            raise ValueError(f"widening must be positive, and for a sum of 2 rows; got {widening}")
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
        self.rows = padded(rows)
        # Padded to the largest index that the mask lets through, whatever the prices hold.
        self.pairs = padded(np.pad(np.ravel(pairs), (0, (d + 1) * d + d)) if n_paired else ())
        self.c.rows, self.c.pairs = &self.rows[0], &self.pairs[0]
        self.c.n_assets, self.c.n_features, self.c.n_own = d, n_features, d if own else 0
        self.c.logs, self.c.least, self.c.direction = logs, least, direction
        self.c.rank, self.c.first_sorted, self.c.n_sorted = rank, first_sorted, n_sorted
        self.c.n_paired, self.c.n_squarings, self.c.n_rows = n_paired, n_squarings, n_rows
        self.c.envelope_base, self.c.envelope_slope = envelope
        self.c.hinged, self.c.widening = hinged, widening

    @property
    def n_features(self):
        return self.c.n_features


cdef class Band:
    """Where a rank's level meets its neighbour, which is `side` (1 or -1) places on in the sort.

    With a and b those two prices and y = log(b / a), a level with |y| under `width` times the
    deviation of y is replaced by `shift` plus a mix of a and b, each first multiplied by its entry
    in `factors` (d,). With a `mix` of 0 the mix is even, and with 1 it has no covariance with y,
    as long as it is nearly even; neither share passes 0.9.
    A level of 0 stays. Under a map without logs, y = b - a, and 0 is a level like any other.
    """

    def __cinit__(self, int side, correlation, double width, double mix, factors, double shift):
        correlation = np.asarray(correlation, np.float32)
        cdef int d = len(factors)
        if abs(side) != 1 or correlation.shape != (d, d) or not 2 <= d <= 4096:
            raise ValueError("a band needs a side of +-1, and tables for 2 to 4096 assets")
        if not width >= 0:
            raise ValueError(f"the band's width must be at least 0, got {width}")
        self.correlation, self.factors = padded(correlation), padded(factors)
        if not all([np.isfinite(x).all() for x in (self.correlation, self.factors, [mix, shift])]):
            raise ValueError("the band's correlation, mix, factors and shift must be finite")
        cdef int mask = 2 ** (<object>d - 1).bit_length() - 1
        self.n_assets = d
        self.c = il_band(side, mask, width, mix, shift, &self.correlation[0], &self.factors[0])

    cdef int read(self, FeatureMap feature_map, il_band *out) except -1:
        cdef int d = feature_map.c.n_assets, neighbour = feature_map.c.rank + self.c.side
        if feature_map.c.kind != IL_RANK or d != self.n_assets or not 0 <= neighbour < d:
            raise ValueError(f"the band needs a rank of {self.n_assets} assets with a neighbour")
        out[0] = self.c
        return 0


cdef class Features:
    """The map, on slopes * prices + shifts, and then the `n_hidden` columns after the prices.

    Those are features themselves if `own_hidden`. If `n_squarings` >= 0, each run of d of them then
    gives its mean under weights x, and after that each gives its mean under x^3. For a sum x is the
    weighted price, for a product its power's size, and for a rank
    (lesser / greater of the price and the level)^(2^n_squarings).
    With `vols` (2, d), each hidden v is first turned into sqrt(vols[0] + vols[1] v). The hinge is
    then the last feature once more, its width multiplied by the mean under x, or else by the first
    column, plus 1e-6.

    A `band` reads the variances that the transition gives, or else the d columns after the prices.
    """

    def __cinit__(
        self, FeatureMap feature_map not None, slopes, shifts, hinge=(0, 0, 1), Band band=None,
        int n_hidden=0, bint own_hidden=True, int n_squarings=-1, vols=None,
    ):
        cdef int d = feature_map.c.n_assets
        if len(slopes) != d or len(shifts) != d:
            raise ValueError(f"slopes and shifts must each be for {d} assets")
        if n_hidden < 0 or n_squarings > 16 or (n_squarings >= 0 and n_hidden % d):
            raise ValueError(f"{n_hidden} hidden columns cannot be averaged over {d} assets")
        check_size("n_hidden", n_hidden)
        self.owners = feature_map, band
        self.c.map = feature_map.c
        self.numbers = padded([slopes, shifts])
        self.c.slopes, self.c.shifts = &self.numbers[0], &self.numbers[d]
        self.c.hinge.sign, self.c.hinge.kink, self.c.hinge.width = hinge
        if not self.c.hinge.width > 1e-30:
            raise ValueError(f"the hinge's width must be positive, got {self.c.hinge.width}")
        if band is not None:
            band.read(feature_map, &self.c.band)
        self.c.n_hidden, self.c.own_hidden, self.c.n_squarings = n_hidden, own_hidden, n_squarings
        self.c.n_features = feature_map.c.n_features + own_hidden * n_hidden
        self.c.n_features += 2 * (n_hidden // d) * (n_squarings >= 0)
        if vols is not None:
            if np.shape(vols) != (2, d) or n_hidden != d or not feature_map.c.hinged:
                raise ValueError(f"vols must be (2, {d}), for as many columns and a hinged map")
            self.vols = padded(vols)
            self.c.vols = &self.vols[0]
            self.c.n_features += 1

    @property
    def n_features(self):
        return self.c.n_features
