"""The drift of an asset that is quoted in one currency and paid in another."""

from typing import NamedTuple

from ilattice.checks import Array
from ilattice.models.curves import Curve, combined


class Quanto(NamedTuple):
    """An asset's own currency. The FX rate is that currency's price, in the payment currency."""

    foreign_rate: float | Curve
    fx_vol: float | Curve
    fx_correlation: float

    def adjusted(
        self, own_yield: float | Curve, vol: float | Curve, rate: float | Curve
    ) -> float | Curve:
        """The yield that gives the asset its drift, as seen from the payment currency."""

        def formula(q: Array, r: Array, foreign: Array, own: Array, fx: Array) -> Array:
            return q + r - foreign + self.fx_correlation * own * fx

        return combined(formula, own_yield, rate, self.foreign_rate, vol, self.fx_vol)
