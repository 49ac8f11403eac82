"""Kernel 4: one step of positive values whose variances follow square-root diffusions."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt

from ilcore.simd cimport (
    IL_LANES, IL_PANEL, IL_ROW, Scratch, check_size, il_diffusion, il_matrix, il_qe, il_table,
    table, team
)

cdef enum:
    N_COEFFICIENTS = 10


cdef il_matrix strided(const double[:, :] a) noexcept:
    return il_matrix(<const char *>&a[0, 0], a.strides[0], a.strides[1])


def qe_step(
    const double[:, :] state not None, const double[:, :] shocks not None,
    const float[:, ::1] factor, const double[:, ::1] coefficients not None,
    const double[::1] growth not None, int n_threads,
):
    """Andersen's quadratic-exponential step of d pairs (s, v), as (n, 2 d) in Fortran order.

    `state` is (n, 2 d): every s, then every v. `shocks` is (n, 2 d): the first half, times the
    transpose of `factor` (d, d) unless that is None, gives each pair's w; the second half its u.
    Each pair has a `growth`, and `coefficients` (m0, m1, p0, p1, r0, r1, r2, xi, loading, rho).

    With rho_bar = sqrt(1 - rho^2), v' = m0 + m1 v + xi e, where e is drawn from rho w + rho_bar u
    with mean 0 and variance p0 + p1 v. With r = max(r0 + r1 v + r2 v', 0),

        s' = s growth exp(loading e + sqrt(r) (rho_bar w - rho u) - r / 2) / E exp(loading e).

    The caller keeps that mean finite, and m0 at least 1e-18. v' and the simple return are computed
    in single precision, and the product with s in double.
    """
    cdef Py_ssize_t n = state.shape[0], d = growth.shape[0], i, k, panel
    check_size("the number of columns", 2 * d)
    if d < 1 or coefficients.shape[0] != d or coefficients.shape[1] != N_COEFFICIENTS:
        raise ValueError(f"coefficients must be ({d}, {<int>N_COEFFICIENTS}), and not empty")
    if state.shape[1] != 2 * d or shocks.shape[1] != 2 * d or shocks.shape[0] != n:
        raise ValueError(f"state and shocks must both be ({n}, {2 * d})")
    if factor is not None and (factor.shape[0] != d or factor.shape[1] != d):
        raise ValueError(f"factor must be ({d}, {d}) or None")
    cdef Py_ssize_t n_panels = (n + IL_PANEL - 1) // IL_PANEL
    n_threads = team(n_threads, min(n_panels, n * d // 16384))
    result = np.empty((2 * d, n))
    if n == 0:
        return result.T
    cdef double[:, ::1] out = result
    cdef float[:, ::1] pairs = np.empty((d, N_COEFFICIENTS + 1), np.float32)
    cdef double rho
    for i in range(d):
        for k in range(N_COEFFICIENTS):
            pairs[i, k] = <float>coefficients[i, k]
        rho = coefficients[i, N_COEFFICIENTS - 1]
        pairs[i, N_COEFFICIENTS] = <float>sqrt(1 - rho * rho)
    cdef il_diffusion step
    step.n_points, step.n_pairs = n, <int>d
    step.state, step.shocks = strided(state), strided(shocks)
    step.pairs, step.growth, step.out = <const il_qe *>&pairs[0, 0], &growth[0], &out[0, 0]
    step.factor = NULL
    if factor is not None:
        step.factor = &factor[0, 0]
    cdef Scratch scratch = Scratch(n_threads, (d + 3) * IL_ROW)
    cdef const il_table *loops = table()
    for panel in prange(n_panels, nogil=True, num_threads=n_threads, schedule="static"):
        loops.diffuse(
            &step, panel * IL_PANEL, <int>min(<Py_ssize_t>IL_PANEL, n - panel * IL_PANEL),
            scratch.start + threadid() * scratch.stride,
        )
    return result.T


def log_tail(const float[::1] z not None):
    """The log of the normal tail above z (n,), as `qe_step` computes it; for z from -0.9 to 10."""
    cdef Py_ssize_t n = z.shape[0]
    result = np.pad(z, (0, IL_LANES - n % IL_LANES))
    cdef float[::1] out = result
    table().log_tails(&out[0], out.shape[0])
    return result[:n]
