"""Evenly spread point sets, randomised by shifts and mapped through the Gaussian law."""

import os
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ilcore import descendants

Bits = NDArray[np.uint32]
Single = NDArray[np.float32]

_SOBOL_LOCK = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit it held
    os.register_at_fork(
        before=_SOBOL_LOCK.acquire,
        after_in_parent=_SOBOL_LOCK.release,
        after_in_child=_SOBOL_LOCK.release,
    )


class PointSet(NamedTuple):
    """32-bit fractions (n_dims, n). Every aligned run of 2**k points is evenly spread too."""

    fractions: Bits
    additive: bool  # shifted modulo 1, not bit by bit

    def normals(self, shifts: Bits, n_threads: int) -> Single:
        """One set of standard normal points for each shift, shape (n_dims, n_sets, n)."""
        return descendants.normals(self.fractions, shifts, self.additive, n_threads)


def _sobol(n_dims: int, n_points: int) -> PointSet:
    n_even = min(n_dims, qmc.Sobol.MAXDIM)
    # Before 1.15, SciPy fills its tables on first use with no lock (its issue 21788).
    with _SOBOL_LOCK:
        sequence = qmc.Sobol(n_even, scramble=False)
    fractions = np.empty((n_dims, n_points), np.uint32)
    fractions[:n_even] = sequence.random_base2(n_points.bit_length() - 1).T * 2.0**32
    # Past the last dimension that has direction numbers, any points will do: a shift makes each of
    # them uniform, so the mean stays unbiased.
    fractions[n_even:] = np.random.default_rng(0).integers(2**32, size=(n_dims - n_even, n_points))
    return PointSet(fractions, False)


_remembered_sobol = lru_cache(maxsize=24)(_sobol)


def sobol(n_dims: int, n_points: int) -> PointSet:
    """The first ``n_points``, a power of 2. Unscrambled, since a scramble costs more than a use."""
    return (_remembered_sobol if n_dims * n_points <= 2**20 else _sobol)(n_dims, n_points)


@lru_cache(maxsize=32)
def rank_one(n_dims: int, n_points: int) -> PointSet:
    """Multiples of one vector modulo 1: far better than Sobol points in up to four dimensions.

    The vector is chosen an entry at a time, for the least error on smooth periodic functions.
    """
    n_tried = min(max(n_points // 4, 1), max(2**19 // n_points, 24))
    spread = np.arange(1, n_tried + 1) * 0.6180339887498949 % 1 * (n_points // 4)
    tried = 2 * (np.arange(n_tried) if n_tried == n_points // 4 else spread).astype(np.uint32) + 1
    first = _sobol(1, n_points).fractions[0]
    vector, products = [1], np.ones(n_points)
    penalties = _penalty(np.outer(tried, first)) if n_dims > 1 else np.zeros(0)
    for dim in range(1, n_dims):
        products *= 1 + _penalty(np.uint32(vector[-1]) * first) / (10 * (1 + dim // 5))
        # Rounded, so that the last bits of a sum cannot break a tie.
        vector.append(int(tried[np.argmin((penalties @ products / n_points).round(13))]))
    return PointSet(np.outer(np.array(vector, np.uint32), first), True)


def _penalty(fractions: Bits) -> NDArray[np.float64]:
    x = fractions / 2.0**32
    return 2 * np.pi**2 * (x * (x - 1) + 1 / 6)


def shifts(rng: np.random.Generator, n_sets: int, n_dims: int) -> Bits:
    """One uniform shift per set, which makes every point of the set uniform."""
    n = n_sets * n_dims
    return rng.bit_generator.random_raw((n + 1) // 2).view(np.uint32)[:n].reshape(n_sets, n_dims)


def independent_normals(rng: np.random.Generator, n_dims: int, n: int, n_threads: int) -> Single:
    """Plain pseudo-random normals (n_dims, n), by the kernel's quantile, which is the quicker."""
    bits = PointSet(shifts(rng, n_dims, -(-n // 32) * 32), False)
    return bits.normals(np.zeros((1, n_dims), np.uint32), n_threads)[:, 0, :n]
