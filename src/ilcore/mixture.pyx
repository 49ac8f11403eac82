"""Mixtures of Gaussians on features."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport isnan

from ilcore.simd cimport (
    IL_BLOCK, IL_SLOPE_SCALE, Scratch, check_size, il_fit, il_table, padded, table, team
)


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
        self.center = padded(center)[:width]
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


cdef class Fits:
    """The continuation values of a date: for each status, terms that all of its controls share.

    A fit is (rows, coefficients, limits). `rows` (K, rank, F + 1) are the terms' (A_k, b_k), and
    row c of `coefficients` (n_controls, F + 1 + K) holds control c's (a, c) and weights. Its value
    is that mixture, clipped to limits[c], times the envelope and `unit`.
    """

    def __cinit__(self, const double[::1] center not None, fits, double unit=1.0):
        cdef Py_ssize_t n = len(fits), width = center.shape[0] + 1, k, n_terms, rank, size
        cdef const double[:, :, :] rows
        cdef const double[:, :] coefficients, limits
        cdef float[::1] numbers
        self.memory = np.empty((n + 1) * sizeof(il_fit), np.uint8)
        self.center = padded(center)
        self.owners = []
        cdef il_fit *out = <il_fit *>&self.memory[0]
        self.c = il_fits(n, 1, 0, unit, out, &self.center[0])
        for k in range(n):
            rows, coefficients, limits = fits[k]
            n_terms, rank = rows.shape[0], rows.shape[1]
            if k == 0:
                self.c.n_controls = coefficients.shape[0]
            if rank < 1 or rows.shape[2] != width or coefficients.shape[1] != width + n_terms:
                raise ValueError(f"a fit's rows and coefficients must be on {width - 1} features")
            if not 0 < coefficients.shape[0] == limits.shape[0] == self.c.n_controls:
                raise ValueError("every fit needs coefficients and limits for each control")
            if limits.shape[1] != 2:
                raise ValueError("each control needs a floor and a cap")
            size = width + n_terms * (rank * width + 1)
            check_size("the size of a fit", max(size, n * self.c.n_controls))
            numbers = np.empty(size + self.c.n_controls * (width + n_terms + 2), np.float32)
            self.owners.append(numbers)
            out[k].mixture = il_mixture(width - 1, n_terms, rank, &numbers[0], &self.center[0])
            out[k].coefficients = &numbers[size]
            out[k].limits = &numbers[numbers.shape[0] - 2 * self.c.n_controls]
            read_fit(rows, coefficients, limits, &numbers[0])
            self.c.n_basis = max(self.c.n_basis, width + n_terms)


cdef int read_fit(
    const double[:, :, :] rows, const double[:, :] coefficients, const double[:, :] limits,
    float *out,
) except -1:
    """The params of the first control, then all the coefficients, and then the limits."""
    cdef Py_ssize_t width = rows.shape[2], at = 0, c, k, r, f
    for f in range(width):
        out[at] = <float>coefficients[0, f]
        at += 1
    for k in range(rows.shape[0]):
        for r in range(rows.shape[1]):
            for f in range(width):
                out[at] = <float>(IL_SLOPE_SCALE * rows[k, r, f])
                at += 1
        out[at] = <float>coefficients[0, width + k]
        at += 1
    for c in range(coefficients.shape[0]):
        for f in range(coefficients.shape[1]):
            out[at] = <float>coefficients[c, f]
            at += 1
    for c in range(limits.shape[0]):
        if isnan(limits[c, 0]) or isnan(limits[c, 1]):
            raise ValueError("a fit's floor and cap must not be NaN")
        out[at + 2 * c], out[at + 2 * c + 1] = <float>limits[c, 0], <float>limits[c, 1]
    return 0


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
