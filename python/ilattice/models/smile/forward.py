"""An asset's forward, and the part of its price that cash dividends leave at risk."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import groupby

from ilattice.models.curves import Curve
from ilattice.models.dividends import Dividend


def _integral(curve: float | Curve, time: float) -> float:
    return curve.integral(0.0, time) if isinstance(curve, Curve) else curve * time


class Forward:
    """The price at any time is ``floor + scale * x``, where the pure price x has a mean of 1.

    The floor is the value of the cash dividends still to come before the horizon. The pure price
    does not jump at a dividend, which is what Dupire's formula needs.
    """

    def __init__(
        self,
        spot: float,
        rate: float | Curve,
        dividend_yield: float | Curve,
        dividends: Sequence[Dividend],
        horizon: float,
    ) -> None:
        self._rate = rate
        self._yield = dividend_yield
        self._times: list[float] = []
        # After each count of payments: the share of the price that their fractions have left, and
        # how much of today's price their amounts have used.
        self._kept = [1.0]
        self._used = [0.0]
        in_order = sorted(dividends, key=lambda dividend: dividend.time)
        for time, group in groupby(in_order, key=lambda dividend: dividend.time):
            paid = list(group)
            kept = self._kept[-1] * math.prod(1 - dividend.fraction for dividend in paid)
            amount = sum(dividend.amount for dividend in paid) if time < horizon else 0.0
            self._times.append(time)
            self._kept.append(kept)
            self._used.append(self._used[-1] + amount / (kept * self._growth(time)))
        self._at_risk = spot - self._used[-1]
        if self._at_risk <= 0:
            raise ValueError(
                f"the cash_dividends before the last expiry, {horizon:g}, are worth "
                f"{self._used[-1]:.6g}, which leaves no forward from the spot {spot:g}; "
                "lower them, or give them as fractions"
            )

    def _growth(self, time: float) -> float:
        exponent = _integral(self._rate, time) - _integral(self._yield, time)
        if abs(exponent) > 300:
            raise ValueError(
                f"rate={self._rate!r} and dividend_yield={self._yield!r} make the forward overflow "
                f"at time {time:g}; give them as fractions, and times in years"
            )
        return math.exp(exponent)

    def parts(self, time: float) -> tuple[float, float]:
        """The floor and the scale, before any dividend of that time. They add up to the forward."""
        n_paid = bisect_left(self._times, time)
        growth = self._kept[n_paid] * self._growth(time)
        return growth * (self._used[-1] - self._used[n_paid]), growth * self._at_risk
