"""Kernel 5: the law of one step of values whose vols depend on themselves, as quantiles."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport isfinite

from ilcore.simd cimport (
    IL_LANES, IL_QUANTILE_ROWS, check_size, il_law, il_piece, il_table, table, team
)

cdef enum:
    MOST_REACH = 30  # beyond which a normal density is lost in double precision

# A shorter piece counts as none. Rounding would merge its quantiles, and they would never part.
cdef double SHORTEST = 1e-15


def log_returns(
    const double[:, ::1] starts not None, int n_shocks, double reach,
    const double[:, :, :, ::1] lines not None, const double[:, :, ::1] frames not None,
    const double[::1] lengths not None, const double[:, ::1] carry not None,
    const double[:, ::1] paces not None, const Py_ssize_t[::1] n_steps not None,
    int n_threads=1, const double[:, ::1] loadings=None,
):
    """The quantiles (d, n, n_shocks) of the log returns from the logs in `starts` (d, n).

    They are those at an odd number of normal shocks, evenly spaced from -`reach` to `reach`. The
    step has p pieces, in each of which the vol depends on the log y alone. For piece k and value i:

    - with (origin, scale) = `frames[k, i]` and x = y - origin, the cells are evenly spaced in
      x / (scale + |x|) from -1 to 1;
    - in each cell, an integral of 1 / vol^2 over y is a + b y, with (a, b) from `lines`
      (p, d, n_cells, 2);
    - the value grows by `carry[k, i]` a year, less `loadings[k, i]` times its vol, for
      `lengths[k]` years;
    - it is solved in `n_steps[k]` steps, even in the root of a clock that runs at `paces[k, i]`.

    The error is of second order in the steps and in the spacing of the shocks. Neighbouring
    starts are iterated together, so they affect each other within the tolerance of Newton's method.
    """
    cdef Py_ssize_t d = starts.shape[0], n = starts.shape[1], p = lines.shape[0], i, k
    check_size("the number of shocks", n_shocks)
    check_size("the number of cells", lines.shape[2])
    check_size("the number of pieces", p)
    if n_shocks < 3 or n_shocks % 2 == 0 or not 0 < reach <= MOST_REACH:
        raise ValueError(f"it needs 3, 5, 7 or more shocks, within {<int>MOST_REACH} of 0")
    shapes = np.shape(frames), np.shape(lengths), np.shape(carry), np.shape(paces), len(n_steps)
    is_table = p and lines.shape[1] == d and lines.shape[2] and lines.shape[3] == 2
    if not is_table or shapes != ((p, d, 2), (p,), (p, d), (p, d), p):
        raise ValueError(f"there must be pieces and cells, and each piece must have {d} values")
    for k in range(p):
        check_size("the number of steps", n_steps[k])
        if not (n_steps[k] > 0 and lengths[k] >= 0 and isfinite(lengths[k])):
            raise ValueError("each piece must have steps, and a finite length of at least 0")
        for i in range(d):
            if not (paces[k, i] > 0 and frames[k, i, 1] > 0):
                raise ValueError("the paces and the scales must be positive")
    # A NaN place is read as the first cell, which would give a wrong law in silence.
    if not (np.isfinite(frames).all() and np.isfinite(paces).all() and np.isfinite(carry).all()):
        raise ValueError("the frames, the paces and the carry must be finite")
    loadings = np.zeros((p, d)) if loadings is None else loadings
    if np.shape(loadings) != (p, d) or not np.isfinite(loadings).all():
        raise ValueError(f"the loadings must be finite, with shape ({p}, {d})")

    shocks = np.linspace(-reach, reach, n_shocks)
    cdef const double[::1] points = shocks, ups = _ups(shocks)
    cdef Py_ssize_t n_padded = (n + IL_LANES - 1) // IL_LANES * IL_LANES
    padded = np.zeros((d, n_padded))
    padded[:, :n] = starts
    result = np.empty((d, n_padded, n_shocks))
    cdef const double[:, ::1] logs = padded
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t n_blocks = n_padded // IL_LANES, task, first
    n_threads = team(n_threads, d * n_blocks)
    cdef double[:, ::1] scratch = np.empty((n_threads, IL_QUANTILE_ROWS * IL_LANES * n_shocks))
    cdef double[::1] memory = np.empty(d * (p * sizeof(il_piece) + sizeof(il_law)) // 8 + 2)
    cdef il_piece *pieces = <il_piece *>&memory[0]
    cdef il_law *laws = <il_law *>(pieces + d * p)
    for i in range(d):
        laws[i] = il_law(n_shocks, <int>lines.shape[2], <int>p, &points[0], &ups[0], pieces)
        for k in range(p):
            pieces[k].lines, pieces[k].n_steps = &lines[k, i, 0, 0], <int>n_steps[k]
            pieces[k].origin, pieces[k].scale = frames[k, i, 0], frames[k, i, 1]
            pieces[k].length = lengths[k] if lengths[k] >= SHORTEST else 0
            pieces[k].carry, pieces[k].pace = carry[k, i], paces[k, i]
            pieces[k].loading = loadings[k, i]
        pieces += p
    cdef const il_table *loops = table()
    for task in prange(d * n_blocks, nogil=True, num_threads=n_threads, schedule="dynamic"):
        i, first = task // n_blocks, task % n_blocks * IL_LANES
        loops.quantiles(laws + i, &logs[i, first], &out[i, first, 0], &scratch[threadid(), 0])
    return result[:, :n]


cdef object _ups(shocks):
    """The density between each shock and the next, over its own; exact for a constant vol."""
    weights = np.exp(-shocks * shocks / 2)
    # Summed from the nearer end, or the far tail would be lost.
    lower = np.cumsum(-shocks * weights)[:len(shocks) // 2]
    return np.concatenate([lower, lower[::-1], [0.0]]) * (shocks[1] - shocks[0]) / weights
