"""A smooth function at very many points, from a mixture that is fitted to it at a few of them."""

import math
from collections.abc import Callable

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Mask, Single
from ilattice.method.budget import SURFACE, Budget
from ilattice.method.fitting.search import Fit, Fitter, orthogonal
from ilattice.method.fitting.sizes import FitSizes
from ilattice.method.interpolant.mixture import Mixture

# From so many points, a fit costs less than descendants for each.
MANY_POINTS = 2**13
# The points and the most terms of each try. A point has so many descendants, or more if they are
# noisy, as so many points that are done twice tell.
_TRIES = (2048, 24), (4096, 48), (8192, 96)
_N_DESCENDANTS, _MOST_DESCENDANTS, _N_TWICE = 256, 4096, 256
# The fit averages the noise, which may thus be so many times the error that is allowed.
_MOST_NOISE = 1.5
# The search aims at this share of that error, with so many rounds of refinement.
_AIM, _N_ROUNDS = 0.7, 3
# An error in the mean says nothing of where points are few. So the fit holds only in those of so
# many bins of each feature that have so many of its points, with at most so many times that error.
_N_BINS, _LEAST_IN_BIN, _MOST_IN_BIN = 32, 8, 2.5
# The points in the other bins share so many descendants, if that gives each more than usual.
_UNSEEN_DESCENDANTS = 2**21
# Points in one evaluation.
_BLOCK = 2**13


def interpolated(
    features: Single,
    envelope: Single,
    estimate: Callable[[Indices, int, np.random.Generator], Array],
    allowed: float,
    budget: Budget,
) -> tuple[Array, Mask]:
    """Values (m, n) at points with features (F, n), and which of the points they hold for.

    ``estimate(places, n_descendants, rng)`` gives unbiased values. They hold for no point unless
    their root mean square error is seen to be ``allowed``, and for none beyond those of the fit.
    """
    rng, n = budget.stream(SURFACE, 1), features.shape[1]
    order, size = rng.permutation(n), _N_DESCENDANTS
    while True:
        once, twice = (estimate(order[:_N_TWICE], size, rng) for _ in range(2))
        noise = math.sqrt(np.square(once - twice).mean() / 2)
        if noise < _MOST_NOISE * allowed or size >= _MOST_DESCENDANTS:
            break
        size *= 2
    targets = np.zeros((len(once), 0))
    fit: Fit | None = None
    for n_points, most_terms in _TRIES:
        places = order[: n_points + n_points // 4]
        if 4 * len(places) > 3 * n:
            break
        targets = np.hstack([targets, estimate(places[targets.shape[1] :], size, rng)])
        rank = min(len(features), 2)
        sizes = FitSizes(0.0, 1.0, n_points, n_points, size, size, most_terms, rank, _N_ROUNDS)
        own, scales = np.ascontiguousarray(features[:, places]), envelope[places].astype(float)
        fitter = Fitter(own, n_points, sizes, 1.0, orthogonal, rng, budget)
        fit = fitter.fit(targets / scales, scales**2, math.hypot(_AIM * allowed, noise), fit)
        if fit.validation_error <= math.hypot(allowed, noise):
            values = _values(fit.mixture, features) * envelope
            misses = np.square(values[:, places] - targets).mean(axis=0)
            is_inside, is_seen = _where_seen(features, places, misses / (allowed**2 + noise**2))
            if len(unseen := np.flatnonzero(is_inside & ~is_seen)):
                affordable = 2 ** (_UNSEEN_DESCENDANTS // len(unseen)).bit_length() // 2
                size = min(max(size, affordable), _MOST_DESCENDANTS)
                values[:, unseen] = estimate(unseen, size, rng)
            return values, is_inside
    return np.zeros((len(once), n)), np.zeros(n, bool)


def _where_seen(features: Single, places: Indices, misses: Array) -> tuple[Mask, Mask]:
    """Which points lie among those at the ``places``; and which where the fit is seen to hold.

    ``misses`` are its squared errors at those places, over the square of what is allowed.
    """
    is_inside, is_seen = np.ones((2, features.shape[1]), bool)
    for feature in features:
        low, high = feature[places].min(), feature[places].max()
        is_inside &= (low <= feature) & (feature <= high)
        shares = (feature.clip(low, high) - low) / (high - low or 1.0)
        bins = (shares * _N_BINS).astype(np.intp).clip(None, _N_BINS - 1)
        counts, sums = (np.bincount(bins[places], x, _N_BINS) for x in (None, misses))
        is_seen &= ((counts >= _LEAST_IN_BIN) & (sums <= _MOST_IN_BIN**2 * counts))[bins]
    return is_inside, is_seen


def _values(mixture: Mixture, features: Single) -> Array:
    blocks = np.array_split(features, math.ceil(features.shape[1] / _BLOCK), axis=1)
    return np.hstack([mixture(np.ascontiguousarray(block)) for block in blocks])
