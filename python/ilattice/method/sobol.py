"""Sobol points, randomised by digital shifts and mapped through the Gaussian law."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ilcore import descendants

Bits = NDArray[np.uint32]
Single = NDArray[np.float32]


def _generate(n_dims: int, n_points: int) -> Bits:
    points = qmc.Sobol(n_dims, scramble=False).random_base2(n_points.bit_length() - 1)
    points *= 2.0**32
    return np.ascontiguousarray(points.T, np.uint32)


_remembered = lru_cache(maxsize=24)(_generate)


def table(n_dims: int, n_points: int) -> Bits:
    """The first ``n_points`` (a power of 2) as 32-bit fractions, shape (n_dims, n_points).

    They are not scrambled: the first coordinate is then an even comb, which a shift keeps even.
    """
    return (_remembered if n_dims * n_points <= 2**20 else _generate)(n_dims, n_points)


def shifts(rng: np.random.Generator, n_sets: int, n_dims: int) -> Bits:
    """One uniform digital shift per set, which makes every point of the set uniform."""
    return rng.integers(0, 2**32, (n_sets, n_dims), dtype=np.uint32)


def normal_sets(
    rng: np.random.Generator, n_sets: int, n_points: int, n_dims: int, n_threads: int
) -> Single:
    """Independent sets of standard normal points, shape (n_dims, n_sets, n_points)."""
    return descendants.normals(table(n_dims, n_points), shifts(rng, n_sets, n_dims), n_threads)


def independent_normals(rng: np.random.Generator, n_dims: int, n: int, n_threads: int) -> Single:
    """Plain pseudo-random normals (n_dims, n), by the kernel's quantile, which is the quicker."""
    bits = shifts(rng, n_dims, -(-n // 32) * 32)
    return descendants.normals(bits, np.zeros((1, n_dims), np.uint32), n_threads)[:, 0, :n]
