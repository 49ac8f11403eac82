"""Futures prices that move by correlated Brownian motions, and so take any sign."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.correlation import factorize
from ilattice.models.curves import Curve, Curves, CurvesLike, number_or_curve, per_asset_curves
from ilattice.models.market import check_step, elapsed
from ilattice.models.vol_curves import VolCurves

# The squares of prices and of vols must stay in double precision.
_LARGEST = 1e100


@dataclass(frozen=True, eq=False, repr=False)
class Bachelier(VolCurves):
    """Normal futures prices: ``dF = vol dW``. Every step is exact.

    Parameters
    ----------
    spot : float or array_like of shape (d,)
        Today's futures prices, of any sign; kept as an array of shape (d,).
    vol : float, Curve, or a sequence with one of them per asset
        In the units of the price, per square root of a year: 20% of a price of 80 is 16. It may
        be 0.
    rate : float or Curve
        Continuously compounded, per year, of any sign. It discounts, and moves no price.
    correlation : float or array_like of shape (d, d), optional
        One number stands for every pair. By default the assets are independent.

    Attributes
    ----------
    correlation_matrix : ndarray, shape (d, d)
    """

    spot: Array
    vol: Curves
    rate: float | Curve
    correlation: float | Array | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: Number | Vector,
            vol: CurvesLike,
            rate: Number | Curve,
            correlation: Number | Matrix | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        # A future costs nothing to hold, so it moves as an asset that yields the rate.
        self._store(dividend_yield=number_or_curve("rate", self.rate), cash_dividends=())
        self._store_market(vol=per_asset_curves("vol", self.vol, minimum=0, maximum=_LARGEST))

    def _checked_spot(self) -> float | Array:
        return checks.number_or_vector(
            "spot", self.spot, "asset", minimum=-_LARGEST, maximum=_LARGEST
        )

    def knots(self) -> list[float]:
        """The times at which a curve changes."""
        return self._rates.knots() + self._vols.knots()

    def deviations(self, start: float, end: float) -> Array:
        """The standard deviation (d,) of each price's change over the period."""
        elapsed(start, end)
        lengths, vols = self._vols.pieces(start, end)
        return np.sqrt(lengths @ vols**2)

    def covariance(self, start: float, end: float) -> Array:
        """That of those changes, shape (d, d)."""
        return self.vol_products(start, end) * self.correlation_matrix

    def correlation_factor(self, start: float, end: float) -> Array | None:
        """The factor (d, d) of their correlation, or None for independent assets."""
        if self._factor is None or len(self._vols.pieces(start, end)[0]) == 1:
            return self._factor
        # Vols that move apart within the period weaken the correlation.
        deviations = self.deviations(start, end)
        factor = factorize(self.covariance(start, end))
        return factor / np.where(deviations > 0, deviations, 1.0)[:, None]

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The prices at ``end``, shape (n, d), for shocks of shape (n, d)."""
        check_step(state, shocks, self.n_assets, self.n_assets)
        deviations = self.deviations(start, end)
        factor = self.correlation_factor(start, end)
        correlated = shocks if factor is None else (factor @ shocks.T).T
        return np.add(state, deviations * correlated, order="F")
