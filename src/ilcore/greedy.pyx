"""The greedy search at one date: terms are added, and kept while the validation error falls."""

import numpy as np

from ilcore.mixture import evaluate
from ilcore.refinement import refine
from ilcore.search import extend, prune

from libc.math cimport M_PI, ceil, cos, exp, fabs, log, sqrt
from libc.stdint cimport uint64_t
from scipy.linalg.cython_lapack cimport dsyev

from ilcore.clusters cimport draw
from ilcore.least_squares cimport Sample
from ilcore.mixture cimport Terms
from ilcore.simd cimport IL_BLOCK, check_size, table

# A feature that varies by less than this share of its size shows only rounding error. Mixes of the
# features with less than the second variance are dropped, and those with about the third are only
# partly whitened, or their rare outliers would rule.
cdef double LEAST_SPREAD = 3e-5, LEAST_VARIANCE = 1e-6, SOFT_VARIANCE = 1e-3
# This share of the candidates point along a difference of two directions, as a crossing does.
cdef double DIFFERENCES = 0.3
# Each direction is shaken a little, somewhat or out of recognition.
cdef double[3] SHAKES = [0.03, 0.15, 1.0]
# A candidate's sharpness is between these logs, in standard deviations of the features. Its later
# rows are blunter by a factor, and its center misses the chosen point by some widths.
cdef double LEAST_SHARP = -0.9, MOST_SHARP = 1.6, LATER_ROWS = 0.4, OFF_CENTER = 0.3
# Refinement measures the curvature on so many points a parameter. That is rough, so it is damped.
cdef double CURVED_PER_PARAMETER = 1.3, DAMPING = 1e-2
# It has stalled if a few steps take less than this share off the squared error. It ends under this
# share of the squared goal: steps beyond the goal cost less than the paths that they save.
cdef double LEAST_GAIN = 0.02, WELL_MET = 0.05
# New terms gain slowly while they find their places, so they get this many times the patience.
# They are kept if they leave under this share of the error.
cdef double NEW_PATIENCE = 5, WORTH_KEEPING = 0.98
# The squared error may rise by this share, to make room for better terms.
cdef double PRUNING_COST = 0.3
# The later date's terms need only new weights if those leave this share of the goal, and no second
# look if their error grows by less than this factor.
cdef double REWEIGHTED = 0.4, STILL_FITS = 2
cdef enum:
    N_CANDIDATES = 48
    LEAST_CURVED = 256
    # One curvature serves for this many steps.
    N_STEPS = 40
    # Terms are added by half their number, within these, since each addition refines them all.
    LEAST_NEW = 3
    MOST_NEW = 8
    # The search ends at so many misses; or at more, from nothing and so many goals away.
    MOST_MISSES = 2
    MOST_FIRST_MISSES = 5
    FAR_OFF = 4


cdef class Whitened:
    """Features (F, n) with mean 0 and no correlation, which candidates and damping both assume.

    The first `n_points` train, and the rest validate. Both are multiples of 64.
    """

    cdef readonly object center, training, validation
    cdef readonly int n_features
    # Rows (a, c) of an affine function times these give those on the other features.
    cdef object to_whitened, to_raw
    cdef double[:, ::1] axes

    def __cinit__(self, const float[:, ::1] features not None, Py_ssize_t n_points):
        cdef int n_raw = features.shape[0], a, b, info = 0, size = 4 * n_raw + 4
        cdef Py_ssize_t n = features.shape[1]
        if n_raw < 1 or not 0 < n_points < n:
            raise ValueError("there must be features, and points both to train and to validate")
        check_size("the number of pairs of features", <Py_ssize_t>n_raw * n_raw)
        raw = np.asarray(features)
        center = raw.sum(axis=1, dtype=np.float64) / n
        self.center = center.astype(np.float32).astype(np.float64)
        centered = raw - self.center[:, None]
        cdef double[:, ::1] vectors = centered @ centered.T
        cdef double[:, ::1] spare = np.zeros((4, size))
        cdef double[::1] spread = spare[0], inverse = spare[1], variances = spare[2]
        cdef const double[::1] middle = self.center
        for a in range(n_raw):
            spread[a] = sqrt(vectors[a, a] / n)
            if spread[a] > LEAST_SPREAD * max(fabs(middle[a]), 0.1):
                inverse[a] = 1 / spread[a]
        for a in range(n_raw):
            for b in range(n_raw):
                vectors[a, b] *= inverse[a] * inverse[b] / n
        dsyev(b"V", b"U", &n_raw, &vectors[0, 0], &n_raw, &variances[0], &spare[3, 0], &size, &info)
        if info:
            raise ValueError("the features must be finite")
        cdef int first = 0
        while first < n_raw - 1 and not variances[first] > LEAST_VARIANCE:
            first += 1
        self.n_features = n_raw - first
        self.to_raw = np.zeros((self.n_features + 1, n_raw + 1))
        self.to_whitened = np.zeros((n_raw + 1, self.n_features + 1))
        cdef double[:, ::1] forward = self.to_raw
        self.axes = self.to_whitened
        cdef double length
        for a in range(self.n_features):
            length = sqrt(max(variances[first + a], 0) + SOFT_VARIANCE)
            for b in range(n_raw):
                forward[a, b] = vectors[first + a, b] * inverse[b] / length
                self.axes[b, a] = vectors[first + a, b] * spread[b] * length
        forward[self.n_features, n_raw] = self.axes[n_raw, self.n_features] = 1
        points = self.to_raw[:self.n_features, :n_raw] @ centered
        self.training = points[:, :n_points].astype(np.float32)
        self.validation = points[:, n_points:].astype(np.float32)

    def params_of(self, center, rows, coefficients):
        """The kernels' flat form, from rows (K, rank, F + 1) and coefficients about a center."""
        change = self.to_whitened.copy()
        change[:len(center), self.n_features] = self.center - center
        terms = np.empty((len(rows), rows.shape[1] * (self.n_features + 1) + 1))
        terms[:, :terms.shape[1] - 1] = (rows @ change).reshape(len(rows), terms.shape[1] - 1)
        terms[:, terms.shape[1] - 1] = coefficients[len(change):]
        return np.concatenate([coefficients[:len(change)] @ change, terms.ravel()])

    def mixture_of(self, params, int rank):
        """The other way, about `center`."""
        cdef int width = self.n_features + 1
        terms = params[width:].reshape(-1, rank * width + 1)
        rows = terms[:, :rank * width].reshape(-1, rank, width) @ self.to_raw
        return rows, np.concatenate([params[:width] @ self.to_raw, terms[:, rank * width]])


cdef class Search:
    """Weighted least squares towards a `goal`. Errors are root mean squares.

    A term as large as the targets' whole range costs `ridge` squared goals. With no such cost,
    terms drift off the grid from date to date, and their weights grow without end.
    `operations` counts the work so far.
    """

    cdef Whitened points
    cdef readonly Sample training
    cdef Sample validation
    cdef int rank, width
    cdef readonly double goal
    cdef uint64_t seed, n_drawn
    cdef readonly double operations

    def __cinit__(
        self, Whitened points not None, targets, weights, int rank, double goal, double ridge,
        uint64_t seed, int n_threads,
    ):
        if not (0 < rank <= 8 and goal > 0):
            raise ValueError(f"rank must be from 1 to 8 and goal positive, got {rank} and {goal}")
        n = points.training.shape[1]
        penalty = ridge * n * (goal / (targets.max() - targets.min() + goal)) ** 2
        self.training = Sample(points.training, targets[:n], weights[:n], n_threads, penalty)
        self.validation = Sample(points.validation, targets[n:], weights[n:], n_threads)
        self.points, self.rank, self.width = points, rank, points.n_features + 1
        self.goal, self.seed = goal, seed

    cdef double uniform(self) noexcept:
        self.n_drawn += 1
        return ((draw(self.seed, self.n_drawn) >> 11) + 0.5) * 2.0**-53

    cdef double normal(self) noexcept:
        cdef double radius = sqrt(-2 * log(self.uniform()))
        return radius * cos(2 * M_PI * self.uniform())

    cpdef int n_terms(self, params):
        return (len(params) - self.width) // (self.rank * self.width + 1)

    cpdef double validate(self, params):
        return sqrt(self.validation.error(params, self.rank) / self.validation.c.n_points)

    cpdef double training_error(self, params):
        return sqrt(self.training.error(params, self.rank) / self.training.c.n_points)

    cpdef object reweighted(self, params):
        """With the best weights for the terms as they are."""
        solved = extend(self.training, params, self.rank, np.zeros((0, self.rank, self.width)), 0)
        # Nearly collinear terms can defeat a solve in single precision.
        return solved if self.training_error(solved) < self.training_error(params) else params

    cdef Py_ssize_t n_curved(self, Py_ssize_t n_params):
        cdef Py_ssize_t n_blocks = <Py_ssize_t>ceil(CURVED_PER_PARAMETER * n_params / IL_BLOCK)
        return min(max(n_blocks * IL_BLOCK, <Py_ssize_t>LEAST_CURVED), self.training.c.n_points)

    cdef object refined(self, params, int n_rounds, double patience):
        """With all the parameters tuned together, while gains times `patience` are worth it."""
        cdef double n = len(params), n_points = self.training.c.n_points
        cdef double enough = WELL_MET * self.goal**2 * n_points
        cdef Py_ssize_t n_curved = self.n_curved(len(params))
        for _ in range(n_rounds):
            params, error, n_gradients = refine(
                self.training, params, self.rank, n_curved, DAMPING, N_STEPS, enough,
                LEAST_GAIN / patience,
            )
            # The matrix, its factoring, the call and the gradients, as their times were measured.
            self.operations += n_curved * n * (0.6 * n + 30) + n**3 / 2 + 5e6
            self.operations += n_gradients * (8 * n_points * n + 12 * n**2)
            if n_gradients <= N_STEPS or error <= enough:
                break
        return params

    def last_term_tuned(self, params):
        """Its params, once they alone are tuned against what the others leave."""
        cdef Py_ssize_t cut = len(params) - self.rank * self.width - 1
        points, rank = self.points.training, self.rank
        rest = self.training.targets - evaluate(self.training.terms(params[:cut], rank), points, 1)
        sample = Sample(points, rest, np.square(self.training.scales), self.training.n_threads)
        alone = np.append(np.zeros(self.width), params[cut:])
        sizes = self.n_curved(len(alone)), DAMPING, N_STEPS, 0.0, LEAST_GAIN
        self.operations += 3e7
        return refine(sample, alone, rank, *sizes, affine=False)[0][self.width:]

    cpdef object candidates(self, params):
        """Terms (n, rank, F + 1) centered where the residual is large, in assorted directions."""
        cdef Terms terms = self.training.terms(params, self.rank)
        cdef Py_ssize_t n = self.training.c.n_points, first, j, low, high
        cdef double[::1] totals = np.empty(n)
        cdef float fit[IL_BLOCK]
        cdef double total = 0, miss
        for first in range(0, n, IL_BLOCK):
            table().mixture(&terms.c, self.training.c.features + first, n, fit)
            for j in range(first, first + IL_BLOCK):
                miss = self.training.scales[j] * (self.training.targets[j] - fit[j - first])
                total += miss * miss
                totals[j] = total
        result = np.empty((N_CANDIDATES, self.rank, self.width))
        cdef double[:, :, ::1] out = result
        cdef int k, row
        for k in range(N_CANDIDATES):
            low, high, miss = 0, n - 1, self.uniform() * total
            while low < high:
                j = (low + high) // 2
                low, high = (j + 1, high) if totals[j] < miss else (low, j)
            for row in range(self.rank):
                self.draw_row(terms, low, LATER_ROWS if row else 1, &out[k, row, 0])
        self.operations += n * (terms.c.n_terms + N_CANDIDATES + 20.0) ** 2 + 5e6
        return result

    cdef void draw_row(self, Terms terms, Py_ssize_t point, double sharpness, double *out):
        # Features, their differences and the terms so far are all likelier than chance to help.
        cdef double[:, ::1] axes = self.points.axes
        cdef int n_axes = axes.shape[0] - 1, n = self.width - 1, f
        cdef int known = <int>(self.uniform() * (n_axes + terms.c.n_terms * self.rank)) - n_axes
        cdef int other = <int>(self.uniform() * n_axes)
        cdef bint is_difference = self.uniform() < DIFFERENCES
        cdef int start = self.width + known * self.width + known // self.rank
        for f in range(n):
            out[f] = axes[known + n_axes, f] if known < 0 else terms.params[start + f]
            out[f] -= is_difference * axes[other, f]
        stretch(out, n, 1)
        cdef double shake = SHAKES[<int>(3 * self.uniform())]
        for f in range(n):
            out[f] += shake * self.normal()
        stretch(out, n, sharpness * exp(LEAST_SHARP + (MOST_SHARP - LEAST_SHARP) * self.uniform()))
        out[n] = OFF_CENTER * self.normal()
        for f in range(n):
            out[n] -= out[f] * self.training.features[f, point]

    def run(self, start, double start_error, int most_terms, int n_rounds, double patience):
        """From the params of the later date, or None: add a few terms at a time, and refine all.

        Returns the params, and the validation error against the number of terms as the search went.
        """
        cdef double error = 0, tried
        cdef int n_misses = 0, n_new
        best = None
        if start is None:
            n_rounds *= 2  # every earlier date will build on this fit
        elif self.n_terms(start):
            best = self.reweighted(start)
            error = self.validate(best)
            if error < REWEIGHTED * self.goal:
                return best, [(self.n_terms(best), error)]
            best = self.refined(best, n_rounds, patience)
            error = self.validate(best)
        if best is None or not error < STILL_FITS * start_error:
            affine = self.reweighted(np.zeros(self.width))
            tried = self.validate(affine)
            if best is None or not error < tried:
                best, error = affine, tried
        if error > self.goal and self.n_terms(best) > most_terms - LEAST_NEW:
            allowed = PRUNING_COST * self.training.error(best, self.rank)
            fewer = prune(self.training, best, self.rank, allowed)
            tried = self.validate(fewer)
            if self.n_terms(fewer) <= self.n_terms(best) - LEAST_NEW:
                if tried < (1 + PRUNING_COST) * error:
                    best, error = fewer, tried
        history = [(self.n_terms(best), error)]
        while error > self.goal:
            is_patient = start is None and error > FAR_OFF * self.goal
            n_new = min(max(self.n_terms(best) // 2, <int>LEAST_NEW), <int>MOST_NEW)
            n_new = min(n_new, most_terms - self.n_terms(best))
            if n_new <= 0 or n_misses >= (MOST_FIRST_MISSES if is_patient else MOST_MISSES):
                break
            longer = extend(self.training, best, self.rank, self.candidates(best), n_new)
            longer = self.refined(longer, n_rounds, NEW_PATIENCE * patience)
            tried = self.validate(longer)
            if tried < WORTH_KEEPING * error:
                best, error = longer, tried
                history.append((self.n_terms(best), error))
            else:
                n_misses += 1
        return best, history


cdef void stretch(double *row, int n, double length) noexcept:
    cdef double square = 0
    cdef int f
    for f in range(n):
        square += row[f] * row[f]
    for f in range(n):
        row[f] *= length / (sqrt(square) + 1e-30)
