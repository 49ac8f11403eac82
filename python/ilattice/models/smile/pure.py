"""The quotes as options on the pure price, which has no drift and no dividends."""

import numpy as np

from ilattice.checks import Array
from ilattice.models.smile import black
from ilattice.models.smile.quotes import ImpliedVols

# A price is known no better than this share of the forward, however exact its vol.
PRICE_TOLERANCE = 1e-7
# Under this, a price is too near to underflow to be turned back into a vol.
_LEAST_PRICE = 1e-200
# Some strike must lie within this factor of its forward, or so many standard deviations.
_NEAR_FACTOR, _NEAR_DEVIATIONS = 2.0, 1.0


class PureQuotes:
    """All arrays have the shape (m, k) of the vols, but ``floors`` and ``scales`` (m, 1).

    Attributes
    ----------
    strikes
        Those on the pure price. One that is not above 0 lies under the floor.
    logs, deviations
        The logs of those strikes, and the implied vols on the pure price times the root of time.
    errors
        How far the quotes' tolerance, and that of prices, lets each deviation move.
    """

    def __init__(self, quotes: ImpliedVols, floors: Array, scales: Array) -> None:
        self.quotes = quotes
        self.floors = floors[:, None]
        self.scales = scales[:, None]
        self._forwards = self.floors + self.scales
        self._quoted_logs = np.log(quotes.strike_rows / self._forwards)
        self._roots = np.sqrt(quotes.times)[:, None]
        self._check_units()

        self.strikes = (quotes.strike_rows - self.floors) / self.scales
        self.is_above_floor = self.strikes > 0
        self.logs = np.log(np.where(self.is_above_floor, self.strikes, 1.0))
        values = self.time_values()
        self.deviations = quotes.vols * self._roots
        if floors.any():
            is_readable = self.is_above_floor & (values > _LEAST_PRICE)
            implied = black.implied_deviations(self.logs, values)
            # Far out, the same price means the same number of deviations to the strike.
            ratios = np.divide(
                self.logs, self._quoted_logs, out=np.ones_like(values), where=self._quoted_logs != 0
            )
            self.deviations = np.where(is_readable, implied, self.deviations * np.abs(ratios))
        slack = (self.time_values(quotes.tolerance) - values) + PRICE_TOLERANCE
        vegas = black.vegas(self.logs, np.where(self.is_above_floor, self.deviations, 1.0))
        self.errors = slack / np.maximum(vegas, _LEAST_PRICE)

    def time_values(self, shift: float = 0.0) -> Array:
        """The prices out of the money, in units of the scale, with every vol shifted."""
        vols = np.maximum(self.quotes.vols + shift, self.quotes.vols / 100)
        values = black.time_values(self._quoted_logs, vols * self._roots)
        return values * self._forwards / self.scales

    def _check_units(self) -> None:
        reach = np.maximum(np.log(_NEAR_FACTOR), _NEAR_DEVIATIONS * self.quotes.vols * self._roots)
        if (np.abs(self._quoted_logs) > reach).all():
            strikes = self.quotes.strikes
            raise ValueError(
                f"the strikes, from {strikes.min():g} to {strikes.max():g}, are all far from the "
                f"forward, which is {self._forwards[0, 0]:.6g} at the first expiry; give them in "
                "the units of the spot, not as moneyness, and each asset its own ImpliedVols"
            )
