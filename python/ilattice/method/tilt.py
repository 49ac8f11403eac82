"""Importance sampling: a share of the grids and paths drifts to where the option pays.

Without it, an option far out of the money, or a call whose value sits in a heavy tail, would have
a standard error made from paths that never saw what matters.
"""

import math
from dataclasses import dataclass

import numpy as np

from ilattice.checks import Array
from ilattice.method.claim import Claim
from ilattice.method.dynamics import Dynamics

_MOST_DRIFTS = 64
_RADII = np.arange(0.5, 8.1, 0.5)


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

    def weights(self, brownian: Array, time: float) -> Array:
        """Likelihood ratios (n,) of paths whose shocks add up to ``brownian`` (n_shocks, n)."""
        if self.is_plain:
            return np.ones(brownian.shape[1])
        exponents = self.drifts @ brownian
        exponents -= time / 2 * (self.drifts**2).sum(axis=1, keepdims=True)
        return 1 / (self.shares @ np.exp(np.minimum(exponents, 200.0)))


def _glide(dynamics: Dynamics, drifts: Array, end: float) -> Array:
    """The states reached by following each drift (n, n_shocks) with no noise."""
    states, now = dynamics.today(len(drifts)), 0.0
    for time in dynamics.knots(0.0, end)[1:]:
        states, now = dynamics.step(states, now, time, drifts.T * math.sqrt(time - now)), time
    return states


def _directions(claim: Claim, dynamics: Dynamics, end: float) -> Array:
    """Unit vectors of shocks that move the underlying, all assets alike, or one asset."""
    nudges = np.vstack([np.zeros(dynamics.n_shocks), 0.1 * np.eye(dynamics.n_shocks)])
    prices = dynamics.prices(_glide(dynamics, nudges / math.sqrt(end), end))
    sizes = np.abs(prices).max(axis=0)
    loadings = ((prices[1:] - prices[0]) / np.where(sizes > 0, sizes, 1.0)).T
    form, ones = claim.form, np.ones(dynamics.n_assets)
    gram = loadings @ loadings.T
    exposures = [
        ones,
        np.linalg.solve(
            gram + np.eye(len(ones)) * (1e-3 * gram.trace() / len(ones) + 1e-300), ones
        ),
    ]
    if form is not None and form.kind != "rank":
        exposures.append(form.weights * (prices[0] if form.kind == "sum" else 1.0))
    loudest = np.argsort(-gram.diagonal(), kind="stable")[:_MOST_DRIFTS]
    directions = np.vstack([np.array(exposures[::-1]) @ loadings, loadings[loudest]])
    if claim.dynamics.is_lognormal and form is not None and form.kind == "product":
        directions = directions[:1]  # no other moves it
    lengths = np.linalg.norm(directions, axis=1)
    directions = directions[lengths > 0] / lengths[lengths > 0, None]
    repeated = np.triu(np.abs(directions @ directions.T) > 0.995, 1).any(axis=0)
    return np.vstack([directions[~repeated], -directions[~repeated]])


def choose_tilt(claim: Claim, dynamics: Dynamics) -> Tilt:
    """Drifts to the peaks of payoff times density, if plain paths pay too unevenly."""
    plain = Tilt.plain(dynamics.n_shocks)
    paid = np.abs(claim.pilot.payoffs).max(axis=0)
    unevenness = paid.std() / paid.mean() if paid.any() else math.inf
    if unevenness < 1:
        return plain
    end = claim.option.maturity
    directions = _directions(claim, dynamics, end)
    if not len(directions):
        return plain
    drifts = directions[:, None, :] * (_RADII[:, None] / math.sqrt(end))
    states = _glide(dynamics, drifts.reshape(-1, dynamics.n_shocks), end)
    density = np.exp(-(_RADII**2) / 2)
    mass = np.abs(claim.payoff(states, end)).reshape(len(directions), -1) * density
    peaks, heights = mass.argmax(axis=1), mass.max(axis=1)
    kept = np.argsort(-heights, kind="stable")[:_MOST_DRIFTS]
    kept = kept[heights[kept] > 0.01 * heights.max()]
    if not len(kept):
        return plain
    shares = np.append(1.0, heights[kept] / heights[kept].sum()) / 2
    return Tilt(np.vstack([plain.drifts, drifts[kept, peaks[kept]]]), shares, unevenness > 3)
