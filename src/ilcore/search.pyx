"""Kernel 3: the greedy choice of Gaussian terms, and their joint refinement.

Mixtures are flat `params` as `Terms` reads them, with no center. Sums over points are split into
a fixed number of parts and added in order, so the thread count changes no bit.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

from ilcore.mixture cimport Terms
from ilcore.simd cimport (
    IL_BLOCK, IL_PANEL, IL_ROW, Scratch, check_size, il_mixture, il_sample, il_table, table, team
)

cdef enum:
    N_PARTS = 8

# Single-precision Gram matrices are only this close to positive semi-definite.
cdef double RIDGE = 3e-7


cdef inline int weight_index(const il_mixture *m, int term) noexcept nogil:
    """Where a term's weight stands in the params."""
    return m.n_features + (term + 1) * (m.rank * (m.n_features + 1) + 1)


cdef class Sample:
    """Features (n_features, n), targets (n,) and weights (n,); n is a multiple of 64.

    The error of a mixture includes `penalty` times the sum of its terms' squared weights.
    """

    cdef il_sample c
    cdef const float[:, ::1] features
    cdef const float[::1] targets, scales
    cdef int n_features, n_parts, n_threads
    cdef double penalty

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
        self.n_parts = N_PARTS if n >= N_PARTS * IL_PANEL else 4 if n >= 2 * IL_PANEL else 2
        self.n_threads = team(n_threads, self.n_parts)

    cdef Terms terms(self, params, int rank):
        return Terms(params, np.zeros(self.n_features), rank)

    cdef Py_ssize_t edge(self, int part) noexcept nogil:
        return self.c.n_points // IL_BLOCK * part // self.n_parts * IL_BLOCK

    cdef double part_error(self, const il_mixture *m, int part) noexcept nogil:
        cdef float fit[IL_BLOCK]
        cdef float lanes[IL_BLOCK]
        cdef float miss
        cdef double total = 0
        cdef Py_ssize_t first = self.edge(part), j
        memset(lanes, 0, sizeof(lanes))
        while first < self.edge(part + 1):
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
    """The Gram matrix of a sample's design rows, the residual last; lower triangle only."""

    cdef Sample sample
    cdef Scratch rows, parts
    cdef double[:, ::1] matrix
    cdef int size, padded
    cdef bint full

    def __cinit__(self, Sample sample not None, Terms terms not None, bint full):
        self.sample, self.full = sample, full
        self.size = 1 + (
            terms.params.shape[0] if full else terms.c.n_features + 1 + terms.c.n_terms
        )
        self.padded = (self.size + 3) // 4 * 4
        self.rows = Scratch(sample.n_threads, <Py_ssize_t>self.padded * IL_ROW)
        self.parts = Scratch(sample.n_parts, <Py_ssize_t>self.padded * self.padded)
        self.matrix = np.zeros((self.size, self.size))

    cdef void add_part(self, const il_mixture *m, int part, float *rows) noexcept nogil:
        cdef const il_table *loops = table()
        cdef float *out = self.parts.start + part * self.parts.stride
        cdef Py_ssize_t first = self.sample.edge(part), last = self.sample.edge(part + 1)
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
        for part in prange(
            self.sample.n_parts, num_threads=self.sample.n_threads, schedule="dynamic"
        ):
            self.add_part(m, part, self.rows.start + threadid() * self.rows.stride)
        for a in range(self.size):
            total = &self.matrix[a, 0]
            memset(total, 0, (a + 1) * sizeof(double))
            for part in range(self.sample.n_parts):
                row = self.parts.start + part * self.parts.stride + <Py_ssize_t>a * self.padded
                for b in range(a + 1):
                    total[b] += row[b]
        self.add_penalty(m)

    cdef void add_penalty(self, const il_mixture *m) noexcept nogil:
        """As if each term had one more point, at which its weight alone should be 0."""
        cdef int last = self.size - 1, k, a
        cdef double weight, penalty = self.sample.penalty
        for k in range(m.n_terms):
            weight = m.params[weight_index(m, k)]
            a = weight_index(m, k) if self.full else m.n_features + 1 + k
            self.matrix[a, a] += penalty
            self.matrix[last, a] -= penalty * weight
            self.matrix[last, last] += penalty * weight * weight


cdef object linear_gram(Sample sample, params, candidates, int rank):
    """The symmetric Gram matrix of the affine part, terms, candidates and residual."""
    candidates = np.asarray(candidates, np.float64)
    if candidates.ndim != 3 or candidates.shape[1:] != (rank, sample.n_features + 1):
        raise ValueError(f"candidates must be (n, {rank}, {sample.n_features + 1})")
    flat = candidates.reshape(len(candidates), rank * (sample.n_features + 1))
    idle = np.column_stack([flat, np.zeros(len(flat))])
    cdef Terms terms = sample.terms(np.concatenate([params, idle.ravel()]), rank)
    cdef Gram gram = Gram(sample, terms, False)
    with nogil:
        gram.compute(&terms.c)
    lower = np.asarray(gram.matrix)
    return lower + np.tril(lower, -1).T


cdef void sweep(double[:, ::1] g, int pivot) noexcept nogil:
    """One Gauss-Jordan step: regress every other column on the pivot's."""
    cdef int n = g.shape[0], a, b
    cdef double factor = 1 / g[pivot, pivot]
    for b in range(n):
        g[pivot, b] *= factor
    for a in range(n):
        if a != pivot:
            factor = g[a, pivot]
            for b in range(n):
                g[a, b] -= factor * g[pivot, b]


def extend(Sample sample not None, params, int rank, candidates, int n_new):
    """Orthogonal greedy steps: add up to `n_new` of the candidates (n, rank, n_features + 1).

    Each is the one that lowers the error most once the terms so far are projected out. Returns
    the longer params, with all linear coefficients solved again.
    """
    params = np.array(params, np.float64)
    matrix = linear_gram(sample, params, candidates, rank)
    cdef double[:, ::1] g = matrix
    cdef double[::1] norms = matrix.diagonal().copy()
    cdef int last = g.shape[0] - 1, n_old = last - len(candidates), a, best, n_picked = 0
    cdef int[::1] picked = np.zeros(last - n_old + 1, np.intc)
    cdef double gain, best_gain, total = norms[sample.n_features]
    with nogil:
        for a in range(last):
            # The second part keeps a term that barely touches the grid from taking a huge weight.
            g[a, a] += 10 * RIDGE * norms[a] + 1e-8 * total + 1e-300
        for a in range(n_old):
            if g[a, a] > 5 * RIDGE * norms[a]:
                sweep(g, a)
            else:
                # Rounding error. No sweep alters a row of zeros, so its coefficient stays as it is.
                memset(&g[a, 0], 0, (last + 1) * sizeof(double))
        while n_picked < n_new:
            best, best_gain = -1, 0
            for a in range(n_old, last):
                gain = g[a, last] * g[a, last] / (g[a, a] + 1e-4 * norms[a] + 1e-6 * total)
                if norms[a] > 0 and g[a, a] > 100 * RIDGE * norms[a] and gain > best_gain:
                    best, best_gain = a, gain
            if best < 0:
                break
            sweep(g, best)
            norms[best] = 0
            picked[n_picked] = best
            n_picked += 1
    width = sample.n_features + 1
    params[:width] += matrix[:width, last]
    params[width + rank * width::rank * width + 1] += matrix[width:n_old, last]
    new = [np.append(candidates[k - n_old], matrix[k, last]) for k in picked[:n_picked]]
    return np.concatenate([params, *new])


def prune(Sample sample not None, params, int rank, double budget):
    """Drop the terms that do least, while the error rises by at most `budget` in all.

    With G the Gram matrix and c the best linear coefficients, dropping term k and solving again
    for the rest adds c[k]^2 / inv(G)[k, k] to the error. Returns the shorter params.
    """
    params = np.array(params, np.float64)
    if not budget >= 0:
        raise ValueError(f"budget must be at least 0, got {budget}")
    sample.terms(params, rank)  # refuses a rank that would overflow the size
    cdef int width = sample.n_features + 1, size = rank * width + 1
    matrix = linear_gram(sample, params, np.zeros((0, rank, width)), rank)
    cdef int n = len(matrix) - 1, a, b, worst
    linear = np.concatenate([np.arange(width), np.arange(width + size - 1, len(params), size)])
    ridge = 10 * RIDGE * matrix.diagonal()[:n] + 1e-8 * matrix[width - 1, width - 1] + 1e-300
    inverse = np.linalg.inv(matrix[:n, :n] + np.diag(ridge))
    solved = params[linear] + inverse @ matrix[n, :n]
    is_kept = np.ones(n, np.uint8)
    cdef double[:, ::1] h = inverse
    cdef double[::1] c = solved
    cdef unsigned char[::1] kept = is_kept
    cdef double cost, least, factor
    with nogil:
        while True:
            worst, least = -1, budget
            for a in range(width, n):
                cost = c[a] * c[a] / h[a, a] if kept[a] and h[a, a] > 0 else INFINITY
                if cost <= least:
                    worst, least = a, cost
            if worst < 0:
                break
            budget -= least
            kept[worst] = False
            for a in range(n):
                if kept[a]:
                    factor = h[a, worst] / h[worst, worst]
                    c[a] -= factor * c[worst]
                    for b in range(n):
                        h[a, b] -= factor * h[worst, b]
    params[linear] = solved
    terms = params[width:].reshape(-1, size)[is_kept[width:] > 0]
    return np.concatenate([params[:width], terms.ravel()])


def relax(Sample sample not None, params, int rank, candidates, double budget):
    """One relaxed greedy step: the best (1 - lam) f + lam g, with lam in [0, 1].

    g is a candidate scaled to norm `budget`, with either sign; an infinite budget leaves its
    amplitude free. Returns the longer params.
    """
    if not budget > 0:
        raise ValueError(f"budget must be positive, got {budget}")
    params = np.array(params, np.float64)
    matrix = linear_gram(sample, params, candidates, rank)
    cdef int width = sample.n_features + 1, size = rank * width + 1
    cdef bint is_free = budget == INFINITY
    linear = np.concatenate([np.arange(width), np.arange(width + size - 1, len(params), size)])
    cdef int n_old = len(linear), last = len(matrix) - 1, a, sign, best = n_old
    if last == n_old:
        raise ValueError("candidates must not be empty")
    cdef double[:, ::1] g = matrix
    cdef double[::1] with_f = params[linear] @ matrix[:n_old]
    cdef double ff = np.asarray(with_f)[:n_old] @ params[linear], fr = with_f[last]
    cdef double lam, beta, gain, across, best_gain = -1, best_lam = 0, best_beta = 0
    with nogil:
        # With r the residual, the error falls by 2 <r, step> - |step|^2, step = beta phi - lam f.
        for a in range(n_old, last):
            if g[a, a] <= (1e-6 * g[width - 1, width - 1] if is_free else 0):
                continue
            for sign in range(-1, 2, 2):
                if is_free:
                    across = ff - with_f[a] * with_f[a] / g[a, a]
                    lam = (with_f[a] * g[a, last] / g[a, a] - fr) / (across + RIDGE * ff + 1e-300)
                    lam = min(max(lam, 0), 1)
                    beta = (g[a, last] + lam * with_f[a]) / g[a, a]
                else:
                    beta = sign * budget / sqrt(g[a, a])
                    across = fabs(budget * budget - 2 * beta * with_f[a] + ff) + 1e-300
                    lam = min(max((beta * g[a, last] - fr) / across, 0), 1)
                    beta *= lam
                gain = (
                    2 * (beta * g[a, last] - lam * fr)
                    - beta * beta * g[a, a] + 2 * beta * lam * with_f[a] - lam * lam * ff
                )
                if gain > best_gain:
                    best, best_gain, best_lam, best_beta = a, gain, lam, beta
    params[linear] *= 1 - best_lam
    return np.concatenate([params, np.ravel(candidates[best - n_old]), [best_beta]])


cdef bint damped_step(
    double[:, ::1] gram, int first, const double[::1] floors, double damping,
    double[::1] work, double[::1] step,
) noexcept nogil:
    """Solve (H + damping * (diag H + floors)) step = gradient for the parameters from `first`."""
    cdef int last = gram.shape[0] - 1, n = last - first, a, info = 0, one = 1
    for a in range(n):
        memcpy(&work[<Py_ssize_t>a * n], &gram[first + a, first], (a + 1) * sizeof(double))
        work[<Py_ssize_t>a * n + a] += damping * (gram[first + a, first + a] + floors[first + a])
        step[a] = gram[last, first + a]
    dposv(b"U", &n, &one, &work[0], &n, &step[0], &n, &info)
    return info == 0


def refine(
    Sample sample not None, params, int rank, int n_steps, double damping, double min_gain,
    bint affine=True,
):
    """Levenberg-Marquardt on all parameters, or on the terms alone if not `affine`.

    Stops after `n_steps`, or when a step lowers the error by less than the share `min_gain`.
    Returns the params, their error and the damping to start from next time.
    """
    result = np.array(params, np.float64)
    cdef Terms terms = sample.terms(result, rank)
    cdef Gram gram = Gram(sample, terms, True)
    cdef double[::1] now = result, trial = result.copy(), step = np.empty_like(result)
    cdef int n = now.shape[0], width = sample.n_features + 1, size = rank * width + 1
    cdef int first = 0 if affine else width, a, _attempt
    cdef double[::1] work = np.empty(<Py_ssize_t>n * n), floors = np.zeros(n)
    cdef double error = sample.error(result, rank), tried, before, slopes
    for _ in range(n_steps if first < n else 0):
        before = error
        with nogil:
            gram.compute(&terms.c)
            # A floor under the damping stops a faint term from leaping across the grid.
            slopes = 0
            for a in range(width, n):
                if (a - width) % size != size - 1:
                    slopes += gram.matrix[a, a]
            for a in range(n):
                if a < width or (a - width) % size == size - 1:
                    floors[a] = 0.01 * gram.matrix[width - 1, width - 1] + 1e-300
                else:
                    floors[a] = 0.1 * slopes / n + 1e-300
            for _attempt in range(6):
                if damped_step(gram.matrix, first, floors, damping, work, step):
                    for a in range(first, n):
                        trial[a] = now[a] + step[a - first]
                    terms.load(&trial[0])
                    tried = sample.squared_error(&terms.c)
                    if tried < error:
                        error = tried
                        memcpy(&now[0], &trial[0], n * sizeof(double))
                        damping = max(damping / 4, RIDGE)
                        break
                damping = min(damping * 5, 100)
        PyErr_CheckSignals()
        if not error < before * (1 - min_gain):
            break
    return result, error, damping
