"""From the bounds of one Bermudan, or of four nested ones, to an interval for the price."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ilattice.checks import Array

N_LEVELS = 4

# Ratios of successive gains from doubling the dates: 2**-order.
_FIRST_ORDER, _HALF_ORDER = 0.5, math.sqrt(0.5)
# The gains still to come, where they have not yet begun to shrink.
_UNSETTLED = 20.0


@dataclass(frozen=True)
class Bracket:
    """The interval is ``lower - margins[0] - allowance`` to ``upper + margins[1] + allowance``."""

    lower: float
    upper: float
    errors: tuple[float, float]  # standard errors
    margins: tuple[float, float]
    allowance: float = 0.0
    reach: float = 0.0  # the American price is this many last gains past the finest Bermudan's
    least: float = -math.inf  # a lower end that needs no extrapolation
    finest: float = -math.inf  # the finest Bermudan's lower bound
    most: float = math.inf  # an upper end that needs no fit

    @property
    def low(self) -> float:
        return max(self.lower - self.margins[0] - self.allowance, self.least)

    @property
    def high(self) -> float:
        return max(min(self.upper + self.margins[1] + self.allowance, self.most), self.low)

    @property
    def price(self) -> float:
        return min(max((self.lower + self.upper) / 2, self.low), self.high)

    @property
    def width(self) -> float:
        return self.high - self.low

    def adjusted(self, shift: float, margin: float, allowance: float) -> "Bracket":
        """Moved, and wider on each side."""
        return replace(
            self,
            lower=self.lower + shift,
            upper=self.upper + shift,
            margins=(self.margins[0] + margin, self.margins[1] + margin),
            allowance=self.allowance + allowance,
            least=self.least + shift - margin - allowance,
        )

    def confined(self, least: float, most: float) -> "Bracket":
        """Within limits that the price is known to obey."""
        low, high = max(self.low, least), min(self.high, most)
        if low > high:
            # The sample was wrong, so it must not leave an interval narrower than it claimed.
            nearest = most if self.low > most else least
            low, high = max(nearest - self.width, least), min(nearest + self.width, most)
        lower, upper = (min(max(bound, least), most) for bound in (self.lower, self.upper))
        if (low, high, lower, upper) == (self.low, self.high, self.lower, self.upper):
            return self
        allowance = min(self.allowance, high - low)
        margins = max(lower - low - allowance, 0.0), max(high - upper - allowance, 0.0)
        return replace(
            self,
            lower=lower,
            upper=upper,
            margins=margins,
            allowance=allowance,
            least=low,
            most=high,
        )

    def floored(self, floor: float) -> "Bracket":
        """For the larger of this price and a known amount, such as today's payoff."""
        least, high = max(self.least, floor), max(self.high, floor)
        # If no Bermudan beats the floor, the extrapolation alone should not claim to.
        is_floor = self.reach > 0 and max(self.low, self.finest) <= floor
        lower, upper = (floor if is_floor else max(x, floor) for x in (self.lower, self.upper))
        allowance = min(self.allowance, high - upper)
        margins = self.margins[0], high - upper - allowance
        return replace(
            self, lower=lower, upper=upper, margins=margins, allowance=allowance, least=least
        )


def combinations(n_levels: int, reach: float) -> Array:
    """Weights (2, 2 * n_levels) of the lower and the upper bound on lower bounds and gaps.

    Extrapolation subtracts the coarser price, so it takes that one's bound from the other side.
    """
    weights = np.zeros((2, 2, n_levels))
    weights[:, 0, -1] = weights[1, 1, -1] = 1 + reach
    if n_levels > 1:
        weights[:, 0, -2] = weights[0, 1, -2] = -reach
    return weights.reshape(2, -1)


def bracket(mean: Array, covariance: Array, quantile: float, is_convex: bool) -> Bracket:
    """``mean`` holds each level's lower bound, coarsest first, and then each one's gap."""
    n_levels, reach, allowance, least = len(mean) // 2, 0.0, 0.0, -math.inf
    if n_levels > 1:
        prices = np.hstack([np.eye(n_levels), np.eye(n_levels) / 2])
        gains = np.diff(prices, axis=0)
        # A price can be anywhere in its gap.
        doubt = gains @ covariance @ gains.T
        doubt += (gains[:, :n_levels] * (mean[n_levels:] / 3) ** 2) @ gains[:, :n_levels].T
        near, far = reach_range(gains @ mean, doubt, is_convex)
        reach, allowance = (near + far) / 2, (far - near) / 2 * abs(gains[-1] @ mean)
        least = mean[n_levels - 1] - quantile * math.sqrt(covariance[n_levels - 1, n_levels - 1])
    weights = combinations(n_levels, reach)
    lower, upper = (weights @ mean).tolist()
    low, high = np.sqrt(np.maximum((weights @ covariance @ weights.T).diagonal(), 0)).tolist()
    margins, finest = (quantile * low, quantile * high), float(mean[n_levels - 1])
    return Bracket(
        lower, upper, (low, high), margins, float(allowance), reach, float(least), finest
    )


def _ratio(gains: Array, doubt: Array, i: int) -> tuple[float, float]:
    """gains[i + 1] / gains[i], and its standard error."""
    if gains[i] <= 2 * math.sqrt(max(doubt[i, i], 0)):
        return _FIRST_ORDER, 1.0
    ratio = gains[i + 1] / gains[i]
    slope = np.array([-ratio, 1.0]) / gains[i]
    return float(ratio), math.sqrt(max(slope @ doubt[i : i + 2, i : i + 2] @ slope, 0))


def reach_range(gains: Array, doubt: Array, is_convex: bool) -> tuple[float, float]:
    """The sum of all later gains, as a multiple of the last: the least and the most it may be.

    If each gain is a fixed ratio of the one before, that is ratio / (1 - ratio). The range covers
    the ratio's noise, its trend, and first order, to which it tends for a convex payoff. Any other
    may hide a half-order term that has yet to take over.
    """
    (earlier, earlier_error), (ratio, error) = _ratio(gains, doubt, 0), _ratio(gains, doubt, 1)
    if ratio - error > 0.82:
        return 0.0, _UNSETTLED
    trend = ratio - earlier
    trend = math.copysign(max(abs(trend) - math.hypot(error, earlier_error), 0), trend)
    # Noise and trend may carry the ratio across the usual band, but only a measurement out of it.
    least, most = 0.38, 0.62 if is_convex else 0.78
    least, most = min(least, ratio + error), max(most, ratio - error)
    ahead = min(ratio + 2.5 * trend, max(ratio, _HALF_ORDER))
    if is_convex and (ratio - _FIRST_ORDER) * (ahead - _FIRST_ORDER) < 0:
        ahead = _FIRST_ORDER + (ahead - _FIRST_ORDER) / 3  # it slows as it nears its limit
    guesses = np.clip([ratio - 1.5 * error, ratio + 1.5 * error, ahead], least, most).tolist()
    is_falling = trend < 0 and ratio < 0.62
    if is_convex or is_falling or max(guesses) < _FIRST_ORDER:
        guesses.append(_FIRST_ORDER)
    low, high = np.clip([min(guesses) - 0.01, max(guesses) + 0.01], 0.0, 0.9).tolist()
    near, far = low / (1 - low), high / (1 - high)
    if not is_convex and high > _FIRST_ORDER:
        # The half-order share of the last gain, if the shortfall is a / sqrt(n) + b / n.
        share = min((2 - 1 / high) / (2 - 1 / _HALF_ORDER), 1.0)
        far = max(far, 1 + math.sqrt(2) * share)
    return near, far
