"""Sets of normal shocks that are made of directions and radii, and turned at random."""

import numpy as np

from libc.math cimport INFINITY, M_LN2, M_PI, lgamma, log
from libc.stdint cimport uint32_t

from ilcore.simd cimport IL_BLOCK, Scratch, check_size, il_sphere_rows, table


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

    def shocks(self, const uint32_t[:, ::1] shifts not None):
        """A set for each row of shifts: float32 shocks (d, n_sets, n) and weights (n_sets, n)."""
        if shifts.shape[1] < 3:
            raise ValueError(f"shifts must have at least 3 columns, got {shifts.shape[1]}")
        cdef Py_ssize_t n_sets = shifts.shape[0], g
        shocks = np.empty((self.c.n_dims, n_sets, self.c.n_points), np.float32)
        weights = np.empty((n_sets, self.c.n_points), np.float32)
        cdef float[:, :, ::1] z = shocks
        cdef float[:, ::1] w = weights
        cdef Scratch scratch = Scratch(1, il_sphere_rows(&self.c) * IL_BLOCK)
        with nogil:
            for g in range(n_sets):
                table().sphere_set(
                    &self.c, &shifts[g, 0], &z[0, g, 0], n_sets * self.c.n_points, &w[g, 0],
                    scratch.start,
                )
        return shocks, weights
