"""An asset's forward, and the part of its price that cash dividends leave at risk."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ilattice.models.curves import Curve
from ilattice.models.dividends import Dividend

# The yield that gives some forwards is found to this error in their logs, in at most so many steps.
_FORWARD_ERROR, _MOST_STEPS = 1e-12, 100


@dataclass(frozen=True)
class AssetMarket:
    """What one asset's forwards depend on."""

    spot: float
    rate: float | Curve
    dividend_yield: float | Curve
    dividends: tuple[Dividend, ...]

    def discount(self, time: float) -> float:
        return math.exp(-_integral(self.rate, time))

    def up_to(self, horizon: float) -> "Forward":
        return Forward(self.spot, self.rate, self.dividend_yield, self.dividends, horizon)

    def forward(self, time: float) -> float:
        return sum(self.up_to(time).parts(time))

    def spot_share(self, time: float) -> float:
        """What a forward contract gains today as the spot gains 1."""
        kept = math.prod(1 - paid.fraction for paid in self.dividends if paid.time < time)
        return kept * math.exp(-_integral(self.dividend_yield, time))

    def yield_for(self, forwards: Mapping[float, float]) -> Curve:
        """The yield that gives these forwards, by increasing time, beside the dividends."""
        times, targets = np.transpose(list(forwards.items()))
        totals = np.zeros(len(times))
        for _ in range(_MOST_STEPS):  # one step is exact, but for cash dividends
            curve = Curve(times, np.diff(totals, prepend=0) / np.diff(times, prepend=0))
            forward = replace(self, dividend_yield=curve).up_to(times[-1])
            gaps = np.log([sum(forward.parts(time)) for time in times.tolist()] / targets)
            if np.abs(gaps).max() < _FORWARD_ERROR:
                break
            totals += gaps
        # The last period may be a day long, so what goes on for ever is the mean of the later half.
        start = times[times <= times[-1] / 2].max(initial=0.0)
        later = curve.integral(start, times[-1]) / (times[-1] - start)
        return Curve([*times, 2 * times[-1]], [*curve.values, later])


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
