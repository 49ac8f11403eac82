"""Kernel 3: the greedy choice of Gaussian terms. `ilcore.refinement` then tunes them together."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from ilcore.least_squares cimport Gram, Sample
from ilcore.mixture cimport Terms

# Single-precision Gram matrices are only this close to positive semi-definite.
cdef double RIDGE = 3e-7


cdef object linear_gram(Sample sample, params, candidates, int rank):
    """The symmetric Gram matrix of the affine part, terms, candidates and residual."""
    candidates = np.asarray(candidates, np.float64)
    if candidates.ndim != 3 or candidates.shape[1:] != (rank, sample.n_features + 1):
        raise ValueError(f"candidates must be (n, {rank}, {sample.n_features + 1})")
    flat = candidates.reshape(len(candidates), rank * (sample.n_features + 1))
    idle = np.column_stack([flat, np.zeros(len(flat))])
    cdef Terms terms = sample.terms(np.concatenate([params, idle.ravel()]), rank)
    cdef Gram gram = Gram(sample, terms, False, sample.c.n_points)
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
