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
    """Each array has one entry a quote, in order of expiry and then of strike.

    Attributes
    ----------
    rows, columns
        The quotes' places in their table.
    vols, bids, asks
        As they were quoted. One with no spread is its own bid and ask.
    strikes
        Those on the pure price. One that is not above 0 lies under the floor.
    logs, deviations
        The logs of those strikes, and the implied vols on the pure price times the root of time.
    """

    def __init__(self, quotes: ImpliedVols, floors: Array, scales: Array) -> None:
        self.quotes = quotes
        self.rows, self.columns = places = np.nonzero(~np.isnan(quotes.vols))
        self.vols = quotes.vols[places]
        self.bids = self.vols if quotes.bids is None else np.fmin(quotes.bids[places], self.vols)
        self.asks = self.vols if quotes.asks is None else np.fmax(quotes.asks[places], self.vols)
        self.floors = floors[self.rows]
        self._scales = scales[self.rows]
        self._forwards = self.floors + self._scales
        self._quoted_logs = np.log(quotes.strike_rows[places] / self._forwards)
        self._roots = np.sqrt(quotes.times)[self.rows]
        self._check_units()

        self.strikes = (quotes.strike_rows[places] - self.floors) / self._scales
        self.is_above_floor = self.strikes > 0
        self.logs = np.log(np.where(self.is_above_floor, self.strikes, 1.0))
        self.deviations = self.deviations_at(self.vols)

    def deviations_at(self, vols: Array) -> Array:
        """Those on the pure price, for other vols at the quotes' strikes; 1 under the floor."""
        deviations = vols * self._roots
        if not self.floors.any():
            return deviations
        values = self._values_at(vols)
        implied = black.implied_deviations(self.logs, values)
        # Far out, the same price means the same number of deviations to the strike.
        ratios = np.divide(
            self.logs, self._quoted_logs, out=np.ones_like(values), where=self._quoted_logs != 0
        )
        deviations = np.where(values > _LEAST_PRICE, implied, deviations * np.abs(ratios))
        return np.where(self.is_above_floor, deviations, 1.0)

    def _values_at(self, vols: Array) -> Array:
        values = black.time_values(self._quoted_logs, vols * self._roots)
        return values * self._forwards / self._scales

    def time_values(self, shift: float = 0.0) -> Array:
        """The prices out of the money, in units of the scale, with every vol shifted."""
        return self._values_at(np.maximum(self.vols + shift, self.vols / 100))

    def errors(self, tolerance: float) -> Array:
        """How far this tolerance in vol, and that of prices, let the log of each variance move."""
        slack = (self.time_values(tolerance) - self.time_values()) + PRICE_TOLERANCE
        vegas = np.maximum(black.vegas(self.logs, self.deviations), _LEAST_PRICE)
        return 2 * slack / vegas / self.deviations

    def among_twins(self, best: np.ufunc, values: Array) -> Array:
        """For each quote, the best of the values of all quotes with its expiry and strike."""
        is_first = (np.diff(self.rows, prepend=-1) != 0) | (np.diff(self.strikes, prepend=0) != 0)
        return best.reduceat(values, np.flatnonzero(is_first))[np.cumsum(is_first) - 1]

    def describe(self, index: int) -> str:
        """One quote, as an error names it."""
        return self.quotes.describe(int(self.rows[index]), int(self.columns[index]))

    def _check_units(self) -> None:
        reach = np.maximum(np.log(_NEAR_FACTOR), _NEAR_DEVIATIONS * self.vols * self._roots)
        if (np.abs(self._quoted_logs) > reach).all():
            strikes = self.quotes.strikes
            raise ValueError(
                f"the strikes, from {np.nanmin(strikes):g} to {np.nanmax(strikes):g}, are all far "
                f"from the forward, which is {self._forwards[0]:.6g} at the first expiry; give "
                'them in the units of the spot, not as moneyness unless by="moneyness" (0.9 for '
                "90%), and each asset its own ImpliedVols"
            )
