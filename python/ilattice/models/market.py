"""What the built-in models share: spots, a rate, yields, dividends and a correlation."""

import dataclasses
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ilattice import checks
from ilattice.checks import Array
from ilattice.models.correlation import check_correlation, factorize, full_correlation
from ilattice.models.curves import (
    Curve,
    Curves,
    CurveSet,
    number_or_curve,
    per_asset_curves,
    warn_of_percentages,
)
from ilattice.models.dividends import Dividend, Drop, checked_dividends
from ilattice.value import Value, changed


def count_entries(arguments: Mapping[str, object], unit: str = "asset") -> int:
    """The length that all the arrays among them share."""
    sizes = {name: len(x) for name, x in arguments.items() if isinstance(x, np.ndarray | tuple)}
    first = next(iter(sizes), "")
    for name, size in sizes.items():
        if size != sizes[first]:
            raise ValueError(
                f"{name} is for {size} {unit}(s), {checks.show(arguments[name])}, but {first} is "
                f"for {sizes[first]}; give one entry per {unit}, or one number for all"
            )
    return sizes.get(first, 1)


def elapsed(start: float, end: float) -> float:
    """The length of a period, in years."""
    if not 0 <= start <= end < math.inf:
        raise ValueError(f"start={start} and end={end} are no period; keep 0 <= start <= end")
    return float(end - start)


def discount_at(rate: float | Curve, time: float) -> float:
    """Today's value of 1 paid at ``time``."""
    time = checks.number("time", time, minimum=0)
    exponent = -rate.integral(0.0, time) if isinstance(rate, Curve) else -rate * time
    if exponent > 700:
        raise ValueError(
            f"rate={rate!r} makes the discount factor overflow at time {time}; "
            "give the rate as a fraction and times in years"
        )
    return math.exp(exponent)


def check_step(state: Array, shocks: Array, n_state: int, n_shocks: int) -> None:
    if np.shape(state)[1:] != (n_state,) or np.shape(shocks) != (len(state), n_shocks):
        raise ValueError(
            f"state has shape {np.shape(state)} and shocks {np.shape(shocks)}; "
            f"pass shapes (n, {n_state}) and (n, {n_shocks})"
        )


class Market(Value):
    """The base of the built-in models, which declare or store the first five attributes."""

    spot: Array
    rate: float | Curve
    dividend_yield: Curves
    correlation: float | Array | None
    cash_dividends: tuple[Dividend, ...]
    correlation_matrix: Array
    _rates: CurveSet
    _yields: CurveSet

    def _checked_spot(self) -> float | Array:
        return checks.number_or_vector("spot", self.spot, "asset", above=0)

    def _store_market(self, **per_asset: object) -> None:
        """Check the shared fields, and store them with the model's own, already checked."""
        spot = self._checked_spot()
        checked = {
            "spot": spot,
            **per_asset,
            "dividend_yield": per_asset_curves("dividend_yield", self.dividend_yield),
            "correlation": check_correlation(self.correlation),
        }
        n_assets = count_entries(checked)
        names = [field.name for field in dataclasses.fields(self) if field.name in checked]
        checks.same_labels(**{name: getattr(self, name) for name in names})
        checked["spot"] = np.full(n_assets, spot)
        self._store(**checked, rate=number_or_curve("rate", self.rate))
        self._store(
            cash_dividends=checked_dividends(self.cash_dividends, n_assets),
            correlation_matrix=full_correlation(self.correlation, n_assets),
            _rates=CurveSet(self.rate, 1),
        )
        self._store_yield(self.dividend_yield)
        warn_of_percentages("rate", self.rate)
        warn_of_percentages("dividend_yield", self.dividend_yield)

    def _store_yield(self, dividend_yield: Curves) -> None:
        self._store(dividend_yield=dividend_yield, _yields=CurveSet(dividend_yield, self.n_assets))

    @property
    def n_assets(self) -> int:
        """The number of assets, d."""
        return len(self.spot)

    def discount(self, time: float) -> float:
        """Today's value of 1 paid at ``time``, in years."""
        return discount_at(self.rate, time)

    def knots(self) -> list[float]:
        """The times at which a curve changes."""
        return self._rates.knots() + self._yields.knots()

    def largest_carry(self) -> float:
        """The largest size of today's rate and dividend yields."""
        today = np.zeros(1)
        return float(np.abs(np.append(self._rates.after(today), self._yields.after(today))).max())

    def yield_integral(self, start: float, end: float) -> Array:
        """The integral of each dividend yield over the period, shape (d,)."""
        return self._yields.integral(start, end)

    @cached_property
    def _payments(self) -> dict[float, list[Dividend]]:
        payments: dict[float, list[Dividend]] = {}
        for dividend in self.cash_dividends:
            if dividend.amount > 0 or dividend.fraction > 0:
                payments.setdefault(dividend.time, []).append(dividend)
        return payments

    @cached_property
    def event_times(self) -> tuple[float, ...]:
        """The times at which dividends are paid, in increasing order."""
        return tuple(sorted(self._payments))

    def drop(self, time: float) -> Drop:
        """What the dividends paid exactly at ``time`` do to the prices."""
        return Drop.of(self._payments.get(time, ()), self.n_assets)

    def cash_drop(self, time: float) -> Array:
        """The cash dividends paid exactly at ``time``, shape (d,)."""
        return self.drop(time).amounts

    def after_dividends(self, prices: Array, time: float) -> Array:
        """Prices (n, d) once the dividends of that time are paid."""
        if time not in self._payments:
            return prices
        kept, amounts = self.drop(time)
        return np.maximum(prices * kept - amounts, 0.0)

    def _aged(self, years_left: Callable[[float], float]) -> Self:
        """On a later day, had nothing moved. Dividends keep their dates, and past ones are paid."""
        if not self.cash_dividends:
            return self
        spot = self.spot
        for time in (time for time in self.event_times if years_left(time) < 0):
            spot = self.after_dividends(spot, time)
        later = [(x, years_left(x.time)) for x in self.cash_dividends]
        dividends = [dataclasses.replace(x, time=time) for x, time in later if time >= 0]
        return changed(self, spot=spot, cash_dividends=dividends)

    def _payment_times(self, start: float, end: float) -> tuple[float, ...]:
        times = self.event_times
        return times[bisect_left(times, start) : bisect_left(times, end)]

    def pays(self, start: float, end: float) -> NDArray[np.bool_]:
        """Which assets (d,) have a dividend from ``start`` up to but not at ``end``."""
        paying = np.zeros(self.n_assets, dtype=bool)
        for time in self._payment_times(start, end):
            paying[[dividend.asset for dividend in self._payments[time]]] = True
        return paying

    def kept(self, start: float, end: float) -> Array:
        """The share (d,) of each price that the fractions of those dividends leave."""
        shares = np.ones(self.n_assets)
        for time in self._payment_times(start, end):
            shares *= self.drop(time).kept
        return shares

    def cash_value(self, start: float, end: float) -> Array:
        """What their amounts take off each price at ``end``, discounted to ``start``; (d,)."""
        total = np.zeros(self.n_assets)
        for time in self._payment_times(start, end):
            kept, amounts = self.drop(time)
            discount = self.discount(time) / self.discount(start)
            total = total * kept + amounts * discount * np.exp(-self.yield_integral(time, end))
        return total

    def _paid_at_start(self, prices: Array, start: float, end: float) -> Array:
        """A state is cum-dividend: a step pays what is due at its start, and passes no other."""
        following = bisect_right(self.event_times, start)
        if following < len(self.event_times) and self.event_times[following] < end:
            raise ValueError(
                f"the step from start={start} to end={end} passes the dividend at "
                f"{self.event_times[following]}; end a step at each of event_times"
            )
        return self.after_dividends(prices, start)

    def carry(self, start: float, end: float) -> Array:
        """The integral of the rate less each yield, shape (d,)."""
        return self._rates.integral(start, end) - self._yields.integral(start, end)

    @cached_property
    def _factor(self) -> Array | None:
        """The factor of the correlation, or None for independent assets."""
        if np.count_nonzero(self.correlation_matrix) == self.n_assets:
            return None
        return factorize(self.correlation_matrix)

    def _correlate(self, shocks: Array) -> Array:
        """A new (n, d) array of correlated shocks, in Fortran order."""
        if self._factor is None:
            return np.multiply(shocks, np.ones(1), order="F")
        return (self._factor @ shocks.T).T
