"""A call or a put on an underlying that the kernels know, and what no-arbitrage says about it."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from typing import ClassVar

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Call, Form, Option, Put
from ilattice.method.arrays import Mask, Single
from ilattice.method.problem.dynamics import Dynamics, LogReturns
from ilattice.method.problem.feature_spec import FeatureSpec, KernelSpec
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.pilot import Pilot
from ilattice.method.problem.schedules import Schedule
from ilattice.models.market import Market

# Any exercise time gives a true lower limit, so a few stand for a long list.
_N_FORWARDS = 5
# A price can sit exactly on its limit, and two ways to compute that limit differ in the last bits.
SLACK = 1e-13
# Keeps an envelope above 0 where the prices and the strike vanish.
LEAST_ENVELOPE = 1e-3
# A put's fit is capped at this many strikes: more than 1, as the pilot saw only some discounts.
_CAP_IN_STRIKES = 1.5
# The hinge feature's width over the level's standard deviation: early exercise sharpens the corner.
HINGE_WIDTH = 0.6
# Its width is that near the strike, but a strike under this share of the level is not near
# anything.
_LEAST_STRIKE = 0.3
# An asset influences the level while it is within about 1 / this of the pairs' spread from it.
_INFLUENCE = 1.5
_MOST_INFLUENCE = 16
# Up to this many hidden columns are each a feature too.
_FEW_HIDDEN = 5
# From this log of a price's second moment, its deviation is as large as its mean.
_LOG_SKEWED = math.log(2)


def _after(time: float) -> float:
    return math.nextafter(time, math.inf)


def pair_variances(returns: LogReturns) -> Array:
    """The variance (d, d) of the log ratio of each pair of prices."""
    variance = returns.covariance.diagonal()
    return variance[:, None] + variance - 2 * returns.covariance


def pair_spread(returns: LogReturns) -> float:
    """How far, in logs, one asset typically moves against another."""
    return math.sqrt(max(pair_variances(returns).mean(), 1e-8))


class ListedPayoff(Payoff, ABC):
    """``max(sign * (level - strike), 0)``, for the level of a `Form`."""

    may_jump = False
    # Where the neighbour stands in the kernel's sort, if the payoff peaks as the two cross.
    ridge_side = 0
    # Whether the level is convex or concave in the prices themselves, as Jensen's inequality needs.
    _is_piecewise_linear: ClassVar[bool] = True

    def __init__(self, option: Option, payoff: Call | Put, form: Form) -> None:
        super().__init__(option)
        self.form = form
        self.sign = payoff.sign
        self._payoff = payoff

    # Features

    @abstractmethod
    def _kernel_spec(self, spot: Array, scale: float, returns: LogReturns) -> KernelSpec:
        """The features of the prices that suit this underlying."""

    @abstractmethod
    def influences(self, scaled: Single, level: Single, power: float) -> Single:
        """How much (d, n) each asset now counts in the level, from the scaled prices (d, n)."""

    def scale(self, spot: Array, pilot: Pilot) -> float:
        """Today's level."""
        return float(self.form.level(np.abs(spot)[None])[0]) or 1.0

    def feature_spec(self, dynamics: Dynamics, pilot: Pilot) -> FeatureSpec:
        if not pilot.is_positive:  # the kernel's features are logs
            return super().feature_spec(dynamics, pilot)
        spot = dynamics.spot
        scale = self.scale(spot, pilot)
        returns = dynamics.log_returns(self.option.maturity, pilot.prices / spot)
        strikes = np.atleast_1d(self._payoff.strike) / scale
        kernel = self._kernel_spec(spot, scale, returns)
        kernel["hinged"] = True

        # An unbounded value is fitted as a share of the underlying, which is bounded.
        cap = math.inf
        if envelope := self._envelope(strikes):
            kernel["envelope"] = envelope
        else:
            discount = max(1.0, *(dynamics.discount(time) for time in pilot.times))
            cap = _CAP_IN_STRIKES * discount * max(float(strikes.max()), 0.0)

        hidden = pilot.hidden_columns()
        influence = 0.0
        if len(spot) > 1 and hidden and len(hidden) % len(spot) == 0:
            influence = float(np.clip(_INFLUENCE / pair_spread(returns), 1, _MOST_INFLUENCE))
        hinge_width = self._hinge_width(self.form.level(pilot.prices) / scale, strikes, returns)
        return FeatureSpec(
            "listed",
            scale,
            kernel,
            hidden,
            floor=0.0,
            cap=cap,
            hinge_width=hinge_width,
            influence=influence,
            own_hidden=bool(influence) and len(hidden) <= _FEW_HIDDEN,
            hidden_vols=len(hidden) == len(spot) and dynamics.mean_variances(0.0) is not None,
        )

    def _envelope(self, strikes: Array) -> tuple[float, float] | None:
        """The intercept and slope of a line in the level over the payoff; None if it is bounded."""
        if self.sign < 0:
            return None
        return max(-float(strikes.min()), 0.0) + LEAST_ENVELOPE, 1.0

    def _hinge_width(self, levels: Array, strikes: Array, returns: LogReturns) -> float:
        low, middle, high = np.quantile(levels, [0.16, 0.5, 0.84])  # one deviation each way
        if low <= 0:
            return HINGE_WIDTH / 2 * float(high - low)
        deviation = min(self._log_deviation(low, high, returns), 1.0)
        return HINGE_WIDTH * deviation * float(max(strikes.mean(), _LEAST_STRIKE * middle))

    def _log_deviation(self, low: float, high: float, returns: LogReturns) -> float:
        """How far the log of the level moves, given where it is one deviation each way."""
        return math.log(high / low) / 2

    # No-arbitrage

    @abstractmethod
    def _cost_of_covering(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        """The cost of shares that are worth at least ``sign * level`` at every one of the times."""

    def growth_powers(self, spec: FeatureSpec) -> Array:
        return self._is_long * float(self.is_convex)

    def is_safer_as_put(self, dynamics: Dynamics) -> bool:
        market, maturity = dynamics.market, self.option.maturity
        is_linear = self.form.kind == "sum" or (self.form.kind == "rank" and dynamics.n_assets == 1)
        is_european = len(self.option.exercise.times) == 1
        if market is None or not (is_european and is_linear and self.sign > 0):
            return False
        is_skewed = dynamics.log_moment(np.where(self._is_long, 2.0, 0.0), maturity) > _LOG_SKEWED
        # A price stops at 0, so cash dividends leave its forward unknown.
        return (
            is_skewed and self.form.weights.min() >= 0 and not market.cash_value(0, maturity).any()
        )

    def forward(self, prices: Array, now: float, dynamics: Dynamics) -> Array:
        """The call less the put (n,), at prices (n, d) at ``now``, in today's currency."""
        market, maturity = dynamics.market, self.option.maturity
        assert market is not None
        kept = np.exp(-market.yield_integral(now, maturity)) * market.kept(now, maturity)
        shares = self.form.level(prices * kept) * dynamics.discount(now)
        return shares - self.option.strike_at(maturity) * dynamics.discount(maturity)

    def legs(self) -> tuple[Mask, Mask]:
        return self._is_long, self.sign * self.form.weights < 0

    @property
    def _is_long(self) -> Mask:
        """Which assets (d,) raise the payoff."""
        return self.sign * self.form.weights > 0

    def _leg_costs(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        """The cost (n, d) of holding at least each asset's weight at every one of the times."""
        market = dynamics.market
        assert market is not None
        least_yields = np.min([market.yield_integral(now, time) for time in times], axis=0)
        return prices * np.abs(self.form.weights) * np.exp(-least_yields)

    def worthwhile_times(self, schedule: Schedule, dynamics: Dynamics) -> tuple[float, ...] | None:
        """By Jensen's inequality, a convex payoff whose legs all gain by waiting gains too.

        A long leg loses as it pays a dividend, so in a window that moment may still be worthwhile.
        """
        market = dynamics.market
        if market is None or len(schedule.times) == 1:
            return None
        opens, closes = schedule.window
        paying = [
            time
            for time in dynamics.events.tolist()
            if opens <= time < closes and market.pays(time, _after(time))[self._is_long].any()
        ]
        kept = (*paying, schedule.maturity)
        # Just after each of those, waiting for the next must pay as well.
        tried = [*schedule.turning_times(0.0, dynamics.curve_knots()), *map(_after, paying)]
        for time in tried:
            end = kept[bisect_left(kept, time)]
            strikes = [self.option.strike_at(t) * dynamics.discount(t) for t in (time, end)]
            is_strike_worse = self.sign * (strikes[0] - strikes[1]) < 0
            if time < end and (is_strike_worse or not self._level_gains(dynamics, time, end)):
                return None
        return kept

    def _level_gains(self, dynamics: Dynamics, start: float, end: float) -> bool:
        """Whether the mean of ``sign * level``, discounted, cannot fall in the period."""
        market = dynamics.market
        assert market is not None
        yields = market.yield_integral(start, end)
        is_long = self._is_long
        long_legs_gain = (yields[is_long] <= 0).all() and not market.pays(start, end)[is_long].any()
        short_legs_gain = (yields[self.sign * self.form.weights < 0] >= 0).all()
        return self.is_convex and bool(long_legs_gain and short_legs_gain)

    def price_limits(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> tuple[Array, Array]:
        least, most = super().price_limits(prices, now, times, dynamics)
        market = dynamics.market
        if market is None:
            return least, most
        if self.is_convex and self._is_piecewise_linear:
            strikes = self._strikes(now, times, dynamics)
            for i in np.unique(np.linspace(0, len(times) - 1, _N_FORWARDS).astype(int)):
                paid = self._payoff_on_forwards(prices, now, times[i], float(strikes[i]), market)
                least = np.maximum(least, paid)
        return least, self._most_worth(prices, now, times, dynamics) * (1 + SLACK)

    def _strikes(self, now: float, times: list[float], dynamics: Dynamics) -> Array:
        """Those of the times, discounted to ``now``."""
        strikes = np.array([self.option.strike_at(t) * dynamics.discount(t) for t in times])
        return strikes / dynamics.discount(now)

    def _most_worth(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        """The cost of cash and shares that always cover the payoff."""
        cash = max(float(np.max(-self.sign * self._strikes(now, times, dynamics))), 0.0)
        return cash + self._cost_of_covering(prices, now, times, dynamics)

    def _payoff_on_forwards(
        self, prices: Array, now: float, time: float, strike: float, market: Market
    ) -> Array:
        """By Jensen's inequality, exercise at ``time`` is worth at least this."""
        forwards = prices * np.exp(-market.yield_integral(now, time)) * market.kept(now, time)
        # A price stops at 0, so it may fall by less than its dividends: short legs leave them out.
        forwards -= self._is_long * market.cash_value(now, time)
        slack = SLACK * (np.abs(forwards) @ np.abs(self.form.weights) + abs(strike))
        return self.sign * (self.form.level(forwards) - strike) - slack
