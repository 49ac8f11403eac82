"""Black-Scholes with lognormal jumps."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy.special import ndtri, pdtr, pdtrc

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.correlation import factorize
from ilattice.models.curves import Curve, Curves, CurvesLike, per_asset_curves, warn_of_percentages
from ilattice.models.market import check_step, elapsed
from ilattice.models.vol_curves import VolCurves

# A count of jumps that needs a shock beyond this has a chance under 1e-15, and never comes.
_FURTHEST_SHOCK = 8.0
# Under this mean, a jump comes in either tail of its shock. A path and its mirror image then both
# jump, by opposite amounts, which halves the noise.
_RARE = 0.15
# So many jumps a year are a diffusion, and a larger log jump leaves single precision.
_MOST_INTENSITY, _MOST_LOG_JUMP = 1000.0, 10.0
_JUMP_LIMITS = {
    "intensity": {"minimum": 0.0, "maximum": _MOST_INTENSITY},
    "log_jump_mean": {"minimum": -_MOST_LOG_JUMP, "maximum": _MOST_LOG_JUMP},
    "log_jump_sd": {"minimum": 0.0, "maximum": math.sqrt(_MOST_LOG_JUMP)},
}


@dataclass(frozen=True, eq=False, repr=False)
class Merton(VolCurves):
    """Lognormal prices, each with jumps of its own (Merton, 1976). Every step is exact.

    The drift makes up for the jumps, so the forwards are those of `BlackScholes`.

    Parameters
    ----------
    spot, vol, rate, dividend_yield, correlation
        As for `BlackScholes`. The correlation is that of the diffusions.
    intensity : float or array_like of shape (d,)
        The mean number of jumps a year.
    log_jump_mean, log_jump_sd : float or array_like of shape (d,)
        A jump multiplies the price by the exponential of a normal number with these moments.
    """

    spot: Array
    vol: Curves
    rate: float | Curve
    intensity: float | Array
    log_jump_mean: float | Array
    log_jump_sd: float | Array
    dividend_yield: Curves = 0.0
    correlation: float | Array | None = None

    parameters: ClassVar[tuple[str, ...]] = ("vol", "rate", "correlation", *_JUMP_LIMITS)

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: Number | Vector,
            vol: CurvesLike,
            rate: Number | Curve,
            intensity: Number | Vector,
            log_jump_mean: Number | Vector,
            log_jump_sd: Number | Vector,
            dividend_yield: CurvesLike = 0.0,
            correlation: Number | Matrix | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        jumps = {
            name: checks.number_or_vector(name, getattr(self, name), "asset", **limits)
            for name, limits in _JUMP_LIMITS.items()
        }
        self._store(cash_dividends=())
        self._store_market(vol=per_asset_curves("vol", self.vol, minimum=0), **jumps)
        warn_of_percentages("vol", self.vol, checks.PLAIN_VOL)

    @property
    def n_shocks(self) -> int:
        """For each asset: its diffusion's, its count of jumps, and their size.

        One asset's diffusion and jumps add up to one normal number, and so share a shock.
        """
        return 2 if self.n_assets == 1 else 3 * self.n_assets

    def knots(self) -> list[float]:
        """The times at which a curve changes."""
        return super().knots() + self._vols.knots()

    def log_moments(self, power: Array, time: float) -> Array:
        """The log of the mean (d,) of each price over its forward, to a power, from jumps alone."""

        def mean(power: Array | float) -> Array:
            return np.expm1(power * self.log_jump_mean + (power * self.log_jump_sd) ** 2 / 2)

        return self.intensity * time * (mean(power) - power * mean(1.0))

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The prices at ``end``, shape (n, d), for shocks of shape (n, n_shocks)."""
        d = self.n_assets
        check_step(state, shocks, d, self.n_shocks)
        expected = np.full(d, self.intensity * elapsed(start, end))
        counts = np.column_stack([_poisson(x, shocks[:, d + i]) for i, x in enumerate(expected)])
        covariance = self.vol_products(start, end) * self.correlation_matrix
        if d == 1:
            noise = np.sqrt(covariance[0] + counts * self.log_jump_sd**2) * shocks[:, :1]
        else:
            noise = shocks[:, :d] @ factorize(covariance).T
            noise = noise + np.sqrt(counts) * self.log_jump_sd * shocks[:, 2 * d :]
        compensation = expected * np.expm1(self.log_jump_mean + self.log_jump_sd**2 / 2)
        drift = self.carry(start, end) - covariance.diagonal() / 2 - compensation
        return state * np.exp(noise + counts * self.log_jump_mean + drift)


def _poisson(mean: float, shocks: Array) -> Array:
    """The counts that have the same quantiles as the normal shocks, or as their sizes."""
    counts = np.arange(mean + _FURTHEST_SHOCK * math.sqrt(mean) + 3 * _FURTHEST_SHOCK)
    below, above = pdtr(counts, mean), pdtrc(counts, mean)
    edges = np.where(below < above, ndtri(below), -ndtri(above))
    if mean < _RARE:
        edges, shocks = -ndtri(above / 2), np.abs(shocks)
    n_certain = np.count_nonzero(edges < -_FURTHEST_SHOCK)
    n_more = np.searchsorted(edges[np.abs(edges) <= _FURTHEST_SHOCK], shocks)
    return (n_certain + n_more).astype(float)
