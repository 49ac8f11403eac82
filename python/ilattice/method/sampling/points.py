"""Evenly spread point sets, randomised by shifts and mapped through the Gaussian law."""

import os
import threading
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Bits, Single
from ilcore import clusters

# Sets of up to this many numbers are kept for the next use.
_MOST_KEPT = 2**18
# SciPy gives its points in double precision, so it is asked for this many at a time.
_SCIPY_POINTS = 512
# The kernel takes fractions in runs of this many.
RUN = 32
# A value surface uses the rank-1 rule of so many points, and a saved lattice must keep its values.
# So that rule stays the best of these few multipliers.
_SURFACE_POINTS, _N_SURFACE_TRIED = 4096, 128
_GOLDEN_RATIO = 0.6180339887498949

# Before 1.15, SciPy fills its Sobol tables on first use with no lock (scipy/scipy#21788).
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
        return clusters.normals(self.fractions, shifts, self.additive, n_threads)


@cache
def _directions() -> Bits:
    """Those of the first dimensions, which spare most prices the slow import of scipy.stats."""
    odd_numbers = np.loadtxt(Path(__file__).with_name("sobol_directions.txt"), np.uint32)
    return odd_numbers << (31 - np.arange(odd_numbers.shape[1], dtype=np.uint32))


def _sobol(n_dims: int, n_points: int) -> PointSet:
    n_bits = n_points.bit_length() - 1
    directions = _directions()
    if n_dims > len(directions) or n_bits > directions.shape[1]:
        return PointSet(_scipy_sobol(n_dims, n_bits), False)
    fractions = np.zeros((n_dims, n_points), np.uint32)
    for bit in range(n_bits):
        # In the order of Gray's code, each doubling mirrors the points so far.
        mirrored = fractions[:, : 2**bit][:, ::-1]
        fractions[:, 2**bit : 2 ** (bit + 1)] = mirrored ^ directions[:n_dims, bit, None]
    return PointSet(fractions, False)


def _scipy_sobol(n_dims: int, n_bits: int) -> Bits:
    from scipy.stats import qmc

    n_even = min(n_dims, qmc.Sobol.MAXDIM)
    with _SOBOL_LOCK:
        sequence = qmc.Sobol(n_even, scramble=False)
    fractions = np.empty((n_dims, 2**n_bits), np.uint32)
    n_at_once = min(2**n_bits, _SCIPY_POINTS)
    for first in range(0, 2**n_bits, n_at_once):
        fractions[:n_even, first : first + n_at_once] = sequence.random(n_at_once).T * 2.0**32
    # Past the last dimension that has direction numbers, any points will do: a shift makes each of
    # them uniform, so the mean stays unbiased.
    fractions[n_even:] = np.random.default_rng(0).integers(2**32, size=(n_dims - n_even, 2**n_bits))
    return fractions


_kept_sobol = lru_cache(maxsize=24)(_sobol)
# Larger sets are shared while they are in use: each bumped market asks for the same ones.
_in_use: WeakValueDictionary[tuple[int, int], Bits] = WeakValueDictionary()


def sobol(n_dims: int, n_points: int) -> PointSet:
    """The first ``n_points``, a power of 2. Unscrambled, since a scramble costs more than a use."""
    if n_dims * n_points <= _MOST_KEPT:
        return _kept_sobol(n_dims, n_points)
    fractions = _in_use.get((n_dims, n_points))
    if fractions is None:
        fractions = _in_use[n_dims, n_points] = _sobol(n_dims, n_points).fractions
    return PointSet(fractions, False)


def rank_one(n_dims: int, n_points: int) -> PointSet:
    """Multiples of one vector modulo 1: far better than Sobol points in up to four dimensions."""
    vector = np.array(_best_vector(n_dims, n_points), np.uint32)
    return PointSet(np.outer(vector, sobol(1, n_points).fractions[0]), True)


@cache
def _best_vector(n_dims: int, n_points: int) -> tuple[int, ...]:
    """Chosen an entry at a time, for the least error on smooth periodic functions.

    Up to a sign, every odd multiplier is a power of 5, so one Fourier transform tries them all
    (Nuyens and Cools, 2006).
    """
    multipliers = np.full(max(n_points // 4, 1), 5, np.uint64)
    multipliers = (multipliers.cumprod() % np.uint64(n_points)).astype(np.int64)
    tried = np.arange(1, n_points // 2, 2)
    if n_points == _SURFACE_POINTS:
        spread = np.arange(1, _N_SURFACE_TRIED + 1) * _GOLDEN_RATIO % 1
        tried = tried[(spread * len(tried)).astype(int)]
    counts = np.arange(n_points)
    penalties = _penalty(counts / n_points)
    vector = [1]
    products = np.ones(n_points)
    for dim in range(1, n_dims):
        # Small weights, and smaller for later dimensions, put pairs before higher projections.
        products *= 1 + penalties[vector[-1] * counts % n_points] / (10 * (1 + dim // 5))
        # A multiplier only rotates the points that have the same power of 2 as a factor.
        errors = np.zeros(1)
        for bits in range(1, len(multipliers).bit_length()):
            cycle = multipliers[: 2**bits] * (len(multipliers) >> bits) % n_points
            spectrum = np.fft.rfft(penalties[cycle]) * np.fft.rfft(products[cycle]).conj()
            errors = np.tile(errors, 2) + np.roll(np.fft.irfft(spectrum), -1)
        by_multiplier = np.empty(n_points)
        by_multiplier[multipliers] = by_multiplier[n_points - multipliers] = 2 * errors / n_points
        # Rounded, so that the last bits of a sum cannot break a tie.
        vector.append(int(tried[np.argmin(by_multiplier[tried].round(13))]))
    return tuple(vector)


def _penalty(x: Array) -> Array:
    """Bernoulli's second polynomial, scaled: the error kernel of smooth periodic functions."""
    return 2 * np.pi**2 * (x * (x - 1) + 1 / 6)


def shifts(rng: np.random.Generator, n_sets: int, n_dims: int) -> Bits:
    """One uniform shift per set, which makes every point of the set uniform."""
    n = n_sets * n_dims
    return rng.bit_generator.random_raw((n + 1) // 2).view(np.uint32)[:n].reshape(n_sets, n_dims)


def independent_normals(rng: np.random.Generator, n_dims: int, n: int, n_threads: int) -> Single:
    """Plain pseudo-random normals (n_dims, n), by the kernel's quantile, which is the quicker."""
    fractions = shifts(rng, n_dims, -(-n // RUN) * RUN)
    return clusters.normals(fractions, np.zeros((1, n_dims), np.uint32), False, n_threads)[:, 0, :n]
