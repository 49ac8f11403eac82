"""Kernel 2: randomised sets of descendants, and the mean of a value function over them."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.limits cimport INT_MAX
from libc.stdint cimport uint32_t

from ilcore.mixture cimport FeatureMap, Terms
from ilcore.simd cimport IL_BLOCK, Scratch, check_size, il_step, il_table, il_value, table, team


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


def lognormal_means(
    FeatureMap feature_map not None, Terms terms not None, hinge, payoff, limits,
    const double[:, :] parents not None, const float[::1] mean not None,
    const float[:, ::1] loadings not None, const float[::1] widths not None,
    const uint32_t[:, ::1] points not None, const uint32_t[:, ::1] shifts not None, bint additive,
    const Py_ssize_t[::1] edges not None, int n_threads,
):
    """Weighted means of a value function over the lognormal descendants of each parent.

    The value is the larger of max(payoff[0] * (level - payoff[1]), 0) and envelope * terms, with
    terms clipped to `limits`. A descendant is parent * exp(mean +- loadings @ z), where z is
    `widths` times the `normals` of one set and its weight undoes that widening. `loadings` is
    (d, n_shocks), or (1, d) for a diagonal. Parents edges[g] to edges[g + 1] use set g.

    Returns the means of weight * value and of weight, each (n,).
    """
    check_sets(points, shifts)
    cdef int d = feature_map.c.n_assets, n_shocks = points.shape[0], i, count
    cdef Py_ssize_t n = parents.shape[0], n_sets = shifts.shape[0], g, p, first
    cdef bint dense = loadings.shape[0] == d and loadings.shape[1] == n_shocks
    if terms.c.n_features != feature_map.c.n_features:
        raise ValueError(f"terms must be on {feature_map.c.n_features} features")
    if parents.shape[1] != d or mean.shape[0] != d or widths.shape[0] != n_shocks:
        raise ValueError(f"parents and mean must be for {d} assets, widths for {n_shocks} shocks")
    if not dense and not (loadings.shape[0] == 1 and loadings.shape[1] == d == n_shocks):
        raise ValueError(f"loadings must be ({d}, {n_shocks}), or (1, {d}) for a diagonal")
    cdef Py_ssize_t longest = longest_run(edges, n_sets, n)

    cdef il_value value
    value.feature_map, value.mixture = feature_map.c, terms.c
    value.slope, value.strike = payoff
    value.floor, value.cap = limits
    feature_map.read_hinge(hinge, &value.hinge)
    cdef il_step step = il_step(
        n_shocks, points.shape[1], dense, additive,
        &mean[0], &loadings[0, 0], &widths[0], &points[0, 0],
    )
    result = np.empty((2, n))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t work = (2 * d + n_shocks + terms.c.n_features + 4) * IL_BLOCK
    n_threads = team(n_threads, n_sets)
    cdef Scratch scratch = Scratch(n_threads, work + longest * d)
    cdef const il_table *loops = table()
    cdef const double[::1] units = feature_map.units
    cdef float *own
    for g in prange(n_sets, nogil=True, num_threads=n_threads, schedule="guided"):
        own = scratch.start + threadid() * scratch.stride
        first = edges[g]
        count = <int>(edges[g + 1] - first)
        if count == 0:
            continue
        for p in range(count):
            for i in range(d):
                own[work + p * d + i] = <float>min(units[i] * parents[first + p, i], 1e18)
        loops.descend(
            &value, &step, &shifts[g, 0], own + work, count, &out[0, first], &out[1, first], own
        )
        for p in range(1, count):
            out[1, first + p] = out[1, first]
    result /= 2 * points.shape[1]
    return result[0], result[1]
