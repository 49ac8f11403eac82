"""Importance sampling: a share of the grids and paths drifts to where the option pays.

Without it, an option far out of the money, or a call whose value sits in a heavy tail, would have
a standard error made from paths that never saw what matters.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Shocks
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.modes.modes import Statuses
from ilattice.method.problem.problem import Problem

_MOST_DRIFTS = 64
# Distances along each direction at which the payoff is tried, in standard deviations.
_RADII = np.arange(0.5, 8.1, 0.5)
# The payoff's standard deviation over its mean, from which paths drift; and from which so do the
# first step's descendants, since plain ones would hardly ever see the payoff.
_UNEVEN, _RARE = 1, 3
# A peak under this share of the highest is not worth any paths.
_LEAST_PEAK = 0.01
# Two directions with a cosine above this are one.
_SAME_DIRECTION = 0.995
# Keeps the inverse of a nearly singular covariance finite.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Tilt:
    """A mixture of constant ``drifts`` (J, n_shocks) of the shocks. The first of them is zero."""

    drifts: Array
    shares: Array
    is_rare: bool = False  # plain paths hardly ever see the payoff

    @classmethod
    def plain(cls, n_shocks: int) -> "Tilt":
        return cls(np.zeros((1, n_shocks)), np.ones(1))

    @property
    def is_plain(self) -> bool:
        return len(self.shares) == 1

    def pick(self, uniforms: Array) -> Array:
        """A drift for each uniform number, shape (n_shocks, n)."""
        return self.drifts.T[:, np.searchsorted(np.cumsum(self.shares)[:-1], uniforms)]

    def weights(self, brownian: Shocks, time: float) -> Array:
        """Likelihood ratios (n,) of paths whose shocks add up to ``brownian`` (n_shocks, n)."""
        if self.is_plain:
            return np.ones(brownian.shape[1])
        exponents = self.drifts @ brownian
        exponents -= time / 2 * (self.drifts**2).sum(axis=1, keepdims=True)
        return 1 / (self.shares @ np.exp(np.minimum(exponents, 200.0)))


def choose_tilt(problem: Problem, dynamics: Dynamics) -> Tilt:
    """Drifts to the peaks of payoff times density, if plain paths pay too unevenly."""
    plain = Tilt.plain(dynamics.n_shocks)
    paid = np.abs(problem.pilot.payoffs).max(axis=0)
    unevenness = paid.std() / paid.mean() if paid.any() else math.inf
    if unevenness < _UNEVEN:
        return plain
    maturity = problem.schedule.maturity
    directions = _directions(problem, dynamics, maturity)
    if not len(directions):
        return plain

    drifts = directions[:, None, :] * (_RADII[:, None] / math.sqrt(maturity))
    features = problem.features
    states, statuses = _glide(problem, dynamics, drifts.reshape(-1, dynamics.n_shocks), maturity)
    payoffs = features.paid(features.payoff(states, maturity), Date(maturity, True), statuses)
    payoffs = payoffs.reshape(len(directions), -1)
    masses = np.abs(payoffs) * np.exp(-(_RADII**2) / 2)
    peaks = masses.argmax(axis=1)
    heights = masses.max(axis=1)
    kept = np.argsort(-heights, kind="stable")[:_MOST_DRIFTS]
    kept = kept[heights[kept] > _LEAST_PEAK * heights.max()]
    if not len(kept):
        return plain
    # Half of the paths stay plain, so no weight is above 2.
    shares = np.append(1.0, heights[kept] / heights[kept].sum()) / 2
    return Tilt(np.vstack([plain.drifts, drifts[kept, peaks[kept]]]), shares, unevenness > _RARE)


def _glide(
    problem: Problem, dynamics: Dynamics, drifts: Array, end: float
) -> tuple[Array, Statuses]:
    """The states reached by following each drift (n, n_shocks) with no noise."""
    states = dynamics.today(len(drifts))
    statuses: Statuses = problem.status
    for before, after in pairwise(dynamics.step_ends(0.0, end)):
        states = dynamics.step(states, before, after, drifts.T * math.sqrt(after - before))
        _, statuses = problem.features.observe(states, after, problem.modes.waiting(statuses))
    return states, statuses


def _directions(problem: Problem, dynamics: Dynamics, end: float) -> Array:
    """Unit vectors of shocks that move the underlying, all assets alike, or one asset."""
    nudges = np.vstack([np.zeros(dynamics.n_shocks), 0.1 * np.eye(dynamics.n_shocks)])
    prices = dynamics.prices(_glide(problem, dynamics, nudges / math.sqrt(end), end)[0])
    loadings = ((prices[1:] - prices[0]) / dynamics.sizes(np.abs(prices).max(axis=0))).T
    covariance = loadings @ loadings.T

    d = dynamics.n_assets
    ridge = np.eye(d) * (_RIDGE * covariance.trace() / d + 1e-300)
    # The likeliest way for every asset to move by the same amount, and that for their mean to.
    exposures = [np.linalg.solve(covariance + ridge, np.ones(d)), np.ones(d)]
    own = problem.payoff.exposure(dynamics.sizes(prices[0]))
    if own is not None:
        exposures.insert(0, own)
    loudest = np.argsort(-covariance.diagonal(), kind="stable")[:_MOST_DRIFTS]
    directions = np.vstack([np.array(exposures) @ loadings, loadings[loudest]])
    if problem.feels_first_shock_only:
        directions = directions[:1]  # no other moves it

    lengths = np.linalg.norm(directions, axis=1)
    directions = directions[lengths > 0] / lengths[lengths > 0, None]
    repeated = np.triu(np.abs(directions @ directions.T) > _SAME_DIRECTION, 1).any(axis=0)
    return np.vstack([directions[~repeated], -directions[~repeated]])
