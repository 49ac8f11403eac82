"""Randomised sets of normal shocks, which lead from a point to its descendants."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY, M_LN2, M_PI, lgamma, log

from ilcore.simd cimport IL_BLOCK, Scratch, check_size, il_sphere_rows, il_table, table, team


cdef int check_points(const uint32_t[:, ::1] points) except -1:
    if points.shape[0] < 1 or points.shape[1] < 1 or points.shape[1] % (IL_BLOCK // 2):
        raise ValueError(
            f"points must have rows and a multiple of {IL_BLOCK // 2} columns, "
            f"got ({points.shape[0]}, {points.shape[1]})"
        )
    if points.shape[1] > 2**29:
        raise ValueError(f"points must have at most {2**29} columns, got {points.shape[1]}")
    return check_size("the number of shocks", points.shape[0])


def normals(
    const uint32_t[:, ::1] points not None, const uint32_t[:, ::1] shifts not None, bint additive,
    int n_threads,
):
    """Normal quantiles of 32-bit fractions (n_shocks, n) under each of shifts (n_sets, n_shocks).

    A shift is added modulo 1 if `additive`, and is otherwise an exclusive or. Uniform shifts make
    every point exactly normal. Returns float32 (n_shocks, n_sets, n).
    """
    check_points(points)
    if shifts.shape[1] != points.shape[0]:
        raise ValueError(f"shifts must have {points.shape[0]} columns, got {shifts.shape[1]}")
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


def fractions(uint64_t seed, uint64_t stream, Py_ssize_t n_dims, Py_ssize_t n, Py_ssize_t n_plain):
    """Uniform 32-bit fractions (n_dims, n), of which the rows from `n_plain` on are mirrored.

    Each depends on its own place alone, so requests of different sizes share those they both have.
    """
    result = np.empty((n_dims, n), np.uint32)
    cdef uint32_t[:, ::1] out = result
    cdef Py_ssize_t a, j
    cdef uint64_t row
    cdef uint32_t flip
    for a in range(n_dims):
        row, flip = draw(draw(seed, stream), a), 0 if a < n_plain else 0xffffffffu
        for j in range(n):
            out[a, j] = <uint32_t>(draw(row, j) >> 32) ^ flip
    return result


cdef class Sphere:
    """Point j lies along column j of `directions` (d, n), after one uniformly random turn.

    Its radius is r = mean_radius + x, where x is the normal quantile of (j + u) / n for one uniform
    u. Its weight is the density of a normal vector's length at r, over the normal density at x, and
    0 if r is negative. So weighted means over the points are unbiased, whatever the directions.

    A set takes u from the first of its shifts, and the turn from the next two.
    """

    def __cinit__(self, directions, double mean_radius):
        directions = np.asarray(directions, np.float64)
        if directions.ndim != 2 or len(directions) < 3:
            raise ValueError(f"directions must have at least 3 rows, got shape {directions.shape}")
        d, n = directions.shape
        check_size("the size of directions, and of a turn", d * max(d, n))
        if n < IL_BLOCK // 2 or n & (n - 1):
            raise ValueError(f"directions must have 32, 64, 128, ... columns, got {n}")
        if not (np.abs(np.linalg.norm(directions, axis=0) - 1) < 1e-9).all():
            raise ValueError("each column of directions must have length 1")
        if not 0 < mean_radius < INFINITY:
            raise ValueError(f"mean_radius must be positive and finite, got {mean_radius}")
        self.directions = np.ascontiguousarray(directions, np.float32)
        self.strata = np.arange(n, dtype=np.uint32) * np.uint32(2**32 // n)
        cdef double half = d / 2.0
        cdef double log_density = (
            (d - 1) * log(mean_radius) - mean_radius**2 / 2 - (half - 1) * M_LN2 - lgamma(half)
        )
        self.c = il_sphere(
            d, n, mean_radius, log_density + log(2 * M_PI) / 2, &self.directions[0, 0],
            &self.strata[0],
        )

    @property
    def n_dims(self):
        return self.c.n_dims


cdef class Cluster:
    """Shocks z and their mirror images -z, with weights.

    z is `widths` times the `normals` of the `points` under one shift, and its weight undoes that
    widening. A `sphere` takes the place of the first rows of both, with its own weights.

    Shock a is stratified if tails[a] is not 0: its two tails of that chance in all get `tail_share`
    of the points, with weights to match.
    """

    def __cinit__(
        self, const uint32_t[:, ::1] points not None, bint additive, widths, sphere=None, tails=(),
        float tail_share=0.5,
    ):
        check_points(points)
        self.points, self.widths, self.sphere = points, np.array(widths, np.float32), sphere
        if self.widths.shape[0] != points.shape[0]:
            raise ValueError(f"widths must be for {points.shape[0]} shocks")
        cdef il_sphere turned = il_sphere(0, 0, 0, 0, NULL, NULL)
        if sphere is not None:
            turned = self.sphere.c
            if turned.n_dims > points.shape[0] or turned.n_points != points.shape[1]:
                raise ValueError(
                    f"sphere must have {points.shape[1]} points in up to {points.shape[0]} shocks"
                )
        self.is_weighted = sphere is not None
        cdef Py_ssize_t a
        for a in range(points.shape[0]):
            if not 0 < self.widths[a] < INFINITY:
                raise ValueError(f"widths must be positive and finite, got {self.widths[a]}")
            self.is_weighted |= self.widths[a] != 1
        self.tails = np.append(tails, 0).astype(np.float32)
        for a in range(self.tails.shape[0]):
            if not (self.tails[a] == 0 or 1e-30 < self.tails[a] < 1) or not 0 < tail_share < 1:
                raise ValueError(f"tails={tails} and their share must be chances under 1")
            self.is_weighted |= self.tails[a] != 0
        self.c = il_cluster(
            points.shape[0], points.shape[1], additive, &self.widths[0], &points[0, 0], turned,
            self.tails.shape[0] - 1, tail_share, &self.tails[0],
        )

    @property
    def size(self):
        return 2 * self.c.n_pairs

    def shocks(self, const uint32_t[:, ::1] shifts not None):
        """A set for each row of shifts: shocks (n_dims, n_sets, size), weights (n_sets, size)."""
        if shifts.shape[1] != self.c.n_dims:
            raise ValueError(f"shifts must have {self.c.n_dims} columns, got {shifts.shape[1]}")
        cdef Py_ssize_t n_sets = shifts.shape[0], size = 2 * self.c.n_pairs, g
        shocks = np.empty((self.c.n_dims, n_sets, size), np.float32)
        weights = np.empty((n_sets, size), np.float32)
        cdef float[:, :, ::1] z = shocks
        cdef float[:, ::1] w = weights
        cdef Scratch scratch = Scratch(
            1, (self.c.n_dims + il_sphere_rows(&self.c.sphere) + 1) * IL_BLOCK
        )
        with nogil:
            for g in range(n_sets):
                table().draw_set(
                    &self.c, &shifts[g, 0], &z[0, g, 0], n_sets * size, &w[g, 0], scratch.start
                )
        return shocks, weights
