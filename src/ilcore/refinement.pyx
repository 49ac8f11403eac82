"""All the parameters of a mixture, tuned together.

A Gauss-Newton matrix costs the square of their number for each point, and a gradient only their
number. So the matrix is made once, on a few points, and only shapes the steps of L-BFGS on them
all (Nocedal and Wright, Numerical Optimization, chapter 7).
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport saxpy, sdot, strsv
from scipy.linalg.cython_lapack cimport spotrf

from ilcore.least_squares cimport Gradient, Gram, Sample
from ilcore.mixture cimport Terms

cdef enum:
    # A step that does no good is shortened at most this often.
    MOST_TRIES = 6
    # Progress is judged over this many steps, as single ones vary a lot.
    N_JUDGED = 5

# A floor under each parameter's damping stops a faint term from leaping across the grid. A weight's
# is this share of the constant's curvature, and a slope's this share of the slopes' usual one.
cdef double WEIGHT_FLOOR = 0.01, SLOPE_FLOOR = 0.1
# Added to both, so that a matrix of zeros is damped too.
cdef double TINY = 1e-60
# With this much damping only the diagonal is left, so more cannot help.
cdef double MOST_DAMPING = 1e3
# Smaller entries of the matrix count as 0, as their products would be subnormal, and slow.
cdef double LEAST_ENTRY = 1e-9


cdef class Metric:
    """Coordinates in which the damped Gauss-Newton matrix of the params from `first` is 1."""

    cdef float[:, ::1] factor
    cdef float[::1] scales
    cdef int n

    def __cinit__(self, Gram gram not None, Terms terms not None, int first, double damping):
        self.n = gram.size - 1 - first
        self.factor = np.empty((self.n, self.n), np.float32)
        self.scales = np.empty(self.n, np.float32)
        cdef double[::1] floors = np.empty(gram.size - 1)
        with nogil:
            gram.compute(&terms.c)
            find_floors(gram.matrix, terms.c.n_features + 1, terms.c.rank, floors)
            # Rounding can spoil a matrix that is damped too little. One that holds a NaN is never
            # mended, and then no step succeeds.
            while not self.factorize(gram.matrix, floors, first, damping):
                if damping >= MOST_DAMPING:
                    break
                damping *= 10

    cdef bint factorize(
        self, const double[:, ::1] gram, const double[::1] floors, int first, double damping
    ) noexcept nogil:
        cdef int a, b, info = 0
        cdef double diagonal, entry
        for a in range(self.n):
            diagonal = gram[first + a, first + a]
            self.scales[a] = <float>(1 / sqrt(diagonal + damping * (diagonal + floors[first + a])))
            for b in range(a):
                entry = gram[first + a, first + b] * self.scales[a] * self.scales[b]
                self.factor[a, b] = <float>entry if fabs(entry) > LEAST_ENTRY else 0
            self.factor[a, a] = 1
        spotrf(b"U", &self.n, &self.factor[0, 0], &self.n, &info)
        return info == 0

    cdef void take_gradient(self, const float *gradient, float *out) noexcept nogil:
        cdef int a, one = 1
        for a in range(self.n):
            out[a] = gradient[a] * self.scales[a]
        strsv(b"U", b"T", b"N", &self.n, &self.factor[0, 0], &self.n, out, &one)

    cdef void give_step(self, const float *step, float *out) noexcept nogil:
        cdef int a, one = 1
        memcpy(out, step, self.n * sizeof(float))
        strsv(b"U", b"N", b"N", &self.n, &self.factor[0, 0], &self.n, out, &one)
        for a in range(self.n):
            out[a] *= self.scales[a]


cdef void find_floors(
    const double[:, ::1] gram, int width, int rank, double[::1] floors
) noexcept nogil:
    cdef int n = floors.shape[0], size = rank * width + 1, a
    cdef double slopes = 0
    for a in range(width, n):
        if (a - width) % size != size - 1:
            slopes += gram[a, a]
    for a in range(n):
        if a < width or (a - width) % size == size - 1:
            floors[a] = WEIGHT_FLOOR * gram[width - 1, width - 1] + TINY
        else:
            floors[a] = SLOPE_FLOOR * slopes / n + TINY


cdef class History:
    """The steps so far and what each did to the gradient, which tell the curvature along them."""

    cdef float[:, ::1] steps, changes
    cdef float[::1] products, shares
    cdef float flatness  # the inverse of the curvature in all other directions
    cdef int n, count

    def __cinit__(self, int n, int most, float flatness):
        self.steps, self.changes = np.empty((2, most, n), np.float32)
        self.products, self.shares = np.empty((2, most), np.float32)
        self.n, self.flatness = n, flatness

    cdef void add(
        self, const float *direction, float length, const float *before, const float *after
    ) noexcept nogil:
        cdef int k = self.count, a
        for a in range(self.n):
            self.steps[k, a] = length * direction[a]
            self.changes[k, a] = before[a] - after[a]
        self.products[k] = dot(self.n, &self.steps[k, 0], &self.changes[k, 0])
        if self.products[k] > 0:  # or the error bends the wrong way there
            self.flatness = self.products[k] / dot(self.n, &self.changes[k, 0], &self.changes[k, 0])
            self.count += 1

    cdef void direct(self, const float *downhill, float *out) noexcept nogil:
        """The step to the lowest point, as far as the curvature is known."""
        cdef int k, a
        cdef float share
        memcpy(out, downhill, self.n * sizeof(float))
        for k in range(self.count - 1, -1, -1):
            self.shares[k] = dot(self.n, &self.steps[k, 0], out) / self.products[k]
            add_times(self.n, -self.shares[k], &self.changes[k, 0], out)
        for a in range(self.n):
            out[a] *= self.flatness
        for k in range(self.count):
            share = dot(self.n, &self.changes[k, 0], out) / self.products[k]
            add_times(self.n, self.shares[k] - share, &self.steps[k, 0], out)


cdef inline float dot(int n, float *x, float *y) noexcept nogil:
    cdef int one = 1
    return sdot(&n, x, &one, y, &one)


cdef inline void add_times(int n, float factor, float *x, float *out) noexcept nogil:
    cdef int one = 1
    saxpy(&n, &factor, x, &one, out, &one)


def refine(
    Sample sample not None, params, int rank, Py_ssize_t n_curved, double damping, int n_steps,
    double enough=0, double least_gain=0, bint affine=True,
):
    """Lower the error by moving all the params, or the terms alone if not `affine`.

    The matrix is that of the first `n_curved` points, with its diagonal raised by the share
    `damping`. Steps end after `n_steps`, at an error of `enough`, or when five in a row gain less
    than the share `least_gain`. Returns the params, their error and the number of gradients taken.
    """
    if not 0 < damping < INFINITY or not 0 <= n_steps <= 1000:
        raise ValueError(
            f"damping must be positive and n_steps from 0 to 1000, got {damping} and {n_steps}"
        )
    result = np.array(params, np.float64)
    cdef Terms terms = sample.terms(result, rank)
    cdef Gram gram = Gram(sample, terms, True, n_curved)
    cdef int first = 0 if affine else sample.n_features + 1, n = len(result) - first
    if n == 0:
        return result, sample.error(result, rank), 0
    cdef Metric metric = Metric(gram, terms, first, damping)
    cdef Gradient gradient = Gradient(sample, terms)
    cdef History history = History(n, n_steps, <float>n_curved / sample.c.n_points)
    cdef double[::1] now = result, trial = result.copy(), errors = np.empty(n_steps + 1)
    # `raw` and `step` are in the params' own coordinates, and the others in the metric's.
    cdef float[::1] raw, step, downhill, next_downhill, direction
    raw, step, downhill, next_downhill, direction = np.empty((5, len(result)), np.float32)
    cdef double error, tried = 0, length, slope
    cdef int k, a, _try, n_gradients = 1
    cdef bint has_stalled

    with nogil:
        error = errors[0] = gradient.compute(&terms.c, &raw[0])
        metric.take_gradient(&raw[first], &downhill[0])
        for k in range(1, n_steps + 1):
            history.direct(&downhill[0], &direction[0])
            metric.give_step(&direction[0], &step[0])
            slope = dot(n, &downhill[0], &direction[0])
            length = 1
            for _try in range(MOST_TRIES):
                for a in range(n):
                    trial[first + a] = now[first + a] + length * step[a]
                terms.load(&trial[0])
                tried = gradient.compute(&terms.c, &raw[0])
                n_gradients += 1
                if tried < error:
                    break
                length = shortened(length, slope, tried - error)
            if not tried < error:
                break
            error = errors[k] = tried
            memcpy(&now[first], &trial[first], n * sizeof(double))
            has_stalled = k >= N_JUDGED and error > (1 - least_gain) * errors[k - N_JUDGED]
            if has_stalled or error <= enough:
                break
            metric.take_gradient(&raw[first], &next_downhill[0])
            history.add(&direction[0], <float>length, &downhill[0], &next_downhill[0])
            memcpy(&downhill[0], &next_downhill[0], n * sizeof(float))
    PyErr_CheckSignals()
    return result, error, n_gradients


cdef inline double shortened(double length, double slope, double rise) noexcept nogil:
    """To the bottom of the parabola that starts down at 2 * slope, but at most ten times."""
    cdef double share = slope * length / (rise + 2 * slope * length)
    return length * (share if 0.1 < share <= 0.5 else 0.1)
