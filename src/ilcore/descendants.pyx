"""Kernel 2: randomised sets of descendants, and the mean of a value function over them."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport uint32_t

from ilcore.mixture cimport FeatureMap, Ridge, Terms
from ilcore.modes cimport Rules
from ilcore.moves cimport Move
from ilcore.simd cimport (
    IL_BLOCK, Scratch, check_size, il_cluster, il_descend_rows, il_fit, il_parents, il_rules,
    il_sphere, il_steps, il_table, il_value, table, team
)
from ilcore.spheres cimport Sphere


cdef int check_sets(const uint32_t[:, ::1] points, const uint32_t[:, ::1] shifts) except -1:
    if points.shape[0] < 1 or points.shape[1] < 1 or points.shape[1] % (IL_BLOCK // 2):
        raise ValueError(
            f"points must have rows and a multiple of {IL_BLOCK // 2} columns, "
            f"got ({points.shape[0]}, {points.shape[1]})"
        )
    if shifts.shape[1] != points.shape[0]:
        raise ValueError(f"shifts must have {points.shape[0]} columns, got {shifts.shape[1]}")
    if points.shape[1] > INT_MAX:
        raise ValueError(f"points must have at most {INT_MAX} columns, got {points.shape[1]}")
    return check_size("the number of shocks", points.shape[0])


cdef Py_ssize_t longest_run(const Py_ssize_t[::1] edges, Py_ssize_t n_sets, Py_ssize_t n) except -1:
    cdef Py_ssize_t g, longest = 0
    cdef bint valid = edges.shape[0] == n_sets + 1 and edges[0] == 0 and edges[n_sets] == n
    for g in range(n_sets if valid else 0):
        valid = valid and edges[g] <= edges[g + 1] <= n
        if valid:
            longest = max(longest, edges[g + 1] - edges[g])
    if not valid:
        raise ValueError(f"edges must rise from 0 to {n} in {n_sets} steps, one for each set")
    if longest > INT_MAX:
        raise ValueError(f"at most {INT_MAX} parents may share a set, got {longest}")
    return longest


def normals(
    const uint32_t[:, ::1] points not None, const uint32_t[:, ::1] shifts not None, bint additive,
    int n_threads,
):
    """Normal quantiles of 32-bit fractions (n_shocks, n) under each of shifts (n_sets, n_shocks).

    A shift is added modulo 1 if `additive`, and is otherwise an exclusive or. Uniform shifts make
    every point exactly normal. Returns float32 (n_shocks, n_sets, n).
    """
    check_sets(points, shifts)
    cdef Py_ssize_t n_sets = shifts.shape[0], n_rows = n_sets * points.shape[0], row, a, g
    cdef int n = points.shape[1]
    result = np.empty((points.shape[0], n_sets, n), np.float32)
    cdef float[:, :, ::1] out = result
    cdef const il_table *loops = table()
    n_threads = team(n_threads, n_rows * n // 32768)
    for row in prange(n_rows, nogil=True, num_threads=n_threads, schedule="static"):
        a = row // n_sets
        g = row % n_sets
        loops.normals(&points[a, 0], shifts[g, a], additive, n, &out[a, g, 0])
    return result


cdef class Value:
    """What a descendant is worth, by its status and its number of rights.

    `fits[a][r]` are terms, a floor and a cap, all terms having one center. Clipped, and times the
    envelope, that is what right number r + 1 adds to waiting under anchor a; later rights add 0.
    Status s mixes the anchors by `blend[s]`. Using a right pays offers[s, 0] + offers[s, 1] * x,
    with x = max(payoff[0] * (level - payoff[1]), 0). The value is that of the better choice, for 1
    to `n_rights` rights. With no fits it is the payment, and in status 0 it is 0. An offer of minus
    infinity is no right, and needs fits.

    With a `ridge`, x is on the level as that moves it.
    Under a square-root move the features of the map are followed by each variance if
    `own_variances`; and then, if `n_squarings` >= 0, by their means under weights x and x^3. For a
    sum x is the scaled price, for a product its power's size, and for a rank
    (lesser / greater of the price and the level)^(2^n_squarings).

    With `vols` (2, d), each variance v is first turned into sqrt(vols[0] + vols[1] v). The hinge is
    then the last feature once more, its width multiplied by the mean under x, plus 1e-6. If
    `n_squarings` < 0, that mean takes it as 0.
    """

    cdef il_value c
    cdef FeatureMap feature_map
    cdef list owners
    cdef unsigned char[::1] fits
    cdef const float[::1] vols, center, blend, offers
    cdef int n_variance_features

    def __cinit__(
        self, FeatureMap feature_map not None, fits, hinge, payoff, blend, offers, int n_rights=1,
        Ridge ridge=None, bint own_variances=False, int n_squarings=-1, vols=None,
    ):
        self.n_variance_features = own_variances * feature_map.c.n_assets + 2 * (n_squarings >= 0)
        if vols is not None:
            if np.shape(vols) != (2, feature_map.c.n_assets) or not feature_map.c.hinged:
                raise ValueError(f"vols must be (2, {feature_map.c.n_assets}), with a hinged map")
            self.vols = np.array(vols, np.float32).ravel()
            self.c.vols = &self.vols[0]
            self.n_variance_features += 1
        self.feature_map, self.owners = feature_map, [ridge]
        self.c.feature_map = feature_map.c
        self.c.n_features = feature_map.c.n_features + self.n_variance_features
        self.c.slope, self.c.strike = payoff
        self.c.own_variances, self.c.n_squarings = own_variances, n_squarings
        feature_map.read_hinge(hinge, &self.c.hinge)
        if ridge is not None:
            ridge.read(feature_map, &self.c.ridge)
        self.read_fits(fits, n_rights)
        self.read_statuses(np.asarray(blend, np.float32), np.asarray(offers, np.float32))

    cdef int read_fits(self, fits, int n_rights) except -1:
        n_anchors, n_fitted = len(fits), len(fits[0]) if len(fits) else 0
        if not n_rights >= max(n_fitted, 1) or any([len(run) != n_fitted for run in fits]):
            raise ValueError(f"each anchor needs equally many fits, at most n_rights={n_rights}")
        check_size("the number of fits, and of rights", max(n_anchors * (n_fitted + 1), n_rights))
        self.c.n_anchors, self.c.n_fitted, self.c.n_rights = n_anchors, n_fitted, n_rights
        self.fits = np.zeros((n_anchors * n_fitted + 1) * sizeof(il_fit), np.uint8)
        self.center = np.zeros(self.c.n_features + 1, np.float32)
        cdef il_fit *out = <il_fit *>&self.fits[0]
        cdef Terms terms
        cdef int k
        for k, (terms, floor, cap) in enumerate([fit for run in fits for fit in run]):
            if terms is None or terms.c.n_features != self.c.n_features:
                raise ValueError(f"terms must be on {self.c.n_features} features")
            if isnan(floor) or isnan(cap):
                raise ValueError(f"a fit's floor and cap must not be NaN, got {floor} and {cap}")
            if k and not np.array_equal(terms.center, self.center):
                raise ValueError("all terms must have one center")
            self.center = terms.center
            self.owners.append(terms)
            out[k] = il_fit(terms.c, floor, cap)
        self.c.fits, self.c.center = out, &self.center[0]
        return 0

    cdef int read_statuses(self, blend, offers) except -1:
        n = len(offers)
        if n < 1 or offers.shape != (n, 2) or blend.shape != (n, self.c.n_anchors):
            raise ValueError(f"offers must have shape (n, 2), and blend (n, {self.c.n_anchors})")
        if not (np.isfinite(blend).all() and np.isfinite(offers[:, 1]).all()):
            raise ValueError("blend and the second column of offers must be finite")
        # The loops leave out a descendant by a weight of 0, so no value may be infinite.
        if not (offers[:, 0] < INFINITY).all():
            raise ValueError(f"offers must be finite or minus infinity, got {offers[:, 0]}")
        if not self.c.n_fitted and np.isinf(offers[1:]).any():
            raise ValueError("with no fits there is no waiting, so offers must be finite")
        check_size("the size of blend", n * (self.c.n_anchors + 2))
        self.blend, self.offers = np.append(blend, np.float32(0)), offers.flatten()
        self.c.n_statuses, self.c.blend, self.c.offers = n, &self.blend[0], &self.offers[0]
        return 0


cdef int check_statuses(
    Value value, Move move, Rules rules, const Py_ssize_t[:, ::1] starts, Py_ssize_t n
) except -1:
    cdef Py_ssize_t p, k
    cdef int n_statuses = value.c.n_statuses
    if rules is not None and (rules.c.n_statuses != n_statuses or rules.n_steps != move.c.n_steps):
        raise ValueError(f"rules must be for {n_statuses} statuses and {move.c.n_steps} steps")
    if starts.shape[0] != n or starts.shape[1] < 1:
        raise ValueError(f"starts must have {n} rows and some columns")
    for p in range(n):
        for k in range(starts.shape[1]):
            if not 0 <= starts[p, k] < n_statuses:
                raise ValueError(f"starts must be from 0 to {n_statuses - 1}, got {starts[p, k]}")
    return check_size("the number of starts", starts.shape[1])


def means(
    Value value not None, Move move not None, Rules rules, const double[:, :] parents not None,
    const Py_ssize_t[:, ::1] starts not None, const double[::1] factors not None,
    const float[::1] widths not None, const uint32_t[:, ::1] points not None,
    const uint32_t[:, ::1] shifts not None, bint additive, const Py_ssize_t[::1] edges not None,
    int n_threads, Sphere sphere=None,
):
    """Weighted means of a value over the descendants of each parent.

    A descendant comes from its parent by `move`, with shocks z or -z, and has its prices
    multiplied by `factors` (d,). z is `widths` times the `normals` of one set, and its weight
    undoes that widening. A `sphere` takes the place of the first rows of both, with its weights.

    Parents edges[g] to edges[g + 1] use set g. Each parent is tried in each status of its row of
    `starts`, which `rules` may change on the way; their cash joins the value. They see every step's
    level with the `factors`, before any dividend that follows, and no ridge.

    Returns the means of weight * value (n, n_starts, n_rights) and of weight (n,). The first is NaN
    for a parent that holds a NaN.
    """
    check_sets(points, shifts)
    cdef int d = value.c.feature_map.n_assets, n_columns = move.n_columns, i, count
    cdef Py_ssize_t n = parents.shape[0], n_sets = shifts.shape[0], g, p, first
    if move.c.n_assets != d or factors.shape[0] != d or parents.shape[1] != n_columns:
        raise ValueError(f"move and factors must be for {d} assets, parents {n_columns} columns")
    if points.shape[0] != move.n_dims or widths.shape[0] != move.n_dims:
        raise ValueError(f"points and widths must be for {move.n_dims} shocks")
    cdef il_sphere turned = il_sphere(0, 0, 0, 0, NULL, NULL) if sphere is None else sphere.c
    if sphere is not None and (turned.n_dims > move.n_dims or turned.n_points != points.shape[1]):
        raise ValueError(f"sphere must have {points.shape[1]} points in up to {move.n_dims} shocks")
    if value.n_variance_features and n_columns == d:
        raise ValueError("features of the variances need a square-root move")
    for i in range(move.n_dims):
        if not 0 < widths[i] < INFINITY:
            raise ValueError(f"widths must be positive and finite, got {widths[i]}")
    for i in range(d):
        if not 0 <= factors[i] < INFINITY:
            raise ValueError(f"factors must be finite and at least 0, got {factors[i]}")
    check_statuses(value, move, rules, starts, n)
    cdef Py_ssize_t longest = longest_run(edges, n_sets, n)

    # Parents are scaled in double precision, so that rounding a unit cannot add up to a drift.
    cdef double[::1] units = np.ones(n_columns)
    for i in range(d):
        units[i] = value.feature_map.units[i] * factors[i]
    cdef il_steps steps
    _scaled = move.in_units(units, &steps)
    cdef il_rules tables = il_rules(0, NULL, NULL, NULL, NULL, NULL) if rules is None else rules.c
    cdef il_cluster cluster = il_cluster(
        move.n_dims, points.shape[1], additive, &widths[0], &points[0, 0], turned
    )
    values, masses = np.zeros((n, starts.shape[1], value.c.n_rights)), np.zeros(n)
    cdef double[:, :, ::1] sums = values
    cdef double[::1] mass = masses
    cdef Py_ssize_t work = il_descend_rows(&value.c, &steps, &cluster) * IL_BLOCK
    n_threads = team(n_threads, n_sets)
    cdef Scratch scratch = Scratch(n_threads, work + longest * n_columns)
    cdef const il_table *loops = table()
    cdef float *own
    cdef il_parents run
    for g in prange(n_sets, nogil=True, num_threads=n_threads, schedule="guided"):
        own = scratch.start + threadid() * scratch.stride
        first = edges[g]
        count = <int>(edges[g + 1] - first)
        if count == 0:
            continue
        for p in range(count):
            for i in range(n_columns):
                own[work + p * n_columns + i] = <float>min(units[i] * parents[first + p, i], 1e18)
        run = il_parents(count, starts.shape[1], own + work, &starts[first, 0])
        loops.descend(
            &value.c, &steps, &tables, &cluster, &shifts[g, 0], &run, &sums[first, 0, 0],
            &mass[first], own,
        )
        for p in range(1, count):
            mass[first + p] = mass[first]
    # The loops' sorts and clips drop a NaN, and would leave a plausible number.
    for p in range(n):
        for i in range(n_columns):
            if isnan(parents[p, i]):
                sums[p, :, :] = NAN
    return values / (2 * points.shape[1]), masses / (2 * points.shape[1])
