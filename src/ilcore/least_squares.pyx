"""A mixture's weighted squared error on a sample, with its Gram matrix and its gradient.

Mixtures are flat `params` as `Terms` reads them, with no center. Sums over points are split into
a fixed number of parts and added in order, so the thread count changes no bit.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.string cimport memset

from ilcore.mixture cimport Terms
from ilcore.simd cimport (
    IL_BLOCK, IL_PANEL, IL_ROW, Scratch, check_size, il_gradient_floats, il_mixture, il_sample,
    il_table, il_term_start, table, team
)

cdef enum:
    N_PARTS = 8
    # Under this many points times params, one thread is done before a second has woken.
    WORTH_THREADS = 100000


cdef inline int weight_index(const il_mixture *m, int term) noexcept nogil:
    """Where a term's weight stands in the params."""
    return <int>il_term_start(m, term + 1) - 1


cdef inline int count_parts(Py_ssize_t n_points) noexcept nogil:
    return N_PARTS if n_points >= N_PARTS * IL_PANEL else 4 if n_points >= 2 * IL_PANEL else 2


cdef inline Py_ssize_t edge(Py_ssize_t n_points, int part) noexcept nogil:
    """The first point of a part."""
    return n_points // IL_BLOCK * part // count_parts(n_points) * IL_BLOCK


cdef class Sample:
    """Features (n_features, n), targets (n,) and weights (n,); n is a multiple of 64.

    The error of a mixture includes `penalty` times the sum of its terms' squared weights.
    """

    def __cinit__(self, features, targets, weights, int n_threads, double penalty=0):
        if not 0 <= penalty < INFINITY:
            raise ValueError(f"penalty must be finite and at least 0, got {penalty}")
        self.penalty = penalty
        self.features = np.ascontiguousarray(features, np.float32)
        self.targets = np.ascontiguousarray(targets, np.float32)
        weights = np.ascontiguousarray(weights, np.float32)
        if not (weights >= 0).all():
            raise ValueError(f"weights must be at least 0, got {weights.min()}")
        self.scales = np.sqrt(weights)
        cdef Py_ssize_t n = self.features.shape[1]
        if self.features.shape[0] < 1 or n < 1 or n % IL_BLOCK:
            raise ValueError(f"features must have rows and a multiple of {IL_BLOCK} columns")
        if self.targets.shape[0] != n or self.scales.shape[0] != n:
            raise ValueError(f"targets and weights must each have {n} entries")
        check_size("the number of features", self.features.shape[0])
        self.c = il_sample(n, &self.features[0, 0], &self.targets[0], &self.scales[0])
        self.n_features = self.features.shape[0]
        self.n_parts = count_parts(n)
        self.n_threads = team(n_threads, self.n_parts)

    cdef Terms terms(self, params, int rank):
        return Terms(params, np.zeros(self.n_features), rank)

    cdef double part_error(self, const il_mixture *m, int part) noexcept nogil:
        cdef float fit[IL_BLOCK]
        cdef float lanes[IL_BLOCK]
        cdef float miss
        cdef double total = 0
        cdef Py_ssize_t first = edge(self.c.n_points, part), j
        memset(lanes, 0, sizeof(lanes))
        while first < edge(self.c.n_points, part + 1):
            table().mixture(m, self.c.features + first, self.c.n_points, fit)
            for j in range(IL_BLOCK):
                miss = self.c.scales[first + j] * (self.c.targets[first + j] - fit[j])
                lanes[j] += miss * miss
            first += IL_BLOCK
        for j in range(IL_BLOCK):
            total += lanes[j]
        return total

    cdef double squared_error(self, const il_mixture *m) noexcept nogil:
        cdef double parts[N_PARTS]
        cdef double total = 0
        cdef int part, k
        cdef bint is_large = self.c.n_points * m.n_terms * m.rank > 200000
        cdef int n_threads = self.n_threads if is_large else 1
        for part in prange(self.n_parts, num_threads=n_threads, schedule="static"):
            parts[part] = self.part_error(m, part)
        for part in range(self.n_parts):
            total += parts[part]
        for k in range(m.n_terms):
            total += self.penalty * m.params[weight_index(m, k)] * m.params[weight_index(m, k)]
        return total

    def error(self, params, int rank):
        """The weighted sum of squared residuals, and the penalty."""
        cdef Terms terms = self.terms(params, rank)
        cdef double total
        with nogil:
            total = self.squared_error(&terms.c)
        return total


cdef class Gram:
    """The Gram matrix of a sample's design rows, the residual last; lower triangle only.

    It is of the first `n_points`, a multiple of 64, with their share of the penalty.
    """

    def __cinit__(
        self, Sample sample not None, Terms terms not None, bint full, Py_ssize_t n_points
    ):
        if not 0 < n_points <= sample.c.n_points or n_points % IL_BLOCK:
            raise ValueError(
                f"n_points must be a multiple of {IL_BLOCK} up to {sample.c.n_points}, "
                f"got {n_points}"
            )
        self.sample, self.full = sample, full
        self.n_points, self.n_parts = n_points, count_parts(n_points)
        self.size = 1 + (
            terms.params.shape[0] if full else terms.c.n_features + 1 + terms.c.n_terms
        )
        self.padded = (self.size + 3) // 4 * 4
        self.rows = Scratch(sample.n_threads, <Py_ssize_t>self.padded * IL_ROW)
        self.parts = Scratch(self.n_parts, <Py_ssize_t>self.padded * self.padded)
        self.matrix = np.zeros((self.size, self.size))

    cdef void add_part(self, const il_mixture *m, int part, float *rows) noexcept nogil:
        cdef const il_table *loops = table()
        cdef float *out = self.parts.start + part * self.parts.stride
        cdef Py_ssize_t first = edge(self.n_points, part), last = edge(self.n_points, part + 1)
        cdef int n
        memset(out, 0, self.parts.stride * sizeof(float))
        memset(rows + self.size * IL_ROW, 0, (self.padded - self.size) * IL_ROW * sizeof(float))
        while first < last:
            n = <int>min(<Py_ssize_t>IL_PANEL, last - first)
            loops.design(m, &self.sample.c, first, n, self.full, rows)
            loops.gram(rows, self.padded, n, out)
            first += n

    cdef void compute(self, const il_mixture *m) noexcept nogil:
        cdef int part, a, b
        cdef const float *row
        cdef double *total
        for part in prange(self.n_parts, num_threads=self.sample.n_threads, schedule="dynamic"):
            self.add_part(m, part, self.rows.start + threadid() * self.rows.stride)
        for a in range(self.size):
            total = &self.matrix[a, 0]
            memset(total, 0, (a + 1) * sizeof(double))
            for part in range(self.n_parts):
                row = self.parts.start + part * self.parts.stride + <Py_ssize_t>a * self.padded
                for b in range(a + 1):
                    total[b] += row[b]
        self.add_penalty(m)

    cdef void add_penalty(self, const il_mixture *m) noexcept nogil:
        """As if each term had one more point, at which its weight alone should be 0."""
        cdef int last = self.size - 1, k, a
        cdef double weight, penalty = self.sample.penalty * self.n_points / self.sample.c.n_points
        for k in range(m.n_terms):
            weight = m.params[weight_index(m, k)]
            a = weight_index(m, k) if self.full else m.n_features + 1 + k
            self.matrix[a, a] += penalty
            self.matrix[last, a] -= penalty * weight
            self.matrix[last, last] += penalty * weight * weight


cdef class Gradient:
    """A sample's error, and the way down it: minus half of its gradient in the params."""

    def __cinit__(self, Sample sample not None, Terms terms not None):
        self.sample = sample
        self.size = terms.params.shape[0]
        self.n_threads = sample.n_threads if sample.c.n_points * self.size > WORTH_THREADS else 1
        self.scratch = Scratch(self.n_threads, il_gradient_floats(&terms.c))
        self.parts = Scratch(sample.n_parts, self.size + 1)

    cdef double compute(self, const il_mixture *m, float *downhill) noexcept nogil:
        cdef Py_ssize_t n_points = self.sample.c.n_points
        cdef int part, a, k
        cdef double error = 0, penalty = self.sample.penalty
        cdef const float *sums
        for part in prange(self.sample.n_parts, num_threads=self.n_threads, schedule="dynamic"):
            table().gradient(
                m, &self.sample.c, edge(n_points, part), edge(n_points, part + 1),
                self.scratch.start + threadid() * self.scratch.stride,
                self.parts.start + part * self.parts.stride,
            )
        memset(downhill, 0, self.size * sizeof(float))
        for part in range(self.sample.n_parts):
            sums = self.parts.start + part * self.parts.stride
            for a in range(self.size):
                downhill[a] += sums[a]
            error += sums[self.size]
        for k in range(m.n_terms):
            a = weight_index(m, k)
            downhill[a] -= <float>(penalty * m.params[a])
            error += penalty * m.params[a] * m.params[a]
        return error
