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
            low, high = own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True)
            is_inside = ((low <= features) & (features <= high)).all(axis=0)
            return _values(fit.mixture, features) * envelope, np.asarray(is_inside)
    return np.zeros((len(once), n)), np.zeros(n, bool)


def _values(mixture: Mixture, features: Single) -> Array:
    blocks = np.array_split(features, math.ceil(features.shape[1] / _BLOCK), axis=1)
    return np.hstack([mixture(np.ascontiguousarray(block)) for block in blocks])
