"""Correlated geometric Brownian motions, with term structures and cash dividends."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, SupportsArray, Vector
from ilattice.contracts.value import Value
from ilattice.limits import MAX_ASSETS, MAX_DATES
from ilattice.models.correlation import factorize
from ilattice.models.curves import Curve, Curves, CurveSet, CurvesLike, per_asset_curves
from ilattice.models.frames import is_data_frame
from ilattice.models.market import Market, elapsed


@dataclass(frozen=True, eq=False, repr=False)
class Dividend(Value):
    """A cash dividend: the price drops by the amount, but not below 0.

    Exercise at the same time comes first, and so sees the price before the drop.

    Parameters
    ----------
    asset : int
        The asset's position in ``spot``, from 0.
    time : float
        The ex-dividend time, in years.
    amount : float
        In the units of the price.
    """

    asset: int
    time: float
    amount: float

    def __post_init__(self) -> None:
        self._store(
            asset=checks.integer(
                "a dividend's asset", self.asset, minimum=0, maximum=MAX_ASSETS - 1
            ),
            time=checks.number("a dividend's time", self.time, minimum=0),
            amount=checks.number("a dividend's amount", self.amount, minimum=0),
        )


def _dividend(name: str, entry: object, n_assets: int) -> Dividend:
    if not isinstance(entry, Dividend):
        if not checks.is_sequence(entry) or len(entry) != 3:
            raise TypeError(
                f"{name} must be a Dividend or a triple, got {checks.show(entry)}; "
                "write cash_dividends=[(asset, time, amount), ...]"
            )
        asset, time, amount = entry
        # A row of a numeric table carries its asset as a float.
        if isinstance(asset, float | np.floating) and float(asset).is_integer():
            asset = int(asset)
        try:
            # The constructor refuses what is not of these types.
            entry = Dividend(cast(int, asset), cast(float, time), cast(float, amount))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
    if entry.asset >= n_assets:
        raise ValueError(
            f"{name} is on asset {entry.asset}, but there are {n_assets} asset(s); "
            f"number them from 0 to {n_assets - 1}"
        )
    return entry


def _dividends(entries: object, n_assets: int) -> tuple[Dividend, ...]:
    if is_data_frame(entries):
        columns = ["asset", "time", "amount"]
        if sorted(map(str, entries.columns)) != sorted(columns):
            raise ValueError(
                f"cash_dividends has the columns {checks.show(list(entries.columns))}; "
                f"name them {columns}"
            )
        entries = list(entries[columns].itertuples(index=False))
    if not checks.is_sequence(entries):
        raise TypeError(
            f"cash_dividends must be a sequence, got {checks.show(entries)}; "
            "write cash_dividends=[Dividend(asset, time, amount), ...]"
        )
    dividends = tuple(_dividend(f"cash_dividends[{i}]", x, n_assets) for i, x in enumerate(entries))
    n_times = len({dividend.time for dividend in dividends})
    if n_times > MAX_DATES:
        raise ValueError(
            f"cash_dividends fall on {n_times:,} dates, past the limit of {MAX_DATES:,}; "
            "merge them, or use dividend_yield"
        )
    return dividends


@dataclass(frozen=True, eq=False, repr=False)
class BlackScholes(Market):
    """Lognormal prices: ``dS/S = (rate - dividend_yield) dt + vol dW``. Every step is exact.

    Parameters
    ----------
    spot : float or array_like of shape (d,)
        Today's prices, above 0; kept as an array of shape (d,).
    vol : float, Curve, or a sequence with one of them per asset
        Per square root of a year: 0.2 is 20%. It may be 0.
    rate : float or Curve
        Continuously compounded, per year, of any sign.
    dividend_yield : float, Curve, or a sequence with one of them per asset
        Continuously compounded, per year.
    correlation : float or array_like of shape (d, d), optional
        One number stands for every pair. By default the assets are independent.
    cash_dividends : sequence of Dividend or of (asset, time, amount)

    Attributes
    ----------
    correlation_matrix : ndarray, shape (d, d)
    """

    spot: Array
    vol: Curves
    rate: float | Curve
    dividend_yield: Curves = 0.0
    correlation: float | Array | None = None
    cash_dividends: tuple[Dividend, ...] = ()

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: Number | Vector,
            vol: CurvesLike,
            rate: Number | Curve,
            dividend_yield: CurvesLike = 0.0,
            correlation: Number | Matrix | None = None,
            cash_dividends: Sequence[Dividend | Vector] | SupportsArray = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        self._store_market(vol=per_asset_curves("vol", self.vol, minimum=0))
        self._store(cash_dividends=_dividends(self.cash_dividends, self.n_assets))

    @cached_property
    def _vols(self) -> CurveSet:
        return CurveSet(self.vol, self.n_assets)

    @cached_property
    def _payments(self) -> dict[float, list[Dividend]]:
        payments: dict[float, list[Dividend]] = {}
        for dividend in self.cash_dividends:
            if dividend.amount > 0:
                payments.setdefault(dividend.time, []).append(dividend)
        return payments

    @cached_property
    def event_times(self) -> tuple[float, ...]:
        """The times at which cash is paid, in increasing order."""
        return tuple(sorted(self._payments))

    @property
    def n_shocks(self) -> int:
        """One shock per asset."""
        return self.n_assets

    def initial_state(self) -> Array:
        """Today's prices, shape (d,)."""
        return self.spot.copy()

    def prices(self, state: Array) -> Array:
        """The state itself, shape (n, d)."""
        return state

    def knots(self) -> list[tuple[float, float]]:
        """The size and the time of each change in a curve."""
        # About the change in variance, which compares with one in a rate.
        return super().knots() + [(size / 2, time) for size, time in self._vols.knots()]

    def cash_drop(self, time: float) -> Array:
        """The cash dividends paid exactly at ``time``, shape (d,)."""
        amounts = np.zeros(self.n_assets)
        for dividend in self._payments.get(time, ()):
            amounts[dividend.asset] += dividend.amount
        return amounts

    def _payment_times(self, start: float, end: float) -> tuple[float, ...]:
        times = self.event_times
        return times[bisect_left(times, start) : bisect_left(times, end)]

    def cash_paid(self, start: float, end: float) -> Array:
        total = np.zeros(self.n_assets)
        for time in self._payment_times(start, end):
            total += self.cash_drop(time)
        return total

    def cash_value(self, start: float, end: float) -> Array:
        total = np.zeros(self.n_assets)
        for time in self._payment_times(start, end):
            discount = self.discount(time) / self.discount(start)
            total += self.cash_drop(time) * discount * np.exp(-self.yield_integral(time, end))
        return total

    def instant(self, time: float) -> tuple[float, Array, Array]:
        """The rate, the yields (d,) and the vols (d,) just after ``time``."""
        at = np.array([checks.number("time", time, minimum=0)])
        return (
            float(self._rates.after(at)[0, 0]),
            self._yields.after(at)[0],
            self._vols.after(at)[0],
        )

    def vol_integral(self, start: float, end: float) -> Array:
        """The integral of each vol over the period, shape (d,)."""
        elapsed(start, end)
        return self._vols.integral(start, end)

    def vol_products(self, start: float, end: float) -> Array:
        """The integral of ``vol[i] * vol[j]`` over the period, shape (d, d)."""
        elapsed(start, end)
        lengths, vols = self._vols.pieces(start, end)
        scaled = vols * np.sqrt(lengths)[:, None]
        return np.outer(scaled, scaled) if len(lengths) == 1 else scaled.T @ scaled

    def log_step(self, start: float, end: float) -> tuple[Array, Array]:
        """The mean (d,) and the covariance (d, d) of the log returns, cash dividends apart."""
        covariance = self.vol_products(start, end)
        covariance *= self.correlation_matrix
        return self.carry(start, end) - covariance.diagonal() / 2, covariance

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The prices at ``end``, shape (n, d), for shocks of shape (n, d).

        A state is cum-dividend: the step first pays what is due at ``start``, and leaves what is
        due at ``end`` to the next step.
        """
        self._check_step(state, shocks, self.n_assets, self.n_assets)
        if elapsed(start, end) == 0:
            return np.array(state, dtype=np.float64, order="F")
        following = bisect_right(self.event_times, start)
        if following < len(self.event_times) and self.event_times[following] < end:
            raise ValueError(
                f"the step from start={start} to end={end} passes the dividend at "
                f"{self.event_times[following]}; end a step at each of event_times"
            )
        if start in self._payments:
            state = np.maximum(state - self.cash_drop(start), 0.0)
        lengths, vols = self._vols.pieces(start, end)
        variances = lengths @ vols**2
        if len(lengths) == 1 or self._factor is None:
            returns = self._correlate(shocks)
            returns *= np.sqrt(variances)
        else:
            # Vols that move apart within the step weaken the correlation of the returns.
            returns = (factorize(self.log_step(start, end)[1]) @ shocks.T).T
        returns += self.carry(start, end) - variances / 2
        np.exp(returns, out=returns)
        returns *= state
        return returns
