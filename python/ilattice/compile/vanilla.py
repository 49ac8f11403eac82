"""What no-arbitrage says of a program that pays a call or a put on one level."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.dynamics.gaussian import MAX_LOG_MOVE
from ilattice.compile.dynamics.lognormal import furthest_log_move
from ilattice.compile.graph import Level
from ilattice.compile.schedules import Schedule
from ilattice.compile.shape import Kink
from ilattice.contracts import Form
from ilattice.models import Bachelier
from ilattice.models.market import Market

# Any exercise time gives a true lower limit, so a few stand for a long list.
_N_FORWARDS = 5
# A price can sit exactly on its limit, and two ways to compute that limit differ in the last bits.
_SLACK = 1e-13
# From this log of a price's second moment, its deviation is as large as its mean.
_LOG_SKEWED = math.log(2)


def _after(time: float) -> float:
    return math.nextafter(time, math.inf)


def _known_market(dynamics: Dynamics) -> Market | None:
    return dynamics.market if dynamics.has_known_forwards else None


class Vanilla:
    """``max(sign * (level - kink), 0)`` in currency, where the kink may depend on the time."""

    def __init__(self, level: Level, sizes: Array, payoffs: Sequence[Kink]) -> None:
        _, self.sign, _, self.size = payoffs[0]
        kind, weights, rank = level.form
        self._factor = 1.0
        if kind == "product":
            self._factor = self.size / float(level.form.level(sizes[None])[0])
        self.form = Form(kind, weights if kind == "product" else self.size * weights, rank)
        self._times = [each.time for each in payoffs]
        self.kinks = [self.size * (each.place + level.origin) for each in payoffs]
        # Whether it has no concave kink.
        self.is_convex = kind != "rank" or rank == (1 if self.sign > 0 else len(weights))
        self._is_long = self.sign * weights > 0

    def level(self, prices: Array) -> Array:
        return self._factor * self.form.level(prices)

    def kink_at(self, time: float) -> float:
        return self.kinks[min(bisect_left(self._times, time), len(self._times) - 1)]

    def legs(self) -> tuple[Mask, Mask]:
        """Which assets (d,) raise the payoff, and which lower it."""
        return self._is_long, self.sign * self.form.weights < 0

    def growth_powers(self) -> Array:
        """The power (d,) of each price at which the payoff grows, while the others stay."""
        if self.form.kind == "product":
            return self.form.weights * (self.sign > 0)
        return (self._is_long & self.is_convex).astype(float)

    def carry_factors(self, dynamics: Dynamics, start: float, end: float) -> Array:
        """Factors (d,) on the prices that put back what the level lost to carry in the period."""
        assert dynamics.market is not None
        powers = self.form.weights
        # A product also loses to its assets' variances, which only lognormal steps tell.
        growth = (
            dynamics.product_growth(powers, start, end) if self.form.kind == "product" else None
        )
        if growth is None:
            return np.exp(dynamics.market.yield_integral(start, end))
        return np.exp(-growth * powers / (powers @ powers))

    def check_range(self, dynamics: Dynamics, maturity: float) -> None:
        """Large powers move a product further than any one price, and out of single precision."""
        powers = self.form.weights
        # The logs of the means of the product and of its inverse give those of a normal law.
        up, down = (
            dynamics.product_growth(each, 0.0, maturity) if self.form.kind == "product" else None
            for each in (powers, -powers)
        )
        if up is None or down is None:
            return
        discount = math.log(dynamics.discount(maturity))
        if furthest_log_move((up - down) / 2, max(up + down - 2 * discount, 0.0)) > MAX_LOG_MOVE:
            raise ValueError(
                f"weights={checks.show(powers)} move the product by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by maturity={maturity:g}; use smaller powers"
            )

    # Parity

    def is_safer_as_put(self, dynamics: Dynamics, maturity: float) -> bool:
        """Whether a European is a call with a long tail, and a put plus a known forward."""
        market = _known_market(dynamics)
        if market is None or self.form.kind != "sum" or self.legs()[1].any():
            return False
        is_skewed = dynamics.log_moment(2 * self._is_long.astype(float), maturity) > _LOG_SKEWED
        # A price stops at 0, so cash dividends leave its forward unknown.
        return is_skewed and not market.cash_value(0, maturity).any()

    def forward(self, prices: Array, now: float, maturity: float, dynamics: Dynamics) -> Array:
        """The call less the put (n,), at prices (n, d) at ``now``, in today's currency."""
        market = dynamics.market
        assert market is not None
        kept = np.exp(-market.yield_integral(now, maturity)) * market.kept(now, maturity)
        shares = self.level(prices * kept) * dynamics.discount(now)
        return shares - self.kinks[-1] * dynamics.discount(maturity)

    # Worthless exercise

    def worthwhile_times(self, schedule: Schedule, dynamics: Dynamics) -> tuple[float, ...] | None:
        """A few times, maturity last, if exercise at any other is provably worthless.

        By Jensen's inequality, a convex payoff whose legs all gain by waiting gains too. A long leg
        loses as it pays a dividend, so in a window that moment may still be worthwhile.
        """
        market = _known_market(dynamics)
        if market is None or len(schedule.times) == 1 or not self.is_convex:
            return None
        opens, closes = schedule.window
        paying = [
            time
            for time in dynamics.events.tolist()
            if opens <= time < closes and market.pays(time, _after(time))[self._is_long].any()
        ]
        kept = (*paying, schedule.maturity)
        # Just after each of those, waiting for the next must pay as well.
        for time in [*schedule.turning_times(0.0, dynamics.curve_knots()), *map(_after, paying)]:
            end = kept[bisect_left(kept, time)]
            if time < end and not self._gains(market, dynamics, time, end):
                return None
        return kept

    def _gains(self, market: Market, dynamics: Dynamics, start: float, end: float) -> bool:
        """Whether the mean of ``sign * (level - kink)``, discounted, cannot fall in the period."""
        discounts = [dynamics.discount(time) for time in (start, end)]
        first, last = map(self.kink_at, (start, end))
        if dynamics.is_additive:  # the level is then a martingale
            return self.sign * (last - first) <= 0 and discounts[0] <= discounts[1]
        if self.sign * (first * discounts[0] - last * discounts[1]) < 0:
            return False
        pays = market.pays(start, end)
        if self.form.kind == "product":
            growth = dynamics.product_growth(self.form.weights, start, end)
            is_paid = pays[self.form.weights != 0].any()
            return growth is not None and not is_paid and self.sign * growth >= 0
        yields, (is_long, is_short) = market.yield_integral(start, end), self.legs()
        return not ((yields[is_long] > 0).any() or pays[is_long].any() or any(yields[is_short] < 0))

    # Limits at ``now``, in its currency, for prices (n, d) and exercise at one of the times

    def least(self, prices: Array, now: float, times: list[float], dynamics: Dynamics) -> Array:
        """By Jensen's inequality, a convex payoff is worth at least that on the forwards."""
        market = _known_market(dynamics)
        least = np.zeros(len(prices))
        if market is None or not self.is_convex or self.form.kind == "product":
            return least
        for i in np.unique(np.linspace(0, len(times) - 1, _N_FORWARDS).astype(int)):
            time = times[i]
            kink = self.kink_at(time) * dynamics.discount(time) / dynamics.discount(now)
            forwards = prices * np.exp(-market.yield_integral(now, time)) * market.kept(now, time)
            # A price stops at 0, so it may fall by less than its dividends: short legs omit them.
            forwards -= self._is_long * market.cash_value(now, time)
            slack = _SLACK * (np.abs(forwards) @ np.abs(self.form.weights) + abs(kink))
            least = np.maximum(least, self.sign * (self.level(forwards) - kink) - slack)
        return least

    def most(self, prices: Array, now: float, times: list[float], dynamics: Dynamics) -> Array:
        """The cost of cash and shares that always cover the payoff."""
        market = _known_market(dynamics)
        if market is None:
            return np.full(len(prices), math.inf)
        discounts = np.array([dynamics.discount(time) for time in times]) / dynamics.discount(now)
        kinks = self.sign * np.array([self.kink_at(time) for time in times])
        if isinstance(market, Bachelier):  # no rank moves further than the vector of prices does
            weights = self.form.weights
            covariance = market.covariance(now, times[-1]) * np.outer(weights, weights)
            variance = covariance.sum() if self.form.kind == "sum" else covariance.trace()
            gains = self.sign * self.level(prices) - kinks.min()
            gains += _SLACK * (np.abs(prices) @ np.abs(weights))
            most = discounts.max() * (gains.clip(0, None) + math.sqrt(max(variance, 0.0)))
        else:
            cash = max(float(np.max(-kinks * discounts)), 0.0)
            most = cash + self._cost_of_shares(prices, now, times, market, dynamics)
        return most * (1 + _SLACK)

    def _cost_of_shares(
        self, prices: Array, now: float, times: list[float], market: Market, dynamics: Dynamics
    ) -> Array:
        """Those that are worth at least ``sign * level`` at every one of the times."""
        kind, weights, rank = self.form
        if kind != "sum" and self.sign < 0:
            return np.zeros(len(prices))
        if kind == "product":
            growths = [dynamics.product_growth(weights, now, time) for time in times]
            known = [growth for growth in growths if growth is not None]
            # A dividend on a negative power raises the product.
            if not known or market.pays(now, times[-1])[weights < 0].any():
                return np.full(len(prices), math.inf)
            return self.level(prices) * math.exp(max(known))
        least_yields = np.min([market.yield_integral(now, time) for time in times], axis=0)
        costs = prices * np.abs(weights) * np.exp(-least_yields)
        if kind == "sum":
            return costs @ self._is_long
        # The k-th highest is at most the sum of any d - k + 1.
        return np.sort(costs, axis=1)[:, : len(weights) - rank + 1].sum(axis=1)
